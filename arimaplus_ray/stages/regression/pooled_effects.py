"""The covariates' effects across series: what donors report, and each series' slope shrunk towards its group's."""

import json

import numpy as np
import pyarrow as pa

from ...arrays.ragged import as_lists
from ...distribution.limits import Limits
from ...model.stored.terms import BORROWED, LOGARITHM
from ..pooling.effect_pools import LEAST_VARIETY, Contrast, EffectPrior
from ..pooling.topics import EFFECTS, Loan
from ..seasons.estimate import asked_of
from ..state import State
from .design import TERM
from .restraint import MOST_BEYOND
from .slopes import find_slopes

_SMALLEST_LOAN = 0.1  # a series that would take less of its slope from others is fitted by itself, in any form
_LOWEST_RATIO = 0.05
_RETURNS = 0.05
_REACH = 2.0  # an effect stops growing at this multiple of the donors' reach


def _are_sales(state: State) -> np.ndarray:
    """Tell which series can have proportional effects: they are positive but for a few returns, and not transformed."""
    values, starts = np.nan_to_num(state.inputs.values), state.batch.offsets[:-1]
    returned, sold = (np.add.reduceat(np.maximum(sign * values, 0.0), starts) for sign in (-1.0, 1.0))
    return (returned <= _RETURNS * sold) & ~state[Limits].transformed


def _slopes(state: State, chosen: np.ndarray) -> np.ndarray:
    inputs, seasons = state.inputs, asked_of(state.options.seasonalities) * state.recipe.seasons_first
    assert inputs.features is not None
    assert inputs.feature_columns is not None
    return find_slopes(state.batch, state.rest, inputs.features, inputs.feature_columns, seasons, chosen)


def describe_effects(state: State, chosen: np.ndarray) -> dict[str, object]:
    """Return the chosen donors' slopes, as columns of their sample."""
    found = _slopes(state, chosen[_are_sales(state)[chosen]])
    found = found[np.isfinite(found["variance"]) & (found["variance"] > 0)]
    codes = np.column_stack([found[name] for name in Contrast._fields])
    distinct, which = np.unique(codes, axis=0, return_inverse=True)
    names = pa.array([json.dumps(_spelled(state, *row)) for row in distinct.tolist()], pa.string())
    counts = np.bincount(found["series"], minlength=state.batch.fitted.size)[chosen]
    reach = np.maximum(found["high"] - found["mean"], found["mean"] - found["low"])
    columns = {"contrasts": names.take(which.ravel()), "reach": reach}
    columns |= {name: found[name].copy() for name in ("slope", "variance", "skew")}
    blocks = {
        name: as_lists(found[name].astype(np.float32).ravel(), counts * found[name].shape[1])
        for name in ("shares", "parts")
    }
    return {"usable": counts > 0, **{name: as_lists(values, counts) for name, values in columns.items()}, **blocks}


def _spelled(state: State, feature: int, kind: int, usual: int, category: int) -> Contrast:
    """Return a contrast with its categories as text, since their codes differ from batch to batch."""
    names = state.inputs.categories[feature]
    return Contrast(feature, kind, *(names[code].as_py() if code >= 0 else None for code in (usual, category)))


def borrowed_terms(state: State) -> tuple[State, np.ndarray]:
    """Return the state with its borrowing recorded, and a proportional term for each effect that is pooled."""
    terms = [np.zeros(0, TERM)]
    for priors, chosen in state.priors(EFFECTS, _are_sales(state)):
        slopes = _slopes(state, chosen if priors else chosen[:0])
        for prior in priors:
            terms.append(lent := _shrunk_terms(state, prior, _evidence_on(state, prior.contrast, slopes)))
            what = f"effect of {state.inputs.feature_names[prior.contrast.feature]}"
            state = state.with_loans(Loan(what, lent["series"], lent["source"]))
    return state, np.concatenate(terms)


def _evidence_on(state: State, contrast: Contrast, slopes: np.ndarray) -> np.ndarray:
    """Return a `SLOPE` for each series that the contrast applies to, also if it has never seen the category."""
    own = slopes[(slopes["feature"] == contrast.feature) & (slopes["kind"] == contrast.kind)]
    if contrast.category is None:
        return own
    names = state.inputs.categories[contrast.feature]
    usual, category = (names.index(name).as_py() for name in (contrast.usual, contrast.category))
    own = own[own["usual"] == usual]
    found, seen = own[own["category"] == usual], own[own["category"] == category]
    found["category"], found["mean"], found["low"] = category, 0.0, 0.0
    found[np.searchsorted(found["series"], seen["series"])] = seen
    return found


def _shrunk_terms(state: State, prior: EffectPrior, own: np.ndarray) -> np.ndarray:
    """Return the terms of the series whose own evidence is weak. Theirs and the pool's count by precision."""
    vectors, sources, variances = prior.pool.lend(state.groups(own["series"]))
    variances = np.maximum(variances, (LEAST_VARIETY * vectors[:, 0]) ** 2)
    share = 1.0 - variances / (variances + own["variance"] + 1e-300)
    slopes, skews = share * vectors.T + (1.0 - share) * np.array([own["slope"], own["skew"]])
    terms = np.zeros(len(own), TERM)
    for name in ("series", "feature", "category", "kind", "mean", "origin"):
        terms[name] = own[name]
    terms["proportional"], terms["borrowed_share"], terms["source"] = BORROWED, share, sources
    terms["weight"] = _in_logarithms(slopes, skews)
    terms["doubt"] = np.minimum(np.sqrt(variances * share) / (np.abs(slopes) + 1e-300), 1.0)
    largest_effect = max(MOST_BEYOND, abs(_in_logarithms(*prior.pool.vector)) * prior.reach)  # beyond its own range
    reach = np.minimum(_REACH * prior.reach, largest_effect / (np.abs(terms["weight"]) + 1e-300))
    ends = np.array([np.minimum(own["low"], own["mean"] - reach), np.maximum(own["high"], own["mean"] + reach)])
    terms["low"], terms["high"] = np.exp(ends) if prior.contrast.kind == LOGARITHM else ends
    return terms[(share > _SMALLEST_LOAN) & (vectors[:, 0] != 0)]


def _in_logarithms(slopes: np.ndarray, skews: np.ndarray) -> np.ndarray:
    """Return the b for which exp(b x) has these linear slopes: log(1 + slope * skew) / skew, as for an on-off flag."""
    skews = np.where(np.abs(skews) > 1e-12, skews, 1e-12)
    return np.log1p(np.maximum(slopes * skews, _LOWEST_RATIO - 1.0)) / skews
