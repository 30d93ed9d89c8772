"""BigQuery's dialect, extended with `CREATE MODEL`, the `ML.` and `AI.` table functions, and variables."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

from sqlglot import exp
from sqlglot.dialects.bigquery import BigQuery
from sqlglot.parsers.bigquery import BigQueryParser
from sqlglot.tokens import TokenType

from ..translation.expressions import DATE_PART_AT, OWN_FUNCTIONS
from .statements import CALL, Assert, Assign, CreateModel, Declare, Execute, Export, TableCall, full_name


def _untranslated_call(name: str, arguments: list[Any]) -> exp.Anonymous:
    """Return a call that sqlglot will not translate, with its date part as a keyword rather than a column."""
    if (at := DATE_PART_AT.get(name, len(arguments))) < len(arguments):
        part = arguments[at]
        is_call = isinstance(part, exp.Anonymous) and part.expressions
        arguments[at] = exp.var((part.expressions[0] if is_call else part).name or part.sql())
    return exp.Anonymous(this=name, expressions=arguments)


def _constant(node: Any) -> Any:
    """Return a literal's Python value. Anything else stays an expression."""
    if isinstance(node, exp.Literal | exp.Boolean | exp.Null | exp.RawString):
        value: Any = node.this if isinstance(node, exp.RawString) else node.to_py()
        return float(value) if node.is_number and not isinstance(value, int) else value
    if isinstance(node, exp.Neg) and node.this.is_number:
        return -_constant(node.this)
    is_time = isinstance(node, exp.Cast) and node.this.is_string and node.to.is_type(*exp.DataType.TEMPORAL_TYPES)
    if isinstance(node, exp.Paren) or is_time:
        return _constant(node.this)
    if isinstance(node, exp.Struct) and all(isinstance(part, exp.PropertyEQ) for part in node.expressions):
        return {part.name.lower(): _constant(part.expression) for part in node.expressions}
    if isinstance(node, exp.Array | exp.Tuple | exp.Struct):
        return [_constant(part) for part in node.expressions]
    return node


