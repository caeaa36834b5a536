"""Every name, argument, command and flag of each release is still there."""

import json
import pkgutil
from dataclasses import dataclass
from typing import NamedTuple

import gymnasium as gym
import pytest

import agents
from tests.release import interface
from tests.release.releases import RELEASES

RECORDS = {r.name: json.loads((r / "interface.json").read_text("utf-8")) for r in RELEASES}


def recorded(part):
    return [
        pytest.param(name, entry, id=f"{release}-{name}")
        for release, record in RECORDS.items()
        for name, entry in record[part].items()
    ]


@pytest.mark.parametrize(("place", "entry"), recorded("names"))
def test_a_function_or_class_takes_and_has_all_that_it_did(place, entry):
    assert list(interface.breaches(pkgutil.resolve_name(place), entry)) == []


@pytest.mark.parametrize("release", RECORDS)
def test_a_name_is_still_exported_and_in_the_module_that_defined_it(release):
    for place, home in RECORDS[release]["aliases"].items():
        assert pkgutil.resolve_name(place) is pkgutil.resolve_name(home), place
    for place in RECORDS[release]["names"].keys() - interface.DOCUMENTED:
        module, name = place.split(":")
        assert name in pkgutil.resolve_name(module).__all__


@pytest.mark.parametrize(("command", "flags"), recorded("commands"))
def test_a_command_takes_all_that_it_did(command, flags):
    assert list(interface.command_breaches(flags, interface.commands()[command])) == []


@pytest.mark.filterwarnings("ignore:speed_limit=0 means no limit")  # Each default is given.
@pytest.mark.parametrize("release", RECORDS)
def test_built_in_names_and_keys_are_still_known(release):
    words = RECORDS[release]["words"]
    env = gym.make("RaceTrack-v0", render_mode="rgb_array")
    observation, info = env.reset(seed=0)
    assert set(words["info"]) <= set(info)
    assert all(hasattr(env.unwrapped.view.car, name) for name in words["car"])
    drivers = [agents.make_agent(name, env) for name in words["agents"]]
    for driver in [*drivers, agents.make_agent("s-mppi", env, **words["settings"])]:
        assert driver.predict(observation)[0] in env.action_space
    for name in words["vehicles"]:
        assert gym.make("RaceTrack-v0", vehicle=name).unwrapped.vehicle.name == name
    for name in words["tracks"]:
        assert gym.make("RaceTrack-v0", track=name).unwrapped.track.name == name


@pytest.mark.parametrize(
    ("today", "breach"),
    [
        (lambda a, b=1, *, c=2: 0, None),
        (lambda a=0, b=1, c=2, d=3, **more: 0, None),
        (lambda a, b=1: 0, "c is gone"),
        (lambda a, b=1, **more: 0, "c is gone"),
        (lambda x=0, b=1, *, c=2: 0, "a is no longer argument 1"),
        (lambda a, d=0, b=1, *, c=2: 0, "b is no longer argument 2"),
        (lambda a, *, b=1, c=2: 0, "b is no longer argument 2"),
        (lambda a, /, b=1, *, c=2: 0, "a can no longer be given by name"),
        (lambda a, b, *, c=2: 0, "b is now required"),
        (lambda a, b=1, *, c=3: 0, "the default of c was 2 and is now 3"),
        (lambda a, b=1, *, c=2, d: 0, "d is new and required"),
    ],
)
def test_only_a_signature_that_breaks_a_call_is_a_breach(today, breach):
    found = [text.split(",")[0] for text in interface.breaches(today, {"call": "(a, b=1, *, c=2)"})]
    assert found == ([breach] if breach else [])


def test_a_class_may_inherit_but_not_lose():
    @dataclass
    class Base:
        size: int = 1

        def grow(self, by=1): ...

    class Moved(Base):
        def __init__(self, **settings): ...

    class Pair(NamedTuple):
        size: int = 1
        grow: int = 0

    entry = {"call": "(*, size=1)", "members": {"size": None, "grow": "(by=1)"}}
    assert list(interface.breaches(Moved, entry)) == []
    entry |= {"unpacks": ["size"], "bases": ["builtins:dict"]}
    entry["members"]["colour"] = None
    assert list(interface.breaches(Pair, entry)) == [
        "no longer unpacks as size",
        "is no longer a builtins:dict",
        "grow is no longer a method",
        "colour is gone",
    ]


@pytest.mark.parametrize(
    ("keyword", "breach"),
    [("colour=1", "refuses its recorded keywords"), ("horizon=21", "acts otherwise by default")],
)
def test_keywords_that_are_passed_on_are_tried(keyword, breach):
    (found,) = interface.breaches(agents.BSSMPPI, {"call": f"(env, *, {keyword})"})
    assert found.startswith(breach)


@pytest.mark.parametrize(
    ("today", "breach"),
    [
        ({"--dt": "1, repeatable = null", "--new": "0 = false"}, None),
        ({"--step": "1 = 0.1"}, "--dt is gone"),
        ({"--dt": "2 = 0.1"}, "--dt took 1 and now takes 2"),
        ({"--dt": "1 = 0.2"}, "the default of --dt was 0.1 and is now 0.2"),
        ({"--dt": "1 = 0.1", "-n": "1 = required"}, "-n is new and required"),
    ],
)
def test_only_a_flag_that_breaks_a_command_line_is_a_breach(today, breach):
    found = list(interface.command_breaches({"--dt": "1 = 0.1"}, today))
    assert found == ([breach] if breach else [])
