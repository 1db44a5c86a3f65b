"""The portfolio problem, and batches of its states and controls."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pgdpo_lib.checks import Array, floats, number
from pgdpo_lib.model.constraints import Constraint, Smooth
from pgdpo_lib.model.feasible_set import FeasibleSet
from pgdpo_lib.model.market import Diffusion, Market
from pgdpo_lib.model.utility import CRRA, Utility


@dataclass(frozen=True)
class Consumption:
    """min_rate X <= C <= max_rate X, a year. The default floor only keeps U(C) finite."""

    max_rate: float | None = None
    min_rate: float = 1e-8

    def __post_init__(self) -> None:
        number("min_rate", self.min_rate, at_least=0)
        if self.max_rate is not None:
            number("max_rate", self.max_rate, above=self.min_rate)

    @property
    def rates(self) -> tuple[float, float]:
        """The bounds on C / X, the upper one infinite where there is no cap."""
        return float(self.min_rate), float(self.max_rate or np.inf)


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise E[ int_0^T exp(-discount t) U(C) dt + bequest exp(-discount T) U(X_T) ].

    Without `consumption`, only terminal wealth counts. `horizon` is T, in years.
    """

    market: Diffusion
    utility: Utility
    horizon: float
    discount: float = 0.0
    constraints: Sequence[Constraint] = ()
    consumption: Consumption | None = None
    bequest: float = 1.0
    feasible: FeasibleSet = field(init=False, repr=False)

    def __post_init__(self) -> None:
        for name, kind, example in (
            ("market", Diffusion, "a Market"),
            ("utility", Utility, "a Utility such as CRRA(2.0)"),
            ("consumption", Consumption | None, "Consumption(...) or None"),
            ("constraints", Sequence | None, "a list such as [LongOnly()]"),
        ):
            if not isinstance(getattr(self, name), kind):
                raise ValueError(f"{name} must be {example}, not {getattr(self, name)!r}")
        constraints = tuple(self.constraints or ())
        for name, value in (
            ("horizon", number("horizon", self.horizon, above=0)),
            ("discount", number("discount", self.discount, at_least=0)),
            ("bequest", number("bequest", self.bequest, above=0)),
            ("constraints", constraints),
            ("feasible", FeasibleSet.of(constraints, self.market)),
        ):
            object.__setattr__(self, name, value)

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
        """The feasible weights, if no constraint needs the barrier decoder."""
        if any(isinstance(constraint, Smooth) for constraint in self.constraints):
            raise ValueError(f"constraints: {purpose} cannot take Smooth; use the barrier decoder")
        return self.feasible


@dataclass(frozen=True, eq=False)
class States:
    """S states: calendar time `t` (S,), `wealth` (S,) and `factors` (S, k), by default none."""

    t: Array
    wealth: Array
    factors: Array

    def __init__(self, t: Any, wealth: Any, factors: Any = None) -> None:
        t, wealth = np.atleast_1d(floats("t", t), floats("wealth", wealth))
        factors = np.zeros((1, 0)) if factors is None else np.atleast_2d(floats("factors", factors))
        sizes = {len(t), len(wealth), len(factors)} - {1}
        if (t.ndim, wealth.ndim, factors.ndim) != (1, 1, 2) or len(sizes) > 1:
            raise ValueError(
                "t, wealth and factors must be scalars or have shapes (B,), (B,) and (B, k), not "
                f"{t.shape}, {wealth.shape} and {factors.shape}"
            )
        if (wealth <= 0).any():
            raise ValueError(f"wealth must be positive, not {wealth.min():g}")
        size = sizes.pop() if sizes else 1
        for name, value in (("t", t), ("wealth", wealth), ("factors", factors)):
            object.__setattr__(self, name, np.broadcast_to(value, (size, *value.shape[1:])).copy())

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, index: Any) -> "States":
        return States(self.t[index], self.wealth[index], self.factors[index])

    def describe(self, index: int) -> str:
        """One state, for an error message."""
        factors = f", factors = {self.factors[index].round(4)}" if self.factors.size else ""
        return (
            f"state {index} (t = {self.t[index]:.4g}, wealth = {self.wealth[index]:.4g}{factors})"
        )

    def time_left(self, problem: Problem) -> Array:
        """T - t, after checking that these are states of `problem`."""
        if self.factors.shape[1] != problem.market.k:
            raise ValueError(
                f"factors: the market has {problem.market.k}, but {self.factors.shape[1]} are given"
            )
        slack = 1e-12 * problem.horizon
        if (outside := (self.t < -slack) | (self.t > problem.horizon + slack)).any():
            raise ValueError(
                f"t must lie between 0 and the horizon {problem.horizon:g}: {self.t[outside][0]}"
            )
        return (problem.horizon - self.t).clip(0, problem.horizon)


class Control(NamedTuple):
    """Risky `weights` (S, n) and the amount consumed a year (S,), zero without consumption."""

    weights: Array
    consumption: Array
