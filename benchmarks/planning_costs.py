"""Where a planning step's time goes: back ends, options, overhead, growth, and the core's limit.

Run: python benchmarks/planning_costs.py [SECTION ...]
"""

import argparse
import math
import os
import re
import resource
import subprocess
import sys
import timeit

import numpy as np
from timing import SEED, by_turns, machine, medians, on_threads, replay

from agents import BSSMPPI, MPPI, ShieldMPPI, make_agent
from agents.controllers.bss_mppi import PROPAGATIONS
from agents.registry import ALL_CONTROLLERS
from agents.registry.tuned import PRESETS
from agents.viewing.plans import overlay_of
from racing_env.compiler.ir.rows import Buffer, RowProgram
from racing_env.compiler.runtime.jit import Call, Kernel, aligned, target

ENV, OBSERVATIONS = replay()


def planner(kind=BSSMPPI, **settings):
    return kind(ENV, seed=SEED, device="cpu", **settings).predict


def compare(planners, **how):
    """Print each median, and its ratio to the first."""
    found = medians(planners, OBSERVATIONS, **how)
    for name, median in found.items():
        print(f"  {name:<42}{median:9.3f} ms {median / next(iter(found.values())):7.2f}×")


def options():
    modes = {mode: planner(propagation=mode) for mode in PROPAGATIONS}
    compare(modes | {"particles, on NumPy arrays": planner(compiled=False)}, rounds=20, turn=0.05)
    compare({f"S-MPPI, repair={on}": planner(ShieldMPPI, repair=on) for on in (False, True)})
    compare({name: planner(kind) for name, kind in ALL_CONTROLLERS.items()}, turn=0.05)
    special, general = (BSSMPPI(ENV, seed=SEED, device="cpu") for _ in range(2))
    general.update(**{"cost.slip_weight": 1e-6})
    compare({"BSS-MPPI as built": special.predict, "its general form": general.predict}, turn=0.05)
    presets = {name: make_agent(name, ENV, seed=SEED, device="cpu") for name in PRESETS}
    compare({f"{name}, one thread": on_threads(1, presets[name].predict) for name in presets})


def closed_loop():
    for particles in (8, 16, 40):
        modes = "particles", "closed-loop"
        compare(
            {
                f"500×{particles}, {m}": planner(num_particles=particles, propagation=m)
                for m in modes
            },
            rounds=20,
            turn=0.05,
        )


def reading():
    """Set what a frame's overlay takes against the step that made the plan."""
    for name in ("bss-mppi", "s-mppi", "mppi", *PRESETS):
        agent = make_agent(name, ENV, seed=SEED, device="cpu")
        read = {"reading its plan": lambda _, agent=agent: overlay_of(agent.plan)}
        compare({f"{name}, a step": agent.predict, **read}, turn=0.05)


def overhead():
    """A step with one sample and one control is all overhead, and so bounds that of any step."""
    for kind in (MPPI, ShieldMPPI, BSSMPPI):
        idle = planner(
            kind, num_samples=1, horizon=1, **{"num_particles": 1} if kind is BSSMPPI else {}
        )
        compare(
            {f"{kind.__name__}, M=128": planner(kind, num_samples=128), "M=K=N=1": idle}, turn=0.05
        )
    together = planner(MPPI, num_samples=128)
    alone = [planner(MPPI, num_samples=128) for _ in range(64)]
    compare(
        {
            "64 observations, MPPI at M=128, one by one": lambda x: [plan(x) for plan in alone],
            "in one call": lambda x: together(np.tile(x, (64, 1))),
        }
    )


def growth():
    for kind, sizes in [
        (BSSMPPI, {"num_samples": 500, "num_particles": 40, "horizon": 20}),
        (MPPI, {"num_samples": 30_000, "horizon": 20}),
    ]:
        planners = {f"{kind.__name__} at the paper's size": planner(kind, **sizes)}
        for name, size in sizes.items():
            planners[f"{name} × 10"] = planner(kind, **sizes | {name: 10 * size})
        compare(planners)
        planner(kind, **{name: 10 * size for name, size in sizes.items()})(OBSERVATIONS[0])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
            1e6 if sys.platform == "darwin" else 1e3
        )
        print(f"  the process's peak memory, after a step with all of them × 10: {peak:.0f} MB")


def hot_loop(assembly):
    """Return the loop of the dynamics, which is the block with the most divisions."""
    blocks = re.split(r"^(?=\.LBB\d+_\d+:)", assembly, flags=re.MULTILINE)
    loop = max(blocks, key=lambda block: block.count("divps"))
    if f"\t{loop.partition(':')[0]}\n" not in loop:
        raise SystemExit("the dynamics are not one block that jumps to its own start")
    return loop


def limit():
    """Set one thread's step against the time that the core needs just to issue its arithmetic."""
    width = 16 if "+avx512f" in target()[1] else 8

    def multiply_adds(x):
        for _ in range(25):
            x = [value * value + 1 for value in x]
        return {"x": x}

    kernel = Kernel(RowProgram(multiply_adds, x=Buffer(12)), np.float32, width)
    call = Call(kernel, 1000, {"x": aligned((12, width), np.float32)})
    each = min(timeit.repeat(call.run, number=1, repeat=2000)) / (1000 * 300)
    print(f"  {width} lanes a vector; one vector operation in {1e9 * each:.3f} ns at best")
    for kind in (BSSMPPI, MPPI):
        agent = kind(ENV, seed=SEED, device="cpu")
        task, backend = agent.task, agent._planner.backend
        kernel = backend.kernels[backend.chosen["roll_out"].name]
        instructions = re.findall(r"^\t(v\w+)\t", hot_loop(kernel.assembly()), re.MULTILINE)
        arithmetic = [name for name in instructions if not re.match(r"v(mov|p?broadcast)", name)]
        products = [name for name in arithmetic if re.match(r"v(fn?m|mul|pmul)", name)]
        passes = math.ceil(task.num_samples / kernel.lanes) * task.num_points * task.length
        (times,) = by_turns({"": on_threads(1, agent.predict)}, OBSERVATIONS).values()
        per_vector = width / kernel.lanes
        print(
            f"  {agent}: {len(arithmetic) * per_vector:.0f} arithmetic of "
            f"{len(instructions) * per_vector:.0f} vector instructions a step, "
            f"{len(products) * per_vector:.0f} of them products"
        )
        # The limit is from the quickest of many loops, when the host left the core alone.
        for name, taken in [("median", np.median(times)), ("quickest", times.min())]:
            share = 1e3 * each * passes / taken
            print(
                f"    the {name} step on one thread: {taken:.2f} ms, {share * len(arithmetic):.0%} "
                f"of the limit, {share * len(products):.0%} by products"
            )


def avx2():
    """The same, compiled for a core without AVX-512."""
    features = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    subprocess.run([sys.executable, __file__, "limit"], env=os.environ | features, check=True)


SECTIONS = {
    section.__name__: section
    for section in (growth, options, closed_loop, reading, overhead, limit, avx2)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    for name in parser.parse_args().sections or SECTIONS:
        if name not in SECTIONS:
            parser.error(f"unknown section {name!r}")
        print(f"{name} ({machine()})", flush=True)
        SECTIONS[name]()
        sys.stdout.flush()
