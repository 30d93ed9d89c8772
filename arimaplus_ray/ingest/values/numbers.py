"""Read numbers as people write them. The decimal mark is decided once, and every value must then agree with it."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import plain
from ...errors import DataError, SpellingError

UNDECIDED = "?"  # as a decimal mark: unknown, so each value must be unambiguous by itself
_MISSING = pa.array(
    [
        *("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing", "<na>", "\\n", "-", "--", ".", "?"),
        *(
            "\u2013",
            "\u2014",
            "#n/a",
            "#na",
            "#n/a n/a",
            "#value!",
            "#div/0!",
            "#ref!",
            "#num!",
            "#null!",
            "#name?",
            "#nv",
        ),
    ]
)
_EXPONENT = r"([eE][+-]?\d+)?"
_AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


def _pattern(mark: str) -> str:
    group = r"\." if mark == "," else ","
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"  # the last is India's
    return rf"^[+-]?({whole}([{mark}]\d*)?{_EXPONENT}|[{mark}]\d+{_EXPONENT}|(?i:inf|infinity))$"


def blank_missing(text: pa.Array) -> pa.Array:
    """Trim text, and turn the usual spellings of 'no value' into nulls."""
    text = pc.utf8_trim_whitespace(text)
    return pc.if_else(pc.is_in(pc.utf8_lower(text), _MISSING), pa.scalar(None, pa.string()), text)


def _normalized(text: pa.Array) -> pa.Array:
    """Remove currency signs and spaces between thousands, and put any minus sign in front."""
    text = pc.replace_substring_regex(blank_missing(text), r"^'|[\s\p{Zs}]*\p{Sc}[\s\p{Zs}]*", "")
    text = blank_missing(pc.replace_substring(text, "\u2212", "-"))  # again, for an accountant's "$ -"
    text = pc.replace_substring_regex(text, r"^\((.+)\)$|^([^-].*)-$", r"-\1\2")
    spaced = pc.match_substring_regex(text, "^[+-]?\\d{1,3}([\\p{Zs}'\u2019]\\d{3})+([.,]\\d*)?$")
    return pc.if_else(spaced, pc.replace_substring_regex(text, "[\\p{Zs}'\u2019]", ""), text)


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def is_numeric(column: pa.Array | pa.ChunkedArray, share: float = 1.0) -> bool:
    """Tell whether a column holds numbers: by its type, or because this `share` of its filled cells spell one."""
    array = plain(column)
    if not pa.types.is_string(array.type):
        return pa.types.is_integer(array.type) or pa.types.is_floating(array.type) or pa.types.is_decimal(array.type)
    text = _normalized(array.unique()).drop_null()
    return len(text) > 0 and (_matches(text, _pattern(".")) | _matches(text, _pattern(","))).mean() >= share


def is_flag(column: pa.Array) -> bool:
    """Tell whether a column holds true and false: by its type, or as those two words."""
    if not pa.types.is_string(column.type):
        return pa.types.is_boolean(column.type)
    return set(pc.utf8_lower(column.unique()).drop_null().to_pylist()) == {"true", "false"}


def _distinct_texts(columns: list[pa.Array]) -> pa.Array:
    texts = [_normalized(array.unique()) for array in map(plain, columns) if pa.types.is_string(array.type)]
    return pa.concat_arrays(texts) if texts else pa.array([], pa.string())


def shown_decimal(columns: list[pa.Array]) -> str | None:
    """Return the decimal mark that more of the unambiguous sample values use, or None if there are none."""
    text = _distinct_texts(columns)
    point, comma = _matches(text, _pattern(".")), _matches(text, _pattern(","))
    only_point, only_comma = (point & ~comma).sum(), (comma & ~point).sum()
    return None if not (only_point or only_comma) else "." if only_point >= only_comma else ","


def implied_decimal(columns: list[pa.Array], delimiter: str | None, earlier: str | None = None) -> str:
    """Return the decimal mark when no value shows it: the `earlier` rows', the delimiter's, or `UNDECIDED`."""
    if earlier:
        return UNDECIDED if earlier == "," and delimiter in (",", None) else earlier
    # Only spreadsheets that write a decimal point separate fields with commas.
    ambiguous_comma = delimiter != "," and _matches(_distinct_texts(columns), ",").any()
    return UNDECIDED if delimiter == ";" or ambiguous_comma else "."


def to_floats(column: pa.Array | pa.ChunkedArray, name: str, decimal: str) -> np.ndarray:
    """Return a column as floats with NaN for missing values, or raise on the first value that is no number."""
    array = plain(column)
    kind = array.type
    if pa.types.is_string(kind):
        return _parse(array, name, decimal)
    if pa.types.is_decimal(kind):  # the direct cast is not correctly rounded
        array = array.cast(pa.string())
    elif not (is_numeric(array) or pa.types.is_boolean(kind) or pa.types.is_null(kind)):
        raise DataError(f"The column {name!r} holds {kind} values, not numbers. Name a numeric column, or convert it.")
    return array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _parse(original: pa.Array, name: str, decimal: str) -> np.ndarray:
    if decimal == ".":
        try:
            return original.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            pass
    encoded = original.dictionary_encode()
    text = _normalized(encoded.dictionary)
    point, comma = _matches(text, _pattern(".")), _matches(text, _pattern(","))
    if decimal == UNDECIDED:
        if (either := _matches(text, _AMBIGUOUS)).any():
            value = encoded.dictionary[int(either.argmax())].as_py()
            raise SpellingError(
                f"The value {value!r} in column {name!r} could have a decimal mark or a thousands separator. "
                "Say which mark is the decimal one with decimal='.' or decimal=','."
            )
    else:
        point, comma = point & (decimal == "."), comma & (decimal == ",")
    wrong = ~(point | comma | text.is_null().to_numpy(zero_copy_only=False))
    if wrong.any():
        value = encoded.dictionary[int(wrong.argmax())].as_py()
        mark = f" with {decimal!r} as the decimal mark (see the option decimal)" if set(value) & {".", ","} else ""
        advice = "Correct it, leave it empty, or list it in missing_values."
        kind = SpellingError if mark else DataError
        raise kind(f"The value {value[:60]!r} in column {name!r} is not a number{mark}. {advice}")
    with_comma = pc.replace_substring(pc.replace_substring(text, ".", ""), ",", ".")
    numbers = pc.if_else(pa.array(point), pc.replace_substring(text, ",", ""), with_comma).cast(pa.float64())
    return numbers.take(encoded.indices).to_numpy(zero_copy_only=False)
