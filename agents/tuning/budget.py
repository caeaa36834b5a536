"""Judges a few laps against a budget for events that are too rare to count.

Each lap has a clearance: the least distance from the car's centre to an edge. As the extreme of
many steps it is taken to follow Gumbel's law, whose tail then gives the chance of a collision or
a crash from the clearances' mean and spread. A contact is a crash, so in traffic the clearance is
also no more than the least gap to an obstacle or a car.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from racing_env.race.scenario import Scenario
from racing_env.support import checks


class LapStatistics(NamedTuple):
    """The results of some laps with one setting."""

    laps: int
    lap_time: float  # s; a lap that ended early counts at the pace that it had
    unfinished: int
    collisions: float  # a lap
    steering_change: float
    clearance: float  # the mean, m
    clearance_std: float

    @classmethod
    def of(cls, records: Iterable[Mapping[str, Any]], scenario: Scenario) -> "LapStatistics":
        laps = sorted(records, key=lambda record: record["seed"])
        for record in laps:
            if record["outcome"] == "failed":
                raise ValueError(f"the lap on seed {record['seed']} failed: {record['error']}")

        def column(name: str) -> np.ndarray:
            return np.array([record[name] or 0 for record in laps], float)

        clearances = np.array(list(map(_clearance, laps)), float)
        return cls(
            laps=len(laps),
            lap_time=float(scenario.track.length / max(column("mean_speed").mean(), 0.01)),
            unfinished=sum(record["outcome"] != "finished" for record in laps),
            collisions=float(column("collisions").mean()),
            steering_change=float(column("steering_change").mean()),
            clearance=float(clearances.mean()),
            clearance_std=float(clearances.std(ddof=1)),
        )


@dataclass(frozen=True, kw_only=True)
class Budget:
    """What a tuned controller may do: crashes and collisions a lap, and steering change a step."""

    crashes: float = 0.0005
    collisions: float = 0.02
    steering_change: float = 0.15

    def __post_init__(self) -> None:
        checks.fields(self, checks.positive, "crashes", "collisions", high=0.99)
        checks.fields(self, checks.positive, "steering_change")

    def times(self, factor: float) -> "Budget":
        """Return the budget that allows so many times the crashes and the collisions."""
        crashes, collisions = (min(factor * x, 0.99) for x in (self.crashes, self.collisions))
        return replace(self, crashes=crashes, collisions=collisions)

    def shortfall(self, measured: LapStatistics, margin: float) -> float:
        """Return the metres of clearance that are missing; negative if there are some to spare."""
        needed = (
            line + _gumbel_deviations(chance) * measured.clearance_std
            for line, chance in [(0, self.crashes), (margin, self.collisions)]
        )
        return max(needed) - measured.clearance

    def is_met(self, measured: LapStatistics, margin: float) -> bool:
        """Tell whether both the fitted tail and the plain counts are within the safety budget."""
        return (
            self.shortfall(measured, margin) <= 0
            and measured.unfinished <= self.crashes * measured.laps
            and measured.collisions <= self.collisions
        )

    def score(self, measured: LapStatistics, margin: float, size: float = 1.0) -> float:
        """Return the lap time, raised for each way in which the budget is broken.

        `size` is the track's width as a multiple of the AutoRally's.
        """
        # Clearance costs about 15% of the lap time a metre, so twice that makes it worth buying.
        penalty = 0.3 * max(self.shortfall(measured, margin), 0) / size
        penalty += 0.5 * measured.unfinished / measured.laps
        penalty += 0.3 * max(measured.steering_change / self.steering_change - 0.95, 0)
        return measured.lap_time * (1 + penalty)


def _clearance(record: Mapping[str, Any]) -> float:
    gap = record.get("traffic_clearance")
    return record["clearance"] if gap is None else min(record["clearance"], gap)


def _gumbel_deviations(chance: float) -> float:
    """Return by how many standard deviations an extreme passes its mean with this chance."""
    return (-math.log(-math.log1p(-chance)) - np.euler_gamma) * math.sqrt(6) / math.pi
