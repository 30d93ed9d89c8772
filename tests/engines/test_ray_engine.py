"""Both engines give the same model, from every form of input, on a real embedded Ray."""

import os

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from arimaplus_ray import DataError, Model, OptionError, backtest, batch_predict, train, update
from tests.helpers import COLUMNS, assert_same_answers, noise, panel, run_python, shops

pytestmark = pytest.mark.usefixtures("ray_cluster")


@pytest.fixture(autouse=True)
def several_buckets(monkeypatch):
    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 500)


@pytest.mark.parametrize("form", ["csv", "folder", "pandas", "arrow", "dataset"])
def test_ray_equals_local_for_every_form_of_input(fit, tmp_path, form):
    import ray.data

    data = shops(12).sample(frac=1, random_state=0).reset_index(drop=True)
    data.to_csv(tmp_path / "rows.csv", index=False)
    data.assign(part=data.index % 3).to_parquet(tmp_path / "folder", partition_cols=["part"])
    given = {"csv": tmp_path / "rows.csv", "folder": tmp_path / "folder", "pandas": data, "arrow": pa.table(data)}
    given = ray.data.from_pandas([data[:700], data[700:]]) if form == "dataset" else given[form]
    model = train(given, tmp_path / "m", engine="auto" if form == "dataset" else "ray", **COLUMNS)
    assert (model.info["engine"], model.info["counts"]) == ("ray", fit(data).info["counts"])
    assert_same_answers(model, fit(data))


def test_workers_read_and_write_s3_and_no_row_passes_through_the_driver(fit, s3_root, monkeypatch):
    shops(12).to_parquet(f"{s3_root}/rows.parquet", storage_options={"skip_instance_cache": True})
    expected = fit(shops(12))
    for name in ("ingest.buckets.to_rows", "training.shard.fitting.write_shard"):
        monkeypatch.setattr(f"arimaplus_ray.{name}", lambda *given, **named: pytest.fail("The driver handled rows"))
    assert_same_answers(train(f"{s3_root}/rows.parquet", f"{s3_root}/m", engine="ray", **COLUMNS), expected)


def test_totals_updates_and_shared_calendars_are_built_on_the_workers(fit):
    data = shops(12, 400).assign(region=lambda rows: rows.id.str[-1].isin(["1", "2"]))
    options = {
        "id_cols": ["region", "id"],
        "hierarchy_cols": ["region", "id"],
        "fill_gaps": "zero",
        "holiday_region": "US",
        "horizon": 5,
    }
    model = update(fit(data[:-30], engine="ray", **options).uri, data[-30:], engine="ray", quiet=True)
    assert_same_answers(model, fit(data, **options), exact=False)


def test_pooled_effects_and_stock_outs_are_the_same_on_both_engines(fit):
    random = np.random.default_rng(0)
    price = random.choice([4.0, 5.0], (40, 90))
    data = panel(random.poisson(100 / price**3)).assign(price=price.ravel(), in_stock=random.random(3600) > 0.1)
    options = {"feature_cols": ["price"], "available_col": "in_stock"}
    model = fit(data, engine="ray", **options)
    assert model.arima_coefficients().borrowed_from.count() == 40
    assert_same_answers(model, fit(data, **options), ("arima_coefficients", "detect_anomalies"))


