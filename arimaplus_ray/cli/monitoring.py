"""`arimaplus monitor`."""

import signal
import sys
import threading
import time
from dataclasses import dataclass
from typing import Any

import click
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arimaplus_registry.errors import NotFoundError

from ..calendars.units import SECOND
from ..errors import ArimaPlusError, OptionError, printable
from ..ingest.durations import duration
from ..ingest.queries.queried import with_query
from ..model.calls import warn_once
from ..model.model import Model
from ..model.output import write_csv
from ..monitoring.arrivals import OLD, OPEN
from ..monitoring.exporter import Exporter
from ..monitoring.monitor import Monitor
from ..monitoring.policy import IGNORED
from ..monitoring.summary import incidents_in
from ..monitoring.webhook import Event, Webhook, events_of, summary_lines, vanished
from .flags import options_from
from .methods import FLAGS
from .shared import output_flag, query_flag, show

_EXPECTED = (OLD, OPEN, IGNORED, "before the forecast starts", "missing value")  # reasons that need no warning


@dataclass
class _Job:
    """A monitor, where its rows come from, and where its findings go."""

    model: Model
    monitor: Monitor
    data: Any
    state: str | None
    silent_after: int | None
    now: str | None
    webhook: Webhook | None
    exporter: Exporter | None = None

    def score(self) -> pa.Table:
        """Score the new rows, and return the incidents that alerted among them. The state is not saved yet."""
        monitor, ids = self.monitor, self.model.info["id_cols"]
        before = monitor._open_incidents()
        scored, notices = monitor._observe(self.data, self.now)
        for reason in pc.value_counts(scored["unscored_reason"].drop_null()).to_pylist():
            if reason["values"] not in _EXPECTED:
                notices.append(f"Rows that could not be scored ({reason['values']}): {reason['counts']:,}.")
        warn_once(notices, set())
        still_open = monitor._open_incidents()
        events = self._events(scored, before, still_open)
        if self.webhook:
            self.webhook.add(events)
        if self.exporter:
            self.exporter.update(scored, still_open)
        for line in summary_lines([event for event in events if event["group"] or event["incident_resolution"]]):
            click.echo(printable(line), err=True)
        silent = None if self.silent_after is None else monitor._silent(self.silent_after, self.now)
        return monitor._grouped(incidents_in(scored, silent, len(ids)))

    def _events(self, scored: pa.Table, before: pa.Table, still_open: pa.Table) -> list[Event]:
        """Return the incidents that a round opened or resolved, in order of time."""
        ids, events = self.model.info["id_cols"], []
        for status in ("opened", "resolved"):
            rows = scored.filter(pc.equal(scored["incident_status"], status))
            events += events_of(self.monitor._grouped(rows, scored.column_names[len(ids)]), ids)
        groups = dict(zip(still_open["incident_id"].to_pylist(), still_open.columns[-1].to_pylist(), strict=True))
        for event in events:  # the rest of its group may have opened in an earlier round
            event["group"] = groups.get(event["incident_id"]) or event["group"]
        accounted = pa.array([*groups, *(event["incident_id"] for event in events)], pa.string())
        events += vanished(before.filter(pc.invert(pc.is_in(before["incident_id"], accounted))), ids)
        return sorted(events, key=lambda event: pd.Timestamp(event["timestamp"]))

    def save(self) -> None:
        """Remember the rows. This comes after the reports, so that a run that dies earlier is repeated and not lost."""
        if self.state:
            self.monitor.save(self.state)

    def take_newest(self, uri: str) -> None:
        """Go on with the version that `uri` selects now."""
        newest = Model.load(uri)
        if newest._described.snapshot.manifest.run != self.model._described.snapshot.manifest.run:
            monitor = newest._monitor(self.monitor._query, None)
            monitor._go_on_from(self.monitor._state)
            self.model, self.monitor = newest, monitor


