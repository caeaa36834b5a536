"""Sampling controllers for RaceTrack-v0, and for any system stated as a `Problem`."""

from agents.bss_mppi import BSSMPPI
from agents.cem import CEM
from agents.controller import Controller
from agents.cvar_mppi import CVaRMPPI
from agents.mppi import MPPI
from agents.plan import Plan
from agents.predictive_sampling import PredictiveSampling
from agents.problem import Problem
from agents.racing import RacingCost, RacingTerms
from agents.registry import make_agent
from agents.settings import Barrier, Repair, Sampling
from agents.shield_mppi import ShieldMPPI
from agents.shielding import Shielded
from agents.tracing.lookup import interpolate
from racing_env.codegen.functions import Table

__all__ = [
    "BSSMPPI",
    "CEM",
    "MPPI",
    "Barrier",
    "CVaRMPPI",
    "Controller",
    "Plan",
    "PredictiveSampling",
    "Problem",
    "RacingCost",
    "RacingTerms",
    "Repair",
    "Sampling",
    "ShieldMPPI",
    "Shielded",
    "Table",
    "interpolate",
    "make_agent",
]
