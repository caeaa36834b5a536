"""Time a frame with the overlay against its budget of 10 ms, and what rendering costs a step.

Run: python benchmarks/rendering.py    (needs the `render` extra, but no display)
Each frame is a new step of a real race, so that no text or picture is reused unfairly.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from agents.viewing.ghost_race import GhostRace
from agents.viewing.plans import overlay_of
from racing_env import Track
from racing_env.envs.single import RaceTrackEnv

BUDGET = 10.0  # ms
ALL = ["bss-mppi", "s-mppi", "mppi"]


def timed(action: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """Return the milliseconds that a call takes, and its result."""
    started = time.perf_counter()
    result = action(*arguments)
    return 1e3 * (time.perf_counter() - started), result


def time_frames(name: str, agents: list[str], steps: int, **settings: Any) -> None:
    """Print a row for each camera."""
    race = GhostRace.of(agents, 100_000, {"num_samples": 500}, **settings)
    view, agent = race.view, race.entrants[0].agent
    view.frame()
    frames: dict[str, list[float]] = {"follow": [], "track": []}
    reads = []
    while len(reads) < steps and not race.entrants[0].over:
        race.step()
        elapsed, view.car.overlay = timed(overlay_of, agent.plan)
        reads.append(elapsed)
        view.camera = list(frames)[len(reads) % 2]
        frames[view.camera].append(timed(view.frame)[0])
    for camera, times in frames.items():
        median, tail = np.percentile(times, [50, 95])
        print(
            f"{name:<24}{camera:<8}{len(times):>7}{median:>12.2f}{tail:>9.2f}"
            f"{median / BUDGET:>10.2f}{statistics.median(reads):>15.1f}"
        )


def step_ratio() -> float:
    """Return the time of a step in "rgb_array" mode, with no frame drawn, over that in no mode."""
    envs, action = [RaceTrackEnv("rgb_array"), RaceTrackEnv()], np.zeros(2, np.float32)

    def episode(env: RaceTrackEnv) -> None:
        for _ in range(20):
            env.step(action)

    ratios = []
    for seed in range(200):
        for env in envs:
            env.reset(seed=seed)
        watched, plain = (timed(episode, env)[0] for env in envs)
        ratios.append(watched / plain)
    return statistics.median(ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=600, help="the most to take in each race")
    steps = max(parser.parse_args().steps, 2)
    print(
        f"{'race':<24}{'camera':<8}{'frames':>7}{'median, ms':>12}{'95%, ms':>9}"
        f"{'× budget':>10}{'plan read, ms':>15}"
    )
    time_frames("autorally", ALL[:1], steps)
    time_frames("autorally, two ghosts", ALL, steps)
    time_frames("7 km circuit", ALL[:1], steps, track=Track.random(0, length=7000, width=6))
    print(f'A step with render_mode="rgb_array" and no frame: {step_ratio():.2f} × one without')


if __name__ == "__main__":
    main()
