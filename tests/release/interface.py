"""The public interface as plain data, and what of a recorded one is missing today.

The record comes from the imported objects, not from their source, so a name may move and an
argument may pass to a base class or into `**settings`. Only what breaks a caller is a breach.
"""

import ast
import dataclasses
import functools
import importlib
import inspect
import json
import pkgutil
from inspect import Parameter

import gymnasium as gym
import numpy as np
import typer

import agents
from agents.cli import build_app
from agents.pure_pursuit import PurePursuit

PACKAGES = ("racing_env", "agents")
#: The docs say that these may change.
UNSTABLE = ("racing_env.codegen", "agents.backends")
#: In no `__all__`, but named by the docs or the packaging, or returned by something that is.
DOCUMENTED = [
    "agents.cli:main",
    "agents.pure_pursuit:PurePursuit",
    "agents.tuned:Tuned",
    "racing_env.env:RaceTrackEnv",
    "racing_env.vector_env:RaceTrackVectorEnv",
]
#: Users get these from other calls, so their constructors are free to change.
RESULTS = {"Fit", "Plan", "PredictionError", "Results", "Summary", "Track", "View"}
FOREIGN_BASES = ("gymnasium", "stable_baselines3", "collections")
PROTOCOLS = {"__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__"}
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
LOGGED = ("vx", "vy", "yaw_rate", "steering", "throttle")
VARIABLE = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def record(path):
    names, aliases, homes = {}, {}, {}
    for place in [*_exported(), *DOCUMENTED]:
        thing = pkgutil.resolve_name(place)
        home = homes.setdefault(thing, place)
        if home == place:
            names[place] = _describe(thing)
        for other in (place, f"{thing.__module__}:{thing.__name__}"):
            if other != home and not other.startswith(UNSTABLE):
                aliases[other] = home
    for entry in names.values():
        if "bases" in entry:
            entry["bases"] = [
                homes.get(base, f"{base.__module__}:{base.__name__}")
                for base in entry["bases"]
                if base in homes or base.__module__.startswith(FOREIGN_BASES)
            ]
    content = {"names": names, "aliases": aliases, "commands": commands(), "words": _words()}
    path.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", "utf-8")


def _exported():
    for package in map(importlib.import_module, PACKAGES):
        inside = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        for module in [package.__name__, *(found.name for found in inside if found.ispkg)]:
            if not module.startswith(UNSTABLE):
                for name in getattr(importlib.import_module(module), "__all__", ()):
                    yield f"{module}:{name}"


def _is_ours(thing):
    return thing.__module__.partition(".")[0] in PACKAGES


def _describe(thing):
    if not isinstance(thing, type):
        return {"call": _text(inspect.signature(thing))}
    members = {name for base in thing.__mro__ if _is_ours(base) for name in vars(base)}
    members |= _fields(thing) | set(getattr(_sample(thing), "__dict__", ()))
    entry = {
        "bases": thing.__mro__[1:],
        "members": {
            name: (signature := _method(thing, name)) and _text(signature)
            for name in sorted(members)
            if not name.startswith("_") or name in PROTOCOLS
        },
    }
    if thing.__name__ in RESULTS:
        return entry
    unpacks = {"unpacks": list(thing._fields)} if issubclass(thing, tuple) else {}
    return {"call": _text(_constructor(thing))} | unpacks | entry


