"""Time grids: inferring them, putting rows on them, and reading them back.

Readers of a model import only `stored` and `completeness`, which need no numba.
"""
