"""All that follows from the one declaration of a setting."""

from dataclasses import dataclass

import pytest
import typer

from agents import MPPI, make_agent, registry
from agents.cli import options
from agents.cli.settings import FLAGGED
from agents.config.declaration import Settings, setting
from agents.config.groups import group
from agents.study import Case
from agents.study.recipe import prepare
from racing_env.support import checks
from tests.controllers.systems import ON_ARRAYS, SMALL
from tests.env.driving import make


@dataclass(frozen=True, kw_only=True)
class Mood(Settings):
    """A group."""

    nerve: float = setting(0.5, "how bold it is.", checks.positive, high=1, flags=("--nerve",))


@dataclass(kw_only=True, eq=False, repr=False)
class Moody(MPPI):
    """A controller."""

    mood: Mood = group(Mood, "how it feels.")
    stages: int = setting(1, "how many there are.", checks.integer, fixed=True)
    chatter: int = setting(0, "how much it prints.", checks.integer, low=0, recorded=False)


@dataclass(kw_only=True, eq=False, repr=False)
class Quiet(Moody):
    chatter: int = 1


@pytest.fixture
def build(monkeypatch):
    monkeypatch.setitem(registry.ALL_CONTROLLERS, "moody", Moody)
    monkeypatch.setattr(registry, "NAMES", (*registry.NAMES, "moody"))
    return lambda **settings: make_agent("moody", make(), **SMALL | ON_ARRAYS | settings)


def test_it_is_named_checked_and_updated(build):
    agent = build(**{"mood.nerve": 1})
    assert agent.settings["mood.nerve"] == 1
    agent.update(**{"mood.nerve": 0.25})
    for refused, cause in [({"mood.nerve": 2}, "at most 1"), ({"stages": 2}, "new agent")]:
        with pytest.raises(ValueError, match=cause):
            agent.update(**refused)
    assert agent.mood == Mood(nerve=0.25)
    with pytest.raises(ValueError, match="stages must be at least 1"):
        build(stages=0)


def test_a_new_default_in_a_subclass_keeps_the_check():
    with pytest.raises(ValueError, match="chatter must be at least 0"):
        Quiet(make(), chatter=-1)


def test_it_is_documented():
    assert Mood.__doc__ == "A group.\n\nArgs:\n    nerve: how bold it is."
    assert "    stages: how many there are." in Moody.__doc__


@pytest.mark.usefixtures("build")
def test_a_study_records_it_once_it_is_set():
    def resolved(settings):
        return prepare(Case("moody", ON_ARRAYS | settings)).description["resolved"]

    assert resolved({"mood.nerve": 0.1, "chatter": 3}) == resolved({}) | {"mood.nerve": 0.1}


def test_it_has_its_flag_and_help(monkeypatch, capsys):
    monkeypatch.setitem(FLAGGED, "mood.nerve", Moody)
    app, seen = typer.Typer(), []
    app.command()(options.with_setting_flags(lambda *, flagged: seen.append(flagged)))
    app(["--nerve", "0.7", "-M", "5", "-K", "auto"], standalone_mode=False)
    assert seen == [{"mood.nerve": 0.7, "num_samples": 5, "horizon": "auto"}]
    app(["--help"], standalone_mode=False)
    assert "how bold it is." in capsys.readouterr().out
