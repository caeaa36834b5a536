"""Counts what the kernels do in one planning step, by running them on the stand-in.

An operation is a printed statement other than a literal, a trip of a printed loop, or a barrier.
Fetching another thread's value and combining it are two. These are not machine instructions, and
say nothing of the time that memory takes.
"""

import re
from typing import NamedTuple

import numpy as np

from agents.planning.planner import Planner
from racing_env.compiler.printers.cuda.printer import WARP, prelude
from racing_env.compiler.runtime.cuda.backend import CudaBackend
from tests.cuda.stand_in import StandIn

_LITERAL = re.compile(r"= (-?[\d.e+-]+[fu]|true|false|__uint_as_float\(0x\w+\));")
_FIRST_DRAW = re.compile(r"= m\d+_draws\[.* \+ 0\)\];")


class Counts(NamedTuple):
    """Sums over a kernel's launches."""

    chain: int  # operations that must follow one another, in the slowest block
    issued: int  # operations of all warps; one counts once, however many lanes take part
    visits: int  # times that a warp turns to particles, which is when it reads their first draw
    launches: int


def counting(source):
    """Return the source with statements that count."""

    def count(line):
        if not line.startswith("  ") or line.startswith("    float*") or _LITERAL.search(line):
            return line
        if re.search(r"\bfor \(.*\{$", line):
            return f"{line} ++host::operations;"
        if not re.search(r";( +//.*)?$", line):
            return line
        return "++host::visits;" * bool(_FIRST_DRAW.search(line)) + f"++host::operations;{line}"

    helpers = prelude().replace("combine(", "(host::operations += 2, combine)(")
    helpers = helpers.replace("__syncthreads()", "(++host::operations, __syncthreads())")
    return helpers + "\n".join(map(count, source.removeprefix(prelude()).splitlines()))


def count_step(task, belief):
    """Return each pass's counts for a task's first step."""
    device = StandIn()
    device.order, device.edit = "forward", counting
    planner = Planner(task, CudaBackend(device))
    planner.step(np.array([belief], np.float32), None)
    rows = {}
    for name, counts in zip(device.launches, device.counts, strict=True):
        rows.setdefault(name.removesuffix("_special"), []).append([*counts, 1])
    return {name: Counts(*np.sum(found, axis=0).tolist()) for name, found in rows.items()}


def lane_share(task, counts):
    """Return the share of the lanes that have a particle when a warp turns to particles."""
    needed = task.num_samples * task.num_points * (task.length + 1) * task.iterations
    return needed / (WARP * counts["roll_out"].visits)
