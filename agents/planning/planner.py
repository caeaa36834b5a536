"""Runs a task on a back end, and keeps what lasts from one step to the next."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.planning.part import Part
from agents.planning.replay import Replay, Snapshot
from agents.planning.step import Step, shapes_of
from agents.planning.task import Task
from agents.planning.values import Group, Inputs, pack
from racing_env.compiler.ir.functions import Table
from racing_env.compiler.runtime.array import ArrayBackend, row_of
from racing_env.compiler.runtime.backend import Backend, Memory, Pass

#: A batch times its rollouts' storage may hold this many numbers.
MAX_BATCH_NUMBERS = 100_000_000


class Planner:
    """Plans for batches of beliefs. Each row has its own warm start and its own count of steps."""

    def __init__(self, task: Task, backend: Backend, inputs: Inputs | None = None) -> None:
        """Load the back end: with the task's own values, or else with a copy's `inputs`."""
        self.task, self.backend = task, backend
        self.replay = Replay(compiled=not isinstance(backend, ArrayBackend))
        self._sources = {name: [source] for name, source in task.sources().items()}
        settings = {name: sources[0].group() for name, sources in self._sources.items()}
        self._groups = settings | {
            f"p.{name}": group for name, group in task.model.parameters.items()
        }
        self._tables = {
            f"{name}.{key}"
            for name, group in self._groups.items()
            for key, value in group.items()
            if isinstance(value, Table)
        }
        pieces = backend.count_pieces(task.num_samples)
        if inputs is None:
            inputs = {}
            for name, group in self._groups.items():
                inputs |= pack(name, [group])
        inputs = inputs | pack("delay", [{"delay": task.delay}])
        inputs |= pack(
            "sizes", [{"sizes": (task.num_samples, task.num_points, task.length, pieces)}]
        )
        shapes = shapes_of(task, pieces)
        folded = [name for name in ("delay", *settings) if name in inputs and name != "bounds"]
        backend.load(
            self._passes(pieces, "draws" in shapes), shapes, inputs, folded, task.structure()
        )
        self._set_schedule()
        self._count_rows()
        self._key = (0, 0)
        self._first_plan: np.ndarray | None = None
        self._planned_with: tuple[Task, Inputs] | None = None

    @property
    def has_planned(self) -> bool:
        return self._planned_with is not None

    def reset(self, key: tuple[int, int], controls: np.ndarray | None = None) -> None:
        """Start afresh with this key, and for this episode alone from the plan `controls`."""
        self._key, self._first_plan, self._planned_with = key, controls, None
        if self.backend.batch:
            self._restart(slice(None))

    def change(self, tasks: Sequence[Task], parameters: Mapping[str, Sequence[Group]]) -> None:
        """Take other values, given once or for each row. If one is refused, nothing changes.

        The tasks may differ from the present one only in what `sources` and `iterations` cover.
        """
        changed: dict[str, Any] = {}
        if tasks:
            by_row = [task.sources() for task in tasks]
            for name, old in self._sources.items():
                new = [sources[name] for sources in by_row]
                new = new[:1] if new.count(new[0]) == len(new) else new
                if new != old:
                    changed[name] = new
        inputs: Inputs = {}
        for name, sources in changed.items():
            inputs |= pack(name, [source.group() for source in sources])
        for name, groups in parameters.items():
            inputs |= pack(f"p.{name}", groups)
        self._check_sizes(inputs)
        recount = self._rows > 1 or any(len(array) > 1 for array in inputs.values())
        if recount:
            self._check_rows(inputs)
        # The mapping is replaced, as a copy of the agent may hold the old one. Until the inputs
        # are in, its entries match nothing, in case Ctrl-C comes between.
        self._sources = self._sources | {name: [] for name in changed}
        try:
            self.backend.set_inputs(inputs)
        finally:
            if recount:
                self._count_rows()
        self._sources = self._sources | changed
        if tasks:
            self.task = tasks[0]
            if self.task.iterations != self._iterations:
                self._set_schedule()

    def step(
        self, beliefs: np.ndarray, starts: np.ndarray | None, given: Inputs | None = None
    ) -> np.ndarray:
        """Plan for `beliefs` (batch, n_x + n_x²), restarting the rows where `starts` is true.

        `given` has the rows of any further buffers that a part reads.
        Returns each row's action, followed by 0 if that is the fallback and otherwise 1.
        """
        backend = self.backend
        if 0 in np.isfinite(beliefs).tobytes():  # This is the quickest test for a few numbers.
            row, entry = np.argwhere(~np.isfinite(beliefs))[0]
            where = f"entry {entry}" + (f" of row {row}" if len(beliefs) > 1 else "")
            raise ValueError(f"observation must be finite, but has a NaN or an infinity at {where}")
        if self._rows > 1 and len(beliefs) != self._rows:
            raise ValueError(
                f"update gave values for each of {self._rows} rows, but the observation has "
                f"{len(beliefs)}"
            )
        if len(beliefs) != backend.batch:
            self._resize(len(beliefs))
        elif starts is not None:
            self._restart(backend.xp.asarray(np.flatnonzero(starts)))
        if self._first_plan is not None:
            first = backend.xp.asarray(self._first_plan.astype(np.float32))
            backend.buffers["warm"][:, 1 + self.task.delay :] = first
            self._first_plan = None
        backend.upload("belief", beliefs)
        for name, rows in given.items() if given else ():
            backend.upload(name, rows)
        backend.run()
        self._planned_with = self.task, backend.inputs
        return backend.download(backend.buffers["result"])

    def snapshot(self, row: int) -> Snapshot:
        assert self._planned_with is not None
        (task, inputs), backend = self._planned_with, self.backend
        buffers = {name: backend.download(array[row]) for name, array in backend.buffers.items()}
        return Snapshot(task, self._groups, buffers, row_of(inputs, row))

    def saved(self) -> dict[str, Any]:
        """Return what `restore` needs to carry on from here, on any back end."""
        names = "_sources", "_key", "_first_plan", "_planned_with"
        kept = {name: self.backend.download(array) for name, array in self.backend.buffers.items()}
        own = {name: getattr(self, name) for name in names}
        return {"task": self.task, "inputs": self.backend.inputs, "own": own, "buffers": kept}

    def restore(self, saved: Mapping[str, Any]) -> None:
        vars(self).update(saved["own"])
        if buffers := saved["buffers"]:
            self.backend.resize(len(buffers["key"]))
            for name in buffers.keys() - {"sums", "squares"}:  # whose size is the back end's
                self.backend.upload(name, buffers[name])

    def _passes(self, pieces: int, draws: bool) -> dict[str, Pass]:
        task, points = self.task, self.task.num_points
        analyses = any(type(x).analyse is not Part.analyse for x in task.present_parts().values())
        needed = {"draw": draws, "analyse": analyses}
        sizes: dict[str, dict[str, Any]] = {
            "prepare": {},
            "draw": dict(trips=(task.length + 1) * points),
            "analyse": {},
            "roll_out": dict(
                trips=task.num_samples, work=task.length * points, points=points, hot=True
            ),
            "weigh": dict(terms=task.num_samples),
            "blend": dict(pieces=pieces),
            "improve": dict(terms=task.length * pieces),
            "conclude": {},
        }
        return {
            name: Pass(functools.partial(_run_pass, name, task, self._groups), **size)
            for name, size in sizes.items()
            if needed.get(name, True)
        }

    def _set_schedule(self) -> None:
        *repeated, last = self.backend.passes
        schedule = [
            (name, iteration)
            for iteration in range(self.task.iterations)
            for name in repeated
            if name != "draw" or iteration == 0
        ]
        self.backend.set_schedule([*schedule, (last, 0)])
        self._iterations = self.task.iterations

    def _count_rows(self) -> None:
        self._rows = max(map(len, self.backend.inputs.values()))

    def _check_sizes(self, inputs: Inputs) -> None:
        """Only a table may change its size: compiled code would read past anything else."""
        for name, array in inputs.items():
            old = self.backend.inputs.get(name)
            if old is None or (array.shape[1] != old.shape[1] and name not in self._tables):
                raise ValueError(
                    f"update cannot change the size of the values {name!r}; that takes a new agent"
                )

    def _check_rows(self, inputs: Inputs) -> None:
        counts = {len(array) for array in (self.backend.inputs | inputs).values()} - {1}
        counts |= {self.backend.batch} if self.has_planned else set()
        for name, array in inputs.items():
            if len(array) > 1 and (others := counts - {len(array)}):
                what = name.split(".")[1] if name.startswith("p.") else "a setting"
                raise ValueError(
                    f"{what} has the shape of a value for each of {len(array)} rows, but the batch "
                    f"has {max(others)}. For another size of batch, call reset() and then give all "
                    "values that are for each row at once."
                )

    def _resize(self, batch: int) -> None:
        task = self.task
        draws = task.parts.propagation.count_draws(task.model) * task.num_points
        largest = MAX_BATCH_NUMBERS // (3 * task.num_samples + (draws + 64) * (task.length + 1))
        if batch > max(largest, 1):
            raise ValueError(f"at these sizes a batch holds up to {largest:,} observations")
        try:
            self.backend.resize(batch)
            self._restart(slice(None))
        except BaseException:  # After Ctrl-C, the next step must not find rows without a key.
            self.backend.resize(0)
            self._planned_with = None
            raise

    def _restart(self, rows: Any) -> None:
        buffers, xp = self.backend.buffers, self.backend.xp
        buffers["key"][rows] = xp.asarray(np.array(self._key, np.float32))
        low, high = np.hsplit(self.backend.inputs["bounds"], 2)
        # Bounds for another size of batch wait for that batch, which starts afresh in its turn.
        idle = xp.asarray(np.resize(np.clip(0, low, high), buffers["actuator"].shape))[rows]
        buffers["warm"][rows], buffers["actuator"][rows] = idle[:, np.newaxis], idle
        remembered = [name for x in self.task.present_parts().values() for name in x.remembers]
        for name in buffers.keys() & {"broken", *remembered}:
            buffers[name][rows] = 0


def _run_pass(name: str, task: Task, groups: Mapping[str, Group], memory: Memory) -> None:
    getattr(Step(task, groups, memory), name)()
