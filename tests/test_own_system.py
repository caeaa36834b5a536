"""A user's own system, through the public interface alone."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from agents import BSSMPPI, MPPI, Barrier, Problem, Sampling, ShieldMPPI, Table
from racing_env import GaussianNoise

EXAMPLES = Path(__file__).parents[1] / "examples"
A, B = np.array([[1, 0.1], [0, 0.9]]), np.array([[0], [0.1]])
MEAN, COVARIANCE = np.array([0.4, 0.7]), np.array([[0.04, -0.01], [-0.01, 0.09]])
BELIEF = np.concatenate([MEAN, COVARIANCE.ravel()])
both_ways = pytest.mark.parametrize("compiled", [True, False], ids=["compiled", "arrays"])


def slider(**changes):
    """x' = A·x + B·u + w, which would like to be at 1 but must stay below 0.5."""
    parts = {
        "state_size": 2,
        "control_low": [-8],
        "control_high": [8],
        "dynamics": lambda x, u, w: [x[0] + 0.1 * x[1] + w[0], 0.9 * x[1] + 0.1 * u[0] + w[1]],
        "running_cost": lambda x, u: (x[0] - 1) ** 2,
        "constraints": lambda x: [x[0] - 0.5],
        "noise": GaussianNoise([0.02, 0.05]),
    }
    return Problem(**parts | changes)


def first_plan(kind, problem, observation=BELIEF, **settings):
    agent = kind(problem, **{"num_samples": 8, "horizon": 3, "seed": 0, "device": "cpu"} | settings)
    agent.predict(observation)
    return agent.plan


def barrier_of(constraints, compiled, mean=MEAN, **settings):
    """Read h off the cost of a system that stands still: (1 − β)·h − h is −h when β is 1."""
    still = slider(
        dynamics=lambda x, u, w: x,
        running_cost=lambda x, u: 0,
        noise=None,
        violation_cost=0,
        constraints=lambda x: [c + 10 for c in constraints(x)],  # so that h is negative
    )
    settings |= {"horizon": 1, "barrier": Barrier(weight=1, decay=1), "propagation": "unscented"}
    belief = [*mean, *COVARIANCE.ravel()]
    return 10 - first_plan(BSSMPPI, still, belief, compiled=compiled, **settings).costs[0]


def margin(value, gradient, back_off):
    return -value - back_off * math.sqrt(np.dot(gradient, COVARIANCE @ gradient))


SLOPES = Table([2.0, 3.0], period=1)
#: Each constraint, and its gradient at (a, b) as worked out on paper.
GRADIENTS = {
    "circle": (lambda x: np.hypot(x[0], x[1]), lambda a, b: np.array([a, b]) / math.hypot(a, b)),
    "smooth": (
        lambda x: np.sin(x[0]) * np.exp(x[1]) + np.log(x[1]) / x[0],
        lambda a, b: [
            math.cos(a) * math.exp(b) - math.log(b) / a**2,
            math.sin(a) * math.exp(b) + 1 / (a * b),
        ],
    ),
    "angle": (
        lambda x: np.arctan2(x[1], x[0]) + np.cos(x[0]) ** 3,
        lambda a, b: [
            -b / (a * a + b * b) - 3 * math.cos(a) ** 2 * math.sin(a),
            a / (a * a + b * b),
        ],
    ),
    "kinks": (lambda x: np.maximum(x[0], 2 * np.abs(x[1] - 1)), lambda a, b: [0, -2]),
    "choice": (lambda x: np.where(x[0] > 0, 3 * x[1], x[0]), lambda a, b: [0, 3]),
    "table": (lambda x: SLOPES(x[0]) * x[1], lambda a, b: [0, 2]),
    "saturated": (lambda x: np.tanh(200 * x[0]) + x[1], lambda a, b: [0, 1]),
}


@both_ways
@pytest.mark.parametrize("name", GRADIENTS)
def test_the_barrier_backs_off_along_the_gradient(name, compiled):
    constraint, gradient = GRADIENTS[name]
    expected = margin(constraint(MEAN), np.array(gradient(*MEAN)), norm.isf(0.02))
    found = barrier_of(lambda x: [constraint(x)], compiled, risk=0.02)
    assert found == pytest.approx(expected, abs=1e-3)


@both_ways
def test_a_gradient_at_a_kink_is_finite(compiled):
    found = barrier_of(lambda x: [np.abs(x[0]) ** 2.5 + x[1]], compiled, (0, 0), risk=0.02)
    assert found == pytest.approx(margin(0, np.array([0, 1]), norm.isf(0.02)), abs=1e-3)


