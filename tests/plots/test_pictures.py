import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import OptionError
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


def test_the_report_is_offline_bounded_and_leads_with_what_needs_a_look(page):
    text = page.read_text()
    assert not re.search(r'(src|href)="(?!data:)|<script|<b>', text)
    assert text.count("<figure>") == 12
    assert (
        text.index("&lt;b&gt;tiny")
        < text.index("most need a look")
        < text.index("&lt;script&gt;")
        < text.index("far from what was expected")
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
