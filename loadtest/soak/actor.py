"""A process that carries out operations, and waits for a verdict before each system call or request to the store."""

import contextlib
import enum
import errno
import multiprocessing
import os
import resource
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from botocore.retries.standard import ExponentialBackoff

from arimaplus_registry import s3

from ..s3_proxy import Answer, Forward, Request, refusal, s3_proxy
from .operations import Outcome, attempt

_DISK_CALLS = {"open", "os.link", "os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.scandir", "os.listdir"}
_ROOM_LEFT_BYTES = 40
_PATIENCE_SECONDS = 300


class Verdict(enum.Enum):
    GO = enum.auto()
    REFUSE = enum.auto()  # a 503, or an I/O error on disk
    FAIL_AFTER = enum.auto()  # the server acts, and answers 500
    HANG_UP = enum.auto()  # the server acts, and no answer arrives
    FILL_DISK = enum.auto()  # from here on, the kernel cuts short every write to a file


class Actor:
    """The driver's end. `waiting` is the step that the process has reached, or the outcome of its operation."""

    def __init__(self, root: str) -> None:
        self._root = root
        self.waiting: str | Outcome = Outcome()
        self._start()

    def send(self, message: Any) -> None:
        """Give an operation or a verdict, and let the process run to its next step."""
        self._pipe.send(message)
        if not self._pipe.poll(_PATIENCE_SECONDS):
            raise TimeoutError(f"An operation hangs after {self.waiting}")
        self.waiting = self._pipe.recv()

    def kill(self) -> None:
        """Send SIGKILL, and have a new process ready for the next operation."""
        self.close()
        self.waiting = Outcome(error=SystemExit, message="killed")
        self._start()

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()

    def _start(self) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        context = multiprocessing.get_context("fork")  # with the kernels already loaded
        self._process = context.Process(target=_serve, args=(theirs, self._pipe, self._root), daemon=True)
        self._process.start()
        theirs.close()


def _serve(pipe: Connection, drivers_end: Connection, root: str) -> None:
    drivers_end.close()
    turn, limits = threading.Lock(), resource.getrlimit(resource.RLIMIT_FSIZE)

    def ask(message: str | Outcome) -> Any:
        with turn:
            pipe.send(message)
            reply = pipe.recv()
        if reply is Verdict.FILL_DISK:
            resource.setrlimit(resource.RLIMIT_FSIZE, (_ROOM_LEFT_BYTES, limits[1]))
        return reply

    with contextlib.ExitStack() as stack:
        if root.startswith("s3://"):
            s3.ATTEMPTS = 2  # an outage ends the same way after two as after ten
            ExponentialBackoff.delay_amount = lambda *_: 0  # the driver decides what happens between two attempts
            stack.enter_context(s3_proxy()).intercept = lambda request, forward: _relay(request, forward, ask)
        else:
            sys.addaudithook(lambda event, details: _audit(event, details, root, ask))
        order = pipe.recv()
        while True:
            outcome = attempt(*order)
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            order = ask(outcome)


def _relay(request: Request, forward: Forward, ask: Callable[[str], Verdict]) -> Answer | None:
    verdict = ask(f"{request.method} {request.path}")
    if verdict is Verdict.REFUSE:
        return refusal(503, "ServiceUnavailable")
    answer = forward(request)
    return {Verdict.FAIL_AFTER: refusal(500, "InternalError"), Verdict.HANG_UP: None}.get(verdict, answer)


def _audit(event: str, details: tuple[Any, ...], root: str, ask: Callable[[str], Verdict]) -> None:
    if event in _DISK_CALLS and str(details[0]).startswith(root) and ask(f"{event} {details[0]}") is Verdict.REFUSE:
        raise OSError(errno.EIO, os.strerror(errno.EIO))
