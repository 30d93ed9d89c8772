"""A monitor's calls and restarts, its state file, and the command."""

import io
import zlib

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import ArimaPlusWarning, DataError, Model, NotFoundError, OptionError, StoreError, train, update
from tests.helpers import COLUMNS, REPOSITORY, noise, panel, run_command, run_python, series, weekly

OLD, OPEN = "not after the last row seen", "period still open"


def fleet(count=4, length=400, cut=250):
    values = 100 + weekly(length) + noise(count, length).cumsum(axis=1) / 3 + noise(count, length, seed=1)
    values[0, cut + 20] += 40
    values[1, cut + 60 :] -= 30
    rows = panel(values).assign(x=noise(count * length, seed=2))
    rows = rows.assign(y=rows.y + 3 * rows.x).drop(rows.index[(cut + 30) :: 37])
    early = rows.ts < rows.ts[cut]
    return rows[early], rows[~early]


def in_pieces(model, pieces, path):
    """Observe each piece, with a restart before every other one."""
    monitor, results = model.monitor(), []
    for number, piece in enumerate(pieces):
        results.append(monitor.observe(piece))
        if number % 2:
            monitor.save(path)
            monitor = Model.load(model.uri).monitor(path)
    return pd.concat(results)


def assert_same_rows(found, expected):
    order = [name for name in ("id", "ts") if name in found]
    found, expected = (rows.sort_values(order, ignore_index=True)[expected.columns] for rows in (found, expected))
    found, expected = (rows.astype(object).where(rows.notna(), None) for rows in (found, expected))
    assert found.to_dict("list") == expected.to_dict("list")


@pytest.mark.parametrize(
    "options", [{}, {"preset": "paper"}, {"feature_cols": ["x"]}, {"hierarchy_cols": ["id"]}, {"duplicates": "sum"}]
)
@pytest.mark.parametrize("seed", [0, 1])
def test_any_split_into_calls_and_restarts_equals_one_call(fit, tmp_path, options, seed):
    past, new = fleet()
    model, random = fit(past, horizon=20, **options), np.random.default_rng(seed)
    calls = new.groupby("id").ts.transform(lambda own: np.sort(random.integers(0, 9, len(own))))
    pieces = [piece.sample(frac=1, random_state=0) for _, piece in new.groupby(calls)]
    found, expected = in_pieces(model, pieces, tmp_path / "state"), model.detect_anomalies(new, sequential=True)
    assert expected.is_alert.sum() >= 2
    if "hierarchy_cols" in options:  # a sum depends on its order
        found, expected = (
            rows.drop(columns="incident_id").round(dict.fromkeys(rows.select_dtypes(float), 5))
            for rows in (found, expected)
        )
    assert_same_rows(found, expected)


def test_series_beyond_the_memory_that_is_kept_are_read_again(fit, monkeypatch):
    monkeypatch.setattr("arimaplus_ray.monitoring.watched.KEPT_BYTES", 0)
    monkeypatch.setattr("arimaplus_ray.monitoring.watched._FEW_SERIES", 0)
    past, new = fleet()
    monitor, new = (model := fit(past)).monitor(), new[new.id != "s0002"]
    found = pd.concat(monitor.observe(rows) for _, rows in new.groupby(new.ts.dt.to_period("M")))
    assert_same_rows(found, model.detect_anomalies(new, sequential=True))


@pytest.mark.parametrize("duplicates", ["mean", "sum"])
def test_rows_of_a_period_that_is_still_open_wait_in_the_state(fit, tmp_path, duplicates):
    rows = series(10 + noise(24 * 70), "h")
    model, new = fit(rows[: 24 * 60], data_frequency="DAILY", duplicates=duplicates), rows[24 * 60 : -5]
    pieces = [new[max(start - 3, 0) : start + 10] for start in range(0, len(new), 10)]  # they overlap, too
    found = in_pieces(model, pieces, tmp_path / "state")
    assert found.unscored_reason.iloc[-1] == OPEN
    assert_same_rows(found[found.unscored_reason.isna()], model.detect_anomalies(new, sequential=True)[:9])


