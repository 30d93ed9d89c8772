"""The guides run, and print about what they quote."""

import re

import pytest

from examples.guides import FOLDER, GUIDES, follow

NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
REMEDY = "Run `python -m examples.guides`, and read the guide's sentences against its new output."


def words_and_numbers(text):
    return NUMBER.sub(" ", text).split(), [float(number) for number in NUMBER.findall(text)]


@pytest.mark.parametrize("guide", GUIDES)
@pytest.mark.slow
def test_a_guide_prints_about_what_it_quotes_and_draws_its_picture(guide, tmp_path):
    page = (FOLDER / f"{guide}.md").read_text()
    words, numbers = words_and_numbers(follow(guide, tmp_path))
    quoted_words, quoted_numbers = words_and_numbers(page)
    assert words == quoted_words, REMEDY
    assert numbers == pytest.approx(quoted_numbers, rel=0.1, abs=1), REMEDY
    assert [picture.name for picture in tmp_path.glob("*.png")] == re.findall(r"\]\((\w+\.png)\)", page)
