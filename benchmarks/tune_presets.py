"""Tunes the presets and the contest's other rivals, all with the same effort.

Run: python benchmarks/tune_presets.py [NAME ...]    (needs the `tune` extra)
The searches are kept in --out, so the same command resumes. Their results replace the files in
agents/presets and benchmarks/tuned.
"""

import argparse
from pathlib import Path

from agents.registry.tuned import PRESETS, Tuned
from agents.study import Pool
from agents.tuning import Budget, Effort, tune
from agents.tuning.suite import standard_suite

BUDGET = Budget(crashes=0.002, collisions=0.02, steering_change=0.27)
EFFORT = Effort(generations=5, trial_laps=2, check_laps=12)
RIVALS = Path(__file__).with_name("tuned")
#: A search on two laps cannot see a crash in one of twenty. So BSS-MPPI then drove the hardest
#: conditions, in stronger noise too, with a few more careful settings. The contest
#: makes the rivals more careful too.
CORRECTIONS = {
    "bss-mppi": {
        "risk": 7e-4,
        "feedback_gain": 6,
        "barrier.weight": 85,
        "cost.pace_weight": 1.6,
        "cost.braking": 0.8,
        "cost.slip_weight": 0.06,
        "cost.lateral_weight": 0.02,
        "cost.extra_margin": 0.11,
        "sampling.smoothness": [6, 0],
    },
    "mppi": {"cost.extra_margin": 0.961},  # The search's own leaves no room where a track narrows.
}


def retuned_file(condition):
    """Return where S-MPPI's settings for one condition alone are kept."""
    return RIVALS / f"s-mppi-{condition.replace(':', '-').replace(' ', '-')}.json"


def searches():
    """Return the controller, the conditions and the result's file, by each search's name."""
    suite = standard_suite()
    found = {x: (x, suite, PRESETS[f"{x}-fast"]) for x in ("bss-mppi", "s-mppi", "mppi")}
    found["cvar-mppi"] = "cvar-mppi", suite, RIVALS / "cvar-mppi.json"
    for name, condition in suite.items():
        found[retuned_file(name).stem] = "s-mppi", {name: condition}, retuned_file(name)
    return found


def main():
    known = searches()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--out", type=Path, default=Path("runs/presets"))
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if unknown := set(options.names) - set(known):
        parser.error(f"unknown search {unknown.pop()!r}")
    with Pool(options.workers) as pool:
        for name in options.names or known:
            agent, suite, file = known[name]
            print(name, flush=True)
            folder, sizes = options.out / name, {"budget": BUDGET, "effort": EFFORT}
            tuned = tune(agent, folder, pool=pool, suite=suite, report=print, **sizes)
            if changes := CORRECTIONS.get(name):
                before = {"before_corrections": {key: tuned.settings.get(key) for key in changes}}
                tuned = Tuned(agent, {**tuned.settings, **changes}, {**tuned.notes, **before})
            tuned.save(file)


if __name__ == "__main__":
    main()
