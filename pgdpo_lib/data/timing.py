"""How often data is observed, when each return's period begins, and what was known by then."""

from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pgdpo_lib.checks import listing
from pgdpo_lib.data.errors import AmbiguousDataError

# Periods a year, and the fewest and most days from one date to the next.
_FREQUENCIES = {
    "daily": (252, 1, 14),  # exchanges have shut for up to twelve days
    "calendar-daily": (365, 1, 14),
    "weekly": (52, 4, 10),
    "monthly": (12, 24, 38),
    "quarterly": (4, 84, 98),
    "yearly": (1, 355, 375),
}
_DAY = pd.Timedelta(days=1)

Dated = TypeVar("Dated", pd.Series, pd.DataFrame)


def periods_per_year(data: pd.DataFrame | pd.Series | pd.Index | str) -> int:
    """Return 252, 365, 52, 12, 4 or 1 for dated data or for the name of a frequency."""
    frequency = data if isinstance(data, str) else frequency_of(data)
    if frequency not in _FREQUENCIES:
        raise ValueError(f"frequency={frequency!r} is not one of {listing(_FREQUENCIES)}")
    return _FREQUENCIES[frequency][0]


def known_before(
    predictors: Dated,
    returns: pd.DataFrame | pd.Series | pd.Index,
    *,
    frequency: str | None = None,
) -> Dated:
    """Return, for each return date, the predictor values known before its period began.

    A daily or weekly value is known at the close of its date. A monthly, quarterly or yearly one is
    known when its period ends, even if it is dated on the 1st as FRED dates an average. A value
    lapses to NaN once the next is overdue. Shift a series that is published later than that.
    """
    dated = with_dates(_as_data(returns), "returns")
    starts, _ = period_bounds(dated, frequency or frequency_of(dated))
    known = known_at(pd.DataFrame(with_dates(predictors, "predictors")), starts)
    known = known.set_axis(dated.index)
    if isinstance(predictors, pd.Series):
        return known.iloc[:, 0].rename(predictors.name)
    return known


def with_dates(data: Dated, argument: str) -> Dated:
    """Return the data oldest first, on distinct calendar days without a time zone."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        raise ValueError(f"{argument} must be a dated pandas table, not {type(data).__name__}")
    index = data.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    elif index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans:
        raise ValueError(f"{argument} needs a date on every row: give it a DatetimeIndex")
    index = index.tz_localize(None).normalize().as_unit("us")
    if not index.is_unique:
        raise ValueError(f"{argument} has two rows for {index[index.duplicated()][0]:%Y-%m-%d}")
    return data.set_axis(index).sort_index()


def frequency_of(data: pd.DataFrame | pd.Series | pd.Index) -> str:
    dates = pd.DatetimeIndex(with_dates(_as_data(data), "the data").index)
    if len(dates) < 2:
        raise AmbiguousDataError("fewer than two dates have no frequency: pass frequency=")
    gaps = _gaps(dates)
    for frequency, (_, fewest, most) in _FREQUENCIES.items():
        usual = fewest <= np.quantile(gaps, 0.5, method="lower") <= (3 if fewest == 1 else most)
        # Long stretches at another frequency are few rows but much of the time.
        if usual and _mostly(is_one_period(dates, frequency), gaps):
            trades_at_weekends = frequency == "daily" and np.mean(dates.day_of_week >= 5) > 0.25
            return "calendar-daily" if trades_at_weekends else frequency
    raise AmbiguousDataError(
        f"the dates are {gaps.min():g} to {gaps.max():g} days apart (median {np.median(gaps):g}), "
        f"which is no one frequency: pass frequency= as one of {listing(_FREQUENCIES)}"
    )


def is_one_period(dates: pd.DatetimeIndex, frequency: str) -> NDArray[np.bool_]:
    """For each date after the first, whether it lies one period after the date before it."""
    _, fewest, most = _FREQUENCIES[frequency]
    gaps = _gaps(dates)
    return (gaps >= fewest) & (gaps <= most)


def period_bounds(
    returns: pd.DataFrame | pd.Series, frequency: str
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Return the day on whose close each return's period begins, and the day on which it ends."""
    dates = pd.DatetimeIndex(returns.index)
    periods = periods_per_year(frequency)
    if periods > 52:  # a day runs to the eve of the next trading day
        eves = dates - _DAY
        follows = np.append(is_one_period(dates, frequency), False)
        return eves, dates.where(~follows, eves[1:].append(dates[-1:]))
    if periods == 52:
        return dates - 7 * _DAY, dates
    months = 12 // periods
    reading = returns.attrs.get("reading", {})
    # A return dated the 1st is that month's, unless it came from prices taken on the 1st.
    from_spot_prices = reading.get("kind") == "prices" and not reading.get("fields")
    if _opens_months(dates) and not from_spot_prices:
        last_months = dates.to_period({1: "M", 3: "Q", 12: "Y"}[months]).asfreq("M", how="end")
    elif np.median(dates.days_in_month - dates.day) <= 3:
        last_months = dates.to_period("M")
    else:
        return dates - pd.DateOffset(months=months), dates
    return _month_ends(last_months - months), _month_ends(last_months)


