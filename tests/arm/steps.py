"""A few steps of each kind of generated code, to compare two processors. `run` calls it."""

import argparse
import platform
import re
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import gymnasium as gym
import numpy as np

from agents import make_agent
from racing_env import Estimator
from racing_env.compiler.runtime.jit import target, vector_width

STEPS = 5
#: The env and the estimator work in double precision and report in single. A plan's weights
#: magnify the rounding of its costs, and each step starts from the last.
TOLERANCES = {"observations": 1e-5, "estimates": 1e-5, "actions": 1e-3}
CASES = {
    "the paper's race": ("bss-mppi", {}),
    "a repair": ("s-mppi", {}),
    "grip": ("bss-mppi-fast", {"process_noise": "physical", "grip": (0.6, 1.0)}),
    "traffic": ("mppi-fast", {"process_noise": "physical", "obstacles": 3, "opponents": 2}),
}


def requirements():
    """Return the base install and what the tests need, at this Python's versions."""
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    names = [re.match(r"[\w-]+", entry)[0] for entry in project["project"]["dependencies"]]
    return [f"{name}=={version(name)}" for name in (*names, "pytest", "hypothesis")]


def results():
    """Drive each case on fixed actions, so that a difference in a plan does not feed back."""
    found = {}
    for case, (name, keywords) in CASES.items():
        env = gym.make("RaceTrack-v0", **keywords)
        agent = make_agent(name, env, seed=0, device="cpu", num_samples=128)
        estimator = Estimator(env) if "grip" in keywords else None
        observation, info = env.reset(seed=0)
        for _ in range(STEPS):
            step = {"observations": observation, "actions": agent.predict(observation)[0]}
            action = np.array([0.1, 0.4])
            if estimator:
                estimator.observe(info["time"], pose=info["pose"], yaw_rate=info["state"][2])
                step["estimates"] = estimator.observation(info["time"])
                estimator.command(info["time"], action)
            for kind, values in step.items():
                found.setdefault(f"{case}: {kind}", []).append(values)
            observation, *_, info = env.step(action)
    return found


def agree(found, expected):
    """Print each difference, relative for numbers above 1, and tell whether all are small."""
    verdicts = []
    for key, values in expected.items():
        difference = np.max(np.abs(found[key] - values) / np.maximum(np.abs(values), 1))
        verdicts.append(difference <= TOLERANCES[key.partition(": ")[2]])
        print(f"{key:32} differ by {difference:.1e}", "" if verdicts[-1] else "TOO MUCH")
    return all(verdicts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=["requirements", "save", "compare"])
    parser.add_argument("file", nargs="?", default="steps.npz")
    options = parser.parse_args()
    if options.command == "requirements":
        print(*requirements(), sep="\n")
        sys.exit()
    print(f"{platform.machine()}, {target()[0]}: vectors of {vector_width()} float32", flush=True)
    if options.command == "save":
        np.savez(options.file, **results())
    elif not agree(results(), np.load(options.file)):
        sys.exit(1)
