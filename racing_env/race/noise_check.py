"""Tells when the paper's process noise does not suit a track or a vehicle."""

import math
from numbers import Real

from racing_env.race.scenario import Scenario
from racing_env.uncertainty.noise import GaussianNoise, NoiseModel, ScaledNoise
from racing_env.vehicle import Vehicle
from racing_env.vehicle.noise import PROCESS_STD, REFERENCE_STEP

#: Between the edges of the paper's track, m. On that width, any multiple of its noise is a choice.
PAPER_WIDTH = 4.0
#: A step's sideways noise as a share of the room on each side of the car. The paper has 0.056.
WARNED_SHARE, ADVISED_SHARE = 0.07, 0.027


def noise_warning(scenario: Scenario) -> str | None:
    """Return a warning if the scenario has the paper's noise on a track too narrow for it."""
    sideways = _sideways_std(scenario.process_noise) * math.sqrt(REFERENCE_STEP / scenario.dt)
    if not sideways:
        return None
    width = scenario.road.narrow_width
    room = width / 2 - scenario.margin
    if width > 0.99 * PAPER_WIDTH or sideways <= WARNED_SHARE * room:
        return None
    multiple = f"{ADVISED_SHARE * room / PROCESS_STD.e_y:.2g}"
    return (
        f"the paper's process noise does not suit the width of track {scenario.track.name!r}: it "
        f"moves the car {sideways:.2g} m sideways every {REFERENCE_STEP} s at any speed, and the "
        f"car has {room:.2g} m of room on each side, so expect crashes. For a real car's "
        'disturbances give process_noise="physical" (--process-noise physical), or scale the '
        f"paper's down with process_noise={multiple}."
    )


def unused_noise_warning(car: Vehicle, setting: object) -> str | None:
    """Return a warning if a car that the user has fitted gets the default `process_noise`."""
    is_default = isinstance(setting, Real) and setting == 1
    # Files of format 1 have none of these, and programs that race them stay free of warnings.
    later = "delay", "grip_range", "steering_scale", "throttle_scale", "brake_scale"
    is_later = any(getattr(car, key) != getattr(Vehicle, key) for key in later)
    if not (is_default and is_later and car.process_std):
        return None
    return (
        f"vehicle {car.name!r} has its own process noise, but this race has the paper's, and "
        'controllers set their margins by it. Give process_noise="fitted" (--process-noise '
        "fitted), or process_noise=GaussianNoise() if you mean the paper's."
    )


def _sideways_std(noise: NoiseModel) -> float:
    """Return the noise on e_y if it is built on a multiple of the paper's, and otherwise 0."""
    if isinstance(base := getattr(noise, "base", None), NoiseModel):
        return _sideways_std(base) * (noise.factor if isinstance(noise, ScaledNoise) else 1)
    if not isinstance(noise, GaussianNoise):
        return 0
    multiples = [std / paper for std, paper in zip(noise.std, PROCESS_STD, strict=True)]
    return multiples[0] * PROCESS_STD.e_y if math.isclose(min(multiples), max(multiples)) else 0
