"""Read returns, rates and predictors from files as they are downloaded or saved."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pgdpo_lib.readers.frequency import periods_per_year
from pgdpo_lib.readers.reading import Reading
from pgdpo_lib.readers.returns.conversion import as_returns, as_series
from pgdpo_lib.readers.tables.dated_table import Table, read_table

_CHOICES = {
    "kind": ("prices", "returns"),
    "units": ("percent", "decimal"),
    "dayfirst": (True, False),
    "decimal": (".", ","),
    "log": (True, False),
    "gaps": ("merge", "keep"),
    "dated": ("day", "period"),
}


def read_returns(
    path: str | PathLike[str],
    *,
    kind: str | None = None,
    units: str | None = None,
    frequency: str | None = None,
    dayfirst: bool | None = None,
    columns: str | Sequence[str] | None = None,
    table: int | str | None = None,
    sheet: int | str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    field: str | None = None,
    log: bool | None = None,
    gaps: str | None = None,
    dated: str | None = None,
) -> pd.DataFrame:
    """Read a CSV file, workbook or archive of prices or returns as decimal simple returns.

    Rows are dated and oldest first, and a missing value is NaN. Each option left as None is
    inferred; `describe_reading` says how. Where the file does not settle one, `AmbiguousDataError`
    names it.

    Args:
        kind: "prices" or "returns".
        units: of returns, "percent" or "decimal".
        frequency: "daily", "calendar-daily", "weekly", "monthly", "quarterly" or "yearly".
        dayfirst: whether 01/02/2024 is the first of February.
        columns: the names to keep, in this order.
        table: in a file of several, its position from 0 or words of its title. Default: the first.
        sheet: its name or position from 0. Default: the first with a dated table.
        encoding: of a text file, such as "cp1250".
        decimal: the decimal mark, "." or ",".
        field: the one to read where each asset has several, such as "Close".
        log: whether the numbers are log returns or log prices. Default: if their names say so.
        gaps: for a day on which only some assets have a value, "merge" joins it to the next for
            all assets, and "keep" leaves the moves across it missing.
        dated: "day" if a weekly or slower price was taken on its date, and "period" if it closes
            the calendar period in which that date lies, to whose end it is then moved.
    """
    _check_options(frequency, kind=kind, units=units, log=log, gaps=gaps, dated=dated)
    with _table(path, True, columns, field, table, sheet, dayfirst, encoding, decimal) as found:
        returns = as_returns(found, kind, units, frequency, log=log, gaps=gaps, dated=dated)
    return found.reading.attach(returns)


def read_series(
    path: str | PathLike[str],
    *,
    units: str | None = None,
    frequency: str | None = None,
    dayfirst: bool | None = None,
    columns: str | Sequence[str] | None = None,
    table: int | str | None = None,
    sheet: int | str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    field: str | None = None,
) -> pd.DataFrame:
    """Read rates or predictors, with the options of `read_returns`.

    `units="percent"` divides by 100, and `units="decimal"` keeps the values as they stand. Nothing
    is rescaled in time: a yearly rate stays yearly, and a monthly one monthly.
    """
    _check_options(frequency, units=units)
    with _table(path, False, columns, field, table, sheet, dayfirst, encoding, decimal) as found:
        series = as_series(found, units, frequency)
    return found.reading.attach(series)


def _check_options(frequency: str | None, **options: object) -> None:
    for name, value in options.items():
        if value is not None and value not in _CHOICES[name]:
            raise ValueError(f"{name}={value!r} is not one of {_CHOICES[name]}")
    if frequency is not None:
        periods_per_year(str(frequency))


@contextmanager
def _table(path: Any, of_assets: bool, columns: Any, *options: Any) -> Iterator[Table]:
    """The dated table, with the file's name before every refusal. `options` are `Reading`'s."""
    if not isinstance(path, str | PathLike):
        raise ValueError(f"path must be the name of a file, not {type(path).__name__}")
    names = [columns] if isinstance(columns, str) else columns
    wanted = None if names is None else [str(name) for name in names]
    reading = Reading(Path(path).expanduser(), of_assets, wanted, *options)
    _check_options(None, dayfirst=reading.dayfirst, decimal=reading.decimal)
    try:
        yield read_table(reading)
    except ValueError as error:
        error.args = (f"{reading.file.name}: {error}",)
        raise
