"""The shipped policies against the presets: on the suite, in traffic and on an unknown grip.

Run: python benchmarks/learned_or_planned.py [SECTION ...]
All drivers of a race meet the same seeds. Laps are kept in --out, so the same command resumes, or
prints again without driving.
"""

import argparse
import math
import time
import warnings

import numba
import numpy as np
from contest import FIRST_SEED, OURS
from races import NUM_TRACKS, RACES, REPORTING, slower

from agents import make_agent
from agents.base.episode import drive
from agents.study import Case, Pool, evaluate
from agents.study.table import layout
from agents.tuning.suite import env_of, standard_suite
from racing_env.envs.single import RaceTrackEnv

GENERALIST = "ppo-generalist"
ON_THE_SUITE = OURS, "s-mppi-fast", "mppi-fast", GENERALIST, "ppo"
IN_RACES = OURS, "s-mppi-fast", GENERALIST


def warns(agent, env):
    """Tell whether an agent says that it was not trained for a race."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        make_agent(agent, RaceTrackEnv(**env))
    return any("not trained for" in str(warning.message) for warning in caught)


def laps_of(agent, title, env, seeds, options, pool):
    case = Case(agent, {}, env, label=f"{agent}, {title}")
    results = evaluate(case, seeds, options.out, pool=pool, extend=True, progress=False)
    return list(results.records(case.label))


def cell(laps, base):
    """Return the lap time, or its change from `base` on the same seeds, and the unfinished laps."""
    times = {lap["seed"]: lap["lap_seconds"] for lap in laps if lap["lap_seconds"]}
    if laps is base and times:
        pace = f"{np.mean(list(times.values())):.2f} s"
    elif sum(lap["seed"] in times for lap in base if lap["lap_seconds"]) > 1:
        change, error = slower(laps, base)
        pace = f"{change:+.1%} ± {1.96 * error:.1%}"
    else:
        pace = "no time"
    return f"{pace}; {len(laps) - len(times)}"


def suite(options, pool):
    """Drive the conditions that the generalist was trained for, and name the others."""
    seeds, rows = range(FIRST_SEED, FIRST_SEED + options.laps), []
    for title, condition in standard_suite().items():
        env = env_of(condition)
        if warns(GENERALIST, env):
            print(f"{GENERALIST} warns that it was not trained for: {title}")
            continue
        found = {x: laps_of(x, title, env, seeds, options, pool) for x in ON_THE_SUITE}
        cells = [
            cell(laps, found[OURS]) + " (warns)" * (agent == "ppo" and warns(agent, env))
            for agent, laps in found.items()
        ]
        rows.append([title, *cells])
    print(layout(["condition", *ON_THE_SUITE], rows))


def races(options, pool):
    rows = []
    for title, keywords in RACES.items():
        each = math.ceil(options.race_laps / NUM_TRACKS / keywords.get("laps", 1))
        found = {agent: [] for agent in IN_RACES}
        for number in range(NUM_TRACKS):
            env = {"track": f"random:{REPORTING + number}", "process_noise": "physical", **keywords}
            seeds = range(REPORTING + 1000 * number, REPORTING + 1000 * number + each)
            for agent, laps in found.items():
                laps += laps_of(agent, f"{title} {number}", env, seeds, options, pool)
        cells = [cell(laps, found[OURS]) for laps in found.values()]
        if "opponents" in keywords:
            passes = (np.mean([lap["overtakes"] for lap in laps]) for laps in found.values())
            cells = [f"{text}; {count:.2f}" for text, count in zip(cells, passes, strict=True)]
        rows.append([title, str(each * NUM_TRACKS), *cells])
    print(layout(["race", "races", *IN_RACES], rows))


def steps(options, pool):
    """Replay one lap to all drivers by turns, and time each step by the thread's CPU time."""
    numba.set_num_threads(1)
    rows = []
    for title in ("empty", "obstacles"):
        env = RaceTrackEnv(track=f"random:{REPORTING}", process_noise="physical", **RACES[title])
        lap = drive(env, make_agent(GENERALIST, env), env.reset(seed=REPORTING)[0])
        observations = [step.observation for step in lap]
        agents = {name: make_agent(name, env, seed=0) for name in IN_RACES}
        times = {name: [] for name in agents}
        for name in IN_RACES * 3:
            agents[name].reset()
            for observation in observations:
                started = time.thread_time()
                agents[name].predict(observation)
                times[name].append(1e3 * (time.thread_time() - started))
        rows.append([title, *(f"{np.median(each):.2f} ms" for each in times.values())])
    print(layout(["median time per step", *IN_RACES], rows))


def main():
    sections = {section.__name__: section for section in (suite, races, steps)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; all by default")
    parser.add_argument("--laps", type=int, default=100, help="of each driver in each condition")
    parser.add_argument("--race-laps", type=int, default=60, help="and in each race")
    parser.add_argument("--out", default="runs/learned-or-planned")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"unknown section {unknown.pop()!r}")
    warnings.filterwarnings("ignore", "this policy was not trained for")  # The table says so.
    with Pool(options.workers) as pool:
        for name in options.sections or sections:
            sections[name](options, pool)
    print(f"Each cell: lap time, or its change from {OURS}'s; unfinished; any overtakes.")
    print("Intervals are 95%.")


if __name__ == "__main__":
    main()
