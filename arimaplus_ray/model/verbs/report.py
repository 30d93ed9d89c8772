"""One self-contained HTML page about a version: the total and the largest series first, then what needs a look."""

import os
from collections.abc import Iterator, Sequence

from ...errors import OptionError
from ...ingest.keys import encode_key
from ...plots.accuracy import horizon_chart
from ...plots.charts import total_chart
from ...plots.names import series_title
from ...plots.page import escaped, html_image, html_page, html_table
from ..backtest_result import NAIVE, OURS, Backtest
from ..derived.grand_total import grand_total
from ..directory import Directory
from ..info import public_info, summary_lines
from ..output import replacing
from ..query import Query
from ..stored.block import Block
from ..stored.entity import Entity
from .overview import overview
from .plot import ANOMALY_THRESHOLD, draw_components, draw_forecast

MOST_CHARTS = 50
_WITH_COMPONENTS = 3
_WORRYING_SHARE = 3  # at most one chart in so many is of a series that needs a look
_LISTED = 20
_TOTAL_POINTS, _TOTAL_HORIZONS = 400, 5


def _each(entity: Entity, keys: Sequence[str], with_components: bool) -> list[Block]:
    return [next(entity.lookup([key], with_components)) for key in keys]


def _name(block: Block) -> str:
    return series_title(block.arrow("ids")[0].as_py() or {}) or block.columns.value


def _figure(entity: Entity, directory: Directory, block: Block, with_components: bool) -> str:
    query, glance = Query(anomaly_prob_threshold=ANOMALY_THRESHOLD), overview(entity, block)
    chart = draw_forecast(entity, block, query, glance.assumed, None)
    caption = " ".join([*glance.sentences, directory.concern_of(block.arrow("key")[0].as_py()) or ""])
    parts = [
        f"<h3>{escaped(_name(block))}</h3>",
        html_image(chart, f"History and forecast of {block.describe(0)}"),
        f"<figcaption>{escaped(caption)}</figcaption>",
    ]
    if with_components and entity.options["decompose_time_series"]:
        image = html_image(
            draw_components(entity, block, query, glance.assumed, None), f"Components of {block.describe(0)}"
        )
        parts.append(f"<details><summary>Components</summary>{image}</details>")
    return f"<figure>{''.join(parts)}</figure>"


def _figures(entity: Entity, directory: Directory, keys: Sequence[str], with_components: int = 0) -> Iterator[str]:
    blocks = [block for block in _each(entity, keys, True) if block["length"][0]]
    return (_figure(entity, directory, block, number < with_components) for number, block in enumerate(blocks))


def _leading(entity: Entity, directory: Directory, count: int) -> Iterator[str]:
    """Yield the total and the largest series, in `count` charts."""
    total = list(_total(entity, directory)) if count else []
    yield from ["<h2>Total</h2>", *total] if total else []
    if count > bool(total):
        yield "<h2>Largest series</h2>"
        yield from _figures(entity, directory, directory.largest(count - bool(total)), _WITH_COMPONENTS)


def _total(entity: Entity, directory: Directory) -> Iterator[str]:
    """Yield the top of the hierarchy if that holds every series, and else their plain sum if there is one."""
    root = encode_key([None] * len(entity.columns.id_names))
    if root and any(block["length"][0] for block in entity.known([root], False)):
        yield from _figures(entity, directory, [root], 1)
    elif summed := grand_total(entity):
        title, rows = f"The sum of all {entity.metadata['counts']['series_fitted']:,} series", summed.rows
        shown = rows.tail(max(_TOTAL_POINTS, _TOTAL_HORIZONS * int(rows["is_future"].sum())))
        note = f"{summed.ended:,} of them ended earlier, and are not in the forecast." * bool(summed.ended)
        image = html_image(total_chart(title, entity.columns.value, shown), title)
        yield f"<figure><h3>{title}</h3>{image}<figcaption>{note}</figcaption></figure>"


