"""Which rows alert, how they form incidents, and whether probabilities mean what they say."""

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import OptionError
from tests.helpers import noise, panel, series

CUT, AT = 1000, 200
GRIDS = [("5min", 288), ("h", 24), ("D", 7)]


def metric(period, seed=0):
    return 100 + 20 * np.sin(np.arange(CUT + 500) * 2 * np.pi / period) + noise(CUT + 500, seed=seed)


def watched(fit, values, freq="h", **arguments):
    rows = series(values, freq)
    return fit(rows[:CUT], horizon=50).detect_anomalies(rows[CUT:], sequential=True, **arguments)


def plant(values, kind):
    at = CUT + AT
    if kind in ("spike", "dip"):
        values[at] += 15 if kind == "spike" else -15
    elif kind == "level shift":
        values[at:] += 10
    elif kind == "noise change":
        values[at : at + 80] += 7 * noise(80, seed=9)
    return values


@pytest.mark.parametrize(("freq", "period"), GRIDS)
@pytest.mark.parametrize("kind", ["spike", "dip", "level shift", "noise change"])
def test_a_planted_event_alerts_at_once_and_is_named(fit, freq, period, kind):
    scored = watched(fit, plant(metric(period), kind), freq)
    assert AT <= scored.is_alert.idxmax() <= AT + 6 * (kind == "noise change")
    incident = scored[scored.incident_id == scored.incident_id.dropna().iloc[0]]
    assert incident.anomaly_kind.iloc[-1] == kind
    assert (len(incident) == 4) == (kind in ("spike", "dip"))
    assert scored.incident_id.nunique() == 1 or (freq, kind) == ("D", "noise change")
    assert (scored.is_alert == (scored.alert_score >= 1)).all()


@pytest.mark.parametrize("level", [0.0, 50.0])
def test_a_value_that_stops_moving_is_stuck(fit, level):
    values = level + noise(CUT + 500)
    values[CUT + AT :] = values[CUT + AT]
    scored = watched(fit, values)
    assert AT < scored.is_alert.idxmax() < AT + 15
    assert scored.anomaly_kind.dropna().unique().tolist() == ["stuck value"]
    assert (scored.incident_id.nunique(), scored.is_alert.sum() < 12) == (1, True)


@pytest.mark.parametrize("values", [np.full(CUT + 500, 7.0), np.resize([0.0] * 10 + [5, 9, 4], CUT + 500)])
def test_a_series_that_always_rested_is_not_stuck(fit, values):
    assert not watched(fit, values).is_alert.any()


def test_a_shift_too_small_for_any_one_row_alerts_on_a_longer_scale(fit):
    scored = watched(fit, 100 + noise(CUT + 500) + 3 * (np.arange(CUT + 500) >= CUT + AT))
    assert AT <= scored.is_alert.idxmax() < AT + 40


def test_an_outage_is_one_incident_and_its_end_wakes_nobody(fit):
    values = metric(24)
    values[CUT + AT : CUT + AT + 30] -= 60
    scored = watched(fit, values)
    assert scored.incident_id.dropna().index.tolist() == list(range(AT, AT + 33))  # three rows confirm the return
    assert (scored.incident_id.nunique(), scored.is_alert[AT + 2 :].any()) == (1, False)


def test_separate_events_have_their_own_ids_and_a_disaster_hides_no_later_fault(fit):
    values = metric(24)
    values[[CUT + 50, CUT + 250, CUT + 450]] += [1e6, 25, -25]
    scored = watched(fit, values)
    assert np.flatnonzero(scored.is_alert).tolist() == [50, 250, 450]
    assert scored.incident_id.nunique() == 3


def test_a_surprise_counts_for_less_in_a_series_that_often_has_such(fit):
    quiet, spiky = metric(24), metric(24)
    spiky[np.random.default_rng(0).choice(CUT, 25)] += 20
    for values in (quiet, spiky):
        values[CUT + AT] += 12
    assert [watched(fit, values).is_alert[AT] for values in (quiet, spiky)] == [True, False]


def test_the_score_grows_without_limit_and_uses_only_the_past(fit):
    rows = series(metric(24), "h")
    model = fit(rows[:CUT])
    new = [
        rows[CUT:].assign(y=lambda own, size=size: own.y + size * (own.index == CUT + AT)) for size in (20, 200, 2e4)
    ]
    scores = [model.detect_anomalies(each, sequential=True).alert_score for each in new]
    assert 5 * scores[0][AT] < scores[1][AT] < scores[2][AT] / 5
    pd.testing.assert_series_equal(scores[0][:AT], scores[2][:AT])


@pytest.mark.parametrize("unit", [1e-40, 1e40])
def test_units_do_not_matter(fit, unit):
    values = plant(metric(24), "level shift")
    np.testing.assert_allclose(watched(fit, values * unit).alert_score, watched(fit, values).alert_score, atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({}, [100, 250, 400]),
        ({"direction": "up"}, [100, 400]),
        ({"direction": "down"}, [250]),
        ({"min_change": 50}, [400]),
        ({"alert_threshold": 4}, [400]),
    ],
)
@pytest.mark.parametrize("limits", [{}, {"forecast_limit_lower_bound": 0, "forecast_limit_upper_bound": 220}])
def test_alerts_can_be_narrowed(fit, arguments, expected, limits):
    values = metric(24)
    values[[CUT + 100, CUT + 250, CUT + 400]] += [20, -20, 90]
    rows = series(values, "h")
    scored = fit(rows[:CUT], **limits).detect_anomalies(rows[CUT:], sequential=True, **arguments)
    assert (
        np.flatnonzero(scored.is_alert).tolist()
        == scored.index[scored.incident_status == "opened"].tolist()
        == expected
    )


