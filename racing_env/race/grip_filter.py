"""What the filter does for grip, which it carries as a ninth component after the state."""

import numpy as np

from racing_env.compiler.ir.functions import Component, Vector
from racing_env.race.grip import Grip
from racing_env.uncertainty.unscented import Moments
from racing_env.vehicle import dynamics
from racing_env.vehicle.state import STATE_SIZE

#: A sigma point may have this multiple of the most grip. The substeps are stable up to 1.25.
OVERREACH = 1.2
#: One update leaves at least this share of the variance. The tyres are not linear in the grip,
#: so an exact reading would otherwise make the filter sure of a value that is only near.
LEAST_KEPT = 0.1


def with_grip(
    moments: Moments, mean: Component, variance: Component, cross: Vector = ()
) -> Moments:
    """Return a state's moments with the grip's, and `cross` as the covariance between them."""
    cross = cross or [0] * STATE_SIZE
    rows = [[*row, entry] for row, entry in zip(moments[1], cross, strict=True)]
    return [*moments[0], mean], [*rows, [*cross, variance]]


def on_surface(
    car: dynamics.ModelParameters, grip: Grip, factor: Component
) -> dynamics.ModelParameters:
    """Return `car` with both grips times `factor`, held to where the equations are sound."""
    tipping = np.minimum(car.front_distance, car.rear_distance) / np.maximum(
        car.height * car.longitudinal_grip, 1e-9
    )
    most = np.minimum(OVERREACH * max(grip.high, 1), (tipping + grip.high) / 2)
    factor = np.minimum(np.maximum(factor, grip.lowest / 10), most)
    scaled = {name: factor * getattr(car, name) for name in ("longitudinal_grip", "lateral_grip")}
    return dynamics.ModelParameters(**vars(car) | scaled)


def with_drift(noise: Moments, grip: Grip, variance: Component, gained: Component) -> Moments:
    """Return the process noise with the variance that the grip has `gained`, within its range."""
    room = np.maximum((grip.high - grip.lowest) ** 2 / 4 - variance, 0)
    return with_grip(noise, 0, np.minimum(gained, room))


def bounded(posterior: Moments, prior: Moments, grip: Grip) -> Moments:
    """Return `posterior` with a grip inside its range, and not much surer than in `prior`."""
    (*state, mean), (*rows, (*cross, variance)) = posterior
    mean = np.minimum(np.maximum(mean, grip.lowest), grip.high)
    variance = np.maximum(variance, LEAST_KEPT * prior[1][-1][-1])
    return [*state, mean], [*rows, [*cross, variance if grip.lowest < grip.high else 0]]
