"""Training and monitoring from a real Prometheus, and what a mock shows of its rarer answers."""

import base64
import contextlib
import json
import subprocess
import sys
import time
import urllib.parse

import httpx
import numpy as np
import pandas as pd
import pytest
import yaml
from prometheus_client import CollectorRegistry, Gauge, start_http_server
from prometheus_client.parser import text_string_to_metric_families
from starlette.responses import JSONResponse, Response

from arimaplus_ray import DataError, OptionError, train, update
from arimaplus_ray.ingest.queries.prometheus import window_of
from arimaplus_ray.ingest.queries.queried import with_query
from loadtest.loopback import free_port, listening, running, wait_until
from tests.helpers import REPOSITORY, noise, program, run_command, series
from tests.serve.plain_server import answering

pytestmark = pytest.mark.services
HOSTS = [("eu", "a"), ("eu", "b"), ("us", "c")]


def backfill(folder, seconds):
    """Write a sample a second for each host, up to now, and return the samples."""
    now, values = int(time.time()), 100 + noise(len(HOSTS), seconds).round(3)
    lines = [
        f'load{{region="{region}",host="{host}"}} {values[number, at]} {now - seconds + at}'
        for at in range(seconds)
        for number, (region, host) in enumerate(HOSTS)
    ]
    (folder / "history.txt").write_text("\n".join([*lines, "# EOF", ""]))
    command = [program("promtool"), "tsdb", "create-blocks-from", "openmetrics", "history.txt", "data"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return now - seconds, values


@contextlib.contextmanager
def prometheus(folder, port, targets):
    scrape = {"job_name": "all", "honor_labels": True, "static_configs": [{"targets": targets}]}
    settings = {
        "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
        "rule_files": [str(REPOSITORY / "deploy" / "prometheus-rules.yaml")],
        "scrape_configs": [scrape],
    }
    (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address=127.0.0.1:{port}"]
    with running([program("prometheus"), *flags], cwd=folder, stderr=subprocess.DEVNULL):
        wait_until(lambda: listening(port) and httpx.get(f"http://127.0.0.1:{port}/-/ready").status_code == 200)
        yield


def test_a_long_history_is_paged_and_its_labels_become_ids(tmp_path):
    (first, values), port = backfill(tmp_path, 12_000), free_port()
    address = f"prometheus+http://127.0.0.1:{port}?step=1s&start={first}"
    with prometheus(tmp_path, port, []):
        model = train(f"{address}&end={first + 11_899}", query="load", horizon=5, quiet=True)
        model = update(model, f"{address}&end={first + 11_999}", query="load", quiet=True)
        with pytest.raises(DataError, match="parse error.*Check the query"):
            train(address, query="sum(")
    assert (model.info["id_cols"], model.info["counts"]["rows"]) == (["host", "region"], 300)
    np.testing.assert_array_equal(model.detect_anomalies().value, values.ravel())


@pytest.mark.slow
def test_a_planted_outage_fires_the_rule_reaches_the_webhook_and_resolves(tmp_path):
    levels, posts, random = dict.fromkeys("abc", 100.0), [], np.random.default_rng(1)
    gauge = Gauge("load", "Made up.", ["region", "host"], registry=(registry := CollectorRegistry()))
    for region, host in HOSTS:
        gauge.labels(region, host).set_function(lambda host=host: levels[host] + random.uniform(-1, 1))
    target, _ = start_http_server(0, "127.0.0.1", registry)
    port, metrics = free_port(), free_port()
    targets, address = [f"127.0.0.1:{each}" for each in (target.server_port, metrics)], f"http://127.0.0.1:{port}"
    query = "avg by (region, host) (last_over_time(load[2s]))"

    async def receive(request):
        posts.append(await request.json())
        return Response(status_code=500 if len(posts) == 1 else 204)

    def firing():
        alerts = httpx.get(f"{address}/api/v1/alerts").json()["data"]["alerts"]
        return sorted(each["labels"]["host"] for each in alerts if each["state"] == "firing")

    def exported(name):
        families = text_string_to_metric_families(httpx.get(f"http://127.0.0.1:{metrics}").text)
        return [each.value for family in families for each in family.samples if each.name == f"arimaplus_{name}"]

    backfill(tmp_path, 900)
    with contextlib.ExitStack() as stack:
        stack.callback(target.shutdown)
        with prometheus(tmp_path, port, targets):
            train(f"prometheus+{address}?step=1s&start=-10m", tmp_path / "load", query=query, quiet=True)
        command = ["monitor", "load", f"prometheus+{address}?delay=1s", "--query", query, "--every", "500ms"]
        command += ["--metrics-port", metrics, "--webhook", stack.enter_context(answering(receive)), "--state", "state"]
        monitor = stack.enter_context(running([sys.executable, "-m", "arimaplus_ray", *command], cwd=tmp_path))
        wait_until(lambda: listening(metrics) and exported("monitor_failures_total") > [0])  # its source is down
        stack.enter_context(prometheus(tmp_path, port, targets))
        wait_until(lambda: len(exported("value")) == 3)
        levels |= {"a": 50.0, "b": 50.0}
        wait_until(lambda: firing() == ["a", "b"])
        assert exported("expected_value") == pytest.approx([100] * 3, abs=3)
        assert min(exported("lower_bound")) > 90
        levels |= {"a": 100.0, "b": 100.0}
        wait_until(lambda: not firing() and sum(len(post["incidents"]) for post in posts[1:]) == 4)
        monitor.terminate()
        assert monitor.wait(30) == 0
    events = sorted((each["ids"]["host"], each["incident_status"]) for post in posts[1:] for each in post["incidents"])
    assert events == [("a", "opened"), ("a", "resolved"), ("b", "opened"), ("b", "resolved")]
    assert "2 of 2 in region=eu" in "".join(post["text"] for post in posts)


def test_a_running_monitor_takes_new_versions_and_keeps_events_through_a_restart(fit, tmp_path):
    rows = series(100 + noise(130) + 50 * (np.arange(130) == 110))
    model, dead = fit(rows[:100]), f"http://127.0.0.1:{free_port()}/secret"
    rows[100:].to_csv(tmp_path / "new.csv", index=False)
    command = ["monitor", model.uri, "new.csv", "--state", "state"]
    refused = run_command(*command, "--webhook", dead, cwd=tmp_path)
    assert (refused.returncode, "2 events wait" in refused.stderr, "secret" in refused.stderr) == (2, True, False)
    posts = []

    async def receive(request):
        posts.extend((await request.json())["incidents"])
        return Response()

    with answering(receive) as hook, open(tmp_path / "log", "w") as log:
        command += ["--webhook", hook, "--every", "200ms"]
        with running([sys.executable, "-m", "arimaplus_ray", *command], cwd=tmp_path, stderr=log):
            wait_until(lambda: posts)
            update(model, rows[100:], quiet=True)
            wait_until(lambda: "(version 2)" in (tmp_path / "log").read_text())
    assert [each["incident_status"] for each in posts] == ["opened", "resolved"]


@contextlib.contextmanager
def mock(**more):
    async def answer(request):
        if request.headers.get("authorization") not in (
            "Bearer token",
            f"Basic {base64.b64encode(b'me:p@ss').decode()}",
        ):
            return Response(status_code=401)
        asked = {name: values[0] for name, values in urllib.parse.parse_qs((await request.body()).decode()).items()}
        times = np.arange(float(asked["start"]), float(asked["end"]) + 1, 60)
        values = [[at, "NaN" if at % 600 == 0 else "+Inf" if at % 660 == 0 else "5"] for at in times.tolist()]
        result = [{"metric": labels, "values": values} for labels in ({"value": "x"}, {"job": "db"})]
        return JSONResponse({"status": "success", "data": {"resultType": "matrix", "result": result}, **more})

    with answering(answer) as address:
        yield f"prometheus+{address}?start=-2h"


def test_credentials_are_sent_and_never_kept(monkeypatch, tmp_path):
    with mock(warnings=["PromQL info: metric might not be a counter"]) as address:
        with pytest.raises(DataError, match="ARIMAPLUS_PROMETHEUS_TOKEN"):
            train(address, query="up")
        model = train(address.replace("://", "://me:p%40ss@"), tmp_path / "m", query="up", quiet=True)
        monkeypatch.setenv("ARIMAPLUS_PROMETHEUS_TOKEN", "token")
        newest = train(address, query="up", quiet=True).detect_anomalies().timestamp.max()
    assert "ss@" not in json.dumps(model.info) and "might not be a counter" in model.info["notes"][0]
    assert model.forecast(1)[["job", "value_", "forecast_value"]].values.tolist() == [["", "x", 5], ["db", "", 5]]
    assert pd.Timestamp.now("UTC") - newest > pd.Timedelta("30s")  # later samples may not all be in
    refused = run_command("submit", address.replace("://", "://me:secret@"), tmp_path / "m", "--query", "up")
    assert (refused.returncode, "secret" in refused.stderr, "no password" in refused.stderr) == (2, False, True)


def test_a_partial_result_and_a_missing_query_are_refused(monkeypatch):
    monkeypatch.setenv("ARIMAPLUS_PROMETHEUS_TOKEN", "token")
    with mock(warnings=["remote read failed"]) as address:
        with pytest.raises(DataError, match="only a part of the result: remote read failed"):
            train(address, query="up")
        with pytest.raises(OptionError, match="query="):
            train(address)


@pytest.mark.parametrize("start", ["2025-01-06T02:00+02:00", "2025-01-06T02:00%2B02:00", "20250106", "1736121600"])
def test_times_in_an_address(start):
    assert window_of(with_query(f"prometheus+http://host?start={start}", "up")).start == 1736121600 * 10**6


@pytest.mark.parametrize(
    ("address", "query", "says"),
    [("//host?start=1736121600000", "up", "Cannot read the time"), ("/me:secret@host", None, "query=")],
)
def test_a_mistyped_address_is_refused_without_its_password(address, query, says):
    with pytest.raises(OptionError, match=says) as raised:
        train(f"prometheus+http:{address}", query=query)
    assert "secret" not in str(raised.value)


def test_a_restart_exports_the_open_incidents_before_any_row_comes(fit, tmp_path):
    rows, port = series(100 + noise(110) + 50 * (np.arange(110) > 105)), free_port()
    monitor = (model := fit(rows[:100])).monitor()
    monitor.observe(rows[100:])
    monitor.save(tmp_path / "state")
    command = ["monitor", model.uri, "absent.csv", "--state", "state", "--every", "1s", "--metrics-port", port]
    with running([sys.executable, "-m", "arimaplus_ray", *command], cwd=tmp_path, stderr=subprocess.DEVNULL):
        wait_until(lambda: listening(port))
        families = text_string_to_metric_families(httpx.get(f"http://127.0.0.1:{port}").text)
    found = {each.name: each.value for family in families for each in family.samples}
    assert found["arimaplus_incident_open"] == 1 and 0 < found["arimaplus_monitor_missed_points"] < 1