def _fields(kind):
    return {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()


def _method(kind, name):
    """Return a method's signature without `self`, or None for anything else."""
    member = inspect.getattr_static(kind, name, None)
    if name in _fields(kind) or not inspect.isroutine(member) or not callable(getattr(kind, name)):
        return None
    signature = inspect.signature(getattr(kind, name))
    own = list(signature.parameters.values())
    return signature.replace(parameters=own[1:]) if inspect.isfunction(member) else signature


def _constructor(kind):
    """Return a class's signature with the keywords that it passes on in place of `**settings`."""
    found = dict(inspect.signature(kind).parameters)
    if not any(p.kind is p.VAR_KEYWORD for p in found.values()):
        return inspect.Signature(list(found.values()))
    if issubclass(kind, gym.Env | gym.vector.VectorEnv) and kind.__name__ in TRIALS:
        further = inspect.signature(pkgutil.resolve_name(ENV_KEYWORDS))
    else:
        further = _constructor(kind.__mro__[1])
    for name, parameter in further.parameters.items():
        if parameter.default is not Parameter.empty:
            found.setdefault(name, parameter.replace(kind=Parameter.KEYWORD_ONLY))
    return inspect.Signature([p for p in found.values() if p.kind is not p.VAR_KEYWORD])


def _text(signature):
    """Return the parameters as source text, with `...` for a default that is not a literal."""
    plain = [
        p.replace(annotation=p.empty, default=_literal(p.default))
        for p in signature.parameters.values()
    ]
    return str(inspect.Signature(plain)).replace("=Ellipsis", "=...")


def _literal(value):
    if value is Parameter.empty or isinstance(value, range):
        return value
    try:
        return ast.literal_eval(repr(value))
    except (ValueError, SyntaxError):
        return ...


def _parse(text):
    return inspect.signature(eval(f"lambda {text[1:-1]}: None"))


@functools.cache
def _env():
    return gym.make("RaceTrack-v0", render_mode="rgb_array").unwrapped


def _first_plan(kind, **keywords):
    agent = kind(_env(), **keywords | {"seed": 0, "device": "cpu"})
    agent.predict(_env().reset(seed=0, options={"state": [5, 0, 0, 53, 56, 0.15, 0.9, 0]})[0])
    return agent


def _first_steps(env):
    env.action_space.seed(0)
    env.reset(seed=0)
    return [env.step(env.action_space.sample())[0] for _ in range(2)]


def _sample(kind):
    """Return an instance of the class, if it sets public attributes as it is built."""
    builders = {
        "Estimator": lambda: kind(_env()),
        "Log": lambda: kind(dict.fromkeys(LOGGED, np.zeros(100)) | {"t": np.arange(100) / 20}),
        "Plan": lambda: _first_plan(agents.BSSMPPI).plan,
        "PurePursuit": lambda: PurePursuit(_env()),
        "RaceTrackEnv": _env,
        "RaceTrackVectorEnv": lambda: gym.make_vec("RaceTrack-v0", 2),
        "RaceTrackParallelEnv": lambda: kind(),
        "Shielded": lambda: kind(PurePursuit(_env()), _env()),
        "Table": lambda: agents.Table([0, 1], 2),
        "Track": lambda: _env().track,
        "View": lambda: _env().view,
    }
    builders |= {
        name: functools.partial(_first_plan, getattr(agents, name))
        for name in ("MPPI", "ShieldMPPI", "BSSMPPI", "CEM", "CVaRMPPI", "PredictiveSampling")
    }
    sample = builders.get(kind.__name__, lambda: None)()
    return sample if isinstance(sample, kind) else None


#: Where the envs' `**settings` go. It is read only when a release is recorded.
ENV_KEYWORDS = "racing_env.scenario:Scenario.from_settings"
#: No signature shows what `**settings` takes. So these classes are built with each recorded
#: keyword at its recorded default, and must then act as they do without any.
TRIALS = {
    **dict.fromkeys(
        ["MPPI", "ShieldMPPI", "BSSMPPI"],
        lambda kind, **keywords: _first_plan(kind, **keywords).plan.costs,
    ),
    "RaceTrackEnv": lambda kind, **keywords: _first_steps(kind(**keywords)),
    "RaceTrackVectorEnv": lambda kind, **keywords: _first_steps(kind(**keywords)),
}


def breaches(thing, entry):
    """Yield each way in which a program written for the recorded `entry` fails on `thing`."""
    if "call" in entry:
        old, trial = _parse(entry["call"]), TRIALS.get(thing.__name__)
        yield from _call_breaches(old, inspect.signature(thing), thing, tried=bool(trial))
        if trial:
            yield from _trial_breaches(old, functools.partial(trial, thing))
    if "unpacks" in entry and list(getattr(thing, "_fields", ())) != entry["unpacks"]:
        yield f"no longer unpacks as {', '.join(entry['unpacks'])}"
    for base in entry.get("bases", ()):
        if not issubclass(thing, pkgutil.resolve_name(base)):
            yield f"is no longer a {base}"
    sample = functools.cache(lambda: _sample(thing))
    for name, text in entry.get("members", {}).items():
        known = any(name in vars(base) for base in thing.__mro__) or name in _fields(thing)
        method = _method(thing, name)
        if not known and not hasattr(sample(), name):
            yield f"{name} is gone"
        elif bool(text) != bool(method):
            yield f"{name} is {'no longer' if text else 'now'} a method"
        elif text:
            yield from (f"{name}: {breach}" for breach in _call_breaches(_parse(text), method))


def _call_breaches(old, new, owner=None, tried=False):
    today, kinds = dict(new.parameters), {p.kind for p in new.parameters.values()}
    order = [p.name for p in today.values() if p.kind in POSITIONAL]
    if isinstance(owner, type) and Parameter.VAR_KEYWORD in kinds and not tried:
        today = dict(_constructor(owner).parameters) | today
    for position, (name, was) in enumerate(old.parameters.items()):
        now = today.get(name)
        if was.kind in VARIABLE:
            if was.kind not in kinds:
                yield f"{was} is gone"
        elif was.kind in POSITIONAL and order[position : position + 1] != [name]:
            yield f"{name} is no longer argument {position + 1}"
        elif now is None:
            if not tried:
                yield f"{name} is gone, or is in **keywords and needs an entry in TRIALS"
        elif now.kind is Parameter.POSITIONAL_ONLY and was.kind is not now.kind:
            yield f"{name} can no longer be given by name"
        elif was.default is not Parameter.empty and now.default is Parameter.empty:
            yield f"{name} is now required"
        elif not tried and was.default not in (Parameter.empty, ..., _literal(now.default)):
            yield f"the default of {name} was {was.default!r} and is now {now.default!r}"
    for name, now in today.items():
        if name not in old.parameters and now.kind not in VARIABLE and now.default is now.empty:
            yield f"{name} is new and required"


def _trial_breaches(old, trial):
    objects = dict(sampling=agents.Sampling(), barrier=agents.Barrier(), autoreset_mode="NextStep")
    defaults = {
        name: objects[name] if p.default is ... else p.default
        for name, p in old.parameters.items()
        if p.default is not p.empty
    }
    try:
        if not np.array_equal(trial(**defaults), trial()):
            yield f"acts otherwise by default than with {defaults}"
    except (TypeError, ValueError) as error:
        yield f"refuses its recorded keywords: {error}"


def commands():
    """Return each command's flags, in every spelling, and its arguments by position."""
    root = typer.main.get_command(build_app())
    found = {}
    for name, command in {"": root, **root.commands}.items():
        found[f"racing {name}".strip()] = entries = {}
        for parameter in command.params:
            is_option = parameter.param_type_name == "option"
            position = sum(key.startswith("argument") for key in entries) + 1
            keys = (
                parameter.opts + parameter.secondary_opts if is_option else [f"argument {position}"]
            )
            entries |= dict.fromkeys(keys, _usage(parameter))
    return found


def _usage(parameter):
    """Return how many values a parameter takes and its default, as in "1, repeatable = null"."""
    takes = 0 if getattr(parameter, "is_flag", False) else parameter.nargs
    default = "required" if parameter.required else json.dumps(parameter.default, default=str)
    return f"{abs(takes)}{', repeatable' * (parameter.multiple or takes < 0)} = {default}"


def command_breaches(old, new):
    """Yield each way in which a command line written for the flags `old` fails on `new`."""
    for name, usage in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        (took, was), (takes, now) = usage.split(" = ", 1), new[name].split(" = ", 1)
        if took not in (takes, takes.removesuffix(", repeatable")):
            yield f"{name} took {took} and now takes {takes}"
        # With a default of null, a command can tell whether the flag was given.
        if was != "required" and now not in (was, "null"):
            yield f"the default of {name} was {was} and is now {now}"
    for name, usage in new.items():
        if name not in old and usage.endswith("= required"):
            yield f"{name} is new and required"


def _words():
    """Return the strings that users give in place of an object, or look up in a result."""
    resolve = pkgutil.resolve_name
    groups = {
        "cost": "RacingCost",
        "sampling": "Sampling",
        "barrier": "Barrier",
        "repair": "Repair",
    }
    return {
        "agents": list(resolve("agents.registry:NAMES")),
        "settings": {
            f"{group}.{name}": default
            for group, kind in groups.items()
            for name, default in dataclasses.asdict(getattr(agents, kind)()).items()
        },
        "tracks": ["autorally", "oval", "random:0"],
        "vehicles": sorted(resolve("racing_env.vehicle.storage:PRESETS")),
        "info": list(_env().reset(seed=0)[1]),
        "car": ["label", "colour", "overlay"],
    }
