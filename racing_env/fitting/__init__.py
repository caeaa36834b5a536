"""Fitting a vehicle to logs of a real car."""

from racing_env.fitting.log import Log
from racing_env.fitting.plot import plot_predictions
from racing_env.fitting.solver import Fit, fit_vehicle
from racing_env.fitting.windows import PredictionError, prediction_error

__all__ = ["Fit", "Log", "PredictionError", "fit_vehicle", "plot_predictions", "prediction_error"]
