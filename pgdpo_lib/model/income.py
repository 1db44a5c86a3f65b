"""Labour income: how it grows, when it ends, and how it moves with returns."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pgdpo_lib.checks import Array, aligned, number
from pgdpo_lib.model.market import Diffusion, Market, is_affine
from pgdpo_lib.model.mortality import SAMPLED_AGES, at_ages
from pgdpo_lib.model.states import States


@dataclass(frozen=True, eq=False)
class Income:
    """A yearly flow L, with dL / L = growth dt + volatility dB until retirement. See notebook 18.

    The utility must be a power, and no limit may depend on wealth. Each call of a policy,
    `simulate`, `evaluate` and `States` then takes `income=`: the flow at that moment, in the same
    money as wealth, and so the pension once retired. Weights and consumption rates stay shares of
    financial wealth.

    Args:
        growth: a year; a number or a function of t.
        volatility: of L, a year.
        return_covariance: (n,), the yearly covariance of returns with log L. The part of dB that
            returns do not explain is independent of the factors.
        retirement: in years from t = 0, not from birth; None for never.
        replacement: at retirement, L becomes this share of its last value, and stays there.

    Example:
        >>> salary = pg.Income(growth=0.01, volatility=0.1, retirement=10, replacement=0.7)
        >>> life = pg.Problem(market, pg.CRRA(5), 20, 0.03, limits, pg.Consumption(), income=salary)
        >>> pg.solve(life).weights(t=0, wealth=1000, income=30000).round(2)
           Stocks  Bonds
        0     1.0    0.0
    """

    growth: Any = 0.0
    volatility: float = 0.0
    return_covariance: Any = None
    retirement: float | None = None
    replacement: float = 1.0

    def __post_init__(self) -> None:
        number("income volatility", self.volatility, at_least=0)
        number("income replacement", self.replacement, at_least=0)
        if not callable(self.growth):
            number("income growth", self.growth)
        if self.retirement is not None:
            number("income retirement", self.retirement, at_least=0)
        elif self.replacement != 1:
            raise ValueError("income replacement has no effect without a retirement date")


def check_income(income: Income, market: Diffusion, horizon: float) -> None:
    """Raise if this income does not fit the market or the horizon."""
    end = horizon if income.retirement is None else income.retirement
    if end > horizon:
        cause = f"income retirement is at t = {end:g}, past the horizon {horizon:g}"
        raise ValueError(f"{cause}. Both count years from t = 0, not from birth")
    at_ages("income growth", income.growth, end * SAMPLED_AGES)
    return_covariance(income, market)
    if is_affine(market):
        constant_loading(income, market)


def works(income: Income, t: Array) -> Array:
    """Whether each time is before retirement by more than rounding."""
    return t < (np.inf if income.retirement is None else income.retirement * (1 - 1e-14))


def pay(income: Income, t: Array) -> Array:
    """Income as a share of the salary, which retirement freezes but does not change."""
    return np.where(works(income, t), 1.0, income.replacement)


def return_covariance(income: Income, market: Diffusion) -> Array:
    given = np.zeros(market.n) if income.return_covariance is None else income.return_covariance
    return aligned("income return_covariance", given, (market.n,), (market.assets,))


def spanned_loading(
    income: Income, market: Diffusion, loading: Array, states: States | None = None
) -> Array:
    """The loading (..., d) of log income on the shocks of returns, whose own is (..., n, d)."""
    if not (covariance := return_covariance(income, market)).any():
        return np.zeros(loading.shape[-1])
    mimic = np.linalg.solve(loading @ loading.mT, covariance[:, None])  # the best hedge
    spanned = (mimic.mT @ loading)[..., 0, :]
    if (least := np.linalg.norm(spanned, axis=-1)).max() > income.volatility * (1 + 1e-7):
        where = f" at {states.describe(int(least.argmax()))}" if states else ""
        cause = f"income return_covariance implies a correlation beyond 1{where}"
        need = f"an income volatility of at least {least.max():.4g}, not {income.volatility:g}"
        raise ValueError(f"{cause}: it needs {need}")
    return spanned


@lru_cache(maxsize=4)
def constant_loading(income: Income, market: Market) -> Array:
    return spanned_loading(income, market, market.return_loading)
