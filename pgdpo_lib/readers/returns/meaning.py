"""Decide what a table's numbers are: prices or returns, percent or decimals.

Each rule keeps a band of doubt between its two answers. A file that falls in the band is refused.
"""

from contextlib import suppress

import numpy as np
import pandas as pd

from pgdpo_lib.checks import listing
from pgdpo_lib.readers.reading import AmbiguousDataError
from pgdpo_lib.readers.spelling import RETURN_NAME
from pgdpo_lib.readers.tables.dated_table import Table

# Yearly volatility of the numbers as written: 1.2 is 120% in decimals, and 3 is 3% in percent.
_HIGHEST_DECIMAL_VOLATILITY = 1.2
_LOWEST_PERCENT_VOLATILITY = 3.0
_HIGHEST_RATE = 0.3  # a year, in decimals
_ENOUGH_ROWS = 12  # to judge whether a column persists
_FRED_DATE_NAMES = ("DATE", "observation_date")
_ASK_KIND = "pass kind='prices' or kind='returns'"
_ASK_SERIES = "use read_series, or pass kind='prices'"
_ASK_UNITS = "pass units='percent' or units='decimal'"


def _infer_kind(values: pd.DataFrame, date_name: str, periods: int) -> str:
    """Returns keep changing sign. Prices stay positive and near their last value."""
    values = values.dropna(axis=1, how="all")
    swings = _swings(values)
    size = np.abs(values.to_numpy()[:, swings])
    steps = np.abs(np.diff(size, axis=0))
    small, known = (steps < 0.2 * size[1:]).sum(0), np.isfinite(steps).sum(0)
    if signed := list(values.columns[swings][small > 0.75 * known.clip(_ENOUGH_ROWS)]):
        cause = "look like prices, some with the minus sign by which CRSP marks a midpoint"
        advice = "take their absolute values, or pass kind='returns'"
        raise AmbiguousDataError(f"{listing(signed, 3)} {cause}: {advice}")
    if swings.any():
        if not swings.all():
            _refuse_prices_among_returns(values, swings, periods)
        return "returns"
    level = (positive := values.where(values > 0)).median()
    about_one = ((level - 1).abs() < 0.25) & (values.min() < 1) & (values.max() > 1)
    if (_roughness(values.loc[:, about_one]) > 1).sum() > values.shape[1] / 2:
        advice = "subtract 1 from them, or if they are prices pass kind='prices'"
        raise AmbiguousDataError(f"its values jump about 1 like gross returns: {advice}")
    if all(map(RETURN_NAME.fullmatch, values.columns)) and not level.max() > 100 * _HIGHEST_RATE:
        return "returns"  # of cash, whereas a "Total Return Index" is larger
    if _are_fred_rates(values, date_name):
        raise AmbiguousDataError(f"it looks like interest rates from FRED: {_ASK_SERIES}")
    step = positive.pipe(np.log).diff().abs().median().median() * np.sqrt(periods)
    if (values <= 0).mean().median() > 0.5 or step > 1.5 or not level.max() >= 0.5:
        span = f"from {values.min().min():g} to {values.max().max():g}"
        cause = "neither swing about zero like returns nor have the size and smoothness of prices"
        raise AmbiguousDataError(f"its values ({span}) {cause}: {_ASK_KIND}")
    return "prices"


def infer_return_units(values: pd.DataFrame, periods: int) -> str:
    """Judge by the yearly volatility of the risky columns; cash columns follow them."""
    swings = _swings(values)
    risky = values.loc[:, swings if swings.any() else _roughness(values) > 0.5]
    if risky.empty:
        usual = values.median().median()
        raise AmbiguousDataError(f"steady values such as {usual:g} show no units: {_ASK_UNITS}")
    volatility = _volatility(risky, periods)
    mean = risky.mean() * periods
    noise = 3 * volatility * np.sqrt(periods / risky.count())
    fits_decimal = (volatility < _HIGHEST_DECIMAL_VOLATILITY) & (mean.abs() < 0.5 + noise)
    loses_all = (risky.min() < -1) & (volatility >= _HIGHEST_DECIMAL_VOLATILITY)
    fits_percent = (volatility >= _LOWEST_PERCENT_VOLATILITY) | loses_all
    if fits_percent.any() and fits_decimal.any():
        large, small = (listing(risky.columns[fits], 3) for fits in (fits_percent, fits_decimal))
        cause = f"{large} look like percent, but {small} like decimals"
        raise AmbiguousDataError(f"{cause}: if all are in one unit, {_ASK_UNITS}")
    if fits_percent.mean() >= 0.5 or loses_all.any():
        return "percent"
    if fits_decimal.mean() >= 0.5:
        return "decimal"
    usual = volatility.median()
    both = f"{usual:.0%} if the returns are decimals and {usual / 100:.1%} if they are percent"
    raise AmbiguousDataError(f"the yearly volatility is about {both}: {_ASK_UNITS}")


