"""Which input column has which role, and how dates and numbers are formatted."""

from dataclasses import dataclass, fields
from typing import Any

import pyarrow as pa

from arimaplus_registry.forks import cached_property


@dataclass(frozen=True)
class Columns:
    """The role of each column, as stored with a model.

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
    available: str | None = None  # the column that says whether the item was in stock

    @cached_property
    def plain_id_types(self) -> list[tuple[type, ...]]:
        """For each id column, the Python types for which `str(value)` equals Arrow's cast to text."""
        return [
            (str, int) if field.type == pa.string() else (int,) * pa.types.is_integer(field.type) for field in self.ids
        ]

    @cached_property
    def id_names(self) -> list[str]:
        """The names of the id columns."""
        return [field.name for field in self.ids]

    @property
    def grid_zone(self) -> str | None:
        """The zone for converting stored times to local time; None if they have no zone, and so are local already."""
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
            stored.get("available"),
        )


@dataclass(frozen=True)
class Layout:
    """How one input file or frame presents the `Columns`: its date format, decimal mark and shape.

    If `wide` is "series" or "dates", each of the `spread` columns holds the values of one series or of one date.
    """

    columns: Columns
    date_style: str | None
    decimal: str
    with_value: bool = True
    wide: str | None = None
    spread: tuple[str, ...] = ()
    sure_decimal: str | None = None  # a decimal mark that was given or proven, not assumed; later rows inherit it
    with_region: bool = False
    with_available: bool = False
    missing_words: tuple[str, ...] = ()  # which the user says stand for a missing value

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
            *([columns.available] if columns.available and self.with_available else []),
        ]
