"""What a name stands for, by BigQuery's rules: an alias before a column, and a column before a variable."""

import itertools
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
from sqlglot import exp

from .macros import call

SCHEMA = "arimaplus schema"  # the key under which a table's node holds its columns
_ALIAS_CLAUSES = ("group", "having", "qualify", "order")
_SCOPES = (exp.Select, exp.Update, exp.Delete, exp.Merge)


def visible_definitions(node: Any) -> list[exp.CTE]:
    """Return the WITH definitions that `node` can refer to, outermost first."""
    found: list[exp.CTE] = []
    while parent := node.parent:
        if isinstance(parent, exp.With):
            found[:0] = parent.expressions[: (node.index or 0) + bool(parent.recursive)]
        elif isinstance(parent, exp.Query) and not isinstance(node, exp.With):
            found[:0] = parent.ctes
        node = parent
    return found


def sources(scope: Any) -> list[Any]:
    """Return the tables, subqueries and arrays that a query or a change reads."""
    own = [] if isinstance(scope, exp.Select) else [scope.this, scope.args.get("using")]
    found = [source for source in own if isinstance(source, exp.Expression)]
    found += [clause.this for clause in scope.iter_expressions() if isinstance(clause, exp.From)]
    return [*found, *(join.this for holder in (scope, *found) for join in holder.args.get("joins") or [])]


def source_name(source: Any) -> str:
    """Return the name by which a source is known."""
    return "".join(source.alias_column_names[:1]) if isinstance(source, exp.Unnest) else source.alias_or_name


def column_names(source: Any) -> list[str]:
    """Return the columns of a source or a query. Those of an array are all the struct fields that it could have."""
    if isinstance(source, exp.Unnest):
        offset = source.args.get("offset")
        return [source_name(source), *_field_names(source.root()), *([offset.name] if offset else [])]
    if source.alias_column_names or SCHEMA in source.meta:
        return source.alias_column_names or source.meta[SCHEMA].names
    if isinstance(source, exp.Table):
        named = [cte for cte in visible_definitions(source) if cte.alias.lower() == source.name.lower()]
        return column_names(named[-1]) if named else []
    if isinstance(source, exp.Select):
        return [name for item in source.expressions for name in _item_names(item, source)]
    return column_names(source.this) if isinstance(source, exp.Subquery | exp.SetOperation | exp.CTE) else []


def _item_names(item: Any, select: exp.Select) -> list[str]:
    if not item.is_star or isinstance(item, exp.Subquery):
        return [item.output_name]
    star, table = item.find(exp.Star), item.text("table").lower()
    left_out = {column.name.lower() for column in star.args.get("except_") or []}
    chosen = [source for source in sources(select) if source_name(source).lower() == table] or sources(select)
    return [name for source in chosen for name in column_names(source) if name.lower() not in left_out]


def _field_names(statement: Any) -> Iterator[str]:
    def inside(kind: pa.DataType) -> Iterator[str]:
        for field in map(kind.field, range(kind.num_fields)):
            yield from [field.name] * pa.types.is_struct(kind)
            yield from inside(field.type)

    for node in statement.walk():
        if isinstance(node, exp.PropertyEQ | exp.ColumnDef):
            yield node.name
        for field in node.meta.get(SCHEMA, ()):
            yield from inside(field.type)


def _owner(column: exp.Column) -> Any:
    """Return the source or the alias that a column's first word names, or None."""
    word = column.parts[0].name.lower()
    path: list[Any] = [column]
    while parent := path[-1].parent:
        if isinstance(parent, exp.SetOperation) and path[-1].arg_key == "order":
            return parent
        if isinstance(parent, _SCOPES) and (found := _owner_in(parent, word, path)) is not None:
            return found
        path.append(parent)
    return None


def _owner_in(scope: Any, word: str, path: list[Any]) -> Any:
    """Return the alias or source that `word` names in one scope, as seen from the clause that `path` is in."""
    clause, candidates = path[-1].arg_key, sources(scope)
    holder = next((at for at, source in enumerate(candidates) if any(source is step for step in path)), None)
    if isinstance(path[-1], exp.With | exp.Limit | exp.Offset):
        return None
    if holder is not None and not any(
        isinstance(step, exp.Join) and step.this is not candidates[holder] for step in path
    ):
        candidates = candidates[:holder] if isinstance(candidates[holder], exp.Unnest) else []
    items = scope.expressions if isinstance(scope, exp.Select) and clause in _ALIAS_CLAUSES else []
    by_alias = (item for item in items if item.alias.lower() == word)
    by_name = (source for source in candidates if source_name(source).lower() == word)
    by_column = (source for source in candidates if word in map(str.lower, column_names(source)))
    return next(itertools.chain(by_alias, by_name, by_column), None)


def free_columns(statement: Any, words: set[str]) -> list[exp.Column]:
    """Return the column references that start with one of `words` and resolve to no table, column or alias."""
    named = [column for column in statement.find_all(exp.Column) if column.parts[0].name.lower() in words]
    return [column for column in named if _owner(column) is None]


