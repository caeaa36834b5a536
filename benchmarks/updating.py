"""What `agent.update` takes on the CPU, beside a planning step of the same agent.

Run: python benchmarks/updating.py [--rounds N]
"""

import argparse
import itertools

import numpy as np
from timing import SEED, machine, medians, replay

from agents import BSSMPPI, MPPI, Problem, ShieldMPPI
from agents.study.table import layout
from racing_env import Vehicle
from racing_env.track import load_track

ROBOT = Problem(
    state_size=2,
    control_low=[-1, -1],
    control_high=[1, 1],
    dynamics=lambda x, u, w, p: x + 0.1 * u,
    running_cost=lambda x, u, p: np.linalg.norm(x - p.goal) + p.grid[x[0], x[1]],
    parameters={"goal": [0.0, 0.0], "grid": np.zeros((200, 200))},
)


def cases(env):
    """Return for each case its agent, a name, and two values to alternate between."""
    robot, rows = MPPI(ROBOT, device="cpu"), np.linspace(3, 6, 64)
    bss, shield = (kind(env, seed=SEED, device="cpu") for kind in (BSSMPPI, ShieldMPPI))
    grids = [np.zeros((200, 200), np.float32), np.ones((200, 200), np.float32)]
    return {
        "a parameter of 2 numbers": (robot, "goal", [[1.0, 2.0], [2.0, 1.0]]),
        "a parameter of 200×200": (robot, "grid", grids),
        "cost.target_speed": (bss, "cost.target_speed", [5.0, 7.0]),
        "cost.slip_weight, to and from 0": (bss, "cost.slip_weight", [0.0, 1.0]),
        "risk": (bss, "risk", [0.01, 0.02]),
        "sampling.temperature": (bss, "sampling.temperature", [0.5, 2.0]),
        "sampling.noise_std": (bss, "sampling.noise_std", [(0.1, 0.2), (0.2, 0.3)]),
        "barrier.decay of S-MPPI": (shield, "barrier.decay", [0.1, 0.2]),
        "vehicle": (bss, "vehicle", [Vehicle(), Vehicle(mass=25)]),
        "vehicle.mass": (bss, "vehicle.mass", [20.0, 25.0]),
        "track, with its tables in memory": (
            bss,
            "track",
            list(map(load_track, ("oval", "autorally"))),
        ),
        "cost.target_speed for 64 rows": (
            BSSMPPI(env, device="cpu"),
            "cost.target_speed",
            [rows, rows + 1],
        ),
    }


def updater(agent, name, values):
    changes = itertools.cycle([{name: value} for value in values])
    return lambda _: agent.update(**next(changes))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=10, help="turns for each case")
    rounds = parser.parse_args().rounds
    env, observations = replay()
    found = cases(env)
    for agent, *_ in list(found.values())[:-1]:  # An update must also reach a step that is set up.
        agent.predict(observations[0, : agent.task.model.state_size])
    calls = {name: updater(*case) for name, case in found.items()}
    calls["for scale: a step of MPPI at M=128"] = MPPI(env, num_samples=128, device="cpu").predict
    times = medians(calls, observations, rounds=rounds, turn=0.02)
    print(layout(["update", "median, µs"], [[k, f"{1e3 * x:,.0f}"] for k, x in times.items()]))
    print(machine())
