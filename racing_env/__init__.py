"""A stochastic race car for Gymnasium."""
