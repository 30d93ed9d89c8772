"""The stable hash that places a key in a bucket."""

import zlib

import numpy as np
import pyarrow as pa

KEY = "key"


def bucket_of(key: str, buckets: int) -> int:
    """Return the CRC-32 of the key's UTF-8 bytes, modulo the number of buckets."""
    return zlib.crc32(key.encode()) % buckets


def buckets_of(keys: pa.Array | pa.ChunkedArray, buckets: int) -> np.ndarray:
    """Return `bucket_of` for each key."""
    encoded = keys.cast(pa.binary()).to_numpy(zero_copy_only=False)
    return np.fromiter(map(zlib.crc32, encoded), np.int64, len(keys)) % buckets
