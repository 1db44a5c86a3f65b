"""Read returns, rates and predictors from files as they are downloaded or saved."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from typing import IO, Any, TypeAlias

import pandas as pd

from pgdpo_lib.readers.frequency import periods_per_year, with_dates
from pgdpo_lib.readers.reading import Reading, warn_of
from pgdpo_lib.readers.returns.conversion import as_returns, as_series, in_decimals
from pgdpo_lib.readers.tables.dated_table import Table, read_table

Source: TypeAlias = str | PathLike[str] | IO[Any] | pd.DataFrame | pd.Series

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
    path: Source,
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
    r"""Read prices or returns, as downloaded or saved, as a DataFrame of decimal simple returns.

    Rows are dated and oldest first, and a missing value is NaN. Each option left as None is
    inferred, and `describe_reading` says how. Where the file does not settle one,
    `AmbiguousDataError` names it.

    The table may be wide, long or transposed, have a date column for each asset, hold quotes, or
    have a row a year and a column a month. Dates may be in parts, or in any language. It ends where
    its dates do, so averages and notes below it are left out. -99.99 and -999 are missing, as are
    CRSP's letters and codes among returns, and its negative price is a midpoint. Splits and stale
    prices get a warning; intraday and mixed frequencies are refused.

    Args:
        path: a CSV, xlsx, xls, ods, Stata or Parquet file, by name or open, which may be zipped;
            or a DataFrame or Series. Parquet needs pyarrow.
        kind: "prices" or "returns". By default returns change sign, and prices are smooth.
        units: of returns, "percent" or "decimal". By default decimal if the yearly volatility is
            under 1.2, and percent from 3.
        frequency: "daily" (252 a year), "calendar-daily", "weekly", "monthly", "quarterly" or
            "yearly". It never resamples.
        dayfirst: whether 01/02/2024 is the first of February.
        columns: the names to keep, in this order. By default all but counters and volumes. Each is
            a column's whole header, or its last cells, and must fit one column only.
        table: in a file of several, its position from 0 or words of its title. Default: the first.
        sheet: its name or position from 0. Default: the first with a dated table.
        encoding: of a text file, such as "cp1250". Default: from the file, or else cp1252.
        decimal: the decimal mark, "." or ",".
        field: the one to read where each asset has several. Default: the close, adjusted if it can
            be.
        log: whether the numbers are log returns or log prices. Default: if their names say so.
        gaps: for a day on which only some assets have a value, "merge" joins it to the next for
            all assets, and "keep" leaves the moves across it missing. By default, gaps of up to 14
            days are merged.
        dated: "day" if a weekly or slower price was taken on its date, and "period" if it closes
            the calendar period in which that date lies, to whose end it is then moved. By default a
            price on each 1st or Monday closes that month or week.

    Example:
        >>> _ = Path("my.csv").write_text("Date;Fund\n31.01.2024;50,0\n29.02.2024;51,0\n")
        >>> pg.read_returns("my.csv")
                    Fund
        date
        2024-02-29  0.02
    """
    _check_options(frequency, kind=kind, units=units, log=log, gaps=gaps, dated=dated)
    with _table(path, True, columns, field, table, sheet, dayfirst, encoding, decimal) as found:
        returns = as_returns(found, kind, units, frequency, log=log, gaps=gaps, dated=dated)
    return found.reading.attach(returns)


def read_series(
    path: Source,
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
    """Read rates or predictors, as a dated DataFrame.

    Nothing is rescaled in time: a yearly rate stays yearly, and a monthly one monthly.

    Args:
        path: as in `read_returns`, like `frequency`, `dayfirst`, `columns`, `table`, `sheet`,
            `encoding`, `decimal` and `field`.
        units: "percent" divides by 100, and "decimal" keeps the values as they stand.
    """
    _check_options(frequency, units=units)
    with _table(path, False, columns, field, table, sheet, dayfirst, encoding, decimal) as found:
        series = as_series(found, units, frequency)
    return found.reading.attach(series)


def dated_table(data: Any, argument: str) -> Any:
    """A pandas table on its dates. If its index holds none, they are found as in a file."""
    is_table = isinstance(data, pd.Series | pd.DataFrame)
    if not is_table or data.index.inferred_type in ("datetime64", "period", "date"):
        return with_dates(data, argument)
    try:
        found = read_table(Reading(data, of_assets=argument == "returns"))
    except ValueError as error:
        cause = f"{argument} needs a date on every row, but {error}"
        advice = "Give it a DatetimeIndex, or read it with read_returns or read_series"
        raise type(error)(f"{cause}. {advice}, which take options") from None
    warn_of((f"{argument}: {message}" for message in found.reading.warnings), stacklevel=5)
    table = in_decimals(found, [], None)
    if isinstance(data, pd.Series) and table.shape[1] == 1:
        return table.iloc[:, 0].rename(data.name)
    return table.rename(columns={str(name): name for name in pd.DataFrame(data).columns})


def _check_options(frequency: str | None, **options: object) -> None:
    for name, value in options.items():
        if value is not None and value not in _CHOICES[name]:
            raise ValueError(f"{name}={value!r} is not one of {_CHOICES[name]}")
    if frequency is not None:
        periods_per_year(str(frequency))


@contextmanager
def _table(path: Any, of_assets: bool, columns: Any, *options: Any) -> Iterator[Table]:
    """The dated table, with the file's name before every refusal. `options` are `Reading`'s."""
    if not (isinstance(path, str | PathLike | pd.DataFrame | pd.Series) or hasattr(path, "read")):
        raise ValueError(f"path must be a file or a pandas table, not {type(path).__name__}")
    names = columns if columns is None or pd.api.types.is_list_like(columns) else [columns]
    wanted = None if names is None else [str(name) for name in names]
    reading = Reading(path, of_assets, wanted, *options)
    _check_options(None, dayfirst=reading.dayfirst, decimal=reading.decimal)
    try:
        yield read_table(reading)
    except ValueError as error:
        error.args = (f"{reading.file.name}: {error}",)
        raise
