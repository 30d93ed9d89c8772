"""The HTTP service: routes, the token, and the limits that keep it responsive. It does not depend on Ray."""

import asyncio
import hashlib
import hmac
import logging
import re
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import orjson
from starlette.requests import Request
from starlette.responses import Response

from arimaplus_registry import CorruptModelError
from arimaplus_registry.cache import ByteCache
from arimaplus_registry.store import Store

from ..errors import ArimaPlusError
from ..model.info import public_info
from ..model.refits import FitNeeded
from ..model.stored.entity import Entity
from ..model.wire import ARROW, ERROR_HEADER, MAX_SERIES, RUN_HEADER
from . import assets
from .answers import Question
from .bodies import BodyReader
from .catalogue import Catalogue, bare_manifest, list_models, recent_versions
from .encoding import wants_arrow
from .fitters import FitJob, Fitters
from .metrics import Metrics
from .openapi import specification
from .protocol import ROUTES, HttpError, describe_failure, error_body, parse_body

MAX_IN_FLIGHT = 256
MAX_WAITING = 96  # of those, how many may wait for a thread, so that cached answers get through a stalled store
DEADLINE_SECONDS = 30.0
_BACKLOG, _SLOW_TURN_SECONDS = 64, 0.05
_THREADS = 16
_INLINE_BODY_BYTES = 4096
_BUSY = "The server is at capacity. Try again shortly."
_MODEL_PATH = re.compile(rf"/v1/models/([^/]+)(?:/({'|'.join(ROUTES)}|versions|schema))?")
_OBSERVATIONS = re.compile(rb'"observations"\s*:\s*\[')
_OPEN_PATHS = ("/healthz", "/readyz")
_FIT_PATH = "/v1/forecast"
_PLAIN_PATHS = (*_OPEN_PATHS, _FIT_PATH, "/v1/models", "/openapi.json", "/metrics")
_ERROR_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}

logger = logging.getLogger("ray.serve.arimaplus")


def digest(token: str) -> str:
    """Return a token's SHA-256. The server keeps only this, so that the token itself is in no configuration."""
    return hashlib.sha256(token.strip().encode(errors="replace")).hexdigest()


