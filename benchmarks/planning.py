"""A whole `predict` at the six sizes of the paper's Table 1, beside jitted JAX and pytorch-mppi.

Run: python benchmarks/planning.py [--plot FILE]    (needs the `peers` extra, and g++ for torch)
Before it is timed, each peer must give our costs for our samples and draws.
"""

import argparse

import numpy as np
from timing import SEED, by_turns, machine, on_threads, replay

from agents import make_agent
from agents.backends.array import memory_of
from agents.planning.step import Step
from agents.study.paper.design import TABLE
from agents.study.table import layout
from racing_env.extras import require
from racing_env.files import atomic_path

OURS, ALONE = "racing-env", "one thread"


def peers_of(agent):
    require("jax", "peers"), require("pytorch_mppi", "peers")
    from peers.model import Setup
    from peers.with_jax import JaxPlanner
    from peers.with_torch import TorchPlanner

    setup = Setup(agent)
    return {
        "jitted JAX": JaxPlanner(setup),
        "pytorch-mppi": TorchPlanner(setup, compiled=False),
        "pytorch-mppi, compiled": TorchPlanner(setup, compiled=True),
    }


def disagreement(agent, peer, observation):
    """Return the median relative difference between a peer's rollout costs and ours."""
    agent.reset()
    agent.predict(observation)
    task, groups, buffers, inputs = agent._planner.snapshot(0)
    step = Step(task, groups, memory_of(buffers, inputs, inputs))
    samples, noise, controls = np.arange(task.num_samples, dtype=np.float32), [0, 0], []
    for k in range(task.horizon):
        with np.errstate(over="ignore"):  # The generator's integers wrap round.
            control, noise = step.sampled_control(samples, k, noise)
        controls.append(control)
    draws = buffers.get("draws", np.zeros((task.horizon + 1, 8), np.float32))
    draws = draws.reshape(task.horizon + 1, task.num_points, 8).transpose(0, 2, 1)
    # The peers leave out the cost of the first state, which is the same for every sample.
    first = step.model.running_cost(observation[:8], (), 0)
    theirs = peer.costs(observation, np.array(controls, np.float32), draws) + first
    return float(np.median(np.abs(theirs / buffers["costs"] - 1)))


def plot(results, path):
    figure = require("matplotlib.figure", "peers").Figure(figsize=(8, 4.6), layout="constrained")
    axes, names = (
        figure.subplots(),
        [name for name in next(iter(results.values())) if name != ALONE],
    )
    for index, name in enumerate(names):
        middle, tail = np.transpose(
            [np.percentile(times[name], [50, 99]) for times in results.values()]
        )
        rows = np.arange(len(results)) + (index - 1.5) / 5
        axes.barh(rows, middle, 0.19, xerr=[0 * tail, tail - middle], label=name, ecolor="0.4")
    axes.set_yticks(range(len(results)), list(results))
    axes.set(
        xscale="log", xlabel="ms a planning step: the median, with a line to the 99th percentile"
    )
    axes.set_xlim(left=0.1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=120)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=20, help="turns for each contender")
    parser.add_argument("--plot", help="a PNG file to draw")
    options = parser.parse_args()
    env, observations = replay()
    results, worst = {}, 0.0
    for size in TABLE:
        settings = {"num_particles": size.particles} if size.particles else {}
        agent = make_agent(
            size.agent, env, seed=SEED, device="cpu", num_samples=size.samples, **settings
        )
        peers = peers_of(agent)
        for name, peer in peers.items():
            error = disagreement(agent, peer, observations[100])
            if not error < 1e-4:
                raise SystemExit(f"{name} differs from our costs by {error:.1e} at {size.name}")
            worst = max(worst, error)
        contenders = {OURS: agent.predict, ALONE: on_threads(1, agent.predict), **peers}
        results[size.name] = by_turns(contenders, observations, options.rounds, turn=0.3)

    rows = [["size", "calls", "median, ms", "99%, ms", ALONE, *peers]]
    for size, times in results.items():
        ours, tail = np.percentile(times[OURS], [50, 99])
        others = [f"{np.median(times[ALONE]) / ours:.2f}×"]
        for name in peers:
            middle, end = np.percentile(times[name], [50, 99])
            others.append(f"{middle / ours:.0f}× ({middle:.0f}, {end:.0f})")
        rows.append([size, f"{len(times[OURS]):,}", f"{ours:.2f}", f"{tail:.2f}", *others])
    print(layout(rows[0], rows[1:]))
    print(f"Ratios of medians, then (median, 99%) in ms. Costs agree to {worst:.0e}. {machine()}")
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()
