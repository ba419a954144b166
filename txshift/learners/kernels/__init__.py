"""HAL's compiled code. A kernel may use only kernels and constants from this folder: see `compiling`."""
