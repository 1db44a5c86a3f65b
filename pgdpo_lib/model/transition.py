"""One time step: exponential Euler for wealth, Euler for the factors."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.special import exprel
from torch import Tensor

from pgdpo_lib.checks import Array
from pgdpo_lib.model.market import Diffusion, Market


def step(
    market: Diffusion,
    t: Tensor,
    wealth: Tensor,
    factors: Tensor,
    weights: Tensor,
    consumption: Tensor,
    h: Tensor,
    increment: Tensor,
) -> tuple[Tensor, Tensor]:
    """Wealth (B,) and factors (B, k) after steps `h` (B,) with Brownian increments (B, n + k)."""
    r, alpha, v, beta, sigma_y = market.coefficients(t, factors)
    exposure = (weights[:, None] @ v)[:, 0]
    drift = r + (weights * alpha).sum(1) - exposure.square().sum(1) / 2 - consumption / wealth
    return (
        wealth * torch.exp(drift * h + (exposure * increment).sum(1)),
        factors + beta * h[:, None] + (increment[:, None] @ sigma_y.mT)[:, 0],
    )


class Summary(NamedTuple):
    """All that a step needs to know of a control. Paths run along the last axes."""

    drift: Tensor  # r + pi'alpha(0) - pi'Sigma pi / 2 - c
    rate: Tensor  # c = C / X
    tilt: Tensor  # pi'A, (k, ...)
    exposure: Tensor  # to each normal draw, (d, ...)

    def pack(self) -> Tensor:
        return torch.cat([self.drift[None], self.rate[None], self.tilt, self.exposure])

    @classmethod
    def unpack(cls, packed: Tensor, k: int) -> "Summary":
        return cls(packed[0], packed[1], packed[2 : 2 + k], packed[2 + k :])


class ReducedStep:
    """The same step under a constant covariance, driven by `shocks` normals.

    The first k drive the factors. One more carries all other risk in the portfolio, which gives
    the same law as the full n + k.
    """

    def __init__(
        self, market: Market, shocks: int, dtype: torch.dtype = torch.float64, device: str = "cpu"
    ) -> None:
        """`dtype` is that of the controls; the state is always in double precision."""
        self._k, self._risk_free = market.k, market.risk_free
        self._is_full = shocks == market.n + market.k
        rows = np.column_stack([market.excess_return, market.loading, market.return_loading]).T
        self._rows = torch.tensor(rows, dtype=dtype, device=device)
        self._sizes = [1, market.k, market.k, market.n]
        self._factor_loading = torch.tensor(market.factor_loading[:, : market.k], device=device)
        self._speed = torch.tensor(market.speed, device=device)
        self._mean = torch.tensor(market.factor_mean, device=device)

    def summarise(self, weights: Tensor, rate: Tensor) -> Summary:
        """The `Summary` of weights (B, n) and rates (B,)."""
        premium, tilt, shared, own = (weights @ self._rows.T).split(self._sizes, 1)
        if not self._is_full:
            own = (own * own).sum(1, keepdim=True).clamp(min=1e-30).sqrt()
        exposure = torch.cat([shared, own], 1).T
        drift = premium.squeeze(1) - (exposure * exposure).sum(0) / 2 + (self._risk_free - rate)
        return Summary(drift, rate, tilt.T, exposure)

    def __call__(
        self, summary: Summary, factors: Tensor, h: Tensor, increment: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The log growth of wealth (...) and the next factors (k, ...)."""
        growth = summary.drift * h + (summary.exposure * increment).sum(0)
        if not self._k:
            return growth, factors
        column = (-1, *[1] * growth.ndim)
        drift = self._speed.view(column) * h * (self._mean.view(column) - factors)
        noise = torch.tensordot(self._factor_loading, increment[: self._k], 1)
        return growth + (summary.tilt * factors).sum(0) * h, factors + drift + noise


def revert(market: Market, factors: Array, h: float, push: Array | float, normals: Array) -> Array:
    """An Ornstein-Uhlenbeck step of factors (..., k) with extra drift `push`, stable for any h."""
    pull = market.speed * h
    drift = market.speed * (market.factor_mean - factors) + push
    noise = normals @ market.factor_loading[:, : market.k].T
    return factors + h * exprel(-pull) * drift + np.sqrt(h * exprel(-2 * pull)) * noise
