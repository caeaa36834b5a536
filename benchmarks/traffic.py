"""The built-in drivers, the calibration of what is observed of them, and the cost of traffic.

Run: python benchmarks/traffic.py [calibration] [drivers] [speed]
"""

import argparse
import time
import warnings

import gymnasium as gym
import numpy as np
from scipy import stats
from timing import machine

from agents import make_agent
from agents.base.episode import drive
from racing_env import Belief, Track
from racing_env.compiler.ir.functions import wrap_signed
from racing_env.race.driver_tables import tables_of
from racing_env.traffic import forecast

ENV, DT = "RaceTrack-v0", 0.05
#: Each car's random tracks: their length and their width to each side.
TRACKS = {"autorally": (170, 2.0), "f1tenth": (120, 1.1), "road-car": (1200, 5.5)}
HORIZONS = (0, 0.5, 1, 2)
FIELDS = {
    "default": {},
    "pace 0.9": {"opponents": "0.9"},
    "wander": {"opponents": "wander"},
    "block": {"opponents": "block"},
    "5 obstacles": {"obstacles": 5},
    "grip 0.5 to 1": {"grip": (0.5, 1)},
    "the paper's noise": {"process_noise": 1.0},
}
RACES = {
    "pace 0.8, the default": {"opponents": 1},
    "pace 0.87": {"opponents": "0.87"},
    "pace 0.9": {"opponents": "0.9"},
    "pace 1": {"opponents": "1.0"},
    "5 obstacles": {"opponents": 1, "obstacles": 5},
    "5 obstacles, the paper's noise": {"opponents": 1, "obstacles": 5, "process_noise": 1.0},
    "5 obstacles, pace 0.9": {"opponents": "0.9", "obstacles": 5},
    "5 obstacles, four drivers": {"opponents": "0.9:wander,block,0.6:wander,0.8", "obstacles": 5},
    "grip 0.5 to 1, fade and patches": {"opponents": 1, "grip": "0.5..1,fade=0.4,patches=3"},
}


def tracks_for(vehicle, seed, count):
    length, width = TRACKS[vehicle]
    return [Track.random(seed + number, length=length, width=width) for number in range(count)]


def follow(env, observations, agent):
    """Return actions that keep each car some way behind its opponent, changing sides now and then.

    It sees the truth, and steers as `agent` would if the track were further to one side.
    """
    truth, lap = env.rectangles(), env.scenario.track.length
    own, other = truth.state[:, 0], truth.state[:, 1]
    shifted = observations.copy()
    shifted[:, 6] -= 0.3 * env.scenario.road.narrowest / 2 * np.sign(np.sin(own[:, 7] / lap * 25))
    actions = agent.predict(shifted)[0]
    gap = wrap_signed(other[:, 7] - own[:, 7], lap) - 3 * env.scenario.vehicle.length
    wanted = other[:, 0] + 0.7 * (gap - 0.6 * own[:, 0])
    actions[:, 1] = np.minimum(actions[:, 1], np.maximum(0.3 + 0.4 * (wanted - own[:, 0]), -0.2))
    return actions


def forecast_errors(vehicle, track, settings, seed, cars):
    """Return each horizon's errors in (s, e_y), in standard deviations, and those deviations."""
    settings = {"opponents": "line", "process_noise": "physical"} | settings
    settings["opponents"] += f":start={4 * TRACKS[vehicle][1]}"
    env = gym.make_vec(ENV, cars, vehicle=vehicle, track=track, **settings)
    with warnings.catch_warnings(action="ignore"):  # `follow` minds the traffic for it.
        agent, scenario = make_agent("pure-pursuit", env, cornering=0.7, top_speed=40), env.scenario
    observations, seen, places, ages = env.reset(seed=seed)[0], [], [], []
    for _ in range(round(track.length / tables_of(track, env.vehicle[0]).middle_speed.mean() / DT)):
        observations, *_, info = env.step(follow(env, observations, agent))
        truth = env.rectangles()
        slots = observations[:, scenario.layout.first_slot :].reshape(cars, scenario.nearest, -1)
        car = slots[np.arange(cars), slots[..., 1].argmax(axis=1)]
        seen.append(np.hstack([observations[:, :72], car]))
        places.append(np.where(truth.present[:, 1:2], truth.state[:, 1, [7, 6]], np.nan))
        ages.append(info["time"])
    (other,), places, ages = Belief.from_observation(seen).others, np.array(places), np.array(ages)
    found = []
    for t in HORIZONS:
        mean, variance = (
            np.stack(x, -1) for x in forecast(other, t, scenario.motion, scenario.swing)
        )
        now, later = slice(len(seen) - round(t / DT)), slice(round(t / DT), None)
        error, std = places[later] - mean[now], np.sqrt(variance[now])
        error[..., 0] = wrap_signed(error[..., 0], track.length)
        # The first seconds, in which the cars speed up from the start, are left out.
        counts = (other.moving[now] > 0) & (ages[later] > ages[now] + t - DT / 2) & (ages[now] > 3)
        counts &= np.isfinite(error[..., 0])
        found.append((error[counts] / std[counts], std[counts]))
    return found


