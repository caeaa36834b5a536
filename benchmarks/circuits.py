"""Lap real circuits with BSS-MPPI, each with the settings that suit its width.

Run `python benchmarks/circuits.py FOLDER`, where the folder holds the files named below.
docs/tracks.md says where they come from.
"""

import argparse
import statistics
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym

from agents import BSSMPPI, RacingCost
from agents.base.episode import drive
from racing_env import Track

FIRST_SEED = 100_000  # the settings were chosen on seeds below 10,000


class Setting(NamedTuple):
    """How a circuit is driven. Everything else keeps its default."""

    process_noise: float
    target_speed: float  # m/s
    width: float | None = None  # m, for a file that has none


SETTINGS = {
    "ccrf.csv": Setting(1.0, 6.0),
    "Spielberg_raceline.csv": Setting(1.0, 6.0, width=2.0),
    "Spielberg_centerline.csv": Setting(0.5, 5.0),
    "Austin_centerline.csv": Setting(0.5, 5.0),
    "Norisring.csv": Setting(1.0, 10.0),
    "Suzuka.csv": Setting(1.0, 10.0),
}


def lap(track: Track, setting: Setting, seed: int, samples: int, particles: int) -> dict[str, Any]:
    """Drive one lap, and return the last `info`."""
    env = gym.make("RaceTrack-v0", track=track, process_noise=setting.process_noise)
    agent = BSSMPPI(
        env,
        num_samples=samples,
        num_particles=particles,
        cost=RacingCost(target_speed=setting.target_speed),
        seed=seed,
    )
    for step in drive(env, agent, env.reset(seed=seed)[0]):
        info = step.info
    return info


def main() -> None:
    """Print a row of a Markdown table for each circuit."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--laps", type=int, default=10, help="runs of one lap on each circuit")
    parser.add_argument("--samples", type=int, default=256)
    parser.add_argument("--particles", type=int, default=16)
    options = parser.parse_args()
    present = [name for name in SETTINGS if (options.folder / name).is_file()]
    if not present:
        parser.error(f"{options.folder} holds none of {', '.join(SETTINGS)}")

    print("| file | length, m | noise | speed, m/s | finished | collisions | lap, s |")
    print("|---" * 7 + "|")
    for name in present:
        setting = SETTINGS[name]
        track = Track.from_file(options.folder / name, width=setting.width)
        seeds = range(FIRST_SEED, FIRST_SEED + options.laps)
        ends = [lap(track, setting, seed, options.samples, options.particles) for seed in seeds]
        times = [end["time"] for end in ends if end["is_success"]]
        span = (
            f"{statistics.mean(times):.1f} ({min(times):.1f} to {max(times):.1f})" if times else ""
        )
        print(
            f"| `{name}` | {track.length:,.0f} | {setting.process_noise:g} "
            f"| {setting.target_speed:g} | {len(times)} of {len(ends)} "
            f"| {sum(end['collisions'] for end in ends)} | {span} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
