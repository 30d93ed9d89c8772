"""Forecasts and anomalies over HTTP, on Ray Serve. `arimaplus_ray.serve:build` is the import path for Serve configs."""

from .deployment import build

__all__ = ["build"]
