"""Agents' names and paths, as a user may type them."""

import shutil

import pytest

from agents import make_agent
from agents.learned.network import Network
from agents.learned.policy import SHIPPED
from agents.registry.tuned import PRESETS
from racing_env.compiler.runtime import cache
from tests.env.driving import make


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("RACING_CACHE_DIR", str(cache._path("").parent))  # This one stays.
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path


@pytest.mark.parametrize(
    "command", ["drive", "evaluate", "compare", "tune", "evaluate --set grip=1"]
)
@pytest.mark.parametrize("name", [".mine:agent", "..:agent", "./mine.py:agent"])
def test_a_relative_module_name_gets_one_line(racing, command, name):
    result = racing(*command.split(), "--agent", name)
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert name in result.err


@pytest.mark.parametrize("source", [SHIPPED["ppo"], PRESETS["mppi-fast"]], ids=["policy", "tuned"])
def test_an_agents_file_may_start_with_a_tilde(source, home):
    shutil.copy(source, home)
    env = make()
    observation, _ = env.reset(seed=0)
    actions = [
        make_agent(x, env, seed=0).predict(observation)[0].tolist()
        for x in (source, f"~/{source.name}")
    ]
    assert actions[0] == actions[1]


def test_a_policy_is_saved_under_the_home_folder(home):
    network = Network.load(SHIPPED["ppo"])
    network.save("~/new/policy.npz")
    assert (home / "new" / "policy.npz").is_file()
    assert Network.load("~/new/policy.npz").origin == network.origin
