"""The compiled CPU back end: passes as vector machine code, shared out among threads."""

from racing_env.compiler.runtime.cpu.backend import CpuBackend

__all__ = ["CpuBackend"]
