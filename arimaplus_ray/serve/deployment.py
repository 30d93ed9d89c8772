"""The service as a Ray Serve application."""

import gc
import logging
import os
import sys
from typing import Any

from starlette.requests import Request
from starlette.responses import Response

from arimaplus_registry.uri import normalise_location

from ..model.wire import TOKEN_VARIABLE
from .service import MAX_IN_FLIGHT, Service, digest, logger
from .settings import LOG_VARIABLE, check_settings
from .sockets import tune_sockets


class Replica:
    """One process that serves every model."""

    def __init__(self, root: str, cache_bytes: int, token_digest: str | None, fit_processes: int = 1) -> None:
        import scipy.special  # noqa: F401 (now, rather than on the event loop during the first request that needs it)

        # Threads give up the GIL at each numpy call, and would wait 5 ms each time to get it back from the busy loop.
        sys.setswitchinterval(0.0005)
        # Requests in flight alone exceed the default of 700 objects, which would trigger constant collections.
        gc.set_threshold(10_000)
        tune_sockets()
        if path := os.environ.get(LOG_VARIABLE):
            logger.addHandler(logging.FileHandler(path))
        self._service = Service(root, cache_bytes, token_digest, fit_processes=fit_processes)

    async def __call__(self, request: Request) -> Response:
        return await self._service.handle(request)


def build(arguments: dict[str, Any]) -> Any:
    """Return the application for these `Settings`. The token, if any, is read from `ARIMAPLUS_TOKEN`."""
    from ray import serve  # not before: Ray reads its settings when it is imported

    settings, token = check_settings(arguments), os.environ.get(TOKEN_VARIABLE, "").strip()
    scaling = {
        "min_replicas": settings.min_replicas,
        "max_replicas": settings.max_replicas,
        "target_ongoing_requests": 8,
        "upscale_delay_s": 5,
        "downscale_delay_s": settings.idle_seconds,
        "look_back_period_s": min(30.0, max(settings.idle_seconds, 11.0)),
    }
    # Serve's own limits are set above ours, so that an overloaded server replies with our JSON error.
    deployment = serve.deployment(
        Replica,
        name="arimaplus",
        autoscaling_config=scaling,
        max_ongoing_requests=16 * MAX_IN_FLIGHT,
        max_queued_requests=MAX_IN_FLIGHT,
        # At INFO, Serve builds a record of each request before it finds that the access log is off.
        logging_config={"enable_access_log": False, "log_level": "WARNING"},
        # uvloop accepts one connection a turn. Under overload the rest, health checks too, would wait unseen.
        ray_actor_options={"runtime_env": {"env_vars": {"RAY_USE_UVLOOP": "0"}}},
        graceful_shutdown_wait_loop_s=0.5,
    )
    return deployment.bind(
        normalise_location(settings.root),
        settings.cache_mb << 20,
        digest(token) if token else None,
        settings.fit_processes,
    )
