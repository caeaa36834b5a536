"""The `racing` command. Each module in `commands` is one subcommand."""

import importlib
import io
import logging
import pkgutil
import sys
import warnings
from importlib.metadata import version
from typing import Annotated, Any, NoReturn

import typer

from agents.cli import commands
from agents.cli.flags import StrictCommand, UnusedFlagWarning
from racing_env.support.fonts import printable


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version("racing-env"))
        raise typer.Exit


def _root(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Drive a stochastic race car with sampling controllers and learned policies."""


def build_app() -> typer.Typer:
    """Return the Typer application with every subcommand."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        app.command(found.name.replace("_", "-"), cls=StrictCommand)(module.command)
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {printable(str(message))}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. A user's mistake ends in one line on stderr and exit status 2."""
    logging.basicConfig(format="%(message)s")
    # A file's name may not be valid text, and a terminal may not have every letter.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", UnusedFlagWarning)
        warnings.showwarning = _show_warning
        try:
            build_app()(arguments, prog_name="racing")
        except (ValueError, OSError, ImportError, OverflowError) as error:
            _fail(str(error))
        except MemoryError as error:
            _fail(f"out of memory. {error}".strip())
        except RuntimeError as error:
            if "home directory" not in str(error):  # pathlib has no class for this error.
                raise
            _fail("a path starts with ~ and then an unknown user; for your own folder, write ~/")


def _fail(cause: str) -> NoReturn:
    print(f"error: {printable(cause)}", file=sys.stderr)
    sys.exit(2)
