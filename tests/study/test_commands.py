import json
import os
import signal
import socket
import subprocess
import sys

import pytest

from agents.cli.settings import parse_axes
from agents.cli.studies import build_cases
from agents.study import load, progress
from agents.study.store import Store
from tests.study.drivers import untimed

FOLLOWER, TROUBLED = "tests.study.drivers:Follower", "tests.study.drivers:troubled"
posix = pytest.mark.skipif(os.name != "posix", reason="uses signals and resource limits")


@pytest.fixture
def on_ring(tmp_path, monkeypatch, write_ring):
    """The start of a command line, for a scratch folder that is the current one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return ["evaluate", "--track", write_ring("ring.csv")]


def test_values_are_split_at_commas_outside_brackets():
    assert parse_axes(["track=oval, random:3", "risk=0.1,(0.1, 0.2),[1,2]", "repair=false"]) == {
        "track": ["oval", "random:3"],
        "risk": [0.1, (0.1, 0.2), [1, 2]],
        "repair": [False],
    }


def test_settings_reach_the_agents_that_they_are_for():
    cases = build_cases(
        ["mppi", "bss-mppi", "pure-pursuit", "my:agent"],
        {"num_samples": 9, "num_particles": 3},
        {"my:agent:gain": 2, "dt": 0.1},
        {"bss-mppi:risk": [0.1, 0.2], "process_noise": [2]},
        {"process_noise": 1},
        paths=False,
    )
    assert {case.label: case.settings for case in cases} == {
        "mppi process_noise=2": {"num_samples": 9},
        "bss-mppi risk=0.1 process_noise=2": {"num_samples": 9, "num_particles": 3, "risk": 0.1},
        "bss-mppi risk=0.2 process_noise=2": {"num_samples": 9, "num_particles": 3, "risk": 0.2},
        "pure-pursuit process_noise=2": {},
        "my:agent process_noise=2": {"num_samples": 9, "num_particles": 3, "gain": 2},
    }
    assert all(case.env == {"process_noise": 2, "dt": 0.1} for case in cases)


def test_the_same_command_resumes_and_another_gets_its_own_folder(racing, on_ring, tmp_path):
    command = [*on_ring, "--workers", 0, "-M", 32, "-N", 4]
    first = racing(*command, "--laps", 1)
    assert first.code == 0
    assert "| bss-mppi | 1 " in first.out
    rows = json.loads(racing(*command, "--laps", 2, "--json").out)
    assert {row["label"]: row["laps"] for row in rows} == {"mppi": 2, "s-mppi": 2, "bss-mppi": 2}
    (folder,) = (tmp_path / "runs").iterdir()
    assert len(list(Store(folder).records())) == 6
    refused = racing(*command, "--target-speed", 5, "--out", folder)
    assert refused.code == 2
    assert "cost.target_speed was not set and is now 5" in refused.err
    assert racing(*command, "--target-speed", 5, "--laps", 1).code == 0
    assert len(list((tmp_path / "runs").iterdir())) == 2


def test_progress_and_failures_go_to_stderr(racing, on_ring, monkeypatch):
    monkeypatch.setattr(progress, "LOG_INTERVAL", 0)
    done = racing(
        *on_ring, "--agent", TROUBLED, "--set", "trouble=raise", "--laps", 3, "--workers", 0
    )
    assert done.code == 1
    assert "3 of 3 laps, 0:00:00 left" in done.err
    assert "seed 2: RuntimeError: no [bold]luck" in done.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--laps", 0], "laps must be at least 1"),
        (["--workers", -1, "--agent", FOLLOWER], "workers must be at least 0"),
        (["--vary", "risk"], "expected NAME=A,B,C"),
        (["--vary", "horizon=5,5"], "two cases have the label"),
        (["--set", "risk=0.1"], "unknown mppi setting 'risk'"),
        (["--set", "bss:risk=0.1"], "not among mppi, s-mppi, bss-mppi"),
        (["--agent", "mppi", "-N", 5], "unknown mppi setting 'num_particles'"),
        (["--agent", "nowhere:make"], "No module named 'nowhere'"),
        (["--agent", FOLLOWER, "--out", "ring.csv"], "is a file"),
        (["--extend"], "--extend needs --out"),
    ],
)
def test_a_mistake_gets_one_line(racing, on_ring, arguments, message):
    done = racing(*on_ring, *arguments)
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err


def test_a_missing_scheduler_or_extra_is_named(racing, on_ring, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("agents.study.workers.cluster.CONNECT_TIMEOUT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        command = [*on_ring, "--agent", FOLLOWER, "--scheduler", address]
        assert f"no Dask scheduler answers at {address}" in racing(*command).err
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "'dask' extra" in racing(*command).err


@posix
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_stopped_study_leaves_no_worker_and_resumes(
    racing, on_ring, tmp_path, child_environment, wait_for, monkeypatch, name, status
):
    command = [*on_ring, "--agent", TROUBLED, "--set", "trouble=hang", "--laps", "5"]
    with subprocess.Popen(
        [sys.executable, "-m", "agents.cli", *command, "--out", "study", "--workers", "1"],
        env=child_environment,
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background would pass on that it ignores Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as study:
        try:
            wait_for(
                lambda: (tmp_path / "hanging").exists() and len(list(Store("study").records())) == 2
            )
            study.send_signal(getattr(signal, name))
            errors = study.communicate(timeout=60)[1]  # A live worker would hold it open.
        finally:
            study.kill()
    assert study.returncode == status
    assert "Traceback" not in errors
    assert ("the same command resumes" in errors) == (name == "SIGINT")
    monkeypatch.setenv("CALM", "1")
    kept = (tmp_path / "study/laps.jsonl").read_bytes()
    for folder in ("study", "unbroken"):
        assert racing(*command, "--out", folder, "--workers", 0).code == 0
    assert (tmp_path / "study/laps.jsonl").read_bytes().startswith(kept)
    assert untimed(Store("study").records()) == untimed(load("unbroken").records())


@posix
def test_a_full_disk_loses_no_stored_lap(racing, on_ring, tmp_path):
    import resource

    command = [*on_ring, "--agent", FOLLOWER, "--out", "study", "--workers", 0, "--laps"]
    racing(*command, 3)
    laps = tmp_path / "study/laps.jsonl"
    before, limits = laps.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) + 100, limits[1]))
    try:
        full = racing(*command, 6)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert full.code == 2
    assert "The laps so far are kept" in full.err
    assert laps.read_bytes() == before
    assert racing(*command, 6).code == 0
    assert [record["seed"] for record in Store("study").records()] == list(range(6))
