"""Drives a search's laps, in one race or in each condition of a suite, and scores them."""

import math
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.racing.objective import Scales
from agents.study import Case, Pool, evaluate
from agents.tuning.budget import Budget, LapStatistics
from agents.tuning.suite import Suite, env_of
from racing_env.race.scenario import Scenario

#: The results of one setting, by the condition's name.
Outcome = dict[str, LapStatistics]


class Evaluator:
    """Runs and scores trials in one race, held as a suite whose only condition has no name."""

    def __init__(self, agent: str, conditions: Suite, budget: Budget, pool: Pool) -> None:
        self.agent, self.budget, self.pool = agent, budget, pool
        self.conditions = {name: env_of(condition) for name, condition in conditions.items()}
        self.scenarios = {
            name: Scenario.from_settings(**env) for name, env in self.conditions.items()
        }
        self.budgets = {name: budget.times(x.get("allowance", 1)) for name, x in conditions.items()}

    def cases(self, label: str, settings: Mapping[str, Any]) -> dict[str, Case]:
        return {
            name: Case(self.agent, settings, env, label=f"{label} {name}".rstrip())
            for name, env in self.conditions.items()
        }

    def measure(
        self, settings: Mapping[str, Mapping[str, Any]], seeds: range, folder: Path
    ) -> list[Outcome]:
        """Drive the laps of each labelled setting that the study in `folder` does not hold yet."""
        trials = [self.cases(label, own) for label, own in settings.items()]
        # One condition after another, so that the workers seldom have to build another env.
        cases = [trial[name] for name in self.conditions for trial in trials]
        results = evaluate(
            cases, seeds, folder, pool=self.pool, extend=True, retry=True, progress=False
        )
        return [
            {
                name: LapStatistics.of(results.records(case.label), self.scenarios[name])
                for name, case in trial.items()
            }
            for trial in trials
        ]

    def scores(self, generation: Sequence[Outcome]) -> list[float]:
        """Return what each trial of a generation is ranked by; the lower the better."""
        found = [outcome[""] for outcome in generation]
        # A spread from a few laps is rough, so shrink each towards the generation's median.
        usual = statistics.median(measured.clearance_std for measured in found)
        spreads = (((x.clearance_std**2 + 2 * usual**2) / 3) ** 0.5 for x in found)
        return [
            self.budget.score(measured._replace(clearance_std=spread), self.scenarios[""].margin)
            for measured, spread in zip(found, spreads, strict=True)
        ]

    def is_met(self, outcome: Outcome) -> bool:
        return all(
            self.budgets[name].is_met(x, self.scenarios[name].margin) for name, x in outcome.items()
        )

    def shortfall(self, outcome: Outcome) -> float:
        """Return how far the outcome is from the budget, to compare with another's."""
        return self.budget.shortfall(outcome[""], self.scenarios[""].margin)

    def lap_time(self, outcome: Outcome) -> float:
        return statistics.geometric_mean(measured.lap_time for measured in outcome.values())

    def summary(self, outcome: Outcome) -> str:
        measured = outcome[""]
        return (
            f"lap {measured.lap_time:.2f} s, clearance {measured.clearance:.2f} ± "
            f"{measured.clearance_std:.2f} m, steering change {measured.steering_change:.2f}, "
            f"{measured.unfinished:g} of {measured.laps:g} unfinished"
        )

    def stored(self, outcome: Outcome) -> dict[str, Any]:
        return outcome[""]._asdict()

    def notes(self, outcome: Outcome) -> dict[str, Any]:
        scenario = self.scenarios[""]
        names = {"track": scenario.track.name, "vehicle": scenario.vehicle.name}
        return names | {"on_tuning_seeds": _rounded(outcome[""])}


class SuiteEvaluator(Evaluator):
    """Runs and scores trials in a suite. Every condition counts alike, whatever its size."""

    def scores(self, generation: Sequence[Outcome]) -> list[float]:
        logs = [0.0] * len(generation)
        for name, scenario in self.scenarios.items():
            found = [outcome[name] for outcome in generation]
            # With a lap or two, a trial says next to nothing of its own spread.
            usual = _pooled_spread(found)
            for number, measured in enumerate(found):
                pooled = measured._replace(clearance_std=usual)
                score = self.budgets[name].score(pooled, scenario.margin, self._size(name))
                logs[number] += math.log(score) + measured.unfinished / measured.laps / 2
        return [math.exp(total / len(self.scenarios)) for total in logs]

    def shortfall(self, outcome: Outcome) -> float:
        return sum(
            max(self.budgets[name].shortfall(x, self.scenarios[name].margin), 0) / self._size(name)
            + x.unfinished / x.laps
            for name, x in outcome.items()
        )

    def summary(self, outcome: Outcome) -> str:
        laps, unfinished = (
            sum(getattr(x, key) for x in outcome.values()) for key in ("laps", "unfinished")
        )
        collisions = statistics.mean(measured.collisions for measured in outcome.values())
        return (
            f"lap {self.lap_time(outcome):.2f} s (geometric mean), {collisions:.3f} collisions per "
            f"lap, {unfinished:g} of {laps:g} unfinished"
        )

    def stored(self, outcome: Outcome) -> dict[str, Any]:
        return {name: measured._asdict() for name, measured in outcome.items()}

    def notes(self, outcome: Outcome) -> dict[str, Any]:
        return {"on_tuning_seeds": {name: _rounded(x) for name, x in outcome.items()}}

    def _size(self, name: str) -> float:
        return Scales.of(self.scenarios[name].track, self.scenarios[name].vehicle).length


def _pooled_spread(found: Sequence[LapStatistics]) -> float:
    """Return the typical standard deviation. The mean of a few laps' estimates falls short."""
    laps = found[0].laps
    bias = math.sqrt(2 / (laps - 1)) * math.exp(math.lgamma(laps / 2) - math.lgamma((laps - 1) / 2))
    return statistics.mean(measured.clearance_std for measured in found) / bias


def _rounded(measured: LapStatistics) -> dict[str, float]:
    return {key: round(value, 4) for key, value in measured._asdict().items()}
