"""The array back end on arrays that are as strict as CuPy's."""

import cupy
import numpy as np
import pytest
from cupy._core._scalar import CScalar

from agents import Barrier, Sampling
from agents.study.gpu import VARIANTS
from tests.cuda import strict
from tests.cuda.cases import (
    WITH_BARRIER,
    assert_same_step,
    cart,
    cart_belief,
    pair,
    race,
    sampling_for,
)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_car(gpu, variant):
    env, belief = race()
    sampling = sampling_for(variant, Sampling(effective_share=0.3))
    agents = pair(VARIANTS[variant], env, False, num_samples=20, horizon=5, sampling=sampling)
    assert_same_step(*agents, belief, tolerance=1e-2)


@pytest.mark.parametrize("variant", VARIANTS)
def test_batches_with_a_delay_and_restarts(gpu, variant):
    barrier = {"barrier": Barrier(weight=20)} if variant in WITH_BARRIER else {}
    settings = {"num_samples": 20, "horizon": 3, "action_delay": 1, **barrier}
    settings["sampling"] = sampling_for(variant)
    agents = pair(VARIANTS[variant], cart(), False, **settings)
    for agent in agents:
        agent.reset(controls=np.full((3, 3), 0.5))
    for starts in (None, [False, True]):
        assert_same_step(*agents, np.stack([cart_belief(), cart_belief(0.2)]), episode_start=starts)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(
    "changes",
    [
        {"constraints": lambda x: [], "noise": None, "dynamics": lambda x, u, w: [u[0], 1.0, 0]},
        {"constraints": lambda x: [-1.0, x[0] - 2], "running_cost": lambda x, u: 2.0},
    ],
    ids=["bare", "constant"],
)
def test_functions_that_return_plain_numbers(gpu, variant, changes):
    agents = pair(VARIANTS[variant], cart(**changes), False, num_samples=5, horizon=2)
    assert_same_step(*agents, cart_belief())


def test_the_fallback(gpu):
    problem = cart(running_cost=lambda x, u: np.log(-np.abs(u[0]) - 1), fallback=(1, 0, 0.5))
    with pytest.warns(RuntimeWarning, match="fallback"):
        action = assert_same_step(*pair(VARIANTS["mppi"], problem, False, num_samples=5), [0, 0, 0])
    np.testing.assert_array_equal(action, problem.fallback)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda x: x + np.ones(2),
        lambda x: x * np.array(2.0),
        lambda x: x + [1, 2],  # noqa: RUF005
        lambda x: np.asarray(x),
        lambda x: np.ones(2)[x.astype(int)],
        lambda x: np.where(True, x, 0),
        lambda x: np.where(x > 0, np.ones(2), 0),
        lambda x: np.stack([x, np.ones(2)]),
        lambda x: np.clip(x, 0, 1, casting="unsafe"),
        lambda x: np.spacing(x),
        lambda x: x.__setitem__(slice(None), np.ones(2)),
        lambda x: x.set(np.ones(2, np.float64)),
    ],
)
def test_the_strict_array_refuses(misuse):
    with pytest.raises((TypeError, ValueError, IndexError)):
        misuse(strict.asarray([1, 0], np.float32))


class Subclass(float):
    pass


@pytest.mark.parametrize("value", [True, 2, 2.0, np.float32(2), Subclass(2), np.array(2.0), [2]])
def test_the_strict_array_takes_the_same_scalars_as_cupy(value):
    def accepts(function):
        try:
            function(value)
        except TypeError:
            return False
        return True

    assert accepts(strict.asarray([1.0]).__mul__) == accepts(CScalar), cupy.__version__
