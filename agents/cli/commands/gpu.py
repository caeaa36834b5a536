"""`racing gpu`."""

import math
from typing import Annotated

import typer

from agents.cli import flags
from racing_env.support import checks

_ARCHITECTURE = "Only compile for this architecture, such as sm_90. That needs no GPU."


def command(
    architecture: Annotated[str | None, typer.Option(help=_ARCHITECTURE)] = None,
    steps: Annotated[int, typer.Option(help="Planning steps to time.")] = 200,
    samples: Annotated[
        int | None, typer.Option("--samples", "-M", help="M, in place of each controller's own.")
    ] = None,
    *,
    context: typer.Context,
) -> None:
    """Check the GPU against the CPU, time both, and find from what size the GPU is the faster."""
    from agents.planning import devices, self_check
    from agents.study import gpu as report
    from agents.study.table import layout
    from racing_env.compiler.runtime.cuda import device

    if architecture:
        flags.warn_unused(context, "with --architecture", "steps", "samples")
        _print_usage(architecture)
        return
    checks.integer("steps", steps)
    threshold = devices.gpu_threshold()
    try:
        cupy = device.find_cupy()
    except device.NoGpuError as error:
        hint = "With CuPy and no GPU, `racing gpu --architecture sm_90` compiles the kernels."
        raise OSError(f"{str(error).rstrip('.')}. {hint}") from error
    found = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
    print(f"{found['name'].decode()}, CuPy {cupy.__version__}\n")
    trials = {variant: report.try_out(variant, samples, steps) for variant in report.VARIANTS}
    print(f"Self-check: off by {self_check.measure(cupy):.1e}, limit {self_check.TOLERANCE}\n")
    rows = [
        [
            variant,
            "pass" if trial.passed else "FAIL",
            f"{trial.agreeing:.1%}",
            f"{trial.action_gap:.1e}",
            *(f"{x:.2f}" for x in (trial.gpu_ms, trial.cpu_ms, trial.cpu_ms / trial.gpu_ms)),
        ]
        for variant, trial in trials.items()
    ]
    header = ["controller", "check", "costs agree", "action gap", "GPU ms", "CPU ms", "CPU / GPU"]
    print(layout(header, rows), end="\n\n")
    _print_usage(f"sm_{found['major']}{found['minor']}")
    if not all(trial.passed for trial in trials.values()):
        raise typer.Exit(1)
    _print_threshold(steps, threshold)


def _print_threshold(steps: int, present: float) -> None:
    from agents.planning.devices import THRESHOLD_VARIABLE
    from agents.study import gpu as report
    from agents.study.table import layout

    timings = report.time_sizes(steps)
    rows = [[f"{size:,}", f"{gpu_ms:.3f}", f"{cpu_ms:.3f}"] for size, gpu_ms, cpu_ms in timings]
    print("\n" + layout(["MPPI's simulated steps", "GPU ms", "CPU ms"], rows), end="\n\n")
    found = float(f"{report.break_even(timings):.2g}")
    if math.isinf(found):
        print("The CPU is the faster even at the largest of these sizes.")
    else:
        print(f"The GPU is the faster from about {found:,.0f} simulated steps.")
    print(f'The threshold of device="auto" is {present:,.0f}. To apply this measurement:\n')
    print(f"    export {THRESHOLD_VARIABLE}={found:.0f}")


def _print_usage(architecture: str) -> None:
    from agents.study import gpu as report
    from agents.study.table import layout

    rows = [
        [variant, kernel, *map(str, usage)]
        for variant in report.VARIANTS
        for kernel, usage in sorted(report.usage(variant, architecture).items())
    ]
    header = ["controller", f"kernel on {architecture}", "registers", "spilled B", "stack B"]
    print(layout(header, rows))
