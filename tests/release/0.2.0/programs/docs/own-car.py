# The Python in docs/own-car.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import time
import gymnasium as gym
from agents import make_agent
from examples.own_car import NOISE, Car, record_and_fit
from racing_env import Estimator, Track

vehicle, track = record_and_fit(Car()), Track.random(0, length=900, width=6)
env = gym.make("RaceTrack-v0", track=track, vehicle=vehicle, process_noise="fitted")
agent, estimator = make_agent("bss-mppi-fast", env), Estimator(env, noise=NOISE)
agent.predict(env.reset()[0])  # Once before the car moves, so that nothing is left to set up.
agent.reset()

car, start = Car(*track.to_world(0)), time.monotonic()
for step in range(40):
    now = start + step * env.unwrapped.dt
    time.sleep(max(now - time.monotonic(), 0))
    estimator.observe(now, **car.read())
    (steering, throttle), _ = agent.predict(estimator.observation(now))
    pedal = vehicle.throttle_scale if throttle > 0 else vehicle.brake_scale
    car.send(steering * (vehicle.steering_scale or vehicle.steering_lock), throttle * pedal)
    estimator.command(now, (steering, throttle))