def replace_column(column: exp.Column, value: Any) -> None:
    """Put an expression in place of a column's first word. In a select list, the column's name stays."""
    for part in column.parts[1:]:
        value = exp.Dot(this=exp.paren(value, copy=False), expression=part.copy())
    is_item = isinstance(column.parent, exp.Select) and column.arg_key == "expressions" and not column.is_star
    column.replace(exp.alias_(value, column.this.copy(), copy=False) if is_item else value)


def resolve_names(statement: Any) -> None:
    """Rewrite a statement so that DuckDB takes each name as BigQuery does."""
    for select in reversed(list(statement.find_all(exp.Select))):
        _inline_aliases(select)
    arrays = [source for scope in statement.find_all(*_SCOPES) for source in sources(scope)]
    arrays = [source for source in arrays if isinstance(source, exp.Unnest)]
    for number, array in enumerate(arrays):
        _rename_shadowing_alias(array, f"element {number}")
    for number, array in reversed(list(enumerate(arrays))):
        array.replace(_as_rows(array, source_name(array) or f"f{number}_"))
    _name_results(statement)


def _inline_aliases(select: exp.Select) -> None:
    for clause in filter(None, map(select.args.get, _ALIAS_CLAUSES)):
        for column in [column for column in clause.find_all(exp.Column) if column.parent_select is select]:
            item = None if column.table else _owner(column)
            if isinstance(item, exp.Alias) and item.parent is select and _must_inline_alias(column, item, clause):
                is_key = column.parent is clause and isinstance(clause, exp.Group)
                if is_key and not any(other.is_star for other in select.expressions[: item.index]):
                    column.replace(exp.convert(select.expressions.index(item) + 1))
                else:  # a bare number would be taken for a position
                    column.replace(call("coalesce", item.this) if item.this.is_number else exp.paren(item.this))


def _must_inline_alias(column: exp.Column, item: exp.Alias, clause: Any) -> bool:
    """Tell whether to replace a name with its alias' expression. In GROUP BY, only a bare name can be an alias."""
    holder: Any = column.parent
    if isinstance(clause, exp.Group):
        return isinstance(holder, exp.Group | exp.Rollup | exp.Cube | exp.GroupingSets | exp.Tuple | exp.Paren)
    if holder.parent is clause and isinstance(holder, exp.Ordered):  # here DuckDB agrees
        return False
    while holder is not clause and holder != item.this:
        holder = holder.parent
    if holder is not clause:  # the item's own expression, written again
        return False
    around: Any = column.find_ancestor(exp.AggFunc, exp.Select)
    is_aggregated = isinstance(around, exp.AggFunc) and not isinstance(around.parent, exp.Window)
    return not (is_aggregated and item.find(exp.AggFunc))  # BigQuery refuses that, so the column is all it can mean


def _rename_shadowing_alias(array: exp.Unnest, fresh: str) -> None:
    """Rename an UNNEST alias to `fresh` if it shadows a column, which DuckDB would call ambiguous."""
    name, scope = source_name(array).lower(), array.find_ancestor(*_SCOPES)
    others = [source for source in sources(scope) if not isinstance(source, exp.Unnest)]
    hidden = [*(column.name for column in array.find_all(exp.Column)), *itertools.chain(*map(column_names, others))]
    if scope and name and name in map(str.lower, hidden):
        named = [column for column in scope.find_all(exp.Column) if column.parts[0].name.lower() == name]
        for column in [column for column in named if _owner(column) is array]:
            replace_column(column, exp.column(fresh, quoted=True))
        array.args["alias"].set("columns", [exp.to_identifier(fresh, quoted=True)])


def _as_rows(array: exp.Unnest, name: str) -> Any:
    """Return UNNEST as a subquery. A struct's fields become its columns, and its alias then stands for the row."""
    (items,), offset = array.expressions, array.args.get("offset")
    spread = [] if offset and source_name(array) else [exp.Kwarg(this=exp.var("max_depth"), expression=exp.convert(2))]
    columns = [call("unnest", items, *spread).as_(name, quoted=True)]
    if offset:
        columns.append((call("generate_subscripts", items, 1) - 1).as_(offset.name, quoted=True))
    join = array.parent
    if isinstance(join, exp.Join) and join.side and not (join.args.get("on") or join.args.get("using")):
        join.set("on", exp.true())
    return exp.select(*columns).subquery(exp.to_identifier(name if spread else f"{name} rows", quoted=True))


def _name_results(statement: Any) -> None:
    """Name a result's unnamed columns f0_, f1_ and so on."""
    while isinstance(statement, exp.Subquery | exp.SetOperation):
        statement = statement.this
    if isinstance(statement, exp.Select):
        named = exp.Alias | exp.Column | exp.Dot | exp.Star
        for number, item in enumerate([item for item in statement.expressions if not isinstance(item, named)]):
            statement.set("expressions", exp.alias_(item, f"f{number}_"), item.index)
