import json
import re
import zipfile

import numpy as np
import pytest

from racing_env.track import Track
from tests.track.samples import (
    EARTH,
    cones,
    degrees,
    line_misfit,
    load,
    recording,
    said,
    write_table,
    xy,
)
from tests.track.shapes import edges, ellipse, line, stations

TRUTH = Track.random(1, length=2000, width=8)
LAP = line(TRUTH, np.linspace(0, TRUTH.length, 201))  # from the origin, and closed
PIT_LANE = np.array([LAP[2], *line(TRUTH, np.arange(50, 200, 20), 14), LAP[23]])


def feature(points, kind="LineString", **properties):
    coordinates = xy(degrees(points)).tolist()
    coordinates = {"Polygon": [coordinates], "Point": coordinates[0]}.get(kind, coordinates)
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def geojson(*features, **more):
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


def gpx(*lines, outer="trk", inner="<trkseg>{}</trkseg>"):
    point = f'<{outer}pt lat="{{0.imag}}" lon="{{0.real}}"><ele>140</ele></{outer}pt>'
    body = "".join(inner.format("".join(map(point.format, degrees(points)))) for points in lines)
    return f'<?xml version="1.0"?>\n<gpx version="1.1"><{outer}>{body}</{outer}></gpx>'


def kml(geometry, separator=",", point="{} "):
    points = "".join(point.format(f"{p.real}{separator}{p.imag}{separator}0") for p in degrees(LAP))
    spaces = 'xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2"'
    pin = (
        "<Placemark><name>Paddock</name><Point><coordinates>9,45</coordinates></Point></Placemark>"
    )
    lap = f"<Placemark>{geometry.format(points)}</Placemark>"
    return f"<kml {spaces}><Document>{pin}{lap}</Document></kml>"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "circuit").write_text(text)
        return load(tmp_path / "circuit", **options)

    return read


def assert_is_the_truth(track, within=0.5, shift=0):
    assert line_misfit(track, TRUTH, shift) < within
    assert track.length == pytest.approx(TRUTH.length, rel=within / 500)
    ahead = line(track, np.array([100.0, 110.0])) + shift
    assert np.diff(TRUTH.to_road(ahead.real, ahead.imag)[0]) == pytest.approx(10, abs=2)


PATH = "<LineString><coordinates>{}</coordinates></LineString>"
WHOLE = {
    "line": geojson(feature(LAP)),
    "polygon": json.dumps(feature(LAP, "Polygon")["geometry"]),
    "points": geojson(*(feature(LAP[i : i + 1], "Point") for i in range(200))),
    "pieces": geojson(*map(feature, [LAP[:51], LAP[120:], LAP[50:91][::-1], LAP[90:121]])),
    "repeated piece": geojson(*map(feature, [LAP[:51], LAP[50:], LAP[:51][::-1]])),
    "gpx track": gpx(LAP),
    "gpx segments": gpx(LAP[:70], LAP[70:]),
    "gpx with a prefix": re.sub(r"<(/?)(?=\w)", r"<\1g:", gpx(LAP)).replace(
        "<g:gpx", '<g:gpx xmlns:g="http://www.topografix.com/GPX/1/1"'
    ),
    "gpx with odd details": gpx(LAP).replace("<ele>140</ele>", "<ele/><time>noon</time>"),
    "gpx route": gpx(LAP, outer="rte", inner="{}"),
    "kml path": kml(PATH, ", "),
    "kml track": kml("<gx:Track>{}</gx:Track>", " ", "<gx:coord>{}</gx:coord>"),
    "records": json.dumps([{"lat": p.imag, "lng": p.real} for p in degrees(LAP)]),
}


@pytest.mark.parametrize("name", WHOLE)
def test_each_format_gives_metres_east_and_north_of_the_first_point(read, name):
    track = read(WHOLE[name], width=5)
    assert_is_the_truth(track)
    assert not track.warnings


def test_zipped_kml(tmp_path):
    with zipfile.ZipFile(tmp_path / "circuit.kmz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", kml(PATH))
    assert_is_the_truth(load(tmp_path / "circuit.kmz"))


def linking(*addresses):
    links = (f"<NetworkLink><Link><href>{to}</href></Link></NetworkLink>" for to in addresses)
    return f"<kml><Document>{''.join(links)}</Document></kml>"


def test_zipped_kml_follows_links_to_its_layers(tmp_path):
    with zipfile.ZipFile(tmp_path / "circuit.kmz", "w") as archive:
        archive.writestr("unlinked.kml", kml(PATH, ";"))
        archive.writestr("doc.kml", linking("layers/all.kml", "../paddock.kml"))
        archive.writestr("layers/all.kml", linking("the%20lap.kml", "../doc.kml"))
        archive.writestr("layers/the lap.kml", kml(PATH))
    track = load(tmp_path / "circuit.kmz")
    assert_is_the_truth(track)
    assert said(track, "did not follow the link to '../paddock.kml'")


@pytest.mark.parametrize(
    "geometry",
    [
        *({"type": "Point", "coordinates": c} for c in ([], None, [None] * 2, [np.nan] * 2)),
        *({"type": kind, "coordinates": [[]]} for kind in ("MultiPoint", "Polygon", "LineString")),
        {"type": "MultiPolygon", "coordinates": None},
        {"type": "GeometryCollection", "geometries": []},
        {},
        None,
    ],
)
def test_an_empty_geometry_is_passed_over(read, geometry):
    empty = {"type": "Feature", "geometry": geometry}
    assert_is_the_truth(read(geojson(empty, feature(LAP)), width=5))


