"""Searches a controller's settings for the fastest lap within a safety budget."""

from agents.tuning.budget import Budget
from agents.tuning.search import Effort, tune

__all__ = ["Budget", "Effort", "tune"]
