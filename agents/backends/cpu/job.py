"""Everything that the Numba loops are told about a task."""

from typing import NamedTuple

import numpy as np

#: A compiled stage: the addresses of its function and of its constants; zeros if there is none.
Stage = tuple[int, int]


class Job(NamedTuple):
    """Stages, sizes and arrays. Arrays are float32 unless marked, and L is the number of lanes."""

    begin: Stage
    step: Stage
    finish: Stage
    draw: Stage
    scatter: Stage
    choose: Stage
    move: Stage
    gather: Stage
    weigh: Stage
    blend: Stage
    probe: Stage
    give_way: Stage  # the system's call, which ignores what it is passed

    num_samples: int
    delay: int
    repaired: int
    iterations: int
    max_step: float
    temperature: float
    wanted_samples: float  # the effective sample size to reach

    # As in `Memory`.
    keys: np.ndarray
    warm: np.ndarray
    beliefs: np.ndarray
    nominal: np.ndarray
    controls: np.ndarray
    costs: np.ndarray
    weights: np.ndarray

    limits: np.ndarray  # the low, high, idle and fallback controls, (4, n_u)
    pieces: np.ndarray  # int64: into how many each phase of a row is cut
    board: np.ndarray  # int64: the threads' count of the pieces

    # For each row of the batch.
    starts: np.ndarray  # (batch, 2 + n_u + n_x + n_x²)
    draws: np.ndarray  # (batch, (length + 1)·N, width), position by position
    kept: np.ndarray  # int32: the samples whose weight counts, (batch, padded M)
    num_kept: np.ndarray  # int32, (batch,)
    total_weight: np.ndarray  # (batch,)
    partial: np.ndarray  # weighted sums of controls, (batch, parts, length, n_u)
    actions: np.ndarray  # (batch, n_u)

    # For each worker.
    lane: np.ndarray  # (workers, rows, L)
    points: np.ndarray  # (workers, N·n_x, L)
    sums: np.ndarray  # (workers, rows, L)
    scratch: np.ndarray  # (workers, length·n_u, L)
    trial: np.ndarray  # the repair's controls, (workers, length·n_u)
    violations: np.ndarray  # of its probes, (workers, 1 + 2·repaired·n_u)


STAGES = [name for name, kind in Job.__annotations__.items() if kind == Stage]
