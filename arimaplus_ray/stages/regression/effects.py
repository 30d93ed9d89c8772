"""Estimate each series' covariate effects, without confounding them with its trend or its seasons.

Seasons and local level are first removed from both sides (Frisch-Waugh), so only a covariate's short-run changes give a
weight. That is done for the series and for its logarithm, and the one that predicts better is kept.
"""

import math

import numpy as np

from ...kernels.jit import Record, kernel
from ...kernels.numerics import add_scaled, copied, dot, magnitude
from ...model.stored.terms import LARGEST_LOGARITHM, VALUE
from ..batch import Batch
from ..evidence import CLEARLY_BETTER, MANY_ZEROS
from ..seasons.multiplicative import LOG_OFFSET
from .delays import likeliest_delay
from .design import TERM, Features, columns_of, fill_with_mean
from .filtering import Filter, filter_for, high_pass, local_level
from .forms import DELAYED, MOST_TERMS, basis, candidate_terms, find_closure_flags, is_often_zero
from .restraint import restrain
from .selection import FOLDS, Sums, choose, products, solve

_ROUNDS = 9


@kernel
def _scaled_logarithms(target: np.ndarray) -> tuple[np.ndarray, float, bool]:
    """Return g * log(y + offset); the geometric mean g, which makes errors comparable; and whether zeros are many."""
    total = count = zeros = centre = 0.0
    for t in range(target.size):
        if not math.isnan(target[t]):
            total, count, zeros = total + target[t], count + 1.0, zeros + (target[t] == 0.0)
    logs, log_offset = np.empty(target.size), total / count * (LOG_OFFSET + min(3.0 * zeros / count, 1.0)) + 1e-300
    for t in range(target.size):
        logs[t] = math.log(target[t] + log_offset)
        centre += 0.0 if math.isnan(logs[t]) else logs[t] / count
    for t in range(target.size):
        logs[t] *= math.exp(centre)
    return logs, math.exp(centre), zeros > MANY_ZEROS * count


@kernel
def _relative_errors(logs: np.ndarray, by: Filter) -> np.ndarray:
    """Return the high-pass filtered ratio of each point to its local level times the effects exp(`logs`)."""
    adjusted = np.empty(logs.size)
    for t in range(logs.size):
        adjusted[t] = by.target[t] / math.exp(min(max(logs[t], -LARGEST_LOGARITHM), LARGEST_LOGARITHM))
    level, wide = local_level(adjusted, by.target, by.memory), local_level(adjusted, by.target, 10.0 * by.memory)
    for t in range(logs.size):
        adjusted[t] /= 0.8 * level[t] + 0.2 * wide[t] + 1e-300
    return high_pass(adjusted, by)


@kernel
def _match_means(
    sums: Sums, active: np.ndarray, raw: np.ndarray, columns: np.ndarray, by: Filter, weights: np.ndarray
) -> None:
    """Refine multiplicative `weights` to fit the mean rather than the mean logarithm, as sparse sales need."""
    for _ in range(_ROUNDS):
        logs = np.zeros(by.target.size)
        for j in range(active.size):
            add_scaled(logs, raw[active[j]], weights[j])
        errors = _relative_errors(logs, by)
        for j in range(active.size):
            sums.cross[FOLDS, active[j], 0] = dot(columns[active[j]], errors)
        add_scaled(weights, solve(sums, active, FOLDS), 0.6)


@kernel
def _prepare(
    term: Record, design: np.ndarray, clock: np.ndarray, by: Filter, raw: np.ndarray, column: np.ndarray
) -> None:
    """Write a term's centred basis to `raw`, and the same after filtering to `column`."""
    basis(term, design[term.column], clock, raw)
    term.mean = term.mean if term.lag else fill_with_mean(raw, by.target)
    for t in range(raw.size):
        raw[t] = 0.0 if math.isnan(by.target[t]) else raw[t] - term.mean
    quick = high_pass(raw, by)
    is_lost = magnitude(quick) <= 1e-9 * (magnitude(raw) + abs(term.mean))
    for t in range(raw.size):
        column[t] = 0.0 if is_lost else quick[t]


