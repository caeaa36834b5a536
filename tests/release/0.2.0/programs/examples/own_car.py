"""Record, fit, estimate and race a BMW of commonroad-vehicle-models: own_car.py [TRACK]."""

import sys

import gymnasium as gym
import numpy as np
from vehiclemodels import init_mb, init_std, vehicle_parameters
from vehiclemodels.vehicle_dynamics_mb import vehicle_dynamics_mb
from vehiclemodels.vehicle_dynamics_std import vehicle_dynamics_std

from agents import make_agent
from racing_env import Estimator, Track
from racing_env.fitting import Log, fit_vehicle

DT = 0.05
NOISE = {"pose": (0.03, 0.03, 0.005), "velocity": 0.05, "yaw_rate": 0.005, "wheel_speeds": 0.2}
COLUMNS = "t,x,y,yaw,vx,vy,yaw_rate,omega_front,omega_rear,steering[rad],throttle[m/s2]"


class Car:  # Yours goes here: it reads its sensors, and holds a command for DT.
    def __init__(self, x=0, y=0, yaw=0, multi_body=False, number=2, seed=0):
        self.p, self.multi_body = vehicle_parameters.setup_vehicle_parameters(number), multi_body
        start = init_mb.init_mb if multi_body else init_std.init_std
        self.x, self.rng = start([x, y, 0, 10, yaw, 0, 0], self.p), np.random.default_rng(seed)

    def read(self):
        x = np.array(self.x)
        velocity, wheels = (x[3] * np.cos(x[6]), x[3] * np.sin(x[6])), x[7:9]
        if self.multi_body:
            velocity, wheels = x[[3, 10]], (x[23:25].mean(), x[25:27].mean())
        true = zip(NOISE, (x[[0, 1, 4]], velocity, x[5], wheels), strict=True)
        return {sensor: self.rng.normal(value, NOISE[sensor]) for sensor, value in true}

    def send(self, angle, acceleration):
        rates = vehicle_dynamics_mb if self.multi_body else vehicle_dynamics_std
        x, u = self.x, [float(angle - self.x[2]) / DT, float(acceleration)]
        for _ in range(50):
            self.x = x = [a + DT / 50 * b for a, b in zip(x, rates(x, u, self.p), strict=True)]


def record_and_fit(car, cornering=7, throttle=3):
    p, rows, faster = car.p, [], True
    for t in np.arange(0, 60, DT):  # Weave on open ground, from 12 to 35 m/s and back.
        readings, weave = car.read(), np.sin(1.5 * t + 2 * np.sin(0.4 * t)) * np.sin(0.37 * t)
        speed, sideways = readings["velocity"]
        gripping = abs(sideways) < 0.06 * speed  # In a slide, straighten up and coast.
        turn, faster = gripping * cornering * weave / speed, speed < (35 if faster else 12)
        angle = (p.a + p.b) * turn / speed + 0.1 * (turn - readings["yaw_rate"])
        command = angle, gripping * (throttle if faster else -6) * (1 - abs(weave))
        rows.append(np.hstack([t, *readings.values(), command]))
        car.send(*command)
    size = dict(mass=p.m, front_distance=p.a, rear_distance=p.b, height=p.h_cg, width=p.w)
    return fit_vehicle([Log.from_arrays(np.array(rows), COLUMNS)], size).vehicle


def race(car, vehicle, track, seed=0):
    """Return the lap time, or None if the car leaves the track or takes five minutes."""
    env = gym.make("RaceTrack-v0", track=track, vehicle=vehicle, process_noise="fitted")
    agent, estimator = make_agent("bss-mppi-fast", env, seed=seed), Estimator(env, noise=NOISE)
    track, s = env.unwrapped.track, 0
    for t in np.arange(0, 300, DT):
        estimator.observe(t, **car.read())
        (steering, throttle), _ = agent.predict(estimator.observation(t))
        estimator.command(t, (steering, throttle))
        pedal = vehicle.throttle_scale if throttle > 0 else vehicle.brake_scale
        car.send(steering * (vehicle.steering_scale or vehicle.steering_lock), throttle * pedal)
        before, (s, e_y, _) = s, track.to_road(*car.x[:2], near=s)
        if not -track.width_right(s) < e_y < track.width_left(s):
            return None
        if s < before - track.length / 2:
            return t + DT


if __name__ == "__main__":
    track = Track.from_file(sys.argv[1]) if sys.argv[1:] else Track.random(0, length=900, width=6)
    lap_time = race(Car(*map(float, track.to_world(0))), record_and_fit(Car()), track)
    print(f"a lap in {lap_time:.1f} s" if lap_time else "the car did not finish")
