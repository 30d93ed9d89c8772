"""Find a column by name, forgiving case and spacing."""

import re
from collections.abc import Sequence

from ..errors import DataError, suggest


def fold(name: str) -> str:
    """Normalise a name for comparison: lower case, without spaces, underscores or hyphens."""
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", name).casefold()


def find_column(names: Sequence[str], wanted: str) -> int | None:
    """Return the position of the one column that `wanted` names: exactly if possible, else loosely."""
    found = [at for at, name in enumerate(names) if name == wanted]
    found = found or [at for at, name in enumerate(names) if fold(name) == fold(wanted)]
    if len(found) > 1:
        both = " and ".join(repr(names[at]) for at in found[:2])
        raise DataError(f"Two columns could be {wanted!r}: {both}. Rename or remove one of them.")
    return found[0] if found else None


def require_column(names: Sequence[str], wanted: str, where: str) -> int:
    """Return the position of a column that has to be there."""
    position = find_column(names, wanted)
    if position is None:
        listed = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
        hint = suggest(wanted, names, "Name one of those, or add the column.")
        raise DataError(f"There is no column {wanted!r} in {where}. Its columns are {listed}. {hint}")
    return position


def choose_columns(names: Sequence[str], wanted: Sequence[str] | None, where: str) -> dict[str, int]:
    """Map each wanted name to its position. With None, map every column, and number any repeated name."""
    if wanted is not None:
        return {name: require_column(names, name, where) for name in wanted}
    chosen: dict[str, int] = {}
    for position, name in enumerate(names):
        chosen[f"{name} ({position + 1})" if name in chosen else name] = position
    return chosen
