"""Dates as files spell them. A month, quarter or year is dated on its last day."""

import calendar
import re
from datetime import date, timedelta
from functools import lru_cache
from string import Template

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array
from pgdpo_lib.readers.frequency import day_numbers, regular_share
from pgdpo_lib.readers.reading import VOCABULARY, AmbiguousDataError
from pgdpo_lib.readers.spelling.month_names import ENGLISH

_MONTHS = {name[:n]: at for at, name in enumerate(ENGLISH.split(), 1) for n in (None, 3, 4)}
_PIECES = VOCABULARY["dates"]["pieces"] | {"name": rf"(?P<name>{'|'.join(_MONTHS)})\.?"}
_FORMATS = [Template("${weekday}" + form + "${time}") for form in VOCABULARY["dates"]["formats"]]
_SPELLINGS = [re.compile(form.substitute(_PIECES)) for form in _FORMATS]
YEAR = _PIECES["year"]
_DAY = 86_400
_WORDED = re.compile(r"(?=.*[^\W\d_]{3}|.*[^\0-\u024f]{3})(?=.*\d\d)[^;|\t]{5,45}")
_COMMA = re.compile(r"\d,\d")  # inside a number
_DECIMAL = re.compile(r"-?\d+\.\d\d+(e.\d+)?")


def looks_like_date(cell: str) -> bool:
    return _parts(cell) is not None


def has_month_word(cell: str) -> bool:
    """Whether a cell has the shape of a date with a month's name, in whatever language."""
    return _WORDED.fullmatch(cell) is not None and len(re.findall(r"\d+", cell.split(":")[0])) <= 3


def may_be_date(cell: str) -> bool:
    """Also what only its whole column can prove to be a date."""
    is_year = re.fullmatch(r"\d{4}[.,]\d+|\d\d\.(19|20)\d\d", cell := cell.strip()) is not None
    return is_year or looks_like_date(cell) or (has_month_word(cell) and not _COMMA.search(cell))


def is_bare_number(cell: str) -> bool:
    """Tell 2020 or 45000, which may as well be prices, from dates that can be nothing else."""
    return cell.strip().removesuffix(".0").isdigit()


def parse_dates(
    codes: Array, cells: list[str], rows: Array, dayfirst: bool | None, day_zero: date
) -> tuple[pd.DatetimeIndex, bool | None]:
    """The dates `cells[codes]`, and whether the day came first (None if not in doubt)."""
    rows = rows[~pd.Index(codes).duplicated()]
    parts = [_parts(cell) or {} for cell in cells]
    orders = (True, False) if dayfirst is None else (dayfirst,)
    readings, faults = {}, []
    for order in orders if any("first" in part for part in parts) else (None,):
        dates = [_date(part, order, day_zero) for part in parts]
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
            both = f"{readings[True][at]:%d %B %Y} or {readings[False][at]:%d %B %Y}"
            cause = f"{cells[at]!r} in row {rows[at] + 1} may be {both}"
            raise AmbiguousDataError(f"{cause}: pass dayfirst=True or dayfirst=False")
        readings = even
    order, index = next(iter(readings.items()))
    if any(len(part.get("year", "")) < 4 for part in parts) and not _in_order(index[codes]):
        cause = f"dates such as {cells[0]!r} lack a four-digit year and do not come out in order"
        raise AmbiguousDataError(f"{cause}, so they may be misread: save them like 2024-01-31")
    return index[codes], order


def _parts(cell: str) -> dict[str, str] | None:
    is_excluded = not 4 <= len(cell := cell.strip()) <= 50 or _DECIMAL.fullmatch(cell)
    return None if is_excluded else _spelled(cell.lower())


@lru_cache(2**16)
def _spelled(cell: str) -> dict[str, str] | None:
    match = next(filter(None, (spelling.fullmatch(cell) for spelling in _SPELLINGS)), None)
    parts = {name: text for name, text in match.groupdict().items() if text} if match else {}
    return parts if parts and not int(parts.get("seconds", 0)) % _DAY else None  # only at midnight


def _date(parts: dict[str, str], dayfirst: bool | None, day_zero: date) -> date | None:
    if "serial" in parts:
        return day_zero + timedelta(days=int(parts["serial"]))
    if "seconds" in parts:
        return date(1970, 1, 1) + timedelta(seconds=int(parts["seconds"]))
    year = int(parts["year"])
    if year < 100:  # the data is history, so the year is the latest that is not in the future
        year += 2000 if 2000 + year <= date.today().year else 1900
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
        found = date(year, month, int(day or calendar.monthrange(year, month)[1]))
    except ValueError:
        return None
    return found if 1700 <= year < 2200 else None


def _in_order(dates: pd.DatetimeIndex) -> bool:
    """Long format may start again for each asset, if its dates together have one frequency."""
    steps = np.diff(dates.to_numpy()).astype(int)
    turns = min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
    return turns == 0 or (turns < dates.value_counts().max() and regular_share(dates) > 0.99)


def _evenly_spaced(index: pd.DatetimeIndex) -> bool:
    """Firsts of the month read the wrong way round are twelve days in January and a long gap."""
    gaps = np.diff(np.unique(day_numbers(index)))
    return len(gaps) >= 12 and bool(gaps.max() <= max(5, 1.5 * gaps.min()))
