"""The compiler knows no track, yet a problem's functions may capture one."""

import numpy as np

from racing_env import Track
from tests.tracing.harness import Batch, in_numpy


def test_a_captured_track_is_compiled_and_gives_what_the_track_does(make_backend):
    track = Track.random(0)

    def geometry(x):
        room = track.width_left(x[0]) + track.width_right(x[0])
        return [*track.to_world(x[0], x[1])[:2], track.curvature(x[0]), room, track.length]

    points = np.random.default_rng(0).uniform([0, -1], [track.length, 1], (20, 2))
    found = Batch({"geometry": geometry}, 2).run(make_backend(), points)["geometry"]
    np.testing.assert_allclose(found, in_numpy(geometry, points), atol=0.01)
