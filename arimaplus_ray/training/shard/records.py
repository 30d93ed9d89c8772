"""Convert the stages' results to rows of the model's tables."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...arrays.ragged import as_lists, owners, ranges
from ...components import CALENDAR_SEASONS, Kind
from ...distribution.limits import Limits
from ...grids.gridding import Gridded
from ...model.stored import schema
from ...model.stored.curves import within
from ...model.stored.terms import LAGS
from ...stages.combination import Forecast
from ...stages.events.final_zeros import Stops
from ...stages.events.step_stage import Changes
from ...stages.holidays.stage import Holidays
from ...stages.intermittency.stage import Demand
from ...stages.profiles.stage import ProfileErrors
from ...stages.regression.application import latest_values
from ...stages.regression.stage import Regression
from ...stages.restoration import Scaling
from ...stages.seasons.stage import own_cycle
from ...stages.seasons.young.forecast import YoungForecast
from ...stages.state import State
from ...stages.trend.members import SEARCHED
from ...stages.trend.stage import Candidates, Members
from ...stages.uncertainty.stage import FutureErrors, OneStepErrors
from ...stages.uncertainty.values import ValueFacts
from .concerns import concern_columns
from .cycle_records import cycle_components, found_cycles
from .distribution_columns import distribution_columns, up_to_last_nonzero
from .stage_inputs import Prepared

_STORED_AHEAD = (Kind.SEASON, Kind.EFFECT)  # the trend's future is what these leave of the forecast


def _struct(kind: pa.StructType, records: np.ndarray, **given: Any) -> pa.StructArray:
    """Return a struct array with each field from the records' field of that name, unless its column is `given`."""
    columns = [given[field.name] if field.name in given else records[field.name] for field in kind]
    arrays = [
        pa.array(column.astype(field.type.to_pandas_dtype()), from_pandas=True)
        if isinstance(column, np.ndarray)
        else column
        for column, field in zip(columns, kind, strict=True)
    ]
    return pa.StructArray.from_arrays(arrays, fields=list(kind))


