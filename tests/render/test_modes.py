"""`render_mode`, as Gymnasium and its users meet it."""

import copy
import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from racing_env.envs.single import RaceTrackEnv
from racing_env.render.toolkit import load_pygame
from tests.render.helpers import COAST, read_video, run_without_display, still_env

HEADLESS = """
import sys
import gymnasium as gym

env = gym.make("racing_env:RaceTrack-v0", render_mode="rgb_array")
env.reset(seed=0)
env.step(env.action_space.sample())
assert not {"pygame", "agents", "racing_env.render.raster"} & set(sys.modules)
frame = env.render()
assert (frame.shape, frame.dtype) == ((540, 960, 3), "uint8") and frame.std() > 10
pygame = sys.modules["pygame"]
assert not pygame.mixer.get_init() and not pygame.display.get_init()

env = gym.make("racing_env:RaceTrack-v0", render_mode="human")
env.reset(seed=0)
env.step(env.action_space.sample())
assert not pygame.mixer.get_init() and "agents" not in sys.modules
"""


def test_with_no_display_pygame_starts_at_the_first_frame_and_without_audio():
    result = run_without_display("-c", HEADLESS)
    assert (result.returncode, result.stdout) == (0, ""), result.stderr
    assert result.stderr.count("no display") == (sys.platform == "linux")


def test_gymnasiums_checker_passes_in_every_mode():
    env = gym.make("RaceTrack-v0", render_mode="rgb_array", render_size=(160, 90))
    assert env.metadata["render_modes"] == ["human", "rgb_array"]
    check_env(env.unwrapped)


@pytest.mark.parametrize("mode", ["rgb_array", "human"])
def test_closing_one_of_two_envs_leaves_the_other(mode):
    first, second = still_env(mode=mode), still_env(mode=mode)
    before = second.view.frame()
    first.render()
    first.close()
    first.close()
    second.render()
    np.testing.assert_array_equal(second.view.frame(), before)
    assert mode == "rgb_array" or not second._monitor._player.closed
    second.close()


def test_frames_survive_somebody_elses_pygame_quit():
    env = still_env()
    env.render()
    load_pygame().quit()
    env.view.size = 333, 201
    assert env.render().shape == (201, 333, 3)


def test_rendering_changes_nothing_and_frames_are_the_callers_own():
    watched, plain = RaceTrackEnv("rgb_array"), RaceTrackEnv()
    watched.reset(seed=3), plain.reset(seed=3)
    first = watched.render()
    kept = first.copy()
    for _ in range(3):
        observation, *_, info = watched.step(COAST)
        np.testing.assert_array_equal(observation, plain.step(COAST)[0])
        frame = watched.render()
        observation[:] = info["state"][:] = info["pose"][:] = info["time"] = 0
        np.testing.assert_array_equal(watched.render(), frame)
    np.testing.assert_array_equal(first, kept)


@pytest.mark.parametrize("mode", ["rgb_array", "human"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_an_env_that_has_rendered_can_be_copied(mode, clone):
    env = still_env(mode=mode)
    env.render()
    np.testing.assert_array_equal(clone(env).view.frame(), env.view.frame())
    env.close()


@pytest.mark.parametrize("size", [(64, 64), (64, 900), (1921, 1081)])
@pytest.mark.parametrize("camera", ["follow", "track"])
def test_any_size(size, camera):
    assert still_env(render_size=size, camera=camera).render().shape == (size[1], size[0], 3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"render_mode": "rgb"}, "render_mode"),
        ({"camera": "folow"}, "Did you mean 'follow'"),
        ({"render_size": 500}, "size"),
        ({"render_size": (640, 0)}, "height"),
        ({"render_size": (10**6, 480)}, "width"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        RaceTrackEnv(**settings)


def test_rendering_too_early_or_with_no_mode_says_so():
    with pytest.raises(gym.error.ResetNeeded):
        RaceTrackEnv("rgb_array").render()
    with pytest.warns(UserWarning, match="render_mode"):
        assert still_env(mode=None).render() is None
    env = still_env()
    env.view.ghosts = [still_env(mode=None).view.car]
    with pytest.raises(ValueError, match="render_mode"):
        env.render()


def test_without_pygame_the_first_frame_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygame", None)
    env = still_env()
    with pytest.raises(ImportError, match="'render' extra"):
        env.render()


def test_gymnasiums_record_video(tmp_path):
    pytest.importorskip("moviepy")
    env = gym.make("RaceTrack-v0", render_mode="rgb_array", render_size=(160, 96))
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    env.reset(seed=0)
    for _ in range(9):
        env.step(COAST)
    env.close()
    frames, facts = read_video(*tmp_path.glob("videos/*.mp4"))
    assert (frames.shape[1:], facts["fps"]) == ((96, 160, 3), 20)
    assert len(frames) in (9, 10)  # moviepy rounds the duration down, and may lose the last.
