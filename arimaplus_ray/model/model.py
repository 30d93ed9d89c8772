"""`Model`: one version, stored or not, and everything that can be asked of it."""

import copy
import html
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd
import pyarrow as pa

from arimaplus_registry.copying import copy_version
from arimaplus_registry.folder import ModelFolder, open_snapshot
from arimaplus_registry.manifest import check_tags
from arimaplus_registry.snapshot import Snapshot
from arimaplus_registry.store import Store
from arimaplus_registry.uri import ModelUri

from ..engines.threads import map_on_cores
from ..errors import OptionError, printable
from .answers import Answer, Gathered, in_groups
from .backtest_result import Backtest
from .calls import Call, split_query, warn_once
from .info import model_info, summary_lines
from .output import to_frame, write_tables
from .query import ALERT_ARGUMENTS, MethodArguments, Query
from .refits import needed_refit, refitted
from .selection import Selection, select
from .stored.entity import Entity
from .verbs.holiday_info import holiday_info

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..monitoring.monitor import Monitor

Level = str | Iterable[str] | None
MAX_FRAME_CELLS = 400_000_000
STREAM_CELLS = 20_000_000


class Model:
    """A trained model, fixed at one version.

    Every method takes `series`: a dict of id values, a list of them, or a frame; by default, all. A dict with only
    some of the ids selects every leaf that has them. `by` keeps one level of a hierarchy, named by its ids. `data` is
    anything that `train` reads, with any `query`. Results are sorted by id and time, and have BigQuery's columns.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._described = Entity(snapshot)

    @classmethod
    def load(cls, uri: str | os.PathLike[str], *, timeout: float = 120.0) -> "Model":
        """Open the newest version at `uri`, or the one that a trailing `@3` or `@alias` selects.

        An address such as https://host/v1/models/sales is read through that server, with `timeout` seconds a request.
        """
        if is_served(uri):
            from ..remote.model import RemoteModel

            return RemoteModel(os.fspath(uri), timeout)
        return cls(open_snapshot(ModelUri.parse(uri)))

    def save(
        self, uri: str | os.PathLike[str], *, tags: Mapping[str, str] | None = None, single_writer: bool = False
    ) -> "Model":
        """Store this model as a new version at `uri`, with its own tags and `tags`, and return the stored one."""
        source, origin = self._entity.snapshot, self._entity.snapshot.manifest.origin
        own = ModelFolder(source.store).tags(source.manifest) if self.uri else source.manifest.tags
        origin = f"copy of {self.uri}@{self.version}" if self.uri else origin
        return Model(copy_version(source, writable_store(uri), origin, own | check_tags(tags or {}), single_writer))

    @property
    def name(self) -> str:
        """The last part of the model's address. An unsaved model is named after its data."""
        return self._described.name

    @property
    def version(self) -> int:
        """The version that this object reads, whatever is trained later."""
        return self._described.version

    @property
    def uri(self) -> str | None:
        """The model's address, without a version; None if it is not saved."""
        return self._described.uri

    @property
    def info(self) -> dict[str, Any]:
        """Options, input, timings, counts of everything dropped, merged or filled, and notes that explain them."""
        return copy.deepcopy(model_info(self._entity))

    def forecast(
        self,
        horizon: int | None = None,
        confidence_level: float = 0.95,
        data: Any = None,
        *,
        series: Any = None,
        by: Level = None,
        quantiles: Iterable[float] | float | None = None,
        cumulative: bool = False,
        period: str | None = None,
        observations: Any = None,
        query: str | None = None,
    ) -> pd.DataFrame:
        """Return forecasts and intervals, and a column such as `quantile_0.9` for each of `quantiles`.

        A model with covariates needs their future values in `data`. With `cumulative`, each row is the sum of all
        steps up to it. With a `period` such as "MONTHLY", each is the sum over one, what was observed of it included.
        With newer rows in `observations`, or past the stored horizon, the series are fitted again. Nothing is stored.
        """
        arguments = {"horizon": horizon, "confidence_level": confidence_level, "quantiles": quantiles}
        sums = {"cumulative": cumulative, "period": period}
        return self._frame("forecast", series, data, by=by, observations=observations, query=query, **arguments, **sums)

    def sample_paths(
        self,
        n: int = 100,
        seed: int = 0,
        *,
        horizon: int | None = None,
        data: Any = None,
        series: Any = None,
        by: Level = None,
        observations: Any = None,
        query: str | None = None,
    ) -> pd.DataFrame:
        """Return `n` possible futures of each series. Each series' are drawn by themselves, and repeat for a `seed`."""
        return self._frame(
            "sample_paths", series, data, by=by, n=n, seed=seed, horizon=horizon, observations=observations, query=query
        )

    def explain_forecast(
        self,
        horizon: int | None = None,
        confidence_level: float = 0.95,
        data: Any = None,
        *,
        series: Any = None,
        by: Level = None,
        observations: Any = None,
        query: str | None = None,
    ) -> pd.DataFrame:
        """Return the history and the forecast, each row split into components that add up to its value."""
        arguments = {"horizon": horizon, "confidence_level": confidence_level, "observations": observations}
        return self._frame("explain_forecast", series, data, by=by, query=query, **arguments)

    def detect_anomalies(
        self,
        data: Any = None,
        anomaly_prob_threshold: float = 0.95,
        sequential: bool = False,
        *,
        series: Any = None,
        by: Level = None,
        alert_threshold: float = 1.0,
        direction: str = "both",
        min_change: float = 0.0,
        accept_after: Any = None,
        ignore_periods: Any = None,
        alert_rules: Any = None,
        query: str | None = None,
    ) -> pd.DataFrame:
        """Score the history, or new rows: against the stored forecast or, if `sequential`, the rows before each.

        In sequence, rows also alert and form incidents, as in `monitor`.
        """
        arguments = {"anomaly_prob_threshold": anomaly_prob_threshold, "sequential": sequential, "query": query}
        alerts = (alert_threshold, direction, min_change, accept_after, ignore_periods, alert_rules)
        named = dict(zip(ALERT_ARGUMENTS, alerts, strict=True))
        return self._frame("detect_anomalies", series, data, by=by, **arguments, **named)

    def monitor(
        self,
        state: str | os.PathLike[str] | None = None,
        *,
        anomaly_prob_threshold: float = 0.95,
        alert_threshold: float = 1.0,
        direction: str = "both",
        min_change: float = 0.0,
        accept_after: Any = None,
        ignore_periods: Any = None,
        alert_rules: Any = None,
    ) -> "Monitor":
        """Return a monitor that scores rows as they arrive. It goes on from the `state` that one saved, if given.

        A row alerts if its score reaches `alert_threshold`, for a change in that `direction` ("up", "down" or "both")
        of at least `min_change`. A change that lasts for `accept_after`, such as "6h", becomes the new normal. Rows in
        `ignore_periods` neither alert nor are learnt from. Each row of the table `alert_rules` gives the series with
        some ids settings of their own, or a `start` and an `end` to ignore.
        """
        alerts = (alert_threshold, direction, min_change, accept_after, ignore_periods, alert_rules)
        named: dict[str, Any] = dict(zip(ALERT_ARGUMENTS, alerts, strict=True))
        return self._monitor(Query(anomaly_prob_threshold=anomaly_prob_threshold, sequential=True, **named), state)

    def evaluate(
        self,
        data: Any = None,
        perform_aggregation: bool = True,
        horizon: int | None = None,
        confidence_level: float = 0.95,
        *,
        series: Any = None,
        by: Level = None,
        quantiles: Iterable[float] | float | None = None,
        query: str | None = None,
    ) -> pd.DataFrame:
        """Compare the forecasts with the actual values in `data`: by series, or row by row.

        `bias`, `coverage` and `quantile_loss`, which is over `quantiles`, are as in a backtest.
        """
        arguments = {
            "quantiles": quantiles,
            "perform_aggregation": perform_aggregation,
            "horizon": horizon,
            "confidence_level": confidence_level,
        }
        return self._frame("evaluate", series, data, by=by, query=query, **arguments)

    def causal_effect(
        self,
        data: Any,
        confidence_level: float = 0.95,
        output_time_series: bool = False,
        *,
        series: Any = None,
        by: Level = None,
        query: str | None = None,
    ) -> pd.DataFrame:
        """Compare what happened after training, in `data`, with the forecast: the summed gap and its p-value.

        With `output_time_series` there is a row for each compared point, not for each series.
        """
        arguments = {"confidence_level": confidence_level, "output_time_series": output_time_series}
        return self._frame("causal_effect", series, data, by=by, query=query, **arguments)

    def arima_evaluate(
        self, show_all_candidate_models: bool = False, *, series: Any = None, by: Level = None
    ) -> pd.DataFrame:
        """Return each series' trend model and the components found, or the reason why it was not fitted."""
        return self._frame("arima_evaluate", series, None, by=by, show_all_candidate_models=show_all_candidate_models)

    def arima_coefficients(self, *, series: Any = None, by: Level = None) -> pd.DataFrame:
        """Return the trend model's coefficients, and the weights of any covariates."""
        return self._frame("arima_coefficients", series, None, by=by)

    def change_points(self, *, series: Any = None, by: Level = None) -> pd.DataFrame:
        """Return the changes of level and slope that were adjusted for."""
        return self._frame("change_points", series, None, by=by)

    def component_shares(self, *, series: Any = None, by: Level = None) -> pd.DataFrame:
        """Return each component's share of each history's summed squares; a row adds up to 1."""
        return self._frame("component_shares", series, None, by=by)

    def holiday_info(self, *, series: Any = None) -> pd.DataFrame:
        """Return the holidays that were offered to the fit of any of these series."""
        return to_frame(self._table("holiday_info", series, None))

    def stream(
        self, method: str, *, series: Any = None, data: Any = None, **arguments: Unpack[MethodArguments]
    ) -> Iterator[pd.DataFrame]:
        """Yield a method's result in frames of whole series. Each is sorted, but not in relation to the others."""
        return map(to_frame, self._tables(method, series, data, **arguments))

    def write(
        self,
        method: str,
        path: str | os.PathLike[str],
        *,
        series: Any = None,
        data: Any = None,
        **arguments: Unpack[MethodArguments],
    ) -> int:
        """Stream a method's result to a .parquet, .csv, .tsv, .jsonl or .xlsx file, and return its number of rows."""
        return write_tables(self._tables(method, series, data, **arguments), path)

    def plot(
        self,
        series: Any = None,
        *,
        horizon: int | None = None,
        confidence_level: float = 0.95,
        anomaly_prob_threshold: float = 0.999,
        data: Any = None,
        history: int | None = None,
    ) -> "Figure":
        """Return a matplotlib figure of one series: its last `history` points, anomalies, forecast and interval."""
        from .verbs.plot import draw_forecast, one_series

        query = Query(horizon, confidence_level, anomaly_prob_threshold)
        entity = self._reaching(one_series(self._entity, series).arrow("key").to_pylist(), horizon)
        return draw_forecast(entity, one_series(entity, series), query, data, history)

    def plot_components(
        self, series: Any = None, *, horizon: int | None = None, data: Any = None, history: int | None = None
    ) -> "Figure":
        """Return a matplotlib figure of one series' components, with its holidays by name."""
        from .verbs.plot import draw_components, one_series

        query = Query(horizon)
        entity = self._reaching(one_series(self._entity, series).arrow("key").to_pylist(), horizon)
        return draw_components(entity, one_series(entity, series), query, data, history)

    def report(
        self, path: str | os.PathLike[str], *, series: Any = None, charts: int = 12, backtest: Backtest | None = None
    ) -> None:
        """Write one offline HTML page: the total, the largest series, and those that failed or need a look.

        It has at most 50 charts. With `backtest=backtest(model)`, it also sets our errors beside the naive ones.
        """
        from .verbs.report import write_report

        write_report(self._entity, path, select(self._entity, series).listed(self._entity), charts, backtest)

    def __repr__(self) -> str:
        return printable("\n  ".join(summary_lines(self.info)))

    def _repr_html_(self) -> str:
        headline, *facts = map(html.escape, summary_lines(self.info))
        return f"<div><strong>{headline}</strong><ul>{''.join(f'<li>{fact}</li>' for fact in facts)}</ul></div>"

    @property
    def _entity(self) -> Entity:
        """The version with its files, which a served model lacks."""
        return self._described

    def _monitor(self, query: Query, state: str | os.PathLike[str] | None) -> "Monitor":
        from ..monitoring.monitor import open_monitor

        return open_monitor(self._entity, query, state)

    def _answers(self, method: str, series: Any, data: Any, arguments: dict[str, Any]) -> Iterator[Answer]:
        data, arguments = split_query(data, arguments)
        entity, call = Call.prepared(self._entity, method, series, data is not None, arguments)
        return _announced(call.answers(entity, call.read(entity, data)))

    def _reaching(self, keys: list[str] | None, horizon: int | None, observations: Any = None) -> Entity:
        """Return the version that a chart of these series is drawn from."""
        if (refit := needed_refit(self._entity, Selection(keys), horizon, observations)) is None:
            return self._entity
        entity, notices = refitted(self._entity, refit)
        warn_once(notices, set())
        return entity

    def _tables(self, method: str, series: Any, data: Any, **arguments: Any) -> Iterator[pa.Table]:
        if method == "holiday_info":
            return iter([holiday_info(self._entity, select(self._entity, series).listed(self._entity))])
        groups = in_groups(self._answers(method, series, data, arguments), STREAM_CELLS)
        return (group.table(map_on_cores) for group in groups)

    def _table(self, method: str, series: Any, data: Any, **arguments: Any) -> pa.Table:
        if method == "holiday_info":
            return next(self._tables(method, series, data))
        return self._gathered(method, series, data, arguments).table(map_on_cores)

    def _gathered(self, method: str, series: Any, data: Any, arguments: dict[str, Any]) -> Gathered:
        answers = next(in_groups(self._answers(method, series, data, arguments), MAX_FRAME_CELLS))
        if answers.cells > MAX_FRAME_CELLS:
            raise OptionError(
                f"The result of {method} has more than {MAX_FRAME_CELLS:,} cells, too many for one frame. "
                f"Select fewer series, or use model.stream({method!r}) or model.write({method!r}, path)."
            )
        return answers

    def _frame(self, method: str, series: Any, data: Any, **arguments: Any) -> pd.DataFrame:
        return self._gathered(method, series, data, arguments).frame(map_on_cores)


def is_served(uri: object) -> bool:
    """Tell whether an address is that of a model on a server."""
    return isinstance(uri, str) and uri.lower().startswith(("http://", "https://")) and "/v1/models/" in uri


def writable_store(uri: str | os.PathLike[str]) -> Store:
    """Return the store to which a new version of the model at `uri` goes."""
    address = ModelUri.parse(uri)
    if address.selector is not None:
        raise OptionError(f"A version cannot be rewritten. Train or save to {address.location}, which adds a new one.")
    return Store(address.location)


def _announced(answers: Iterator[Answer]) -> Iterator[Answer]:
    seen: set[str] = set()
    for answer in answers:
        warn_once(answer.result.notices, seen)
        yield answer
