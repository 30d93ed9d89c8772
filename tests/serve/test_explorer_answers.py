"""What the explorer shows in Chromium, against the Python methods."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from arimaplus_ray import Model, track, train, update
from loadtest.browser import exploring
from loadtest.server import serving
from tests.helpers import COLUMNS, noise, panel, series, weekly
from tests.serve.browsing import NEEDS_CHROMIUM, cells, number, point_at, shown, span, trace

pytestmark = NEEDS_CHROMIUM
DAYS = pd.date_range("2020-01-06", "2023-12-10")
FIRST = '#model=sales&series={"id":"s0000"}'
CHRISTMAS = pd.Timestamp("2023-12-25")
TITLES = {"Trend": "trend", "Weekly pattern": "seasonal_period_weekly", "Christmas": "holiday_effect_Christmas"}
TITLES |= {"Unexplained": "residual", "Forecast": "time_series_data", "Actual value": "time_series_data"}


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    root, count = tmp_path_factory.mktemp("answers"), len(DAYS)
    rows = panel(1000 + 10 * weekly(count) + 10 * noise(2, count) + 500 * ((DAYS.month == 12) & (DAYS.day == 25)))
    rows = rows[(rows.id != "s0000") | ~rows.ts.between("2023-09-01", "2023-09-20")]
    train(rows[rows.ts <= DAYS[-21]], root / "sales", horizon=60, holiday_region="US", **COLUMNS)
    for until in (DAYS[-11], DAYS[-1]):
        update(root / "sales", rows[rows.ts <= until], quiet=True)
    price = 10 + noise(200, seed=3)
    train(
        series(300 - 20 * price + noise(200)).assign(price=price),
        root / "priced",
        horizon=7,
        feature_cols=["price"],
        quiet=True,
    )
    hours = pd.date_range(end="2023-10-30", periods=6000, freq="30min", tz="Europe/Paris")
    meter = pd.DataFrame({"trend": "a", "ts": hours, "y": 50 + noise(6000)})
    for length in (500, 6000):
        train(meter[:length], root / "meter", horizon=48, id_cols=["trend"], quiet=True)
    tree = panel(100 + noise(6, 40)).assign(shop=np.repeat(list("ab"), 120), id=np.repeat(list("xyzxyz"), 40))
    train(tree, root / "crossed", id_cols=["shop", "id"], hierarchy_cols=[["shop"], ["id"]], quiet=True)
    return root


@pytest.fixture(scope="module")
def address(models):
    with exploring(models) as address:
        yield address


def downloaded(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    return download.value.suggested_filename, pd.read_csv(download.value.path())


def check_days_around_christmas(page, address, models):
    explained = Model.load(models / "sales").explain_forecast(series="s0000").set_index("time_series_timestamp")
    page.goto(f"{address}{FIRST}&from=2023-12-01T00:00&to=2024-01-10T00:00")
    shown(page, "id s0000")
    for day in [DAYS[-1], *pd.date_range("2023-12-22", "2023-12-28")]:
        own, hover = explained.loc[day], point_at(page, day)
        assert ("Christmas" in hover) == bool(own.holiday_effect) and f"{own.time_series_data:,.0f}" in hover
        page.mouse.down()
        page.mouse.up()
        expect(page.locator("#date")).to_have_text(f"{day:%a} {day.day} Dec 2023")
        terms = {title: number(text) for title, text in cells(page, "#terms")}
        assert terms == pytest.approx({title: own[TITLES[title]] for title in terms}, abs=0.51)
        *parts, whole = terms.values()
        assert sum(parts) == pytest.approx(whole, abs=2) and terms.get("Christmas", 0) == round(own.holiday_effect)
        page.wait_for_timeout(350)  # or the next click would make a double one
    assert explained.holiday_effect[CHRISTMAS] > 400 and explained.holiday_effect["2023-12-22"] == 0


def test_each_day_beside_a_holiday_has_its_own_parts(page, address, models):
    check_days_around_christmas(page, address, models)


@pytest.mark.slow
def test_the_same_under_ray_serve(page, models):
    with serving(models) as (url, _):
        check_days_around_christmas(page, f"{url}/", models)


def test_filled_values_are_never_history_and_the_file_is_whole(page, address, models):
    page.goto(f"{address}{FIRST}&compare=1")
    shown(page, "id s0000")
    assert trace(page, "History")["y"].count(None) == 20
    assert "Filled in" in point_at(page, pd.Timestamp("2023-09-10"))
    expect(page.locator("#sentences")).to_contain_text("20 of its 1,435 points had no usable value")
    (name, rows), model = downloaded(page), Model.load(models / "sales")
    assert (name, rows.time_series_type.value_counts()["filled in"]) == ("sales-s0000.csv", 20)
    assert (rows.is_anomaly.eq(True)).sum() == model.detect_anomalies(
        series="s0000", anomaly_prob_threshold=0.999
    ).is_anomaly.sum()
    earlier = Model.load(models / "sales@1").forecast(series="s0000")
    np.testing.assert_allclose(rows.version_1_forecast.dropna(), earlier.forecast_value)
    page.route("**/overview", lambda route: None)
    page.get_by_role("link", name="id s0001").click()
    expect(page.get_by_role("button", name="Download CSV")).to_be_disabled()


@pytest.mark.parametrize(("choice", "period", "rule"), [("by week", "WEEKLY", "W"), ("by month", "MONTHLY", "MS")])
def test_sums(page, address, models, choice, period, rule):
    model = Model.load(models / "sales")
    page.goto(address + FIRST)
    page.get_by_label("Sum of the next").fill("17")
    page.keyboard.press("Enter")
    row = model.forecast(17, series="s0000", cumulative=True).iloc[-1]
    ends = f"{row.prediction_interval_lower_bound:,.0f} and {row.prediction_interval_upper_bound:,.0f}"
    expect(page.locator("#sum")).to_have_text(re.compile(f"^{row.forecast_value:,.0f} up to Wed 27 Dec 2023.*{ends}"))
    page.get_by_label("Show").select_option(label=choice)
    expect(page.locator("#breakdown")).to_be_hidden()
    rows, expected = downloaded(page)[1], model.forecast(series="s0000", period=period)
    ahead = rows[rows.time_series_type == "forecast"]
    assert trace(page, "Forecast")["y"] == expected.forecast_value.tolist()
    np.testing.assert_allclose(ahead["quantile_0.975"], expected.prediction_interval_upper_bound)
    assert rows.time_series_type.eq("filled in").sum() == (2 if rule == "W" else 1)
    sums = model.detect_anomalies(series="s0000").set_index("ts").y.resample(rule).sum()
    so_far = (
        "" if rule == "W" else f"The forecast's first period includes {sums.iloc[-1]:,.0f} that has already happened."
    )
    expect(page.locator("#footnote")).to_have_text(so_far)
    np.testing.assert_allclose(rows.time_series_data[: -len(ahead)], sums[1 : None if rule == "W" else -1])


def test_what_if(page, address, models):
    model = Model.load(models / "priced")
    page.goto(f"{address}#model=priced")
    usual = trace(page, "Forecast")["y"]
    page.get_by_role("spinbutton", name="price").fill("8.5")
    page.keyboard.press("Enter")
    assert trace(page, "Without your change")["y"] == usual
    future = pd.DataFrame({"ts": pd.date_range("2020-01-06", periods=207)[200:], "price": 8.5})
    expected = model.forecast(data=future).forecast_value
    assert trace(page, "Forecast")["y"] == expected.tolist()
    expect(page.locator("#outcome")).to_contain_text(f"averages {expected.mean():.1f}".removesuffix(".0"))


def test_past_versions(page, address, models):
    page.goto(address + FIRST)
    page.get_by_text("How past versions did").click()
    expect(page.locator("#tracks table")).to_have_count(2)
    for place, chosen in ((1, "s0000"), (2, None)):
        expected = track(models / "sales", series=chosen, quiet=True)[1::-1]
        found = np.array([[*map(number, row[1:])] for row in cells(page, f"#tracks section:nth-child({place})")])
        np.testing.assert_allclose(found[:, :2], expected[["mean_absolute_error", "naive_mean_absolute_error"]], 1e-3)
        np.testing.assert_allclose(found[:, 2:], 100 * expected[["bias", "coverage"]], atol=0.51)
    page.locator("#tracks a").first.click()
    assert len(trace(page, "Version 2's forecast")["y"]) == 60


def test_time_runs_forward_and_more_history_shows(page, address):
    page.goto(f"{address}#model=meter")
    times, (first, _) = trace(page, "History")["x"], span(page)
    assert (len(times), times) == (5000, sorted(set(times)))
    expect(page.locator("#footnote")).to_contain_text("Times are in Europe/Paris")
    assert {"trend_", "trend"} <= set(downloaded(page)[1].select_dtypes(exclude="bool"))
    page.get_by_role("button", name="Load more history").click()
    expect(page.locator("#more-history")).to_be_hidden()
    assert len(trace(page, "History")["x"]) == 6000 and span(page)[0] < pd.Timestamp(times[0]) < first
    page.goto(f"{address}#model=meter&compare=1")
    assert trace(page, "Version 1's forecast")["x"][0] in trace(page, "History")["x"]


def test_either_tree_is_walked(page, address):
    page.goto(f"{address}#model=crossed")
    page.get_by_label("Open the parts of All series").click()
    expect(page.locator("#list li")).to_have_count(2)
    page.get_by_label("Split by").select_option("id")
    page.get_by_label("Open the parts of id y").click()
    expect(page.locator("#list li span:first-child")).to_contain_text([re.compile("shop ., id y")] * 2)
    expect(page.locator("#trail a")).to_have_text(["Everything", "All series (total)", "id y (total)"])


def test_a_reload_finds_the_new_version_beside_a_damaged_one_and_the_list_starts_at_its_top(page, tmp_path):
    for _ in range(2):
        train(rows := panel(100 + noise(60, 30)), tmp_path / "m", **COLUMNS)
    (tmp_path / "m" / "versions" / "00000001.json").write_text("junk")
    with exploring(tmp_path) as address:
        page.goto(address)
        expect(page.locator("#version")).to_have_value("2")
        page.locator("#list li").last.scroll_into_view_if_needed()
        page.get_by_label("Order").select_option("id")
        expect(page.get_by_role("link", name="id s0000")).to_be_in_viewport()
        train(rows, tmp_path / "m", **COLUMNS)
        page.reload()
        expect(page.locator("#version")).to_have_value("3")
        page.locator("#version").select_option("2")
        expect(page.locator("#newer")).to_contain_text("The newest is version 3")
