"""What the envs that run one race share: its track and vehicle, a car's info, and rendering."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from racing_env.envs.base import BaseEnv
from racing_env.race.referee import Tally
from racing_env.race.scenario import Scenario
from racing_env.render.monitor import Monitor
from racing_env.render.view import DEFAULT_SIZE, View
from racing_env.support import checks
from racing_env.track import Track
from racing_env.vehicle import Vehicle


class UnbatchedEnv(BaseEnv):
    """The base of the Gymnasium env and of the PettingZoo env."""

    metadata: dict[str, Any]
    render_mode: str | None

    def _open_view(self, render_mode: str | None, camera: str, size: tuple[int, int]) -> None:
        if render_mode is not None:
            checks.one_of("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode, self._max_steps = render_mode, self.scenario.max_steps
        self.metadata = {**self.metadata, "render_fps": round(1 / self.dt)}
        self.view = View(self.scenario, camera, size)
        self.view.car.watch(self)
        self._monitor = Monitor(self.view)
        changed = {"camera": camera != "follow", "render_size": tuple(size) != DEFAULT_SIZE}
        for name in changed:
            if changed[name] and render_mode is None:
                checks.warn(f"{name} has no effect without a render_mode")

    @property
    def track(self) -> Track:
        """The track, or the one that has been assigned for the next reset."""
        return self._assignments.upcoming(0).scenario.track

    @track.setter
    def track(self, value: object) -> None:
        self._assign("track", value)

    @property
    def vehicle(self) -> Vehicle:
        """The vehicle, or the one that has been assigned for the next reset."""
        return self._assignments.upcoming(0).scenario.vehicle

    @vehicle.setter
    def vehicle(self, value: object) -> None:
        self._assign("vehicle", value)

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn('render() needs render_mode="human" or "rgb_array" in gym.make')
            return None
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before render()")
        return self.view.frame() if self.render_mode == "rgb_array" else self._monitor.redraw()

    def close(self) -> None:
        self._monitor.close()

    def _follow(self, new: Mapping[int, Scenario]) -> None:
        self._max_steps, self.view.scenario = self.scenario.max_steps, self.scenario

    def _read_car(self, car: int) -> tuple[np.ndarray, Tally[float], dict[str, Any]]:
        """Return the observation, the tally and the info of a car."""
        read, scenario = self._simulation.read_car, self.scenario
        tally = Tally(*read("tally", car).tolist())
        info = {
            "state": read("state", car),
            "pose": read("pose", car),
            "time": tally.steps * scenario.dt,
            "progress": tally.progress,
            "collisions": int(tally.collisions),
            "crashed": bool(tally.crashed),
            "is_success": bool(tally.finished),
            "cost": tally.in_margin,
        }
        if scenario.grip:
            info["grip"] = read("grip", car).item()
        if scenario.has_traffic:
            info["contact"] = read("contact", car, bool).item()
            info["cost"] = max(tally.in_margin, float(info["contact"]))
            info["overtakes"] = read("overtakes", car, int).item()
        return read("belief", car, np.float32), tally, info
