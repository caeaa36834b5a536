"""The time and memory that a large `Problem` takes to build, and the time of its step.

Run: python benchmarks/problem_sizes.py [NAME ...]
Each row is a fresh process with an empty compile cache, at M = 256 and K = 20.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial

import numpy as np
from timing import SEED, machine

from agents import BSSMPPI, MPPI, Problem, interpolate
from agents.controllers.bss_mppi import PROPAGATIONS
from agents.study.table import layout
from racing_env import GaussianNoise

DT = 0.1
random = np.random.default_rng(SEED)


def robot(**parts):
    return Problem(
        state_size=2,
        control_low=[-1, -1],
        control_high=[1, 1],
        dynamics=lambda x, u, w, p: x + DT * u + w,
        noise=GaussianNoise([0.02, 0.02]),
        **{"running_cost": lambda x, u, p: np.linalg.norm(x - 5)} | parts,
    )


def obstacles(count, looped):
    def at_once(x, p):
        return 0.2 - np.linalg.norm(p.places + DT * p.k * p.velocities - x, axis=1)

    def one_by_one(x, p):
        pairs = zip(p.places, p.velocities, strict=True)
        return [0.2 - np.linalg.norm(place + DT * p.k * velocity - x) for place, velocity in pairs]

    places, velocities = random.uniform(1, 9, (count, 2)), random.normal(0, 0.3, (count, 2))
    parameters = {"places": places, "velocities": velocities}
    return robot(constraints=one_by_one if looped else at_once, parameters=parameters)


def cost_map(side, captured):
    grid = random.random((side, side))

    def cost(x, u, p):
        return (grid if captured else p.grid)[tuple((x * side / 10).astype(int))]

    return robot(
        running_cost=cost,
        constraints=lambda x, p: [interpolate(grid if captured else p.grid, x * side / 10) - 2],
        parameters={} if captured else {"grid": grid},
    )


def linear(size):
    a = 0.95 * np.linalg.qr(random.normal(size=(size, size)))[0]
    b, normal = random.normal(size=(size, 4)), random.normal(size=size)
    return Problem(
        state_size=size,
        control_low=[-1] * 4,
        control_high=[1] * 4,
        dynamics=lambda x, u, w: a @ x + b @ u + w,
        running_cost=lambda x, u: x @ x,
        constraints=lambda x: [normal @ x - 30],
        noise=GaussianNoise([0.02] * size),
    )


#: Each kind of problem, its sizes, and its controllers: MPPI, or BSS-MPPI's propagation.
CASES = {
    "obstacles": (partial(obstacles, looped=False), (25, 100, 400), ("mppi", "particles")),
    "obstacles, looped": (partial(obstacles, looped=True), (100,), ("particles",)),
    "map": (partial(cost_map, captured=False), (200, 2_000), ("particles",)),
    "map, captured": (partial(cost_map, captured=True), (2_000,), ("particles",)),
    "states": (linear, (25, 50), ("mppi", *PROPAGATIONS)),
}


def measure(name, size, controller):
    """Return the seconds up to the first action, the process's peak in MB, and a step's ms."""
    make = MPPI if controller == "mppi" else partial(BSSMPPI, propagation=controller)
    started = time.perf_counter()
    problem = CASES[name][0](size)
    agent = make(problem, num_samples=256, horizon=20, seed=SEED, device="cpu")
    state = np.full(problem.state_size, 0.5)
    agent.predict(state)
    build, steps = time.perf_counter() - started, []
    for _ in range(7):
        started = time.perf_counter()
        agent.predict(state)
        steps.append(1e3 * (time.perf_counter() - started))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return build, peak / (1e6 if sys.platform == "darwin" else 1e3), np.median(steps)


def time_updates():
    """Print what an update takes, beside NumPy's own copy of the values to float32."""
    for problem, name in [(obstacles(100, False), "places"), (cost_map(2_000, False), "grid")]:
        agent, value = MPPI(problem, num_samples=256, device="cpu"), problem.parameters[name]
        calls = partial(agent.update, **{name: value}), partial(value.astype, np.float32)
        update, copy = (1e6 * np.median(timeit.repeat(f, number=1, repeat=50)) for f in calls)
        print(f"update of {value.shape}: {update:,.0f} µs; a copy takes {copy:,.0f} µs")


def in_fresh_process(*case):
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, __file__, "--measure", json.dumps(case)]
        variables = os.environ | {"RACING_CACHE_DIR": cache}
        return json.loads(subprocess.check_output(command, env=variables))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES), help=f"of {list(CASES)}")
    parser.add_argument("--measure", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(*options.measure)))
        sys.exit()
    rows = []
    for name in options.names:
        _, sizes, controllers = CASES[name]
        for controller in controllers:
            for size in sizes:
                build, peak, step = in_fresh_process(name, size, controller)
                rows.append([name, controller, f"{size:,}", f"{build:.1f}", f"{peak:.0f}"])
                rows[-1].append(f"{step:.2f}")
    print(layout(["problem", "controller", "size", "build, s", "peak, MB", "step, ms"], rows))
    time_updates()
    print(machine())
