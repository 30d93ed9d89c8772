"""From sqlglot's trees for CREATE, DROP and the changes of rows to our records. Any other statement is refused."""

from typing import Any

from sqlglot import exp

from ...errors import SqlError
from .statements import Block, Change, CreateTable, Drop, full_name

UNSUPPORTED = "This kind of statement is not supported. docs/bigquery.md lists those that are."
_KINDS = ("TABLE", "VIEW")


def as_action(tree: Any) -> Any:
    """Convert sqlglot's tree to one of our statement records. A query, or a record, is returned as it is."""
    if not isinstance(tree, exp.Expression) or isinstance(tree, exp.Query):
        return tree
    kind, table = str(tree.args.get("kind")).upper(), tree.find(exp.Table)
    if isinstance(tree, exp.Create) and kind == "SCHEMA":  # a dataset is only a part of a name
        return Block([])
    if isinstance(tree, exp.Create) and kind in _KINDS:
        return _create_table_action(tree, kind == "VIEW")
    if isinstance(tree, exp.Drop) and kind in (*_KINDS, "MODEL") and table and len([*tree.find_all(exp.Table)]) == 1:
        return Drop(full_name(table), kind, bool(tree.args.get("exists")))
    if isinstance(tree, exp.TruncateTable) and table and len(tree.expressions) == 1:
        return Change(full_name(table), exp.Delete(this=table.copy()))
    if isinstance(tree, exp.Delete | exp.Update) and not tree.args.get("where"):
        raise SqlError("DELETE and UPDATE need a WHERE clause. To change every row, write WHERE TRUE.")
    if isinstance(tree, exp.Delete) and not tree.this and len(tree.args.get("tables") or []) == 1:  # without FROM
        tree = exp.Delete(this=tree.args["tables"][0], where=tree.args["where"])
    for insert in tree.find_all(exp.Insert):  # in MERGE, VALUES without columns is parsed as a function
        listed = insert.this.expressions if isinstance(insert.this, exp.Tuple) else []
        if listed and not insert.expression and listed[0].name.upper() == "VALUES":
            insert.set("expression", exp.Tuple(expressions=listed[0].expressions))
            insert.set("this", None)
    if isinstance(tree, exp.Insert | exp.Update | exp.Delete | exp.Merge) and tree.this:
        return Change(full_name(tree.this.find(exp.Table)), tree)
    raise SqlError(UNSUPPORTED)


def _create_table_action(tree: exp.Create, is_view: bool) -> CreateTable:
    """Convert CREATE TABLE or VIEW. Partitioning, clustering and options concern storage, and are ignored."""
    if tree.find(exp.DefaultColumnConstraint, exp.ExternalProperty, exp.CollateProperty, exp.CollateColumnConstraint):
        raise SqlError("External tables, and columns with DEFAULT or COLLATE, are not supported.")
    query, columns = tree.expression, tree.this.expressions
    if original := tree.find(exp.LikeProperty, exp.Clone):
        query = exp.select("*").from_(original.this).where(exp.convert(isinstance(original, exp.Clone)))
    if columns := [column for column in columns if isinstance(column, exp.ColumnDef | exp.Identifier)]:
        query = _with_columns(query or exp.select(*(exp.null() for _ in columns)).where(exp.false()), columns)
    if not isinstance(query, exp.Query):
        raise SqlError("Give the table's columns, or AS and a query.")
    replace, if_absent = bool(tree.args.get("replace")), bool(tree.args.get("exists"))
    name, is_temporary = full_name(tree.this.find(exp.Table)), bool(tree.find(exp.TemporaryProperty))
    return CreateTable(name, query, replace, if_absent, is_view, is_temporary)


def _with_columns(query: Any, columns: list[Any]) -> Any:
    """Return a query under the declared names and types."""
    names = [exp.to_identifier(column.name, quoted=True) for column in columns]
    items = [
        exp.cast(exp.column(name), kind).as_(name) if (kind := column.args.get("kind")) else exp.column(name)
        for name, column in zip(names, columns, strict=True)
    ]
    alias = exp.TableAlias(this=exp.to_identifier("input"), columns=names)
    return exp.select(*items).from_(exp.Subquery(this=query, alias=alias))