def _tested(backtest: Backtest) -> Iterator[str]:
    steps, each = backtest.by_horizon, backtest.per_series
    verdict = backtest.verdict.replace("; see by_level", "")
    yield f"<h2>Backtest</h2><p>{escaped(verdict)}</p>"
    if len(tested := backtest.forecasts):
        first, last = (f"{time:%Y-%m-%d}" for time in tested["forecast_timestamp"].agg(["min", "max"]))
        held = backtest.overall["coverage"].iloc[0]
        yield f"<p>It forecast from {first} to {last}. The intervals held {held:.0%} of the actual values.</p>"
    if len(levels := backtest.by_level):
        figures = levels[["level", "series", OURS, NAIVE, "coverage"]].dropna().itertuples(index=False)
        cells = (
            (name, f"{n:,}", f"{ours:.2f}", f"{naive:.2f}", f"{held:.0%}") for name, n, ours, naive, held in figures
        )
        yield html_table(["Level", "Series", "Our MASE", "Seasonal Naive's", "Intervals held"], cells)
    if len(steps) and steps[OURS].notna().any():
        chart = horizon_chart(steps)
        yield html_image(chart, "Our error beside Seasonal Naive's, by steps ahead")
    ids, lost = list(each.columns[: each.columns.get_loc("windows")]), each[each[OURS] > each[NAIVE]]
    worst = lost.loc[(lost[OURS] - lost[NAIVE]).nlargest(_LISTED).index, [*ids, OURS, NAIVE]]
    if len(lost):
        yield f"<p>Seasonal Naive was better on {len(lost):,} series. These lost by the most:</p>"
        rows = ((*own, f"{ours:.2f}", f"{naive:.2f}") for *own, ours, naive in worst.itertuples(index=False))
        yield html_table([*ids, "Our MASE", "Seasonal Naive's"], rows)


def _reasons(entity: Entity, reasons: dict[str, str]) -> str:
    return html_table(
        ["Series", "Why"], zip(map(_name, _each(entity, list(reasons), False)), reasons.values(), strict=True)
    )


def _troubles(entity: Entity, directory: Directory) -> Iterator[str]:
    counts = entity.metadata["counts"]
    if failed := directory.concerns(_LISTED, failed=True):
        yield f"<h2>Series that could not be fitted</h2>{_reasons(entity, failed)}"
        if (count := counts["series_failed"] + counts.get("totals_failed", 0)) > len(failed):
            yield f"<p class=quiet>These are {len(failed)} of {count:,}. <code>arima-evaluate</code> lists all.</p>"
    yield "<h2>Series that most need a look</h2>"
    worrying = directory.concerns(_LISTED, failed=False)
    yield _reasons(entity, worrying) if worrying else "<p>None stands out.</p>"


def check_name(path: str | os.PathLike[str]) -> None:
    """Refuse a file name that promises another format."""
    if os.path.splitext(path)[1].lower() not in ("", ".html", ".htm"):
        raise OptionError(f"A report is an HTML page, so {os.fspath(path)!r} should end in .html.")


def write_report(
    entity: Entity, path: str | os.PathLike[str], keys: Sequence[str] | None, charts: int, backtest: Backtest | None
) -> None:
    """Write the page, with charts of the given series, or else of the total, the largest and the most worrying."""
    check_name(path)
    if backtest is not None and not isinstance(backtest, Backtest):
        raise OptionError("backtest takes the result of one. Write backtest=arimaplus_ray.backtest(model).")
    info, charts, directory = public_info(entity), max(min(charts, MOST_CHARTS), 0), Directory(entity)
    facts = summary_lines(info | {"uri": None, "origin": entity.snapshot.manifest.origin})[1:]
    has_more = info["counts"]["series_fitted"] >= charts  # or the largest are all that there are
    worrying = list(directory.concerns(charts // _WORRYING_SHARE * (has_more and not keys), failed=False))
    version = f"version {info['version']}" if entity.uri else "not saved"
    headline = f"Forecasts of {info['data_col']}, {version}, made on {info['created_at'][:10]}"
    body = [f"<h1>{escaped(entity.name)}</h1><p class=quiet>{escaped(headline)}</p>"]
    if entity.columns.features:
        body.append("<p class=quiet>The forecasts assume that the covariates repeat their latest cycles.</p>")
    body += (
        _figures(entity, directory, keys[:MOST_CHARTS], _WITH_COMPONENTS)
        if keys
        else _leading(entity, directory, charts - len(worrying))
    )
    body += [
        *(_tested(backtest) if backtest else ()),
        *_troubles(entity, directory),
        *_figures(entity, directory, worrying),
    ]
    body += ["<h2>Training</h2><ul>", *(f"<li>{escaped(fact)}</li>" for fact in facts), "</ul>"]
    options = ((name, value) for name, value in info["options"].items() if value not in (None, []))
    with replacing(path) as sink:
        sink.write(html_page(entity.title, [*body, html_table(["Option", "Value"], options)]).encode())
