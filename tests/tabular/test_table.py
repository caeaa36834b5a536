import codecs
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from racing_env.tabular import parse_name, read_table
from racing_env.tabular.numbers import parse_number

PLAIN = "t,speed,grip\n0.5,-1234.25,1\n1.5,2.125,0.75\n2.5,3e-2,0.5\n"
NAMES = ("t", "speed", "grip")
VALUES = [[0.5, -1234.25, 1], [1.5, 2.125, 0.75], [2.5, 0.03, 0.5]]
HEADER, *ROWS = PLAIN.splitlines()
BODY = "\n".join(ROWS)
CONTINENTAL = PLAIN.replace(",", ";").replace(".", ",")

FORMS = {
    "plain": PLAIN,
    "semicolons": PLAIN.replace(",", ";"),
    "tabs": PLAIN.replace(",", "\t"),
    "pipes": PLAIN.replace(",", " | "),
    "colons": PLAIN.replace(",", ":"),
    "aligned": PLAIN.replace(",", "    "),
    "tabs and spaces": PLAIN.replace(",", " ").replace("5 ", "5\t", 3),
    "padded": PLAIN.replace(",", " , "),
    "decimal commas": CONTINENTAL,
    "decimal commas and spaces": CONTINENTAL.replace(";", " "),
    "decimal commas in quotes": '"' + CONTINENTAL.replace(";", '","').replace("\n", '"\n"') + '"',
    "grouped by points": CONTINENTAL.replace("1234", "1.234"),
    "grouped by spaces": CONTINENTAL.replace("1234", "1\u202f234"),
    "grouped by commas": PLAIN.replace("-1234.25", '"-1,234.25"'),
    "typeset minus": PLAIN.replace("-", "−"),
    "windows": PLAIN.replace("\n", "\r\n") + "\x1a",
    "old mac": PLAIN.replace("\n", "\r"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "blank rows": PLAIN.replace("\n", "\n\n,,\n"),
    "title": f"Run 5, dirt,,\nexported 2024-01-05\nrows,3\n{PLAIN}",
    "separator hint": f"sep=;\n{CONTINENTAL}",
    "header in a comment": f"# made by a logger\n# {HEADER}\n# all in SI\n{BODY}",
    "header with another separator": f"# {HEADER}\n{BODY.replace(',', ' ')}",
    "remarks": f"{HEADER}\n{ROWS[0]} # start\n% slow\n{ROWS[1]},wet\nSector 2\n{ROWS[2]}",
    "repeated header": f"{HEADER}\n{ROWS[0]}\n{HEADER}\n{ROWS[1]}\n{ROWS[2]}",
    "footer": f"{PLAIN}Total,-1232.095,2.25\nend of file, 3 rows\n",
    "byte-order mark": codecs.BOM_UTF8 + PLAIN.encode(),
    **{
        encoding: f"# Nürburgring\n{PLAIN}".encode(encoding)
        for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman")
    },
    "shift-jis": f"# 鈴鹿\n{PLAIN}".encode("shift-jis"),
}


@pytest.fixture
def read(tmp_path):
    def save_and_read(content, **limits):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **limits)

    return save_and_read


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_gives_the_same_table(read, form):
    table = read(FORMS[form])
    assert table.names == NAMES
    assert table.values.tolist() == VALUES


@pytest.mark.parametrize("above", ["", "A title\n", "0,1,2\n"])
def test_a_file_without_names_loses_no_row(read, above):
    table = read(above + BODY)
    assert table.names == ()
    assert table.values.tolist() == VALUES


@pytest.mark.parametrize("separator", ["\t", ", ", ";"])
def test_numbers_inside_labels_do_not_choose_the_separator(read, separator):
    rows = [["name", "x", "y"], ["turn 1 of 2", "7.500", "2.5"], ["turn 2 of 2", "3.5", "4.5"]]
    table = read("\n".join(separator.join(row) for row in [*rows, ["Total", "11", "7"]]))
    assert table.values[:, 1:].tolist() == [[7.5, 2.5], [3.5, 4.5]]


