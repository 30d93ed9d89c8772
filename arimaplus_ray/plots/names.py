"""Names as people read them."""

import re
from collections.abc import Mapping


def holiday_title(name: str) -> str:
    """Put the spaces back into a name such as MLKDay or SecondDayOfChristmas. Any other stays as it is."""
    if not re.fullmatch(r"[A-Z][A-Za-z0-9_]*", name):
        return name
    spaced = re.sub(r"_|(?<=[a-z])(?=[A-Z0-9])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    return re.sub(r" (Of|The|And)\b", lambda word: word[0].lower(), spaced)


def series_title(ids: Mapping[str, object]) -> str:
    """Name a series as in "store 12, item 3", or "store 12 (total)"."""
    named = ", ".join(f"{name} {value}" for name, value in ids.items() if value is not None)
    return f"{named or 'All series'} (total)" if None in ids.values() else named
