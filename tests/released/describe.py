"""List the public interface, a fact a line: `python -m tests.released.describe NAME` records it for a release."""

import dataclasses
import inspect
import sys
import tempfile
from pathlib import Path

import click
import pyarrow.parquet as pq

import arimaplus_ray
from arimaplus_ray import serve
from arimaplus_ray.cli import arimaplus
from arimaplus_ray.options import LONG_NAMES, Options
from arimaplus_ray.serve import service
from arimaplus_ray.serve.openapi import specification
from arimaplus_ray.sql.functions import model_free, models
from arimaplus_ray.sql.functions.options import _CLOUD_OPTIONS, _OPTIONS
from tests.helpers import COLUMNS, noise, shops


def of_function(name, function):
    """A new argument must have a default, so those without one are listed together."""
    parameters = inspect.signature(inspect.unwrap(function)).parameters.values()
    varying = (inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL)
    yield f"{name} requires {[p.name for p in parameters if p.default is p.empty and p.kind not in varying]}"
    for place, parameter in enumerate(parameters):
        if parameter.kind in varying:
            yield f"{name} takes {parameter.kind.description} arguments"
            continue
        yield f"{name}({parameter.name}{'' if parameter.default is parameter.empty else f'={parameter.default!r}'})"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {parameter.name} in place {place}"


def of_class(name, kind):
    if issubclass(kind, Exception):
        yield from (f"{name} is a {base.__name__}" for base in kind.__mro__[1:-3])
        return
    yield from of_function(name, kind.__init__)
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        yield f"{name}.{field.name}"
    for member, value in inspect.getmembers(kind):
        if not member.startswith("_"):
            yield from of_function(f"{name}.{member}", value) if callable(value) else [f"{name}.{member}"]


def of_python():
    for name in arimaplus_ray.__all__:
        value = getattr(arimaplus_ray, name)
        yield f"arimaplus_ray.{name}"
        if callable(value):
            yield from (of_class if isinstance(value, type) else of_function)(name, value)
    yield from of_function("serve.build", serve.build)
    yield from (f"option {name}={field.default!r}" for name, field in Options.model_fields.items())
    yield from (f"option {name} means {short}" for name, short in LONG_NAMES.items())


def of_command(name, command):
    yield f"{name} requires {[parameter.name for parameter in command.params if parameter.required]}"
    for parameter in command.params:
        for flag in (*parameter.opts, *parameter.secondary_opts):
            yield f"{name} {flag}"
            yield from (f"{name} {flag} {choice}" for choice in getattr(parameter.type, "choices", ()))
    if isinstance(command, click.Group):
        for inner in command.list_commands(None):
            yield from of_command(f"{name} {inner}", command.get_command(None, inner))


def of_http_and_sql():
    yield from (f"get {path}" for path in service._PLAIN_PATHS)
    for path, operations in specification(False)["paths"].items():
        for verb, operation in operations.items():
            yield f"{verb} {path}"
            for part, content in (("takes", operation.get("requestBody")), ("gives", operation["responses"]["200"])):
                fields = content["content"]["application/json"]["schema"]["properties"] if content else ()
                yield from (f"{verb} {path} {part} {field}" for field in fields)
    yield from (f"SQL {name}" for name in (*models._SETTINGS, *model_free.MODEL_FREE))
    yield from (f"SQL option {name}" for name in (*_OPTIONS, *_CLOUD_OPTIONS))


def results_of(folder, rows, **options):
    """Return every method's frame by name, and the model."""
    past, new = rows[rows.ts < "2020-05-05"], rows[rows.ts >= "2020-05-05"]
    options = {"horizon": 10, "feature_cols": ["x"], "holiday_region": "US", **COLUMNS, **options}
    model, tested = arimaplus_ray.train(past, folder, **options), arimaplus_ray.backtest(rows, **options)
    plain = "detect_anomalies arima_evaluate arima_coefficients change_points component_shares holiday_info"
    with_data = "forecast explain_forecast evaluate causal_effect"
    results = {name: getattr(model, name)() for name in plain.split()}
    results |= {name: getattr(model, name)(data=new) for name in with_data.split()}
    return model, results | {
        "forecast of quantiles": model.forecast(data=new, quantiles=[0.9]),
        "evaluate by row": model.evaluate(new, perform_aggregation=False),
        "causal_effect by row": model.causal_effect(new, output_time_series=True),
        "detect_anomalies of new rows": model.detect_anomalies(new),
        "detect_anomalies in sequence": model.detect_anomalies(new, sequential=True),
        "monitor": model.monitor().observe(new),
        "backtest per series": tested.per_series,
        "backtest overall": tested.overall,
    }


def type_name(dtype):
    """Text is `object` before pandas 3 and `str` since, which is pandas' doing."""
    return "object" if dtype == "str" else str(dtype)


def of_frame(name, frame):
    for column, dtype in frame.dtypes.items():
        if not column.startswith("holiday_effect_"):
            yield from (f"{name} gives {column}", f"{name} gives {column} as {type_name(dtype)}")


def of_results(folder):
    """A column's type can follow the ids' type, the time zone and whether there are totals, so each is varied."""
    rows = shops(2, 130).assign(x=noise(260))
    rows["y"] += 40 * (rows.ts >= "2020-03-01")
    numbered = rows.assign(id=rows.id.str[1:].astype("int64"))
    model, results = results_of(folder / "text", rows)
    yield from (f"info gives {key}" for key in model.info)
    yield from (fact for name, frame in results.items() for fact in of_frame(name, frame))
    variants = {
        "numbered ids": (numbered, {}),
        "totals": (numbered, {"hierarchy_cols": ["id"]}),
        "a time zone": (rows.assign(ts=rows.ts.dt.tz_localize("Europe/Paris")), {}),
    }
    for variant, (data, options) in variants.items():
        _, results = results_of(folder / variant.replace(" ", "-"), data, **options)
        yield from (fact for name, frame in results.items() for fact in of_frame(f"with {variant}, {name}", frame))


def of_files_and_queries(folder):
    """Written files and SQL have types of their own."""
    rows = shops(2, 130).assign(id=lambda rows: rows.id.str[1:].astype("int64"))
    model = arimaplus_ray.train(rows, folder / "plain", **COLUMNS)
    for method in ("forecast", "explain_forecast", "detect_anomalies", "arima_evaluate", "arima_coefficients"):
        model.write(method, path := folder / f"{method}.parquet")
        yield from (f"{method} writes {field.name} as {field.type}" for field in pq.read_schema(path))
        frame = arimaplus_ray.run_sql(f"SELECT * FROM ML.{method.upper()}(MODEL plain)", folder)
        yield from of_frame(f"SQL ML.{method.upper()}", frame)


def of_names():
    return {*of_python(), *of_command("arimaplus", arimaplus), *of_http_and_sql()}


def interface():
    with tempfile.TemporaryDirectory() as folder:
        results = {*of_results(Path(folder)), *of_files_and_queries(Path(folder))}
    return {*of_names(), *results}


if __name__ == "__main__":
    with open(Path(__file__).with_name(f"{sys.argv[1]}.txt"), "x") as file:
        file.writelines(f"{fact}\n" for fact in sorted(interface()))
