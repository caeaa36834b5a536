"""Late imports of optional dependencies, and advice on installing them."""

import importlib
import importlib.util
import re
import sys
from importlib import metadata
from pathlib import Path
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra of this package installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{error.name or module} is not installed. It comes with the {extra!r} extra, "
            f"racing-env[{extra}]: run {install_command(extra)}",
            name=error.name,
        ) from error


def install_command(extra: str) -> str:
    """Return a shell command that installs an extra into the running Python.

    It lists the extra's own requirements. That works whether racing-env came from a wheel, a git
    URL or a checkout, and never asks a package index for racing-env, which is on none.
    """
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    # An environment that uv makes has no pip.
    has_pip = importlib.util.find_spec("pip") is not None
    installer = f"{python} -m pip install" if has_pip else f"uv pip install --python {python}"
    wanted = _requirements(extra) or [f"{Path(__file__).parents[2]}[{extra}]"]
    return " ".join([installer, *(f'"{requirement}"' for requirement in wanted)])


def _requirements(extra: str) -> list[str]:
    """Return what an extra needs, or nothing if this is a checkout that is not installed."""
    try:
        listed = metadata.requires("racing-env") or []
    except metadata.PackageNotFoundError:
        return []
    marker = re.compile(rf"\s*(;| and)\s*extra == '{re.escape(extra)}'")
    found = (marker.subn("", requirement.replace('"', "'")) for requirement in listed)
    return [requirement for requirement, count in found if count]
