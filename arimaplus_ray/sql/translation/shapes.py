"""Give columns and struct fields BigQuery's order and names, where DuckDB's differ."""

from typing import Any

from sqlglot import exp

from ...errors import SqlError
from .macros import call


def rewrite_shapes(statement: Any) -> None:
    """Rewrite stars, pivots and structs. The statement is changed in place."""
    for select in reversed(list(statement.find_all(exp.Select))):
        _put_keys_first(select)
        _rewrite_value_table(select)
    for pivot in list(statement.find_all(exp.Pivot)):
        _wrap_pivot(pivot)
    for struct in reversed(list(statement.find_all(exp.Struct))):
        if _matches_by_position(struct):
            fields = [part.expression if isinstance(part, exp.PropertyEQ) else part for part in struct.expressions]
            struct.replace(exp.Tuple(expressions=fields) if len(fields) > 1 else call("row", *fields))


def _put_keys_first(select: exp.Select) -> None:
    """Rewrite `*` after JOIN ... USING so that the join keys come first, as in BigQuery."""
    joins = reversed(select.args.get("joins") or [])
    keys = {key.name.lower(): key.name for join in joins for key in join.args.get("using") or []}
    for star in [item for item in select.expressions if isinstance(item, exp.Star)] if keys else []:
        left_out = {column.name.lower() for column in star.args.get("except_") or []}
        replaced = {item.alias.lower(): item for item in star.args.get("replace") or []}
        moved = {word: exp.column(name, quoted=True) for word, name in keys.items() if word not in left_out}
        star.set("replace", [item for word, item in replaced.items() if word not in moved])
        star.set("except_", [*(star.args.get("except_") or []), *(column.copy() for column in moved.values())])
        select.set("expressions", [*(replaced.get(word, column) for word, column in moved.items()), star], star.index)


def _rewrite_value_table(select: exp.Select) -> None:
    """Rewrite SELECT AS STRUCT and AS VALUE: as columns where it is a table, as one value in an expression."""
    kind, outer = select.args.get("kind"), select.parent
    while isinstance(outer, exp.Subquery | exp.SetOperation):
        outer = outer.parent
    is_table = outer is None or isinstance(outer, exp.From | exp.Join | exp.CTE | exp.Insert)
    select.set("kind", None)
    if kind == "VALUE" and is_table:
        depth = exp.Kwarg(this=exp.var("max_depth"), expression=exp.convert(2))
        select.set("expressions", [call("unnest", call("list_value", select.expressions[0].unalias()), depth)])
    elif kind != "STRUCT" or is_table or (isinstance(outer, exp.In) and isinstance(outer.this, exp.Tuple | exp.Struct)):
        return
    else:  # in DuckDB a subquery's alias stands for its row
        row, whole = exp.to_identifier("whole row", quoted=True), select.replace(exp.Select())
        whole.select(exp.column(row), copy=False).from_(select.subquery(row, copy=False), copy=False)


def _matches_by_position(struct: exp.Struct) -> bool:
    """Tell whether a struct must match another. BigQuery then pairs fields by position, and DuckDB by name."""
    node: Any = struct.parent if isinstance(struct.parent, exp.Alias | exp.Paren) else struct
    parent = node.parent
    if isinstance(parent, exp.Select):
        return isinstance(parent.parent, exp.SetOperation) and parent.arg_key == "expression"
    if isinstance(parent, exp.If):
        return node.arg_key == "false" or bool(parent.index)
    is_later = isinstance(parent, exp.Array | exp.Coalesce) and (node.index or 0) >= isinstance(parent, exp.Array)
    is_later &= node.arg_key == "expressions"
    return is_later or node.arg_key == "default" or isinstance(parent, exp.EQ | exp.NEQ | exp.In | exp.Cast)


def _wrap_pivot(pivot: exp.Pivot) -> None:
    """Wrap PIVOT in a SELECT that gives BigQuery's column names, and UNPIVOT in one that gives its column order."""
    source: Any = pivot.parent
    if len(source.args["pivots"]) > 1:
        raise SqlError("Several PIVOT or UNPIVOT clauses in a row are not supported. Put each in a subquery.")
    (choice,), alias = pivot.fields, pivot.args.pop("alias", None)
    if pivot.unpivot:
        last = [
            exp.column(c.name, quoted=True)
            for part in (*pivot.expressions, choice.this)
            for c in part.find_all(exp.Identifier)
        ]
        items = [exp.Star(except_=[column.copy() for column in last]), *last]
    else:
        names = _pivot_names(pivot.expressions, choice.expressions)
        items = [exp.Star(rename=[exp.column(old, quoted=True).as_(new, quoted=True) for old, new in names.items()])]
    wrapped = source.replace(exp.Subquery(alias=alias))
    wrapped.set("this", exp.select(*items).from_(source, copy=False))


def _pivot_names(aggregates: list[Any], values: list[Any]) -> dict[str, str]:
    """Return BigQuery's name for each column that DuckDB names otherwise."""
    names = {}
    for value in values:
        theirs = value.alias or (value.name if isinstance(value, exp.Literal) else "")
        for prefix in [aggregate.alias for aggregate in aggregates] if theirs else []:
            if prefix or theirs.isdigit():
                names[f"{theirs}_{prefix}" if prefix else theirs] = f"{prefix}_{theirs}"
    return names
