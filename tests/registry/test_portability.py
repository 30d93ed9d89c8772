"""What other systems and mounts lack, imitated on this one."""

import errno
import ntpath
import os
import stat
import types

import pytest

from arimaplus_ray import Model, Registry, RegistryError, StoreError, train
from arimaplus_registry import uri
from arimaplus_registry.store import Store
from tests.helpers import COLUMNS, assert_same_answers, shops


@pytest.fixture
def windows_paths(monkeypatch):
    monkeypatch.setattr(uri, "os", types.SimpleNamespace(path=ntpath, PathLike=os.PathLike, fspath=os.fspath))


@pytest.mark.parametrize(
    ("address", "root"),
    [
        (r"C:\models\sales@3", "C:/models"),
        (r"C:\sales@3", "C:/"),
        ("C:/models/old/../sales@3", "C:/models"),
        ("file:///C:/models/sales@3", "C:/models"),
        (r"\\server\share\models\sales@3", "//server/share/models"),
        (r"\\server\share\sales@3", "//server/share/"),
        ("s3://bucket/sales@3", "s3://bucket"),
    ],
)
def test_windows_addresses(windows_paths, address, root):
    parsed = uri.ModelUri.parse(address)
    assert parsed == uri.ModelUri(root, "sales", 3)
    assert uri.ModelUri.parse(str(parsed)) == parsed
    assert uri.split_location(address) == (root, "sales@3")


def test_a_backslash_is_a_letter_like_any_other_on_posix():
    assert uri.split_location(r"/a\b/c") == (r"/a\b", "c")
    assert uri.split_location("/c") == ("/", "c")


def test_training_where_only_files_that_are_open_for_writing_can_be_flushed(tmp_path, monkeypatch, fit):
    fcntl, expected, flushed = pytest.importorskip("fcntl"), fit(shops()), []

    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise PermissionError(errno.EACCES, "Permission denied")
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")
        flushed.append(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(os, "fsync", fsync)
    train(shops(), tmp_path / "m", **COLUMNS)
    assert_same_answers(Model.load(tmp_path / "m"), expected)
    assert {path.stat().st_ino for path in (tmp_path / "m").rglob("*") if path.is_file()} <= set(flushed)


@pytest.fixture
def no_hard_links(monkeypatch):
    def link(source, target):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", link)


def test_without_hard_links_a_single_writer_must_be_declared(tmp_path, no_hard_links):
    with pytest.raises(RegistryError, match="ignores conditional writes.*single_writer"):
        train(shops(), tmp_path / "m", **COLUMNS)
    assert [train(shops(), tmp_path / "m", single_writer=True, **COLUMNS).version for _ in range(2)] == [1, 2]


def test_a_rename_that_never_overwrites_does_as_well_as_a_hard_link(tmp_path, monkeypatch, no_hard_links):
    def rename(source, target):
        if os.path.exists(target):
            raise FileExistsError(errno.EEXIST, "File exists")
        os.replace(source, target)

    monkeypatch.setattr(os, "rename", rename)
    assert [train(shops(), tmp_path / "m", **COLUMNS).version for _ in range(2)] == [1, 2]


def test_a_folder_of_leases_that_cannot_be_read_stops_gc(tmp_path, monkeypatch):
    train(shops(), tmp_path / "m", **COLUMNS)
    store, scandir, run = Store(str(tmp_path / "m")), os.scandir, "20240101T000000-0123456789ab"
    store.replace(f"runs/{run}.json", b"lease")
    store.replace(f"data/{run}/shard", b"rows")

    def failing(folder):
        if str(folder).endswith("runs"):
            raise OSError(errno.EIO, "Input/output error")
        return scandir(folder)

    monkeypatch.setattr(os, "scandir", failing)
    with pytest.raises(StoreError, match="Cannot list .*runs.*Input/output error"):
        Registry(tmp_path).gc("m")
    assert store.read(f"data/{run}/shard") == b"rows"
