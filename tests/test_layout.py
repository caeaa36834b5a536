"""What `lint-imports` cannot see: imports by a string, and the import paths of earlier releases."""

import ast
import graphlib
import importlib
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import agents
import racing_env
from racing_env._old_paths import MOVED

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("agents", "racing_env")
    for path in (ROOT / package).rglob("*.py")
}


def imported_by(source):
    """Yield what a module imports: anywhere in it, and also by a string that it passes on."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)
        elif isinstance(node, ast.Call):
            texts = (x.value for x in node.args[:1] if isinstance(x, ast.Constant))
            yield from (text for text in texts if "." in str(text))


def test_no_modules_import_each_other_in_a_circle_and_none_by_an_old_path():
    graph = {name: set(imported_by(path.read_text("utf-8"))) for name, path in MODULES.items()}
    assert "agents.learned.sb3.run" in graph["agents.learned.training"]  # by a string
    assert not set().union(*graph.values()) & MOVED.keys()
    own = {name: others & MODULES.keys() - {name} for name, others in graph.items()}
    graphlib.TopologicalSorter(own).prepare()  # It raises an error that names the circle.


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_holds_all_that_its_new_modules_hold(old):
    assert old not in MODULES
    module = importlib.import_module(old)
    for home in map(importlib.import_module, MOVED[old].split()):
        own = {k: x for k, x in vars(home).items() if getattr(x, "__module__", "") == home.__name__}
        assert all(getattr(module, name) is thing for name, thing in own.items())


def test_an_old_path_works_as_an_attribute_in_a_pickle_and_as_the_first_import():
    assert agents.mppi.MPPI is agents.MPPI
    assert pickle.loads(b"cracing_env.noise\nRoughEdges\n.") is racing_env.RoughEdges
    first = "from agents.backends.cpu.threads import max_threads; from racing_env import checks"
    subprocess.run([sys.executable, "-c", first], check=True)
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("agents.backends.nothing")
    assert not hasattr(agents, "nothing")
