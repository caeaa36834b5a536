"""Learned and planning agents on equal terms: the cases, the table and the figure."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from agents.registry import ALL_CONTROLLERS
from agents.study import table
from agents.study.cases import Case, as_cases, grid
from agents.study.results import Results
from agents.study.summary import Summary
from racing_env.support.extras import require
from racing_env.support.plots import plain_legend, save_figure

_MARKERS = "os^DvPX*"


@dataclass(frozen=True)
class Comparison:
    """Each of the `contenders` in each of the `conditions`, which are env keywords by title."""

    contenders: Sequence[Case]
    conditions: Mapping[str, Mapping[str, Any]]

    @classmethod
    def of(
        cls,
        agents: Sequence[str],
        target_speeds: Sequence[float],
        track: str,
        unseen_track: str,
        noise: float,
        env: Mapping[str, Any] | None = None,
    ) -> "Comparison":
        """Enter a controller once at each target speed, and any other agent once.

        `env` holds further keywords of the env, for every condition.
        """
        contenders: list[Case] = []
        for agent in agents:
            speeds = target_speeds if agent in ALL_CONTROLLERS else []
            contenders += [
                Case(agent, {"cost.target_speed": speed}, label=f"{agent} at {speed:g} m/s")
                for speed in speeds
            ] or grid(agent)
        louder = {"process_noise": noise, "sensor_noise": noise}
        conditions: dict[str, dict[str, Any]] = {
            "training track": {"track": track},
            "unseen track": {"track": unseen_track},
            f"noise × {noise:g}": {"track": track, **louder},
        }
        conditions = {title: {**(env or {}), **own} for title, own in conditions.items()}
        return cls(as_cases(contenders), conditions)

    @property
    def cases(self) -> list[Case]:
        return [
            replace(case, env=env, label=_label(case, title))
            for title, env in self.conditions.items()
            for case in self.contenders
        ]

    def report(self, results: Results) -> str:
        """Return a Markdown table for each condition."""
        header = ["finished", "crashes", "collisions a lap", "lap time, s", "steering change"]
        has_traffic = any(results[case.label].contact_rate for case in self.cases)
        more = ["contacts", "overtakes"] if has_traffic else []
        tables = [
            table.layout(
                [title, *header, *more],
                [
                    [case.label, *_cells(results[_label(case, title)], more)]
                    for case in self.contenders
                ],
            )
            for title in self.conditions
        ]
        return "\n\n".join([*tables, "Intervals are 95%."])

    def plot(self, results: Results, path: Path) -> None:
        """Draw lap time against crash rate. An agent has one colour, whatever its settings."""
        figure = require("matplotlib.figure", "plot").Figure((12, 4.2), layout="constrained")
        agents = [case.agent for case in self.contenders]
        styles = [
            {
                "color": f"C{list(dict.fromkeys(agents)).index(agent)}",
                "marker": _MARKERS[agents[:index].count(agent) % len(_MARKERS)],
            }
            for index, agent in enumerate(agents)
        ]
        panels = figure.subplots(1, len(self.conditions), sharex=True)
        for axes, title in zip(panels, self.conditions, strict=True):
            for case, style in zip(self.contenders, styles, strict=True):
                _draw_point(axes, results[_label(case, title)], **style)
            axes.set_title(title, parse_math=False)
            axes.set(xlabel="crash rate, %", ylabel="lap time, s", xlim=(-4, 104))
            axes.margins(y=0.12)
            axes.grid(alpha=0.3)
        handles = [panels[0].plot([], [], linestyle="", **style)[0] for style in styles]
        labels = [case.label for case in self.contenders]
        plain_legend(figure, handles, labels, loc="outside right center")
        save_figure(figure, path, dpi=120)


def _label(case: Case, title: str) -> str:
    return f"{case.label}, {title}"


def _cells(case: Summary, more: Sequence[str]) -> list[str]:
    return [
        f"{case.finished}/{case.laps}",
        table.percent(case.crash_rate, 0),
        table.number(case.collisions.value),
        table.plus_minus(case.lap_time),
        table.number(case.steering_change.value),
        *(table.TRAFFIC[name](case) for name in more),
    ]


def _draw_point(axes: Any, case: Summary, **style: str) -> None:
    """Draw one case with its intervals. If it finished no lap, it sits hollow on the top edge."""
    crashes, time = [100 * share for share in case.crash_rate], case.lap_time
    if math.isnan(time.value):
        on_top = {"transform": axes.get_xaxis_transform(), "clip_on": False, "fillstyle": "none"}
        axes.plot(crashes[0], 1, linestyle="", **on_top, **style)
        return
    axes.plot(crashes[1:], [time.value] * 2, color=style["color"], linewidth=1)
    # As a mere artist, the wide interval of a case with few finishes does not stretch the axis.
    line = require("matplotlib.lines", "plot").Line2D
    axes.add_artist(line([crashes[0]] * 2, time[1:], color=style["color"], linewidth=1))
    axes.plot(crashes[0], time.value, linestyle="", **style)
