"""The three tuned controllers against each other, PPO and pure pursuit, on unseen seeds.

Run: python benchmarks/contest.py [SECTION ...] [--circuit ccrf.csv] [--plot FILE]
Laps are kept in --out, so the same command resumes, or redraws without driving.
"""

import argparse
from dataclasses import replace

from agents.study import Case, Pool, evaluate
from agents.study.table import interval, layout, number, percent, plus_minus
from agents.tuned import PRESETS, Tuned
from racing_env import SlipperyStretch, StudentTNoise, Vehicle
from racing_env.extras import require
from racing_env.files import atomic_path

FIRST_SEED = 100_000
OURS, RIVALS = "bss-mppi-fast", ["s-mppi-fast", "mppi-fast"]
OTHERS = ["ppo", "pure-pursuit"]
RISKS = (1e-4, 0.001, 0.01, 0.1)
MARGIN_CUTS = (0.2, 0.4, 0.6)  # m


def varied(preset, label, settings=None, env=None):
    return Case(preset, settings or {}, env or {}, label=f"{preset}, {label}")


def headline(options):
    return [Case(name) for name in [OURS, *RIVALS, *OTHERS]], 1000


def frontier(options):
    cases = [varied(OURS, f"risk {risk}", {"risk": risk}) for risk in RISKS]
    for rival in RIVALS:
        margin = Tuned.load(PRESETS[rival]).settings["cost.extra_margin"]
        for cut in MARGIN_CUTS:
            less = round(max(margin - cut, 0), 2)
            cases.append(varied(rival, f"margin {less} m", {"cost.extra_margin": less}))
    return cases, 200


def robustness(options):
    car = Vehicle()
    worn = replace(car, name="worn", longitudinal_grip=0.8, lateral_grip=0.8)
    conditions = {
        **({"real circuit": ({}, {"track": options.circuit})} if options.circuit else {}),
        "heavy tails": ({}, {"process_noise": StudentTNoise()}),
        # Twice the noise through the first two corners.
        "slippery stretch": ({}, {"process_noise": SlipperyStretch(30, 75)}),
        "20% less grip": ({"vehicle": car}, {"vehicle": worn}),
    }
    cases = [
        varied(preset, title, *condition)
        for title, condition in conditions.items()
        for preset in [OURS, *RIVALS]
    ]
    return cases, 200


def ablation(options):
    """Each change to the paper's algorithm, taken back alone."""
    changes = {
        "open-loop particles": {"propagation": "particles", "num_samples": 64, "num_particles": 8},
        "no belief": {"risk": 0.5},
        "fixed temperature": {"sampling.effective_share": 0, "sampling.temperature": 1},
        "white control noise": {"sampling.correlation": 0},
        "speed tracking": {
            "cost.progress_weight": 0,
            "cost.target_speed": 8,
            "cost.speed_weight": 1,
        },
        "no slip cost": {"cost.slip_weight": 0},
        "no look-ahead": {"cost.look_ahead": 0},
    }
    return [Case(OURS), *(varied(OURS, *change) for change in changes.items())], 100


SECTIONS = {section.__name__: section for section in (headline, frontier, robustness, ablation)}


def table(results):
    header = ["case", "crashes", "collisions a lap", "lap time, s", "steering change"]
    rows = [
        [
            label,
            f"{case.crashed}/{case.laps}: {percent(case.crash_rate)}",
            interval(case.collisions, 3),
            plus_minus(case.lap_time),
            number(case.steering_change.value),
            percent(case.margin_share, 3),
            number(sum(lap["clearance"] for lap in results.records(label)) / case.laps),
        ]
        for label, case in results.items()
    ]
    return layout([*header, "steps past the margin", "clearance, m"], rows)


def plot(summaries, path):
    figure = require("matplotlib.figure", "plot").Figure(figsize=(10, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, field, scale in zip(panels, ("crash_rate", "collisions"), (100, 1), strict=True):
        for index, agent in enumerate([OURS, *RIVALS, *OTHERS]):
            cases = [case for label, case in summaries.items() if label.split(",")[0] == agent]
            cases.sort(key=lambda case: case.lap_time.value)
            rates = [[scale * x for x in getattr(case, field)] for case in cases]
            axes.errorbar(
                [value for value, _, _ in rates],
                [case.lap_time.value for case in cases],
                xerr=[[v - low for v, low, _ in rates], [high - v for v, _, high in rates]],
                fmt="os^DP"[index] + "-",
                elinewidth=0.6,
                label=agent,
            )
        axes.set_xscale("symlog", linthresh=0.01 * scale, linscale=0.6)
        axes.set_xlim(left=-0.0005 * scale)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    panels[0].set(xlabel="crashes, % of laps", ylabel="lap time, s")
    panels[1].set(xlabel="collisions a lap")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=120)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--circuit", help="the centreline file of the real AutoRally circuit")
    parser.add_argument("--out", default="runs/contest")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--plot", help="a PNG file for the frontier")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}")
    plotted = {}
    with Pool(options.workers) as pool:
        for name in options.sections or SECTIONS:
            cases, laps = SECTIONS[name](options)
            seeds = range(FIRST_SEED, FIRST_SEED + laps)
            results = evaluate(cases, seeds, options.out, pool=pool, extend=True)
            print(f"{name}\n{table(results)}\n", flush=True)
            if name == "headline":
                for rival in RIVALS:
                    print(f"{OURS} less {rival}: {plus_minus(results.difference(OURS, rival))} s")
            if name in ("headline", "frontier"):
                plotted |= results
    if options.plot:
        plot(plotted, options.plot)


if __name__ == "__main__":
    main()
