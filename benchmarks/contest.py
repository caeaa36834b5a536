"""One setting of each controller over the suite of conditions, on seeds that the tuning never saw.

Run: python benchmarks/contest.py FOLDER [SECTION ...] [--plot FILE]
FOLDER holds the public circuits named below; docs/tracks.md says where they come from.
Laps are kept in --out, so the same command resumes, or prints again without driving.
"""

import argparse
import math
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from tune_presets import retuned_file

from agents.registry.tuned import PRESETS, Tuned
from agents.study import Case, Pool, evaluate
from agents.study.table import layout
from agents.tuning.suite import env_of, standard_suite
from racing_env.support.extras import require
from racing_env.support.plots import save_figure
from racing_env.track import load_track

FIRST_SEED, HERE = 300_000, Path(__file__).parent
OURS = "bss-mppi-fast"
RIVALS = {name: name for name in ("s-mppi-fast", "mppi-fast")}
RIVALS["CVaR-MPPI"] = str(HERE / "tuned/cvar-mppi.json")
#: In place of the tuning's own circuits.
CIRCUITS = {
    "1:10": ["Austin_centerline.csv", "Spielberg_centerline.csv"],
    "indoor": [HERE / "corridor.csv"],
    "late and slow": ["Spielberg_centerline.csv"],
    "full size": ["Norisring.csv", "Suzuka.csv"],
}
CHANGES = {
    "open-loop particles": {"propagation": "particles"},
    "no belief (risk 0.5)": {"risk": 0.5},
    "no fixed margin": {"cost.extra_margin": 0},
    "no racing line": {
        f"cost.{name}_weight": 0
        for name in ("line", "course", "alignment", "overspeed", "pace", "momentum")
    },
    "no corrected warm start": {"sampling.correction": 0},
    "no reserve": {"cost.reserve": 0},
    "no scaling": {"cost.scaled": False, "horizon": 25},
    "four times the samples": {"num_samples": 1536},
}
#: Ever more careful forms of a rival, as factors on its reserve and on its margin.
CAUTION = [(reserve, margin) for reserve in (1, 2, 4, 8, 16, 32) for margin in (1, 1.1)]
HARDEST_FIRST = "rough dirt", "indoor", "late and slow", "1:10"


class Contest:
    def __init__(self, options, pool):
        self.options, self.pool, self.races = options, pool, {}
        for name, condition in standard_suite().items():
            env = env_of(condition)
            files = [options.folder / file for file in CIRCUITS.get(name, [])]
            self.races[name] = [env | {"track": load_track(file)} for file in files] or [env]

    def drive(self, label, agent, laps, settings=None, only=None):
        """Return the records of about so many laps, by condition; fewer at full size."""
        found = {}
        for name in [only] if only else self.races:
            envs = self.races[name]
            count = math.ceil(laps / (15 if name == "full size" else len(envs)))
            cases = [
                Case(agent, settings or {}, env, label=f"{label}, {name} {number}")
                for number, env in enumerate(envs)
            ]
            seeds = range(FIRST_SEED, FIRST_SEED + count)
            results = evaluate(cases, seeds, self.options.out, pool=self.pool, extend=True)
            found[name] = [list(results.records(case.label)) for case in cases]
        return found

    def suite(self):
        found = {OURS: self.drive(OURS, OURS, self.options.laps)}
        for label, agent in RIVALS.items():
            found[label] = self.drive(label, agent, self.options.rival_laps)
        found["S-MPPI, retuned"] = retuned = {}
        for name in self.races:
            file = retuned_file(name)
            retuned |= self.drive("retuned", str(file), self.options.rival_laps, only=name)
        rows = [[name, *(cell(laps[name]) for laps in found.values())] for name in self.races]
        rows.append(["all", *(overall(laps, found[OURS]) for laps in found.values())])
        print(layout(["condition", *found], rows))
        if self.options.plot:
            plot(found, self.options.plot)

    def equal(self):
        """Slow each rival until it finishes every lap, and keeps the limit on collisions."""
        ours, safe = self.drive(OURS, OURS, self.options.laps), {}
        for label, agent in RIVALS.items():
            for factors in CAUTION:
                if found := self.safe_laps(label, agent, *factors):
                    safe[f"{label}, reserve and margin times {factors}"] = found
                    break
            else:
                print(f"{label} is not safe with any of these")
        changes = {
            name: np.expm1([log_time(x[name])[0] - log_time(ours[name])[0] for x in safe.values()])
            for name in self.races
        }
        changes["median"] = np.median(list(changes.values()), axis=0)
        rows = [[name, *(f"{x:+.1%}" for x in row)] for name, row in changes.items()]
        rows.append(["all", *(overall(found, ours) for found in safe.values())])
        print(layout(["condition", *safe], rows))

    def safe_laps(self, label, agent, *factors):
        """Return a more careful rival's laps, or None once it has failed in a condition."""
        tuned, found = Tuned.load(PRESETS.get(agent, agent)).settings, {}
        names = "cost.reserve", "cost.extra_margin"
        settings = {name: tuned[name] * x for name, x in zip(names, factors, strict=True) if x != 1}
        label = f"{label} times {factors}" if settings else label
        most = self.options.rival_laps
        for name in dict.fromkeys([*HARDEST_FIRST, *self.races]):
            limit = 0.02 * standard_suite()[name].get("allowance", 1)
            for laps in np.linspace(0, most, 6)[1:]:  # A few at a time, to stop at a failure.
                found |= self.drive(label, agent, laps, settings, only=name)
                unfinished, _, collisions = count_incidents(found[name])
                if unfinished or collisions * laps / most > limit:
                    return None
        return found

    def changes(self):
        laps = self.options.change_laps
        ours = self.drive(OURS, OURS, laps)
        rows = [["the preset", overall(ours, ours)]]
        for label, settings in CHANGES.items():
            rows.append([label, overall(self.drive(label, OURS, laps, settings), ours)])
        print(layout(["with", "over the suite"], rows))

    def others(self):
        """Those that are made for the paper's condition alone."""
        names = "ppo", "pure-pursuit"
        rows = [
            [x, cell(self.drive(x, x, self.options.laps, only="paper")["paper"])] for x in names
        ]
        print(layout(["agent", "paper"], rows))


