"""The risk-free rate of each period, and the returns that are in excess of it already."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pgdpo_lib.calibration.availability import Bounds, known_at
from pgdpo_lib.checks import Array, listing, number
from pgdpo_lib.readers.frequency import days_apart, periods_per_year

_HIGHEST_RATE = 0.5
_CASH_NAME = re.compile(r"r_?f|rfree|risk.?free", re.I)
# A return less the rate, or a long-short factor, which costs nothing and so earns no interest.
_EXCESS_NAME = re.compile(
    r".*[ _.−-]rf|mktrf|rmrf|.*excess.*|(.*[ _])?exret|smb|hml|rmw|umd|wml|[sl]t_rev", re.I
)
_FACTOR_OR_TICKER = ("cma", "mom")
_Excess = bool | Sequence[Hashable] | None


def yearly_rates(risk_free: Any, rate_per: str | None, bounds: Bounds, periods: int) -> Array:
    """The rate for each period: the one known at its start, or failing that at its end.

    A return on cash is dated like any other return, although it was fixed when its period began.
    """
    if isinstance(risk_free, pd.DataFrame):
        first, second = (known_at(risk_free, at).to_numpy()[:, 0] for at in bounds)
        if rate_per == "period":
            first, second, periods = second, first, periods_per_year(risk_free.dropna())
        rates = np.where(np.isnan(first), second, first)
    else:
        rates = np.full(len(bounds[0]), number("risk_free", risk_free))
    rates = rates * periods if rate_per == "period" else rates
    if (np.abs(rates) > _HIGHEST_RATE).any():
        cause = f"risk_free reaches {np.nanmax(np.abs(rates)):g} a year"
        advice = "divide percent by 100" + ", or leave rate_per out" * (rate_per == "period")
        raise ValueError(f"{cause}: it must be in decimals, so {advice}")
    return rates


def doubts_about(rate: pd.DataFrame) -> list[str]:
    """Warn of a small rate that was read as a return, or is named as one, and is unscaled."""
    name, values, reading = rate.columns[0], rate.iloc[:, 0].dropna(), rate.attrs.get("reading", {})
    is_a_return = reading.get("kind") in ("returns", "prices") or _CASH_NAME.fullmatch(str(name))
    was_scaled = values.max() > 1.5 * reading.get("cash_peaks", {}).get(name, np.inf)
    if not is_a_return or was_scaled or len(values) < 2:
        return []
    mean, periods = values.mean(), min(252, round(365 / days_apart(values.index)))
    guess = f"risk_free {name!r} averages {mean:.3%} and was taken as a yearly rate"
    doubt = f"If it is the return of each period, which makes {mean * periods:.1%} a year"
    message = f"{guess}. {doubt}, pass rate_per='period'; if not, pass rate_per='year'"
    return [message] if periods > 1 and 0 < mean * periods < 0.15 and mean < 0.02 else []


def excess_columns(names: pd.Index, excess: _Excess) -> tuple[list[Hashable], list[str]]:
    """The returns from which the rate was taken already, and a warning if their names told that."""
    if excess is None:
        found = [name for name in names if _EXCESS_NAME.fullmatch(str(name).strip())]
        found += [name for name in names if found and str(name).lower() in _FACTOR_OR_TICKER]
        cause = f"by their names, {listing(found)} are excess returns already"
        advice = "pass excess=True, False or a list of names to settle it"
        return found, [f"{cause}, so risk_free was not taken off: {advice}"] if found else []
    if isinstance(excess, bool | np.bool_):
        return list(names) if excess else [], []
    given: list[Hashable] = [excess] if isinstance(excess, str) else list(excess)
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"excess: {listing(unknown)} are not among the returns, {listing(names)}")
    return given, []