def test_a_black_box_constraint_gets_central_differences():
    found = barrier_of(lambda x: [math.hypot(*x)], compiled=False, risk=0.02)
    length = np.linalg.norm(MEAN)
    assert found == pytest.approx(margin(length, MEAN / length, norm.isf(0.02)), abs=1e-3)


@both_ways
@pytest.mark.parametrize(
    ("settings", "back_offs"),
    [
        ({"total_risk": 0.06}, [norm.isf(0.02)] * 3),
        ({"total_risk": 0.06, "back_off": "cantelli"}, [7] * 3),
        ({"risk": [1e-6, 0.3, 0.3]}, norm.isf([1e-6, 0.3, 0.3])),
    ],
)
def test_the_least_margin_counts_and_the_risk_is_split(compiled, settings, back_offs):
    normals = np.array([[1.0, 0.0], [0.0, 1.0], [-1.0, -1.0]])
    expected = min(map(margin, normals @ MEAN, normals, back_offs))
    found = barrier_of(lambda x: [x[0], x[1], -x[0] - x[1]], compiled, **settings)
    assert found == pytest.approx(expected, abs=1e-3)


def test_risks_are_checked():
    with pytest.raises(ValueError, match="2 entries, but there are 1 constraints"):
        BSSMPPI(slider(), risk=[0.1, 0.1])
    with pytest.raises(ValueError, match="not both"):
        BSSMPPI(slider(), risk=0.1, total_risk=0.1)


@pytest.mark.parametrize(
    ("mode", "tolerance"), [("unscented", 1e-4), ("particles", 0.1), ("gaussian", 0.15)]
)
def test_a_linear_systems_belief_follows_the_lyapunov_recursion(mode, tolerance):
    count = 40 if mode == "unscented" else 2000
    plan = first_plan(BSSMPPI, slider(), propagation=mode, num_particles=count, compiled=False)
    mean, covariance = MEAN, COVARIANCE
    for control in plan.controls:
        mean = A @ mean + B @ control
        covariance = A @ covariance @ A.T + np.diag([0.02, 0.05]) ** 2
    np.testing.assert_allclose(plan.means[-1], mean, atol=0.3 * tolerance)
    np.testing.assert_allclose(plan.covariances[-1], covariance, atol=0.05 * tolerance)


@both_ways
def test_each_controller_stops_short_of_the_wall_and_bss_mppi_leaves_room(compiled):
    def farthest(kind, problem, **settings):
        settings["sampling"] = Sampling(temperature=0.05, control_weight=0)
        agent = kind(problem, num_samples=200, horizon=6, seed=0, compiled=compiled, **settings)
        path = [[0.0, 0.0]]
        for _ in range(40):
            path.append(problem.dynamics(path[-1], agent.predict(path[-1])[0], [0, 0]))
        return np.max(path, axis=0)[0]

    barrier, room = Barrier(decay=0.3), norm.isf(0.05) * 0.02  # ν times one step's noise
    assert farthest(MPPI, slider(constraints=lambda x: [])) > 0.9
    assert 0.4 < farthest(MPPI, slider()) < 0.5
    assert 0.4 < farthest(ShieldMPPI, slider(), barrier=barrier) < 0.5
    assert 0.3 < farthest(BSSMPPI, slider(), barrier=barrier) < 0.5 - room


@pytest.mark.parametrize("kind", [MPPI, ShieldMPPI, BSSMPPI])
@pytest.mark.parametrize(("states", "controls", "constraints"), [(1, 1, 0), (13, 5, 20)])
def test_any_dimensions(kind, states, controls, constraints):
    problem = Problem(
        state_size=states,
        control_low=[-1] * controls,
        control_high=[2] * controls,
        dynamics=lambda x, u, w: [x[i - 1] + 0.1 * u[i % controls] + w[0] for i in range(states)],
        running_cost=lambda x, u: sum(entry**2 for entry in x),
        constraints=lambda x: [x[i % states] - 0.5 - 0.1 * i for i in range(constraints)],
        noise=GaussianNoise([0.01]),
    )
    fast, slow = (first_plan(kind, problem, np.zeros(states), compiled=c) for c in (True, False))
    assert fast.controls.shape == (3, controls)
    np.testing.assert_allclose(fast.costs, slow.costs, rtol=1e-3, atol=1e-2)


