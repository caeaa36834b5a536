"""Obstacles and other cars, as zones that the car keeps out of.

A zone is the box, in the track's frame, that a tracked body is expected to fill at one step of the
horizon. The car is clear of it if it is far enough away either along the track or across it.
"""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from racing_env.compiler.ir.functions import Component, Vector, wrap_signed
from racing_env.compiler.ir.linalg import Matrix
from racing_env.compiler.ir.loops import each, repeat, select
from racing_env.compiler.ir.memory import Array
from racing_env.race.forecast import Motion, Swing, forecast
from racing_env.race.observation import SLOT_SIZE, Layout, Other
from racing_env.track.road import Road
from racing_env.traffic.bodies import extents
from racing_env.vehicle.dynamics import GRAVITY, ModelParameters
from racing_env.vehicle.state import State

#: The distance to a zone that does not count, m.
FAR = 1e4
#: Another car is taken to reach at least this share of the line's speed limit.
LEAST_PACE = 0.85
#: It is taken to speed up with at most this share of the grip.
ACCELERATION = 0.3
#: A driver makes room for a car alongside. An obstacle does not, and gets this share of the part
#: of ν that is spared a car.
OBSTACLE_CAUTION = 0.4
#: Beside another car and beyond the reaction time, only this share of ν is kept from the edges.
#: All of it would push the car towards the other. It is whole again so many car lengths away.
PASSING_BACK_OFF, PASSING_LENGTHS = 0.55, 4
#: The way round an obstacle leaves its side at this slope, and at this distance.
DETOUR_SLOPE, DETOUR_ROOM = 0.2, 0.2
#: A gap beside an obstacle counts as closed unless it has this much to spare. Both distances
#: are in metres for the AutoRally on its track, and are scaled with the cost.
LEAST_GAP = 0.5
#: The fixed margins take at most this share of what the way past an obstacle has to spare.
MARGIN_SHARE = 0.7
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
    caution: Component  # the share of ν to back off by
    edge_share: Component  # and that for the edges, while the car is beside it
    speed: Component  # along the track, m/s
    spare: Component  # by how much the wider gap beside an obstacle exceeds the car's width
    blocked_right: Component  # the e_y between which there is no way past an obstacle
    blocked_left: Component


class Clearance(NamedTuple):
    """How the car stands to the nearest zones."""

    distance: Component = FAR
    margin: Component = FAR  # the distance less ν·σ
    share: Component = 1  # of the fixed margins to keep, so that they never close a gap
    edge_share: Component = 1  # of ν to keep from the edges


def buffers(layout: Layout, length: int) -> dict[str, tuple[int, ...]]:
    """Return the memory for the zones of each slot at steps 0 to `length`."""
    return {"zones": ((length + 1) * layout.slots, len(Zone._fields))}


