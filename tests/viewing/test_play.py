"""`racing play`."""

import json

import numpy as np
import pytest

from agents.viewing.keyboard import Keyboard
from tests.render.helpers import close_window, press

PLAY = ("play", "--track", "oval", "--size", "160x90", "--process-noise", 0, "--json")


@pytest.mark.parametrize(
    ("held", "action"),
    [
        ({"left", "up"}, [1, 0.4]),
        ({"d", "s"}, [-1, -0.5]),
        ({"left", "a", "right", "q"}, [0, 0]),
    ],
)
def test_controls_ramp_to_the_keys_and_back(held, action):
    keyboard = Keyboard(throttle=0.4)

    def hold(keys):
        keyboard.hold(keys)
        return keyboard.predict(np.zeros(72))[0]

    actions = np.array([hold(held) for _ in range(6)])
    np.testing.assert_allclose(actions[:, 0], action[0] * np.array([0.2, 0.4, 0.6, 0.8, 1, 1]))
    np.testing.assert_allclose(actions[-1], action)
    np.testing.assert_allclose([hold(set()) for _ in range(6)][-1], 0, atol=1e-9)


def test_the_race_waits_for_a_key_and_then_runs_against_the_ghost(racing, clock):
    clock.script = [(3, lambda: press("up", release=False)), (5, close_window)]
    you, ghost = json.loads(racing(*PLAY, "--agent", "pure-pursuit").out)
    assert (you["agent"], ghost["agent"]) == ("You", "pure-pursuit")
    assert you["time"] == ghost["time"] == pytest.approx(2, abs=0.11)
    assert you["mean_speed"] > 3  # It starts at 2 m/s.


def test_a_person_drives_in_traffic(racing, clock):
    clock.script = [(1, lambda: press("up", release=False)), (5, close_window)]
    run = racing(*PLAY, "--obstacles", "6:0:1:1.2", "--opponents", 1, "--grip", "0.8,patches=2")
    assert (json.loads(run.out)["contact"], run.err) == (True, "")


def test_a_crash_waits_for_the_driver(racing, clock):
    press("right", release=False)
    clock.script = [(6, close_window)]
    assert json.loads(racing(*PLAY).out)["outcome"] == "crashed"
    assert clock.now >= 6


@pytest.mark.parametrize("when", [0.3, 5], ids=["racing", "crashed"])
def test_r_goes_back_to_the_start(racing, clock, when):
    press("right", release=False)
    clock.script = [(when, lambda: press("r")), (when + 1, close_window)]
    summary = json.loads(racing(*PLAY).out)
    assert (summary["outcome"], summary["time"]) == ("stopped", 0)


@pytest.mark.parametrize(
    ("arguments", "message"), [(["--throttle", 2], "throttle"), (["--target-speed", 4], "--agent")]
)
def test_a_mistake_is_named(racing, arguments, message):
    run = racing(*PLAY, *arguments)
    assert run.code == 2
    assert message in run.err
