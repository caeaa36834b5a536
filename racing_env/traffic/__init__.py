"""Obstacles and other cars. docs/traffic.md is the manual."""

from racing_env.traffic.motion import Motion, Swing, forecast
from racing_env.traffic.rectangles import Rectangles
from racing_env.traffic.settings import Obstacle, Opponent, as_data, as_text

__all__ = [
    "Motion",
    "Obstacle",
    "Opponent",
    "Rectangles",
    "Swing",
    "as_data",
    "as_text",
    "forecast",
]
