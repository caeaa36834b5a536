"""The options for reading a track file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from racing_env.support import checks

#: What a file's points stand for. `format` names one of these, or one of `formats.FORMATS`.
MEANINGS = ("centreline", "edges", "cones")


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """The keywords of `Track.from_file`, which describes them."""

    width: float | None = None
    scale: float = 1.0
    reverse: bool = False
    format: str | None = None
    columns: str | Sequence[str] | None = None
    circuit: int | str | None = None

    def __post_init__(self) -> None:
        checks.fields(self, checks.positive, "scale", *(() if self.width is None else ("width",)))
        if not isinstance(self.reverse, bool | np.bool_):
            raise ValueError(f"reverse must be True or False, got {self.reverse!r}")
        listed = isinstance(self.columns, Sequence) and all(
            isinstance(c, str) for c in self.columns
        )
        if self.columns is not None and not (listed and self.columns):
            raise ValueError(f'columns must be names, such as "x,y,_,_", got {self.columns!r}')
        if isinstance(self.circuit, str) and self.circuit.isdecimal():
            object.__setattr__(self, "circuit", int(self.circuit))
        if not isinstance(self.circuit, str | None):
            checks.fields(self, checks.integer, "circuit")

    @property
    def column_entries(self) -> list[str]:
        """The entries of `columns`, if it is given."""
        entries = self.columns.split(",") if isinstance(self.columns, str) else self.columns
        return [entry.strip() for entry in entries or ()]

    def refuse(self, kind: str, *names: str) -> None:
        """Raise a ValueError if one of these options, useless for this kind of file, is set."""
        for name in names:
            value = getattr(self, name)
            if value is not None and (name != "format" or value in MEANINGS):
                raise ValueError(f"{name}={value!r} does not apply to {kind}")
