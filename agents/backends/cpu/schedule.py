"""Runs the phases of a step in order, and shares each one's work among the threads."""

import math
from typing import Any

import numba
import numpy as np

from agents.backends.cpu.job import Job
from agents.backends.cpu.native import entry_point, pointer_to, take_ticket
from agents.backends.cpu.rollouts import prepare, roll_out
from agents.backends.cpu.update import blend, conclude, count_parts, weigh

PREPARE, ROLL_OUT, WEIGH, BLEND, CONCLUDE = range(5)
NOT_FINITE = -1


@numba.njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _work(pointer: Any, phase: int, per_row: int, worker: int) -> None:
    """Take pieces of work until none is left, so that a slow core holds nobody up."""
    job: Job = pointer[0]  # `prange` cannot carry a nested tuple.
    blocks = job.costs.shape[1] // job.lane.shape[2]
    while True:
        row, piece = divmod(take_ticket(job.counter), per_row)
        if row >= len(job.keys):
            return
        if phase == PREPARE:
            prepare(job, row, worker)
        elif phase == ROLL_OUT:
            for block in range(piece * blocks // per_row, (piece + 1) * blocks // per_row):
                roll_out(job, row, block, worker)
        elif phase == WEIGH:
            weigh(job, row, worker)
        elif phase == BLEND:
            blend(job, row, piece, worker)
        else:
            conclude(job, row, worker)


@numba.njit(parallel=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _work_together(job: Any, phase: int, per_row: int, workers: int) -> None:
    for worker in numba.prange(workers):
        _work(job, phase, per_row, np.int64(worker))


@entry_point
def plan(job: Job, beliefs: np.ndarray, threads: int) -> int:
    """Take one step. Return how many rows fell back, or NOT_FINITE with nothing changed."""
    for belief in beliefs:
        for value in belief:
            if not math.isfinite(value):
                return NOT_FINITE
    for row in range(len(beliefs)):
        for i in range(beliefs.shape[1]):
            job.beliefs[row, i] = beliefs[row, i]
    pointer = pointer_to(job)
    for phase in range(CONCLUDE + 1):
        per_row = job.pieces if phase == ROLL_OUT else 1
        if phase == BLEND:
            for row in range(len(beliefs)):
                per_row = max(per_row, count_parts(job, row))
        job.counter[0] = 0
        workers = min(threads, len(job.lane), per_row * len(beliefs))
        if workers > 1:
            _work_together(pointer, phase, per_row, workers)
        else:
            _work(pointer, phase, per_row, np.int64(0))
    failures = 0
    for count in job.num_kept:
        failures += count == 0
    return failures
