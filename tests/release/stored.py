"""One small file or folder of each format that users keep, all from simulated laps.

The same calls write them and resume them. They run in the folder that holds the files, so that
no path of the machine is stored.
"""

import contextlib
import dataclasses
import json
import os
import runpy
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np

from agents import RacingCost, make_agent
from agents.cli import main
from agents.learned import load_policy
from agents.study import Case, Pool, evaluate, grid, load
from racing_env import RoughEdges, SlipperyStretch, StudentTNoise, Track, Vehicle
from tests.release.programs import write_ellipse

TRAIN = "train --out training --track ellipse.csv --steps"
TUNE = (
    "tune --out tuning --track ellipse.csv -M 32 -K 10 --trial-laps 2 --check-laps 2 --workers 0 "
    "--generations"
)
#: Neither names its folder, which is found from the settings.
EVALUATE = (
    "evaluate --agent s-mppi --agent tuning/tuned.json --agent training/policy.npz "
    "--agent pure-pursuit --agent driver:Driver --track ellipse.csv --workers 0 --laps"
)
EVALUATE_PRESET = "evaluate --agent bss-mppi-fast -M 32 --track oval --workers 0 --laps"
POLICIES = ("training/policy.npz", "training/model.zip")

DRIVER = '''"""A user's own agent."""


class Driver:
    def __init__(self, env, speed=4):
        self.speed = speed

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        v_x, *_, e_psi, e_y, _ = observation[:8]
        return [0.3 - 0.6 * e_y - 1.5 * e_psi, 0.3 * (self.speed - v_x) + 0.2], state
'''
#: A script's own classes and functions are known by their source and by what they use.
SCRIPT = '''"""A user's study, with a factory and a noise model of its own."""

import os
from dataclasses import dataclass

from agents import make_agent
from agents.study import Case, Pool, evaluate
from racing_env import GaussianNoise


@dataclass(frozen=True)
class Wind(GaussianNoise):
    push: float = 0.01

    def sample(self, state, draws):
        return [self.push + noise for noise in super().sample(state, draws)]


def slow(env, seed):
    return make_agent("pure-pursuit", env, seed=seed, top_speed=4)


case = Case(slow, env={"track": "ellipse.csv", "process_noise": Wind()})
evaluate(case, range(int(os.environ["LAPS"])), "script-study", pool=Pool(0), progress=False)
'''


def racing(command, number):
    """Run a command line that ends in a number, and return its exit status."""
    try:
        main([*command.split(), str(number)])
    except SystemExit as stopped:
        return stopped.code


def run_script(laps):
    os.environ["LAPS"] = str(laps)
    try:
        runpy.run_path("script.py", run_name="__main__")
    finally:
        del os.environ["LAPS"]


def study(laps):
    """Run a study from Python that has each kind of setting, and labels made from digests."""
    few, ring = {"num_samples": 32, "horizon": 10}, {"track": "ellipse.csv"}
    beliefs = few | {"num_particles": 4}
    rough = SlipperyStretch(5, 9, base=RoughEdges(base=StudentTNoise()))
    cases = [
        Case("mppi", few | {"cost": RacingCost(target_speed=4)}, ring | {"action_delay": 2}),
        Case("s-mppi", few | {"repair": False, "vehicle": "car.toml"}, ring, paths=True),
        Case("bss-mppi", beliefs | {"risk": (0.01, 0.2)}, ring | {"process_noise": rough}),
        Case("bss-mppi", beliefs | {"propagation": "gaussian", "total_risk": 0.1}, ring),
        Case("bss-mppi", few | {"propagation": "unscented", "back_off": "cantelli"}, ring),
        *grid(Case("pure-pursuit", env=ring), env={"vehicle": [Vehicle(), Vehicle(mass=25)]}),
        Case("pure-pursuit", env={"sensor_noise": 0, "dt": 0.1, "random_start": True}),
    ]
    return evaluate(cases, range(laps), "study", pool=Pool(0), progress=False)


def studies():
    """Return the folder of each study, those of the tuner included."""
    return sorted(path.parent.as_posix() for path in Path().rglob("study.json"))


def read_study(folder):
    results = load(folder)
    return {label: summary.as_dict() for label, summary in results.items()}


def read_track(path="ellipse.csv"):
    track = Track.from_file(path)
    s = np.linspace(0, track.length, 7)[:-1]
    shape = [s, *track.to_world(s)[:2], track.width_left(s), track.width_right(s)]
    return np.array(shape).tolist()


def act(observations):
    """Return each saved agent's action for the first observation, or for all if it has no plan."""
    env, observations = gym.make("RaceTrack-v0"), np.float32(observations)
    actions = {path: load_policy(path, env).predict(observations)[0] for path in POLICIES}
    tuned = make_agent("tuning/tuned.json", env, seed=0, device="cpu")
    actions["tuning/tuned.json"] = tuned.predict(observations[0])[0]
    return {path: action.tolist() for path, action in actions.items()}


def record(folder):
    """Write the files into `folder`, and beside it what this release reads from them."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    with contextlib.chdir(folder):
        write_ellipse("ellipse.csv", widths=[1.8, 2.2])
        car = Vehicle(name='wet "ß"', mass=23.5, lateral_grip=0.8, process_std=np.arange(8) / 100)
        car.save("car.toml")
        Path("driver.py").write_text(DRIVER, "utf-8")
        Path("script.py").write_text(SCRIPT, "utf-8")
        for command, number in [(TRAIN, 8192), (TUNE, 2), (EVALUATE, 1)]:
            assert racing(command, number) == 0
        (default_folder,) = Path("runs").iterdir()
        assert racing(EVALUATE_PRESET, 1) == 0
        (preset_folder,) = set(Path("runs").iterdir()) - {default_folder}
        study(1)
        run_script(1)
        env = gym.make("RaceTrack-v0", random_start=True)
        observations = [env.reset(seed=seed)[0].tolist() for seed in range(2)]
        expected = {
            "default_folder": default_folder.as_posix(),
            "preset_folder": preset_folder.as_posix(),
            "studies": {name: read_study(name) for name in studies()},
            "vehicle": dataclasses.asdict(car),
            "track": read_track(),
            "observations": observations,
            "actions": act(observations),
        }
        for path in [*Path().rglob("*lock"), Path("training/curve.png")]:
            path.unlink()
        shutil.rmtree("__pycache__", ignore_errors=True)
    folder.with_suffix(".json").write_text(json.dumps(expected) + "\n", "utf-8")