def test_repeated_late_and_unknown_rows_say_so_and_change_nothing(fit):
    past, new = fleet(2)
    new, monitor = new[new.id == "s0000"], (model := fit(past)).monitor()
    monitor.observe(new[:10].drop(new.index[4]))
    odd = pd.concat([past[:1], new[4:5], new[9:10], new[:1].assign(id="stranger")])
    reasons = monitor.observe(odd).unscored_reason.tolist()
    assert reasons == ["before the forecast starts", OLD, OLD, "unknown series"]
    assert monitor.observe(new[10:11].assign(y=np.nan)).unscored_reason[0] == "missing value"
    assert_same_rows(monitor.observe(new[10:]), model.detect_anomalies(new.drop(new.index[4]), sequential=True)[9:])
    assert monitor.observe(new[:0]).empty


def test_a_call_that_fails_leaves_the_monitor_as_it_was(fit, monkeypatch):
    past, new = fleet()
    monitor = (model := fit(past)).monitor()
    with monkeypatch.context() as patch:
        patch.setattr("arimaplus_ray.monitoring.monitor.sorted_table", lambda answers: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            monitor.observe(new)
    assert_same_rows(monitor.observe(new), model.detect_anomalies(new, sequential=True))


def test_a_new_version_goes_on_without_repeating_an_alert(fit, tmp_path):
    past, new = fleet()
    monitor, seen = (model := fit(past)).monitor(), new.ts < new.ts.iloc[62]
    before = monitor.observe(new[seen])
    monitor.save(tmp_path / "state")
    monitor = update(model.uri, new[new.ts < new.ts.iloc[10]], quiet=True).monitor(tmp_path / "state")
    with pytest.warns(ArimaPlusWarning, match="another version"):
        after = monitor.observe(new)
    assert after.unscored_reason.isna().sum() == (~seen).sum()
    assert set(after.incident_id.dropna()) == set(before[before.id == "s0001"].incident_id.dropna())


def test_silent_series_are_named_also_if_they_never_sent_a_row(fit):
    past, new = fleet()
    monitor, days = fit(past).monitor(), new.ts.unique()[:10]
    last = new.id.map({"s0000": days[9], "s0001": days[8], "s0002": days[4], "s0003": past.ts.max()})
    assert monitor.silent().empty
    monitor.observe(new[new.ts <= last])
    expected = [["s0002", days[4], 5], ["s0003", past.ts.max(), 10]]
    assert monitor.silent().to_numpy().tolist() == expected
    assert monitor.silent(2, now=days[9] + pd.Timedelta("47h")).missed_points.tolist() == [2, 6, 11]
    for arguments in ({"points": 0}, {"now": "soon"}, {"now": 5}, {"now": "2021-01-01T00:00Z"}):
        with pytest.raises(OptionError, match=next(iter(arguments))):
            monitor.silent(**arguments)


def test_the_state_is_small_does_not_grow_and_lives_on_any_store(root):
    rows = panel(100 + noise(50, 1500), "h")
    monitor, sizes = train(rows[rows.ts < rows.ts[200]], f"{root}/model", **COLUMNS).monitor(), []
    for end in (300, 1499):
        monitor.observe(rows[rows.ts < rows.ts[end]])
        monitor.save(f"{root}/state")
        sizes.append(len(monitor._encoded()))
    assert sizes[1] < 1.3 * sizes[0] < 50 * 900
    again = Model.load(f"{root}/model").monitor(f"{root}/state").observe(rows[rows.ts >= rows.ts[1498]])
    assert again.unscored_reason.isna().sum() == 50


def test_a_failed_save_keeps_the_old_state(fit, tmp_path, monkeypatch):
    past, new = fleet()
    monitor = fit(past).monitor()
    monitor.save(tmp_path / "state")
    old = (tmp_path / "state").read_bytes()
    monitor.observe(new)
    monkeypatch.setattr("os.fsync", lambda descriptor: open(tmp_path / "absent" / "file"))  # noqa: SIM115
    with pytest.raises(StoreError):
        monitor.save(tmp_path / "state")
    assert (tmp_path / "state").read_bytes() == old


def test_a_state_that_is_absent_foreign_newer_or_damaged_is_refused(fit, tmp_path):
    (past, new), path = fleet(), tmp_path / "state"
    monitor = (model := fit(past)).monitor()
    with pytest.raises(NotFoundError, match="no state"):
        model.monitor(path)
    monitor.observe(new)
    monitor.save(path)
    with pytest.raises(OptionError, match="another model"):
        fit(past).monitor(path)
    good = path.read_bytes()
    flipped = [good[:at] + bytes([good[at] ^ 255]) + good[at + 1 :] for at in range(25, len(good), 97)]
    cases = {
        "not a monitor": [b"", b"{}"],
        "Upgrade": [good[:18] + b"\x09" + good[19:]],
        "damaged": [good[:-3], *flipped],
    }
    for says, contents in cases.items():
        for content in contents:
            path.write_bytes(content)
            with pytest.raises(DataError, match=says):
                model.monitor(path)


def test_a_forged_state_is_refused_or_harmless(fit, tmp_path):
    (past, new), path, random = fleet(), tmp_path / "state", np.random.default_rng(0)
    monitor, refused = (model := fit(past, hierarchy_cols=["id"])).monitor(), 0
    monitor.observe(new[:100])
    good = monitor._encoded()
    for _ in range(150):
        body = np.frombuffer(zlib.decompress(good[20:]), np.uint8).copy()
        body[random.integers(len(body) - 1500, len(body), 4)] = random.integers(48, 256, 4)
        path.write_bytes(good[:20] + zlib.compress(body.tobytes()))
        try:
            assert len(model.monitor(path).observe(new[95:200])) >= 105
        except DataError:
            refused += 1
    assert 0 < refused < 150


def test_a_model_of_the_first_format_can_be_monitored(tmp_path):
    model = Model.load(REPOSITORY / "tests" / "stored_models" / "format-1" / "sales")
    new = model.forecast(series={"region": "north", "store": 1})
    new = new[["region", "store"]].assign(ts=new.forecast_timestamp, y=new.forecast_value + np.array([0, 0, 0, 200, 0]))
    assert in_pieces(model, [new[:1], new[1:2], new[2:]], tmp_path / "state").is_alert.tolist() == [0, 0, 0, 1, 0]


def test_only_monitoring_imports_numba(fit):
    code = "import sys, arimaplus_ray; model = arimaplus_ray.Model.load(sys.argv[1]); model.forecast(); "
    code += "model.detect_anomalies(); print('numba' in sys.modules); model.monitor(); print('ray' in sys.modules)"
    assert run_python(code, fit(fleet()[0]).uri).split() == ["False", "False"]


def test_the_command_reports_each_incident_once_and_again_only_after_a_crash(fit, tmp_path):
    past, new = fleet()
    model, data = fit(past), tmp_path / "new.csv"

    def run(rows, *more):
        rows.to_csv(data, index=False)
        return run_command("monitor", model.uri, data, "--state", tmp_path / "state", *more)

    quiet = run(new[new.ts < new.ts.iloc[15]])
    assert (quiet.returncode, quiet.stdout, "new state" in quiet.stderr) == (0, "", True)
    (tmp_path / "blocked").touch()
    assert run(new, "--output", tmp_path / "blocked" / "incidents.csv").returncode == 2
    loud = run(new)
    incidents = pd.read_csv(io.StringIO(loud.stdout))
    assert loud.returncode == 1
    assert incidents[["id", "anomaly_kind"]].to_numpy().tolist() == [["s0000", "spike"], ["s0001", "level shift"]]
    again = run(new)
    assert (again.returncode, again.stdout, again.stderr) == (0, "", "")
    late = run(new[:1].assign(id="stranger"), "--silent-after", "3", "--now", "2030-01-01")
    assert (late.returncode, late.stdout.count("silent"), "unknown series" in late.stderr) == (1, 4, True)


def test_a_day_that_lacks_its_first_rows_is_scored_as_in_one_call(fit, tmp_path):
    rows = series(10 + noise(24 * 64), "h")
    model, new = fit(rows[: 24 * 60], data_frequency="DAILY", duplicates="sum"), rows[24 * 60 :].drop([1464, 1465])
    found = in_pieces(model, [new[at : at + 4] for at in range(0, len(new), 4)], tmp_path / "state")
    assert_same_rows(found[found.unscored_reason != OPEN], model.detect_anomalies(new, sequential=True))


def test_where_absent_rows_are_zeros_a_total_waits_for_a_later_time(fit):
    rows = panel(50 + noise(2, 103))
    days, monitor = (
        rows.ts[100:103].tolist(),
        fit(rows[rows.ts < rows.ts[100]], hierarchy_cols=["id"], fill_gaps="zero").monitor(),
    )
    calls = [("s0000", days[0]), ("s0001", days[0]), ("s0000", days[1]), ("s0000", days[2])]
    scored = (monitor.observe(rows[(rows.id == name) & (rows.ts == day)]) for name, day in calls)
    assert [each.y[each.id.isna()].round(-1).tolist() for each in scored] == [[], [100], [], [50]]
