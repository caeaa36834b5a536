"""The examples of a user's own system do what they set out to, and draw it."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(name):
        monkeypatch.chdir(tmp_path)
        names = runpy.run_path(str(EXAMPLES / f"{name}.py"))
        assert plt.imread(f"{name}.png").std() > 0
        return SimpleNamespace(**names)

    threads = torch.get_num_threads()
    yield run
    torch.set_num_threads(threads)
    plt.close("all")


def test_the_quadrotor_stays_near_its_reference(run):
    example = run("quadrotor")
    errors = np.linalg.norm(example.path - example.reference[:401], axis=1)[50:]
    assert np.sqrt(np.mean(errors**2)) < 0.2
    # From rest, thrust acts along the body's z axis, and the attitude follows the body rates.
    attitude, rates = Rotation.from_rotvec([0.3, -0.4, 0.5]), np.array([0.5, 0.2, -0.3])
    x = np.r_[np.zeros(6), np.roll(attitude.as_quat(), 1), rates]
    after = example.dynamics(x, np.r_[0, rates], np.zeros(3))
    np.testing.assert_allclose(after[3:6], 0.04 * 9.81 * (attitude.apply([0, 0, 1]) - [0, 0, 1]))
    turned = attitude * Rotation.from_rotvec(0.04 * rates)
    np.testing.assert_allclose(after[6:10], np.roll(turned.as_quat(), 1), atol=1e-5)


def test_the_robot_reaches_both_goals_and_touches_nothing(run):
    example = run("robot_among_people")
    assert (np.linalg.norm(example.path[example.arrivals] - example.GOALS, axis=1) <= 0.25).all()
    assert 0 < example.gaps.min() < 0.5  # Somebody was in its way.
    walls = (np.argwhere(example.occupied) + 0.5) * example.CELL
    assert np.linalg.norm(example.path[:, None] - walls, axis=2).min() > example.RADIUS


def test_the_arm_reaches_the_target_round_the_ball(run):
    example = run("arm")
    assert example.miss < 0.03
    assert example.nearest > example.CLEARANCE
    assert (np.abs(example.angles) < example.LIMITS).all()
    straight = np.linspace(example.poses[0, -1], example.TARGET)
    assert np.linalg.norm(straight - example.BALL, axis=1).min() < example.CLEARANCE
    np.testing.assert_allclose(example.skeleton(np.zeros(7))[-1], [0, 0, 1.27], atol=1e-12)


def test_the_pendulum_is_held_up_once_its_dynamics_are_learned(run):
    example = run("learned_pendulum")
    assert (example.angles[1:, -40:] < 10).all()
    assert example.angles[1:, 0].max() > 90  # It had to swing up.


def test_the_manuals_program_heads_for_its_goal_and_then_for_the_new_one():
    manual = (EXAMPLES.parent / "docs" / "own-system.md").read_text("utf-8")
    names = {}
    exec(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)[0], names)
    names["agent"].reset()
    assert names["agent"].predict([0.0, 0.0])[0][0] < 0 < names["action"][0]
