"""The compiled CPU back end against the array one, and under hard conditions."""

import json
import multiprocessing
import os
import platform
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from agents import BSSMPPI, MPPI, RacingCost, Repair, Sampling, ShieldMPPI
from racing_env import RoughEdges, SlipperyStretch, StudentTNoise
from racing_env.compiler.runtime import cache as code_cache
from racing_env.compiler.runtime.cpu import scheduler
from racing_env.compiler.runtime.cpu import threads as pool
from tests.env.driving import make, rolling

SMOOTH = Sampling(correlation=0.7, effective_share=0.1, smoothness=(3, 1))
FAST = RacingCost(progress_weight=1, extra_margin=0.2, look_ahead=0.1)
ROUGH = SlipperyStretch(160, 3, base=RoughEdges(base=StudentTNoise()))
CASES = [
    (MPPI, {"num_samples": 3000}),
    (MPPI, {"sampling": SMOOTH, "action_delay": 2}),
    (ShieldMPPI, {}),
    (ShieldMPPI, {"repair": Repair(controls=20), "action_delay": 1}),
    (BSSMPPI, {"num_particles": 33}),
    (BSSMPPI, {"propagation": "gaussian"}),
    (BSSMPPI, {"propagation": "unscented", "sampling": SMOOTH}),
    (BSSMPPI, {"propagation": "feedback", "sampling": SMOOTH, "cost": FAST}),
]


@pytest.mark.parametrize("noise", [1.0, ROUGH], ids=["gaussian", "rough"])
@pytest.mark.parametrize(("controller", "settings"), CASES)
def test_the_back_ends_agree(controller, settings, noise):
    env = make(process_noise=noise)
    observation, _ = env.reset(seed=0, options=rolling(5.0, e_psi=0.15, e_y=0.9, s=168))
    settings = {"num_samples": 130, "seed": 0, "device": "cpu"} | settings
    fast, plain = (controller(env, compiled=compiled, **settings) for compiled in (True, False))
    for agent in (fast, plain):
        agent.reset(controls=np.tile([-0.3, 0.3], (20, 1)))
        agent.predict(observation)
    # Rounding can move a rollout into the next cell of a table, or across the collision limit.
    error = np.abs(fast.plan.costs / plain.plan.costs - 1)
    # Algorithm 2 factorises a nearly singular sample covariance 20 times, which magnifies it.
    assert np.median(error) < (1e-4 if settings.get("propagation") == "gaussian" else 2e-5)
    assert np.quantile(error, 0.95) < 1e-3
    np.testing.assert_allclose(fast.plan.controls, plain.plan.controls, atol=2e-3)


def actions(controller=BSSMPPI, **settings):
    env = make()
    agent, observation = controller(env, seed=0, device="cpu", **settings), env.reset(seed=0)[0]
    return np.array([agent.predict(np.tile(observation, (2, 1)))[0] for _ in range(30)]).tolist()


@pytest.mark.parametrize(("controller", "settings"), [CASES[0], CASES[2], CASES[5]])
def test_any_number_of_threads_gives_the_same_actions(controller, settings, monkeypatch):
    found = []
    for threads in (1, 2, 5):
        monkeypatch.setattr(pool, "max_threads", lambda threads=threads: threads)
        monkeypatch.setattr(pool, "allowed_threads", lambda wanted: wanted)
        found.append(actions(controller, **settings))
    assert found[0] == found[1] == found[2]


THREAD_LIMITS = """
from concurrent.futures import ThreadPoolExecutor
import numba
from racing_env.compiler.runtime.cpu.threads import allowed_threads, max_threads, use_one_thread

def allowed():
    return allowed_threads(max_threads())

print(allowed())
numba.set_num_threads(2)
print(allowed())
with ThreadPoolExecutor(1) as other:
    other.submit(use_one_thread)
    print(other.submit(allowed).result(), other.submit(numba.get_num_threads).result(), allowed())
"""


