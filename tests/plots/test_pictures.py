import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import OptionError, backtest, train, update
from arimaplus_ray.model.derived.grand_total import grand_total
from arimaplus_ray.model.verbs.overview import overview
from arimaplus_ray.plots.drivers import describe_forecast
from tests.helpers import noise, run_command, series, shops, weekly

HOSTILE = '"><script>document.title="hacked"</script><img src=x onerror=alert(1)> $\\frac$'


def labels(legend):
    return [text.get_text() for text in legend.get_texts()]


def test_the_plot_shows_history_forecast_interval_and_anomalies(fit):
    data = series(50 + weekly(100) + noise(100) + 30 * (np.arange(100) == 60)).drop(20)
    model = fit(data, horizon=10)
    figure = model.plot()
    assert labels(figure.legends[0]) == ["history", "filled in", "forecast", "95% interval", "anomaly"]
    np.testing.assert_array_equal(figure.axes[0].lines[2].get_ydata(), model.forecast().forecast_value)
    assert figure.axes[0].collections[1].get_offsets()[:, 1].tolist() == [data.y[60]]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_components_plot_names_holidays_and_covariates(fit):
    data = series(50 + weekly(800) + noise(800), x=noise(800, seed=1))
    data["y"] += 3 * data.x - 30 * (data.ts.dt.strftime("%m-%d") == "12-25")
    axes = fit(data, holiday_region="US", feature_cols=["x"]).plot_components().axes
    panels = {panel.get_title(loc="left"): panel for panel in axes}
    assert list(panels) == ["data", "trend", "seasonality: weekly", "holiday effect", "residual", "covariate: x"]
    assert labels(panels["holiday effect"].get_legend()) == ["Christmas"]


def test_a_chart_of_many_series_asks_which(fit):
    with pytest.raises(OptionError, match="series=\\{'id': 's0000'\\}"):
        fit(shops()).plot()


@pytest.fixture
def page(tmp_path):
    odd = series(50 + noise(100) + 40 * (np.arange(100) == 99), id=HOSTILE)
    pd.concat([shops(30), odd, series([1], id="<b>tiny</b>")]).to_csv(tmp_path / "rows.csv", index=False)
    done = run_command(
        "train", "rows.csv", "m", "--id-cols", "id", "--horizon", 14, "--report", "report.html", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    return tmp_path / "report.html"


def test_the_report_is_offline_bounded_and_leads_with_the_total_and_the_largest(page):
    text = page.read_text()
    assert not re.search(r'(src|href)="(?!data:)|<script|<b>', text)
    assert (text.count("<figure><h3>"), str(page.parent) in text) == (12, False)
    assert (
        text.index("The sum of all 31 series")
        < text.index("s0029")
        < text.index("s0028")
        < text.index("&lt;b&gt;tiny")
        < text.index("most need a look")
        < text.index("&lt;script&gt;")
        < text.index("was expected")
    )
    assert run_command("report", "m", "--series", "s0003", cwd=page.parent).returncode == 0
    assert (page.parent / "m.html").read_text().count("<figure>") == 1


@pytest.mark.services
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_ids_stay_text_in_a_real_browser(page, tmp_path):
    flags = "--headless --disable-gpu --disable-quic --no-first-run"
    flags += " --disable-background-networking --disable-component-update --disable-sync"
    flags += " --host-resolver-rules=MAP\t*\t~NOTFOUND --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    command = [
        "chromium",
        *(flag.replace("\t", " ") for flag in flags.split(" ")),
        f"--user-data-dir={tmp_path / 'profile'}",
        page.as_uri(),
    ]
    document = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert "<title>model 'm' (version 1)</title>" in document
    assert document.count('src="data:image/png') == 15
    assert "&lt;script&gt;document.title" in document


@pytest.mark.parametrize(
    ("freq", "period", "count", "title", "ticks", "peak", "words"),
    [
        ("D", 7, 140, "weekly", "Mon Tue Wed", 2, "next 14 days.*highest: Wednesday"),
        ("h", 24, 144, "daily", "00:00 03:00 06:00", 2, "next 14 hours.*highest: 02:00"),
        ("MS", 12, 96, "yearly", "Jan Feb Mar", 3, "next 14 months.*highest: April"),
        ("ME", 12, 96, "yearly", "Jan Feb Mar", 2, "highest: March"),
        ("D", 10, 300, "10d", "day 1 day 3 day 5", None, "the 10d pattern"),
    ],
)
def test_a_season_is_shown_over_one_named_cycle(fit, tmp_path, freq, period, count, title, ticks, peak, words):
    values = 1.6e6 + 3e5 * (np.arange(count) % period == 2) + 1e3 * noise(count)
    model = fit(series(values, freq), horizon=14)
    figure = model.plot_components()
    figure.draw_without_rendering()
    (axes,) = [axes for axes in figure.axes if axes.get_title(loc="left") == f"seasonality: {title}"]
    drawn = axes.lines[0].get_ydata()
    assert (len(drawn), " ".join(label.get_text() for label in axes.get_xticklabels()[:3])) == (period, ticks)
    assert peak in (None, drawn.argmax())
    assert "1.6M" in [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert figure.axes[0].yaxis.get_offset_text().get_text() == ""
    model.report(tmp_path / "page.html")
    assert re.search(words, (tmp_path / "page.html").read_text())


def test_the_sentences_give_the_planted_level_trend_and_holiday(fit, tmp_path):
    rows = series(1000 + 2 * np.arange(1060) + noise(1060))
    rows["y"] += 200 * (rows.ts.dt.strftime("%m%d") == "1225")
    fit(rows, horizon=50, holiday_region="US").report(tmp_path / "page.html")
    assert (
        "Over the next 50 days the forecast averages 3.17k, 3% above the last 50 days. "
        "It is driven most by Christmas (+200 on 25 December), and then by the trend (up by 98)."
    ) in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("freq", "horizon", "level", "words"),
    [
        ("B", 10, 50, "next 14 days"),
        ("28D", 6, 50, "next 24 weeks"),
        ("min", 720, 50, "next 12 hours"),
        ("D", 14, 0, "[^%]*$"),
    ],
)
def test_the_sentences_name_the_true_span_and_no_share_of_nothing(fit, freq, horizon, level, words):
    explained = fit(series(level + noise(100), freq), horizon=horizon).explain_forecast()
    assert re.match(f"Over the {words}", describe_forecast(explained, np.zeros(len(explained), bool))[0])


