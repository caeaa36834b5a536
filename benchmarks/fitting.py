"""Fit cars to logs, and score them on driving that the fit has not seen.

Run: python benchmarks/fitting.py [--logs FOLDER] [--only real outside own] [--plot FILE]
It prints the figures of docs/results.md. All but the times repeat exactly. The real logs
are not distributed here, and the outside car needs commonroad-vehicle-models.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
from scipy.ndimage import gaussian_filter1d

from agents import BSSMPPI
from agents.base.episode import drive
from racing_env.fitting import Fit, Log, fit_vehicle, plot_predictions
from racing_env.fitting.channels import CHANNELS
from racing_env.fitting.disturbance import coverage
from racing_env.fitting.grip import peak
from racing_env.fitting.motion import slope
from racing_env.fitting.windows import cut_windows, score
from racing_env.vehicle import load_vehicle

#: As github.com/linklab-uva/deep-dynamics gives them, in its cfgs/model.
FULL_SIZE = {"mass": 790, "front_distance": 1.248, "rear_distance": 1.7328}
TINY = {"mass": 0.041, "front_distance": 0.029, "rear_distance": 0.033}
TINY_COLUMNS = (
    "x=states[0],y=states[1],yaw=states[2],vx=states[3],vy=states[4],yaw_rate=states[5],"
    "throttle=inputs[0],steering=inputs[1][rad]"
)
HELD_OUT = 0.3
#: Of v_x, v_y, the yaw rate, both wheels, the yaw, x and y.
SENSOR_STD = [0.05, 0.05, 0.005, 0.1, 0.1, 0.003, 0.02, 0.02]
STEP = 0.05
#: The usual guesses for a full-size car happen to be the BMW's, which would prove nothing.
MISLEADING = {"front_brake_share": 0.3, "steering_rate": 2.0}


def errors(fit: Fit, log: Log) -> str:
    windows = cut_windows([log], fit.vehicle)
    error = score(fit.vehicle, windows)
    return (
        f"{error.position:.3f} m, {error.yaw_rate:.3f} rad/s | {error.num_windows} | "
        f"{coverage(fit.vehicle, windows):.0%}"
    )


def real(folder: Path) -> None:
    five, seven = (Log.from_file(folder / f"autorally_run{run}.csv") for run in (5, 7))
    full_size = Log.from_file(folder / "Putnam_run4_2.csv")
    tiny = Log.from_file(folder / "DYN-PP-ETHZ.npz", TINY_COLUMNS)
    cases = {
        "AutoRally, run 5 to run 7": (five, seven, "autorally"),
        "AutoRally, run 7 to run 5": (seven, five, "autorally"),
        "full size": (*full_size.split(HELD_OUT), FULL_SIZE),
        "1:43": (*tiny.split(HELD_OUT), TINY),
    }
    print("| car | fitted to | windows | covered | held out | windows | covered | delay, lag |")
    for label, (used, held_out, start) in cases.items():
        fit = fit_vehicle([used], start, delay=None)
        timing = f"{fit.delay:g} s, {fit.vehicle.steering_lag:.2f} s"
        print(f"| {label} | {errors(fit, used)} | {errors(fit, held_out)} | {timing} |")
    both = fit_vehicle([five, seven], delay=None)
    for log in (five, seven):
        inner = {key: values[100:-100] for key, values in log.stretches[0].items()}
        gap = np.std(inner["yaw_rate"] - slope(inner["t"], inner["yaw"]))
        print(f"{log.name}, fitted to both: {errors(both, log)}; yaw rate and yaw: {gap:.2f} rad/s")


def record_bmw(multi_body: bool, effort: float, seed: int, seconds: float = 60) -> tuple[Log, dict]:
    """Weave, speed up and brake on open ground, asking for up to `effort` m/s².

    Return the log, with sensor noise, and the car's mass and geometry.
    """
    from vehiclemodels import init_mb, init_std, vehicle_dynamics_mb, vehicle_dynamics_std
    from vehiclemodels.parameters_vehicle2 import parameters_vehicle2

    car, generator = parameters_vehicle2(), np.random.default_rng(seed)
    wishes = gaussian_filter1d(generator.standard_normal((2, round(seconds / STEP))), 6)
    wishes = effort * np.tanh(wishes / wishes.std())
    first, rates = init_std.init_std, vehicle_dynamics_std.vehicle_dynamics_std
    if multi_body:
        first, rates = init_mb.init_mb, vehicle_dynamics_mb.vehicle_dynamics_mb
    substeps = 100 if multi_body else 50
    x, rows = first([0, 0, 0, 16, 0, 0, 0], car), []
    for step, (sideways, forward) in enumerate(wishes.T):
        v_x, v_y, wheels = x[3] * np.cos(x[6]), x[3] * np.sin(x[6]), x[7:9]
        if multi_body:
            v_x, v_y, wheels = x[3], x[10], [np.mean(x[23:25]), np.mean(x[25:27])]
        if abs(v_y) > 0.5 * v_x:
            break  # The car has spun, and its equations do not hold for going backwards.
        # The driver steers into a slide, and eases off the pedals in a corner.
        slide = (v_y - car.b * x[5]) / v_x
        angle = (car.a + car.b) * sideways / v_x**2 + slide - np.clip(slide, -0.04, 0.04)
        angle, spare = np.clip(angle, -0.4, 0.4), 1 - 0.7 * (sideways / effort) ** 2
        pedal = spare * np.clip(forward + 1.5 * (16 - v_x), -0.8 * effort, 0.35 * effort)
        readings = generator.normal([v_x, v_y, x[5], *wheels, x[4], *x[:2]], SENSOR_STD)
        rows.append([step * STEP, *readings, angle, pedal])
        inputs = [(angle - x[2]) / STEP, pedal]
        for _ in range(substeps):
            x = [a + STEP / substeps * b for a, b in zip(x, rates(x, inputs, car), strict=True)]
    names = (*CHANNELS[:-2], "steering [rad]", "throttle [m/s2]")
    size = {"mass": car.m, "front_distance": car.a, "rear_distance": car.b, "height": car.h_cg}
    return Log(dict(zip(names, np.transpose(rows), strict=True)), "BMW"), size


def outside(seed: int) -> None:
    print("\nmodel, length, peak, grips, brake share, steering rate, range, held out, CPU time")
    for label, multi_body in (("drift", False), ("multi-body", True)):
        for effort in (4, 10):
            log, size = record_bmw(multi_body, effort, seed)
            began = time.process_time()
            fit = fit_vehicle([log], size | MISLEADING, delay=None)
            car, took = fit.vehicle, time.process_time() - began
            shown = {
                key: f"{getattr(car, key):.2f}{'?' * (key in fit.uncertain)}"
                for key in (
                    "longitudinal_grip",
                    "lateral_grip",
                    "front_brake_share",
                    "steering_rate",
                )
            }
            print(
                f"| {label} | {log.duration:.0f} s | {peak(cut_windows([log], car)):.2f} g",
                *shown.values(),
                car.grip_range,
                errors(fit, record_bmw(multi_body, effort, seed + 1, 30)[0]),
                f"{took:.1f} s |",
                sep=" | ",
            )


def record_laps(seed: int, laps: int) -> Log:
    """Return a log of the dirt car under its own noise, as the env's filter saw it."""
    env = gym.make("RaceTrack-v0", laps=laps, vehicle="autorally-dirt", process_noise="fitted")
    agent = BSSMPPI(env, seed=seed, num_samples=256, num_particles=16)
    steps = list(drive(env, agent, env.reset(seed=seed)[0]))
    # A row holds a state and the command that follows it.
    belief = np.array([step.observation[:8] for step in steps[:-1]], float).T
    actions = np.array([step.action for step in steps[1:]]).T
    x, y, yaw = env.unwrapped.track.to_world(belief[7], belief[6], belief[5])
    columns = [step.info["time"] for step in steps[:-1]], *belief[:5], yaw, x, y, *actions
    return Log(dict(zip(CHANNELS, columns, strict=True)), "simulated lap")


def own(seed: int, plot: str | None) -> None:
    fit = fit_vehicle([record_laps(seed, laps=3)])
    print("\n| figure | start | true | fitted |\n|---|---|---|---|")
    cars = fit.start, load_vehicle("autorally-dirt"), replace(fit.vehicle, name="fitted")
    for key in (*fit.fitted, "grip_range", "process_std"):
        print(f"| {key} |", *(f"{getattr(car, key)} |" for car in cars))
    if plot:
        plot_predictions([cars[2], cars[0]], [record_laps(seed + 1, laps=1)], plot)


def main() -> None:
    parts = ["real", "outside", "own"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=Path, default=Path("../shared/logs"))
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seed", type=int, default=100_000)
    parser.add_argument("--plot", help="where to save the fit's predictions of a simulated lap")
    options = parser.parse_args()
    if "real" in options.only:
        real(options.logs)
    if "outside" in options.only:
        outside(options.seed)
    if "own" in options.only:
        own(options.seed, options.plot)


if __name__ == "__main__":
    main()
