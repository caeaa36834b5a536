"""A racing line with its speeds, as a table and in a track's plot."""

import os
from typing import Any, NamedTuple

import numpy as np

from agents.racing.cost import RacingCost
from agents.racing.line import Line, lap_speeds, racing_line, speed_limits
from racing_env.support.files import atomic_path
from racing_env.track import Track
from racing_env.vehicle import Vehicle

FORMAT = 1


class LineWithSpeeds(NamedTuple):
    """The line that a cost aims at, its speed limit, and the speed that the car reaches on it."""

    track: Track
    line: Line
    limit: np.ndarray
    speed: np.ndarray

    @classmethod
    def of(cls, track: Track, car: Vehicle, cost: RacingCost) -> "LineWithSpeeds":
        line = racing_line(track, car.width, cost.line_room)
        limit = speed_limits(line, car, cost.cornering, cost.braking)
        return cls(track, line, limit, lap_speeds(line, car, limit))

    @property
    def lap_time(self) -> float:
        """Of a flying lap at these speeds, s."""
        return float((2 * self.line.length / (self.speed + np.roll(self.speed, -1))).sum())

    def save(self, path: str | os.PathLike[str]) -> None:
        line = self.line
        x, y, yaw = self.track.to_world(line.s, line.offset, line.heading)
        columns = {"x": x, "y": y, "heading": yaw, "curvature": line.curvature, "speed": self.speed}
        columns |= {"speed_limit": self.limit, "s": line.s, "e_y": line.offset}
        header = f"# racing-env line, format {FORMAT}; SI units\n{','.join(columns)}"
        with atomic_path(path) as scratch:
            rows = np.column_stack(list(columns.values()))
            np.savetxt(scratch, rows, "%.5f", ",", header=header, comments="")

    def draw(self, plan: Any, panel: Any) -> None:
        """Draw the line on the axes of a map, and the speeds on other axes."""
        closed = np.r_[: len(self.speed), 0]
        x, y, _ = self.track.to_world(self.line.s[closed], self.line.offset[closed])
        plan.plot(x, y, color="C3", linewidth=1, label="racing line")
        panel.plot(self.line.s, self.limit, "--", color="0.5", linewidth=0.8, label="limit")
        panel.plot(self.line.s, self.speed, color="C3", linewidth=1)
        panel.set(
            ylabel="speed, m/s", xlim=(0, self.track.length), ylim=(0, 1.2 * self.speed.max())
        )
