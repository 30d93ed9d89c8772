"""Benchmarks. Run each as `python -m loadtest.<name>` from the root of the repository."""
