"""`arimaplus report`."""

import click

from ..model.model import Model
from .methods import parse_series, series_flag


@click.command()
@click.argument("uri")
@click.option("--output", "-o", metavar="FILE", help="Default: the model's name with .html, in this folder.")
@click.option("--charts", type=click.IntRange(0, 50), default=12, show_default=True, help="How many series to draw.")
@series_flag
def report(uri: str, output: str | None, charts: int, series: list[str]) -> None:
    """Write one offline HTML page: the run's summary, the series that failed or need a look, and charts."""
    model = Model.load(uri)
    output = output or f"{model.name}.html"
    model.report(output, series=parse_series(series, model), charts=charts)
    click.echo(f"Wrote {output}", err=True)


COMMANDS = {"report": report}
