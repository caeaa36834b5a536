"""`racing compare`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from agents.cli import flags, options
from agents.registry import ALL_CONTROLLERS, CONTROLLERS, POLICIES
from racing_env.support.extras import require
from racing_env.support.files import atomic_path


def command(
    agents: Annotated[
        list[str] | None,
        Option("--agent", help=f"{options.AGENT_HELP} Repeatable.", show_default="all built in"),
    ] = None,
    target_speeds: Annotated[
        list[float] | None,
        Option(
            "--target-speed",
            help="For the sampling controllers, but not their presets, m/s. Repeatable.",
            show_default="8, about the pace of the others",
        ),
    ] = None,
    laps: Annotated[int, Option(help="Laps of each agent in each condition.")] = 100,
    seed: Annotated[int, Option(help="The first seed.")] = 100_000,
    track: Annotated[str, Option(help="The track that the agents know.")] = "autorally",
    unseen_track: Annotated[str, Option(help="A track that they do not.")] = "random:100000",
    noise: Annotated[float, Option(help="Multiple of both noises in the third condition.")] = 1.5,
    out: Annotated[Path, Option(help="The study's folder.")] = Path("runs/compare"),
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    retry: options.Retry = False,
    *,
    grip: options.Grip = None,
    obstacles: options.Obstacles = None,
    opponents: options.Opponents = None,
    nearest: options.Nearest = None,
    sensor_range: options.SensorRange = None,
    context: Context,
) -> None:
    """Race policies against controllers: at home, on an unseen track, and in more noise.

    Run it again to resume, or to add laps or agents.
    """
    from agents.cli import studies
    from agents.study import Pool, evaluate
    from agents.study.comparison import Comparison

    require("matplotlib", "plot")
    seeds = studies.seed_range(seed, laps)
    entrants = agents or [*CONTROLLERS, *POLICIES, "pure-pursuit"]
    studies.check_agents(entrants)
    env = options.conditions(grip, obstacles, opponents, nearest, sensor_range)
    comparison = Comparison.of(entrants, target_speeds or [8], track, unseen_track, noise, env)
    if not ALL_CONTROLLERS.keys() & set(entrants):
        flags.warn_unused(context, f"without one of {', '.join(ALL_CONTROLLERS)}", "target_speeds")
    out = out.expanduser()
    with studies.resumable(out), Pool(workers, scheduler=scheduler) as pool:
        results = evaluate(comparison.cases, seeds, out, pool=pool, extend=True, retry=retry)
    report = comparison.report(results)
    print(report)
    with atomic_path(out / "comparison.md") as scratch:
        scratch.write_text(f"{report}\n", encoding="utf-8")
    comparison.plot(results, out / "comparison.png")
    print(f"Saved comparison.md, comparison.png and laps.jsonl in {out}", file=sys.stderr)
    studies.exit_if_failed(results)
