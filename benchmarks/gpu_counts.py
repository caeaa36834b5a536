"""Counts the work of the car's CUDA kernels, with no GPU and no clock.

    python -m benchmarks.gpu_counts [lanes] [chains] [registers]

The kernels run on the host, as in the tests, which takes Linux, g++ and the `dev` extra.
`tests/cuda/counts.py` says what is counted. The counts are the same in every run.
"""

import argparse

import gymnasium as gym

from agents import BSSMPPI, CEM, MPPI, Sampling, ShieldMPPI
from agents.study import gpu
from agents.study.table import layout
from tests.cuda.counts import count_step, lane_share

SEED = 100_000
ON_ARRAYS = {"device": "cpu", "compiled": False}  # Only the agent's task is used.
PARTICLES = (1, 3, 8, 15, 33, 40, 50, 100, 257)
ARCHITECTURES = ("sm_75", "sm_90", "sm_120")
SEARCH = {"sampling": Sampling(effective_share=0.3)}
CASES = {
    "MPPI 30,000": (MPPI, {}),
    "MPPI 30,000, `effective_share=0.3`": (MPPI, SEARCH),
    "MPPI 100,000": (MPPI, {"num_samples": 100_000}),
    "MPPI 100,000, `effective_share=0.3`": (MPPI, {"num_samples": 100_000, **SEARCH}),
    "S-MPPI 5,000": (ShieldMPPI, {}),
    "CEM 1,000, one iteration": (CEM, {"num_samples": 1_000, "iterations": 1}),
    "BSS-MPPI 500×40": (BSSMPPI, {}),
    "BSS-MPPI 500×40, closed-loop": (BSSMPPI, {"propagation": "closed-loop"}),
    "the same, with a delay of 2": (BSSMPPI, {"propagation": "closed-loop", "action_delay": 2}),
}
KERNELS = ("prepare", "draw", "analyse", "roll_out", "weigh", "blend", "improve", "conclude")


def counted(kind, **settings):
    env = gym.make("RaceTrack-v0")
    task = kind(env, **ON_ARRAYS, **settings).task
    return task, count_step(task, env.reset(seed=SEED)[0])


def lanes() -> str:
    """BSS-MPPI's rollouts at each N."""
    rows = []
    for samples, particles in [*((500, n) for n in PARTICLES), (10_000, 40)]:
        task, counts = counted(BSSMPPI, num_samples=samples, num_particles=particles)
        chain, issued, *_ = counts["roll_out"]
        share = lane_share(task, counts)
        rows.append([f"{samples:,}×{particles}", f"{share:.1%}", f"{chain:,}", f"{issued:,}"])
    return layout(["M×N", "lanes with a particle", "chain", "operations of all warps"], rows)


def chains() -> str:
    """The longest chain of each kernel."""
    rows = []
    for name, (kind, settings) in CASES.items():
        _, counts = counted(kind, **settings)
        cells = [f"{counts[kernel].chain:,}" if kernel in counts else "" for kernel in KERNELS]
        rows.append([name, *cells, str(sum(each.launches for each in counts.values()))])
    return layout(["controller", *KERNELS, "launches"], rows)


def registers() -> str:
    """Each form of the rollouts, and the most that any other kernel takes."""

    def cell(usage) -> str:
        return f"{usage.registers}" + f" ({usage.spilled_bytes})" * bool(usage.spilled_bytes)

    rows, others = [], {}
    for variant in gpu.VARIANTS:
        rows.append([variant])
        for architecture in ARCHITECTURES:
            found = gpu.usage(variant, architecture)
            forms = found.pop("roll_out_special"), found.pop("roll_out")
            rows[-1].append(" / ".join(map(cell, forms)))
            for kernel, usage in found.items():
                others.setdefault(kernel, {}).setdefault(architecture, []).append(usage)
    for kernel, found in sorted(others.items()):
        worst = (usages[0]._make(map(max, zip(*usages, strict=True))) for usages in found.values())
        rows.append([f"{kernel}, at most", *map(cell, worst)])
    return layout(["kernel", *ARCHITECTURES], rows)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (lanes, chains, registers)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", metavar="table", help=f"any of {', '.join(tables)}")
    chosen = parser.parse_args().tables or tables
    if unknown := set(chosen) - set(tables):
        parser.error(f"there is no table {unknown.pop()!r}; choose among {', '.join(tables)}")
    for name in chosen:
        print(tables[name](), end="\n\n", flush=True)
