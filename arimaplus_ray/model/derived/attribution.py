"""The covariates' effects on a forecast: each stored term, evaluated on new rows."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays.ragged import offsets_of, owners, plain, ranges
from ..new_rows import Matched
from ..stored.block import Block, Points
from ..stored.terms import BORROWED, GATE, VALUE, attributions_on, evaluate, factor_of
from .delayed_terms import delayed_bases

# What the terms of entity version 1 were, which stored only their weights and means.
_PLAIN = {"kind": VALUE, "wave": 0, "proportional": 0, "origin": 0.0, "low": -np.inf, "high": np.inf, "doubt": 0.0}
_PLAIN |= {"lag": 0, "decay": 0.0, "borrowed_share": np.nan, "source": -1}  # which version 2 lacks too
SUMMED = "summed:"  # the prefix of the columns in which a total's rows carry their children's effects


@dataclass(frozen=True)
class Effects:
    """The covariates' effects on some points; a row for each covariate, as `terms.attributions_on` takes them."""

    added: np.ndarray  # about their training means
    means: np.ndarray  # which the stored forecast is without
    logs: np.ndarray
    closed: np.ndarray
    added_errors: np.ndarray  # what one standard error of the weights changes in `added`, with its sign
    log_errors: np.ndarray  # likewise in `logs`
    summed: np.ndarray  # a total's: what limits change, and widening

    @classmethod
    def none(cls, features: int, count: int) -> "Effects":
        """Return zero effects for so many features and points."""
        added, means, logs, closed, added_errors, log_errors = np.zeros((6, features, count))
        return cls(added, means, logs, closed, added_errors, log_errors, np.zeros((2, count)))

    def mapped(self, function: Callable[[np.ndarray], np.ndarray], count: int) -> "Effects":
        """Return the effects on `count` other points, which `function` makes from a row of these."""
        arrays = (getattr(self, each.name) for each in fields(self))
        return Effects(*(np.array([function(row) for row in rows]).reshape(len(rows), count) for rows in arrays))

    @property
    def factor(self) -> np.ndarray:
        """The factor by which the effects scale the forecast errors."""
        return factor_of(self.logs) * ~self.closed.any(axis=0) * (1.0 + self.summed[1])

    def attributions(self, stored: np.ndarray) -> np.ndarray:
        """Return what each covariate adds to the stored forecasts."""
        return attributions_on(stored + self.means.sum(axis=0), self.added, self.logs, self.closed > 0) + self.means

    def total(self, stored: np.ndarray) -> np.ndarray:
        """Return the forecasts with all that the covariates do."""
        return np.where(self.closed.any(axis=0), 0.0, stored + self.attributions(stored).sum(axis=0) + self.summed[0])

    def error(self, centre: np.ndarray) -> np.ndarray:
        """Return the standard error of the effects themselves, on forecasts of this size."""
        added, logs = ((rows**2).sum(axis=0) for rows in (self.added_errors, self.log_errors))
        return np.sqrt(added + logs * centre**2) * ~self.closed.any(axis=0)

    def widened(self, errors: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Return the standard errors, scaled by the effects and including their own `error`."""
        own = self.error(centre)
        return np.where(own > 0, np.sqrt((errors * self.factor) ** 2 + own**2), errors * self.factor)


def stored_terms(block: Block) -> dict[str, np.ndarray]:
    """Return the numeric fields of all terms, and the `series` of each."""
    owner, records = block.records("weights")
    terms = {name: np.full(len(owner), value) for name, value in _PLAIN.items()} | {"series": owner}
    names = set(records.type.names) - {"category", "latest"}
    return terms | {name: records.field(name).to_numpy(zero_copy_only=False) for name in names}


def usual_effects(block: Block, points: Points) -> Effects | None:
    """Return what the covariates add to future points at their training means, which the stored forecast lacks."""
    if not block.columns.features:
        return None
    terms, effects = stored_terms(block), Effects.none(1, len(points.at))
    added = terms["weight"] * (terms["mean"] - terms["origin"]) * (terms["proportional"] == 0)
    effects.means[0] = np.bincount(terms["series"], added, block.size)[points.series]
    effects.means[0] *= 1.0 - block.stop_probability(points)
    return effects


def attribute_rows(block: Block, rows: Matched) -> tuple[Effects | None, list[str]]:
    """Return `attribute` of some matched rows, allowing for the delayed effects of their `earlier` ones."""
    if rows.earlier is None or not len(rows.earlier.times):
        return attribute(block, rows.points, rows.table)
    count, names = len(rows.times), rows.earlier.table.column_names
    points = Points(*map(np.append, rows.points, rows.earlier.points))
    effects, notices = attribute(block, points, pa.concat_tables([rows.table.select(names), rows.earlier.table]), count)
    return effects and effects.mapped(lambda row: row[:count], count), notices


def attribute(
    block: Block, points: Points, table: pa.Table, asked: int | None = None
) -> tuple[Effects | None, list[str]]:
    """Return the effects of each row's covariates, if the model has any, and notices about the first `asked` rows."""
    features, notices = block.columns.features, []
    if not features:
        return None, []
    effects, every = Effects.none(len(features), len(points.at)), stored_terms(block)
    categories = block.records("weights")[1].field("category")
    for number, name in enumerate(features):
        own = np.flatnonzero((every["feature"] == number) & ~block.is_zero_for_good[every["series"]])
        counts = np.bincount(every["series"][own], minlength=block.size)
        rows = owners(counts[points.series])
        which = own[ranges(offsets_of(counts)[points.series], counts[points.series])]
        terms, given = {key: values[which] for key, values in every.items()}, plain(table[f"feature_{number}"])
        if block.columns.categorical[number]:
            values, odd = _indicators(given, categories.take(own), np.searchsorted(own, which), rows, terms)
            remark = "a category that was unseen in training, {!r} for {}. Such rows get the feature's average effect."
        else:
            values, odd = _numbers(given, rows, terms)
            remark = (
                "values far outside its range in training, such as {!r} for {}. Its effect is not carried that far."
            )
        if odd.size:
            notices.append(
                f"The feature {name!r} has "
                + remark.format(given[odd[0]].as_py(), block.describe(points.series[odd[0]]))
            )
        if given.take(rows).null_count or not (block.columns.categorical[number] or np.isfinite(values).all()):
            notices.append(
                f"The feature {name!r} has missing values in the new rows. Those count as its training mean."
            )
        clock = block.grids.clock(*points)[rows] if terms["wave"].any() else rows
        basis = evaluate(terms, values, clock)
        if (delayed := np.flatnonzero(terms["lag"])).size:
            basis[delayed], unknown = delayed_bases(
                block, every, which[delayed], points.where(rows[delayed]), basis[delayed]
            )
            if unknown[rows[delayed] < (len(table) if asked is None else asked)].any():
                notices.append(
                    f"The feature {name!r} acts with a delay, and some rows before the given ones are missing. Those "
                    "count as its training mean, and widen the intervals. Give every row from the history's end on."
                )
        _add_terms(effects, number, rows, terms, values, basis)
        if delayed.size:
            _allow_for_unknown(
                effects, number, rows[delayed], {key: own[delayed] for key, own in terms.items()}, unknown
            )
    for rows in (effects.added, effects.means):  # the stored mean allows for a stop, so what is added to it must too
        rows *= 1.0 - block.stop_probability(points)
    for number, row in enumerate((*effects.added, *effects.summed) if SUMMED + "0" in table.column_names else ()):
        row += np.nan_to_num(table[f"{SUMMED}{number}"].to_numpy())
    return effects, notices


def _indicators(
    given: pa.Array, categories: pa.Array, which: np.ndarray, rows: np.ndarray, terms: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each term's dummy value, or NaN; and the rows whose category was unseen in training."""
    known = categories.unique()
    codes, wanted = (pc.index_in(texts, known).fill_null(-1).to_numpy() for texts in (given, categories))
    values, missing = 1.0 * (codes[rows] == wanted[which]), given.is_null().to_numpy(zero_copy_only=False)
    # A series has a term of its own for every category that it has seen.
    is_complete = (terms["kind"] != GATE) & (terms["proportional"] != BORROWED)
    unseen = (np.bincount(rows, is_complete, len(codes)) > 0) & (np.bincount(rows, values, len(codes)) == 0) & ~missing
    return np.where(missing[rows] | (unseen[rows] & is_complete), np.nan, values), np.flatnonzero(unseen)


def _numbers(given: pa.Array, rows: np.ndarray, terms: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return each term's covariate value, or NaN; and the rows whose value is outside the range of all their terms."""
    values, shaped = given.to_numpy(zero_copy_only=False)[rows], terms["kind"] != GATE
    values = np.where(np.isfinite(values), values, np.nan)
    reached = np.bincount(rows, shaped & ~(values < terms["low"]) & ~(values > terms["high"]), len(given)) > 0
    reached[rows[~shaped & (values == terms["low"])]] = True
    return values, np.flatnonzero((np.bincount(rows, shaped, len(given)) > 0) & ~reached)


def _allow_for_unknown(
    effects: Effects, number: int, rows: np.ndarray, terms: dict[str, np.ndarray], unknown: np.ndarray
) -> None:
    """Add half the range of each delayed effect to its error, as far as its causes are `unknown`."""
    size = unknown * np.abs(terms["weight"]) * (terms["high"] - terms["low"]) / 6.0  # those lie a range further out
    for errors, applies in (
        (effects.added_errors, terms["proportional"] == 0),
        (effects.log_errors, terms["proportional"] > 0),
    ):
        errors[number, rows] = np.copysign(np.hypot(errors[number, rows], size * applies), errors[number, rows])


def _add_terms(
    effects: Effects, number: int, rows: np.ndarray, terms: dict[str, np.ndarray], values: np.ndarray, basis: np.ndarray
) -> None:
    def total(parts: np.ndarray) -> np.ndarray:
        return np.bincount(rows, parts, effects.added.shape[1])

    proportional = terms["proportional"] > 0
    centred, means = (terms["weight"] * (a - b) for a, b in ((basis, terms["mean"]), (terms["mean"], terms["origin"])))
    effects.added[number], effects.means[number] = total(centred * ~proportional), total(means * ~proportional)
    effects.logs[number] = total((centred + means) * proportional)
    effects.closed[number] = total((terms["kind"] == GATE) & (values == terms["low"]))
    effects.added_errors[number] = total(centred * terms["doubt"] * ~proportional)
    effects.log_errors[number] = total(centred * terms["doubt"] * proportional)
