"""The search: CMA-ES over all settings on few laps, then the safety setting alone on many."""

import os
import statistics
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from agents.study import Case, Pool, evaluate
from agents.study.changes import explain
from agents.study.identity import describe, difference, fingerprint
from agents.study.recipe import prepare
from agents.tuned import Tuned
from agents.tuning.budget import Budget, Measured
from agents.tuning.database import Database
from agents.tuning.space import is_switched_off, safety_setting, settings_at, space_of
from racing_env import checks
from racing_env.extras import require
from racing_env.files import locked
from racing_env.scenario import Scenario

FORMAT = 1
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
) -> Tuned:
    """Return the fastest settings found within the budget, or else, with a warning, the safest.

    Args:
        agent: "mppi", "s-mppi" or "bss-mppi".
        folder: keeps the trials, so that the same call resumes, and ends as an unbroken one would.
            `generations` may then be larger.
        pool: the workers that drive the laps.
        settings: held fixed, such as `{"num_samples": 1024}`.
        env: the keywords of `RaceTrack-v0`.
        report: is given a line of progress after each generation and each final check.
    """
    path = Path(folder).expanduser()
    search = _Search(agent, path, pool, budget, effort, settings or {}, env or {}, report)
    refusal = ValueError(f"another search is running in {folder}")
    with locked(path / "lock", refusal), closing(Database(path / "trials.db")) as database:
        study = search.restore(*database.read())
        return search.meet_budget(search.evolve(study, database))


@dataclass
class _Search:
    agent: str
    folder: Path
    pool: Pool
    budget: Budget
    effort: Effort
    held: Mapping[str, Any]
    env: Mapping[str, Any]
    report: Callable[[str], None]

    def __post_init__(self) -> None:
        self.optuna = require("optuna", "tune")
        require("cmaes", "tune")
        self.space = space_of(self.agent, self.held)
        self.start = dict.fromkeys(self.space, 0.0)
        self.ranges = dict.fromkeys(self.space, self.optuna.distributions.FloatDistribution(-1, 1))
        self.description = prepare(self.case(self.start, "start")).stored
        # Format 1 counts the start of every range, even of one that is switched off.
        off = {k: span.at(0) for k, span in self.space.items() if is_switched_off(k, self.held)}
        self.description["settings"] |= describe(off)
        self.identity = {
            "format": FORMAT,
            "case": fingerprint(self.description),
            "budget": asdict(self.budget),
            "trial_laps": self.effort.trial_laps,
            "seed": self.effort.seed,
        }
        self.scenario = Scenario.from_settings(**self.env)

    def case(self, point: Mapping[str, float], label: str) -> Case:
        return Case(self.agent, settings_at(self.agent, point, self.held), self.env, label=label)

    def measure(self, cases: list[Case], seeds: range, name: str) -> list[Measured]:
        """Drive the laps that the study `name`, within the folder, does not hold yet."""
        folder = self.folder / name
        results = evaluate(
            cases, seeds, folder, pool=self.pool, extend=True, retry=True, progress=False
        )
        return [Measured.of(results.records(case.label), self.scenario) for case in cases]

    def measure_generation(self, points: list[dict[str, float]], number: int) -> list[Measured]:
        """Measure the trials of a generation, counted from 1, or the start as generation 0."""
        laps = self.effort.trial_laps
        first = self.effort.seed + max(number - 1, 0) * laps
        # With the digest, other points never pass for these, as another Optuna might draw.
        cases = [self.case(x, f"{i} {fingerprint(x)[:8]}") for i, x in enumerate(points, 1)]
        return self.measure(cases, range(first, first + laps), f"generation-{number}")

    def evolve(self, study: Any, database: Database) -> dict[str, float]:
        """Run the generations that are missing, and return the point that they lead to."""
        margin = self.scenario.margin
        if not study.trials:
            # The sampler learns the space from a finished trial.
            score = self.budget.score(self.measure_generation([self.start], 0)[0], margin)
            study.add_trial(
                self.optuna.create_trial(params=self.start, distributions=self.ranges, value=score)
            )
            database.save(study)
        while (generation := len(_complete(study)) // POPULATION) < self.effort.generations:
            trials = [study.ask(self.ranges) for _ in range(POPULATION)]
            found = self.measure_generation([trial.params for trial in trials], generation + 1)
            # A spread from a few laps is rough, so each leans on the generation's.
            usual = statistics.median(measured.clearance_std for measured in found)
            for trial, measured in zip(trials, found, strict=True):
                spread = ((measured.clearance_std**2 + 2 * usual**2) / 3) ** 0.5
                trial.set_user_attr("measured", measured._asdict())
                study.tell(
                    trial, self.budget.score(measured._replace(clearance_std=spread), margin)
                )
            database.save(study)
            middle = Measured._make(map(statistics.median, zip(*found, strict=True)))
            self.report(f"generation {generation + 1}/{self.effort.generations}: {_line(middle)}")
        last = _complete(study)[: self.effort.generations * POPULATION][-AVERAGED * POPULATION :]
        better = sorted(last, key=lambda trial: trial.value)[: len(last) // 2]
        return {
            name: statistics.mean(trial.params[name] for trial in better) for name in self.space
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
        effort, margin = self.effort, self.scenario.margin
        name, safer = safety_setting(self.agent)
        first = effort.seed + effort.generations * effort.trial_laps
        seeds, span = range(first, first + effort.check_laps), self.space[name]
        position, tried, points = point[name], {}, {}
        for _ in range(SAFETY_TRIES):
            if (value := span.at(position)) in tried:
                break
            points[value] = point | {name: position}
            case = self.case(points[value], f"{name}={value}")
            (tried[value],) = self.measure([case], seeds, f"dial-{effort.generations}")
            met = self.budget.is_met(tried[value], margin)
            self.report(
                f"{case.label}: {_line(tried[value])}, {'within' if met else 'over'} budget"
            )
            position += SAFETY_STEP * (-safer if met else safer)
        within = [value for value in tried if self.budget.is_met(tried[value], margin)]
        if within:
            value = min(within, key=lambda value: tried[value].lap_time)
        else:
            value = min(tried, key=lambda value: self.budget.shortfall(tried[value], margin))
            warnings.warn("no setting met the budget, so this is the safest one", stacklevel=3)
        if tried[value].steering_change > self.budget.steering_change:
            warnings.warn("the steering change is over its budget", stacklevel=3)
        notes = {
            "track": self.scenario.track.name,
            "vehicle": self.scenario.vehicle.name,
            "budget": asdict(self.budget),
            "effort": asdict(effort),
            "within_budget": bool(within),
            "on_tuning_seeds": {k: round(v, 4) for k, v in tried[value]._asdict().items()},
        }
        return Tuned(self.agent, settings_at(self.agent, points[value], self.held), notes)


def _complete(study: Any) -> list[Any]:
    """Return the generations' finished trials."""
    return study.get_trials(deepcopy=False)[1:]


def _line(measured: Measured) -> str:
    return (
        f"lap {measured.lap_time:.2f} s, clearance {measured.clearance:.2f} ± "
        f"{measured.clearance_std:.2f} m, steering change {measured.steering_change:.2f}, "
        f"{measured.unfinished:g} of {measured.laps:g} unfinished"
    )
