"""The explorer's static files. They hold no data, so they need no token."""

import contextlib
import functools
import importlib.util
import re
import zlib
from pathlib import Path

from starlette.responses import Response

from .protocol import HttpError

_PAGE = Path(__file__).with_name("page")
_CHART_LIBRARY = "/assets/plotly.js"
PATHS = {
    "/": "index.html",
    **{f"/assets/{file.name}": file.name for file in _PAGE.iterdir() if file.suffix in (".js", ".css")},
    _CHART_LIBRARY: "plotly.min.js",
}
_KINDS = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_EMPTY = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"  # Plotly adds its rules to an empty style element
_HEADERS = {
    "Content-Security-Policy": f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY}; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def chart_library() -> Path:
    """Return the path of the plotly.js file in the `plotly` package."""
    found = importlib.util.find_spec("plotly")
    if not (found and found.origin):
        raise HttpError(404, "The explorer needs plotly. Install it, or this package's 'plot' extra.")
    return Path(found.origin).with_name("package_data") / PATHS[_CHART_LIBRARY]


def _style_placeholders() -> bytes:
    """Return empty elements with the ids of Plotly's map styles, so that it adds none that the CSP would block."""
    with contextlib.suppress(HttpError):  # the page itself says that the library is missing
        ids = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', _read(_CHART_LIBRARY)[0])
        return b"".join(b'<template id="%s"></template>' % each for each in ids)
    return b""


@functools.cache
def _read(path: str) -> tuple[bytes, str]:
    content = (chart_library() if path == _CHART_LIBRARY else _PAGE / PATHS[path]).read_bytes()
    content = content.replace(b"</head>", _style_placeholders() + b"</head>") if path == "/" else content
    return content, f'"{zlib.crc32(content):08x}"'


def asset(path: str, known_tag: str) -> Response:
    """Return the response for one of `PATHS`: the file, or 304 if `known_tag` is its ETag."""
    content, tag = _read(path)
    if known_tag == tag:
        return Response(None, 304, _HEADERS | {"ETag": tag})
    return Response(content, 200, _HEADERS | {"ETag": tag}, _KINDS[Path(PATHS[path]).suffix])