def calibration(seed, tracks=8, cars=8):
    print(
        "Root mean square of error ÷ σ, along and across; 1 is calibrated. In brackets: mean σ, m."
    )
    print("vehicle | opponent", *(f"{t} s" for t in HORIZONS), "beyond 3σ at 1 s", sep=" | ")
    for vehicle in TRACKS:
        for name, settings in FIELDS.items():
            if "process_noise" in settings and vehicle != "autorally":
                continue
            runs = [
                forecast_errors(vehicle, track, settings, seed + cars * number, cars)
                for number, track in enumerate(tracks_for(vehicle, seed, tracks))
            ]
            cells, widest = [], 0
            for t, by_track in zip(HORIZONS, zip(*runs, strict=True), strict=True):
                scores, stds = (np.concatenate(x) for x in zip(*by_track, strict=True))
                rms = np.sqrt(np.mean(scores**2, axis=0))
                each = [np.sqrt(np.mean(x**2, axis=0)) for x, _ in by_track if len(x)]
                widest = max(widest, *stats.t.ppf(0.975, len(each) - 1) * stats.sem(each))
                cells.append("{:.2f}, {:.2f} ({:.2f}, {:.2f})".format(*rms, *stds.mean(axis=0)))
                if t == 1:
                    beyond = "{:.1%}, {:.1%}".format(*np.mean(np.abs(scores) > 3, axis=0))
            print(vehicle, name, *cells, beyond, f"±{widest:.2f} at most", sep=" | ", flush=True)


def opponents_laps(vehicle, tracks, settings, seed, cars):
    """Return each opponent's time for its first lap, and whether it crashed in that lap."""
    tracks = [tracks[number % len(tracks)] for number in range(cars)]
    settings = {"process_noise": "physical", "autoreset_mode": "Disabled"} | settings
    env = gym.make_vec(ENV, cars, vehicle=vehicle, track=tracks, sensor_noise=0, **settings)
    # A start far beside the track takes the env's own car out of the race.
    env.reset(seed=seed, options={"state": [0, 0, 0, 0, 0, 0, 100, 0]})
    rivals, lap = slice(1, 1 + len(env.scenario.opponents)), tracks[0].length
    s = env.rectangles().state[:, rivals, 7]
    progress, times = np.zeros_like(s), np.full_like(s, np.nan)
    slowest = min(tables_of(track, env.vehicle[0]).middle_speed.mean() for track in tracks) / 4
    for step in range(1, round(lap / slowest / DT)):
        env.step(np.zeros((cars, 2)))
        truth = env.rectangles()
        present, before, s = truth.present[:, rivals], s, truth.state[:, rivals, 7]
        progress += wrap_signed(s - before, lap)
        times[np.isnan(times) & present & (progress >= lap)] = step * DT
        if not (np.isnan(times) & present).any():
            break
    return times, np.isnan(times) & ~present


def preset_time(vehicle, track, seed):
    env = gym.make(ENV, vehicle=vehicle, track=track, process_noise="physical")
    agent = make_agent("bss-mppi-fast", env, seed=seed)
    *_, last = drive(env, agent, env.reset(seed=seed)[0])
    return last.info["time"] if last.info["is_success"] else np.nan


def drivers(seed, count=10, cars=300):
    print("vehicle | race | pace against bss-mppi-fast alone on a dry track | crashed | stuck")
    for vehicle in TRACKS:
        tracks = tracks_for(vehicle, seed, count)
        ours = np.resize([preset_time(vehicle, track, seed) for track in tracks], (cars, 1))
        for name, settings in RACES.items():
            if "process_noise" in settings and vehicle != "autorally":
                continue
            times, crashed = opponents_laps(vehicle, tracks, settings, seed, cars)
            paces = [np.nanmean((ours / times)[i::count]) for i in range(count) if ours[i] > 0]
            reach = stats.t.ppf(0.975, len(paces) - 1) * stats.sem(paces)
            failed = f"{crashed.sum()} of {crashed.size} | {(np.isnan(times) & ~crashed).sum()}"
            print(
                vehicle, name, f"{np.mean(paces):.1%} ± {reach:.1%}", failed, sep=" | ", flush=True
            )


def step_time(env, actions):
    env.reset(seed=0)
    started = time.perf_counter()
    for _ in range(20):
        env.step(actions)
    return (time.perf_counter() - started) / 20


def speed(_):
    print(machine())
    races = [{}, {"obstacles": 5}, {"opponents": 3}, {"obstacles": 5, "opponents": 3}]
    for cars in (1, 256):
        envs = [gym.make(ENV, **x) if cars == 1 else gym.make_vec(ENV, cars, **x) for x in races]
        actions = np.zeros(envs[0].action_space.shape, np.float32)
        rounds = [[step_time(env, actions) for env in envs] for _ in range(100 if cars == 1 else 5)]
        for race, seconds in zip(races, times := np.median(rounds, axis=0), strict=True):
            print(f"{cars} × {race}: {1e6 * seconds / cars:.1f} µs, {seconds / times[0]:.1f}×")


if __name__ == "__main__":
    sections = {section.__name__: section for section in (calibration, drivers, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--seed", type=int, default=100_000)
    options = parser.parse_args()
    for section in options.sections or sections:
        sections[section](options.seed)
