import contextlib
import os
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from arimaplus_ray import Model, Registry, RegistryError, StoreError, train, update
from loadtest.loopback import free_port, listening, running, wait_until
from loadtest.s3_proxy import refusal, s3_proxy
from tests.helpers import COLUMNS, assert_same_answers, program, run_python, series, shops

ENDLESS_WRITER = """
import os, sys
from arimaplus_ray import train
from tests.helpers import COLUMNS, shops
data = shops()
train(data, sys.argv[1], **COLUMNS)
while sys.stdin.readline():  # each child starts with everything loaded, so that the kills land in real work
    if (child := os.fork()) == 0:
        print(os.getpid(), flush=True)
        while True:
            os.write(1, b"%d\\n" % train(data, sys.argv[1], **COLUMNS).version)  # whole, or a kill could split it
    os.waitpid(child, 0)
    print("dead", flush=True)
"""


def test_eight_racing_writers_give_eight_versions(root, monkeypatch):
    from arimaplus_registry.store import Store

    create, together, waited = Store.create, threading.Barrier(8), threading.local()

    def all_at_once(store, path, content):
        if path.startswith("versions") and not hasattr(waited, "once"):
            waited.once = together.wait(60)
        return create(store, path, content)

    monkeypatch.setattr(Store, "create", all_at_once)
    with ThreadPoolExecutor(8) as pool:
        versions = list(pool.map(lambda n: train(series([n] * 9, id="a"), f"{root}/m", **COLUMNS).version, range(8)))
    assert sorted(versions) == list(range(1, 9))
    assert [Model.load(f"{root}/m@{version}").forecast().forecast_value[0] for version in versions] == list(range(8))


def test_racing_updates_lose_no_rows(root):
    train(shops(1), f"{root}/m", **COLUMNS)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: update(f"{root}/m", series([n] * 9, id=f"new{n}"), quiet=True), range(4)))
    assert Model.load(f"{root}/m").info["counts"]["series"] == 5


@pytest.mark.slow
def test_twenty_kills_at_random_moments_lose_nothing(tmp_path):
    uri, rng, acknowledged = tmp_path / "m", random.Random(0), {1}
    expected = train(shops(), tmp_path / "reference", **COLUMNS).forecast()
    with running(
        [sys.executable, "-c", ENDLESS_WRITER, uri], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as parent:
        for _ in range(20):
            print(file=parent.stdin, flush=True)
            child = int(parent.stdout.readline())
            time.sleep(rng.uniform(0, 0.1))
            os.kill(child, signal.SIGKILL)
            acknowledged.update(map(int, iter(lambda: parent.stdout.readline().replace("dead\n", ""), "")))
            pd.testing.assert_frame_equal(Model.load(uri).forecast(), expected)
    registry = Registry(tmp_path)
    versions = [row["version"] for row in registry.versions("m")]
    assert versions == list(range(1, len(versions) + 1))
    assert acknowledged <= set(versions)
    assert len(list((uri / "runs").iterdir())) >= 5  # the kills did interrupt writers
    for lease in (uri / "runs").iterdir():
        os.utime(lease, (0, 0))
    registry.gc()
    assert registry.verify("m") == len([path for path in (uri / "data").rglob("*") if path.is_file()])


def test_500s_and_503s_change_nothing_even_when_a_write_succeeded_unseen(s3_root, fit):
    with s3_proxy(seed=1) as proxy:
        proxy.failure_rate = 0.35
        model = train(shops(), f"{s3_root}/m", **COLUMNS)
        assert_same_answers(Model.load(f"{s3_root}/m"), fit(shops()))
    assert (model.version, proxy.failures > 3) == (1, True)


def test_a_commit_whose_reply_was_lost_is_not_made_twice(root):
    from arimaplus_registry.store import Store

    store = Store(root)
    assert [store.create("file", content) for content in (b"ours", b"ours", b"theirs")] == [True, True, False]


def test_one_series_costs_two_requests_and_then_one_and_never_reads_history(s3_root):
    train(shops(600), f"{s3_root}/m", **COLUMNS)
    with s3_proxy() as proxy:
        model = Model.load(f"{s3_root}/m")
        costs = []
        for number in range(0, 600, 50):
            proxy.log.clear()
            model.forecast(series={"id": f"s{number:04d}"})
            assert sum(size for *_, size in proxy.log) < 200_000
            assert all(method == "GET" and ".components." not in path for method, path, _ in proxy.log)
            costs.append(len(proxy.log))
    assert costs[0] == 2
    assert sum(costs) == len(costs) + model.info["shards"]


@contextlib.contextmanager
def rclone(folder, monkeypatch):
    port = free_port()
    (folder / "bucket").mkdir(parents=True)
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
    command = [
        program("rclone"),
        "serve",
        "s3",
        folder,
        "--addr",
        f"127.0.0.1:{port}",
        "--auth-key",
        "test,testtest",
    ]
    with running(command, stderr=subprocess.DEVNULL):
        wait_until(lambda: listening(port))
        yield "s3://bucket/models"


@pytest.mark.services
def test_a_store_that_ignores_conditional_writes_needs_a_declared_single_writer(tmp_path, monkeypatch, fit):
    with rclone(tmp_path / "served", monkeypatch) as root:
        with pytest.raises(RegistryError, match="ignores conditional writes.*single_writer"):
            train(shops(), f"{root}/m", **COLUMNS)
        assert Registry(root).list() == []
        assert [train(shops(), f"{root}/m", single_writer=True, **COLUMNS).version for _ in range(2)] == [1, 2]
        assert_same_answers(Model.load(f"{root}/m"), fit(shops()))
        assert Registry(root).gc(keep_last=1)[0].versions == [1]
        assert Registry(root).verify("m") == 6


def test_a_bucket_that_retains_its_objects_is_refused_before_the_training(s3_root):
    written = set()

    def retain(request, forward):
        if request.method in ("PUT", "DELETE") and request.path in written and "if-none-match" not in request.headers:
            return refusal(403, "AccessDenied")
        written.update([request.path] * (request.method == "PUT"))
        return forward(request)

    with s3_proxy() as proxy, pytest.raises(StoreError, match="retention policy"):
        proxy.intercept = retain
        train(shops(), f"{s3_root}/m", **COLUMNS)
    assert not any("/data/" in path for path in written)


@pytest.mark.slow
def test_a_child_that_is_forked_while_other_threads_read_answers(fit):
    code = """
import os, signal, sys, threading
from arimaplus_ray import Model
def read():
    return len(Model.load(sys.argv[1]).forecast(series="s0001"))
def keep_reading():
    while True:
        read()
expected = read()
sys.setswitchinterval(1e-5)
for _ in range(3):
    threading.Thread(target=keep_reading, daemon=True).start()
for _ in range(60):
    if (child := os.fork()) == 0:
        signal.alarm(30)
        os._exit(read() != expected)
    print(os.waitpid(child, 0)[1], flush=True)
os._exit(0)
"""
    assert run_python(code, fit(shops()).uri).split() == ["0"] * 60
