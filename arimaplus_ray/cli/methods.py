"""A subcommand for each method of `Model`."""

import inspect
import json
from collections.abc import Sequence
from typing import Any

import click

from ..errors import OptionError
from ..ingest.names import fold
from ..ingest.queries.queried import needs_query
from ..model.calls import METHODS, split_query
from ..model.model import Model
from ..model.query import DIRECTIONS, Query
from .model_or_data import open_model, takes_model_or_data
from .pictures import picture_kind, plot_flag, save_picture
from .shared import output_flag, pairs, quantiles_flag, query_flag, quiet_flag, show

FLAGS = {
    "horizon": click.option(
        "--horizon", type=int, help="Steps ahead. Default: all that are stored. More are fitted on demand."
    ),
    "confidence_level": click.option("--confidence-level", type=float, default=0.95, show_default=True),
    "quantiles": quantiles_flag("As in 0.1,0.5,0.9: a forecast gets a column for each, and an evaluation their loss."),
    "anomaly_prob_threshold": click.option("--anomaly-prob-threshold", type=float, default=0.95, show_default=True),
    "sequential": click.option("--sequential", is_flag=True, help="Score each new point given the ones before it."),
    "alert_threshold": click.option(
        "--alert-threshold", type=float, default=1.0, show_default=True, help="The alert_score that alerts."
    ),
    "direction": click.option(
        "--direction", type=click.Choice(list(DIRECTIONS)), default="both", help="Alert only on rises, or on falls."
    ),
    "min_change": click.option("--min-change", type=float, default=0.0, help="The smallest change that alerts."),
    "accept_after": click.option(
        "--accept-after",
        metavar="TIME",
        help="When a lasting change becomes the new normal. Default: 3d, or 14 points.",
    ),
    "alert_rules": click.option(
        "--alert-rules", metavar="PATH", help="A table of settings or ignored periods, by ids."
    ),
    "perform_aggregation": click.option(
        "--perform-aggregation/--no-perform-aggregation", default=True, help="A row for each series, or for each point."
    ),
    "show_all_candidate_models": click.option("--show-all-candidate-models", is_flag=True),
    "output_time_series": click.option("--output-time-series", is_flag=True, help="A row for each compared point."),
    "cumulative": click.option("--cumulative", is_flag=True, help="Each row is the sum of all steps up to it."),
    "period": click.option("--period", metavar="FREQUENCY", help="Sum over each calendar period, such as MONTHLY."),
    "n": click.option("--n", "-n", type=int, default=100, show_default=True, help="How many paths of each series."),
    "seed": click.option("--seed", type=int, default=0, show_default=True),
}
_BY_FLAG = click.option(
    "--by",
    metavar="IDS",
    callback=lambda context, flag, text: None if text is None else [n.strip() for n in text.split(",") if n.strip()],
    help="Only one level of the hierarchy, as in store,category. An empty text gives the grand total.",
)
series_flag = click.option(
    "--series",
    multiple=True,
    metavar="ID=VALUE,...",
    help="One series, or all that have some ids, as pairs or a JSON object; may be repeated. Default: all.",
)
_BATCH_FLAG = click.option(
    "--engine",
    type=click.Choice(["auto", "local", "ray"]),
    help="Run as a batch; --output is then a folder for Parquet files.",
)
_OBSERVATIONS_FLAG = click.option(
    "--observations", metavar="PATH", help="Newer rows to start from, as after an update. Nothing is stored."
)
_VERBATIM_FLAG = click.option(
    "--verbatim", is_flag=True, help="In CSV, do not guard text that a spreadsheet would run as a formula."
)


def parse_series(texts: Sequence[str], model: Model) -> list[Any] | None:
    """Read `--series` values. With one id column, a value may stand alone and may hold commas."""
    names = model.info["id_cols"]

    def one(text: str) -> Any:
        if text.startswith("{"):
            try:
                return json.loads(text)
            except (ValueError, RecursionError) as error:
                raise OptionError(f"Cannot read --series {text!r} as JSON: {error}.") from None
        if len(names) != 1:
            return pairs(text.split(","), "id")
        name, equals, value = text.partition("=")
        return value if equals and fold(name) == fold(names[0]) else text

    return [one(text) for text in texts] or None


def _command(name: str) -> click.Command:
    def run(
        uri: str,
        series: list[str],
        output: str | None,
        verbatim: bool,
        quiet: bool,
        training: dict[str, Any],
        engine: Any = None,
        data: str | None = None,
        plot: str | None = None,
        observations: str | None = None,
        query: str | None = None,
        **arguments: Any,
    ) -> None:
        if engine and not output:
            raise OptionError("--engine writes a folder of Parquet files. Name it with --output.")
        if arguments.get("sequential"):  # the training flag then says which new rows to ignore
            arguments["ignore_periods"] = training.pop("ignore_periods", None)
        checked = Query(**arguments)  # before any training starts
        if plot and (checked.cumulative or checked.period):
            raise OptionError("--plot draws single steps. Leave it out, or leave out --cumulative and --period.")
        if plot:
            picture_kind(plot)
        is_for_rows = data is not None or observations is not None
        training |= {"query": query} if query is not None and (needs_query(uri) or not is_for_rows) else {}
        model = open_model(uri, training, quiet, horizon=arguments.get("horizon"), engine=engine)
        arguments |= {} if observations is None else {"observations": observations}
        data, arguments = split_query(data, arguments | {"query": None if "query" in training else query})
        chosen = parse_series(series, model)
        if plot:
            save_picture(model, plot, chosen, data, checked, arguments.get("observations"))
        if engine is None:
            show(model._tables(name, chosen, data, **arguments), output, verbatim)
            return
        from ..model.batch_predict import batch_predict

        batch_predict(model, name, str(output), data=data, series=chosen, engine=engine, quiet=quiet, **arguments)

    flags = [click.argument("uri"), series_flag, output_flag, _VERBATIM_FLAG, quiet_flag, query_flag]
    flags += [plot_flag] if name == "forecast" else []
    if method := METHODS.get(name):
        about = f"A file with the {'future covariates' if method.data == 'covariates' else 'actual values'}."
        flags += [*(FLAGS[argument] for argument in method.arguments if argument in FLAGS), _BY_FLAG, _BATCH_FLAG]
        flags += [_OBSERVATIONS_FLAG] if method.takes_observations else []
        flags += (
            [click.option("--data", metavar="PATH", required=name == "causal_effect", help=about)]
            if method.data
            else []
        )
    for flag in reversed(flags):
        run = flag(run)
    return takes_model_or_data(click.command(name.replace("_", "-"), help=inspect.getdoc(getattr(Model, name)))(run))


COMMANDS = {name.replace("_", "-"): _command(name) for name in (*METHODS, "holiday_info")}
