"""Writes api.md from the docstrings of every public name.

Run: python docs/build_api.py    (needs the `rl` and `pettingzoo` extras, whose classes it lists)
"""

import dataclasses
import functools
import importlib
import inspect
import re
import textwrap
from pathlib import Path

from racing_env.envs.single import RaceTrackEnv
from racing_env.envs.vector import RaceTrackVectorEnv
from racing_env.support.files import atomic_path

PAGE = Path(__file__).with_name("api.md")
MODULES = {
    "agents": "the controllers, their settings, and your own system",
    "agents.planning": "the parts from which a controller is made",
    "agents.racing": "the car as a `Problem`",
    "agents.shielding": "the shield's reports, and its wrappers for envs",
    "agents.study": "Monte-Carlo studies",
    "agents.tuning": "the search for fast settings",
    "agents.learned": "reinforcement learning",
    "agents.viewing": "a plan in the picture",
    "racing_env": "the envs, beliefs, noise models, tracks and vehicles",
    "racing_env.track": "loading a track",
    "racing_env.vehicle": "loading a vehicle",
    "racing_env.traffic": "obstacles, opponents, and the forecast of their motion",
    "racing_env.envs.parallel": "the PettingZoo env",
    "racing_env.fitting": "fitting a vehicle to logs",
    "racing_env.render": "drawing and recording",
}
#: Gymnasium builds these, so no `__all__` has them.
ENVS = {
    'gym.make("RaceTrack-v0")': RaceTrackEnv,
    'gym.make_vec("RaceTrack-v0")': RaceTrackVectorEnv,
}
_SECTION = re.compile(r"^(Args|Attributes|Raises|Returns):\n((?:    .*\n?)+)", re.MULTILINE)
_COLUMNS = {"Args": "argument", "Attributes": "attribute", "Raises": "raises"}


def build():
    """Return the page."""
    public = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            public.setdefault(getattr(module, name), (module.__name__, name))
    rows = [f"| [`{name}`](#{name.replace('.', '')}) | {job} |" for name, job in MODULES.items()]
    blocks = [
        "# API reference",
        "`python docs/build_api.py` writes this page from the docstrings. For a first tour, read "
        "[the tutorial](tutorial.md).",
        "\n".join(["| module | holds |", "|---|---|", *rows]),
    ]
    for module in MODULES:
        blocks.append(f"## {module}")
        for call, env in ENVS.items() if module == "racing_env" else ():
            blocks += [f"### `{call}`", prose(env)]
        for thing, (home, name) in public.items():
            if home == module:
                blocks += entry(name, thing, public)
    return "\n\n".join(filter(None, blocks)) + "\n"


def entry(name, thing, public):
    bases = getattr(thing, "__mro__", [])[1:]
    base = next((each for each in bases if each in public), None)
    call = "\n".join(textwrap.wrap(signature(name, thing, base), 96, subsequent_indent="    "))
    blocks = [f"### {name}", f"```text\n{call}\n```", prose(thing)]
    if base:
        blocks.insert(2, f"Extends [`{base.__name__}`](#{base.__name__.lower()}).")
    if inspect.isclass(thing):
        blocks.append("\n".join(members(thing, base)))
    return blocks


def members(kind, base):
    """Yield a list item for each documented method and property that `base` does not have."""
    ours = [x for x in kind.__mro__ if x.__module__.partition(".")[0] in ("agents", "racing_env")]
    for name in dict.fromkeys(name for owner in ours for name in vars(owner)):
        member = inspect.getattr_static(kind, name)
        if name.startswith("_") or hasattr(base, name):
            continue
        if isinstance(member, property | functools.cached_property):
            label = name
        elif inspect.isfunction(member) or isinstance(member, classmethod):
            label = signature(name, getattr(kind, name)).replace("(self, /", "(self")
            label = re.sub(r"\(self(, )?", "(", label)
        else:
            continue
        if text := prose(getattr(kind, name)):
            yield f"- **`{label}`**: {textwrap.indent(text, '  ').lstrip()}"


def signature(name, thing, base=None):
    """Return a call without annotations, and without the keywords that are just as in `base`."""
    inherited = inspect.signature(base).parameters if base else {}
    own = []
    for key, parameter in inspect.signature(thing).parameters.items():
        is_keyword = parameter.kind is parameter.KEYWORD_ONLY
        if not (is_keyword and key in inherited and inherited[key].default == parameter.default):
            default = parameter.default
            if default is not parameter.empty:
                default = _Text(shown(default))
            own.append(parameter.replace(annotation=parameter.empty, default=default))
    text = str(inspect.Signature(own))
    if len(own) < len(inspect.signature(thing).parameters):
        text = f"{text[:-1]}{', ' * bool(own)}…)"
    return name + text


def shown(default):
    if dataclasses.is_dataclass(default) and default == type(default)():
        return f"{type(default).__name__}()"
    text = repr(default)
    return "…" if text.startswith("<") or len(text) > 40 else text


def prose(thing):
    """Return a docstring as Markdown, with its sections as tables."""

    def table(match):
        entries = re.split(r"\n(?=\S)", textwrap.dedent(match[2]).strip())
        if match[1] == "Returns":
            return f"Returns: {' '.join(' '.join(entries).split())}\n"
        rows = [f"| {_COLUMNS[match[1]]} | meaning |", "|---|---|"]
        for each in entries:
            names, _, meaning = " ".join(each.split()).replace("|", r"\|").partition(": ")
            rows.append(f"| {', '.join(f'`{name}`' for name in names.split(', '))} | {meaning} |")
        return "\n".join([*rows, ""])

    text = re.sub(r"^## (.*)", r"**\1**\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.M)
    return _SECTION.sub(table, text).strip()


class _Text(str):
    def __repr__(self):
        return str(self)


if __name__ == "__main__":
    with atomic_path(PAGE) as scratch:
        scratch.write_text(build(), encoding="utf-8")
