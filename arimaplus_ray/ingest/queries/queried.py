"""An address together with the query to send there."""

import os
import re
from dataclasses import dataclass, field
from typing import Any

from ...errors import OptionError

_SERVERS = re.compile(r"(prometheus\+https?):/+", re.IGNORECASE)


@dataclass(frozen=True)
class Queried:
    """For a model's new rows, a Prometheus is asked at the model's `step`, for the times `after` its last."""

    address: str = field(repr=False)  # which may hold a password
    query: str
    step: int | None = None
    after: int | None = None

    @property
    def is_prometheus(self) -> bool:
        """Whether the query is PromQL."""
        return self.address.lower().startswith("prometheus+")

    @property
    def has_password(self) -> bool:
        """Whether the address holds one, before its host or as a parameter."""
        return bool(re.search(r"://[^/]*:.*@|[?&]\w*password=", self.address))

    @property
    def place(self) -> str:
        """The address without any user, password or parameters, for messages and models."""
        scheme, separator, rest = self.address.partition("://")
        return f"{scheme}://{rest.rpartition('@')[2].partition('?')[0]}" if separator else self.address


def needs_query(data: Any) -> bool:
    """Tell whether `data` is an address that gives rows only for a query."""
    return isinstance(data, str) and bool(_SERVERS.match(data))


def with_query(data: Any, query: str | None) -> Any:
    """Return `data` as `open_source` takes it."""
    if query is None:
        if needs_query(data):
            raise OptionError(f"To read from {with_query(data, 'any').place}, say what with query= (--query).")
        return data
    if not (isinstance(query, str) and query.strip()):
        raise OptionError("Cannot use that query: it must be SQL or PromQL, as text.")
    if not (isinstance(data, str | os.PathLike) and needs_query(data)):
        raise OptionError("A query needs the address of a Prometheus as its data, as in prometheus+http://host:9090.")
    return Queried(_SERVERS.sub(r"\1://", os.fspath(data), 1), query)
