"""An incident lasts as long as its cause, and nothing but a fault opens one."""

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import Model, OptionError, update
from tests.helpers import REPOSITORY, noise, panel, run_command, series

CUT = 1200


def daily_wave(length=2000, period=24, count=1):
    return (100 + 30 * np.sin(np.arange(length) * 2 * np.pi / period) + noise(count, length)).squeeze()


def observe(fit, values, freq="h", training=None, **settings):
    rows = series(values, freq)
    return fit(rows[:CUT], horizon=48, **training or {}).monitor(**settings).observe(rows[CUT:])


def statuses(scored):
    return scored.incident_status[scored.incident_status != "ongoing"].dropna().to_dict()


@pytest.mark.parametrize(("freq", "period", "length"), [("5min", 288, 200), ("h", 24, 40), ("D", 7, 10)])
@pytest.mark.parametrize("factor", [0.0, 0.5, 3.0])
def test_an_outage_is_open_until_it_ends_and_its_end_is_no_alert(fit, freq, period, length, factor):
    values = daily_wave(period=period)
    normal = values[CUT + 100 : CUT + 100 + length].copy()
    values[CUT + 100 : CUT + 100 + length] *= factor
    scored = observe(fit, values, freq)
    assert statuses(scored) == {100: "opened", 102 + length: "resolved"}
    assert (scored.incident_id.count(), scored.incident_id.nunique()) == (length + 3, 1)
    assert scored.incident_resolution.dropna().tolist() == ["recovered"]
    assert not scored.is_alert[100 + length :].any()
    np.testing.assert_allclose(scored.expected_value[100 : 100 + length], normal, atol=6)


def test_a_partial_recovery_is_none(fit):
    values = daily_wave()
    values[CUT + 100 : CUT + 130] -= np.repeat([60, 20], 15)
    assert statuses(observe(fit, values)) == {100: "opened", 132: "resolved"}


@pytest.mark.parametrize(("settings", "hours"), [({}, 72), ({"accept_after": "6h"}, 6)])
def test_a_lasting_change_becomes_the_new_normal(fit, settings, hours):
    values = daily_wave()
    values[CUT + 100 :] += 40
    values[CUT + 600 : CUT + 610] -= 40
    scored = observe(fit, values, **settings)
    assert list(statuses(scored))[:3] == [100, 100 + hours, 600]
    assert scored.incident_resolution[100 + hours] == "new normal"


@pytest.mark.parametrize(("learnt", "resolution"), [(90, "recovered"), (160, "new normal")])
def test_an_update_that_has_learnt_the_change_resolves_it(fit, tmp_path, learnt, resolution):
    rows = series(100 + noise(1500) + 30 * np.isin(np.arange(1500), range(CUT + 100, CUT + 165)), "h")
    monitor = (model := fit(rows[:CUT])).monitor()
    before = monitor.observe(rows[CUT : CUT + 160])
    monitor.save(tmp_path / "state")
    with pytest.warns(match="another version"):
        newer = update(model, rows[CUT : CUT + learnt], quiet=True)
        after = newer.monitor(tmp_path / "state").observe(rows[CUT + 160 :])
    first = after[after.incident_status == "resolved"].iloc[0]
    assert (first.incident_id, first.incident_resolution) == (before.incident_id.iloc[-1], resolution)


@pytest.mark.parametrize("slope", [0.02, -0.1])
def test_a_slow_drift_alerts_as_an_anomaly(fit, slope):
    scored = observe(fit, daily_wave() + slope * np.maximum(np.arange(2000) - CUT - 100, 0))
    first = scored[scored.is_alert].iloc[0]
    assert 100 < first.name < 100 + 8 / abs(slope)
    assert first.is_anomaly and not first.lower_bound <= first.y <= first.upper_bound


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("direction", ["both", "down"])
def test_garbage_blinds_nothing(fit, seed, direction):
    values = daily_wave()
    values[CUT + 20 : CUT + 32] = np.random.default_rng(seed).uniform(0, 4e9, 12)
    values[CUT + 60] -= 15
    scored = observe(fit, values, direction=direction)
    assert scored.index[scored.incident_status == "opened"].tolist() == [20, 60][direction == "down" :]


@pytest.mark.parametrize("reading", [2.0**32 - 1, -1e30])
def test_a_repeated_error_code_blinds_nothing(fit, reading):
    values = daily_wave()
    normal = values[CUT + 20 : CUT + 26].copy()
    values[CUT + 20 : CUT + 26] = reading
    values[CUT + 60] -= 15
    scored = observe(fit, values)
    assert scored.index[scored.incident_status == "opened"].tolist() == [20, 60]
    np.testing.assert_allclose(scored.expected_value[20:26], normal, atol=5)


