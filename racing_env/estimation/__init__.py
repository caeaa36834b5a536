"""The env's filter, fed by a real car's readings."""

from racing_env.estimation.estimator import Estimator

__all__ = ["Estimator"]
