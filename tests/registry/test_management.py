import os
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

from arimaplus_ray import DataError, Model, NotFoundError, Registry, RegistryError, StoreError, train, update
from arimaplus_registry.shard_writer import write_table
from arimaplus_registry.store import Store
from arimaplus_registry.transaction import Transaction
from tests.helpers import COLUMNS, assert_same_answers, shops


@pytest.fixture
def registry(root):
    for seed in range(3):
        train(shops(2, seed=seed), f"{root}/sales", horizon=3, tags={"seed": str(seed)}, **COLUMNS)
    return Registry(root)


def test_list_describe_versions_and_tags(registry):
    registry.set_alias("sales@2", "production")
    assert registry.list() == [{"name": "sales", "version": 3, "versions": 3, "aliases": {"production": 2}}]
    assert registry.tag("sales@production", {"seed": None, "../team": "retail"}) == {"../team": "retail"}
    assert [row["tags"] for row in registry.versions("sales")] == [{"seed": "0"}, {"../team": "retail"}, {"seed": "2"}]
    facts = registry.describe("sales@production")
    assert (facts["version"], facts["options"]["horizon"], facts["counts"]["series"], facts["input"]) == (
        2,
        3,
        2,
        "the table",
    )
    assert facts["timings"]["wall_seconds"] > 0
    assert facts["library_version"]
    assert "testtest" not in str(facts)


def test_an_alias_moves_and_rolls_back_through_its_history(registry):
    for version in (1, 3, 2):
        registry.set_alias(f"sales@{version}", "production")
    assert [registry.rollback("sales@production") for _ in range(2)] == [3, 1]
    assert Model.load(f"{registry.root}/sales@production").version == 1
    with pytest.raises(RegistryError, match="no earlier version"):
        registry.rollback("sales@production")
    with pytest.raises(RegistryError, match="Move or remove that alias"):
        registry.delete("sales@1")
    registry.remove_alias("sales", "production")
    with pytest.raises(NotFoundError, match="no alias 'production'"):
        Model.load(f"{registry.root}/sales@production")


def test_a_rollback_republishes_and_survives_the_collection_of_its_source(registry):
    first = Model.load(f"{registry.root}/sales@1").forecast()
    assert [registry.rollback("sales") for _ in range(2)] == [4, 5]
    assert registry.gc("sales", keep_last=1)[0].versions == [1, 2, 3, 4]
    pd.testing.assert_frame_equal(Model.load(f"{registry.root}/sales").forecast(), first)


def test_a_copy_stands_alone_in_another_registry(registry, tmp_path):
    original = Model.load(f"{registry.root}/sales@2")
    assert registry.copy("sales@2", tmp_path / "other" / "copy") == 1
    assert_same_answers(Model.load(tmp_path / "other" / "copy"), original)
    registry.delete("sales")
    assert registry.list() == []
    assert Store(registry.root).files("") == []
    assert Registry(tmp_path / "other").verify("copy") > 0
    assert Registry(tmp_path / "other").describe("copy")["tags"] == {"seed": "1"}


def test_a_deleted_version_s_number_is_never_used_again(registry):
    registry.delete("sales@3")
    assert Model.load(f"{registry.root}/sales").version == 2
    assert train(shops(2), f"{registry.root}/sales", **COLUMNS).version == 4


def test_collection_has_a_dry_run_and_keeps_aliased_versions(registry):
    registry.set_alias("sales@1", "production")
    before = Store(registry.root).files("")
    (planned,) = registry.gc(keep_last=1, dry_run=True)
    assert Store(registry.root).files("") == before
    assert (planned.versions, len(planned.files)) == ([2], 6)
    assert registry.gc(keep_last=1) == [planned]
    assert [row["version"] for row in registry.versions("sales")] == [1, 3]
    assert registry.verify("sales") == 12


def test_collection_spares_what_a_running_job_wrote_or_builds_on(registry):
    store = Store(f"{registry.root}/sales")
    with Transaction(store) as job:
        contents, own = (
            job.build_on(1).contents,
            write_table(job.store, f"data/{job.run}/extra.arrow", pa.table({"a": [1]})),
        )
        registry.gc(keep_last=1)
        assert store.read(own.path)
        with pytest.raises(RegistryError, match="A job is writing"):
            registry.delete("sales")
        job.commit(contents, "test")
    assert registry.verify("sales") == 12


