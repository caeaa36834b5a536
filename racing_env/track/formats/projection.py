"""Projecting latitude and longitude to metres."""

import numpy as np

from racing_env.support.extras import require
from racing_env.track.arcs import Points
from racing_env.track.sources import polyline

MAX_SPAN = 100_000.0  # m


def project(degrees: Points, origin: complex) -> Points:
    """Return metres east + i·north of `origin`, on the WGS 84 ellipsoid.

    Both are longitude + i·latitude. Within `MAX_SPAN`, lengths are true to 0.005%.
    """
    every = np.append(origin, degrees)
    for wrong in every[~((np.abs(every.real) <= 360) & (np.abs(every.imag) <= 90))][:1]:
        raise ValueError(
            f"{wrong.imag:g} and {wrong.real:g} are not a latitude and longitude in degrees. If "
            "they are swapped, or in metres, say so with the `columns` option"
        )
    projection = require("pyproj", "formats").Proj(
        proj="aeqd", lon_0=origin.real, lat_0=origin.imag, ellps="WGS84"
    )
    east, north = projection(degrees.real.tolist(), degrees.imag.tolist())
    return np.array(east) + 1j * np.array(north)


def check_span(points: Points, place: str) -> None:
    """Refuse projected points that are spread too widely to be a circuit."""
    if polyline.extent(points) > MAX_SPAN:
        raise ValueError(
            f"{place}: taken as latitude and longitude, the points span "
            f"{polyline.extent(points) / 1000:,.0f} km, "
            f"and the limit is {MAX_SPAN / 1000:g} km. If they are in metres, name them x and y "
            "with the `columns` option"
        )
