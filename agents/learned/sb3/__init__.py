"""All that imports stable-baselines3 and torch. Reach it through `extras.require`."""
