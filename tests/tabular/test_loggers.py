"""Headers as data loggers write them."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

from racing_env.tabular import read_table
from racing_env.tabular.names import readings
from racing_env.tabular.numbers import parse_number, parse_numbers
from racing_env.tabular.units import find_unit
from tests.tabular.loggers import LAYOUTS, vbo

NAMES, UNITS = ["Time", "Speed", "Gear", "Pedal"], ["s", "mph", "", "%"]
ROWS = [[0.5 * i, 20.25 + i, 3, 7.5 * i] for i in range(12)]
BODY = "\n".join(",".join(map(str, row)) for row in ROWS)


@pytest.fixture
def read(tmp_path):
    def save_and_read(text):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "log.csv")

    return save_and_read


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 0, 1, 2], [2, 1, 0], [0, 1, 1, 2, 3, 1]])
@pytest.mark.parametrize("marks", [",.", ";,", "\t."])
def test_a_logger_s_export(read, layout, order, marks):
    names, units, *rows = ([row[i] for i in order] for row in [NAMES, UNITS, *ROWS])
    table = read(LAYOUTS[layout](names, units, rows).translate(str.maketrans(",.", marks)))
    joined = ["Time [s]", "Speed [mph]", "Gear", "Pedal [%]"]
    assert list(table.names) == [joined[i] for i in order]
    assert table.values.tolist() == rows


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("a,b,c,d\nell,ell,ell,ell", "a [ell],b [ell],c [ell],d [ell]"),
        ("a,b,c,d\n,ell,,", "a,b [ell],c,d"),
        ("a,b,c,d\n1,(ft),[ft],1", "a [1],b [ft],c [ft],d [1]"),
        ("a,b,c,d\nfloat,float,int,float\ns,ft,,ft", "a [s],b [ft],c,d [ft]"),
        ("# a,b,c,d\n# units: s,ft,-,ft", "a [s],b [ft],c [-],d [ft]"),
        ("s,ft,ft,ft\na,b,c,d", "a [s],b [ft],c [ft],d [ft]"),
        ("s,ft,ft,ft", "[s],[ft],[ft],[ft]"),
        ('"a\n(s)","b\n(ft)",c,d', "a (s),b (ft),c,d"),
        ("Monza,dry,warm,fast\ns,x,y,rpm", "s,x,y,rpm"),
        ("a,b,c,d\n---,---,---,---", "a,b,c,d"),
        ("a,b,c,d,e\ns,ft", "a [s],b [ft],c,d,e"),
        ("a,b,c,d\nLap 1,,,", "a,b,c,d"),
    ],
)
def test_units_never_replace_the_names(read, header, names):
    table = read(f"{header}\n{BODY}")
    assert ",".join(table.names) == names
    assert table.values[:, :4].tolist() == ROWS


@pytest.mark.parametrize("header", ["a,b,c\n1,2,3", "a,b,c\nm,m,m\n0,5,7", "a,b,c\n4,1,9\n"])
def test_a_first_row_of_whole_numbers_is_data(read, header):
    assert len(read(f"{header}\n1.5,2.5,3.5\n2.5,3.5,4.5\n3,4,5").values) == 4


def test_too_few_units_between_spaces_are_refused(read):
    with pytest.raises(ValueError, match="2 units stand under 3 names"):
        read("lap x y\n    ft ft\n1 2.5 3.5\n1 3.5 4.5")


@pytest.mark.parametrize(
    ("text", "quantity", "size"),
    [
        ("Feet", "length", constants.foot),
        ("yd", "length", constants.yard),
        ("MPH", "speed", constants.mph),
        ("mi/hr", "speed", constants.mph),
        ("kt", "speed", constants.knot),
        ("mm / s", "speed", constants.milli),
        ("ft/s²", "acceleration", constants.foot),
        ("m/s^2", "acceleration", 1),
        ("°/sec", "angular speed", constants.degree),
        ("rev/min", "angular speed", 2 * math.pi / constants.minute),
        ("psi", "pressure", constants.psi),
        ("µs", "time", constants.micro),
    ],
)
def test_units_agree_with_scipy(text, quantity, size):
    assert find_unit(text) == (quantity, pytest.approx(size))


@pytest.mark.parametrize(
    ("name", "words", "unit"),
    [
        ("yaw_rate_deg_per_s", "yaw rate", "deg/s"),
        ("Speed (GPS) [mph]", "speed", "mph"),
        ("Speed (m/s) *obd", "speed", "m/s"),
        ("x_ft (UTM)", "x", "ft"),
        ("y_min [m]", "y min", "m"),
        ("x_in", "x in", ""),
        ("δ [-]", "delta", ""),
    ],
)
def test_a_name_s_shortest_reading(name, words, unit):
    assert readings(name)[-1] == (tuple(words.split()), unit)


CELLS = ["", " ", "1.5", " -2,5", "1,234", "1.234", "1 234,5", "1_0", "NA", "ok", "1:02", "1e-3"]


@given(st.lists(st.sampled_from(CELLS), min_size=1), st.sampled_from(".,"))
def test_many_cells_read_as_each_does_alone(cells, decimal):
    each = [parse_number(cell.strip(), decimal) for cell in cells]
    values, is_text = parse_numbers(cells, decimal)
    np.testing.assert_array_equal(values, np.array(each, float))
    assert is_text.tolist() == [cell in ("1_0", "ok", "1:02") for cell in cells]


@pytest.mark.parametrize(
    ("decimal", "expected"),
    [
        (".", {"1,234": 1234, "0,234": 0.234, "9,870": 9870, "−1,234.5": -1234.5, "2,5": 2.5}),
        (",", {"1.234": 1234, "0.234": 0.234, "1\xa0234,5": 1234.5, "1’000": 1000, "7,": 7}),
        (",", {"1,5e3": 1500, "2.5e-2": 0.025, "１２,５": 12.5, '="08"': 8, "1.000.000": 1e6}),
    ],
)
def test_cells_of_several_patterns_in_one_table(decimal, expected):
    values, is_text = parse_numbers([*expected] * 2, decimal)
    assert values.tolist() == [*expected.values()] * 2
    assert not is_text.any()


def test_a_column_of_different_words_hides_no_number():
    cells = [f"lap {i}" for i in range(300)] + ["1e-3", "null", "-inf", "1 234"]
    values, is_text = parse_numbers(cells, ".")
    np.testing.assert_array_equal(values, [*[np.nan] * 300, 0.001, np.nan, -np.inf, 1234])
    assert is_text.tolist() == [True] * 300 + [False] * 4


def test_a_long_table_matches_numpy(read, tmp_path):
    rows = np.random.default_rng(0).integers(-999, 999, (20_000, 6)) / 8
    table = read("\n".join(",".join(map(str, row)) for row in rows.tolist()))
    np.testing.assert_array_equal(table.values, rows)
    assert table.cells[-1] == [str(x) for x in rows[-1]]


def test_a_vbo_file_is_in_seconds_and_degrees_east(read):
    degrees = np.array([-0.975 + 51.985j, 151.25 - 33.5j, 1 + 1j])
    text = vbo([86_399.5, 86_400, 86_460.5], degrees, [36] * 3, [90] * 3, {"Oil psi": [40] * 3})
    assert "235959.50 +03119.100000 +00058.500000" in text
    table = read(f"{text}009 000101.00 +031")
    assert table.names[1:5] == ("time [s]", "lat [deg]", "long [deg]", "velocity [kmh]")
    assert table.names[-1] == "Oil [psi]"
    assert table.values[:, 1].tolist() == [86_399.5, 86_400, 86_460.5]
    np.testing.assert_allclose(table.values[:, 3] + 1j * table.values[:, 2], degrees)


@pytest.mark.parametrize(
    ("titles", "listed", "names"),
    [
        ("", "s\nrpm\n%\n", "avitime [s],a [rpm],b [%]"),
        ("", "rpm\n\n", "avitime,a [rpm],b"),
        ("", "(null)\nrpm\n", "avitime,a,b [rpm]"),
        ("", "rpm\n", "avitime,a [unclear],b [unclear]"),
        ("velocity knots\navisynctime\na deg/s\nb", "", "avitime,a [deg/s],b"),
    ],
)
def test_the_units_of_a_vbo_file_s_added_channels(read, titles, listed, names):
    sections = f"[header]\n{titles}\n[channel units]\n{listed}\n[column names]\n"
    table = read(f"{sections}velocity avitime a b\n[data]\n1 2 3 4\n")
    assert table.names == (f"velocity [{'knots' if titles else 'kmh'}]", *names.split(","))
