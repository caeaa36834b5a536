from contextlib import closing

import numpy as np
import pytest

from racing_env.render.player import Player
from racing_env.render.toolkit import load_pygame
from racing_env.render.window import CLOSE, Window
from tests.render.helpers import COAST, close_window, press, still_env

SMALL = {"render_size": (160, 90)}


@pytest.fixture
def player(clock):
    with closing(Player(still_env(**SMALL).view)) as opened:
        yield opened


def test_the_window_shows_the_frame(player):
    player.refresh(0, hint="")
    shown = load_pygame().surfarray.array3d(player.window._window.get_surface()).swapaxes(0, 1)
    np.testing.assert_array_equal(shown, player.view.frame())


def test_human_mode_keeps_real_time_however_often_render_is_called(clock):
    with still_env(mode="human", dt=0.1, **SMALL) as env:
        start = clock.now
        for _ in range(10):
            clock.now += 0.03  # for the agent to think
            env.step(COAST)
            assert env.render() is None
    assert clock.now - start == pytest.approx(1.0)


def test_a_late_frame_is_not_made_up_for(clock, player):
    clock.now += 5
    for _ in range(4):
        player.present()
    assert clock.now == pytest.approx(5.15)


def test_pause_single_step_and_resume(clock, player):
    clock.script = [(2, lambda: press("n")), (4, lambda: press("space"))]
    press("space")
    times = []
    for _ in range(3):
        player.present()
        times.append(clock.now)
    assert times == pytest.approx([2, 4, 4.05], abs=0.07)


def test_keys_choose_the_camera_the_zoom_and_the_car(player):
    view = player.view
    view.ghosts = [still_env().view.car]
    for key in ["c", "tab", "-"]:
        press(key)
    player.present()
    assert (view.camera, view.focus, view.zoom) == ("track", view.ghosts[0], 0.8)
    for key in ["c", "tab", *"=" * 20]:
        press(key)
    player.present()
    assert (view.camera, view.focus, view.zoom) == ("follow", view.car, 4)


def test_the_picture_follows_the_windows_size(player):
    player.window._window.size = 300, 20
    player.present()
    assert player.view.size == (300, 64)


@pytest.mark.parametrize("close", [close_window, lambda: press("escape")])
def test_an_env_runs_on_unhindered_once_its_window_is_closed_in_a_pause(clock, close):
    with still_env(mode="human", **SMALL) as env:
        press("space")
        clock.script = [(1, close)]
        for _ in range(40):
            info = env.step(COAST)[-1]
    assert (info["time"], clock.now) == pytest.approx((2, 1), abs=0.07)


def test_each_window_gets_its_own_events(clock):
    with closing(Window("a", (64, 64))) as first, closing(Window("b", (64, 64))) as second:
        press("left", release=False, window=first._window)
        close_window(second._window)
        assert (first.keys(), first.held) == (["left"], {"left"})
        assert (second.keys(), second.held) == ([CLOSE], set())
