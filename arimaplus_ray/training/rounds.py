"""Fit every bucket. One that holds a borrower waits until the table's donors have been sampled and pooled."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import pyarrow as pa

from arimaplus_registry.manifest import Shard

from ..counts.run_summary import RunSummary
from ..engines.contract import Engine
from .plan import Plan

if TYPE_CHECKING:
    from ..stages.pooling.sample import Collection, Sample
    from ..stages.pooling.topics import Priors, Topic
    from .shard.layout import LaidOut

Fitted = tuple[Shard, RunSummary] | None


class Bucket(Protocol):
    """One bucket of a training or an update, on its worker."""

    @property
    def laid(self) -> "LaidOut | None":
        """All its series, if it has any."""

    def has_borrowers(self) -> bool:
        """Tell whether any of them may borrow."""

    def store(self) -> Fitted:
        """Fit what needs it, and return the shard."""


Opener = Callable[[Plan, int, Sequence[pa.Table]], Bucket]


class Rounds(NamedTuple):
    """Each bucket's result, the plan with its priors, their topics, and the CPU seconds that finding donors took."""

    fitted: list[Fitted]
    plan: Plan
    topics: set["Topic"]
    seconds: float


def fit_buckets(engine: Engine, scattered: Any, plan: Plan, opener: Opener) -> Rounds:
    """Fit no series twice. A table without borrowers takes one round."""
    from ..stages.pooling.sample import Collection
    from .shard.survey import Survey

    fitted: dict[int, Fitted] = {}
    collection, seconds = Collection(), 0.0

    def run(step: Callable[[Bucket, Plan], Any], buckets: set[int], plan: Plan, label: str) -> None:
        nonlocal seconds
        work = functools.partial(_on_worker, step, opener, plan, buckets)
        for bucket, outcome in engine.stream(scattered, range(plan.buckets), work, label) if buckets else ():
            if isinstance(outcome, Survey):
                collection.add(outcome.sample, outcome.wanted)
                seconds += outcome.seconds
            elif bucket in buckets and step is not _survey:
                fitted[bucket] = outcome

    every = set(range(plan.buckets))
    run(_store_or_survey, every, plan, "Fitting")
    if waiting := every - fitted.keys():
        run(_survey, every - waiting, plan, "Finding donors")
        plan = dataclasses.replace(plan, priors=pooled(engine, [collection], False)[0])
        run(_store, waiting, plan, "Fitting with donors")
    return Rounds([fitted[bucket] for bucket in sorted(fitted)], plan, collection.wanted, seconds)


def pooled(engine: Engine, collections: Sequence["Collection"], dated: bool) -> list["Priors"]:
    """Return each collection's priors. Workers build them, so that the driver never loads the kernels."""
    samples = [collection.sample() for collection in collections]
    if not any(samples):
        return [()] * len(samples)
    return engine.gather(None, range(len(samples)), functools.partial(_build, samples, dated), "Pooling donors")


def _build(samples: list["Sample"], dated: bool, number: int, parts: list[pa.Table]) -> "Priors":
    from ..stages.pooling.reduction import pool_priors

    return pool_priors(samples[number], dated)


def _on_worker(
    step: Callable[[Bucket, Plan], Any],
    opener: Opener,
    plan: Plan,
    wanted: set[int],
    bucket: int,
    parts: list[pa.Table],
) -> Any:
    from .shard.compiling import reporting_compilation

    return reporting_compilation(lambda: step(opener(plan, bucket, parts), plan)) if bucket in wanted else None


def _store_or_survey(bucket: Bucket, plan: Plan) -> Any:
    return _survey(bucket, plan) if bucket.has_borrowers() else bucket.store()


def _survey(bucket: Bucket, plan: Plan) -> Any:
    from .shard.survey import survey

    return bucket.laid and survey(bucket.laid, plan)


def _store(bucket: Bucket, plan: Plan) -> Fitted:
    return bucket.store()
