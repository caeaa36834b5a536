"""Settings that conflict, or that are none."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from agents.cli.studies import build_cases
from agents.registry.tuned import Tuned
from racing_env import Vehicle

WITH_SET = ["drive", "play", "evaluate", "tune"]


def refusal(racing, line):
    result = racing(*shlex.split(line))
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert [path.name for path in Path().iterdir()] == ["ring.csv"]
    return result.err


@pytest.mark.parametrize("command", WITH_SET)
@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--set horizon=4 --set horizon=8", "horizon is given twice"),
        ("--set repair=false --set repair.iterations=-5", "conflicts with repair=False"),
        ("--set sampling.temperature=2 --set sampling=3", "conflicts with sampling=3"),
        ("--set seed=3", "seed is not a setting"),
        ("--set env=3", "env is not a setting"),
        ("--set name=3", "name is not a setting"),
        ("--set vehicle=3", "vehicle must be a name or a path"),
        ("--set track=3", "track"),
        ("--vehicle ~nobody-has-this-name/car.toml", "unknown user"),
        ("--set horizon={[1]:2}", "horizon must be a whole number"),
    ],
)
def test_every_command_refuses_these_in_one_line(racing, command, words, said):
    assert said in refusal(racing, f"{command} --agent s-mppi {words}")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("drive -M 4 --set num_samples=8", "by --samples (-M) and by --set"),
        ("drive -M 4 --samples=8", "--samples/-M is given twice, as 4 and as 8"),
        ("tune -K 4 --set horizon=8", "by --horizon (-K) and by --set"),
        ("play --agent mppi --target-speed 4 --set cost.target_speed=5", "by --target-speed"),
        ("evaluate --set num_samples=4 --vary num_samples=8,16", "by --set and by --vary"),
        ("evaluate -M 8 --vary num_samples=8,16", "by --samples (-M) and by --vary"),
        ("evaluate --process-noise 1 --vary process_noise=2,3", "by --process-noise and by --vary"),
        ("evaluate --track oval --set track=ring.csv", "by --track and by --set"),
        ("evaluate --track ring.csv --width 1 --set track=ring.csv", "by --track and by --set"),
        ("evaluate --set mppi:horizon=4 --vary mppi:horizon=5,6", "by --set and by --vary"),
        ("evaluate --vary horizon=5,6 --set mppi:horizon=4", "by --vary and by --set mppi:"),
        ("evaluate -N 5 --set bss-mppi:num_particles=6", "by --particles (-N) and by --set bss"),
        ("evaluate --agent mppi --set horizon=4 --vary mppi:horizon=5,6", "by --set and by --vary"),
        ("evaluate --agent s-mppi --set repair=false --vary repair.iterations=1,2", "conflicts"),
        ("evaluate --vary seed=1,2", "seed is not a setting"),
        ("evaluate --vary track=oval,3", "track must be a name or a path"),
        ("evaluate --set vehicle=none", "vehicle must be a name or a path"),
        ("evaluate --set mppi:vehicle=3", "vehicle must be a name or a path"),
    ],
)
def test_a_setting_that_is_given_in_two_ways_is_refused(racing, line, said):
    assert said in refusal(racing, line)


def settings_of(agents, flags, settings, axes):
    return [case.settings for case in build_cases(agents, flags, settings, axes, {}, False)]


def test_the_same_value_twice_is_no_conflict():
    assert settings_of(["mppi"], {"horizon": 4}, {"horizon": 4, "mppi:horizon": 4}, {}) == [
        {"horizon": 4}
    ]


def test_one_agent_may_be_an_exception_to_a_setting_for_all():
    found = settings_of(["mppi", "s-mppi"], {"horizon": 4}, {}, {"mppi:horizon": [5, 6]})
    assert found == [{"horizon": 5}, {"horizon": 6}, {"horizon": 4}]


def test_a_groups_settings_go_to_the_cases_of_a_grid_in_which_it_is_on():
    found = settings_of(["s-mppi"], {}, {"repair.iterations": 3}, {"repair": [True, False]})
    assert found == [{"repair": True, "repair.iterations": 3}, {"repair": False}]


def test_a_users_factory_may_have_a_setting_called_name():
    assert settings_of(["my:agent"], {}, {"name": "x"}, {}) == [{"name": "x"}]


@pytest.mark.parametrize(
    ("settings", "said"),
    [('"horizon": 4, "horizon": 5', "given twice"), ('"vehicle": 3', "a name or a path")],
)
def test_a_file_of_settings_is_held_to_the_same(settings, said):
    Path("a.json").write_text(f'{{"format": 1, "agent": "mppi", "settings": {{{settings}}}}}')
    with pytest.raises(ValueError, match=said):
        Tuned.load("a.json")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_file_whose_name_is_not_utf8_is_driven_recorded_and_named():
    track, car, agent = (os.fsdecode(b"caf\xe9." + end) for end in (b"csv", b"toml", b"json"))
    Path("ring.csv").rename(track)
    Vehicle().save(car)
    Tuned("mppi", {"num_samples": 16}, {}).save(agent)
    line = f"drive --track {track} --vehicle {car} --agent {agent} --video {track}.mp4 --clip 0 0.1"
    root = str(Path(__file__).parents[2])
    result = subprocess.run(
        [sys.executable, "-m", "agents.cli", *line.split()],
        env=os.environ | {"PYTHONIOENCODING": "utf-8:strict", "PYTHONPATH": root},
        capture_output=True,
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith(rb"caf\udce9.json on caf")
    assert Path(f"{track}.mp4").stat().st_size
