"""Late imports of optional dependencies."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra of this package installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{error.name or module} is not installed. It comes with the {extra!r} extra of "
            f'racing-env: run pip install ".[{extra}]" in a checkout.',
            name=error.name,
        ) from error
