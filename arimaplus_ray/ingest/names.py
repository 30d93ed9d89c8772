"""Find a column by name, forgiving case and spacing."""

import re
from collections import Counter
from collections.abc import Sequence

from ..errors import DataError, suggest


def fold(name: str) -> str:
    """Normalise a name for comparison: lower case, without spaces, underscores or hyphens."""
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", name).casefold()


def _repeated(name: str, position: int) -> str | None:
    """Return the folded name behind one that `choose_columns` has numbered."""
    return fold(name.removesuffix(number)) if name.endswith(number := f" ({position + 1})") else None


def find_column(names: Sequence[str], wanted: str) -> int | None:
    """Return the position of the one column that `wanted` names: exactly if possible, else loosely."""
    found = [at for at, name in enumerate(names) if name == wanted]
    found = found or [at for at, name in enumerate(names) if fold(wanted) in (fold(name), _repeated(name, at))]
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
    """Map each wanted name to its position; with None, every column's. Columns that share a name are numbered."""
    uses = Counter(names)
    places = {f"{name} ({at + 1})" if uses[name] > 1 else name: at for at, name in enumerate(names)}
    if wanted is None:
        return places
    return {name: places[name] if name in places else require_column(names, name, where) for name in wanted}
