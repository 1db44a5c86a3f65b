"""Proportional costs of trading, and the weights that are held before a trade."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array, aligned, as_vector, floats, listing, number
from pgdpo_lib.model.market import Diffusion

_HIGHEST_USUAL = 0.1
_FAR_TOO_LARGE = 5  # times the gross weight that is best, or times all of wealth


def costs_by_asset(costs: Any, market: Diffusion) -> Array:
    """The share of a purchase or sale that is lost, (n,)."""
    if not pd.api.types.is_list_like(costs):
        costs = np.full(market.n, number("costs", np.asarray(costs).item()))
    rates = aligned("costs", costs, (market.n,), (market.assets or tuple(range(market.n)),))
    units = "0.002 stands for 0.2%, or 20 basis points"
    if (is_bad := (rates < 0) | (rates >= 1)).any():
        names = listing((market.assets or range(market.n))[i] for i in np.flatnonzero(is_bad))
        rule = f"costs must not be negative, and must be below 1 ({units})"
        raise ValueError(f"{rule}, but are {rates[is_bad][0]:g} for the assets {names}")
    if rates.max() > _HIGHEST_USUAL:
        message = f"costs reach {rates.max():.0%} of a trade: are the units decimals? {units}"
        warnings.warn(message, stacklevel=4)
    return rates


def holdings_by_asset(holdings: Any, market: Diffusion) -> Array:
    """Weights (B, n) from one row or many. By name, an asset that is left out is not held."""
    names = market.assets or tuple(range(market.n))
    if isinstance(holdings, pd.DataFrame) and set(holdings.columns).isdisjoint(names):
        holdings = as_vector(holdings) if holdings.shape == (market.n, 1) else holdings
    if isinstance(holdings, Mapping):
        holdings = pd.Series(dict.fromkeys(names, 0.0) | dict(holdings))
    if isinstance(holdings, pd.Series):
        holdings = holdings.to_frame().T
    if isinstance(holdings, pd.DataFrame) and not isinstance(holdings.columns, pd.RangeIndex):
        if absent := [name for name in names if name not in holdings]:
            holdings = holdings.join(pd.DataFrame(0.0, holdings.index.unique(), absent))
    elif not isinstance(holdings, pd.DataFrame):
        holdings = floats("holdings", holdings)
        holdings = holdings.reshape(-1, 1) if market.n == 1 else np.atleast_2d(holdings)
    return aligned("holdings", holdings, (len(holdings), market.n), (None, names))


def require_weights(held: Array, best: Callable[[], Array]) -> None:
    """Refuse holdings that look like money or percent, beside the `best` weights."""
    gross = np.abs(held).sum(1).max()
    if gross > _FAR_TOO_LARGE and gross > _FAR_TOO_LARGE * np.abs(best()).sum(1).max():
        cause = f"holdings must be weights, but they add up to {gross:.6g} times wealth"
        if_money = "If they are money, divide them by wealth, cash included"
        raise ValueError(f"{cause}. {if_money}; if they are percent, by 100")
