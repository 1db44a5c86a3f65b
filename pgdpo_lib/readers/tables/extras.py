"""Columns of numbers that are no assets: counters, parts of the date, and volumes."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pgdpo_lib.readers.frequency import day_numbers, days_apart
from pgdpo_lib.readers.reading import Reading
from pgdpo_lib.readers.tables.columns import Column

_FRACTION = re.compile(r"\d[.,](\d\d?|\d{4,})(?<!0)(?!\d)")  # three digits may be thousands
_ENOUGH_ROWS = 12


def without(columns: list[Column], test: Any, cause: str, reading: Reading) -> list[Column]:
    """The columns that fail one of the tests below, or were asked for; all, if none is left."""
    doubted = [c for c in columns if reading.of_assets or not c.name]
    extras = [c for c in doubted if c.name not in (reading.wanted or ()) and test(c)]
    if len(extras) == len(columns):
        return columns
    log = reading.notes if test is is_row_number else reading.warnings  # it leaves no doubt
    for column in extras if reading.wanted is None else ():
        log.append(f"column {column.name or column.place + 1!r} {cause} and was left out")
    return [column for column in columns if column not in extras]


def is_counter(column: Column) -> bool:
    """Whole numbers that step evenly down the rows, or that tell the date again."""
    if not _is_whole(column) or np.isnan(column.values).mean() > 0.1:
        return False
    steps = np.diff(column.values[np.isfinite(column.values)])
    if len(steps) + 1 < _ENOUGH_ROWS:
        return is_row_number(column)
    is_even = np.mean(steps == np.median(steps)) >= 0.8 and (steps * np.median(steps) > 0).all()
    return bool(is_even) or is_row_number(column) or _tells_the_date(column.series)


def is_row_number(column: Column) -> bool:
    """A counter beyond doubt: prices that rise by 1 a day do not start from 1, or lack a name."""
    if not _is_whole(column):
        return False
    values = column.values
    is_counted = (np.abs(np.diff(values)) == 1).all() and np.ptp(values) == len(values) - 1
    return bool(is_counted and (not column.name or 0 <= values.min() <= 2))


def is_volume(column: Column) -> bool:
    """Large whole numbers that jump about a level, as no price does."""
    if not _is_whole(column):
        return False
    values = column.series.to_numpy()
    logs = np.log(values[values > 0])
    if len(logs) < _ENOUGH_ROWS or values.min() < 0 or np.median(values) < 100:
        return False
    steps, days = np.diff(logs), days_apart(column.series.index)
    size, variance = np.median(np.abs(steps)), np.mean(steps**2)
    jumps_back = np.mean(steps[1:] * steps[:-1]) < -0.2 * variance and variance > 0.25 * logs.var()
    # From year to year, a price may jump about too.
    return bool((days <= 7 and size > 0.25) or (days < 40 and size > 0.1 and jumps_back))


def _is_whole(column: Column) -> bool:
    if _FRACTION.search(column.text[:200]) and "e+" not in column.text[:200]:  # spares the parsing
        return False
    values = column.values[~np.isnan(column.values)]
    return bool(len(values) > 2 and np.isfinite(values).all() and (values == values.round()).all())


def _tells_the_date(values: pd.Series) -> bool:
    dates = pd.DatetimeIndex(values.index)
    year, month, day = (np.asarray(part, float) for part in (dates.year, dates.month, dates.day))
    days = day_numbers(dates)
    if np.ptp(values) == 0:  # cash, unless it is the year
        return np.array_equal(values, year)
    parts = [year, month, day, dates.quarter, dates.day_of_year, dates.isocalendar().week]
    parts += [100 * year + month, 10_000 * year + 100 * month + day]
    # These may count from any zero: weekdays, and days, seconds or milliseconds.
    clocks = [(dates.day_of_week, 1), (days, 1), (days, 86_400), (days, 86_400_000)]
    misses = [(values / unit - np.asarray(clock), np.asarray(clock)) for clock, unit in clocks]
    is_clock = any(np.ptp(miss) < min(0.5, np.ptp(clock)) for miss, clock in misses)
    return is_clock or any(np.array_equal(values, np.asarray(part, float)) for part in parts)
