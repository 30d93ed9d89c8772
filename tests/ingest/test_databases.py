"""Rows from a real PostgreSQL on loopback, from SQLite and DuckDB files, and from Arrow streams."""

import contextlib
import json
import os
import pwd
import shutil
import sqlite3
import subprocess
import tempfile
import traceback
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

from arimaplus_ray import ArimaPlusError, DataError, OptionError, backtest, train, update
from arimaplus_ray.ingest.files import spool
from arimaplus_ray.ingest.queries import databases
from loadtest.loopback import free_port, running, wait_until
from tests.helpers import noise, panel, program, run_command

duckdb = pytest.importorskip("duckdb")
ROWS = panel((100 + noise(3, 60)).round(3))
TABLE = "CREATE TABLE sales (id VARCHAR, ts DATE, y DECIMAL(12, 3))"
FILL = "INSERT INTO sales VALUES " + ", ".join(
    f"('{id}', '{ts:%Y-%m-%d}', {y})" for id, ts, y in ROWS[["id", "ts", "y"]].values
)
PASSWORD = "s3cr@t"


@pytest.fixture(scope="module")
def postgresql():
    driver, port = pytest.importorskip("adbc_driver_postgresql.dbapi"), free_port()
    initdb, server = (os.path.realpath(program(name)) for name in ("initdb", "postgres"))
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "password").write_text(PASSWORD)
        owner = {"cwd": folder}
        if os.geteuid() == 0:  # it will not run as root, and nobody else may be able to reach its files
            root = Path(server).parents[4]
            for part in ("lib", "share"):
                shutil.copytree(root / part / "postgresql", folder / part / "postgresql")
            initdb, server = (folder / Path(each).relative_to(root) for each in (initdb, server))
            os.chown(folder, pwd.getpwnam("nobody").pw_uid, -1)
            owner |= {"user": "nobody"}
        setup = [
            initdb,
            "-D",
            "data",
            "-U",
            "me",
            "--pwfile",
            "password",
            "-A",
            "scram-sha-256",
            "--no-sync",
            "--no-locale",
        ]
        subprocess.run(setup, check=True, capture_output=True, **owner)
        settings = [f"port={port}", "listen_addresses=127.0.0.1", "unix_socket_directories=", "timezone=Europe/Berlin"]
        command = [server, "-D", "data", *(f"--{each}" for each in settings)]
        stack.enter_context(running(command, stderr=subprocess.DEVNULL, **owner))
        address = f"postgresql://me:s3cr%40t@127.0.0.1:{port}/postgres"

        def fill():
            with contextlib.suppress(driver.Error), driver.connect(address, autocommit=True) as connection:
                with connection.cursor() as cursor:
                    cursor.execute(TABLE)
                    cursor.execute(FILL)
                return True

        wait_until(fill)
        yield address


@pytest.fixture(params=[pytest.param("postgresql", marks=pytest.mark.services), "sqlite", "duckdb"])
def database(request, tmp_path):
    if request.param == "postgresql":
        return request.getfixturevalue("postgresql")
    path = str(tmp_path / "shop data.db")
    with contextlib.closing((sqlite3 if request.param == "sqlite" else duckdb).connect(path)) as connection:
        connection.execute(TABLE)
        connection.execute(FILL)
        connection.commit()
    return path