def test_a_row_of_units_joins_the_names(read):
    assert read(f"{HEADER}\ns,m/s,-\n{BODY}").names == ("t [s]", "speed [m/s]", "grip [-]")


def test_row_labels_from_r_do_not_shift_the_names(read):
    assert read('"a" "b"\n"1" 0.5 7\n"2" 1.5 8\n').names == ("", "a", "b")


def test_rows_keep_their_line_numbers(read):
    table = read('# note\r\na,b,note\r\n\r\n1,2,"two\r\nlines"\r\n# gap\r\n3,4,x\r\n')
    assert table.lines.tolist() == [4, 7]
    assert table.values[:, :2].tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("row", [0, 1, 2])
@pytest.mark.parametrize("column", [0, 2])
@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "1.2.3", "oops", "1_0"])
def test_a_cell_without_a_number_is_left_to_the_caller(read, row, column, cell):
    cells = [line.split(",") for line in ROWS]
    cells[row][column] = cell
    table = read("\n".join([HEADER, *map(",".join, cells)]))
    assert np.argwhere(np.isnan(table.values)).tolist() == [[row, column]]
    table.require_finite([1])
    with pytest.raises(ValueError, match=f"log.csv, line {row + 2}: column '{NAMES[column]}'"):
        table.require_finite([0, 1, 2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        (HEADER, "no rows of numbers"),
        (b"PK\x03\x04\x14\x00", "workbook"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "binary"),
        (f"{PLAIN}3,5,4.5,1", "line 5: this row has 4 cells"),
        ("a,b\n1,5,2,5\n3,5,4,5", "line 2: .* semicolons"),
        ("a;b\n1,250;3\n850;4", "line 2: the comma in 1,250"),
        (f'{PLAIN}"3.5,1,1\n{BODY}', "line 5: a quotation mark"),
    ],
)
def test_a_file_that_cannot_be_read_safely_is_refused(read, content, message):
    with pytest.raises(ValueError, match=f"log.csv.*{message}"):
        read(content)


def test_size_limits(read):
    assert len(read(PLAIN, max_bytes=len(PLAIN), max_lines=4).values) == 3
    with pytest.raises(ValueError, match="larger than the limit"):
        read(PLAIN, max_bytes=len(PLAIN) - 1)
    with pytest.raises(ValueError, match="limit of 3 lines"):
        read(PLAIN, max_lines=3)


def test_three_decimals_are_not_taken_for_thousands(read):
    assert read("1,250;2,500\n3,125;4,750").values.tolist() == [[1.25, 2.5], [3.125, 4.75]]
    assert read("1,250;2.5\n3,125;4.75").values.tolist() == [[1250, 2.5], [3125, 4.75]]


@given(
    st.floats(-1e9, 1e9), st.integers(0, 6), st.sampled_from(["", " ", "'", "other"]), st.booleans()
)
def test_any_spelling_of_a_number_is_read_back(value, decimals, grouping, comma):
    mark, other = ",." if comma else ".,"
    spelling = {ord("."): mark, ord(","): other if grouping == "other" else grouping}
    cell = f"{value:,.{decimals}f}".translate(spelling)
    assert math.isclose(parse_number(cell, mark), round(value, decimals))


@pytest.mark.parametrize(
    ("name", "expected"),
    [("YawRate [rad/s]", (("yaw", "rate"), "rad/s")), (" X_m ", (("x", "m"), "")), ("", ((), ""))],
)
def test_names_split_into_words_and_a_unit(name, expected):
    assert parse_name(name) == expected


def test_real_logs_match_numpy(shared):
    path = shared / "logs" / "autorally_run7.csv"
    np.testing.assert_array_equal(
        read_table(path).values, np.loadtxt(path, delimiter=",", skiprows=1)
    )
