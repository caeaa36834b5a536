"""The settings that are searched. Whatever needs no belief is open to all three controllers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from racing_env import checks


class Range(NamedTuple):
    low: float
    start: float
    high: float
    log: bool = False

    def at(self, position: float) -> float:
        """Return the value, to three digits, at a position from −1 through the start at 0 to 1."""
        end, share = self.high if position > 0 else self.low, min(abs(position), 1)
        if self.log:
            return float(f"{self.start * (end / self.start) ** share:.3g}")
        return float(f"{self.start + (end - self.start) * share:.3g}")


#: The temperature follows the effective sample size, so only the ratios of the weights matter.
FIXED = {"cost.progress_weight": 20, "sampling.temperature": 0.01, "sampling.control_weight": 0}
#: A name that ends in an index is one entry of a setting for (steering, throttle).
_COMMON = {
    "cost.target_speed": Range(3, 9.5, 15),
    "cost.speed_weight": Range(1e-3, 0.02, 1, log=True),
    "cost.lateral_weight": Range(1e-3, 0.02, 10, log=True),
    # With less, the car drifts through every corner, and spins too rarely for a trial to see it.
    "cost.slip_weight": Range(0.08, 0.16, 2, log=True),
    "cost.look_ahead": Range(0, 0.12, 0.5),
    "cost.collision_cost": Range(0.3, 40, 1000, log=True),
    "sampling.noise_std.0": Range(0.08, 0.22, 0.8, log=True),
    "sampling.noise_std.1": Range(0.08, 0.22, 1, log=True),
    "sampling.correlation": Range(0.2, 0.8, 0.98),
    "sampling.effective_share": Range(0.005, 0.035, 0.4, log=True),
}
_BARRIER = {
    "barrier.weight": Range(3, 60, 3000, log=True),
    "barrier.decay": Range(0.03, 0.18, 1, log=True),
}
_MARGIN = {"cost.extra_margin": Range(0, 1.05, 1.6)}
# BSS-MPPI gets no fixed margin, so that `risk` alone says how careful it is.
_BELIEF = {"feedback_pole": Range(0.8, 0.955, 1), "risk": Range(1e-12, 1e-5, 0.3, log=True)}

SPACES = {
    "mppi": _COMMON | _MARGIN,
    "s-mppi": _COMMON | _BARRIER | _MARGIN | {"repair.max_step": Range(1e-3, 0.02, 0.2, log=True)},
    "bss-mppi": _COMMON | _BARRIER | _BELIEF,
}


class SafetySetting(NamedTuple):
    """The one setting that trades speed for safety, and the way in which it gets safer."""

    name: str
    safer: int


def safety_setting(agent: str) -> SafetySetting:
    if agent == "bss-mppi":
        return SafetySetting("risk", -1)
    return SafetySetting("cost.extra_margin", 1)


def space_of(agent: str, held: Mapping[str, Any]) -> dict[str, Range]:
    """Return the ranges to search, without the settings that the user holds fixed."""
    space = SPACES[checks.one_of("controller to tune", agent, SPACES)]
    if _is_held(name := safety_setting(agent).name, held):
        raise ValueError(f"{name} cannot be held: it is how the budget is met")
    return {name: span for name, span in space.items() if not _is_held(name, held)}


def settings_at(agent: str, point: Mapping[str, float], held: Mapping[str, Any]) -> dict[str, Any]:
    """Return a position in each range as the settings that `make_agent` takes."""
    settings: dict[str, Any] = {"num_samples": 512, "horizon": 25}
    settings |= {name: value for name, value in FIXED.items() if not _is_held(name, held)}
    if agent == "bss-mppi":
        settings["propagation"] = "feedback"
    for name, position in point.items():
        if is_switched_off(name, held):
            continue
        value = SPACES[agent][name].at(position)
        row, _, index = name.rpartition(".")
        if index.isdigit():
            settings.setdefault(row, [0, 0])[int(index)] = value
        else:
            settings[name] = value
    return settings | dict(held)


def is_switched_off(name: str, held: Mapping[str, Any]) -> bool:
    """Tell whether a setting's group is off. It stays in the space, which stored trials share."""
    return held.get(name.partition(".")[0]) is False


def _is_held(name: str, held: Mapping[str, Any]) -> bool:
    """Tell whether a setting is held, by itself or with its whole group."""
    group = held.get(name.partition(".")[0])
    return name.rstrip(".01") in held or not isinstance(group, bool | None)
