"""`alert_rules`: a table that gives some series settings of their own, or a period to ignore."""

from collections import Counter
from typing import Any

from ..errors import OptionError
from ..ingest.files.pieces import FileSettings
from ..ingest.files.sources import open_source
from ..options import Options

SETTINGS = ("alert_threshold", "direction", "min_change")
PERIOD = ("start", "end")


def checked_periods(given: Any) -> list[list[str]]:
    """Return pairs of ISO times, from whatever the training option `ignore_periods` takes."""
    return [list(pair) for pair in Options.parse({"ignore_periods": given}).ignore_periods]


def read_rules(given: Any) -> list[dict[str, Any]]:
    """Return the rules of a table, a file or a list of dicts, as JSON can hold them, without empty cells."""
    if isinstance(given, list | tuple) and all(isinstance(row, dict) for row in given):
        rows = given
    else:
        rows = [row for table in open_source(given, FileSettings()).read(None, Counter()) for row in table.to_pylist()]
    return [
        _checked({str(name): cell for name, cell in row.items() if cell is not None and cell == cell}) for row in rows
    ]


def _checked(rule: dict[str, Any]) -> dict[str, Any]:
    if not rule.keys() & {*SETTINGS, *PERIOD} or len(rule.keys() & PERIOD) == 1:
        raise OptionError(
            f"Cannot use the rule {str(rule)[:200]}. Beside any ids, give it both start and end, or one of {SETTINGS}."
        )
    if "start" in rule:
        rule |= dict(zip(PERIOD, checked_periods([(rule["start"], rule["end"])])[0], strict=True))
    for name in rule.keys() & {"alert_threshold", "min_change"}:
        try:
            rule[name] = float(rule[name])
        except (TypeError, ValueError):
            raise OptionError(f"Cannot use {name}={rule[name]!r} in alert_rules: it must be a number.") from None
    return {name: cell if isinstance(cell, str | int | float) else str(cell) for name, cell in rule.items()}
