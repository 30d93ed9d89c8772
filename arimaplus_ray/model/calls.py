"""The table of methods, and how any of them is run over a model: block by block, or into one sorted table."""

import functools
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, cast

import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.manifest import Shard

from ..engines.threads import map_on_cores
from ..errors import ArimaPlusWarning, OptionError, suggest
from ..ingest.queries.queried import needs_query, with_query
from .answers import Answer, in_groups
from .new_rows import NewRows, read_new_rows
from .query import ALERT_ARGUMENTS, Query
from .refits import needed_refit, refitted
from .selection import Selection, select
from .stored.block import Block, Result
from .stored.entity import Entity
from .stored.schema import TOTALS
from .summed_rows import has_totals, lacking_children, partial_sums, total_rows, unscored_totals
from .verbs.anomalies import detect_anomalies
from .verbs.causal_effect import causal_effect
from .verbs.evaluate import evaluate
from .verbs.explain import component_shares, explain_forecast
from .verbs.forecast import forecast
from .verbs.inspection import arima_coefficients, arima_evaluate, change_points
from .verbs.sample_paths import sample_paths

NO_MODEL = "There is no model for"
PIECE_POINTS = 1 << 17  # for a thread at a time; with fewer, Python's own work begins to count


@dataclass(frozen=True)
class Method:
    """A method: its function, its arguments beside `series`, what its `data` holds, and when it reads the history."""

    compute: Callable[[Entity, Block, Query, NewRows | None], Result]
    arguments: tuple[str, ...] = ()
    data: Literal["covariates", "actuals"] | None = None
    needs_components: Callable[[Query, bool], bool] = lambda query, has_data: True

    @property
    def takes_observations(self) -> bool:
        """Whether it forecasts, and so can start from newer rows."""
        return self.data == "covariates"


_FORECASTING = ("horizon", "confidence_level")
METHODS = {
    "forecast": Method(
        forecast,
        (*_FORECASTING, "quantiles", "cumulative", "period"),
        "covariates",
        lambda query, has_data: query.period is not None,
    ),
    "sample_paths": Method(sample_paths, ("n", "seed", "horizon"), "covariates", lambda query, has_data: False),
    "explain_forecast": Method(explain_forecast, _FORECASTING, "covariates"),
    "detect_anomalies": Method(
        detect_anomalies,
        ("anomaly_prob_threshold", "sequential", *ALERT_ARGUMENTS),
        "actuals",
        lambda query, has_data: query.sequential or not has_data,
    ),
    "evaluate": Method(
        evaluate,
        ("perform_aggregation", *_FORECASTING, "quantiles"),
        "actuals",
        lambda query, has_data: query.perform_aggregation,
    ),
    "causal_effect": Method(causal_effect, ("confidence_level", "output_time_series"), "actuals"),
    "arima_evaluate": Method(
        arima_evaluate, ("show_all_candidate_models",), None, lambda query, has_data: query.show_all_candidate_models
    ),
    "arima_coefficients": Method(arima_coefficients, needs_components=lambda query, has_data: False),
    "change_points": Method(change_points),
    "component_shares": Method(component_shares),
}


