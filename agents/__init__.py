"""Sampling controllers for RaceTrack-v0, and for any system stated as a `Problem`."""

from agents.config.groups import Barrier, Repair, Sampling
from agents.controllers.base import Controller
from agents.controllers.bss_mppi import BSSMPPI
from agents.controllers.cem import CEM
from agents.controllers.cvar_mppi import CVaRMPPI
from agents.controllers.mppi import MPPI
from agents.controllers.predictive_sampling import PredictiveSampling
from agents.controllers.shield_mppi import ShieldMPPI
from agents.planning.plan import Plan
from agents.problem import Problem
from agents.racing import RacingCost, RacingTerms
from agents.registry import make_agent
from agents.shielding import Shielded
from racing_env import _old_paths
from racing_env.compiler.ir.functions import Table
from racing_env.compiler.trace.lookup import interpolate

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

__getattr__ = _old_paths.install(__name__)
