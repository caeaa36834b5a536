"""Your own system: its NumPy functions, and the model that is traced from them."""

from agents.problem.definition import Problem

__all__ = ["Problem"]
