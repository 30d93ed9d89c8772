"""A fitting process of `fitters.py`: it reads jobs from its parent, and ends when the parent does.

It never compiles. A kernel that the cache lacks is interpreted while a second process compiles it, and a job that is
too large for that is told to come back.
"""

import contextlib
import functools
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from typing import Any

from arimaplus_registry.cache import ByteCache
from arimaplus_registry.folder import ModelFolder
from arimaplus_registry.store import Store

from ..engines.progress import Progress
from ..errors import ArimaPlusError
from ..kernels import jit
from ..model.stored.entity import Entity
from ..model.stored.fit_limits import FitLimits
from ..training.preparation import open_input
from ..training.shard.warm_up import compile_all
from ..training.train import train_in_memory
from .answers import Question
from .fitters import FIT_SECONDS, FitJob
from .protocol import MAX_FIT_POINTS, MAX_FIT_SERIES, ROUTES, FitRequest, HttpError, parse_body

_LIMITS = FitLimits(MAX_FIT_SERIES, MAX_FIT_POINTS)
_NICENESS = 15
_INTERPRETED_SECONDS = FIT_SECONDS / 2
_COMPILE = "--compile"


class Fitter:
    """Answers jobs about the models under `root`."""

    def __init__(self, root: str) -> None:
        self._store, self._cache = Store(root, impatient=True), ByteCache(64 << 20)
        self._entity = functools.lru_cache(16)(self._open)
        self._compiler: subprocess.Popen[bytes] | None = None
        jit.watchers.append(self._refuse_to_compile)

    def outcome(self, job: FitJob) -> bytes | Exception:
        """Return the body of the response, or an error that is safe to send to the parent."""
        jit.allowance.seconds = _INTERPRETED_SECONDS
        try:
            return self._answer(job)
        except ArimaPlusError as error:
            return error
        except Exception:
            return RuntimeError(traceback.format_exc())
        finally:
            if 0.0 < jit.allowance.seconds < _INTERPRETED_SECONDS:
                self._start_compiler()

    def _answer(self, job: FitJob) -> bytes:
        if job.version is None:
            return self._train_and_forecast(parse_body(FitRequest, job.content), job.as_arrow)
        method, kind = ROUTES[job.route]
        question = Question(
            self._entity(*job.version), method, parse_body(kind, job.content), job.as_arrow, self._cache
        )
        _ = question.weight  # which refuses too many series
        return question.answer()

    def _open(self, name: str, version: int, run: str) -> Entity:
        return Entity(ModelFolder(self._store.child(name)).snapshot(version, self._cache), _LIMITS)

    def _train_and_forecast(self, body: FitRequest, as_arrow: bool) -> bytes:
        given = open_input(body.data, body.training_options, infers_ids=True)
        entity = Entity(train_in_memory(given, "model", None, Progress(quiet=True), _LIMITS))
        question = Question(entity, "forecast", body.forecast_request, as_arrow, ByteCache(0))
        question.more = {"notes": entity.metadata["notes"]}
        return question.answer()

    def _refuse_to_compile(self, kernel: Any) -> contextlib.AbstractContextManager[None]:
        self._start_compiler()
        raise HttpError(503, "The server is compiling its kernels, and until then fits only a little. Try again soon.")

    def _start_compiler(self) -> None:
        if self._compiler is None or self._compiler.poll() is not None:
            self._compiler = subprocess.Popen(
                [sys.executable, "-P", "-m", __spec__.name, _COMPILE], stdin=subprocess.PIPE
            )


def _serve_parent(root: str) -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that nothing else can write among the answers
    fitter = Fitter(root)
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            pickle.dump(fitter.outcome(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


def _compile_while_parent_lives() -> None:
    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    jit.allowance.expect(math.inf)
    compile_all()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    if sys.argv[1] == _COMPILE:
        _compile_while_parent_lives()
    else:
        if hasattr(os, "nice"):
            os.nice(_NICENESS)
        _serve_parent(sys.argv[1])