def _keep_running(job: _Job, uri: str, seconds: float) -> None:
    """Run rounds until Ctrl-C or SIGTERM. Whatever fails is reported, and tried again in the next."""
    stop, has_header = threading.Event(), False

    def one_round() -> None:
        nonlocal has_header
        if len(incidents := job.score()):
            write_csv([incidents], sys.stdout.buffer, header=not has_header)
            sys.stdout.buffer.flush()
            has_header = True
        job.save()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    while not stop.is_set():
        started = time.monotonic()
        for step in (one_round, *([job.webhook.deliver] if job.webhook else []), lambda: job.take_newest(uri)):
            try:
                step()
            except ArimaPlusError as error:
                click.echo(f"Error: {printable(str(error))}", err=True)
                if job.exporter:
                    job.exporter.failures += 1
        stop.wait(started + seconds - time.monotonic())


def _open_monitor(model: Model, state: str | None, alerts: dict[str, Any]) -> Monitor:
    try:
        return model.monitor(state, **alerts)
    except NotFoundError:
        click.echo(f"Starting a new state at {printable(state or '')}", err=True)
        return model.monitor(**alerts)


@click.command("monitor")
@click.argument("uri")
@click.argument("data")
@query_flag
@click.option("--state", metavar="PATH", help="Where to remember the run; made if it is absent.")
@FLAGS["anomaly_prob_threshold"]
@FLAGS["alert_threshold"]
@FLAGS["direction"]
@FLAGS["min_change"]
@FLAGS["accept_after"]
@FLAGS["alert_rules"]
@click.option("--ignore-periods", multiple=True, metavar="START/END,...", help="Neither alert on these, nor learn.")
@click.option("--silent-after", type=click.IntRange(1), metavar="POINTS", help="Report series that missed this many.")
@click.option("--now", metavar="TIME", help="Up to when rows are due. Default: the newest row's time.")
@click.option("--every", metavar="TIME", help="Keep running, with a round this often, as in 1m.")
@click.option("--metrics-port", type=click.IntRange(1, 65535), help="With --every, export metrics for Prometheus.")
@click.option("--metrics-host", default="127.0.0.1", show_default=True, help="Anyone who reaches it sees the values.")
@click.option("--webhook", metavar="URL", envvar="ARIMAPLUS_WEBHOOK", help="Post opened and resolved incidents.")
@output_flag
def monitor(
    uri: str,
    data: str,
    query: str | None,
    state: str | None,
    silent_after: int | None,
    now: str | None,
    every: str | None,
    metrics_port: int | None,
    metrics_host: str,
    webhook: str | None,
    output: str | None,
    **alerts: Any,
) -> None:
    """Score the rows of DATA that are new since the last run, and print the incidents among them.

    The exit status is 0 without an incident, 1 with one, and 2 after an error. A quiet run prints nothing.
    """
    if every is None and (state is None or metrics_port):
        raise OptionError("One run needs --state to remember its rows, and exports no metrics. Or add --every.")
    if every is not None and (now or output):
        raise OptionError("--now and --output are for one run. Leave them out, or leave out --every.")
    seconds, model = duration(every or "0s", "--every") / SECOND, Model.load(uri)
    if now and silent_after is None and model.info["options"]["fill_gaps"] != "zero":
        raise OptionError("--now only says when to count missed points from. Add --silent-after.")
    posts = Webhook(webhook, model.name, state) if webhook else None
    job = _Job(
        model,
        _open_monitor(model, state, options_from(alerts)),
        with_query(data, query),
        state,
        silent_after,
        now,
        posts,
    )
    if metrics_port:
        step = max(job.monitor._entity.cadence.step / SECOND, seconds)
        job.exporter = Exporter(model.name, model.info["id_cols"], step, job.monitor._open_incidents())
        job.exporter.listen(metrics_host, metrics_port)
    if every is not None:
        _keep_running(job, uri, max(seconds, 0.1))
        return
    if len(incidents := job.score()) or output:
        show([incidents], output, all_rows=True)
    job.save()
    if posts:
        posts.deliver()
    sys.exit(1 if len(incidents) else 0)


COMMANDS = {"monitor": monitor}
