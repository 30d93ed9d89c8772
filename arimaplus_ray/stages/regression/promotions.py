"""Promotions, or on-off covariates: their effects in donor series, and pooled effects for series with few of them.

A numeric one is on where it is not 0. A category is on in contrast to its series' commonest.
"""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...arrays.ragged import as_lists, owners
from ...model.stored.terms import BORROWED, VALUE
from ..evidence import FEWEST_REPEATS
from ..limits import is_proportional
from ..pooling.promotion_pools import FEW_RUNS, Promotion, PromotionPrior
from ..pooling.topics import PROMOTIONS, Loan
from ..state import State
from .application import PointEffects
from .design import TERM, Features


class Switches(NamedTuple):
    """One feature's rows, as `codes`: 0 or 1 for a number, and -1 if unknown. `usual` is each series' commonest."""

    series: np.ndarray
    codes: np.ndarray
    starts: np.ndarray  # whether a row begins a run of its code
    usual: np.ndarray


def _switches(features: Features, feature: int) -> Switches:
    values, series = features.values[feature], owners(np.diff(features.offsets))
    codes = np.where(np.isnan(values), -1, values if features.categorical[feature] else values != 0).astype(np.int64)
    starts, size = (np.diff(codes, prepend=-2) != 0) | (np.diff(series, prepend=-1) != 0), codes.max() + 2
    pairs, counts = np.unique(series * size + codes + 1, return_counts=True)
    order = np.lexsort((-counts, pairs // size))
    return Switches(series, codes, starts, pairs[order][np.diff(pairs[order] // size, prepend=-1) > 0] % size - 1)


class DonorEffect(NamedTuple):
    """What a unit of a `Promotion`, given as text, adds to a donor's logarithm; and the most units that it has seen."""

    series: int
    name: str
    effect: float
    largest: float


def _donor_effects(state: State, features: Features, effects: PointEffects, feature: int) -> Iterator[DonorEffect]:
    """Yield each donor's log effect per unit of a feature's promotions, relative to the feature's usual value."""
    starts, rows, is_category = state.batch.offsets[:-1], _switches(features, feature), features.categorical[feature]
    known = np.add.reduceat(~np.isnan(state.rest), starts, dtype=int)
    levels = np.add.reduceat(np.nan_to_num(state.rest), starts) / np.maximum(known, 1)
    words = state.inputs.categories[feature].to_pylist() if is_category else [None, None]
    places, size = starts[rows.series] + features.points.clip(min=0), max(len(words), 1)
    added = effects.added[feature, places] / np.maximum(levels, 1e-300)[rows.series]
    logs = effects.logs[feature, places] + np.log1p(added.clip(min=-0.95))
    amounts = np.ones(len(logs)) if is_category else features.values[feature]
    counted = (rows.codes >= 0) & (features.points >= 0) & ~effects.shut[places]

    pairs, which = np.unique((rows.series * size + rows.codes)[counted], return_inverse=True)
    (series, codes), counts, largest = np.divmod(pairs, size), np.bincount(which), np.zeros(len(pairs))
    runs, sums, units = (np.bincount(which, column[counted]) for column in (rows.starts, logs, amounts))
    np.maximum.at(largest, which, np.abs(amounts[counted]))
    base, is_usual = np.full(len(levels), np.nan), codes == rows.usual[series]
    base[series[is_usual]] = (sums / counts)[is_usual]
    for k in np.flatnonzero((runs >= FEWEST_REPEATS) & ~is_usual & (units != 0) & ~np.isnan(base[series])):
        name = json.dumps(Promotion(feature, words[rows.usual[series[k]]], words[codes[k]]))
        yield DonorEffect(series[k], name, (sums[k] - base[series[k]] * counts[k]) / units[k], largest[k])


def describe_promotions(state: State, effects: PointEffects, chosen: np.ndarray) -> dict[str, object]:
    """Return the `DonorEffect`s of the chosen donors, as columns of their sample."""
    batch, features, wanted = state.batch, state.inputs.features, set(chosen.tolist())
    assert features is not None
    donor_effects = (each for k in range(len(features.values)) for each in _donor_effects(state, features, effects, k))
    found = sorted(each for each in donor_effects if each.series in wanted)
    counts = np.bincount([each.series for each in found], minlength=batch.fitted.size)[chosen]
    return {
        "usable": is_proportional(state)[chosen] & (counts > 0),
        "promotions": as_lists(pa.array([each.name for each in found], pa.string()), counts),
        "effects": as_lists(np.array([each.effect for each in found], float), counts),
        "largest": as_lists(np.array([each.largest for each in found], float), counts),
    }


def _pooled_terms(state: State, prior: PromotionPrior, chosen: np.ndarray) -> tuple[Loan, np.ndarray]:
    """Return the `Loan` and the pooled terms for the chosen series that have had few runs of a promotion."""
    (feature, usual_name, category), inputs = prior.promotion, state.inputs
    assert inputs.features is not None
    rows, names = _switches(inputs.features, feature), inputs.categories[feature].to_pylist()
    usual, code = (0, 1) if category is None else (names.index(usual_name), names.index(category))
    runs = np.bincount(rows.series, rows.starts & (rows.codes == code), len(rows.usual))
    vectors, sources = prior.pool.lend(state.groups(chosen))
    takes = (rows.usual[chosen] == usual) & (runs[chosen] <= FEW_RUNS) & (vectors[:, 0] != 0)
    lent = np.zeros(takes.sum(), TERM)
    lent["series"], lent["feature"], lent["category"] = chosen[takes], feature, -1 if category is None else code
    lent["kind"], lent["proportional"], lent["weight"] = VALUE, BORROWED, vectors[takes, 0]
    lent["low"], lent["high"] = -2.0 * prior.largest, 2.0 * prior.largest
    lent["doubt"] = np.minimum(np.sqrt(prior.pool.error) / np.abs(lent["weight"]), 1.0)
    return Loan(f"effect of {inputs.feature_names[feature]}", chosen[takes], sources[takes]), lent


def borrowed_terms(state: State) -> tuple[State, np.ndarray]:
    """Return the state with its borrowing recorded, and pooled multiplicative terms for seldom-seen promotions."""
    lent = state.priors(PROMOTIONS, is_proportional(state))
    taken = [_pooled_terms(state, prior, chosen) for priors, chosen in lent for prior in priors]
    terms = np.concatenate([np.zeros(0, TERM), *(own for _, own in taken)])
    return state.with_loans(*(loan for loan, _ in taken)), terms
