"""From numbers as they were written to decimal simple returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pgdpo_lib.checks import listing
from pgdpo_lib.readers.calendars import are_period_starts
from pgdpo_lib.readers.dated_table import Table
from pgdpo_lib.readers.errors import Reading
from pgdpo_lib.readers.frequency import is_one_period
from pgdpo_lib.readers.meaning import says_log


def log_columns(found: Table, log: bool | None, are_prices: bool) -> list[str]:
    names, reading = list(found.values.columns), found.reading
    if log is None:
        # A title about log returns may stand above the prices that they are to be made from.
        titles = {n: found.descriptions[n] if not are_prices else reading.fields for n in names}
        names = [name for name in names if says_log(name, titles[name])]
        if not names and not are_prices and says_log("", [reading.stem]):
            reading.warnings.append(
                "its name speaks of logs and its columns do not: pass log=True or log=False"
            )
    if log is False or not names:
        return []
    reading.notes.append(f"converted from logs: {listing(names)}")
    return names


def checked_prices(found: Table, logs: list[str], units: str | None) -> pd.DataFrame:
    values = found.values
    if units:
        raise ValueError("prices have no units: is it kind='returns'?")
    if signed := [name for name in found.percent_signs if name in values]:
        raise ValueError(
            f"prices have no percent signs, unlike {listing(signed)}: pick the prices with "
            "columns=, or pass kind='returns'"
        )
    _refuse_first(values[logs], values[logs] > 30, "too much for a log price: pass log=False")
    prices = _with_columns(values, np.exp(values[logs]))
    _refuse_first(prices, prices <= 0, "but a price must be positive (leave a missing one empty)")
    return prices


def checked_returns(found: Table, logs: list[str], units: str) -> pd.DataFrame:
    values = in_decimals(found, list(found.values.columns) if units == "percent" else [], units)
    _refuse_first(found.values[logs], values[logs] > 30, "too much for a log return: check units=")
    returns = _with_columns(values, np.expm1(values[logs]))
    _refuse_first(found.values, returns < -1, "a loss of more than 100%: check units=")
    return returns


def _with_columns(table: pd.DataFrame, changed: Any) -> pd.DataFrame:
    if changed.empty:
        return table
    return table.drop(columns=changed.columns).join(changed)[table.columns]


def returns_from(prices: pd.DataFrame, frequency: str | None, reading: Reading) -> pd.DataFrame:
    """Returns. With a frequency, those that span more or less than one period are left missing."""
    returns = (prices / prices.shift() - 1).iloc[1:]
    if frequency and (is_odd := ~is_one_period(pd.DatetimeIndex(prices.index), frequency)).any():
        returns.loc[is_odd] = np.nan
        dates = listing(returns.index[is_odd].astype(str), 3)
        reading.warnings.append(
            f"the returns to {dates} do not span one {frequency} period and were left missing"
        )
    return returns


def dating(dates: pd.DatetimeIndex, frequency: str, reading: Reading) -> str:
    """Whether prices close the period that their date begins. `calibrate` warns of a guess."""
    is_labelled = are_period_starts(dates, frequency)
    if is_labelled:
        reading.notes.append("each price taken to close the period that its date begins (dated=)")
    if reading.are_closes and (is_labelled or frequency != "weekly"):
        return "period"
    return "period, assumed" if is_labelled else "day"


def in_decimals(found: Table, in_percent: Sequence[object], units: str | None) -> pd.DataFrame:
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
