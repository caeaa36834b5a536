"""Progress with the time left, on stderr: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

LOG_INTERVAL = 20.0  # s
_CENTURY = 100 * 365 * 86_400  # s


@contextmanager
def lap_counter(done: int, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each lap. Only laps from now on go into the time left."""
    console = Console(stderr=True)
    live = shown and console.is_terminal
    started = logged = time.monotonic()
    count = done

    def advance() -> None:
        nonlocal count, logged
        count, now = count + 1, time.monotonic()
        seconds = round((now - started) / (count - done) * (total - count))
        left = timedelta(seconds=seconds) if seconds < _CENTURY else "over a century"
        status = f"{count:,} of {total:,} laps, {left} left"
        bar.update(task, completed=count, description=status)
        if shown and not live and now - logged >= LOG_INTERVAL:
            logged = now
            print(status, file=sys.stderr, flush=True)

    columns = BarColumn(), TextColumn("{task.description}")
    # Rich's own estimate follows the last few laps, and so swings from case to case.
    bar = Progress(*columns, console=console, transient=True, speed_estimate_period=0)
    task = bar.add_task(f"{done:,} of {total:,} laps", total=total, completed=done)
    if live:
        with bar:
            yield advance
    else:
        yield advance
