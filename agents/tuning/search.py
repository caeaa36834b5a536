"""The search: CMA-ES over all settings on few laps, then the safety dial alone on many."""

import os
import sqlite3
import statistics
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from agents.study import Case, Pool, evaluate
from agents.study.recipe import prepare
from agents.tuned import Tuned
from agents.tuning.budget import Budget, Measured
from agents.tuning.space import dial_of, settings_at, space_of
from racing_env import checks
from racing_env.extras import require
from racing_env.scenario import Scenario

FORMAT = 1
POPULATION = 16
#: The result is the mean of the better half of this many last generations, which averages out luck.
AVERAGED = 3
#: The dial moves by this share of its half-range at a time, at most this many times.
DIAL_STEP, DIAL_TURNS = 0.12, 6


@dataclass(frozen=True, kw_only=True)
class Effort:
    """How many laps the search drives, on seeds counted from `seed`.

    Attributes:
        generations: of 16 trials each.
        trial_laps: for each trial. A generation shares its seeds, and the next has new ones.
        check_laps: for each setting of the dial.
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
        folder: keeps the trials, so that the same call resumes. `generations` may then be larger.
        pool: the workers that drive the laps.
        settings: held fixed, such as `{"num_samples": 1024}`.
        env: the keywords of `RaceTrack-v0`.
        report: is given a line of progress after each generation and each turn of the dial.
    """
    search = _Search(agent, Path(folder), pool, budget, effort, settings or {}, env or {}, report)
    search.folder.mkdir(parents=True, exist_ok=True)
    try:
        with (
            FileLock(search.folder / "lock", timeout=0),
            closing(sqlite3.connect(search.folder / "trials.db")) as database,
        ):
            return search.turn_dial(search.evolve(search.open_study(database)))
    except Timeout:
        raise ValueError(f"another search is running in {folder}") from None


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
        self.identity = {
            "format": FORMAT,
            "case": prepare(self.case(self.start, "start")).heading["fingerprint"],
            "budget": asdict(self.budget),
            "trial_laps": self.effort.trial_laps,
            "seed": self.effort.seed,
        }
        self.scenario = Scenario.from_settings(**self.env)

    def case(self, point: Mapping[str, float], label: str) -> Case:
        return Case(self.agent, settings_at(self.agent, point, self.held), self.env, label=label)

    def measure(self, cases: list[Case], seeds: range, folder: Path | None) -> list[Measured]:
        results = evaluate(cases, seeds, folder, pool=self.pool, extend=True, progress=False)
        return [Measured.of(results.records(case.label), self.scenario) for case in cases]

    def evolve(self, study: Any) -> dict[str, float]:
        """Run the generations that are missing, and return the point that they lead to."""
        laps, margin = self.effort.trial_laps, self.scenario.margin
        ranges = dict.fromkeys(self.space, self.optuna.distributions.FloatDistribution(-1, 1))
        if not any(trial.value is not None for trial in study.trials):
            # The sampler learns the space from a finished trial.
            seeds = range(self.effort.seed, self.effort.seed + laps)
            (first_try,) = self.measure([self.case(self.start, "start")], seeds, None)
            score = self.budget.score(first_try, margin)
            study.add_trial(
                self.optuna.create_trial(params=self.start, distributions=ranges, value=score)
            )
        while (generation := len(_complete(study)) // POPULATION) < self.effort.generations:
            trials = [study.ask(ranges) for _ in range(POPULATION)]
            first = self.effort.seed + generation * laps
            cases = [self.case(trial.params, str(trial.number)) for trial in trials]
            found = self.measure(cases, range(first, first + laps), None)
            # A spread from a few laps is rough, so each leans on the generation's.
            usual = statistics.median(measured.clearance_std for measured in found)
            for trial, measured in zip(trials, found, strict=True):
                spread = ((measured.clearance_std**2 + 2 * usual**2) / 3) ** 0.5
                trial.set_user_attr("measured", measured._asdict())
                study.tell(
                    trial, self.budget.score(measured._replace(clearance_std=spread), margin)
                )
            middle = Measured._make(map(statistics.median, zip(*found, strict=True)))
            self.report(f"generation {generation + 1}/{self.effort.generations}: {_line(middle)}")
        last = _complete(study)[: self.effort.generations * POPULATION][-AVERAGED * POPULATION :]
        better = sorted(last, key=lambda trial: trial.value)[: len(last) // 2]
        return {
            name: statistics.mean(trial.params[name] for trial in better) for name in self.space
        }

    def open_study(self, database: sqlite3.Connection) -> Any:
        optuna = self.optuna
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        # A connection of our own, since a URL cannot hold every folder's name.
        storage = optuna.storages.RDBStorage(
            "sqlite://", engine_kwargs={"creator": lambda: database}
        )
        study = optuna.create_study(study_name="tune", storage=storage, load_if_exists=True)
        known = study.user_attrs.get("identity", self.identity)
        if changed := [name for name in known if known[name] != self.identity.get(name)]:
            raise ValueError(
                f"{self.folder} holds a search with another {' and '.join(changed)}; "
                "choose a new folder"
            )
        study.set_user_attr("identity", self.identity)
        seed = (self.effort.seed + len(study.trials)) % 2**32
        study.sampler = optuna.samplers.CmaEsSampler(popsize=POPULATION, seed=seed)
        return study

    def turn_dial(self, point: dict[str, float]) -> Tuned:
        """Turn the dial until the budget is only just met."""
        effort, margin, (name, safer) = self.effort, self.scenario.margin, dial_of(self.agent)
        first = effort.seed + effort.generations * effort.trial_laps
        seeds, span = range(first, first + effort.check_laps), self.space[name]
        position, tried, points = point[name], {}, {}
        for _ in range(DIAL_TURNS):
            if (value := span.at(position)) in tried:
                break
            points[value] = point | {name: position}
            case = self.case(points[value], f"{name}={value}")
            (tried[value],) = self.measure(
                [case], seeds, self.folder / f"dial-{effort.generations}"
            )
            met = self.budget.is_met(tried[value], margin)
            self.report(
                f"{case.label}: {_line(tried[value])}, {'within' if met else 'over'} budget"
            )
            position += DIAL_STEP * (-safer if met else safer)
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
    return [trial for trial in study.get_trials(deepcopy=False) if trial.value is not None][1:]


def _line(measured: Measured) -> str:
    return (
        f"lap {measured.lap_time:.2f} s, clearance {measured.clearance:.2f} ± "
        f"{measured.clearance_std:.2f} m, steering change {measured.steering_change:.2f}, "
        f"{measured.unfinished:g} of {measured.laps:g} unfinished"
    )
