"""From numbers as they were written to decimal simple returns."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pgdpo_lib.checks import listing
from pgdpo_lib.readers.frequency import contradiction, frequency_of, is_one_period, periods_per_year
from pgdpo_lib.readers.reading import AmbiguousDataError, Reading
from pgdpo_lib.readers.returns import calendars, meaning, suspects
from pgdpo_lib.readers.spelling import says_log, standard
from pgdpo_lib.readers.tables.dated_table import Table


def as_returns(
    found: Table, kind: str | None, units: str | None, frequency: str | None, **options: Any
) -> pd.DataFrame:
    """Decimal simple returns. The `options` are `log`, `gaps` and `dated` of `read_returns`."""
    reading, dated = found.reading, options["dated"]
    found.values = calendars.on_shared_periods(found.values, dated, reading)
    periods = periods_per_year(frequency or frequency_of(found.values))
    evidence = meaning.evidence_in(found, periods)
    kind = kind or meaning.kind_of(found, evidence, units, periods)
    logs = _log_columns(found, options["log"], are_prices := kind == "prices")
    if are_prices:
        values = _checked_prices(found, logs, units)
    else:
        is_signed = set(found.values.columns) <= set(found.percent_signs)
        units = units or ("percent" if is_signed else meaning.infer_return_units(evidence, periods))
        values = _checked_returns(found, logs, units)
    if periods > 52:
        values = calendars.on_common_days(values, are_prices, options["gaps"], reading)
    if are_prices and len(values) < 2:
        raise ValueError("a return needs prices on at least two dates")
    spacing = frequency or frequency_of(values)
    reading.warnings += contradiction(values, frequency) if frequency else []
    if are_prices:
        dated = dated or calendars.dating(values.index, spacing, reading)
        # A frequency that was stated holds whatever the gaps.
        values = _returns_from(values, None if frequency else spacing, reading)
        is_adjusted = any(standard(name).startswith("adj") for name in reading.fields)
        if not is_adjusted and periods > 1:  # in a year, a price may halve by itself
            reading.warnings += suspects.unadjusted_splits(values)
    reading.warnings += suspects.stale_values(values)
    reading.facts.update(kind=kind, units=units, frequency=spacing, dated=dated)
    return values


def as_series(found: Table, units: str | None, frequency: str | None) -> pd.DataFrame:
    """Rates or predictors, with those in percent divided by 100."""
    with suppress(AmbiguousDataError):  # a policy rate is dated whenever it changes
        frequency = frequency or frequency_of(found.values)
    names = [] if units == "decimal" else [n for n in found.values if n not in found.percent_signs]
    if units is None and names:
        names = meaning.series_in_percent(found, names, periods_per_year(frequency or "monthly"))
    series, facts = in_decimals(found, names, units), found.reading.facts
    units = "percent" if facts["percent_columns"] else "decimal"
    facts.update(kind="series", units=units, frequency=frequency or "irregular")
    return series


def _log_columns(found: Table, log: bool | None, are_prices: bool) -> list[str]:
    names, reading = list(found.values.columns), found.reading
    if log is None:
        # A title about log returns may stand above the prices that they are to be made from.
        titles = {n: found.descriptions[n] if not are_prices else reading.fields for n in names}
        names = [name for name in names if says_log(name, titles[name])]
        if not names and not are_prices and says_log("", [reading.file.stem]):
            advice = "pass log=True or log=False"
            reading.warnings.append(f"its name speaks of logs and its columns do not: {advice}")
    if names and log is not False:
        reading.notes.append(f"converted from logs: {listing(names)}")
    return [] if log is False else names


def _checked_prices(found: Table, logs: list[str], units: str | None) -> pd.DataFrame:
    prices = found.values.copy()
    if units:
        raise ValueError("prices have no units: is it kind='returns'?")
    if signed := [name for name in found.percent_signs if name in prices]:
        advice = "pick the prices with columns=, or pass kind='returns'"
        raise ValueError(f"prices have no percent signs, unlike {listing(signed)}: {advice}")
    _refuse_first(prices[logs], prices[logs] > 30, "too much for a log price: pass log=False")
    prices[logs] = np.exp(prices[logs])
    _refuse_first(prices, prices <= 0, "but a price must be positive (leave a missing one empty)")
    return prices


def _checked_returns(found: Table, logs: list[str], units: str) -> pd.DataFrame:
    values = in_decimals(found, list(found.values.columns) if units == "percent" else [], units)
    _refuse_first(found.values[logs], values[logs] > 30, "too much for a log return: check units=")
    values[logs] = np.expm1(values[logs])
    _refuse_first(found.values, values < -1, "a loss of more than 100%: check units=")
    return values


def _returns_from(prices: pd.DataFrame, frequency: str | None, reading: Reading) -> pd.DataFrame:
    """Returns. With a frequency, those that span more or less than one period are left missing."""
    returns = (prices / prices.shift() - 1).iloc[1:]
    if frequency and (is_odd := ~is_one_period(prices.index, frequency)).any():
        returns.loc[is_odd] = np.nan
        which = f"the returns to {listing(returns.index[is_odd].astype(str), 3)}"
        reading.warnings.append(f"{which} do not span one {frequency} period and were left missing")
    return returns


def in_decimals(found: Table, in_percent: list[str], units: str | None) -> pd.DataFrame:
    """The values, with these columns and those that carry percent signs divided by 100."""
    is_signed = found.values.columns.isin(found.percent_signs)
    if units == "decimal" and is_signed.all():
        raise ValueError("units='decimal' was given, but the values carry percent signs")
    is_percent = is_signed | found.values.columns.isin(in_percent)
    found.reading.facts["percent_columns"] = list(found.values.columns[is_percent])
    return found.values / np.where(is_percent, 100, 1)


def _refuse_first(values: pd.DataFrame, is_bad: pd.DataFrame, why: str) -> None:
    for row, column in np.argwhere(is_bad.to_numpy())[:1]:
        name, value, date = values.columns[column], values.iat[row, column], values.index[row]
        raise ValueError(f"{name!r} is {value:g} on {date:%Y-%m-%d}, {why}")
