"""The flags for grip and traffic."""

import json
from pathlib import Path

import pytest

pytestmark = pytest.mark.filterwarnings("default:PurePursuit does not see")

CALM = ("--track", "oval", "--process-noise", 0)
PURSUIT = ("--agent", "pure-pursuit", "--set", "top_speed=5")


def test_drive_reports_a_contact_and_warns_of_an_agent_that_cannot_see(racing):
    result = racing("drive", *CALM, *PURSUIT, "--obstacles", "10:0", "--grip", 0.9)
    assert result.code == 0
    assert "  contact     yes\n  overtakes   0\n  grip        0.90" in result.out
    assert result.err.count("does not see") == 1


def test_drive_reports_an_overtake_and_records_it(racing):
    slow = ("--opponents", "0.1:line=-1:start=5", "--video", "a.gif", "--size", "160x90")
    summary = json.loads(racing("drive", *CALM, *PURSUIT, *slow, "--clip", 1, 2, "--json").out)
    assert (summary["contact"], summary["overtakes"]) == (False, 1)
    assert Path("a.gif").stat().st_size


def test_evaluate_varies_the_traffic(racing):
    line = ("evaluate", *CALM, *PURSUIT, "--laps", 1, "--workers", 0, "--json")
    alone, blocked = json.loads(racing(*line, "--vary", "obstacles=0,10:0").out)
    assert ("contact_rate" in alone, blocked["contact_rate"]) == (False, 1)


def test_compare_has_columns_for_traffic(racing):
    line = ("compare", "--agent", "pure-pursuit", "--laps", 1, "--workers", 0)
    assert racing(*line, "--obstacles", "5:0:1:1.2").out.count("| contacts ") == 3


@pytest.mark.parametrize("command", ["drive", "play", "evaluate", "compare", "train", "tune"])
@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("--grip wet", "grip must be"),
        ("--obstacles -1", "obstacles must be"),
        ("--obstacles 400", "obstacles"),
        ("--opponents 0.5:ram", "style"),
        ("--sensor-range 5", "without obstacles or opponents"),
    ],
)
def test_a_mistake_takes_one_line(racing, command, words, named):
    result = racing(command, *words.split())
    assert result.code == 2
    (line,) = result.err.splitlines()
    assert named in line


def test_a_suite_takes_no_flag_for_one_race(racing):
    assert "--grip cannot go with" in racing("tune", "--suite", "standard", "--grip", 1).err


def test_a_factory_keeps_its_own_setting_named_grip(racing):
    lines = [
        "from agents.controllers.pure_pursuit import PurePursuit",
        "def make(env, grip):",
        "    assert grip == 0.7",
    ]
    Path("own_grip.py").write_text("\n".join([*lines, "    return PurePursuit(env)"]))
    line = ("evaluate", *CALM, "--agent", "own_grip:make", "--set", "grip=0.7", "--laps", 1)
    assert racing(*line, "--workers", 0, "--out", "study").code == 0
    assert "start_grip" not in Path("study/laps.jsonl").read_text()