HIDDEN, OUTPUT = np.array([[0.5, -1], [2, 0.3], [-1, 1]]), np.array([0.2, -0.1, 0.4])
#: A function that cannot be recorded, one that can and equals it, and the cause to be named.
UNRECORDABLE = {
    "if in the dynamics": (
        "dynamics",
        lambda x, u, w: [x[0] + w[0], x[1] + u[0] if u[0] > 0 else 0],
        lambda x, u, w: [x[0] + w[0], np.where(u[0] > 0, x[1] + u[0], 0)],
        "`if`.*np.where",
    ),
    "if in a constraint": (
        "constraints",
        lambda x: [x[0] - 0.5 if x[0] > 0 else -0.5],
        lambda x: [np.maximum(x[0], 0) - 0.5],
        "`if`.*np.where",
    ),
    "max": ("terminal_cost", lambda x: max(x[1], 0.6), lambda x: np.maximum(x[1], 0.6), "`max`"),
    "math": ("running_cost", lambda x, u: math.sin(u[0]), lambda x, u: np.sin(u[0]), "math.sin"),
}
#: Written for batches, and the same component by component.
ON_MATRICES = {
    "matrices": (
        "dynamics",
        lambda x, u, w: A @ x + B @ u + w,
        slider().dynamics,
    ),
    "network": (
        "terminal_cost",
        lambda x: OUTPUT @ np.tanh(HIDDEN @ x),
        lambda x: sum(c * np.tanh(a * x[0] + b * x[1]) for a, b, c in np.c_[HIDDEN, OUTPUT]),
    ),
}


@pytest.mark.parametrize("kind", [MPPI, ShieldMPPI, BSSMPPI])
@pytest.mark.parametrize("case", UNRECORDABLE)
def test_what_cannot_be_recorded_is_named_and_runs_uncompiled(kind, case):
    part, awkward, plain, cause = UNRECORDABLE[case]
    with pytest.raises(TypeError, match=f"cannot be compiled.*{cause}.*compiled=False"):
        kind(slider(**{part: awkward}))
    ours, theirs = (first_plan(kind, slider(**{part: f}), compiled=False) for f in (awkward, plain))
    np.testing.assert_allclose(ours.costs, theirs.costs, rtol=1e-3, atol=1e-2)
    np.testing.assert_allclose(ours.controls, theirs.controls, atol=0.05)


@both_ways
@pytest.mark.parametrize("kind", [MPPI, ShieldMPPI, BSSMPPI])
@pytest.mark.parametrize("case", ON_MATRICES)
def test_matrix_products_give_what_their_sums_do(kind, case, compiled):
    part, *forms = ON_MATRICES[case]
    ours, theirs = (first_plan(kind, slider(**{part: f}), compiled=compiled) for f in forms)
    np.testing.assert_allclose(ours.costs, theirs.costs, rtol=1e-3, atol=1e-2)


@both_ways
def test_a_function_may_change_its_arguments(compiled):
    def in_place(x, u, w):
        x[0] += 0.1 * x[1] + w[0]
        x[1] *= 0.9
        x[1] += 0.1 * u[0] + w[1]
        return x

    plans = [
        first_plan(BSSMPPI, p, compiled=compiled) for p in (slider(dynamics=in_place), slider())
    ]
    np.testing.assert_allclose(plans[0].costs, plans[1].costs, rtol=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state_size": 3}, "returns 2 components, not state_size=3"),
        ({"control_high": [-9]}, "must be below"),
        ({"fallback": [9]}, "within the control bounds"),
        ({"noise": 0.1}, "noise must be a NoiseModel"),
        ({"constraints": lambda x: x[0] - 1}, "constraints must return a list"),
        ({"running_cost": lambda x, u: [x[0], x[1]]}, "running_cost must return one value"),
        ({"terminal_cost": lambda x: None}, "terminal_cost must return one value"),
    ],
)
def test_a_bad_problem_is_refused_at_once(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        slider(**changes)


def run_in_full(example, monkeypatch):
    monkeypatch.delenv("QUICK", raising=False)
    return runpy.run_path(str(EXAMPLES / example))


def test_the_pendulum_swings_up(monkeypatch):
    returns = run_in_full("pendulum.py", monkeypatch)["returns"]
    assert len(returns) == 20
    assert np.mean(returns) > -250


def test_only_bss_mppi_keeps_the_robot_within_the_risk(monkeypatch):
    example = run_in_full("robot_among_obstacles.py", monkeypatch)
    plain, cautious = example["results"]["MPPI"], example["results"]["BSSMPPI"]
    assert cautious["range"][1] < example["RISK"] < plain["range"][0]
    assert min(plain["goal"], cautious["goal"]) > 0.9  # Neither is safe by standing still.
