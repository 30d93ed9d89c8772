"""Tests of gs://, which `test_gcs.py` runs beside the emulator. Those of disk and S3 run again on this `root`."""

import gzip
import inspect
import os
import time
import urllib.error
import urllib.request
import uuid

import pandas as pd
import pytest

from arimaplus_ray import DataError, Model, Registry, StoreError, batch_predict, train
from arimaplus_ray.ingest.files import splitting
from arimaplus_registry import clients
from arimaplus_registry.store import Store
from loadtest.gcs_emulator import BUCKET, is_isolated
from loadtest.loopback import free_port
from tests.helpers import COLUMNS, assert_same_answers, run_python, shops
from tests.registry import test_concurrency, test_management, test_s3

assert is_isolated(), "Run these through test_gcs.py: Google's clients are kept to a namespace with only loopback."

registry = test_management.registry
globals().update(
    (name, test)
    for module in (test_concurrency, test_management)
    for name, test in vars(module).items()
    if name.startswith("test_") and {"root", "registry"} & set(inspect.signature(test).parameters)
)


@pytest.fixture
def root():
    return f"{BUCKET}/{uuid.uuid4().hex}"


@pytest.fixture
def s3_root(root):
    return root


test_fork = test_s3.test_a_model_answers_in_a_forked_child_and_still_in_its_parent


def test_the_emulator_honours_generation_preconditions():
    def upload(content):
        """Send it as gcsfs does. The emulator would skip the check for `uploadType=media`."""
        path = "upload/storage/v1/b/bucket/o?uploadType=multipart&ifGenerationMatch=0"
        body = b'--b\nContent-Type: application/json\n\n{"name": "once"}\n--b\nContent-Type: text/plain\n\n%s\n--b--'
        url, headers = (
            f"{os.environ['STORAGE_EMULATOR_HOST']}/{path}",
            {"Content-Type": "multipart/related; boundary=b"},
        )
        urllib.request.urlopen(urllib.request.Request(url, body % content, headers)).close()

    upload(b"first")
    with pytest.raises(urllib.error.HTTPError, match="412"):
        upload(b"second")
    assert Store(BUCKET).read("once") == b"first"


def test_an_emulator_gets_no_credentials_and_all_files_share_a_client(root):
    client = clients.open_filesystem(f"{root}/a")[0]
    assert (client.credentials.method, client.credentials.credentials) == ("anon", None)
    assert clients.open_filesystem("gcs://bucket/b")[0] is client


def test_gc_keeps_what_another_process_committed_since_the_last_listing(root):
    train(shops(), f"{root}/m", **COLUMNS)
    assert Model.load(f"{root}/m").version == 1
    run_python("import sys, arimaplus_ray as a; a.Registry(sys.argv[1]).copy('m', sys.argv[1] + '/m')", root)
    assert Registry(root).gc("m")[0].files == []
    assert_same_answers(Model.load(f"{root}/m@2"), Model.load(f"{root}/m@1"))


@pytest.mark.parametrize("given", ["rows", "rows/*/*", ["rows/part=1/a.csv", "rows/part=2/b.parquet"]])
def test_input_from_a_folder_a_glob_or_files(root, fit, given):
    data, store = shops().round({"y": 2}), Store(root)
    store.replace("rows/part=1/a.csv", data[:300].to_csv(index=False).encode())
    store.replace("rows/part=2/b.parquet", data[300:].to_parquet(index=False))
    paths = f"{root}/{given}" if isinstance(given, str) else [f"{root}/{path}" for path in given]
    assert_same_answers(train(paths, f"{root}/m", **COLUMNS), fit(data))


def test_ray_workers_read_train_and_predict_there(root, fit):
    Store(root).replace("rows.parquet", shops().to_parquet(index=False))
    model = train(f"{root}/rows.parquet", f"{root}/m", engine="ray", **COLUMNS)
    assert_same_answers(model, fit(shops()))
    batch_predict(f"{root}/m", "forecast", f"{root}/out", engine="local", quiet=True)
    parts = [name for name in Store(root).children("out") if name.endswith(".parquet")]
    filesystem, path = clients.open_filesystem(f"{root}/out")
    written = pd.concat(pd.read_parquet(filesystem.open(f"{path}/{name}")) for name in parts)
    assert sorted(written.forecast_value) == sorted(model.forecast().forecast_value)


def test_large_files_and_ranges(root):
    store, content = Store(root), os.urandom(6 << 20)
    with store.staged("large") as local, open(local, "wb") as file:
        file.write(content)
    size = len(content)
    for start, end in [(None, None), (5, 50), (size - 3, size + 9), (size + 1, size + 9)]:
        assert store.read("large", start, end) == content[start:end]
    assert abs(store.files("")[0].modified - time.time()) < 60


def test_a_missing_bucket_is_told_from_a_missing_file(root):
    with pytest.raises(StoreError, match="gs://no-such-bucket/m.*bucket does not exist.*Google credentials"):
        Model.load("gs://no-such-bucket/m")
    with pytest.raises(StoreError, match="bucket does not exist"):
        train(shops(), "gs://no-such-bucket/m", **COLUMNS)
    with pytest.raises(DataError, match="bucket does not exist"):
        train("gs://no-such-bucket/rows.csv", f"{root}/m", **COLUMNS)
    with pytest.raises(DataError, match="no data file"):
        train(f"{root}/rows.csv", f"{root}/m", **COLUMNS)


def test_a_server_reports_a_store_that_is_down_within_seconds(root, monkeypatch):
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", f"http://127.0.0.1:{free_port()}")
    started = time.monotonic()
    with pytest.raises(StoreError, match="did not answer in time"):
        Store(root, impatient=True).read("file")
    assert time.monotonic() - started < 15


def test_an_object_that_the_store_unpacks_is_read_whole(root, monkeypatch):
    rows = shops(200, 200)
    filesystem, path = clients.open_filesystem(f"{root}/rows.csv")
    packed = gzip.compress(rows.to_csv(index=False).encode())
    filesystem.pipe_file(path, packed, fixed_key_metadata={"content_encoding": "gzip"})
    assert filesystem.info(path)["contentEncoding"] == "gzip"
    monkeypatch.setattr(splitting, "_PIECE_BYTES", 10_000)
    assert train(f"{root}/rows.csv", **COLUMNS).info["counts"]["rows"] == len(rows)
