"""What some rules held and earned on data that they had not seen, and their scores."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import boxcox
from scipy.stats import pmean

from pgdpo_lib.deployment.policy import Policy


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


@dataclass(frozen=True)
class Backtest(HoldOut):
    """A `HoldOut` with a fourth rule, Minimum variance. Returns and growth are net of costs.

    Args:
        policy: the last one that was solved.
        weights: as in `HoldOut`, like `excess_returns`, `growth` and `periods_per_year`. A row is
            what is held during the period of that date.
        turnover: a row a period and a column a rule: the share of wealth that was bought or sold at
            its start.
        costs_paid: the same for the share that was lost in costs.
    """

    turnover: pd.DataFrame
    costs_paid: pd.DataFrame

    def drawdowns(self) -> pd.DataFrame:
        """The share by which each rule's wealth is below its highest so far."""
        wealth = self.growth.cumprod()
        return 1 - wealth / wealth.cummax().clip(lower=1)

    def scores(self) -> pd.DataFrame:
        """A row for each rule, in yearly figures but for the worst drawdown.

        `over_equal_weights` is a difference of certainty-equivalent returns. Its standard error
        takes the periods as independent, and is infinite if a rule was ruined.
        """
        scores, periods = super().scores(), self.periods_per_year
        sure = scores["certainty_equivalent_return"]
        power = 1 - self.policy.problem.risk_aversion("scores")
        with np.errstate(all="ignore"):  # what each period adds to the score, to first order
            relative = self.growth / (1 + sure) ** (1 / periods)
            effects = periods * (1 + sure) * boxcox(relative, power)
            error = effects.sub(effects["Equal weights"], axis=0).sem(skipna=False).fillna(np.inf)
        return scores.assign(
            turnover=periods * self.turnover.mean(),
            costs_paid=periods * self.costs_paid.mean(),
            worst_drawdown=self.drawdowns().max(),
            over_equal_weights=sure - sure["Equal weights"],
            over_equal_weights_se=error,
        )
