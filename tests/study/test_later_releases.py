"""A later release resumes a study, unless its laps would differ: then it says why."""

import dataclasses
import json

import pytest

from agents import BSSMPPI, RacingCost, Sampling, make_agent, registry
from agents.fingerprints.describe import describe
from agents.registry.tuned import PRESETS, Tuned
from agents.study import Case, changes, load, recipe
from agents.study.changes import Change
from racing_env import GaussianNoise, SlipperyStretch, Vehicle
from racing_env.race.scenario import Scenario
from tests.study.drivers import ON_RING, Follower

FEW = {"num_samples": 32, "horizon": 10}
CASE = Case("mppi", FEW, ON_RING, label="x")


def with_new_field(kind, **field):
    """Return the class as a release that adds a field to it would define it."""
    fields = [("novelty", float, dataclasses.field(**field))]
    grown = dataclasses.make_dataclass(
        kind.__name__, fields, bases=(kind,), frozen=True, kw_only=True
    )
    grown.__module__ = kind.__module__
    return grown


@pytest.mark.parametrize("field", [{"default": 1.0}, {"default_factory": lambda: 1.0}])
@pytest.mark.parametrize(
    "old", [Vehicle(), RacingCost(), Sampling(), GaussianNoise(), SlipperyStretch(1, 2)]
)
def test_a_new_field_counts_only_when_it_is_set(old, field):
    grown, values = with_new_field(type(old), **field), dict(vars(old))
    assert describe(grown(**values)) == describe(old)
    assert describe(grown(**values, novelty=2)) == describe(old) | {"novelty": 2}


def test_a_users_own_fields_always_count():
    @dataclasses.dataclass(frozen=True)
    class Wind(with_new_field(GaussianNoise, default=1)):
        push: float = 0.1

    assert describe(Wind()).keys() == {"std", "push", "type", "source"}


def test_a_new_keyword_of_the_env_counts_only_when_it_is_set(monkeypatch):
    case = Case(Follower, env=ON_RING, label="x")
    before, grown, build = recipe.prepare(case), with_new_field(Scenario), Scenario.from_settings

    def from_settings(novelty=0, **settings):
        return grown(**vars(build(**settings)), novelty=novelty)

    monkeypatch.setattr(Scenario, "from_settings", from_settings)
    monkeypatch.setattr(recipe, "ENV_SETTINGS", (*recipe.ENV_SETTINGS, "novelty"))
    unset, at_default, given = (
        recipe.prepare(dataclasses.replace(case, env=ON_RING | novelty))
        for novelty in ({}, {"novelty": 0}, {"novelty": 3})
    )
    assert unset.heading == at_default.heading == before.heading
    assert given.heading["env"]["novelty"] == given.stored["env"]["novelty"] == 3


def test_a_new_keyword_of_make_agent_does_not_change_a_factory_that_calls_it(monkeypatch):
    before = describe(make_agent)
    monkeypatch.setitem(make_agent.__kwdefaults__, "novelty", 1)
    assert describe(make_agent) == before


@pytest.mark.parametrize("case", [CASE, Case("pure-pursuit", {"top_speed": 4}, ON_RING, label="x")])
def test_a_new_setting_of_an_agent_counts_only_when_it_is_set(run, tmp_path, monkeypatch, case):
    run(case, [0], tmp_path)
    read, novelty = recipe.settings_of, 1

    def settings_of(agent):
        is_ours = case.settings.items() <= read(agent).items()
        return read(agent) | {"cost.novelty": novelty if is_ours else 1, "track": object()}

    monkeypatch.setattr(recipe, "settings_of", settings_of)
    run(case, [1], tmp_path)
    assert load(tmp_path)["x"].laps == 2
    novelty = 2
    with pytest.raises(ValueError, match=r"cost\.novelty was not set and is now 2"):
        run(case, [2], tmp_path)


def test_a_new_controller_is_described_by_its_flat_settings(monkeypatch):
    class Later(BSSMPPI): ...

    monkeypatch.setitem(registry.ALL_CONTROLLERS, "bss-mppi", Later)
    resolved = recipe.prepare(Case("bss-mppi", {"risk": 0.1})).stored["resolved"]
    assert resolved.items() >= {"risk": 0.1, "horizon": 20, "sampling.temperature": 1}.items()


def test_a_new_release_number_changes_nothing(run, tmp_path, monkeypatch):
    run(CASE, [0], tmp_path)
    heading = recipe.prepare(CASE).heading
    for module in ("recipe", "lap"):
        monkeypatch.setattr(f"agents.study.{module}.release", lambda: "9.0")
    run(CASE, [1], tmp_path)
    assert load(tmp_path)["x"].laps == 2
    assert recipe.prepare(CASE).heading == heading


def test_a_change_of_results_stops_the_cases_that_it_affects(run, tmp_path, monkeypatch):
    other, released = Case(Follower, env=ON_RING, label="y"), changes.CHANGES
    run([CASE, other], [0], tmp_path / "old")
    first = Change("8.0", "the brakes are stronger", lambda case: case["agent"] == "mppi")
    monkeypatch.setattr(changes, "CHANGES", [*released, first])
    run(other, [1], tmp_path / "old")
    run(CASE, [0], tmp_path / "new")
    with pytest.raises(ValueError, match=r"laps of 'x'.*\(in 8.0, the brakes are stronger\)"):
        run(CASE, [1], tmp_path / "old")
    assert {label: case.laps for label, case in load(tmp_path / "old").items()} == {"x": 1, "y": 2}

    monkeypatch.setattr(changes, "CHANGES", [*released, first, Change("9.0", "laps are longer")])
    with pytest.raises(ValueError, match=r"\(in 9.0, laps are longer\)"):
        run(CASE, [1], tmp_path / "new")
    monkeypatch.setattr(changes, "CHANGES", released)
    with pytest.raises(ValueError, match=r"racing-env 8\.0, which this release cannot continue"):
        run(CASE, [1], tmp_path / "new")


def test_a_preset_whose_cost_alone_is_retuned_cannot_mix(run, tmp_path, monkeypatch):
    case = Case("mppi-fast", FEW, ON_RING)
    run(case, [0], tmp_path)
    before = json.loads((tmp_path / "study.json").read_text())
    preset = Tuned.load(PRESETS["mppi-fast"])
    preset._replace(settings=preset.settings | {"cost.line_weight": 1}).save(tmp_path / "p.json")
    monkeypatch.setitem(PRESETS, "mppi-fast", tmp_path / "p.json")
    with pytest.raises(ValueError, match="the preset mppi-fast has been retuned"):
        run(case, [1], tmp_path)
    assert json.loads((tmp_path / "study.json").read_text()) == before


@pytest.mark.parametrize(
    ("case", "release"),
    [
        (Case("mppi", {"cost.speed_limit": 3}), "0.3.0"),
        (Case("cem", {"cost": RacingCost(speed_limit=3)}), "0.3.0"),
        (Case("mppi", {"cost.speed_limit": 3, "cost.target_speed": 3}), "0.1.0"),
        (Case("mppi-fast", {"cost.speed_limit": 3}), "0.1.0"),
        (Case("bss-mppi", {"propagation": "feedback"}, {"grip": (0.8, 1)}), "0.3.0"),
        (Case("bss-mppi", {"propagation": "feedback"}), "0.1.0"),
        (Case("bss-mppi", env={"grip": (0.8, 1)}), "0.1.0"),
    ],
)
def test_only_the_cases_whose_results_were_corrected_cannot_be_resumed(case, release):
    case = dataclasses.replace(case, settings={**case.settings, "compiled": False})
    assert recipe.prepare(case).stored["racing-env"] == release
