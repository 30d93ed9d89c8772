"""Listing and searching, against a plain loop over every series."""

import random

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import Model, train
from arimaplus_ray.model.directory import Directory, Listing
from tests.helpers import REPOSITORY, noise, panel, shops


@pytest.fixture(scope="module")
def model():
    rng = random.Random(0)
    names = list({"".join(rng.choices("abÉß1 |%", k=rng.randint(1, 7))).strip() + "x" for _ in range(3000)})
    rows = panel(100 + 10 * noise(len(names), 1) + noise(len(names), 6, seed=1))
    rows = rows.assign(id=np.repeat(names, 6), n=np.repeat(np.arange(len(names)) % 13, 6))
    return train(rows, id_cols=["n", "id"], hierarchy_cols=["n", "id"], horizon=2, preset="paper", quiet=True)


def test_any_search_and_page_equals_a_loop(model, monkeypatch):
    monkeypatch.setattr("arimaplus_ray.model.id_search._FEW", 20)
    sizes = model.forecast().groupby(["n", "id"], dropna=False).forecast_value.mean().sort_values(ascending=False)
    ids = [{"n": None if pd.isna(n) else str(int(n)), "id": None if pd.isna(name) else name} for n, name in sizes.index]
    texts = [f" {each['n'] or ''} {each['id'] or ''} ".lower().replace("é", "e").replace("ß", "ss") for each in ids]
    directory, rng, hits = Directory(model._entity), random.Random(1), 0
    for _ in range(150):
        search, offset = "".join(rng.choices("abéÉeß1 |%x", k=rng.randint(0, 5))), rng.choice([0, 0, 7, 600])
        words = search.lower().replace("é", "e").replace("ß", "ss").split()
        found = [at for at, text in enumerate(texts) if all(word in text for word in words)]
        found.sort(key=lambda at: [not all(f" {word}{end}" in texts[at] for word in words) for end in (" ", "")])
        page = directory.page(Listing("size", search), offset, 20)["series"].to_pylist()
        assert page == [ids[at] for at in found[offset : offset + 20]], search
        hits += bool(page)
    assert 40 < hits < 150


def test_the_children_of_a_total_in_the_order_of_their_typed_ids(model):
    directory = Directory(model._entity)
    top = directory.page(Listing("id", "", "%T|%T"), 0, 50)
    assert [each["n"] for each in top["series"].to_pylist()] == list(map(str, range(13)))
    assert sum(top["children"].to_pylist()) == model.info["counts"]["series"]
    below = directory.page(Listing("size", "a", "12|%T"), 0, 1000)["series"].to_pylist()
    assert {(each["n"], "a" in each["id"]) for each in below} == {("12", True)}
    assert len(directory.page(Listing(within="no|such"), 0, 5)) == 0


@pytest.fixture(scope="module")
def crossed():
    rows = panel(100 + np.arange(144)[:, None] + noise(144, 60))
    rows = rows.assign(store_id=np.repeat(np.arange(144) // 12 + 1, 60), item=np.repeat(np.arange(144) % 12 + 1, 60))
    rows.loc[59, "y"] += 50
    trees = [["store_id"], ["item"]]
    return Directory(
        train(rows.drop(columns="id"), id_cols=["store_id", "item"], hierarchy_cols=trees, quiet=True)._entity
    )


def listed(directory, *listing):
    return [tuple(each.values()) for each in directory.page(Listing(*listing), 0, 200)["series"].to_pylist()]


@pytest.mark.parametrize(
    ("search", "first"),
    [
        ("store_id 1, item 1", ("1", "1")),
        ("Store 1 item 2", ("1", "2")),
        ("item 2, store id 1", ("1", "2")),
        ("store_id=1,item2", ("1", "2")),
        ("All series", (None, None)),
        ("sto 3 it 4", ("3", "4")),
        ("item 12", (None, "12")),
        ("store 3, it", ("3", None)),
        ("store_id 3 (total)", ("3", None)),
    ],
)
def test_a_search_minds_the_names_of_columns(crossed, search, first):
    assert listed(crossed, "size", search)[0] == first


def test_a_total_is_split_by_either_tree_and_searched_to_its_leaves(crossed):
    numbers = [str(number) for number in range(1, 13)]
    assert listed(crossed, "id", "", "%T|%T") == [(store, None) for store in numbers]
    assert listed(crossed, "id", "", "%T|%T", "item") == [(None, item) for item in numbers]
    assert listed(crossed, "id", "", "%T|3") == [(store, "3") for store in numbers]
    assert (
        listed(crossed, "id", "store 1 item 1", "%T|%T")[0] == listed(crossed, "concern", "", "%T|%T")[0] == ("1", "1")
    )


@pytest.mark.parametrize(("seed", "options"), [(0, {}), (1, {}), (2, {"hierarchy_cols": ["id"]})])
def test_planted_problems_lead_with_their_reasons(fit, seed, options):
    values = np.random.default_rng(seed).poisson(np.repeat([[20.0], [0.7]], [60, 40], axis=0), (100, 300)).astype(float)
    values[0, -14:], values[1, -7:], values[2, -10:], values[60, -1] = 40, 0, np.nan, 500
    model = fit(panel(values).dropna(), horizon=14, **options)
    rows = Directory(model._entity).page(Listing("concern"), 0, 100).to_pylist()
    reasons = {row["series"]["id"]: row["concern"] for row in rows[:4]}
    expected = {
        "s0000": "14 values average 40",
        "s0001": "7 values are 0",
        "s0002": "no value since",
        "s0060": "value is 500",
    }
    assert all(words in reasons[name] for name, words in expected.items())
    assert sum(bool(row["concern"]) for row in rows) < 15
    assert model.forecast(series="s0060").prediction_interval_upper_bound.max() < 6


def test_failures_and_surprises_need_a_look_first(fit):
    rows = pd.concat([shops(5), shops(1)[:1].assign(id="tiny")], ignore_index=True)
    rows.loc[rows[rows.id == "s0001"].index[-1], "y"] += 50
    page = Directory(fit(rows)._entity).page(Listing("concern"), 0, 3).to_pylist()
    assert [(row["series"]["id"], bool(row["concern"])) for row in page] == [
        ("tiny", True),
        ("s0001", True),
        ("s0004", False),
    ]


@pytest.mark.parametrize(
    "path", sorted(REPOSITORY.glob("tests/stored_models/*/*/versions")), ids=lambda path: "/".join(path.parts[-3:-1])
)
@pytest.mark.slow
def test_every_stored_model_is_listed_and_reported(path, tmp_path):
    model = Model.load(path.parent)
    assert len(Directory(model._entity).prepared().page(Listing(), 0, 99)) == len(model.arima_evaluate())
    model.report(tmp_path / "page.html", charts=2)
    assert "Over the next" in (tmp_path / "page.html").read_text()
