"""Take the README's picture of the explorer, on made-up shops. Needs the `dev` extra and Chromium."""

import itertools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from arimaplus_ray import train
from loadtest.browser import chromium, exploring

WEEK = np.array([0.9, 0.86, 0.9, 0.97, 1.12, 1.3, 0.95])
STORES, AISLES = ("Harbour", "Midtown", "Riverside", "Uptown"), ("bakery", "dairy", "drinks", "produce")


def made_up_sales() -> pd.DataFrame:
    """Return three years of daily sales, with a week, a summer, Thanksgiving and Christmas."""
    days, random = pd.date_range("2023-01-01", "2025-11-09"), np.random.default_rng(1)
    eve = (days.month == 11) & (days.day_of_week == 2) & (days.day >= 21) & (days.day <= 27)
    christmas = (days.month == 12) * np.interp(days.day, [14, 23, 24, 25, 26], [0, 0.6, 0.3, -0.6, 0])
    shape = WEEK[days.day_of_week] * (1 - 0.12 * np.cos(days.day_of_year / 58)) * (1 + 0.7 * eve + christmas)
    tables = []
    for store, aisle in itertools.product(STORES, AISLES):
        units = random.uniform(800, 4000) * shape * np.linspace(1, random.uniform(1, 1.3), len(days))
        tables.append(
            pd.DataFrame({"store": store, "aisle": aisle, "day": days, "units": random.normal(units, units / 16)})
        )
    return pd.concat(tables)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ids = ["store", "aisle"]
        train(made_up_sales(), f"{folder}/sales", id_cols=ids, hierarchy_cols=ids, holiday_region="US", horizon=63)
        with exploring(f"{folder}/sales") as address, chromium() as browser:
            page = browser.new_page(viewport={"width": 1280, "height": 940})
            page.goto(f"{address}&components=1")
            page.get_by_role("link", name="store Midtown, aisle bakery").click()
            page.get_by_role("heading", name="store Midtown, aisle bakery").wait_for()
            page.wait_for_selector("main[aria-busy=false] #parts .main-svg")
            page.evaluate("document.activeElement.blur()")
            page.screenshot(path=Path(__file__).parents[1] / "docs" / "explorer.png")


if __name__ == "__main__":
    main()
