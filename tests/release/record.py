"""Record a release, so that the tests in this folder hold later code to it.

    python -m tests.release.record CHECKOUT [PART ...] [--name VERSION]

CHECKOUT holds the released source, and its code writes the record, into the folder here that is
named by its version. Without a PART, all are written.
"""

import argparse
import importlib
import os
import shutil
import sys
import tomllib
from pathlib import Path

HERE = Path(__file__).parent


def first_steps(checkout, folder):
    presets = shutil.copytree(checkout / "agents/presets", folder / "presets", dirs_exist_ok=True)
    _part("first_steps").record(folder / "first_steps.npz", presets)


def interface(checkout, folder):
    _part("interface").record(folder / "interface.json")


def programs(checkout, folder):
    _part("programs").record(checkout, folder / "programs")


def stored(checkout, folder):
    _part("stored").record(folder / "stored")


def stored_races(checkout, folder):
    _part("stored_races").record(folder / "stored_races")


PARTS = {part.__name__: part for part in [first_steps, interface, programs, stored, stored_races]}


def _part(name):
    """Import a part only now, when the released packages are the ones that it will find."""
    return importlib.import_module(f"tests.release.{name}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=lambda text: Path(text).resolve())
    parser.add_argument("parts", nargs="*", metavar="part", help=", ".join(PARTS))
    parser.add_argument("--name", help="the release's version, if its pyproject.toml has another")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is named {', '.join(sorted(unknown))}")
    checkout = arguments.checkout
    project = tomllib.loads((checkout / "pyproject.toml").read_text("utf-8"))["project"]

    sys.path.insert(0, str(checkout))
    os.environ["PYTHONPATH"] = str(checkout)  # for the processes that it starts
    for package in ("racing_env", "agents"):
        if Path(importlib.import_module(package).__file__).parents[1] != checkout:
            parser.error(f"{package} was not imported from {checkout}")
    folder = HERE / (arguments.name or project["version"])
    folder.mkdir(exist_ok=True)
    for name in arguments.parts or PARTS:
        PARTS[name](checkout, folder)


if __name__ == "__main__":
    main()
