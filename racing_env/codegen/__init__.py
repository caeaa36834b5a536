"""Turns NumPy-style functions into vector machine code or CUDA C. Knows nothing of cars.

A function is called once on recording values (`graph`), which yields a `Program`: primitive
operations, loads and stores (`memory`), and loops (`loops`). `llvm` and `cuda` print it, and `jit`
loads the CPU form. Called on NumPy or CuPy arrays instead, the same function simply runs.
"""
