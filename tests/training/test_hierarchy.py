import numpy as np
import pandas as pd
import pytest

from tests.helpers import both_presets, component_sum, noise, series, weekly

IDS = {"id_cols": ["region", "store"], "hierarchy_cols": ["region", "store"], "horizon": 10}


def stores(shared=0.0):
    frames = [
        series(40 + 5 * n + weekly(400) + noise(400, seed=n) + shared * noise(400, seed=99), region=region, store=n)
        for n, region in enumerate("NNNSS")
    ]
    data = pd.concat(frames, ignore_index=True)
    return data.assign(y=data.y + 30 * (data.ts == "2020-07-04"))


@both_presets
def test_totals_equal_the_sum_of_their_children_even_when_those_start_and_end_unevenly(fit, preset, monkeypatch):
    monkeypatch.setattr("arimaplus_ray.training.plan.ROWS_PER_BUCKET", 500)
    data = stores().drop([*range(100), *range(780, 800)])
    model = fit(data, holiday_region="US", preset=preset, **IDS)
    rows = model.explain_forecast()
    leaves, regions, total = (
        rows[rows.store.notna()],
        rows[rows.store.isna() & rows.region.notna()],
        rows[rows.region.isna()],
    )
    for column in ("time_series_data", "trend", "seasonal_period_weekly", "holiday_effect_IndependenceDay", "residual"):
        np.testing.assert_allclose(
            regions[column].fillna(0), leaves.groupby(["region", "time_series_timestamp"])[column].sum(), atol=1e-9
        )
        np.testing.assert_allclose(
            total[column].fillna(0), leaves.groupby("time_series_timestamp")[column].sum(), atol=1e-9
        )
    np.testing.assert_allclose(component_sum(rows), rows.time_series_data)
    assert model.forecast().groupby("forecast_timestamp").size().tolist() == [8] * 10
    pd.testing.assert_series_equal(
        model.forecast(series={"region": "S", "store": None}).forecast_value,
        regions.time_series_data[-10:],
        check_index=False,
        check_names=False,
    )


@pytest.mark.parametrize(("shared", "expected"), [(0.0, 5**0.5), (3.0, (5 + 25 * 9) ** 0.5)])
def test_a_total_s_interval_reflects_how_its_children_move_together(fit, shared, expected):
    forecast = fit(stores(shared), holiday_region="US", preset="paper", **IDS).forecast(
        series={"region": None, "store": None}
    )
    assert forecast.standard_error[0] == pytest.approx(expected, rel=0.15)


def test_ids_outside_the_hierarchy_stay_keys_and_a_null_id_is_no_total(fit):
    data = stores()
    data.loc[0, "region"] = None
    model = fit(data, **IDS | {"hierarchy_cols": ["store"]})
    assert model.arima_evaluate().region.notna().all()
    assert (model.info["counts"]["totals"], model.info["counts"]["rows_dropped_for_null_id"]) == (2, 1)


def test_a_failed_child_is_reported_and_children_on_different_grids_fail_their_total(fit):
    tiny = series([1.0], start="2021-02-08", region="N", store=8)
    model = fit(pd.concat([stores(), tiny]), **IDS)
    assert model.info["counts"]["totals_missing_a_child"] == 2
    weeks = [series(noise(20), freq, region="N", store=n) for n, freq in enumerate(["W-MON", "W-THU"])]
    assert fit(pd.concat(weeks), data_frequency="WEEKLY", **IDS).forecast().forecast_timestamp.dt.day_of_week.max() == 0
    errors = fit(pd.concat([weeks[0], weeks[1][-4:]]), data_frequency="WEEKLY", **IDS).arima_evaluate().error_message
    assert ["do not share one time grid" in error for error in errors] == [False, False, True, True]
