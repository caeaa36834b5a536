# The Python in docs/environment.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import gymnasium as gym
import racing_env

env = gym.make("RaceTrack-v0", process_noise="physical")
env.reset(options={"track": "oval", "vehicle": "f1tenth"})

cars = gym.make_vec("RaceTrack-v0", 3, track=["oval", "random:1", "random:2"])
cars.reset(options={"vehicle": ["f1tenth", None, "autorally-dirt"]})  # None keeps a car's own
