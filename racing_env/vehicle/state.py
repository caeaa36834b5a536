"""The car's state vector."""

from typing import NamedTuple

from racing_env.compiler.ir.functions import Component


class State(NamedTuple):
    """The paper's x, in SI units with left positive."""

    v_x: Component  # forward speed, m/s
    v_y: Component  # sideways speed, m/s
    yaw_rate: Component  # rad/s
    omega_front: Component  # wheel speed, rad/s
    omega_rear: Component
    e_psi: Component  # heading relative to the centreline's, rad
    e_y: Component  # offset from the centreline, m
    s: Component  # distance along the centreline, m


STATE_SIZE = len(State._fields)
ACTION_SIZE = 2
OBSERVATION_SIZE = STATE_SIZE + STATE_SIZE**2
