"""trials.db, the Optuna study of a search.

It is built in memory, and replaces the file after each generation. So the file holds whole
generations, whenever the search is stopped and however full the disk is.
"""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from racing_env.support.extras import require
from racing_env.support.files import atomic_path, remove_scratch

STUDY_NAME = "tune"
#: Enough for some thousands of generations.
MAX_BYTES = 1_000_000_000


class Database:
    """Reads and writes the file at `path`. Hold the folder's lock meanwhile."""

    def __init__(self, path: Path) -> None:
        self._path, self._optuna = path, require("optuna", "tune")
        self._optuna.logging.set_verbosity(self._optuna.logging.ERROR)
        self._memory = sqlite3.connect(":memory:")
        self._copy = self._open(self._memory)

    def read(self) -> tuple[dict[str, Any], list[Any]]:
        """Return the attributes of the stored study, and its finished trials."""
        remove_scratch(self._path)
        if not self._path.exists():
            return {}, []
        if self._path.stat().st_size > MAX_BYTES:
            raise ValueError(f"{self._path} is larger than the limit of {MAX_BYTES / 1e6:g} MB")
        with closing(sqlite3.connect(":memory:")) as copy:
            try:
                with closing(sqlite3.connect(self._path)) as file:
                    file.backup(copy)
                if (verdict := copy.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                    raise sqlite3.DatabaseError(verdict)
                stored = self._open(copy)
                return stored.user_attrs, [t for t in stored.trials if t.value is not None]
            except Exception as error:  # Those of SQLite, SQLAlchemy and Optuna share no base.
                cause = str(error).partition("\n")[0]
                raise ValueError(
                    f"{self._path} is damaged ({cause}). Delete it and run the search again: "
                    "the laps that the folder holds will not be driven twice."
                ) from error

    def save(self, study: Any) -> None:
        """Replace the file with `study`, which may only have grown since the last call."""
        for name, value in study.user_attrs.items():
            self._copy.set_user_attr(name, value)
        self._copy.add_trials(study.trials[len(self._copy.get_trials(deepcopy=False)) :])
        try:
            with atomic_path(self._path) as scratch, closing(sqlite3.connect(scratch)) as file:
                self._memory.backup(file)
        except sqlite3.Error as error:
            raise OSError(
                f"cannot write {self._path}: {error}. The laps so far are kept, and the search "
                "resumes once the disk has space."
            ) from error

    def close(self) -> None:
        self._memory.close()

    def _open(self, connection: sqlite3.Connection) -> Any:
        storage = self._optuna.storages.RDBStorage(
            "sqlite://", engine_kwargs={"creator": lambda: connection}
        )
        return self._optuna.create_study(
            study_name=STUDY_NAME, storage=storage, load_if_exists=True
        )
