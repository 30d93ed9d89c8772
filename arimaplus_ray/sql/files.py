"""The files that statements write: tables, and EXPORT DATA. Each appears whole or not at all."""

import contextlib
import gzip
import os
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from arimaplus_registry.store import Store
from arimaplus_registry.uri import normalise_location, split_location

from ..errors import SqlError, suggest
from ..model.output import WRITERS, has_formula, replacing, write_csv, write_tables
from .catalog import file_exists
from .rewriting import DELIMITERS

_EXPORT_OPTIONS = ("uri", "format", "overwrite", "header", "field_delimiter", "compression")
_EXPORT_FORMATS = {"CSV": ".csv", "JSON": ".jsonl", "NEWLINE_DELIMITED_JSON": ".jsonl", "PARQUET": ".parquet"}
_FIRST_SHARD = "0" * 12


def _extension(location: str) -> str:
    return os.path.splitext(location)[1].lower()


def check_one_file(location: str) -> None:
    """Refuse a target that is a folder, a glob, or in a format that we do not write."""
    folder, leaf = split_location(location)
    if _extension(location) not in WRITERS or "*" in location or Store(folder).children(leaf):
        raise SqlError(f"A statement can only write one file that ends in {', '.join(WRITERS)}, and not {location}.")


def write_file(pieces: Iterable[pa.Table], location: str, is_rewrite: bool = False) -> int:
    """Replace a table's file, and return its number of rows."""
    check_one_file(location)
    return write_tables(
        _refuse_formulas(pieces, location) if is_rewrite and _extension(location) in DELIMITERS else pieces, location
    )


def _refuse_formulas(pieces: Iterable[pa.Table], location: str) -> Iterator[pa.Table]:
    for piece in pieces:
        if has_formula(piece):  # escaping it would change the value; unescaped, a spreadsheet would run it
            raise SqlError(f"{location} would hold text that a spreadsheet runs as a formula. Keep it as Parquet.")
        yield piece


def export_location(options: dict[str, Any], may_exist: bool = False) -> str:
    """Check the options of EXPORT DATA, and return the one file that it writes."""
    for name in options.keys() - set(_EXPORT_OPTIONS):
        raise SqlError(f"EXPORT DATA has no option {name}. {suggest(name, _EXPORT_OPTIONS)}")
    kind, compression = str(options.get("format")).upper(), str(options.get("compression", "")).upper()
    if not isinstance(options.get("uri"), str) or kind not in _EXPORT_FORMATS:
        raise SqlError("EXPORT DATA needs a uri, and the format CSV, JSON or PARQUET.")
    if compression not in ("", "GZIP") and kind != "PARQUET":
        raise SqlError(f"{kind} can only have the compression GZIP.")
    if len(delimiter := str(options.get("field_delimiter", ","))) != 1 or delimiter in '"\r\n\\]^':
        raise SqlError("field_delimiter must be one character, such as ',', '|' or '\\t'.")
    location = normalise_location(options["uri"].replace("*", _FIRST_SHARD))
    if not (may_exist or options.get("overwrite") is True) and file_exists(location):
        raise SqlError(f"{location} exists. Add overwrite = TRUE, or give another uri.")
    return location


def export(pieces: Iterable[pa.Table], options: dict[str, Any]) -> None:
    """Write the result of EXPORT DATA."""
    ending = _EXPORT_FORMATS[options["format"].upper()]
    with contextlib.ExitStack() as stack:
        sink: Any = stack.enter_context(replacing(export_location(options)))
        if options.get("compression") and ending != ".parquet":
            sink = stack.enter_context(gzip.GzipFile("", "wb", fileobj=sink))
        if ending == ".csv":
            write_csv(pieces, sink, options.get("field_delimiter", ","), header=options.get("header") is True)
        else:
            WRITERS[ending](pieces, sink)
