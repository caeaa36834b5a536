"""Recognising files, and refusing those that are unsupported, unsafe or too large."""

import io
import json
import pickle
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from racing_env.track import load_track
from racing_env.track.formats import FORMATS, Format
from racing_env.track.sources.source import Source
from tests.track.samples import CASES, load, xy
from tests.track.shapes import ellipse

ROWS = xy(ellipse(40, 20, 20))


def saved(save, *arguments, **keywords):
    file = io.BytesIO()
    save(file, *arguments, **keywords)
    return file.getvalue()


def kmz(file, text):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", text)


@pytest.mark.parametrize(
    ("title", "row"),
    [
        ("Track: Ring\nLength: 126 m\nSurveyed by: A team\n", "{:.4f},{:.4f}"),
        ("[Ring]\n", "{:.4f} {:.4f}"),
        ("<Ring>\n", "{:.4f};{:.4f}"),
        ("", "{:.4f}:{:.4f}"),
        ("", "point: {:.4f} {:.4f}"),
        ("```yaml\n", "- [{:.4f}, {:.4f}]"),
        ("%YAML:1.0\nwaypoints:\n", "  - {{x: {:.3e}, y: {:.3e}}}"),
        ("poses:\n", "- position:\n    x: {:.4f}\n    y: {:.4f}"),
        ("", "x: {:.4f}\ny: {:.4f}\n---"),
    ],
)
def test_tables_and_yaml_are_told_apart_by_content(tmp_path, title, row):
    (tmp_path / "ring.dat").write_text(title + "\n".join(row.format(*point) for point in ROWS))
    assert load(tmp_path / "ring.dat").length == pytest.approx(40 * np.pi, rel=1e-3)


def test_points_labelled_like_an_image_header_are_a_table(tmp_path):
    rows = (f"P{i} {x:.0f} {y:.0f}" for i, (x, y) in enumerate(100 * ROWS, start=1))
    (tmp_path / "ring.txt").write_text("\n".join(rows))
    assert load(tmp_path / "ring.txt").length == pytest.approx(4000 * np.pi, rel=1e-3)


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
REFUSED = {
    "an SVG drawing, which is not": b'<?xml version="1.0"?><!-- <gpx> --><svg xmlns="x"/>',
    "an OpenDRIVE road network": b"<OpenDRIVE><road/></OpenDRIVE>",
    "XML with the root <track>": b"<track><point/></track>",
    "9 report no fix": b"$GPGGA,123519,4807.038,N,01131.000,E,0,08,0.9\n" * 9,
    "a DXF drawing": b"  0\nSECTION\n  2\nHEADER\n",
    "a MATLAB file": b"MATLAB 5.0 MAT-file" + bytes(200),
    "a pickle": pickle.dumps(ROWS),
    "a NumPy .npz archive": saved(np.savez, ROWS),
    "pickled Python objects": saved(np.save, ROWS.astype(object)),
    "not a whole .npy file": saved(np.save, ROWS)[:200],
    r"shape \(80,\)": saved(np.save, ROWS.ravel()),
    "declares entities": b'<!DOCTYPE gpx [<!ENTITY a "b">]><gpx>&a;</gpx>',
    "KML is larger than the limit of 20 MB": saved(kmz, " " * 20_000_001),
    "limit of 500,000 YAML values": ALIASES.encode(),
    "more than the limit of 500,000": b"left: &a [*a]",
    "nested deeper": b"left: " + b"[" * 50 + b"]" * 50,
    "limit of 40 levels": b"[" * 100_000,
    "limit of 2 MB": b"left:\n" + b"- [1, 2]\n" * 300_000,
    "limit of 500 columns": json.dumps([{f"k{i}": 1} for i in range(501)]).encode(),
    "limit of 1,000,000 points": b"// a comment\n[" + b"[]," * 1_000_000 + b"[]]",
    "no list of points": b"left: !!python/object/apply:builtins.print [hello]",
    "line 2: not valid JSON": b'{"x": [1, 2],\n"y" [3]}',
    "line 2: not valid YAML": b"left: [1, 2]\n right: 3",
    "point 3: column 'y' holds 'null'": b'{"x": [0, 9, 9, 0], "y": [0, 0, null, 9]}',
    "point 4: column 'y' is blank": b'{"x": [0, 9, 9, 0], "y": [0, 0, 9]}',
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_names_its_cause(tmp_path, message):
    (tmp_path / "track.csv").write_bytes(REFUSED[message])
    with pytest.raises(ValueError, match=f"track.csv.*{message}"):
        load(tmp_path / "track.csv")


def test_a_clean_file_from_a_later_release_is_refused(tmp_path):
    path = tmp_path / "oval.csv"
    load_track("oval").save(path)
    path.write_text(path.read_text().replace("version 1", "version 2"))
    with pytest.raises(ValueError, match=r"version 2.*upgrade"):
        load(path)


@given(
    name=st.sampled_from(["cones.yaml", "arrays.json", "circle.geojson", "edges_and_line.csv"]),
    at=st.floats(0, 1),
    size=st.integers(0, 300),
    patch=st.sampled_from([b"", b"0", b"-", b"e99", b"[]", b"null", b"\n", b","]),
)
def test_a_damaged_file_loads_or_is_refused_by_name(tmp_path_factory, name, at, size, patch):
    data = (CASES / name).read_bytes()
    cut = int(at * len(data))
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(data[:cut] + patch + data[cut + size :])
    try:
        outcome = np.isfinite(load(path).length)
    except ValueError as error:
        outcome = str(error).startswith(str(path))
    assert outcome


def test_a_line_in_the_table_adds_a_format(tmp_path, monkeypatch):
    def read(path, options):
        angles = np.linspace(0, 2 * np.pi, 100, endpoint=False)
        radius = float(ElementTree.parse(path).getroot().attrib["r"])
        return Source("centreline", radius * np.exp(1j * angles))

    (tmp_path / "ring").write_text('<ring r="30"/>')
    (tmp_path / "other").write_text("<svg/>")
    ring = Format("a ring", read, lambda content: content.xml_root == "ring")
    monkeypatch.setitem(FORMATS, "ring", ring)
    for options in ({}, {"format": "ring"}):
        assert load(tmp_path / "ring", **options).length == pytest.approx(60 * np.pi, rel=1e-4)
    with pytest.raises(ValueError, match=r"SVG drawing.*can be a ring"):
        load(tmp_path / "other")