def test_collection_removes_a_dead_job_s_files_once_its_lease_expires_and_nothing_foreign(fit, tmp_path):
    folder = Path(fit(shops()).uri)
    run = "20200101T000000-0123456789ab"
    orphan, lease, foreign = (
        folder / "data" / run / "part.arrow",
        folder / "runs" / f"{run}.json",
        tmp_path / "notes" / "data" / "a" / "b",
    )
    for path in (orphan, lease, foreign):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("x")
    assert Registry(tmp_path).gc()[0].files == []
    os.utime(lease, (0, 0))
    assert Registry(tmp_path).gc()[0].files == [str(lease), str(orphan)]
    with pytest.raises(NotFoundError):
        Registry(tmp_path).delete("notes")
    assert foreign.exists()


def test_a_writer_that_lost_its_lease_publishes_nothing(fit):
    model = fit(shops())
    with Transaction(Store(model.uri)) as job:
        contents = job.build_on(1).contents
        job._renewed -= 4000
        with pytest.raises(RegistryError, match="out of touch"):
            job.commit(contents, "test")
    assert update(model.uri, shops(1, seed=3), quiet=True).version == 2


@pytest.mark.parametrize("name", ["../up", "a/b", "..", "", ".hidden", "a@b@c", "a@../b", "x" * 300, "a\n"])
def test_a_name_cannot_leave_the_root(tmp_path, name):
    with pytest.raises(RegistryError, match="cannot (name a model|be an alias)"):
        Registry(tmp_path).describe(name)


def test_store_faults_name_the_place_and_no_secret(bucket, tmp_path):
    with pytest.raises(StoreError, match="s3://no-such-bucket/m.*Check that the bucket exists"):
        train(shops(), "s3://no-such-bucket/m", **COLUMNS)
    for read in (Registry("s3://no-such-bucket").list, lambda: Model.load("s3://no-such-bucket/m@production")):
        with pytest.raises(StoreError, match="bucket does not exist"):
            read()
    with pytest.raises(DataError, match="bucket does not exist"):
        train("s3://no-such-bucket/sales.csv", tmp_path / "m")
    with pytest.raises(RegistryError, match="must not carry credentials") as caught:
        Model.load("s3://key:secret@bucket/m")
    assert "secret@" not in str(caught.value)
    (tmp_path / "file").write_text("")
    with pytest.raises(StoreError, match="Cannot write"):
        train(shops(), tmp_path / "file" / "m", **COLUMNS)


def test_deletion_and_collection_leave_a_user_s_files_in_the_model_s_folder(registry, monkeypatch):
    monkeypatch.setattr("arimaplus_registry.collection.LEASE_SECONDS", -10)
    store, own = (
        Store(f"{registry.root}/sales"),
        ["data/input.csv", "runs/first/log.txt", "versions/notes.txt", "tags/a"],
    )
    for path in own:
        store.replace(path, b"mine")
    assert registry.gc("sales")[0].files == []
    registry.delete("sales")
    assert sorted(entry.path for entry in store.files("")) == sorted(own)


def test_gc_refuses_a_version_and_a_rollback_to_an_alias_can_be_repeated(registry):
    with pytest.raises(RegistryError, match="whole models"):
        registry.gc("sales@1", keep_last=1)
    registry.set_alias("sales@2", "production")
    versions = [registry.rollback("sales", to="production"), registry.rollback("sales")]
    assert [registry.describe(f"sales@{version}")["origin"][-1] for version in versions] == ["2", "1"]


def test_a_damaged_alias_is_named_blocks_only_collection_and_can_be_mended(registry):
    for alias in ("old", "production"):
        Store(f"{registry.root}/sales").replace(f"aliases/{alias}.json", b"junk")
    assert (registry.list()[0]["aliases"], registry.describe("sales")["version"]) == ({}, 3)
    for call in (lambda: registry.verify("sales"), lambda: registry.gc("sales", keep_last=1)):
        with pytest.raises(RegistryError, match=r"old\.json"):
            call()
    registry.remove_alias("sales", "old")
    assert registry.set_alias("sales@1", "production") == 1
    assert registry.verify("sales") > 0
