"""Rewrite dates that no single cell explains: in another language, in parts, or as 2016.1."""

import re
from collections.abc import Iterator
from itertools import permutations

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array
from pgdpo_lib.readers.cells import Grid
from pgdpo_lib.readers.frequency import regular_share
from pgdpo_lib.readers.spelling import ENGLISH, is_number, months_in
from pgdpo_lib.readers.spelling.dates import YEAR, has_month_word, is_bare_number, looks_like_date

_YEAR_AND_FRACTION = re.compile(rf"{YEAR}(?:[.,](?P<fraction>\d+))?")
_MONTH_AND_YEAR = re.compile(rf"(?P<fraction>\d\d)\.{YEAR}")
_PART = re.compile(r"[mqt]? ?(\d\d?)(?:[.,]0|[月日월일])?", re.I)

_Years = dict[str, tuple[int, str]]  # the year and the fraction that each cell spells
# Dates, the columns that they use, and whether they need not be even to be believed.
_Assembly = tuple[pd.DatetimeIndex, tuple[int, ...], bool]
_Rewrite = tuple[dict[int, list[str]], str] | None  # new cells by column, and a note


def with_whole_dates(grid: Grid) -> Grid:
    """The grid, with its dates in a spelling that `parse_dates` reads."""
    worded = [at for at, cells in enumerate(grid.sample) if _has_foreign_dates(cells)]
    for at, cells in enumerate(grid.sample):
        if at not in worded and dates_shown(cells, years=False) > len(cells) / 2:
            return grid
    if translated := {at: english for at in worded if (english := _in_english(grid.column(at)))}:
        return grid.with_columns(translated, "month names translated")
    changes: dict[int, list[str]] = {}
    note = ""
    for at, cells in enumerate(grid.sample):
        if sum(map(bool, map(_year_and_fraction, cells))) > len(cells) / 2:
            years = grid.column(at)
            parts = {cell: found for cell in set(years) if (found := _year_and_fraction(cell))}
            has_fractions = any(int(fraction) for _, fraction in parts.values())
            if new := (_from_fractions if has_fractions else _from_parts)(grid, at, years, parts):
                changes, note = new[0] | changes, note or new[1]
    return grid.with_columns(changes, note) if changes else grid


