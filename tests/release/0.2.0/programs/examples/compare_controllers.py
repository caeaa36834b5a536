"""Compare two controllers and a driver of your own, on the same laps and at two noise levels.

The laps are kept in runs/compare-controllers, so a second run only prints the results.
"""

import os

import numpy as np

from agents.study import Case, evaluate, grid
from racing_env import Belief

LAPS = 2 if os.environ.get("QUICK") else 50


class LaneKeeper:
    """Steers by the bend ahead and by its offset from the centreline, at a constant speed."""

    def __init__(self, env, speed=4.5):
        self.track, self.speed = env.track, speed

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        v_x, *_, e_psi, e_y, s = Belief.from_observation(observation).mean
        steering = 2 * self.track.curvature(s + 1) - 0.6 * e_y - 1.5 * e_psi
        throttle = 0.05 * self.speed + 0.3 * (self.speed - v_x)
        return np.array([steering, throttle]), state


agents = [
    Case("s-mppi", {"num_samples": 1024}, label="S-MPPI"),
    Case("bss-mppi", {"num_samples": 128, "num_particles": 16}, label="BSS-MPPI"),
    Case(LaneKeeper),
]
cases = grid(agents, env={"process_noise": [1, 1.5]})
results = evaluate(cases, seeds=range(LAPS), folder="runs/compare-controllers")
print(results)

gap = results.difference("BSS-MPPI process_noise=1", "S-MPPI process_noise=1")
print(
    f"\nOn the laps that both finish, BSS-MPPI takes {gap.value:+.2f} s against S-MPPI "
    f"(95%: {gap.low:+.2f} to {gap.high:+.2f})."
)
