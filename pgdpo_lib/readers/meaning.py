"""Decide what a table's numbers are: prices or returns, percent or decimals.

Each rule keeps a band of doubt between its two answers. A file that falls in the band is refused.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pgdpo_lib.checks import listing
from pgdpo_lib.readers.errors import AmbiguousDataError

# Yearly volatility of the numbers as written: 1.2 is 120% in decimals, and 3 is 3% in percent.
_HIGHEST_DECIMAL_VOLATILITY = 1.2
_LOWEST_PERCENT_VOLATILITY = 3.0
_HIGHEST_RATE = 0.3  # a year, in decimals
_ENOUGH_ROWS = 12  # to judge whether a column persists
RETURN_NAME = re.compile(r"rf|rfree|(.*[ _]|log)?(ret|returns?)([ _].*)?", re.I)
# LOG is also a ticker, LN is London, and a Log may be timber: they need a word beside them.
_LOG_PHRASE = re.compile(
    r"(?<![a-z])(?i:(log|ln)[ _.(-]*(returns?|rets?|rtn|rend\w*|diff\w*|r|prices?|close))(?![a-z])"
    r"|(?i:(returns?|rets?)[ _.(,]+(log|ln)(?![a-z])|logarit|continuously[ _-]compounded)"
    r"|(?i:stetige[ _]rendite)|[(\[]([Ll]og|ln)[)\]]|[对対]数"
)
_LOG_NAME = re.compile(r"(?<![A-Za-z])(dlog|dln|lret(?![a-z])|(log|ln)[(_]|log )|[ _(]log\b")
_FRED_DATE_NAMES = ("DATE", "observation_date")
_ASK_KIND = "pass kind='prices' or kind='returns'"
_ASK_UNITS = "pass units='percent' or units='decimal'"


def infer_kind(values: pd.DataFrame, date_name: str, periods: int) -> str:
    """Returns keep changing sign. Prices stay positive and near their last value."""
    values = values.dropna(axis=1, how="all")
    swings = _swings(values)
    if swings.any():
        if not swings.all():
            _refuse_prices_among_returns(values, swings, periods)
        return "returns"
    if all(RETURN_NAME.fullmatch(name) for name in values.columns):
        return "returns"
    if _are_fred_rates(values, date_name):
        raise AmbiguousDataError(
            "it looks like interest rates from FRED: use read_series, or pass kind='prices'"
        )
    positive = values.where(values > 0)
    level = positive.median()
    step = positive.pipe(np.log).diff().abs().median().median() * np.sqrt(periods)
    if (values <= 0).mean().median() > 0.5 or step > 1.5 or not level.max() >= 0.5:
        raise AmbiguousDataError(
            f"its values (from {values.min().min():g} to {values.max().max():g}) neither swing "
            f"about zero like returns nor have the size and smoothness of prices: {_ASK_KIND}"
        )
    about_one = ((level - 1).abs() < 0.25) & (values.min() < 1) & (values.max() > 1)
    if (_roughness(values.loc[:, about_one]) > 1).sum() > values.shape[1] / 2:
        raise AmbiguousDataError(
            "its values jump about 1 like gross returns: subtract 1 from them, or if they are "
            "prices pass kind='prices'"
        )
    return "prices"


def infer_return_units(values: pd.DataFrame, periods: int) -> str:
    """Judge by the yearly volatility of the risky columns; cash columns follow them."""
    swings = _swings(values)
    risky = values.loc[:, swings if swings.any() else _roughness(values) > 0.5]
    if risky.empty:
        raise AmbiguousDataError(
            f"steady values such as {values.median().median():g} do not show their units: "
            + _ASK_UNITS
        )
    volatility = _volatility(risky, periods)
    mean = risky.mean() * periods
    noise = 3 * volatility * np.sqrt(periods / risky.count())
    fits_decimal = (volatility < _HIGHEST_DECIMAL_VOLATILITY) & (mean.abs() < 0.5 + noise)
    loses_all = (risky.min() < -1) & (volatility >= _HIGHEST_DECIMAL_VOLATILITY)
    fits_percent = (volatility >= _LOWEST_PERCENT_VOLATILITY) | loses_all
    if fits_percent.any() and fits_decimal.any():
        raise AmbiguousDataError(
            f"{listing(risky.columns[fits_percent], 3)} look like percent, but "
            f"{listing(risky.columns[fits_decimal], 3)} like decimals: if all are in one unit, "
            + _ASK_UNITS
        )
    if fits_percent.mean() >= 0.5 or loses_all.any():
        return "percent"
    if fits_decimal.mean() >= 0.5:
        return "decimal"
    raise AmbiguousDataError(
        f"the yearly volatility is about {volatility.median():.0%} if the returns are decimals and "
        f"{volatility.median() / 100:.1%} if they are percent: {_ASK_UNITS}"
    )


def infer_series_in_percent(
    values: pd.DataFrame, whole: pd.DataFrame, date_name: str, periods: int
) -> list[str]:
    """Return the columns of rates or predictors that are in percent; the rest stand as they are."""
    size = whole.abs().max().dropna()
    has_two_places = _has_two_places(whole)[size.index]
    may_be_percent = (size <= 100 * _HIGHEST_RATE) & ((size > _HIGHEST_RATE) | has_two_places)
    doubtful = [name for name in values.columns if may_be_percent.get(name, False)]
    if _are_fred_rates(values[doubtful], date_name):
        return doubtful
    if _swings(whole).mean() >= 0.5 and infer_return_units(whole, periods) == "percent":
        return list(values.columns)
    has_decimals = ((size <= _HIGHEST_RATE) & ~has_two_places).any()
    if doubtful and not has_decimals:
        raise AmbiguousDataError(
            f"{doubtful[0]!r} reaches {size[doubtful[0]]:g}, which may be percent: pass "
            "units='percent' to divide by 100, or units='decimal' to keep the values"
        )
    return []


def says_log(name: str, titles: Iterable[str] = ()) -> bool:
    """Whether a column's name, or the text above it, calls its numbers logarithms."""
    return bool(_LOG_NAME.search(name)) or any(map(_LOG_PHRASE.search, [name, *titles]))


def has_returns(values: pd.DataFrame) -> bool:
    return bool(_swings(values).any())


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
        name = values.columns[swings][0]
        raise AmbiguousDataError(
            f"{listing(steady.columns[is_level], 3)} look like prices, but {name!r} like returns "
            f"(it is {values[name].min():g} on {values[name].idxmin():%Y-%m-%d}): pick one sort "
            f"with columns=, or {_ASK_KIND}"
        )
