import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[1]
CHECKED_BELOW = ("log_mppi", "follow_a_race_line", "own_constraint", "own_car")
OTHERS = [path for path in sorted(ROOT.glob("examples/*.py")) if path.stem not in CHECKED_BELOW]


def run(*arguments, folder):
    variables = os.environ | {"QUICK": "1"}
    command = [sys.executable, *map(str, arguments)]
    result = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def variables_of(example):
    return runpy.run_path(str(ROOT / "examples" / f"{example}.py"), run_name="__main__")


@pytest.mark.parametrize("example", OTHERS, ids=lambda path: path.stem)
def test_an_example_runs(example, tmp_path):
    assert run(example, folder=tmp_path) or any(tmp_path.iterdir())


def test_log_mppi_finishes_a_lap():
    info = variables_of("log_mppi")["info"]
    assert (info["is_success"], info["collisions"]) == (True, 0)


def test_the_race_line_is_followed_and_is_quicker():
    on_line, on_centre = variables_of("follow_a_race_line")["results"].values()
    assert on_line["is_success"]
    assert on_centre["is_success"]
    assert on_line["gap"] < 0.45 < 0.6 < on_centre["gap"]
    assert on_line["time"] < on_centre["time"] - 0.5


def test_an_own_constraint_keeps_the_car_clear_of_the_marshal():
    found = variables_of("own_constraint")
    unaware, aware = found["results"].values()
    assert unaware["nearest"] < found["CLEARANCE"] < aware["nearest"]
    assert aware["is_success"]


def test_a_car_with_other_equations_is_fitted_and_raced(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["own_car.py"])
    found = variables_of("own_car")
    assert len((ROOT / "examples/own_car.py").read_text("utf-8").splitlines()) < 80
    assert found["lap_time"] == pytest.approx(47, rel=0.1)


def test_the_readmes_program_finishes_a_lap(tmp_path):
    program = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    assert run("-c", program[1] + "print(info['is_success'])", folder=tmp_path).endswith("True\n")
