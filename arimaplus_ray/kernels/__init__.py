"""How kernels are interpreted, compiled and cached, and the numerics that all kernels share."""
