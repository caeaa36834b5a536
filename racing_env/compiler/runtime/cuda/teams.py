"""Chooses how many threads share one sample's particles, and how many such teams make a block."""

import functools
import math
from typing import NamedTuple

from racing_env.compiler.printers.cuda.printer import MAX_TEAM, WARP

#: The sizes of a block of teams. A larger one could not give each thread all 255 registers.
BLOCKS = range(4 * WARP, 8 * WARP + 1, WARP)
#: At least this share of a full block's lanes has a particle, over all of its turns.
LANE_SHARE = 0.95
#: About as many threads as a large GPU holds at once, with 255 registers each.
ENOUGH_THREADS = 32_768


class Teams(NamedTuple):
    size: int  # threads for each sample
    threads: int  # in a block

    @property
    def per_block(self) -> int:
        return self.threads // self.size


@functools.lru_cache
def choose_teams(samples: int, points: int) -> Teams:
    """Return the largest teams that keep the lanes busy, and that the GPU has room for.

    A large team needs few turns for its particles. But each member repeats the work that is done
    once for a sample, so teams shrink, down to one thread, when the samples alone fill the GPU.
    The batch has no say, since the teams' size decides the order of the sums.
    """

    def lane_share(teams: Teams) -> float:
        return teams.per_block * points / (teams.threads * math.ceil(points / teams.size))

    largest = max(min(points, MAX_TEAM, ENOUGH_THREADS // samples), 1)
    sizes = sorted({math.ceil(points / math.ceil(points / x)) for x in range(1, largest + 1)})
    packed = (max((Teams(size, x) for x in BLOCKS), key=lane_share) for size in reversed(sizes))
    size, threads = next(teams for teams in packed if lane_share(teams) >= LANE_SHARE)
    return Teams(size, min(threads, whole_warps(samples * size)))


def whole_warps(threads: int) -> int:
    """Round a number of threads up to whole warps."""
    return math.ceil(threads / WARP) * WARP