def known_at(series: pd.DataFrame, moments: pd.DatetimeIndex) -> pd.DataFrame:
    """Return each column's latest value that was known, and had not lapsed, at each moment."""
    known = np.full((len(moments), series.shape[1]), np.nan)
    for column in range(series.shape[1]):
        values = series.iloc[:, column].dropna()
        position = release_at(values, moments)
        known[position >= 0, column] = values.to_numpy()[position[position >= 0]]
    return pd.DataFrame(known, moments, series.columns)


def release_at(values: pd.Series, moments: pd.DatetimeIndex) -> NDArray[np.intp]:
    """Return the position of the value in force at each moment, or -1 where there is none."""
    if len(values) < 2:
        return np.full(len(moments), -1)
    dates = pd.DatetimeIndex(values.index)
    spacing = days_apart(values)
    if spacing < 24:
        released, lapses = dates, dates + (spacing + 10) * _DAY
    else:
        months = round(spacing / 30.44)
        last_months = dates.to_period("M") + (months - 1 if _opens_months(dates) else 0)
        released, lapses = _month_ends(last_months), _month_ends(last_months + months)
    position = np.searchsorted(released.to_numpy(), moments.to_numpy(), side="right") - 1
    return np.where((position >= 0) & (moments < lapses[position]), position, -1)


def days_apart(values: pd.DataFrame | pd.Series) -> float:
    return float(np.quantile(_gaps(pd.DatetimeIndex(values.index)), 0.5, method="lower"))


def _as_data(data: pd.DataFrame | pd.Series | pd.Index) -> pd.DataFrame:
    if isinstance(data, pd.Index):
        return pd.DataFrame(index=data)
    return data.to_frame() if isinstance(data, pd.Series) else data


def _gaps(dates: pd.DatetimeIndex) -> NDArray[np.float64]:
    return np.asarray(np.diff(dates.to_numpy()) / np.timedelta64(1, "D"), dtype=float)


def _mostly(is_regular: NDArray[np.bool_], gaps: NDArray[np.float64]) -> bool:
    """Allow a few holes of any length, or many that together take a small part of the time."""
    few = np.count_nonzero(~is_regular) <= min(5, len(gaps) / 3)
    return bool(few or (is_regular.mean() >= 0.8 and gaps[is_regular].sum() >= 0.75 * gaps.sum()))


def _opens_months(dates: pd.DatetimeIndex) -> bool:
    return bool(np.median(dates.day) <= 4)


def _month_ends(months: pd.PeriodIndex) -> pd.DatetimeIndex:
    return months.to_timestamp(how="end").normalize().as_unit("us")