def test_a_query_gives_what_the_same_frame_does(database, fit, tmp_path):
    early, late = (f"SELECT * FROM sales WHERE ts {sign} '{ROWS.ts[50]:%Y-%m-%d}'" for sign in ("<", ">="))
    model = train(database, tmp_path / "m", query=early + "; -- old", id_cols=["id"], quiet=True)
    twin, new = fit(ROWS[ROWS.ts < ROWS.ts[50]]), ROWS[ROWS.ts >= ROWS.ts[50]]
    pd.testing.assert_frame_equal(model.detect_anomalies(database, query=late), twin.detect_anomalies(new))
    pd.testing.assert_frame_equal(model.monitor().observe(database, query=late), twin.monitor().observe(new))
    assert model.monitor().observe(database, query="SELECT * FROM sales WHERE y < 0").empty
    pd.testing.assert_frame_equal(
        update(model, database, query=late + " -- new", quiet=True).forecast(), fit(ROWS).forecast()
    )
    assert (
        backtest(database, query="SELECT * FROM sales", id_cols=["id"], horizon=5, quiet=True).forecasts.id.nunique()
        == 3
    )
    done = run_command("forecast", database, "--query", "SELECT * FROM sales", "--horizon", 2)
    assert (done.returncode, done.stdout.count("s0002")) == (0, 2)
    assert "s3cr" not in json.dumps(model.info) + done.stderr


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM sales RETURNING *",
        "WITH gone AS (DELETE FROM sales RETURNING *) SELECT * FROM gone",
        "COMMIT; DROP TABLE sales; SELECT 1",
        "VACUUM INTO '{}'",
        "COPY sales TO '{}'",
        "SELECT absent FROM sales",
    ],
)
def test_a_query_changes_nothing(database, tmp_path, query):
    with pytest.raises(DataError, match="query"):
        train(database, query=query.format(tmp_path / "copy"))
    assert train(database, query="SELECT * FROM sales", quiet=True).info["counts"]["rows"] == len(ROWS)
    assert not (tmp_path / "copy").exists()


def test_a_database_needs_a_query(database):
    with pytest.raises(OptionError, match="query="):
        train(database)


@pytest.mark.services
def test_postgresql_keeps_zones_money_and_uuids(postgresql):
    query = """SELECT md5(id)::uuid AS id, ts::timestamptz + interval '80 days' AS ts, y::money AS y FROM sales
        WHERE id = 's0000'"""
    history = train(postgresql, query=query, id_cols=["id"], quiet=True).detect_anomalies()
    assert (str(history.ts.dt.tz), set(history.ts.dt.hour), len(history.id[0])) == ("Europe/Berlin", {0}, 36)
    assert history.y.tolist() == pytest.approx(ROWS.y[:60].tolist(), abs=0.0051)


@pytest.mark.services
@pytest.mark.parametrize(
    "address",
    [
        "postgresql://me:hunter2@{}",
        "postgresql+psycopg2://me:hunter2@{}",
        "postgresql://me:hunter2%zz@{}",
        "postgresql://me:x@hunter2@{}",
        "postgresql://me:hunter2/x@{}",
        "postgresql://me@{}?password=x@hunter2",
        "postgresql://me@{}?password=x&hunter2",
        "host=127.0.0.1 password=hunter2",
    ],
)
def test_no_error_shows_a_password(postgresql, address):
    with pytest.raises(ArimaPlusError) as raised:
        train(address.format(postgresql.rpartition("@")[2]), query="SELECT 1")
    assert "hunter2" not in "".join(traceback.format_exception(raised.value))


def test_sqlite_may_change_its_types_late(tmp_path, monkeypatch):
    monkeypatch.setattr(databases, "_BLOCK_ROWS", 4)
    monkeypatch.setattr(spool, "_IN_MEMORY_BYTES", 100)
    cells = [None] * 4 + [1, 2, 3, 4, 4.5, 5, 6, 7, "8", 9, 10, 11]
    with sqlite3.connect(tmp_path / "a.db") as connection:
        connection.execute("CREATE TABLE t (ts, y)")
        connection.executemany(
            "INSERT INTO t VALUES (?, ?)", [(f"2024-01-{at:02d}", y) for at, y in enumerate(cells, 1)]
        )
    assert train(tmp_path / "a.db", query="SELECT * FROM t", quiet=True).detect_anomalies().y.tolist() == [
        *map(float, cells[4:])
    ]


@pytest.mark.parametrize("engine", ["local", pytest.param("ray", marks=pytest.mark.ray)])
def test_a_stream_is_read_once_and_kept_on_disk(fit, monkeypatch, request, engine):
    if engine == "ray":
        request.getfixturevalue("ray_cluster")
    monkeypatch.setattr(spool, "_IN_MEMORY_BYTES", 500)
    stream = pa.table(ROWS).to_reader(16)
    pd.testing.assert_frame_equal(fit(stream, id_cols=["id"], engine=engine).forecast(), fit(ROWS).forecast())


def test_a_stream_that_breaks_off_is_an_error():
    def batches():
        yield from pa.table(ROWS).to_batches()
        raise OSError("the connection was lost")

    with pytest.raises(DataError, match="to its end.*connection was lost"):
        train(pa.RecordBatchReader.from_batches(pa.table(ROWS).schema, batches()))
