"""One HTTP request that ends in time, and whose credentials reach no other host than the one that it names."""

import os
import time
import urllib.error
import urllib.request
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...errors import OptionError


class Reply(NamedTuple):
    """A response of any status."""

    status: int
    headers: Mapping[str, str]
    content: bytes


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *arguments: Any, **named: Any) -> None:
        return None


def send(url: str, content: bytes | None, headers: dict[str, str], deadline: float) -> Reply:
    """POST the `content`, or GET. The `deadline` is on the monotonic clock."""
    # Through a proxy, only HTTPS keeps a token to ourselves.
    proxies = {scheme: proxy for scheme, proxy in urllib.request.getproxies().items() if scheme == "https"}
    opener = urllib.request.build_opener(urllib.request.ProxyHandler(proxies), _NoRedirects)
    try:
        response = opener.open(
            urllib.request.Request(url, content, headers), timeout=max(deadline - time.monotonic(), 0.01)
        )
    except urllib.error.HTTPError as error:
        response = error
    with response:
        pieces = []
        while piece := response.read1(1 << 20):
            pieces.append(piece)
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
        if response.length:
            raise ConnectionError("the answer broke off")
        return Reply(response.status, response.headers, b"".join(pieces))


def bearer(variable: str) -> dict[str, str]:
    """Return the header for the token in an environment variable, if it holds one."""
    token = os.environ.get(variable, "").strip()
    if not token.isprintable():
        raise OptionError(f"{variable} holds a line break or another control character. Set it again.")
    return {"Authorization": "Bearer " + token.encode().decode("latin-1")} if token else {}
