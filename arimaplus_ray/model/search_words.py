"""What a search for series means. Case and accents do not count, and a column's name may stand before its value."""

import re
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

Words = list[str]


def _folded(texts: pa.Array) -> pa.Array:
    lower = pc.utf8_lower(texts)
    if pc.all(pc.string_is_ascii(lower)).as_py() is not False:
        return lower
    plain = pc.replace_substring_regex(pc.utf8_normalize(lower, "NFKD"), r"\p{Mn}", "")
    for letter, spelled in zip("ßøłđæœ\u0131", ("ss", "o", "l", "d", "ae", "oe", "i"), strict=True):
        plain = pc.replace_substring(plain, letter, spelled)
    return plain


def _marker(column: int) -> str:
    """Return the control character that stands before a column's value."""
    return chr(14 + column % 14)


def searched_texts(ids: Sequence[pa.Array], count: int) -> pa.Array:
    """Return each series' ids as one text, with a space on both sides of every word."""
    parts = [part for at, column in enumerate(ids) for part in (_marker(at), column)]
    return _folded(pc.binary_join_element_wise(pa.repeat("", count), *parts, "", " ", null_handling="replace"))


def readings(search: str, id_names: Sequence[str]) -> Iterator[list[Words]]:
    """Yield the ways to read a search: with whole names of columns, and then with half-typed ones too.

    Each lists what a text must hold, from the strictest: whole values, their beginnings, and any parts of them.
    """
    typed, *names = _folded(pa.array([re.sub(r"(?i)\(total\)|^all series", "", search), *id_names])).to_pylist()
    for name in filter(None, names):  # as in "store=1,item2"
        typed = re.sub(rf"(?:^|[ ,])({re.escape(name)})(?:[=: ]|(?=\d))", r" \1 ", typed)
    words = [word.rstrip(",") for word in typed.split() if word != ","]
    for is_half in (False, True):
        pairs, column = [], None
        for word in words:
            if (named := _column_named(word, names, column, is_half)) is not None:
                column = named
            else:
                pairs.append(("" if column is None else _marker(column), word))
                column = None
        yield [
            [f"{marker} {word} " for marker, word in pairs],
            [f"{marker} {word}" for marker, word in pairs],
            [word for _, word in pairs],
        ]


def _column_named(word: str, names: list[str], current: int | None, is_half: bool) -> int | None:
    """Return the column that a word names, or whose name it goes on with, as in "store id"."""
    for at in range(len(names)) if current is None else [current]:
        parts = names[at].replace("_", " ").split()
        choices = [names[at], *parts[:1]] if current is None else parts[1:]
        if any(choice.startswith(word) if is_half else choice == word for choice in choices):
            return at
    return None
