"""Time the loading of centreline files, to show that it grows linearly with their size.

Run `python benchmarks/track_loading.py`. One series surveys the same circuit ever more densely;
the other keeps the spacing and lengthens the circuit, with a corner to ease every 50 m or so.
"""

import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np

from racing_env.track import Track, load_track

SIZES = (1_000, 10_000, 100_000)


def dense(count: int) -> np.ndarray:
    """Return points on the `autorally` track, with 1 cm of survey noise."""
    track = load_track("autorally")
    x, y, _ = track.to_world(np.linspace(0, track.length, count, endpoint=False))
    return np.column_stack([x, y]) + np.random.default_rng(0).normal(0, 0.01, (count, 2))


def long(count: int) -> np.ndarray:
    """Return points about 0.25 m apart on a ring with a zigzag of sharp corners."""
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    zigzag = np.abs(np.arange(count) % 500 - 250) * 0.12
    radius = 0.22 * count / (2 * np.pi) + zigzag
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def best_time(action: partial) -> float:
    """Return the least of three timings, s."""
    return min(timeit.repeat(action, number=1, repeat=3))


def main() -> None:
    """Print the time to load each file, and its ratio to NumPy's time to parse the same file."""
    print("series     points  length, m  load, s  µs/point  × loadtxt")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "circuit.csv"
        for series in (dense, long):
            for count in SIZES:
                rows = np.column_stack([series(count), np.full((count, 2), 2.0)])
                np.savetxt(path, rows, fmt="%.6f", delimiter=",", header="x,y,right,left")
                length = Track.from_file(path).length
                load = best_time(partial(Track.from_file, path))
                parse = best_time(partial(np.loadtxt, path, delimiter=","))
                print(
                    f"{series.__name__:<8}{count:>9,}{length:>11,.0f}{load:>9.3f}"
                    f"{1e6 * load / count:>10.1f}{load / parse:>11.0f}"
                )


if __name__ == "__main__":
    main()
