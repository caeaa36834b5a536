"""Obstacles and other cars, as zones that the car keeps out of.

A zone is the box, in the track's frame, that a tracked body is expected to fill at one step of the
horizon. The car is clear of it if it is far enough away either along the track or across it.
"""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from racing_env.codegen.functions import Component, Vector, cos_sin, wrap_signed
from racing_env.codegen.linalg import Matrix
from racing_env.codegen.loops import each, repeat, select
from racing_env.codegen.memory import Array
from racing_env.observation import SLOT_SIZE, Layout, Other
from racing_env.road import Road
from racing_env.state import State
from racing_env.traffic.motion import Motion, forecast

#: Where a zone that does not count is put, m ahead.
FAR = 1e4
#: The way round an obstacle leaves its side at this slope.
DETOUR_SLOPE = 0.25
#: A gap beside an obstacle counts as closed unless it is this many car widths wide.
LEAST_GAP = 1.5
_E_Y, _S = State._fields.index("e_y"), State._fields.index("s")


class Zone(NamedTuple):
    """One body at one step. Lengths are in m."""

    s: Component  # near the car's own, so perhaps beyond the lap's end
    stretch: Component  # metres beside the body for each metre of s
    half_length: Component
    right: Component  # e_y of its sides
    left: Component
    along_variance: Component
    across_variance: Component
    speed: Component  # along the track, m/s
    is_fixed: Component


def buffers(layout: Layout, length: int) -> dict[str, tuple[int, ...]]:
    """Return the memory for the zones of each slot at steps 0 to `length`."""
    return {"zones": ((length + 1) * layout.slots, len(Zone._fields))}


def predict(
    other: Other, t: Component, motion: Motion, reaction: Component
) -> tuple[Vector, Vector]:
    """Return where a body is expected after `t` seconds, and the variances to back off by.

    The car will see where the body goes, and answer that. So with a `reaction` time the variances
    grow ever more slowly, towards those of a forecast over that time.
    """
    unanswered = select(reaction > 0, t * reaction / np.hypot(t, reaction + 1e-9), t)
    return forecast(other, t, motion)[0], forecast(other, unanswered, motion)[1]


@dataclass(frozen=True)
class Traffic:
    """The zones in one planning step, and the car's distance from them."""

    layout: Layout
    observation: Array
    zones: Array
    start: State
    car: Any
    road: Road
    weights: SimpleNamespace
    motion: Motion
    dt: float

    def fill(self, length: Component) -> None:
        """Work out each slot's zone at each step, which all samples then share."""

        def fill_slot(slot: Component, _: None) -> None:
            (other,) = Layout(self.layout.has_grip, 1).others(
                self.observation.after(slot * SLOT_SIZE)
            )

            def fill_step(k: Component) -> None:
                self.zones.set_row(k * self.layout.slots + slot, self._zone(other, k * self.dt))

            each(length + 1, fill_step)

        repeat(self._count(), fill_slot, None)

    def clearance(
        self, x: State, k: Component, covariance: Matrix | None = None, back_off: Component = 0
    ) -> tuple[Component, Component]:
        """Return the distance to the nearest zone, and the same after backing off by ν·σ.

        σ² is the car's own variance plus the body's, along the track or across it.
        """

        def nearer(slot: Component, least: Vector) -> Vector:
            zone = self._read(k, slot)
            ahead, aside = self._gaps(x, zone)
            found = [np.maximum(ahead, aside)] * 2
            if covariance is not None:
                along = (covariance[_S][_S] + zone.along_variance) * np.square(zone.stretch)
                across = covariance[_E_Y][_E_Y] + zone.across_variance
                along, across = (back_off * np.sqrt(np.abs(v)) for v in (along, across))
                found[1] = np.maximum(ahead - along, aside - across)
            return [np.minimum(*pair) for pair in zip(least, found, strict=True)]

        plain, careful = repeat(self._count(), nearer, [FAR, FAR])
        return plain, careful - self.weights.traffic_margin

    def cost(self, x: State, k: Component) -> Component:
        """Return the price of contact, and of heading for an obstacle with no way round it.

        Contact costs more the deeper it is, so that among plans that all touch, one is the best.
        The car cannot reverse, so it must never come to rest just short of an obstacle.
        """
        weights = self.weights

        def add(slot: Component, cost: Component) -> Component:
            zone = self._read(k, slot)
            ahead, aside = self._gaps(x, zone)
            depth = -np.maximum(ahead, aside)
            contact = select(depth > 0, 1 + depth / self.car.width, 0)
            shadow = weights.traffic_margin - aside - DETOUR_SLOPE * np.maximum(ahead, 0)
            blocked = select(x.s < zone.s, zone.is_fixed * np.maximum(shadow, 0), 0)
            return cost + weights.contact * contact + weights.detour * blocked

        return repeat(self._count(), add, 0)

    def _count(self) -> Component:
        """The filled slots come first."""
        return sum(other.present for other in self.layout.others(self.observation))

    def _read(self, k: Component, slot: Component) -> Zone:
        return Zone(*self.zones.row(k * self.layout.slots + slot))

    def _gaps(self, x: State, zone: Zone) -> tuple[Component, Component]:
        """Return the room between the car and a zone, along the track and across it."""
        half_length, half_width = _extents(self.car.length, self.car.width, x.e_psi)
        # Half a step's travel is added at each end, so that no zone fits between two steps.
        reach = zone.half_length + half_length + np.abs(x.v_x - zone.speed) * (self.dt / 2)
        aside = np.maximum(x.e_y - zone.left, zone.right - x.e_y) - half_width
        return np.abs(x.s - zone.s) * zone.stretch - reach, aside

    def _zone(self, other: Other, t: Component) -> Zone:
        road, reaction = self.road, self.weights.reaction
        (s, e_y), variances = predict(other, t, self.motion, reaction)
        gap = wrap_signed(other.mean[0] - self.start.s, road.length)
        half_length, half_width = _extents(other.length, other.width, other.e_psi)
        # A car behind has to avoid us. Its forecast would run into us whenever we brake.
        follows = (gap < -(half_length + self.car.length / 2)) & (t > self.weights.courtesy)
        near = self.start.s + gap + (s - other.mean[0]) + select(follows, FAR, 0)
        right, left, is_fixed = e_y - half_width, e_y + half_width, 1 - other.moving
        to_right, to_left = right + road.width_right(s), road.width_left(s) - left
        # The narrower gap is closed if the car does not fit through, so that it seeks the other.
        closes = is_fixed * (np.minimum(to_right, to_left) < LEAST_GAP * self.car.width)
        across = to_right + to_left + 2 * half_width
        right = right - select(to_right < to_left, closes * across, 0)
        left = left + select(to_right < to_left, 0, closes * across)
        stretch = np.maximum(1 - road.curvature(s) * e_y, 0.3)
        speed = other.mean[2] * stretch
        return Zone(near, stretch, half_length, right, left, *variances, speed, is_fixed)


def _extents(length: Component, width: Component, heading: Component) -> Vector:
    """Return half the size, along the track and across it, of the box round a turned rectangle."""
    cos, sin = (np.abs(x) for x in cos_sin(heading))
    return (length * cos + width * sin) / 2, (length * sin + width * cos) / 2
