"""The summarise step of pooling: the priors that a bucket's series need, and a sample of its donors."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import as_lists
from ...counts.run_summary import RunSummary, timed
from ...stages.events.final_zeros import zero_run_evidence
from ...stages.limits import apply_limits
from ...stages.pipeline import fit_batch
from ...stages.pooling.donors import describe_donors
from ...stages.pooling.sample import Sample, candidates, groups_of, thinned
from ...stages.pooling.topics import EFFECTS, ZERO_RUNS, Topic
from ...stages.regression.pooled_effects import describe_effects
from ...stages.seasons.young.bins import Binning
from ...stages.state import State
from ..plan import Plan
from .layout import LaidOut


class Survey(NamedTuple):
    """One bucket's sample of donors, the topics whose priors it needs, and the CPU seconds spent."""

    sample: Sample
    wanted: set[Topic]
    seconds: float


def survey(laid: LaidOut, plan: Plan, last_times: np.ndarray | None = None) -> Survey:
    """Return a bucket's `Survey`. Donors are sampled by their keys alone, and only then summarised."""
    spent: dict[str, float] = {}
    with timed(spent, "all"):
        keys, groups, drawn = laid.rows.keys, groups_of(laid.rows.keys, len(plan.columns.id_names)), {}
        for topic, (borrows, lends) in laid.roles.items():
            if lends.any():  # runs of zeros are pooled over the whole table, and those that go on count as much
                own = candidates(keys, groups[:0], lends) if topic == ZERO_RUNS else candidates(keys, groups, ~borrows)
                drawn[topic] = thinned(own.filter(pa.array(lends)))
        sample = _described(laid, plan, drawn, last_times) if drawn else {}
    return Survey(sample, laid.wanted_topics, spent["all"])


def _summarise(topic: Topic, before: State, fitted: State, chosen: np.ndarray) -> dict[str, object]:
    """Return the columns of a `Sample` that need data, from the states `before` any stage and `fitted` as donors."""
    if isinstance(topic, Binning):
        return describe_donors(fitted, topic, chosen)
    if topic == EFFECTS:
        return describe_effects(apply_limits(before), chosen)
    evidence = zero_run_evidence(before, chosen)
    lists = as_lists(evidence.ravel(), np.full(chosen.size, evidence.shape[1]))
    return {"usable": evidence.any(axis=1), "log_likelihoods": lists}


def _described(laid: LaidOut, plan: Plan, drawn: Sample, last_times: np.ndarray | None) -> Sample:
    wanted = pa.chunked_array([chunk for donors in drawn.values() for chunk in donors["key"].chunks])
    kept = pc.is_in(laid.rows.keys, wanted).to_numpy(zero_copy_only=False)
    if not kept.all():
        rows = laid.rows.where(np.repeat(kept, laid.rows.counts))
        laid = LaidOut.of(rows, plan, RunSummary(), None if last_times is None else last_times[kept])
    parts: dict[Topic, list[pa.Table]] = {topic: [] for topic in drawn}
    for first, last in laid.batches():
        prepared = laid.prepared(first, last, plan)
        before, keys = State.of(prepared.inputs, plan.options), laid.rows.keys.take(prepared.chosen)
        has_seasons = any(isinstance(topic, Binning) for topic in drawn)
        fitted = fit_batch(prepared.inputs, plan.options, {}, as_donors=True) if has_seasons else before
        for topic, donors in drawn.items():
            places = pc.index_in(keys, donors["key"])
            if (chosen := np.flatnonzero(places.is_valid())).size:
                own = donors.take(places.drop_null())
                columns = dict(zip(own.column_names, own.columns, strict=True)) | {"until": before.batch.ends()[chosen]}
                parts[topic].append(pa.table(columns | _summarise(topic, before, fitted, chosen)))
    return {topic: pa.concat_tables(tables) for topic, tables in parts.items()}
