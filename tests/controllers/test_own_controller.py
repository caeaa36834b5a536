"""The example of a controller that is defined outside the package."""

import ast
import importlib
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

from agents import Problem, Sampling
from agents.study import Case, Pool, evaluate
from agents.study.gpu import source_of
from examples import log_mppi
from examples.log_mppi import LogMPPI
from racing_env.compiler.runtime.cuda import nvrtc
from tests.controllers.systems import ON_ARRAYS, SMALL, alike, near_the_edge, outcome

#: Each sample's cost is its one control.
DRAWS = Problem(
    state_size=1,
    control_low=[-1e3],
    control_high=[1e3],
    dynamics=lambda x, u, w: x,
    running_cost=lambda x, u: u[0],
    control_noise=[1],
)


def test_it_is_short_and_uses_only_public_names():
    text = Path(log_mppi.__file__).read_text("utf-8")
    assert len(text.splitlines()) < 40
    nodes = list(ast.walk(ast.parse(text)))
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("agents"):
            assert {name.name for name in node.names} <= {
                *importlib.import_module(node.module).__all__
            }
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    assert {name for name in used if name.startswith("_")} == {"_replace"}  # a named tuple's


def test_its_draws_are_a_normal_times_a_log_normal(back_end, forbid_compiling):
    agent = LogMPPI(DRAWS, num_samples=20_000, horizon=1, seed=0, **back_end)
    forbid_compiling()
    for tail in (0.5, 0, 1):
        agent.update(tail=tail)
        agent.reset()
        agent.predict([0.0])
        for x in (-3, -1, 0.3, 2):

            def below(b, x=x, tail=tail):
                return stats.norm.pdf(b) * stats.norm.cdf(x * np.exp(tail * (tail - b)))

            share = integrate.quad(below, -8, 8)[0]
            error = np.sqrt(share * (1 - share) / 20_000)
            assert np.mean(agent.plan.costs < x) == pytest.approx(share, abs=4 * error)


def test_it_drives_the_car_alike_on_every_back_end(back_end):
    env, belief = near_the_edge()
    settings = SMALL | {"sampling": Sampling(temperature=300)}
    agent, reference = LogMPPI(env, **settings, **back_end), LogMPPI(env, **settings, **ON_ARRAYS)
    for _ in range(2):
        assert alike(outcome(agent, belief), outcome(reference, belief))


def test_nvidias_compiler_takes_it_in_single_precision():
    compiled = nvrtc.compile_for(source_of(LogMPPI(near_the_edge()[0], **ON_ARRAYS)), "sm_90")
    assert "roll_out" in compiled.usage
    assert ".f64" not in compiled.ptx


def test_its_setting_is_a_setting_like_any_other():
    agent = LogMPPI(DRAWS, **SMALL, **ON_ARRAYS)
    agent.tail = 0.2
    for bad in (np.nan, "long"):
        with pytest.raises(ValueError, match="tail"):
            agent.update(tail=bad)
    assert pickle.loads(pickle.dumps(agent)).settings["tail"] == 0.2


def test_it_takes_part_in_a_study():
    cases = [Case(LogMPPI, {"tail": tail, "num_samples": 200}) for tail in (0.1, 0.9)]
    laps = list(evaluate(cases, [0], pool=Pool(0), progress=False).records())
    assert [lap["error"] for lap in laps if lap["outcome"] == "failed"] == []
    assert laps[0]["steering_change"] != laps[1]["steering_change"]
