"""Write Delta and Iceberg tables with their own libraries, on disk or on the tests' S3 server."""

import os
from collections import Counter

import deltalake
import pyarrow as pa
from pyiceberg.catalog.sql import SqlCatalog

from arimaplus_ray.ingest.files.pieces import FileSettings
from arimaplus_ray.ingest.files.sources import open_source


def s3_settings():
    """Return the server, credentials and region, without which both libraries would ask the cloud for them."""
    names = ("AWS_ENDPOINT_URL", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_DEFAULT_REGION")
    assert os.environ["AWS_ENDPOINT_URL"].startswith("http://127.0.0.1:")
    return [os.environ[name] for name in names]


def write_delta(location, rows, **settings):
    location, options = str(location), None
    if location.startswith("s3://"):
        names = ("AWS_ENDPOINT_URL", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_REGION")
        options = dict(zip(names, s3_settings(), strict=True), AWS_ALLOW_HTTP="true", AWS_EC2_METADATA_DISABLED="true")
    deltalake.write_deltalake(location, rows, storage_options=options, **settings)
    return deltalake.DeltaTable(location, storage_options=options)


def create_iceberg(location, schema, partition_by=(), **properties):
    names = ("s3.endpoint", "s3.access-key-id", "s3.secret-access-key", "s3.region")
    settings = dict(zip(names, s3_settings(), strict=True), **{"py-io-impl": "pyiceberg.io.fsspec.FsspecFileIO"})
    catalog = SqlCatalog("tests", uri="sqlite:///:memory:", **settings)
    catalog.create_namespace("shop")
    table = catalog.create_table("shop.sales", schema, location=str(location), properties=properties)
    for name in partition_by:
        table.update_spec().add_identity(name).commit()
    return table


def overwritten(kind, location, old, new, partition_by=()):
    """Write a table whose folder still holds the `old` rows, and return what identifies its present state."""
    old, new = (pa.Table.from_pandas(frame, preserve_index=False) for frame in (old, new))
    schema = pa.schema(f.with_type(pa.timestamp("us")) if pa.types.is_timestamp(f.type) else f for f in new.schema)
    old, new = old.cast(schema), new.cast(schema)
    if kind == "delta":
        write_delta(location, old, partition_by=list(partition_by))
        table = write_delta(location, new, mode="overwrite")
        return {"format": "delta", "table_id": table.metadata().id, "version": 1}
    table = create_iceberg(location, schema, partition_by)
    table.append(old)
    table.overwrite(new)
    return {
        "format": "iceberg",
        "table_id": str(table.metadata.table_uuid),
        "snapshot_id": table.current_snapshot().snapshot_id,
        "metadata": table.metadata_location.rpartition("/")[2],
    }


def rows_of(data, wanted=None):
    """Return the rows that we read, in the order of the column `y`."""
    blocks = open_source(data, FileSettings()).read(wanted, Counter())
    return sorted((row for block in blocks for row in block.to_pylist()), key=lambda row: row["y"])
