import csv
import shlex
import shutil
from dataclasses import replace

import numpy as np
import pytest
from stable_baselines3 import SAC

from agents.learned import TrainingSettings, load_policy, train
from agents.learned.sb3 import run
from racing_env.vector_env import RaceTrackVectorEnv

BRIEF = {"ppo": TrainingSettings(steps=8192), "sac": TrainingSettings(algo="sac", steps=5120)}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for algo, settings in BRIEF.items():
        train(folder / algo, settings)
    return folder


def actions_of(path):
    env = RaceTrackVectorEnv(8, random_start=True)
    return load_policy(path, env).predict(env.reset(seed=0)[0])[0]


def test_ppo_learns_to_finish_laps_across_an_interruption(tmp_path, racing, monkeypatch):
    monkeypatch.setattr(run, "CHECKPOINT_GAP", 80_000)

    def interrupt(steps, _):
        if steps > 82_000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, TrainingSettings(steps=160_000), progress=interrupt)
    result = racing("train", "--out", tmp_path, "--steps", 160_000, "--resume")
    assert result.code == 0
    assert "163,840 steps" in result.out
    rows = list(csv.DictReader((tmp_path / "curve.csv").read_text().splitlines()))
    assert [row["steps"] for row in rows] == ["81920", "163840"]
    assert float(rows[-1]["finish_rate"]) > 0.5
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert "finished" in racing("drive", "--agent", tmp_path / "model.zip").out.lower()


@pytest.mark.parametrize("algo", BRIEF)
def test_plain_weights_act_as_the_model_does(runs, algo):
    expected = actions_of(runs / algo / "model.zip")
    assert actions_of(runs / algo / "policy.npz") == pytest.approx(expected, abs=1e-5)


def test_the_recorded_command_makes_the_same_policy(runs, tmp_path, racing):
    policy = runs / "ppo/policy.npz"
    origin = load_policy(policy, RaceTrackVectorEnv()).network.origin
    assert racing(*shlex.split(origin)[1:], "--out", tmp_path).code == 0
    assert np.array_equal(actions_of(tmp_path / "policy.npz"), actions_of(policy))


def test_sac_resumes_with_its_replay_buffer(runs, tmp_path):
    folder = shutil.copytree(runs / "sac", tmp_path / "sac")
    curve = train(folder, replace(BRIEF["sac"], steps=5440), resume=True)
    assert [row["steps"] for row in curve] == [5120, 5440]
    model = SAC.load(folder / "model.zip")
    model.load_replay_buffer(folder / "replay.pkl")
    assert model.replay_buffer.size() * model.n_envs == 5440


@pytest.mark.parametrize(
    ("arguments", "code", "said"),
    [
        ([], 2, "--resume"),
        (["--resume", "--seed", 1], 2, "seed=1"),
        (["--resume", "--algo", "sac"], 2, "algo='sac'"),
        (["--resume", "--track", "oval"], 2, "track"),
        (["--resume", "--steps", 8192], 0, "8,192 steps"),
    ],
)
def test_a_finished_run_is_left_as_it_is(runs, racing, arguments, code, said):
    before = {path: path.read_bytes() for path in (runs / "ppo").iterdir()}
    result = racing("train", "--out", runs / "ppo", *arguments)
    assert result.code == code
    assert said in result.out + result.err
    assert {path: path.read_bytes() for path in (runs / "ppo").iterdir()} == before


def test_a_run_from_a_later_release_is_refused(runs, monkeypatch):
    monkeypatch.setattr(run, "FORMAT_VERSION", 0)
    with pytest.raises(ValueError, match="upgrade"):
        train(runs / "ppo", BRIEF["ppo"], resume=True)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--algo", "dqn"], "dqn"),
        (["--steps", 0], "steps"),
        (["--seed", -1], "seed"),
        (["--edge-penalty", "nan"], "edge_penalty"),
        (["--track", "nowhere"], "nowhere"),
        (["--resume"], "nothing to resume"),
    ],
)
def test_bad_options_are_named_before_anything_is_written(tmp_path, racing, arguments, named):
    result = racing("train", "--out", tmp_path / "run", *arguments)
    assert result.code == 2
    assert named in result.err
    assert not list(tmp_path.iterdir())
