"""The planning step cut into straight-line stages, which the compiled back ends print and call.

A lane follows one control sample. With `×n` for a stage that runs n times in a call:

    without points     begin, step ×length, finish
    with points        begin, [scatter ×N], length × (choose, move ×N, gather), finish
    the update         weigh over the costs, then blend ×length from a zeroed lane
    the repair         begin, probe ×(delay + repaired)

Before `begin` or `blend`, the caller writes the sample's number to the lane's row SAMPLE. Its
cost is in the row COST, where `blend` expects its weight instead.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from agents.propagation import Propagation
from agents.task import Task
from racing_env.codegen.functions import Component, Vector
from racing_env.codegen.gradient import linearise
from racing_env.codegen.linalg import Matrix, cholesky, lower_pairs, pack, square, triangle
from racing_env.codegen.program import Buffer, Program, record
from racing_env.codegen.symbol import RecordingError

Rows = Mapping[str, Vector]
SAMPLE, COST = 0, 1


class _Lane(NamedTuple):
    sample: Component
    cost: Component
    step: Component
    barrier: Component  # h at this step
    noise: Vector  # the last control noise
    control: Vector  # the last control
    mean: Vector
    spread: (
        Vector  # the covariance's packed Cholesky factor; under feedback, its entries that matter
    )

    def rows(self) -> Rows:
        return {"lane": [*self[:4], *self.noise, *self.control, *self.mean, *self.spread]}


@dataclass(frozen=True)
class Stages:
    """The stages of one task. `start` is the key (2), the last action, and the observed belief."""

    task: Task

    def programs(self) -> dict[str, Program]:
        """Record every stage that the task needs."""
        try:
            return {
                name: record(getattr(self, name), **buffers)
                for name, buffers in self._signatures().items()
            }
        except (TypeError, AttributeError, ValueError) as error:
            raise RecordingError(
                f"the model cannot be compiled: {error}. "
                "To run it as it is, on arrays, pass compiled=False."
            ) from error

    def _signatures(self) -> dict[str, dict[str, Buffer]]:
        task, propagation = self.task, self.task.propagation
        states, controls = task.problem.state_size, task.problem.control_size
        spread = lower_pairs(states) if propagation else [] if task.pole is None else self._pairs
        lane = Buffer(4 + 2 * controls + states + len(spread))
        start = Buffer(2 + controls + states + states**2, shared=True)
        plan = Buffer(controls, stepping=True, shared=True)
        each, each_control = Buffer(1, stepping=True), Buffer(controls, stepping=True)
        level = Buffer(2, shared=True)
        signatures = {
            "begin": dict(lane=lane, start=start),
            "finish": dict(lane=lane),
            "weigh": dict(costs=each, weights=each, totals=Buffer(2), level=level),
            "blend": dict(lane=lane, start=start, plan=plan, totals=each_control),
        }
        if task.repair:
            signatures["probe"] = dict(lane=lane, controls=each_control)
        if propagation is None:
            return signatures | {"step": dict(lane=lane, start=start, plan=plan)}
        points = Buffer(0 if propagation.redraws else states, stepping=True)
        draws = Buffer(propagation.width, stepping=True, shared=True)
        sums = Buffer(len(self._means) + len(self._pairs))
        if not propagation.redraws:
            signatures["scatter"] = dict(lane=lane, points=points, draws=draws)
        return signatures | {
            "draw": dict(start=start, which=Buffer(2), draws=Buffer(propagation.width)),
            "choose": dict(lane=lane, start=start, plan=plan, sums=sums),
            "move": dict(lane=lane, points=points, draws=draws, sums=sums),
            "gather": dict(lane=lane, sums=sums),
        }

    def begin(self, lane: Vector, start: Vector) -> Rows:
        problem, rest = self.task.problem, iter(start[2:])
        last, mean = (list(islice(rest, n)) for n in (problem.control_size, problem.state_size))
        observed = square(list(rest), len(mean))
        covariance, spread = None, []
        if self.task.propagation:
            covariance, spread = observed, pack(cholesky(observed))
        elif self.task.pole is not None:
            covariance, spread = observed, [observed[i][j] for i, j in self._pairs]
        barrier = self.task.safety(mean, covariance)[1] if self.task.barrier else 0
        return _Lane(lane[SAMPLE], 0, 0, barrier, [0] * len(last), last, mean, spread).rows()

    def step(self, lane: Vector, start: Vector, plan: Vector) -> Rows:
        now = self._choose(self._unpack(lane), start, plan)
        if self.task.pole is None:
            return self._arrive(now, self.task.undisturbed(now.mean, now.control), None).rows()
        mean, grown = self.task.under_feedback(now.mean, self._matrix(now.spread), now.control)
        now = now._replace(spread=[grown[i][j] for i, j in self._pairs])
        return self._arrive(now, mean, grown).rows()

    def finish(self, lane: Vector) -> Rows:
        now = self._unpack(lane)
        return now._replace(cost=now.cost + self.task.problem.terminal_cost(now.mean)).rows()

    def draw(self, start: Vector, which: Vector, draws: Vector) -> Rows:
        """Here a lane is a point and a position, given in `which`, and gets that row of draws."""
        return {"draws": self._propagation.draws(start[:2], *which)}

    def scatter(self, lane: Vector, points: Vector, draws: Vector) -> Rows:
        return {"points": self._place(self._unpack(lane), draws)}

    def choose(self, lane: Vector, start: Vector, plan: Vector, sums: Vector) -> Rows:
        return {**self._choose(self._unpack(lane), start, plan).rows(), "sums": [0] * len(sums)}

    def move(self, lane: Vector, points: Vector, draws: Vector, sums: Vector) -> Rows:
        """Advance one point, and add its offset from the last mean and their products to `sums`."""
        now, propagation = self._unpack(lane), self._propagation
        point = self._place(now, draws) if propagation.redraws else points
        noise = propagation.disturbance(point, draws)
        moved = self.task.problem.dynamics(point, now.control, noise)
        offsets = [x - centre for x, centre in zip(moved, now.mean, strict=True)]
        factors = [(offsets[i], 1) for i in self._means]
        factors += [(offsets[i], offsets[j]) for i, j in self._pairs]
        sums = [total + a * b for total, (a, b) in zip(sums, factors, strict=True)]
        return {"sums": sums, "points": [] if propagation.redraws else moved}

    def gather(self, lane: Vector, sums: Vector) -> Rows:
        now, propagation = self._unpack(lane), self._propagation
        size = len(now.mean)
        totals = dict(zip(self._means, sums, strict=False))
        shift = [totals.get(i, 0) / float(propagation.num_points) for i in range(size)]
        covariance = self._matrix(
            [
                (total - totals[i] * shift[j]) / float(propagation.divisor)
                for (i, j), total in zip(self._pairs, sums[len(totals) :], strict=True)
            ]
        )
        if propagation.redraws:
            now = now._replace(spread=pack(cholesky(covariance)))
        mean = [centre + offset for centre, offset in zip(now.mean, shift, strict=True)]
        return self._arrive(now, mean, covariance).rows()

    def weigh(self, costs: Vector, weights: Vector, totals: Vector, level: Vector) -> Rows:
        """`level` is the lowest cost and the temperature; `totals` gathers ω and ω²."""
        weight = self.task.weight(costs[0], *level)
        return {"weights": [weight], "totals": [totals[0] + weight, totals[1] + weight * weight]}

    def blend(self, lane: Vector, start: Vector, plan: Vector, totals: Vector) -> Rows:
        """Draw the sample's control again, and add it to `totals` by its weight."""
        now = self._unpack(lane)
        control, noise = self.task.perturb(start[:2], now.sample, now.step, plan, now.noise)
        totals = [total + now.cost * u for total, u in zip(totals, control, strict=True)]
        return {**now._replace(step=now.step + 1, noise=noise).rows(), "totals": totals}

    def probe(self, lane: Vector, controls: Vector) -> Rows:
        """Step with each lane's own control, counting only the violation as its cost."""
        now = self._unpack(lane)
        mean = self.task.undisturbed(now.mean, controls)
        _, barrier = self.task.safety(mean, None)
        cost = now.cost + self.task.violation(now.barrier, barrier)
        return now._replace(cost=cost, barrier=barrier, mean=mean).rows()

    def _choose(self, now: _Lane, start: Vector, plan: Vector) -> _Lane:
        control, noise = self.task.perturb(start[:2], now.sample, now.step, plan, now.noise)
        cost = now.cost + self.task.step_cost(now.mean, control, plan, now.control)
        return now._replace(cost=cost, step=now.step + 1, noise=noise, control=control)

    def _arrive(self, now: _Lane, mean: Vector, covariance: Matrix | None) -> _Lane:
        cost, barrier = self.task.arrive(mean, covariance, now.barrier)
        return now._replace(cost=now.cost + cost, barrier=barrier, mean=mean)

    def _place(self, now: _Lane, draws: Vector) -> Vector:
        return self._propagation.place(now.mean, triangle(now.spread, len(now.mean)), draws)

    def _matrix(self, entries: Vector) -> Matrix:
        """Return the lower triangle that has `entries` at the pairs that matter."""
        known = dict(zip(self._pairs, entries, strict=True))
        return [
            [known.get((i, j), 0) for j in range(i + 1)]
            for i in range(self.task.problem.state_size)
        ]

    def _unpack(self, lane: Vector) -> _Lane:
        problem, rest = self.task.problem, iter(lane[4:])
        sizes = problem.control_size, problem.control_size, problem.state_size, None
        return _Lane._make([*lane[:4], *(list(islice(rest, size)) for size in sizes)])

    @property
    def _propagation(self) -> Propagation:
        assert self.task.propagation
        return self.task.propagation

    @functools.cached_property
    def _means(self) -> list[int]:
        """The mean's components that matter: all for a redraw, else those that a cost reads."""
        problem = self.task.problem
        if self._propagation.redraws:
            return list(range(problem.state_size))

        def costs(mean: Vector, control: Vector, out: Vector) -> Rows:
            cost = problem.running_cost(mean, control), problem.terminal_cost(mean)
            return {"out": [*cost, *problem.constraints(mean)]}

        sizes = problem.state_size, problem.control_size, 2 + problem.num_constraints
        program = record(
            costs, **dict(zip(["mean", "control", "out"], map(Buffer, sizes), strict=True))
        )
        return sorted({*program.rows_read("mean"), *(i for pair in self._pairs for i in pair)})

    @functools.cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        """The covariance's entries that matter: all for a redraw, else those of the constraints."""
        problem = self.task.problem
        pairs = lower_pairs(problem.state_size)
        if self.task.propagation and self.task.propagation.redraws:
            return pairs
        involved: list[set[int]] = []

        def inspect(mean: Vector) -> Rows:
            involved.extend(set(gradient) for _, gradient in linearise(problem.constraints, mean))
            return {}

        record(inspect, mean=Buffer(problem.state_size))
        return [pair for pair in pairs if any(indices.issuperset(pair) for indices in involved)]
