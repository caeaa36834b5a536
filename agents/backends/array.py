"""The planning step on NumPy or CuPy arrays."""

import math

import numpy as np

from agents.backends.base import KEY_RANGE, Backend
from agents.backends.rollout import Array, ArrayRollout
from agents.settings import Repair
from agents.task import BISECTIONS, PROBE_STEP, TEMPERATURE_RANGE


class ArrayBackend(Backend):
    """The paper's Algorithm 1, one array operation at a time."""

    def plan(self, beliefs: np.ndarray) -> tuple[np.ndarray, int]:
        self.check_finite(beliefs)
        self.memory.beliefs[:] = self.xp.asarray(beliefs)
        with np.errstate(all="ignore"):  # A rollout that overflows gets no weight.
            failures = sum(not self._plan_row(row) for row in range(len(beliefs)))
        return self.to_numpy(self.memory.controls[:, self.task.delay]), failures

    def _plan_row(self, row: int) -> bool:
        task, xp, delay = self.task, self.xp, self.task.delay
        key, warm, belief, nominal, chosen, costs, weights = (array[row] for array in self.memory)
        key[1:] = (key[1:] + 1) % KEY_RANGE
        nominal[:] = warm[1:]
        rollout = ArrayRollout(task, xp, key)
        samples = rollout.sample(nominal, xp.arange(task.num_samples, dtype=np.float32))
        costs[:] = rollout.costs(belief, samples, warm)
        weights[:] = self._weigh(costs)

        found = bool(weights.any())
        plan = nominal.copy()
        if found:
            plan[delay:] = self._clip((samples[delay:] * weights).sum(axis=-1) / weights.sum())
        else:
            plan[delay:] = self._row(task.problem.idle)
        chosen[:] = plan
        if not found:
            chosen[delay] = self._row(task.problem.fallback)
        elif task.repair:
            self._repair(task.repair, rollout, belief, chosen)
        # Shift by a step. What was sent is history; the rest stays unrepaired.
        warm[:-1], warm[-1] = plan, plan[-1]
        warm[delay] = chosen[delay]
        return found

    def _weigh(self, costs: Array) -> Array:
        task, xp = self.task, self.xp
        lowest = xp.where(xp.isfinite(costs), costs, math.inf).min()
        wanted = task.sampling.effective_share * task.num_samples
        cold = task.sampling.temperature
        hot = cold * TEMPERATURE_RANGE if wanted else cold
        for _ in range(BISECTIONS if wanted else 0):
            middle = math.sqrt(cold * hot)
            weights = task.weight(costs, lowest, middle)
            if weights.sum() ** 2 < wanted * (weights * weights).sum():
                cold = middle
            else:
                hot = middle
        return task.weight(costs, lowest, hot)

    def _repair(self, repair: Repair, rollout: ArrayRollout, belief: Array, plan: Array) -> None:
        """Take Polyak steps on the violation, and leave the best controls met in `plan`."""
        task, xp, problem = self.task, self.xp, self.task.problem
        span = self._row(problem.control_high) - self._row(problem.control_low)
        trial, least = plan[: task.delay + task.repaired].copy(), math.inf
        count = task.repaired * problem.control_size
        nudges = xp.eye(trial.size, count, count - trial.size, dtype=np.float32)
        nudges = nudges.reshape(*trial.shape, count) * span[:, None] * PROBE_STEP
        probes = xp.concatenate([0 * nudges[..., :1], nudges, -nudges], axis=-1)
        for _ in range(repair.iterations + 1):
            violations = rollout.violations(belief, trial[..., None] + probes)
            violation = float(violations[0])
            if violation < least:
                least, plan[: len(trial)] = violation, trial
            gradient = (violations[1 : count + 1] - violations[count + 1 :]) / (2 * PROBE_STEP)
            slope = float(xp.sqrt((gradient * gradient).sum()))
            if not (violation > 0 and 0 < slope < math.inf):
                break
            step = gradient.reshape(task.repaired, -1) * min(violation / slope, repair.max_step)
            trial[task.delay :] = self._clip(trial[task.delay :] - step * span / slope)

    def _clip(self, controls: Array) -> Array:
        problem = self.task.problem
        return self.xp.clip(
            controls, self._row(problem.control_low), self._row(problem.control_high)
        )

    def _row(self, values: Array) -> Array:
        return self.xp.asarray(np.array(values, np.float32))
