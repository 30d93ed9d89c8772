"""The table of methods, and how any of them is run over a model: block by block, or into one sorted table."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.manifest import Shard

from ..errors import ArimaPlusWarning, OptionError, suggest
from ..ragged import offsets_of, ranges
from .new_rows import NewRows, read_new_rows
from .query import ALERT_ARGUMENTS, Query
from .selection import selected_keys
from .stored.block import Block, Result
from .stored.entity import Entity
from .summed_rows import has_totals, partial_sums, total_rows
from .verbs.anomalies import detect_anomalies
from .verbs.causal_effect import causal_effect
from .verbs.evaluate import evaluate
from .verbs.explain import component_shares, explain_forecast
from .verbs.forecast import forecast
from .verbs.inspection import arima_coefficients, arima_evaluate, change_points


@dataclass(frozen=True)
class Method:
    """A method: its function, its arguments beside `series`, what its `data` holds, and when it reads the history."""

    compute: Callable[[Entity, Block, Query, NewRows | None], Result]
    arguments: tuple[str, ...] = ()
    data: Literal["covariates", "actuals"] | None = None
    needs_components: Callable[[Query, bool], bool] = lambda query, has_data: True


_FORECASTING = ("horizon", "confidence_level")
METHODS = {
    "forecast": Method(forecast, (*_FORECASTING, "quantiles"), "covariates", lambda query, has_data: False),
    "explain_forecast": Method(explain_forecast, _FORECASTING, "covariates"),
    "detect_anomalies": Method(
        detect_anomalies,
        ("anomaly_prob_threshold", "sequential", *ALERT_ARGUMENTS),
        "actuals",
        lambda query, has_data: query.sequential or not has_data,
    ),
    "evaluate": Method(
        evaluate, ("perform_aggregation", *_FORECASTING), "actuals", lambda query, has_data: query.perform_aggregation
    ),
    "causal_effect": Method(causal_effect, ("confidence_level", "output_time_series"), "actuals"),
    "arima_evaluate": Method(
        arima_evaluate, ("show_all_candidate_models",), None, lambda query, has_data: query.show_all_candidate_models
    ),
    "arima_coefficients": Method(arima_coefficients, needs_components=lambda query, has_data: False),
    "change_points": Method(change_points),
    "component_shares": Method(component_shares),
}


class Answer(NamedTuple):
    """One block's rows, with the ids of its series."""

    ids: pa.StructArray
    result: Result

    @property
    def cells(self) -> int:
        """The size of the answer."""
        return len(self.result.series) * (len(self.result.columns) + self.ids.type.num_fields)

    def table(self) -> pa.Table:
        """Return the rows."""
        return self.result.table(self.ids)


@dataclass(frozen=True)
class Call:
    """A checked call of one method. It holds no data, so it can travel to workers."""

    name: str
    query: Query
    keys: list[str] | None

    @classmethod
    def checked(cls, entity: Entity, name: str, series: Any, has_data: bool, arguments: Mapping[str, Any]) -> "Call":
        """Return the call, or say what is wrong with it."""
        if name not in METHODS:
            raise OptionError(f"There is no method {name!r}. {suggest(name, METHODS)}")
        method, features = METHODS[name], entity.columns.features
        for argument in arguments.keys() - set(method.arguments):
            raise OptionError(
                f"{name} has no argument {argument!r}. {suggest(argument, ('series', *method.arguments))}"
            )
        if method.data == "covariates" and features and not has_data:
            raise OptionError(
                f"Cannot forecast without the future values of {list(features)}, which {entity.title} was trained "
                f"on. Pass data with those columns and {[*entity.columns.id_names, entity.columns.timestamp]}."
            )
        if has_data and (method.data is None or (method.data == "covariates" and not features)):
            raise OptionError(f"{name} has no use for data on {entity.title}, which has no covariates. Leave it out.")
        if name == "evaluate" and not has_data:
            raise OptionError(
                "evaluate needs data with actual values. For the fit's own statistics, use arima_evaluate."
            )
        if name == "causal_effect" and not has_data:
            raise OptionError("causal_effect needs data with the actual values that followed the training rows.")
        return cls(name, Query(**arguments), selected_keys(series, entity.columns))

    @property
    def reads_values(self) -> bool:
        """Whether its data holds actual values, in which case the data says which series are concerned."""
        return METHODS[self.name].data == "actuals"

    @property
    def keeps_extras(self) -> bool:
        """Whether other columns of its data appear in the result."""
        return self.name == "detect_anomalies"

    def read(self, entity: Entity, data: Any) -> NewRows | None:
        """Read the call's data in this process, and add it up for any totals."""
        rows = None if data is None else read_new_rows(entity, data, self.reads_values, self.keeps_extras)
        if rows is None or not has_totals(entity):
            return rows
        return rows.joined(total_rows(entity, partial_sums(entity, rows, self.reads_values)))

    def blocks(self, entity: Entity, rows: NewRows | None, shards: Sequence[Shard] | None = None) -> Iterator[Block]:
        """Yield the series that the call concerns."""
        with_components = METHODS[self.name].needs_components(self.query, rows is not None)
        if self.keys is not None:
            return entity.lookup(self.keys, with_components)
        if rows is not None and self.reads_values:
            return entity.lookup(rows.keys.to_pylist(), with_components, unknown_ok=True)
        return entity.scan(with_components, shards)

    def answers(self, entity: Entity, rows: NewRows | None, blocks: Iterable[Block] | None = None) -> Iterator[Answer]:
        """Run the method on each block. There is always an answer, so that even an empty result has its columns."""
        compute, answered = METHODS[self.name].compute, False
        for block in self.blocks(entity, rows) if blocks is None else blocks:
            result = compute(entity, block, self.query, rows)
            errors = block.arrow("error")
            if self.keys is not None and self.name != "arima_evaluate" and errors.null_count < block.size:
                failed = pc.index(errors.is_valid(), True).as_py()
                result.notices.append(f"There is no model for {block.describe(failed)}. {errors[failed].as_py()}")
            answered = True
            yield Answer(block.arrow("ids"), result)
        if not answered:
            block = entity.placeholders([])
            yield Answer(block.arrow("ids"), compute(entity, block, self.query, rows))


def warn_once(notices: Iterable[str], seen: set[str]) -> None:
    """Warn of each notice that is not in `seen` yet."""
    for notice in notices:
        if notice not in seen:
            seen.add(notice)
            warnings.warn(notice, ArimaPlusWarning, stacklevel=2)


def in_groups(answers: Iterable[Answer], cells: int) -> Iterator[list[Answer]]:
    """Collect answers until they exceed `cells`, again and again."""
    group, size = [], 0
    for answer in answers:
        group.append(answer)
        if (size := size + answer.cells) > cells:
            yield group
            group, size = [], 0
    if group:
        yield group


def sorted_table(answers: Sequence[Answer]) -> pa.Table:
    """Join answers in order of id. Series are sorted, not rows: within one, rows are in order already."""
    table = answers[0].table() if len(answers) == 1 else pa.concat_tables(answer.table() for answer in answers)
    ids = pa.concat_arrays([answer.ids for answer in answers])
    if len(ids) < 2:
        return table
    order = pa.table(ids.flatten(), names=[str(at) for at in range(ids.type.num_fields)])
    order = pc.sort_indices(order, [(name, "ascending") for name in order.column_names]).to_numpy()
    if (order[1:] > order[:-1]).all():
        return table
    counts = np.concatenate([np.bincount(answer.result.series, minlength=len(answer.ids)) for answer in answers])
    return table.take(ranges(offsets_of(counts)[order], counts[order]))
