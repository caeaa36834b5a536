"""Runs the phases of a step in order, and shares their work among threads.

The step is a numbered list of pieces. A thread takes the next one once all pieces of earlier
phases are done. Nobody waits for a thread that holds no piece, so a busy machine slows a step
little. A barrier, as in `prange`, waits for every thread, even one that has no core at the time.
"""

import math

import numpy as np

from agents.backends.cpu.intrinsics import atomic_add, atomic_load, pause, run, swap_if
from agents.backends.cpu.job import Job
from agents.backends.cpu.native import entry_point, loop
from agents.backends.cpu.rollouts import prepare, roll_out
from agents.backends.cpu.update import blend, conclude, weigh

PREPARE, ROLL_OUT, WEIGH, BLEND, CONCLUDE = range(5)
NOT_FINITE = -1
#: Entries of `job.board`, a cache line apart: the pieces left to take, and those left to finish.
UNTAKEN, UNFINISHED = 0, 8
#: Spins of about 50 ns with nothing to take, after which a helper sleeps and worker 0 gives way.
PATIENCE = 8_000


@entry_point
def work(job: Job, beliefs: np.ndarray, worker: int) -> int:
    """As worker 0, take a step; as any other, help with steps until none comes for a while.

    Returns how many rows fell back, or NOT_FINITE with nothing changed.
    """
    total = len(job.keys) * job.pieces.sum()
    if worker == 0:
        if not _accept(job, beliefs):
            return NOT_FINITE
        atomic_add(job.board, UNFINISHED, total)
        atomic_add(job.board, UNTAKEN, total)
    idle = 0
    while idle < PATIENCE if worker else atomic_load(job.board, UNFINISHED) > 0:
        phase, number = _take(job, total)
        idle = idle + 1 if number < 0 else 0
        if number >= 0:
            _do(job, phase, number, worker)
            atomic_add(job.board, UNFINISHED, -1)
        elif idle > PATIENCE:
            run(job.give_way, 0, ())
        else:
            pause()
    failures = 0
    for count in job.num_kept:
        failures += count == 0
    return failures


@loop
def _accept(job: Job, beliefs: np.ndarray) -> bool:
    for belief in beliefs:
        for value in belief:
            if not math.isfinite(value):
                return False
    for row in range(len(beliefs)):
        for i in range(beliefs.shape[1]):
            job.beliefs[row, i] = beliefs[row, i]
    return True


@loop
def _take(job: Job, total: int) -> tuple[int, int]:
    """Take the next piece if it is ready. Return its phase and its number in that, or −1."""
    left = atomic_load(job.board, UNTAKEN)
    phase, number = 0, total - left
    while left and number >= len(job.keys) * job.pieces[phase]:
        number -= len(job.keys) * job.pieces[phase]
        phase += 1
    if not left or atomic_load(job.board, UNFINISHED) > left + number:
        return phase, -1
    if not swap_if(job.board, UNTAKEN, left, left - 1):
        return phase, -1
    # A thread that stalled just now may hold the same number of a later step, not yet ready.
    while atomic_load(job.board, UNFINISHED) > left + number:
        pause()
    return phase, number


@loop
def _do(job: Job, phase: int, number: int, worker: int) -> None:
    pieces = job.pieces[phase]
    row, piece = divmod(number, pieces)
    if phase == PREPARE:
        prepare(job, row, worker)
    elif phase == ROLL_OUT:
        blocks = job.costs.shape[1] // job.lane.shape[2]
        for block in range(piece * blocks // pieces, (piece + 1) * blocks // pieces):
            roll_out(job, row, block, worker)
    elif phase == WEIGH:
        weigh(job, row, worker)
    elif phase == BLEND:
        blend(job, row, piece, worker)
    else:
        conclude(job, row, worker)
