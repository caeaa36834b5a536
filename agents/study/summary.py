"""What the laps of one case add up to."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

from agents.study import timing
from agents.study.estimates import Estimate, Sums, proportion
from agents.study.seeds import SeedSet
from agents.study.store import Record

_MEANS = ("collisions", "lap_seconds", "mean_speed", "steering_change", "return")
_SHARES = ("margin_steps", "barrier_steps", "planned_barrier_steps")


@dataclass(frozen=True)
class Summary:
    """One case's figures. Rates and shares are fractions of 1.

    A failed lap, in which the agent raised an error, counts against `finish_rate` and
    `safe_rate`. The other figures leave it out. The four from `contact_rate` on are None in a race
    without traffic, and the last without a shield.
    """

    label: str
    laps: int  # the sum of the next four
    finished: int
    crashed: int
    timed_out: int
    failed: int
    finish_rate: Estimate
    safe_rate: Estimate  # finished without a collision, which a parked car has not
    crash_rate: Estimate
    timeout_rate: Estimate
    collisions: Estimate  # a lap
    lap_time: Estimate  # s, of the finished laps
    mean_speed: Estimate  # along the track, m/s
    steering_change: Estimate  # the mean |change| of the steering action from step to step
    mean_return: Estimate
    margin_share: Estimate  # of steps, in the collision margin
    barrier_share: Estimate  # of steps, that meet the barrier condition as observed
    planned_barrier_share: Estimate  # or would have met it without the step's disturbance
    planning_median_ms: float  # over all steps but each lap's first
    planning_p99_ms: float
    first_error: str | None  # of the failed lap with the lowest seed
    contact_rate: Estimate | None = None  # touched an obstacle or a car, which is also a crash
    overtakes: Estimate | None = None  # net, a lap
    overtake_rate: Estimate | None = None  # ended with more cars passed than had passed it
    first_overtake: Estimate | None = None  # s, of the laps that had one
    intervention_share: Estimate | None = None  # of steps, in which a shield changed the action

    def as_dict(self) -> dict[str, Any]:
        """Return a flat row for JSON or pandas: an estimate x gives x, x_low and x_high."""
        row: dict[str, Any] = {}
        for name, entry in vars(self).items():
            if isinstance(entry, Estimate):
                row |= {name: entry.value, f"{name}_low": entry.low, f"{name}_high": entry.high}
            elif entry is not None or name == "first_error":
                row[name] = entry
        return {k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()}


class Totals:
    """Adds up one case's records without keeping them."""

    def __init__(self, label: str) -> None:
        self.label, self.seeds = label, SeedSet()
        self._outcomes: Counter[str] = Counter()
        self._safe = self._contacts = self._ahead = 0
        self._sums: dict[str, Sums] = defaultdict(Sums)
        self._planning: Counter[str] = Counter()
        self._errors: list[tuple[int, str]] = []

    def add(self, record: Record) -> None:
        """Count a lap, unless its seed is counted already."""
        if record["seed"] in self.seeds:
            return
        self.seeds.add(record["seed"])
        self._outcomes[record["outcome"]] += 1
        if record["outcome"] == "failed":
            self._errors = [min([*self._errors, (record["seed"], record["error"])])]
            return
        self._safe += record["outcome"] == "finished" and not record["collisions"]
        for name in _MEANS:
            if record[name] is not None:
                self._sums[name].add(record[name])
        for name in _SHARES:
            self._sums[name].add(record[name], record["steps"])
        self._planning.update(record["planning_histogram"])
        if "interventions" in record:
            self._sums["interventions"].add(record["interventions"], record["steps"])
        if "contact" in record:
            self._contacts += record["contact"]
            self._ahead += record["overtakes"] > 0
            self._sums["overtakes"].add(record["overtakes"])
            if record["first_overtake"] is not None:
                self._sums["first_overtake"].add(record["first_overtake"])

    def summary(self, confidence: float) -> Summary:
        outcomes, sums, laps = self._outcomes, self._sums, self._outcomes.total()
        driven, changed = laps - outcomes["failed"], sums["interventions"]
        return Summary(
            label=self.label,
            laps=laps,
            finished=outcomes["finished"],
            crashed=outcomes["crashed"],
            timed_out=outcomes["timed out"],
            failed=outcomes["failed"],
            finish_rate=proportion(outcomes["finished"], laps, confidence),
            safe_rate=proportion(self._safe, laps, confidence),
            crash_rate=proportion(outcomes["crashed"], driven, confidence),
            timeout_rate=proportion(outcomes["timed out"], driven, confidence),
            collisions=sums["collisions"].event_rate(confidence),
            lap_time=sums["lap_seconds"].mean(confidence),
            mean_speed=sums["mean_speed"].mean(confidence),
            steering_change=sums["steering_change"].mean(confidence),
            mean_return=sums["return"].mean(confidence),
            margin_share=sums["margin_steps"].share(confidence),
            barrier_share=sums["barrier_steps"].share(confidence),
            planned_barrier_share=sums["planned_barrier_steps"].share(confidence),
            planning_median_ms=timing.quantile(self._planning, 0.5),
            planning_p99_ms=timing.quantile(self._planning, 0.99),
            first_error=next((f"seed {seed}: {error}" for seed, error in self._errors), None),
            **self._traffic(confidence),
            intervention_share=changed.share(confidence) if changed.laps else None,
        )

    def _traffic(self, confidence: float) -> dict[str, Estimate]:
        overtakes = self._sums["overtakes"]
        if not overtakes.laps:
            return {}
        return {
            "contact_rate": proportion(self._contacts, overtakes.laps, confidence),
            "overtakes": overtakes.mean(confidence),
            "overtake_rate": proportion(self._ahead, overtakes.laps, confidence),
            "first_overtake": self._sums["first_overtake"].mean(confidence),
        }
