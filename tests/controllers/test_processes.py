"""An agent among threads and processes, and as a copy."""

import copy
import functools
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest

from agents import BSSMPPI, MPPI, RacingTerms, make_agent
from agents.registry import ALL_CONTROLLERS
from agents.registry.tuned import PRESETS
from racing_env.compiler.runtime.cpu import threads
from racing_env.compiler.runtime.cuda import device
from tests.controllers.systems import ON_ARRAYS, SMALL, near_the_edge, robot
from tests.env.interrupts import after_each_interrupt, forks, in_child_forked_during, interrupts

ENV, BELIEF = near_the_edge()
COPIERS = [copy.copy, copy.deepcopy, lambda agent: pickle.loads(pickle.dumps(agent))]


def in_threads(*jobs):
    """Return what each job gave. A thread that hangs fails the test, and does not block the run."""
    results = {}
    runners = [
        threading.Thread(target=lambda i=i, job=job: results.update({i: job()}), daemon=True)
        for i, job in enumerate(jobs)
    ]
    for runner in runners:
        runner.start()
    for runner in runners:
        runner.join(60)
    return [results[i] for i in range(len(jobs))]


@pytest.fixture
def eager_threads(monkeypatch):
    monkeypatch.setattr(threads, "max_threads", lambda: 3)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.parametrize(
    ("settings", "steps"), [({"device": "cpu"}, 40), (SMALL | ON_ARRAYS, 4)], ids=["cpu", "arrays"]
)
def test_threads_on_one_agent_take_turns(eager_threads, settings, steps):
    def drive(agent, count):
        return [tuple(agent.predict(BELIEF)[0]) for _ in range(count)]

    agent, alone = (BSSMPPI(ENV, **{"seed": 0} | settings) for _ in range(2))
    found = in_threads(*[lambda: drive(agent, steps)] * 3)
    assert sorted(action for each in found for action in each) == sorted(drive(alone, 3 * steps))


@pytest.mark.filterwarnings("ignore:the plan breaks")  # One goal puts the wall behind the robot.
def test_no_step_sees_half_of_an_update_or_a_reset(eager_threads):
    """Each pair of values sends the robot the same way, and a mixed pair the other."""
    agent = MPPI(robot(goal=[-9.0, 0.0]), device="cpu", num_samples=20_000, horizon=2, seed=0)

    def change():
        for sign in [1, -1] * 100:
            agent.update(goal=[-9 * sign, 0], gain=0.5 * sign, **{"sampling.control_weight": 0})
            agent.reset()

    def look():
        return [(agent.plan, copy.copy(agent)) for _ in range(3)]

    def drive(rows):
        return lambda: [agent.predict(np.zeros((rows, 2)))[0][:, 0].max() for _ in range(60)]

    *found, _, _ = in_threads(drive(1), drive(2), change, look)
    assert np.max(found) < 0


@pytest.mark.parametrize("name", [*ALL_CONTROLLERS, *PRESETS])
def test_every_controller_can_be_copied_before_and_after_a_step(name):
    for copier in COPIERS:
        agent = make_agent(name, ENV, **SMALL | ON_ARRAYS | {"seed": None})
        for _ in range(2):
            twin = copier(agent)
            assert (type(twin), repr(twin)) == (type(agent), repr(agent))
            np.testing.assert_array_equal(twin.predict(BELIEF)[0], agent.predict(BELIEF)[0])


@pytest.mark.parametrize("copier", COPIERS, ids=["copy", "deepcopy", "pickle"])
def test_a_copy_keeps_the_updates_and_the_plan_and_goes_its_own_way(copier, back_end):
    agent, witness = (BSSMPPI(ENV, **SMALL, **back_end) for _ in range(2))
    for each in (agent, witness):
        each.update(track=["oval", "autorally"], **{"cost.target_speed": [3, 8]})
        each.predict([BELIEF] * 2)
        each.update(risk=0.3)
    twin = copier(agent)
    np.testing.assert_array_equal(twin.plan.means, agent.plan.means)
    agent.update(vehicle="f1tenth")
    agent.reset()
    for each in (twin, witness):
        each.update(**{"cost.lateral_weight": 5})
    np.testing.assert_array_equal(*(each.predict([BELIEF] * 2)[0] for each in (twin, witness)))


