"""Split a script into statements and blocks, so that all of it is parsed before any of it runs."""

import contextlib
import itertools
import textwrap
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from sqlglot import exp
from sqlglot.errors import ParseError, SqlglotError, TokenError
from sqlglot.tokens import Token, TokenType

from ...errors import ArimaPlusError, SqlError, printable
from .definitions import UNSUPPORTED, as_action
from .dialect import BigQueryMl, Parser
from .statements import Block, For, If, Statement, While

_FIRST_WORDS = (
    *("(", "SELECT", "WITH", "FROM", "CREATE", "DROP", "INSERT", "UPDATE", "DELETE", "MERGE", "TRUNCATE", "EXPORT"),
    *("DECLARE", "SET", "EXECUTE", "ASSERT"),
)
_LONGEST_SCRIPT = 1_000_000  # characters, as in BigQuery
_TOO_DEEP = "It is nested too deeply, as is a chain of hundreds of terms. Break it up with brackets or several steps."
_DEPTHS = {TokenType.L_PAREN: 1, TokenType.R_PAREN: -1, TokenType.CASE: 1, TokenType.END: -1}


@contextlib.contextmanager
def locating_errors(statement: Statement) -> Iterator[None]:
    """Prefix any `ArimaPlusError` in the block with the statement's line number and an excerpt."""
    place = f"In the statement at line {statement.line}, {statement.excerpt!r}"
    try:
        yield
    except ArimaPlusError as error:
        error.args = (f"{place}: {error}",)
        raise
    except RecursionError:
        raise SqlError(f"{place}: {_TOO_DEEP}") from None


def parse_script(text: str) -> list[Statement]:
    """Return the statements, or say where the first fault lies."""
    if len(text) > _LONGEST_SCRIPT:
        raise SqlError(f"The script is longer than {_LONGEST_SCRIPT:,} characters. Give its data as a table.")
    try:
        return _Script(text).body()
    except ParseError as error:
        fault: Any = error.errors[0] if error.errors else {"description": error, "line": 1, "col": 1, "highlight": ""}
        near, reason = fault["highlight"] or "", str(fault["description"])
        if "recursion depth" in reason:
            raise SqlError(_TOO_DEEP) from None
        reason = reason.partition(" but got <")[0].partition(" for <")[0]
        column = max(int(fault["col"]) - len(near) + 1, 1)
        raise SqlError(f"Syntax error at line {fault['line']}, column {column}, near {near!r}: {reason}.") from None
    except TokenError as error:
        line = text.count("\n", 0, getattr(error, "start", None) or 0) + 1
        raise SqlError(
            f"Syntax error near line {line}: {error.__cause__ or error}. Check for an unclosed quote or comment."
        ) from None
    except (SqlglotError, RecursionError, AttributeError, IndexError, TypeError, ValueError, ArithmeticError) as error:
        raise SqlError(f"Syntax error: the statement cannot be parsed ({type(error).__name__}).") from None


def _number_placeholders(tokens: list[Token]) -> Iterator[Token]:
    """Turn each `?` into a parameter that is named by its position."""
    numbers = itertools.count(1)
    for token in tokens:
        if token.token_type != TokenType.PLACEHOLDER:
            yield token
            continue
        for kind, text in ((TokenType.PARAMETER, "@"), (TokenType.VAR, str(next(numbers)))):
            yield Token(kind, text, token.line, token.col, token.start, token.end)


