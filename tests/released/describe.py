"""List the public interface, a fact a line: `python -m tests.released.describe NAME` records it for a release."""

import dataclasses
import inspect
import sys
import tempfile
from pathlib import Path

import click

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


def of_results(folder):
    rows = shops(2, 130).assign(x=noise(260))
    past, new = rows[rows.ts < "2020-05-05"], rows[rows.ts >= "2020-05-05"]
    options = {"horizon": 10, "feature_cols": ["x"], "holiday_region": "US", **COLUMNS}
    model, tested = arimaplus_ray.train(past, folder / "m", **options), arimaplus_ray.backtest(rows, **options)
    plain = "detect_anomalies arima_evaluate arima_coefficients change_points component_shares holiday_info"
    results = {name: getattr(model, name)() for name in plain.split()}
    results |= {name: getattr(model, name)(data=new) for name in ("forecast", "explain_forecast", "evaluate")}
    results |= {
        "evaluate by row": model.evaluate(new, perform_aggregation=False),
        "detect_anomalies in sequence": model.detect_anomalies(new, sequential=True),
        "backtest per series": tested.per_series,
        "backtest overall": tested.overall,
        "info": model.info,
    }
    for name, result in results.items():
        yield from (f"{name} gives {column}" for column in result if not column.startswith("holiday_effect_"))


def interface():
    with tempfile.TemporaryDirectory() as folder:
        return {*of_python(), *of_command("arimaplus", arimaplus), *of_http_and_sql(), *of_results(Path(folder))}


if __name__ == "__main__":
    with open(Path(__file__).with_name(f"{sys.argv[1]}.txt"), "x") as file:
        file.writelines(f"{fact}\n" for fact in sorted(interface()))
