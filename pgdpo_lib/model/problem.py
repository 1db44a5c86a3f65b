"""The portfolio problem."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pgdpo_lib.checks import Array, listing, number
from pgdpo_lib.model.constraints import Constraint, Smooth
from pgdpo_lib.model.costs import costs_by_asset
from pgdpo_lib.model.feasible_set import FeasibleSet
from pgdpo_lib.model.income import Income, check_income
from pgdpo_lib.model.market import Diffusion, Market, is_affine, support_of
from pgdpo_lib.model.mortality import checked_mortality
from pgdpo_lib.model.moving_bound import NO_BOUND, MovingBound, marginal_bounds
from pgdpo_lib.model.states import States
from pgdpo_lib.model.utility import CRRA, Utility

_LEAST_RATE = 1e-8


@dataclass(frozen=True)
class Consumption:
    """min_rate X <= C <= max_rate X. Each rate may be a function, as a bound on weights may.

    Args:
        max_rate: the largest share of wealth that is consumed a year; None for no cap.
        min_rate: the least. The default only keeps U(C) finite.
    """

    max_rate: Any = None
    min_rate: Any = _LEAST_RATE

    def __post_init__(self) -> None:
        least = 0 if callable(self.min_rate) else number("min_rate", self.min_rate, at_least=0)
        if self.max_rate is not None and not callable(self.max_rate):
            number("max_rate", self.max_rate, above=least)

    @property
    def rates(self) -> tuple[float, float]:
        """The bounds on C / X, the upper one infinite where there is no cap."""
        if self._moves:
            raise ValueError("consumption: only solve and evaluate take a rate that is a function")
        return float(self.min_rate), float(self.max_rate or np.inf)

    @property
    def _moves(self) -> bool:
        return callable(self.min_rate) or callable(self.max_rate)


def consumption_rates(consumption: Consumption, states: States) -> Array:
    """The bounds on C / X at each state, (B, 2)."""
    rates, names = np.empty((len(states), 2)), ["min_rate", "max_rate"]
    for side, rate in enumerate((consumption.min_rate, consumption.max_rate)):
        if callable(rate):
            bound = MovingBound(f"Consumption {names[side]}", rate)
            rate, names[side] = bound(states)[:, 0], str(bound)
        rates[:, side] = NO_BOUND if rate is None else rate
    lower, upper = rates.T
    if (empty := (upper <= 0) | (lower > upper.clip(_LEAST_RATE))).any():
        i = int(empty.argmax())
        cause = f"consumption is infeasible at {states.describe(i)}"
        ends = f"{names[0]} = {lower[i]:.4g} and {names[1]} = {upper[i]:.4g}"
        raise ValueError(f"{cause}: no positive rate lies between {ends}")
    rates[:, 0] = lower.clip(0, upper)
    return rates


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise E[ int_0^T exp(-discount t) U(C) dt + bequest exp(-discount T) U(X_T) ].

    Limits that cannot all hold raise `InfeasibleError`. Only `solve`, `simulate` and `evaluate`
    take income, mortality or costs.

    Args:
        market: a `Market`, or any `Diffusion`.
        utility: U, such as `CRRA(5)`.
        horizon: T, in years.
        discount: the yearly rate of impatience, such as 0.03. One above 0.5 gets a warning.
        constraints: a list of limits on the weights.
        consumption: a `Consumption`. Without it, only final wealth counts.
        bequest: the weight on final wealth, which may be 0 with consumption.
        income: an `Income`. Wealth may then be zero, but not negative.
        mortality: a `LifeTable`, or a yearly hazard as a number or a function of t. At death,
            wealth is valued as at the horizon.
        costs: the share of each purchase or sale that is lost: a number, one an asset, or
            `{name: number}`; `cost_rates` has them as (n,). Cash trades free, and pays for
            consumption. Wealth is valued at market prices, also at the horizon. Costs need a
            `Market`, power utility and fixed limits, with no income or mortality.

    Example:
        >>> limits = [pg.LongOnly(), pg.WeightBounds(upper={"Bonds": 0.3})]
        >>> pg.Problem(market, pg.CRRA(5), horizon=10, constraints=limits).feasible.labels[-1]
        'WeightBounds: Bonds <= 0.3'
    """

    market: Diffusion
    utility: Utility
    horizon: float
    discount: float = 0.0
    constraints: Sequence[Constraint] = ()
    consumption: Consumption | None = None
    bequest: float = 1.0
    income: Income | None = field(default=None, kw_only=True)
    mortality: Any = field(default=0.0, kw_only=True)
    costs: Any = field(default=0.0, kw_only=True)
    feasible: FeasibleSet = field(init=False, repr=False)
    cost_rates: Array = field(init=False, repr=False)

    def __post_init__(self) -> None:
        for name, kind, example in (
            ("market", Diffusion, "a Market"),
            ("utility", Utility, "a Utility such as CRRA(2.0)"),
            ("consumption", Consumption | None, "Consumption(...) or None"),
            ("constraints", Sequence | None, "a list such as [LongOnly()]"),
            ("income", Income | None, "Income(...) or None"),
        ):
            if not isinstance(getattr(self, name), kind):
                raise ValueError(f"{name} must be {example}, not {getattr(self, name)!r}")
        support_of(self.market)
        settle = partial(object.__setattr__, self)  # it is frozen
        settle("horizon", number("horizon", self.horizon, above=0))
        settle("discount", number("discount", self.discount, at_least=0))
        settle("bequest", number("bequest", self.bequest, at_least=0))
        settle("constraints", tuple(self.constraints or ()))
        settle("feasible", FeasibleSet.of(self.constraints, self.market))
        _warn_of_wrong_form(self.discount)
        if not (self.bequest or self.consumption):
            message = "bequest must be greater than 0 without consumption, or nothing counts"
            raise ValueError(message)
        settle("mortality", checked_mortality(self.mortality, self.horizon))
        if self.income:
            check_income(self.income, self.market, self.horizon)
        settle("cost_rates", costs_by_asset(self.costs, self.market))
        if self.cost_rates.any():
            require_tradable(self, "costs")

    def _time_left(self, states: States) -> Array:
        if (k := states.factors.shape[1]) != self.market.k:
            raise ValueError(f"factors: the market has {self.market.k}, but {k} are given")
        if states.income is not None and not self.income:
            raise ValueError("income is given, but the problem has none")
        t, slack = states.t, 1e-12 * self.horizon
        if (outside := (t < -slack) | (t > self.horizon + slack)).any():
            first = t[outside][0]
            raise ValueError(f"t must lie between 0 and the horizon {self.horizon:g}: {first}")
        return (self.horizon - t).clip(0, self.horizon)

    def affine_market(self, purpose: str) -> Market:
        """The market, if its covariance is constant as `purpose` requires."""
        if not isinstance(self.market, Market):
            raise ValueError(f"market: {purpose} needs a Market, whose covariance is constant")
        return self.market

    def risk_aversion(self, purpose: str) -> float:
        """gamma, if the utility is CRRA as `purpose` requires."""
        if not isinstance(self.utility, CRRA):
            raise ValueError(f"utility: {purpose} needs CRRA utility")
        return self.utility.gamma

    def portfolio_limits(self, purpose: str) -> FeasibleSet:
        """The feasible weights, if they are fixed and no constraint needs the barrier decoder."""
        if any(isinstance(constraint, Smooth) for constraint in self.constraints):
            raise ValueError(f"constraints: {purpose} cannot take Smooth; use the barrier decoder")
        return self.feasible.fixed(purpose)