@pytest.mark.parametrize(
    ("header", "origin", "options"),
    [
        ("lon,lat", 9 + 45j, {}),
        ("GPS Longitude (deg),GPS Latitude (deg)", -70 - 53j, {}),
        ("lon,lat", 179.999 - 17j, {}),
        ("", 136.5 + 34.8j, {}),
        ("x,y", 9 + 45j, {"columns": "lon,lat"}),
    ],
)
def test_tables_anywhere_on_earth(tmp_path, header, origin, options):
    path = write_table(tmp_path / "gps.csv", header, degrees(LAP, origin))
    assert_is_the_truth(load(path, **options))


def test_unnamed_degrees_could_be_in_either_order(tmp_path):
    with pytest.raises(ValueError, match=r"in either order.*`columns` option"):
        load(write_table(tmp_path / "gps.csv", "", degrees(LAP)))


def test_web_mercator_is_not_taken_for_metres(read):
    angles = degrees(LAP) * np.pi / 180
    mercator = EARTH[0] * (angles.real + 1j * np.arcsinh(np.tan(angles.imag)))
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    document = {"type": "LineString", "coordinates": xy(mercator).tolist()}
    assert_is_the_truth(read(json.dumps(document | {"crs": crs})))
    with pytest.raises(ValueError, match=r"not a latitude and longitude.*`columns` option"):
        read(json.dumps(document))


@pytest.mark.parametrize(("seed", "step"), [(0, 1), (1, 4), (2, 20)])
def test_one_lap_of_a_noisy_session(read, seed, step):
    points = recording(TRUTH, np.random.default_rng(seed), laps=2.5, step=step)
    points[len(points) // 4] += 300
    track = read(gpx(points))
    assert_is_the_truth(track, within=4, shift=points[0])
    assert said(track, "kept the first whole one")
    assert said(track, "jump off the line")


def test_rows_without_a_fix_are_passed_over(tmp_path):
    rows = np.insert(degrees(LAP), [0, 0, 50], 0)
    assert_is_the_truth(load(write_table(tmp_path / "gps.csv", "lon,lat", rows)))


@pytest.mark.parametrize("name", ["Pit Lane", ""])
def test_a_pit_lane_and_a_side_road_are_left_out(read, name):
    side_road = feature(np.array([LAP[80], LAP[80] + 90j]))
    track = read(geojson(feature(LAP), feature(PIT_LANE, name=name), side_road))
    assert_is_the_truth(track)
    assert said(track, "left out lines")


def test_pieces_are_joined_across_gaps_and_overlaps(read):
    track = read(geojson(*map(feature, [LAP[:50], LAP[120:], LAP[51:122]])))
    assert_is_the_truth(track, within=2)
    assert said(track, "across gaps of up to 20 m")


def test_a_long_straight_between_corners_stays_straight(read):
    end = 30 * np.exp(1j * np.radians(np.arange(-90, 91, 30)))
    track = read(geojson(feature(np.concatenate([800 + end, -end, [800 - 30j]]))))
    assert np.ptp(line(track, stations(track)).imag) == pytest.approx(60, abs=1)


@pytest.mark.parametrize("apart", [3000, 300_000])
def test_the_user_chooses_between_circuits(read, apart):
    oval = np.append(ellipse(60, 200, 200), 200) + apart
    text = geojson(feature(LAP, name="Grand Prix"), feature(oval, name="Oval"))
    with pytest.raises(ValueError, match=r"`circuit` option: 1 for Grand Prix.*; 2 for Oval"):
        read(text)
    assert_is_the_truth(read(text, circuit=1))
    assert read(text, circuit="oval").length == pytest.approx(400 * np.pi, rel=0.002)
    with pytest.raises(ValueError, match="matches none"):
        read(text, circuit=3)


def test_a_short_cut_makes_a_second_circuit(read):
    circle = np.append(ellipse(60, 200, 200), 200)
    text = geojson(feature(circle), feature(circle[[10, 30]], name="Link"))
    with pytest.raises(ValueError, match="holds 3 circuits"):
        read(text)


def test_two_loops_side_by_side_are_edges(read):
    track = read(geojson(*map(feature, edges(TRUTH, np.linspace(0, TRUTH.length, 400)))))
    assert track.length == pytest.approx(TRUTH.length, rel=0.005)
    assert track.width_left(stations(track)).mean() == pytest.approx(8, rel=0.02)


def test_cones_as_points_on_a_map(read):
    sides = zip(["blue", "yellow"], cones(Track.random(0, width=1.75)), strict=True)
    pins = [feature(np.array([p]), "Point", color=color) for color, side in sides for p in side]
    assert read(geojson(*pins)).length == pytest.approx(170, rel=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (geojson(feature(LAP[:150])), "not a closed track"),
        (geojson(feature(LAP[:50]), feature(LAP[80:150])), "not a closed track"),
        (geojson(), "no lines"),
        ('{"type": "LineString", "coordinates": [1, 2]}', "not valid GeoJSON"),
        (gpx(LAP).replace("lat=", "latitude=", 1), "not valid GPX"),
        (gpx(LAP)[:-20], "not valid XML"),
        (kml(PATH, ";"), "not valid KML"),
        (linking("layers/lap.kml"), "only a link to 'layers/lap.kml'"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_refused(read, text, message):
    with pytest.raises(ValueError, match=f"circuit: .*{message}"):
        read(text)
