"""The same controllers as a user of C++, Dr.Jit, JAX or pytorch-mppi would build them."""
