"""Nothing that a release offered has gone."""

from pathlib import Path

import pytest

import arimaplus_ray
from tests.helpers import shops
from tests.released.describe import interface, of_frame, of_names

# Defaults that became a choice made for each series. Passing the old value still gives the old result.
NOW_CHOSEN = {"option l2_reg=0.0": "option l2_reg=None"}
# Arguments that may now be left out.
NOW_OPTIONAL = {
    "train requires ['data', 'uri']": "train requires ['data']",
    "train(uri)": "train(uri=None)",
    "run_sql requires ['script', 'registry']": "run_sql requires ['script']",
    "run_sql(registry)": "run_sql(registry=None)",
    "arimaplus monitor requires ['uri', 'data', 'state']": "arimaplus monitor requires ['uri', 'data']",
    "arimaplus sql requires ['registry']": "arimaplus sql requires []",
}


def released():
    facts = {fact for file in Path(__file__).parent.glob("*.txt") for fact in file.read_text().splitlines()}
    return {(NOW_CHOSEN | NOW_OPTIONAL).get(fact, fact) for fact in facts}


def test_every_released_name_argument_flag_route_column_and_type_is_still_there():
    assert sorted(released() - interface()) == []


def test_the_guard_notices_a_changed_column_type(fit):
    frame, name = fit(shops(2)).forecast(), "forecast"
    assert set(of_frame(name, frame)) <= released()
    narrowed = frame.astype({"forecast_value": "float32"})
    assert set(of_frame(name, narrowed)) - released() == {"forecast gives forecast_value as float32"}


@pytest.mark.parametrize(
    ("replacement", "fact"),
    [
        (lambda self, path, *, series=None, backtest=None: None, "Model.report(charts=12)"),
        (lambda self, path, *, series=None, charts=13, backtest=None: None, "Model.report(charts=12)"),
        (lambda self, *, path, series=None, charts=12, backtest=None: None, "Model.report takes path in place 1"),
        (
            lambda self, path, *, title, series=None, charts=12, backtest=None: None,
            "Model.report requires ['self', 'path']",
        ),
    ],
)
def test_the_guard_notices_a_break(monkeypatch, replacement, fact):
    kept = released() & of_names()
    monkeypatch.setattr(arimaplus_ray.Model, "report", replacement)
    assert kept - of_names() == {fact}
