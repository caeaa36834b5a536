"""Prints a recorded program for one target: LLVM IR for the CPU, or CUDA C."""
