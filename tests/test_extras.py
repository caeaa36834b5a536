import shlex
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
