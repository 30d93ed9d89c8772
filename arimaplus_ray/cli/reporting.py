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
@series_flag
@quiet_flag
def report(uri: str, output: str | None, charts: int, series: list[str], quiet: bool, training: dict[str, Any]) -> None:
    """Write one offline HTML page: the run's summary, the series that failed or need a look, and charts."""
    if output:
        from ..model.verbs.report import check_name

        check_name(output)
    model = open_model(uri, training, quiet)
    output = output or f"{model.name}.html"
    model.report(output, series=parse_series(series, model), charts=charts)
    click.echo(f"Wrote {output}", err=True)


COMMANDS = {"report": report}
