import os
import shlex
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from racing_env.support import extras

ROOT = Path(__file__).parents[1]


def advised(extra):
    with pytest.raises(ModuleNotFoundError, match=f"absent is not installed.*'{extra}'") as caught:
        extras.require("absent", extra)
    return shlex.split(str(caught.value).partition(": run ")[2])


@pytest.mark.parametrize("extra", ["render", "plot", "dask", "rl", "tune", "cuda12"])
def test_the_advice_installs_what_the_extra_lists_and_needs_no_checkout(extra):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    words = advised(extra)
    expected = set(map(Requirement, project["optional-dependencies"][extra]))
    assert words[:4] == [sys.executable, "-m", "pip", "install"]
    assert set(map(Requirement, words[4:])) == expected


def test_the_advice_keeps_a_requirements_own_condition(monkeypatch):
    listed = ["a", 'b>1; os_name == "nt" and extra == "rl"', "c; extra == 'rl2'"]
    monkeypatch.setattr(metadata, "requires", lambda _: listed)
    assert advised("rl")[4:] == ["b>1; os_name == 'nt'"]


def test_a_checkout_that_is_not_installed_is_named_by_its_path(monkeypatch):
    def not_installed(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "requires", not_installed)
    assert advised("rl")[4:] == [f"{ROOT}[rl]"]


def test_without_pip_the_advice_is_for_uv(monkeypatch):
    monkeypatch.setitem(sys.modules, "pip", None)
    assert advised("plot")[:5] == ["uv", "pip", "install", "--python", sys.executable]


HIDE_NUMBA = """
import sys
from importlib.metadata import Distribution

sys.modules["numba"], find = None, Distribution.from_name
Distribution.from_name = lambda name: find("absent" if name == "numba" else name)
"""
WITHOUT_NUMBA = """
import gymnasium as gym
import agents.study.workers.cluster
from agents import MPPI
from agents.study import Case, Pool, evaluate, load
from racing_env import Estimator
from racing_env.compiler.runtime.cpu import threads

env = gym.make("RaceTrack-v0", render_mode="rgb_array")
observation, _ = env.reset(seed=0)
env.step(MPPI(env, seed=0).predict(observation)[0])

fleet = gym.make_vec("RaceTrack-v0", 2)
fleet.reset(seed=0)
assert len(fleet.step(fleet.action_space.sample())[0]) == 2

estimator = Estimator(env, noise={"pose": (0.1, 0.1, 0.01)})
estimator.observe(0.0, pose=env.unwrapped.track.to_world(0.0))
assert estimator.observation(0.1).shape == observation.shape

with Pool(1) as pool:
    evaluate(Case("mppi"), range(1), pool=pool, folder="study", progress=False)
(record,) = load("study").records()
assert record["outcome"] != "failed", record

threads.use_one_thread()
assert threads.allowed_threads(4) == 1

env.render()
"""


@pytest.fixture
def without_numba(tmp_path):
    """Run Python so that neither it nor its workers find Numba, or its version."""
    (tmp_path / "sitecustomize.py").write_text(HIDE_NUMBA)
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tmp_path, ROOT)))}
    options = {"cwd": tmp_path, "env": variables, "capture_output": True, "text": True}
    return lambda *words: subprocess.run([sys.executable, *words], timeout=300, **options)


def test_only_rendering_needs_numba(without_numba):
    errors = without_numba("-c", WITHOUT_NUMBA).stderr
    assert "in render" in errors, errors
    assert "numba is not installed. It comes with the 'render' extra" in errors.splitlines()[-1]


def test_the_command_line_drives_without_numba_and_says_what_a_video_needs(without_numba):
    drive = "-c", "from agents.cli import main; exit(main())", "drive", "--agent", "mppi"
    lap = without_numba(*drive)
    assert lap.returncode == 0, lap.stderr
    video = without_numba(*drive, "--video", "lap.gif")
    assert video.returncode == 2
    assert "Traceback" not in video.stderr
    assert "numba is not installed. It comes with the 'render' extra" in video.stderr
