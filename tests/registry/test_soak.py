"""A small part of `loadtest.soak`, and the faults that it found, each at the step where it strikes."""

import contextlib
import errno
import os

import pytest

from arimaplus_ray import ConflictError, Model, Registry, RegistryError, StoreError, train
from arimaplus_registry import claims
from arimaplus_registry.folder import ModelFolder
from arimaplus_registry.store import Store
from loadtest.soak.rounds import Soak
from tests.helpers import COLUMNS, shops


@pytest.mark.slow
def test_seeded_faults_lose_no_version_and_show_no_wrong_number(root):
    with contextlib.closing(Soak(root, seed=1)) as soak:
        soak.run_until(12 if root.startswith("s3://") else 60)
    assert not soak.findings.violations, "\n\n".join(soak.findings.violations)
    assert len(soak.findings.faults) >= 5
    assert soak.findings.acknowledged > 3


@pytest.mark.slow
def test_the_soak_notices_a_store_that_lets_two_writers_take_one_number(tmp_path, monkeypatch):
    def create(store, path, content):
        store.replace(path, content)
        return path.startswith("versions")

    monkeypatch.setattr(Store, "create", create)
    monkeypatch.setattr("loadtest.soak.rounds._VERBS", ("train",))
    monkeypatch.setattr("loadtest.soak.rounds._ON_DISK", ("race",))
    with contextlib.closing(Soak(str(tmp_path), seed=1)) as soak:
        soak.run_until(25)
    assert any("and published []" in violation for violation in soak.findings.violations)


@pytest.fixture
def registry(root):
    for _ in range(2):
        train(shops(1), f"{root}/m", horizon=2, **COLUMNS)
    return Registry(root)


@pytest.fixture
def just_before(monkeypatch):
    """Have `act` run once, as a file whose path ends so is about to be written. Its refusals are returned."""

    def arrange(ending, act):
        replace, waiting, refusals = Store.replace, [act], []

        def interrupted(store, path, content):
            if path.endswith(ending) and waiting:
                try:
                    waiting.pop()()
                except RegistryError as error:
                    refusals.append(error)
            replace(store, path, content)

        monkeypatch.setattr(Store, "replace", interrupted)
        return refusals

    return arrange


REMOVALS = {
    "delete": lambda registry: registry.delete("m@1"),
    "gc": lambda registry: registry.gc("m", keep_last=1),
    "whole model": lambda registry: registry.delete("m"),
}


@pytest.mark.parametrize("removal", REMOVALS)
def test_a_version_that_is_getting_an_alias_is_not_removed(registry, just_before, removal):
    just_before("production.json", lambda: REMOVALS[removal](registry))
    assert registry.set_alias("m@1", "production") == 1
    assert len(Model.load(f"{registry.root}/m@production").forecast()) == 2


@pytest.mark.parametrize("removal", REMOVALS)
def test_an_alias_stays_away_from_a_version_that_is_being_removed(registry, just_before, removal):
    refusals = just_before("1.deleted", lambda: registry.set_alias("m@1", "production"))
    REMOVALS[removal](registry)
    assert [type(error) for error in refusals] == [ConflictError]
    assert Store(registry.root).files("m/aliases") == []


def test_a_killed_process_s_claim_expires(tmp_path):
    train(shops(1), tmp_path / "m", **COLUMNS)
    dead = claims.claimed(ModelFolder(Store(str(tmp_path / "m"))), 1, "delete")
    dead.__enter__()
    with pytest.raises(ConflictError, match="deleting version 1 .*after 10 minutes"):
        Registry(tmp_path).set_alias("m@1", "production")
    os.utime(next((tmp_path / "m" / "claims").iterdir()), (0, 0))
    assert Registry(tmp_path).set_alias("m@1", "production") == 1
    assert list((tmp_path / "m" / "claims").iterdir()) == []


def test_deleting_a_model_leaves_whole_a_version_that_arrives_meanwhile(registry, just_before):
    just_before("1.deleted", lambda: registry.rollback("m", to=1))
    with pytest.raises(ConflictError, match="A job began to write"):
        registry.delete("m")
    assert [row["version"] for row in registry.versions("m")] == [3]
    assert registry.verify("m") > 0


def test_a_write_outlasts_the_removal_of_its_empty_folder(tmp_path, monkeypatch):
    store, makedirs, removals = Store(str(tmp_path)), os.makedirs, ["folder"]

    def then_pruned(*arguments, **settings):
        makedirs(*arguments, **settings)
        if removals:
            store.prune(removals.pop())

    monkeypatch.setattr(os, "makedirs", then_pruned)
    store.replace("folder/file", b"content")
    assert (store.read("folder/file"), removals) == (b"content", [])


def test_a_write_that_a_deletion_overtakes_is_a_conflict(tmp_path):
    with pytest.raises(ConflictError, match="was deleting"), Store(str(tmp_path)).staged("file") as scratch:
        os.remove(scratch)


def test_a_full_disk_under_an_upload_is_explained(s3_root):
    with pytest.raises(StoreError, match="No space left.*TMPDIR"), Store(s3_root).staged("file"):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
