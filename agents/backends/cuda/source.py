"""Joins a task's printed stages and the hand-written kernels into one CUDA source."""

import functools
import re
from collections.abc import Mapping
from importlib import resources

from agents.backends.base import KEY_RANGE
from agents.backends.stages import COST, SAMPLE
from agents.problem import Problem
from agents.task import BISECTIONS, PROBE_STEP, TEMPERATURE_RANGE
from racing_env.codegen.cuda import print_cuda, print_float
from racing_env.codegen.program import Program

#: Threads in a warp, in a block, and in the one block that weighs all of a row's samples.
WARP, BLOCK, WIDE_BLOCK = 32, 128, 512
OPTIONS = ("--std=c++17",)


@functools.cache
def kernels() -> str:
    """Return the hand-written part, which is the same for every model."""
    folder = resources.files("agents.backends.cuda")
    names = "common.cu", "rollouts.cu", "update.cu"
    return "\n".join((folder / name).read_text("ascii") for name in names)


def parameters(kernel: str) -> list[str]:
    """Return the names of a kernel's parameters, in order."""
    (declared,) = re.findall(rf"__global__ void \S+ {kernel}\((.*?)\)", kernels(), re.DOTALL)
    return [parameter.split()[-1] for parameter in declared.split(",")]


def assemble(problem: Problem, programs: Mapping[str, Program]) -> str:
    """Return the source for these stages. It holds no size of a task and no setting's value."""
    integers = {
        "WARP": WARP,
        "BLOCK": BLOCK,
        "WIDE_BLOCK": WIDE_BLOCK,
        "CONTROLS": problem.control_size,
        "BELIEF_SIZE": problem.state_size * (problem.state_size + 1),
        "SAMPLE": SAMPLE,
        "COST": COST,
        "KEY_RANGE": KEY_RANGE,
        "BISECTIONS": BISECTIONS,
    }
    floats = {"TEMPERATURE_RANGE": TEMPERATURE_RANGE, "PROBE_STEP": PROBE_STEP}
    lines = [f"constexpr int {name} = {value};" for name, value in integers.items()]
    lines += [f"constexpr float {name} = {print_float(value)};" for name, value in floats.items()]
    for index, (name, program) in enumerate(programs.items()):
        lines.append(f"#define STAGE_{name}")
        lines.append(f"namespace stage::{name} {{ constexpr int index = {index}; }}")
        lines.append(print_cuda(program, f"stage::{name}"))
    return "\n".join([*lines, kernels()])
