"""Tracks from the files of data loggers and GPS receivers."""

import functools
import operator

import numpy as np
import pytest

from tests.tabular.loggers import LAYOUTS, vbo
from tests.track.samples import degrees, line_misfit, load, said, write_table
from tests.track.shapes import angles, ellipse, through

POINTS = np.append(ellipse(149, 160, 100) - 160, 0)
TRUTH, ONES, WAVE = through(POINTS), np.ones(150), np.sin(3 * angles(150))
SMALL = ellipse(80, 20, 20)


@pytest.fixture
def load_text(tmp_path):
    pytest.importorskip("pyproj")

    def save_and_load(text, **options):
        (tmp_path / "lap.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load(tmp_path / "lap.txt", **{"width": 4} | options)

    return save_and_load


def assert_is_the_truth(track):
    assert line_misfit(track, TRUTH) < 0.1
    assert track.curvature(10.0) > 0


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_logger_s_export(load_text, layout):
    names = ["Time", "Lat", "Long", "Speed", "GPS Latitude", "GPS Longitude", "Speed", "X", "Y"]
    units = ["s", "g", "g", "mph", "deg", "deg", "m/s", "g", "g"]
    rows = []
    for i, (fix, g) in enumerate(zip(degrees(POINTS), WAVE, strict=True)):
        rows += [
            [i, g, -g, 40, fix.imag, fix.real, 18, g, g],
            [i + 0.5, g, g, 40, "", "", 18, g, g],
        ]
    assert_is_the_truth(load_text(LAYOUTS[layout](names, units, rows)))


def test_x_and_y_that_are_g_forces_yield_to_degrees(tmp_path):
    pytest.importorskip("pyproj")
    path = write_table(tmp_path / "lap.csv", "Longitude,Latitude,X,Y", degrees(POINTS), WAVE, ONES)
    assert_is_the_truth(load(path))


@pytest.mark.parametrize("origin", [9.28 + 45.62j, -70.5 - 33.4j])
def test_a_vbo_file(load_text, origin):
    text = vbo(36_000 + np.arange(150), degrees(POINTS, origin), 60 * ONES, ONES)
    lost = "\n000 095959.00 +00060.000000 +00060.000000 0 0\n137"
    assert_is_the_truth(load_text(text.replace("\n137", lost, 1)))


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}"


def sentences(kinds, origin=9.28 + 45.62j):
    lines = []
    for i, fix in enumerate(degrees(POINTS, origin)):
        (lat, north), (lon, east) = (divmod(60 * abs(x), 60) for x in (fix.imag, fix.real))
        place = f"{lat:02.0f}{north:08.5f},{'NS'[int(fix.imag < 0)]},"
        place += f"{lon:03.0f}{east:08.5f},{'EW'[int(fix.real < 0)]}"
        time = f"12{i // 60:02}{i % 60:02}"
        fields = {
            "RMC": f"{time}.00,A,{place},30.0,90.0,010126,,,A",
            "GGA": f"{time}.000,{place},1,09,0.9,400.0,M,47.0,M,,",
            "GLL": f"{place},{time},A,A",
            "GNS": f"{time}.00,{place},NA,09,0.9,400.0,47.0,,",
            "GSV": "3,1,11,03,03,111,00",
        }
        lines += [sentence(f"{kind},{fields[kind[2:]]}") for kind in kinds.split()]
    return lines


@pytest.mark.parametrize("kinds", ["GPGGA", "GNRMC", "BDGLL", "GNGNS", "GPGSV GNRMC GPGGA GLGLL"])
@pytest.mark.parametrize("origin", [9.28 + 45.62j, -70.0 - 33.0j])
def test_nmea_from_any_talker(load_text, kinds, origin):
    track = load_text("\r\n".join(sentences(kinds, origin)))
    assert_is_the_truth(track)
    assert not track.warnings


