import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from racing_env.render.canvas import Canvas

WHITE = (255, 255, 255)
SQUARE = np.array([0, 1, 1 + 1j, 1j])
anything = st.complex_numbers(allow_nan=True, allow_infinity=True) | st.complex_numbers(
    max_magnitude=80
)


def blank():
    canvas = Canvas((48, 40))
    canvas.unit = 1
    return canvas


def coverage(canvas):
    return canvas.image[..., 0] / 255


@settings(max_examples=20)
@given(st.lists(st.tuples(st.floats(-40, 90), st.floats(-40, 90)), min_size=3, max_size=3))
def test_a_triangle_covers_each_pixel_as_dense_sampling_says(corners):
    triangle, canvas = np.array(corners) @ [1, 1j], blank()
    canvas.fill(triangle, WHITE)
    points = ((np.arange(48 * 16) + 0.5) + 1j * (np.arange(40 * 16)[:, None] + 0.5)) / 16
    sides = np.array(
        [
            ((points - triangle[i - 1]) * (triangle[i] - triangle[i - 1]).conj()).imag
            for i in range(3)
        ]
    )
    inside = (sides > 0).all(axis=0) | (sides < 0).all(axis=0)
    expected = inside.reshape(40, 16, 48, 16).mean(axis=(1, 3))
    np.testing.assert_allclose(coverage(canvas), expected, atol=0.07)


def test_polygons_that_abut_or_overlap_are_painted_once():
    canvas = blank()
    canvas.fill([20.4 * SQUARE, 20.4 * SQUARE + 20.4, 10 * SQUARE + 15], (200, 200, 200), 0.5)
    assert (canvas.image[:20, :40] == 100).all()


def test_a_line_has_the_area_of_a_capsule_and_no_darker_joints():
    canvas = blank()
    canvas.stroke(np.linspace(8 + 8j, 32 + 26j, 7), WHITE, 6, 0.5)
    assert coverage(canvas).sum() == pytest.approx(0.5 * (30 * 6 + np.pi * 9), rel=0.01)
    assert canvas.image.max() == 128


@given(st.lists(anything, max_size=6))
def test_wild_points_leave_no_trace_in_later_shapes(points):
    canvas = blank()
    canvas.fill(points, WHITE)
    canvas.stroke(points, WHITE, 3)
    canvas.image[:] = 0
    canvas.fill([1j * 40, 0, 1, 1 + 40j], WHITE)
    canvas.stroke([0.5, 0.5 + 40j], WHITE, 1)
    assert (canvas.image[:, 0] == 255).all()
    assert not canvas.image[:, 1:].any()


@pytest.mark.parametrize("text", ["H", "H\0\n", "H\u200b\u0301", "H\udc80", "H🏁"])
def test_any_text_is_written_level_with_its_place(text):
    canvas = blank()
    canvas.text(text, 2 + 20j, WHITE, 16)
    rows = np.flatnonzero(canvas.image[:, :8].any(axis=(1, 2)))
    assert rows.mean() + 0.5 == pytest.approx(20, abs=1.5)
