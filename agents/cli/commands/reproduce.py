"""`racing reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from agents.cli import flags, options
from racing_env.support.extras import require
from racing_env.support.files import atomic_path


def command(
    quick: Annotated[
        bool, typer.Option("--quick", help="A first look: 4 laps a point, on coarser grids.")
    ] = False,
    laps: Annotated[int | None, typer.Option(help="Laps a point.", show_default="100")] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="For the records and figures.", show_default="runs/paper[-quick]"),
    ] = None,
    redraw: Annotated[
        bool, typer.Option("--redraw", help="Drive nothing: use all the laps in the folder.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    retry: options.Retry = False,
    *,
    context: typer.Context,
) -> None:
    """Make the BSS-MPPI paper's table and figures. Run it again to resume."""
    from agents.cli import studies
    from agents.study import Pool, evaluate, load
    from agents.study.paper import design, figures, report

    require("matplotlib", "plot")  # now, and not after the last lap
    folder = (out or Path("runs/paper-quick" if quick else "runs/paper")).expanduser()
    if redraw:
        if laps is not None or retry:
            raise ValueError("--redraw drives nothing, so it takes neither --laps nor --retry")
        flags.warn_unused(context, "with --redraw, which drives nothing", "workers", "scheduler")
        if out is not None:
            flags.warn_unused(context, "with --redraw and --out", "quick")
        results = load(folder)
        if any(case.label not in results for case in design.table_cases()):
            raise ValueError(f"{folder} holds a study, but not one of `racing reproduce`")
        print(text := report.report(results))
    else:
        laps = (design.QUICK_LAPS if quick else design.LAPS) if laps is None else laps
        seeds = studies.seed_range(design.FIRST_SEED, laps)
        with studies.resumable(folder), Pool(workers, scheduler=scheduler) as pool:
            results = evaluate(design.table_cases(), seeds, folder, pool=pool, retry=retry)
            print(text := report.report(results), flush=True)
            cases = design.all_cases(quick)
            results = evaluate(cases, seeds, folder, pool=pool, extend=True, retry=retry)
    with atomic_path(folder / "table.md") as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")
    print("\nWrote", folder / "table.md", *figures.draw_all(results, folder), sep="\n  ")
    studies.exit_if_failed(results)
