"""From the stages' arrays to the rows of the model's tables."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...calendars.units import DAY, WEEK
from ...counts.series_counts import SeriesCounts
from ...grids.layout import Gridded
from ...model.stored import schema
from ...ragged import as_lists, owners, ranges
from ...stages.covariates import regression as covariates
from ...stages.fit import Fit
from ...stages.steps import breaks as steps
from ...stages.trend import arima, ensemble
from ..plan import Plan
from .concerns import concern_columns
from .stage_inputs import Prepared, time_seen

_CANDIDATE_COLUMNS = (arima.P, arima.D, arima.Q, arima.HAS_DRIFT, arima.LOG_LIKELIHOOD, arima.AIC, arima.VARIANCE)


def _struct(kind: pa.StructType, columns: list[Any]) -> pa.StructArray:
    arrays = [
        pa.array(column.astype(field.type.to_pandas_dtype()), from_pandas=True)
        if isinstance(column, np.ndarray)
        else column
        for column, field in zip(columns, kind, strict=True)
    ]
    return pa.StructArray.from_arrays(arrays, fields=list(kind))


class Records:
    """The columns of the series that were fitted together."""

    def __init__(self, prepared: Prepared, fit: Fit, gridded: Gridded, plan: Plan) -> None:
        self._prepared, self._fit, self._gridded, self._plan = prepared, fit, gridded, plan
        offsets = prepared.inputs.batch.offsets
        self._starts, self._spans, self._count = offsets[:-1], np.diff(offsets), len(prepared.chosen)
        self._history = ranges(self._starts, prepared.lengths)
        weights, searched = np.zeros(len(fit.candidates)), fit.members[:, ensemble.METHOD] == ensemble.SEARCHED
        places = fit.candidate_offsets[owners(np.diff(fit.member_offsets))] + fit.members[:, ensemble.CANDIDATE].astype(
            int
        )
        weights[places[searched]] = fit.members[searched, ensemble.WEIGHT]
        self._candidates = _struct(
            schema.CANDIDATE, [*(fit.candidates[:, column] for column in _CANDIDATE_COLUMNS), weights]
        )
        self._has = {
            "holiday_effect": self._any(fit.holiday_effect),
            "spikes_and_dips": self._any(fit.spikes),
            "step_changes": self._per_series(fit.changes[:, steps.SERIES]) > 0,
        }

    def forecast_columns(self) -> dict[str, Any]:
        """Return the forecast table's columns, but for key, ids and error."""
        fit, chosen, grids, lengths = self._fit, self._prepared.chosen, self._gridded.grids, self._prepared.lengths
        horizons = self._spans - lengths
        future = ranges(self._starts + lengths, horizons)
        slot_counts = np.diff(grids.open_offsets)[chosen]
        columns = {
            name: getattr(grids, name)[chosen] for name in ("start", "step", "months", "anchor", "on_local_clock")
        }
        columns |= {
            "open_slots": as_lists(grids.open_slots[ranges(grids.open_offsets[chosen], slot_counts)], slot_counts),
            "length": lengths,
            "value": as_lists(fit.expected[future], horizons),
            "standard_error": as_lists(fit.error[future], horizons),
            "sigma": fit.sigma,
            "tail": np.round(np.minimum(fit.tails, 200.0), 1),
            "placement": self._gridded.placement[chosen],
            **{name: values[chosen] for name, values in self._gridded.usual.items()},
            "multiplicative": fit.multiplicative,
            "intermittent": fit.intermittent,
            "lower": fit.lower,
            "upper": fit.upper,
            "transformed": fit.transformed,
            "seasons": (fit.has_season @ (1 << np.arange(len(schema.SEASONS)))).astype(np.int8),
            **{f"has_{name}": flags for name, flags in self._has.items()},
            **dict(
                zip(schema.CANDIDATE.names, self._candidates.take(fit.candidate_offsets[:-1]).flatten(), strict=True)
            ),
            "members": self._members(),
            **concern_columns(self._prepared, fit),
        }
        if fit.median_shift is not None:
            columns["median_shift"] = as_lists(fit.median_shift[future], horizons)
        if fit.intercepts is not None:
            columns |= {"weights": self._weights(), "intercept": fit.intercepts}
        return columns

    def component_columns(self) -> dict[str, Any]:
        """Return the components table's columns, but for the key."""
        fit, lengths, every = self._fit, self._prepared.lengths, np.ones(self._count, bool)
        changes = [
            fit.changes[:, column] for column in (steps.BEGIN, steps.END, steps.LEVEL_CHANGE, steps.SLOPE_CHANGE)
        ]
        columns = {
            "data": as_lists(fit.data[self._history], lengths),
            "filled": as_lists(np.isnan(self._prepared.inputs.values)[self._history], lengths),
            "changes": as_lists(_struct(schema.CHANGE, changes), self._per_series(fit.changes[:, steps.SERIES])),
            "candidates": as_lists(self._candidates, np.diff(fit.candidate_offsets)),
        }
        if not self._plan.options.decompose_time_series:
            return columns
        owner, holiday, point, effect = fit.single_holidays.T[:4]
        singles = _struct(schema.HOLIDAY, [self._prepared.holiday_names.take(holiday.astype(int)), point, effect])
        parts = {
            "trend": (fit.trend, self._spans, every),
            **{
                name: (fit.seasonal[k], self._spans, fit.has_season[:, k])
                for k, name in enumerate(schema.SEASONAL_COLUMNS)
            },
            "factor": (fit.factor, self._spans, fit.multiplicative),
            "holiday_effect": (fit.holiday_effect, self._spans, self._has["holiday_effect"]),
            "spikes_and_dips": (fit.spikes, lengths, self._has["spikes_and_dips"]),
            "step_changes": (fit.steps, lengths, self._has["step_changes"]),
        }
        if fit.attributions is not None:
            parts |= {f"attribution_{k}": (values, lengths, every) for k, values in enumerate(fit.attributions)}
        for name, (values, sizes, present) in parts.items():
            if values is not None and present.any():
                entire = sizes is self._spans and present.all()
                columns[name] = as_lists(
                    values if entire else values[ranges(self._starts, sizes * present)], sizes * present, present
                )
        return columns | {"holidays": as_lists(singles, self._per_series(owner))}

    def count(self, series_counts: SeriesCounts) -> None:
        """Count what was found and what was skipped."""
        fit, batch, chosen, asked = (
            self._fit,
            self._prepared.inputs.batch,
            self._prepared.chosen,
            self._plan.options.seasonalities,
        )
        for name, found in zip(schema.SEASONS, fit.has_season.T, strict=True):
            series_counts.add(f"series_with_{name}_seasonality", found, chosen)
            series_counts.add(f"skipped:{name}", ~found & (name.upper() in asked), chosen)
        for name, kind in zip(self._has, ("holiday_effects", "spikes", "step_changes"), strict=True):
            series_counts.add(f"series_with_{kind}", self._has[name], chosen)
        series_counts.add("series_intermittent", fit.intermittent, chosen)
        if asked == ("AUTO",):
            usual = np.select([batch.step < DAY, batch.step < WEEK], [DAY, WEEK], 364 * DAY)
            series_counts.add(
                "series_too_short_for_seasonality", (time_seen(batch) < 2 * usual) & (2 * batch.step < usual), chosen
            )
        if fit.attributions is not None:
            idle = [~self._any(values) for values in fit.attributions]
            series_counts.add("series_with_an_idle_covariate", np.any(idle, axis=0), chosen)
        if fit.holidays_judged is not None:
            series_counts.add(
                "series_without_holidays_to_learn_from", ~fit.holidays_judged & (batch.step <= WEEK), chosen
            )
            owner, holiday = fit.single_holidays.T[:2]
            for number in np.flatnonzero(np.bincount(holiday.astype(int))):
                name = self._prepared.holiday_names[number].as_py()
                series_counts.add(f"holiday:{name}", self._per_series(owner[holiday == number]) > 0, chosen)

    def _any(self, values: np.ndarray | None) -> np.ndarray:
        return np.zeros(self._count, bool) if values is None else np.logical_or.reduceat(values != 0, self._starts)

    def _per_series(self, series: np.ndarray) -> np.ndarray:
        return np.bincount(series.astype(np.int64), minlength=self._count)

    def _members(self) -> pa.Array:
        rows, coefficients = self._fit.members, []
        for order, first in ((arima.P, arima.AR_COLUMNS), (arima.Q, arima.MA_COLUMNS)):
            counts = rows[:, order].astype(np.int64)
            coefficients.append(as_lists(rows[owners(counts), ranges(np.full(len(rows), first), counts)], counts))
        methods = pa.array(schema.METHODS).take(rows[:, ensemble.METHOD].astype(int))
        fields = [methods, rows[:, ensemble.WEIGHT], rows[:, arima.D], *coefficients, rows[:, arima.CONSTANT]]
        return as_lists(_struct(schema.MEMBER, fields), np.diff(self._fit.member_offsets))

    def _weights(self) -> pa.Array:
        table, categories = self._fit.weights, self._prepared.categories
        feature, code = table[:, covariates.FEATURE].astype(int), table[:, covariates.CATEGORY].astype(int)
        places = np.cumsum([0, *map(len, categories)])[feature] + code
        names = pa.concat_arrays(categories).take(pa.array(places, mask=code < 0))
        records = _struct(schema.WEIGHT, [feature, names, table[:, covariates.WEIGHT], table[:, covariates.MEAN]])
        return as_lists(records, self._per_series(table[:, covariates.SERIES]))