def test_an_agent_from_a_gpu_loads_without_one_if_it_was_free_to_choose(
    sound_stand_in, monkeypatch
):
    monkeypatch.setenv("RACING_GPU_THRESHOLD", "0")
    agent = MPPI(robot(), **SMALL)
    agent.predict(np.zeros(2))
    saved, expected = pickle.dumps(agent), agent.predict(np.zeros(2))[0]
    monkeypatch.setattr(device, "driver_version", lambda: None)
    loaded = pickle.loads(saved)
    assert (agent.device, loaded.device) == ("cuda", "cpu")
    np.testing.assert_allclose(loaded.predict(np.zeros(2))[0], expected, atol=1e-4)


SCRIPT = """
import multiprocessing, pickle, sys
import numpy as np

def step(agent, observation):
    return agent.predict(observation)[0].tolist()

if __name__ == "__main__":
    jobs = pickle.load(sys.stdin.buffer)
    first = [step(*job) for job in jobs]
    multiprocessing.set_start_method("spawn")  # which nothing so far may have settled
    with multiprocessing.Pool(1) as pool:
        pickle.dump([first, pool.starmap(step, jobs)], sys.stdout.buffer)
"""


def test_plain_pickle_takes_lambdas_to_another_process_and_from_there_to_a_spawned_one(tmp_path):
    terms = RacingTerms(running_cost=lambda x, u, p: p.pull * x.e_y, parameters={"pull": 1.0})
    racer, walker = BSSMPPI(ENV, terms=terms, seed=0, device="cpu"), MPPI(robot(), **SMALL)
    racer.update(pull=50)
    walker.update(goal=[0, 1])
    jobs = [(racer, BELIEF), (walker, np.zeros(2))]
    (script := tmp_path / "script.py").write_text(SCRIPT)
    result = subprocess.run([sys.executable, script], input=pickle.dumps(jobs), capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
    expected = [[agent.predict(x)[0].tolist() for agent, x in jobs] for _ in range(2)]
    assert pickle.loads(result.stdout) == expected


def actions_after_reset(agent):
    agent.reset()
    return [agent.predict(np.zeros((2, 2)))[0] for _ in range(2)]


@interrupts
@pytest.mark.parametrize(("settings", "stride"), [({"device": "cpu"}, 11), (ON_ARRAYS, 499)])
def test_an_interrupted_first_step_can_be_repeated(settings, stride):
    first = MPPI(ENV, **SMALL, **settings)
    expected = copy.copy(first).predict(BELIEF)[0]
    fresh = functools.partial(copy.copy, first)
    for agent in after_each_interrupt(fresh, lambda x: x.predict(BELIEF), stride):
        assert np.abs(agent.predict(BELIEF)[0]).max() <= 1
        agent.reset()
        np.testing.assert_array_equal(agent.predict(BELIEF)[0], expected)


@interrupts
def test_an_interrupted_update_can_be_taken_back():
    agent = MPPI(robot(), **SMALL, device="cpu")
    expected, own = (
        actions_after_reset(agent),
        {"goal": [2, 0], "sampling.control_weight": agent.sampling.control_weight},
    )
    other = {"goal": [[0, 1], [1, 0]], "sampling.control_weight": 0}
    for _ in after_each_interrupt(lambda: agent.update(**own), lambda _: agent.update(**other), 2):
        assert np.isfinite(agent.predict(np.zeros((2, 2)))[0]).all()
        agent.update(**own)
        np.testing.assert_array_equal(actions_after_reset(agent), expected)


@forks
@pytest.mark.parametrize(
    "call", [lambda x: x.predict(np.zeros(2)), lambda x: x.plan.means], ids=["step", "plan"]
)
def test_a_child_that_is_forked_during_another_threads_call_goes_on(call):
    agent = MPPI(robot(), **SMALL, device="cpu")
    agent.predict(np.zeros(2))

    def plan():
        return actions_after_reset(agent), agent.plan.means

    np.testing.assert_equal(in_child_forked_during(lambda: call(agent), "upload", plan), plan())
