"""BigQuery's dialect, extended with `CREATE MODEL` and the `ML.*` table functions."""

from dataclasses import dataclass, field
from typing import Any

from sqlglot import exp
from sqlglot.dialects.bigquery import BigQuery
from sqlglot.errors import ParseError, SqlglotError, TokenError
from sqlglot.parsers.bigquery import BigQueryParser
from sqlglot.tokens import TokenType

from ..errors import SqlError

DETAILS = "arimaplus"  # the key under which a node's `meta` holds one of the classes below


@dataclass
class ModelCall:
    """`ML.function(MODEL name, ...)`, with a `STRUCT` of settings and a table in either order."""

    function: str
    model: str
    settings: dict[str, Any] = field(default_factory=dict)
    query: exp.Query | None = None


@dataclass
class ModelDefinition:
    """`CREATE MODEL`. `blocks` holds `training_data`, and perhaps `custom_holiday`."""

    name: str
    replace: bool
    if_absent: bool
    options: dict[str, Any]
    blocks: dict[str, exp.Query]


def full_name(table: exp.Table) -> str:
    """Return a table's or model's name with its dots."""
    return ".".join(part.name for part in table.parts)


class _Parser(BigQueryParser):
    def _parse_statement(self) -> Any:
        replace = self._match_text_seq("CREATE", "OR", "REPLACE", "MODEL")
        if not (replace or self._match_text_seq("CREATE", "MODEL")):
            return super()._parse_statement()
        if_absent, name = bool(self._parse_exists(not_=True)), self._model_name()
        if replace and if_absent:
            self.raise_error("OR REPLACE and IF NOT EXISTS exclude each other")
        if not self._match_text_seq("OPTIONS"):
            self.raise_error("Expected OPTIONS (a TRANSFORM clause is not supported: put its expressions in the query)")
        options = self._distinct(self._parse_wrapped_csv(self._option))
        if not self._match(TokenType.ALIAS):
            self.raise_error("Expected AS and the training query")
        if self._curr.token_type == TokenType.L_PAREN and self._next.text.lower() in (
            "training_data",
            "custom_holiday",
        ):
            blocks = self._distinct(self._parse_wrapped_csv(self._block))
        else:
            blocks = {"training_data": self._query()}
        if "training_data" not in blocks:
            self.raise_error("Expected a training_data block")
        statement = exp.Create(this=exp.to_identifier("model"), kind="MODEL")
        statement.meta[DETAILS] = ModelDefinition(name, bool(replace), if_absent, options, blocks)
        return statement

    def _parse_table_parts(self, *arguments: Any, **named: Any) -> Any:
        ahead = self._tokens[self._index : self._index + 4]
        if [token.token_type for token in ahead[1::2]] != [TokenType.DOT, TokenType.L_PAREN] or ahead[
            0
        ].text.upper() != "ML":
            return super()._parse_table_parts(*arguments, **named)
        self._advance(4)
        if not self._match_text_seq("MODEL"):
            self.raise_error("Expected MODEL and a model's name")
        call, seen_settings = ModelCall(ahead[2].text.upper(), self._model_name()), False
        while not self._match(TokenType.R_PAREN):
            self._match(TokenType.COMMA)  # the paper's syntax box leaves it out
            if self._curr.token_type == TokenType.STRUCT and not seen_settings:
                self._advance()
                call.settings, seen_settings = self._distinct(self._parse_wrapped_csv(self._setting)), True
            elif self._curr.token_type == TokenType.L_PAREN and call.query is None:
                call.query = self._parse_wrapped(self._query)
            elif call.query is None and self._match(TokenType.TABLE):
                call.query = exp.select("*").from_(self._plain_name())
            else:
                self.raise_error("Expected STRUCT(...), TABLE name, (SELECT ...) or a closing parenthesis")
        table = exp.Table(this=exp.to_identifier(call.function.lower(), quoted=True))
        table.meta[DETAILS] = call
        return table

    def _model_name(self) -> str:
        return full_name(self._plain_name())

    def _plain_name(self) -> Any:
        return super()._parse_table_parts(schema=True)

    def _query(self) -> Any:
        query = self._parse_select(nested=True, table=self._curr.token_type == TokenType.L_PAREN)
        query = self._parse_query_modifiers(self._parse_set_operations(query))
        if not isinstance(query, exp.Query):
            self.raise_error("Expected a query")
        return query

    def _word(self) -> str:
        word = self._parse_id_var(any_token=True)
        if word is None:
            self.raise_error("Expected a name")
        return word.name.lower() if word else ""

    def _option(self) -> tuple[str, Any]:
        name = self._word()
        if not self._match(TokenType.EQ):
            self.raise_error("Expected =")
        return name, self._constant(self._parse_unary())

    def _setting(self) -> tuple[str, Any] | None:
        if self._curr.token_type == TokenType.R_PAREN:
            return None
        value = self._constant(self._parse_unary())
        if not self._match(TokenType.ALIAS):
            self.raise_error("Expected AS and the setting's name")
        return self._word(), value

    def _block(self) -> tuple[str, Any]:
        name = self._word()
        if name not in ("training_data", "custom_holiday") or not self._match(TokenType.ALIAS):
            self.raise_error("Expected training_data AS or custom_holiday AS", self._prev)
        return name, self._parse_wrapped(self._query)

    def _distinct(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        names = [name for name, _ in pairs]
        for name in names:
            if names.count(name) > 1:
                self.raise_error(f"{name.upper()} is given twice", self._prev)
        return dict(pairs)

    def _constant(self, node: Any) -> Any:
        if isinstance(node, exp.Literal | exp.Boolean | exp.Null | exp.RawString):
            value: Any = node.this if isinstance(node, exp.RawString) else node.to_py()
            return float(value) if node.is_number and not isinstance(value, int) else value
        if isinstance(node, exp.Neg) and node.this.is_number:
            return -self._constant(node.this)
        if isinstance(node, exp.Paren) or (isinstance(node, exp.Cast | exp.Date) and node.this and node.this.is_string):
            return self._constant(node.this)
        if isinstance(node, exp.Struct) and all(isinstance(part, exp.PropertyEQ) for part in node.expressions):
            return {part.name.lower(): self._constant(part.expression) for part in node.expressions}
        if not isinstance(node, exp.Array | exp.Tuple | exp.Struct):
            self.raise_error("Expected a constant", self._prev)
        return [self._constant(part) for part in node.expressions]


class BigQueryMl(BigQuery):
    """The dialect."""

    Parser = _Parser  # type: ignore[assignment]


def parse_script(text: str) -> list[Any]:
    """Parse every statement before any is run, or say where the first fault lies."""
    try:
        statements = BigQueryMl().parse(text)
    except ParseError as error:
        fault: Any = (
            error.errors[0] if error.errors else {"description": str(error), "line": 1, "col": 1, "highlight": ""}
        )
        near, reason = (
            fault["highlight"] or "",
            str(fault["description"]).partition(" but got <")[0].partition(" for <")[0],
        )
        column = max(int(fault["col"]) - len(near) + 1, 1)
        raise SqlError(f"Syntax error at line {fault['line']}, column {column}, near {near!r}: {reason}.") from None
    except TokenError as error:
        start = getattr(error, "start", None) or 0
        line = f" near line {text.count(chr(10), 0, start) + 1}"
        raise SqlError(
            f"Syntax error{line}: {error.__cause__ or error}. Check for an unclosed quote or comment."
        ) from None
    except (SqlglotError, RecursionError, AttributeError, IndexError, TypeError, ValueError, ArithmeticError) as error:
        raise SqlError(f"Syntax error: the statement cannot be parsed ({type(error).__name__}).") from None
    return [statement for statement in statements if statement and not isinstance(statement, exp.Semicolon)]
