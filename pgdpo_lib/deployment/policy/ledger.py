"""The accounts of any rule that trades on fixed dates, and pays the problem's costs."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array, number, whole
from pgdpo_lib.deployment.extensions.assembly import discretise, state_space
from pgdpo_lib.deployment.policy.rules import TradingRule, warmed, weights_and_action
from pgdpo_lib.deployment.solver import Decoder, harvest_sweep
from pgdpo_lib.deployment.trading import Period, drift, settle
from pgdpo_lib.model import Domain, Problem, States
from pgdpo_lib.model.costs import holdings_by_asset, require_weights
from pgdpo_lib.model.problem import require_tradable

WEEKLY = 52


class Ledger:
    """The `wealth`, `factors` and weights `held` of many paths, over `count` equal periods."""

    def __init__(
        self, problem: Problem, rule: object, start: States, held: Array, paths: int, count: int
    ) -> None:
        self.problem, self._rule, self._date = problem, warmed(rule), 0
        self.times = np.linspace(start.t[0], problem.horizon, count + 1)
        self.period = Period(problem.affine_market("costs"), self.times[1] - self.times[0])
        origin = start.wealth, start.factors, held
        self.wealth, self.factors, self.held = (np.repeat(part, paths, 0) for part in origin)

    @property
    def states(self) -> States:
        """A rule is not asked what to do with nothing, so ruined paths show a wealth of 1."""
        wealth = np.where(self.wealth > 0, self.wealth, 1)
        return States(self.times[self._date], wealth, self.factors)

    def trade(self) -> tuple[Array, Array]:
        """Follow the rule. Gives the shares of wealth that are paid in costs, and moved."""
        weights, self.rate = traded(self.problem, self._rule, self.states, self.held)
        paid, moved = settle(self.held, weights, self.problem.cost_rates)
        self.wealth, self.held = self.wealth * (1 - paid), weights
        return paid, moved

    def advance(self, normals: Array) -> Array:
        """Go to the next date. Gives the yearly consumption, which is cut if wealth runs out."""
        period, wealth = self.period, self.wealth
        returns, self.factors = period.advance(self.factors, normals)
        most = drift(self.held, returns, period.interest)[0]
        spent = np.minimum(self.rate * period.annuity, most)
        growth, self.held = drift(self.held, returns, period.interest, spent)
        self.wealth, self._date = wealth * growth, self._date + 1
        return wealth * spent / period.annuity


def traded(problem: Problem, rule: Any, states: States, held: Array) -> tuple[Array, Array]:
    """The weights after any rule's trade, and its rate of consumption. Both must be feasible."""

    def trade(t: Array, wealth: Array, factors: Array) -> Any:
        if getattr(type(rule), "trade", None) is not TradingRule.trade:
            return rule.trade(t, wealth, held.copy(), factors)
        # Our own policy may list the assets in another order, and need not doubt the units.
        named = pd.DataFrame(held, columns=problem.market.assets)
        return rule._named(rule._trade(states, holdings_by_asset(named, rule.problem.market)))

    stand_in = SimpleNamespace(weights=trade, consumption=getattr(rule, "consumption", None))
    acting = stand_in if hasattr(rule, "trade") else rule
    weights, action = weights_and_action(state_space(problem), acting, states)
    return weights, action.rate


def trading_dates(
    problem: Problem, rule: object, t: float, holdings: Any, trades_per_year: Any, steps: Any
) -> int:
    """How many trades are booked from `t` on; 0 if the rule is rebalanced continuously."""
    only_trades = hasattr(rule, "trade") and not hasattr(rule, "weights")
    is_asked = holdings is not None or trades_per_year is not None or only_trades
    if not (is_asked or problem.cost_rates.any()):
        return 0
    require_tradable(problem, "holdings and trades_per_year")
    if steps is None:
        yearly = WEEKLY if trades_per_year is None else trades_per_year
        return dates_in(problem.horizon - t, number("trades_per_year", yearly, above=0))
    if trades_per_year is not None:
        raise ValueError("give steps or trades_per_year, not both: each step is a trade")
    return whole("steps", steps)


def dates_in(years: float, yearly: float) -> int:
    return math.ceil(years * yearly * (1 - 1e-12))  # rounding must not add a date


def first_holdings(problem: Problem, holdings: Any, best: Callable[[], Array]) -> Array:
    """One row of weights: those given, or else the `best` without costs."""
    if holdings is None:
        return best()
    if len(held := holdings_by_asset(holdings, problem.market)) != 1:
        raise ValueError(f"holdings must be one weight an asset, not {len(held)} rows of them")
    require_weights(held, best)
    return held


def best_weights(problem: Problem, rule: Any, start: States) -> Array:
    """The best weights without costs. Unless the rule is the solution, that takes a sweep."""
    is_own = getattr(rule, "problem", None) is problem
    if is_own and getattr(rule, "hedges", None) and rule.converged:
        return rule._weights(start)
    setting, grid = discretise(problem, Domain(), seed=0, max_rounds=2)
    decode = Decoder(setting, warm=True)
    psi = setting.space.jet(harvest_sweep(setting, grid, decode)[0], start)
    return decode.portfolio(start, psi, hedges=True)[0].weights
