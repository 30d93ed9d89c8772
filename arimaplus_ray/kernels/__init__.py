"""How numba code is compiled and cached, and the numerics that all kernels share."""
