"""A race as a Gymnasium env, a vector env and a PettingZoo env."""