def test_numbas_settings_limit_the_threads_and_one_threads_limit_is_its_own():
    variables = os.environ | {"NUMBA_NUM_THREADS": "3"}
    output = subprocess.check_output([sys.executable, "-c", THREAD_LIMITS], env=variables)
    assert list(map(int, output.split())) == [3, 2, 1, 1, 2]


def test_agents_can_plan_at_once_in_threads():
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda _: actions(num_samples=128), range(3)))
    assert found == [actions(num_samples=128)] * 3


@pytest.mark.filterwarnings("ignore:.*fork.*")
@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_forked_child_can_plan():
    expected = actions()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(actions).get(60) == expected


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 code")
@pytest.mark.parametrize("controller", [MPPI, BSSMPPI])
def test_the_hot_loop_is_all_vector_float32(controller):
    code = controller(make(), device="cpu")._planner.backend.kernels["roll_out_special"].assembly()
    # The dynamics are the block with the most divisions. What all lanes share may be scalar.
    hot = max(re.split(r"\.LBB\d+_\d+:", code), key=lambda block: block.count("divps"))
    arithmetic = re.findall(r"\tv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)([ps][sd])\t", hot)
    assert arithmetic.count("ps") > 200
    assert arithmetic.count("ss") < 0.02 * len(arithmetic)
    assert not re.search(r"\tv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)[ps]d\t", code)
    assert "call" not in code


PLAN_ONCE = """
import json, gymnasium, agents
env = gymnasium.make("RaceTrack-v0")
agent = agents.BSSMPPI(env, num_samples=64, seed=0, device="cpu")
agent.predict(env.reset(seed=0)[0])
print(json.dumps(agent.plan.costs.tolist()))
"""


def start(cache, **variables):
    variables = os.environ | {"RACING_CACHE_DIR": str(cache)} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", PLAN_ONCE], env=variables, text=True, **pipes)


def finish(process):
    """Return the costs, and whether the process said that it was compiling."""
    out, err = process.communicate()
    assert process.returncode == 0, err
    return json.loads(out), "Compiling" in err


def test_the_cache_survives_a_race_and_damage(tmp_path):
    first, second = map(finish, [start(tmp_path), start(tmp_path)])
    assert first == second == (first[0], True)
    assert finish(start(tmp_path)) == (first[0], False)
    for index, entry in enumerate(sorted(tmp_path.iterdir())):
        content = entry.read_bytes()
        half = len(content) // 2
        entry.write_bytes(content[:half] + (bytes(64) + content[half + 64 :]) * (index % 2))
    assert finish(start(tmp_path)) == first
    assert finish(start(tmp_path)) == (first[0], False)


def test_a_cpu_without_avx_and_with_no_place_to_write_gives_the_same_costs(tmp_path):
    (tmp_path / "file").touch()  # Unlike a permission, this stops root too.
    costs, compiled = finish(start(tmp_path / "file" / "cache", NUMBA_CPU_NAME="generic"))
    env = make()
    agent = BSSMPPI(env, num_samples=64, seed=0, device="cpu")
    agent.predict(env.reset(seed=0)[0])
    assert compiled
    np.testing.assert_allclose(costs, agent.plan.costs, rtol=1e-4)


def test_the_cache_folder_may_start_with_a_tilde(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setenv("RACING_CACHE_DIR", "~/cache")
    monkeypatch.chdir(tmp_path)
    code_cache.save("key", b"code")
    assert code_cache.load("key") == b"code"
    assert [x.parent for x in tmp_path.rglob("*") if x.is_file()] == [tmp_path / "home" / "cache"]


@pytest.mark.parametrize("spin", [2e-9, 28e-9])
def test_helpers_spin_for_the_same_time_on_any_processor(spin, monkeypatch):
    trials = scheduler._TRIAL_SPINS * spin * np.array([40, 1, 1, 7, 1])  # Some lose their core.
    ticks = (tick for duration in trials for tick in (0, duration))
    monkeypatch.setattr(scheduler, "time", SimpleNamespace(perf_counter=ticks.__next__))
    assert spin * scheduler.count_spins.__wrapped__(336e-6) == pytest.approx(336e-6, rel=1e-3)