def test_the_sum_of_all_series_has_real_history_and_the_forecasts_of_those_that_go_on(fit):
    rows = shops(3)
    rows = rows[rows.ts <= rows.ts.max() - pd.to_timedelta(rows.id.map({"s0000": 0, "s0001": 1, "s0002": 13}), "D")]
    model = fit(rows, horizon=14)
    total, ended = grand_total(model._entity)
    ahead = model.forecast(series=["s0000", "s0001"]).groupby("forecast_timestamp").forecast_value.sum()[1:-1]
    np.testing.assert_allclose(total.value, [*rows.groupby("ts").y.sum(), *ahead])
    assert (total.is_future.sum(), ended) == (13, 1)
    split = fit(shops(3).assign(k=lambda rows: rows.id > "s0001"), id_cols=["k", "id"], hierarchy_cols=["id"])
    np.testing.assert_allclose(grand_total(split._entity).rows.value[:120], shops(3).groupby("ts").y.sum())
    weeks = [series(50 + noise(30), "7D", start, id=start) for start in ("2020-01-06", "2020-01-08")]
    assert grand_total(fit(pd.concat(weeks))._entity) is None


def test_a_backtest_by_horizon_its_verdict_and_its_place_in_the_report(tmp_path):
    turned = series(np.r_[100 + 5 * np.arange(93), 560 + 5 * np.arange(-6, 1)] + noise(100) / 9, id="<turned>")
    rows = pd.concat([shops(20, 100), turned])
    rows.to_csv(tmp_path / "rows.csv", index=False)
    model = train(tmp_path / "rows.csv", tmp_path / "m", id_cols=["id"], horizon=7, quiet=True)
    result = backtest(model, windows=1, quiet=True)
    assert result.overall.equals(backtest(rows, id_cols=["id"], horizon=7, windows=1, quiet=True).overall)
    ours, naive = result.overall.iloc[0][["mean_absolute_scaled_error", "naive_mean_absolute_scaled_error"]]
    assert result.by_horizon.mean().tolist()[:4] == pytest.approx([4, 21, ours, naive])
    done = run_command("backtest", "rows.csv", "--id-cols=id", "--horizon=7", "--windows=1", cwd=tmp_path)
    assert done.stderr.splitlines()[-1] == result.verdict
    assert f"beat repeating the last cycle, with {1 - ours / naive:.0%} less error" in result.verdict
    assert "lost to repeating the last cycle" in backtest(turned, horizon=7, windows=1, quiet=True).verdict
    model.report(tmp_path / "page.html", backtest=result, charts=0)
    assert re.search(
        "Backtest.*from 2020-04-08 to 2020-04-14.*intervals held.*by steps ahead.*lost by the most.*&lt;turned&gt;",
        (tmp_path / "page.html").read_text(),
    )
    assert run_command("report", "m", "--backtest", "--charts=0", cwd=tmp_path).returncode == 0
    assert "repeating the last cycle" in (tmp_path / "m.html").read_text()
    assert "as good as" in backtest(series(weekly(70)), horizon=7, quiet=True).verdict


def test_the_sentence_names_only_highs_inside_the_forecast_and_skips_filled_values(fit):
    rows = series(100 + 30 * (np.arange(140) % 7 == 5) + 10 * (np.arange(140) % 7 == 1) + noise(140) / 10)
    entity = fit(rows.drop(index=[138]), horizon=3)._entity
    text = " ".join(overview(entity, next(entity.scan(True))).sentences)
    assert "highest: Tuesday" in text and "known values" in text and "1 of its 140 points" in text


def test_assumed_covariates_come_from_before_a_gap(fit):
    rows = series(100 * (np.arange(140) % 7 < 6) + noise(140)).assign(open=1.0 * (np.arange(140) % 7 < 6))
    entity = fit(rows.drop(index=range(100, 139)), feature_cols=["open"], horizon=7)._entity
    assert overview(entity, next(entity.scan(True))).assumed["open"].to_pylist() == [1] * 6 + [0]


def test_a_report_after_an_update_counts_all_rows(fit, tmp_path):
    rows = series(noise(100))
    update(fit(rows[:98]), rows[98:], quiet=True).report(tmp_path / "page.html", charts=0)
    assert "from 100 rows (2 new)" in (tmp_path / "page.html").read_text()
