"""The formats and the settings that 0.2.0 added, kept as `stored.py` keeps the first ones."""

import contextlib
import dataclasses
import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from agents.learned import load_policy
from agents.study import Case, Pool, evaluate
from agents.tuning.suite import load_suite
from racing_env import Grip, Obstacle, Opponent, SlipperyStretch, StudentTNoise, Track, Vehicle
from tests.release.programs import write_ellipse
from tests.release.stored import racing, read_study, read_track, studies

TUNE = (
    "tune --out tuning --suite suite.toml -M 32 -K 10 --trial-laps 2 --check-laps 2 --workers 0 "
    "--generations"
)
TRAIN = "train --out training --track table.csv --randomise grip,noise --steps"
#: It names no folder, which is found from the settings.
EVALUATE = (
    "evaluate --agent cem --agent training/policy.npz -M 32 -K 10 --track table.csv "
    "--grip 0.7..1 --opponents 1 --workers 0 --laps"
)
POLICIES = ("training/policy.npz", "training/model.zip")
SUITE = """format_version = 1

[dry]
track = "table.csv"

[late]
track = "table.csv"
vehicle = "car.toml"
process_noise = "physical*2"
action_delay = 2
allowance = 5
"""
CAR = Vehicle(
    name="fitted",
    steering_rate=3.2,
    steering_lag=0.04,
    front_drive_share=0.25,
    aerodynamic_drag=0.05,
    process_std=np.arange(8) / 200,
    delay=0.05,
    grip_range=(0.8, 1.1),
    steering_scale=0.4,
    throttle_scale=7.0,
    brake_scale=3.0,
)


def study(laps):
    """Run a study that has each kind of setting that 0.1.0 lacked."""
    few, ring = {"num_samples": 32, "horizon": 10}, {"track": "table.csv"}
    beliefs = few | {"num_particles": 4}
    loop = beliefs | {"propagation": "closed-loop", "sampling.correction": 1, "cost.scaled": True}
    fitted = {"vehicle": "car.toml", "process_noise": "fitted", "grip": "fitted,fade=0.2"}
    traffic = {"obstacles": [Obstacle(20, 1.0)], "opponents": [Opponent(pace=0.6)], "nearest": 2}
    cases = [
        Case("cvar-mppi", beliefs | {"cvar_limit": 50}, ring),
        Case("predictive-sampling", few | {"iterations": 2, "annealing": 0.5}, ring),
        Case("bss-mppi", loop, ring | fitted),
        Case("pure-pursuit", env=ring | traffic | {"grip": Grip(0.8, 1, patches=2)}),
        Case("pure-pursuit", env=ring, shield=beliefs | {"risk": 0.01}),
    ]
    return evaluate(cases, range(laps), "study", pool=Pool(0), progress=False)


def write_spec():
    env = gym.make(
        "RaceTrack-v0",
        track=Track.from_file("table.csv"),
        vehicle=CAR,
        process_noise=SlipperyStretch(5, 9, base=StudentTNoise()),
        grip=Grip(0.8, 1, fade=0.2),
        obstacles=[Obstacle(6, 1.0)],
        opponents=[Opponent(pace=0.6)],
    )
    Path("spec.json").write_text(env.spec.to_json() + "\n", "utf-8")


def replay_spec():
    """Return the first observations of the env that the stored spec describes."""
    env = gym.make(EnvSpec.from_json(Path("spec.json").read_text("utf-8")))
    return [env.reset(seed=3)[0].tolist(), *(env.step([0.2, 0.5])[0].tolist() for _ in range(2))]


def read_suite():
    return json.loads(json.dumps(load_suite("suite.toml")))


def read_tracks():
    """A racing line's file is a track too."""
    return {path: read_track(path) for path in ("table.csv", "line.csv")}


def act(observation):
    env = gym.make("RaceTrack-v0")
    policies = {path: load_policy(path, env) for path in POLICIES}
    return {path: x.predict(np.float32(observation))[0].tolist() for path, x in policies.items()}


def record(folder):
    """Write the files into `folder`, and beside it what this release reads from them."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    with contextlib.chdir(folder):
        write_ellipse("ellipse.csv", widths=[1.8, 2.2])
        assert racing("track ellipse.csv --output table.csv --line", "line.csv") == 0
        CAR.save("car.toml")
        Path("suite.toml").write_text(SUITE, "utf-8")
        write_spec()
        for command, number in [(TRAIN, 8192), (TUNE, 1), (EVALUATE, 1)]:
            assert racing(command, number) == 0
        (default_folder,) = Path("runs").iterdir()
        study(1)
        observation = gym.make("RaceTrack-v0", random_start=True).reset(seed=0)[0].tolist()
        expected = {
            "default_folder": default_folder.as_posix(),
            "studies": {name: read_study(name) for name in studies()},
            "vehicle": dataclasses.asdict(CAR),
            "tracks": read_tracks(),
            "suite": read_suite(),
            "spec": replay_spec(),
            "observation": observation,
            "actions": act(observation),
        }
        for path in [*Path().rglob("*lock"), Path("training/curve.png"), Path("ellipse.csv")]:
            path.unlink()
    folder.with_suffix(".json").write_text(json.dumps(expected) + "\n", "utf-8")
