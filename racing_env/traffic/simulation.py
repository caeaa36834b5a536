"""Races with obstacles and several cars, which the envs step in place of a `Simulation`."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from racing_env.race.referee import Tally, add_contact
from racing_env.race.scenario import Scenario
from racing_env.race.simulation import Simulation, draw_keys
from racing_env.race.traffic_settings import STYLES, Opponent
from racing_env.traffic import contact, driver, grid, obstacles, tracking
from racing_env.traffic.agent_drivers import AgentDrivers
from racing_env.traffic.bodies import COLUMNS, NUM_COLUMNS, BodyKernel
from racing_env.traffic.course import CourseTable
from racing_env.traffic.rectangles import Rectangles
from racing_env.vehicle.state import ACTION_SIZE, STATE_SIZE, State

_NOW = slice(COLUMNS.state.start, COLUMNS.pose.stop)
_BEFORE = slice(COLUMNS.state_before.start, COLUMNS.pose_before.stop)
_E_PSI, _E_Y, _S = (State._fields.index(name) for name in ("e_psi", "e_y", "s"))
_CRASHED, _FINISHED = (Tally._fields.index(name) for name in ("crashed", "finished"))


class TrafficSimulation:
    """`num_races` independent races. It is used as a `Simulation` of their `seats` is.

    A seat is a car that the env's user drives. The bodies of a race are its seats, the opponents
    that agents drive, the built-in drivers and the obstacles, in that order. The first two kinds
    act on observations, after the action delay. Built-in drivers act on the truth, at once.
    """

    def __init__(
        self, scenario: Scenario, num_races: int, seats: int, agents: AgentDrivers | None
    ) -> None:
        opponents = [Opponent()] * seats + list(scenario.opponents)
        is_built_in = [i >= seats and x.agent is None for i, x in enumerate(opponents)]
        self._order = np.argsort(is_built_in, kind="stable")  # each car's place as it was given
        self._cars = [opponents[i] for i in self._order]
        self._seats, self._sensing, self._agents = seats, is_built_in.count(False), agents
        self._scenarios = [scenario] * num_races
        cars, count = len(opponents), len(opponents) + scenario.num_obstacles
        self._simulation = Simulation(replace(scenario, action_delay=0), num_races * cars)
        self._pending = list(
            np.zeros((scenario.action_delay, num_races, self._sensing, ACTION_SIZE))
        )
        self._layout = scenario.layout

        self._bodies = np.zeros((num_races, count, NUM_COLUMNS))
        self._bodies[:, :cars, COLUMNS.moving] = 1
        self._bodies[:, :, COLUMNS.grip] = 1
        self._is_out = np.zeros((num_races, cars), bool)
        self._contact = np.zeros((num_races, cars), bool)
        self._overtakes = np.zeros((num_races, cars))
        self._tally = np.zeros((num_races, cars, len(Tally._fields)))

        first, dt = count * np.arange(num_races)[:, None, None], scenario.dt
        own, other = first + np.arange(cars)[:, None], np.arange(count)
        pairs = _rows(own, first + other)
        self._judge = BodyKernel(contact.judge_pair, 2, pairs, dt, contact.count_pieces(dt))
        pairs = _rows(own[:, : self._sensing], first + other, other)
        self._track = BodyKernel(tracking.track_pair, tracking.MEMORY_SIZE, pairs, dt)
        self._drive = None
        if cars > self._sensing:
            drivers, drive = _rows(own[:, self._sensing :], first), driver.Driver(scenario.grip)
            self._drive = BodyKernel(drive, driver.MEMORY_SIZE, drivers, dt, cars, count - cars)
        self._courses = CourseTable()
        self._bound_courses: np.ndarray | None = None
        self._hold_courses()

    def assign(self, scenarios: Mapping[int, Scenario]) -> None:
        """Give races, by their numbers, other tracks, vehicles or paces. Reset them next."""
        for race, scenario in scenarios.items():
            self._scenarios[race] = scenario
        cars = len(self._cars)
        self._simulation.assign(
            {race * cars + car: x for race, x in scenarios.items() for car in range(cars)}
        )
        self._hold_courses()

    def reset(
        self,
        races: Sequence[int] | np.ndarray,
        generators: Sequence[np.random.Generator],
        state: np.ndarray | None = None,
    ) -> None:
        """Start a new episode in each of `races`. Its first car starts as it would alone."""
        races, cars, scenario = np.asarray(races), len(self._cars), self._scenarios[0]
        simulation, leaders = self._simulation, races * cars
        # A random start may fall on a listed obstacle.
        may_move = state is None and scenario.random_start and type(scenario.obstacles) is tuple
        unused = deepcopy(generators) if may_move else ()
        simulation.reset(leaders, generators, state)
        # The rest is drawn from the first car's key, which leaves its generator as it would be.
        keys, first = simulation.read("key")[leaders], simulation.read("state")[leaders]
        own = [np.random.default_rng(key) for key in keys.astype(int).tolist()]
        starts = np.empty((len(races), cars, STATE_SIZE))
        groups = defaultdict(list)
        for row, race in enumerate(races.tolist()):
            groups[id(self._scenarios[race])].append(row)
        for rows in groups.values():
            starts[rows] = self._lay_out(races[rows], first[rows], [own[i] for i in rows], may_move)
        if may_move:
            simulation.reset(leaders, unused, starts[:, 0])
        if cars > 1:
            simulation.reset(
                (leaders[:, np.newaxis] + np.arange(1, cars)).ravel(),
                [generator for generator in own for _ in range(1, cars)],
                starts[:, 1:].reshape(-1, STATE_SIZE),
                grip_from=leaders.repeat(cars - 1),
            )
        self._bodies[races, :, COLUMNS.grip_key] = keys[:, np.newaxis]
        for actions in self._pending:
            actions[races] = 0
        if self._agents:
            self._agents.reset(races, own[0])
        self._is_out[races] = self._contact[races] = False
        self._overtakes[races] = self._tally[races] = 0
        self._bodies[races, :, COLUMNS.steps], self._bodies[races, :, COLUMNS.present] = 0, 1
        self._locate()
        self._sense()

    def step(self, actions: np.ndarray) -> None:
        """Move every race by one step, with `actions` (races × seats, 2)."""
        bodies, (num_races, cars), seats = self._bodies, self._is_out.shape, self._seats
        actions = actions.reshape(num_races, seats, ACTION_SIZE)
        if self._agents:
            theirs = self._agents.act(self._observations[:, seats:], self._is_out[:, seats:])
            actions = np.concatenate([actions, theirs], axis=1)
        if self._pending:
            actions, *self._pending = *self._pending, actions.astype(np.float64)
        # A car leaves one step after its race has ended, so that the last picture shows why.
        bodies[:, :cars, COLUMNS.present] = ~self._is_out
        if self._drive:
            theirs = self._by_race(self._drive.run())[..., :ACTION_SIZE]
            actions = np.concatenate([actions, theirs], axis=1)
        self._simulation.step(actions.reshape(-1, ACTION_SIZE))
        bodies[:, :cars, _BEFORE] = bodies[:, :cars, _NOW]
        bodies[:, :, COLUMNS.steps] += 1
        self._locate()
        self._referee()
        self._sense()

    def redraw_noise(self, generator: np.random.Generator) -> None:
        """Do as `Simulation.redraw_noise`, also for what the cars read of each other."""
        self._simulation.redraw_noise(generator)
        self._bodies[:, : len(self._cars), COLUMNS.key] = draw_keys(generator, *self._is_out.shape)

    def read(self, name: str, dtype: DTypeLike = np.float64) -> np.ndarray:
        """Copy what `Simulation.read` does, "contact" or "overtakes", with a row for each seat."""
        values = self._own(name)
        if values is None:
            values = self._by_race(self._simulation.read(name))
        return values[:, : self._seats].astype(dtype).reshape(-1, values.shape[-1])

    def read_car(self, name: str, car: int = 0, dtype: DTypeLike = np.float64) -> np.ndarray:
        """Copy one seat's row of `read(name)`."""
        (race, seat), values = divmod(car, self._seats), self._own(name)
        if values is None:
            return self._simulation.read_car(name, race * len(self._cars) + seat, dtype)
        return values[race, seat].astype(dtype)

    def true_grip(self, s: np.ndarray, race: int = 0) -> np.ndarray:
        """Return `Simulation.true_grip` for a race's first car."""
        return self._simulation.true_grip(s, race * len(self._cars))

    def rectangles(self) -> Rectangles:
        """Return the truth (races, bodies): the seats, the opponents as given, the obstacles."""
        order = np.arange(self._bodies.shape[1])
        order[self._order] = np.arange(len(self._order))
        bodies = self._bodies[:, order]
        found = Rectangles(*(bodies[..., getattr(COLUMNS, name)] for name in Rectangles._fields))
        return found._replace(moving=found.moving > 0, present=found.present > 0)

    def _own(self, name: str) -> np.ndarray | None:
        """Return what traffic adds or changes, (races, cars, rows), or None for the rest."""
        if name in ("contact", "overtakes"):
            return (self._contact if name == "contact" else self._overtakes)[..., np.newaxis]
        return self._observations if name == "belief" else self._tally if name == "tally" else None

    def _hold_courses(self) -> None:
        self._bodies[:, :, COLUMNS.course] = np.c_[self._courses.hold(self._scenarios)]
        if self._courses.values is not self._bound_courses:
            for stage in filter(None, (self._judge, self._track, self._drive)):
                stage.bind(self._bodies, self._courses.values)
            self._bound_courses = self._courses.values

    def _lay_out(
        self,
        races: np.ndarray,
        first: np.ndarray,
        generators: Sequence[np.random.Generator],
        may_move: bool,
    ) -> np.ndarray:
        """Place the bodies of races with one scenario. Return the cars' states (races, cars, 8)."""
        scenario, cars, bodies = self._scenarios[races[0]], len(self._cars), self._bodies[races]
        draws = np.array([x.random((bodies.shape[1], obstacles.NUM_DRAWS)) for x in generators])
        placed = obstacles.place_obstacles(scenario, first[:, _S], first[:, 0], draws[:, cars:])
        if may_move:
            moved = grid.clear_of(placed, scenario, first[:, [_S]], first[:, [_E_Y]])
            first[:, [_S]], first[:, [_E_Y]] = moved
        standing = bodies[:, cars:]
        standing[..., [_E_PSI, _E_Y, _S]] = np.stack([placed.e_psi, placed.e_y, placed.s], axis=-1)
        pose = scenario.track.to_world(placed.s, placed.e_y, placed.e_psi)
        standing[..., COLUMNS.pose] = np.stack(pose, axis=-1)
        standing[..., _BEFORE] = standing[..., _NOW]
        for name in ("length", "width", "gap_low", "gap_high"):
            standing[..., getattr(COLUMNS, name)] = getattr(placed, name)

        moving, draws = bodies[:, :cars], draws[:, :cars]
        drivers = [[*self._cars[: self._seats], *scenario.opponents][i] for i in self._order]
        moving[..., COLUMNS.pace] = [x.pace for x in drivers]
        moving[..., COLUMNS.style] = [STYLES.index(x.style) for x in drivers]
        distance, jitter = (x[self._order] for x in grid.start_distances(scenario, self._seats))
        s = first[:, [_S]] + distance + jitter * (2 * draws[..., 0] - 1)
        given = np.array([x.line for x in drivers], float)
        line = np.where(np.isnan(given), grid.MAX_LINE * (2 * draws[..., 1] - 1), given)
        moving[..., COLUMNS.line], moving[..., COLUMNS.phase] = line, math.tau * draws[..., 2]
        moving[..., COLUMNS.key] = np.floor(draws[..., 3:] * 2**24)
        moving[..., COLUMNS.length] = scenario.vehicle.length
        moving[..., COLUMNS.width] = scenario.vehicle.width
        self._bodies[races] = bodies
        pace = np.where(np.arange(cars) < self._sensing, np.inf, moving[..., COLUMNS.pace])
        starts = grid.rolling_starts(scenario, s, line, pace, placed)
        starts[:, 0] = first
        return starts

    def _locate(self) -> None:
        """Copy the cars' states, poses and grips into the table of bodies."""
        moving, read = self._bodies[:, : len(self._cars)], self._simulation.read
        moving[..., COLUMNS.state] = self._by_race(read("state"))
        moving[..., COLUMNS.pose] = self._by_race(read("pose"))
        if self._layout.has_grip:
            moving[..., COLUMNS.grip] = self._by_race(read("grip"))[..., 0]

    def _referee(self) -> None:
        found = self._judge.run().reshape(*self._contact.shape, -1, 2).sum(axis=2)
        self._contact |= found[..., 0] > 0
        self._overtakes += found[..., 1]
        before, tally = self._tally, self._by_race(self._simulation.read("tally"))
        if (touched := self._contact).any():
            judged = add_contact(Tally(*before[touched].T), Tally(*tally[touched].T))
            tally[touched] = np.transpose(judged)
        self._tally = tally
        self._is_out |= tally[..., _CRASHED] > 0
        self._is_out[:, : self._seats] |= tally[:, : self._seats, _FINISHED] > 0

    def _sense(self) -> None:
        """Let each car that acts on observations read its sensors, and put its own together."""
        layout, shape = self._layout, (len(self._bodies), self._sensing, -1)
        tracks = self._track.run().reshape(shape[0] * shape[1], -1, tracking.MEMORY_SIZE)
        nearest = tracks[..., 0].argsort(kind="stable")[:, : layout.slots]
        slots = tracks[np.arange(len(tracks))[:, np.newaxis], nearest, tracking.SLOT_START :]
        own, slots = self._by_race(self._simulation.read("belief")), slots.reshape(shape)
        self._observations = np.zeros((*shape[:2], layout.size), np.float32)
        self._observations[..., : layout.first_slot] = own[:, : self._sensing]
        self._observations[..., layout.first_slot :][..., : slots.shape[-1]] = slots

    def _by_race(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(len(self._bodies), -1, rows.shape[-1])


def check_traffic(scenario: Scenario, seats: int) -> None:
    """Refuse obstacles or cars that do not fit the scenario's track."""
    obstacles.check_obstacles(scenario)
    grid.start_distances(scenario, seats)


def _rows(*columns: np.ndarray) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(columns))
