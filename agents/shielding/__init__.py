"""A shield for any agent: it checks each action in belief space, and corrects an unsafe one."""

from agents.shielding.filter import Intervention
from agents.shielding.shielded import Shielded
from agents.shielding.wrappers import ShieldActions, VectorShieldActions

__all__ = ["Intervention", "ShieldActions", "Shielded", "VectorShieldActions"]
