"""Sets of seeds that take next to no room."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence

from racing_env.support import checks

_PAGE = 4096
#: pandas reads whole numbers up to this.
MAX_SEED = 2**63 - 1
#: The most seeds in a study: given as a range, and listed one by one.
MAX_SEEDS, MAX_LISTED_SEEDS = 10**12, 10**7


class SeedSet:
    """A set with one bit for each seed, in pages of neighbouring seeds. A range takes none."""

    def __init__(self, seeds: Iterable[int] = ()) -> None:
        self._range, listed = (seeds, ()) if isinstance(seeds, range) else (range(0), seeds)
        self._pages: dict[int, int] = defaultdict(int)
        for seed in listed:
            self.add(seed)

    def add(self, seed: int) -> None:
        if seed not in self._range:
            self._pages[seed // _PAGE] |= 1 << seed % _PAGE

    def __contains__(self, seed: int) -> bool:
        return seed in self._range or bool(self._pages.get(seed // _PAGE, 0) >> seed % _PAGE & 1)

    def __len__(self) -> int:
        return len(self._range) + sum(page.bit_count() for page in self._pages.values())


def checked_seeds(seeds: Iterable[int]) -> Sequence[int]:
    """Return the seeds as a sequence, leaving a range as it is."""
    if not isinstance(seeds, Iterable):
        raise TypeError(f"seeds must be a range or a list, such as range(100), got {seeds!r}")
    if not isinstance(seeds, range):
        listed = list(itertools.islice(seeds, MAX_LISTED_SEEDS + 1))
        if len(listed) > MAX_LISTED_SEEDS:
            raise ValueError(f"more than {MAX_LISTED_SEEDS:,} seeds must be given as a range")
        seeds = [checks.integer("a seed", seed, 0, MAX_SEED) for seed in listed]
        if len(set(seeds)) < len(seeds):
            raise ValueError("seeds must all differ, or a lap would count twice")
    if not seeds:
        raise ValueError("a study needs at least one seed")
    if seeds[MAX_SEEDS:]:
        raise ValueError(f"a study takes at most {MAX_SEEDS:,} laps of each case")
    for seed in (seeds[0], seeds[-1]):
        checks.integer("a seed", seed, 0, MAX_SEED)
    return seeds