@pytest.mark.parametrize("settings", [{"min_change": 25}, {"alert_threshold": 2}])
def test_a_failure_that_begins_too_small_to_alert_does_once_it_has_grown(fit, settings):
    values = daily_wave()
    values[CUT + 100 :] -= np.minimum(np.arange(700) * 1.5, 60)
    assert 108 < observe(fit, values, **settings).is_alert.idxmax() < 125


def test_an_update_early_in_an_outage_leaves_it_open(fit, tmp_path):
    rows = series(100 + noise(1500) - 50 * np.isin(np.arange(1500), range(CUT + 100, CUT + 200)), "min")
    monitor = (model := fit(rows[:CUT])).monitor()
    monitor.observe(rows[CUT : CUT + 130])
    monitor.save(tmp_path / "state")
    with pytest.warns(match="another version"):
        after = update(model, rows[CUT : CUT + 130], quiet=True).monitor(tmp_path / "state").observe(rows[CUT + 130 :])
    assert (statuses(after), after.incident_resolution[72]) == ({72: "resolved"}, "recovered")


def test_a_row_from_later_today_blinds_nothing(fit):
    times = pd.date_range(end=pd.Timestamp.now("UTC").floor("min"), periods=300, freq="min")
    rows = pd.DataFrame({"ts": times, "y": 100 + noise(300)})
    monitor = fit(rows[:290]).monitor()
    assert "far ahead" in monitor.observe(rows[-1:].assign(ts=times[-1] + pd.Timedelta("2h"))).unscored_reason.item()
    assert monitor.observe(rows[290:]).unscored_reason.isna().all()


@pytest.mark.parametrize("date", ["2023-04-14", "2242-04-14"])
@pytest.mark.parametrize("options", [{}, {"fill_gaps": "zero"}, {"hierarchy_cols": ["id"]}])
def test_a_mistyped_year_harms_no_series(fit, date, options):
    rows = panel(100 + noise(3, 105))
    model, later = fit(rows[rows.ts < rows.ts[100]], horizon=7, **options), rows[rows.ts >= rows.ts[100]]
    monitor = model.monitor()
    assert "far ahead" in monitor.observe([{"id": "s0000", "ts": date, "y": 100}]).unscored_reason.item()
    pd.testing.assert_frame_equal(monitor.observe(later), model.monitor().observe(later))
    assert monitor.silent(3).empty


def test_a_series_that_resumes_after_a_long_gap_loses_one_row(fit):
    rows = series(100 + noise(900))
    monitor = fit(rows[:100]).monitor()
    assert [monitor.observe(rows[at : at + 1]).unscored_reason.isna().item() for at in (800, 801)] == [False, True]


def test_calendar_effects_stay_known_past_the_horizon(fit):
    days = pd.date_range("2020-01-06", periods=1300)
    rows = panel(100 + 60 * (days.day == 1) + 40 * days.is_month_end + 2 * noise(3, 1300))
    past, later = rows[rows.ts < days[1100]], rows[rows.ts >= days[1100]]
    short, long = (fit(past, horizon=horizon).detect_anomalies(later, sequential=True) for horizon in (7, 200))
    pd.testing.assert_frame_equal(short, long, rtol=1e-6)
    assert not short.is_alert.any()


def test_a_job_that_runs_each_month_is_no_alert(fit):
    hours = pd.date_range("2020-01-06", periods=6200, freq="h")
    rows = series(daily_wave(6200) + 200 * ((hours.day == 1) & hours.hour.isin([2, 3])), "h")
    scored = fit(rows[:5200]).monitor().observe(rows[5200:])
    assert scored.is_alert[scored.y > 200].tolist() == [False] * 2


def orders():
    counts = np.random.default_rng(0).poisson(40, (2, 1400))
    counts[0, 1300:1310] = 0
    rows = panel(counts, "h")
    return rows[rows.ts < rows.ts[CUT]], rows[rows.ts >= rows.ts[CUT]]


@pytest.mark.parametrize("options", [{}, {"hierarchy_cols": ["id"]}])
def test_absent_rows_are_zeros_however_the_hours_are_split(fit, options):
    past, new = orders()
    model, given = fit(past, fill_gaps="zero", **options), new[new.y > 0]
    monitor, expected = model.monitor(), model.detect_anomalies(new, sequential=True)
    pieces = pd.concat(monitor.observe(rows) for _, rows in given.groupby(given.ts.dt.floor("3h")))
    assert expected.is_alert[expected.id == "s0000"].idxmax() == 100
    for found in (pieces.sort_values(["id", "ts"], ignore_index=True), model.detect_anomalies(given, sequential=True)):
        pd.testing.assert_frame_equal(found.astype(expected.dtypes), expected)


def test_a_table_without_any_row_alerts_when_told_the_time(fit):
    past, new = orders()
    monitor = fit(past, fill_gaps="zero").monitor()
    monitor.observe(new[new.ts == new.ts.min()])
    assert monitor.observe(new[:0], now=new.ts.min() + pd.Timedelta("2h")).is_alert.tolist() == [True, True]


