import copy
import json
import pickle
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from racing_env import GaussianNoise, SlipperyStretch, Track, Vehicle
from racing_env.compiler.runtime import jit
from racing_env.track import load_track
from racing_env.vehicle import load_vehicle

ENV = "RaceTrack-v0"
STIFF = Vehicle(name="stiff", front_tyre_stiffness=60, rear_tyre_stiffness=60)
SLOW = replace(load_vehicle("f1tenth"), steering_rate=3.2, steering_lag=0.03)
CARS = ["autorally", "road-car", STIFF, SLOW, "autorally-dirt"]
TRACKS = ["oval", "autorally", "random:1"]
ACTIONS = np.random.default_rng(0).uniform([-1, 0], 1, (50, 19, 2))


def narrow(width):
    return Track.random(0, width=width)


def drive(env, **arguments):
    return [env.reset(seed=3, **arguments), *(env.step(action) for action in ACTIONS[:15, 0])]


def same(ours, theirs):
    assert data_equivalence(ours, theirs, exact=True)
    return ours


@pytest.mark.parametrize("noise", [1.0, "physical*2", SlipperyStretch(0, 5)])
def test_a_changed_race_is_that_of_a_new_env_and_compiles_nothing(noise, monkeypatch):
    settings = {"process_noise": noise, "action_delay": 1}
    races = [{"track": TRACKS[i % 3], "vehicle": car} for i, car in enumerate(CARS)]
    expected = [drive(gym.make(ENV, **race, **settings)) for race in races]
    env = gym.make(ENV, **settings)
    monkeypatch.setattr(jit, "print_llvm", None)
    for race, results in zip(races, expected, strict=True):
        same(drive(env, options=race), results)
        same(drive(env), results)  # It holds for later episodes.


def test_the_time_limit_the_spec_and_the_picture_follow():
    settings = {"render_mode": "rgb_array", "render_size": (160, 90), "process_noise": 0}
    race = {"track": "oval", "vehicle": Vehicle(width=0.6)}
    env, new = gym.make(ENV, **settings), gym.make(ENV, **race, **settings)
    env.reset(seed=0)
    before, old_spec = env.render(), env.spec
    env.reset(seed=0, options=race)
    new.reset(seed=0)
    assert np.array_equal(env.render(), new.render())
    assert not np.array_equal(env.render(), before)
    assert env.get_wrapper_attr("_max_episode_steps") == new.unwrapped.scenario.max_steps
    text = env.spec.to_json()
    json.loads(text, parse_constant=pytest.fail)
    assert gym.make(EnvSpec.from_json(text)).unwrapped.scenario == new.unwrapped.scenario
    assert "track" not in old_spec.kwargs
    ends = [env.step([0, -1])[3] for _ in range(new.unwrapped.scenario.max_steps)]
    assert ends.index(True) == len(ends) - 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"options": {"track": "oval", "vehicle": "f1-tenth"}}, "f1tenth"),
        ({"options": {"track": "oval", "vehicle": Vehicle(width=5)}}, "5.0 m wide"),
        ({"options": {"vehicle": Vehicle(yaw_inertia=1e-3)}}, "too stiff"),
        ({"options": {"track": "oval", "state": [1, 2]}}, "shape"),
        ({"options": {"track": "oval", "laps": 2}}, "laps is fixed"),
        ({"options": {"track": "oval"}, "seed": -1}, "[Ss]eed"),
        ({"options": {"track": 3}}, "track must be"),
    ],
)
@pytest.mark.parametrize("cars", [None, 2])
def test_a_refused_reset_changes_nothing(arguments, cause, cars):
    env, twin = (gym.make_vec(ENV, cars) if cars else gym.make(ENV) for _ in range(2))
    same(env.reset(seed=0), twin.reset(seed=0))
    with pytest.raises((ValueError, TypeError, gym.error.Error), match=cause):
        env.reset(**{"seed": 5} | arguments)
    action = ACTIONS[0, :cars] if cars else ACTIONS[0, 0]
    same(env.step(action), twin.step(action))
    same(env.reset(), twin.reset())


@pytest.mark.parametrize(
    "assign",
    [
        setattr,
        lambda env, *pair: setattr(env.unwrapped, *pair),
        lambda env, *pair: env.set_wrapper_attr(*pair),
    ],
)
def test_an_assignment_takes_effect_at_the_next_reset(assign):
    env, twin = gym.make(ENV), gym.make(ENV)
    same(env.reset(seed=0), twin.reset(seed=0))
    assign(env, "track", "oval")
    assign(env, "vehicle", "f1tenth")
    same(env.step(ACTIONS[0, 0]), twin.step(ACTIONS[0, 0]))
    same(drive(env), drive(gym.make(ENV, track="oval", vehicle="f1tenth")))
    assert env.get_wrapper_attr("track") is load_track("oval")
    assert env.spec.kwargs["track"] == "oval"


@pytest.mark.parametrize(
    "name", ["laps", "dt", "process_noise", "sensor_noise", "action_delay", "random_start"]
)
def test_other_settings_are_refused(name):
    env, cars = gym.make(ENV), gym.make_vec(ENV, 2)
    for assign in (env.set_wrapper_attr, env.unwrapped.__setattr__, cars.__setattr__):
        for refused in (name, "scenario"):
            with pytest.raises(AttributeError, match=f"{refused} is fixed"):
                assign(refused, 2)
    setattr(env, name, 2)
    with pytest.warns(UserWarning, match=f"{name} is fixed"):
        env.reset()


