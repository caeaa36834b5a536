"""`racing fit`: fit a vehicle to logs of a real car."""

import itertools
import textwrap
import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from racing_env.fitting import Fit, Log
    from racing_env.vehicle import Vehicle


def command(
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="Tables, .npz or .mat files, or ROS bags."),
    ],
    vehicle: Annotated[
        str, typer.Option(help="The preset or file to start from. It needs only mass and geometry.")
    ] = "autorally",
    output: Annotated[Path, typer.Option(help="The vehicle file to write.")] = Path("fitted.toml"),
    plot: Annotated[
        Path | None, typer.Option(help="PNG, SVG or PDF. By default, a PNG beside the output.")
    ] = None,
    check: Annotated[
        list[Path] | None, typer.Option(help="A log to score but not fit to. May be repeated.")
    ] = None,
    keep: Annotated[
        list[str] | None, typer.Option(help="A figure not to fit. May be repeated.")
    ] = None,
    delay: Annotated[
        str,
        typer.Option(metavar="SECONDS|auto", help="The time from a logged command to its effect."),
    ] = "0",
    columns: Annotated[
        str | None,
        typer.Option(help="Columns that their names do not give away, as in steering=swa/15,vx=3."),
    ] = None,
    sensor_position: Annotated[
        float,
        typer.Option(help="How far ahead of the centre of gravity the motion was measured, m."),
    ] = 0.0,
    hold_out: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Score this last share of each log; fit to the rest."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files.")] = False,
) -> None:
    """Fit tyres, steering and drive to logs, and estimate the process noise."""
    from racing_env.fitting import Log, fit_vehicle, plot_predictions

    plot, seconds = _choose_plot(output, plot, overwrite), _parse_delay(delay)
    used, held_out = (
        [Log.from_file(path, columns, sensor_position=sensor_position) for path in paths]
        for paths in (logs, check or [])
    )
    if hold_out is not None:
        parts = [log.split(hold_out) for log in used]
        used, held_out = [first for first, _ in parts], [last for _, last in parts] + held_out
    start = _print_logs(vehicle, used, held_out, keep or ())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s)the fit to .* failed")  # It ends as an error here.
        warnings.filterwarnings("ignore", "(?s).*: assumed ")  # Reading the start has said so.
        fit = fit_vehicle(used, vehicle, keep=keep or (), delay=seconds)
    car = replace(fit.vehicle, name=output.stem)
    if fit.failure:
        output = _unused(output.with_suffix(".failed.toml"), overwrite)
    car.save(output)
    _print_figures(start, fit)
    _print_errors(start, fit, used, held_out)
    for note in fit.notes:
        print(f"\n{textwrap.fill(note, 100)}")
    print(f"\nwrote {output}, with the mass and geometry of {start.name}")
    if plot is not None:
        plot_predictions([car, start], [*used, *held_out], plot, fit.delay)
        print(f"wrote {plot}")
    if fit.failure:
        raise ValueError(f"the fit failed, so do not drive with {output}: {fit.failure}")


def _unused(path: Path, overwrite: bool) -> Path:
    """Return `path`, or a numbered one if that must not be replaced."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(x for x in itertools.chain([path], numbered) if overwrite or not x.exists())


def _choose_plot(output: Path, plot: Path | None, overwrite: bool) -> Path | None:
    """Return where to plot, if anywhere, once it is clear that both files may be written."""
    from racing_env.fitting.plot import check_plot_path

    if output.suffix.lower() != ".toml":
        raise ValueError(f"cannot write a vehicle to {output}: end its name with .toml")
    chosen: Path | None = plot or output.with_suffix(".png")
    try:
        check_plot_path(plot or output.with_suffix(".png"))
    except ImportError as error:
        if plot is not None:
            raise
        warnings.warn(f"there will be no plot: {error}", stacklevel=1)
        chosen = None
    for path in (output, chosen):
        if path is not None and path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists; choose another name or pass --overwrite")
    return chosen


def _parse_delay(text: str) -> float | None:
    try:
        return None if text == "auto" else float(text)
    except ValueError:
        raise ValueError(f"--delay takes seconds or auto, got {text!r}") from None


def _print_logs(
    vehicle: str, used: list["Log"], held_out: list["Log"], keep: Collection[str]
) -> "Vehicle":
    """Describe each log, or refuse it before the fit begins. Return the starting vehicle."""
    from racing_env.fitting.commands import common_units
    from racing_env.fitting.start import starting_vehicle
    from racing_env.fitting.windows import cut_windows

    common_units([*used, *held_out])
    start = starting_vehicle(vehicle, used, keep)
    for log in (*used, *held_out):
        print(
            f"{log.name}: {log.duration:.1f} s in {len(log.stretches)} stretch(es), "
            f"{log.num_glitches} row(s) with glitches, {len(cut_windows([log], start))} windows"
        )
    print("columns:", ", ".join(f"{key}={name}" for key, name in used[0].columns.items()))
    return start


def _print_figures(start: "Vehicle", fit: "Fit") -> None:
    from racing_env.vehicle.noise import REFERENCE_STEP
    from racing_env.vehicle.state import State

    notes = dict.fromkeys(fit.uncertain, "the logs say little about it")
    notes |= dict.fromkeys(fit.at_limit, "at its limit: check the starting vehicle")
    print(f"\n{'figure':22}{'start':>11}{'fitted':>11}")
    for key in fit.fitted:
        values = f"{getattr(start, key):11.4g}{getattr(fit.vehicle, key):11.4g}"
        print(f"{key:22}{values}  {notes.get(key, '')}".rstrip())
    noise = zip(State._fields, fit.vehicle.process_noise().std, strict=True)
    print(f"\nprocess noise a {REFERENCE_STEP} s step:", ", ".join(f"{k} {x:g}" for k, x in noise))
    print(f"delay: {fit.delay:g} s")


def _print_errors(start: "Vehicle", fit: "Fit", used: list["Log"], held_out: list["Log"]) -> None:
    from racing_env.fitting import prediction_error
    from racing_env.fitting.disturbance import coverage
    from racing_env.fitting.verdict import find_failure
    from racing_env.fitting.windows import cut_windows

    headings = ("position, m", "v_x, m/s", "v_y, m/s", "yaw rate, rad/s")
    print(f"\n{'RMS error after 1 s':22}", *headings, sep="  ")
    for log in (*used, *held_out):
        print(f"{log.name} ({'fitted to' if log in used else 'held out'})")
        for label, car in (("start", start), ("fitted", fit.vehicle)):
            errors = zip(prediction_error(car, [log], fit.delay), headings, strict=False)
            print(f"  {label:20}", *(f"{x:{len(head)}.3f}" for x, head in errors), sep="  ")
        if log in held_out and not fit.failure:
            windows = cut_windows([log], fit.vehicle)
            covered = coverage(fit.vehicle, windows.thinned())
            print(f"  {covered:.0%} of the sideways errors lie within the noise's 95% bounds")
            if failure := find_failure(fit.vehicle, windows):
                warnings.warn(f"the fit does not carry over to {log.name}: {failure}", stacklevel=1)
