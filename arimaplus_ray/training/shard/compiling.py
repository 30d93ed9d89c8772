"""Show the progress of kernel compilation, and compile the later stages' kernels in a second process."""

import contextlib
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

import filelock
import numpy as np

from ...calendars.units import DAY
from ...engines.contract import Outcome
from ...engines.limits import usable_cpus
from ...engines.progress import Progress, Report
from ...grids.placement import lay_grids
from ...kernels import jit
from ...kernels.cache import cache_root
from ...stages.batch import Batch
from ...stages.events.spikes import find_spikes
from ...stages.events.steps import Sizes, find_steps
from ...stages.profiles.forecast import Past, forecast_by_profiles
from ...stages.seasons.extraction import extract_seasons
from ...stages.trend.arima import Orders, model_trends
from ...stages.trend.ensemble import blend_trends
from ...stages.uncertainty.noise import phase_noise
from ...stages.uncertainty.shape import error_shapes
from ...stages.uncertainty.standard_errors import Allowances, calibrate

USUAL = (
    lay_grids,
    find_spikes,
    extract_seasons,
    find_steps,
    model_trends,
)  # the large ones, which nearly all jobs need


class _Watcher(contextlib.ExitStack):
    """Reports compilation progress and starts the helper process, once a kernel is missing from the cache."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress
        self._report: Report | None = None
        self._needed: set[Any] = set()

    @contextlib.contextmanager
    def __call__(self, kernel: Any) -> Iterator[None]:
        if self._report is None:
            self._progress.say(
                "Compiling the numerical kernels that this data needs. Each is compiled once on a machine."
            )
            self._needed = {each for each in USUAL if not jit.is_compiled(each)}
            self._report = self.enter_context(self._progress.task("Compiling", len(self._needed) + 2))
            if not jit.is_compiled(model_trends):
                self._start_helper()
        self._needed.add(kernel)
        self._report(sum(map(jit.is_compiled, self._needed)), len(self._needed))
        yield
        self._report(sum(map(jit.is_compiled, self._needed)), len(self._needed))

    def _start_helper(self) -> None:
        """Start a process that compiles the later stages' kernels, if there is a second core and no other helper."""
        if usable_cpus() < 2:
            return
        lock = filelock.FileLock(cache_root() / "helper.lock", timeout=0, thread_local=False)
        with contextlib.suppress(filelock.Timeout):
            self.enter_context(lock)
            helper = self.enter_context(
                subprocess.Popen([sys.executable, "-P", "-m", __name__], stderr=subprocess.DEVNULL)
            )
            self.callback(helper.terminate)


@contextlib.contextmanager
def compiling(progress: Progress) -> Iterator[None]:
    """Report any kernel compilation in this process. Of several such contexts, only the oldest reports."""
    with _Watcher(progress) as watcher:
        jit.watchers.append(watcher)
        try:
            yield
        finally:
            jit.watchers.remove(watcher)


def reporting_compilation(work: Callable[..., Outcome], *arguments: Any) -> Outcome:
    """Call `work` on a worker, with any compilation reported."""
    with compiling(Progress(quiet=False)):
        return work(*arguments)


def compile_later_stages() -> None:
    """Compile the kernels from step detection onwards by calling them on dummy data, the least needed last."""
    days, one = np.arange(47), np.ones(1, np.int64)
    batch = Batch(np.array([0, 47]), 40 * one, DAY * one, 0 * one, days * DAY, np.zeros((1, 0), np.int64))
    values, usable, no, seasons = np.sin(days), days < 40, np.zeros(1, bool), np.zeros((1, 2), np.int64)
    find_steps(batch, values, usable, Sizes(1.0, 1.0, 1.0))
    trend, spread, candidates, offsets = model_trends(batch, values, batch.fitted, Orders(0, 1), no)
    blend = blend_trends(batch, values, batch.fitted, one, no, np.zeros(1), candidates, offsets, trend)
    calibrate(batch, values, trend, batch.fitted, Allowances._make([*np.ones((3, 1)), no]), blend, spread)
    phase_noise(batch, values, usable, values, seasons)
    error_shapes(batch.offsets[:-1], batch.fitted, np.ones(1), values, values)
    past = Past(values, usable, values, values, values, values, values)
    forecast_by_profiles(batch, past, 0 * one, seasons, blend.members, blend.offsets)


if __name__ == "__main__":
    jit.allowance.expect(np.inf)
    compile_later_stages()
