"""The yardstick for the HTTP benchmark: a Ray Serve deployment that does nothing, in Serve's fastest mode."""

import signal
import sys

from starlette.requests import Request
from starlette.responses import Response

from arimaplus_ray.serve.server import serve_session


class Empty:
    async def __call__(self, request: Request) -> Response:
        return Response(b"{}", media_type="application/json")


if __name__ == "__main__":
    with serve_session("127.0.0.1", int(sys.argv[-1]), haproxy=True, replicas=1) as serve:
        serve.run(
            serve.deployment(Empty, max_ongoing_requests=4096, logging_config={"enable_access_log": False}).bind()
        )
        signal.pause()
