"""The range of races that a policy was trained in, so that it can tell when it is outside them."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from racing_env.race.scenario import Scenario, noise_of
from racing_env.support import checks
from racing_env.vehicle.dynamics import model_parameters

Ranges = Mapping[str, tuple[float, float]]

#: A race is outside the scope if a measure is this many times too large or too small.
TOLERANCE = 1.25
#: Noise and tighter corners make a policy worse only by degrees, so these have more room.
_TOLERANCES = {"process noise": 1.6, "greatest curvature": 1.6}
#: A complaint names so many measures.
_NAMED = 3


@dataclass(frozen=True)
class Scope:
    """The least and the greatest value of each measure of a race, such as "half-width"."""

    ranges: Ranges

    @classmethod
    def of(cls, scenarios: Iterable[Scenario]) -> "Scope":
        """Return the smallest scope that holds the scenarios."""
        rows = list(map(_measures, scenarios))
        columns = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
        return cls({name: (float(x.min()), float(x.max())) for name, x in columns.items()})

    @classmethod
    def from_json(cls, text: str) -> "Scope":
        try:
            ranges = checks.instance("scope", json.loads(text), dict)
        except (json.JSONDecodeError, RecursionError) as error:
            raise ValueError(f"its scope is not JSON: {error}") from None
        pairs = {name: checks.array(f"its scope's {name}", x, (2,)) for name, x in ranges.items()}
        return cls({name: (float(low), float(high)) for name, (low, high) in pairs.items()})

    def to_json(self) -> str:
        return json.dumps(dict(self.ranges))

    def complaint(self, scenario: Scenario) -> str | None:
        """Say how a race lies outside the scope, if it does."""
        found = []
        for name, values in _measures(scenario).items():
            (low, high), room = self.ranges.get(name, values), _TOLERANCES.get(name, TOLERANCE)
            if outside := [x for x in values if not low / room <= x <= high * room]:
                trained = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
                found.append(f"{name} {outside[0]:.3g} against {trained}")
        if not found:
            return None
        more = f", and {len(found) - _NAMED} more" if len(found) > _NAMED else ""
        return (
            f"this policy was not trained for a race like that of vehicle "
            f"{scenario.vehicle.name!r} on track {scenario.track.name!r}, so it may crash "
            f"({'; '.join(found[:_NAMED])}{more}). Use a sampling controller, or train a policy "
            "for this race with `racing train`."
        )


def _measures(scenario: Scenario) -> Ranges:
    """Return the range of each measure in one race. It starts at 0 where less does no harm."""
    road, car, grip, noise = scenario.road, scenario.vehicle, scenario.grip, noise_of(scenario)
    low, high = (grip.low * (1 - grip.fade), grip.high) if grip else (1, 1)
    figures = model_parameters(car)
    for name in ("tyre_polynomial", "lateral_grip", "longitudinal_grip"):
        del figures[name]
    return {
        "dt": (scenario.dt, scenario.dt),
        "action_delay": (scenario.action_delay, scenario.action_delay),
        "half-width": (road.narrow_width / 2, road.narrow_width / 2),
        "greatest curvature": (0, np.abs(road.curvature.values).max()),
        "grip": (low * car.lateral_grip, high * car.lateral_grip),
        # How far a step's noise moves the car sideways within a third of a second, m.
        "process noise": (0, noise.e_y + noise.v_y / 3),
        "has obstacles": (0, bool(scenario.obstacles)),
        "has opponents": (0, bool(scenario.opponents)),
        **{name: (abs(value), abs(value)) for name, value in figures.items()},
    }
