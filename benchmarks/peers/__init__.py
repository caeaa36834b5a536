"""The same controllers as a user of JAX or of pytorch-mppi would build them."""
