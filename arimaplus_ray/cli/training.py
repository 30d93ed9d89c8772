"""`arimaplus train`, `update`, `backtest` and `submit`."""

import contextlib
import functools
import os
import sys
import uuid
from typing import Any

import click
import pyarrow as pa

from arimaplus_registry.store import SCRATCH_SUFFIX, Store
from arimaplus_registry.uri import ModelUri, normalise_location

from ..errors import ClusterError, OptionError
from ..ingest.queries.queried import Queried, with_query
from ..options import SPELLING_OPTIONS, Options
from .flags import as_arguments, option_flags, options_from
from .shared import engine_flag, output_flag, pairs, quantiles_flag, query_flag, quiet_flag, show, single_writer_flag

_tag_flag = click.option("--tag", "tags", multiple=True, metavar="NAME=VALUE", help="Label the new version.")
_resume_flag = click.option("--resume", is_flag=True, help="Reuse the shards that a dead job finished, if any.")


@click.command()
@click.argument("data")
@click.argument("uri")
@query_flag
@option_flags
@engine_flag
@_tag_flag
@single_writer_flag
@quiet_flag
@_resume_flag
@click.option("--report", metavar="FILE", help="Also write an HTML report with charts.")
@click.option("--shared-path", multiple=True, hidden=True, help="A path of the submitter's that this job must see.")
def train(data: str, uri: str, tags: list[str], report: str | None, shared_path: list[str], **flags: Any) -> None:
    """Fit every series in DATA, and store them as a new version at URI.

    DATA is a file, a folder, a glob or an s3:// URL; or a model, for its own rows and options.
    """
    from ..training.train import train

    for path in shared_path:
        if not os.path.exists(path):
            raise ClusterError(
                f"{os.path.dirname(path) if path.endswith(SCRATCH_SUFFIX) else path} is a local path that the cluster "
                "cannot see. Use an s3:// URL, or a folder that every node mounts at the same path."
            )
    if report:
        from ..model.verbs.report import check_name

        check_name(report)
    model = train(data, uri, tags=pairs(tags, "tag"), **options_from(flags))
    if report:
        model.report(report)
        click.echo(f"Wrote {report}", err=True)


@click.command()
@click.argument("uri")
@click.argument("data")
@query_flag
@functools.partial(option_flags, names=SPELLING_OPTIONS)
@engine_flag
@_tag_flag
@single_writer_flag
@quiet_flag
@click.option("--strict", is_flag=True, help="Refuse rows that would get a warning, and store nothing.")
def update(uri: str, data: str, tags: list[str], **flags: Any) -> None:
    """Add the rows in DATA to the model at URI, refitting only the series that change."""
    from ..training.update import update

    update(uri, data, tags=pairs(tags, "tag"), **flags)


@click.command()
@click.argument("data")
@query_flag
@click.option("--windows", type=int, default=3, show_default=True, help="How many forecast origins to try.")
@click.option("--step", type=int, help="Points between origins. Default: the horizon.")
@click.option("--confidence-level", type=float, default=0.95, show_default=True, help="Of the intervals to check.")
@quantiles_flag("Those that the quantile loss is over. Default: the nine deciles.")
@click.option("--per-series", is_flag=True, help="Show a row for each series instead of the overall figures.")
@click.option("--by-level", is_flag=True, help="Show a row for each level of the hierarchy instead.")
@click.option("--forecasts", is_flag=True, help="Show every forecast beside its actual value instead.")
@option_flags
@engine_flag
@output_flag
@quiet_flag
def backtest(data: str, per_series: bool, by_level: bool, forecasts: bool, output: str | None, **flags: Any) -> None:
    """Forecast the end of each series in DATA from earlier origins, beside a seasonal naive forecast.

    DATA may also be a model, for its own rows and options.
    """
    from ..training.backtest import backtest

    result = backtest(data, **options_from(flags))
    shown = result.by_level if by_level and len(result.by_level) else result.overall
    shown = result.forecasts if forecasts else result.per_series if per_series else shown
    show([pa.Table.from_pandas(shown, preserve_index=False)], output)
    click.echo(result.verdict, err=True)


@click.command()
@click.argument("data")
@click.argument("uri")
@query_flag
@click.option(
    "--address",
    default="http://127.0.0.1:8265",
    envvar="RAY_API_SERVER_ADDRESS",
    show_default=True,
    help="The Ray dashboard.",
)
@click.option("--wait/--no-wait", default=True, help="Follow the log, and exit with the job's status. Default: true.")
@option_flags
@click.option("--engine", type=click.Choice(["auto", "local", "ray"]), default="ray", help="Default: ray.")
@_tag_flag
@single_writer_flag
@_resume_flag
def submit(
    data: str,
    uri: str,
    address: str,
    wait: bool,
    engine: str,
    tags: list[str],
    single_writer: bool,
    resume: bool,
    **flags: Any,
) -> None:
    """Train as a job on a Ray cluster.

    The cluster's token is read from RAY_AUTH_TOKEN. No credential is sent: the cluster uses its own.
    """
    from ..engines.submission import Job

    options, model = options_from(flags), ModelUri.parse(uri)
    Options.parse({name: value for name, value in options.items() if name != "query"})
    pairs(tags, "tag")
    if isinstance(asked := with_query(data, options.get("query")), Queried) and asked.passwords:
        raise OptionError(
            "A job's command is logged, so its address must hold no password. Set PGPASSWORD or "
            "ARIMAPLUS_PROMETHEUS_TOKEN on the cluster instead."
        )
    data = asked.address if isinstance(asked, Queried) else normalise_location(data)
    if "custom_holidays" in options:
        options["custom_holidays"] = normalise_location(options["custom_holidays"])
    shared = [path for path in (data, options.get("custom_holidays", "")) if os.path.exists(path)]
    with contextlib.ExitStack() as stack:
        if (store := Store(model.location)).is_local:
            # A probe file shows whether the cluster's folder of this name is the same folder as ours.
            probe = f".{uuid.uuid4().hex}{SCRATCH_SUFFIX}"
            store.replace(probe, b"probe")
            shared.append(store.url(probe))
            if wait:
                stack.callback(store.remove, probe)
        arguments = [*as_arguments(options), f"--engine={engine}", *(f"--tag={tag}" for tag in tags)]
        arguments += [*(f"--shared-path={path}" for path in shared), *(["--single-writer"] if single_writer else [])]
        arguments += ["--resume"] if resume else []
        job = Job(address, ["train", *arguments, "--", data, str(model)])
        click.echo(job.id)
        if wait:
            try:
                sys.exit(job.follow())
            except KeyboardInterrupt:
                stack.pop_all()
                click.echo(f"\nThe job goes on. End it with: ray job stop --address {address} {job.id}", err=True)
                sys.exit(130)


COMMANDS = {"train": train, "update": update, "backtest": backtest, "submit": submit}
