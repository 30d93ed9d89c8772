"""The models of a registry in SQL: their names, CREATE and DROP MODEL, and the functions that take one."""

import contextlib
import itertools
import tempfile
import uuid
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from arimaplus_registry import NotFoundError, Registry
from arimaplus_registry.folder import ModelFolder
from arimaplus_registry.store import Store
from arimaplus_registry.uri import is_name, split_reference

from ...engines.cluster import has_cluster
from ...errors import SqlError, suggest
from ...ingest.layout import Columns
from ...ingest.names import find_column
from ...model.calls import METHODS
from ...model.model import Model
from ...model.output import write_parquet
from ...model.verbs.evaluate import BEYOND_BIGQUERY
from ...training.train import train
from ..catalog import UNKNOWN
from ..naming import other_spellings, spelled_as
from ..queries import Queries
from ..syntax.statements import CreateModel, Drop, TableCall
from .holidays import with_mentioned_effects
from .inspection import feature_info, training_info
from .model_free import MODEL_FREE, call_without_model
from .options import notify, training_options, with_features

_DEFAULT_HORIZON = 3
_INFO_FUNCTIONS = {"ML.FEATURE_INFO": feature_info, "ML.TRAINING_INFO": training_info}
_SETTINGS = {
    **{f"ML.{name.upper()}": method.arguments for name, method in METHODS.items()},
    "ML.EVALUATE": ("perform_aggregation", "horizon", "confidence_level"),
    **dict.fromkeys(("ML.HOLIDAY_INFO", *_INFO_FUNCTIONS), ()),
}


class Models:
    """Runs the statements on models. While `checking`, it only records what would be trained or deleted."""

    def __init__(self, registry: Registry, training: dict[str, Any], checking: bool) -> None:
        self._registry, self._training, self._checking = registry, training, checking
        self._planned: dict[str, bool] = {}  # whether each model would exist
        self.mentioned_holidays: set[str] = set()

    def _uri(self, reference: str) -> str:
        split_reference(reference)  # refuses a name that could leave the root
        return f"{self._registry.root}/{reference}"

    def _exists(self, name: str) -> bool:
        if name in self._planned:
            return self._planned[name]
        return bool(ModelFolder(Store(self._uri(name))).numbers()[0])

    def _other_spellings(self, name: str) -> list[str]:
        known = {*filter(is_name, Store(self._registry.root).children()), *self._planned}
        return sorted(filter(self._exists, other_spellings(name, known)))

    def _resolve(self, reference: str) -> str:
        """Return a reference under the name that its model is stored by, with or without a project."""
        name = split_reference(reference)[0]
        others = self._other_spellings(name)
        if not self._exists(name):
            return (spelled_as(name, others) or name) + reference[len(name) :]
        if others and not self._checking:
            notify(f"Read the model {name}. The registry also has {others[0]}, which is another one.")
        return reference

    def create(self, statement: CreateModel, queries: Queries) -> None:
        """Run CREATE MODEL."""
        uri, name, blocks = self._uri(statement.name), statement.name, statement.blocks
        if not statement.replace and queries.is_sure and self._exists(name):
            if not statement.if_absent:
                raise SqlError(f"The model {name} exists. Use CREATE OR REPLACE MODEL to add a version.")
            if not self._checking:
                notify(f"The model {name} exists, and was left as it is.")
            return
        if self._checking:
            self._planned[name] = True
        try:
            options, has_covariates = training_options(queries.settings(statement.options), self._checking)
        except LookupError:
            return
        if "custom_holiday" in blocks:
            options["custom_holidays"] = queries.table(blocks["custom_holiday"])
        with contextlib.ExitStack() as staging:
            with queries.run(blocks["training_data"]) as pieces:
                first = list(itertools.islice(pieces, 2))
                if first[0] is not UNKNOWN:
                    options = with_features(options, has_covariates, first[0].column_names, self._checking)
                if self._checking:
                    return
                data = first[0] if len(first) == 1 else self._stage(itertools.chain(first, pieces), staging)
            train(data, uri, **self._training, **options)

    def _stage(self, pieces: Iterator[pa.Table], staging: contextlib.ExitStack) -> str:
        """Write a large result as temporary Parquet files, beside the models for a cluster; return their folder."""
        if has_cluster():
            store = Store(f"{self._registry.root}/.staging-{uuid.uuid4().hex}")
            staging.callback(store.prune, "")
        else:
            store = Store(staging.enter_context(tempfile.TemporaryDirectory(prefix="arimaplus-")))
        for number, piece in enumerate(pieces):
            staging.callback(store.remove, f"{number:06d}.parquet")
            with store.staged(f"{number:06d}.parquet") as local:
                write_parquet([piece], local)
        return store.location

    def drop(self, statement: Drop, is_sure: bool) -> None:
        """Run DROP MODEL. It deletes only a model of exactly that name."""
        name, selector = split_reference(statement.name)
        if is_sure and not self._exists(name) and (others := self._other_spellings(name)):
            message = f"There is no model {name}. To delete {others[0]}, spell it so."
            if not statement.if_present:
                raise NotFoundError(message)
            if not self._checking:
                notify(message)
        elif not self._checking:
            with contextlib.suppress(*[NotFoundError] * statement.if_present):
                self._registry.delete(statement.name)
        elif selector is None:
            if is_sure and not statement.if_present:
                self._require(name)
            self._planned[name] = False

    def _require(self, reference: str) -> None:
        name = split_reference(reference)[0]
        if name not in self._planned:
            Model.load(self._uri(reference))
        elif not self._planned[name]:
            raise NotFoundError(f"An earlier statement drops the model {name}.")

    def call(self, call: TableCall, inputs: list[pa.Table]) -> pa.Table:
        """Return the result of an `ML.` or `AI.` function."""
        if call.function in MODEL_FREE:
            return call_without_model(call, inputs, self._training, self._checking)
        _check(call)
        reference = self._resolve(call.model or "")
        if self._checking:
            self._require(reference)
            return UNKNOWN
        model = Model.load(self._uri(reference))
        if call.function in _INFO_FUNCTIONS:
            return _INFO_FUNCTIONS[call.function](model._entity)
        result = _run_method(model, call, inputs[0] if inputs else None)
        if call.function == "ML.EXPLAIN_FORECAST" and self.mentioned_holidays:
            return with_mentioned_effects(result, self.mentioned_holidays, model._table("holiday_info", None, None))
        return result


