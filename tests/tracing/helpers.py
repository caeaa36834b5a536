"""A user's module of helpers, which `styles` imports."""

import numpy
from numpy import array, cos, sin, zeros

HEIGHTS = numpy.arange(30.0).reshape(5, 6) ** 1.5


def rotation(angle):
    return array([[cos(angle), -sin(angle)], [sin(angle), cos(angle)]])


def skew(v):
    matrix = zeros((3, 3))
    matrix[0, 1], matrix[0, 2], matrix[1, 2] = -v[2], v[1], -v[0]
    return matrix - matrix.T


def height(position):
    return HEIGHTS[int(position[0] + 2), int(position[1] + 2)]
