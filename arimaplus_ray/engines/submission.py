"""Run a command of ours as a job on a Ray cluster, through the Jobs API."""

import asyncio
import contextlib
import os
import shlex
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

from ..errors import ClusterError

_POLL_SECONDS = 0.5


@contextlib.contextmanager
def _as_cluster_error(address: str) -> Iterator[None]:
    from ray.exceptions import AuthenticationError  # which Ray's client raises for the statuses 401 and 403

    try:
        yield
    except Exception as error:
        denied = isinstance(error, AuthenticationError)
        text = str(error).strip() or repr(error)
        reason = "it refused our token" if denied else text.splitlines()[0][:300].rstrip(".")
        remedy = "Put the cluster's token in RAY_AUTH_TOKEN" if denied else "Check that this is the dashboard's address"
        raise ClusterError(f"Cannot use the Ray cluster at {address}: {reason}. {remedy}.") from error


class Job:
    """A submitted job. Credentials come from the cluster's own environment: none are sent with it."""

    def __init__(self, address: str, arguments: Sequence[str]) -> None:
        if not address.startswith(("http://", "https://")) or "@" in address:
            raise ClusterError("The address must be a plain URL of a Ray dashboard, such as http://127.0.0.1:8265.")
        if os.environ.get("RAY_AUTH_TOKEN") or os.environ.get("RAY_AUTH_TOKEN_PATH"):
            os.environ.setdefault("RAY_AUTH_MODE", "token")
        for override in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS"):  # Ray would prefer these to the address given
            os.environ.pop(override, None)
        from ray.job_submission import JobSubmissionClient

        self._address = address
        with _as_cluster_error(address):
            self._client = JobSubmissionClient(address)
            self.id: str = self._client.submit_job(entrypoint=shlex.join(["python", "-m", "arimaplus_ray", *arguments]))

    def follow(self) -> int:
        """Copy the job's log to standard error until it ends, and return its exit status."""
        with contextlib.suppress(Exception):  # a lost log stream must not lose the outcome
            asyncio.run(self._copy_log())
        with _as_cluster_error(self._address):
            while not (info := self._client.get_job_info(self.id)).status.is_terminal():
                time.sleep(_POLL_SECONDS)
        return self._exit_status(info)

    async def _copy_log(self) -> None:
        async for text in self._client.tail_job_logs(self.id):
            print(text, end="", file=sys.stderr, flush=True)

    def _exit_status(self, info: Any) -> int:
        print(f"Job {self.id} {info.status.value.lower()}.", file=sys.stderr)
        code = info.driver_exit_code
        return 0 if info.status.value == "SUCCEEDED" else code if code and code > 0 else 1
