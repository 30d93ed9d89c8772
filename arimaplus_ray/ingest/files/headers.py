"""Find where the table lies in a sheet or a text file: its header, and its end if another table follows."""

import re
from collections import Counter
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
    """Return the number of the empty row between a dated table and a different one below it, or else `len(rows)`."""
    start, gap = 0 if header is None else header + 1, None
    for number in range(start, len(rows) - 1):
        cells = list(filter(str.strip, rows[number]))
        if not cells:
            gap = number if gap is None else gap
        elif gap is not None and len(cells) > 1:
            above, names = rows[max(start, gap - 10) : gap], [] if header is None else rows[header]
            if _begins_another_table(rows[number], rows[number + 1], above, names):
                return gap
            gap = None
    return len(rows)


def _begins_another_table(
    row: Sequence[str], below: Sequence[str], above: Sequence[Sequence[str]], names: Sequence[str]
) -> bool:
    """Tell a new header from a remark or a repeated header, after which the rows of the table `above` go on."""
    columns = Counter(at for each in above if any(map(_is_number, each)) for at in _dated_cells(each))
    time, dated = columns.most_common(1)[0] if columns else (0, 0)
    if dated < _FEWEST_ROWS or _dated_cells(row) or any(map(_is_number, row)) or sum(map(bool, below)) < 2:
        return False
    own, theirs = (list(map(fold, filter(None, each))) for each in (names, row))
    if own == theirs:
        return False
    return time not in _dated_cells(below) or own[time : time + 1] == theirs[time : time + 1]


def second_table_note(rows: Sequence[Sequence[str]]) -> str:
    """Return the name of the count that tells the user of these rows, which follow the table's end."""
    header, *others = (row for row in rows if len(list(filter(str.strip, row))) > 1)
    names = ", ".join(filter(None, header))[:80]
    return f"note:Read only the first table, and not the {len(others):,} rows below it under {names!r}."


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+<$]?[\d,. ]*\d ?%?", cell.strip()))


def _dated_cells(row: Sequence[str]) -> list[int]:
    """Return where a row has dates. A number such as 2024 counts only beside another number."""
    numbers = sum(map(_is_number, row))
    dates = (at for at, cell in enumerate(row) if parse_date(cell, "day_first") or parse_date(cell, "month_first"))
    return [at for at in dates if numbers > 1 or not _is_number(row[at])]


def header_names(cells: Sequence[str], width: int) -> list[str]:
    """Return trimmed names for `width` columns; an unnamed one is called by its number."""
    names = [cell.strip() for cell in cells[:width]] + [""] * (width - len(cells))
    return [name or f"column_{number}" for number, name in enumerate(names, 1)]
