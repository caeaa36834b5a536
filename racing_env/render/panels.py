"""The read-outs round the picture. Sizes are in pixels of the design size."""

import functools
from typing import Any

import numpy as np

from racing_env.race.belief import Belief
from racing_env.race.scenario import Scenario
from racing_env.render import actors, theme, traffic
from racing_env.render.canvas import Canvas
from racing_env.render.car import Car
from racing_env.render.overlay import Overlay
from racing_env.render.plans import TUBE_OPACITY

GAP, WIDTH, DASHBOARD_HEIGHT, ROW, LEGEND_HEIGHT = 12, 196, 158, 24, 32
#: From one line of read-outs to the next, and from one panel to the next.
LINE, SPACING = 21, 8


def draw_dashboard(canvas: Canvas, car: Car, scenario: Scenario) -> float:
    """Show lap, time, speed, controls, collisions and any traffic and grip. Return the bottom."""
    unit, info = canvas.unit, car.info
    left, right = GAP + 14, GAP + WIDTH - 14
    rows = _condition_rows(car)
    height = DASHBOARD_HEIGHT + LINE * len(rows)
    _panel(canvas, GAP, height)

    def write(text: str, x: float, y: float, colour: theme.Colour, size: int = 13) -> None:
        canvas.text(text, unit * complex(x, GAP + y), colour, size, align=x == right)

    lap = min(max(int(info["progress"] // scenario.track.length) + 1, 1), scenario.laps)
    write(
        _fitted(canvas, car.label or scenario.track.name, 16, right - left),
        left,
        21,
        car.colour,
        16,
    )
    canvas.text(f"{car.speed:.1f}", unit * complex(left, GAP + 55), theme.WHITE, 32)
    write("m/s", left + canvas.text_width(f"{car.speed:.1f}", 32) / unit + 5, 61, theme.MUTED)
    write(f"lap {lap}/{scenario.laps}", right, 45, theme.MUTED)
    write(f"{info['time']:.2f} s", right, 63, theme.WHITE, 15)
    steering, throttle = car.action
    bars = [
        ("steering", -steering, theme.WHITE),
        ("throttle", throttle, theme.GOOD if throttle >= 0 else theme.DANGER),
    ]
    for y, (name, value, colour) in zip((92, 114), bars, strict=True):
        write(name, left, y, theme.MUTED)
        middle, half = unit * complex(right - 50, GAP + y), unit * 47
        canvas.stroke([middle - half, middle + half], theme.TROUGH, 7)
        canvas.stroke([middle, middle + half * value], colour, 7)
    write("collisions", left, 137, theme.MUTED)
    write(str(info["collisions"]), right, 137, _alarm(car), 15)
    for number, (name, text, colour) in enumerate(rows, 1):
        write(name, left, 137 + LINE * number, theme.MUTED)
        write(text, right, 137 + LINE * number, colour, 15)
    return GAP + height


def _condition_rows(car: Car) -> list[tuple[str, str, theme.Colour]]:
    """Return the name, the text and the colour of each read-out of traffic and grip."""
    info = car.info
    rows: list[tuple[str, str, theme.Colour]] = []
    if "contact" in info:
        contact = ("yes", theme.DANGER) if info["contact"] else ("no", theme.WHITE)
        rows += [("contact", *contact), ("overtakes", str(info["overtakes"]), theme.WHITE)]
    if "grip" in info and (known := Belief.from_observation(car.observation).grip):
        estimate = f"{known.mean:.2f} ± {np.sqrt(np.abs(known.variance)):.2f}"
        rows += [
            ("true grip", f"{info['grip']:.2f}", theme.WHITE),
            ("estimate", estimate, theme.GOOD),
        ]
    return rows


def draw_standings(canvas: Canvas, cars: list[Car], focus: Car, below: float) -> float:
    """List each car with its collisions, and its lead or its result. Return the bottom."""
    unit, top, height = canvas.unit, below + SPACING, ROW * len(cars) + 14
    _panel(canvas, top, height)
    for number, car in enumerate(cars):
        at, info = unit * complex(GAP, top + 7 + ROW * (number + 0.5)), car.info
        canvas.text(_fitted(canvas, car.label, 13, 72), at + 14 * unit, car.colour, 13)
        actors.draw_ring(canvas, at + 97 * unit, car.colour, 0.65)
        canvas.text(str(info["collisions"]), at + 107 * unit, _alarm(car), 13)
        if info["crashed"]:
            status, colour = "contact" if info.get("contact") else "crashed", theme.DANGER
        elif info["is_success"]:
            status, colour = f"{info['time']:.2f} s", theme.GOOD
        else:
            lead = round(info["progress"] - focus.info["progress"])
            status, colour = "" if car is focus else f"{lead:+} m" if lead else "level", theme.MUTED
        canvas.text(status, at + (WIDTH - 14) * unit, colour, 13, align=1)
    return top + height


def draw_key(canvas: Canvas, scenario: Scenario, below: float) -> None:
    """Name the colours of traffic and grip, for which the legend has no room."""
    entries = []
    if scenario.has_traffic and (scenario.opponents or not scenario.obstacles):
        name = f"95% forecast, {traffic.FORECAST_TIMES[-1]:g} s"
        entries.append((name, theme.OPPONENT, 2 * traffic.TUBE_OPACITY))
    if scenario.obstacles:
        entries.append(("obstacle", theme.OBSTACLE, 1))
    if scenario.grip and scenario.grip.patches:
        entries.append(("slippery patch", theme.SLIPPERY, 0.5))
    unit, top = canvas.unit, below + SPACING
    if entries:
        _panel(canvas, top, LINE * len(entries) + 12)
    for number, (name, colour, opacity) in enumerate(entries):
        at = unit * complex(GAP + 19, top + 6 + LINE * (number + 0.5))
        canvas.stroke([at, at + 14 * unit], colour, 10, opacity)
        canvas.text(name, at + 28 * unit, theme.MUTED, 13)


def draw_legend(canvas: Canvas, car: Car, overlay: Overlay | None, top_speed: float) -> None:
    """Say what each kind of line means, in a strip along the bottom."""
    parts = overlay and (
        overlay.tube is not None and overlay.tube_label,
        overlay.samples is not None,
    )
    strip = _legend((canvas.width, canvas.height), car.colour, parts, top_speed)
    canvas.image[-len(strip) :] = strip


@functools.lru_cache(maxsize=8)
def _legend(
    size: tuple[int, int], colour: theme.Colour, parts: tuple[Any, bool] | None, top_speed: float
) -> np.ndarray:
    """Return the strip. `parts` are any overlay's name for its tube, and whether it has samples."""
    canvas = Canvas(size)
    unit, strip = canvas.unit, canvas.image[-round(LEGEND_HEIGHT * canvas.unit) :]
    strip[:] = theme.PANEL
    at = complex(GAP * unit, canvas.height - LEGEND_HEIGHT * unit / 2)

    def entry(name: str, width: float = 22) -> np.ndarray:
        """Write the next name, and return a line through the place for its symbol."""
        nonlocal at
        line = at + unit * np.linspace(4, width, 8)
        canvas.text(name, at + (width + 9) * unit, theme.MUTED, 13)
        at += (width + 27) * unit + canvas.text_width(name, 13)
        return line

    canvas.stroke(entry("collision margin"), theme.MARGIN, 8)
    if parts:
        tube, samples = parts
        if tube:
            line = entry(tube)
            canvas.stroke(line, colour, 13)
            canvas.stroke(line, theme.ASPHALT, 10, 1 - TUBE_OPACITY)
            canvas.stroke(entry("tube in margin"), theme.WARNING, 3)
        canvas.stroke(entry("plan"), colour, 3)
        if samples:
            fan = entry("samples") + 1j * unit * np.outer([-5, 0, 5], np.linspace(0, 1, 8) ** 2)
            canvas.stroke(fan, theme.SAMPLE, 1.1, np.array([[0.4], [0.9], [0.4]]))
    ramp = theme.speed_colours(np.linspace(0, 1, 8))
    canvas.stroke(entry(f"0–{top_speed:g} m/s", 40), ramp, 4)
    centre = entry("95% belief", 12).mean()
    canvas.dot(centre, theme.GOOD, 11)
    canvas.dot(centre, theme.PANEL, 8, 0.65)
    actors.draw_ring(canvas, entry("collision", 12).mean(), colour, 0.75)
    return strip.copy()


def draw_notice(canvas: Canvas, text: str, colour: theme.Colour, top: bool) -> None:
    """Show a line of text in the middle of the top, or above the legend."""
    unit, size = canvas.unit, 20 if top else 14
    y = (GAP + size) * unit if top else canvas.height - (LEGEND_HEIGHT + GAP + size) * unit
    centre = complex(canvas.width / 2, y)
    box = complex(canvas.text_width(text, size) + 28 * unit, 2 * size * unit)
    canvas.box(centre, box, theme.PANEL)
    canvas.text(text, centre, colour, size, align=0.5)


def _panel(canvas: Canvas, top: float, height: float) -> None:
    size = canvas.unit * complex(WIDTH, height)
    canvas.box(canvas.unit * complex(GAP, top) + size / 2, size, theme.PANEL)


def _alarm(car: Car) -> theme.Colour:
    return theme.WARNING if car.info["collisions"] else theme.WHITE


def _fitted(canvas: Canvas, text: str, size: int, room: float) -> str:
    """Shorten `text` until it is no wider than `room`."""
    text = text[:40]
    while len(text) > 2 and canvas.text_width(text, size) > room * canvas.unit:
        text = text[:-2] + "…"
    return text
