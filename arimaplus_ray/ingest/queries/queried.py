"""An address together with the query to send there."""

import os
import re
import urllib.parse
from dataclasses import dataclass, field
from typing import Any

from ...errors import OptionError

PROMETHEUS, POSTGRESQL, SQLITE, DUCKDB = "Prometheus", "PostgreSQL", "SQLite", "DuckDB"
_SERVER = re.compile(r"(prometheus\+https?|postgres(?:ql)?)(?:\+\w+)?://?", re.IGNORECASE)
_PASSWORD_PARAMETER = re.compile(r"(?:^|[?&\s])\w*password\s*=([^&]*)")


@dataclass(frozen=True)
class Queried:
    """For a model's new rows, a Prometheus is asked at the model's `step`, for the times `after` its last."""

    kind: str
    address: str = field(repr=False)  # which may hold a password
    query: str
    step: int | None = None
    after: int | None = None

    @property
    def is_prometheus(self) -> bool:
        """Whether the query is PromQL."""
        return self.kind == PROMETHEUS

    @property
    def passwords(self) -> list[str]:
        """Those in the address, before its host or as parameters."""
        user = _PASSWORD_PARAMETER.sub("", self.address).partition("://")[2].rpartition("@")[0]
        return list(filter(None, [user.partition(":")[2], *_PASSWORD_PARAMETER.findall(self.address)]))

    @property
    def place(self) -> str:
        """The address without any user, password or parameters, for messages and models."""
        scheme, separator, rest = _PASSWORD_PARAMETER.sub("?", self.address).partition("://")
        return f"{scheme}://{rest.rpartition('@')[2].partition('?')[0]}" if separator else self.address

    def without_password(self, message: str) -> str:
        """Return a driver's message with any of the address's passwords hidden."""
        for password in self.passwords:
            message = message.replace(password, "***").replace(urllib.parse.unquote(password), "***")
        return message


def database_kind(start: bytes) -> str | None:
    """Return the kind of database that a file with these first 16 bytes is, if it is one."""
    return SQLITE if start == b"SQLite format 3\0" else DUCKDB if start[8:12] == b"DUCK" and b"\0" in start else None


def _queried(data: Any, query: str) -> Queried | None:
    if not (isinstance(data, str | os.PathLike) and isinstance(text := os.fspath(data), str)):
        return None
    if server := _SERVER.match(text):
        scheme = server[1].lower()
        return Queried(PROMETHEUS if "+" in scheme else POSTGRESQL, f"{scheme}://{text[server.end() :]}", query)
    if os.path.isfile(path := os.path.abspath(os.path.expanduser(text))) and os.access(path, os.R_OK):
        with open(path, "rb") as file:
            return Queried(kind, path, query) if (kind := database_kind(file.read(16))) else None
    if _PASSWORD_PARAMETER.search(text):
        raise OptionError("Cannot use that address. Write a database's as postgresql://user:password@host/name.")
    return None


def needs_query(data: Any) -> bool:
    """Tell whether `data` is an address, or a database's file, that gives rows only for a query."""
    return _queried(data, "") is not None


def with_query(data: Any, query: str | None) -> Any:
    """Return `data` as `open_source` takes it."""
    asked = _queried(data, query or "")
    if query is None:
        if asked:
            raise OptionError(f"To read from {asked.kind} at {asked.place}, say what with query= (--query).")
        return data
    if not (isinstance(query, str) and query.strip()):
        raise OptionError("Cannot use that query: it must be SQL or PromQL, as text.")
    if asked is None:
        raise OptionError(
            "A query needs as its data a local SQLite or DuckDB file that exists, postgresql://host/name or "
            "prometheus+http://host:9090. For another database, pass its client's Arrow stream without a query."
        )
    user = _PASSWORD_PARAMETER.sub("", asked.address).partition("://")[2].rpartition("@")[0]
    if (asked.kind == POSTGRESQL and re.search("[@/?]", user)) or re.search(r"password=.*&[^=&]*(&|$)", asked.address):
        # The driver would take a piece of the password for a host or a parameter, and quote it.
        raise OptionError("In an address's user and password, write @ as %40, / as %2F, ? as %3F and & as %26.")
    return asked
