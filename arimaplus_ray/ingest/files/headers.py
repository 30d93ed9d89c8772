"""Find the header among a sheet's or a text file's first rows."""

from collections.abc import Sequence

from ..names import fold

_LOOK_AHEAD = 60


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
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    fullest = max(filled, default=0)
    for number, row in enumerate(rows):
        # A saved index has no name, so a header may leave its first cell empty.
        if filled[number] and filled[number] + (not row[0].strip()) >= fullest:
            return number
    return 0


def header_names(cells: Sequence[str], width: int) -> list[str]:
    """Return trimmed names for `width` columns; an unnamed one is called by its number."""
    names = [cell.strip() for cell in cells[:width]] + [""] * (width - len(cells))
    return [name or f"column_{number}" for number, name in enumerate(names, 1)]
