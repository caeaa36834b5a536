"""The public estimator: it keeps commands and readings in the order of their time stamps."""

import bisect
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from racing_env.estimation.events import INSTANT, EventHandler, Snapshot
from racing_env.estimation.readings import CHANNEL, NUM_CHANNELS, Reading, changed_noise, noise_like
from racing_env.race.scenario import Scenario
from racing_env.support import checks
from racing_env.support.concurrency import fork_safe_lock
from racing_env.vehicle.noise import SENSOR_STD
from racing_env.vehicle.state import ACTION_SIZE, STATE_SIZE, State

#: A time further than this many seconds from all others is taken to be from another clock.
LONGEST_GAP = 300
#: Epoch times stay below this in seconds, and exceed it in any smaller unit.
LATEST_TIME = 1e11
#: Beyond this many commands and readings, the oldest are settled even if they are within `history`.
MAX_EVENTS = 10_000
#: Sensors often call back from threads of their own. With one lock for all, an estimator pickles.
_LOCK = fork_safe_lock()


class _Event(NamedTuple):
    """Events at one time sort by their content, so the order of arrival never matters."""

    time: float
    rank: int  # a reading's first channel, so that a pose comes first; for a command, its number
    content: Reading | tuple[float, float]


class Estimator:
    """Turns a real car's commands and readings into the observation that agents take.

    It runs the env's own filter, with the track, vehicle, process noise and `grip` that `env` has
    now. Times are seconds on any one clock, and calls may come in any order and from any thread.

    Args:
        env: a `RaceTrack-v0`, such as the one that the agent is built on.
        noise: standard deviations by the keywords of `observe`, such as
            `{"pose": (0.05, 0.05, 0.01), "wheel_speeds": 0.3}`. The rest are the env's sensors'.
        delay: seconds from a command to its effect, if not the env's `action_delay` × `dt`.
        gate: a reading further than this many standard deviations from the expected is rejected.
        patience: after this many seconds of rejected readings that agree, they are believed.
        history: a reading may be this many seconds older than the latest `observation`.

    Attributes:
        too_late: how many commands and readings were dropped for being older than that.
    """

    def __init__(
        self,
        env: Any,
        *,
        noise: Mapping[str, ArrayLike] | None = None,
        delay: float | None = None,
        gate: float = 5.0,
        patience: float = 0.25,
        history: float = 1.0,
    ) -> None:
        scenario = _scenario_of(env)
        self._noise = changed_noise(noise_like(_sensor_std(scenario)), noise)
        own_delay = scenario.action_delay * scenario.dt
        self._delay = own_delay if delay is None else checks.non_negative("delay", delay, 10)
        self._history = checks.non_negative("history", history)
        gate, patience = (
            checks.number("gate", gate, 1, 1e9),
            checks.non_negative("patience", patience),
        )
        self._apply = EventHandler(scenario, gate, patience)
        self._events: list[_Event] = []
        # One before the first event, and then one after each, as far as they have been worked out.
        self._snapshots = [self._apply.first()]
        self._settled, self._span = -math.inf, (math.inf, -math.inf)
        self._commands = self.too_late = 0

    def command(self, time: float, action: ArrayLike) -> None:
        """Note that `action` (steering, throttle) was sent at `time`. It holds until the next."""
        given = checks.array("action", action, (ACTION_SIZE,)).tolist()
        steering, throttle = (min(max(float(x), -1), 1) for x in given)
        with _LOCK:
            time, self._commands = self._checked(time) + self._delay, self._commands + 1
            self._add(_Event(time, NUM_CHANNELS + self._commands, (steering, throttle)))

    def observe(
        self,
        time: float,
        *,
        pose: ArrayLike | None = None,
        velocity: ArrayLike | None = None,
        speed: float | None = None,
        yaw_rate: float | None = None,
        wheel_speeds: ArrayLike | None = None,
        noise: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        """Take any readings that were measured at `time`. None or NaN is a missing number.

        Args:
            time: of the measurement, not of its arrival.
            pose: (x, y, yaw) or (x, y) of the centre of gravity, in the track's frame; m, rad.
            velocity: (forwards, to the left) at the centre of gravity, m/s.
            speed: over the ground, m/s; negative in reverse.
            yaw_rate: anticlockwise, rad/s.
            wheel_speeds: (front, rear) or (front left, front right, rear left, rear right), rad/s.
            noise: standard deviations for these readings alone.
        """
        given = dict(
            pose=pose, velocity=velocity, speed=speed, yaw_rate=yaw_rate, wheel_speeds=wheel_speeds
        )
        present = {name: entry for name, entry in given.items() if entry is not None}
        reading = Reading.of(present, changed_noise(self._noise, noise))
        with _LOCK:
            time = self._checked(time)
            if channels := [i for i in CHANNEL if reading.variances[i]]:
                self._add(_Event(time, channels[0], reading))

    def observation(self, time: float) -> np.ndarray:
        """Return the belief at `time`, from all that is stamped up to then, as the env gives it.

        Raises `RuntimeError` if no position on the track has been read by then.
        """
        with _LOCK:
            time = self._checked(time)
            if time < self._settled - INSTANT:
                raise ValueError(
                    f"time {time} lies {self._settled - time:.3g} s before what the estimator "
                    "still holds; ask in order, or raise history"
                )
            known = self._after(self._count_until(time + INSTANT))
            if not known.located:
                far = known.rejected["pose"]
                raise RuntimeError(
                    f"no position on the track has been read by time {time}; "
                    + (
                        f"the {far} so far lie far from it, so check their frame and unit"
                        if far
                        else "give observe() a pose first, and wait for `ready`"
                    )
                )
            self._settle(time - self._history)
            return self._apply.observation(known, time)

    @property
    def ready(self) -> bool:
        """Whether a position on the track has been read, which `observation` needs."""
        return self._latest().located

    @property
    def rejected(self) -> Counter[str]:
        """How many of each sensor's readings failed the gate, wholly or in part."""
        return self._latest().rejected.copy()

    @property
    def recovered(self) -> Counter[str]:
        """How often the belief was moved to a sensor whose readings had kept failing the gate."""
        return self._latest().recovered.copy()

    def _checked(self, time: float) -> float:
        time = checks.number("time", time)
        if abs(time) > LATEST_TIME:
            raise ValueError(f"time must be in seconds, got {time}")
        first, last = self._span
        if first <= last and (gap := max(first - time, time - last)) > LONGEST_GAP:
            raise ValueError(
                f"time {time} is {gap:.3g} s from all earlier ones. Give every time in seconds on "
                f"one clock, and build a new Estimator after a pause of over {LONGEST_GAP} s."
            )
        self._span = min(first, time), max(last, time)
        return time

    def _add(self, event: _Event) -> None:
        if event.time < self._settled - INSTANT:
            if not self.too_late:
                checks.warn(
                    f"a command or reading came {self._settled - event.time:.3g} s too late and "
                    "was dropped; check its clock, or raise history. `too_late` counts any more."
                )
            self.too_late += 1
            return
        place = bisect.bisect(self._events, event)
        del self._snapshots[place + 1 :]  # first, in case of Ctrl-C
        self._events.insert(place, event)
        if len(self._events) > MAX_EVENTS:
            self._settle(self._events[0].time)

    def _count_until(self, time: float) -> int:
        return bisect.bisect(self._events, time, key=lambda event: event.time)

    def _after(self, count: int) -> Snapshot:
        """Return the snapshot after the first `count` events."""
        for time, _, content in self._events[len(self._snapshots) - 1 : count]:
            before = self._snapshots[-1]
            self._snapshots.append(
                self._apply.read(before, time, content)
                if isinstance(content, Reading)
                else self._apply.command(before, time, content)
            )
        return self._snapshots[count]

    def _latest(self) -> Snapshot:
        with _LOCK:
            return self._after(len(self._events))

    def _settle(self, time: float) -> None:
        """Forget the events up to `time`, of which the first snapshot then holds the effect."""
        count = self._count_until(time)
        self._after(count)
        self._settled = max(self._settled, time)
        del self._events[:count], self._snapshots[:count]


def _scenario_of(env: Any) -> Scenario:
    holder = getattr(env, "unwrapped", env)
    scenario = holder if isinstance(holder, Scenario) else getattr(holder, "scenario", None)
    if not isinstance(scenario, Scenario) or len(getattr(holder, "scenarios", ())) > 1:
        raise TypeError(f"env must be a RaceTrack-v0 with one car, got {env!r}")
    if scenario.layout.slots:
        raise ValueError("an Estimator tracks no obstacles or opponents; give it an env without")
    return scenario


def _sensor_std(scenario: Scenario) -> State:
    """Return the noise of the env's sensors on the start line, or the default for exact ones."""
    if scenario.sensor_noise is None:
        return SENSOR_STD
    _, covariance = scenario.sensor_noise.moments([0.0] * STATE_SIZE)
    return State(*(math.sqrt(covariance[i][i]) or std for i, std in enumerate(SENSOR_STD)))
