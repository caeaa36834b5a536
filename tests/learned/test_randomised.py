"""Training on a new race in each episode."""

import shlex
from dataclasses import replace

import numpy as np
import pytest
import torch

from agents.learned import SB3VecEnv, TrainingSettings, load_policy, train, variety
from agents.learned.fleet import Fleet
from agents.learned.network import Network
from agents.learned.race_features import mirror
from agents.learned.sb3 import run
from agents.learned.variety import Variety
from racing_env import Track, Vehicle
from racing_env.envs.single import RaceTrackEnv
from racing_env.envs.vector import RaceTrackVectorEnv
from racing_env.race.scenario import noise_of


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(variety, "NUM_TRACKS", 3)
    monkeypatch.setattr(run, "VALIDATION_LAPS", 2)
    recipe = run.RANDOMISED_RECIPES["ppo"]._replace(num_cars=64)
    monkeypatch.setitem(run.RANDOMISED_RECIPES, "ppo", recipe)


def fleet_of(cars, **settings):
    return Fleet(Variety(TrainingSettings(**settings), [0]).envs(cars, "SameStep"), 3)


def facts(scenario):
    return {
        "tracks": scenario.track,
        "grip": (scenario.vehicle.lateral_grip, scenario.grip),
        "noise": (noise_of(scenario), scenario.sensor_noise),
        "traffic": (scenario.obstacles, scenario.opponents),
    }


@pytest.mark.parametrize("aspect", ["tracks", "grip", "noise", "traffic"])
def test_what_is_named_differs_between_cars_and_episodes_and_nothing_else_does(aspect):
    fleet = fleet_of(24, randomise=aspect)
    fleet.reset(seed=0)
    first, ended = fleet.scenarios, np.zeros(24, bool)
    while not ended.all():
        ended |= fleet.step(np.tile([0.15, 1], (24, 1)))[2]
    for name in facts(first[0]):
        before, after = ([facts(x)[name] for x in races] for races in (first, fleet.scenarios))
        assert (len(set(before)) > 1, before != after) == (name == aspect,) * 2
    fleet.reset(seed=0)
    assert list(map(facts, fleet.scenarios)) == list(map(facts, first))


def test_a_drawn_race_is_driven_as_an_env_that_was_built_for_it():
    settings = TrainingSettings(randomise="noise,traffic")
    cars = Variety(settings, [0]).hardest(2)
    cars.reset(seed=0)
    race, generator = cars.scenarios[1], np.random.default_rng(1)
    assert cars.draw(generator).opponents == race.opponents != cars.scenarios[0].opponents
    names = "track", "process_noise", "obstacles", "opponents"
    single = RaceTrackEnv(**{name: getattr(race, name) for name in names})
    single.np_random = generator
    single.reset()
    for _ in range(20):
        expected = single.step(np.zeros(2))[0]
        np.testing.assert_allclose(cars.step(np.zeros((2, 2)))[0][1], expected, atol=1e-4)


def test_other_vehicles_take_turns_also_in_traffic_that_is_given():
    fleet = fleet_of(16, randomise="noise", other_vehicles="autorally-dirt", obstacles=1)
    fleet.reset(seed=0)
    assert {x.vehicle.name for x in fleet.scenarios} == {"autorally", "autorally-dirt"}


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_a_run_is_recorded_resumed_and_driven(tmp_path, racing, algo):
    Vehicle(mass=20).save(car := tmp_path / "car.toml")
    settings = TrainingSettings(algo=algo, steps=2048, randomise=["tracks"], other_vehicles=car)
    result = racing(*shlex.split(settings.command)[1:], "--out", tmp_path)
    assert result.code == 0, result.err
    assert Network.load(tmp_path / "policy.npz").origin == settings.command
    curve = train(tmp_path, replace(settings, steps=4096), resume=True)
    assert [row["steps"] for row in curve] == [2048, 4096]

    env = RaceTrackVectorEnv(4, random_start=True)
    observations, _ = env.reset(seed=0)
    plain, model = (load_policy(tmp_path / name, env) for name in ("policy.npz", "model.zip"))
    for _ in range(2):
        expected = model.predict(observations)[0]
        assert plain.predict(observations)[0] == pytest.approx(expected, abs=1e-5)
    for name in ("policy.npz", "model.zip"):
        with pytest.warns(UserWarning, match="has obstacles 1 against 0"):
            load_policy(tmp_path / name, RaceTrackEnv(obstacles=1))

    with pytest.raises(ValueError, match=r"cannot resume .* with randomise='noise'"):
        train(tmp_path, replace(settings, randomise="noise"), resume=True)
    Vehicle(mass=25).save(car)
    with pytest.raises(ValueError, match=r"car\.toml has changed: mass was 20"):
        train(tmp_path, settings, resume=True)


def test_the_policy_stays_symmetric_as_it_learns():
    algorithm, cars, arguments, policy = run.RANDOMISED_RECIPES["ppo"]
    model = algorithm(policy, SB3VecEnv(fleet_of(cars, randomise="tracks")), seed=0, **arguments)
    features = np.random.default_rng(0).normal(size=(8, len(mirror())))
    untrained = model.predict(features, deterministic=True)[0]
    model.learn(4096)
    both = features, features @ mirror()
    actions, mirrored = (model.predict(x, deterministic=True)[0] for x in both)
    assert np.abs(actions - untrained).mean(axis=0).min() > 0.005
    np.testing.assert_allclose(mirrored, actions * [-1, 1], atol=1e-4)
    values = [model.policy.predict_values(torch.tensor(x)).numpy(force=True) for x in both]
    np.testing.assert_allclose(*values, atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("--randomise weather", "weather"),
        ("--randomise tracks,", "''"),
        ("--randomise all --grip 0.5", "takes no grip"),
        ("--randomise traffic --opponents 2", "takes no opponents"),
        ("--other-vehicles f1tenth", "give randomise"),
        ("--randomise noise --other-vehicles tractor", "tractor"),
    ],
)
def test_bad_options_are_named_before_anything_is_written(tmp_path, racing, arguments, named):
    result = racing("train", "--out", tmp_path / "run", *arguments.split())
    assert result.code == 2
    assert named in result.err
    assert not list(tmp_path.iterdir())


def test_a_track_that_has_no_random_likeness_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(variety, "ATTEMPTS", 1)
    Track.from_sections([(1, 4, 180)] * 2, width=2).save(path := tmp_path / "ring.csv")
    with pytest.raises(ValueError, match="no random circuits like track 'ring'"):
        train(tmp_path, TrainingSettings(track=path, randomise="tracks"))
