"""Compiles CUDA source for a named architecture, which takes neither a GPU nor a driver."""

import re
from typing import NamedTuple

from racing_env.compiler.runtime.cuda.backend import OPTIONS
from racing_env.support.extras import require


class Usage(NamedTuple):
    """What one thread of a kernel takes."""

    registers: int
    spilled_bytes: int  # stored to memory for lack of registers
    stack_bytes: int


class Compiled(NamedTuple):
    ptx: str
    usage: dict[str, Usage]  # by the kernel's name


def compile_for(source: str, architecture: str) -> Compiled:
    """Compile `source` down to machine code for an architecture such as "sm_90"."""
    require("cupy", "cuda13")
    nvrtc = require("cupy_backends.cuda.libs.nvrtc", "cuda13")
    try:
        known = [f"sm_{number}" for number in nvrtc.getSupportedArchs()]
    except RuntimeError as error:
        raise OSError(f"CuPy cannot load NVRTC; install its [ctk] extra: {error}") from error
    if architecture not in known:
        raise ValueError(f"this NVRTC compiles for {', '.join(known)}, not for {architecture!r}")
    # CuPy adds the second and third of these to every kernel that it compiles.
    options = [f"-arch={architecture}", "-ftz=true", "-default-device", "--ptxas-options=-v"]
    if nvrtc.getVersion() >= (12, 9):
        options.append("--no-cache")  # A cached result comes without the assembler's report.
    program = nvrtc.createProgram(source, "kernels.cu", (), ())
    try:
        nvrtc.compileProgram(program, [*OPTIONS, *options])
        return Compiled(nvrtc.getPTX(program).decode(), _usage(nvrtc.getProgramLog(program)))
    except nvrtc.NVRTCError as error:
        raise OSError(f"NVRTC refuses the kernels:\n{nvrtc.getProgramLog(program)}") from error
    finally:
        nvrtc.destroyProgram(program)


def _usage(log: str) -> dict[str, Usage]:
    pattern = (
        r"entry function '(\w+)'.*?(\d+) bytes stack frame, (\d+) bytes spill stores"
        r".*?Used (\d+) registers"
    )
    return {
        name: Usage(int(registers), int(spilled), int(stack))
        for name, stack, spilled, registers in re.findall(pattern, log, re.DOTALL)
    }
