"""The map of borrowing: which seasons a bucket's series would borrow, and a sample of those that could lend."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...counts.run_summary import RunSummary, timed
from ...stages.borrowing.donors import describe_donors
from ...stages.borrowing.promotion_pools import PROMOTIONS
from ...stages.borrowing.sample import Sample, candidates, groups_of, thinned
from ...stages.covariates.promotions import describe_promotions
from ...stages.covariates.stage import Fitted
from ...stages.pipeline import fit_batch
from ...stages.young.bins import Binning
from ..plan import Plan
from .layout import LaidOut

_NEARLY_A_CYCLE = 0.98


class Survey(NamedTuple):
    """What one bucket offers and wants, and the CPU seconds that it took to say."""

    sample: Sample
    wanted: set[Binning]
    seconds: float


def survey(laid: LaidOut, plan: Plan, last_times: np.ndarray | None = None) -> Survey:
    """Draw the donors by their keys alone, and only then look at their data."""
    spent: dict[str, float] = {}
    with timed(spent, "all"):
        keys, groups = laid.rows.keys, groups_of(laid.rows.keys, len(plan.columns.id_names))
        drawn = {
            binning: thinned(candidates(keys, groups, seen >= 2.0).filter(pa.array(seen >= _NEARLY_A_CYCLE)))
            for binning, seen in laid.cycles.items()
            if (seen >= _NEARLY_A_CYCLE).any()
        }
        sample = _described(laid, plan, drawn, last_times) if drawn else {}
    return Survey(sample, {binning for binning, seen in laid.cycles.items() if (seen < 2.0).any()}, spent["all"])


def _described(laid: LaidOut, plan: Plan, drawn: Sample, last_times: np.ndarray | None) -> Sample:
    wanted = pa.chunked_array([chunk for donors in drawn.values() for chunk in donors["key"].chunks])
    kept = pc.is_in(laid.rows.keys, wanted).to_numpy(zero_copy_only=False)
    if not kept.all():
        rows = laid.rows.where(np.repeat(kept, laid.rows.counts))
        laid = LaidOut.of(rows, plan, RunSummary(), None if last_times is None else last_times[kept])
    parts: dict[Binning, list[pa.Table]] = {binning: [] for binning in drawn}
    for first, last in laid.batches():
        prepared = laid.prepared(first, last, plan)
        state, keys = fit_batch(prepared.inputs, plan.options, {}, as_donors=True), laid.rows.keys.take(prepared.chosen)
        for binning, donors in drawn.items():
            places = pc.index_in(keys, donors["key"])
            if (chosen := np.flatnonzero(places.is_valid())).size:
                own = donors.take(places.drop_null())
                columns = dict(zip(own.column_names, own.columns, strict=True))
                if binning == PROMOTIONS:
                    columns |= describe_promotions(state, state[Fitted].effects, chosen)
                else:
                    columns |= describe_donors(state, binning, chosen)
                parts[binning].append(pa.table(columns))
    return {binning: pa.concat_tables(tables) for binning, tables in parts.items()}
