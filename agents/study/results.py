"""A study's results, fresh or from its folder."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping

from agents.fingerprints.describe import fingerprint
from agents.study import table
from agents.study.estimates import Estimate, Sums
from agents.study.seeds import SeedSet, checked_seeds
from agents.study.store import Record, Store
from agents.study.summary import Summary, Totals
from racing_env.support import checks

CONFIDENCE = 0.95


class Results(Mapping[str, Summary]):
    """Each label's `Summary`, in the order of the cases. Printing it shows the tables."""

    def __init__(self, totals: dict[str, Totals], source: Callable[[], Iterable[Record]]) -> None:
        self._totals, self._source = totals, source

    def __getitem__(self, label: str) -> Summary:
        return self._totals[label].summary(CONFIDENCE)

    def __iter__(self) -> Iterator[str]:
        return iter(self._totals)

    def __len__(self) -> int:
        return len(self._totals)

    def __repr__(self) -> str:
        return table.report(list(self.values()))

    def summary(self, label: str, confidence: float = CONFIDENCE) -> Summary:
        """Return a case's summary with intervals at another level, such as 0.683 for 1σ."""
        checks.positive("confidence", confidence, high=1)
        return self._totals[checks.one_of("label", label, self._totals)].summary(confidence)

    def records(self, label: str | None = None) -> Iterator[Record]:
        """Yield the record of each lap, of one case or of all, in the order that they ended."""
        labels = self._totals if label is None else [checks.one_of("label", label, self._totals)]
        seen = {name: SeedSet() for name in labels}
        for record in self._source():
            name, seed = record["label"], record["seed"]
            if name in seen and seed in self._totals[name].seeds and seed not in seen[name]:
                seen[name].add(seed)
                yield record

    def difference(self, first: str, second: str, field: str = "lap_seconds") -> Estimate:
        """Return the mean of a record's `field` in `first` less that in `second`, seed by seed.

        Only seeds on which both have a value count: for the lap time, those that both finished.
        """
        others = {record["seed"]: _number(record, field) for record in self.records(second)}
        sums = Sums()
        for record in self.records(first):
            own, other = _number(record, field), others.get(record["seed"])
            if own is not None and other is not None:
                sums.add(own - other)
        return sums.mean(CONFIDENCE)


def load(folder: str | os.PathLike[str], seeds: Iterable[int] | None = None) -> Results:
    """Read a study's folder, even while it runs: all its laps, or those on `seeds`."""
    store = Store(folder)
    wanted = None if seeds is None else SeedSet(checked_seeds(seeds))
    return Results(read_totals(store, store.cases(), wanted), store.records)


def read_totals(store: Store, labels: Iterable[str], seeds: SeedSet | None) -> dict[str, Totals]:
    """Add up the stored laps of these cases."""
    totals = {label: Totals(label) for label in labels}
    expected = {label: fingerprint(description) for label, description in store.cases().items()}
    for record in store.records():
        label, seed = record["label"], record["seed"]
        if label in totals and (seeds is None or seed in seeds):
            if record["fingerprint"] != expected[label]:
                raise ValueError(
                    f"{store.folder} holds a lap of {label!r}, seed {seed}, with other settings "
                    "than its study.json gives"
                )
            totals[label].add(record)
    return totals


def _number(record: Record, field: str) -> float | None:
    if record["outcome"] == "failed":
        return None
    numbers = [name for name, value in record.items() if isinstance(value, int | float | None)]
    return record[checks.one_of("field", field, numbers)]
