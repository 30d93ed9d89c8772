"""`arimaplus monitor`."""

import sys
from typing import Any

import click
import pyarrow.compute as pc

from arimaplus_registry.errors import NotFoundError

from ..errors import OptionError, printable
from ..model.calls import warn_once
from ..model.model import Model
from .methods import FLAGS
from .shared import output_flag, show

_EXPECTED = ("before the forecast starts", "missing value")  # normal reasons if a whole file is sent each time


@click.command("monitor")
@click.argument("uri")
@click.argument("data")
@click.option("--state", required=True, metavar="PATH", help="Where to remember the run; made if it is absent.")
@FLAGS["alert_threshold"]
@FLAGS["direction"]
@FLAGS["min_change"]
@click.option("--silent-after", type=click.IntRange(1), metavar="POINTS", help="Report series that missed this many.")
@click.option("--now", metavar="TIME", help="Count missed points up to this time. Default: the newest row's.")
@output_flag
def monitor(
    uri: str, data: str, state: str, silent_after: int | None, now: str | None, output: str | None, **alerts: Any
) -> None:
    """Score the rows of DATA that are new since the last run, and print the incidents among them.

    The exit status is 0 without an incident, 1 with one, and 2 after an error. A quiet run prints nothing.
    """
    from ..monitoring.arrivals import OLD, OPEN
    from ..monitoring.summary import incidents_in

    if now and silent_after is None:
        raise OptionError("--now only says when to count missed points from. Add --silent-after.")
    model = Model.load(uri)
    try:
        watcher = model.monitor(state, **alerts)
    except NotFoundError:
        click.echo(f"Starting a new state at {printable(state)}", err=True)
        watcher = model.monitor(**alerts)
    scored, notices = watcher._observe(data)
    for reason in pc.value_counts(scored["unscored_reason"].drop_null()).to_pylist():
        if reason["values"] not in (OLD, OPEN, *_EXPECTED):
            notices.append(f"Rows that could not be scored ({reason['values']}): {reason['counts']:,}.")
    warn_once(notices, set())
    silent = None if silent_after is None else watcher._silent(silent_after, now)
    incidents = incidents_in(scored, silent, len(model.info["id_cols"]))
    if len(incidents) or output:
        show([incidents], output, all_rows=True)
    watcher.save(state)  # only now, so that a run that dies earlier is repeated and not lost
    sys.exit(1 if len(incidents) else 0)


COMMANDS = {"monitor": monitor}
