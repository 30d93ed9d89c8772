"""Read `available_col`: whether an item was in stock."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import plain
from ...errors import DataError
from .numbers import blank_missing

_YES, _NO = r"^(true|t|yes|y|1([.,]0*)?)$", r"^(false|f|no|n|-?0([.,]0*)?)$"


def to_availability(column: pa.Array | pa.ChunkedArray, name: str) -> np.ndarray:
    """Return a flag for each row. An empty cell counts as available."""
    array = plain(column)
    if pa.types.is_boolean(array.type):
        return array.fill_null(True).to_numpy(zero_copy_only=False)
    try:
        encoded = array.cast(pa.string()).dictionary_encode(null_encoding="encode")
    except pa.ArrowException:
        raise _not_a_flag(name, f"{array.type} values") from None
    words = pc.utf8_lower(blank_missing(encoded.dictionary)).fill_null("true")
    yes, no = (pc.match_substring_regex(words, pattern).to_numpy(zero_copy_only=False) for pattern in (_YES, _NO))
    if not (yes | no).all():
        raise _not_a_flag(name, repr(encoded.dictionary[int(np.argmin(yes | no))].as_py()[:60]))
    return yes[encoded.indices.to_numpy()]


def _not_a_flag(name: str, found: str) -> DataError:
    return DataError(
        f"The available_col {name!r} holds {found}, but must be a flag: true or false, yes or no, 1 or 0. "
        "From a count of stock, make a column that is true where some was left."
    )
