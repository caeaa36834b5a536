"""Three ways to run recordable loops and sums: on arrays, as CPU machine code, and as CUDA kernels.

A back end is given passes, buffers and inputs (see `backend`). It knows no controller.
"""
