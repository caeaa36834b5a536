"""The program of a local worker: laps come in on stdin, and records go out on stdout."""

import faulthandler
import os
import pickle
import queue
import sys
import threading
from contextlib import suppress
from typing import IO, Any


def serve() -> None:
    """Drive laps until the study ends or dies."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What an agent prints or reads must not get between the two.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    faulthandler.enable()  # A fault in native code then leaves a traceback.
    pending: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, pending), daemon=True).start()
    _send(answers, b"ready\n")
    while True:
        folder, sys.path[:], lap = pending.get()
        try:
            os.chdir(folder)
            answer = lap.run()
        except Exception as error:
            answer = ValueError(f"a worker cannot set up {lap.recipe.label!r}: {error}")
        sys.stdout.flush()
        _send(answers, pickle.dumps(answer))


def _listen(requests: IO[bytes], pending: "queue.SimpleQueue[Any]") -> None:
    """The pipe closes however the study ends, so no worker outlives it, even in an endless lap."""
    try:
        with suppress(EOFError):
            while True:
                pending.put(pickle.load(requests))
    finally:
        os._exit(0)


def _send(answers: IO[bytes], message: bytes) -> None:
    try:
        answers.write(message)
        answers.flush()
    except BrokenPipeError:
        os._exit(0)
