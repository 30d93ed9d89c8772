"""Which column plays which role, and how its values are spelled."""

import functools
from dataclasses import dataclass, fields
from typing import Any

import pyarrow as pa


@dataclass(frozen=True)
class Columns:
    """The roles, as a model remembers them.

    `zone` is the zone of its timestamps, None if they have none; `clock_zone` is the one that its seasons follow.
    """

    timestamp: str
    value: str
    ids: pa.StructType
    features: tuple[str, ...]
    categorical: tuple[bool, ...]
    zone: str | None
    clock_zone: str | None
    flags: tuple[str, ...] = ()  # the features that were true or false, for which 1 and 0 may stand later
    region: str | None = None  # the column of holiday regions

    @functools.cached_property
    def plain_id_types(self) -> list[tuple[type, ...]]:
        """For each id column, the Python types whose `str` is what Arrow would make of them."""
        return [
            (str, int) if field.type == pa.string() else (int,) * pa.types.is_integer(field.type) for field in self.ids
        ]

    @functools.cached_property
    def id_names(self) -> list[str]:
        """The names of the id columns."""
        return [field.name for field in self.ids]

    @property
    def grid_zone(self) -> str | None:
        """The zone that separates stored times from the local clock; times without a zone are the local clock."""
        return self.clock_zone if self.zone else None

    def to_json(self) -> dict[str, Any]:
        """Return everything but the ids, whose names and types the stored schema holds."""
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name != "ids"}

    @classmethod
    def from_json(cls, stored: dict[str, Any], ids: pa.StructType) -> "Columns":
        """Invert `to_json`."""
        features, categorical = tuple(stored["features"]), tuple(stored["categorical"])
        return cls(
            stored["timestamp"],
            stored["value"],
            ids,
            features,
            categorical,
            stored["zone"],
            stored["clock_zone"],
            tuple(stored["flags"]),
            stored.get("region"),
        )


@dataclass(frozen=True)
class Layout:
    """How one input holds those roles.

    In a `wide` table each of the `spread` columns holds the values of one of its "series" or one of its "dates".
    """

    columns: Columns
    date_style: str | None
    decimal: str
    with_value: bool = True
    wide: str | None = None
    spread: tuple[str, ...] = ()
    sure_decimal: str | None = None  # a mark that was named or shown rather than assumed; later rows inherit it
    with_region: bool = False

    @property
    def wanted(self) -> list[str]:
        """The input columns to read."""
        columns = self.columns
        ids = columns.id_names[:-1] if self.wide == "series" else columns.id_names
        timestamp = [] if self.wide == "dates" else [columns.timestamp]
        values = self.spread or ([columns.value] if self.with_value else [])
        is_apart = self.with_region and columns.region not in (*columns.id_names, *columns.features)
        return [
            *ids,
            *timestamp,
            *values,
            *columns.features,
            *([columns.region] if columns.region and is_apart else []),
        ]