def fleet():
    rows = panel(daily_wave(1300, count=12), "h").assign(region=np.repeat(["eu"] * 5 + ["us"] * 7, 1300))
    is_down = rows.id.isin(["s0000", "s0001", "s0002", "s0003"]) & (rows.ts >= rows.ts[1290])
    rows["y"] *= np.where(is_down, 0.5, 1) * np.where((rows.id == "s0009") & (rows.ts >= rows.ts[1260]), 2, 1)
    return rows[rows.ts < rows.ts[CUT]], rows[rows.ts >= rows.ts[CUT]]


def test_series_that_fail_together_are_named_by_what_they_share(fit, tmp_path):
    past, new = fleet()
    monitor = (model := fit(past, id_cols=["region", "id"])).monitor()
    monitor.observe(new)
    groups = monitor.incidents().set_index("id").group
    assert (groups.dropna().tolist(), groups.isna().idxmax()) == (["4 of 5 in region=eu"] * 4, "s0009")
    new.to_csv(tmp_path / "new.csv", index=False)
    done = run_command("monitor", model.uri, "new.csv", "--state", "state", cwd=tmp_path)
    assert (done.stdout.count("4 of 5 in region=eu"), done.stderr.count("Opened: 4 of 5 in region=eu")) == (4, 1)


def test_a_group_spans_rounds_and_a_vanished_series_is_resolved(fit, tmp_path):
    past, new = fleet()
    model, start = fit(past, id_cols=["region", "id"]), new.ts.iloc[90]
    is_late = (new.id == "s0003") & (new.ts == start)
    rounds = [new[(new.ts <= start) & ~is_late], new[is_late], new[(new.ts > start) & (new.id != "s0000")]]
    said = []
    for rows in rounds:
        rows.to_csv(tmp_path / "new.csv", index=False)
        command = ["monitor", model.uri, "new.csv", "--state", "state", "--accept-after", "8h"]
        said.append(run_command(*command, cwd=tmp_path).stderr)
    assert "Opened: 4 of 5 in region=eu" in said[1]
    assert "No data: region=eu, id=s0000" in said[2]
    assert model.monitor(tmp_path / "state", accept_after="8h").incidents().empty


def test_a_rule_for_an_unknown_series_is_warned_of(fit):
    with pytest.warns(match="No series has region='EU'"):
        fit(fleet()[0], id_cols=["region", "id"]).monitor(alert_rules=[{"region": "EU", "direction": "up"}])


def test_rules_give_series_their_own_settings_and_periods(fit, tmp_path):
    past, new = fleet()
    model, start = fit(past, id_cols=["region", "id"]), str(new.ts.iloc[90])
    rules = [
        {"region": "eu", "direction": "up"},
        {"id": "s0001", "direction": "down"},
        {"id": "s0002", "direction": "both", "min_change": 500},
        {"id": "s0003", "direction": "both"},
        {"id": "s0003", "start": start, "end": "2030-01-01"},
    ]
    pd.DataFrame(rules).to_csv(tmp_path / "rules.csv", index=False)
    for given in (rules, pd.DataFrame(rules), tmp_path / "rules.csv"):
        scored = model.monitor(alert_rules=given).observe(new)
        assert scored.id[scored.is_alert.fillna(False)].unique().tolist() == ["s0001", "s0009"]
    for wrong, says in (({"zone": "eu", "direction": "up"}, "'zone'"), ({"region": "eu"}, "both start and end")):
        with pytest.raises(OptionError, match=says):
            model.monitor(alert_rules=[wrong])


@pytest.mark.parametrize("where", ["settings", "training"])
def test_an_ignored_period_neither_alerts_nor_teaches(fit, where):
    values, times = daily_wave(), series(daily_wave(), "h").ts
    marked = {"ignore_periods": [(str(times[CUT + 100]), str(times[CUT + 139]))]}
    values[CUT + 100 : CUT + 140] = np.nan
    expected = observe(fit, values)
    values[CUT + 100 : CUT + 140] = 5000
    found = observe(fit, values, training=marked) if where == "training" else observe(fit, values, **marked)
    assert found.unscored_reason.dropna().tolist() == ["in an ignored period"] * 40
    pd.testing.assert_series_equal(found.alert_score, expected.alert_score)


def test_a_released_state_carries_on_with_its_open_incident():
    folder = REPOSITORY / "tests" / "stored_models" / "format-2"
    model = Model.load(folder / "hourly")
    monitor, later = model.monitor(folder / "hourly.state"), model.forecast()[3:]
    (incident,) = monitor.incidents().incident_id
    scored = monitor.observe(pd.DataFrame({"ts": later.forecast_timestamp, "y": later.forecast_value}))
    assert scored.incident_id.dropna().tolist() == [incident] * 3
    assert (scored.incident_status[2], scored.is_alert.any()) == ("resolved", False)
