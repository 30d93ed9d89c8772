"""Which columns `train` takes as ids when it is given neither a URI nor `id_cols`."""

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import DataError, train, update
from arimaplus_ray.ingest import series_ids
from arimaplus_ray.ingest.files import sources
from tests.helpers import assert_same_answers, shops

ROWS = shops(4, 30)
ONE = shops(1, 30).drop(columns="id")
NUMBER = np.repeat(np.arange(4), 30)
PAIRS = ROWS.drop(columns="id").assign(store=np.array(list("aabb"))[NUMBER], item=np.array(list("xyxy"))[NUMBER])


def info(rows, **options):
    return train(rows, horizon=2, quiet=True, **options).info


@pytest.mark.parametrize(
    ("rows", "ids"),
    [
        (ROWS, ["id"]),
        (ROWS.astype({"id": "category"}), ["id"]),
        (ROWS.sample(frac=1, random_state=0), ["id"]),
        (pd.concat([ROWS, ROWS[:2]]), ["id"]),
        (ROWS.assign(name="Shop " + ROWS.id), ["id"]),
        (ROWS.assign(currency="EUR", order=[f"order {n}" for n in range(120)], day=ROWS.ts.dt.day_name()), ["id"]),
        (PAIRS, ["store", "item"]),
        (PAIRS.rename(columns={"item": "item_id"}), ["item_id", "store"]),
        (ROWS.drop(columns="id").assign(unique_id=NUMBER).rename(columns={"y": "units"}), ["unique_id"]),
        (ONE.assign(item_id="only"), ["item_id"]),
        (ONE.assign(weather=np.resize(["sun", "rain"], 30)), []),
        (pd.concat([ONE.assign(weather="sun"), ONE[:1].assign(weather="rain")]), []),
    ],
)
@pytest.mark.parametrize("as_file", [False, True])
def test_plain_ids_are_taken_with_a_note(rows, ids, as_file, tmp_path):
    rows.to_csv(tmp_path / "rows.csv", index=False)
    found = info(tmp_path / "rows.csv" if as_file else rows)
    assert found["id_cols"] == list(found["options"]["id_cols"]) == ids
    assert any(note.endswith("as id_cols.") for note in found["notes"]) == bool(ids)


@pytest.mark.parametrize(
    ("rows", "says"),
    [
        (
            ROWS.assign(shift=np.array(list("abcd"))[(NUMBER + np.arange(120)) % 4][np.argsort(NUMBER)]),
            "'id', or 'shift'",
        ),
        (ROWS.assign(id=NUMBER), "told apart by 'id'"),
    ],
)
def test_a_doubt_is_an_error_that_id_cols_settles(rows, says):
    with pytest.raises(DataError, match=f"{says}.*id_cols"):
        info(rows)
    assert info(rows, id_cols=["id"])["counts"]["series"] == 4


def test_repeats_that_no_column_explains_get_a_note():
    found = info(pd.concat([ROWS, ROWS]))
    assert found["id_cols"] == []
    assert "no column makes them unique" in " ".join(found["notes"])


def test_named_ids_and_a_uri_turn_the_search_off(tmp_path):
    assert info(ROWS, id_cols=[])["id_cols"] == info(ROWS, uri=tmp_path / "m")["id_cols"] == []
    assert info(PAIRS, time_series_id_col="store")["id_cols"] == ["store"]
    assert info(ROWS, id_cols=None)["id_cols"] == ["id"]


def test_a_covariate_or_a_wide_table_gives_no_ids():
    assert info(ROWS, feature_cols=["id"])["id_cols"] == []
    assert info(ROWS.pivot(index="ts", columns="id", values="y"))["id_cols"] == ["series"]


def test_a_first_series_that_fills_the_sample_hides_no_other(monkeypatch):
    monkeypatch.setattr(sources, "SAMPLE_ROWS", 20)
    assert info(ROWS)["id_cols"] == ["id"]


def test_a_column_that_may_vary_beyond_the_rows_looked_at_is_a_doubt(monkeypatch):
    monkeypatch.setattr(sources, "SAMPLE_ROWS", 20)
    monkeypatch.setattr(sources, "BLOCK_ROWS", 30)
    monkeypatch.setattr(series_ids, "MAX_ROWS_CHECKED", 50)
    with pytest.raises(DataError, match="may need 'store' too"):
        info(PAIRS)


def test_an_update_keeps_the_inferred_ids(tmp_path):
    train(ROWS[ROWS.ts < "2020-02-01"], horizon=2, quiet=True).save(tmp_path / "m")
    assert_same_answers(update(tmp_path / "m", ROWS, quiet=True), train(ROWS, horizon=2, id_cols=["id"], quiet=True))
