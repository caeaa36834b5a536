"""The car: its parameters, and the single-track equations."""

from racing_env.vehicle.parameters import Vehicle, load_vehicle

__all__ = ["Vehicle", "load_vehicle"]