@dataclass(frozen=True)
class TrafficZones:
    """The zones in one planning step, and the car's distance from them."""

    layout: Layout
    observation: Array
    zones: Array
    start: State
    car: ModelParameters
    road: Road
    line: SimpleNamespace
    weights: SimpleNamespace
    motion: Motion
    swing: Swing
    dt: float

    def fill(self, length: Component) -> None:
        """Work out each slot's zone at each step, which all samples then share."""

        def fill_slot(slot: Component) -> None:
            entries = self.observation.after(slot * SLOT_SIZE)
            (other,) = Layout(self.layout.has_grip, 1).others(entries)
            s, _, rate, _ = other.mean
            # It too may slow for a corner and speed up after it, at its share of the speed limit.
            pace = np.maximum(rate / np.maximum(self.line.speed(s), 1e-3), LEAST_PACE)
            push = other.moving * ACCELERATION * self.car.longitudinal_grip * GRAVITY

            def fill_step(k: Component, spread: Vector) -> Vector:
                (lag, lead), t = spread, k * self.dt
                self.zones.set_row(k * self.layout.slots + slot, self._zone(other, t, lag, lead))
                slower = rate - pace * self.line.speed(s + rate * t - lag)
                faster = np.minimum(pace * self.line.speed(s + rate * t + lead) - rate, push * t)
                step = self.weights.on_line * self.dt
                return [lag + step * np.maximum(slower, 0), lead + step * np.maximum(faster, 0)]

            repeat(length + 1, fill_step, [0, 0])

        each(self._count(), fill_slot)

    def clearance(
        self, x: State, k: Component, covariance: Matrix | None, back_off: Component
    ) -> Clearance:
        """σ² is the car's own variance plus the body's, along the track or across it."""
        wanted = self.weights.extra_margin + self.weights.traffic_margin + 1e-9

        def nearer(slot: Component, least: Clearance) -> Clearance:
            zone = self._read(k, slot)
            ahead, aside = self._gaps(x, zone)
            distance = margin = np.maximum(ahead, aside)
            if covariance is not None:
                along = (covariance[_S][_S] + zone.along_variance) * np.square(zone.stretch)
                across = covariance[_E_Y][_E_Y] + zone.across_variance
                along, across = (
                    zone.caution * back_off * np.sqrt(np.abs(v)) for v in (along, across)
                )
                margin = np.maximum(ahead - along, aside - across)
            spare = MARGIN_SHARE * zone.spare + DETOUR_SLOPE * np.maximum(ahead, 0)
            edge = np.maximum(zone.edge_share, ahead / (PASSING_LENGTHS * self.car.length))
            return Clearance(*map(np.minimum, least, (distance, margin, spare / wanted, edge)))

        return repeat(self._count(), nearer, Clearance())

    def cost(self, x: State, k: Component) -> Component:
        """Return the price of contact, and of heading for an obstacle with no way round it.

        Contact costs more the deeper it is, so that among plans that all touch, one is the best.
        The car cannot reverse, so it must never come to rest just short of an obstacle.
        """

        def add(slot: Component, cost: Component) -> Component:
            zone = self._read(k, slot)
            ahead, aside = self._gaps(x, zone)
            depth = -np.maximum(ahead, aside)
            contact = select(depth > 0, 1 + depth / self.car.width, 0)
            inside = np.minimum(zone.blocked_left - x.e_y, x.e_y - zone.blocked_right)
            inside = np.maximum(inside - DETOUR_SLOPE * np.maximum(ahead, 0), 0)
            blocked = select(x.s < zone.s, inside, 0)
            return cost + self.weights.contact * contact + self.weights.detour * blocked

        return repeat(self._count(), add, 0)

    def terminal_cost(self, x: State, k: Component) -> Component:
        """Return the price of ending behind a body, too fast to brake for it."""

        def add(slot: Component, cost: Component) -> Component:
            zone = self._read(k, slot)
            ahead, aside = self._gaps(x, zone)
            room = 2 * self.line.deceleration * np.maximum(ahead, 0)
            excess = np.maximum(x.v_x - np.sqrt(np.square(zone.speed) + room), 0)
            behind = select(x.s < zone.s, np.clip(-aside / self.car.width, 0, 1), 0)
            return cost + self.weights.overspeed * behind * np.square(excess)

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

    def _zone(self, other: Other, t: Component, lag: Component, lead: Component) -> Zone:
        """Return the zone after `t` seconds, from `lag` m behind the forecast to `lead` m ahead."""
        road, reaction = self.road, self.weights.reaction
        s, e_y = forecast(other, t, self.motion, self.swing)[0]
        # The car will see where the body goes, and answer that. So the variances grow ever more
        # slowly, towards those of a forecast over the reaction time.
        unanswered = t * reaction / np.hypot(t, reaction + 1e-9)
        along, across = forecast(other, unanswered, self.motion, self.swing)[1]
        half_length, half_width = extents(other.length, other.width, other.e_psi)
        gap = wrap_signed(other.mean[0] - self.start.s, road.length)
        # A car behind has to avoid us. Its forecast would run into us whenever we brake.
        follows = (gap < -(half_length + self.car.length / 2)) & (t > reaction)
        # What comes sooner than the car can answer gets the whole back-off.
        soon = 1 / (1 + np.square(np.square(t / (reaction + 1e-3))))
        later = self.weights.traffic_back_off
        later = later + (1 - other.moving) * OBSTACLE_CAUTION * (1 - later)
        stretch = np.maximum(1 - road.curvature(s) * e_y, 0.3)
        right, left = e_y - half_width, e_y + half_width
        blocked_right, blocked_left, spare = self._ways_past(s, right, left)
        # With no way past an obstacle, there is nothing to gain by moving aside.
        wall = select(spare < 0, (1 - other.moving) * FAR, 0)
        return Zone(
            s=self.start.s + gap + (s - other.mean[0]) + (lead - lag) / 2 + select(follows, FAR, 0),
            stretch=stretch,
            half_length=half_length + (lag + lead) * stretch / 2,
            right=right - wall,
            left=left + wall,
            along_variance=along,
            across_variance=across,
            caution=later + (1 - later) * soon,
            edge_share=1 - other.moving * (1 - soon) * (1 - PASSING_BACK_OFF),
            speed=other.mean[2] * stretch,
            spare=select((other.moving > 0) | (spare < 0), FAR, spare),
            blocked_right=blocked_right + other.moving * FAR + wall,
            blocked_left=blocked_left,
        )

    def _ways_past(self, s: Component, right: Component, left: Component) -> Vector:
        """Return a body's sides, widened for the car, and the room to spare in the wider gap.

        A narrow gap is closed, so that the car seeks the other.
        """
        to_right, to_left = right + self.road.width_right(s), self.road.width_left(s) - left
        is_narrow = np.minimum(to_right, to_left) < self.car.width + LEAST_GAP * self.weights.room
        closed = select(is_narrow, to_right + to_left, 0)
        pad = self.car.width / 2 + DETOUR_ROOM * self.weights.room
        return (
            right - pad - select(to_right < to_left, closed, 0),
            left + pad + select(to_right < to_left, 0, closed),
            np.maximum(to_right, to_left) - self.car.width,
        )