class Records:
    """The columns of the series that were fitted together."""

    def __init__(self, prepared: Prepared, state: State, gridded: Gridded) -> None:
        self._prepared, self._state, self._gridded = prepared, state, gridded
        offsets = state.batch.offsets
        self._starts, self._spans, self._count = offsets[:-1], np.diff(offsets), len(prepared.chosen)
        self._is_history = within(offsets[-1], self._starts, prepared.lengths)
        self._is_stored = ~self._is_history[state.future[0]]  # the stages also forecast a history's last gaps or zeros
        self._candidates, self._cycles = self._weighted_candidates(), found_cycles(state)

    def forecast_columns(self) -> dict[str, Any]:
        """Return the forecast table's columns, but for key, ids and error."""
        state, lengths, forecast = self._state, self._prepared.lengths, self._state[Forecast]
        horizons = self._spans - lengths
        future = ~self._is_history
        best = self._candidates.take(state[Candidates].offsets[:-1])
        columns = {
            **self._grid_columns(),
            "value": as_lists(forecast.expected[future], horizons),
            **self._distribution_columns(horizons),
            "multiplicative": state[Scaling].multiplicative,
            "intermittent": state[Demand].intermittent,
            **state[Limits]._asdict(),
            "seasons": schema.season_bits([state.series_with(season) for season in CALENDAR_SEASONS]),
            **{f"has_{component.name}": state.series_with(component) for component in schema.FLAGGED},
            **dict(zip(schema.CANDIDATE.names, best.flatten(), strict=True)),
            "members": self._members(),
            **concern_columns(self._prepared, state),
        }
        if len(self._cycles.series):
            columns["cycle_names"] = as_lists(
                self._cycles.names, np.bincount(self._cycles.series, minlength=self._count)
            )
        if backtest := state.get(ProfileErrors):
            shares = backtest.steps["share"][self._is_stored]
            columns["profile_weight"] = np.bincount(owners(horizons), shares, self._count) / horizons
        if young := state.get(YoungForecast):
            columns["young"] = young.leads
        if regression := state.get(Regression):
            columns |= {"weights": self._weights(regression.terms), "intercept": regression.intercepts}
        return columns

    def component_columns(self) -> dict[str, Any]:
        """Return the components table's columns, but for the key."""
        state, lengths, every = self._state, self._prepared.lengths, np.ones(self._count, bool)
        history, changes, holidays = self._is_history, state.get(Changes), state.get(Holidays)
        data = (
            state[Forecast].data if self._prepared.sold is None else np.fmax(state[Forecast].data, self._prepared.sold)
        )
        columns = {
            "data": as_lists(data[history], lengths),
            "filled": as_lists(self._prepared.filled[history], lengths),
            "candidates": as_lists(self._candidates, np.diff(state[Candidates].offsets)),
        }
        if changes:
            columns["changes"] = self._by_series(schema.CHANGE, changes.records)
        if not state.options.decompose_time_series:
            return columns
        cycles = set(map(own_cycle, range(state.batch.cycles.shape[1])))
        parts = {
            name: (*part, self._spans if kind in _STORED_AHEAD else lengths)
            for (name, kind), part in state.parts.items()
            if (name, kind) not in cycles
        }
        parts["factor"] = state[Scaling].values, state[Scaling].present, self._spans
        if (errors := state[OneStepErrors]).has_noise.any():
            parts["noise"] = errors.noise.astype(np.float32), errors.has_noise, self._spans
        if regression := state.get(Regression):
            parts |= {f"attribution_{k}": (values, every, lengths) for k, values in enumerate(regression.attributions)}
        columns |= {name: self._lists(*part) for name, part in parts.items() if part[1].any()}
        if len(self._cycles.series):
            columns["cycles"] = cycle_components(state, self._cycles)
        if holidays:
            names = state.inputs.holiday_names.take(holidays.singles["holiday"].copy())
            columns["holidays"] = self._by_series(schema.HOLIDAY, holidays.singles, name=names)
        return columns

    def _distribution_columns(self, horizons: np.ndarray) -> dict[str, Any]:
        state, one_step = self._state, self._state[OneStepErrors]
        *by_point, degrees = state[FutureErrors]
        future = FutureErrors._make([*(values[self._is_stored] for values in by_point), degrees])
        columns = distribution_columns(state.options, horizons, future, one_step.sigma, one_step.shapes)
        if facts := state.get(ValueFacts):
            columns |= facts._asdict()
        columns["stopped"] = np.zeros(self._count, bool)
        if stops := state.get(Stops):
            probability = stops.probability[self._is_stored]
            columns |= {"stopped": stops.stopped, "stop_probability": up_to_last_nonzero(probability, horizons)}
        return columns

    def _grid_columns(self) -> dict[str, Any]:
        gridded, chosen, grids = self._gridded, self._prepared.chosen, self._gridded.grids
        slot_counts, uneven = np.diff(grids.open_offsets)[chosen], grids.uneven[chosen]
        return {
            **{name: getattr(grids, name)[chosen] for name in ("start", "step", "months", "anchor", "on_local_clock")},
            "open_slots": as_lists(grids.open_slots[ranges(grids.open_offsets[chosen], slot_counts)], slot_counts),
            "uneven": _struct(schema.UNEVEN_CALENDAR, uneven).take(
                pa.array(np.arange(self._count), mask=uneven["kind"] == 0)
            ),
            "length": self._prepared.lengths,
            "placement": gridded.placement[chosen],
            **{name: values[chosen] for name, values in gridded.usual.items()},
        }

    def _lists(self, values: np.ndarray, present: np.ndarray, sizes: np.ndarray) -> pa.Array:
        """Store the first `sizes` points of each span, and null for a series that lacks the component."""
        if sizes is self._spans and present.all():
            return as_lists(values, sizes)
        return as_lists(values[within(len(values), self._starts, sizes * present)], sizes * present, present)

    def _by_series(self, kind: pa.StructType, records: np.ndarray, **given: Any) -> pa.Array:
        return as_lists(_struct(kind, records, **given), np.bincount(records["series"], minlength=self._count))

    def _weighted_candidates(self) -> pa.StructArray:
        """Return every candidate, with its weight in the ensemble."""
        candidates, (members, offsets) = self._state[Candidates], self._state[Members]
        places, searched = candidates.offsets[owners(np.diff(offsets))] + members["rank"], members["method"] == SEARCHED
        weights = np.zeros(len(candidates.records))
        weights[places[searched]] = members["weight"][searched]
        return _struct(schema.CANDIDATE, candidates.records, weight=weights)

    def _members(self) -> pa.Array:
        members, offsets = self._state[Members]
        models = members["model"]
        ar, ma = (
            as_lists(models[name][np.arange(models[name].shape[1]) < order[:, None]], order)
            for name, order in (("ar", models["p"]), ("ma", models["q"]))
        )
        stored = _struct(
            schema.MEMBER,
            members,
            method=pa.array(schema.METHODS).take(members["method"].copy()),
            d=models["d"],
            ar_coefficients=ar,
            ma_coefficients=ma,
            intercept_or_drift=models["constant"],
        )
        return as_lists(stored, np.diff(offsets))

    def _weights(self, weights: np.ndarray) -> pa.Array:
        categories, codes = self._state.inputs.categories, weights["category"]
        places = np.cumsum([0, *map(len, categories)])[weights["feature"]] + codes
        names = pa.concat_arrays(categories).take(pa.array(places, mask=codes < 0))
        is_delayed, latest = weights["lag"] > 0, np.empty(0)
        if is_delayed.any() and (features := self._state.inputs.features):
            latest = latest_values(weights[is_delayed], features, self._prepared.lengths).ravel()
        return self._by_series(schema.WEIGHT, weights, category=names, latest=as_lists(latest, LAGS * is_delayed))
