"""The parts from which a controller is made, and the engine that runs them.

| part | decides | ready-made |
|---|---|---|
| `Sampler` | how controls are drawn | `Gaussian`, `Corrected` |
| `Propagation` | how a belief moves | `Undisturbed`, `Particles`, `Unscented` and others |
| `Safety` | how a belief becomes a cost | `CollisionCost`, `BarrierCost`, `TailCost` |
| `Update` | how costs become a plan | `PathIntegral`, `Elites`, `BestSample` |
| `Refinement` | what happens to the plan afterwards | `GradientRepair` |

A part states its equations once, on components: numbers that stand for many rollouts at once. It
may use arithmetic, elementwise NumPy calls, `select` in place of `if`, and the loops `repeat`,
`each`, `total` and `least`.
"""

from agents.planning.closed_loop import ClosedLoop
from agents.planning.correction import Corrected
from agents.planning.model import Model
from agents.planning.part import Part
from agents.planning.propagation import (
    Feedback,
    Particles,
    Prediction,
    Propagation,
    Redrawn,
    Undisturbed,
    Unscented,
)
from agents.planning.refinement import GradientRepair, Refinement
from agents.planning.safety import BarrierCost, CollisionCost, Safety, TailCost
from agents.planning.samplers import Gaussian, Sampler
from agents.planning.task import Parts
from agents.planning.updates import BestSample, Elites, PathIntegral, Update
from racing_env.compiler.ir.loops import each, least, repeat, select, total

__all__ = [
    "BarrierCost",
    "BestSample",
    "ClosedLoop",
    "CollisionCost",
    "Corrected",
    "Elites",
    "Feedback",
    "Gaussian",
    "GradientRepair",
    "Model",
    "Part",
    "Particles",
    "Parts",
    "PathIntegral",
    "Prediction",
    "Propagation",
    "Redrawn",
    "Refinement",
    "Safety",
    "Sampler",
    "TailCost",
    "Undisturbed",
    "Unscented",
    "Update",
    "each",
    "least",
    "repeat",
    "select",
    "total",
]
