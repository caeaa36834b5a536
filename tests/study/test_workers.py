import logging
import os
import subprocess
import sys

import pytest

from agents.study import Case, Pool, evaluate, load
from agents.study.lap import Lap
from agents.study.recipe import prepare
from racing_env import StudentTNoise
from tests.study.drivers import ON_RING, Follower, dies_once, thread_reporter, troubled, untimed

pytestmark = pytest.mark.long

CASES = [
    Case("bss-mppi", {"num_samples": 96, "num_particles": 8}, ON_RING),
    Case("s-mppi", {"num_samples": 64}, ON_RING | {"process_noise": StudentTNoise()}),
    Case(lambda env, seed: Follower(env, seed, wobble=0.3), env=ON_RING),
]


def figures(results):
    rows = [summary.as_dict() for summary in results.values()]
    return [{k: v for k, v in row.items() if not k.startswith("planning")} for row in rows]


def test_results_are_the_same_on_any_number_of_workers_and_in_any_order(run, two_workers):
    here, there = run(CASES, range(5)), run(CASES, range(4, -1, -1), pool=two_workers)
    assert not any(summary.failed for summary in here.values())
    assert untimed(there.records()) == untimed(here.records())
    assert figures(there) == figures(here)


def test_a_pool_keeps_its_workers_and_each_has_one_thread(run, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    case = Case(thread_reporter, env=ON_RING)
    with Pool(2) as pool:
        runs = [run(case, range(6), pool=pool) for _ in range(3)]
    reports = {record["device"] for results in runs for record in results.records()}
    processes, threads = zip(*(report.split(" ", 1) for report in reports), strict=True)
    assert len(processes) == 2
    assert str(os.getpid()) not in processes
    assert set(threads) == {"1 1"}


def test_what_an_agent_prints_disturbs_nothing(run, two_workers):
    (summary,) = run(Case(troubled, {"trouble": "print"}, ON_RING), [2], pool=two_workers).values()
    assert summary.finished == 1


def test_a_killed_worker_costs_no_lap_and_a_deadly_lap_only_itself(run, two_workers, tmp_path):
    unlucky = Case(dies_once, {"marker": tmp_path}, ON_RING, label="unlucky")
    deadly = Case(troubled, {"trouble": "die"}, ON_RING, label="deadly")
    results = run([unlucky, deadly], range(7), pool=two_workers)
    assert (tmp_path / "died").exists()
    assert results["unlucky"].finished == 7
    assert results["deadly"].finished == 6
    assert results["deadly"].first_error == "seed 2: the worker died, with exit status -9"


def test_a_file_that_changes_during_a_study_stops_it(two_workers, tmp_path):
    (gains := tmp_path / "gains.txt").write_text("1")
    recipe = prepare(Case(Follower, {"speed": gains}, ON_RING))
    gains.write_text("2")
    with pytest.raises(ValueError, match=r"gains\.txt is not the file that this study started"):
        list(two_workers.run([Lap(recipe, 0)]))


def test_a_worker_of_another_release_is_refused():
    recipe = prepare(CASES[2])
    recipe.description["racing-env"] = "0.0.1"
    with pytest.raises(ValueError, match=r"but the study needs 0\.0\.1"):
        Lap(recipe, 0).run()


def test_a_closed_pool_says_so():
    with Pool(1) as pool:
        pass
    with pytest.raises(ValueError, match="this pool is closed"):
        evaluate(CASES[2], [0], pool=pool)


SCRIPT = """
import logging
from agents.study import Case, evaluate
from tests.study.drivers import ON_RING, Follower

SPEED, log = {speed}, logging.getLogger("mine")

class Mine(Follower):
    def __init__(self, env):
        log.debug("built")
        super().__init__(env, 0, SPEED)

evaluate(Case(lambda env: Mine(env), env=ON_RING, label="x"), range({laps}), "study")
"""


def test_a_script_needs_no_main_guard_and_may_change_its_laps_alone(tmp_path, child_environment):
    def errors(**settings):
        (tmp_path / "script.py").write_text(SCRIPT.format(**settings))
        command = [sys.executable, "script.py"]
        return subprocess.run(
            command, cwd=tmp_path, env=child_environment, capture_output=True
        ).stderr

    assert b"Error" not in errors(speed=4, laps=1) + errors(speed=4, laps=2)
    assert b"SPEED was 4 and is now 5" in errors(speed=5, laps=3)
    assert load(tmp_path / "study")["x"].finished == 2


@pytest.fixture
def cluster(tmp_path, child_environment, wait_for):
    """A scheduler and two worker processes on loopback. Nothing restarts a dead worker."""
    distributed = pytest.importorskip("distributed")
    processes = []

    def start(*arguments):
        options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        options += ["--scheduler-file", tmp_path / "scheduler.json"]
        command = [sys.executable, "-m", *arguments, *options]
        processes.append(subprocess.Popen(command, env=child_environment, cwd=tmp_path))

    try:
        start("distributed.cli.dask_scheduler", "--port", "0")
        for _ in range(2):
            start("distributed.cli.dask_worker", "--nthreads", "1", "--no-nanny")
        wait_for((tmp_path / "scheduler.json").exists)
        with distributed.Client(scheduler_file=tmp_path / "scheduler.json") as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, *processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_same_laps_though_a_worker_is_killed(
    run, cluster, tmp_path, monkeypatch, caplog
):
    address, scheduler, *workers = cluster
    cases = [CASES[0], Case(dies_once, {"marker": tmp_path}, ON_RING), CASES[2]]
    with Pool(scheduler=address) as pool:
        there = run(cases, range(10), tmp_path / "study", pool=pool)
        assert {worker.poll() for worker in workers} == {None, -9}
        monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [caplog.handler])
        scheduler.kill()
        scheduler.wait()
        with pytest.raises(ConnectionError, match="lost the Dask scheduler"):
            run(cases, range(12), tmp_path / "study", pool=pool)
    assert "Traceback" not in caplog.text
    monkeypatch.setenv("CALM", "1")
    here = run(cases, range(10))
    assert len((tmp_path / "study/laps.jsonl").read_text().splitlines()) == 30
    assert untimed(there.records()) == untimed(here.records())
    assert figures(there) == figures(here)
