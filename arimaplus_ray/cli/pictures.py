"""`--plot`: draw a forecast to a picture file."""

import dataclasses
import os
from typing import Any

import click

from ..errors import OptionError, printable
from ..model.model import Model
from ..model.output import replacing
from ..model.query import Query
from ..model.selection import select

_KINDS = ("png", "svg", "pdf")
_MOST_PANELS = 6

plot_flag = click.option(
    "--plot", metavar="FILE", help=f"Also draw up to {_MOST_PANELS} series to a .png, .svg or .pdf file."
)


def picture_kind(path: str) -> str:
    """Return the format that a file's name asks for, or refuse the name."""
    kind = os.path.splitext(path)[1].lower().removeprefix(".")
    if kind not in _KINDS:
        raise OptionError(f"Cannot draw to {path!r}: the name must end in .png, .svg or .pdf.")
    return kind


def save_picture(
    model: Model, path: str, series: Any, data: str | None, query: Query, observations: str | None
) -> None:
    """Draw a panel for each of the chosen series, or for the largest."""
    from ..model.verbs.plot import ANOMALY_THRESHOLD, draw_forecasts, series_to_draw

    keys = select(model._entity, series, query.by).listed(model._entity)
    drawn = (
        keys[:_MOST_PANELS]
        if keys
        else [b.arrow("key")[0].as_py() for b in series_to_draw(model._entity, None, _MOST_PANELS)]
    )
    entity = model._reaching(drawn, query.horizon, observations)
    blocks = series_to_draw(entity, drawn, _MOST_PANELS)
    query = dataclasses.replace(query, anomaly_prob_threshold=ANOMALY_THRESHOLD)
    with replacing(path) as sink:
        sink.write(draw_forecasts(entity, blocks, query, data, None).picture(picture_kind(path)))
    count = len(keys) if keys else model._entity.metadata["counts"]["series_fitted"]
    more = f", with {len(blocks)} of {count:,} series. Choose others with --series." if count > len(blocks) else ""
    click.echo(f"Wrote {printable(path)}{more}", err=True)
