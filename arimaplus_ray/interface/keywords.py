"""The options as typed keywords. Written by `python -m arimaplus_ray.interface.signatures`: edit `options.py`."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any, Literal, TypedDict


class SpellingOptions(TypedDict, total=False):
    """The options that say how a file is written."""

    decimal: Literal[".", ","] | None
    """The decimal mark of numbers that are stored as text."""
    delimiter: str | None
    """The separator of a text file's fields."""
    encoding: str | None
    """The code page of a text file that is not Unicode, such as cp1252."""
    sheet: str | None
    """The worksheet of an xlsx file. Default: the first."""
    timestamp_format: str | None
    """A strptime pattern such as %d/%m/%Y, or one of day_first, month_first, epoch_s, epoch_ms, epoch_us, epoch_ns,
    excel."""


class TrainingOptions(SpellingOptions, total=False):
    """Every option of `train` and `backtest`."""

    timestamp_col: str | None
    """The column of dates or times. Inferred where it is obvious."""
    data_col: str | None
    """The column to forecast. Inferred where it is obvious."""
    id_cols: str | Iterable[str] | None
    """The columns that tell series apart."""
    feature_cols: str | Iterable[str] | None
    """Covariates. Naming any makes the model ARIMA_PLUS_XREG."""
    hierarchy_cols: str | Iterable[str] | None
    """Id columns, parent first, whose totals are forecast too."""
    horizon: int | None
    """Steps to forecast. Default: about one long cycle of each series."""
    preset: Literal["auto", "paper"] | None
    """'paper' is the published method; 'auto' adds what measurably forecasts better. Default: auto."""
    point_forecast: Literal["mean", "median"] | None
    """'mean' adds up to expected totals; 'median' has the least absolute error. Default: mean."""
    non_negative: bool | None
    """Keep a series that was never negative at or above zero. Default: on, except in 'paper'."""
    data_frequency: str | None
    """PER_MINUTE, HOURLY, DAILY, WEEKLY, MONTHLY, QUARTERLY, YEARLY, or a step such as 15min. Default: inferred for
    each series."""
    period_label: Literal["auto", "start", "end"] | None
    """Whether a week or a longer period is dated by its first day or its last, for holidays. Default: auto."""
    time_zone: str | None
    """The zone whose clock the seasons follow, such as Europe/Paris."""
    duplicates: Literal["mean", "sum"] | None
    """How to combine rows that fall on one point. Default: mean."""
    fill_gaps: Literal["interpolate", "zero"] | None
    """What an absent row means. 'zero' also extends each series to the table's last date. Default: interpolate."""
    missing_values: float | Iterable[float] | None
    """Numbers that stand for a missing value."""
    ignore_periods: Iterable[str | date | Iterable[str | date]] | None
    """Inclusive ranges of dates whose values are outliers, each a start and an end."""
    seasonalities: str | Iterable[str] | None
    """AUTO, NO_SEASONALITY, or any of DAILY, WEEKLY, MONTHLY, QUARTERLY, YEARLY and periods such as 14d, 8h or
    90min."""
    borrow: Literal["auto", "off"] | None
    """Let a series with under two cycles learn seasons and holidays from the table's others. Default: auto."""
    holiday_region: str | Iterable[str] | None
    """Countries such as US, subdivisions such as CH-ZH, markets such as NYSE, or GLOBAL, NA, JAPAC, EMEA or LAC."""
    holiday_region_col: str | None
    """The column with each series' own region. Where it is empty, holiday_region applies."""
    custom_holidays: Any
    """A table or file with holiday_name, primary_date and optional windows."""
    clean_spikes_and_dips: bool | None
    """Remove isolated outliers before fitting. Default: True."""
    adjust_step_changes: bool | None
    """Align the history before a change of level with what follows. Default: True."""
    forecast_limit_lower_bound: float | None
    """No forecast or bound goes below this."""
    forecast_limit_upper_bound: float | None
    """No forecast or bound goes above this."""
    l2_reg: float | None
    """Fit all covariates by one linear regression, with this ridge penalty on standardised columns. Default: each
    one's form and shrinkage are chosen."""
    auto_arima: bool | None
    """Search for the order. Default: on, unless an order is given."""
    auto_arima_max_order: int | None
    """The largest p + q to try. Default: 2."""
    auto_arima_min_order: int | None
    """The smallest p + q to try. Default: 0."""
    non_seasonal_order: Sequence[int] | None
    """A fixed p, d, q."""
    include_drift: bool | None
    """Give a fixed order with d = 1 a drift. Default: False."""
    max_time_series_length: int | None
    """The most recent points that the trend is fitted on. Default: 1024."""
    time_series_length_fraction: float | None
    """Fit the trend on this most recent share of the points instead."""
    min_time_series_length: int | None
    """With a fraction, the fewest points to fit the trend on. Default: 20."""
    trend_smoothing_window_size: int | None
    """Show the history's trend as a moving average. Forecasts do not change."""
    decompose_time_series: bool | None
    """Store the components, which explanations need. Default: True."""
    wide: Literal["series", "dates"] | None
    """The table has a column for each of its 'series', or for each of its 'dates'."""
    time_series_timestamp_col: str | None
    """BigQuery's name for `timestamp_col`."""
    time_series_data_col: str | None
    """BigQuery's name for `data_col`."""
    time_series_id_col: str | Iterable[str] | None
    """BigQuery's name for `id_cols`."""
    hierarchical_time_series_cols: str | Iterable[str] | None
    """BigQuery's name for `hierarchy_cols`."""
