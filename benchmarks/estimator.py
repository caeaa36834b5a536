"""The public estimator's errors, calibration and cost, for several sets of sensors.

Run: python benchmarks/estimator.py [RACES]
The car is the env's own, stepped every 10 ms. It is commanded every 50 ms, by pure pursuit on the
estimate. A cycle's cost is that of all calls of the estimator in 50 ms.
"""

import sys
import time

import gymnasium as gym
import numpy as np
from filter_calibration import interval
from timing import machine

from agents.controllers.pure_pursuit import PurePursuit
from racing_env import Belief, Estimator
from racing_env.compiler.ir.functions import wrap_signed

FIRST_SEED, RACES = 100_000, 20
TICK, TICKS_PER_CYCLE, TICKS = 0.01, 5, 1500
#: For each sensor the ticks between its readings, and the ticks that they take to arrive.
SETS = {
    "pose at 20 Hz": {"pose": (5, 0)},
    "pose, velocity, gyro and wheels at 20 Hz": dict.fromkeys(
        ("pose", "velocity", "yaw_rate", "wheel_speeds"), (5, 0)
    ),
    "pose at 10 Hz and 0.1 s late; gyro and wheels at 100 Hz": {
        "pose": (10, 10),
        "yaw_rate": (1, 0),
        "wheel_speeds": (1, 0),
    },
}


def read(info, generator):
    state = info["state"]
    return {
        "pose": generator.normal(info["pose"], [0.03, 0.03, 0.02]),
        "velocity": generator.normal(state[:2], 0.1),
        "yaw_rate": generator.normal(state[2], 0.02),
        "wheel_speeds": generator.normal(np.repeat(state[3:5], 2), 0.5),
    }


def race(car, env, sensors, seed):
    """Return the mean squared error in position, the mean NEES, and a cycle's and a step's time."""
    agent, estimator = PurePursuit(env, cornering=0.5), Estimator(env)
    generator, (_, info) = np.random.default_rng(seed), car.reset(seed=seed)
    action, readings, scores, spent, stepping = np.zeros(2), [], [], 0.0, 0.0
    for tick in range(TICKS):
        readings.append(read(info, generator))
        started = time.perf_counter()
        for name, (period, lateness) in sensors.items():
            if (then := tick - lateness) >= 0 and then % period == 0:
                estimator.observe(then * TICK, **{name: readings[then][name]})
        acts = tick % TICKS_PER_CYCLE == 0 and tick >= sensors["pose"][1]
        observation = estimator.observation(tick * TICK) if acts else None
        spent += time.perf_counter() - started
        if acts:
            action, started = agent.predict(observation)[0], time.perf_counter()
            estimator.command(tick * TICK, action)
            spent += time.perf_counter() - started
        if acts and tick * TICK >= 1:
            belief = Belief.from_observation(observation)
            error = belief.mean - info["state"]
            error[7] = wrap_signed(error[7], env.unwrapped.track.length)
            scores.append(
                [error[6:] @ error[6:], error @ np.linalg.solve(belief.covariance, error)]
            )
        started = time.perf_counter()
        *_, ended, _, info = car.step(action)
        stepping += time.perf_counter() - started
        if ended:
            break
    return (
        *np.mean(scores, axis=0),
        spent * TICKS_PER_CYCLE / len(readings),
        stepping / len(readings),
    )


def main(races):
    print(machine())
    car, env = (gym.make("RaceTrack-v0", process_noise="physical", dt=dt) for dt in (TICK, 0.05))
    print("| sensors | position error, RMS | NEES | a cycle |")
    for name, sensors in SETS.items():
        rows = [race(car, env, sensors, FIRST_SEED + number) for number in range(races)]
        squares, nees, cycle, step = np.transpose(rows)
        cost = f"{1e3 * np.median(cycle):.2f} ms, or {np.median(cycle / step):.0f} env steps"
        print(f"| {name} | {np.sqrt(squares.mean()):.3f} m | {interval(nees)} | {cost} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else RACES)
