"""Watching agents drive: their plans, their ghosts, and a keyboard to race them with."""

from agents.viewing.plans import show_plan

__all__ = ["show_plan"]
