"""Numba loops for the first half of a step: the shared draws, and each sample's cost."""

import numpy as np

from agents.backends.base import KEY_RANGE
from agents.backends.cpu.intrinsics import run
from agents.backends.cpu.job import Job
from agents.backends.cpu.native import loop
from agents.backends.stages import COST, SAMPLE


@loop
def prepare(job: Job, row: int, worker: int) -> None:
    """Fill a row's `start`, its nominal plan and its draws."""
    start, warm, controls = job.starts[row], job.warm[row], job.warm.shape[2]
    job.keys[row, 1] = (job.keys[row, 1] + 1) % KEY_RANGE
    start[0], start[1] = job.keys[row, 0], job.keys[row, 1]
    for j in range(controls):
        start[2 + j] = warm[0, j]
        for k in range(len(warm) - 1):
            job.nominal[row, k, j] = warm[k + 1, j]
    for i in range(job.beliefs.shape[1]):
        start[2 + controls + i] = job.beliefs[row, i]

    draws, which, fresh = job.draws[row], job.lane[worker], job.sums[worker]
    lanes, num_points = which.shape[1], len(draws) // len(warm)
    point = position = 0
    for first in range(0, len(draws), lanes):
        for i in range(lanes):
            which[0, i], which[1, i] = point, position
            point += 1
            if point == num_points:
                point, position = 0, position + 1
        run(job.draw, 1, (start, which, fresh))
        for i in range(min(lanes, len(draws) - first)):
            for j in range(draws.shape[1]):
                draws[first + i, j] = fresh[j, i]


@loop
def roll_out(job: Job, row: int, block: int, worker: int) -> None:
    """Compute the costs of one block of samples."""
    lane, points, sums = job.lane[worker], job.points[worker], job.sums[worker]
    start, plan, draws = job.starts[row], job.nominal[row], job.draws[row]
    lanes, num_points = lane.shape[1], len(draws) // (len(plan) + 1)
    first = block * lanes
    for i in range(lanes):
        lane[SAMPLE, i] = np.int32(first + i)
    run(job.begin, 1, (lane, start))
    if num_points == 0:
        run(job.step, len(plan), (lane, start, plan))
    else:
        if job.scatter[0]:
            run(job.scatter, num_points, (lane, points, draws))
        for k in range(len(plan)):
            run(job.choose, 1, (lane, start, plan[k], sums))
            run(job.move, num_points, (lane, points, draws[(k + 1) * num_points], sums))
            run(job.gather, 1, (lane, sums))
    run(job.finish, 1, (lane,))
    costs = job.costs[row, first:]
    for i in range(lanes):
        costs[i] = lane[COST, i] if first + i < job.num_samples else np.float32(np.inf)
