import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import DataError, Model, OptionError, Registry, train, update
from tests.helpers import COLUMNS, assert_same_answers, noise, run_command, series, shops

PER_RUN = {"rows", "series_refitted", "rows_replaced"}


@pytest.fixture(autouse=True)
def many_buckets(monkeypatch):
    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 600)


def shard_files(model):
    return {shard.index.path for shard in model._entity.snapshot.contents.shards}


def assert_equals_fresh(model, fresh, exact=True):
    assert_same_answers(model, fresh, ("explain_forecast", "arima_evaluate", "holiday_info"), exact)
    counts = [{name: n for name, n in each.info["counts"].items() if name not in PER_RUN} for each in (model, fresh)]
    assert counts[0] == counts[1]


def test_an_update_equals_a_fresh_train_and_reuses_untouched_shards(root, fit):
    data = pd.concat([shops(40, 130), series([1, 2], id="young")], ignore_index=True).drop([17, 300])
    late = (data.id == "s0003") & (data.ts > "2020-05-01")
    first = train(pd.concat([data[~late], data.loc[[650]]]), f"{root}/m", holiday_region="US", **COLUMNS)
    corrected, grown = data.loc[[650]].assign(y=999.0), series([3], start="2020-01-08", id="young")
    new = pd.concat([data[late], corrected, grown, series(noise(50), id="zzz"), data[data.id == "s0009"]])
    model = update(f"{root}/m", new, quiet=True)
    everything = pd.concat([data, new]).drop_duplicates(["id", "ts"], keep="last")
    assert_equals_fresh(model, fit(everything, holiday_region="US"))
    assert model.info["counts"]["series_refitted"] == 4  # s0009 only repeats what is stored
    assert 1 <= len(shard_files(model) - shard_files(first)) <= 4 < len(shard_files(model))
    Registry(root).gc(keep_last=1)
    assert_same_answers(Model.load(f"{root}/m"), model)


@pytest.mark.parametrize(
    "options", [{"fill_gaps": "zero"}, {"hierarchy_cols": ["id"]}, {"data_frequency": "WEEKLY", "duplicates": "sum"}]
)
@pytest.mark.parametrize("start", ["2020-03-01", "2020-05-05"])
def test_options_that_tie_rows_or_series_together_still_equal_a_fresh_train(fit, options, start):
    data, new = shops(12), series([70, 71, 72], start=start, id="s0001")
    model = update(fit(data, horizon=4, **options).uri, new, quiet=True)
    fresh = fit(pd.concat([data, new]).drop_duplicates(["id", "ts"], keep="last"), horizon=4, **options)
    assert_equals_fresh(model, fresh, exact="hierarchy_cols" not in options)


def test_covariates_custom_holidays_and_zones_carry_over(fit):
    data = shops(8).assign(
        x=noise(960), kind=np.resize(["a", "b", None], 960), ts=lambda rows: rows.ts.dt.tz_localize("Europe/Oslo")
    )
    options = {
        "feature_cols": ["x", "kind"],
        "custom_holidays": [{"holiday_name": "Fair", "primary_date": "2020-02-02"}],
    }
    model = update(fit(data[:-20], **options).uri, data[-20:], quiet=True)
    assert_same_answers(model, fit(data, **options), ("detect_anomalies", "arima_coefficients", "holiday_info"))


def test_unusable_new_rows_leave_the_model_as_it_was(fit):
    model = fit(shops())
    with pytest.raises(DataError, match="no column 'y'"):
        update(model.uri, shops().drop(columns="y"), quiet=True)
    assert Model.load(model.uri).version == 1


def test_an_update_reads_numbers_as_the_training_file_wrote_them_or_as_it_is_told(fit, tmp_path):
    rows = "".join(f"2024-01-{day:02d}\t1.5{day:02d},25\n" for day in range(1, 20))
    for name, text in {
        "old": "ts\ty\n" + rows,
        "tabs": "ts\ty\n2024-01-20\t1.500\n",
        "commas": "ts,y\n2024-01-21,1.500\n",
    }.items():
        (tmp_path / name).write_text(text)
    uri = fit(tmp_path / "old").uri
    assert update(uri, tmp_path / "tabs", quiet=True).detect_anomalies().y.iloc[-1] == 1500
    with pytest.raises(DataError, match="decimal="):
        update(uri, tmp_path / "commas")
    assert run_command("update", uri, tmp_path / "commas", "--decimal", ".").returncode == 0
    assert Model.load(uri).detect_anomalies().y.iloc[-1] == 1.5
    with pytest.raises(OptionError, match="train again"):
        update(uri, tmp_path / "tabs", horizon=3)


def test_one_and_zero_stand_for_true_and_false_in_later_rows(fit):
    flags = noise(80, seed=3) > 0
    rows = series(10 * flags + noise(80), x=flags)
    model = update(fit(rows[:60], feature_cols=["x"]).uri, rows[60:].astype({"x": int}), quiet=True)
    assert_same_answers(model, fit(rows, feature_cols=["x"]), ["arima_coefficients"])
