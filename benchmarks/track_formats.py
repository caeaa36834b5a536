"""Lap tracks of every kind of file with the `bss-mppi-fast` preset, in a car that fits each.

Run `python benchmarks/track_formats.py FOLDER`, where the folder holds the files named below.
docs/tracks.md says where they come from.
"""

import argparse
import math
import statistics
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from agents import make_agent
from agents.base.episode import drive
from racing_env import Track, Vehicle

FIRST_SEED = 100_000  # the settings were chosen on seeds below 10,000
STEP = 0.05  # s, for the `autorally` car


class Setting(NamedTuple):
    """The car and the noise on a circuit."""

    size: float  # the car's lengths, as a multiple of the `autorally` car's
    noise: float  # process and sensor noise, as a multiple of the default
    width: float | None = None  # m, for a file that has none


SETTINGS = {
    "eufs_small_track.csv": Setting(2.7, 0.5),
    "fsds_competition_1_cones.csv": Setting(2.7, 0.5),
    "FSG23.yaml": Setting(2.7, 0.5),
    "Austin_map.yaml": Setting(0.58, 0.4),
    "Austin_DonkeySim_waypoints.txt": Setting(0.58, 0.4, width=1.1),
    "ac_monza.csv": Setting(4.7, 1.0),
    "monza.geojson": Setting(4.7, 1.0, width=5.0),
    "mpcc_track.json": Setting(0.11, 0.05),
}
# The power of the size by which each figure grows, so that the car moves alike under one gravity.
POWERS = {
    1: "front_distance rear_distance height length width front_wheel_radius rear_wheel_radius",
    3: "mass",
    4: "drive_torque brake_torque",
    4.5: "drive_damping",
    5: "yaw_inertia front_wheel_inertia rear_wheel_inertia",
}


def scaled_car(size: float) -> Vehicle:
    """Return the `autorally` car at another size. Its times grow with the root of the size."""
    car = Vehicle()
    figures = {
        name: getattr(car, name) * size**power
        for power, names in POWERS.items()
        for name in names.split()
    }
    return replace(car, name=f"autorally × {size:g}", **figures)


def lap(track: Track, setting: Setting, seed: int, vehicle: str | None) -> dict[str, Any]:
    """Drive one lap, and return the last `info`."""
    scaled = {
        "vehicle": scaled_car(setting.size),
        "dt": STEP * math.sqrt(setting.size),
        "process_noise": setting.noise,
        "sensor_noise": setting.noise,
    }
    race = {"vehicle": vehicle, "process_noise": "physical"} if vehicle else scaled
    env = gym.make("RaceTrack-v0", track=track, **race)
    agent = make_agent("bss-mppi-fast", env, seed=seed)
    for step in drive(env, agent, env.reset(seed=seed)[0]):
        info = step.info
    return info


def main() -> None:
    """Print a row of a Markdown table for each file."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("files", nargs="*", help="some of the files; all by default")
    parser.add_argument("--laps", type=int, default=10, help="runs of one lap on each circuit")
    parser.add_argument("--vehicle", help="this car with physical noise, in place of a scaled one")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    names = options.files or [name for name in SETTINGS if (options.folder / name).is_file()]
    if not names or set(names) - set(SETTINGS):
        parser.error(f"the files must be in {options.folder}, and among {', '.join(SETTINGS)}")

    print("| file | length, m | across, m | car | noise | finished | collisions | lap, s |")
    print("|---" * 8 + "|")
    for name in names:
        setting = SETTINGS[name]
        track = Track.from_file(options.folder / name, width=setting.width)
        s = np.linspace(0, track.length, 1000)
        across = np.median(track.width_left(s) + track.width_right(s))
        seeds = range(options.first_seed, options.first_seed + options.laps)
        ends = [lap(track, setting, seed, options.vehicle) for seed in seeds]
        times = [end["time"] for end in ends if end["is_success"]]
        car = f"{setting.size:g} | {setting.noise:g}"
        if options.vehicle:
            car = f"{options.vehicle} | physical"
        span = times and f"{statistics.mean(times):.1f} ({min(times):.1f} to {max(times):.1f})"
        print(
            f"| `{name}` | {track.length:,.1f} | {across:.3g} | {car} "
            f"| {len(times)} of {len(ends)} "
            f"| {sum(end['collisions'] for end in ends)} | {span or ''} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
