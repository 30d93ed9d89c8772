"""JSON files that carry their format version and their own checksum on the first line."""

import json
import re
import zlib
from typing import Any

from .errors import CorruptModelError, FormatVersionError

FORMAT_VERSION = 1
_FIRST_LINE = re.compile(rb'\{"format_version": (\d{1,9}), "crc32": (\d{1,10}),')


def encode(body: dict[str, Any]) -> bytes:
    """Serialise a non-empty object."""
    rest = json.dumps(body, allow_nan=False).encode()[1:] + b"\n"
    return b'{"format_version": %d, "crc32": %d,\n' % (FORMAT_VERSION, zlib.crc32(rest)) + rest


def decode(content: bytes, url: str) -> dict[str, Any]:
    """Return the object in `content`, or an error that names `url`."""
    first, _, rest = content.partition(b"\n")
    header = _FIRST_LINE.fullmatch(first)
    stated = int(header[1]) if header else _stated_format(content)
    if stated > FORMAT_VERSION:
        raise FormatVersionError(
            f"{url} has format version {stated}, and this release reads up to {FORMAT_VERSION}. Upgrade arimaplus-ray."
        )
    if not header or stated < 1 or int(header[2]) != zlib.crc32(rest):
        raise damaged(url, "does not match its checksum")
    return json.loads(b"{" + rest)


def damaged(url: str, symptom: str) -> CorruptModelError:
    """Return the error for a stored file that is not what was written."""
    return CorruptModelError(f"{url} {symptom}. Restore the file, use another version, or train again.")


def _stated_format(content: bytes) -> int:
    """Find the format version of a file whose first line a later release may have laid out differently."""
    try:
        return int(json.loads(content)["format_version"])
    except (ValueError, KeyError, TypeError):
        return 0
