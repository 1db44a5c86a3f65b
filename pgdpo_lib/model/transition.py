"""One time step: exponential Euler for wealth, Euler for the factors."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgdpo_lib.model.market import Diffusion, Market, coefficients_inside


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
    """Wealth (B,) and factors (B, k) after one time step. All but the market are tensors.

    Args:
        market: any `Diffusion`.
        t: (B,), calendar time in years.
        wealth: (B,).
        factors: (B, k).
        weights: (B, n).
        consumption: (B,), the amount a year.
        h: (B,), the length of the step in years.
        increment: (B, n + k), of the Brownian motions.
    """
    r, alpha, v, beta, sigma_y = coefficients_inside(market, t, factors)
    exposure = (weights[:, None] @ v)[:, 0]
    drift = r + (weights * alpha).sum(1) - exposure.square().sum(1) / 2 - consumption / wealth
    wealth = wealth * torch.exp(drift * h + (exposure * increment).sum(1))
    return wealth, factors + beta * h[:, None] + (increment[:, None] @ sigma_y.mT)[:, 0]


class Summary(NamedTuple):
    """All that a step needs to know of a control. Paths run along the last axes."""

    drift: Tensor  # r + pi'alpha(0) - pi'Sigma pi / 2 - c
    rate: Tensor  # c = C / X
    tilt: tuple[Tensor, ...]  # pi'A, for each factor
    exposure: tuple[Tensor, ...]  # to each normal draw

    @classmethod
    def unpack(cls, packed: Tensor, k: int) -> "Summary":
        drift, rate, *rest = packed
        return cls(drift, rate, tuple(rest[:k]), tuple(rest[k:]))


class ReducedStep:
    """The same step under a constant covariance, driven by `shocks` normals.

    The first k drive the factors. One more carries all other risk in the portfolio, which gives
    the same law as the full n + k.
    """

    def __init__(
        self, market: Market, shocks: int, dtype: torch.dtype = torch.float64, device: str = "cpu"
    ) -> None:
        """`dtype` is that of the controls; the state is always in double precision."""
        self._k, self._risk_free, self.dtype = market.k, market.risk_free, dtype
        self._is_full = shocks == market.n + market.k
        rows = np.column_stack([market.excess_return, market.loading, market.return_loading]).T
        self._rows = torch.tensor(rows, dtype=dtype, device=device)
        self._sizes = [1, market.k, market.k, market.n]
        self._factor_loading = torch.tensor(market.factor_loading[:, : market.k], device=device)
        self._speed = torch.tensor(market.speed_matrix, device=device)
        self._mean = torch.tensor(market.factor_mean, device=device)

    def summarise(self, weights: Tensor, rate: Tensor) -> Tensor:
        """The `Summary` of weights (B, n) and rates (B,), packed into rows."""
        premium, tilt, shared, own = (weights @ self._rows.T).split(self._sizes, 1)
        if not self._is_full:
            own = torch.linalg.vector_norm(own, dim=1, keepdim=True)
        exposure = torch.cat([shared, own], 1).T
        drift = premium.T - (exposure * exposure).sum(0) / 2 + (self._risk_free - rate)
        return torch.cat([drift, rate[None], tilt.T, exposure])

    @staticmethod
    def growth(summary: Summary, factors: Tensor, h: Tensor, increment: Tensor) -> Tensor:
        """The log growth of wealth (...), from factors (k, ...) and increments (d, ...)."""
        drift = summary.drift
        for tilt, factor in zip(summary.tilt, factors, strict=True):
            drift = drift.addcmul(tilt, factor)
        growth = drift * h
        for exposure, shock in zip(summary.exposure, increment, strict=True):
            growth = growth.addcmul(exposure, shock)
        return growth

    def move(self, factors: Tensor, h: Tensor, increment: Tensor) -> Tensor:
        """The next factors (k, ...), which no control affects."""
        if not self._k:
            return factors
        column = (-1, *[1] * (factors.ndim - 1))
        drift = h * torch.tensordot(self._speed, self._mean.view(column) - factors, 1)
        return factors + drift + torch.tensordot(self._factor_loading, increment[: self._k], 1)
