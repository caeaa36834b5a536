"""The GPU back end: each pass is a printed CUDA kernel. Importing this does not import CuPy."""
