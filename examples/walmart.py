"""Make the demand guide's `walmart.csv` from the M5 competition's `sales_train_evaluation.csv`."""

import sys

import pandas as pd

IDS = ["state_id", "store_id", "cat_id", "dept_id"]
DAY_ONE = pd.Timestamp("2011-01-29")  # the column `d_1`
FIRST_KEPT = "2015-03-03"


def by_department(items: pd.DataFrame) -> pd.DataFrame:
    """Turn a row for each item and a column for each day into a row for each store, department and day."""
    days = items.set_index(IDS).filter(regex=r"^d_\d+$")
    days.columns = pd.date_range(DAY_ONE, periods=days.shape[1], name="date")
    return days.loc[:, FIRST_KEPT:].groupby(IDS).sum().stack().rename("quantity_sold").reset_index()


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Usage: python -m examples.walmart sales_train_evaluation.csv")
    by_department(pd.read_csv(sys.argv[1])).to_csv("walmart.csv", index=False)