@dataclass(frozen=True)
class Call:
    """A checked call of one method. It holds no data, so it can travel to workers."""

    name: str
    query: Query
    selection: Selection = field(default_factory=Selection)
    notices: tuple[str, ...] = ()

    @classmethod
    def prepared(
        cls, entity: Entity, name: str, series: Any, has_data: bool, arguments: Mapping[str, Any]
    ) -> tuple[Entity, "Call"]:
        """Return the version to answer from, and the call. That is `entity`, unless series must be fitted again."""
        call = cls.checked(entity, name, series, has_data, arguments)
        if refit := needed_refit(entity, call.selection, call.query.horizon, arguments.get("observations")):
            entity, notices = refitted(entity, refit)
            call = replace(call, notices=tuple(notices))
        call.selection.checked(entity)
        return entity, call

    @classmethod
    def checked(cls, entity: Entity, name: str, series: Any, has_data: bool, arguments: Mapping[str, Any]) -> "Call":
        """Return the call, or say what is wrong with its arguments. This reads no series."""
        if name not in METHODS:
            raise OptionError(f"There is no method {name!r}. {suggest(name, METHODS)}")
        method, features = METHODS[name], entity.columns.features
        for argument in arguments.keys() - {"by", *method.arguments, *["observations"] * method.takes_observations}:
            raise OptionError(
                f"{name} has no argument {argument!r}. {suggest(argument, ('series', 'by', *method.arguments))}"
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
        query = Query(**{argument: value for argument, value in arguments.items() if argument != "observations"})
        return cls(name, query, select(entity, series, query.by))

    @property
    def keys(self) -> list[str] | None:
        """The keys of the series that were named in full, if any were."""
        return self.selection.keys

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
        sums = partial_sums(entity, rows, self.reads_values)
        totals = total_rows(entity, sums)
        rows = rows.joined(totals)
        if self.name in ("evaluate", "causal_effect") and TOTALS in self.selection.parts and self.keys is None:
            rows.notices = unscored_totals(sums, totals)
        return rows

    def blocks(self, entity: Entity, rows: NewRows | None, shards: Sequence[Shard] | None = None) -> Iterator[Block]:
        """Yield the series that the call concerns."""
        with_components = self._needs_components(entity, rows)
        if self._scans(rows):
            blocks = entity.scan(with_components, self._shards(entity, shards))
        elif self.keys is not None:
            blocks = entity.lookup(self.keys, with_components)
        else:
            keys = cast(NewRows, rows).keys
            if self.query.sequential and entity.options["fill_gaps"] == "zero":  # a series without a row has zeros
                stored = (block.arrow("key") for block in entity.scan(False, self._shards(entity, shards)))
                keys = pa.concat_arrays([keys, *stored]).unique()
            blocks = entity.lookup(keys.filter(self.selection.matches(keys)).to_pylist(), with_components, True)
        return (block for block in map(self.selection.of, blocks) if block.size)

    def answers(self, entity: Entity, rows: NewRows | None, blocks: Iterable[Block] | None = None) -> Iterator[Answer]:
        """Run the method on each block. There is always an answer, so that even an empty result has its columns.

        All the call's series are answered on every core. Given `blocks`, as in a task or a request, it keeps to one.
        """
        answer = functools.partial(self._answer, entity, rows)
        answers: Iterator[Answer]
        if blocks is not None:
            answers = map(answer, blocks)
        elif self._scans(rows):
            reads = entity.reads(self._needs_components(entity, rows), self._shards(entity))
            by_read = map_on_cores(lambda read: [answer(p).in_arrow() for p in self._pieces(read())], reads)
            answers = itertools.chain.from_iterable(by_read)
        else:
            pieces = (piece for block in self.blocks(entity, rows) for piece in self._pieces(block))
            answers = map_on_cores(answer, pieces)
        yield next(answers, None) or answer(entity.placeholders([]))
        yield from answers

    def _shards(self, entity: Entity, shards: Sequence[Shard] | None = None) -> list[Shard]:
        given = entity.snapshot.contents.shards if shards is None else shards
        return [shard for shard in given if shard.part in self.selection.parts]

    def _pieces(self, block: Block) -> Iterable[Block]:
        block, paths = self.selection.of(block), self.query.n if self.name == "sample_paths" else 1
        return block.pieces(max(PIECE_POINTS // paths, 1)) if block.size else ()

    def _needs_components(self, entity: Entity, rows: NewRows | None) -> bool:
        """Totals before entity version 3 have no model of their own, so their errors' correlation needs the history."""
        correlates = self.query.cumulative or self.name == "sample_paths"
        if correlates and entity.hierarchy.trees and "failed_children" not in entity.schema.names:
            return True
        return METHODS[self.name].needs_components(self.query, rows is not None)

    def _scans(self, rows: NewRows | None) -> bool:
        return self.keys is None and not (rows is not None and self.reads_values)

    def _answer(self, entity: Entity, rows: NewRows | None, block: Block) -> Answer:
        result, errors = METHODS[self.name].compute(entity, block, self.query, rows), block.arrow("error")
        if self.keys is not None and self.name != "arima_evaluate" and errors.null_count < block.size:
            failed = pc.index(errors.is_valid(), True).as_py()
            result.notices.append(f"{NO_MODEL} {block.describe(failed)}. {errors[failed].as_py()}")
        result.notices += [*lacking_children(entity, block), *self.notices, *(rows.notices if rows else ())]
        return Answer(block.arrow("ids"), result)


def split_query(data: Any, arguments: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return a call's data and its other arguments. Its `query` goes with the data, or else with the observations."""
    rest = dict(arguments)
    query, newer = rest.pop("query", None), rest.get("observations")
    if newer is not None and (data is None or needs_query(newer)):
        return data, rest | {"observations": with_query(newer, query)}
    return with_query(data, query), rest


def warn_once(notices: Iterable[str], seen: set[str]) -> None:
    """Warn of each notice that is not in `seen` yet."""
    for notice in notices:
        if notice not in seen:
            seen.add(notice)
            warnings.warn(notice, ArimaPlusWarning, stacklevel=2)


def sorted_table(answers: Sequence[Answer]) -> pa.Table:
    """Join answers in order of id, on one core."""
    if len(answers) == 1 and len(answers[0].ids) < 2:
        return answers[0].table()
    return next(in_groups(answers, math.inf)).table()
