"""Model predictive path integral control: the loop that all three controllers share."""

import warnings
from typing import Any

import numpy as np

from agents import backends
from agents.plan import Plan
from agents.problem import Problem
from agents.racing import RacingCost, racing_problem
from agents.scenario import scenario_of
from agents.settings import Sampling
from agents.task import Task
from racing_env import checks
from racing_env.vehicle import load_vehicle


class MPPI:
    """Samples M control sequences, rolls each out without noise, and averages them by cost.

    Args:
        env: a `RaceTrack-v0`, whose car, track and noise statistics are read now and never
            again, or any `Problem`.
        num_samples: M.
        horizon: K, in steps.
        seed: fixes every draw, on any device and any number of threads.
        device: "cpu", "cuda", or "auto" for a working GPU if there is one.
        compiled: False selects the array back end, which is slower and runs any model.
        sampling: how controls are drawn and weighed.
        cost: the race car's cost.
        vehicle: the car to plan with, if not the env's.
        action_delay: the actuation delay to allow for, in steps, if not the env's.
    """

    default_num_samples = 30_000

    def __init__(
        self,
        env: Any,
        *,
        num_samples: int | None = None,
        horizon: int = 20,
        seed: int | None = None,
        device: str = "auto",
        compiled: bool = True,
        sampling: Sampling = Sampling(),
        cost: RacingCost | None = None,
        vehicle: Any = None,
        action_delay: int | None = None,
    ) -> None:
        problem, delay = _resolve(env, cost, vehicle)
        if action_delay is not None:
            delay = checks.integer("action_delay", action_delay, 0, 100)
        samples = self.default_num_samples if num_samples is None else num_samples
        self._task = self._extend(Task(problem, samples, horizon, delay, sampling))
        self._key = _key(seed)
        self._backend = backends.create(self._task, device, compiled)
        self._belief_size = problem.state_size * (problem.state_size + 1)
        self.reset()

    def _extend(self, task: Task) -> Task:
        """Add what sets a variant apart."""
        return task

    @property
    def device(self) -> str:
        """Where this agent plans: "cpu" or "cuda"."""
        return self._backend.device

    @property
    def plan(self) -> Plan | None:
        """The last step's plan, of a batch's first observation; None before the first step."""
        return Plan(self._task, self._backend.snapshot(0)) if self._planned else None

    def reset(self, *, seed: int | None = None, controls: Any = None) -> None:
        """Become a fresh agent, perhaps with another seed or a first plan (K, n_u)."""
        task, problem = self._task, self._task.problem
        if controls is not None:
            controls = checks.array("controls", controls, (task.horizon, problem.control_size))
            controls = np.clip(controls, problem.control_low, problem.control_high)
        if seed is not None:
            self._key = _key(seed)
        self._backend.reset(self._key, controls)
        self._planned = False

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """Plan one step, and return `(action, state)` as stable-baselines3 does.

        `observation` is a belief (the mean, then the covariance row by row), a bare state, or a
        batch of either. Each row of a batch has its own warm start, which `episode_start` clears,
        as does a change of the batch's size. `state` is passed through and `deterministic` has no
        effect: the seed alone decides the draws.
        """
        beliefs = self._beliefs(observation)
        rows = beliefs if beliefs.ndim == 2 else beliefs[np.newaxis]
        starts = None if episode_start is None else _starts(episode_start, len(rows))
        actions, failures = self._backend.step(rows, starts)
        self._planned = True
        if failures:
            warnings.warn(
                "no rollout has a finite cost, so the agent takes the fallback action "
                f"{self._task.problem.fallback}; check the model and the costs at this state",
                RuntimeWarning,
                stacklevel=2,
            )
        return (actions if beliefs.ndim == 2 else actions[0]), state

    def _beliefs(self, observation: Any) -> np.ndarray:
        """Return the observation as float32 beliefs, which the back end checks for NaN."""
        usual = type(observation) is np.ndarray and observation.dtype == np.float32
        if not usual:
            with np.errstate(over="ignore"):
                observation = checks.array("observation", observation).astype(np.float32)
        if observation.ndim in (1, 2) and len(observation):
            if observation.shape[-1] == self._belief_size:
                return observation
            if observation.shape[-1] == self._task.problem.state_size:
                missing = self._belief_size - observation.shape[-1]
                no_spread = np.zeros((*observation.shape[:-1], missing), np.float32)
                return np.concatenate([observation, no_spread], axis=-1)
        raise ValueError(
            f"observation must have shape ({self._belief_size},) for a belief, "
            f"({self._task.problem.state_size},) for a state, or be a batch of either; "
            f"got {observation.shape}"
        )

    def __repr__(self) -> str:
        task = self._task
        particles = f", num_particles={task.num_points}" if task.propagation else ""
        return (
            f"{type(self).__name__}(num_samples={task.num_samples}{particles}, "
            f"horizon={task.horizon}, device={self.device!r})"
        )


def _resolve(env: Any, cost: RacingCost | None, vehicle: Any) -> tuple[Problem, int]:
    """Return the problem that `env` poses, and its actuation delay."""
    if isinstance(env, Problem):
        if cost is not None or vehicle is not None:
            raise ValueError("cost and vehicle are for the race car; a Problem has its own model")
        return env, 0
    scenario = scenario_of(env)
    cost = RacingCost() if cost is None else checks.instance("cost", cost, RacingCost)
    car = scenario.vehicle if vehicle is None else load_vehicle(vehicle)
    return racing_problem(scenario, cost, car), scenario.action_delay


def _key(seed: int | None) -> tuple[int, int]:
    entropy = None if seed is None else checks.integer("seed", seed, 0)
    # The spawn key parts these draws from those of an env with the same seed.
    first, second = np.random.SeedSequence(entropy, spawn_key=[1]).generate_state(2) >> 8
    return int(first), int(second)


def _starts(episode_start: Any, rows: int) -> np.ndarray | None:
    flags = np.asarray(episode_start, bool)
    if flags.shape not in ((), (1,), (rows,)):
        raise ValueError(f"episode_start must have shape ({rows},), got {flags.shape}")
    return np.broadcast_to(flags, rows).copy() if flags.any() else None
