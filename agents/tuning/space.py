"""The settings that are searched. Whatever needs no belief is open to every controller."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from racing_env.support import checks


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


#: For a suite, the cost is scaled to each car and track, and has a racing line.
_SCALED = {
    "cost.lateral_weight": Range(2e-3, 0.04, 1, log=True),
    "cost.slip_weight": Range(0.008, 0.05, 0.4, log=True),
    "cost.look_ahead": Range(0, 0.02, 0.2),
    "cost.collision_cost": Range(8, 50, 300, log=True),
    "cost.line_weight": Range(1, 9, 60, log=True),
    "cost.course_weight": Range(0.2, 2, 20, log=True),
    "cost.alignment_weight": Range(30, 130, 400, log=True),
    "cost.overspeed_weight": Range(2, 15, 80, log=True),
    "cost.pace_weight": Range(0.1, 0.8, 5, log=True),
    "cost.momentum_weight": Range(1.5, 7, 30, log=True),
    "cost.line_room": Range(0.2, 0.55, 0.9),
    "cost.cornering": Range(0.7, 1.1, 1.4),
    "cost.braking": Range(0.55, 0.9, 1.1),
    "cost.reserve": Range(0.7, 1.8, 5, log=True),
    "sampling.noise_std.0": Range(0.07, 0.14, 0.35, log=True),
    "sampling.noise_std.1": Range(0.1, 0.2, 0.6, log=True),
    "sampling.correlation": Range(0.6, 0.85, 0.96),
    "sampling.effective_share": Range(0.004, 0.02, 0.15, log=True),
    "sampling.correction": Range(0.4, 1.5, 5, log=True),
}
_SCALED_FIXED = FIXED | {
    "cost.scaled": True,
    "cost.speed_weight": 0,
    "cost.spin_weight": 10,
    "cost.scrub_weight": 0.5,
    "cost.recovery_weight": 100,
}
_SCALED_BARRIER = {
    "barrier.weight": Range(20, 120, 600, log=True),
    "barrier.decay": Range(0.15, 0.45, 0.95, log=True),
}
_SCALED_MARGIN = {"cost.extra_margin": Range(0.1, 0.95, 1.5)}
_CLOSED_LOOP = {
    "cost.extra_margin": Range(0.01, 0.05, 0.3),  # for the model's own error, which no belief shows
    "feedback_gain": Range(1.5, 6, 20, log=True),
    "risk": Range(1e-6, 4e-4, 0.03, log=True),
}
_TAIL = {"risk": Range(0.125, 0.25, 1, log=True), "cvar_weight": Range(0.05, 0.7, 10, log=True)}

#: Each controller's ranges for a suite, and the sizes that give all the same planning time.
SUITE_SPACES: dict[str, tuple[dict[str, Range], dict[str, Any]]] = {
    "mppi": (_SCALED | _SCALED_MARGIN, {"num_samples": 2752}),
    "s-mppi": (
        _SCALED
        | _SCALED_BARRIER
        | _SCALED_MARGIN
        | {"repair.max_step": Range(1e-3, 0.008, 0.1, log=True)},
        {"num_samples": 2688},
    ),
    "cvar-mppi": (
        _SCALED | _TAIL | {"cost.extra_margin": Range(0, 0.4, 1.2)},
        {"num_samples": 384, "num_particles": 8},
    ),
    "bss-mppi": (
        _SCALED | _SCALED_BARRIER | _CLOSED_LOOP,
        {"num_samples": 384, "num_particles": 8, "propagation": "closed-loop"},
    ),
}


class Space(NamedTuple):
    """What a search may move, and what it leaves as it is.

    Attributes:
        ranges: of the settings that are searched.
        base: the settings that are not, unless the user holds them at another value.
        held: the user's own.
        dial, safer: the one setting that trades speed for safety, and its usual way to safety.
    """

    ranges: dict[str, Range]
    base: dict[str, Any]
    held: Mapping[str, Any]
    dial: str
    safer: int

    @classmethod
    def of(cls, agent: str, held: Mapping[str, Any], for_suite: bool = False) -> "Space":
        """Return the space for one race, or the one that scales, for a suite."""
        checks.one_of("controller to tune", agent, SUITE_SPACES)
        if for_suite or agent not in SPACES:
            ranges, sizes = SUITE_SPACES[agent]
            base = sizes | {"horizon": "auto"} | _SCALED_FIXED
        else:
            ranges, base = SPACES[agent], {"num_samples": 512, "horizon": 25, **FIXED}
            base |= {"propagation": "feedback"} if agent == "bss-mppi" else {}
        dial, safer = ("risk", -1) if agent == "bss-mppi" else ("cost.extra_margin", 1)
        if _is_held(dial, held):
            raise ValueError(f"{dial} cannot be held: it is how the budget is met")
        free = {name: span for name, span in ranges.items() if not _is_held(name, held)}
        kept = {name: x for name, x in base.items() if "." not in name or not _is_held(name, held)}
        return cls(free, kept, held, dial, safer)

    def settings_at(self, point: Mapping[str, float]) -> dict[str, Any]:
        """Return a position in each range as the settings that `make_agent` takes."""
        settings = dict(self.base)
        for name, position in point.items():
            if self.is_switched_off(name):
                continue
            value = self.ranges[name].at(position)
            row, _, index = name.rpartition(".")
            if index.isdigit():
                settings.setdefault(row, [0, 0])[int(index)] = value
            else:
                settings[name] = value
        return settings | dict(self.held)

    def is_switched_off(self, name: str) -> bool:
        """Tell whether a setting has no use. It stays in the space, which stored trials share."""
        mode = {**self.base, **self.held}.get("propagation")
        unused = _NEEDS_PROPAGATION.get(name, mode) != mode
        return unused or self.held.get(name.partition(".")[0]) is False


_NEEDS_PROPAGATION = {"feedback_pole": "feedback", "feedback_gain": "closed-loop"}


def _is_held(name: str, held: Mapping[str, Any]) -> bool:
    """Tell whether a setting is held, by itself or with its whole group."""
    group = held.get(name.partition(".")[0])
    return name.rstrip(".01") in held or not isinstance(group, bool | None)
