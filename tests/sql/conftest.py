import pytest

from arimaplus_ray import Model, run_sql, train
from tests.helpers import shops


@pytest.fixture
def sql(tmp_path):
    """Run a script with `shop.sales` and more tables, in whose names two underscores stand for a dot."""

    def sql(script, parameters=(), **tables):
        named = {"shop.sales": shops(3)} | {name.replace("__", "."): table for name, table in tables.items()}
        return run_sql(script, tmp_path / "models", named, parameters=parameters, quiet=True)

    sql.rows = lambda *arguments, **tables: sql(*arguments, **tables).to_numpy().tolist()
    sql.load = lambda name: Model.load(tmp_path / "models" / name)
    sql.train = lambda data, **options: train(data, tmp_path / "python", quiet=True, **{"horizon": 1000, **options})
    return sql
