"""Flags that several commands have, and how a result reaches the user."""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import click
import pyarrow as pa

from ..errors import OptionError, printable
from . import leave_on_closed_pipe

_TERMINAL_ROWS = 40
_DIGITS = 6

engine_flag = click.option(
    "--engine", type=click.Choice(["auto", "local", "ray"]), default="auto", help="Threads in this process, or Ray."
)
quiet_flag = click.option("--quiet", "-q", is_flag=True, help="Print no progress and no summary.")
output_flag = click.option(
    "--output", "-o", metavar="FILE", help="Write to a .csv, .tsv, .parquet, .jsonl or .xlsx file."
)
query_flag = click.option(
    "--query", metavar="TEXT", help="SQL for a database, or PromQL for prometheus+http://host:9090."
)
single_writer_flag = click.option(
    "--single-writer",
    is_flag=True,
    help="Only one job writes at a time, so the store need not honour conditional writes.",
)


def pairs(texts: Sequence[str], what: str) -> dict[str, str]:
    """Read `name=value` arguments."""
    for text in texts:
        if "=" not in text:
            raise OptionError(f"Cannot read the {what} {text!r}. Write it as name=value.")
    return dict(text.split("=", 1) for text in texts)


def show(tables: Iterable[pa.Table], output: str | None = None, verbatim: bool = False, all_rows: bool = False) -> None:
    """Write a result to a file, as a table to a terminal, or as CSV to a pipe."""
    from ..model.output import write_csv, write_tables

    if output:
        click.echo(f"Wrote {write_tables(tables, output, verbatim):,} rows to {output}", err=True)
    elif sys.stdout.isatty():
        _print_table(next(iter(tables)), None if all_rows else _TERMINAL_ROWS)
    else:
        try:
            write_csv(tables, sys.stdout.buffer, verbatim=verbatim)
            sys.stdout.buffer.flush()
        except BrokenPipeError:
            leave_on_closed_pipe()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.{_DIGITS}g}"
    if isinstance(value, list | dict):
        return ", ".join(
            map(_cell, value) if isinstance(value, list) else (f"{k}={_cell(v)}" for k, v in value.items())
        )
    return "" if value is None else printable(str(value)).replace("\n", " ")


def _print_table(first: pa.Table, rows: int | None) -> None:
    """Print the first rows. Empty columns are dropped, and those that do not fit follow in further tables."""
    from rich.box import SIMPLE_HEAD
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console, shown = Console(), first.slice(0, rows)
    columns = []
    for name, column in zip(shown.column_names, shown.columns, strict=True):
        cells = [_cell(value) for value in column.to_pylist()]
        if pa.types.is_timestamp(column.type) and all(cell.endswith(" 00:00:00") for cell in cells):
            cells = [cell.removesuffix(" 00:00:00") for cell in cells]
        if (any(cells) or not cells) and not name.startswith("confidence_interval_"):  # those repeat the others
            title = printable(name).replace("_", " ")
            width = max(len(text) for text in (*cells, *title.split(), ""))
            numeric = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
            columns.append((title, min(width, console.width // 2), numeric, cells))
    while columns:
        table, room = Table(box=SIMPLE_HEAD, pad_edge=False, show_edge=False), console.width
        taken: list[list[str]] = []
        while columns and (not taken or columns[0][1] + 3 <= room):
            title, width, numeric, cells = columns.pop(0)
            table.add_column(Text(title), width=width, justify="right" if numeric else "left", overflow="fold")
            taken.append(cells)
            room -= width + 3
        for row in zip(*taken, strict=True):
            table.add_row(*map(Text, row))
        console.print(table, *([""] if columns else []))
    if len(first) > len(shown):
        click.echo(f"These are the first {len(shown)} rows. Pipe the command, or use --output, for all.", err=True)


def quantiles_flag(about: str) -> Callable[..., Any]:
    """Return `--quantiles`, which takes numbers between commas and may be repeated."""

    def parse(context: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> list[float] | None:
        number: click.ParamType = click.FLOAT
        return [number.convert(part, flag, context) for text in texts for part in text.split(",")] or None

    return click.option("--quantiles", multiple=True, metavar="SHARES", callback=parse, help=about)
