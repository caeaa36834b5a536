"""What every back end keeps from one step to the next."""

import importlib
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from agents.task import Task

#: A batch times its rollouts' storage may hold this many numbers.
MAX_BATCH_NUMBERS = 100_000_000
#: Each part of a key is below this, so that float32 holds it exactly.
KEY_RANGE = 2**24


class Snapshot(NamedTuple):
    """One row's last step, as NumPy arrays of its own."""

    key: np.ndarray  # (2,)
    belief: np.ndarray  # (n_x + n_x²,)
    nominal: np.ndarray  # the plan that was sampled around, (length, n_u)
    controls: np.ndarray  # the plan that was chosen, after any repair
    costs: np.ndarray  # (M,)
    weights: np.ndarray  # (M,), the largest being 1


class Memory(NamedTuple):
    """A back end's float32 arrays, on its device, with one row for each observation of a batch."""

    #: The generator's key. Its second part counts the steps, modulo KEY_RANGE, before each one.
    keys: Any
    #: The last action, and then the plan to sample around: (batch, 1 + length, n_u).
    warm: Any
    # The rest is a `Snapshot` of each row. Costs and weights may be padded.
    beliefs: Any
    nominal: Any
    controls: Any
    costs: Any
    weights: Any


class Backend(ABC):
    """Runs a task's planning step on batches of beliefs."""

    def __init__(self, task: Task, xp: Any, device: str, lanes: int = 1) -> None:
        self.task, self.xp, self.device = task, xp, device
        self.padded_samples = -(-task.num_samples // lanes) * lanes
        self._key = (0, 0)
        self._first_plan: np.ndarray | None = None
        self._batch = 0
        self.memory: Memory

    def reset(self, key: tuple[int, int], controls: np.ndarray | None = None) -> None:
        """Start afresh with this key, and for this episode alone from the plan `controls`."""
        self._key = key
        if self._batch:
            self._restart(slice(None))
        self._first_plan = controls

    def step(self, beliefs: np.ndarray, starts: np.ndarray | None) -> tuple[np.ndarray, int]:
        """Plan for `beliefs` (batch, n_x + n_x²), restarting the rows where `starts` is true.

        Returns the actions (batch, n_u), and how many of them are the fallback.
        """
        if len(beliefs) != self._batch or starts is not None or self._first_plan is not None:
            self.check_finite(beliefs)  # before anything is cleared
            if len(beliefs) != self._batch:
                self._resize(len(beliefs))
            elif starts is not None:
                self._restart(self.xp.asarray(np.flatnonzero(starts)))
            if self._first_plan is not None:
                first = self.xp.asarray(self._first_plan.astype(np.float32))
                self.memory.warm[:, 1 + self.task.delay :] = first
                self._first_plan = None
        return self.plan(beliefs)

    @abstractmethod
    def plan(self, beliefs: np.ndarray) -> tuple[np.ndarray, int]:
        """Take one step for each row of `memory`. Beliefs that are not finite change nothing."""

    def allocate(self, batch: int) -> None:  # noqa: B027
        """Make whatever else `plan` needs, now that `memory` has `batch` rows."""

    def zeros(self, *shape: int) -> Any:
        return self.xp.zeros(shape, np.float32)

    def to_numpy(self, array: Any) -> np.ndarray:
        return array.copy() if self.xp is np else self.xp.asnumpy(array)

    def snapshot(self, row: int) -> Snapshot:
        key, _, *arrays, costs, weights = (self.to_numpy(array[row]) for array in self.memory)
        count = self.task.num_samples
        return Snapshot._make([key, *arrays, costs[:count], weights[:count]])

    @staticmethod
    def check_finite(beliefs: np.ndarray) -> None:
        if not np.isfinite(beliefs).all():
            row, entry = np.argwhere(~np.isfinite(beliefs))[0]
            where = f"entry {entry}" + (f" of row {row}" if len(beliefs) > 1 else "")
            raise ValueError(f"observation must be finite, but has a NaN or an infinity at {where}")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"xp": self.xp.__name__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, xp=importlib.import_module(state["xp"]))

    def _resize(self, batch: int) -> None:
        task, states = self.task, self.task.problem.state_size
        draws = task.propagation.width * task.num_points if task.propagation else 0
        largest = MAX_BATCH_NUMBERS // (3 * self.padded_samples + (draws + 64) * (task.length + 1))
        if batch > max(largest, 1):
            raise ValueError(f"at these sizes a batch holds up to {largest:,} observations")
        plan = task.length, task.problem.control_size
        samples = (self.padded_samples,)
        shapes = (2,), (plan[0] + 1, plan[1]), (states + states**2,), plan, plan, samples, samples
        self._batch = 0  # until all is in place
        self.memory = Memory(*(self.zeros(batch, *shape) for shape in shapes))
        self.allocate(batch)
        self._restart(slice(None))
        self._batch = batch

    def _restart(self, rows: Any) -> None:
        self.memory.keys[rows] = self.xp.asarray(np.array(self._key, np.float32))
        self.memory.warm[rows] = self.xp.asarray(self.task.problem.idle.astype(np.float32))
