"""The guides run on the real data, and print about what they quote."""

import re

import numpy as np
import pandas as pd
import pytest

from examples.guides import FOLDER, GUIDES, INPUTS, follow
from examples.walmart import by_department
from tests.helpers import real_data

NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
REMEDY = "Run `python -m examples.guides`, and read the guide's sentences against its new output."


def words_and_numbers(text):
    return NUMBER.sub(" ", text).split(), [float(number) for number in NUMBER.findall(text)]


@pytest.mark.parametrize("guide", GUIDES)
@pytest.mark.slow
def test_a_guide_prints_about_what_it_quotes_and_draws_its_picture(guide, tmp_path):
    page = (FOLDER / f"{guide}.md").read_text()
    words, numbers = words_and_numbers(
        follow(guide, real_data(INPUTS[guide][0]) if guide in INPUTS else None, tmp_path)
    )
    quoted_words, quoted_numbers = words_and_numbers(page)
    assert words == quoted_words, REMEDY
    assert numbers == pytest.approx(quoted_numbers, rel=0.1, abs=1), REMEDY
    assert [picture.name for picture in tmp_path.glob("*.png")] == re.findall(r"\]\((\w+\.png)\)", page)


def test_the_competition_s_items_are_summed_to_departments_over_the_guide_s_dates():
    ids = pd.DataFrame({"id": ["a", "b", "c"], "item_id": ["a", "b", "c"], "dept_id": ["F_1", "F_1", "F_2"]})
    days = pd.DataFrame(np.outer([1, 2, 10], np.arange(1, 1942)), columns=[f"d_{day}" for day in range(1, 1942)])
    rows = by_department(ids.assign(cat_id="F", store_id="CA_1", state_id="CA").join(days))
    lines = rows.to_csv(index=False).splitlines()
    assert lines[0] in (FOLDER / "planning-demand.md").read_text()
    assert (lines[1], lines[-1]) == ("CA,CA_1,F,F_1,2015-03-03,4485", "CA,CA_1,F,F_2,2016-05-22,19410")
