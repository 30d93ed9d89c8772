"""The input of a function without a model, and the model that is trained on it for that one call."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import SqlError
from ...ingest.names import require_column
from ...model.model import Model
from ...training.train import train


@dataclass(frozen=True)
class Roles:
    """The input's id, time and value columns, under the input's own names, and the settings for `train`."""

    ids: list[str]
    time: str
    value: str
    training: dict[str, Any]

    @classmethod
    def find(cls, table: pa.Table, settings: dict[str, Any], training: dict[str, Any]) -> "Roles":
        """Look up the columns that the settings name."""
        ids = settings.get("id_cols") or []
        wanted = [settings["timestamp_col"], settings["data_col"], *([ids] if isinstance(ids, str) else ids)]
        names = table.column_names
        time, value, *ids = (names[require_column(names, str(name), "the function's input")] for name in wanted)
        if not (pa.types.is_timestamp(table[time].type) or pa.types.is_date(table[time].type)):
            raise SqlError(f"The column {time} must be a TIMESTAMP, DATE or DATETIME. Cast it.")
        return cls(ids, time, value, training)

    def own(self, table: pa.Table) -> pa.Table:
        """Return only the id, time and value columns of a table, without the rows that have no time."""
        wanted, names = [*self.ids, self.time, self.value], table.column_names
        table = table.select([require_column(names, name, "the function's input") for name in wanted])
        return table.rename_columns(wanted).filter(pc.field(self.time).is_valid())

    def micros(self, table: pa.Table, name: str | None = None) -> np.ndarray:
        """Return times as microseconds. One without a zone is in UTC."""
        column = table[name or self.time]
        column = column.cast(pa.timestamp("us", getattr(column.type, "tz", None)), safe=False)
        return column.cast(pa.int64()).to_numpy()

    def numbers(self, *tables: pa.Table) -> list[np.ndarray]:
        """Return each row's series number, for each table. A series has the same number in all of them."""
        if not self.ids:
            return [np.zeros(len(table), np.int64) for table in tables]
        ids = pd.concat([table.select(self.ids).to_pandas() for table in tables])
        numbers = ids.groupby(self.ids, dropna=False, observed=True).ngroup().to_numpy()
        return np.split(numbers, np.cumsum([len(table) for table in tables])[:-1])

    def rank(self, table: pa.Table, from_end: bool) -> np.ndarray:
        """Return the dense rank of each row's time within its series, counted from 1 at the start or the end."""
        times = pd.Series(self.micros(table)).groupby(self.numbers(table)[0])
        return times.rank("dense", ascending=not from_end).to_numpy()

    def fit(self, table: pa.Table, **options: Any) -> "Fitted":
        """Train on a table."""
        columns: dict[str, Any] = {"timestamp_col": self.time, "data_col": self.value, "id_cols": self.ids}
        return Fitted(self, train(table, **columns, **self.training, **options))


@dataclass(frozen=True)
class Fitted:
    roles: Roles
    model: Model

    def ask(self, method: str, data: pa.Table | None = None, **arguments: Any) -> pa.Table:
        """Return a method's result."""
        return self.model._table(method, None, data, **arguments)

    def finished(self, rows: pa.Table, columns: dict[str, Any], status: str, every_series: bool = False) -> pa.Table:
        """Return the ids, `columns` and a status. A series that failed and has no row gets one, with its error."""
        roles, series = self.roles, self.ask("arima_evaluate")
        of_rows, of_series = roles.numbers(rows, series)
        errors = dict(zip(of_series, series["error_message"].fill_null("").to_pylist(), strict=True))
        own = columns.get(status, pa.repeat("", len(rows))).fill_null("").to_pylist()
        statuses = pa.array(
            [errors.get(number) or text for number, text in zip(of_rows, own, strict=True)], pa.string()
        )
        result = pa.table({**{name: rows[name] for name in roles.ids}, **columns, status: statuses})
        is_shown = np.array([every_series or bool(errors[number]) for number in of_series], bool)
        absent = series.filter(is_shown & ~np.isin(of_series, of_rows))
        absent = pa.table({**{name: absent[name] for name in roles.ids}, status: absent["error_message"].fill_null("")})
        return pa.concat_tables([result, absent], promote_options="permissive")
