import gymnasium as gym
import numpy as np
import shapely

from racing_env import Vehicle
from racing_env.track import load_track

ENV = "RaceTrack-v0"
LAP = load_track("autorally").length
QUIET = {"process_noise": 0, "sensor_noise": 0}
COAST = np.zeros(2, np.float32)
#: A start that takes the env's own car out of the race, so that the opponents have it alone.
BESIDE_THE_TRACK = [0, 0, 0, 0, 0, 0, 100, 0]


def make(**settings):
    return gym.make(ENV, **settings).unwrapped


def rolling(speed, s, e_y=0.0, e_psi=0.0, car=None):
    car = car or Vehicle()
    wheels = speed / car.front_wheel_radius, speed / car.rear_wheel_radius
    return np.array([speed, 0, 0, *wheels, e_psi, e_y, s])


def boxes(x, y, yaw, length, width):
    """Return Shapely's polygons for rectangles, from arrays that broadcast."""
    x, y, yaw, length, width = (v[..., None] for v in np.broadcast_arrays(x, y, yaw, length, width))
    forward, left = length * [0.5, 0.5, -0.5, -0.5], width * [0.5, -0.5, -0.5, 0.5]
    cos, sin = np.cos(yaw), np.sin(yaw)
    corners = x + forward * cos - left * sin, y + forward * sin + left * cos
    return shapely.polygons(np.stack(corners, axis=-1))


class Constant:
    """An agent that always takes one action, and keeps what it was given."""

    def __init__(self, action=(0, 0)):
        self.action, self.calls = np.array(action, float), []

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.calls.append((observation, state, episode_start))
        return np.broadcast_to(self.action, (*observation.shape[:-1], 2)), len(self.calls)


def opponents_alone(steps, cars=8, **settings):
    """Return the env, and the `Rectangles` of each step, stacked: (steps, cars, bodies, …)."""
    settings = {"process_noise": "physical", "sensor_noise": 0} | settings
    env = gym.make_vec(ENV, cars, autoreset_mode="Disabled", **settings)
    env.reset(seed=0, options={"state": BESIDE_THE_TRACK})
    history = []
    for _ in range(steps):
        env.step(np.zeros((cars, 2)))
        history.append(env.rectangles())
    return env, type(history[0])(*map(np.array, zip(*history, strict=True)))


def distance_driven(history, lap):
    return np.ptp(np.unwrap(history.state[..., 7], period=lap, axis=0), axis=0)