def _warn_of_wrong_form(discount: float) -> None:
    if discount <= 0.5:
        return
    if discount <= 1:
        meant = f"a discount factor, which stands for the rate {abs(math.log(discount)):.4g}"
    else:
        meant = f"a percentage, which stands for the rate {discount / 100:.4g}"
    warnings.warn(f"discount is a yearly rate, and {discount:g} looks like {meant}", stacklevel=4)


def require_the_papers_model(problem: Problem, purpose: str) -> None:
    """The paper's algorithm and its benchmarks know neither income, death nor costs."""
    if problem.income or problem.mortality:
        raise ValueError(f"problem: {purpose} takes no income or mortality; use solve")
    if problem.cost_rates.any():
        raise ValueError(f"problem: {purpose} takes no costs of trading; use solve")


def require_tradable(problem: Problem, argument: str) -> None:
    """Holdings can be a state only where wealth drops out, and the market is affine."""
    market, consumption = problem.market, problem.consumption
    parts = {
        "a market that is your own Diffusion": not is_affine(market) or market.support is not None,
        "a utility other than CRRA": type(problem.utility) is not CRRA,
        "a limit that is a function": problem.feasible.moving,
        "Smooth constraints": any(isinstance(limit, Smooth) for limit in problem.constraints),
        "a consumption rate that is a function": consumption and consumption._moves,
        "income": problem.income,
        "mortality": problem.mortality,
    }
    if found := [name for name, is_present in parts.items() if is_present]:
        raise ValueError(f"{argument} cannot be combined with {listing(found)}")


def propensity(problem: Problem, states: States, rate: Array, width: Array | float) -> Array:
    """dC/dx of the bound on consumption that is nearest to this rate."""
    if not (problem.consumption and problem.consumption._moves):
        return rate
    rates_at = partial(consumption_rates, problem.consumption)
    slopes = marginal_bounds(rates_at, states, width)
    return np.where(rate >= rates_at(states)[:, 1], slopes[:, 1], slopes[:, 0])