@pytest.mark.parametrize(
    "arguments",
    [
        {"alert_threshold": 0},
        {"alert_threshold": "1"},
        {"direction": "sideways"},
        {"direction": []},
        {"min_change": -1},
    ],
)
def test_a_wrong_argument_is_named(fit, arguments):
    with pytest.raises(OptionError, match=next(iter(arguments))):
        fit(series(noise(30))).monitor(**arguments)


def test_alerts_need_sequential_scoring(fit):
    with pytest.raises(OptionError, match="sequential=True"):
        fit(series(noise(30))).detect_anomalies(direction="up")


@pytest.mark.parametrize(
    ("draw", "least", "most"),
    [
        (lambda random, shape: random.normal(50, 3, shape), 0.0005, 0.0013),
        (lambda random, shape: random.poisson(0.5, shape), 0.0001, 0.002),
        (lambda random, shape: random.poisson(4, shape), 0.0004, 0.0016),
        (lambda random, shape: random.poisson(60, shape), 0.0005, 0.0014),
        (lambda random, shape: 100 + random.standard_t(3, shape), 0.0005, 0.003),
    ],
    ids=["Gaussian", "rare counts", "few counts", "many counts", "heavy tails"],
)
def test_about_one_row_in_a_thousand_exceeds_0_999(fit, draw, least, most):
    rows = panel(draw(np.random.default_rng(0), (60, 3000)), "h")
    early = rows.ts < rows.ts[1000]
    scored = fit(rows[early], horizon=24).detect_anomalies(rows[~early], 0.999, sequential=True)
    assert least < scored.is_anomaly.mean() < most
    assert (scored.is_anomaly == ~scored.y.between(scored.lower_bound, scored.upper_bound) | scored.is_alert).all()


@pytest.mark.parametrize(("freq", "length"), [("MS", 36), ("D", 120), ("h", 1000)])
@pytest.mark.parametrize("kind", ["noise", "walk", "growth"])
def test_ordinary_series_seldom_alert(fit, freq, length, kind):
    values = noise(200, length + 100)
    values = 1000 + {"noise": values, "walk": values.cumsum(axis=1), "growth": values + np.arange(length + 100)}[kind]
    rows = panel(values, freq)
    early = rows.ts < rows.ts[length]
    assert fit(rows[early], horizon=12).detect_anomalies(rows[~early], sequential=True).is_alert.mean() < 0.001


@pytest.mark.parametrize("start", ["2025-02-20", "2025-09-18"])
@pytest.mark.parametrize("freq", ["h", "30min"])
def test_seasons_keep_to_the_local_clock_past_the_horizon(fit, start, freq):
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta("55D"), freq=freq, tz="Europe/Paris")
    rows = pd.DataFrame({"ts": times, "y": 100 + 50 * ((times.hour >= 9) & (times.hour < 17)) + noise(len(times))})
    cut = len(rows) // 2
    scored = fit(rows[:cut], horizon=48).detect_anomalies(rows[cut:], 0.99999, sequential=True)
    assert (scored.is_alert.sum(), scored.is_anomaly.sum()) == (0, 0)


def test_a_season_that_multiplies_grows_with_the_trend_past_the_horizon(fit):
    t = np.arange(96)
    rows = series((100 + 5 * t) * (1 + 0.4 * np.sin(t * np.pi / 6)) * (1 + 0.01 * noise(96)), "MS")
    assert not fit(rows[:60], horizon=3).detect_anomalies(rows[60:], 0.999, sequential=True).is_anomaly.any()


@pytest.mark.parametrize("at", [100, 195, 290])
@pytest.mark.parametrize("length", [1, 12])
def test_a_wrapped_counter_does_not_blind_a_series(fit, at, length):
    values = 50 + noise(CUT + 3000)
    values[CUT + at : CUT + at + length] = 2**32 - 1
    values[CUT + 1000 :: 700] = 0
    assert watched(fit, values).is_alert[1000::700].all()


@pytest.mark.parametrize("rate", [0.005, 0.02, 0.1])
def test_a_rare_count_is_seldom_an_anomaly_and_its_zeros_never_alert(fit, rate):
    rows = panel(np.random.default_rng(0).poisson(rate, (30, 3000)), "h")
    early = rows.ts < rows.ts[1500]
    scored = fit(rows[early], horizon=24).detect_anomalies(rows[~early], 0.999, sequential=True)
    assert scored.is_anomaly.mean() < 0.0015
    assert not scored.is_alert[scored.y == 0].any()


def test_one_blip_of_an_error_counter_is_one_alert(fit):
    assert np.flatnonzero(watched(fit, 3.0 * (np.arange(CUT + 500) == CUT + 9)).is_alert).tolist() == [9]
