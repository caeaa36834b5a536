"""Workers of a Dask cluster."""

import functools
import logging
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from agents.study.lap import Lap
from agents.study.store import Record
from racing_env.compiler.runtime.cpu.threads import use_one_thread
from racing_env.support.extras import require

CONNECT_TIMEOUT = 10  # s
RECOUNT_INTERVAL = 5  # s

_log = logging.getLogger(__name__)
_client_log = logging.getLogger("distributed.client")


class Cluster:
    """A client of the scheduler at `address`. Dask hands a lost worker's laps to the others."""

    def __init__(self, address: str) -> None:
        self._dask = require("distributed", "dask")
        self._address = address
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
        except OSError as error:
            raise ConnectionError(f"no Dask scheduler answers at {address}") from error
        _client_log.addFilter(self._is_worth_logging)
        self._threads, self._counted = self._count_threads(), time.monotonic()
        if not self._threads:
            _log.warning("The scheduler at %s has no workers yet; laps will wait.", address)

    @property
    def size(self) -> int:
        if time.monotonic() - self._counted > RECOUNT_INTERVAL:
            self._threads, self._counted = self._count_threads(), time.monotonic()
        return max(self._threads, 1)

    def submit(self, lap: Lap) -> Any:
        self._check_connection()
        # Bound, since Dask would search an argument that is a tuple for tasks.
        return self._client.submit(functools.partial(_drive, lap), pure=False)

    def result(self, future: Any, lap: Lap) -> Record:
        try:
            return future.result()
        except self._dask.KilledWorker:
            return lap.failure("every worker that drove this lap died")
        except CancelledError as error:
            raise self._lost() from error

    def cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.release()

    def close(self) -> None:
        with suppress(OSError):
            self._client.close()
        _client_log.removeFilter(self._is_worth_logging)

    def _is_worth_logging(self, record: logging.LogRecord) -> bool:
        """Hide the tracebacks of Dask's attempts to reconnect; `_lost` names the cause."""
        return not record.exc_info or self._client.status == "running"

    def _count_threads(self) -> int:
        self._check_connection()
        try:
            return sum(self._client.nthreads().values())
        except OSError as error:
            raise self._lost() from error

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> ConnectionError:
        return ConnectionError(f"lost the Dask scheduler at {self._address}")


def _drive(lap: Lap) -> Record:
    use_one_thread()  # Dask has a thread for each core already.
    return lap.run()
