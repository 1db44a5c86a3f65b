"""Fit and solve on the earlier data, then trade through the rest."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import pmean

from pgdpo_lib.calibration.calibrate import calibrate
from pgdpo_lib.calibration.observations import MIN_OBSERVATIONS, by_period, faults_in
from pgdpo_lib.checks import number
from pgdpo_lib.deployment.policy import Policy
from pgdpo_lib.deployment.solve import solve
from pgdpo_lib.model import CRRA, Problem
from pgdpo_lib.readers.frequency import periods_per_year
from pgdpo_lib.readers.reading import warn_of


@dataclass(frozen=True)
class HoldOut:
    """What three rules earned on data that they had not seen: solve, Myopic and Equal weights.

    Args:
        policy: solved on the earlier data.
        weights: for each rule, a row a period and a column an asset.
        excess_returns: a row a period and a column a rule, in decimals.
        growth: the same, as the factor by which wealth grew.
        periods_per_year: of those rows.
    """

    policy: Policy
    weights: dict[str, pd.DataFrame]
    excess_returns: pd.DataFrame
    growth: pd.DataFrame
    periods_per_year: int

    def scores(self) -> pd.DataFrame:
        """A row for each rule, in yearly figures."""
        periods, power = self.periods_per_year, 1 - self.policy.problem.risk_aversion("scores")
        with np.errstate(divide="ignore"):
            sure = pd.Series(pmean(self.growth.to_numpy(), power), self.growth.columns)
        scores = {
            "excess_return": periods * self.excess_returns.mean(),
            "volatility": np.sqrt(periods) * self.excess_returns.std(),
            "certainty_equivalent_return": sure**periods - 1,
        }
        return pd.DataFrame(scores)


def hold_out(
    problem: Problem,
    returns: pd.DataFrame | pd.Series,
    risk_free: float | pd.Series | pd.DataFrame = 0.03,
    predictors: pd.Series | pd.DataFrame | None = None,
    *,
    share: float = 0.25,
    seed: int = 0,
    frequency: str | None = None,
    shrinkage: float | None = None,
    excess: bool | Sequence[Hashable] | None = None,
    rate_per: str | None = None,
) -> HoldOut:
    """Calibrate and solve on the earlier rows, then trade through the later ones.

    Each period is traded on what was known at its start, as if wealth were 1, and the clock
    restarts at the horizon. Equal weights ignore both the model and the limits.

    Args:
        problem: with power utility and no income. Its market is replaced by the fitted one.
        returns: as in `calibrate`, like `risk_free`, `predictors`, `frequency`, `shrinkage`,
            `excess` and `rate_per`.
        share: of the complete rows that is held out.
        seed: of `solve`.

    Example:
        >>> list(pg.hold_out(problem, returns, share=0.25).scores().index)
        ['solve', 'Myopic', 'Equal weights']
    """
    if not isinstance(problem, Problem) or type(problem.utility) is not CRRA or problem.income:
        raise ValueError("problem must be a Problem with CRRA utility and no income")
    if problem.cost_rates.any():
        raise ValueError("problem: hold_out takes no costs of trading")
    if number("share", share, at_least=0) >= 1:
        raise ValueError(f"share must be below 1, not {share!r}")
    data = by_period(returns, risk_free, predictors, frequency, excess, rate_per)
    is_usable = data.returns.notna().all(axis=1) & data.before.notna().all(axis=1)
    rows = np.flatnonzero(is_usable & data.rates.notna())
    later = rows[round(len(rows) * (1 - share)) :]
    if len(later) < MIN_OBSERVATIONS:
        raise ValueError(f"fewer than {MIN_OBSERVATIONS} usable periods are held out")
    warn_of(data.warnings + faults_in(data.returns.iloc[later]))  # `calibrate` sees the rest
    earlier = data.returns.iloc[: later[0]]  # total returns, whatever they were
    options: Any = {"frequency": frequency, "shrinkage": shrinkage, "rate_per": rate_per or "year"}
    market = calibrate(earlier, risk_free, predictors, excess=False, **options)
    policy = solve(replace(problem, market=market), seed=seed)

    periods = periods_per_year(market.sample.frequency)
    earned, cash = data.returns.iloc[later], data.rates.iloc[later] / periods
    clock, known = (later - later[0]) / periods % problem.horizon, data.before.iloc[later]
    held = {
        "solve": policy.weights(clock, 1.0, known),
        "Myopic": policy.myopic().weights(clock, 1.0, known),
        "Equal weights": np.full(earned.shape, 1 / market.n),
    }
    labels = earned.index, earned.columns
    weights = {rule: pd.DataFrame(np.asarray(shares), *labels) for rule, shares in held.items()}
    above_cash = earned.sub(cash, axis=0)
    gains = pd.DataFrame({rule: (above_cash * weights[rule]).sum(axis=1) for rule in weights})
    growth = (1 + gains.add(cash, axis=0)).clip(lower=0)  # a loss of everything is final
    return HoldOut(policy, weights, gains, growth, periods)
