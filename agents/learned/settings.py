"""What defines a training run."""

import os
import shlex
from dataclasses import asdict, dataclass
from typing import Any

from racing_env.race.grip import Grip
from racing_env.race.traffic_settings import as_text, read_traffic
from racing_env.support import checks
from racing_env.vehicle.disturbance import check_noise_setting

DEFAULT_STEPS = {"ppo": 3_000_000, "sac": 640_000}
RANDOMISED_STEPS = {"ppo": 7_000_000, "sac": 640_000}
#: What `randomise` can name.
ASPECTS = ("tracks", "grip", "noise", "traffic")
#: A run's files name these only if they are set, so that other runs are stored as they always were.
_TRAFFIC = ("obstacles", "opponents", "nearest", "sensor_range")
_CONDITIONS = ("grip", *_TRAFFIC)
_OPTIONAL = (*_CONDITIONS, "randomise", "other_vehicles")


@dataclass(frozen=True, kw_only=True)
class TrainingSettings:
    """Each field is an option of `racing train`."""

    algo: str = "ppo"
    steps: int | None = None  # of all cars together; None is the algorithm's default
    seed: int = 0
    track: str = "autorally"  # a built-in name or a file's path
    vehicle: str = "autorally"
    process_noise: float | str = 1.0  # a multiple of the default, or a name such as "physical"
    sensor_noise: float = 1.0
    random_start: bool = True
    edge_penalty: float = 3.0  # m of progress, for a step on the very edge
    # The env's keywords. The first three take any form that the env does, and keep it as text.
    grip: Any = None
    obstacles: Any = None
    opponents: Any = None
    nearest: int | None = None
    sensor_range: float | None = None
    # Each is a list, or text with commas, and is kept as text.
    randomise: Any = None  # what is drawn anew for each car and episode: of `ASPECTS`, or "all"
    other_vehicles: Any = None  # that take turns with `vehicle` in a randomised run

    def __post_init__(self) -> None:
        checks.one_of("algo", self.algo, DEFAULT_STEPS)
        if self.steps is not None:
            checks.fields(self, checks.integer, "steps")
        checks.fields(self, checks.integer, "seed", low=0, high=2**32 - 1)
        checks.fields(self, _name_or_path, "track", "vehicle")
        checks.fields(self, check_noise_setting, "process_noise")
        checks.fields(self, checks.non_negative, "sensor_noise", "edge_penalty")
        checks.instance("random_start", self.random_start, bool)
        obstacles, opponents, nearest, sensor_range = read_traffic(
            self.obstacles, self.opponents, self.nearest, self.sensor_range
        )
        vars(self).update(
            grip=None if self.grip is None else str(Grip.of(self.grip)),
            obstacles=as_text(obstacles) if obstacles else None,
            opponents=as_text(opponents) if opponents else None,
            nearest=None if self.nearest is None else nearest,
            sensor_range=sensor_range,
        )
        self._read_randomisation()

    def _read_randomisation(self) -> None:
        named = _entries("randomise", self.randomise)
        for aspect in named:
            checks.one_of("aspect to randomise", aspect, (*ASPECTS, "all"))
        aspects = [aspect for aspect in ASPECTS if aspect in named or "all" in named]
        vehicles = _entries("other_vehicles", self.other_vehicles)
        if vehicles and not aspects:
            raise ValueError("other_vehicles take turns in a randomised run alone; give randomise")
        for aspect, names in ("grip", ["grip"]), ("traffic", _TRAFFIC):
            for name in names if aspect in aspects else ():
                if getattr(self, name) is not None:
                    raise ValueError(
                        f"randomise draws the {aspect}, so it takes no {name}; leave one out"
                    )
        vars(self).update(
            randomise=",".join(aspects) or None, other_vehicles=",".join(vehicles) or None
        )

    @property
    def aspects(self) -> list[str]:
        """Those of `ASPECTS` that are randomised."""
        return _entries("randomise", self.randomise)

    @property
    def other_vehicle_names(self) -> list[str]:
        return _entries("other_vehicles", self.other_vehicles)

    @property
    def given(self) -> dict[str, Any]:
        """The fields, without those of grip, traffic and randomisation that are not set."""
        return {k: v for k, v in asdict(self).items() if v is not None or k not in _OPTIONAL}

    @property
    def total_steps(self) -> int:
        return self.steps or (RANDOMISED_STEPS if self.randomise else DEFAULT_STEPS)[self.algo]

    @property
    def env_settings(self) -> dict[str, Any]:
        """The keywords of the env on which the policy is scored."""
        names = "track", "vehicle", "process_noise", "sensor_noise", *_CONDITIONS
        return {name: value for name, value in self.given.items() if name in names}

    @property
    def command(self) -> str:
        """The command line that trains with these settings."""
        words = ["racing", "train"]
        for name, value in (self.given | {"steps": self.total_steps}).items():
            option = name.replace("_", "-")
            if isinstance(value, bool):
                words.append(f"--{option}" if value else f"--no-{option}")
            else:
                words += [f"--{option}", str(value)]
        return shlex.join(words)


def _name_or_path(name: str, value: Any) -> str:
    return checks.instance(name, os.fspath(value) if isinstance(value, os.PathLike) else value, str)


def _entries(name: str, value: Any) -> list[str]:
    """Return the entries of a list, or of text with commas."""
    if value is None:
        return []
    values = value if isinstance(value, list | tuple) else [value]
    return [part.strip() for x in values for part in _name_or_path(name, x).split(",")]
