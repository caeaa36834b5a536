"""Runs a study: finds the laps that are missing, has them driven, and keeps their records."""

import os
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing

from agents.study.cases import AgentSource, Case, as_cases
from agents.study.lap import Lap
from agents.study.progress import lap_counter
from agents.study.recipe import Recipe, prepare
from agents.study.results import Results, read_totals
from agents.study.seeds import SeedSet, checked_seeds
from agents.study.store import Record, Store
from agents.study.summary import Totals
from agents.study.workers import Pool
from racing_env.support import checks

#: Cases take turns of this many seeds. An unfinished study is then balanced, and the time left
#: is a fair guess, while workers seldom have to build another controller.
TURN = 20


def evaluate(
    cases: Case | AgentSource | Iterable[Case | AgentSource],
    seeds: Iterable[int] = range(100),
    folder: str | os.PathLike[str] | None = None,
    *,
    pool: Pool | None = None,
    extend: bool = False,
    retry: bool = False,
    progress: bool = True,
) -> Results:
    """Drive one lap of each case on each seed, and return the results of just those.

    Args:
        cases: what to compare. An agent alone stands for a case with default settings.
        seeds: the same for every case, so that all meet the same starts and disturbances.
        folder: where each lap is stored as it ends. Laps that are there already are not driven
            again. Without a folder, the records are kept in memory.
        pool: the workers; by default one for each core, started for this call.
        extend: let new cases join a folder that holds others.
        retry: drive again those of these laps that the folder holds as failed.
        progress: show it on stderr.

    Raises:
        ValueError: a case is not valid, or the folder holds other settings.
    """
    seeds = checked_seeds(seeds)
    recipes = [prepare(case) for case in as_cases(cases)]
    descriptions = {recipe.label: recipe.stored for recipe in recipes}
    with ExitStack() as stack:
        pool = stack.enter_context(Pool()) if pool is None else checks.instance("pool", pool, Pool)
        if folder is None:
            for name in (name for name, given in (("extend", extend), ("retry", retry)) if given):
                checks.warn(f"{name} has no effect without a folder")
            kept: list[Record] = []
            totals = {label: Totals(label) for label in descriptions}
            keep, results = kept.append, Results(totals, lambda: kept)
        else:
            store, wanted = Store(folder), SeedSet(seeds)
            stack.enter_context(store.locked())
            store.admit(descriptions, extend)
            if retry:
                store.replace(_without_failures(store, descriptions, wanted))
            totals = read_totals(store, descriptions, wanted)
            keep, results = store.append, Results(totals, store.records)
        done, total = sum(len(case.seeds) for case in totals.values()), len(recipes) * len(seeds)
        if done < total:
            advance = stack.enter_context(lap_counter(done, total, progress))
            for record in stack.enter_context(closing(pool.run(_missing(recipes, seeds, totals)))):
                keep(record)
                totals[record["label"]].add(record)
                advance()
    return results


def _missing(
    recipes: list[Recipe], seeds: Sequence[int], totals: dict[str, Totals]
) -> Iterator[Lap]:
    for start in range(0, len(seeds), TURN):
        for recipe in recipes:
            for seed in seeds[start : start + TURN]:
                if seed not in totals[recipe.label].seeds:
                    yield Lap(recipe, seed)


def _without_failures(store: Store, labels: Container[str], seeds: SeedSet) -> Iterator[Record]:
    for record in store.records():
        if not (
            record["outcome"] == "failed" and record["label"] in labels and record["seed"] in seeds
        ):
            yield record
