import numpy as np
import pytest

from racing_env.fitting import Log, prediction_error


def assert_reads_as(path, channels, **tolerance):
    (stretch,) = Log.from_file(path).stretches
    assert stretch.keys() == channels.keys()
    for key, values in channels.items():
        np.testing.assert_allclose(stretch[key], values, err_msg=key, **tolerance)


def assert_explained(car, channels, least_windows, within=1e-3):
    """Assert that the car which made a log predicts all of it that is kept."""
    *errors, windows = prediction_error(car, [Log(channels)])
    assert max(errors) < within
    assert windows >= least_windows


@pytest.mark.parametrize(
    "style",
    [{}, {"separator": ";", "decimal": ","}, {"separator": "\t", "encoding": "utf-16"}],
    ids=str,
)
def test_files_as_people_save_them(drive, write_log, style):
    assert_reads_as(write_log(drive(), **style), drive())


def test_names_units_order_and_extra_columns(drive, write_log):
    log = drive()
    columns = {
        "Throttle [%]": log["throttle"] * 100,
        "battery": log["vx"] * 0 + 12,
        "steer_cmd": log["steering"],
        "pos_x_mm": log["x"] * 1000,
        "Y (m)": log["y"],
        "Heading [°]": np.degrees(log["yaw"]),
        "yaw_rate_deg_s": np.degrees(log["yaw_rate"]),
        "v_x [km/h]": log["vx"] * 3.6,
        "velY": log["vy"],
        "omega_front [rpm]": log["omega_front"] * 30 / np.pi,
        "wR": log["omega_rear"],
        "Time [ms]": log["t"] * 1000,
    }
    assert_reads_as(write_log(columns), log)


def test_a_file_without_a_header_is_read_in_order_with_a_warning(drive, write_log):
    with pytest.warns(UserWarning, match="no header"):
        assert_reads_as(write_log(drive(), header=False), drive())


def test_clock_times(drive, write_log):
    log = drive()
    stamps = np.datetime64("1970-01-02T00:00") + np.rint(log["t"] * 1000).astype("m8[ms]")
    assert_reads_as(write_log(log | {"t": stamps}), log | {"t": log["t"] + 86400})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda log: {"swing": log.pop("steering")}, "no column for steering among"),
        (lambda log: {"time": log["t"] + 1}, "could both be t"),
        (lambda log: {"steering [V]": log.pop("steering")}, "has the unit 'v'"),
        (lambda log: {"vy": [""] * len(log["t"])}, "line 2: column 'vy' holds no numbers"),
        (lambda log: {"t": log["t"] * 1000}, r"50 s apart.*t \[ms\]"),
        (lambda log: {"vy": [f"({-x})" if x < 0 else x for x in log["vy"]]}, "cannot be read"),
        (lambda log: {"t": log["t"] * 0}, "different times"),
        (lambda log: {"throttle": log["throttle"] * 500 + 1500}, "throttle must lie in"),
        (lambda log: {"vx": log["vx"] * 0.1}, "never keeps above 1.5 m/s"),
        (lambda log: {"yaw": np.degrees(log["yaw"])}, "disagree"),
        (lambda log: {"x": log["y"], "y": log["x"]}, "disagree"),
    ],
)
def test_a_fault_is_named_with_its_file(drive, write_log, true_car, change, cause):
    log = drive()
    log |= change(log)
    with pytest.raises(ValueError, match=rf"log\.csv.*{cause}"):
        prediction_error(true_car, [Log.from_file(write_log(log))])


def test_a_stray_word_is_reported_and_bridged(drive, write_log):
    log = drive()
    path = write_log(log | {"vx": [*log["vx"][:100], "#DIV/0!", *log["vx"][101:]]})
    with pytest.warns(UserWarning, match="line 102: column 'vx' holds '#DIV/0!'"):
        assert_reads_as(path, log, atol=0.05)


def test_arrays_are_checked(drive):
    with pytest.raises(ValueError, match="Did you mean 'vx'"):
        Log(drive() | {"v_x": [0]})
    with pytest.raises(ValueError, match=r"vy must have shape \(400,\)"):
        Log(drive() | {"vy": [0]})


def test_a_sensor_that_logs_only_zeros_is_left_out(drive):
    with pytest.warns(UserWarning, match="no readings of omega_front"):
        log = Log(drive() | {"omega_front": np.zeros(400)})
    assert (log.has_wheels, log.has_pose) == (False, True)


def test_a_clean_log_is_kept_whole(drive, true_car):
    assert Log(drive()).num_glitches == 0
    assert_explained(true_car, drive(), 190)


def test_wrapped_yaw_survey_coordinates_and_times_since_1970(drive, true_car):
    log = drive()
    place = (log["x"] + 1j * log["y"]) * np.exp(3.1j) + (7e5 + 4e6j)
    yaw = np.angle(np.exp(1j * (log["yaw"] + 3.1)))
    assert np.ptp(yaw) > 6
    moved = {"t": log["t"] + 1.7e9, "x": place.real, "y": place.imag, "yaw": yaw}
    assert_explained(true_car, log | moved, 190)


@pytest.mark.parametrize(
    "rows",
    [
        np.arange(400)[::-1],
        np.repeat(np.arange(400), 2),
        np.r_[200:400, :200],
        np.r_[:150, 160:400],
    ],
    ids=["newest first", "repeated", "clock restarts", "gap"],
)
def test_no_window_spans_a_break(drive, true_car, rows):
    assert_explained(true_car, {key: values[rows] for key, values in drive().items()}, 170)


def test_spikes_and_holes_are_bridged(drive, true_car):
    log = drive()
    for row, key in enumerate(["vx", "vy", "yaw_rate", "omega_rear", "x", "y"], start=1):
        log[key][40 * row] += 500
    log["yaw"][300] += np.pi
    log["vx"][320], log["vy"][340] = np.nan, np.inf
    assert Log(log).num_glitches == 8
    assert_explained(true_car, log, 190, within=0.02)


def test_a_jump_of_the_position_and_a_garbled_end_are_left_out(drive, true_car):
    log = drive()
    log["x"][200:] += 5
    log["y"][-10:] += 1e3 * np.arange(1, 11) ** 3
    assert_explained(true_car, log, 170)


def test_sensors_may_have_a_row_each(drive, true_car):
    log = {key: np.repeat(values, 2) for key, values in drive().items()}
    for number, key in enumerate(list(log)[1:]):
        log[key][number % 2 :: 2] = np.nan
    assert_explained(true_car, log, 190)


def test_standstill_is_left_out(drive, true_car):
    moving = drive()
    log = {key: np.append(np.zeros(2000), values) for key, values in moving.items()}
    log["t"] = np.arange(2400) * 0.05
    assert Log(log).num_glitches == 0
    assert_explained(true_car, log, 190)