def test_crossed_trees_are_reconciled_and_backtested_alike_on_both_engines(fit, monkeypatch):
    monkeypatch.setattr("arimaplus_ray.training.totals.building.BYTES_A_TASK", 50_000)
    data = shops(12).assign(region=lambda rows: rows.id < "s0006", kind=lambda rows: rows.index // 120 % 6)
    options = {"id_cols": ["region", "kind"], "hierarchy_cols": [["region"], ["kind"]], "horizon": 5}
    assert_same_answers(fit(data, engine="ray", **options), fit(data, **options), exact=False)
    on_ray, here = (backtest(data, windows=1, engine=engine, **COLUMNS | options) for engine in ("ray", "local"))
    pd.testing.assert_frame_equal(on_ray.by_level, here.by_level)


def test_the_order_of_day_and_month_is_decided_over_all_files(fit, tmp_path):
    data = shops(2, 25)
    for name, part in (("a", data[data.ts.dt.day <= 12]), ("b", data[data.ts.dt.day > 12])):
        part.to_csv(tmp_path / f"{name}.csv", index=False, date_format="%d/%m/%Y")
    assert_same_answers(train(tmp_path / "*.csv", tmp_path / "m", engine="ray", **COLUMNS), fit(data))


def test_a_fault_that_only_a_worker_sees_arrives_as_a_plain_error(tmp_path):
    shops().to_csv(tmp_path / "a.csv", index=False)
    shops().assign(y="many").to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(DataError, match="^The value 'many' in column 'y' is not a number"):
        train(tmp_path / "*.csv", tmp_path / "m", engine="ray", **COLUMNS)
    assert not list((tmp_path / "m").rglob("*.json"))


@pytest.mark.parametrize("engine", ["local", "ray"])
@pytest.mark.parametrize("method", ["forecast", "explain_forecast", "detect_anomalies", "evaluate"])
def test_batch_inference_writes_what_the_method_returns(fit, tmp_path, engine, method):
    data = shops(12, 125).assign(x=noise(1500))
    new = data[data.ts >= "2020-05-05"]
    model = fit(data.drop(new.index), feature_cols=["x"], horizon=5)
    rows = batch_predict(model.uri, method, tmp_path / "out", data=new, engine=engine, quiet=True)
    expected, written = getattr(model, method)(data=new), pd.read_parquet(tmp_path / "out")
    assert rows == len(expected)
    assert len(list((tmp_path / "out").glob("part-*"))) > 1
    pd.testing.assert_frame_equal(written.sort_values("id", kind="stable", ignore_index=True), expected)
    with pytest.raises(OptionError, match="not empty"):
        batch_predict(model.uri, method, tmp_path / "out", data=new, engine=engine, quiet=True)


def test_batch_inference_without_data_reads_and_writes_s3(s3_root):
    uri = train(shops(12), f"{s3_root}/m", horizon=4, **COLUMNS).uri
    batch_predict(uri, "forecast", f"{s3_root}/out", horizon=2, engine="ray", quiet=True)
    written = pd.read_parquet(f"{s3_root}/out", storage_options={"skip_instance_cache": True})
    np.testing.assert_array_equal(
        written.sort_values("id", kind="stable").forecast_value, Model.load(uri).forecast(2).forecast_value
    )


def test_a_backtest_gives_the_same_figures_on_both_engines():
    local, on_ray = (backtest(shops(12), horizon=7, engine=engine, **COLUMNS) for engine in ("local", "ray"))
    pd.testing.assert_frame_equal(local.per_series, on_ray.per_series)


def test_an_embedded_ray_starts_twice_in_a_process_that_had_imported_it():
    code = """
import ray
from arimaplus_ray import ray_session
for number in range(2):
    with ray_session():
        print(ray.get(ray.remote(lambda: number).remote()))
"""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("RAY_AUTH")}
    assert run_python(code, env=clean).split() == ["0", "1"]


def test_an_embedded_ray_that_is_interrupted_while_it_starts_leaves_no_process():
    code = """
import os, signal, subprocess, threading, time
import psutil
from arimaplus_ray import ray_session

signal.signal(signal.SIGINT, signal.default_int_handler)
own, started = subprocess.Popen(["cat"], stdin=subprocess.PIPE), []

def interrupt_once_the_agents_exist():
    while not any(child.children() for child in psutil.Process().children() if child.name() == "raylet"):
        time.sleep(0.05)
    started.extend(child for child in psutil.Process().children(recursive=True) if child.pid != own.pid)
    os.kill(os.getpid(), signal.SIGINT)

threading.Thread(target=interrupt_once_the_agents_exist, daemon=True).start()
try:
    with ray_session():
        time.sleep(100)
except KeyboardInterrupt:
    alive = psutil.wait_procs(started, 5)[1]
    print(len(started) > 2, [process.name() for process in alive if process.status() != "zombie"], own.poll())
"""
    assert run_python(code).strip() == "True [] None"


def test_new_rows_are_not_sent_to_an_option_that_only_training_takes(fit, tmp_path):
    model, rows = fit(shops()), [{"id": "s0000", "ts": "05/06/2020", "y": 1}]
    with pytest.raises(DataError, match="Only training and updates"):
        model.evaluate(rows)
    with pytest.raises(DataError, match="Only training and updates"):
        batch_predict(model.uri, "evaluate", tmp_path / "out", data=rows, quiet=True)


@pytest.mark.parametrize("engine", ["local", "ray"])
def test_sales_that_stop_while_the_table_goes_on_are_scored_as_zeros(fit, tmp_path, engine):
    rows = shops(12, 147)
    model = fit(rows[rows.ts < "2020-05-25"], data_frequency="WEEKLY", duplicates="sum", fill_gaps="zero")
    new = rows[(rows.ts >= "2020-05-25") & ((rows.id == "s0000") | (rows.ts < "2020-05-27"))]
    assert model.detect_anomalies(new).is_anomaly.tolist()[1:] == [True] * 11
    batch_predict(model.uri, "detect_anomalies", tmp_path / "out", data=new, engine=engine, quiet=True)
    assert pd.read_parquet(tmp_path / "out").sort_values("id").is_anomaly.tolist()[1:] == [True] * 11
