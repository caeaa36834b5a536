"""Noise models and the unscented Kalman filter, for any system."""
