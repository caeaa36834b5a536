"""The paper's figures, drawn from whatever laps a study holds."""

from pathlib import Path
from typing import Any

import numpy as np

from agents.study.paper import design
from agents.study.paper.design import Controller
from agents.study.results import Results
from racing_env.race.scenario import Scenario
from racing_env.support.extras import require
from racing_env.support.plots import save_figure

ONE_SIGMA = 0.6827
#: Okabe and Ito's colours, which colour-blind readers can tell apart.
_ORANGE, _RED, _BLUE = "#e69f00", "#d55e00", "#0072b2"
_MEASURES = {"crash_rate": "Crashes in 100 laps", "collisions": "Collisions in 100 laps"}


def draw_all(results: Results, folder: Path) -> list[Path]:
    """Write each figure for which there are laps, and return the files."""
    written = []
    for name, draw in {"paths": paths, "lateral-weight": sweep, "heatmaps": heatmaps}.items():
        if figure := draw(results):
            written.append(folder / f"paper-{name}.png")
            save_figure(figure, written[-1], dpi=130)
    return written


def paths(results: Results) -> Any:
    """Overlay the laps of S-MPPI and of BSS-MPPI on the track, and mark the crashes."""
    if not (shown := [each for each in design.OVERLAY if _laps(results, each)]):
        return None
    figure = _figure(9, 6.5)
    axes, scenario = figure.subplots(), Scenario.from_settings()
    track = scenario.track
    s = np.linspace(0, track.length, 1500)
    for inset, style, label in ((0, "-", "edge"), (scenario.margin, ":", "collision limit")):
        for e_y in (track.width_left(s) - inset, inset - track.width_right(s)):
            (line,) = axes.plot(*track.to_world(s, e_y)[:2], style, color="0.2", lw=0.9, zorder=3)
        line.set_label(label)
    crashes: list[list[float]] = []
    for controller, colour in zip(shown, (_ORANGE, _BLUE), strict=False):
        ours = results[controller.case().label]
        opacity = float(np.clip(3 / ours.laps**0.6, 0.1, 0.9))
        for record in sorted(results.records(ours.label), key=lambda record: record["seed"]):
            if path := record.get("path"):
                axes.plot(*np.transpose(path), color=colour, lw=0.5, alpha=opacity)
                crashes += path[-1:] if record["outcome"] == "crashed" else []
        label = f"{controller.name}: {ours.crashed} of {ours.laps} laps crash"
        axes.plot([], [], color=colour, label=label)
    if crashes:
        axes.plot(*np.transpose(crashes), "x", color="crimson", mew=1.8, zorder=4, label="crash")
    tail, head = (track.to_world(along, track.width_left(0) + 1)[:2] for along in (0, 5))
    axes.annotate("", head, tail, arrowprops={"arrowstyle": "->"})
    axes.text(*tail, "start ", ha="right", va="center")
    axes.set(aspect="equal", xlabel="x, m", ylabel="y, m")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def sweep(results: Results) -> Any:
    """Plot the crash and collision rates against q_ey, with 1σ bands."""
    points = {
        each: [weight for weight in design.LATERAL_WEIGHTS if _laps(results, each, weight)]
        for each in design.SWEPT
    }
    if max(map(len, points.values())) < 2:
        return None
    figure = _figure(10, 4.2)
    for axes, (measure, title) in zip(figure.subplots(1, 2), _MEASURES.items(), strict=True):
        for (each, weights), colour, marker in zip(
            points.items(), (_ORANGE, _RED, _BLUE), "s^o", strict=True
        ):
            summaries = [results.summary(each.case(w).label, ONE_SIGMA) for w in weights]
            value, low, high = 100 * np.reshape([getattr(s, measure) for s in summaries], (-1, 3)).T
            axes.plot(weights, value, color=colour, marker=marker, label=each.name, clip_on=False)
            axes.fill_between(weights, low, high, color=colour, alpha=0.18, lw=0)
        axes.set(xscale="log", xlabel="lateral weight $q_{e_y}$", title=title, ylim=(0, None))
        axes.set_xticks(design.LATERAL_WEIGHTS, [f"{w:g}" for w in design.LATERAL_WEIGHTS])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    counts = [_laps(results, each, weight) for each in points for weight in points[each]]
    title = f"{_span(counts)} laps a point, with 1σ bands"
    figure.legend(
        handles=axes.lines, loc="outside upper center", ncols=3, title=title, frameon=False
    )
    return figure


def heatmaps(results: Results) -> Any:
    """Show BSS-MPPI's crash and collision rates over M and N."""
    cells = {
        (m, n): results[controller.case().label]
        for m in design.SAMPLES
        for n in design.PARTICLES
        if _laps(results, controller := Controller("bss-mppi", m, n))
    }
    if len(cells) < 2:
        return None
    samples, particles = (sorted(set(sizes)) for sizes in zip(*cells, strict=True))
    figure = _figure(10, 3.9)
    for axes, (measure, title) in zip(figure.subplots(1, 2), _MEASURES.items(), strict=True):
        rates = np.full((len(particles), len(samples)), np.nan)
        for (m, n), summary in cells.items():
            rates[particles.index(n), samples.index(m)] = 100 * getattr(summary, measure).value
        top = np.fmax.reduce(rates, axis=None, initial=1)
        # The root keeps a few in 100 apart from none, beside cells where most laps go wrong.
        shades = np.sqrt(rates / top)
        axes.imshow(shades, origin="lower", cmap="OrRd", vmin=0, vmax=1, aspect="auto")
        for row, column in np.argwhere(np.isfinite(rates)):
            ink = "white" if shades[row, column] > 0.6 else "black"
            axes.text(column, row, f"{rates[row, column]:.0f}", color=ink, ha="center", va="center")
        axes.set_xticks(range(len(samples)), map(str, samples))
        axes.set_yticks(range(len(particles)), map(str, particles))
        axes.set(xlabel="control samples $M$", ylabel="particles $N$", title=title)
    figure.suptitle(f"BSS-MPPI, {_span([cell.laps for cell in cells.values()])} laps a cell")
    return figure


def _figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def _laps(results: Results, controller: Controller, weight: float = design.LATERAL_WEIGHT) -> int:
    summary = results.get(controller.case(weight).label)
    return summary.laps if summary else 0


def _span(counts: list[int]) -> str:
    return " to ".join(map(str, sorted({min(counts), max(counts)})))
