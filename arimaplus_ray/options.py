"""The one validated type for training options. Command-line flags and SQL options derive from its fields."""

import codecs
import datetime as dt
import math
import os
import re
import zoneinfo
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator, model_validator

from .errors import OptionError, suggest

MAX_HORIZON = 10_000
MAX_LEVELS = 64
DEFAULT_TREND_WINDOW = 1024
DEFAULT_MIN_TREND_WINDOW = 20
SEASON_NAMES = ("DAILY", "WEEKLY", "MONTHLY", "QUARTERLY", "YEARLY")
TIMESTAMP_STYLES = ("day_first", "month_first", "epoch_s", "epoch_ms", "epoch_us", "epoch_ns", "excel")
_SECONDS = {"S": 1, "MIN": 60, "H": 3600, "D": 86_400}
_NAMED_STEPS = {"PER_MINUTE": "1MIN", "HOURLY": "1H", "DAILY": "1D", "WEEKLY": "7D"}
_NAMED_MONTHS = {"MONTHLY": 1, "QUARTERLY": 3, "YEARLY": 12}
_STEP = re.compile(r"([1-9][0-9]{0,4})(S|MIN|H|D)")
SPELLING_OPTIONS = ("decimal", "delimiter", "encoding", "sheet", "timestamp_format")
LONG_NAMES = {
    "time_series_timestamp_col": "timestamp_col",
    "time_series_data_col": "data_col",
    "time_series_id_col": "id_cols",
    "hierarchical_time_series_cols": "hierarchy_cols",
}


def _seconds(spelled: str) -> int:
    """Return the length of a fixed step, such as 15MIN or HOURLY; 0 for anything else."""
    step = _STEP.fullmatch(_NAMED_STEPS.get(spelled, spelled))
    return int(step[1]) * _SECONDS[step[2]] if step else 0


def spacing_of(spelled: str) -> tuple[int, int]:
    """Return a frequency such as MONTHLY or 15MIN as seconds and months. One of them is 0, and both for other text."""
    return _seconds(spelled), _NAMED_MONTHS.get(spelled, 0)


def _several(value: Any) -> Any:
    if value is None:
        return ()
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def _upper(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    return value


def trees_of(hierarchy_cols: Sequence[Any]) -> tuple[tuple[str, ...], ...]:
    """Return the trees of a checked `hierarchy_cols`, in which a flat list is one."""
    is_flat = bool(hierarchy_cols) and isinstance(hierarchy_cols[0], str)
    return (tuple(hierarchy_cols),) if is_flat else tuple(map(tuple, hierarchy_cols))


def _flat_or_nested(value: Any) -> Any:
    given = _several(value)
    if all(isinstance(name, str) for name in given):
        return given
    trees = tuple(map(_several, given))
    if any(isinstance(tree, str) for tree in given) or not all(trees):
        raise ValueError("it must be one list of names, or several such lists, none of them empty")
    if math.prod(len(tree) + 1 for tree in trees) > MAX_LEVELS:
        raise ValueError(f"these trees cross into more than {MAX_LEVELS} levels")
    return trees if len(trees) > 1 else trees[0]


Trees = Annotated[tuple[str, ...] | tuple[tuple[str, ...], ...], BeforeValidator(_flat_or_nested)]
Names = Annotated[tuple[str, ...], BeforeValidator(_several)]
Count = Annotated[int, BeforeValidator(_not_boolean)]
Number = Annotated[float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False)]
NumberOrWord = Annotated[Number | str, Field(union_mode="left_to_right")]


def words_among(missing_values: Iterable[float | str]) -> tuple[str, ...]:
    """Return the words in that option."""
    return tuple(each for each in missing_values if isinstance(each, str))


def numbers_among(missing_values: Iterable[float | str]) -> tuple[float, ...]:
    """Return the numbers in that option."""
    return tuple(each for each in missing_values if not isinstance(each, str))


