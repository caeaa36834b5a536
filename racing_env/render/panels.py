"""The read-outs round the picture. Sizes are in pixels of the design size."""

import functools
from typing import Any

import numpy as np

from racing_env.render import actors, theme
from racing_env.render.canvas import Canvas
from racing_env.render.car import Car
from racing_env.render.overlay import Overlay
from racing_env.render.plans import TUBE_OPACITY
from racing_env.scenario import Scenario

GAP, WIDTH, DASHBOARD_HEIGHT, ROW, LEGEND_HEIGHT = 12, 196, 158, 24, 32


def draw_dashboard(canvas: Canvas, car: Car, scenario: Scenario) -> None:
    """Show lap, time, speed, controls and collisions."""
    unit, info = canvas.unit, car.info
    left, right = GAP + 14, GAP + WIDTH - 14
    _panel(canvas, GAP, DASHBOARD_HEIGHT)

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


def draw_standings(canvas: Canvas, cars: list[Car], focus: Car) -> None:
    """List each car with its collisions, and its lead over the followed car or its result."""
    unit, top = canvas.unit, DASHBOARD_HEIGHT + GAP + 8
    _panel(canvas, top, ROW * len(cars) + 14)
    for number, car in enumerate(cars):
        at, info = unit * complex(GAP, top + 7 + ROW * (number + 0.5)), car.info
        canvas.text(_fitted(canvas, car.label, 13, 72), at + 14 * unit, car.colour, 13)
        actors.draw_ring(canvas, at + 97 * unit, car.colour, 0.65)
        canvas.text(str(info["collisions"]), at + 107 * unit, _alarm(car), 13)
        if info["crashed"]:
            status, colour = "crashed", theme.DANGER
        elif info["is_success"]:
            status, colour = f"{info['time']:.2f} s", theme.GOOD
        else:
            lead = round(info["progress"] - focus.info["progress"])
            status, colour = "" if car is focus else f"{lead:+} m" if lead else "level", theme.MUTED
        canvas.text(status, at + (WIDTH - 14) * unit, colour, 13, align=1)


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
