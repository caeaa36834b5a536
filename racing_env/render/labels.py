"""The ghosts' names. They stand beside the track, where they hide no plan."""

import numpy as np

from racing_env.compiler.ir.functions import Component
from racing_env.render import theme
from racing_env.render.camera import Projection
from racing_env.render.canvas import Canvas
from racing_env.render.car import Car
from racing_env.track import Track

#: A name changes sides when its car is this share of the way to the other edge, and so seldom.
CROSSING = 0.3


class Labels:
    """Remembers on which side of the track each name stands."""

    def __init__(self, track: Track) -> None:
        self._track = track
        self._sides: dict[Car, int] = {}

    def draw(self, canvas: Canvas, project: Projection, cars: list[Car]) -> None:
        self._sides = {car: self._side(car, (-1) ** number) for number, car in enumerate(cars)}
        tags: list[tuple[Car, complex, complex]] = []
        for car, side in self._sides.items():
            at, x, unit = project(car.place), car.state, canvas.unit
            if not (car.label and canvas.shows(at)):
                continue
            outward = side * np.conj(1j * np.exp(1j * (car.yaw - x.e_psi)))
            to_edge = (self._width(side, x.s) - side * x.e_y) * project.scale
            size = complex(canvas.text_width(car.label, 14) + 16 * unit, 22 * unit)
            clear = abs(outward.real) * size.real / 2 + abs(outward.imag) * size.imag / 2
            centre = at + outward * (max(to_edge + 8 * unit, 24 * unit) + clear)
            while any(_overlap(centre - other, size + extent) for _, other, extent in tags):
                centre += 4 * unit * outward
            tags.append((car, centre, size))
            canvas.stroke([at, centre], car.colour, 1.2, 0.7)
        for car, centre, size in tags:
            canvas.box(centre, size, car.colour)
            canvas.text(car.label, centre, theme.INK, 14, align=0.5)

    def _side(self, car: Car, first: int) -> int:
        """Return 1 for the left of the track or -1 for the right."""
        side, x = self._sides.get(car, first), car.state
        return -side if -side * x.e_y > CROSSING * self._width(-side, x.s) else side

    def _width(self, side: int, s: Component) -> float:
        return (self._track.width_left if side > 0 else self._track.width_right)(s)


def _overlap(apart: complex, sizes: complex) -> bool:
    return abs(apart.real) < 0.53 * sizes.real and abs(apart.imag) < 0.53 * sizes.imag
