# The Python in docs/studies.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
from agents.study import Case, evaluate, grid, load
from racing_env import StudentTNoise

cases = [
    Case("bss-mppi", {"risk": 0.01}, env={"process_noise": StudentTNoise()}, label="cautious"),
    *grid("s-mppi", settings={"cost.lateral_weight": [0.1, 10]}),
]
results = evaluate(cases, seeds=range(2), folder="runs/mine")  # More seeds add laps to it.
print(results)  # the tables
print(results["cautious"].crash_rate)  # Estimate(value, low, high)

from agents.study import Case, Pool, evaluate

with Pool() as pool:
    for speed in (6, 7, 8):
        case = Case("bss-mppi", {"cost.target_speed": speed})
        (summary,) = evaluate(case, range(2), pool=pool, progress=False).values()

import pandas

laps = pandas.read_json("runs/mine/laps.jsonl", lines=True)
