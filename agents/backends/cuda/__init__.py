"""The GPU back end: hand-written kernels that call the task's stages as device functions.

Importing this package does not import CuPy.
"""
