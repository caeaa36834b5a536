"""What `racing drive` and `racing play` share: the options for the picture, and the report."""

import json
import re
from typing import Annotated, Any

import typer

from racing_env.render.view import checked_size

INTERRUPTED = 130  # the shell's exit status for Ctrl-C
PANEL = "Picture"


def parse_size(text: str) -> tuple[int, int]:
    """Read WIDTHxHEIGHT."""
    match = re.fullmatch(r"(\d+)[xX×](\d+)", text.strip())
    if not match:
        raise ValueError(f"size must be WIDTHxHEIGHT, such as 1280x720, got {text!r}")
    return checked_size((int(match[1]), int(match[2])))


def _check_size(text: str) -> str:
    parse_size(text)
    return text


Seed = Annotated[int, typer.Option(help="Fixes the start, the noise and the agent.")]
Laps = Annotated[int, typer.Option(help="Laps to finish.", rich_help_panel="Race")]
Camera = Annotated[str, typer.Option(help="follow, or track for all of it.", rich_help_panel=PANEL)]
Size = Annotated[
    str, typer.Option(help="In pixels.", metavar="WxH", callback=_check_size, rich_help_panel=PANEL)
]
Speed = Annotated[float, typer.Option(help="A multiple of real time.", rich_help_panel=PANEL)]
Render = Annotated[bool, typer.Option("--render", help="Watch in a window.", rich_help_panel=PANEL)]
Video = Annotated[
    str | None,
    typer.Option(help="Record to an .mp4 or a .gif.", metavar="FILE", rich_help_panel=PANEL),
]
Clip = Annotated[
    tuple[float, float] | None,
    typer.Option(help="Record only these seconds.", metavar="FROM TO", rich_help_panel=PANEL),
]

_SUMMARY = """\
{agent} on {track}, seed {seed}: {outcome} after {time:.2f} s
  distance    {progress:.1f} m at {mean_speed:.2f} m/s
  collisions  {collisions}
  return      {return:.1f}"""
_PLANNING = "\n  planning    {median_planning_ms:.2f} ms a step (median) on the {device}"


def _text(summary: dict[str, Any], planning: bool) -> str:
    text = _SUMMARY.format_map(summary)
    if "contact" in summary:
        text += f"\n  contact     {'yes' if summary['contact'] else 'no'}"
        text += f"\n  overtakes   {summary['overtakes']}"
    if "grip" in summary:
        text += f"\n  grip        {summary['grip']:.2f} at the end"
    if "interventions" in summary:
        text += "\n  shield      stepped in at {interventions} of {steps} steps".format_map(summary)
    return text + _PLANNING.format_map(summary) * planning


def report(
    summaries: list[dict[str, Any]], as_json: bool, completed: bool, planning: bool = True
) -> None:
    """Print how each car did: as JSON, one object for one car and a list for several."""
    if as_json:
        print(json.dumps(summaries if len(summaries) > 1 else summaries[0]))
    else:
        print("\n".join(_text(summary, planning) for summary in summaries))
    if not completed:
        raise typer.Exit(INTERRUPTED)
