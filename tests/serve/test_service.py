"""The service behind a plain HTTP server, which starts in a moment. test_ray_serve.py runs it on Ray Serve."""

import base64
import json
import socket
import subprocess
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from prometheus_client.parser import text_string_to_metric_families

from arimaplus_ray import Model, Registry, train
from arimaplus_ray.model.wire import ARROW
from arimaplus_registry.snapshot import Snapshot
from loadtest.loopback import wait_until
from loadtest.s3_proxy import s3_proxy
from tests.helpers import COLUMNS, noise, series, shops
from tests.serve.plain_server import assert_refused, client_of

pytestmark = pytest.mark.services

ONE = {"series": [{"id": "s0001"}]}
NEW = shops(2, 125).assign(x=noise(250), note="a%b").groupby("id").tail(5)
NEW_ROWS = json.loads(NEW.to_json(orient="records", date_format="iso", double_precision=15))


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    root = tmp_path_factory.mktemp("served") / "models"
    train(pd.concat([shops(), series([1], id="tiny")]), root / "sales", horizon=10, **COLUMNS)
    train(shops(2).assign(x=noise(240)), root / "priced", horizon=5, feature_cols=["x"], **COLUMNS)
    zoned = shops(3).assign(ts=lambda rows: rows.ts.dt.tz_localize("Europe/Paris"), id=np.repeat([10, 9, 1], 120))
    train(zoned, root / "zoned", horizon=3, hierarchy_cols=["id"], **COLUMNS)
    train(shops(1), root.parent / "outside", **COLUMNS)
    return root


@pytest.fixture(scope="module")
def client(models):
    with client_of(models) as client:
        yield client


@pytest.mark.parametrize("by_point", [False, True])
def test_a_causal_effect_equals_the_method_s(client, models, by_point):
    body = {"data": NEW_ROWS, "confidence_level": 0.8, "output_time_series": by_point}
    served = pd.DataFrame(client.post("/v1/models/sales/causal-effect", json=body).json()["rows"])
    expected = Model.load(models / "sales").causal_effect(NEW, 0.8, by_point)
    assert list(served) == list(expected)
    pd.testing.assert_frame_equal(served.select_dtypes("number"), expected.select_dtypes("number"))
    assert_refused(client.post("/v1/models/sales/causal-effect", json={}), 422, "needs data")


def test_paths_are_bounded_and_a_total_that_lacks_a_child_warns(root):
    rows = pd.concat([shops(2), series([1], start="2020-05-04", id="tiny")])
    train(rows, f"{root}/chain", horizon=100, hierarchy_cols=["id"], **COLUMNS)
    with client_of(root) as client:
        assert_refused(client.post("/v1/models/chain/sample-paths", json={"n": 9000}), 413, "rows")
        for _ in range(2):
            answer = client.post("/v1/models/chain/forecast", json={"series": {"id": None}}).json()
            assert "leaves out 1 series" in answer["warnings"][0]


