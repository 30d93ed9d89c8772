"""Editors, `help()` and type checkers see every option."""

import dataclasses
import inspect
import pydoc
import re
import subprocess
import sys
from typing import Any

import pytest

from arimaplus_ray import backtest, train, update
from arimaplus_ray.interface.signatures import KEYWORDS_FILE, keywords_source
from arimaplus_ray.model.query import MethodArguments, Query
from arimaplus_ray.options import SPELLING_OPTIONS, Options
from tests.helpers import REPOSITORY

PROGRAM = """
import datetime
from arimaplus_ray import Model, backtest, batch_predict, train, update
from arimaplus_ray import trian  # wrong

model: Model = train("a.csv", "m", horizon=7, id_cols=["a"], holiday_region="US", preset="paper", missing_values=-1)
train("a.csv", "m", time_series_id_col="a", non_seasonal_order=[1, 1, 1], l2_reg=1, horizon=None, engine="ray")
train("a.csv", "m", ignore_periods=[("2020-03-01", datetime.date(2020, 6, 1))])
update("m", "b.csv", decimal=",")
model.write("forecast", "f.csv", horizon=3)
train("a.csv", "m", horizon="x")  # wrong
train("a.csv", "m", horizn=7)  # wrong
train("a.csv", "m", preset="fast")  # wrong
train("a.csv", "m", engine="spark")  # wrong
backtest("a.csv", id_cols=3)  # wrong
update("m", "b.csv", horizon=7)  # wrong
model.stream("forecast", confidence=0.8)  # wrong
batch_predict("m", "forecast", "out", horizon=1.5)  # wrong
"""


def test_the_typed_keywords_are_those_of_the_options():
    assert KEYWORDS_FILE.read_text() == keywords_source(), "run python -m arimaplus_ray.interface.signatures"
    of_rows = {"observations": Any, "query": str | None}
    assert MethodArguments.__annotations__ == {field.name: field.type for field in dataclasses.fields(Query)} | of_rows


@pytest.mark.slow
def test_mypy_rejects_exactly_the_wrong_lines_of_a_user_s_program(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", tmp_path / "program.py"]
    output = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True).stdout
    wrong = {number for number, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"program.py:(\d+): error", output))) == wrong, output


@pytest.mark.parametrize(
    ("function", "names"), [(train, Options.model_fields), (backtest, Options.model_fields), (update, SPELLING_OPTIONS)]
)
def test_help_lists_each_option_with_its_meaning(function, names):
    text = " ".join(pydoc.plain(pydoc.render_doc(function)).split())
    for name in names:
        assert f"{name}: {Options.model_fields[name].description}" in text
        assert name in inspect.signature(function).parameters
