"""Obstacles and other cars, as zones that the car keeps out of.

A zone is the box, in the track's frame, that a tracked body is expected to fill at one step of the
horizon. The car is clear of it if it is far enough away either along the track or across it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from racing_env.codegen.functions import Component, Vector, wrap_signed
from racing_env.codegen.linalg import Matrix
from racing_env.codegen.loops import each, repeat, select
from racing_env.codegen.memory import Array
from racing_env.observation import SLOT_SIZE, Layout, Other
from racing_env.road import Road
from racing_env.state import State
from racing_env.traffic.bodies import extents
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
    shadow_right: Component  # the e_y between which the car is held up behind it
    shadow_left: Component
    slope: Component  # at which that shadow narrows
    weight: Component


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
    observation: Any  # an `Array`
    zones: Array
    start: State
    car: Any
    road: Road
    speed_limit: Callable[[Component], Component]
    weights: SimpleNamespace
    motion: Motion
    dt: float

    def fill(self, length: Component) -> None:
        """Work out each slot's zone at each step, which all samples then share."""

        def fill_slot(slot: Component) -> None:
            entries = self.observation.after(slot * SLOT_SIZE)
            (other,) = Layout(self.layout.has_grip, 1).others(entries)
            s, _, rate, _ = other.mean
            # It too must slow for the corners, and keeps its share of the line's speed limit.
            share = np.maximum(
                rate / np.maximum(self.speed_limit(s), 1e-3), self.weights.least_share
            )

            def fill_step(k: Component, lag: Component) -> Component:
                zone = self._zone(other, k * self.dt, lag)
                self.zones.set_row(k * self.layout.slots + slot, zone)
                limit = share * self.speed_limit(s + rate * k * self.dt - lag)
                return lag + self.weights.on_line * np.maximum(rate - limit, 0) * self.dt

            repeat(length + 1, fill_step, 0)

        each(self._count(), fill_slot)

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
                found[1] = np.maximum(ahead - along, aside - across * self.weights.side)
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
            inside = np.minimum(zone.shadow_left - x.e_y, x.e_y - zone.shadow_right)
            shadow = np.maximum(inside - zone.slope * np.maximum(ahead, 0), 0)
            blocked = select(x.s < zone.s, zone.weight * shadow, 0)
            return cost + weights.contact * contact + weights.detour * blocked

        return repeat(self._count(), add, 0)

    def _count(self) -> Component:
        """The filled slots come first."""
        return sum(other.present for other in self.layout.others(self.observation))

    def _read(self, k: Component, slot: Component) -> Zone:
        return Zone(*self.zones.row(k * self.layout.slots + slot))

    def _gaps(self, x: State, zone: Zone) -> tuple[Component, Component]:
        """Return the room between the car and a zone, along the track and across it."""
        half_length, half_width = extents(self.car.length, self.car.width, x.e_psi)
        # Half a step's travel is added at each end, so that no zone fits between two steps.
        reach = zone.half_length + half_length + np.abs(x.v_x - zone.speed) * (self.dt / 2)
        aside = np.maximum(x.e_y - zone.left, zone.right - x.e_y) - half_width
        return np.abs(x.s - zone.s) * zone.stretch - reach, aside

    def _zone(self, other: Other, t: Component, lag: Component) -> Zone:
        """Return the zone after `t` seconds, `lag` metres short of the forecast."""
        road, reaction = self.road, self.weights.reaction
        (s, e_y), (along, across) = predict(other, t, self.motion, reaction)
        lag = lag * self.weights.lag_share
        s = s - lag / 2
        gap = wrap_signed(other.mean[0] - self.start.s, road.length)
        half_length, half_width = extents(other.length, other.width, other.e_psi)
        # A car behind has to avoid us. Its forecast would run into us whenever we brake.
        follows = (gap < -(half_length + self.car.length / 2)) & (t > self.weights.courtesy)
        near = self.start.s + gap + (s - other.mean[0]) + select(follows, FAR, 0)
        right, left, w = e_y - half_width, e_y + half_width, self.weights
        to_right, to_left = right + road.width_right(s), road.width_left(s) - left
        # A gap that is too narrow joins the shadow, so that the car seeks the other.
        needed = self.car.width + w.gap
        pad, whole = self.car.width / 2 + w.pad, to_right + to_left
        closed = select(np.minimum(to_right, to_left) < needed, whole, 0)
        shadow_right = right - pad - select(to_right < to_left, closed, 0)
        shadow_left = left + pad + select(to_right < to_left, 0, closed)
        is_open = np.maximum(to_right, to_left) > needed
        slope = select(other.moving > 0, w.car_slope, w.slope)
        weight = select(other.moving > 0, select(is_open, w.passing, 0), 1)
        stretch = np.maximum(1 - road.curvature(s) * e_y, 0.3)
        speed = other.mean[2] * stretch
        return Zone(
            near,
            stretch,
            half_length + lag * stretch / 2,
            right,
            left,
            along,
            across,
            speed,
            shadow_right,
            shadow_left,
            slope,
            weight,
        )
