"""Numba loops for the second half of a step: weights, the weighted mean, repair and shift."""

import math
from typing import Any

import numpy as np

from agents.backends.cpu.intrinsics import run
from agents.backends.cpu.job import Job
from agents.backends.cpu.native import loop
from agents.backends.stages import COST, SAMPLE
from agents.task import BISECTIONS, PROBE_STEP, TEMPERATURE_RANGE

#: The lightest samples are left out of the mean, up to this share of the total weight.
NEGLIGIBLE = 1e-6
#: A part of the weighted sum has at least this many blocks, to be worth its own reduction.
BLOCKS_PER_PART = 16
LOW, HIGH, IDLE, FALLBACK = range(4)


@loop
def weigh(job: Job, row: int, worker: int) -> None:
    """Compute a row's weights, and list the samples that count."""
    costs, weights, kept = job.costs[row], job.weights[row], job.kept[row]
    lowest = _lowest(costs, job.lane[worker, 0])
    cold = hot = job.temperature
    if job.wanted_samples > 0:
        hot *= TEMPERATURE_RANGE
        for _ in range(BISECTIONS):
            middle = math.sqrt(cold * hot)
            total, squares = _weigh_at(job, row, worker, lowest, middle)
            if total * total < job.wanted_samples * squares:
                cold = middle
            else:
                hot = middle
    total, _ = _weigh_at(job, row, worker, lowest, hot)
    floor, count = np.float32(NEGLIGIBLE * total / len(costs)), np.uint32(0)
    for sample in range(len(weights)):
        kept[count] = sample
        count = np.uint32(count + (weights[sample] > floor))
    job.num_kept[row] = count
    job.total_weight[row] = total


@loop
def _lowest(costs: np.ndarray, least: np.ndarray) -> float:
    """Return the lowest finite cost, working lane by lane in `least`."""
    least[:] = np.inf
    for first in range(0, len(costs), len(least)):
        block = costs[first:]
        for i in range(len(least)):
            least[i] = block[i] if (block[i] < least[i]) & (block[i] > -np.inf) else least[i]
    lowest = least[0]
    for cost in least:
        lowest = min(lowest, cost)
    return lowest


@loop
def _weigh_at(
    job: Job, row: int, worker: int, lowest: float, temperature: float
) -> tuple[float, float]:
    """Write the weights at this temperature, and return Σω and Σω²."""
    totals, level = job.lane[worker], job.scratch[worker, 0]
    totals[:2] = 0
    level[0], level[1] = lowest, temperature
    blocks = job.costs.shape[1] // len(level)
    run(job.weigh, blocks, (job.costs[row], job.weights[row], totals, level))
    return _sum(totals[0]), _sum(totals[1])


@loop
def _sum(lanes: np.ndarray) -> Any:
    """Add up four interleaved runs, which keeps the adder busy and the order fixed."""
    a = b = c = d = np.float32(0)
    for i in range(len(lanes) // 4):
        a, b = a + lanes[4 * i], b + lanes[4 * i + 1]
        c, d = c + lanes[4 * i + 2], d + lanes[4 * i + 3]
    return (a + b) + (c + d)


@loop
def count_parts(job: Job, row: int) -> int:
    """Return how many parts a row's weighted sum has. The number of threads plays no role."""
    size = BLOCKS_PER_PART * job.lane.shape[2]
    return min(-(-job.num_kept[row] // size), job.partial.shape[1])


@loop
def blend(job: Job, row: int, part: int, worker: int) -> None:
    """Add up one part of the kept samples. Drawing them again costs less than storing them."""
    parts = count_parts(job, row)
    if part >= parts:
        return
    lane, plan, kept = job.lane[worker], job.nominal[row], job.kept[row, : job.num_kept[row]]
    lanes, controls, weights = lane.shape[1], plan.shape[1], job.weights[row]
    totals = job.scratch[worker, : plan.size]
    totals[:] = 0
    for first in range(part * lanes, len(kept), parts * lanes):
        lane[: COST + 3 + controls] = 0
        for i in range(min(lanes, len(kept) - first)):
            sample = np.uint32(kept[first + i])
            lane[SAMPLE, i], lane[COST, i] = sample, weights[sample]
        run(job.blend, len(plan), (lane, job.starts[row], plan, totals))
    for k in range(len(plan)):
        for j in range(controls):
            job.partial[row, part, k, j] = _sum(totals[k * controls + j])


@loop
def conclude(job: Job, row: int, worker: int) -> None:
    """Form the new plan, pick the action, and shift the warm start."""
    plan, warm, limits = job.controls[row], job.warm[row], job.limits
    parts = count_parts(job, row)
    for k in range(len(plan)):
        for j in range(plan.shape[1]):
            value = job.nominal[row, k, j] if k < job.delay else limits[IDLE, j]
            if parts and k >= job.delay:
                total = 0.0
                for part in range(parts):
                    total += job.partial[row, part, k, j]
                value = min(max(total / job.total_weight[row], limits[LOW, j]), limits[HIGH, j])
            plan[k, j] = warm[k, j] = warm[k + 1, j] = value
    if parts and job.repaired:
        _repair(job, row, worker)
    for j in range(plan.shape[1]):
        if not parts:
            plan[job.delay, j] = limits[FALLBACK, j]
        job.actions[row, j] = warm[job.delay, j] = plan[job.delay, j]


@loop
def _repair(job: Job, row: int, worker: int) -> None:
    """As `ArrayBackend._repair`. After the trial itself, each entry has a probe up and down."""
    plan, limits, lane, probes = (
        job.controls[row],
        job.limits,
        job.lane[worker],
        job.scratch[worker],
    )
    trial, violations = job.trial[worker], job.violations[worker]
    lanes, controls = lane.shape[1], plan.shape[1]
    fixed, count = job.delay * controls, job.repaired * controls
    for entry in range(fixed + count):
        trial[entry] = plan[entry // controls, entry % controls]
    least = math.inf
    for _ in range(job.iterations + 1):
        for first in range(0, len(violations), lanes):
            for entry in range(fixed + count):
                probes[entry] = trial[entry]
            for probe in range(max(first, 1), min(first + lanes, len(violations))):
                entry = fixed + (probe - 1) // 2
                nudge = PROBE_STEP * (
                    limits[HIGH, entry % controls] - limits[LOW, entry % controls]
                )
                probes[entry, probe - first] += nudge if probe % 2 else -nudge
            run(job.begin, 1, (lane, job.starts[row]))
            run(job.probe, job.delay + job.repaired, (lane, probes))
            for i in range(min(lanes, len(violations) - first)):
                violations[first + i] = lane[COST, i]
        if violations[0] < least:
            least = violations[0]
            for entry in range(fixed + count):
                plan[entry // controls, entry % controls] = trial[entry]
        square = 0.0
        for i in range(count):
            square += (violations[2 * i + 1] - violations[2 * i + 2]) ** 2
        norm = math.sqrt(square)
        if not (violations[0] > 0 and 0 < norm < math.inf):
            return
        step = min(violations[0] * 2 * PROBE_STEP / norm, job.max_step)
        for i in range(count):
            low, high = limits[LOW, i % controls], limits[HIGH, i % controls]
            change = (violations[2 * i + 1] - violations[2 * i + 2]) / norm * step * (high - low)
            trial[fixed + i] = min(max(trial[fixed + i] - change, low), high)
