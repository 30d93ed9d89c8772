"""Seeded tables of any size, written in pieces so that making one needs little memory."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

_PERIODS = {"h": (24, 168), "D": (7, 365.25), "MS": (12,)}
_ROWS_A_FILE = 2_000_000


def make_table(first: int, count: int, length: int, freq: str, new_share: float = 0.0) -> pa.Table:
    """Return series with a wandering level, their frequency's seasons, noise, and a spike now and then.

    A `new_share` of them has only a quarter of the `length`.
    """
    rng, t = np.random.default_rng(first), np.arange(length)
    values = 100 + rng.normal(0, 0.3, (count, length)).cumsum(axis=1) + rng.normal(0, 2, (count, length))
    for period in _PERIODS[freq]:
        values += rng.uniform(0, 10, (count, 1)) * np.sin(2 * np.pi * t / period + rng.uniform(0, 6, (count, 1)))
    values += 40 * (rng.random((count, length)) < 0.001)
    names = pa.array([f"s{number:07d}" for number in range(first, first + count)])
    times = pd.date_range(end="2021-12-01", periods=length, freq=freq, unit="us")
    is_kept = (rng.random((count, 1)) >= new_share) | (t >= length - length // 4)
    return pa.table(
        {
            "series_id": names.take(np.repeat(np.arange(count), length)),
            "ts": np.tile(times, count),
            "value": values.ravel(),
        }
    ).filter(pa.array(is_kept.ravel()))


def add_prices(folder: Path) -> Path:
    """Give every row in a folder's files a price, to which its value responds a little."""
    for number, path in enumerate(sorted(folder.iterdir())):
        table = pq.read_table(path)
        price = np.random.default_rng(number).choice([1.0, 1.0, 1.0, 0.9, 0.8], len(table))
        table = table.drop_columns("value").append_column("value", [table["value"].to_numpy() * price**-0.1])
        pq.write_table(table.append_column("price", [price]), path)
    return folder


def add_trees(folder: Path) -> Path:
    """Give the series in a folder's files the ids of 1,000 stores in 20 regions, and of items in 20 categories."""
    for path in sorted(folder.iterdir()):
        table = pq.read_table(path)
        item, store = np.divmod(pc.utf8_slice_codeunits(table["series_id"], 1).cast(pa.int32()).to_numpy(), 1000)
        ids = {"region": store % 20, "store": store, "category": item % 20, "item": item}
        pq.write_table(pa.table({**ids, "ts": table["ts"], "value": table["value"]}), path)
    return folder


def write_folder(folder: Path, count: int, length: int, freq: str, first: int = 0, new_share: float = 0.0) -> Path:
    """Write `count` series to Parquet files in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    each = max(_ROWS_A_FILE // length, 1)
    for start in range(first, first + count, each):
        pq.write_table(
            make_table(start, min(each, first + count - start), length, freq, new_share),
            folder / f"{start:09d}.parquet",
        )
    return folder
