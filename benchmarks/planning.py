"""A whole planning step, beside C++, Dr.Jit, JAX and pytorch-mppi.

Run: python benchmarks/planning.py [car | examples] [--peers NAME ...] [--plot FILE]
It needs the `peers` extra and g++, and Dr.Jit needs LLVM 19's library. `car` takes the six sizes of
the paper's Table 1. Before it is timed, each peer must give our costs for our samples and draws.
All take as many threads as the process has cores, so `taskset -c 0` compares them on one. PyTorch
is timed on one thread too, and its better time counts.
"""

import argparse
import importlib
from typing import NamedTuple

import numpy as np
from peers import examples
from peers.car import Car
from timing import SEED, by_turns, machine, on_threads, on_torch_threads, replay

from agents import make_agent
from agents.study.paper.design import TABLE
from agents.study.table import layout
from racing_env.support.extras import require
from racing_env.support.files import atomic_path

OURS, ALONE = "racing-env", "one thread"
#: The median relative error of a peer's costs must be below this.
TOLERANCE = 1e-4


class Peer(NamedTuple):
    label: str
    library: str  # the one that it needs
    module: str
    planner: str
    options: tuple = ()

    def build(self, system):
        require(self.library, "peers")
        return getattr(importlib.import_module(self.module), self.planner)(system, *self.options)

    def forms(self, planner):
        return on_torch_threads(planner) if self.library == "pytorch_mppi" else planner


_TORCH = "pytorch_mppi", "peers.with_torch", "TorchPlanner"
PEERS = {
    "cpp": Peer("C++", "ctypes", "peers.with_cpp", "CppPlanner"),
    "drjit": Peer("Dr.Jit", "drjit", "peers.with_drjit", "DrJitPlanner"),
    "jax": Peer("JAX", "jax", "peers.with_jax", "JaxPlanner"),
    "torch": Peer("pytorch-mppi", *_TORCH, (False,)),
    "compiled": Peer("pytorch-mppi, compiled", *_TORCH, (True,)),
}


def car_cases():
    env, observations = replay()
    for size in TABLE:
        sizes = {"num_samples": size.samples}
        sizes |= {"num_particles": size.particles} if size.particles else {}
        agent = make_agent(size.agent, env, seed=SEED, device="cpu", **sizes)
        yield size.name, Car(agent), observations


def example_cases():
    """Each example at its own size, and at one where a call's overhead counts for little."""
    for kind in (examples.Quadrotor, examples.Robot):
        example = examples.run(kind.file)
        for samples in (example.agent.num_samples, 20_000):
            system = kind(example, samples)
            yield f"{kind.__name__.lower()} {samples:,}", system, system.observations()


#: The cases of each part, and the peers that can run them.
PARTS = {"car": (car_cases, list(PEERS)), "examples": (example_cases, ["jax", "torch", "compiled"])}


def plot(results, path):
    figure = require("matplotlib.figure", "peers").Figure(figsize=(8, 5.6), layout="constrained")
    axes, names = (
        figure.subplots(),
        [name for name in next(iter(results.values())) if name != ALONE],
    )
    height = 0.85 / len(names)
    for index, name in enumerate(names):
        middle, tail = np.transpose(
            [np.percentile(times[name], [50, 99]) for times in results.values()]
        )
        rows = np.arange(len(results)) + (index - (len(names) - 1) / 2) * height
        axes.barh(rows, middle, height, xerr=[0 * tail, tail - middle], label=name, ecolor="0.4")
    axes.set_yticks(range(len(results)), list(results))
    axes.set(
        xscale="log", xlabel="ms per planning step: the median, with a line to the 99th percentile"
    )
    axes.set_xlim(left=0.1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=120)


def report(results):
    peers = [name for name in next(iter(results.values())) if name not in (OURS, ALONE)]
    rows = []
    for size, times in results.items():
        ours, tail = np.percentile(times[OURS], [50, 99])
        rows.append([size, f"{len(times[OURS]):,}", f"{ours:.2f}", f"{tail:.2f}"])
        rows[-1].append(f"{np.median(times[ALONE]) / ours:.2f}×")
        for name in peers:
            middle, end = np.percentile(times[name], [50, 99])
            rows[-1].append(f"{middle / ours:.1f}× ({middle:.3g}, {end:.3g})")
    print(layout(["size", "calls", "median, ms", "99%, ms", ALONE, *peers], rows))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, default="car")
    parser.add_argument("--peers", nargs="+", choices=PEERS, help="by default, all that can run it")
    parser.add_argument("--rounds", type=int, default=15, help="turns for each contender")
    parser.add_argument("--plot", help="a PNG file to draw")
    options = parser.parse_args()
    cases, able = PARTS[options.part]
    if unable := set(options.peers or ()) - set(able):
        parser.error(f"only the car is written for {' and '.join(sorted(unable))}")
    results, worst = {}, 0.0
    for size, system, observations in cases():
        contenders = {OURS: system.ours, ALONE: on_threads(1, system.ours)}
        for peer in map(PEERS.get, options.peers or able):
            planner = peer.build(system)
            error = system.disagreement(planner, observations[100])
            if not error < TOLERANCE:
                raise SystemExit(f"{peer.label} differs from our costs by {error:.1e} at {size}")
            worst, contenders[peer.label] = max(worst, error), peer.forms(planner)
        results[size] = by_turns(contenders, observations, options.rounds)
    report(results)
    print(f"Ratios of medians, then (median, 99%) in ms. Costs agree to {worst:.0e}. {machine()}")
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()
