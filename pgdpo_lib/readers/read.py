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
from pgdpo_lib.readers.calendars import are_period_starts, on_common_days, on_shared_periods
from pgdpo_lib.readers.dated_table import Options, Table, read_table
from pgdpo_lib.readers.errors import AmbiguousDataError, DataWarning, Reading
from pgdpo_lib.readers.frequency import contradiction, frequency_of, is_one_period, periods_per_year
from pgdpo_lib.readers.meaning import (
    has_returns,
    infer_kind,
    infer_return_units,
    infer_series_in_percent,
    says_log,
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
        are_prices, logs = kind == "prices", _log_columns(found, log)
        if are_prices:
            values = _prices(found, logs, units)
        else:
            unsigned = [name for name in found.values if name not in found.percent_signs]
            units = units or (infer_return_units(evidence, periods) if unsigned else "percent")
            values = _in_decimals(found, unsigned if units == "percent" else [], units)
            values = _with_columns(values, np.expm1(values[logs]))
            _refuse_first(found.values, values < -1, "a loss of more than 100%: check units=")
        if periods > 52:
            values = on_common_days(values, are_prices, gaps, reading)
        if are_prices and len(values) < 2:
            raise ValueError("a return needs prices on at least two dates")
        spacing = frequency or frequency_of(values)
        returns = (
            _from_prices(values, None if frequency else spacing, reading) if are_prices else values
        )
    reading.warnings += contradiction(values, frequency) if frequency else []
    is_adjusted = any(name.lower().startswith("adj") for name in reading.fields)
    reading.warnings += unadjusted_splits(returns) if are_prices and not is_adjusted else []
    reading.warnings += stale_values(returns)
    if dated is None and are_prices:
        dated = _dating(pd.DatetimeIndex(values.index), spacing, reading)
    return _reported(returns, found, kind=kind, units=units, frequency=spacing, dated=dated)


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
        series = _in_decimals(found, in_percent, units)
    units = "percent" if found.source["percent_columns"] else "decimal"
    return _reported(series, found, kind="series", units=units, frequency=frequency or "irregular")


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
    fields = f" ({', '.join(reading['fields'])})" if reading["fields"] else ""
    if reading["kind"] == "prices":
        what = f"prices{fields}, turned into simple returns"
    elif len(scaled) == reading["columns"]:
        what = f"{reading['kind']}{fields} in percent, divided by 100"
    else:
        what = f"{reading['kind']}{fields} "
        what += "in decimals" if reading["kind"] == "returns" else "as they stand"
        what += f" ({listing(scaled)} in percent, divided by 100)" if scaled else ""
    details = [f"{reading['missing']:,} values missing"] if reading["missing"] else []
    if reading["dayfirst"] is not None:
        details.append(f"dates with the {'day' if reading['dayfirst'] else 'month'} first")
    if reading["decimal"] == ",":
        details.append("decimal commas")
    if reading["undated_rows"]:
        details.append(f"undated rows left out: {listing(reading['undated_rows'])}")
    details += reading.get("notes", []) + reading["warnings"]
    size = f"{reading['rows']:,} x {reading['columns']:,}, {reading['first']} to {reading['last']}"
    return (
        f"Read {source} as {reading['frequency']} {what}. "
        f"{'; '.join([f'The table is {size}', *details])}."
    )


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


def _log_columns(found: Table, log: bool | None) -> list[str]:
    names, reading = list(found.values.columns), found.reading
    if log is None:
        names = [name for name in names if any(map(says_log, found.descriptions[name]))]
        if not names and says_log(reading.stem):
            reading.warnings.append(
                "its name speaks of logs and its columns do not: pass log=True or log=False"
            )
    if log is False or not names:
        return []
    reading.notes.append(f"converted from logs: {listing(names)}")
    return names


def _prices(found: Table, logs: list[str], units: str | None) -> pd.DataFrame:
    values = found.values
    if units or set(found.percent_signs) & set(values.columns):
        raise ValueError("prices have no units or percent signs: is it kind='returns'?")
    _refuse_first(values[logs], values[logs] > 30, "too much for a log price: pass log=False")
    prices = _with_columns(values, np.exp(values[logs]))
    _refuse_first(prices, prices <= 0, "but a price must be positive (leave a missing one empty)")
    return prices


def _with_columns(table: pd.DataFrame, changed: Any) -> pd.DataFrame:
    return (
        table.drop(columns=changed.columns).join(changed)[table.columns] if changed.size else table
    )


def _from_prices(prices: pd.DataFrame, frequency: str | None, reading: Reading) -> pd.DataFrame:
    """Returns. With a frequency, those that span more or less than one period are left missing."""
    returns = (prices / prices.shift() - 1).iloc[1:]
    if frequency and (is_odd := ~is_one_period(pd.DatetimeIndex(prices.index), frequency)).any():
        returns.loc[is_odd] = np.nan
        dates = listing(returns.index[is_odd].astype(str), 3)
        reading.warnings.append(
            f"the returns to {dates} do not span one {frequency} period and were left missing"
        )
    return returns


def _dating(dates: pd.DatetimeIndex, frequency: str, reading: Reading) -> str:
    """Whether prices close the period that their date begins. `calibrate` warns of a guess."""
    is_labelled = are_period_starts(dates, frequency)
    if is_labelled:
        reading.notes.append("each price taken to close the period that its date begins (dated=)")
    if reading.are_closes and (is_labelled or frequency != "weekly"):
        return "period"
    return "period, assumed" if is_labelled else "day"


def _in_decimals(found: Table, in_percent: Sequence[object], units: str | None) -> pd.DataFrame:
    is_signed = found.values.columns.isin(found.percent_signs)
    if units == "decimal" and is_signed.all():
        raise ValueError("units='decimal' was given, but the values carry percent signs")
    is_percent = is_signed | found.values.columns.isin(in_percent)
    found.source["percent_columns"] = list(found.values.columns[is_percent])
    return found.values / np.where(is_percent, 100, 1)


def _refuse_first(values: pd.DataFrame, is_bad: pd.DataFrame, why: str) -> None:
    for row, column in np.argwhere(is_bad.to_numpy())[:1]:
        raise ValueError(
            f"{values.columns[column]!r} is {values.to_numpy()[row, column]:g} on "
            f"{values.index[row]:%Y-%m-%d}, {why}"
        )


def _reported(frame: pd.DataFrame, found: Table, **decisions: object) -> pd.DataFrame:
    reading = found.reading
    if empty := list(frame.columns[frame.isna().all()]):
        reading.warnings.append(f"no values in any of the {len(frame)} rows of {listing(empty)}")
    for message in reading.warnings:
        warnings.warn(f"{found.source['file']}: {message}", DataWarning, stacklevel=3)
    frame.attrs["reading"] = {
        **found.source,
        "fields": reading.fields,
        "notes": reading.notes,
        "cash_peaks": frame.max()[frame.min() > -0.005].to_dict(),  # shows a rate scaled since
        "warnings": reading.warnings,
        **decisions,
        "rows": len(frame),
        "columns": frame.shape[1],
        "first": f"{frame.index[0]:%Y-%m-%d}",
        "last": f"{frame.index[-1]:%Y-%m-%d}",
        "missing": int(frame.isna().to_numpy().sum()),
    }
    return frame
