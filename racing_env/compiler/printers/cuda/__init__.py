"""The GPU's target: CUDA C, with one thread for each lane."""
