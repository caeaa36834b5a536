# The Python in docs/vehicles.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import gymnasium as gym
from racing_env import Vehicle

env = gym.make("RaceTrack-v0", vehicle="f1tenth")
env = gym.make("RaceTrack-v0", vehicle=Vehicle(lateral_grip=0.7))
Vehicle(name="wet", lateral_grip=0.7).save("wet.toml")
env = gym.make("RaceTrack-v0", vehicle="wet.toml")

car = Vehicle.from_file("fitted.toml")
env = gym.make("RaceTrack-v0", vehicle=car, process_noise=car.process_noise())

from agents import BSSMPPI

env = gym.make("RaceTrack-v0", vehicle="autorally-dirt", action_delay=3)  # 3 steps, 0.15 s
informed = BSSMPPI(env)
wrong_car = BSSMPPI(env, vehicle="autorally")
unaware_of_delay = BSSMPPI(env, action_delay=0)

from racing_env.fitting import Log, fit_vehicle, prediction_error

fit = fit_vehicle([Log.from_file("run1.csv")], "f1tenth")  # or Log({"t": ..., "vx": ..., ...})
print(prediction_error(fit.vehicle, [Log.from_file("run3.csv")]))
fit.vehicle.save("mycar.toml")
