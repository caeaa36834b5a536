import csv
import errno
import json
import shlex
import shutil
import zipfile
from dataclasses import fields, replace

import numpy as np
import pytest
from stable_baselines3 import SAC

from agents.learned import TrainingSettings, load_policy, train
from agents.learned.sb3 import run
from racing_env import Vehicle
from racing_env.envs.vector import RaceTrackVectorEnv

pytestmark = pytest.mark.long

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


def test_a_second_training_in_one_folder_is_refused(tmp_path, racing):
    answers = []

    def start_another(*_):
        answers.append(racing("train", "--out", tmp_path, "--steps", 8192))
        raise KeyboardInterrupt

    for _ in range(2):  # The lock ends with its run.
        with pytest.raises(KeyboardInterrupt):
            train(tmp_path, BRIEF["ppo"], progress=start_another)
    refusal = f"error: another training is running in {tmp_path}\n"
    assert [(answer.code, answer.err) for answer in answers] == [(2, refusal)] * 2


def write_ring(path, radius):
    angles = np.linspace(0, 2 * np.pi, 80, endpoint=False)
    np.savetxt(path, [[radius * np.cos(a), radius * np.sin(a), 2, 2] for a in angles])


def edit_run(model, edit):
    """Change what a model's file says about its run."""
    with zipfile.ZipFile(model) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    data = json.loads(members["data"])
    edit(data["racing_run"])
    with zipfile.ZipFile(model, "w") as archive:
        for name, content in (members | {"data": json.dumps(data)}).items():
            archive.writestr(name, content)


def test_a_run_resumes_only_with_the_track_and_the_car_that_it_had(tmp_path, caplog):
    track, car, folder = tmp_path / "ring.csv", tmp_path / "car.toml", tmp_path / "run"
    settings = replace(BRIEF["ppo"], track=track, vehicle=car)
    write_ring(track, 8)
    Vehicle(mass=20).save(car)
    curve = train(folder, settings)
    Vehicle(mass=25).save(car)
    with pytest.raises(ValueError, match=r"car\.toml has changed: mass was 20 and is now 25"):
        train(folder, settings, resume=True)
    car.write_text("# the same car\nmass = 20")
    assert len(train(folder, settings, resume=True)) == len(curve)
    write_ring(track, 9)
    with pytest.raises(ValueError, match=r"shape of the track .*ring\.csv has changed"):
        train(folder, settings, resume=True)
    edit_run(folder / "model.zip", lambda run: run.pop("race"))
    assert not caplog.records
    assert len(train(folder, settings, resume=True)) == len(curve)
    assert f"too old to tell whether {car} has changed" in caplog.text


def test_a_run_that_died_in_its_first_checkpoint_starts_again(runs, tmp_path, racing, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    command = ["train", "--out", tmp_path, "--steps"]
    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.write_bytes", full_disk)
        assert f"No space left on device: '{tmp_path / 'model.zip'}'" in racing(*command, 8192).err
    (scratch := tmp_path / ".model.0123abcd.zip").touch()
    assert "--resume" in racing(*command, 8192).err
    assert "a policy.npz with other settings" in racing(*command, 100, "--resume").err
    assert racing(*command, 8192, "--resume").code == 0
    assert np.array_equal(actions_of(tmp_path / "model.zip"), actions_of(runs / "ppo/model.zip"))
    assert not scratch.exists()


@pytest.mark.parametrize("name", ["replay.pkl", "model.zip"])
@pytest.mark.parametrize("size", [0, 100, 50_000])
def test_a_truncated_file_is_named(runs, tmp_path, racing, name, size):
    shutil.copy(runs / "sac/model.zip", tmp_path)
    with (runs / "sac" / name).open("rb") as whole:
        (tmp_path / name).write_bytes(whole.read(size))
    result = racing("train", "--algo", "sac", "--out", tmp_path, "--resume")
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert name in result.err


def test_fewer_steps_than_a_run_has_made_are_said_to_have_no_effect(runs):
    with pytest.warns(UserWarning, match="steps=100 has no effect"):
        train(runs / "ppo", replace(BRIEF["ppo"], steps=100), resume=True)


CHANGES = {
    "algo": "sac",
    "steps": 5,
    "seed": 1,
    "track": "oval",
    "vehicle": "f1tenth",
    "process_noise": 2,
    "sensor_noise": 2,
    "random_start": False,
    "edge_penalty": 1,
    "grip": (0.5, 1),
    "obstacles": 2,
    "opponents": 1,
    "nearest": 1,
    "sensor_range": 0.5,
    "randomise": "noise",
    "other_vehicles": "autorally-dirt",
}
NEEDS = {"sensor_range": {"obstacles": 2}, "other_vehicles": {"randomise": "noise"}}


@pytest.mark.parametrize("name", [field.name for field in fields(TrainingSettings)])
def test_each_setting_changes_what_is_learned_from(tmp_path, monkeypatch, name):
    seen = []

    def learn(model, steps, **_):
        model.env.reset()
        actions = np.ones((model.n_envs, 2), np.float32)
        observations, rewards, *_ = [model.env.step(actions) for _ in range(20)][-1]
        seen.append((steps, observations.tobytes(), rewards.tobytes()))
        raise KeyboardInterrupt

    for recipe in run.RECIPES.values():
        monkeypatch.setattr(recipe.algorithm, "learn", learn)
    usual = replace(BRIEF["ppo"], **NEEDS.get(name, {}))
    for changes in ({}, {}, {name: CHANGES[name]}):
        with pytest.raises(KeyboardInterrupt):
            train(tmp_path, replace(usual, **changes))
    assert seen[0] == seen[1] != seen[2]