def _has_foreign_dates(cells: list[str]) -> bool:
    is_worded = bool(cells) and has_month_word(cells[len(cells) // 2])
    return is_worded and not all(map(looks_like_date, filter(has_month_word, cells)))


def _in_english(cells: list[str]) -> list[str] | None:
    worded = set(filter(has_month_word, set(cells)))
    months, english = months_in(worded), {}
    for cell, month in months.items():
        numbers = re.findall(r"\d+", re.sub(r"\d+:\d.*", "", cell))
        numbers.insert(len(numbers) > 1 or cell[0].isdigit(), ENGLISH.split()[month - 1])
        english[cell] = " ".join(numbers)
    is_explained = len(set(months.values())) > 1 and len(months) > len(worded) / 2
    return [english.get(cell, cell) for cell in cells] if is_explained else None


def _year_and_fraction(cell: str) -> tuple[int, str] | None:
    if cell.endswith("e+03"):  # a workbook's number
        cell = cell.removesuffix("e+03").replace(".", "", 1)
        cell = f"{float(f'{cell[:4]}.{cell[4:]}'):.10g}" if cell.isdecimal() else ""
    match = _YEAR_AND_FRACTION.fullmatch(cell) or _MONTH_AND_YEAR.fullmatch(cell)
    return (int(match["year"]), match["fraction"] or "0") if match else None


def _from_fractions(grid: Grid, column: int, cells: list[str], parts: _Years) -> _Rewrite:
    """2016.1 may be October, January or a quarter: the right reading makes even steps."""
    year = np.array([year for year, _ in parts.values()])
    digits = np.array([float(fraction) for _, fraction in parts.values()])
    share = np.array([float(f"0.{fraction}") for _, fraction in parts.values()])
    readings = {
        "year.month, where .1 is October": (100 * share).round(6),
        "year.month, where .1 is January": digits,
        "year.quarter": 3 * digits,
        "quarters in fractions of a year": 3 * np.floor(4 * share + 0.01) + 3,
        "months in fractions of a year": np.floor(12 * share + 0.05) + 1,
    }
    dated = {name: _dates(year, month) for name, month in readings.items()}
    distinct = {name: d for name, d in dated.items() if d.nunique() == len(d) > 3}
    merits = {name: regular_share(dates) for name, dates in distinct.items()}
    if max(merits.values(), default=0) < 0.8:
        return None
    name = max(merits, key=merits.__getitem__)
    spelled = dict(zip(parts, dated[name].strftime("%Y-%m"), strict=True))
    return {column: [spelled.get(cell, cell) for cell in cells]}, f"dates read as {name}"


def _from_parts(grid: Grid, column: int, cells: list[str], parts: _Years) -> _Rewrite:
    """A year that repeats, beside a month or a quarter and perhaps a day, in any order."""
    cells = list(cells)
    for row in range(1, len(cells)):  # a year may be written only where it changes
        if not cells[row] and cells[row - 1] in parts and any(map(is_number, grid.cells(row))):
            cells[row] = cells[row - 1]
    rows = [row for row, cell in enumerate(cells) if cell in parts]
    if len(rows) <= len(parts):
        return None
    year = np.array([parts[cells[row]][0] for row in rows])
    near = {*range(max(0, column - 3), min(column + 4, len(grid.sample)))} - {column}
    numbers = {at: found for at in sorted(near) if (found := _part(grid, at, rows)) is not None}
    readings = [
        (dates.nunique(), evenness, dates, used)
        for dates, used, is_plain in _assemblies(year, numbers)
        if dates.isna().mean() < 0.05 and ((evenness := regular_share(dates)) >= 0.95 or is_plain)
    ]
    if not readings:
        return None
    _, _, dates, used = max(readings, key=lambda found: (*found[:2], len(found[3])))
    width = max(column, *used) + 1
    stamps, spelled = list(cells), np.datetime_as_string(dates.to_numpy(), "D").tolist()
    for row, stamp in zip(rows, spelled, strict=True):
        stamps[row] = stamp if stamp != "NaT" else " ".join(grid.cells(row)[:width])
    note = f"dates put together from columns {sorted(at + 1 for at in (column, *used))}"
    return {column: stamps} | dict.fromkeys(used, [""] * len(cells)), note


def _part(grid: Grid, column: int, rows: list[int]) -> Array | None:
    """The numbers of the months, quarters or days in a column, if that is what it holds."""
    whole = grid.column(column)
    cells = [whole[row] for row in rows]
    if len(distinct := set(cells)) > 64:
        return None
    numbers = {cell: int(match[1]) for cell in distinct if (match := _PART.fullmatch(cell))}
    if not numbers and not re.search(r"\d", "".join(distinct)):
        numbers = months_in(distinct)
    return np.array([numbers.get(cell, 0) for cell in cells]) if numbers else None


def _assemblies(year: Array, numbers: dict[int, Array]) -> Iterator[_Assembly]:
    for at, part in numbers.items():
        yield _dates(year, part), (at,), len(np.unique(part)) == 12
        yield _dates(year, 3 * part), (at,), False
    for month, day in permutations(numbers, 2):
        has_month_ends = bool(numbers[day].max() >= 28)
        if has_month_ends or np.ptp(numbers[day]) < 5:  # else it may number the assets
            yield _dates(year, numbers[month], numbers[day]), (month, day), has_month_ends


def _dates(year: Array, month: Array, day: Array | None = None) -> pd.DatetimeIndex:
    """Month ends where there is no day, and NaT for a date that does not exist."""
    months = (12 * (year - 1970) + month.clip(0, 13) - 1).astype(int).astype("datetime64[M]")
    last = (months + 1).astype("datetime64[D]") - 1
    dates = last if day is None else months.astype("datetime64[D]") + (day - 1)
    exists = np.isin(month, range(1, 13)) & (dates.astype("datetime64[M]") == months)
    return pd.DatetimeIndex(np.where(exists, dates, np.datetime64("NaT")))


def dates_shown(cells: list[str], years: bool = True) -> int:
    """How many of a column's cells are dates. Short numbers count only if they run in order."""
    dates = list(filter(looks_like_date, cells))
    short = [cell for cell in dates if len(cell.removesuffix(".0")) < 6 and is_bare_number(cell)]
    is_ordered = len(set(short)) > 1 and short in (sorted(short), sorted(short)[::-1])
    counts = is_ordered and (years or len(short[0].removesuffix(".0")) > 4)
    return len(dates) if counts else len(dates) - len(short)
