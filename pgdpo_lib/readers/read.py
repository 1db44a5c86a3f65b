"""Read returns, rates and predictors from files as they are downloaded or saved."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pgdpo_lib.checks import listing
from pgdpo_lib.readers.dated_table import Table, read_table
from pgdpo_lib.readers.errors import AmbiguousDataError, DataWarning
from pgdpo_lib.readers.frequency import frequency_of, is_one_period, periods_per_year
from pgdpo_lib.readers.meaning import (
    has_returns,
    infer_kind,
    infer_return_units,
    infer_series_in_percent,
)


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
) -> pd.DataFrame:
    """Read a CSV, xlsx or zipped file of prices or returns as decimal simple returns.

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
    """
    _check_options(kind=kind, units=units, frequency=frequency, dayfirst=dayfirst, decimal=decimal)
    with _naming(path) as file:
        found = read_table(file, columns, table, sheet, dayfirst, encoding, decimal)
        spacing = frequency or frequency_of(found.values)
        periods = periods_per_year(spacing)
        evidence = _evidence(found, periods)
        kind = kind or _kind(found, evidence, units, periods)
        if kind == "prices":
            if units or set(found.percent_signs) & set(found.values.columns):
                raise ValueError("prices have no units or percent signs: is it kind='returns'?")
            returns = _returns_from_prices(found, spacing, check_gaps=frequency is None)
        else:
            unsigned = [name for name in found.values if name not in found.percent_signs]
            units = units or (infer_return_units(evidence, periods) if unsigned else "percent")
            returns = _in_decimals(found, unsigned if units == "percent" else [], units)
            _refuse_first(found.values, returns < -1, "a loss of more than 100%: check units=")
    return _reported(returns, found.reading, kind=kind, units=units, frequency=spacing)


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
) -> pd.DataFrame:
    """Read rates or predictors, with the options of `read_returns`.

    `units="percent"` divides by 100, and `units="decimal"` keeps the values as they stand. Nothing
    is rescaled in time: a yearly rate stays yearly, and a monthly one monthly.
    """
    _check_options(units=units, frequency=frequency, dayfirst=dayfirst, decimal=decimal)
    with _naming(path) as file:
        found = read_table(file, columns, table, sheet, dayfirst, encoding, decimal)
        with suppress(AmbiguousDataError):  # a policy rate is dated whenever it changes
            frequency = frequency or frequency_of(found.values)
        unsigned = [name for name in found.values if name not in found.percent_signs]
        in_percent = unsigned if units == "percent" else []
        if units is None and unsigned:
            periods = periods_per_year(frequency or "monthly")
            values = found.values[unsigned]
            in_percent = infer_series_in_percent(values, found.whole, found.date_name, periods)
        series = _in_decimals(found, in_percent, units)
    units = "percent" if found.reading["percent_columns"] else "decimal"
    return _reported(
        series, found.reading, kind="series", units=units, frequency=frequency or "irregular"
    )


def describe_reading(frame: pd.DataFrame | pd.Series) -> str:
    """Say what `read_returns` or `read_series` decided about the file behind `frame`."""
    reading = frame.attrs.get("reading")
    if reading is None:
        raise ValueError("frame did not come from read_returns or read_series")
    source = reading["file"] + (f", sheet {reading['sheet']!r}" if reading["sheet"] else "")
    if len(titles := reading["tables"]) > 1:
        title = titles[reading["table"]]
        source += f", table={reading['table']} of {len(titles)}" + (
            f" ({title!r})" if title else ""
        )
    scaled = reading.get("percent_columns", [])
    if reading["kind"] == "prices":
        fields = f" ({', '.join(reading['fields'])})" if reading["fields"] else ""
        what = f"prices{fields}, turned into simple returns"
    elif len(scaled) == reading["columns"]:
        what = f"{reading['kind']} in percent, divided by 100"
    else:
        what = "returns in decimals" if reading["kind"] == "returns" else "series as they stand"
        what += f" ({listing(scaled)} in percent, divided by 100)" if scaled else ""
    details = [f"{reading['missing']:,} values missing"] if reading["missing"] else []
    if reading["dayfirst"] is not None:
        details.append(f"dates with the {'day' if reading['dayfirst'] else 'month'} first")
    if reading["decimal"] == ",":
        details.append("decimal commas")
    if reading["undated_rows"]:
        details.append(f"undated rows left out: {listing(reading['undated_rows'])}")
    size = f"{reading['rows']:,} x {reading['columns']:,}, {reading['first']} to {reading['last']}"
    return (
        f"Read {source} as {reading['frequency']} {what}. "
        f"{'; '.join([f'The table is {size}', *details, *reading['warnings']])}."
    )


def _check_options(*, frequency: str | None, **options: object) -> None:
    choices = {
        "kind": ("prices", "returns"),
        "units": ("percent", "decimal"),
        "dayfirst": (True, False),
        "decimal": (".", ","),
    }
    for name, value in options.items():
        if value is not None and value not in choices[name]:
            raise ValueError(f"{name}={value!r} is not one of {choices[name]}")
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
    if found.reading["fields"]:
        return "prices"
    if evidence.empty:  # every column has percent signs
        return "returns"
    try:
        return infer_kind(evidence, found.date_name, periods)
    except AmbiguousDataError:
        if units is None or has_returns(evidence):
            raise
        return "returns"  # only returns have units


def _returns_from_prices(found: Table, frequency: str, *, check_gaps: bool) -> pd.DataFrame:
    prices = found.values
    _refuse_first(prices, prices <= 0, "but a price must be positive (leave a missing one empty)")
    if frequency == "daily":
        prices = prices.dropna(how="all")  # holidays
    if len(prices) < 2:
        raise ValueError("a return needs prices on at least two dates")
    returns = (prices / prices.shift() - 1).iloc[1:]
    is_odd = ~is_one_period(pd.DatetimeIndex(prices.index), frequency)
    if check_gaps and is_odd.any():
        returns.loc[is_odd] = np.nan
        dates = listing(returns.index[is_odd].astype(str), 3)
        found.reading["warnings"].append(
            f"the returns to {dates} do not span one {frequency} period and were left missing"
        )
    return returns


def _in_decimals(found: Table, in_percent: Sequence[object], units: str | None) -> pd.DataFrame:
    is_signed = found.values.columns.isin(found.percent_signs)
    if units == "decimal" and is_signed.all():
        raise ValueError("units='decimal' was given, but the values carry percent signs")
    is_percent = is_signed | found.values.columns.isin(in_percent)
    found.reading["percent_columns"] = list(found.values.columns[is_percent])
    return found.values / np.where(is_percent, 100, 1)


def _refuse_first(values: pd.DataFrame, is_bad: pd.DataFrame, why: str) -> None:
    for row, column in np.argwhere(is_bad.to_numpy())[:1]:
        raise ValueError(
            f"{values.columns[column]!r} is {values.to_numpy()[row, column]:g} on "
            f"{values.index[row]:%Y-%m-%d}, {why}"
        )


def _reported(frame: pd.DataFrame, reading: dict[str, Any], **decisions: object) -> pd.DataFrame:
    if empty := list(frame.columns[frame.isna().all()]):
        reading["warnings"].append(f"no values in any of the {len(frame)} rows of {listing(empty)}")
    for message in reading["warnings"]:
        warnings.warn(f"{reading['file']}: {message}", DataWarning, stacklevel=3)
    frame.attrs["reading"] = {
        **reading,
        **decisions,
        "rows": len(frame),
        "columns": frame.shape[1],
        "first": f"{frame.index[0]:%Y-%m-%d}",
        "last": f"{frame.index[-1]:%Y-%m-%d}",
        "missing": int(frame.isna().to_numpy().sum()),
    }
    return frame