@pytest.mark.parametrize("mode", AutoresetMode)
def test_cars_with_their_own_races_equal_single_envs(mode):
    tracks, cars = (TRACKS * 7)[:19], (CARS * 4)[:19]
    settings = {"process_noise": "physical", "random_start": True, "max_episode_steps": 12}
    native = gym.make_vec(ENV, 19, track=tracks, vehicle=cars, autoreset_mode=mode, **settings)
    singles = [
        gym.make(ENV, track=t, vehicle=c, **settings) for t, c in zip(tracks, cars, strict=True)
    ]
    sync = gym.vector.SyncVectorEnv([lambda e=e: e for e in singles], autoreset_mode=mode)
    same(native.reset(seed=1), sync.reset(seed=1))
    for step, actions in enumerate(ACTIONS):
        if step % 10 == 5:  # in mid-episode, and on ever more tracks
            options = {"track": f"random:{step}", "reset_mask": np.arange(19) % 4 == step % 4}
            same(native.reset(options=options), sync.reset(options=dict(options)))
        if step == 20:
            for env in (native, sync):
                env.set_attr("vehicle", cars[::-1])
            native = pickle.loads(pickle.dumps(native))
        _, _, terminated, truncated, _ = same(native.step(actions), sync.step(actions))
        if mode is AutoresetMode.DISABLED and (ended := terminated | truncated).any():
            same(*(env.reset(options={"reset_mask": ended}) for env in (native, sync)))
    assert list(native.vehicle) == list(map(load_vehicle, cars[::-1]))
    rebuilt = gym.make_vec(EnvSpec.from_json(native.spec.to_json()))
    same(rebuilt.reset(seed=0), native.reset(seed=0))


def test_a_list_gives_each_car_its_own_and_its_own_time_limit():
    env = gym.make_vec(ENV, 3, process_noise=0, sensor_noise=0)
    env.reset(options={"track": ["oval", None, "oval"], "vehicle": [None, None, "f1tenth"]})
    env.reset(options={"track": ["random:1"] * 3, "reset_mask": np.array([False, False, True])})
    assert env.track == tuple(map(load_track, ["oval", "autorally", "random:1"]))
    assert [car.name for car in env.vehicle] == ["autorally", "autorally", "f1tenth"]
    limits = [scenario.max_steps for scenario in env.scenarios]
    truncated = np.array([env.step([[0, -1]] * 3)[3] for _ in range(max(limits))])
    assert (truncated.argmax(axis=0) + 1).tolist() == limits
    for wrong in (["oval"], ["oval", "oval", None]):
        with pytest.raises(ValueError, match="track must"):
            gym.make_vec(ENV, 3, track=wrong)


def test_a_copy_changes_alone():
    env = gym.make(ENV)
    expected = drive(env)
    drive(copy.deepcopy(env), options={"track": "oval", "vehicle": "f1tenth"})
    same(drive(env), expected)


@pytest.mark.parametrize("width", [0.5, 1.1])
@pytest.mark.parametrize("noise", [1.0, GaussianNoise(), SlipperyStretch(0, 1)])
def test_the_papers_noise_on_a_narrow_track_is_warned_of_once(width, noise):
    race = {"track": narrow(width), "vehicle": "f1tenth"}
    with pytest.warns(UserWarning, match='process_noise="physical"') as caught:
        gym.make_vec(ENV, 3, **race, process_noise=noise, dt=0.02).reset()
    assert len(caught) == 1
    advised = float(str(caught[0].message).rpartition("=")[2].rstrip("."))
    for suitable in (advised, "physical"):
        gym.make(ENV, **race, process_noise=suitable)
    env = gym.make(ENV, process_noise=noise)
    with pytest.warns(UserWarning, match="does not suit the width"):
        env.reset(options=race)
    env.reset(options={"vehicle": SLOW})


@pytest.mark.parametrize("track", TRACKS)
def test_no_built_in_track_is_warned_of(track):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gym.make(ENV, track=track, vehicle="road-car", process_noise=5)
    assert not caught


AUTOMATIC = {
    "single": lambda: gym.wrappers.Autoreset(gym.make("RaceTrack-v0", max_episode_steps=1)),
    **{
        mode: lambda mode=mode: gym.make_vec(
            "RaceTrack-v0", 2, autoreset_mode=mode, max_episode_steps=1
        )
        for mode in ("NextStep", "SameStep")
    },
}


@pytest.mark.parametrize("kind", AUTOMATIC)
def test_an_automatic_reset_takes_what_was_assigned_on_the_outermost_wrapper(kind):
    wrappers = gym.wrappers if kind == "single" else gym.wrappers.vector
    env = wrappers.ClipReward(AUTOMATIC[kind](), -1, 1)
    env.reset(seed=0)
    env.track, env.vehicle, env.laps = "oval", "f1tenth", 3
    with pytest.warns(UserWarning, match="assigning laps on ClipReward did nothing"):
        [env.step(env.action_space.sample()) for _ in range(2)]
    for race in env.unwrapped.scenarios:
        assert (race.track.name, race.vehicle, race.laps) == ("oval", load_vehicle("f1tenth"), 1)
