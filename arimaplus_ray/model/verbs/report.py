"""One self-contained HTML page about a version. It reads the manifest and a bounded number of series."""

import os
from collections.abc import Sequence

from ...errors import OptionError
from ...plots.page import escaped, html_image, html_page, html_table
from ..info import model_info, summary_lines
from ..output import replacing
from ..query import Query
from ..stored.block import Block
from ..stored.entity import Entity
from .plot import ANOMALY_THRESHOLD, draw_components, draw_forecast, first_fitted

MOST_CHARTS = 50
_WITH_COMPONENTS = 3


def _each(entity: Entity, keys: Sequence[str], with_components: bool) -> list[Block]:
    return [next(entity.lookup([key], with_components)) for key in keys]


def _name(block: Block) -> str:
    return block.describe(0).removeprefix("series ")


def _figure(entity: Entity, block: Block, with_components: bool) -> str:
    query, concern = Query(anomaly_prob_threshold=ANOMALY_THRESHOLD), block.arrow("concern")[0].as_py()
    parts = [
        html_image(draw_forecast(entity, block, query, None, None), f"History and forecast of {block.describe(0)}")
    ]
    parts += [f"<figcaption>{escaped(concern)}</figcaption>"] if concern else []
    if with_components and entity.options["decompose_time_series"]:
        chart = html_image(draw_components(entity, block, query, None, None), f"Components of {block.describe(0)}")
        parts.append(f"<details><summary>Components</summary>{chart}</details>")
    return f"<figure>{''.join(parts)}</figure>"


def check_name(path: str | os.PathLike[str]) -> None:
    """Refuse a file name that promises another format."""
    if os.path.splitext(path)[1].lower() not in ("", ".html", ".htm"):
        raise OptionError(f"A report is an HTML page, so {os.fspath(path)!r} should end in .html.")


def write_report(
    entity: Entity, path: str | os.PathLike[str], keys: Sequence[str] | None = None, charts: int = 12
) -> None:
    """Write the page, with charts of the given series or else of those that most need a look."""
    check_name(path)
    info, notable = model_info(entity), entity.metadata["notable"]
    headline, *facts = summary_lines(info)
    body = [
        f"<h1>{escaped(entity.name)}</h1><p class=quiet>{escaped(headline)}</p><ul>",
        *(f"<li>{escaped(fact)}</li>" for fact in facts),
        "</ul>",
    ]

    failed = _each(entity, notable["failed"], False)
    if failed:
        count = info["counts"]["series_failed"] + info["counts"].get("totals_failed", 0)
        more = (
            f"<p class=quiet>These are {len(failed)} of {count:,}. <code>arimaplus arima-evaluate</code> lists all.</p>"
        )
        body += [
            "<h2>Series that could not be fitted</h2>",
            html_table(["Series", "Reason"], ((_name(b), b.arrow("error")[0].as_py()) for b in failed)),
        ]
        body += [more] if count > len(failed) else []
    worrying = _each(entity, notable["concerning"], False)
    body.append("<h2>Series that most need a look</h2>")
    body.append(
        html_table(["Series", "Why"], ((_name(b), b.arrow("concern")[0].as_py()) for b in worrying))
        if worrying
        else "<p>None stands out.</p>"
    )

    charts = min(charts, MOST_CHARTS)
    keys = keys or list(dict.fromkeys([*notable["concerning"], *first_fitted(entity, charts)]))[:charts]
    blocks = [block for block in _each(entity, keys[:MOST_CHARTS], True) if block["length"][0]]
    body.append("<h2>Charts</h2>")
    body += (
        ["<p class=quiet>Forecasts need future covariates, so only histories are shown.</p>"]
        if entity.columns.features
        else []
    )
    body += [_figure(entity, block, number < _WITH_COMPONENTS) for number, block in enumerate(blocks)]
    body += [
        "<h2>Options</h2>",
        html_table(
            ["Option", "Value"], ((name, value) for name, value in info["options"].items() if value not in (None, []))
        ),
    ]
    with replacing(path) as sink:
        sink.write(html_page(entity.title, body).encode())
