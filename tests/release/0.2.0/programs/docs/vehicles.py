# The Python in docs/vehicles.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import gymnasium as gym
from racing_env import Vehicle

env = gym.make("RaceTrack-v0", vehicle="f1tenth")
env = gym.make("RaceTrack-v0", vehicle=Vehicle(lateral_grip=0.7))
Vehicle(name="wet", lateral_grip=0.7).save("wet.toml")
env = gym.make("RaceTrack-v0", vehicle="wet.toml")

from dataclasses import replace
from racing_env.vehicle import load_vehicle

car = replace(load_vehicle("f1tenth"), steering_rate=3.2)
env = gym.make("RaceTrack-v0", vehicle=car)

env = gym.make("RaceTrack-v0", vehicle="autorally-dirt", process_noise="fitted")

from agents import BSSMPPI

env = gym.make("RaceTrack-v0", vehicle="autorally-dirt", action_delay=3)  # 3 steps, 0.15 s
informed = BSSMPPI(env)
wrong_car = BSSMPPI(env, vehicle="autorally")
unaware_of_delay = BSSMPPI(env, action_delay=0)
