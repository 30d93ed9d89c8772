"""Make up `examples/sales.csv`, and draw the README's picture from it with the README's command."""

from pathlib import Path

import numpy as np
import pandas as pd

from arimaplus_ray.cli import main

REPOSITORY = Path(__file__).parents[1]
SEASON = np.array([0.82, 0.8, 0.92, 0.97, 1.03, 1.08, 1.1, 1.04, 0.96, 0.98, 1.06, 1.3])


def made_up_sales() -> pd.DataFrame:
    """Return nine years of two shops' monthly sales. One grows; the other lost most of a month."""
    months, random = pd.date_range("2017-01-01", "2025-12-01", freq="MS"), np.random.default_rng(0)
    season = SEASON[months.month - 1]
    north = np.linspace(900, 1700, len(months)) * season
    south = 700 * season**0.7 * np.where(months == "2022-06-01", 0.45, 1.0)
    shops = [
        pd.DataFrame({"store": store, "month": months, "units": random.normal(units, 0.03 * units).round().astype(int)})
        for store, units in (("north", north), ("south", south))
    ]
    return pd.concat(shops)


if __name__ == "__main__":
    sales = REPOSITORY / "examples" / "sales.csv"
    made_up_sales().to_csv(sales, index=False)
    main(["forecast", str(sales), "--plot", str(REPOSITORY / "docs" / "forecast.png")])