def log_time(circuits):
    """Return the mean logarithm of the finished laps' times, and its standard error."""
    times = [[lap["lap_seconds"] for lap in laps if lap["lap_seconds"]] for laps in circuits]
    if min(map(len, times)) < 2:
        return math.nan, math.nan
    errors = [np.var(np.log(each), ddof=1) / len(each) for each in times]
    return np.log(geometric_mean(map(geometric_mean, times))), math.sqrt(sum(errors)) / len(times)


def count_incidents(circuits):
    """Return the unfinished laps, all laps, and the collisions per 170 m."""
    laps = [lap for each in circuits for lap in each]
    unfinished = sum(lap["outcome"] != "finished" for lap in laps)
    distance = sum(max(lap["progress"], 0) for lap in laps) / 170
    return unfinished, len(laps), sum(lap["collisions"] for lap in laps) / distance


def incidents(circuits):
    return "{}/{}, {:.3f}".format(*count_incidents(circuits))


def cell(circuits):
    mean, error = log_time(circuits)
    time = f"{math.exp(mean):.2f} ± {1.96 * error * math.exp(mean):.2f} s"
    return f"{'no time' if math.isnan(mean) else time}; {incidents(circuits)}"


def overall(found, ours):
    """Compare lap times over the conditions in which both finished some laps."""
    pairs = np.array([[*log_time(found[name]), *log_time(ours[name])] for name in found])
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    change, error = np.mean(pairs[:, 0] - pairs[:, 2]), np.linalg.norm(pairs[:, 1::2]) / len(pairs)
    pace = "" if found is ours else f"{math.expm1(change):+.1%} ± {1.96 * error:.1%}; "
    missing = f" ({len(pairs)} conditions)" if len(pairs) < len(found) else ""
    return pace + incidents([each for circuits in found.values() for each in circuits]) + missing


def plot(found, path):
    figure = require("matplotlib.figure", "plot").Figure(figsize=(10, 4.6), layout="constrained")
    pace, lost = figure.subplots(1, 2, sharey=True)
    names = list(found[OURS])
    for index, (label, laps) in enumerate(found.items()):
        rows = np.arange(len(names)) + (index - 2) / 7
        slower = [
            100 * math.expm1(log_time(laps[x])[0] - log_time(found[OURS][x])[0]) for x in names
        ]
        outcomes = [
            [lap["outcome"] != "finished" for each in laps[x] for lap in each] for x in names
        ]
        style = {"marker": "os^Dv"[index], "linestyle": "", "markersize": 5}
        pace.plot(slower, rows, label=label, **style)
        lost.plot([100 * np.mean(each) for each in outcomes], rows, **style)
    pace.set(xlabel=f"lap time over {OURS}'s, %", yticks=range(len(names)), yticklabels=names)
    lost.set(xlabel="laps not finished, %")
    pace.invert_yaxis()
    for axes in (pace, lost):
        axes.grid(alpha=0.3, axis="x")
        axes.hlines(
            np.arange(len(names) - 1) + 0.5, 0, 1, "0.9", transform=axes.get_yaxis_transform()
        )
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    save_figure(figure, path, dpi=120)


def main():
    sections = "suite", "equal", "changes", "others"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; all by default")
    parser.add_argument("--laps", type=int, default=300, help="of ours, in each condition")
    parser.add_argument("--rival-laps", type=int, default=44)
    parser.add_argument("--change-laps", type=int, default=8)
    parser.add_argument("--out", default="runs/contest")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--plot", help="a PNG file for the suite")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"unknown section {unknown.pop()!r}")
    with Pool(options.workers) as pool:
        contest = Contest(options, pool)
        for name in options.sections or sections:
            getattr(contest, name)()
    print("Each cell: lap time; laps not finished, collisions per 170 m. Intervals are 95%.")


if __name__ == "__main__":
    main()
