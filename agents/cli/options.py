"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args

import typer

from agents.cli.settings import FLAGGED
from agents.config.declaration import declarations
from agents.registry import NAMES
from racing_env import track as tracks
from racing_env.track.catalogue import is_name

AGENT_HELP = f"{', '.join(NAMES)}, or a file of tuned settings or of a policy."


def _option(text: str, panel: str, *names: str, **extra: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **extra)


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _count_or_text(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        return text


Track = Annotated[str, _option("autorally, oval, random:SEED, or a track file.", "Race")]
Width = Annotated[
    float | None,
    _option("Metres from the centreline to each edge, in place of the file's.", "Race"),
]
Scale = Annotated[float, _option("Multiply the track file's lengths by this.", "Race")]
Reverse = Annotated[
    bool, _option("Drive the file's track the other way round.", "Race", "--reverse")
]
Format = Annotated[
    str | None, _option("What the track file's points are: centreline, edges or cones.", "Race")
]
Columns = Annotated[
    str | None, _option("The track file's columns, such as x,y,_,_ or x=east,y=north.", "Race")
]
Circuit = Annotated[
    str | None, _option("Which of the track file's circuits, by number or name.", "Race")
]
Vehicle = Annotated[str, _option("A built-in car's name, or a vehicle file.", "Race")]
ProcessNoise = Annotated[
    Any,
    _option(
        "A multiple of the paper's disturbance; or physical, fitted, or such as physical*2.",
        "Race",
        parser=_number_or_name,
        metavar="NUMBER|NAME",
    ),
]
SensorNoise = Annotated[float, _option("A multiple of the default sensor noise.", "Race")]
ActionDelay = Annotated[
    int | None,
    _option("Steps before an action takes effect; by default the vehicle's delay.", "Race"),
]

_CONDITIONS = "Grip and traffic"
Grip = Annotated[
    Any,
    _option(
        "A factor on the tyres' grip: 0.7; drawn for each race, 0.5..1; fitted; or such as "
        "0.5..1,fade=0.4,patches=3.",
        _CONDITIONS,
        parser=_number_or_name,
        metavar="FACTOR|RANGE",
    ),
]
Obstacles = Annotated[
    Any,
    _option(
        "How many the seed places, or a list of S:E_Y in metres, such as 20:0.5,45:-0.5.",
        _CONDITIONS,
        parser=_count_or_text,
        metavar="COUNT|LIST",
    ),
]
Opponents = Annotated[
    Any,
    _option(
        "How many other cars, or a list of PACE:STYLE, such as 0.8:wander,0.7:block.",
        _CONDITIONS,
        parser=_count_or_text,
        metavar="COUNT|LIST",
    ),
]
Nearest = Annotated[
    int | None, _option("How many obstacles and cars are observed; 4 by default.", _CONDITIONS)
]
SensorRange = Annotated[
    float | None,
    _option("From how many metres they are seen; by default, enough to stop.", _CONDITIONS),
]
#: The env's keywords that these options stand for.
CONDITIONS = ("grip", "obstacles", "opponents", "nearest", "sensor_range")

Settings = Annotated[
    list[str] | None,
    _option(
        "Any setting of the agent, such as risk=0.01 or cost.lateral_weight=10. Repeatable.",
        "Agent",
        "--set",
        metavar="NAME=VALUE",
    ),
]

Workers = Annotated[
    int | None, _option("Processes: one a core by default, or 0 to stay in this one.", "Run")
]
Scheduler = Annotated[str | None, _option("Run on this Dask cluster.", "Run", metavar="ADDRESS")]
Retry = Annotated[bool, _option("Drive the failed laps again.", "Run", "--retry")]

Shield = Annotated[
    bool,
    _option(
        "Correct each action that has no safe continuation. Its settings are shield.NAME, as in "
        "--set shield.risk=0.01.",
        "Agent",
        "--shield",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def _option_of(name: str) -> Any:
    """Return the annotation of the flag that a setting declares."""
    owner, (group, _, field) = FLAGGED[name], name.rpartition(".")
    declaration = declarations(owner)[name]
    declared = (declarations(owner)[group].group if group else owner).__dataclass_fields__[field]
    option = functools.partial(_option, declaration.help, "Agent", *declaration.flags)
    if declared.type is Any:
        return Annotated[Any, option(parser=_count_or_text, metavar="COUNT|NAME")]
    kind: Any = (get_args(declared.type) or [declared.type])[0]
    return Annotated[kind | None, option()]


def with_setting_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every flag that a setting declares. It gets those typed as `flagged`."""
    signature, names = inspect.signature(command), {x.replace(".", "__"): x for x in FLAGGED}
    parameters, at = list(signature.parameters.values()), [*signature.parameters].index("flagged")
    parameters[at : at + 1] = [
        parameters[at].replace(name=key, default=None, annotation=_option_of(name))
        for key, name in names.items()
    ]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        flagged = {name: x for key, name in names.items() if (x := values.pop(key)) is not None}
        command(flagged=flagged, **values)

    run.__annotations__ = {x.name: x.annotation for x in parameters}
    vars(run)["__signature__"] = signature.replace(parameters=parameters)
    return run


def track_from(
    track: str,
    width: float | None,
    scale: float,
    reverse: bool,
    format: str | None = None,
    columns: str | None = None,
    circuit: str | None = None,
) -> str | tracks.Track:
    """Return the env's `track` keyword: as it was typed, unless an option alters the file's."""
    reading: dict[str, Any] = {"format": format, "columns": columns, "circuit": circuit}
    reading = {name: value for name, value in reading.items() if value is not None}
    if width is None and scale == 1 and not reverse and not reading:
        return track
    if is_name(track):
        raise ValueError(
            "--width, --scale, --reverse, --format, --columns and --circuit apply to files, and "
            f"{track} is built in"
        )
    return tracks.Track.from_file(track, width=width, scale=scale, reverse=reverse, **reading)


def conditions(
    grip: float | str | None,
    obstacles: int | str | None,
    opponents: int | str | None,
    nearest: int | None,
    sensor_range: float | None,
) -> dict[str, Any]:
    """Return those options of the panel "Grip and traffic" that are given, as env keywords."""
    values = zip(CONDITIONS, (grip, obstacles, opponents, nearest, sensor_range), strict=True)
    return {name: value for name, value in values if value is not None}


def race(
    track: str | tracks.Track,
    vehicle: str,
    process_noise: float | str,
    sensor_noise: float,
    action_delay: int | None,
) -> dict[str, Any]:
    """Return the options of the panel "Race" as the env's keywords."""
    return {
        "track": track,
        "vehicle": vehicle,
        "process_noise": process_noise,
        "sensor_noise": sensor_noise,
        "action_delay": action_delay,
    }
