"""`arimaplus report`."""

from typing import Any

import click

from .methods import parse_series, series_flag
from .model_or_data import open_model, takes_model_or_data
from .shared import quiet_flag


@takes_model_or_data
@click.command()
@click.argument("uri")
@click.option("--output", "-o", metavar="FILE", help="Default: the model's name with .html, in this folder.")
@click.option("--charts", type=click.IntRange(0, 50), default=12, show_default=True, help="How many series to draw.")
@click.option("--backtest", "with_backtest", is_flag=True, help="Also test the forecasts on the model's own rows.")
@click.option("--backtest-horizon", type=click.IntRange(1), help="The steps to test. Default: the model's horizon.")
@series_flag
@quiet_flag
def report(
    uri: str,
    output: str | None,
    charts: int,
    series: list[str],
    with_backtest: bool,
    backtest_horizon: int | None,
    quiet: bool,
    training: dict[str, Any],
) -> None:
    """Write one offline HTML page: the total, the largest series, and those that failed or need a look."""
    if output:
        from ..model.verbs.report import check_name

        check_name(output)
    model = open_model(uri, training, quiet)
    output = output or f"{model.name}.html"
    chosen, tested = parse_series(series, model), None
    if with_backtest or backtest_horizon:
        from ..training.backtest import backtest

        tested = backtest(model, quiet=quiet, horizon=backtest_horizon or model.info["options"]["horizon"])
    model.report(output, series=chosen, charts=charts, backtest=tested)
    click.echo(f"Wrote {output}", err=True)


COMMANDS = {"report": report}
