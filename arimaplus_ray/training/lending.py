"""The priors that a stored version lends to series that are fitted again."""

import threading
import weakref
from dataclasses import replace

import pyarrow as pa

from .._version import __version__
from ..counts.run_summary import RunSummary
from ..engines.threads import map_on_cores
from ..ingest.packed_rows import SeriesRows
from ..model.stored.entity import Entity
from ..model.stored.input_rows import stored_rows
from ..model.stored.schema import PRIORS
from ..stages.pooling.reduction import pool_priors
from ..stages.pooling.sample import Collection, Sample
from ..stages.pooling.topics import Priors, Topic, label_of
from .plan import Plan
from .shard.layout import LaidOut
from .shard.survey import survey
from .stored_input import leading_shards
from .stored_priors import priors_from_table

_MOST_SURVEYED_ROWS = 2_000_000


class Lender:
    """A version's stored priors. A topic that its training had no use for is pooled when a series first needs it."""

    def __init__(self, entity: Entity) -> None:
        is_current = entity.metadata["library_version"] == __version__
        has_priors = is_current and PRIORS in entity.snapshot.contents.attachments
        self._stored = priors_from_table(entity.snapshot.attachment(PRIORS)) if has_priors else ()
        self._settled = set(entity.metadata.get("pooled_topics", ()) if is_current else ())
        self._later: dict[Topic, Priors] = {}
        self._lock = threading.Lock()

    def priors(self, entity: Entity, plan: Plan, wanted: set[Topic]) -> Priors:
        """Return the stored priors, and any on the `wanted` topics."""
        unsettled = sorted((topic for topic in wanted if label_of(topic) not in self._settled), key=label_of)
        with self._lock:
            if missing := set(unsettled) - self._later.keys():
                found = _pooled_from_rows(entity, plan, missing)
                self._later |= {topic: tuple(each for each in found if each.topic == topic) for topic in missing}
        return (*self._stored, *(prior for topic in unsettled for prior in self._later[topic]))


_lenders: weakref.WeakKeyDictionary[Entity, Lender] = weakref.WeakKeyDictionary()


def lender_of(entity: Entity) -> Lender:
    """Return a version's lender, which lasts as long as the version is open."""
    return _lenders.get(entity) or _lenders.setdefault(entity, Lender(entity))


def _pooled_from_rows(entity: Entity, plan: Plan, topics: set[Topic]) -> Priors:
    def sample_of(table: pa.Table) -> Sample:
        laid = LaidOut.of(SeriesRows.from_stored(table), plan, RunSummary())
        return survey(replace(laid, roles={key: own for key, own in laid.roles.items() if key in topics}), plan).sample

    shards, collection = leading_shards(entity, _MOST_SURVEYED_ROWS), Collection()
    for sample in map_on_cores(sample_of, (table for shard in shards for table in stored_rows(entity.snapshot, shard))):
        collection.add(sample, topics)
    return pool_priors(collection.sample(), False)
