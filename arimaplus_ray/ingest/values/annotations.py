"""Numbers with something written beside them, as publishers do: 4%, <1, "1030 p", or a word for none."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import plain
from ...errors import DataError
from .numbers import to_floats

_WORDS = (":", "..", "...", "\u2026", "unavailable", "unknown", "not available", "no data")
# Each count, with the pattern of what is dropped. The flags are Eurostat's.
_MARKS = {
    "values_with_a_flag": r"([\d:%])(?:\s+[bcdefnprsuz]{1,3}|\s*\([a-z]\)|\s*\*+)$",
    "values_below_a_bound": r"^()(?:<=?|≤)\s*",
    "values_above_a_bound": r"^()(?:>=?|≥)\s*",
    "values_in_per_cent": r"(\d)[\s\p{Zs}]*%$",
}
_UNIT = r"\s+(bn|cr|[nupf]s|sec)$"  # only looks like a flag


def _stripped(text: pa.Array, words: Sequence[str]) -> tuple[pa.Array, dict[str, np.ndarray]]:
    """Return text without its marks, and which cells had each."""
    text, found = pc.utf8_trim_whitespace(text), {}
    for name, pattern in _MARKS.items():
        has_it = pc.and_not(pc.match_substring_regex(text, pattern), pc.match_substring_regex(text, _UNIT))
        found[name] = has_it.fill_null(False).to_numpy(zero_copy_only=False)
        text = pc.if_else(has_it, pc.replace_substring_regex(text, pattern, r"\1"), text)
    is_word = pc.is_in(pc.utf8_lower(text), pa.array([word.strip().lower() for word in (*_WORDS, *words)]))
    found["values_spelled_as_missing"] = is_word.to_numpy(zero_copy_only=False)
    return pc.if_else(is_word, None, text), found


def without_marks(column: pa.Array | pa.ChunkedArray, words: Sequence[str] = ()) -> pa.Array:
    """Return a column with only the numbers of its marked cells. The `words` stand for a missing value."""
    array = plain(column)
    return _stripped(array.unique(), words)[0] if pa.types.is_string(array.type) else array


def marked_floats(
    column: pa.Array | pa.ChunkedArray, name: str, decimal: str, words: Sequence[str], counts: Counter[str]
) -> np.ndarray:
    """Like `to_floats`, for a column whose cells may have marks. Each kind of mark is added to `counts`."""
    try:
        return to_floats(column, name, decimal)
    except DataError:
        if not pa.types.is_string((array := plain(column)).type):
            raise
    encoded = array.dictionary_encode("encode")
    (text, found), cells = _stripped(encoded.dictionary, words), encoded.indices.to_numpy()
    values = to_floats(text, name, decimal) * np.where(found["values_below_a_bound"], 0.5, 1.0)
    if (in_per_cent := found["values_in_per_cent"]).any() and (bare := ~in_per_cent & (np.abs(values) > 0)).any():
        one, other = (encoded.dictionary[int(each.argmax())].as_py() for each in (in_per_cent, bare))
        raise DataError(f"The column {name!r} mixes {one!r} with {other!r}. Write all with a percent sign, or none.")
    counts.update({kind: int(has[cells].sum()) for kind, has in found.items()})
    return values[cells]
