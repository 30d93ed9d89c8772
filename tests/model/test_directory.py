"""Listing and searching, against a plain loop over every series."""

import random

import numpy as np
import pandas as pd
import pytest

from arimaplus_ray import Model, train
from arimaplus_ray.model.directory import Directory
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
    texts = [f" {each['n'] or ''} {each['id'] or ''} ".lower() for each in ids]
    directory, rng, hits = Directory(model._entity), random.Random(1), 0
    for _ in range(150):
        search, offset = "".join(rng.choices("abéÉß1 |%x", k=rng.randint(0, 5))), rng.choice([0, 0, 7, 600])
        words = search.lower().split()
        found = [at for at, text in enumerate(texts) if all(word in text for word in words)]
        found.sort(key=lambda at: not all(f" {word} " in texts[at] for word in words))
        page = directory.page("size", search, None, offset, 20)["series"].to_pylist()
        assert page == [ids[at] for at in found[offset : offset + 20]], search
        hits += bool(page)
    assert 40 < hits < 150


def test_the_children_of_a_total_in_the_order_of_their_typed_ids(model):
    directory = Directory(model._entity)
    top = directory.page("id", "", "%T|%T", 0, 50)
    assert [each["n"] for each in top["series"].to_pylist()] == list(map(str, range(13)))
    assert sum(top["children"].to_pylist()) == model.info["counts"]["series"]
    below = directory.page("size", "a", "12|%T", 0, 1000)["series"].to_pylist()
    assert {(each["n"], "a" in each["id"]) for each in below} == {("12", True)}
    assert len(directory.page("size", "", "no|such", 0, 5)) == 0


def test_failures_and_surprises_need_a_look_first(fit):
    rows = pd.concat([shops(5), shops(1)[:1].assign(id="tiny")], ignore_index=True)
    rows.loc[rows[rows.id == "s0001"].index[-1], "y"] += 50
    page = Directory(fit(rows)._entity).page("concern", "", None, 0, 3).to_pylist()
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
    assert len(Directory(model._entity).prepared().page("size", "", None, 0, 99)) == len(model.arima_evaluate())
    model.report(tmp_path / "page.html", charts=2)
    assert "Over the next" in (tmp_path / "page.html").read_text()
