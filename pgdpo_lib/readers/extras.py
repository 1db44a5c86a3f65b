"""Columns of numbers that are no assets: counters, parts of the date, and volumes."""

import re

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array
from pgdpo_lib.readers.columns import Column
from pgdpo_lib.readers.frequency import days_apart

_FRACTION = re.compile(r"\d[.,](\d\d?|\d{4,})(?<!0)(?!\d)")  # three digits may be thousands
_ENOUGH_ROWS = 12


def is_counter(column: Column) -> bool:
    """Whole numbers that step evenly down the rows, or that tell the date again."""
    if not _is_whole(column) or np.isnan(column.values).mean() > 0.1:
        return False
    values = column.values[np.isfinite(column.values)]
    steps = np.diff(values)
    if is_row_number(column):
        return True
    if len(values) < _ENOUGH_ROWS:
        return False
    is_even = np.mean(steps == np.median(steps)) >= 0.8 and (steps * np.median(steps) > 0).all()
    return bool(is_even) or _tells_the_date(column.series)


def is_row_number(column: Column) -> bool:
    """A counter beyond doubt: prices that rise by 1 a day do not start from 1, or lack a name."""
    if not _is_whole(column):
        return False
    values = column.values
    is_counted = bool((np.abs(np.diff(values)) == 1).all())
    return (
        is_counted
        and np.ptp(values) == len(values) - 1
        and (not column.name or 0 <= values.min() <= 2)
    )


def is_volume(column: Column) -> bool:
    """Large whole numbers that jump about a level, as no price does."""
    if not _is_whole(column):
        return False
    values = column.series.to_numpy()
    logs = np.log(values[values > 0])
    if len(logs) < _ENOUGH_ROWS or values.min() < 0 or np.median(values) < 100:
        return False
    steps, days = np.diff(logs), days_apart(column.series)
    if days <= 7 and np.median(np.abs(steps)) > 0.25:
        return True
    return days < 40 and _jumps_about(logs)  # from year to year, a price may too


def _jumps_about(logs: Array) -> bool:
    steps = np.diff(logs)
    jumps_back = np.mean(steps[1:] * steps[:-1]) < -0.2 * np.mean(steps**2)
    return bool(
        np.median(np.abs(steps)) > 0.1 and jumps_back and np.mean(steps**2) > 0.25 * logs.var()
    )


def _is_whole(column: Column) -> bool:
    if _FRACTION.search(column.text[:200]) and "e+" not in column.text[:200]:  # spares the parsing
        return False
    values = column.values[~np.isnan(column.values)]
    return bool(len(values) > 2 and np.isfinite(values).all() and (values == values.round()).all())


def _tells_the_date(values: pd.Series) -> bool:
    dates = pd.DatetimeIndex(values.index)
    year, month, day = (np.asarray(part, float) for part in (dates.year, dates.month, dates.day))
    days = dates.to_numpy().astype("datetime64[D]").astype(float)
    if np.ptp(values) == 0:  # cash, unless it is the year
        return np.array_equal(values, year)
    parts = [year, month, day, dates.quarter, dates.day_of_year, dates.isocalendar().week]
    parts += [100 * year + month, 10_000 * year + 100 * month + day]
    # These may count from any zero: weekdays, and days, seconds or milliseconds.
    clocks = [(dates.day_of_week, 1), (days, 1), (days, 86_400), (days, 86_400_000)]
    return any(np.array_equal(values, np.asarray(part, float)) for part in parts) or any(
        np.ptp(values.to_numpy() / unit - np.asarray(clock)) < min(0.5, np.ptp(np.asarray(clock)))
        for clock, unit in clocks
    )
