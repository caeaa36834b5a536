"""Running a race with a window, a video, both, or just a progress bar."""

import math
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from rich.console import Console
from rich.progress import Progress

from agents.viewing.ghost_race import LINGER, GhostRace
from racing_env.render import VideoWriter
from racing_env.render.player import Player
from racing_env.render.window import NoDisplayError
from racing_env.support import checks

_ROUNDING = 1e-9  # s


def run(
    race: GhostRace,
    *,
    render: bool = False,
    video: str | os.PathLike[str] | None = None,
    speed: float = 1.0,
    clip: tuple[float, float] | None = None,
) -> bool:
    """Run `race` to its end, or until its window is closed. Return False after Ctrl-C.

    Args:
        render: show it in a window.
        video: the file to record it in, which is complete however the race is stopped.
        speed: of the window and the video, as a multiple of real time.
        clip: the first and the last second of the race to record.
    """
    view, console = race.view, Console(stderr=True)
    fps = checks.number("speed", speed, 0.01, 50) / view.scenario.dt
    first, last = _span(clip, video)
    recorded = False
    with ExitStack() as stack:
        writer = stack.enter_context(VideoWriter(video, fps)) if video is not None else None
        player = stack.enter_context(closing(open_player(race, speed))) if render else None
        if player and writer:
            player.fits_window = False
        stop = stack.enter_context(interruption(player))
        quiet = render or not console.is_terminal
        progress = stack.enter_context(Progress(console=console, transient=True, disable=quiet))
        bar = progress.add_task("Driving", total=view.scenario.distance)
        while True:
            if writer and first - _ROUNDING <= race.time <= last + _ROUNDING:
                writer.write(view.frame())
                recorded = True
            if player:
                player.present()
            if race.over or stop.is_set() or (player and player.closed):
                break
            race.step()
            progress.update(bar, completed=max(car.info["progress"] for car in view.cars))
        if writer and not recorded:
            raise ValueError(
                f"the clip from {first:g} to {last:g} s holds no step of the race, "
                f"which ended at {race.time:.2f} s"
            )
        if writer and race.over and race.time <= last:
            frame = view.frame()
            for _ in range(round(LINGER * fps)):
                writer.write(frame)
        if player:
            player.hold(LINGER / speed)
    return not stop.is_set()


def open_player(race: GhostRace, speed: float) -> Player:
    """Open a window on `race`, or say what to do without one."""
    try:
        return Player(race.view, speed)
    except NoDisplayError as error:
        raise NoDisplayError(
            f"{error}; `racing drive --video lap.mp4` records a race without one"
        ) from None


@contextmanager
def interruption(player: Player | None) -> Iterator[threading.Event]:
    """Turn a first Ctrl-C into a request, so that no step and no frame is left half done."""
    stop = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield stop
        return

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        stop.set()
        if player:
            player.closed = True

    usual = signal.signal(signal.SIGINT, handle)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, usual)


def _span(clip: tuple[float, float] | None, video: object) -> tuple[float, float]:
    if clip is None:
        return 0.0, math.inf
    if video is None:
        raise ValueError("--clip chooses a part of a video, so it needs --video")
    first = checks.non_negative("the clip's start", clip[0])
    return first, checks.number("the clip's end", clip[1], low=first)
