"""What defines a training run."""

import os
import shlex
from dataclasses import asdict, dataclass
from typing import Any

from racing_env import checks
from racing_env.grip import Grip
from racing_env.traffic.settings import as_text, read_traffic
from racing_env.vehicle.disturbance import check_noise_setting

DEFAULT_STEPS = {"ppo": 3_000_000, "sac": 640_000}
#: A run's files name these only if they are set, so that other runs are stored as they always were.
_CONDITIONS = ("grip", "obstacles", "opponents", "nearest", "sensor_range")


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

    @property
    def given(self) -> dict[str, Any]:
        """The fields, without the keywords of grip and traffic that are not set."""
        return {k: v for k, v in asdict(self).items() if v is not None or k not in _CONDITIONS}

    @property
    def total_steps(self) -> int:
        return self.steps or DEFAULT_STEPS[self.algo]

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
