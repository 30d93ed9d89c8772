"""The `arimaplus` command. Each subcommand's module is imported only when it is used, to start quickly."""

import atexit
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from .._version import __version__
from ..errors import ArimaPlusError, ArimaPlusWarning, printable

_CLOSED_PIPE = 141  # the status of a process that SIGPIPE ended
_COMMANDS_BY_MODULE = {
    "training": "train update backtest submit",
    "methods": "forecast explain-forecast detect-anomalies evaluate arima-evaluate arima-coefficients holiday-info "
    "change-points component-shares causal-effect sample-paths",
    "tracking": "track",
    "monitoring": "monitor",
    "models": "models",
    "serving": "serve",
    "exploring": "explore",
    "reporting": "report",
    "sql": "sql",
    "compile": "compile",
}
_MODULE_OF = {name: module for module, names in _COMMANDS_BY_MODULE.items() for name in names.split()}


class _LazyGroup(click.Group):
    def list_commands(self, context: click.Context) -> list[str]:
        return list(_MODULE_OF)

    def get_command(self, context: click.Context, name: str) -> click.Command | None:
        name = name.replace("_", "-")
        return importlib.import_module(f".{_MODULE_OF[name]}", __name__).COMMANDS[name] if name in _MODULE_OF else None


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(__version__, prog_name="arimaplus")
def arimaplus() -> None:
    """Automatic, explainable forecasting and anomaly detection for many time series."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A user's mistake gives one message and exit status 2."""
    show = warnings.showwarning
    atexit.register(gc.freeze)  # skips Python's last collection, which takes over a second after compiling

    def show_ours_plainly(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        if issubclass(category, ArimaPlusWarning):
            click.echo(f"Warning: {printable(str(message))}", err=True)
        else:
            show(message, category, *rest, **named)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_ours_plainly
            warnings.simplefilter("always", ArimaPlusWarning)
            arimaplus.main(arguments, "arimaplus")
    except ArimaPlusError as error:
        click.echo(f"Error: {printable(str(error))}", err=True)
        sys.exit(2)


def leave_on_closed_pipe() -> None:
    """Exit quietly with SIGPIPE's status, for when a reader such as `head` has closed the pipe."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(_CLOSED_PIPE)