def series_in_percent(found: Table, names: list[str], periods: int) -> list[str]:
    """Those of these rates or predictors that are in percent; the rest stand as they are."""
    whole = found.whole
    size = whole.abs().max().dropna()
    has_two_places = _has_two_places(whole)[size.index]
    may_be_percent = (size <= 100 * _HIGHEST_RATE) & ((size > _HIGHEST_RATE) | has_two_places)
    doubtful = [name for name in names if may_be_percent.get(name, False)]
    if _are_fred_rates(found.values[doubtful], found.date_name):
        return doubtful
    if _swings(whole).mean() >= 0.5 and infer_return_units(whole, periods) == "percent":
        return names
    has_decimals = ((size <= _HIGHEST_RATE) & ~has_two_places).any()
    if doubtful and not has_decimals:
        cause = f"{doubtful[0]!r} reaches {size[doubtful[0]]:g}, which may be percent"
        advice = "pass units='percent' to divide by 100, or units='decimal' to keep the values"
        raise AmbiguousDataError(f"{cause}: {advice}")
    return []


def _are_fred_rates(values: pd.DataFrame, date_name: str) -> bool:
    """FRED gives its rates in percent, to two places."""
    are_rates = _has_two_places(values) & (values.abs().max() <= 100 * _HIGHEST_RATE)
    return date_name in _FRED_DATE_NAMES and bool(are_rates.all())


def _has_two_places(values: pd.DataFrame) -> pd.Series:
    return (values - values.round(2)).abs().max() < 1e-9


def _roughness(values: pd.DataFrame) -> pd.Series:
    """About 2 for independent draws, near 0 for a price or a rate, and NaN for a constant."""
    return (values.diff() ** 2).mean() / values.var().where(values.max() > values.min())


def _swings(values: pd.DataFrame) -> pd.Series:
    """Whether each column keeps changing sign, as returns do."""
    often_negative = (values < 0).sum() >= 0.1 * (values.abs() > 0).sum().clip(lower=1)
    if not often_negative.any():
        return often_negative
    persists = (_roughness(values) < 0.5) & (values.count() >= _ENOUGH_ROWS)
    return often_negative & ~persists & (values.max() > values.min())


def _volatility(values: pd.DataFrame, periods: int) -> pd.Series:
    """From the median size, so that neither one wild value nor days without a trade decide."""
    return 1.48 * values.abs().where(values != 0).median() * periods**0.5


def _refuse_prices_among_returns(values: pd.DataFrame, swings: pd.Series, periods: int) -> None:
    """A steady column may stand beside returns only if it is small enough to be a cash return."""
    volatility = _volatility(values.loc[:, swings], periods).median()
    steady = values.loc[:, ~swings]
    yearly = steady.median().abs() * periods
    rate = yearly / (100 if volatility >= _HIGHEST_DECIMAL_VOLATILITY else 1)
    is_level = (rate > _HIGHEST_RATE) & (steady.count() >= _ENOUGH_ROWS) & (_roughness(steady) < 1)
    is_level |= (rate > _HIGHEST_RATE) & (yearly > 5 * volatility * periods**0.5)
    is_level |= yearly > 200  # too much even in percent
    if is_level.any():
        name, prices = values.columns[swings][0], listing(steady.columns[is_level], 3)
        lowest = f"it is {values[name].min():g} on {values[name].idxmin():%Y-%m-%d}"
        cause = f"{prices} look like prices, but {name!r} like returns ({lowest})"
        raise AmbiguousDataError(f"{cause}: pick one sort with columns=, or {_ASK_KIND}")


def evidence_in(found: Table, periods: int) -> pd.DataFrame:
    """The columns to judge by. A cash return alone shows nothing, but its neighbours may."""
    values = found.values.drop(columns=found.percent_signs, errors="ignore")
    whole = found.whole.drop(columns=found.percent_signs, errors="ignore")
    if values.shape != whole.shape and not _swings(values).any() and _swings(whole).any():
        with suppress(AmbiguousDataError):
            _infer_kind(whole, found.date_name, periods)
            return whole
    return values


def kind_of(found: Table, evidence: pd.DataFrame, units: str | None, periods: int) -> str:
    if found.reading.are_closes:
        return "prices"
    if evidence.empty:  # every column has percent signs
        return "returns"
    try:
        return _infer_kind(evidence, found.date_name, periods)
    except AmbiguousDataError:
        if units is None or _swings(evidence).any():
            raise
        return "returns"  # only returns have units
