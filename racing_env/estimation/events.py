"""What time, a command and a reading each do to all that the estimator knows."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from racing_env.compiler.ir.functions import wrap_signed
from racing_env.estimation import restart, wheelspin
from racing_env.estimation.compiled import CompiledFilter, Estimate, Innovation
from racing_env.estimation.limits import PhysicalLimits
from racing_env.estimation.readings import CHANNEL, POSE, POSITION, SENSORS, Reading
from racing_env.race.scenario import Scenario
from racing_env.vehicle import dynamics

#: Times closer than this many seconds are the same. An epoch time is rounded to a fortieth of it.
INSTANT = 1e-5
#: A channel is believed again after at least this many rejections in a row that agree.
LEAST_REJECTIONS = 3


class Actuators(NamedTuple):
    """The command that is in effect."""

    since: float | None = None
    command: tuple[float, float] = (0.0, 0.0)
    steering: float = 0.0  # where it stood at that time
    interval: float = math.inf  # seconds from the command before


class Streak(NamedTuple):
    """A channel's rejections in a row, each of which agreed with the one before."""

    since: float
    length: int
    gap: float  # of the last

    def outlasts(self, patience: float, time: float) -> bool:
        """Tell whether the belief, and not the sensor, must by now be taken for wrong."""
        return self.length >= LEAST_REJECTIONS and time - self.since > patience - INSTANT


class Snapshot(NamedTuple):
    """All that is known at one time. Nothing in it is changed in place."""

    estimate: Estimate
    streaks: Mapping[int, Streak]  # by channel
    rejected: Counter[str]  # by sensor
    recovered: Counter[str]
    time: float | None = None  # None until the first reading
    actuators: Actuators = Actuators()
    located: bool = False
    first_position: Reading | None = None  # one coordinate, which waits for the other
    spins: tuple[wheelspin.Spin, ...] = ()
    seen: frozenset[tuple[int, float]] = frozenset()  # each channel and value read at this time


