import sys

import pytest

from racing_env import Vehicle
from racing_env.fitting.space import SPREADS

ONLY_THE_LOCK = [f"--keep={key}" for key in SPREADS if key != "steering_lock"]


@pytest.fixture
def log(drive, write_log, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_log(drive(car=Vehicle(steering_lock=0.25)), r"run $\x$ [b].csv").name


def test_it_writes_a_vehicle_and_a_plot_and_scores_a_held_out_log(racing, log, tmp_path):
    result = racing("fit", log, "--check", log, "--plot", "fit.svg", *ONLY_THE_LOCK)
    assert result.code == 0
    car = Vehicle.from_file("fitted.toml")
    assert (car.name, car.steering_lock) == ("fitted", 0.25)
    assert max(car.process_noise().std) < 1e-3
    assert f"{log} (held out)" in result.out
    assert result.out.split("held out")[1].splitlines()[2].split() == ["fitted", *["0.000"] * 4]
    assert log in (tmp_path / "fit.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--output", "mine.toml"], "mine.toml exists"),
        (["--output", "mine.csv", "--overwrite"], "end its name with .toml"),
        (["--plot", "fit.doc"], "cannot plot"),
        (["--delay", "soon"], "seconds or auto"),
        (["--delay", "100"], "delay must be at most 1"),
        (["--vehicle", "f110"], "unknown vehicle"),
        (["--check", "absent.csv"], "absent.csv"),
    ],
)
def test_a_mistake_takes_one_line_and_writes_nothing(racing, log, tmp_path, arguments, cause):
    (tmp_path / "mine.toml").write_text("mass = 3")
    result = racing("fit", log, *arguments)
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert cause in result.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.toml", log]
    assert (tmp_path / "mine.toml").read_text() == "mass = 3"


@pytest.mark.filterwarnings("default:there will be no plot")
def test_the_fit_does_not_need_matplotlib(racing, log, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = racing("fit", log, *ONLY_THE_LOCK)
    assert result.code == 0
    assert "'plot' extra" in result.err
    assert [path.name for path in tmp_path.glob("fitted.*")] == ["fitted.toml"]


def test_a_failed_fit_is_an_error_and_is_not_written_as_the_vehicle(racing, log, tmp_path):
    (tmp_path / "fitted.failed.toml").write_text("mass = 3")
    result = racing("fit", log, "--columns", "steering=throttle", *ONLY_THE_LOCK)
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert "the fit failed" in result.err
    names = {path.name for path in tmp_path.glob("fitted*")}
    assert names == {"fitted.failed.toml", "fitted.failed-2.toml", "fitted.png"}


def test_the_delay_goes_into_the_file_and_a_stretch_is_held_out(racing, drive, write_log, log):
    late = write_log(drive(car=Vehicle(steering_lock=0.25), action_delay=2))
    result = racing("fit", str(late), "--delay", "auto", "--hold-out", "0.25", *ONLY_THE_LOCK)
    assert Vehicle.from_file("fitted.toml").delay == 0.1
    assert "last 25% (held out)" in result.out
