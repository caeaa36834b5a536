"""Turns NumPy-style functions into vector machine code or CUDA C. Knows nothing of cars.

A function is called once on recording values (`graph`), which yields a `Program`: a straight
list of a few primitive operations. `llvm` and `cuda` print it, and `jit` loads the CPU form.
"""
