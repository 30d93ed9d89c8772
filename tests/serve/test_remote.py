"""`Model.load` of a served model gives what the local model gives."""

import asyncio
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from starlette.responses import RedirectResponse, Response

from arimaplus_ray import ArimaPlusError, Model, OptionError, Registry, RegistryError, StoreError, train, update
from arimaplus_ray.serve.service import Service, digest
from tests.helpers import COLUMNS, noise, run_command, series, shops
from tests.serve.plain_server import answering

pytestmark = pytest.mark.services
same = pd.testing.assert_frame_equal
ALL = shops(6, 125).assign(x=noise(750), note=np.arange(750))
ALL = ALL.assign(ts=ALL.ts.dt.tz_localize("Europe/Paris"), store=np.repeat([10, 10, 9, 9, 9, 1], 125))
OLD, NEW = ALL[ALL.ts < "2020-05-05"], ALL[ALL.ts >= "2020-05-05"]
CALLS = [
    ("sales", "forecast", {"quantiles": [0.9], "cumulative": True}),
    ("sales", "forecast", {"series": ["s0004", "tiny"], "horizon": 12}),
    ("sales", "forecast", {"observations": NEW}),
    ("sales", "sample_paths", {"n": 3, "seed": 2}),
    ("sales", "explain_forecast", {}),
    ("sales", "detect_anomalies", {"data": NEW}),
    ("sales", "detect_anomalies", {"data": pd.concat([NEW, NEW[:1].assign(id="new")]), "sequential": True}),
    ("sales", "causal_effect", {"data": NEW}),
    ("sales", "arima_evaluate", {"show_all_candidate_models": True}),
    ("sales", "arima_coefficients", {}),
    ("sales", "change_points", {}),
    ("sales", "component_shares", {}),
    ("sales", "holiday_info", {}),
    ("priced", "forecast", {"data": NEW.drop(columns="y")}),
    ("tree", "forecast", {"period": "WEEKLY"}),
    ("tree", "forecast", {"by": ["store"]}),
    ("tree", "forecast", {"series": {"store": 9}}),
    ("tree", "evaluate", {"data": NEW}),
    ("tree", "detect_anomalies", {"data": NEW}),
]


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    root, tiny = tmp_path_factory.mktemp("served"), OLD[:1].assign(id="tiny")
    train(pd.concat([OLD, tiny]), root / "sales", horizon=10, holiday_region="FR", **COLUMNS)
    train(OLD, root / "priced", horizon=5, feature_cols=["x"], **COLUMNS)
    train(OLD, root / "tree", horizon=14, hierarchy_cols=["store", "id"], **COLUMNS | {"id_cols": ["store", "id"]})
    return root


@pytest.fixture(scope="module")
def address(models):
    with answering(Service(str(models), 64 << 20, None).handle) as address:
        yield f"{address}/v1/models"


def outcome(model, method, arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return getattr(model, method)(**arguments), {str(each.message) for each in caught}


@pytest.mark.parametrize("is_split", [False, True])
@pytest.mark.parametrize(("name", "method", "arguments"), CALLS)
def test_frames_and_warnings_are_the_same(models, address, monkeypatch, name, method, arguments, is_split):
    if is_split:
        monkeypatch.setattr("arimaplus_ray.remote.rows.MAX_DATA_ROWS", 12 if name != "tree" else 30)
        monkeypatch.setattr("arimaplus_ray.remote.calls.MAX_SERIES", 2)
        monkeypatch.setattr("arimaplus_ray.serve.answers.MAX_SERIES", 3)
    (found, said), (expected, warned) = (
        outcome(Model.load(f"{at}/{name}"), method, arguments) for at in (address, models)
    )
    same(found, expected, check_exact=True)
    assert said == warned


@pytest.mark.parametrize(
    ("name", "method", "arguments"),
    [
        ("sales", "forecast", {"series": "nope"}),
        ("sales", "forecast", {"horizon": 20_000}),
        ("sales", "forecast", {"confidence_level": 95}),
        ("sales", "evaluate", {"data": NEW.drop(columns="y")}),
        ("priced", "forecast", {}),
        ("tree", "forecast", {"by": ["shop"]}),
    ],
)
def test_errors_are_the_same(models, address, name, method, arguments):
    errors = []
    for at in (address, models):
        with pytest.raises(ArimaPlusError) as caught:
            getattr(Model.load(f"{at}/{name}"), method)(**arguments)
        errors.append((caught.type, str(caught.value)))
    assert errors[0] == errors[1]


def test_a_monitor_and_the_commands_work_through_a_server(models, address, tmp_path):
    remote, local = (Model.load(f"{at}/sales").monitor() for at in (address, models))
    same(remote.observe(NEW[::2]), local.observe(NEW[::2]))
    remote.save(tmp_path / "state")
    same(Model.load(models / "sales").monitor(tmp_path / "state").silent(1), remote.silent(1))
    printed = [run_command("forecast", f"{at}/sales", "--series", "s0001").stdout for at in (address, models)]
    assert printed[0] == printed[1] != ""
    with pytest.raises(OptionError, match="needs the files"):
        Model.load(f"{address}/sales").report(tmp_path / "report.html")


def test_it_stays_on_its_version(models, address):
    train(series([1] * 9), models / "moving", horizon=1, quiet=True)
    Registry(models).set_alias("moving", "production")
    model = Model.load(f"{address}/moving@production")
    update(models / "moving", series([1], start="2020-01-15"), quiet=True)
    Registry(models).set_alias("moving", "production")
    time.sleep(3.1)  # after which the server looks the alias up again
    assert (model.version, Model.load(f"{address}/moving@production").version) == (1, 2)
    assert model.forecast().forecast_timestamp.tolist() == [pd.Timestamp("2020-01-15")]


def test_it_waits_as_told_and_gives_up_in_time(models):
    service, arrivals = Service(str(models), 1 << 20, None), []

    async def busy_at_first(request):
        arrivals.append(time.monotonic())
        return Response(b"", 503, {"Retry-After": "1"}) if len(arrivals) == 1 else await service.handle(request)

    async def silent(request):
        await asyncio.sleep(1.0)
        return await service.handle(request)

    with answering(busy_at_first) as address:
        assert Model.load(f"{address}/v1/models/sales").version == 1
    assert arrivals[1] - arrivals[0] >= 1.0
    with answering(silent) as address, pytest.raises(StoreError, match="timed out"):
        Model.load(f"{address}/v1/models/sales", timeout=0.2)


def test_the_token_goes_only_to_the_host_that_was_given(models, monkeypatch):
    service, seen = Service(str(models), 1 << 20, digest("s\u00e9cret")), []

    async def guarded(request):
        seen.append(request)
        return await service.handle(request)

    async def redirect(request):
        return RedirectResponse(f"{other}{request.url.path}")

    with answering(guarded) as other, answering(redirect) as given:
        monkeypatch.setenv("ARIMAPLUS_TOKEN", "s\u00e9cret")
        monkeypatch.setenv("http_proxy", other)
        with pytest.raises(StoreError, match="redirects"):
            Model.load(f"{given}/v1/models/sales")
        assert seen == []
        assert Model.load(f"{other}/v1/models/sales").version == 1
        monkeypatch.setenv("ARIMAPLUS_TOKEN", "mistaken")
        with pytest.raises(RegistryError, match="ARIMAPLUS_TOKEN") as caught:
            Model.load(f"{other}/v1/models/sales")
    assert "mistaken" not in str(caught.value)
