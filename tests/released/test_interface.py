"""Nothing that a release offered has gone."""

from pathlib import Path

import pytest

import arimaplus_ray
from tests.released.describe import interface

# Defaults that became a choice made for each series. Passing the old value still gives the old result.
NOW_CHOSEN = {"option l2_reg=0.0": "option l2_reg=None"}
# Arguments that may now be left out.
NOW_OPTIONAL = {
    "train requires ['data', 'uri']": "train requires ['data']",
    "train(uri)": "train(uri=None)",
    "run_sql requires ['script', 'registry']": "run_sql requires ['script']",
    "run_sql(registry)": "run_sql(registry=None)",
    "arimaplus sql requires ['registry']": "arimaplus sql requires []",
}


def lost():
    released = {fact for file in Path(__file__).parent.glob("*.txt") for fact in file.read_text().splitlines()}
    return sorted({(NOW_CHOSEN | NOW_OPTIONAL).get(fact, fact) for fact in released} - interface())


def test_every_released_name_argument_flag_route_and_column_is_still_there():
    assert lost() == []


@pytest.mark.parametrize(
    ("replacement", "fact"),
    [
        (lambda self, path, *, series=None: None, "Model.report(charts=12)"),
        (lambda self, path, *, series=None, charts=13: None, "Model.report(charts=12)"),
        (lambda self, *, path, series=None, charts=12: None, "Model.report takes path in place 1"),
        (lambda self, path, *, title, series=None, charts=12: None, "Model.report requires ['self', 'path']"),
    ],
)
def test_the_guard_notices_a_break(monkeypatch, replacement, fact):
    monkeypatch.setattr(arimaplus_ray.Model, "report", replacement)
    assert lost() == [fact]