def _json(content: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(orjson.dumps(content), status, headers, "application/json")


def _verb_of(path: str, match: re.Match[str] | None) -> str:
    return "POST" if (match[2] in ROUTES if match else path == _FIT_PATH) else "GET"


def _answered(content: bytes, as_arrow: bool, entity: Entity | None) -> Response:
    version = {"X-Model-Version": str(entity.version), RUN_HEADER: entity.snapshot.manifest.run} if entity else None
    return Response(content, 200, version, ARROW if as_arrow else "application/json")


class Service:
    """Answers requests about the models under `root`, or `only` about one of them."""

    def __init__(
        self, root: str, cache_bytes: int, token_digest: str | None, only: str | None = None, fit_processes: int = 1
    ) -> None:
        self._fitters = Fitters(root, fit_processes) if fit_processes else None
        self._only = only
        self._store, self._cache, self._token_digest = Store(root, impatient=True), ByteCache(cache_bytes), token_digest
        self._pool, self._bodies = ThreadPoolExecutor(_THREADS, "arimaplus"), BodyReader()
        self._metrics = Metrics(self._cache, lambda: self._in_flight - 1)
        self._catalogue = Catalogue(self._store, self._cache, self._offload)
        self._in_flight = self._waiting = self._weight = 0
        self._ready = False

    async def handle(self, request: Request) -> Response:
        """Answer any request. Every failure becomes a JSON error in the standard format."""
        started, path = time.perf_counter(), request.scope["path"]
        match = _MODEL_PATH.fullmatch(path)
        self._in_flight += 1
        try:
            response = await self._route(request, path, match)
        except Exception as error:
            status, message = describe_failure(error, self._store.location)
            if status >= 500 and not isinstance(error, HttpError):
                logger.error("A request failed: %s", error, exc_info=status == 500)
            headers = {"Allow": _verb_of(path, match)} if status == 405 else _ERROR_HEADERS.get(status, {})
            kind = {ERROR_HEADER: type(error).__name__} if isinstance(error, ArimaPlusError) else {}
            response = _json(error_body(status, message), status, headers | kind)
        finally:
            self._in_flight -= 1
        route = (match[2] or "describe") if match else path if path in _PLAIN_PATHS else "other"
        self._metrics.record(route, response.status_code, time.perf_counter() - started)
        return response

    async def _route(self, request: Request, path: str, match: re.Match[str] | None) -> Response:
        headers = dict(request.scope["headers"])
        if self._token_digest and path not in _OPEN_PATHS and path not in assets.PATHS:
            scheme, _, token = headers.get(b"authorization", b"").decode(errors="replace").partition(" ")
            if scheme.lower() != "bearer" or not hmac.compare_digest(digest(token), self._token_digest):
                raise HttpError(401, "Send the server's token in the header 'Authorization: Bearer <token>'.")
        if not match and path not in _PLAIN_PATHS and path not in assets.PATHS:
            raise HttpError(404, "There is no such route. /openapi.json lists them.")
        if request.method != (allowed := _verb_of(path, match)):
            raise HttpError(405, f"This route takes {allowed}.")
        if path in assets.PATHS:
            return assets.asset(path, headers.get(b"if-none-match", b"").decode("latin-1"))
        if path == _FIT_PATH:
            content, as_arrow = await self._content(request, headers)
            return await self._fitted(None, "forecast", content, as_arrow)
        if not match:
            return await self._server_route(path)
        if self._only and match[1].partition("@")[0] != self._only:
            raise HttpError(404, f"This server has only the model {self._only}.")
        if self._in_flight > MAX_IN_FLIGHT:
            raise HttpError(503, _BUSY)
        # Most of a backlog waits inside Serve, uncounted. It shows in how long one turn of the event loop takes.
        arrived = time.perf_counter()
        await asyncio.sleep(0)
        if self._in_flight > _BACKLOG and time.perf_counter() - arrived > _SLOW_TURN_SECONDS:
            raise HttpError(503, _BUSY)
        if match[2] in ROUTES:
            return await self._model_route(request, headers, match[1], match[2])
        entity = await self._catalogue.resolve(match[1])
        if match[2] == "versions":
            return _json({"versions": await self._offload(recent_versions, self._store, entity.name)})
        content = await self._offload(bare_manifest, entity) if match[2] else orjson.dumps(public_info(entity))
        return _answered(content, False, entity)

    async def _server_route(self, path: str) -> Response:
        if path == "/metrics":
            return Response(self._metrics.text(), media_type="text/plain; version=0.0.4")
        if path == "/openapi.json":
            return _json(specification(self._token_digest is not None))
        if path == "/v1/models":
            return _json({"models": await self._offload(list_models, self._store, self._only)})
        if path == "/readyz" and not self._ready:  # it stays ready through an outage, for what it has cached
            await self._offload(self._store.children)
            self._ready = True
        return _json({"status": "ok"})

    async def _content(self, request: Request, headers: dict[bytes, bytes]) -> tuple[bytes, bool]:
        """Return a request's body, and whether it is to be answered in Arrow."""
        as_arrow = wants_arrow(headers.get(b"accept", b"").decode("latin-1"))
        return await self._bodies.read(request, headers.get(b"content-length", b"")), as_arrow

    async def _fitted(self, entity: Entity | None, route: str, content: bytes, as_arrow: bool) -> Response:
        if self._fitters is None:
            raise HttpError(403, "This server fits nothing on request. Ask only for the stored forecasts.")
        version = (entity.name, entity.version, entity.snapshot.manifest.run) if entity else None
        return _answered(await self._fitters.answer(FitJob(version, route, content, as_arrow)), as_arrow, entity)

    async def _model_route(self, request: Request, headers: dict[bytes, bytes], reference: str, route: str) -> Response:
        (method, kind), (content, as_arrow) = ROUTES[route], await self._content(request, headers)
        if _OBSERVATIONS.search(content):  # even parsing those would hold up the others
            return await self._fitted(await self._catalogue.resolve(reference), route, content, as_arrow)
        if len(content) <= _INLINE_BODY_BYTES:
            body = parse_body(kind, content)
        else:
            body = await self._offload(parse_body, kind, content, weight=len(content) // 2000)
        for again in (False, True):
            question = Question(await self._catalogue.resolve(reference, again), method, body, as_arrow, self._cache)
            weight = question.weight
            try:
                answer = (weight == 1 and question.answer_at_once()) or await self._offload(
                    question.answer, weight=weight
                )
                break
            except FitNeeded:
                return await self._fitted(question.entity, route, content, as_arrow)
            except CorruptModelError:  # its files may have been collected since the name was resolved
                if again:
                    raise
        return _answered(answer, as_arrow, question.entity)

    async def _offload(self, function: Callable[..., Any], *arguments: Any, weight: int = 1) -> Any:
        """Run blocking work on a thread. It counts against the limits until it ends, even if nobody waits for it."""
        if self._waiting >= MAX_WAITING or (weight > 1 and self._weight and self._weight + weight > MAX_SERIES):
            raise HttpError(503, _BUSY)
        self._waiting, self._weight = self._waiting + 1, self._weight + weight - 1

        def release(done: asyncio.Future[Any]) -> None:
            self._waiting, self._weight = self._waiting - 1, self._weight - weight + 1
            _ = done.cancelled() or done.exception()

        work = asyncio.get_running_loop().run_in_executor(self._pool, function, *arguments)
        work.add_done_callback(release)
        return await asyncio.wait_for(asyncio.shield(work), DEADLINE_SECONDS)
