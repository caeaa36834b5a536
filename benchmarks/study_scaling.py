"""How a study's time and memory grow with its laps, and what more workers gain.

Each row is a fresh process and a fresh folder. Times leave out the start of the workers, which is
printed apart. Needs a Unix, for the peak memory.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import typer

from agents.study import Case, Pool, evaluate, table
from agents.study.workers.pool import count_cores

CASE = Case("bss-mppi", {"num_samples": 64, "num_particles": 8})


def measure(laps: int, workers: int) -> tuple[float, ...]:
    """Return the seconds to start, to drive and to resume; and the study's and a worker's MB."""
    with tempfile.TemporaryDirectory() as folder, Pool(workers) as pool:
        seconds = []
        for count, where in ((2 * workers, None), (laps, folder), (laps, folder)):
            started = time.perf_counter()
            evaluate(CASE, range(count), where, pool=pool, progress=False)
            seconds.append(time.perf_counter() - started)
    unit = 2**20 if sys.platform == "darwin" else 2**10
    peaks = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return *seconds, *(usage.ru_maxrss / unit for usage in peaks)


def measure_apart(laps: int, workers: int) -> tuple[float, ...]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(measure, laps, workers).result()


def main(laps: int = 100) -> None:
    cores = count_cores()
    measure_apart(1, 1)  # so that no row pays for compiling
    runs = {size: measure_apart(*size) for size in [(laps, 1), (laps, cores), (10 * laps, cores)]}
    header = ["laps", "workers", "start, s", "drive, s", "resume, s", "study, MB", "worker, MB"]
    rows = [[*map(str, size), *(f"{x:.2f}" for x in figures)] for size, figures in runs.items()]
    print(table.layout(header, rows))
    alone, few, many = runs[laps, 1], runs[laps, cores], runs[10 * laps, cores]
    print(f"\n{cores} workers are {alone[1] / few[1]:.2f} times as fast as one.")
    print(
        f"Ten times the laps take {many[1] / few[1]:.1f} times as long, "
        f"and {sum(many[3:]) / sum(few[3:]):.3f} times the memory."
    )


if __name__ == "__main__":
    typer.run(main)
