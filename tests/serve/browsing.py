"""Read what the explorer's page shows."""

import shutil

import pandas as pd
import pytest
from playwright.sync_api import expect

NEEDS_CHROMIUM = [pytest.mark.services, pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")]
expect.set_options(timeout=30_000)


def trace(page, name):
    page.wait_for_function("name => document.getElementById('chart').data?.some(t => t.name === name)", arg=name)
    return page.evaluate("name => document.getElementById('chart').data.find(t => t.name === name)", name)


def shown(page, title):
    expect(page.locator("h1")).to_have_text(title)
    page.wait_for_selector("main[aria-busy=false]")


def point_at(page, time):
    """Move the mouse over a time on the chart, and return the text that appears."""
    box, (first, last) = page.locator("#chart .nsewdrag").bounding_box(), span(page)
    page.mouse.move(box["x"] + box["width"] * ((time - first) / (last - first)), box["y"] + box["height"] / 2)
    hover = page.locator("#chart .hovertext")
    expect(hover).to_contain_text(f"{time:%a} {time.day} {time:%b}")
    return hover.text_content()


def span(page):
    return [pd.Timestamp(end) for end in page.evaluate("document.getElementById('chart').layout.xaxis.range")]


def cells(page, table):
    return [row.locator("td").all_inner_texts() for row in page.locator(f"{table} tr:has(td)").all()]


def number(text):
    return float(text.replace(",", "").removesuffix("%"))
