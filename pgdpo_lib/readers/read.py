"""Read returns, rates and predictors from files as they are downloaded or saved."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

import pandas as pd

from pgdpo_lib.readers.calendars import on_common_days, on_shared_periods
from pgdpo_lib.readers.conversion import (
    checked_prices,
    checked_returns,
    dating,
    in_decimals,
    log_columns,
    returns_from,
)
from pgdpo_lib.readers.dated_table import Options, Table, read_table
from pgdpo_lib.readers.description import reported
from pgdpo_lib.readers.errors import AmbiguousDataError
from pgdpo_lib.readers.field_names import standard
from pgdpo_lib.readers.frequency import contradiction, frequency_of, periods_per_year
from pgdpo_lib.readers.meaning import (
    has_returns,
    infer_kind,
    infer_return_units,
    infer_series_in_percent,
)
from pgdpo_lib.readers.suspects import stale_values, unadjusted_splits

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
    _check_options(frequency, kind=kind, units=units, dayfirst=dayfirst, decimal=decimal)
    _check_options(None, log=log, gaps=gaps, dated=dated)
    options = Options(columns, field, table, sheet, dayfirst, encoding, decimal)
    with _naming(path) as file:
        found = read_table(file, options, of_assets=True)
        reading = found.reading
        found.values = on_shared_periods(found.values, dated, reading)
        periods = periods_per_year(frequency or frequency_of(found.values))
        evidence = _evidence(found, periods)
        kind = kind or _kind(found, evidence, units, periods)
        are_prices = kind == "prices"
        logs = log_columns(found, log, are_prices)
        if are_prices:
            values = checked_prices(found, logs, units)
        else:
            is_signed = set(found.values.columns) <= set(found.percent_signs)
            units = units or ("percent" if is_signed else infer_return_units(evidence, periods))
            values = checked_returns(found, logs, units)
        if periods > 52:
            values = on_common_days(values, are_prices, gaps, reading)
        if are_prices and len(values) < 2:
            raise ValueError("a return needs prices on at least two dates")
        spacing = frequency or frequency_of(values)
    checked = None if frequency else spacing  # a stated frequency holds whatever the gaps
    returns = returns_from(values, checked, reading) if are_prices else values
    reading.warnings += contradiction(values, frequency) if frequency else []
    is_adjusted = any(standard(name).startswith("adj") for name in reading.fields)
    if are_prices and not is_adjusted and periods > 1:  # in a year, a price may halve by itself
        reading.warnings += unadjusted_splits(returns)
    reading.warnings += stale_values(returns)
    if dated is None and are_prices:
        dated = dating(pd.DatetimeIndex(values.index), spacing, reading)
    return reported(returns, found, kind=kind, units=units, frequency=spacing, dated=dated)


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
    _check_options(frequency, units=units, dayfirst=dayfirst, decimal=decimal)
    options = Options(columns, field, table, sheet, dayfirst, encoding, decimal)
    with _naming(path) as file:
        found = read_table(file, options, of_assets=False)
        with suppress(AmbiguousDataError):  # a policy rate is dated whenever it changes
            frequency = frequency or frequency_of(found.values)
        unsigned = [name for name in found.values if name not in found.percent_signs]
        in_percent = unsigned if units == "percent" else []
        if units is None and unsigned:
            periods = periods_per_year(frequency or "monthly")
            values = found.values[unsigned]
            in_percent = infer_series_in_percent(values, found.whole, found.date_name, periods)
        series = in_decimals(found, in_percent, units)
    units = "percent" if found.source["percent_columns"] else "decimal"
    return reported(series, found, kind="series", units=units, frequency=frequency or "irregular")


def _check_options(frequency: str | None, **options: object) -> None:
    for name, value in options.items():
        if value is not None and value not in _CHOICES[name]:
            raise ValueError(f"{name}={value!r} is not one of {_CHOICES[name]}")
    if frequency is not None:
        periods_per_year(str(frequency))


@contextmanager
def _naming(path: str | PathLike[str]) -> Iterator[Path]:
    """Put the file's name before every refusal."""
    if not isinstance(path, str | PathLike):
        raise ValueError(f"path must be the name of a file, not {type(path).__name__}")
    file = Path(path).expanduser()
    try:
        yield file
    except ValueError as error:
        error.args = (f"{file.name}: {error}",)
        raise


def _evidence(found: Table, periods: int) -> pd.DataFrame:
    """The columns to judge by. A cash return alone shows nothing, but its neighbours may."""
    values, whole = (
        frame.drop(columns=found.percent_signs, errors="ignore")
        for frame in (found.values, found.whole)
    )
    if values.shape != whole.shape and not has_returns(values) and has_returns(whole):
        with suppress(AmbiguousDataError):
            infer_kind(whole, found.date_name, periods)
            return whole
    return values


def _kind(found: Table, evidence: pd.DataFrame, units: str | None, periods: int) -> str:
    if found.reading.are_closes:
        return "prices"
    if evidence.empty:  # every column has percent signs
        return "returns"
    try:
        return infer_kind(evidence, found.date_name, periods)
    except AmbiguousDataError:
        if units is None or has_returns(evidence):
            raise
        return "returns"  # only returns have units
