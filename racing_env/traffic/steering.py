"""How a built-in driver follows the lane and the speed that it has chosen."""

import numpy as np

from racing_env.compiler.ir.functions import Component, Vector
from racing_env.traffic.bodies import Body
from racing_env.traffic.course import Course
from racing_env.vehicle.dynamics import GRAVITY

#: The curvature is averaged over these times ahead, s.
PREVIEW = (0.02, 0.065, 0.11)
#: The rates at which errors decay, 1/s: in the offset, in its rate and in the rear tyres' slip.
OFFSET_GAIN, COURSE_GAIN, SLIP_GAIN = 1.35, 3.5, 7.0
#: Those hold from this many wheelbases a second, and for a steering delay up to this many seconds.
FULL_GAIN_SPEED, FULL_GAIN_DELAY = 5.0, 0.08
#: The first two grow by this share if the noise moves the car by a clearance in a second.
FIRMNESS = 0.8
#: This share of the time that the steering takes to full lock counts as a delay.
SLEW = 0.08
#: The share of an error in the yaw rate that the steering is to remove in `YAW_TIME` seconds.
YAW_GAIN, YAW_TIME = 0.47, 0.1
#: The most of the tyres' grip that is asked for across the car, and to correct an error.
MAX_SHARE, MAX_CORRECTION = 0.95, 0.7
#: The most force along the car, against what the friction ellipse leaves. More makes it drift.
MAX_TRACTION = 1.15
#: A driver gives up this share of its speed if it would be a clearance off its lane in this time.
CAUTION, CAUTION_TIME = 0.14, 0.4
#: The steepest that a driver crosses the track, in metres for each metre along it.
MAX_SLOPE = 0.5
#: A driver aims to reach its speed in this many seconds.
SPEED_TIME = 0.22
#: Below this speed, angles of slip mean nothing, m/s.
CREEP = 0.3


def follow(
    me: Body, course: Course, lane: Component, lane_rate: Component, speed: Component, dt: Component
) -> Vector:
    """Return the action that follows `lane`, which moves at `lane_rate`, at this `speed`."""
    x, car, tables = me.state, course.car, course.tables
    ground_speed = np.sqrt(x.v_x**2 + x.v_y**2)
    now = np.maximum(ground_speed, CREEP)
    grip = me.grip * car.lateral_grip * GRAVITY
    wheelbase = car.front_distance + car.rear_distance
    delay = dt / 2 + car.steering_lag + SLEW * car.steering_time
    # No loop may be quicker than the step, the steering or the car's travel allows.
    full_speed = FULL_GAIN_SPEED * wheelbase * np.sqrt(grip / GRAVITY)
    gain = np.minimum(np.minimum(FULL_GAIN_DELAY / delay, now / full_speed), 1)

    # From the error in the offset to the lateral acceleration, as a share of the grip.
    along, across = me.rates(course)
    error, drift = lane + tables.swing(x.s) - x.e_y, lane_rate + tables.slope(x.s) * along
    jumps = np.minimum(np.sqrt(course.motion.across) / course.constants.clearance, 1)
    firm = gain * (1 + FIRMNESS * jumps)
    crossing = np.clip(drift + firm * OFFSET_GAIN * error, -MAX_SLOPE * now, MAX_SLOPE * now)
    correction = firm * COURSE_GAIN * (crossing - across) / grip
    bend = sum(tables.bend(x.s + now * (t + delay)) for t in PREVIEW) / len(PREVIEW)
    share = now**2 * bend / (np.maximum(1 - bend * lane, 0.2) * grip)
    most = MAX_SHARE * np.sin(np.minimum(car.tyre_shape, 1) * (np.pi / 2))
    share = np.clip(share + np.clip(correction, -MAX_CORRECTION, MAX_CORRECTION), -most, most)

    # From that to the yaw rate. The tyres' curve, inverted, gives the slip times the stiffness.
    rolling = np.maximum(x.v_x, car.slip_speed_floor)
    needed = np.tan(np.arcsin(share) / car.tyre_shape) * rolling / now
    rear_slip = (x.yaw_rate * car.rear_distance - x.v_y) / now
    yaw_rate = share * grip / now
    yaw_rate = yaw_rate + gain * SLIP_GAIN * (needed / car.rear_tyre_stiffness - rear_slip)

    # From that to the steering. The yaw rate follows it at the rate `settling`.
    front_force = car.mass * grip * car.rear_distance / wheelbase
    moment = front_force * car.front_tyre_stiffness * car.tyre_shape * car.front_distance
    settling = moment / car.yaw_inertia * wheelbase / rolling
    response = 1 - np.exp(-settling * (YAW_TIME + 2 * delay))
    turning = yaw_rate + gain * YAW_GAIN / response * (yaw_rate - x.yaw_rate)
    understeer = needed * (1 / car.front_tyre_stiffness - 1 / car.rear_tyre_stiffness)
    angle = np.arctan(wheelbase * turning / now) + understeer

    astray = (error + (drift - across) * CAUTION_TIME) / course.constants.clearance
    speed = speed * (1 - CAUTION * np.minimum(astray**2, 3))
    used = np.sin(car.tyre_shape * np.arctan(car.rear_tyre_stiffness * rear_slip * now / rolling))
    acceleration = (speed - ground_speed) / (SPEED_TIME + dt)
    acceleration = np.where(speed > 0, acceleration, -course.constants.braking)
    throttle = _throttle(me, course, acceleration, used)
    return (angle - car.steering_offset) / car.steering_lock, throttle


def _throttle(me: Body, course: Course, acceleration: Component, used: Component) -> Component:
    """Return the throttle for an `acceleration`, where a corner takes the share `used` of grip."""
    car, numbers, speed = course.car, course.constants, me.state.v_x
    spare = MAX_TRACTION * me.grip * car.mass * np.sqrt(np.maximum(1 - used**2, 0))
    force = numbers.inertia * acceleration
    force = force + speed * (car.mass * car.drag + car.aerodynamic_drag * speed)
    force = np.clip(force, -spare * numbers.braking, spare * numbers.driving)
    torque = force * car.rear_wheel_radius + car.drive_damping * speed / car.rear_wheel_radius
    return torque / np.where(torque > 0, car.drive_torque, np.maximum(car.brake_torque, 1e-9))
