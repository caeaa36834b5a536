"""Flags that are given twice, or that have no effect."""

import copy
import warnings
from typing import Any

import typer
from typer.core import TyperCommand

from agents.cli.settings import parse_value


class UnusedFlagWarning(UserWarning):
    """A flag has no effect beside the others on the command line."""


class StrictCommand(TyperCommand):
    """Refuses two different values of a flag that takes one, where Typer would keep the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = list(args)
        remaining = super().parse_args(ctx, args)
        collector = copy.copy(self)
        collector.params = [copy.copy(parameter) for parameter in self.params]
        single = [p for p in collector.params if p.param_type_name == "option" and not p.multiple]
        for option in single:
            option.multiple = True
        found = collector.make_parser(ctx).parse_args(words)[0]
        for option in single:
            first, *others = found.get(option.name or "") or [None]
            for other in others:
                if _meaning(other) != _meaning(first):
                    name = "/".join([*option.opts, *option.secondary_opts])
                    raise ValueError(f"{name} is given twice, as {first} and as {other}")
        return remaining


def given(context: typer.Context, name: str) -> bool:
    """Tell whether the flag behind a command's parameter was typed, even with its default."""
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


def warn_unused(context: typer.Context, reason: str, *names: str) -> None:
    """Warn of each of these parameters whose flag was typed."""
    for option in context.command.params:
        if option.name in names and given(context, option.name):
            message = f"{option.opts[0]} has no effect {reason}"
            warnings.warn(message, UnusedFlagWarning, stacklevel=2)


def _meaning(value: Any) -> Any:
    """Return a value as it was typed in a form in which "1" and "1.0" are equal."""
    if isinstance(value, tuple | list):
        return [_meaning(entry) for entry in value]
    return parse_value(value) if isinstance(value, str) else value
