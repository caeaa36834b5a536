"""Turns NumPy-style code into vector machine code or CUDA C. It knows no car and no controller.

`trace` turns a user's NumPy into operations on components, `ir` records those as a program,
`printers` prints a program for a target, and `runtime` compiles, caches and runs it.
"""