def _check(call: TableCall) -> None:
    if call.function not in _SETTINGS:
        raise SqlError(f"There is no function {call.function}. {suggest(call.function, [*_SETTINGS, *MODEL_FREE])}")
    if call.model is None or len(call.inputs) > (call.function.lower()[3:] in METHODS):
        raise SqlError(f"{call.function} takes MODEL and a model's name{' and at most one table' * bool(call.inputs)}.")
    for name in call.settings.keys() - set(_SETTINGS[call.function]):
        hint = suggest(name, _SETTINGS[call.function]) if _SETTINGS[call.function] else "It takes only a model."
        raise SqlError(f"{call.function} has no setting {name}. {hint}")


def _on_models_clock(data: pa.Table, roles: Columns) -> pa.Table:
    """For a model of DATEs or DATETIMEs, read TIMESTAMPs in UTC, as BigQuery does."""
    at = find_column(data.column_names, roles.timestamp)
    if at is None or roles.zone or roles.clock_zone or not getattr(data[at].type, "tz", None):
        return data
    return data.set_column(at, data.column_names[at], data[at].cast(pa.timestamp(data[at].type.unit)))


def _run_method(model: Model, call: TableCall, data: pa.Table | None) -> pa.Table:
    """Run a method with BigQuery's defaults."""
    method, entity, settings = call.function.lower()[3:], model._entity, dict(call.settings)
    if method == "evaluate" and data is None:
        method, settings = "arima_evaluate", {}
    if method in ("forecast", "explain_forecast"):
        settings.setdefault("horizon", min(_DEFAULT_HORIZON, entity.options["horizon"] or _DEFAULT_HORIZON))
    if method == "arima_evaluate":
        settings.setdefault("show_all_candidate_models", not entity.columns.id_names)
    result = model._table(method, None, data and _on_models_clock(data, entity.columns), **settings)
    if method == "evaluate" and settings.get("perform_aggregation", True):
        return result.select(range(result.num_columns - len(BEYOND_BIGQUERY)))
    return result
