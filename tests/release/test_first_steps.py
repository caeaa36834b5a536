"""Today's code takes the steps that each release took, within float32 rounding."""

import numpy as np
import pytest

from tests.release import first_steps
from tests.release.releases import RELEASES


def recorded(kind):
    return [
        pytest.param(release, name, arrays, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, arrays in first_steps.load(release / "first_steps.npz", kind).items()
    ]


def check_agent(release, name, expected, **changes):
    found = first_steps.plan(name, expected["observations"], release / "presets", **changes)
    # The reward for progress can bring a cost near zero, so small ones are judged as typical ones.
    size = np.abs(expected["costs"])
    error = np.abs(found["costs"] - expected["costs"]) / np.maximum(size, np.median(size))
    # Later steps sample around a plan that is itself rounded, and the repair differentiates.
    limit = np.array([1e-5, 1e-4, 1e-4])
    if first_steps.CASES[name][2].get("propagation") == "gaussian":
        limit *= 10  # Algorithm 2 factorises a nearly singular covariance at each step.
    np.testing.assert_array_less(np.median(error, axis=1), limit, "median error of the costs")
    # Rounding can move a rollout into the next cell of a table, or across the collision limit.
    np.testing.assert_array_less(np.quantile(error, 0.9, axis=1), 10 * limit, "errors of the costs")
    for key, atol in dict(actions=1e-3, controls=1e-3, last_mean=2e-3, last_spread=1e-4).items():
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-4, atol=atol, err_msg=key)


@pytest.mark.parametrize("compiled", [True, False], ids=["compiled", "array"])
@pytest.mark.parametrize(("release", "name", "expected"), recorded("agent"))
def test_a_controller_plans_as_released(release, name, expected, compiled):
    check_agent(release, name, expected, compiled=compiled)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("mppi-calm", {"cost.lateral_weight": 0.101}),
        ("mppi-calm", {"sampling.control_weight": 0.101}),
        ("mppi-calm", {"sampling.temperature": 1.05}),
        ("s-mppi-batch", {"repair": False}),
        ("particles-batch", {"risk": (0.0101, 0.2)}),
        ("gaussian", {"num_particles": 41}),
        ("feedback", {"feedback_pole": 0.899}),
        ("robot-unscented", {"risk": 0.051}),
    ],
)
def test_a_small_change_to_a_controller_is_noticed(name, change):
    expected = first_steps.load(RELEASES[0] / "first_steps.npz", "agent")[name]
    with pytest.raises(AssertionError):
        check_agent(RELEASES[0], name, expected, **change)


@pytest.mark.parametrize(("release", "name", "expected"), recorded("env"))
def test_the_env_steps_as_released(release, name, expected):
    for key, found in first_steps.drive(name).items():
        np.testing.assert_allclose(found, expected[key], rtol=1e-5, atol=1e-6, err_msg=key)


@pytest.mark.parametrize(("release", "name", "expected"), recorded("other"))
def test_the_estimator_and_the_shield_step_as_released(release, name, expected):
    for key, found in first_steps.OTHERS[name]().items():
        np.testing.assert_allclose(found, expected[key], rtol=1e-3, atol=1e-5, err_msg=key)