class _Script:
    def __init__(self, text: str) -> None:
        self._text, self._dialect = text, BigQueryMl()
        self._tokens = deque(_number_placeholders(self._dialect.tokenize(text)))

    def body(self, *ends: str) -> list[Statement]:
        """Read statements up to one of the words `ends`, or to the end of the script."""
        statements = []
        while self._tokens and self._word(self._tokens[0]) not in ends:
            if not self._take(";"):
                statements.append(self._statement())
        return statements

    def _word(self, token: Token) -> str:
        return self._text[token.start : token.end + 1].upper()

    def _take(self, word: str) -> bool:
        if found := bool(self._tokens) and self._word(self._tokens[0]) == word:
            self._tokens.popleft()
        return found

    def _until(self, end: str) -> list[Token]:
        """Take the tokens before `end`, where it stands outside brackets and CASE, or before a semicolon."""
        taken, depth = [], 0
        while self._tokens and (word := self._word(self._tokens[0])) != ";" and (depth or word != end):
            taken.append(self._tokens.popleft())
            depth += _DEPTHS.get(taken[-1].token_type, 0)
        return taken

    def _parsed(self, tokens: list[Token], parse: Callable[[Parser], Any]) -> Any:
        found: list[Any] = []
        for name, bracket in itertools.pairwise(tokens):
            if (self._word(name), bracket.token_type) == ("GAP_FILL", TokenType.L_PAREN):
                raise SqlError("GAP_FILL is not supported. CREATE MODEL fills gaps itself; see its option fill_gaps.")

        def keep(parser: Parser) -> Any:
            found.append(parse(parser))
            return exp.null()

        Parser(dialect=self._dialect)._parse(keep, tokens, self._text)  # type: ignore[arg-type]
        return found[0]

    def _statement(self) -> Statement:
        ahead = itertools.takewhile(lambda token: self._word(token) != ";", itertools.islice(self._tokens, 30))
        first, *others = tokens = list(ahead)
        words = (
            " " * (token.start > before.end + 1) + self._text[token.start : token.end + 1]
            for before, token in zip(tokens, others, strict=False)
        )
        excerpt = textwrap.shorten(self._text[first.start : first.end + 1] + "".join(words), 60, placeholder=" ...")
        statement, word = Statement(None, first.line, printable(excerpt)), self._word(first)
        if word in ("BEGIN", "IF", "ELSEIF", "WHILE", "FOR"):
            self._tokens.popleft()
            statement.action = self._compound(word, statement)
            return statement
        with locating_errors(statement):
            if word not in _FIRST_WORDS:
                raise SqlError(UNSUPPORTED)
            if (word, self._word(others[0]) if others else "") == ("EXPORT", "MODEL"):
                raise SqlError("EXPORT MODEL is not supported. A model is its folder: use `arimaplus models copy`.")
            statement.action = as_action(self._parsed(self._until(";"), Parser.action))
        return statement

    def _compound(self, word: str, statement: Statement) -> Any:
        action: Any
        if word == "BEGIN":
            self._require(not self._take(";"), statement, "Transactions are not supported.")
            action = Block(self.body("END"))
        elif word == "WHILE":
            action = While(self._parse_condition("DO", Parser.value, statement), self.body("END"))
        elif word == "FOR":
            name, query = self._parse_condition("DO", Parser.loop, statement)
            action = For(name, query, self.body("END"))
        else:
            action = If(self._parse_condition("THEN", Parser.value, statement), self.body("ELSEIF", "ELSE", "END"), [])
            if self._tokens and self._word(self._tokens[0]) == "ELSEIF":  # which takes the END IF
                action.otherwise = [self._statement()]
                return action
            action.otherwise = self.body("END") if self._take("ELSE") else []
        closing = ["END"] if word == "BEGIN" else ["END", word.removeprefix("ELSE")]
        self._require(all(map(self._take, closing)), statement, f"Expected {' '.join(closing)}.")
        return action

    def _parse_condition(self, end: str, parse: Callable[[Parser], Any], statement: Statement) -> Any:
        tokens = self._until(end)
        self._require(bool(tokens) and self._take(end), statement, f"Expected a condition or a query, and {end}.")
        return self._parsed(tokens, parse)

    def _require(self, holds: bool, statement: Statement, message: str) -> None:
        with locating_errors(statement):
            if not holds:
                raise SqlError(message)