@pytest.mark.parametrize(
    "store",
    [
        lambda lines: "\n".join(f"NMEA,{line},1700000000" for line in lines),
        lambda lines: "Logger 2\n" + "\n".join(f"[12:00:00.123] {line}" for line in lines),
        lambda lines: "\n".join(line[:-3] for line in lines),
        lambda lines: "\n".join(lines).encode("utf-16"),
        lambda lines: b"\xb5b\x01\0\xff".join(line.encode() + b"\r\n" for line in lines),
    ],
    ids=["Android", "stamped", "no checksums", "UTF-16", "binary between"],
)
def test_nmea_as_loggers_store_it(load_text, store):
    assert_is_the_truth(load_text(store(sentences("GPRMC GPGGA"))))


def test_nmea_without_a_fix_or_damaged_is_left_out(load_text):
    lines, far = sentences("GPGGA"), "4600.00000,N,00900.00000,E"
    invalid = [f"GPGGA,110000,{far},0,00", f"GPRMC,110001,V,{far},,,,,", f"GPGLL,{far},110002,V"]
    invalid += [f"GPRMC,110003,A,{far},,,,,,N", "GPGGA,110004,,,,,0,00", f"GNGNS,110005,{far},NN"]
    lines[40] = lines[40].replace(",45", ",46")
    lines[50:50] = [*map(sentence, invalid), f"$GPGGA,110006,{far},1"]
    track = load_text("\n".join(lines))
    assert_is_the_truth(track)
    assert [warning.rpartition("their ")[2] for warning in track.warnings] == ["checksums: 2"]


def test_a_row_of_units_in_feet(tmp_path):
    path = write_table(
        tmp_path / "feet.csv",
        "x,y,left,right,v\nft,ft,ft,in,mph",
        4 * SMALL,
        [12] * 80,
        [72] * 80,
        [30] * 80,
    )
    for track in (load(path), load(path, columns="x=x,y=y,left=left,right=right")):
        assert track.length == pytest.approx(2 * np.pi * 24.384, rel=1e-4)
        assert (track.width_left(9.0), track.width_right(9.0)) == pytest.approx((3.6576, 1.8288))
        assert not track.warnings


def test_an_unknown_unit_is_not_passed_over(tmp_path):
    assert said(load(write_table(tmp_path / "a.csv", "x,y\nell,ell", SMALL)), "'ell' is no known")
    with pytest.raises(ValueError, match="one is no known unit"):
        load(write_table(tmp_path / "a.csv", "x [ell],y [ft]", SMALL))


@pytest.mark.parametrize(
    ("names", "widths", "warning"),
    [
        ("d_right_opt,d_left_opt", (0.8, 0.5), None),
        ("smoothed_left_width,smoothed_right_width", (0.5, 0.8), None),
        ("w_tr_right_raw_ft,w_tr_left_raw_ft", (0.8 * 0.3048, 0.5 * 0.3048), None),
        ("width_right_v2,width_left_v2", (0.8, 0.5), "'width_right_v2' as the right width"),
        ("w_right_front,w_left_front", (2, 2), "found no right and left"),
        ("right_motor,left_motor", (2, 2), "found no right and left"),
        ("d_right_opt,d_left_raw", (2, 2), "found no right and left"),
    ],
)
def test_widths_with_more_words_in_their_names(tmp_path, names, widths, warning):
    track = load(write_table(tmp_path / "a.csv", f"x,y,{names}", SMALL, [0.8] * 80, [0.5] * 80))
    assert (track.width_right(9.0), track.width_left(9.0)) == pytest.approx(widths)
    assert said(track, warning) if warning else not track.warnings


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("time,speed,rpm", [np.arange(80), SMALL + 30]),
        ("a,b\nmph,psi", [SMALL + 30]),
        ("a,b", [WAVE, 2 * WAVE]),
        ("", np.random.default_rng(0).normal(50, 9, (3, 200))),
        ("lat,lon", [0 * ONES, 0 * ONES]),
    ],
)
def test_a_table_without_positions_says_so(tmp_path, header, columns):
    with pytest.raises(ValueError, match="found no positions"):
        load(write_table(tmp_path / "log.csv", header, *columns))
