"""The benchmark's peers give our costs. Those whose library is not installed are skipped."""

import platform
import shutil
from pathlib import Path

import numpy as np
import pytest

from agents import BSSMPPI, MPPI
from tests.env.driving import make, rolling


@pytest.fixture(autouse=True)
def benchmarks_on_the_path(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")


def cpp():
    if not shutil.which("g++") or (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        pytest.skip("needs g++ and glibc's vector functions")
    return pytest.importorskip("peers.with_cpp").CppPlanner


def drjit():
    pytest.importorskip("drjit")
    return pytest.importorskip("peers.with_drjit").DrJitPlanner


@pytest.mark.parametrize(("peer", "controller"), [(cpp, BSSMPPI), (drjit, BSSMPPI), (drjit, MPPI)])
def test_a_peer_prices_rollouts_as_we_do_and_drives(peer, controller):
    from peers.car import Car

    env = make()
    observation, _ = env.reset(seed=0, options=rolling(3.0, e_psi=0.15, e_y=0.9, s=168))
    car = Car(controller(env, num_samples=200, seed=0, device="cpu"))
    planner = peer()(car)
    assert np.float32(2e-38) / np.float32(4) > 0  # The process keeps its subnormal numbers.
    assert car.disagreement(planner, observation) < 2e-5
    car.agent.update(**{"cost.target_speed": 6.1})
    assert car.disagreement(planner, observation) > 1e-3
    for _ in range(40):
        observation, _, crashed, *_ = env.step(np.asarray(planner(observation)))
        assert not crashed
    assert observation[0] > 4
