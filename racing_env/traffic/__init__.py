"""Simulates obstacles and other cars. What a scenario says of them is in `racing_env.race`."""

from racing_env.race.forecast import Motion, Swing, forecast
from racing_env.race.traffic_settings import Obstacle, Opponent, as_data, as_text
from racing_env.traffic.rectangles import Rectangles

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
