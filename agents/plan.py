"""The import path of `Plan`."""

from agents.planning.plan import Plan

__all__ = ["Plan"]
