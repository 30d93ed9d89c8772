"""What users do to a model. Each series is constant and named after its value, so any answer can be checked."""

import traceback
from dataclasses import dataclass
from typing import Any

import pandas as pd

from arimaplus_ray import ArimaPlusError, Model, Registry, train, update

ALIAS = "production"
WRITERS = ("train", "update", "rollback")
REMOVERS = ("delete", "gc", "thin", "drop")


@dataclass(frozen=True)
class Operation:
    """`argument` is the new value for train and update, the versions to keep for gc and thin, or else a version."""

    verb: str
    argument: int | str | None = None


@dataclass(frozen=True)
class Outcome:
    """What the caller was told: a `result`, or an `error` by its class."""

    result: Any = None
    error: type[BaseException] | None = None
    message: str = ""


def series_of(*values: int) -> dict[str, list[float]]:
    """Return the forecasts of the series that hold these values."""
    return {f"s{value}": [float(value)] * 2 for value in values}


def answers(uri: str) -> tuple[int, dict[str, list[float]]]:
    """Return the version that an address selects, and its forecasts."""
    model = Model.load(uri)
    rows = model.forecast()
    return model.version, {name: list(values.round(6)) for name, values in rows.groupby("id").forecast_value}


def attempt(operation: Operation, uri: str) -> Outcome:
    """Carry an operation out through the public interface."""
    try:
        return Outcome(_perform(operation.verb, operation.argument, uri))
    except ArimaPlusError as error:
        return Outcome(error=type(error), message=str(error))
    except Exception:
        return Outcome(error=Exception, message=traceback.format_exc())


def _rows(*values: int) -> pd.DataFrame:
    days = pd.date_range("2024-01-01", periods=9)
    return pd.concat(pd.DataFrame({"id": f"s{value}", "ts": days, "y": float(value)}) for value in values)


def _perform(verb: str, argument: Any, uri: str) -> Any:
    root, _, name = uri.rpartition("/")
    selector = "" if argument is None else f"@{argument}"
    settings = {"tags": {"value": str(argument)}, "engine": "local", "quiet": True}
    match verb:
        case "train":
            columns = {"timestamp_col": "ts", "data_col": "y", "id_cols": ["id"]}
            return train(_rows(argument, -argument), uri, horizon=2, **columns, **settings).version
        case "update":
            return update(uri, _rows(argument), **settings).version
        case "rollback":
            return Registry(root).rollback(name, to=argument)
        case "alias":
            return Registry(root).set_alias(name + selector, ALIAS)
        case "delete" | "drop":
            return Registry(root).delete(name + selector)
        case "gc":
            return Registry(root).gc(name, keep_last=argument)
        case "thin":
            return Registry(root).gc(name, keep_whole=argument)
        case _:
            return answers(uri + selector)
