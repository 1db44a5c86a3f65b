"""Layouts with several rows for a date, or several dates in a row."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pgdpo_lib.readers.cells import check_size, factorized
from pgdpo_lib.readers.reading import Reading
from pgdpo_lib.readers.spelling import is_missing, months_in
from pgdpo_lib.readers.tables.columns import Column, refuse_repeated_dates

_TIME_NAME = re.compile(r"time|hour|minute|day|week|month|quarter", re.I)
_NOT_A_KEY = re.compile(r"^\W*\d*[.,]\d*[1-9]\d*(e.\d+)?\W*$|\d:\d\d", re.M)  # a decimal, or a time
_NUMBERED = re.compile(r"([mq]?)0?(\d\d?)[月월]?", re.I)


def is_permno(column: Column) -> bool:
    """CRSP's number of a stock, which makes long format even of a file of one stock."""
    return column.name.lower() == "permno"


def by_asset(columns: list[Column], reading: Reading) -> list[Column]:
    """Part a table in long format, so that each column has one asset, named in its first label."""
    dates = columns[0].dates
    days, repeats = pd.factorize(dates)[0], len(dates) - dates.nunique()
    keys = []
    for column in columns if repeats >= len(dates) / 20 else filter(is_permno, columns):
        if not _NOT_A_KEY.search(column.text[:2000]) and not _TIME_NAME.fullmatch(column.name):
            codes, names = factorized(column.text)
            if "" in names[1:] and np.mean(codes == names.index("")) > 0.5:  # named once a block
                codes = np.maximum.accumulate(np.where(codes == names.index(""), 0, codes))
            clashes = len(dates) - len(pd.unique(days * len(names) + codes))
            if (clashes < repeats / 10 or not repeats) and len(names) <= len(dates) / 2:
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
    assets = [
        (re.sub(r"^(\d+)\.0$", r"\1", " ".join(names[code].split())), at, dates[at], key.rows[at])
        for code, at in pd.Series(codes).groupby(codes).indices.items()
    ]
    for name, _, own_dates, rows in assets:
        if not name:
            raise ValueError(f"row {rows[0] + 1} names no asset in column {key.name!r}")
        refuse_repeated_dates(replace(key, dates=own_dates, rows=rows), f", for {name!r}")
    reading.notes.append(f"long format, with the assets named in column {key.name!r}")
    parted = []
    for column in (column for column in columns if column is not key):
        cells = np.array(column.cells, object)
        for name, at, own, rows in assets:
            labels, text = (name, column.name), "\n".join(cells[at])
            parted.append(replace(column, labels=labels, text=text, dates=own, rows=rows))
    return parted


def unfolded(columns: list[Column], reading: Reading) -> list[Column] | None:
    """A fund's sheet, with a row a year and a column a month, as one column for each fund."""
    names = {column.place: column.name for column in columns}
    if not (columns and columns[0].dates.is_year_end.all() and (months := _months(names, reading))):
        return None
    if list(months.values()) not in (sorted(months.values()), sorted(months.values())[::-1]):
        cause = "its columns are months that run over the turn of the year"
        raise ValueError(f"{cause}, so a row's year does not date them: save one row a month")
    totals = [label for place, label in names.items() if place not in months]
    left_out = f", leaving out {totals}" if totals else ""
    reading.notes.append(f"a row a year and a column a period{left_out}")
    funds: dict[str, list[Column]] = {}
    for column in (column for column in columns if column.place in months):
        fund = column.labels[0] if len(columns) > len(names) else reading.file.stem
        funds.setdefault(fund, []).append(column)
    return [_joined(fund, parts, months) for fund, parts in funds.items()]


def _months(names: dict[int, str], reading: Reading) -> dict[int, int]:
    """The month in which each column's period ends, if the header names those of a year."""
    numbered = {at: match for at, name in names.items() if (match := _NUMBERED.fullmatch(name))}
    numbers = [int(match[2]) for match in numbered.values()]
    periods = 4 if all(match[1] in ("q", "Q") for match in numbered.values()) else 12
    if numbers == list(range(1, periods + 1)):
        span = f"{names[min(numbered)]} to {names[max(numbered)]}"
        advice = "if they are assets, name them in columns="
        reading.warnings.append(f"the columns {span} were read as parts of each year: {advice}")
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
    cells = np.array([cell for part in parts for cell in part.cells], object)
    filled = dates[[not is_missing(cell.strip()) for cell in cells]]
    kept = (dates >= filled.min()) & (dates <= filled.max())  # the outer years may be partial
    rows = np.concatenate([part.rows for part in parts])[kept]
    return replace(parts[0], name=name, text="\n".join(cells[kept]), dates=dates[kept], rows=rows)
