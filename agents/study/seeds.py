"""Sets of seeds that take next to no room."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from racing_env import checks

_PAGE = 4096
#: pandas reads whole numbers up to this.
MAX_SEED = 2**63 - 1


class SeedSet:
    """A set with one bit for each seed, in pages of neighbouring seeds."""

    def __init__(self, seeds: Iterable[int] = ()) -> None:
        self._pages: dict[int, int] = defaultdict(int)
        for seed in seeds:
            self.add(seed)

    def add(self, seed: int) -> None:
        self._pages[seed // _PAGE] |= 1 << seed % _PAGE

    def __contains__(self, seed: int) -> bool:
        return bool(self._pages.get(seed // _PAGE, 0) >> seed % _PAGE & 1)

    def __len__(self) -> int:
        return sum(page.bit_count() for page in self._pages.values())


def checked_seeds(seeds: Iterable[int]) -> Sequence[int]:
    """Return the seeds as a sequence, leaving a range as it is."""
    if not isinstance(seeds, Iterable):
        raise TypeError(f"seeds must be a range or a list, such as range(100), got {seeds!r}")
    if not isinstance(seeds, range):
        seeds = [checks.integer("a seed", seed, 0, MAX_SEED) for seed in seeds]
        if len(set(seeds)) < len(seeds):
            raise ValueError("seeds must all differ, or a lap would count twice")
    if not seeds:
        raise ValueError("a study needs at least one seed")
    for seed in (seeds[0], seeds[-1]):
        checks.integer("a seed", seed, 0, MAX_SEED)
    return seeds