class Options(BaseModel):
    """Everything that decides what a model learns. Build one with `Options.parse`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    timestamp_col: str | None = Field(None, description="The column of dates or times. Inferred where it is obvious.")
    data_col: str | None = Field(None, description="The column to forecast. Inferred where it is obvious.")
    id_cols: Names = Field((), description="The columns that tell series apart.")
    feature_cols: Names = Field((), description="Covariates. Naming any makes the model ARIMA_PLUS_XREG.")
    available_col: str | None = Field(
        None, description="A flag. Where it is false, the item ran out, and the value is only a lower limit on demand."
    )
    hierarchy_cols: Trees = Field(
        (), description="Id columns, parent first, whose totals are forecast too. Several lists of them are crossed."
    )
    reconcile: Annotated[Literal["auto", "bottom_up"] | None, BeforeValidator(_lower)] = Field(
        None,
        description="'auto' lets the totals' own forecasts adjust all levels; 'bottom_up' only adds up the leaves. "
        "Default: 'auto', except in 'paper'.",
    )
    horizon: Count | None = Field(
        None, ge=1, le=MAX_HORIZON, description="Steps to forecast. Default: about one long cycle of each series."
    )
    preset: Annotated[Literal["auto", "paper"], BeforeValidator(_lower)] = Field(
        "auto", description="'paper' is the published method; 'auto' adds what measurably forecasts better."
    )
    point_forecast: Annotated[Literal["mean", "median"], BeforeValidator(_lower)] = Field(
        "mean", description="'mean' adds up to expected totals; 'median' has the least absolute error."
    )
    non_negative: bool | None = Field(
        None, description="Keep a series that was never negative at or above zero. Default: on, except in 'paper'."
    )

    data_frequency: Annotated[str, BeforeValidator(_upper)] = Field(
        "AUTO_FREQUENCY",
        description="PER_MINUTE, HOURLY, DAILY, WEEKLY, MONTHLY, QUARTERLY, YEARLY, or a step such as 15min. "
        "Default: inferred for each series.",
    )
    period_label: Annotated[Literal["auto", "start", "end"], BeforeValidator(_lower)] = Field(
        "auto", description="Whether a week or a longer period is dated by its first day or its last, for holidays."
    )
    time_zone: str | None = Field(None, description="The zone whose clock the seasons follow, such as Europe/Paris.")
    duplicates: Annotated[Literal["mean", "sum"], BeforeValidator(_lower)] = Field(
        "mean", description="How to combine rows that fall on one point."
    )
    fill_gaps: Annotated[Literal["interpolate", "zero"], BeforeValidator(_lower)] = Field(
        "interpolate", description="What an absent row means. 'zero' also extends each series to the table's last date."
    )
    missing_values: Annotated[tuple[NumberOrWord, ...], BeforeValidator(_several)] = Field(
        (), description="Numbers or words that stand for a missing value."
    )
    ignore_periods: tuple[tuple[str, str], ...] = Field(
        (), description="Inclusive ranges of dates whose values are outliers, each a start and an end."
    )

    seasonalities: Names = Field(
        ("AUTO",),
        description="AUTO, NO_SEASONALITY, or any of DAILY, WEEKLY, MONTHLY, QUARTERLY, YEARLY and periods such as "
        "14d, 8h or 90min.",
    )
    borrow: Annotated[Literal["auto", "off"], BeforeValidator(_lower)] = Field(
        "auto", description="Let series learn seasons, holidays and covariates' effects from the table's others."
    )
    holiday_region: Names = Field(
        (),
        description="Countries such as US, subdivisions such as CH-ZH, markets such as NYSE, or GLOBAL, NA, JAPAC, "
        "EMEA or LAC.",
    )
    holiday_region_col: str | None = Field(
        None, description="The column with each series' own region. Where it is empty, holiday_region applies."
    )
    custom_holidays: Any = Field(
        None, exclude=True, description="A table or file with holiday_name, primary_date and optional windows."
    )
    clean_spikes_and_dips: bool = Field(True, description="Remove isolated outliers before fitting.")
    adjust_step_changes: bool = Field(True, description="Align the history before a change of level with what follows.")
    forecast_limit_lower_bound: Number | None = Field(None, description="No forecast or bound goes below this.")
    forecast_limit_upper_bound: Number | None = Field(None, description="No forecast or bound goes above this.")
    l2_reg: Number | None = Field(
        None,
        ge=0,
        description="Fit all covariates by one linear regression, with this ridge penalty on standardised columns. "
        "Default: each one's form and shrinkage are chosen.",
    )

    auto_arima: bool | None = Field(None, description="Search for the order. Default: on, unless an order is given.")
    auto_arima_max_order: Count = Field(2, ge=1, le=5, description="The largest p + q to try.")
    auto_arima_min_order: Count = Field(0, ge=0, le=5, description="The smallest p + q to try.")
    non_seasonal_order: tuple[Count, Count, Count] | None = Field(None, description="A fixed p, d, q.")
    include_drift: bool = Field(False, description="Give a fixed order with d = 1 a drift.")
    max_time_series_length: Count | None = Field(
        None, ge=4, le=10**9, description="The most recent points that the trend is fitted on. Default: 1024."
    )
    time_series_length_fraction: Number | None = Field(
        None, gt=0, lt=1, description="Fit the trend on this most recent share of the points instead."
    )
    min_time_series_length: Count | None = Field(
        None, ge=4, le=10**9, description="With a fraction, the fewest points to fit the trend on. Default: 20."
    )
    trend_smoothing_window_size: Count | None = Field(
        None, ge=1, le=10**6, description="Show the history's trend as a moving average. Forecasts do not change."
    )
    decompose_time_series: bool = Field(True, description="Store the components, which explanations need.")

    timestamp_format: str | None = Field(
        None, description=f"A strptime pattern such as %d/%m/%Y, or one of {', '.join(TIMESTAMP_STYLES)}."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark of numbers that are stored as text.")
    delimiter: str | None = Field(
        None, min_length=1, max_length=1, description="The separator of a text file's fields."
    )
    encoding: str | None = Field(None, description="The code page of a text file that is not Unicode, such as cp1252.")
    sheet: str | None = Field(None, description="The worksheet of an xlsx file. Default: the first.")
    wide: Annotated[Literal["series", "dates"] | None, BeforeValidator(_lower)] = Field(
        None, description="The table has a column for each of its 'series', or for each of its 'dates'."
    )

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Options":
        """Validate options by name, in which None means the default; raise `OptionError` on the first fault."""
        values = {LONG_NAMES.get(name, name): value for name, value in given.items() if value is not None}
        for name in values.keys() - cls.model_fields.keys():
            raise OptionError(f"There is no option {name!r}. {suggest(name, cls.model_fields)}")
        try:
            return cls(**values)
        except ValidationError as error:
            fault = error.errors()[0]
            reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it must")
            reason = "it has too few values" if fault["type"] == "missing" else reason
            if not fault["loc"]:
                raise OptionError(reason) from None
            name = str(fault["loc"][0])
            about = cls.model_fields[name].description
            raise OptionError(f"Cannot use {name}={values[name]!r}: {reason}. {name}: {about}") from None

    @property
    def declared_spacing(self) -> tuple[int, int]:
        """The declared frequency as seconds and months, at most one of them non-zero."""
        return spacing_of(self.data_frequency)

    @property
    def named_periods(self) -> dict[int, str]:
        """The `seasonalities` beside the calendar's: each one's name, by its length in microseconds."""
        return {_seconds(name) * 1_000_000: name.lower() for name in self.seasonalities if _STEP.fullmatch(name)}

    @property
    def plain_regression(self) -> bool:
        """Whether there are covariates, and they get the paper's linear regression."""
        return bool(self.feature_cols) and (self.preset == "paper" or self.l2_reg is not None)

    @property
    def reconciles(self) -> bool:
        """Whether there are totals, and their own forecasts adjust the leaves'."""
        return bool(self.hierarchy_cols) and (self.reconcile or self.preset) == "auto"

    @property
    def shares_calendar(self) -> bool:
        """Whether all series keep the table's frequency and run to its last date."""
        return self.fill_gaps == "zero" or bool(self.hierarchy_cols)

    @field_validator("data_frequency")
    @classmethod
    def _known_frequency(cls, value: str) -> str:
        if value not in ("AUTO_FREQUENCY", *_NAMED_STEPS, *_NAMED_MONTHS) and not _STEP.fullmatch(value):
            raise ValueError("that is not a frequency")
        return value

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, value: str) -> str:
        try:
            zoneinfo.ZoneInfo(value)
        except (KeyError, ValueError, OSError):
            raise ValueError("the IANA database has no such zone") from None
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str) -> str:
        try:
            "".encode(value)
            return codecs.lookup(value).name
        except (LookupError, ValueError):
            raise ValueError("Python knows no such text encoding") from None

    @field_validator("delimiter", mode="before")
    @classmethod
    def _plain_delimiter(cls, value: Any) -> Any:
        if isinstance(value, str) and (not value.isascii() or value in '"\r\n\0'):
            raise ValueError("it must be an ASCII character other than a quote or a line end")
        return "\t" if value in ("\\t", "tab") else value

    @field_validator("timestamp_format")
    @classmethod
    def _known_format(cls, value: str) -> str:
        if "%" not in value and value not in TIMESTAMP_STYLES:
            raise ValueError("that is neither a pattern nor a style")
        return value

    @field_validator("seasonalities")
    @classmethod
    def _known_seasons(cls, value: tuple[str, ...]) -> tuple[str, ...]:
        calendar = {_seconds(name): name for name in ("DAILY", "WEEKLY")}  # 24h is the day, and 7d the week
        names = tuple(dict.fromkeys(calendar.get(_seconds(name), name) for name in map(_upper, value))) or ("AUTO",)
        alone = {"AUTO", "NO_SEASONALITY"}
        for name in names:
            if name not in (*alone, *SEASON_NAMES) and not _STEP.fullmatch(name):
                raise ValueError(f"{name.lower()!r} is neither a season nor a whole number with s, min, h or d")
        if len(names) > 1 and alone & set(names):
            raise ValueError("AUTO and NO_SEASONALITY stand alone")
        return names

    @field_validator("ignore_periods", mode="before")
    @classmethod
    def _ordered_periods(cls, value: Any) -> Any:
        periods = _several(value)
        if len(periods) == 2 and all(isinstance(end, str | dt.date) and "/" not in str(end) for end in periods):
            periods = (periods,)
        result = []
        for period in periods:
            ends = [str(end) for end in (period.split("/") if isinstance(period, str) else _several(period))]
            try:
                start, stop = (dt.datetime.fromisoformat(end).replace(tzinfo=None) for end in ends)
            except ValueError:
                raise ValueError("each period is two ISO dates, as in ('2020-03-15', '2020-06-30')") from None
            if stop.date() < start.date() or (stop < start and ":" in ends[1]):
                raise ValueError(f"the period from {ends[0]} ends before it starts")
            result.append(ends)
        return result

    @field_validator("custom_holidays")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        roles = [name for name in (self.timestamp_col, self.data_col, *self.id_cols, *self.feature_cols) if name]
        order, low, high = self.non_seasonal_order, self.forecast_limit_lower_bound, self.forecast_limit_upper_bound
        fraction = self.time_series_length_fraction
        summed = [name for tree in trees_of(self.hierarchy_cols) for name in tree]
        faults = {
            f"The column {next((name for name in roles if roles.count(name) > 1), '')!r} is named twice among "
            "timestamp_col, data_col, id_cols and feature_cols. Give each column one role.": len(set(roles))
            < len(roles),
            "holiday_region_col names the column of times or of values. Name one that holds regions, such as US.": (
                self.holiday_region_col and self.holiday_region_col in (self.timestamp_col, self.data_col)
            ),
            "available_col names a column that has another role. Name one that says if the item was in stock.": (
                self.available_col and self.available_col in (*roles, self.holiday_region_col)
            ),
            "Every one of hierarchy_cols must also be in id_cols, and be named once.": (
                len(set(summed) & set(self.id_cols)) < len(summed)
            ),
            "reconcile is about totals, and there are none. Name hierarchy_cols, or leave it out.": (
                self.reconcile and not summed
            ),
            "Totals are built from their children's components. Leave decompose_time_series on with hierarchy_cols.": (
                self.hierarchy_cols and not self.decompose_time_series
            ),
            "l2_reg penalises covariates, and there are none. Name feature_cols, or leave it out.": (
                self.l2_reg and not self.feature_cols
            ),
            "auto_arima=False needs non_seasonal_order=(p, d, q).": self.auto_arima is False and not order,
            "non_seasonal_order fixes the order that auto_arima=True would search for. Give only one of them.": (
                self.auto_arima and order
            ),
            f"Cannot use non_seasonal_order={order}: p and q run from 0 to 5, and d from 0 to 2.": (
                order and not (min(order) >= 0 and max(order) <= 5 and order[1] <= 2)
            ),
            "include_drift needs a fixed non_seasonal_order with d = 1. The automatic search decides drift itself.": (
                self.include_drift and (not order or order[1] != 1)
            ),
            f"auto_arima_min_order={self.auto_arima_min_order} is above auto_arima_max_order="
            f"{self.auto_arima_max_order}. Lower the one or raise the other.": (
                self.auto_arima_min_order > self.auto_arima_max_order
            ),
            "time_series_length_fraction and max_time_series_length both set the trend window. Give only one.": (
                fraction and self.max_time_series_length
            ),
            "min_time_series_length is a floor for time_series_length_fraction. Give the fraction too.": (
                self.min_time_series_length and not fraction
            ),
            f"forecast_limit_lower_bound={low} must be below forecast_limit_upper_bound={high}.": (
                low is not None and high is not None and low >= high
            ),
        }
        for message, holds in faults.items():
            if holds:
                raise ValueError(message)
        return self