@kernel
def _columns(
    design: np.ndarray, clock: np.ndarray, terms: np.ndarray, count: int, by: Filter, response: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `raw` and the filtered columns of the first `count` terms, and of any delayed ones that it adds.

    Those are offered for a number, or for the second of two categories, where the response hints at them.
    """
    raw, columns = np.empty((terms.size, by.target.size)), np.empty((terms.size, by.target.size))
    for k in range(count):
        _prepare(terms[k], design, clock, by, raw[k], columns[k])
    given, begun = count, 0
    for k in range(given):
        begun = begun if terms[k].feature == terms[begun].feature else k
        is_pair = k == begun + 1 and (k + 1 == given or terms[k + 1].feature != terms[k].feature)
        if k == begun if terms[k].category < 0 else is_pair:
            terms[count] = terms[k]
            if likeliest_delay(columns[k], response, terms[count]):
                terms[count].forms = DELAYED
                for now in range(begun, k + 1):
                    terms[now].forms |= DELAYED
                _prepare(terms[count], design, clock, by, raw[count], columns[count])
                count += 1
    return raw[:count], columns[:count]


@kernel
def _slowness(terms: np.ndarray, raw: np.ndarray, columns: np.ndarray, features: int) -> np.ndarray:
    """Return for each covariate the logarithm of its variance over that which the filter leaves."""
    slowness = np.zeros(features)
    for k in range(terms.size - 1, -1, -1):
        slowness[terms[k].feature] = math.log((dot(raw[k], raw[k]) + 1e-300) / (dot(columns[k], columns[k]) + 1e-300))
    return slowness


@kernel
def _fit(
    design: np.ndarray, clock: np.ndarray, room: np.ndarray, count: int, by: Filter, features: int, may_multiply: bool
) -> int:
    """Select and fit among the first `count` terms in `room`; move the chosen to its front, and return how many."""
    n, response, freedom = by.target.size, high_pass(by.target, by), -2.0
    if count == 0 or magnitude(response) <= 1e-11 * magnitude(by.target):
        return 0
    raw, columns = _columns(design, clock, room[: count + features], count, by, response)
    terms, offered = room[: raw.shape[0]], 0
    for term in terms:
        offered |= term.forms
    if not offered:
        return 0
    slowness = _slowness(terms, raw, columns, features)
    for t in range(n):
        freedom += (1.0 - 0.5 / by.memory) * (not math.isnan(by.target[t]))
    for group in by.groups:
        freedom -= np.max(group)
    stretch = max(min(int(2.0 * by.memory), n // (2 * FOLDS)), 1)
    gram = products(columns, columns, stretch)
    sums = Sums(gram, products(columns, response.reshape(1, n), stretch), dot(response, response))
    choice = choose(sums, terms, columns, response, slowness, freedom, by.day)
    proportional = False
    if may_multiply:
        logs, typical, is_sparse = _scaled_logarithms(by.target)
        quick = high_pass(logs, by)
        log_sums = Sums(gram, products(columns, quick.reshape(1, n), stretch), dot(quick, quick))
        log_choice = choose(log_sums, terms, columns, quick, slowness, freedom, by.day)
        if is_sparse or log_choice.error < CLEARLY_BETTER * choice.error:
            for k in range(terms.size):
                log_sums.cross[FOLDS, k, 0] /= typical
            sums, choice, proportional = log_sums, log_choice, True
    weights = solve(sums, choice.active, FOLDS)
    if proportional and weights.size:
        _match_means(sums, choice.active, raw, columns, by, weights)
    for j in range(choice.active.size):
        terms[j] = terms[choice.active[j]]
        term = terms[j]
        term.weight, term.proportional = weights[j], proportional
        term.doubt = 1.0 / math.sqrt(choice.evidence[term.feature])
        is_flag = term.category < 0 and term.kind == VALUE and not term.wave and is_often_zero(design[term.column, :n])
        term.origin = 0.0 if is_flag or (term.kind == VALUE and not term.wave and not term.proportional) else term.mean
    if may_multiply:
        restrain(terms[: choice.active.size], raw, choice.active, fill_with_mean(copied(by.target), by.target))
    return choice.active.size


@kernel
def _more_terms(terms: np.ndarray, size: int) -> np.ndarray:
    larger = np.zeros(2 * size, TERM)
    for k in range(terms.size):
        larger[k] = terms[k]
    return larger


@kernel
def fit_effects(
    batch: Batch,
    values: np.ndarray,
    features: Features,
    columns: np.ndarray,
    seasons: np.ndarray,
    positive: np.ndarray,
    has_slope: np.ndarray,
) -> np.ndarray:
    """Select and fit each series' covariate effects, and return every chosen `TERM`, in order of series.

    `columns` comes from `count_columns`, and `seasons` marks those to take out. Only a `positive` series can have
    closure flags and multiplicative effects. Where `has_slope[series, feature]`, a pooled slope has used the series'
    own evidence already, and only the richer forms are tried.
    """
    found, count = np.zeros(64, TERM), 0
    for i in range(columns.size):
        start, stop, step = batch.offsets[i], batch.offsets[i + 1], batch.step[i]
        plain, target = np.zeros(columns[i], TERM), copied(values[start : start + batch.fitted[i]])
        design = columns_of(features, i, stop - start, plain)
        terms = np.zeros(2 * plain.size + MOST_TERMS * features.categorical.size, TERM)
        closures = find_closure_flags(design, plain, target, terms) if positive[i] else 0
        by = filter_for(batch, i, target, seasons)
        tried, clock = (
            candidate_terms(design, plain, target, step, has_slope[i], terms[closures:]),
            batch.clock[start:stop],
        )
        kept = closures + _fit(design, clock, terms[closures:], tried, by, features.categorical.size, positive[i])
        found = found if count + kept <= found.size else _more_terms(found, count + kept)
        for k in range(kept):
            found[count + k] = terms[k]
        count += kept
    return found[:count]