class EventHandler:
    """Each method returns the snapshot that follows from another."""

    def __init__(self, scenario: Scenario, gate: float, patience: float) -> None:
        self.filter = CompiledFilter(scenario, gate)
        self._scenario, self._gate, self._patience = scenario, gate, patience
        self._limits = PhysicalLimits(scenario)

    def first(self) -> Snapshot:
        return Snapshot(restart.ignorant(self._scenario), {}, Counter(), Counter())

    def wait(self, before: Snapshot, time: float) -> Snapshot:
        """Predict up to `time`, with the steering held for each step as the env holds it."""
        if before.time is None or time - before.time < INSTANT:
            return before
        now, estimate, dt, acting = (
            before.time,
            before.estimate,
            self._scenario.dt,
            before.actuators,
        )
        since = now if acting.since is None else acting.since
        while time - now >= INSTANT:
            steps = math.floor((now - since + 2 * INSTANT) / dt)
            end = since + (steps + 1) * dt
            end = time if end > time - INSTANT else end
            steering = self._steering(acting, max(steps, 0) * dt + min(acting.interval, dt))
            moved = self.filter.predict(estimate, (steering, acting.command[1]), end - now)
            estimate = (
                moved if self._limits.admit(moved) else restart.diverged(self._scenario, estimate)
            )
            now = end
        return before._replace(time=now, estimate=estimate, seen=frozenset())

    def command(self, before: Snapshot, time: float, command: tuple[float, float]) -> Snapshot:
        """Let `command` take effect at `time`."""
        old = before.actuators
        if old.since is None:
            new = Actuators(time, command)
        elif time - old.since < INSTANT:
            new = old._replace(command=command)
        else:
            new = Actuators(time, command, self._steering(old, time - old.since), time - old.since)
        return self.wait(before, time)._replace(actuators=new)

    def read(self, before: Snapshot, time: float, reading: Reading) -> Snapshot:
        """Take the numbers of `reading` that are possible, and no repeats of earlier ones."""
        now = before._replace(time=time) if before.time is None else self.wait(before, time)
        numbers = {(i, reading.values[i]) for i in CHANNEL if reading.variances[i]}
        if numbers <= now.seen:
            return now
        reading = reading.without(*(channel for channel, _ in numbers & now.seen))
        impossible = self._limits.impossible(reading)
        after = self._correct(now, time, reading.without(*impossible))
        # A sensor counts once, also if the gate has rejected another of its numbers.
        rejected = (
            after.rejected | _counted(now.rejected, impossible) if impossible else after.rejected
        )
        return after._replace(rejected=rejected, seen=now.seen | numbers)

    def _correct(self, now: Snapshot, time: float, reading: Reading) -> Snapshot:
        """Correct the belief by what passes the gate, and restart what has proved wrong."""
        if not now.located:
            now, reading = self._locate(now, reading), reading.without(*POSE)
        estimate, innovation = self.filter.update(now.estimate, reading)
        if not self._limits.admit(estimate):
            return now._replace(estimate=restart.diverged(self._scenario, now.estimate))
        streaks = _extended(now.streaks, time, reading, innovation)
        rejected = [channel for channel in CHANNEL if innovation.rejected[channel]]
        lost = [channel for channel in rejected if streaks[channel].outlasts(self._patience, time)]
        estimate, taken = restart.recover(self._scenario, estimate, reading, innovation, lost)
        return now._replace(
            estimate=estimate,
            streaks={channel: x for channel, x in streaks.items() if channel not in taken},
            rejected=_counted(now.rejected, [i for i in rejected if i not in taken]),
            recovered=_counted(now.recovered, taken),
            spins=wheelspin.noted(
                now.spins, self._scenario.vehicle, time, reading, estimate, self._gate
            ),
        )

    def observation(self, known: Snapshot, time: float) -> np.ndarray:
        """Return the belief at `time` as the env's observation."""
        estimate = self.wait(known, time).estimate
        return self.filter.observation(wheelspin.shown(known.spins, time, estimate))

    def _steering(self, acting: Actuators, elapsed: float) -> float:
        car = self._scenario.vehicle
        return float(dynamics.steer(car, acting.steering, acting.command[0], elapsed))

    def _locate(self, now: Snapshot, reading: Reading) -> Snapshot:
        """Place the car as soon as both coordinates have been read."""
        if now.first_position:
            reading = reading.filled_from(now.first_position, *POSITION)
        if not all(reading.variances[i] for i in POSITION):
            return now._replace(first_position=reading)
        if (estimate := restart.placed(self._scenario, now.estimate, reading)) is None:
            return now._replace(first_position=None, rejected=_counted(now.rejected, POSITION))
        return now._replace(estimate=estimate, located=True)


def _extended(
    streaks: Mapping[int, Streak], time: float, reading: Reading, innovation: Innovation
) -> Mapping[int, Streak]:
    """Return the streaks after a reading. Outliers that scatter never make a long one."""
    if not (streaks or any(innovation.rejected)):
        return streaks
    new = {channel: x for channel, x in streaks.items() if not reading.variances[channel]}
    for channel in CHANNEL:
        if innovation.rejected[channel]:
            # Both coordinates are rejected together, and only agree together.
            group = (
                [i for i in POSITION if innovation.rejected[i]]
                if channel in POSITION
                else [channel]
            )
            change = [
                innovation.gap[i] - streaks[i].gap if i in streaks else math.inf for i in group
            ]
            if channel == CHANNEL.yaw:
                change = [abs(x) if math.isinf(x) else wrap_signed(x) for x in change]
            agrees = math.hypot(*change) < math.hypot(*(innovation.gap[i] for i in group)) / 2
            since, length, _ = streaks[channel] if agrees else (time, 0, 0)
            new[channel] = Streak(since, length + 1, innovation.gap[channel])
    return new


def _counted(counts: Counter[str], channels: Sequence[int]) -> Counter[str]:
    """Return `counts` with one more for each sensor that has any of `channels`."""
    if not channels:
        return counts
    return counts + Counter(
        name for name, sensor in SENSORS.items() if any(i in sensor.channels for i in channels)
    )
