"""How a setting is declared: once, as a dataclass field that `setting` makes.

Its check, its dotted name, its flag and help, its row in the API reference, what `update` does with
it and whether a study records it all follow from that declaration.
"""

import dataclasses
import functools
import inspect
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import Field, dataclass, field
from typing import Any, NamedTuple

#: Takes a setting's name and value. It returns the value in normal form, or raises a ValueError.
Check = Callable[..., Any]
_KEY = "setting"


class Change(NamedTuple):
    """A new value of a setting, as `Setting.implies` sees it."""

    value: Any
    earlier: Callable[[str], Any]  # from the name of any setting to its value so far
    given: Collection[str]  # the names of all that changes with it


@dataclass(frozen=True)
class Setting:
    """All that is known of a setting, besides the name, type and default of its field.

    Attributes:
        help: what it means, for the docs and the command line.
        check: any function of `racing_env.support.checks`, or one like them. It is not given a None
            that is the default.
        flags: its own flags on the command line. `--set NAME=VALUE` needs none.
        fixed: whether it shapes the compiled step, so that `update` refuses it.
        recorded: whether it can change a lap, so that a study describes it.
        instead_of: a setting that says the same in another way. Giving one clears the other.
        only_with: another setting and its value, without which this one has no effect.
        implies: returns what else a change of it changes.
        group: the dataclass that it holds, whose fields then have dotted names.
        unused: those fields of the group that no controller reads, each with a warning's end.
    """

    help: str
    check: Check | None = None
    flags: tuple[str, ...] = ()
    fixed: bool = False
    recorded: bool = True
    instead_of: str | None = None
    only_with: tuple[str, Any] | None = None
    implies: Callable[[Change], Mapping[str, Any]] | None = None
    group: Any = None
    unused: Mapping[str, str] = field(default_factory=dict)


def setting(default: Any, help: str, check: Check | None = None, **options: Any) -> Any:
    """Return a setting's field. `options` are `Setting`'s attributes, or limits for the check."""
    limits = {name: options.pop(name) for name in options.keys() - declared(Setting).keys()}
    if limits and check:
        check = functools.partial(check, **limits)
    return field(default=default, metadata={_KEY: Setting(help, check, **options)})


class Settings:
    """The base of a dataclass of settings. It checks them, and lists them in its docstring."""

    def __init_subclass__(cls, lists_inherited: bool = False, **options: Any) -> None:
        super().__init_subclass__(**options)
        fields = getattr(cls, "__dataclass_fields__", {}) if lists_inherited else {}
        rows = [
            textwrap.fill(f"{name}: {x.metadata[_KEY].help}", 96, subsequent_indent=" " * 4)
            for name, x in {**fields, **vars(cls)}.items()
            if isinstance(x, Field) and _KEY in x.metadata
        ]
        if rows:
            text = inspect.cleandoc(cls.__doc__ or "")
            heading = "" if "\nArgs:\n" in text else "\n\nArgs:"
            cls.__doc__ = f"{text}{heading}\n" + textwrap.indent("\n".join(rows), " " * 4)

    def __post_init__(self) -> None:
        check_settings(self)


def check_settings(holder: Any, names: Collection[str] | None = None) -> None:
    """Check the declared settings of `holder`, or just these, and store their normal form."""
    own = vars(holder)
    kind: Any = type(holder)
    for name, check, may_be_none in _checks(kind):
        if (names is None or name in names) and not (may_be_none and own[name] is None):
            own[name] = check(name, own[name])


@functools.cache
def declared(kind: Any) -> dict[str, Any]:
    """Return the type of each field, if `kind` is a dataclass."""
    return (
        {x.name: x.type for x in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    )


@functools.cache
def declarations(kind: Any) -> dict[str, Setting]:
    """Return a class's declared settings, and those of its groups by their dotted names.

    A subclass that only gives a field another default keeps the field's declaration.
    """
    found: dict[str, Setting] = {}
    for base in reversed(kind.__mro__):
        fields = vars(base).get("__dataclass_fields__", {})
        found |= {name: x.metadata[_KEY] for name, x in fields.items() if _KEY in x.metadata}
    for name, group in [(name, x.group) for name, x in found.items() if x.group]:
        found |= {f"{name}.{inner}": x for inner, x in declarations(group).items()}
    return found


@functools.cache
def _checks(kind: Any) -> list[tuple[str, Check, bool]]:
    known = declarations(kind)
    optional = {
        name
        for base in kind.__mro__
        for name, x in vars(base).get("__dataclass_fields__", {}).items()
        if x.default is None
    }
    checks = ((name, known[name].check) for name in declared(kind) if name in known)
    return [(name, check, name in optional) for name, check in checks if check]