@pytest.mark.parametrize(
    ("name", "route", "method", "arguments"),
    [
        ("sales", "forecast", "forecast", {}),
        ("sales", "forecast", "forecast", ONE),
        (
            "sales@1",
            "forecast",
            "forecast",
            {"series": [{"id": "s0004"}, {"id": "s0000"}], "horizon": 3, "confidence_level": 0.8},
        ),
        ("zoned", "forecast", "forecast", {"series": [{"id": None}, {"id": 10}, {"id": "9"}]}),
        ("sales", "forecast", "forecast", ONE | {"quantiles": [0.9, 0.1]}),
        ("sales", "forecast", "forecast", ONE | {"cumulative": True}),
        ("sales", "forecast", "forecast", ONE | {"period": "WEEKLY", "quantiles": [0.9]}),
        ("zoned", "forecast", "forecast", {"by": []}),
        ("zoned", "sample-paths", "sample_paths", {"by": ["id"], "n": 4, "seed": 3}),
        ("priced", "sample-paths", "sample_paths", {"data": NEW_ROWS, "n": 2}),
        ("sales", "explain", "explain_forecast", ONE | {"horizon": 2}),
        ("priced", "forecast", "forecast", {"data": NEW_ROWS}),
        ("priced", "explain", "explain_forecast", ONE | {"data": NEW_ROWS}),
        ("zoned", "anomalies", "detect_anomalies", {"anomaly_prob_threshold": 0.9}),
        ("sales", "anomalies", "detect_anomalies", {"data": [*NEW_ROWS, {"id": "new", "ts": "2020-05-05", "y": None}]}),
        ("sales", "anomalies", "detect_anomalies", {"data": NEW_ROWS, "sequential": True}),
    ],
)
def test_answers_equal_the_python_client_s_in_strict_json_and_in_arrow(client, models, name, route, method, arguments):
    expected, url = getattr(Model.load(models / name), method)(**arguments), f"/v1/models/{name}/{route}"
    first, cached = (client.post(url, json=arguments) for _ in range(2))
    answer = json.loads(first.text, parse_constant=pytest.fail)
    assert first.content == cached.content
    assert (answer["model"], answer["version"], len(answer["rows"])) == (name.partition("@")[0], 1, len(expected))
    for row, wanted in zip(
        answer["rows"], expected.astype(object).where(expected.notna(), None).to_dict("records"), strict=True
    ):
        assert list(row) == list(wanted)
        assert row == {
            key: value.isoformat() if isinstance(value, pd.Timestamp) else value for key, value in wanted.items()
        }
    table = pa.ipc.open_stream(
        client.post(url, json=arguments, headers={"Accept": f"{ARROW}, */*;q=0.1"}).content
    ).read_all()
    assert table.schema.metadata[b"version"] == b"1"
    numbers = expected.select_dtypes("float").columns
    pd.testing.assert_frame_equal(table.to_pandas()[numbers], expected[numbers], check_exact=True)


def test_models_are_listed_and_described_without_their_locations(client):
    assert [model["name"] for model in client.get("/v1/models").json()["models"]] == ["priced", "sales", "zoned"]
    described = client.get("/v1/models/priced")
    assert (described.json()["feature_cols"], "/served" in described.text) == (["x"], False)
    assert (
        "no model for series"
        in client.post("/v1/models/sales/forecast", json={"series": {"id": "tiny"}}).json()["warnings"][0]
    )


