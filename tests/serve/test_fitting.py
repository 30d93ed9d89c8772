"""Requests that the server fits for."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

from arimaplus_ray import Model, train
from tests.helpers import COLUMNS, noise, shops
from tests.serve.plain_server import assert_refused, client_of

pytestmark = pytest.mark.services
ROWS = shops(3, 60)


def records(rows):
    return json.loads(rows.to_json(orient="records", date_format="iso", double_precision=15))


def values(response):
    return [row["forecast_value"] for row in response.raise_for_status().json()["rows"]]


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    root = tmp_path_factory.mktemp("served")
    train(ROWS[ROWS.ts < "2020-03-01"], root / "sales", horizon=5, **COLUMNS)
    return root


@pytest.fixture(scope="module")
def client(models):
    with client_of(models) as client:
        yield client


def test_posted_rows_are_forecast_as_by_train(client):
    rows = ROWS.assign(x=noise(180))
    past, future = rows[rows.ts < "2020-03-01"], rows[rows.ts >= "2020-03-01"].drop(columns="y")
    options = {"data_col": "y", "id_cols": ["id"], "feature_cols": ["x"], "horizon": 4}
    answer = client.post("/v1/forecast", json={"data": records(past), "future_data": records(future), **options})
    assert values(answer) == pytest.approx(train(past, quiet=True, **options).forecast(data=future).forecast_value)
    assert len(values(client.post("/v1/forecast", json={"data": records(ROWS), "horizon": 2}))) == 6


def test_newer_rows_and_a_longer_horizon_are_fitted(client, models):
    model, new = Model.load(models / "sales"), ROWS[ROWS.ts >= "2020-03-01"]
    for body, arguments in (({"horizon": 9},) * 2, ({"observations": records(new)}, {"observations": new})):
        expected = model.forecast(**arguments).forecast_value
        assert values(client.post("/v1/models/sales/forecast", json=body)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("fields", "status", "says"),
    [
        ({"data": "rows.csv"}, 422, "data"),
        ({"custom_holidays": "holidays.csv"}, 422, "custom_holidays"),
        ({"future_data": "future.csv"}, 422, "future_data"),
        ({"uri": "model"}, 422, "uri"),
        ({"query": "SELECT 1"}, 422, "query"),
        ({"engine": "ray"}, 422, "engine"),
        ({"horizon": 10_001}, 422, "10"),
        ({"data": [{"id": f"s{n}", "ts": "2020-01-01", "y": 1} for n in range(2001)]}, 413, "2,001 series"),
        ({"data": records(shops(250, 5)), "horizon": 9000}, 413, "points"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_paths_and_large_jobs_are_refused(client, fields, status, says):
    body = {"data": records(ROWS), "id_cols": ["id"], "data_col": "y"} | fields
    assert_refused(client.post("/v1/forecast", json=body), status, says)


def test_an_operator_can_switch_fitting_off(models):
    with client_of(models, fit_processes=0) as client:
        assert_refused(client.post("/v1/forecast", json={"data": records(ROWS)}), 403)
        assert_refused(client.post("/v1/models/sales/forecast", json={"horizon": 6}), 403)
        assert len(values(client.post("/v1/models/sales/forecast", json={"horizon": 5}))) == 15


def fitting_processes(root):
    return [child for child in psutil.Process().children() if child.cmdline()[-1:] == [str(root)]]


def test_a_stuck_fit_holds_up_no_lookup_and_is_ended(models, monkeypatch):
    others = fitting_processes(models)
    with client_of(models) as client, ThreadPoolExecutor(1) as pool:
        expected = values(client.post("/v1/models/sales/forecast", json={"horizon": 6}))
        (fitter,) = set(fitting_processes(models)) - set(others)
        fitter.suspend()
        with monkeypatch.context() as patch:
            patch.setattr("arimaplus_ray.serve.fitters.FIT_SECONDS", 2.0)
            stuck = pool.submit(client.post, "/v1/models/sales/forecast", json={"horizon": 6})
            time.sleep(0.2)
            assert (len(values(client.post("/v1/models/sales/forecast"))), stuck.done()) == (15, False)
            assert_refused(stuck.result(), 413, "took over 2 s")
        assert values(client.post("/v1/models/sales/forecast", json={"horizon": 6})) == expected


@pytest.mark.slow
def test_no_request_waits_for_the_compiler(models, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("ARIMAPLUS_KERNELS")
    others, rows = fitting_processes(models), ROWS[:30]
    with client_of(models) as client:
        small = client.post("/v1/forecast", json={"data": records(rows), "horizon": 3})
        large = client.post("/v1/forecast", json={"data": records(shops(60, 800))})
        for fitter in set(fitting_processes(models)) - set(others):
            fitter.kill()  # and its compiler ends with it
    assert values(small) == pytest.approx(train(rows, horizon=3, quiet=True).forecast().forecast_value, rel=1e-4)
    assert_refused(large, 503, "compiling")
    assert pd.to_numeric(large.headers["Retry-After"]) > 0
