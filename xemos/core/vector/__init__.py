"""The vector machinery of the kernels. It knows no statistics."""
