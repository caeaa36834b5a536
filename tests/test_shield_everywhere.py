"""The shield as a wrapper, in studies, on the command line and in the picture."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from agents import cli
from agents.shielding import ShieldActions, VectorShieldActions
from agents.study import Case, Pool, evaluate
from agents.viewing.ghost_race import GhostRace
from agents.viewing.keyboard import Keyboard
from racing_env import Track
from racing_env.render import theme

RING = Track.from_sections([(0, 6, 360)])
FULL_THROTTLE = np.array([0, 1], np.float32)


class FullThrottle:
    def __init__(self, env):
        pass

    def predict(self, *_, **__):
        return FULL_THROTTLE, None


def test_the_wrapper_keeps_a_car_on_the_track_and_says_what_it_did():
    env = ShieldActions(gym.make("RaceTrack-v0", track=RING))
    with pytest.raises(gym.error.ResetNeeded):
        env.step(FULL_THROTTLE)
    env.reset(seed=0)
    bare, over, changed = gym.make("RaceTrack-v0", track=RING), False, []
    bare.reset(seed=0)
    while not over:
        observation, _, over, _, info = env.step(FULL_THROTTLE)
        np.testing.assert_array_equal(bare.step(info["shielded_action"])[0], observation)
        assert info["intervened"] == (info["shielded_action"] != FULL_THROTTLE).any()
        changed.append(info["intervened"])
    assert info["is_success"]
    assert 0 < np.mean(changed) < 1


@pytest.mark.filterwarnings("ignore:.*is different from the unwrapped version")
def test_the_wrapper_passes_the_env_checker():
    check_env(ShieldActions(gym.make("RaceTrack-v0"), risk=0.01), skip_render_check=True)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_the_vector_wrapper_lasts_through_resets(mode):
    env = VectorShieldActions(gym.make_vec("RaceTrack-v0", 2, track=RING, autoreset_mode=mode))
    env.reset(seed=0)
    finishes, ended = np.zeros(2), np.zeros(2, bool)
    while finishes.min() < 2:
        *_, terminated, truncated, info = env.step(np.tile(FULL_THROTTLE, (2, 1)))
        assert (info["_intervened"] == ~(ended & (mode == "NextStep"))).all()
        ended = terminated | truncated
        assert info.get("final_info", info)["is_success"][ended].all()
        finishes += ended
        if mode == "Disabled" and ended.any():
            env.reset(options={"reset_mask": ended})


def test_stable_baselines_trains_behind_it_without_a_crash():
    sb3 = pytest.importorskip("stable_baselines3")
    from agents.learned import SB3VecEnv, VectorFeatureObservation

    def count_crashes(wrap):
        cars = wrap(gym.make_vec("RaceTrack-v0", 4, track=RING, autoreset_mode="SameStep"))
        model = sb3.PPO("MlpPolicy", SB3VecEnv(VectorFeatureObservation(cars)), n_steps=64, seed=0)
        infos = []
        model.learn(768, lambda step, _: infos.extend(step["infos"]) or True)
        return sum(info["crashed"] for info in infos)

    assert count_crashes(VectorShieldActions) == 0 < count_crashes(lambda cars: cars)


def test_a_study_tells_a_shielded_case_from_a_bare_one(tmp_path):
    cases = [Case(FullThrottle, env={"track": RING}, shield=x) for x in (False, {"risk": 1e-4})]
    with Pool(0) as pool:
        results = evaluate(cases, range(2), tmp_path, pool=pool, progress=False)
        other = Case(FullThrottle, env={"track": RING}, shield=True, label=cases[1].label)
        with pytest.raises(ValueError, match="risk"):
            evaluate(other, range(2), tmp_path, pool=pool, progress=False)
    bare, shielded = results.values()
    assert (bare.crashed, bare.intervention_share, shielded.finished) == (2, None, 2)
    assert 0 < shielded.intervention_share.value < 1
    assert "shield stepped in" in str(results)


def test_the_commands_take_the_shield_and_its_settings(capsys, tmp_path):
    def run(*words):
        with pytest.raises(SystemExit) as stop:
            raise SystemExit(cli.main([*words, "--agent", "ppo", "--json"]))
        return stop.value.code, capsys.readouterr()

    assert "add one with --shield" in run("drive", "--set", "shield.risk=0.01")[1].err
    assert json.loads(run("drive", "--shield")[1].out)["interventions"] > 0
    study = ["--laps", "1", "--workers", "0", "--out", str(tmp_path)]
    output = run("evaluate", "--shield", "--vary", "shield.risk=0.2,0.0001", *study)[1]
    bold, careful = (case["intervention_share"] for case in json.loads(output.out))
    assert bold < careful


def test_the_picture_shows_when_the_shield_steps_in_for_a_player():
    keyboard = Keyboard(1.0)
    race = GhostRace.of([], 0, {}, first=("You", keyboard), shield={}, render_size=(480, 270))
    shown = {}
    while len(shown) < 2:
        keyboard.hold({"up"})
        race.step()
        top = race.view.frame()[:30, 150:330].astype(int)
        is_yellow = np.abs(top - theme.WARNING).max(axis=-1) < 40
        shown[bool(race.entrants[0].agent.interventions)] = bool(is_yellow.any())
    assert shown == {False: False, True: True}
