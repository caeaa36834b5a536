"""The compiled CPU back end: passes as vector machine code, shared out among threads."""

from agents.backends.cpu.backend import CpuBackend

__all__ = ["CpuBackend"]
