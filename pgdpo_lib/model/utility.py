"""Utility of consumption and of terminal wealth."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from pgdpo_lib.checks import number


class Utility(ABC):
    """Subclass this for any increasing, strictly concave C2 utility: write `__call__` in torch."""

    @abstractmethod
    def __call__(self, amount: Tensor) -> Tensor:
        """U, elementwise, in torch operations."""

    def derivatives(self, amount: Tensor) -> tuple[Tensor, Tensor]:
        """U' and U''."""
        with torch.enable_grad():
            amount = amount.detach().requires_grad_()
            (first,) = torch.autograd.grad(self(amount).sum(), amount, create_graph=True)
            (second,) = torch.autograd.grad(first.sum(), amount)
        return first.detach(), second

    def inverse_marginal(self, price: Tensor) -> Tensor:
        """The amount at which U' equals `price`, by bisection between 1e-20 and 1e20."""
        low, high = torch.full_like(price, 1e-20), torch.full_like(price, 1e20)
        for _ in range(64):
            middle = (low * high).sqrt()
            enough = self.derivatives(middle)[0] <= price
            low, high = torch.where(enough, low, middle), torch.where(enough, middle, high)
        return high


@dataclass(frozen=True)
class CRRA(Utility):
    """Power utility, U(z) = z^(1 - gamma) / (1 - gamma), and log z at gamma = 1.

    Args:
        gamma: the relative risk aversion, above 0.
    """

    gamma: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", number("gamma", self.gamma, above=0))

    def __call__(self, amount: Tensor) -> Tensor:
        return amount.log() if self.gamma == 1 else amount ** (1 - self.gamma) / (1 - self.gamma)

    def derivatives(self, amount: Tensor) -> tuple[Tensor, Tensor]:
        first = amount**-self.gamma
        return first, -self.gamma * first / amount

    def inverse_marginal(self, price: Tensor) -> Tensor:
        return price.clamp(min=0) ** (-1 / self.gamma)


@dataclass(frozen=True)
class Subsistence(Utility):
    """Power utility of what exceeds a level.

    Args:
        gamma: the relative risk aversion to that excess.
        level: in money: a year for consumption, and once for final wealth.
    """

    gamma: float
    level: float

    def __post_init__(self) -> None:
        number("gamma", self.gamma, above=0)
        number("level", self.level, at_least=0)

    def __call__(self, amount: Tensor) -> Tensor:
        cushion = torch.where(amount > self.level, amount - self.level, torch.nan)
        return CRRA(self.gamma)(cushion)

    def derivatives(self, amount: Tensor) -> tuple[Tensor, Tensor]:
        cushion = torch.where(amount > self.level, amount - self.level, torch.nan)
        return CRRA(self.gamma).derivatives(cushion)
