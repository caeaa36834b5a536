"""The cars, with their trails, beliefs and marks."""

import math

import numpy as np

from racing_env.race.belief import Belief
from racing_env.render import theme
from racing_env.render.camera import Projection, on_track
from racing_env.render.canvas import Canvas, rounded_box
from racing_env.render.car import Car
from racing_env.track import Track
from racing_env.vehicle import Vehicle
from racing_env.vehicle.state import State

GHOST_TRAIL = 40  # steps
SMALLEST_CAR = 8  # px; a shorter one is shown as a dot
#: A two-dimensional Gaussian holds 95% of its mass within this many standard deviations.
ELLIPSE_RADIUS = math.sqrt(-2 * math.log(0.05))

# Outlines of a car of unit length and width that faces along x; the left half, nose first.
_BODY = np.array([0.5 + 0.14j, 0.44 + 0.27j, 0.2 + 0.27j, 0.1 + 0.42j, -0.08 + 0.42j])
_BODY = np.append(_BODY, [-0.16 + 0.29j, -0.4 + 0.29j, -0.41 + 0.48j, -0.5 + 0.48j])
_CABIN = np.array([0.24 + 0.1j, 0.12 + 0.23j, -0.14 + 0.19j])
_CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 33))
_POSITION = [State._fields.index("s"), State._fields.index("e_y")]


def draw_trail(canvas: Canvas, project: Projection, car: Car, top_speed: float) -> None:
    places, speeds = car.trail()
    canvas.stroke(project(places), theme.speed_colours(speeds / top_speed), 2.5)


def draw_ghost_trail(canvas: Canvas, project: Projection, car: Car) -> None:
    places, _ = car.trail(GHOST_TRAIL)
    fading = np.linspace(0, 0.7, GHOST_TRAIL)[-len(places) :]
    canvas.stroke(project(places), car.colour, 1.5, fading)


def draw_car(canvas: Canvas, project: Projection, car: Car, vehicle: Vehicle, ghost: bool) -> None:
    if vehicle.length * project.scale < SMALLEST_CAR * canvas.unit:
        draw_dot(canvas, project, car)
        return
    body, cabin, wheels = _parts(project, car.place, car.yaw, vehicle, car.action[0])
    if ghost:
        canvas.fill(wheels, car.colour, 0.8)
        canvas.fill(body, car.colour, 0.45)
        canvas.stroke(body, car.colour, 1.2)
        return
    _paint(canvas, body, cabin, wheels, (theme.WHITE, car.colour))


def draw_opponent(
    canvas: Canvas, project: Projection, place: complex, yaw: float, vehicle: Vehicle
) -> None:
    if vehicle.length * project.scale < SMALLEST_CAR * canvas.unit:
        _dot(canvas, project(place), theme.OPPONENT)
    else:
        _paint(canvas, *_parts(project, place, yaw, vehicle, 0), (theme.OPPONENT, theme.PANEL))


def draw_dot(canvas: Canvas, project: Projection, car: Car) -> None:
    _dot(canvas, project(car.place), car.colour)


def belief_ellipse(track: Track, observation: np.ndarray) -> np.ndarray:
    """Return places round the region that holds the car with probability 0.95."""
    belief = Belief.from_observation(observation)
    return ellipse(track, belief.mean[_POSITION], belief.covariance[np.ix_(_POSITION, _POSITION)])


def ellipse(track: Track, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return places round the region that holds 0.95 of a Gaussian in (s, e_y)."""
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.maximum(variances, 0))
    offsets = ELLIPSE_RADIUS * root @ [_CIRCLE.real, _CIRCLE.imag]
    return on_track(track, *(mean[:, None] + offsets))


def draw_belief(canvas: Canvas, project: Projection, car: Car, track: Track) -> None:
    draw_ellipse(canvas, project(belief_ellipse(track, car.observation)))


def draw_ellipse(canvas: Canvas, outline: np.ndarray) -> None:
    if np.abs(outline - outline[0]).max() > 3 * canvas.unit:
        canvas.fill(outline, theme.GOOD, 0.35)
        canvas.stroke(outline, theme.INK, 2.6)
        canvas.stroke(outline, theme.GOOD, 1.4)


def draw_marks(canvas: Canvas, project: Projection, car: Car, size: float = 1.0) -> None:
    """Ring each collision in the car's colour, and cross out a crash."""
    for place in car.marks:
        if canvas.shows(project(place)):
            draw_ring(canvas, project(place), car.colour, size)
    if car.info["crashed"]:
        cross = project(car.place) + 9 * size * canvas.unit * np.array([[1, -1], [1j, -1j]]) * (
            1 + 1j
        )
        canvas.stroke(cross, theme.INK, 7 * size)
        canvas.stroke(cross, theme.DANGER, 4 * size)


def draw_halo(canvas: Canvas, project: Projection, car: Car, vehicle: Vehicle) -> None:
    diameter = max(2 * vehicle.length * project.scale / canvas.unit, 30)
    canvas.dot(project(car.place), theme.WARNING, diameter, 0.4)


def draw_ring(canvas: Canvas, at: complex, colour: theme.Colour, size: float = 1.0) -> None:
    for paint, diameter in (colour, 17), (theme.INK, 12), (theme.WARNING, 6):
        canvas.dot(at, paint, diameter * size)


def _dot(canvas: Canvas, at: complex, colour: theme.Colour) -> None:
    canvas.dot(at, theme.INK, 11)
    canvas.dot(at, colour, 8)


def _parts(
    project: Projection, place: complex, yaw: float, vehicle: Vehicle, steering: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the outlines of a car's body, its cabin and its wheels, in pixels."""

    def placed(outline: np.ndarray) -> np.ndarray:
        return project(place + np.exp(1j * yaw) * outline)

    def shell(half: np.ndarray) -> np.ndarray:
        whole = np.concatenate([half, half[::-1].conj(), half[:1]])
        middle = (vehicle.front_distance - vehicle.rear_distance) / 2
        return placed(middle + vehicle.length * whole.real + 1j * vehicle.width * whole.imag)

    return shell(_BODY), shell(_CABIN), placed(_wheels(vehicle, steering))


def _paint(
    canvas: Canvas,
    body: np.ndarray,
    cabin: np.ndarray,
    wheels: np.ndarray,
    colours: tuple[theme.Colour, theme.Colour],
) -> None:
    canvas.stroke(body, theme.INK, 2.5)
    canvas.fill(body, colours[0])
    canvas.fill(cabin, colours[1])
    canvas.stroke(np.column_stack([wheels, wheels[:, 0]]), theme.MUTED, 1.2)
    canvas.fill(wheels, theme.INK)


def _wheels(vehicle: Vehicle, steering: float) -> np.ndarray:
    """Return the outlines (4, n) of the wheels, in the car's own frame."""
    angle = vehicle.steering_lock * steering + vehicle.steering_offset
    tread = vehicle.width / 4.5
    sides = 0.5j * (vehicle.width - tread) * np.array([[1], [-1]])
    front, rear = (
        rounded_box(0, complex(2 * radius, tread), min(tread / 4, radius))
        for radius in (vehicle.front_wheel_radius, vehicle.rear_wheel_radius)
    )
    steered = vehicle.front_distance + front * np.exp(1j * angle)
    return np.concatenate([steered + sides, rear - vehicle.rear_distance + sides])
