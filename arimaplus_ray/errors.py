"""The errors that training and reading raise. Each message names the cause and the way out."""

import difflib
from collections.abc import Iterable

from arimaplus_registry.errors import ArimaPlusError


class OptionError(ArimaPlusError, ValueError):
    """An option or argument is unknown, out of range, or at odds with another."""


class HorizonError(OptionError):
    """More steps were asked for than can be forecast."""


class TooLargeError(OptionError):
    """A request is beyond a server's limits, though its parts may not be."""


class DataError(ArimaPlusError, ValueError):
    """The input cannot be read as it is."""


class NoRowsError(DataError):
    """The input is empty."""


class SpellingError(DataError):
    """The input can be read once an option says how it spells its dates, numbers or text."""


class UnknownSeriesError(ArimaPlusError):
    """The model has no series with the ids that were asked for."""


class SqlError(ArimaPlusError):
    """A statement cannot be parsed or run."""


class ClusterError(ArimaPlusError):
    """Ray could not be started or reached, or could not finish the work."""


class ArimaPlusWarning(UserWarning):
    """A result is complete, but something about it deserves a look."""


def suggest(name: str, known: Iterable[str], otherwise: str | None = None) -> str:
    """Return a sentence with the nearest of `known`; if none is near, `otherwise` or else one with the first few."""
    names = list(known)
    folded = {candidate.lower(): candidate for candidate in names}
    near = difflib.get_close_matches(name.lower(), folded, n=1)
    if near:
        return f"Did you mean {folded[near[0]]!r}?"
    return otherwise or f"Choose from: {', '.join(map(repr, names[:40]))}{', ...' if len(names) > 40 else ''}."


def printable(text: str) -> str:
    """Return users' text with control characters spelled out, so that it cannot steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
