"""An update warns of a bad file, and of no ordinary one."""

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import ArimaPlusWarning, DataError, Model, train, update
from tests.helpers import COLUMNS, noise, panel, real_data, run_command, series, shops

pytestmark = pytest.mark.filterwarnings("error::arimaplus_ray.ArimaPlusWarning")
TABLES = {
    "smooth": (shops(40, 121), {}),
    "slow": (panel(np.random.default_rng(0).poisson(0.7, (300, 121))), {}),
    "hierarchy": (shops(40, 121), {"hierarchy_cols": ["id"]}),
}
FAULTS = {
    "values are zero": lambda night: night.assign(y=0.0),
    "times larger": lambda night: night.assign(y=night.y * 100),
    "times smaller": lambda night: night.assign(y=night.y / 1000),
    "renamed": lambda night: night.assign(id=night.id.str.upper()),
    "most series are missing": lambda night: night[: len(night) // 5],
    "far ahead": lambda night: pd.concat([night, night[:1].assign(ts=night.ts.max() + pd.Timedelta(days=30))]),
}


@pytest.fixture(scope="module", params=TABLES)
def model_and_night(request):
    rows, options = TABLES[request.param]
    return train(rows[rows.ts < rows.ts.max()], horizon=7, **options, **COLUMNS), rows[rows.ts == rows.ts.max()]


def test_an_ordinary_night_passes(model_and_night):
    assert update(*model_and_night, strict=True, quiet=True).info["warnings"] == []


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_night_gets_its_warning(model_and_night, fault):
    model, night = model_and_night
    with pytest.warns(ArimaPlusWarning, match=fault):
        assert len(update(model, FAULTS[fault](night), quiet=True).info["warnings"]) == 1


def test_strict_stores_nothing(fit, tmp_path):
    rows = shops(5, 61)
    model, zeros = fit(rows[rows.ts < rows.ts.max()]), rows[rows.ts == rows.ts.max()].assign(y=0)
    files = lambda: sorted(path for path in (tmp_path / "model0").rglob("*.arrow"))  # noqa: E731
    before = files()
    with pytest.raises(DataError, match="nothing was stored.*5 of 5 values are zero"):
        update(model.uri, zeros, strict=True)
    zeros.to_csv(tmp_path / "zeros.csv", index=False)
    assert run_command("update", model.uri, tmp_path / "zeros.csv", "--strict").returncode != 0
    assert (Model.load(model.uri).version, files()) == (1, before)


@pytest.mark.parametrize("absent", [False, True])
def test_shops_may_close_on_a_known_holiday(absent):
    rows = shops(20, 355)
    old, christmas = rows[rows.ts < "2020-12-25"], rows[rows.ts == "2020-12-25"].assign(y=0.0)
    night = christmas[:2] if absent else christmas
    update(train(old, holiday_region="US", **COLUMNS), night, strict=True, quiet=True)
    with pytest.raises(DataError):
        update(train(old, **COLUMNS), night, strict=True, quiet=True)


def test_corrections_new_series_and_a_week_at_once_pass():
    rows = shops(20, 130)
    model = train(rows[rows.ts < "2020-05-08"], horizon=3, **COLUMNS)
    for night in (rows[5:9].assign(y=0.0), series(noise(40), id="new"), rows[rows.ts >= "2020-05-08"]):
        assert update(model, night, strict=True, quiet=True).version == 2


def test_real_nights_pass():
    rows = pd.read_csv(real_data("cases/m5_store_dept_daily.csv"))
    dates = sorted(rows.date.unique())[-200:-140:6]
    for date in dates:
        model = train(rows[rows.date < date], horizon=2, holiday_region="US", quiet=True)
        assert update(model, rows[rows.date == date], strict=True, quiet=True).info["warnings"] == []
