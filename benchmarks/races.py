"""The presets among obstacles and other cars, and on a grip that they are not told.

Run: python benchmarks/races.py [RACE ...]
Each race is driven on ten random tracks under physical noise. Laps are kept in --out, so the same
command resumes, or prints again without driving.
"""

import argparse
import math

import numpy as np

from agents import make_agent
from agents.study import Case, Pool, evaluate
from agents.study.estimates import proportion
from agents.study.table import layout
from racing_env import Opponent
from racing_env.vehicle.state import OBSERVATION_SIZE

OURS, RIVAL = "bss-mppi-fast", "s-mppi-fast"
#: The first track and seed for the results, and for matching the rival's pace to ours.
REPORTING, TUNING, NUM_TRACKS = 210_000, 1, 10
#: At this pace a built-in driver laps at about 85% of the preset's; traffic.py measures it.
PACE = 0.87
RACES = {
    "empty": {},
    "obstacles": {"obstacles": 5},
    "opponent": {"opponents": [Opponent(PACE)], "laps": 3},
    "grip": {"grip": (0.5, 1)},
    "fade": {"grip": "1,fade=0.4"},
    "three": {"opponents": [Opponent(PACE), *[Opponent(PACE, "wander")] * 2], "laps": 3},
    "blocker": {"opponents": [Opponent(PACE, "block")], "laps": 3},
    "patches": {"grip": "1,patches=3"},
}
MARGINS = np.arange(0.1, 1.01, 0.15).round(2).tolist()


class Told:
    """The preset, with the true grip under the car in place of the estimate."""

    def __init__(self, env, seed):
        self.env, self.agent = env, make_agent(OURS, env, seed=seed)

    def predict(self, observation, *_, **__):
        told = observation.copy()
        told[OBSERVATION_SIZE:] = self.env.true_grip(observation[7]), 0
        return self.agent.predict(told)


class Races:
    def __init__(self, options, pool):
        self.options, self.pool = options, pool

    def drive(self, label, agent, race, settings=None, first=REPORTING, count=None):
        """Return the records of all tracks. No two share a seed."""
        count = count or self.options.races / (1 if agent == OURS else 3)
        each, found = math.ceil(count / NUM_TRACKS), []
        for number in range(NUM_TRACKS):
            env = {"track": f"random:{first + number}", "process_noise": "physical", **RACES[race]}
            case = Case(agent, settings or {}, env, label=f"{label}, {race}")
            seeds = range(first + 1000 * number, first + 1000 * number + each)
            folder, how = (
                f"{self.options.out}/{first + number}",
                {"extend": True, "progress": False},
            )
            results = evaluate(case, seeds, folder, pool=self.pool, **how)
            found += results.records(case.label)
        return found

    def matched_margin(self, race):
        """Return the rival's widest margin at which it keeps up with us, on the tuning tracks."""
        race, tuning = "empty" if "opponents" in RACES[race] else race, (TUNING, NUM_TRACKS)
        ours = self.drive(OURS, OURS, race, None, *tuning)
        for margin in reversed(MARGINS):
            rival = self.drive(f"{margin}", RIVAL, race, {"cost.extra_margin": margin}, *tuning)
            if slower(rival, ours)[0] < 0.005:
                return margin
        return MARGINS[0]

    def rows(self, race):
        ours, margin = self.drive(OURS, OURS, race), self.matched_margin(race)
        found = {OURS: ours}
        if race != "empty":
            rival = self.drive(f"{margin}", RIVAL, race, {"cost.extra_margin": margin})
            found[f"S-MPPI, margin {margin}"] = rival
        if "grip" in RACES[race]:
            found["told the grip"] = base = self.drive("told the grip", Told, race)
        else:
            base = self.drive(OURS, OURS, "empty")
        return [[race, label, *cells(laps, base)] for label, laps in found.items()]


def slower(laps, base):
    """Return by what share the laps are slower, paired where both finished, and its error."""
    times = {lap["seed"]: lap["lap_seconds"] for lap in base}
    pairs = [(lap["lap_seconds"], times.get(lap["seed"])) for lap in laps]
    changes = np.array([a / b - 1 for a, b in pairs if a and b])
    return changes.mean(), changes.std(ddof=1) / math.sqrt(len(changes))


def cells(laps, base):
    def share(happened):
        count = sum(map(happened, laps))
        _, low, high = proportion(count, len(laps), 0.95)
        return f"{count} ({low:.1%} to {high:.1%})"

    change, error = slower(laps, base)
    return [
        f"{np.mean([lap['lap_seconds'] for lap in laps if lap['lap_seconds']]):.2f} s",
        f"{change:+.1%} ± {1.96 * error:.1%}",
        share(lambda lap: bool(lap.get("contact"))),
        share(lambda lap: lap["outcome"] != "finished" and not lap.get("contact")),
        share(lambda lap: lap.get("overtakes", 0) > 0),
        f"{np.mean([lap.get('overtakes', 0) for lap in laps]):.2f}",
        *(f"{np.median([lap[f'planning_{x}_ms'] for lap in laps]):.2f}" for x in ("median", "p99")),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(RACES)}; all by default")
    parser.add_argument("--races", type=int, default=300, help="ours; the others drive a third")
    parser.add_argument("--out", default="runs/races")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if unknown := set(options.names) - set(RACES):
        parser.error(f"unknown race {unknown.pop()!r}")
    with Pool(options.workers) as pool:
        rows = [row for name in options.names or RACES for row in Races(options, pool).rows(name)]
    counts = ["contacts", "other failures", "gained a place", "overtakes"]
    print(layout(["race", "driver", "lap time", "slower by", *counts, "ms", "99%"], rows))
    print("Slower than the preset on an empty track, or than when told the grip. Intervals: 95%.")


if __name__ == "__main__":
    main()
