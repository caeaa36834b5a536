"""Sampling controllers for RaceTrack-v0, and for any system stated as a `Problem`."""

from agents.bss_mppi import BSSMPPI
from agents.mppi import MPPI
from agents.plan import Plan
from agents.problem import Problem
from agents.racing import RacingCost
from agents.registry import make_agent
from agents.settings import Barrier, Repair, Sampling
from agents.shield_mppi import ShieldMPPI
from racing_env.codegen.functions import Table

__all__ = [
    "BSSMPPI",
    "MPPI",
    "Barrier",
    "Plan",
    "Problem",
    "RacingCost",
    "Repair",
    "Sampling",
    "ShieldMPPI",
    "Table",
    "make_agent",
]
