"""The race car as a control problem."""

from agents.racing.cost import RacingCost, RacingTerms
from agents.racing.model import corridor_barrier
from agents.racing.problem import racing_problem

__all__ = ["RacingCost", "RacingTerms", "corridor_barrier", "racing_problem"]
