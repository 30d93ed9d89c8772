"""An open ARIMA_PLUS: automatic, explainable forecasting and anomaly detection for many time series.

The names in `__all__` are the public interface; every submodule is private. Those that need more than pyarrow are
imported on first use, so that a process that only reads models loads neither Ray nor numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

from arimaplus_registry import (
    ConflictError,
    CorruptModelError,
    FormatVersionError,
    NotFoundError,
    Registry,
    RegistryError,
    StoreError,
)

from ._version import __version__
from .errors import (
    ArimaPlusError,
    ArimaPlusWarning,
    ClusterError,
    DataError,
    HorizonError,
    OptionError,
    SqlError,
    UnknownSeriesError,
)

if TYPE_CHECKING:
    from .engines.cluster import ray_session
    from .model.backtest_result import Backtest
    from .model.batch_predict import batch_predict
    from .model.model import Model
    from .model.tracking_result import Tracking
    from .monitoring.monitor import Monitor
    from .sql.api import run_sql
    from .training.backtest import backtest
    from .training.track import track
    from .training.train import train
    from .training.update import update

_HOMES = {
    "Backtest": ".model.backtest_result",
    "Model": ".model.model",
    "Monitor": ".monitoring.monitor",
    "Tracking": ".model.tracking_result",
    "backtest": ".training.backtest",
    "batch_predict": ".model.batch_predict",
    "ray_session": ".engines.cluster",
    "run_sql": ".sql.api",
    "track": ".training.track",
    "train": ".training.train",
    "update": ".training.update",
}
__all__ = [
    "ArimaPlusError",
    "ArimaPlusWarning",
    "Backtest",
    "ClusterError",
    "ConflictError",
    "CorruptModelError",
    "DataError",
    "FormatVersionError",
    "HorizonError",
    "Model",
    "Monitor",
    "NotFoundError",
    "OptionError",
    "Registry",
    "RegistryError",
    "SqlError",
    "StoreError",
    "Tracking",
    "UnknownSeriesError",
    "__version__",
    "backtest",
    "batch_predict",
    "ray_session",
    "run_sql",
    "track",
    "train",
    "update",
]


if not TYPE_CHECKING:  # a type checker that saw this would accept any name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
