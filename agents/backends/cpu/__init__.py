"""The compiled CPU back end: Numba loops that call the task's stages as vector machine code."""

from agents.backends.cpu.backend import CpuBackend

__all__ = ["CpuBackend"]
