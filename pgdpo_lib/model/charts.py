"""Charts: maps from unconstrained latent outputs to feasible controls."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pgdpo_lib.model.feasible_set import FeasibleSet
from pgdpo_lib.model.problem import Problem


class Chart(ABC):
    """u = Psi(s, a), which `__call__(wealth, factors, latent)` gives as weights and consumption.

    Harvesting freezes the latent `a`, and keeps the dependence on the state. See notebook 01.
    """

    @abstractmethod
    def __call__(self, wealth: Tensor, factors: Tensor, latent: Tensor) -> tuple[Tensor, Tensor]:
        """Weights (B, n) and the amount consumed (B,)."""


class OutputMap(ABC):
    """A state-independent map from `size` latent outputs to feasible values."""

    size: int

    @abstractmethod
    def __call__(self, latent: Tensor) -> Tensor: ...


@dataclass
class Identity(OutputMap):
    """No limits: the latent is the value."""

    size: int

    def __call__(self, latent: Tensor) -> Tensor:
        return latent


@dataclass
class Softplus(OutputMap):
    """floor + log(1 + exp(a)): no short sales, borrowing allowed.

    Args:
        size: the number of latents, and of values.
        floor: the least value.
    """

    size: int
    floor: float = 0.0

    def __call__(self, latent: Tensor) -> Tensor:
        return self.floor + torch.nn.functional.softplus(latent)


@dataclass
class Softmax(OutputMap):
    """Shares that sum to 1, the first of which is cash: no short sales or borrowing.

    Args:
        size: the number of logits, n + 1.
    """

    size: int

    def __call__(self, latent: Tensor) -> Tensor:
        return latent.softmax(-1)[..., 1:]


@dataclass
class ProportionalCap(OutputMap):
    """The rate c = C / X = lower + (upper - lower) (1 + tanh a) / 2.

    Args:
        lower: the least share of wealth that is consumed a year.
        upper: the most.
        size: the number of latents, 1.
    """

    lower: float
    upper: float
    size: int = 1

    def __call__(self, latent: Tensor) -> Tensor:
        return self.lower + (self.upper - self.lower) * torch.sigmoid(2 * latent)


class Radial(OutputMap):
    """Any polyhedron: move from an interior point along `a`, and slow down before the boundary."""

    def __init__(self, feasible: FeasibleSet) -> None:
        self._centre = feasible.interior_point()
        n, open_rows = len(self._centre), ~feasible.equality
        self._directions = feasible.free_directions().T / n  # a unit moves about one equal weight
        slack = (feasible.bound - feasible.matrix @ self._centre)[open_rows]
        self._usage = np.column_stack([feasible.matrix[open_rows].T / slack, np.zeros(n)])
        self.size = len(self._directions)

    def __call__(self, latent: Tensor) -> Tensor:
        move = latent @ latent.new_tensor(self._directions)
        # The share of the distance to the boundary that the raw move would use up.
        used = (move @ latent.new_tensor(self._usage)).amax(-1, keepdim=True).clamp(min=1e-6)
        return latent.new_tensor(self._centre) + move * used.tanh() / used


@dataclass
class ProportionalChart(Chart):
    """pi = portfolio(a) and C = X rate(a): with the latent frozen, dC/dX = c survives.

    Args:
        portfolio: maps latents to weights (B, n), as `Softmax` does.
        rate: maps one more latent to C / X, as `ProportionalCap` does; None for no consumption.
    """

    portfolio: OutputMap
    rate: OutputMap | None = None

    @classmethod
    def of(cls, problem: Problem) -> "ProportionalChart":
        """The paper's output maps where they fit the constraints, else the radial one."""
        feasible, n = problem.portfolio_limits("an actor"), problem.market.n
        if feasible.leverage or feasible.caps:
            raise ValueError("constraints: an actor's output maps cover linear rows only")
        rows = {(*row, limit) for row, limit in zip(feasible.matrix, feasible.bound, strict=True)}
        orthant = {(*row, 0.0) for row in -np.eye(n)}
        if not rows:
            portfolio: OutputMap = Identity(n)
        elif rows == orthant and not feasible.equality.any():
            portfolio = Softplus(n)
        elif rows == orthant | {(1.0,) * (n + 1)} and not feasible.equality.any():
            portfolio = Softmax(n + 1)
        else:
            portfolio = Radial(feasible)
        if problem.consumption is None:
            return cls(portfolio)
        lower, upper = problem.consumption.rates
        rate = ProportionalCap(lower, upper) if upper < np.inf else Softplus(1, lower)
        return cls(portfolio, rate)

    def proportions(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        """Weights (B, n) and the consumption rate c (B,)."""
        if self.rate is None:
            return self.portfolio(latent), latent.new_zeros(len(latent))
        for_portfolio, for_rate = latent.split([self.portfolio.size, 1], 1)
        return self.portfolio(for_portfolio), self.rate(for_rate.squeeze(1))

    def __call__(self, wealth: Tensor, factors: Tensor, latent: Tensor) -> tuple[Tensor, Tensor]:
        weights, rate = self.proportions(latent)
        return weights, wealth * rate