@pytest.mark.parametrize(
    ("name", "body", "status", "says"),
    [
        ("absent", {}, 404, "no model at absent"),
        ("sales@9", {}, 404, "no version 9"),
        ("sales", {"series": [{"id": "nope"}]}, 404, "no series id='nope'"),
        ("..%2Foutside", {}, 404, ""),
        ("%2E%2E", {}, 404, ""),
        ("sales%00", {}, 404, ""),
        ("sales", ONE | {"horizon": 10_001}, 422, "the limit is 10,000"),
        ("sales", {"horizon": "3"}, 422, "horizon"),
        ("sales", {"horizn": 3}, 422, "horizn"),
        ("sales", {"series": [{"id": {"deep": []}}]}, 422, "series.0.id"),
        ("priced", {"data": "/etc/hostname"}, 422, "data"),
        ("priced", {"data": ["/etc/hostname"]}, 422, "data"),
        ("priced", {"data": []}, 422, "no rows"),
        ("priced", {}, 422, "future values"),
        ("sales", b'{"confidence_level": NaN}', 422, "not valid JSON"),
        ("sales", b"[" * 100_000, 422, "not valid JSON"),
        ("sales", {"series": [{"id": "a"}] * 10_001}, 413, "10000"),
        ("sales", {"data": [{}] * 50_001}, 413, "50000"),
        ("sales", b" " * (9 << 20), 413, "8 MiB"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_requests_get_one_shape_of_error(client, name, body, status, says):
    content = body if isinstance(body, bytes) else json.dumps(body)
    assert_refused(client.post(f"/v1/models/{name}/forecast", content=content), status, says)


def test_other_refusals_have_that_shape_too(client, monkeypatch):
    assert_refused(client.get("/nowhere"), 404)
    assert_refused(client.get("/v1/models/sales/forecast"), 405, "POST")
    assert_refused(client.post("/v1/models/sales/forecast", headers={"Accept": "text/csv"}), 406)
    monkeypatch.setattr("arimaplus_ray.serve.answers.MAX_ANSWER_ROWS", 100)
    assert_refused(client.post("/v1/models/sales/explain", json=ONE), 413, "100 rows")


def test_a_body_that_stalls_is_refused_and_holds_up_no_other(models, monkeypatch):
    monkeypatch.setattr("arimaplus_ray.serve.bodies._BODY_SECONDS", 1.0)
    with client_of(models) as client:
        for _ in range(2):
            assert client.post("/v1/models/sales/forecast", json=ONE).status_code == 200
            with socket.create_connection(("127.0.0.1", client.base_url.port), 60) as stalled:
                stalled.sendall(b"POST /v1/models/sales/forecast HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n{")
                assert client.post("/v1/models/sales/forecast", json=ONE).status_code == 200
                assert stalled.recv(12) == b"HTTP/1.1 422"


def test_a_token_guards_everything_but_health(models):
    with client_of(models, token="secret") as client:
        assert [client.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
        for header in ("", "Bearer wrong", "Basic secret", "Bearer"):
            assert_refused(client.post("/v1/models/absent/forecast", headers={"Authorization": header}), 401)
        metrics = client.get("/metrics", headers={"Authorization": "Bearer secret"}).text
    samples = [sample for family in text_string_to_metric_families(metrics) for sample in family.samples]
    refused = [each for each in samples if each.labels.get("status") == "401" and each.name.endswith("_total")]
    assert [sample.value for sample in refused] == [4]


def test_new_versions_moved_aliases_and_retrained_names_are_served_without_a_failure(root):
    def publish(value):
        train(series([value] * 9, id="s0001"), f"{root}/m", horizon=1, **COLUMNS)

    def served(reference):
        answer = client.post(f"/v1/models/{reference}/forecast", json=ONE).raise_for_status().json()
        return answer["version"], answer["rows"][0]["forecast_value"]

    publish(1)
    registry = Registry(root)
    registry.set_alias("m", "production")
    with client_of(root) as client:
        assert served("m") == served("m@production") == (1, 1)
        publish(2)
        wait_until(lambda: served("m") == (2, 2), 10)
        assert served("m@production") == (1, 1)
        registry.set_alias("m", "production")
        registry.gc(keep_last=1)
        assert client.post("/v1/models/m@production/explain").json()["version"] == 2  # version 1's files are gone
        registry.delete("m")
        publish(7)
        publish(8)
        wait_until(lambda: served("m") == (2, 8), 10)


def test_the_cache_stays_within_its_bound(tmp_path):
    train(shops(300), tmp_path / "m", **COLUMNS)
    with client_of(tmp_path, cache_bytes=1 << 20) as client:
        for number in range(0, 300, 7):
            client.post(
                "/v1/models/m/forecast", json={"series": {"id": f"s{number:04d}"}, "horizon": 1}
            ).raise_for_status()
        gauges = {
            family.name: family.samples[0].value
            for family in text_string_to_metric_families(client.get("/metrics").text)
        }
    assert 1 << 18 < gauges["arimaplus_cache_bytes"] <= 1 << 20


@pytest.mark.parametrize("cache_mb", [64, 2])
def test_a_cold_cache_reads_each_batch_once_and_ahead_only_if_the_model_fits(tmp_path, monkeypatch, cache_mb):
    model, reads, read = train(shops(300), tmp_path / "m", **COLUMNS), [], Snapshot.batches
    expected = model.forecast(horizon=2).groupby("id").forecast_value.agg(list)

    def slowly(snapshot, shard, table, first, most):
        batches = read(snapshot, shard, table, first, most)
        reads.append([(shard.bucket, first + at) for at in range(len(batches))])
        time.sleep(0.2)  # so that the other requests arrive meanwhile
        return batches

    def ask(name):
        rows = client.post("/v1/models/m/forecast", json={"series": {"id": name}, "horizon": 2}).json()["rows"]
        return [row["forecast_value"] for row in rows]

    monkeypatch.setattr(Snapshot, "batches", slowly)
    names = expected.index[::10].repeat(3)[: 90 if cache_mb == 64 else 9]
    with client_of(tmp_path, cache_bytes=cache_mb << 20) as client, ThreadPoolExecutor(9) as pool:
        assert list(pool.map(ask, names)) == expected[names].tolist()
    assert len({batch for run in reads for batch in run}) == sum(map(len, reads))
    assert (max(map(len, reads)) > 1) == (cache_mb == 64)


def test_a_slow_or_failed_store_affects_only_what_is_not_cached_and_recovers(s3_root, monkeypatch):
    for name in ("warm", "cold"):
        train(shops(), f"{s3_root}/{name}", **COLUMNS)
    monkeypatch.setattr("arimaplus_ray.serve.service.MAX_WAITING", 3)
    with s3_proxy() as proxy, client_of(s3_root) as client, ThreadPoolExecutor(8) as pool:
        before = client.post("/v1/models/warm/forecast", json=ONE).content
        proxy.delay = 2.0
        slow = [pool.submit(client.post, "/v1/models/warm/explain", json=ONE) for _ in range(8)]
        wait_until(lambda: any(request.done() for request in slow), pause=0.01)
        assert client.post("/v1/models/warm/forecast", json=ONE).content == before
        assert not all(request.done() for request in slow)
        assert {request.result().status_code for request in slow} == {200, 503}  # overload is refused, not queued
        proxy.delay, proxy.failure_rate = 0.0, 1.0
        assert_refused(client.post("/v1/models/cold/forecast", json=ONE), 503, "cannot be reached")
        time.sleep(3.2)
        assert client.post("/v1/models/warm/forecast", json=ONE).content == before
        proxy.failure_rate = 0.0
        wait_until(lambda: client.post("/v1/models/cold/forecast", json=ONE).status_code == 200, 10)


def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_spec(client, tmp_path):
    (tmp_path / "schemathesis.toml").write_text('[parameters]\nname = "sales"\n')
    checks = "not_a_server_error,status_code_conformance,response_schema_conformance,content_type_conformance"
    command = [
        "schemathesis",
        "run",
        f"{client.base_url}/openapi.json",
        "--checks",
        checks,
        "--max-examples",
        "40",
        "--seed",
        "1",
    ]
    done = subprocess.run(
        [*command, "--phases", "examples,coverage,fuzzing"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:]


def test_a_monitor_s_state_travels_with_the_requests(client, models):
    rows, url = [row | {"y": row["y"] + 90 * (at == 3)} for at, row in enumerate(NEW_ROWS)], "/v1/models/sales/monitor"
    first = client.post(url, json={"data": rows[:2]}).json()
    second = client.post(url, json={"data": rows[2:], "state": first["state"], "silent_after": 4}).json()
    expected = Model.load(models / "sales").detect_anomalies(rows, sequential=True)
    found = pd.DataFrame(first["rows"] + second["rows"])
    assert (found.alert_score.tolist(), found.is_alert.idxmax()) == (expected.alert_score.tolist(), 3)
    assert [each["id"] for each in second["silent"]] == ["s0002", "s0003", "s0004", "s0005"]
    bomb = base64.b64decode(first["state"])[:20] + zlib.compress(bytes(40 << 20))
    for state, status, says in (
        ("not base 64", 422, "base 64"),
        (first["state"][:-40], 422, "damaged"),
        (base64.b64encode(bomb).decode(), 422, "unpacks"),
        ("A" * (7 << 20), 413, "state"),
    ):
        assert_refused(client.post(url, json={"data": rows, "state": state}), status, says)
    assert_refused(client.post(url, json={}), 422, "data")
    assert_refused(
        client.post("/v1/models/priced/monitor", json={"data": rows, "state": first["state"]}), 422, "another"
    )
