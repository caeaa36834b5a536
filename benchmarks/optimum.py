"""The minimum lap time without noise, by optimal control, beside a preset's.

Run: python benchmarks/optimum.py [--track FILE --vehicle NAME]    (needs the `peers` extra)

The track is cut into cells, each with its own controls and duration, and IPOPT minimises their sum
on the env's own equations, with the kinks rounded off. The car starts as in the env, and keeps out
of the collision margin. The search starts from the preset's lap, so the result is a local optimum.
"""

import argparse

import gymnasium as gym
import numpy as np
from peers.car import OPERATORS

from agents import make_agent
from agents.base.episode import drive
from racing_env.compiler.ir.symbol import Symbol
from racing_env.support.extras import require
from racing_env.vehicle import dynamics
from racing_env.vehicle.state import State

casadi = require("casadi", "peers")
FIRST_SEED, SUBSTEPS, ROUNDING = 100_000, 12, 1e-4


def _larger(a, b):
    return (a + b + casadi.sqrt((a - b) ** 2 + ROUNDING)) / 2


OPERATIONS = OPERATORS | {
    "where": casadi.if_else,
    "maximum": _larger,
    "minimum": lambda a, b: -_larger(-a, -b),
    "absolute": lambda a: casadi.sqrt(a * a + ROUNDING),
}


class Smooth(Symbol):
    """Holds a CasADi expression, and turns NumPy's calls into CasADi's."""

    def __init__(self, expression):
        self.expression = expression

    def apply(self, name, *operands):
        function = OPERATIONS.get(name) or getattr(casadi, name)
        return Smooth(function(*(getattr(x, "expression", x) for x in operands)))


def cell_function(car):
    """Return the state after one cell, from the state, the action, the duration and κ."""
    inputs = [casadi.SX.sym(name, size) for name, size in dict(x=8, u=2, dt=1, kappa=1).items()]
    x, u, (dt,), (kappa,) = ([Smooth(v) for v in casadi.vertsplit(each)] for each in inputs)
    after = dynamics.advance(car, x, u, lambda s: kappa, dt, SUBSTEPS)
    return casadi.Function("cell", inputs, [casadi.vertcat(*(v.expression for v in after))])


def minimum_time(scenario, progress, states, actions, cell):
    """Return the optimum, starting the search from a lap's states and actions."""
    track, count = scenario.track, round(scenario.track.length / cell)
    s = np.linspace(0, track.length, count + 1)
    fine = (np.arange(20 * count) + 0.5) * (track.length / (20 * count))
    curvature = track.curvature(fine).reshape(count, -1).mean(axis=1)
    times = np.interp(s, progress, scenario.dt * np.arange(len(progress)))

    problem = casadi.Opti()
    x, u, dt = (
        problem.variable(7, count + 1),
        problem.variable(2, count),
        problem.variable(1, count),
    )
    starts = casadi.vertcat(x[:, :-1], casadi.DM.zeros(1, count))
    after = cell_function(scenario.vehicle).map(count)(starts, u, dt, curvature[np.newaxis])
    problem.subject_to(after[:7, :] == x[:, 1:])
    problem.subject_to(after[7, :] == track.length / count)
    problem.subject_to(x[:, 0] == states[0, :7])
    left, right = (width(s) - scenario.margin for width in (track.width_left, track.width_right))
    problem.subject_to(problem.bounded(-right, x[State._fields.index("e_y"), :].T, left))
    problem.subject_to(problem.bounded(-1, casadi.vec(u), 1))
    problem.subject_to(problem.bounded(1e-3, dt, 0.3))
    # A trace of smoothing settles the controls where they hardly matter.
    problem.minimize(casadi.sum2(dt) + 1e-3 * casadi.sumsqr(casadi.diff(u, 1, 1)))
    problem.set_initial(x, np.array([np.interp(s, progress, row) for row in states.T[:7]]))
    problem.set_initial(u, np.array([np.interp(s[:-1], progress[:-1], row) for row in actions.T]))
    problem.set_initial(dt, np.diff(times))
    options = {"print_level": 0, "sb": "yes", "tol": 1e-5, "max_iter": 1000, "mu_init": 1e-3}
    problem.solver("ipopt", {"print_time": False, "detect_simple_bounds": True}, options)
    return float(problem.solve().value(dt).sum())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--track", default="autorally")
    parser.add_argument("--vehicle", default="autorally")
    parser.add_argument("--agent", default="bss-mppi-fast")
    parser.add_argument("--laps", type=int, default=20, help="of the agent")
    parser.add_argument("--cell", type=float, default=0.5, help="m")
    options = parser.parse_args()
    race = {"track": options.track, "vehicle": options.vehicle}
    env = gym.make("RaceTrack-v0", **race, process_noise=0, sensor_noise=0)
    agent, laps = make_agent(options.agent, env), []
    for seed in range(FIRST_SEED, FIRST_SEED + options.laps):
        agent.reset(seed=seed)
        observation, start = env.reset(seed=seed)
        steps = list(drive(env, agent, observation))
        if steps[-1].info["is_success"]:
            laps.append(([start, *(step.info for step in steps)], [x.action for x in steps]))
    times = np.array([infos[-1]["time"] for infos, _ in laps])
    infos, actions = laps[times.argmin()]
    progress, states = (np.array([info[key] for info in infos]) for key in ("progress", "state"))
    best = minimum_time(env.unwrapped.scenario, progress, states, np.array(actions), options.cell)
    error = 1.96 * times.std(ddof=1) / np.sqrt(len(times))
    print(
        f"optimum {best:.2f} s; {options.agent} {times.mean():.2f} ± {error:.2f} s "
        f"({times.mean() / best - 1:+.1%}), {len(laps)} of {options.laps} laps finished"
    )


if __name__ == "__main__":
    main()
