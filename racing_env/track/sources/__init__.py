"""From what a file shows (a line, two edges, cones, a grid) to points along a centreline.

Nothing here knows a file format. Lengths are in metres, and points are complex numbers, x + iy.
"""
