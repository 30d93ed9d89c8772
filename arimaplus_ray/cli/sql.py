"""`arimaplus sql`."""

import os
import sys
from pathlib import Path

import click

from ..errors import SqlError
from .shared import engine_flag, output_flag, pairs, quiet_flag, show, single_writer_flag


def _decoded(content: bytes, where: str) -> str:
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise SqlError(f"{where} is not Unicode text. Save it as UTF-8.") from None


@click.command(context_settings={"ignore_unknown_options": True})  # a statement may begin with a -- comment
@click.argument("statement", default="-")
@click.option("--file", "-f", type=click.Path(exists=True, dir_okay=False), help="Run this script.")
@click.option("--registry", metavar="ROOT", help="Where the models are. Without it, they last until the script ends.")
@click.option("--table", "tables", multiple=True, metavar="NAME=PATH", help="A table's file, folder or s3:// URL.")
@click.option("--parameter", "parameters", multiple=True, metavar="NAME:TYPE:VALUE", help="The value of @NAME.")
@engine_flag
@output_flag
@single_writer_flag
@quiet_flag
def sql(
    statement: str,
    file: str | None,
    registry: str | None,
    tables: list[str],
    parameters: list[str],
    output: str | None,
    engine: str,
    single_writer: bool,
    quiet: bool,
) -> None:
    """Run BigQuery ML statements. STATEMENT is the text, a script's path, or by default standard input."""
    from ..sql.api import require_extra, stream_sql

    require_extra()
    from ..sql.variables import read_flags

    if statement.startswith("--") and "\n" not in statement:
        raise click.NoSuchOption(statement)
    if file and statement != "-":
        raise SqlError("Give a statement or --file, not both.")
    if path := file or (statement if os.path.isfile(statement) else None):
        statement = _decoded(Path(path).read_bytes(), path)
    elif statement == "-":
        statement = _decoded(sys.stdin.buffer.read(), "Standard input")
    elif statement.endswith(".sql") and " " not in statement:
        raise SqlError(f"There is no script {statement}. Check the path.")
    training = {"engine": engine, "single_writer": single_writer, "quiet": quiet}
    named, values = pairs(tables, "table"), read_flags(parameters)
    stream_sql(statement, registry, named, values, training, lambda pieces: show(pieces, output), bool(output))


COMMANDS = {"sql": sql}
