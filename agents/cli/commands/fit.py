"""`racing fit`: fit a vehicle to logs of a real car."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from racing_env import Vehicle
    from racing_env.fitting import Fit, Log


def command(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Tables to fit to.")],
    vehicle: Annotated[
        str, typer.Option(help="The preset or file to start from. It gives mass and geometry.")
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
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files.")] = False,
) -> None:
    """Fit tyres, steering and drive to logs, and estimate the process noise."""
    from racing_env.fitting import Log, fit_vehicle, plot_predictions
    from racing_env.fitting.windows import cut_windows
    from racing_env.vehicle import load_vehicle

    plot = _choose_plot(output, plot, overwrite)
    start, seconds = load_vehicle(vehicle), _parse_delay(delay)
    used, held_out = ([Log.from_file(path) for path in paths] for paths in (logs, check or []))
    for log in (*used, *held_out):
        print(
            f"{log.name}: {log.duration:.1f} s in {len(log.stretches)} stretch(es), "
            f"{log.num_glitches} row(s) with glitches, {len(cut_windows([log]))} windows"
        )
    fit = fit_vehicle(used, start, keep=keep or (), delay=seconds)
    car = replace(fit.vehicle, name=output.stem)
    car.save(output)
    _print_figures(start, fit)
    _print_errors(start, fit, used, held_out)
    print(f"\nwrote {output}, with the mass and geometry of {start.name}")
    if plot is not None:
        plot_predictions([car, start], [*used, *held_out], plot, fit.delay)
        print(f"wrote {plot}")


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


def _print_figures(start: "Vehicle", fit: "Fit") -> None:
    from racing_env.noise import REFERENCE_STEP
    from racing_env.state import State

    notes = dict.fromkeys(fit.uncertain, "the logs say little about it")
    notes |= dict.fromkeys(fit.at_limit, "at its limit: check the starting vehicle")
    print(f"\n{'figure':22}{'start':>10}{'fitted':>10}")
    for key in fit.fitted:
        values = f"{getattr(start, key):10.4g}{getattr(fit.vehicle, key):10.4g}"
        print(f"{key:22}{values}  {notes.get(key, '')}".rstrip())
    noise = zip(State._fields, fit.vehicle.process_noise().std, strict=True)
    print(f"\nprocess noise a {REFERENCE_STEP} s step:", ", ".join(f"{k} {x:g}" for k, x in noise))
    if fit.delay:
        print(
            f"delay: {fit.delay:g} s. The file leaves it out: give the env "
            f"action_delay={round(fit.delay / REFERENCE_STEP)} at dt={REFERENCE_STEP}"
        )


def _print_errors(start: "Vehicle", fit: "Fit", used: list["Log"], held_out: list["Log"]) -> None:
    from racing_env.fitting import prediction_error

    headings = ("position, m", "v_x, m/s", "v_y, m/s", "yaw rate, rad/s")
    print(f"\n{'RMS error after 1 s':22}", *headings, sep="  ")
    for log in (*used, *held_out):
        print(f"{log.name} ({'fitted to' if log in used else 'held out'})")
        for label, car in (("start", start), ("fitted", fit.vehicle)):
            errors = zip(prediction_error(car, [log], fit.delay), headings, strict=False)
            print(f"  {label:20}", *(f"{x:{len(head)}.3f}" for x, head in errors), sep="  ")
