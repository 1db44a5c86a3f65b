"""How often dated data is observed."""

from typing import Any

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array, listing
from pgdpo_lib.readers.reading import AmbiguousDataError

LONGEST_CLOSURE = 14  # in days: exchanges have shut for up to twelve
# Periods a year, and the fewest and most days from one date to the next.
_FREQUENCIES = {
    "daily": (252, 1, LONGEST_CLOSURE),
    "calendar-daily": (365, 1, LONGEST_CLOSURE),
    "weekly": (52, 4, 10),
    "monthly": (12, 24, 38),
    "quarterly": (4, 84, 98),
    "yearly": (1, 355, 375),
}


def periods_per_year(data: pd.DataFrame | pd.Series | pd.Index | str) -> int:
    """252, 365, 52, 12, 4 or 1, for `data` that is dated or is the name of a frequency."""
    frequency = data if isinstance(data, str) else frequency_of(data)
    if frequency not in _FREQUENCIES:
        raise ValueError(f"frequency={frequency!r} is not one of {listing(_FREQUENCIES)}")
    return _FREQUENCIES[frequency][0]


def frequency_of(data: pd.DataFrame | pd.Series | pd.Index) -> str:
    dates = with_dates(data, "the data").index
    if len(dates) < 2:
        raise AmbiguousDataError("fewer than two dates have no frequency: pass frequency=")
    gaps, frequency = np.diff(day_numbers(dates)), usual_frequency(dates)
    # Long stretches at another frequency are few rows but much of the time.
    if frequency and _mostly(is_one_period(dates, frequency), gaps):
        trades_at_weekends = frequency == "daily" and np.mean(dates.day_of_week >= 5) > 0.25
        return "calendar-daily" if trades_at_weekends else frequency
    steps = f"{gaps.min():g} to {gaps.max():g} days apart (median {np.median(gaps):g})"
    advice = f"pass frequency= as one of {listing(_FREQUENCIES)}"
    raise AmbiguousDataError(f"the dates are {steps}, which is no one frequency: {advice}")


def usual_frequency(dates: pd.Index) -> str | None:
    """The frequency of the median step between these dates, whatever the other steps."""
    step = days_apart(dates) if len(dates) > 1 else 0
    fits = (name for name, (_, a, b) in _FREQUENCIES.items() if a <= step <= (3 if a == 1 else b))
    return next(fits, None)


def regular_share(dates: pd.DatetimeIndex) -> float:
    """The share of the steps between distinct dates that are one period of their frequency."""
    frequency = usual_frequency(dates := dates.dropna().unique().sort_values())
    return float(is_one_period(dates, frequency).mean()) if frequency else 0.0


def contradiction(data: pd.DataFrame | pd.Series, frequency: str) -> list[str]:
    """A warning if the dates clearly have another frequency than the one that was passed."""
    periods = periods_per_year(frequency)
    if len(data) < 4:
        return []
    _, fewest, most = _FREQUENCIES[frequency]
    try:
        shown = frequency_of(data)
    except AmbiguousDataError:
        step = days_apart(data.index)
        shown = frequency if fewest / 3 <= step <= 3 * most else f"about {step:g} days apart"
    cause = f"frequency={frequency!r} was passed, but the dates are {shown}"
    effect = f"It does not resample, so {periods} rows count as a year"
    return [] if shown == frequency else [f"{cause}. {effect}: leave it out if that is wrong"]


def is_one_period(dates: pd.DatetimeIndex, frequency: str) -> Array:
    """For each date after the first, whether it lies one period after the date before it."""
    _, fewest, most = _FREQUENCIES[frequency]
    gaps = np.diff(day_numbers(dates))
    return (gaps >= fewest) & (gaps <= most)


def days_apart(dates: pd.Index) -> float:
    return float(np.quantile(np.diff(day_numbers(dates)), 0.5, method="lower"))


def day_numbers(dates: pd.Index) -> Array:
    return dates.to_numpy().astype("datetime64[D]").astype(int)


def _mostly(is_regular: Array, gaps: Array) -> bool:
    """Allow a few holes of any length, or many that together take a small part of the time."""
    few = np.count_nonzero(~is_regular) <= min(5, len(gaps) / 3)
    return bool(few or (is_regular.mean() >= 0.8 and gaps[is_regular].sum() >= 0.75 * gaps.sum()))


def with_dates(data: Any, argument: str) -> Any:
    """Return the data oldest first, on distinct calendar days without a time zone."""
    data = pd.DataFrame(index=data) if isinstance(data, pd.Index) else data
    if not isinstance(data, pd.Series | pd.DataFrame):
        raise ValueError(f"{argument} must be a dated pandas table, not {type(data).__name__}")
    index = data.index.end_time if isinstance(data.index, pd.PeriodIndex) else data.index
    index = pd.DatetimeIndex(index) if index.inferred_type == "date" else index
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans:
        raise ValueError(f"{argument} needs a date on every row: give it a DatetimeIndex")
    index = index.tz_localize(None).normalize().as_unit("us")
    if not index.is_unique:
        raise ValueError(f"{argument} has two rows for {index[index.duplicated()][0]:%Y-%m-%d}")
    return data.set_axis(index).sort_index()
