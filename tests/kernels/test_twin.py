"""Interpreted with checked indices, every kernel gives what it gives compiled."""

import functools
import importlib
import math
import tempfile
import warnings

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import ArimaPlusWarning, train, update
from arimaplus_ray.kernels.jit import Kernel, kernel
from tests.calendars.dates import fiscal
from tests.helpers import COLUMNS, REPOSITORY, noise, panel, series, weekly
from tests.kernels import twin


def seasonal(length, period, size=10.0):
    return 100 + size * np.sin(2 * np.pi * np.arange(length) / period) + noise(length)


def monthly():
    growing = seasonal(60, 12, 20) * np.exp(np.arange(60) / 80)
    lockdown = seasonal(60, 12) - 60 * (np.arange(60) // 3 == 10)
    rows = panel([growing, lockdown, seasonal(60, 12) + 50 * (np.arange(60) > 40)], "MS", "2015-01-01")
    return pd.concat([rows, rows[45:60].assign(id="young")]), {"holiday_region": "US"}


def working_days():
    months = pd.date_range("2015-01-01", periods=61, freq="MS").to_numpy("datetime64[D]")
    values = 50.0 * np.busday_count(months[:-1], months[1:]) + noise(60)
    return series(values, "MS", "2015-01-01").assign(id="a"), {"holiday_region": "DE"}


def daily():
    values = 50 + weekly(150) + noise(150) + 30 * (np.arange(150) > 90)
    values[[20, 56, 57]] += 60, -40, -40
    values[100:112] = np.nan
    return series(values, start="2019-10-30").assign(id="a"), {"holiday_region": "US"}


def two_years():
    return series(seasonal(740, 365.25) + weekly(740) * seasonal(740, 365.25, 50) / 100).assign(id="a"), {}


def weeks():
    old = [seasonal(110, 52.18) + 40 * (np.arange(110) % 52 == 50) + shift for shift in (0, 30)]
    summer = 20 * np.maximum(np.sin(2 * np.pi * np.arange(110) / 52.18), 0)
    rows = panel([*old, summer], "W-MON", "2018-01-08")
    return pd.concat([rows, rows[20:45].assign(id="young")]), {"holiday_region": "US"}


def own_cycle():
    values = 50 + np.resize([0, 9, 3, -8, 5, 1, -4, 7, -9, 2], 200) + 6 * np.sin(np.arange(200) * np.pi) + noise(200)
    return panel([values, seasonal(200, 13.4)]), {}


def opening_hours():
    rows = series(seasonal(24 * 21, 24), "h").assign(id="a")
    return rows[rows.ts.dt.hour.between(8, 17) & (rows.ts.dt.day_of_week < 5)][::-1], {}


def twice_a_month():
    return series(seasonal(60, 24), "SMS").assign(id="a"), {}


def zeros():
    rng, days = np.random.default_rng(0), np.arange(70)
    rare, busy = 6 * rng.poisson(0.2, 70), rng.poisson(20, 70)
    return panel([rare, busy * (days > 20), busy * (days < 50), busy * ((days < 62) | (days > 65))]), {}


def covariates():
    rng = np.random.default_rng(0)
    price, is_open, kind = rng.uniform(1, 3, 120), rng.random(120) > 0.1, rng.choice(["a", "b"], 120)
    values = is_open * (100 + weekly(120) + noise(120)) / price * np.where(kind == "a", 1.3, 1.0)
    advert = 1.0 * (rng.random(120) < 0.2)
    rows = series(values * (1 + advert / 2), price=price, is_open=is_open * 1.0, kind=kind, advert=advert, id="a")
    return rows, {"feature_cols": ["price", "is_open", "kind", "advert"]}


def catalogue():
    """Two items that pool the effect of a price, answer adverts two days later, and sometimes sell out."""
    rng = np.random.default_rng(0)
    price, advert = rng.choice([4.0, 4.5, 5.0], 160), 1.0 * (rng.random(160) < 0.2)
    rows = panel(((100 + 4 * noise(160)) / price + 20 * np.roll(advert, 2)).reshape(2, 80))
    rows = rows.assign(price=price, advert=advert, in_stock=rng.random(160) > 0.05)
    return rows, {"feature_cols": ["price", "advert"], "available_col": "in_stock"}


def meters():
    return panel(np.abs(5 + noise(2, 60)).cumsum(axis=1)), {"hierarchy_cols": ["id"]}


def paper():
    rows, options = covariates()
    return rows[:50], options | {"preset": "paper", "non_seasonal_order": (3, 1, 0), "point_forecast": "median"}


def many_terms():
    """Enough series with a curved effect that the table of terms has to grow."""
    heat = np.random.default_rng(0).uniform(0, 30, (12, 100))
    rows = panel(100 + 5 * abs(heat - 15) + noise(12, 100)).assign(heat=heat.ravel())
    return rows, {"feature_cols": ["heat"], "non_seasonal_order": (0, 0, 0)}


def fiscal_periods():
    dates = fiscal([4, 5, 4])[:90]
    return pd.DataFrame({"id": "a", "ts": dates, "y": 100 + np.resize([0, 0, 25], len(dates)) + noise(len(dates))}), {}


def jittered_times():
    rows = series(seasonal(60, 6), "h").assign(id="a")
    return rows.assign(ts=rows.ts + pd.to_timedelta(np.round(60 * noise(60), 3), "s")), {}


def pooled_rows():
    options = {"data_frequency": "WEEKLY", "duplicates": "sum", "ignore_periods": [("2020-01-01", "2020-01-02")]}
    return daily()[0], options


def breaks():
    days = np.arange(120)
    weekends = np.where(days % 7 < 5, 100, np.where(days < 80, 90, 30))
    return panel([(50 + weekly(120) + noise(120)) * np.where(days < 90, 100, 1), weekends + noise(120)]), {}


def calendar_rules():
    days = pd.date_range("2021-01-04", periods=740)
    is_open = (days.day_of_week < 5) & (days.isocalendar().week.to_numpy() != 31)
    values = 20 + 80 * is_open + 60 * ((days.day_of_week == 1) & (days.day <= 7)) + noise(740)
    return series(values, start=days[0]).assign(id="a"), {}


def watched():
    """One series leaves its normal by too little to alert, and then by more. A new version meets it there."""
    rows = series(50 + noise(160)).assign(id="a")
    rows.loc[120:, "y"] += np.where(np.arange(40) < 10, 12, 40)
    model = train(rows[:115], horizon=60, **COLUMNS)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=ArimaPlusWarning):
        before = (monitor := model.monitor(min_change=20)).observe(rows[115:133])
        monitor.save(f"{folder}/state")
        return [before, update(model, rows[115:118], quiet=True).monitor(f"{folder}/state").observe(rows[133:])]


