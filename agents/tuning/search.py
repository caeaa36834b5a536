"""The search: CMA-ES over all settings on few laps, then the safety setting alone on many."""

import os
import statistics
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from agents.fingerprints.describe import describe, difference, fingerprint
from agents.registry.tuned import Tuned
from agents.study import Pool
from agents.study.changes import explain
from agents.study.recipe import prepare
from agents.tuning.budget import Budget, LapStatistics
from agents.tuning.database import Database
from agents.tuning.space import Space
from agents.tuning.suite import Suite, load_suite
from agents.tuning.trials import Evaluator, Outcome, SuiteEvaluator
from racing_env.support import checks
from racing_env.support.extras import require
from racing_env.support.files import locked

#: Format 2 is for a suite. A search in one race is still written as format 1.
FORMAT = 2
POPULATION = 16
#: The result is the mean of the better half of this many last generations, which averages out luck.
AVERAGED = 3
#: The safety setting moves by this share of its half-range at a time, at most this many times.
SAFETY_STEP, SAFETY_TRIES = 0.12, 6


@dataclass(frozen=True, kw_only=True)
class Effort:
    """How many laps the search drives, on seeds counted from `seed`.

    Attributes:
        generations: of 16 trials each.
        trial_laps: for each trial. A generation shares its seeds, and the next has new ones.
        check_laps: for each value of the safety setting.
    """

    generations: int = 12
    trial_laps: int = 12
    check_laps: int = 200
    seed: int = 0

    def __post_init__(self) -> None:
        checks.fields(self, checks.integer, "generations")
        checks.fields(self, checks.integer, "trial_laps", "check_laps", low=2)
        checks.fields(self, checks.integer, "seed", low=0)


def tune(
    agent: str,
    folder: str | os.PathLike[str],
    *,
    pool: Pool,
    budget: Budget = Budget(),
    effort: Effort = Effort(),
    settings: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    report: Callable[[str], None] = lambda line: None,
    suite: str | os.PathLike[str] | Suite | None = None,
) -> Tuned:
    """Return the fastest settings found within the budget, or else, with a warning, the safest.

    Args:
        agent: "mppi", "s-mppi", "cvar-mppi" or "bss-mppi".
        folder: keeps the trials, so that the same call resumes, and ends as an unbroken one would.
            `generations` may then be larger.
        pool: the workers that drive the laps.
        settings: held fixed, such as `{"num_samples": 1024}`.
        env: the keywords of `RaceTrack-v0`.
        report: is given a line of progress after each generation and each final check.
        suite: in place of `env`, conditions that one setting must all serve: "standard", a TOML
            file, or the env's keywords by each condition's name. Laps count for each condition.
    """
    if suite is not None and env:
        raise ValueError("give env or suite, not both: each condition has its own env")
    evaluator = (
        Evaluator(agent, {"": env or {}}, budget, pool)
        if suite is None
        else SuiteEvaluator(agent, load_suite(suite), budget, pool)
    )
    path = Path(folder).expanduser()
    search = _Search(
        evaluator, Space.of(agent, settings or {}, suite is not None), path, effort, report
    )
    refusal = ValueError(f"another search is running in {folder}")
    with locked(path / "lock", refusal), closing(Database(path / "trials.db")) as database:
        study = search.restore(*database.read())
        return search.meet_budget(search.evolve(study, database))


