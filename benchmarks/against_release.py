"""A whole `predict` and the first action, beside the same in an earlier commit of this project.

Run: python benchmarks/against_release.py [COMMIT]    (in a git checkout; by default 54164cf)
Each version runs in a process of its own, and the two take turns on the observations of one lap.
"""

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from io import BytesIO
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
CASES = {
    "MPPI 30,000": ("mppi", {}),
    "S-MPPI 5,000": ("s-mppi", {}),
    "S-MPPI 20,000": ("s-mppi", {"num_samples": 20_000}),
    "BSS-MPPI 100×50": ("bss-mppi", {"num_samples": 100, "num_particles": 50}),
    "BSS-MPPI 500×40": ("bss-mppi", {}),
    "BSS-MPPI 1,000×20": ("bss-mppi", {"num_samples": 1000, "num_particles": 20}),
    "the same 500×40, Algorithm 2": ("bss-mppi", {"propagation": "gaussian"}),
    "MPPI 128": ("mppi", {"num_samples": 128}),
    "S-MPPI 128": ("s-mppi", {"num_samples": 128}),
    "BSS-MPPI 128×40": ("bss-mppi", {"num_samples": 128}),
}


def serve(file):
    """For each line that names a case and a place in the lap, print the times of one turn."""
    import gymnasium as gym

    from agents import make_agent

    observations, env, agents = np.load(file), gym.make("RaceTrack-v0"), {}
    for line in sys.stdin:
        case, index, seconds = json.loads(line)
        if case not in agents:
            name, settings = CASES[case]
            agents[case] = make_agent(name, env, seed=100_000, device="cpu", **settings)
        predict, times = agents[case].predict, []
        predict(observations[index])
        end = time.perf_counter() + seconds
        while (started := time.perf_counter()) < end:
            index = (index + 1) % len(observations)
            predict(observations[index])
            times.append(1e3 * (time.perf_counter() - started))
        print(json.dumps(times), flush=True)


def start(root, file):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, __file__, "--serve", file]
    return subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(root)}, **pipes)


def take_turn(process, *request):
    time.sleep(0.01)  # The other's threads stop spinning.
    print(json.dumps(request), file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def compare(commit, rounds, folder):
    from env_and_startup import time_first_action
    from timing import machine, replay

    from agents.study.table import layout

    archive = subprocess.check_output(["git", "archive", commit, "agents", "racing_env"], cwd=ROOT)
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    np.save(file := f"{folder}/lap.npy", observations := replay()[1])
    rows = []
    with start(folder, file) as old, start(ROOT, file) as new:
        for case in CASES:
            places = np.linspace(0, len(observations) - 1, rounds).astype(int).tolist()
            turns = [[take_turn(each, case, at, 0.05) for each in (old, new)] for at in places]
            then, now = (np.median(np.concatenate(times)) for times in zip(*turns, strict=True))
            low, high = np.percentile([np.median(b) / np.median(a) for a, b in turns], [25, 75])
            ratio = f"{now / then:.2f} ({low:.2f} to {high:.2f})"
            rows.append([case, f"{then:.3f}", f"{now:.3f}", ratio])
    print(layout(["size", f"{commit}, ms", "now, ms", "now / then (quartiles of turns)"], rows))
    for name, root in [(commit, folder), ("now", ROOT)]:
        cold, warm = time_first_action(root)
        print(f"{name}, to the first action: {cold:.1f} s with an empty cache, then {warm:.1f} s")
    print(machine())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="54164cf")
    parser.add_argument("--rounds", type=int, default=40, help="turns for each version")
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        serve(options.serve)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            compare(options.commit, options.rounds, scratch)
