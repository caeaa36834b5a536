"""Whether the filter's errors are as large as it says: for the state, and for the grip.

The measure is the mean normalised squared estimation error (NEES). A calibrated filter gives the
number of components: 8 for the state, and 1 for the grip. Intervals are 95%, over races.

Run: python benchmarks/filter_calibration.py [state] [grip]
"""

import sys

import gymnasium as gym
import numpy as np
from scipy import stats

from agents import BSSMPPI
from agents.base.episode import drive
from agents.controllers.pure_pursuit import PurePursuit
from racing_env import Belief, Grip, Track
from racing_env.compiler.ir.functions import wrap_signed
from racing_env.vehicle.state import OBSERVATION_SIZE

SEEDS = range(100_000, 100_030)
GRIP_RACES = 200
#: For each vehicle its track, and settings with which pure pursuit gets round.
CARS = {
    "autorally": ("autorally", {}),
    "f1tenth": ("autorally", dict(steering_gain=2, yaw_damping=0.1, speed_gain=0.2)),
    "road-car": (
        Track.random(0, length=1200, width=7),
        dict(top_speed=40, lookahead=5, lookahead_time=0.5, steering_gain=1.5, yaw_damping=0.1),
    ),
}
NOISES = {
    "paper's": {},
    "physical": {"process_noise": "physical"},
    "physical, exact sensors": {"process_noise": "physical", "sensor_noise": 0},
}
GRIPS = Grip(0.5, 1), Grip(fade=0.4), Grip(patches=3)


def interval(means):
    reach = stats.t.ppf(0.975, len(means) - 1) * stats.sem(means)
    return f"{np.mean(means):.2f} ± {reach:.2f}"


def state():
    env = gym.make("RaceTrack-v0", laps=2)
    agent, length = BSSMPPI(env, num_samples=128, num_particles=16), env.unwrapped.track.length
    everywhere, at_the_line = [], []
    for seed in SEEDS:
        agent.reset(seed=seed)
        steps = list(drive(env, agent, env.reset(seed=seed)[0]))
        belief = Belief.from_observation([step.observation for step in steps])
        states = np.array([step.info["state"] for step in steps])
        error = belief.mean - states
        error[:, 7] = wrap_signed(error[:, 7], length)
        squares = np.einsum("ni,nij,nj->n", error, np.linalg.inv(belief.covariance), error)
        everywhere.append(squares.mean())
        at_the_line.append(squares[np.abs(wrap_signed(states[:, 7], length)) < 1].mean())
    for name, means in [("everywhere", everywhere), ("within 1 m of the start line", at_the_line)]:
        print(f"{name}: {interval(means)} (over {len(means)} races of two laps)")


def grip_errors(settings, grip, policy, steps=None):
    """Return the estimate's errors and variances (steps, races), masked after each race's end."""
    cars = gym.make_vec("RaceTrack-v0", GRIP_RACES, grip=grip, **settings)
    observations, _ = cars.reset(seed=SEEDS[0])
    rows, ended = [], np.zeros(GRIP_RACES, bool)
    while not ended.all() and len(rows) != steps:
        actions = policy(observations[:, :OBSERVATION_SIZE], len(rows))
        observations, _, terminated, truncated, info = cars.step(actions)
        mean, variance = Belief.from_observation(observations).grip
        rows.append(np.where(ended, np.nan, [mean - info["grip"], variance]))
        ended |= terminated | truncated
    return np.ma.masked_invalid(rows).swapaxes(0, 1)


def summary(errors, variances):
    return f"{np.sqrt(np.mean(errors**2)):.3f}, {interval(np.mean(errors**2 / variances, axis=0))}"


def coast(observations, step):
    return np.zeros((len(observations), 2))


def weave(observations, step):
    """Accelerate hard, and swing the steering once in 1.3 s."""
    steering = 0.7 * np.cos(step / 4) - observations[:, 5]
    return np.column_stack([steering, np.full(len(observations), 0.7)])


def lap(settings, grip, pursuit):
    """Lap at a pace that the least grip allows."""
    limits = {"cornering": 0.7 * grip.lowest, "braking": 0.35 * grip.lowest}
    agent = PurePursuit(gym.make("RaceTrack-v0", **settings), **limits, **pursuit)
    return grip_errors(settings, grip, lambda observations, _: agent.predict(observations)[0])


def grip():
    print(f"The grip's RMS error and its NEES, over {GRIP_RACES} races each")
    print("| vehicle | noise | 2 s coasting | 2 s weaving |", *(f"a lap, `{x}` |" for x in GRIPS))
    for vehicle, (track, pursuit) in CARS.items():
        for name, noise in NOISES.items():
            settings = {"vehicle": vehicle, "track": track, **noise}
            # A wide track, on which no car crashes within those seconds.
            wide = settings | {"track": Track.from_sections([(100, 50, 180)] * 2, width=30)}
            cells = [grip_errors(wide, GRIPS[0], policy, 40)[:, -1:] for policy in (coast, weave)]
            cells += [lap(settings, model, pursuit) for model in GRIPS]
            print(f"| `{vehicle}` | {name} |", *(f"{summary(*cell)} |" for cell in cells))


if __name__ == "__main__":
    for part in (state, grip):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
