"""Files as publishers and APIs write them. Each is held against the same numbers in a plain table."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from arimaplus_ray import ArimaPlusWarning, DataError, train, update
from arimaplus_ray.ingest.files.json import array_blocks
from tests.helpers import noise, panel

DAYS = pd.date_range("2024-01-01", periods=30)


def read(path, lines, **options):
    path.write_text("\n".join(lines) + "\n")
    return train(path, horizon=1, quiet=True, **options)


def values(model):
    return model.detect_anomalies()[model.info["data_col"]].tolist()


def noted(model, words):
    return any(words in note for note in model.info["notes"])


@pytest.mark.parametrize(
    ("cell", "value", "note"),
    [
        ("<1", 0.5, "half of that bound"),
        ("≤ 3", 1.5, "half of that bound"),
        (">100", 100, "as that bound"),
        ("12 p", 12, "a flag"),
        ("12.5 be", 12.5, "a flag"),
        ("12 (r)", 12, "a flag"),
        ("12*", 12, "a flag"),
        *((word, None, "read as missing") for word in (":", ": c", "..", "Unavailable", "unknown")),
    ],
)
def test_marks_beside_numbers(tmp_path, cell, value, note):
    model = read(tmp_path / "a.csv", ["day,y", *(f"{day},{cell if day.day == 9 else day.day}" for day in DAYS)])
    assert noted(model, note)
    assert (values(model)[8] == value) if value else (model.info["counts"]["values_missing"] == 1)


@pytest.mark.parametrize("cell", ["12 k", "12 bn", "12 m", "900 us", "1-2", "4%"])
def test_other_marks_are_refused(tmp_path, cell):
    with pytest.raises(DataError, match=f"'{cell}'"):
        read(tmp_path / "a.csv", ["day,y", *(f"{day},{cell if day.day == 9 else day.day}" for day in DAYS)])


@pytest.mark.parametrize("pattern", ["{}.5%", "{},5 %"])
def test_per_cent(tmp_path, pattern):
    model = read(tmp_path / "a.csv", ["day;y", *(f"{day};{pattern.format(day.day)}" for day in DAYS)])
    assert values(model) == [day + 0.5 for day in DAYS.day] and noted(model, "4% as 4")


def test_words_in_missing_values_hold_for_later_rows_too(tmp_path):
    lines = ["day,y", *(f"{day},{ {5: 'Offline', 6: -1}.get(day.day, 7) }" for day in DAYS)]
    model = read(tmp_path / "a.csv", lines, missing_values=["offline", "-1"])
    later = [{"day": "2024-01-31", "y": "offline"}]
    assert model.detect_anomalies(later).unscored_reason.item() == "missing value"
    assert update(model, [*later, {"day": "2024-02-01", "y": 7}], quiet=True).info["counts"]["points_filled"] == 3


@pytest.mark.parametrize(
    ("pattern", "step"),
    [
        ("{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}", "h"),
        ("{0:%Y-%m-%d %H:%M} - {1:%H:%M}", "h"),
        ("{0:%Y-%m-%d}/{1:%Y-%m-%d}", "7D"),
        ("{0:%b %d %Y} to {1:%b %d %Y}", "7D"),
    ],
)
def test_a_range_of_time_is_its_start(tmp_path, pattern, step):
    times = pd.date_range("2024-01-01", periods=40, freq=step)
    model = read(
        tmp_path / "a.csv", ["when,y", *(pattern.format(at, at + pd.Timedelta(1, step[-1])) + ",5" for at in times)]
    )
    assert model.detect_anomalies().when.tolist() == times.tolist() and noted(model, "start of each range")


@pytest.mark.parametrize("finer", ["{} Q{}", "{}-0{}"])
def test_years_are_never_taken_for_their_first_quarter_or_month(tmp_path, finer):
    years = range(2005, 2015)
    rows = [("A", year) for year in years] + [
        ("B", finer.format(year, part)) for year in years for part in (1, 2, 3, 4)
    ]
    with pytest.raises(DataError, match="mixes years, quarters or months.*'2005'"):
        read(tmp_path / "a.csv", ["period,y", *(f"{period},5" for _, period in rows)])
    model = read(tmp_path / "a.csv", ["id,period,y", *(f"{id},{period},5" for id, period in rows)], id_cols=["id"])
    assert model.info["frequencies"]["yearly"] == 1


def test_columns_may_share_a_name_unless_one_is_asked_for(tmp_path):
    lines = ["day,use,unit,peak,unit", *(f"{day},2,kWh,7,kW" for day in DAYS)]
    assert set(values(read(tmp_path / "a.csv", lines, data_col="use"))) == {2}
    with pytest.raises(DataError, match=r"Two columns could be 'unit': 'unit \(3\)'"):
        read(tmp_path / "a.csv", lines, data_col="use", id_cols=["unit"])


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("below", "rows"),
    [
        ([["# Sources"], ["Channel", "Visits", "Share"], ["Search", 6000, 0.6]], 30),
        ([["Day", "Users"], ["2024-01-02", 9], ["2024-02-02", 9]], 30),
        ([["Day", "Visits"], ["2024-01-31", 31], ["2024-02-01", 32]], 32),
        ([["Month:", "February"], ["2024-01-31", 31], ["2024-02-01", 32]], 32),
        ([["day", "VISITS"], ["2024-01-31", 31], ["2024-02-01", 32]], 32),
        ([["2024-01-31", 31], ["2024-02-01", 32]], 32),
    ],
)
def test_only_a_second_table_is_left_out(tmp_path, ending, below, rows):
    cells = [["# Traffic"], ["Day", "Visits"], *([f"{day:%Y-%m-%d}", day.day] for day in DAYS), [], *below]
    if ending == "csv":
        (tmp_path / "a.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in cells))
    else:
        book = openpyxl.Workbook()
        for row in cells:
            book.active.append(row)
        book.save(tmp_path / "a.xlsx")
    model = train(tmp_path / f"a.{ending}", quiet=True)
    assert (values(model), noted(model, "only the first table")) == ([*range(1, rows + 1)], rows == 30)


TIMES = [f"{day:%Y-%m-%d}T00:00:00Z" for day in DAYS]
LEVELS = {"a": 5, "b": 9}
DOCUMENTS = {
    "data.result": {
        "status": "success",
        "data": {
            "resultType": "matrix",
            "result": [
                {"metric": {"job": job}, "values": [[day.timestamp(), str(y)] for day in DAYS]}
                for job, y in LEVELS.items()
            ],
        },
    },
    "MetricDataResults": {
        "MetricDataResults": [{"Id": id, "Timestamps": TIMES, "Values": [y] * 30} for id, y in LEVELS.items()],
        "Messages": [],
    },
    "response.rows": {
        "links": [{"next": None}],
        "response": {"total": 60, "rows": [{"id": id, "t": t, "y": y} for id, y in LEVELS.items() for t in TIMES]},
    },
    "series.points": {"series": [{"id": id, "points": [{"t": t, "y": y} for t in TIMES]} for id, y in LEVELS.items()]},
}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("place", DOCUMENTS)
def test_rows_inside_a_json_object(tmp_path, place, indent):
    model = read(tmp_path / "a.json", [json.dumps(DOCUMENTS[place], indent=indent)])
    assert values(model) == [5] * 30 + [9] * 30 and noted(model, f"from '{place}'")


def test_two_lists_of_dated_rows_are_refused(tmp_path):
    rows = [{"t": t, "y": 1} for t in TIMES]
    with pytest.raises(DataError, match="several places: 'daily' and 'hourly'"):
        read(tmp_path / "a.json", [json.dumps({"daily": rows, "hourly": rows})])


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_an_array_is_the_same_however_it_is_cut_and_never_passes_when_cut_short(size):
    texts = ['é}, {"', "]", "\\", "😀"] * 5
    content = json.dumps([{"text": text, "more": {"in": [1]}} for text in texts], ensure_ascii=False, indent=1).encode()

    def cells(content):
        chunks = (content[at : at + size] for at in range(0, len(content), size))
        return [text for _, columns in array_blocks(chunks, "a.json") for text in columns["text"]().to_pylist()]

    assert cells(content) == texts
    for damaged in (content[:-1], content[: content.index(b"},\n") + 1], content + b"[]", content[:-1] + b", 1]"):
        with pytest.raises(DataError, match="not a whole JSON array"):
            cells(damaged)


@pytest.mark.slow
def test_a_json_array_on_one_long_line_counts(tmp_path):
    for store, copies in (("big", 3200), ("small", 1)):
        rows = [{"store": store, "day": t, "y": 1, "note": "x" * 1000} for t in TIMES]
        (tmp_path / f"{store}.json").write_text(json.dumps(rows * copies))
    assert train(tmp_path, id_cols=["store"], quiet=True).info["counts"]["rows"] == 30 * 3201


@pytest.mark.parametrize("content", ["day,y\n", " \n\n"])
def test_a_file_without_rows_is_named(tmp_path, content):
    (tmp_path / "b.csv").write_text(content)
    pd.DataFrame({"day": DAYS, "y": 1}).to_csv(tmp_path / "a.csv", index=False)
    assert noted(train(tmp_path, quiet=True), "1 file has no rows, such as 'b.csv'")


@pytest.mark.parametrize("name", ["unique_id", "store"])
def test_series_that_are_merged_for_want_of_an_id_are_warned_of(tmp_path, recwarn, name):
    rows = panel(noise(3, 30)).rename(columns={"id": name})
    train(rows, tmp_path / "m", id_cols=[], quiet=True)
    assert not recwarn
    with pytest.warns(ArimaPlusWarning, match=f"If '{name}' tells series apart"):
        assert train(rows, tmp_path / "m", quiet=True).info["counts"]["series"] == 1


@pytest.mark.parametrize("options", [{"hierarchy_cols": ["id"]}, {"fill_gaps": "zero"}])
def test_a_stray_date_moves_no_forecast_and_is_kept(fit, options):
    rows = panel(50 + noise(20, 70))
    days, stray = rows.ts.unique(), rows[69:70].assign(y=51.0)
    clean = fit(rows[rows.ts <= days[50]], **options)
    with pytest.warns(ArimaPlusWarning, match="far ahead.*It is kept"):
        model = update(
            fit(rows[rows.ts < days[50]], **options), pd.concat([rows[rows.ts == days[50]], stray]), quiet=True
        )
    for found in (model, fit(pd.concat([rows[rows.ts <= days[50]], stray]), **options)):
        pd.testing.assert_frame_equal(found.forecast(), clean.forecast())
        assert noted(found, "1 row is dated far ahead")
    history = update(model, rows[rows.ts > days[50]].drop(index=69), quiet=True).detect_anomalies()
    np.testing.assert_array_equal(history.y[history.id == "s0000"][-1:], [51.0])


def test_dated_titles_are_no_table(tmp_path):
    titles = ["Report,Sales", "From,2024-01-01", "Year,2024", "To,2024-01-30", "Exported,2024-02-10", ""]
    assert values(read(tmp_path / "a.csv", [*titles, "day,y,note", *(f"{day},{day.day},x" for day in DAYS)])) == [
        *DAYS.day
    ]


def test_a_json_object_loses_no_series_in_silence(tmp_path):
    points = [{"t": t, "y": 1} for t in TIMES]
    document = {"series": [{"id": "a", "points": points}, {"id": "b", "points": [None, *points]}, {"id": "c"}]}
    counts = read(tmp_path / "a.json", [json.dumps(document)], id_cols=["id"]).info["counts"]
    assert (counts["series"], counts["rows_dropped_for_timestamp"]) == (2, 1)
    with pytest.raises(DataError, match="several places"):
        read(tmp_path / "a.json", [json.dumps({"orders": [each | {"refunds": points[:1]} for each in points]})])


def test_the_end_of_a_range_is_no_offset(tmp_path):
    times = pd.date_range("2024-01-01", periods=50, freq="h")
    lines = ["when,y", *(f"{at:%Y-%m-%d %H:%M}-{(at.hour + 1) % 24:02d}:00,5" for at in times)]
    with pytest.raises(DataError, match="second time"):
        read(tmp_path / "a.csv", lines)
    assert read(tmp_path / "a.csv", lines, timestamp_format="%Y-%m-%d %H:%M").detect_anomalies().when.tolist() == [
        *times
    ]


def test_years_and_quarters_in_two_files_are_warned_of(tmp_path):
    for name, parts in (("a", [""]), ("q", ["Q1", "Q2", "Q3", "Q4"])):
        rows = (f"{year}{part},5\n" for year in range(2005, 2015) for part in parts)
        (tmp_path / f"{name}.csv").write_text("period,y\n" + "".join(rows))
    with pytest.warns(ArimaPlusWarning, match="mix years, quarters"):
        train(tmp_path, quiet=True)


def test_empty_rows_hide_no_id(tmp_path):
    lines = ["store,day,y", *(f"{store},{day},5" for store in "ab" for day in DAYS), *[",,"] * 9]
    assert read(tmp_path / "a.csv", lines).info["id_cols"] == ["store"]


def test_a_frame_saved_by_columns_is_refused_with_the_way_out(tmp_path):
    with pytest.raises(DataError, match="orient='records'"):
        read(tmp_path / "a.json", [pd.DataFrame({"date": DAYS, "y": 1}).to_json(date_format="iso")])
