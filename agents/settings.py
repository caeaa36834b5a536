"""The import path of the controllers' groups of settings."""

from agents.planning.settings import Barrier, Repair, Sampling

__all__ = ["Barrier", "Repair", "Sampling"]
