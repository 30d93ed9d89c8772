"""A running monitor's latest rows and open incidents, as metrics for Prometheus to scrape."""

import re
import time
from collections.abc import Iterator

import pandas as pd
import pyarrow as pa
from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from ..errors import OptionError

_GAUGES = {
    "value": "The latest value.",
    "expected_value": "What was expected of it; in an incident, what would have been normal.",
    "lower_bound": "The lower end of the usual range around the expected value.",
    "upper_bound": "The upper end of that range.",
    "alert_score": "How surprising the latest value is. It alerts from 1 on, by default.",
    "incident_open": "1 while an incident is open.",
}


class Exporter:
    """Holds the latest scored row of each series. Its labels are the ids, and `model`."""

    def __init__(self, model: str, id_names: list[str], step_seconds: float, incidents: pa.Table) -> None:
        self._model, self._ids, self._labels = model, len(id_names), ["model"]
        for name in id_names:
            label = re.sub(r"^(?=\d)|^_{2,}|[^A-Za-z0-9_]", "_", name) or "_"
            while label in self._labels:
                label += "_"
            self._labels.append(label)
        self._latest = pd.DataFrame(columns=list(_GAUGES), dtype=float)
        self._step, self._succeeded, self._last_row, self.failures = step_seconds, 0.0, time.time(), 0
        self._show(self._latest, incidents)

    def listen(self, host: str, port: int) -> None:
        """Serve the metrics on a thread, for as long as the process lives."""
        registry = CollectorRegistry()
        registry.register(self)  # type: ignore[arg-type]
        try:
            start_http_server(port, host, registry)
        except OSError as error:
            raise OptionError(
                f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --metrics-port."
            ) from None

    def update(self, scored: pa.Table, incidents: pa.Table) -> None:
        """Take in a round's rows, and the incidents that are open after it."""
        scored = scored.filter(scored["unscored_reason"].is_null())
        columns = {"value": scored[self._ids + 1], **{name: scored[name] for name in list(_GAUGES)[1:-1]}}
        rows = pd.DataFrame({name: column.to_numpy() for name, column in columns.items()}, self._index(scored))
        # In an incident the row's own bounds follow the values. On a chart, they should stay where normal is.
        lower, upper = rows["lower_bound"], rows["upper_bound"]
        shift = (rows["expected_value"] - (lower + upper) / 2) * scored["incident_id"].is_valid().to_numpy()
        latest = pd.concat([self._latest, rows.assign(lower_bound=lower + shift, upper_bound=upper + shift)])
        self._show(latest[~latest.index.duplicated("last")], incidents)
        self._succeeded = time.time()
        self._last_row = self._succeeded if len(scored) else self._last_row

    def _show(self, latest: pd.DataFrame, incidents: pa.Table) -> None:
        is_open = self._index(incidents)
        latest = latest.reindex(latest.index.union(is_open, sort=False))
        self._latest = latest.assign(incident_open=1.0 * latest.index.isin(is_open))

    def _index(self, table: pa.Table) -> pd.Index:
        ids = [column.cast(pa.string()).fill_null("").to_pylist() for column in table.columns[: self._ids]]
        return pd.Index(list(zip([self._model] * len(table), *ids, strict=True)), object, tupleize_cols=False)

    def collect(self) -> Iterator[Metric]:
        """Yield the metrics, as `prometheus_client` asks of a collector."""
        latest, missed = self._latest, (time.time() - self._last_row) / self._step
        for name, about in _GAUGES.items():
            gauge = GaugeMetricFamily(f"arimaplus_{name}", about, labels=self._labels)
            for labels, value in latest[name].dropna().items():
                gauge.add_metric(labels, value)
            yield gauge
        for kind, name, about, value in (
            (GaugeMetricFamily, "last_success_timestamp_seconds", "When a round last succeeded.", self._succeeded),
            (GaugeMetricFamily, "missed_points", "Steps since any row was scored.", missed),
            (CounterMetricFamily, "failures", "Rounds and deliveries that failed.", self.failures),
        ):
            own = kind(f"arimaplus_monitor_{name}", about, labels=["model"])
            own.add_metric([self._model], value)
            yield own
