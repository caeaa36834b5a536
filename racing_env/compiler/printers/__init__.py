"""Prints a recorded program as source code for one target.

| module | job |
|---|---|
| `base` | the walk over a program, which all printers share |
| `c_style` | the expressions, statements and loops of languages like C; start a new target here |
| `cuda` | CUDA C, for a GPU |
| `llvm` | LLVM IR on vectors, for the CPU |
"""
