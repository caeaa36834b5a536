"""How the tyres' grip differs between episodes, during a race and along the track."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from numbers import Real
from typing import Any

import numpy as np

from racing_env.compiler.ir.functions import Component, Vector, normals
from racing_env.race.observation import GripEstimate
from racing_env.support import checks
from racing_env.vehicle import Vehicle

#: The limits of the factor at the start, and of the share of it that a fade or a patch takes.
LEAST_FACTOR, GREATEST_FACTOR, GREATEST_LOSS = 0.05, 5, 0.9
MAX_PATCHES = 1000
#: The share of a patch's length over which the grip falls, and over which it rises again.
PATCH_EDGE = 0.25
#: The filter's random walk spreads as far as a fade has gone after this share of the race.
FADE_SPAN = 0.15
#: Far from the streams of the noises, which share the key.
_START_STREAM, _PATCH_STREAM = 1000, 1001


@dataclass(frozen=True)
class Grip:
    """A factor on both of the vehicle's grips. This is all that an agent may know of it.

    The factor under the car is the episode's draw, times what a fade leaves, times what a patch
    leaves. `str` gives the text that `Grip.of` reads, such as "0.5..1,fade=0.4,patches=3".

    Attributes:
        low: the least factor that an episode starts with.
        high: the greatest; the draw is uniform between the two. By default it is `low`.
        fade: the share of the grip that is lost by the finish, evenly over the race's distance.
        patches: how many slippery patches a lap has. The seed places one in each of as many equal
            parts of the lap.
        patch_loss: the share of the grip that is lost in a patch.
        patch_cover: the share of the lap that the patches cover together.
    """

    low: float = 1.0
    high: float = None  # type: ignore[assignment]
    fade: float = 0.0
    patches: int = 0
    patch_loss: float = 0.3
    patch_cover: float = 0.25

    def __post_init__(self) -> None:
        high = self.low if self.high is None else self.high
        checked = {
            "low": checks.number("grip", self.low, LEAST_FACTOR, GREATEST_FACTOR),
            "high": checks.number("grip", high, LEAST_FACTOR, GREATEST_FACTOR),
            "fade": checks.non_negative("the grip's fade", self.fade, GREATEST_LOSS),
            "patches": checks.integer("the grip's patches", self.patches, 0, MAX_PATCHES),
            "patch_loss": checks.positive("patch_loss", self.patch_loss, GREATEST_LOSS),
            "patch_cover": checks.positive("patch_cover", self.patch_cover, 1),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.low > self.high:
            raise ValueError(f"grip must run from low to high, got {self.low} and {self.high}")
        for name in ("patch_loss", "patch_cover"):
            if not self.patches and getattr(self, name) != getattr(Grip, name):
                raise ValueError(f"{name} has no effect without patches; give their number")

    @classmethod
    def of(cls, setting: Any) -> "Grip":
        """Return the model for a number, a pair (low, high), text, `to_data`'s dict or a `Grip`."""
        if isinstance(setting, np.ndarray):
            setting = setting.tolist()
        match setting:
            case Grip():
                return setting
            case str():
                return cls.of(_parse(setting))
            case Mapping():
                names = [field.name for field in fields(cls)]
                return cls(**{checks.one_of("grip setting", k, names): setting[k] for k in setting})
            case Real():
                return cls(setting)  # type: ignore[arg-type]
            case Sequence() if len(setting) == 2 and None not in setting:
                return cls(*setting)
        raise ValueError(
            'grip must be a number, a pair (low, high), text such as "0.5..1,fade=0.4" or a Grip, '
            f"got {setting!r}"
        )

    def to_data(self) -> dict[str, float]:
        """Return the model as a dict of numbers, for JSON. `Grip.of` reads it."""
        return asdict(self)

    def __str__(self) -> str:
        low, high = (repr(x).removesuffix(".0") for x in (self.low, self.high))
        _, _, *others = self.to_data().items()
        named = [f"{name}={value!r}" for name, value in others if value != getattr(Grip, name)]
        return ",".join([low if low == high else f"{low}..{high}", *named])

    @property
    def lowest(self) -> float:
        """The least factor that a car can meet. `high` is the greatest."""
        return self.low * (1 - self.fade) * (1 - self.patch_loss * (self.patches > 0))

    def prior(self, anywhere: bool = False) -> GripEstimate:
        """Return the factor's mean and variance at a start on the line, or `anywhere` else."""
        mean, variance = (self.low + self.high) / 2, (self.high - self.low) ** 2 / 12
        if not (anywhere and self.patches):
            return GripEstimate(mean, variance)
        # The first two moments of the share that patches take.
        lost = self.patch_cover * self.patch_loss * (1 - PATCH_EDGE)
        squared = self.patch_cover * self.patch_loss**2 * (1 - 4 * PATCH_EDGE / 3)
        spread = variance * (1 - 2 * lost + squared) + mean**2 * (squared - lost**2)
        return GripEstimate(mean * (1 - lost), spread)

    def drift(self, lap_length: Component, distance: Component) -> Component:
        """Return the variance that the factor gains for each metre, taken as a random walk.

        `distance` is the race's. The filter knows this much of a fade and of patches, and no more.
        """
        mean, variance = self.prior()
        fading = FADE_SPAN * self.fade**2 / distance
        patchy = 2 * self.patches * self.patch_loss**2 / lap_length
        return (mean**2 + variance) * (fading + patchy)