@dataclass
class _Search:
    evaluator: Evaluator
    space: Space
    folder: Path
    effort: Effort
    report: Callable[[str], None]

    def __post_init__(self) -> None:
        self.optuna = require("optuna", "tune")
        require("cmaes", "tune")
        space = self.space
        self.start = dict.fromkeys(space.ranges, 0.0)
        self.ranges = dict.fromkeys(
            space.ranges, self.optuna.distributions.FloatDistribution(-1, 1)
        )
        cases = self.evaluator.cases("start", space.settings_at(self.start))
        self.description, *others = (prepare(case).stored for case in cases.values())
        # Format 1 counts the start of every range, even of one that is switched off.
        off = {k: span.at(0) for k, span in space.ranges.items() if space.is_switched_off(k)}
        self.description["settings"] |= describe(off)
        if is_suite := isinstance(self.evaluator, SuiteEvaluator):
            envs = (description["env"] for description in (self.description, *others))
            self.description |= {
                "suite": dict(zip(cases, envs, strict=True)),
                "budgets": describe(self.evaluator.budgets),
                "ranges": describe(space.ranges),
            }
        self.identity = {
            "format": FORMAT if is_suite else 1,
            "case": fingerprint(self.description),
            "budget": asdict(self.evaluator.budget),
            "trial_laps": self.effort.trial_laps,
            "seed": self.effort.seed,
        }

    def measure_generation(self, points: list[dict[str, float]], number: int) -> list[Outcome]:
        """Measure the trials of a generation, counted from 1, or the start as generation 0."""
        laps = self.effort.trial_laps
        first = self.effort.seed + max(number - 1, 0) * laps
        # With the digest, other points never pass for these, as another Optuna might draw.
        settings = {
            f"{i} {fingerprint(x)[:8]}": self.space.settings_at(x) for i, x in enumerate(points, 1)
        }
        return self.evaluator.measure(
            settings, range(first, first + laps), self.folder / f"generation-{number}"
        )

    def evolve(self, study: Any, database: Database) -> dict[str, float]:
        """Run the generations that are missing, and return the point that they lead to."""
        evaluator = self.evaluator
        if not study.trials:
            # The sampler learns the space from a finished trial.
            (score,) = evaluator.scores(self.measure_generation([self.start], 0))
            study.add_trial(
                self.optuna.create_trial(params=self.start, distributions=self.ranges, value=score)
            )
            database.save(study)
        while (generation := len(_complete(study)) // POPULATION) < self.effort.generations:
            trials = [study.ask(self.ranges) for _ in range(POPULATION)]
            found = self.measure_generation([trial.params for trial in trials], generation + 1)
            for trial, outcome, score in zip(trials, found, evaluator.scores(found), strict=True):
                trial.set_user_attr("measured", evaluator.stored(outcome))
                study.tell(trial, score)
            database.save(study)
            middle = {
                name: LapStatistics._make(
                    map(statistics.median, zip(*(x[name] for x in found), strict=True))
                )
                for name in evaluator.conditions
            }
            summary = evaluator.summary(middle)
            self.report(f"generation {generation + 1}/{self.effort.generations}: {summary}")
        last = _complete(study)[: self.effort.generations * POPULATION][-AVERAGED * POPULATION :]
        better = sorted(last, key=lambda trial: trial.value)[: len(last) // 2]
        return {
            name: statistics.mean(trial.params[name] for trial in better) for name in self.start
        }

    def restore(self, attributes: Mapping[str, Any], trials: list[Any]) -> Any:
        """Return the study, with its sampler, as the whole generations among `trials` left it."""
        self.check_identity(attributes)
        trials = trials[: 1 + (len(trials) - 1) // POPULATION * POPULATION] if trials else []
        seed = self.effort.seed % 2**32
        sampler = self.optuna.samplers.CmaEsSampler(popsize=POPULATION, seed=seed)
        study = self.optuna.create_study(sampler=sampler)
        study.set_user_attr("identity", self.identity)
        study.set_user_attr("description", self.description)
        study.add_trials(trials)
        # Optuna does not store the sampler's random state, so the sampler repeats its draws.
        replay = self.optuna.create_study(sampler=sampler)
        replay.add_trials(trials[:1])
        for first in range(1, len(trials), POPULATION):
            asked = [replay.ask(self.ranges) for _ in range(POPULATION)]
            for trial, stored in zip(asked, trials[first:], strict=False):
                replay.tell(trial, stored.value)
        return study

    def check_identity(self, attributes: Mapping[str, Any]) -> None:
        """Refuse a folder that holds another search, and name the difference."""
        known = attributes.get("identity", self.identity)
        if known["format"] > FORMAT:
            raise ValueError(
                f"{self.folder} has format {known['format']}, and this racing-env reads up to "
                f"{FORMAT}; upgrade it"
            )
        if known == self.identity:
            return
        if known["case"] == self.identity["case"]:
            change = difference(known, self.identity)
        elif stored := attributes.get("description"):
            change = explain(stored, self.description) or difference(stored, self.description)
        else:
            change = "the agent's or the env's settings differ, or this release has changed them"
        raise ValueError(f"{self.folder} holds another search: {change}. Choose a new folder.")

    def meet_budget(self, point: dict[str, float]) -> Tuned:
        """Move the safety setting until the budget is only just met."""
        effort, evaluator, space = self.effort, self.evaluator, self.space
        first = effort.seed + effort.generations * effort.trial_laps
        seeds, folder = (
            range(first, first + effort.check_laps),
            self.folder / f"dial-{effort.generations}",
        )
        tried: dict[float, Outcome] = {}
        settings: dict[float, dict[str, Any]] = {}
        position, safer = point[space.dial], space.safer
        for _ in range(SAFETY_TRIES):
            if (value := space.ranges[space.dial].at(position)) in tried:
                break
            label, settings[value] = (
                f"{space.dial}={value}",
                space.settings_at(point | {space.dial: position}),
            )
            (tried[value],) = evaluator.measure({label: settings[value]}, seeds, folder)
            met = evaluator.is_met(tried[value])
            self.report(
                f"{label}: {evaluator.summary(tried[value])}, {'within' if met else 'over'} budget"
            )
            before, *others = map(evaluator.shortfall, tried.values())
            # Too wide a margin leaves no room to drive in, and then safety lies the other way.
            if (
                len(others) == 1
                and others[0] > before
                and not any(map(evaluator.is_met, tried.values()))
            ):
                position, safer = point[space.dial], -safer
            position += SAFETY_STEP * (-safer if met else safer)
        within = [value for value in tried if evaluator.is_met(tried[value])]
        if within:
            value = min(within, key=lambda value: evaluator.lap_time(tried[value]))
        else:
            value = min(tried, key=lambda value: evaluator.shortfall(tried[value]))
            warnings.warn("no setting met the budget, so this is the safest one", stacklevel=3)
        if max(x.steering_change for x in tried[value].values()) > evaluator.budget.steering_change:
            warnings.warn("the steering change is over its budget", stacklevel=3)
        notes = {
            "budget": asdict(evaluator.budget),
            "effort": asdict(effort),
            "within_budget": bool(within),
        }
        return Tuned(evaluator.agent, settings[value], notes | evaluator.notes(tried[value]))


def _complete(study: Any) -> list[Any]:
    """Return the generations' finished trials."""
    return study.get_trials(deepcopy=False)[1:]