class Parser(BigQueryParser):
    """Parses one statement, or a part of one."""

    FUNCTIONS = {  # noqa: RUF012
        **BigQueryParser.FUNCTIONS,
        **{name: functools.partial(_untranslated_call, name) for name in OWN_FUNCTIONS},
    }
    FUNCTION_PARSERS = {  # noqa: RUF012
        name: parse for name, parse in BigQueryParser.FUNCTION_PARSERS.items() if name not in OWN_FUNCTIONS
    }

    def action(self) -> Any:
        """Parse a statement into one of our records if it has one, or else into sqlglot's tree."""
        own: dict[str, Callable[[], Any]] = {
            "CREATE OR REPLACE MODEL": lambda: self._model(replace=True),
            "CREATE MODEL": lambda: self._model(replace=False),
            "DECLARE": self._declare,
            "SET": self._assign,
            "EXECUTE IMMEDIATE": self._execute,
            "EXPORT DATA": self._export,
            "ASSERT": lambda: Assert(self.value(), self._text() if self._match(TokenType.ALIAS) else ""),
        }
        for words, parse in own.items():
            if self._match_text_seq(*words.split()):
                return parse()
        return self._parse_statement()

    def value(self) -> Any:
        """Return an expression."""
        if (node := self._parse_assignment()) is None:
            self.raise_error("Expected a value")
        return node

    def loop(self) -> tuple[str, Any]:
        """Return the name and the query of `name IN (query)`."""
        name = self._word()
        self._expect("IN")
        return name, self._parse_wrapped(self._query)

    def _expect(self, word: str, remark: str = "") -> None:
        if not self._match_text_seq(word):
            self.raise_error(f"Expected {word}{remark}")

    def _text(self) -> str:
        if not self._match(TokenType.STRING):
            self.raise_error("Expected a string")
        return self._prev.text

    def _declare(self) -> Declare:
        names, kind = self._parse_csv(self._word), None
        if self._curr and self._curr.token_type != TokenType.DEFAULT and not (kind := self._parse_types()):
            self.raise_error("Expected a type")
        value = self.value() if self._match(TokenType.DEFAULT) else exp.null()
        return Declare(names, exp.Cast(this=value, to=kind) if kind else value)

    def _assign(self) -> Assign:
        if self._match(TokenType.PARAMETER, advance=False):
            self.raise_error("Parameters and system variables, such as @@time_zone, cannot be set")
        names = self._parse_wrapped_csv(self._word, optional=True)
        self._expect("=")
        value = self.value()
        return Assign(names, exp.Struct(expressions=value.expressions) if isinstance(value, exp.Tuple) else value)

    def _execute(self) -> Execute:
        text = self.value()
        into = self._parse_csv(self._word) if self._match(TokenType.INTO) else []
        given = self._parse_csv(self._parse_expression) if self._match(TokenType.USING) else []
        using = [(each.alias.lower() or str(number), each.unalias()) for number, each in enumerate(given, 1)]
        return Execute(text, into, self._unique_settings(using))

    def _export(self) -> Export:
        self._expect("OPTIONS", " (WITH CONNECTION is not supported)")
        options = self._unique_settings(self._parse_wrapped_csv(self._option))
        self._expect("AS")
        return Export(options, self._query())

    def _model(self, replace: bool) -> CreateModel:
        if_absent, name = bool(self._parse_exists(not_=True)), self._model_name()
        if replace and if_absent:
            self.raise_error("OR REPLACE and IF NOT EXISTS exclude each other")
        self._expect("OPTIONS", " (a TRANSFORM clause is not supported: put its expressions in the query)")
        options = self._unique_settings(self._parse_wrapped_csv(self._option))
        self._expect("AS", " and the training query")
        is_wrapped = self._curr.token_type == TokenType.L_PAREN
        if is_wrapped and self._next.text.lower() in ("training_data", "custom_holiday"):
            blocks = self._unique_settings(self._parse_wrapped_csv(self._block))
        else:
            blocks = {"training_data": self._query()}
        if "training_data" not in blocks:
            self.raise_error("Expected a training_data block")
        return CreateModel(name, replace, if_absent, options, blocks)

    def _parse_table_parts(self, *arguments: Any, **named: Any) -> Any:
        ahead = self._tokens[self._index : self._index + 4]
        is_call = [token.token_type for token in ahead[1::2]] == [TokenType.DOT, TokenType.L_PAREN]
        if not is_call or ahead[0].text.upper() not in ("ML", "AI"):
            return super()._parse_table_parts(*arguments, **named)
        self._advance(4)
        call, settings = TableCall(f"{ahead[0].text}.{ahead[2].text}".upper()), []
        if self._match_text_seq("MODEL"):
            call.model = self._model_name()
        while not self._match(TokenType.R_PAREN):
            self._match(TokenType.COMMA)  # the paper's syntax box leaves it out
            settings += self._argument(call)
        call.settings = self._unique_settings(settings)
        table = exp.Table(this=exp.to_identifier(ahead[2].text.lower(), quoted=True))
        table.meta[CALL] = call
        return table

    def _argument(self, call: TableCall) -> list[tuple[str, Any]]:
        """Return an argument's settings, or add it to the call's inputs."""
        if self._next and self._next.token_type == TokenType.FARROW:
            name = self._word()
            self._advance()
            return [(name, _constant(self.value()))]
        if self._match(TokenType.STRUCT):
            return self._parse_wrapped_csv(self._setting)
        if self._match(TokenType.L_PAREN, advance=False):
            call.inputs.append(self._parse_wrapped(self._query))
        elif self._match(TokenType.TABLE):
            call.inputs.append(exp.select("*").from_(self._plain_name()))
        elif call.model or call.inputs:
            self.raise_error("Expected STRUCT(...), TABLE name, (SELECT ...) or a closing parenthesis")
        else:
            self.raise_error("Expected MODEL and a model's name, TABLE and a table's, or (SELECT ...)")
        return []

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
        return name, _constant(self.value())

    def _setting(self) -> tuple[str, Any] | None:
        if self._curr.token_type == TokenType.R_PAREN:
            return None
        value = _constant(self.value())
        if not self._match(TokenType.ALIAS):
            if isinstance(value, exp.Column):  # a variable names its own setting
                return value.name.lower(), value
            self.raise_error("Expected AS and the setting's name")
        return self._word(), value

    def _block(self) -> tuple[str, Any]:
        name = self._word()
        if name not in ("training_data", "custom_holiday") or not self._match(TokenType.ALIAS):
            self.raise_error("Expected training_data AS or custom_holiday AS", self._prev)
        return name, self._parse_wrapped(self._query)

    def _unique_settings(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        names = [name for name, _ in pairs]
        for name in names:
            if names.count(name) > 1:
                self.raise_error(f"{name.upper()} is given twice", self._prev)
        return dict(pairs)


class BigQueryMl(BigQuery):
    """The dialect."""

    class Tokenizer(BigQuery.Tokenizer):
        COMMANDS: ClassVar[set[TokenType]] = set()  # or the rest of such a statement would be one string
