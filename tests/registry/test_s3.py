"""S3 as servers other than the test one behave, and what a client costs."""

import base64
import hashlib
import json
import multiprocessing
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import fsspec
import pandas as pd
import pytest
import s3fs

from arimaplus_ray import Model, Registry, RegistryError, train
from arimaplus_registry.store import Store
from loadtest.s3_proxy import refusal, s3_proxy
from loadtest.small_files import FILES, count_rows, write_files
from tests.helpers import COLUMNS, assert_same_answers, shops


def test_a_412_that_names_no_condition_means_that_the_file_exists(s3_root):
    def as_minio(request, forward):
        answer = forward(request)
        return refusal(412, "PreconditionFailed") if answer.status == 412 else answer

    with s3_proxy() as proxy:
        proxy.intercept = as_minio
        assert [train(shops(), f"{s3_root}/m", **COLUMNS).version for _ in range(2)] == [1, 2]
        assert [Store(s3_root).create("file", content) for content in (b"ours", b"theirs")] == [True, False]


def test_a_conditional_write_that_meets_another_in_flight_is_sent_again(s3_root):
    conflicts = [refusal(409, "ConditionalRequestConflict")] * 2
    with s3_proxy() as proxy:
        proxy.intercept = lambda request, forward: conflicts.pop() if conflicts else forward(request)
        assert Store(s3_root).create("file", b"ours")
    assert (Store(s3_root).read("file"), conflicts) == (b"ours", [])


def test_every_upload_has_the_checksum_that_object_lock_demands(s3_root, tmp_path):
    def under_object_lock(request, forward):
        digest = base64.b64encode(hashlib.md5(request.body).digest()).decode()
        if request.method == "PUT" and request.headers.get("content-md5") != digest:
            return refusal(400, "InvalidRequest")
        return forward(request)

    with s3_proxy() as proxy:
        proxy.intercept = under_object_lock
        train(shops(), f"{s3_root}/m", **COLUMNS)
        assert Registry(s3_root).set_alias("m", "production") == 1
        store = Store(s3_root)
        store.replace("large/empty", b"")
        with store.staged("large/parts") as local, open(local, "wb") as file:
            file.truncate(101 << 20)
        assert [entry.size for entry in store.files("large")] == [0, 101 << 20]
        store.remove("large/parts")
    assert sum("partNumber" in path for _, path, _ in proxy.log) > 1


def test_many_input_files_cost_one_fetch_of_credentials(s3_root, tmp_path, monkeypatch):
    write_files(s3_root)
    keys = json.dumps({"Version": 1, "AccessKeyId": "test", "SecretAccessKey": "testtest"})
    (tmp_path / "keys.py").write_text(f"open({str(tmp_path / 'fetches')!r}, 'a').write('x')\nprint({keys!r})")
    (tmp_path / "config").write_text(f"[default]\ncredential_process = {sys.executable} {tmp_path / 'keys.py'}\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(count_rows, [s3_root] * 3)) == [FILES * 28] * 3
    assert (tmp_path / "fetches").read_text() == "x"


def test_new_credentials_in_a_variable_or_a_file_are_used_at_once(s3_root, tmp_path, monkeypatch):
    signed = []

    def signer():
        Store(s3_root).replace("file", b"content")
        return signed[-1].partition("Credential=")[2].partition("/")[0]

    with s3_proxy() as proxy:
        proxy.intercept = lambda request, forward: signed.append(request.headers["authorization"]) or forward(request)
        assert signer() == "test"
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "second")
        assert signer() == "second"
        monkeypatch.delenv("AWS_ACCESS_KEY_ID")
        monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
        for name in ("third", "fourth"):
            (tmp_path / "keys").write_text(f"[default]\naws_access_key_id={name}\naws_secret_access_key=secret\n")
            assert signer() == name


def test_a_model_answers_in_a_forked_child_and_still_in_its_parent(s3_root, tmp_path, fit):
    train(shops(), f"{s3_root}/m", **COLUMNS)
    model, expected = Model.load(f"{s3_root}/m"), fit(shops())

    def answer():
        pd.concat([model.forecast(), Model.load(f"{s3_root}/m").forecast()]).to_parquet(tmp_path / "child.parquet")

    child = multiprocessing.get_context("fork").Process(target=answer, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0
    assert list(pd.read_parquet(tmp_path / "child.parquet").forecast_value) == [*expected.forecast().forecast_value] * 2
    assert_same_answers(model, expected)


@pytest.fixture
def other_root(s3_root):
    """The same bucket under a scheme that we know nothing of, with a client that caches its listings."""

    class Other(s3fs.S3FileSystem):
        protocol = "other"

    fsspec.register_implementation("other", Other, clobber=True)
    return s3_root.replace("s3://", "other://")


def test_a_registry_on_an_untested_scheme_is_refused(s3_root, other_root):
    train(shops(), f"{s3_root}/m", **COLUMNS)
    before = Store(s3_root).files("")
    for attempt in (
        lambda: train(shops(), f"{other_root}/m", **COLUMNS),
        lambda: Model.load(f"{other_root}/m"),
        lambda: Registry(other_root),
        lambda: Registry(s3_root).copy("m", f"{other_root}/n"),
    ):
        with pytest.raises(RegistryError, match="not tested on other://.*Use a local folder"):
            attempt()
    assert Store(s3_root).files("") == before


def test_files_on_any_scheme_are_listed_afresh(s3_root, other_root):
    store, writer = Store(other_root), Store(s3_root)
    for count in (1, 2):
        writer.replace(f"{count}.csv", b"id,y\na,1\n")
        assert len(store.children()) == count
    writer.replace("2.csv", b"id,y\na,1\nb,2\n")
    assert count_rows(f"{other_root}/2.csv") == 2


def test_memory_holds_models_and_lets_one_of_many_writers_create_a_file():
    root = f"memory://{os.urandom(8).hex()}"
    assert [train(shops(), f"{root}/m", **COLUMNS).version for _ in range(2)] == [1, 2]
    with ThreadPoolExecutor(8) as pool:
        assert sum(pool.map(lambda number: Store(root).create("file", b"%d" % number), range(64))) == 1
