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
    "opposite sign": lambda night: night.assign(y=-50.0 - night.y),
    "have no row": lambda night: night.assign(y=np.nan),
    "fewer series": lambda night: pd.concat([night, night[:1].assign(ts=pd.Timestamp("1920-05-05"))]),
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
    if fault == "opposite sign" and night.y.min() == 0:
        pytest.skip("slow items have no sure sign")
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


@pytest.mark.parametrize("fault", ["values are zero", "times larger"])
@pytest.mark.parametrize(
    "dates", [("2020-04-20", "2020-04-26"), ("2020-05-03", "2020-05-03")], ids=["sent again", "late"]
)
def test_rows_without_a_stored_forecast_are_checked_too(fault, dates):
    rows = shops(20, 130)
    model, new = train(rows[rows.ts < "2020-05-01"], horizon=1, **COLUMNS), rows[rows.ts.between(*dates)]
    update(model, new, strict=True, quiet=True)
    with pytest.raises(DataError, match=fault):
        update(model, FAULTS[fault](new), strict=True, quiet=True)


def test_one_row_that_would_move_a_hierarchy_on_is_caught_despite_an_old_outage():
    rows = shops(12, 101)
    rows = rows[~rows.ts.between("2020-03-10", "2020-03-25")]
    model, night = (
        train(rows[rows.ts < rows.ts.max()], hierarchy_cols=["id"], **COLUMNS),
        rows[rows.ts == rows.ts.max()],
    )
    with pytest.raises(DataError, match="Every series is then forecast"):
        update(model, FAULTS["far ahead"](night), strict=True, quiet=True)


def test_shops_that_close_on_sundays_pass():
    rows = pd.read_parquet(real_data("tasks/rossmann_1d.parquet"), columns=["series_id", "ts", "value"])
    rows = rows[rows.series_id.isin(rows.series_id.unique()[:25])]
    model = train(rows[rows.ts < "2015-03-15"], id_cols=["series_id"], horizon=7, quiet=True)
    assert update(model, rows[rows.ts == "2015-03-15"], strict=True, quiet=True).version == 2


def test_real_nights_pass():
    rows = pd.read_csv(real_data("cases/m5_store_dept_daily.csv"))
    dates = sorted(rows.date.unique())[-200:-140:6]
    for date in dates:
        model = train(rows[rows.date < date], horizon=2, holiday_region="US", quiet=True)
        assert update(model, rows[rows.date == date], strict=True, quiet=True).info["warnings"] == []