CASES = [
    breaks,
    calendar_rules,
    monthly,
    working_days,
    daily,
    two_years,
    weeks,
    own_cycle,
    opening_hours,
    twice_a_month,
    zeros,
]
CASES += [covariates, catalogue, meters, paper, many_terms, fiscal_periods, jittered_times, pooled_rows, watched]


def answers(case):
    """Train on all but each series' last rows, and ask about those."""
    if case is watched:
        return watched()
    rows, options = case()
    if "data_frequency" in options:
        return [train(rows, horizon=3, **COLUMNS, **options).explain_forecast()]
    is_new = rows.groupby("id").ts.rank(ascending=False) <= 4
    model, new = train(rows[~is_new], horizon=6, **COLUMNS, **options), rows[is_new]
    explained = model.explain_forecast(4, data=new if "feature_cols" in options else None)
    jolted = new.assign(y=new.y + 500 * (np.arange(len(new)) % 4 == 2))[np.arange(len(new)) % 4 != 1]
    return [explained, model.detect_anomalies(jolted, sequential=True)]


@functools.cache
def answers_of_twins(case):
    with twin.interpreted():
        return answers(case)


def all_kernels():
    files = (path for path in (REPOSITORY / "arimaplus_ray").rglob("*.py") if "\n@kernel" in path.read_text())
    names = (".".join(path.relative_to(REPOSITORY).with_suffix("").parts) for path in files)
    return {each for name in names for each in vars(importlib.import_module(name)).values() if isinstance(each, Kernel)}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_a_training_and_a_monitor_agree_with_their_twins(case):
    for ours, theirs in zip(answers_of_twins(case), answers(case), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6, atol=1e-4)


@pytest.mark.slow
def test_those_cases_reach_every_kernel():
    for case in CASES:
        answers_of_twins(case)
    assert len(all_kernels()) > 200
    assert sorted(each.function.__name__ for each in all_kernels() - twin.has_run) == []


@kernel
def change_at(values, t):
    return values[t] - values[t - 1]


@kernel
def corners(table, row):
    return table[-1, -1] + table[row, -2] + table[row][-1] + table[row, row]


@kernel
def count_positive(values):
    return (values[0] > 0.0) + (values[1] > 0.0)


@kernel
def undefined(values):
    zero = 0.0
    return 1.0 / zero, math.log(zero), math.sqrt(-values[0]), math.exp(1e4 * values[0]), float(values.size) / zero


def test_the_twin_refuses_what_would_differ_when_compiled():
    with twin.interpreted():
        assert change_at(np.arange(3.0), 1) == 1
        for t in (0, 3):
            with pytest.raises(IndexError):
                change_at(np.arange(3.0), t)
        with pytest.raises(TypeError, match="truths"):
            count_positive(np.ones(2))


def test_a_constant_index_counts_from_the_end_either_way():
    table = np.arange(9.0).reshape(3, 3)
    assert corners(table, 1) == 8 + 4 + 5 + 4
    with twin.interpreted():
        assert corners(table, 1) == 8 + 4 + 5 + 4


def test_undefined_arithmetic_gives_the_same_infinities_either_way():
    expected = (np.inf, -np.inf, np.nan, np.inf, np.inf)
    np.testing.assert_equal(undefined(np.ones(1)), expected)
    with twin.interpreted():
        np.testing.assert_equal(undefined(np.ones(1)), expected)