def true_factor(grip: Grip, key: Vector, lap_share: Component, race_share: Component) -> Component:
    """Return the factor in the episode with `key`, at shares of the lap and of the race."""
    factor: Component = grip.low + (grip.high - grip.low) * _uniform(key, _START_STREAM, 0)
    if grip.fade:
        factor = factor * (1 - grip.fade * np.minimum(np.maximum(race_share, 0), 1))
    if grip.patches:
        parts = (lap_share - np.floor(lap_share)) * grip.patches
        part = np.floor(parts)
        start = part + (1 - grip.patch_cover) * _uniform(key, _PATCH_STREAM, part)
        inside = np.minimum(parts - start, start + grip.patch_cover - parts)
        depth = np.minimum(np.maximum(inside / (PATCH_EDGE * grip.patch_cover), 0), 1)
        factor = factor * (1 - grip.patch_loss * depth)
    return factor


def at_most_grip(car: Vehicle, grip: Grip | None) -> Vehicle:
    """Return `car` with the most grip that it can meet, or refuse one that would then tip."""
    if grip is None or grip.high <= 1:
        return car
    limit = car.tipping_grip / max(car.longitudinal_grip, car.lateral_grip)
    if grip.high >= limit:
        raise ValueError(
            f"with a grip of {grip.high}, vehicle {car.name!r} would lift an axle; "
            f"its grip must stay below {limit:.3g}"
        )
    return replace(
        car,
        longitudinal_grip=grip.high * car.longitudinal_grip,
        lateral_grip=grip.high * car.lateral_grip,
    )


def _uniform(key: Vector, stream: int, position: Component) -> Component:
    """Return a draw from [0, 1]: the chance that two normal draws lie further out than these."""
    first, second = normals(key, stream, position, 2)
    # Adding the key's zero gives an array the key's precision.
    return np.exp(0 * key[0] - (first * first + second * second) / 2)


def _parse(text: str) -> dict[str, float]:
    """Return the settings in text such as "0.7", "0.5..1" or "0.5..1,fade=0.4"."""
    parts = [part.strip() for part in text.split(",")]
    pairs = [part.partition("=")[::2] for part in parts]
    if "=" not in parts[0]:
        low, dots, high = parts[0].partition("..")
        pairs[:1] = [("low", low), ("high", high if dots else low)]
    try:
        settings = {name.strip().replace("-", "_"): float(value) for name, value in pairs}
    except ValueError:
        settings = {}
    if len(settings) != len(pairs) or "..." in text:
        raise ValueError(
            "grip must be a factor or a range, and then any settings once each, such as "
            f'"0.7", "0.5..1" or "0.5..1,fade=0.4,patches=3", got {text!r}'
        )
    return {name: int(x) if x.is_integer() else x for name, x in settings.items()}
