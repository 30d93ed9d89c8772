"""A flag for each training option, derived from the options type."""

import typing
from collections.abc import Callable, Iterable
from typing import Any

import click

from ..interface.signatures import meaning
from ..options import Options, trees_of

_LISTS = {
    "id_cols": "NAMES",
    "feature_cols": "NAMES",
    "hierarchy_cols": "NAMES",
    "seasonalities": "SEASONS",
    "holiday_region": "REGIONS",
    "missing_values": "VALUES",
    "ignore_periods": "START/END,...",
    "non_seasonal_order": "P,D,Q",
}


def _choices(annotation: Any) -> list[str]:
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for inner in typing.get_args(annotation) for choice in _choices(inner)]


def option_flags(
    command: Callable[..., Any], names: Iterable[str] = Options.model_fields, hidden: bool = False
) -> Callable[..., Any]:
    """Add every option, or these, to a command. Values stay text here, and `Options` validates them."""
    for name in reversed(list(names)):
        field = Options.model_fields[name]
        flag, about = "--" + name.replace("_", "-"), meaning(name)
        if bool in (field.annotation, *typing.get_args(field.annotation)):
            decorator = click.option(f"{flag}/--no-{flag[2:]}", name, default=None, help=about, hidden=hidden)
        else:
            metavar = _LISTS.get(name) or " | ".join(_choices(field.annotation)) or "VALUE"
            decorator = click.option(flag, name, multiple=name in _LISTS, metavar=metavar, help=about, hidden=hidden)
        command = decorator(command)
    return command


def options_from(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the options that were given. A list may be separated by commas, or its flag repeated."""
    lists: dict[str, Any] = {
        name: [part.strip() for text in flags.get(name, ()) for part in text.split(",")] or None for name in _LISTS
    }
    if lists["id_cols"] == [""]:  # there are none, and none are to be inferred
        lists["id_cols"] = []
    if len(trees := flags.get("hierarchy_cols", ())) > 1:  # which are crossed
        lists["hierarchy_cols"] = [[part.strip() for part in text.split(",")] for text in trees]
    return {name: value for name, value in (flags | lists).items() if value is not None}


def as_arguments(options: dict[str, Any]) -> list[str]:
    """Invert `options_from`."""
    arguments = []
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            arguments.append(f"--{flag}" if value else f"--no-{flag}")
        elif name == "hierarchy_cols":
            arguments += [f"--{flag}={','.join(tree)}" for tree in trees_of(value)]
        else:
            arguments.append(f"--{flag}={','.join(value) if isinstance(value, list) else value}")
    return arguments
