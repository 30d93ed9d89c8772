"""The processes in which a server fits. They have a low priority, and share no lock with the stored lookups."""

import asyncio
import contextlib
import pickle
import queue
import subprocess
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from .protocol import HttpError

FIT_SECONDS = 20.0
_WAIT_SECONDS = 8.0
_MOST_WAITING = 8  # for each process
_BUSY = "The server is fitting as much as it can. Try again shortly."


class FitJob(NamedTuple):
    """A request, unparsed, with the name, number and run of its version; or with None, for posted rows."""

    version: tuple[str, int, str] | None
    route: str
    content: bytes
    as_arrow: bool


class _Process:
    """One fitting process, which starts when it is first needed, and again after it was stopped."""

    def __init__(self, root: str) -> None:
        self._command = [sys.executable, "-P", "-m", f"{__package__}.fitting", root]
        self._child: subprocess.Popen[bytes] | None = None

    def run(self, job: FitJob) -> bytes:
        if self._child is None or self._child.poll() is not None:
            self._child = subprocess.Popen(self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            self._stop = weakref.finalize(self, _stop, self._child)
        child, started = self._child, time.monotonic()
        assert child.stdin and child.stdout
        (timer := threading.Timer(FIT_SECONDS, child.kill)).start()
        try:
            pickle.dump(job, child.stdin)
            child.stdin.flush()
            answer = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._stop()
            if time.monotonic() - started < FIT_SECONDS:
                raise RuntimeError(f"The fitting process ended with status {child.returncode}.") from None
            raise HttpError(413, f"Fitting took over {FIT_SECONDS:g} s. Send or select fewer series.") from None
        finally:
            timer.cancel()
        if isinstance(answer, Exception):
            raise answer
        return answer


def _stop(child: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError), child:
        child.kill()


class Fitters:
    """Runs jobs on `count` processes, with a short queue."""

    def __init__(self, root: str, count: int) -> None:
        self._threads, self._room = ThreadPoolExecutor(count, "arimaplus-fit"), count * (1 + _MOST_WAITING)
        self._idle = queue.LifoQueue[_Process]()
        for _ in range(count):
            self._idle.put(_Process(root))

    async def answer(self, job: FitJob) -> bytes:
        """Return the body of a job's response, or raise its error."""
        if not self._room:
            raise HttpError(503, _BUSY)
        self._room -= 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, self._run, job, time.monotonic())
        finally:
            self._room += 1

    def _run(self, job: FitJob, arrived: float) -> bytes:
        if time.monotonic() - arrived > _WAIT_SECONDS:
            raise HttpError(503, _BUSY)
        process = self._idle.get()
        try:
            return process.run(job)
        finally:
            self._idle.put(process)
