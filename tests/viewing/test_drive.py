"""`racing drive` with a window, a video or several cars."""

import json
import signal
import sys

import pytest

from agents.registry import share_settings
from agents.viewing.ghost_race import Entrant, GhostRace
from agents.viewing.lineup import liveries
from tests.render.helpers import close_window, press, read_video, run_without_display

QUICK = ("drive", "--track", "oval", "--size", "160x90", "--json")
PURSUIT = (*QUICK, "--agent", "pure-pursuit")


def result(run):
    assert run.code == 0, run.err
    parsed = json.loads(run.out)
    for summary in parsed if isinstance(parsed, list) else [parsed]:
        del summary["median_planning_ms"]
    return parsed


def test_each_ghost_drives_the_race_that_it_would_drive_alone(racing):
    names = ["bss-mppi", "mppi", "pure-pursuit"]
    flags = [("-M", 64, "-N", 8), ("-M", 64), ("--set", "top_speed=5")]
    alone = [result(racing(*QUICK, "--agent", n, *f)) for n, f in zip(names, flags, strict=True)]
    assert (
        result(racing(*QUICK, *(f"--agent={name}" for name in names), *flags[0], *flags[2]))
        == alone
    )


def test_a_setting_goes_to_the_agents_that_have_it():
    settings = {"risk": 0.1, "barrier.decay": 0.2, "cost.target_speed": 7}
    shares = share_settings(["ppo", "mppi", "s-mppi", "bss-mppi"], settings)
    assert [list(share) for share in shares] == [list(settings)[n:] for n in (3, 2, 1, 0)]


def test_cars_can_be_told_apart_and_controllers_keep_their_colours():
    labels, colours = zip(
        *liveries(["runs/a.zip", "mppi", "mppi", "ppo", "You", "s-mppi"]), strict=True
    )
    assert labels == ("a", "MPPI 1", "MPPI 2", "PPO", "You", "S-MPPI")
    assert len(set(colours)) == 6
    assert colours[1] == liveries(["mppi"])[0][1]


def test_the_camera_moves_on_from_a_car_that_has_crashed():
    class Swerver:
        def predict(self, observation, state, *_, **__):
            return [-1.0, 0.3], state

    race = GhostRace.of(["pure-pursuit"], 0, {}, first=("swerver", Swerver()), track="oval")
    while race.view.focus is race.view.car:
        race.step()
    assert race.view.car.info["crashed"]
    assert race.time - race.view.car.info["time"] == pytest.approx(1.5, abs=0.06)


def test_a_video_has_every_step_and_rests_on_the_last(racing, tmp_path):
    summary = result(racing(*PURSUIT, "--video", tmp_path / "lap.mp4", "--camera", "track"))
    assert summary == result(racing(*PURSUIT))
    frames, facts = read_video(tmp_path / "lap.mp4")
    assert frames.shape == (1 + round(20 * summary["time"]) + 30, 90, 160, 3)
    assert facts["fps"] == 20


def test_a_clip_in_slow_motion(racing, tmp_path):
    result(racing(*PURSUIT, "--video", tmp_path / "lap.gif", "--clip", 0.3, 0.7, "--speed", 0.5))
    frames, facts = read_video(tmp_path / "lap.gif")
    assert (len(frames), facts["fps"]) == (9, 10)


@pytest.mark.parametrize(("speed", "raced"), [(1, 1.0), (0.5, 0.5)])
def test_a_window_keeps_time_and_closing_it_ends_the_race(racing, clock, tmp_path, speed, raced):
    clock.script = [(1.01, close_window)]
    summary = result(racing(*PURSUIT, "--render", "--speed", speed, "--video", tmp_path / "a.mp4"))
    assert (summary["outcome"], summary["time"]) == ("stopped", pytest.approx(raced))
    assert len(read_video(tmp_path / "a.mp4")[0]) == 1 + 20 * raced


def test_a_window_can_be_closed_before_the_first_step(racing, clock):
    close_window()
    summary = result(racing(*PURSUIT, "--render"))
    assert (summary["time"], summary["mean_speed"]) == (0, 0)


def test_ctrl_c_ends_a_pause(racing, clock):
    press("space")
    clock.script = [(1, lambda: press("n")), (2, lambda: signal.raise_signal(signal.SIGINT))]
    run = racing(*PURSUIT, "--render")
    assert (run.code, json.loads(run.out)["time"]) == (130, 0.05)


def test_ctrl_c_keeps_the_video_so_far(racing, tmp_path, monkeypatch):
    step, usual = Entrant.step, signal.getsignal(signal.SIGINT)

    def interrupted(entrant):
        if entrant.info["time"] > 0.22:
            signal.raise_signal(signal.SIGINT)
        step(entrant)

    monkeypatch.setattr(Entrant, "step", interrupted)
    run = racing(*PURSUIT, "--video", tmp_path / "lap.gif")
    assert (run.code, json.loads(run.out)["outcome"]) == (130, "stopped")
    assert len(read_video(tmp_path / "lap.gif")[0]) == 7
    assert signal.getsignal(signal.SIGINT) is usual


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_with_no_display_it_points_to_video():
    run = run_without_display("-m", "agents.cli", *PURSUIT, "--render")
    assert (run.returncode, run.stdout) == (2, "")
    assert "no display" in run.stderr
    assert "--video" in run.stderr
    assert "Traceback" not in run.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--video", "lap.avi"], ".mp4 or .gif"),
        (["--video", ""], ".mp4 or .gif"),
        (["--size", "big"], "WIDTHxHEIGHT"),
        (["--size", "10x10"], "width"),
        (["--camera", "top"], "camera"),
        (["--speed", "nan"], "speed"),
        (["--clip", 1, 2], "--video"),
        (["--video", "lap.gif", "--clip", 2, 1], "clip's end"),
        (["--video", "lap.gif", "--clip", 900, 901], "ended at"),
        (["--agent", "mppi", "--set", "risk=0.1"], "risk"),
        (["--agent", "mpi"], "Did you mean 'mppi'"),
        (["--agent", "pure-pursuit"] * 6, "at most 6"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_no_file(
    racing, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    run = racing(*PURSUIT, *arguments)
    assert (run.code, run.err.count("\n")) == (2, 1)
    assert message in run.err
    assert not list(tmp_path.iterdir())
