"""`arimaplus track`."""

from typing import Any

import click
import pyarrow as pa

from ..errors import printable
from ..model.model import Model
from ..model.output import replacing
from .methods import FLAGS, parse_series, series_flag
from .pictures import picture_kind
from .shared import output_flag, quantiles_flag, quiet_flag, show


@click.command()
@click.argument("uri")
@series_flag
@click.option("--last", type=int, metavar="N", help="Only the newest N versions.")
@FLAGS["confidence_level"]
@quantiles_flag("Those that the quantile loss is over. Default: the nine deciles.")
@click.option("--by-horizon", "table", flag_value="by_horizon", help="Show a row for each step ahead instead.")
@click.option("--per-series", "table", flag_value="per_series", help="Show a row for each series, the worst first.")
@click.option("--plot", metavar="FILE", help="Also draw a chart to a .png, .svg or .pdf file.")
@output_flag
@quiet_flag
def track(uri: str, series: list[str], table: str | None, plot: str | None, output: str | None, **flags: Any) -> None:
    """Show how each version's forecasts did, against the rows that later versions hold."""
    from ..training.track import track

    kind = plot and picture_kind(plot)
    result = track(uri, series=parse_series(series, Model.load(uri)), **flags)
    show([pa.Table.from_pandas(getattr(result, table) if table else result, preserve_index=False)], output)
    if plot:
        with replacing(plot) as sink:
            result.chart().savefig(sink, format=kind, dpi=110)
        click.echo(f"Wrote {printable(plot)}", err=True)


COMMANDS = {"track": track}
