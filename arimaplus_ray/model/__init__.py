"""The stored model and the methods that read it. Nothing here imports Ray or numba."""
