"""The part of a controller that runs: it turns observations into actions, and can be copied."""

import copy
from typing import Any, ClassVar, Self

import cloudpickle  # type: ignore[import-untyped, unused-ignore]
import numpy as np

from agents.base.observations import as_beliefs, episode_starts
from agents.planning import precision
from agents.planning.devices import create_planner, for_larger_batch
from agents.planning.plan import Plan
from agents.planning.planner import Planner
from agents.planning.task import Task
from agents.planning.values import Inputs
from racing_env.support import checks
from racing_env.support.concurrency import fork_safe_lock

#: The steps between two looks for trouble, and between two for lost precision.
LOOK_INTERVAL, PRECISION_INTERVAL = 16, 256
#: A constraint that this share of the recent actions break is warned of.
OFTEN = 0.3


class PlanningAgent:
    """Holds a planner and its lock. `ProblemController` adds the settings."""

    _planner: Planner
    #: The length of the env's observation, if that may be longer than a belief.
    _observation_size: int | None = None
    _largest_batch = 1
    #: Attributes whose values never change in place.
    _shared_by_copies: ClassVar[tuple[str, ...]] = ()

    @property
    def task(self) -> Task:
        """The model, the parts and the sizes, as the engine has them."""
        return self._planner.task

    @property
    def plan(self) -> Plan | None:
        """The last step's plan, of a batch's first observation; None before the first step."""
        with self._lock:
            planner = self._planner
            return Plan(planner.snapshot(0), planner.replay) if planner.has_planned else None

    def reset(self, *, seed: int | None = None, controls: Any = None) -> None:
        """Forget the plan, and perhaps take another seed or a first plan (K, n_u).

        Whatever `update` has changed stays as it is.
        """
        model = self.task.model
        if controls is not None:
            controls = checks.array("controls", controls, (self.task.horizon, model.control_size))
            controls = np.clip(controls, *self.task.bounds)
        with self._lock:
            if seed is not None:
                vars(self).update(_key=_key(seed), seed=seed)
            self._planner.reset(self._key, controls)
            self._forget_episode()

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """Plan one step, and return `(action, state)` as stable-baselines3 does.

        `observation` is a belief (a `Belief`, or the mean and then the covariance row by row), a
        bare state, or a batch of either. Each row of a batch has its own warm start, which
        `episode_start` clears, as does a change of the batch's size. `state` is passed through and
        `deterministic` has no effect: the seed alone decides the draws. Threads take turns.
        """
        return self._plan(observation, episode_start), state

    def _plan(self, observation: Any, episode_start: Any, given: Inputs | None = None) -> Any:
        model = self._planner.task.model
        beliefs = as_beliefs(
            observation, model.state_size, self._observation_size, model.context_size
        )
        rows = beliefs if beliefs.ndim == 2 else beliefs[np.newaxis]
        starts = None if episode_start is None else episode_starts(episode_start, len(rows))
        with self._lock:
            self._follow_env()
            if len(rows) > self._largest_batch:
                self._grow(len(rows))
            results = self._planner.step(rows, starts, given)
            self._watch(rows)
        if not (results[0, -1] if len(rows) == 1 else results[:, -1].all()):
            checks.warn(
                "no rollout has a finite cost, so the agent takes the fallback action "
                f"{model.fallback}; check the model and the costs at this state",
                RuntimeWarning,
            )
        return results[:, :-1].copy() if beliefs.ndim == 2 else results[0, :-1]

    def __repr__(self) -> str:
        task = self.task
        particles = f", num_particles={task.num_points}" if task.num_points > 1 else ""
        return (
            f"{type(self).__name__}(num_samples={task.num_samples}{particles}, "
            f"horizon={task.horizon}, device={self._planner.backend.device!r})"
        )

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(self._saved())  # which takes a user's lambdas too

    def __setstate__(self, state: bytes) -> None:
        self._restore(*cloudpickle.loads(state))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        own, saved = self._saved()
        shared = {name: own.pop(name) for name in self._shared_by_copies if name in own}
        twin._restore(copy.deepcopy(own, memo) | shared, saved)
        return twin

    def _follow_env(self) -> None:
        """Take up whatever has changed in the env since the last step."""

    def _start(self, task: Task, seed: int | None, device: str, compiled: bool) -> None:
        # "auto" is kept as it is, since a copy may be loaded on another machine.
        self._key, self._back_end = _key(seed), (device, compiled)
        self._forget_episode()
        self._load(task)
        self._planner.reset(self._key)

    def _forget_episode(self) -> None:
        self._steps, self._has_warned = 0, False

    def _load(self, task: Task, inputs: Inputs | None = None) -> None:
        self._lock, (device, compiled) = fork_safe_lock(), self._back_end
        self._planner = create_planner(task, device, compiled, inputs, self._largest_batch)
        vars(self)["device"] = self._planner.backend.device

    def _grow(self, batch: int) -> None:
        """A batch may repay a GPU where one observation does not."""
        planner, (device, compiled) = self._planner, self._back_end
        if device == "auto":
            planner = for_larger_batch(planner, compiled, self._largest_batch, batch)
        vars(self).update(_planner=planner, device=planner.backend.device, _largest_batch=batch)

    def _saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        with self._lock:
            own = {k: v for k, v in vars(self).items() if k not in ("_lock", "_planner")}
            return own, self._planner.saved()

    def _restore(self, own: dict[str, Any], saved: dict[str, Any]) -> None:
        vars(self).update(own)
        self._load(saved["task"], saved["inputs"])
        self._planner.restore(saved)

    def _watch(self, beliefs: np.ndarray) -> None:
        """Now and then, look for trouble that would otherwise pass in silence."""
        steps = self._steps
        vars(self)["_steps"] = steps + 1  # This spares a step the call of `__setattr__`.
        if steps % LOOK_INTERVAL == 0:
            self._watch_constraints()
            self._inspect(beliefs, steps)

    def _inspect(self, beliefs: np.ndarray, steps: int) -> None:
        """Warn of trouble that is particular to this kind of system."""
        if steps % PRECISION_INTERVAL == 0 and (trouble := precision.find_trouble(self._planner)):
            checks.warn(trouble, RuntimeWarning)

    def _watch_constraints(self) -> None:
        """Warn, once until the next `reset`, if the actions keep breaking a user's constraint."""
        backend, count = self._planner.backend, self.task.model.num_user_constraints
        if "broken" not in backend.buffers or self._has_warned:
            return
        shares = backend.download(backend.buffers["broken"]).max(axis=0)
        if shares[worst := int(shares.argmax())] < OFTEN:
            return
        vars(self)["_has_warned"] = True
        if worst < count:
            trouble = (
                f"the plan breaks constraints[{worst}] step after step, even without noise. It may "
                "be impossible to keep, or violation_cost may be too low. A limit on a control or "
                "on its rate belongs in control_constraints."
            )
        else:
            trouble = (
                f"the action breaks control_constraints[{worst - count}] step after step: no "
                "control within the bounds and the other constraints was found to keep it"
            )
        checks.warn(trouble, RuntimeWarning)


def _key(seed: int | None) -> tuple[int, int]:
    entropy = None if seed is None else checks.integer("seed", seed, 0)
    # The spawn key parts these draws from those of an env with the same seed.
    first, second = np.random.SeedSequence(entropy, spawn_key=[1]).generate_state(2) >> 8
    return int(first), int(second)
