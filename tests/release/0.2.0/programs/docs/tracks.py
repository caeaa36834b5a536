# The Python in docs/tracks.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import gymnasium as gym
from racing_env import Track

gym.make("RaceTrack-v0", track="oval")
gym.make("RaceTrack-v0", track="circuit.csv")
gym.make("RaceTrack-v0", track=Track.from_file("line.csv", width=2, reverse=True))

import numpy as np

angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
ellipse = Track.from_arrays(
    30 * np.cos(angle), 18 * np.sin(angle), width_right=1.5, width_left=2 + np.sin(angle) / 2
)

# Each row: a straight (m), then a corner's radius (m) and turn (degrees, left positive).
eight = Track.from_sections([[12, 6, 270], [12, 6, -270]], width=2.0)
