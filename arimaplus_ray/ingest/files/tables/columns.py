"""A table's columns as they are now, and how to find them in a file that was written under an earlier schema."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import pyarrow as pa

Identity = tuple[int | None, tuple[str, ...]]  # a field id, and the names that stand for it in files without ids


@dataclass(frozen=True)
class Column:
    """A column of a table, or a field inside one."""

    name: str
    type: pa.DataType
    field_id: int | None
    stored_names: tuple[str, ...]
    children: tuple["Column", ...]

    def is_stored_as(self, field: pa.Field) -> bool:
        """Tell whether a file's field is this column: by field id if both have one (it survives renames), else name."""
        stored_id = field_id(field)
        if self.field_id is None or stored_id is None:
            return field.name.lower() in map(str.lower, self.stored_names)
        return stored_id == self.field_id

    def never_stored(self) -> "Column":
        """Return a copy that matches no field of any file, as for a partition column."""
        return Column(self.name, self.type, None, (), self.children)


def field_id(field: pa.Field) -> int | None:
    """Return the number by which Parquet knows a field, if it has one."""
    number = (field.metadata or {}).get(b"PARQUET:field_id")
    return None if number is None else int(number)


def columns_of(fields: Iterable[pa.Field], identify: Callable[[pa.Field], Identity]) -> tuple[Column, ...]:
    """Describe the fields of a table's schema, at every depth."""
    return tuple(
        Column(field.name, _without_metadata(field.type), *identify(field), columns_of(_children(field.type), identify))
        for field in fields
    )


def conformed(values: pa.Array, column: Column) -> pa.Array:
    """Return stored values cast to the column's current type, with nested fields under their current names."""
    if column.children:
        values = values.view(_renamed(values.type, column.children))
    return values.cast(column.type)


def _children(kind: pa.DataType) -> list[pa.Field]:
    if pa.types.is_map(kind):
        return [kind.key_field, kind.item_field]
    return [kind.field(at) for at in range(kind.num_fields)]


def _with_children(kind: pa.DataType, fields: Sequence[pa.Field]) -> pa.DataType:
    if pa.types.is_struct(kind):
        return pa.struct(fields)
    if pa.types.is_map(kind):
        return pa.map_(*fields)
    if pa.types.is_fixed_size_list(kind):
        return pa.list_(fields[0], kind.list_size)
    return pa.large_list(*fields) if pa.types.is_large_list(kind) else pa.list_(*fields)


def _without_metadata(kind: pa.DataType) -> pa.DataType:
    """Return a type without field metadata at any depth, and with `large_string` as `string`."""
    if fields := [pa.field(field.name, _without_metadata(field.type), field.nullable) for field in _children(kind)]:
        return _with_children(kind, fields)
    return pa.string() if pa.types.is_large_string(kind) else kind


def _renamed(stored: pa.DataType, children: Sequence[Column]) -> pa.DataType:
    """Return a stored type with its fields' current names. A dropped field gets a name that no cast matches."""
    fields = []
    for at, field in enumerate(_children(stored)):
        is_named = pa.types.is_struct(stored)
        child = next((child for child in children if child.is_stored_as(field)), None) if is_named else children[at]
        if child is None:
            fields.append(field.with_name(f"dropped, at {at}"))
        else:
            kind = _renamed(field.type, child.children) if child.children else field.type
            fields.append(field.with_name(child.name).with_type(kind))
    return _with_children(stored, fields)
