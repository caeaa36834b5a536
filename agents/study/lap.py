"""Drives one lap, wherever it is called, and returns its record."""

import functools
import pickle
import platform
import threading
import traceback
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any, NamedTuple

import numpy as np

from agents.base.episode import drive, outcome
from agents.base.protocol import Agent
from agents.controllers.base import Controller
from agents.fingerprints.describe import file_digest
from agents.shielding import Shielded
from agents.study import timing
from agents.study.barrier import count_satisfied
from agents.study.recipe import Parts, Recipe, release
from agents.study.store import FORMAT, Record
from agents.study.traffic import TrafficLog
from racing_env.envs.single import RaceTrackEnv
from racing_env.vehicle.state import State


class Lap(NamedTuple):
    """One episode to drive. The seed fixes the start, the noise and the agent's draws."""

    recipe: Recipe
    seed: int

    def run(self) -> Record:
        """Return the record. What the agent or the env raises is recorded, not passed on.

        Raises:
            ValueError, OSError, ImportError: this process cannot drive the case as it was set up.
        """
        if release() != (wanted := self.recipe.description["racing-env"]):
            raise ValueError(f"a worker has racing-env {release()}, but the study needs {wanted}")
        parts: Parts = pickle.loads(self.recipe.parts)
        for path, digest in parts.files.items():
            if file_digest(path) != digest:
                raise ValueError(f"{path} is not the file that this study started with")
        try:
            env, agent = _last_case.set_up(self.recipe, parts, self.seed)
            return self._record(_measure(env, agent, self.seed, parts.paths))
        except (Exception, SystemExit) as error:
            _last_case.recipe = None
            return self.failure(f"{type(error).__name__}: {error}", traceback.format_exc())

    def failure(self, error: str, trace: str | None = None) -> Record:
        """Return the record of a lap that could not be driven to its end."""
        return self._record({"outcome": "failed", "error": error, "traceback": trace})

    def _record(self, measures: Record) -> Record:
        heading = {"format": FORMAT, **self.recipe.heading, "seed": self.seed}
        return heading | measures | {"versions": dict(_versions())}


class _LastCase(threading.local):
    """Keeps the last case's env and controller, which take longer to build than a quick lap."""

    recipe: Recipe | None = None

    def set_up(self, recipe: Recipe, parts: Parts, seed: int) -> tuple[RaceTrackEnv, Agent]:
        same_env = self.recipe and self.recipe.description["env"] == recipe.description["env"]
        # An opponent's agent may remember its last lap too, and it lives in the env.
        if not same_env or any(x.agent is not None for x in self.env.scenario.opponents):
            self.env: RaceTrackEnv = RaceTrackEnv(**parts.env)
        if recipe != self.recipe:
            self.recipe = recipe
        elif isinstance(parts.agent, str) and isinstance(self.agent, Controller):
            self.agent.reset(seed=seed)
            return self.env, self.agent
        # Any other agent may remember its last lap, which would make the order of laps matter.
        self.agent: Agent = parts.make_agent(self.env, seed)
        return self.env, self.agent


_last_case = _LastCase()


def _measure(env: RaceTrackEnv, agent: Agent, seed: int, keep_path: bool) -> Record:
    first, start = env.reset(seed=seed)
    observations, actions, steps, changed = [first.copy()], [], [], []
    traffic = TrafficLog(env) if env.scenario.has_traffic else None
    for step in drive(env, agent, first):
        # Copies, since an agent may write into either array later.
        observations.append(step.observation.copy())
        actions.append(np.array(step.action, np.float64))
        steps.append(step)
        changed += agent.interventions if isinstance(agent, Shielded) else []
        if traffic:
            traffic.add(step.info)
    controls, end = np.clip(actions, -1, 1), steps[-1].info
    realised, planned = count_satisfied(env.scenario, np.array(observations), controls)
    # The first step is left out, since it may load or compile code.
    times = 1e3 * np.array([step.planning_time for step in steps[1:]])
    changes = np.abs(np.diff(controls[:, 0]))
    states = State(*np.transpose([step.info["state"] for step in steps]))
    overshoot = np.maximum(*env.scenario.road.overshoot(states))
    measures: dict[str, Any] = {
        "outcome": outcome(end),
        "steps": len(steps),
        "time": round(end["time"], 9),
        "lap_seconds": round(end["time"] / env.scenario.laps, 9) if end["is_success"] else None,
        "progress": end["progress"],
        "mean_speed": end["progress"] / end["time"],
        "collisions": end["collisions"],
        "clearance": -float(overshoot.max()),
        "steering_change": float(changes.mean()) if changes.size else None,
        "return": sum(step.reward for step in steps),
        "margin_steps": int(np.sum(overshoot > -env.scenario.margin)),
        "barrier_steps": realised,
        "planned_barrier_steps": planned,
        "planning_median_ms": float(np.median(times)) if times.size else None,
        "planning_p99_ms": float(np.quantile(times, 0.99)) if times.size else None,
        "planning_histogram": timing.histogram(times),
        "device": str(getattr(agent, "device", "cpu")),
    }
    if traffic:
        measures |= traffic.measures(end)
    if isinstance(agent, Shielded):
        measures["interventions"] = len(changed)
        measures["backup_steps"] = sum(not change.is_safe for change in changed)
    if env.scenario.grip:
        measures["start_grip"] = start["grip"]
    if keep_path:
        poses = np.array([start["pose"], *(step.info["pose"] for step in steps)])
        measures["path"] = poses[:, :2].round(2).tolist()
    return measures


@functools.cache
def _versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("racing-env", "gymnasium", "numpy", "llvmlite")}
    with suppress(PackageNotFoundError):  # It comes with an extra.
        packages["numba"] = version("numba")
    return packages | {"python": platform.python_version()}
