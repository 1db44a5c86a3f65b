"""Layouts with several rows for a date, or several dates in a row."""

import re
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from pgdpo_lib.readers.columns import Column, refuse_repeated_dates
from pgdpo_lib.readers.errors import Reading
from pgdpo_lib.readers.grid import check_size, factorized
from pgdpo_lib.readers.month_names import months_in
from pgdpo_lib.readers.numerals import is_missing

_TIME_NAME = re.compile(r"time|hour|minute|day|week|month|quarter", re.I)
_NOT_A_KEY = re.compile(r"^\W*\d*[.,]\d*[1-9]\d*(e.\d+)?\W*$|\d:\d\d", re.M)  # a decimal, or a time
_NUMBERED = re.compile(r"([mq]?)0?(\d\d?)[月월]?", re.I)


def by_asset(columns: list[Column], reading: Reading) -> list[Column]:
    """Part a table in long format, so that each column has one asset, named in its first label."""
    dates = columns[0].dates
    days, repeats = pd.factorize(dates)[0], len(dates) - dates.nunique()
    keys = []
    for column in columns if repeats >= len(dates) / 20 else ():
        if not _NOT_A_KEY.search(column.text[:2000]) and not _TIME_NAME.fullmatch(column.name):
            codes, names = factorized(column.text)
            if "" in names[1:] and np.mean(codes == names.index("")) > 0.5:  # named once a block
                codes = np.maximum.accumulate(np.where(codes == names.index(""), 0, codes))
            clashes = len(dates) - len(pd.unique(days * len(names) + codes))
            if clashes < repeats / 10 and len(names) <= len(dates) / 2:
                is_numbered = all(name.isdigit() for name in names)
                keys.append(((clashes, len(names), is_numbered), column, codes, names))
    if not keys:
        cause = (
            ", and no single column tells their assets apart. Long format needs one row for each "
            "date and asset, with any fields side by side, and intraday data is not read"
        )
        refuse_repeated_dates(columns[0], cause if repeats > len(dates) / 5 else "")
    _, key, codes, names = min(keys, key=lambda found: found[0])
    check_size(len(names), "columns", " with one for each asset")
    check_size(len(names) * dates.nunique(), "cells", " with a column for each asset")
    places = np.split(
        np.argsort(codes, kind="stable"), np.bincount(codes, minlength=len(names)).cumsum()[:-1]
    )
    assets = [
        (re.sub(r"^(\d+)\.0$", r"\1", " ".join(name.split())), at, dates[at], key.rows[at])
        for name, at in zip(names, places, strict=True)
        if len(at)
    ]
    for name, _, own_dates, rows in assets:
        if not name:
            raise ValueError(f"row {rows[0] + 1} names no asset in column {key.name!r}")
        refuse_repeated_dates(replace(key, dates=own_dates, rows=rows), f", for {name!r}")
    reading.notes.append(f"long format, with the assets named in column {key.name!r}")
    parted = []
    for column in columns:
        cells = np.array(column.cells if column is not key else [], object)
        parted += [
            replace(
                column, labels=(name, column.name), text="\n".join(cells[at]), dates=own, rows=rows
            )
            for name, at, own, rows in assets
            if column is not key
        ]
    return parted


def unfolded(columns: list[Column], name: str, reading: Reading) -> list[Column] | None:
    """A fund's sheet, with a row a year and a column a month, as one column for each fund."""
    if not all(
        (column.dates.month == 12).all() and column.dates.is_month_end.all()
        for column in columns[:1]
    ):
        return None
    names = {column.place: column.name for column in columns}
    months = _months(names, reading)
    if not months:
        return None
    if list(months.values()) not in (sorted(months.values()), sorted(months.values())[::-1]):
        raise ValueError(
            "its columns are months that run over the turn of the year, so a row's year does not "
            "date them: save one row a month"
        )
    totals = [label for place, label in names.items() if place not in months]
    reading.notes.append(
        "a row a year and a column a period" + f", leaving out {totals}" * bool(totals)
    )
    funds: dict[str, list[Column]] = {}
    is_long = len(columns) > len(names)
    for column in columns:
        if column.place in months:
            funds.setdefault(column.labels[0] if is_long else name, []).append(column)
    return [_joined(fund, parts, months) for fund, parts in funds.items()]


def _months(names: dict[int, str], reading: Reading) -> dict[int, int]:
    """The month in which each column's period ends, if the header names those of a year."""
    numbered = {at: match for at, name in names.items() if (match := _NUMBERED.fullmatch(name))}
    numbers = [int(match[2]) for match in numbered.values()]
    periods = 4 if all(match[1] in ("q", "Q") for match in numbered.values()) else 12
    if numbers == list(range(1, periods + 1)):
        reading.warnings.append(
            f"the columns {names[min(numbered)]} to {names[max(numbered)]} were read as parts "
            "of each year: if they are assets, name them in columns="
        )
        return {at: 12 // periods * number for at, number in zip(numbered, numbers, strict=True)}
    letters = [at for at, name in names.items() if len(name) == 1]
    if "".join(names[at] for at in letters).upper() == "JFMAMJJASOND":
        return {at: month for month, at in enumerate(letters, 1)}
    found = months_in(set(names.values())) if 6 <= len(names) <= 20 else {}
    months = {at: found[name] for at, name in names.items() if name in found}
    return months if len(set(months.values())) == len(months) >= max(6, len(names) / 2) else {}


def _joined(name: str, parts: list[Column], months: dict[int, int]) -> Column:
    ends = [part.dates - pd.offsets.MonthEnd(12 - months[part.place]) for part in parts]
    dates = pd.DatetimeIndex(np.concatenate(ends), name="date")
    cells = np.array(list(chain.from_iterable(part.cells for part in parts)), object)
    filled = dates[[not is_missing(cell.strip()) for cell in cells]]
    is_kept = (dates >= filled.min()) & (
        dates <= filled.max()
    )  # the first and last years are partial
    rows = np.concatenate([part.rows for part in parts])[is_kept]
    return replace(
        parts[0], name=name, text="\n".join(cells[is_kept]), dates=dates[is_kept], rows=rows
    )
