"""Dates as files spell them. A month, quarter or year is dated on its last day."""

import calendar
import datetime
import re

import numpy as np
import pandas as pd

from pgdpo_lib.readers.errors import AmbiguousDataError

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
_YEAR = r"(?P<year>(?:1[7-9]|2[01])\d\d)"
_ANY_YEAR = r"(?P<year>\d{4}|\d\d)"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})\.?"
_TIME = r"(?:(?:t|,? +)\d\d?:\d\d[\d:.]* ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_SPELLINGS = [
    re.compile(_WEEKDAY + pattern + _TIME)
    for pattern in (
        rf"{_YEAR}[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
        rf"{_YEAR}(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)?(?:\.0)?",
        rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_ANY_YEAR}",
        rf"{_YEAR}[-/m:](?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"(?P<day>\d\d?)[-/. ]*{_NAME}[-/, ]*{_ANY_YEAR}",
        rf"{_NAME}[-/ ]+(?P<day>\d\d?)[-/, ]+{_ANY_YEAR}",
        rf"{_NAME}[-/ ]*{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]*{_NAME}(?:[-/ ]+(?P<day>\d\d?))?",
        rf"{_YEAR}[- ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[- ]?{_YEAR}",
        _YEAR,
        r"(?P<serial>[1-6]\d{4})(?:\.0)?",
    )
]
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


def looks_like_date(cell: str) -> bool:
    return _parts(cell) is not None


def is_bare_number(cell: str) -> bool:
    """Tell 2020 or 45000, which may as well be prices, from dates that can be nothing else."""
    return cell.strip().removesuffix(".0").isdigit()


def parse_dates(
    cells: list[str], rows: list[int], dayfirst: bool | None
) -> tuple[pd.DatetimeIndex, bool | None]:
    """Return the dates, and whether the day came first (None where that cannot be in doubt)."""
    parts = [_parts(cell) or {} for cell in cells]
    if not any("first" in part for part in parts):
        orders: list[bool | None] = [None]
    else:
        orders = [True, False] if dayfirst is None else [dayfirst]
    readings, faults = {}, []
    for order in orders:
        dates = [_date(part, order) for part in parts]
        if None in dates:
            at = dates.index(None)
            how = {None: "", True: " with the day first", False: " with the month first"}[order]
            faults.append(f"{cells[at]!r} in row {rows[at] + 1} is not a date{how}")
        else:
            readings[order] = pd.DatetimeIndex(np.array(dates, "datetime64[us]"), name="date")
    if not readings:
        raise ValueError(", and ".join(faults))
    if len(readings) == 2 and not readings[True].equals(readings[False]):
        even = {order: index for order, index in readings.items() if _evenly_spaced(index)}
        if len(even) != 1:
            at = int(np.argmax(readings[True] != readings[False]))
            raise AmbiguousDataError(
                f"{cells[at]!r} in row {rows[at] + 1} may be {readings[True][at]:%d %B %Y} or "
                f"{readings[False][at]:%d %B %Y}: pass dayfirst=True or dayfirst=False"
            )
        readings = even
    order, index = next(iter(readings.items()))
    in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if not in_order and any(len(part.get("year", "")) < 4 for part in parts):
        raise ValueError(
            f"dates such as {cells[0]!r} lack a four-digit year and do not come out in order, so "
            "they may be misread: save them like 2024-01-31"
        )
    return index, order


def _parts(cell: str) -> dict[str, str] | None:
    if not 4 <= len(cell := cell.strip().lower()) <= 50:
        return None
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(cell):
            return {name: text for name, text in match.groupdict().items() if text}
    return None


def _date(parts: dict[str, str], dayfirst: bool | None) -> datetime.date | None:
    if "serial" in parts:
        return _SPREADSHEET_EPOCH + datetime.timedelta(days=int(parts["serial"]))
    year = int(parts["year"])
    if year < 100:  # the data is history, so the year is the latest that is not in the future
        year += 2000 if 2000 + year <= datetime.date.today().year else 1900
    day = parts.get("day")
    if "first" in parts:
        day = parts["first" if dayfirst else "second"]
        month = int(parts["second" if dayfirst else "first"])
    elif "name" in parts:
        month = _MONTHS[parts["name"]]
    elif "quarter" in parts:
        month = 3 * int(parts["quarter"])
    else:
        month = int(parts.get("month", 12))
    try:
        date = datetime.date(year, month, int(day or calendar.monthrange(year, month)[1]))
    except ValueError:
        return None
    return date if 1700 <= year < 2200 else None


def _evenly_spaced(index: pd.DatetimeIndex) -> bool:
    """Firsts of the month read the wrong way round are twelve days in January and a long gap."""
    gaps = np.diff(np.unique(index.to_numpy())) / np.timedelta64(1, "D")
    return len(gaps) >= 12 and bool(gaps.max() <= max(5, 1.5 * gaps.min()))
