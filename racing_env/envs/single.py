"""RaceTrack-v0."""

from typing import Any

import gymnasium as gym
import numpy as np

from racing_env.envs.base import spaces
from racing_env.envs.spec import SpecAttribute
from racing_env.envs.unbatched import UnbatchedEnv
from racing_env.race.referee import Tally
from racing_env.render.view import DEFAULT_SIZE
from racing_env.support import checks
from racing_env.vehicle.state import ACTION_SIZE


class RaceTrackEnv(UnbatchedEnv, gym.Env[np.ndarray, np.ndarray]):
    """Drive a disturbed car round a track, knowing its state only through a filter.

    ## Action
    `Box(-1, 1, (2,))`: steering (left positive) and throttle (negative brakes). Finite values
    out of range are clipped.

    ## Observation
    `Box((72,))`: the mean of `[v_x, v_y, yaw_rate, omega_front, omega_rear, e_psi, e_y, s]`,
    then its 8×8 covariance row by row. With `grip`, the mean and the variance of the filter's
    estimate of it follow. With traffic, so do 25 numbers for each of the `nearest` obstacles and
    cars. `Belief.from_observation` unpacks it.

    ## Reward
    Metres gained along the track, less 5 for a collision, 1 for each step in the collision
    margin and 50 for a crash. A collision is an excursion of the car's centre to within half the
    car's width of an edge. In a crash the centre passes the edge, or the car touches an obstacle
    or another car.

    ## Start
    On the start line at 2 m/s, a little off the middle. `reset(options={"state": x})` starts
    from the true state x. The start and the disturbance draws depend on the seed alone.
    Assigning `np_random`, as on a copy, gives other disturbances from the next step on.

    ## Changing the race
    `reset(options={"track": ..., "vehicle": ...})` changes either for this episode and the later
    ones, and compiles nothing. Assigning `track` or `vehicle` does the same at the next reset.
    `scenario` is always the race of the present episode.

    ## Ending
    A crash or the finish terminates, and a crash outranks a finish. The episode is truncated
    after 10 s plus the time that the whole distance takes at 1.5 m/s.

    ## Info
    `state` (true), `pose` (x, y, yaw), `time`, `progress` (signed metres), `collisions` (so far),
    `crashed`, `is_success`, and `cost` (1.0 on a step in the collision margin or with a contact).
    With `grip` there is also `grip`, the true factor under the car. With traffic there are
    `contact` and `overtakes` (net, so far), and `rectangles()` returns where everything truly is.

    ## Arguments
    - `track="autorally"`: a built-in name, a file's path or a `Track`.
    - `vehicle="autorally"`: a built-in name, a file's path or a `Vehicle`.
    - `process_noise=1.0`, `sensor_noise=1.0`: a multiple of the default noise, or a `NoiseModel`.
      The process noise may also be `"physical"`, a real car's disturbances scaled to the vehicle;
      `"fitted"`, those in the vehicle's file; or a multiple such as `"physical*2"`.
    - `laps=1`, `dt=0.05`: laps to finish, and seconds a step.
    - `action_delay=None`: steps before an action takes effect; by default the vehicle's `delay`,
      rounded, which is 0 for the built-in ones. The car coasts until the first action does.
    - `random_start=False`: start anywhere round the track.
    - `grip=None`: a factor on the tyres' grip. A number is fixed and known, and a pair
      `(low, high)` is drawn for each episode. A `Grip`, or its text, can also fade or have patches.
      `"fitted"` is the vehicle's `grip_range`.
    - `obstacles=None`: a count, placed by the seed with a way through; or a list of `Obstacle`.
    - `opponents=None`: a count of built-in drivers; or a list of `Opponent`, which may be agents.
    - `nearest=None`, `sensor_range=None`: how many of them are observed, 4 by default, and from
      how many metres. By default the car can stop within that range.
    - `render_mode=None`: `"human"` or `"rgb_array"`.
    - `camera="follow"`, `render_size=(960, 540)`: or `"track"`, for all of it; and pixels. The
      attribute `view` holds these, with any overlay and ghosts.
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 20}  # noqa: RUF012
    spec: Any = SpecAttribute()

    def __init__(
        self,
        render_mode: str | None = None,
        *,
        camera: str = "follow",
        render_size: tuple[int, int] = DEFAULT_SIZE,
        **settings: Any,
    ) -> None:
        self._open_races(settings, 1, lists=False)
        self._open_view(render_mode, camera, render_size)
        self.observation_space, self.action_space = spaces(self.scenario.layout)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        state, proposed = self._read_options(options, [0])
        super().reset(seed=seed)
        self._assignments.accept(proposed)
        self._start_races([0])
        self._simulation.reset([0], [self.np_random], state)
        self._started, self._noise_source = True, self.np_random
        observation, _, info = self._report()
        return observation, info

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        self._prepare_step()
        self._simulation.step(checks.array("action", action, (ACTION_SIZE,))[np.newaxis])
        observation, tally, info = self._report()
        terminated = info["crashed"] or info["is_success"]
        truncated = not terminated and tally.steps >= self._max_steps
        return observation, tally.reward, terminated, truncated, info

    def _report(self) -> tuple[np.ndarray, Tally[float], dict[str, Any]]:
        observation, tally, info = self._read_car(0)
        if self.render_mode is not None:
            self.view.car.record(observation, info, self._simulation.read_car("action"))
            if self.render_mode == "human":
                self._monitor.present()
        return observation, tally, info
