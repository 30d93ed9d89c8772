"""Read `holiday_region_col`: one region for each series, however many of its rows name it."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays.ragged import plain
from ..calendars.regions import check_regions
from ..errors import DataError, OptionError


def spelled_regions(column: pa.Array | pa.ChunkedArray, name: str, labels: Collection[str]) -> pa.DictionaryArray:
    """Return each row's region in its proper spelling, or null. `labels` are those of the custom holidays."""
    try:
        encoded = plain(column).cast(pa.string()).dictionary_encode()
        texts = [text.strip() for text in encoded.dictionary.to_pylist()]
        proper = [check_regions([text], labels)[0] if text else None for text in texts]
    except (OptionError, pa.ArrowException) as error:
        raise DataError(f"Cannot use column {name!r} as holiday_region_col. {error}") from None
    distinct = pa.array(proper, pa.string()).dictionary_encode()
    return distinct.take(encoded.indices)


def one_region_each(regions: pa.DictionaryArray, starts: np.ndarray, keys: pa.Array) -> pa.Array:
    """Return the region of each run of rows, or null if it names none. `keys` are the runs' series."""
    if not len(starts):
        return pa.array([], pa.string())
    codes = pc.cast(regions.indices, pa.float32()).to_numpy(zero_copy_only=False)  # NaN for null
    lowest, highest = (pa.array(pick.reduceat(codes, starts), from_pandas=True) for pick in (np.fmin, np.fmax))
    one, other = (regions.dictionary.take(found.cast(pa.int32())) for found in (lowest, highest))
    if (at := pc.index(pc.equal(one, other), False).as_py()) >= 0:
        whose = f"The series {key!r}" if (key := keys[at].as_py()) else "The series"
        both = " and ".join(sorted(names[at].as_py() for names in (one, other)))
        raise DataError(
            f"{whose} has both {both} in holiday_region_col. Give each series one region, or add that column to "
            "id_cols. To change a stored series' region, train again."
        )
    return one
