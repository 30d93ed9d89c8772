"""Find where the table lies in a sheet or a text file: its header, and its end if another table follows."""

import re
from collections.abc import Sequence

from ..names import fold
from ..values.date_text import parse_date

_LOOK_AHEAD = 60
_FEWEST_ROWS = 3


def find_header(rows: Sequence[Sequence[str]], expected: Sequence[str]) -> int:
    """Return the number of the row that names the columns; titles and empty rows come before it.

    That is the first row with the most `expected` names or, failing any, the first that is about as full as the data.
    """
    rows = rows[:_LOOK_AHEAD]
    wanted = set(map(fold, expected))
    hits = [
        len(wanted & set(map(fold, row))) if sum(map(bool, row)) > 1 or not row or not row[0] else 0 for row in rows
    ]
    if any(hits):
        return hits.index(max(hits))
    rows = rows[: table_end(rows, None)]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    fullest = max(filled, default=0)
    for number, row in enumerate(rows):
        # A saved index has no name, so a header may leave its first cell empty.
        if filled[number] and filled[number] + (not row[0].strip()) >= fullest:
            return number
    return 0


def table_end(rows: Sequence[Sequence[str]], header: int | None) -> int:
    """Return the number of the empty row between a dated table and another header with rows, or else `len(rows)`.

    A table goes on below a repeat of its own `header`, as when files were joined.
    """
    start, gap = 0 if header is None else header + 1, None
    for number in range(start, len(rows) - 1):
        cells = [cell for cell in rows[number] if cell.strip()]
        if not cells:
            gap = number if gap is None else gap
        elif gap is not None and len(cells) > 1:
            is_header = not any(_is_date(cell) or re.fullmatch(r"[\d\W]+", cell) for cell in cells)
            is_repeat = header is not None and list(rows[number]) == list(rows[header])
            dated = sum(any(map(_is_date, row)) for row in rows[max(start, gap - 10) : gap])
            if is_header and not is_repeat and dated >= _FEWEST_ROWS and sum(map(bool, rows[number + 1])) > 1:
                return gap
            gap = None
    return len(rows)


def second_table_note(rows: Sequence[Sequence[str]]) -> str:
    """Return the name of the count that tells the user of these rows, which follow the table's end."""
    header = next(row for row in rows if sum(bool(cell.strip()) for cell in row) > 1)
    return f"note:Read only the first table, and not the one below it, with {', '.join(filter(None, header))[:80]!r}."


def _is_date(cell: str) -> bool:
    return bool(parse_date(cell, "day_first") or parse_date(cell, "month_first"))


def header_names(cells: Sequence[str], width: int) -> list[str]:
    """Return trimmed names for `width` columns; an unnamed one is called by its number."""
    names = [cell.strip() for cell in cells[:width]] + [""] * (width - len(cells))
    return [name or f"column_{number}" for number, name in enumerate(names, 1)]
