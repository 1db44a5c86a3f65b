"""One period between two trades: the exact law of its returns, and the books that it leaves."""

import numpy as np
from scipy.linalg import expm
from scipy.special import exprel

from pgdpo_lib.checks import Array
from pgdpo_lib.model import Market


class Period:
    """Over `years`, the factors and the log returns are jointly normal.

    Their shocks are `factor_root` and `return_root` times k + n independent normals.
    """

    def __init__(self, market: Market, years: float) -> None:
        self.market, self.years, k = market, years, market.k
        speed, spread = market.speed_matrix, market.stationary_covariance
        self._decay = expm(-years * speed)
        average = np.linalg.solve(speed, np.eye(k) - self._decay)  # the decay's integral
        self._loading = market.loading @ average
        self._premium = years * market.expected_excess(market.factor_mean)
        # By parts, the integral of Y is a sum of its noise over the period and of its last value.
        lasting = np.linalg.solve(speed.T, market.loading.T).T
        direct = market.return_loading + lasting @ market.factor_loading
        cross = average @ market.factor_loading @ direct.T
        noise = spread - self._decay @ spread @ self._decay.T
        parts = np.block([[noise, cross], [cross.T, years * direct @ direct.T]])
        mix = np.eye(k + market.n)
        mix[k:, :k] = -lasting
        joint = mix @ parts @ mix.T
        root = np.linalg.cholesky(joint + 1e-12 * np.diag(np.diag(joint)))
        self.factor_root, self.return_root = root[:k], root[k:]
        self._drag = years * np.diag(market.covariance) / 2
        self.convexity = (self.return_root**2).sum(1) / 2
        self.interest = np.exp(market.risk_free * years)
        self.annuity = years * exprel(market.risk_free * years)  # what a unit a year adds up to

    def log_premium(self, factors: Array) -> Array:
        """The log of each asset's expected gross return over that of cash, (B, n)."""
        lead = (factors - self.market.factor_mean) @ self._loading.T
        return self._premium - self._drag + self.convexity + lead

    def lasting_gain(self, weights: Array, time_left: float) -> Array:
        """What each normal adds, through the factors, to all that these weights will earn."""
        speed = self.market.speed_matrix
        years = np.linalg.solve(speed, np.eye(len(speed)) - expm(-time_left * speed))
        return weights @ self.market.loading @ years @ self.factor_root

    def advance(self, factors: Array, normals: Array) -> tuple[Array, Array]:
        """The gross returns (B, n), and the factors at the end."""
        logs = self.log_premium(factors) - self.convexity + normals @ self.return_root.T
        mean = self.market.factor_mean
        later = mean + (factors - mean) @ self._decay.T + normals @ self.factor_root.T
        return self.interest * np.exp(logs), later


def settle(held: Array, weights: Array, costs: Array) -> tuple[Array, Array]:
    """The shares of wealth that a trade from `held` (B, n) loses in costs, and moves.

    The new `weights` are shares of what is left: paid = sum of costs |weights (1 - paid) - held|.
    That is convex and piecewise linear, so Newton's method ends exactly.
    """
    paid = np.zeros(len(held))
    for _ in range(held.shape[1] + 2):
        traded = weights * (1 - paid[:, None]) - held
        miss = np.abs(traded) @ costs - paid
        if np.abs(miss).max() < 1e-15:
            break
        paid = (paid + miss / (1 + (np.sign(traded) * weights) @ costs).clip(1e-9)).clip(0, 1)
    return paid, np.abs(traded).sum(1, where=np.abs(traded) > 1e-14)  # rounding is no trade


def drift(
    weights: Array, returns: Array, cash: Array | float, spent: Array | float = 0.0
) -> tuple[Array, Array]:
    """The growth of wealth (B,) at these gross returns, and the holdings that it leaves.

    `spent` is the share of wealth that is paid out of cash. A loss of everything leaves nothing.
    """
    grown = weights * returns
    growth = (grown.sum(1) + (1 - weights.sum(1)) * cash - spent).clip(0)
    return growth, grown / np.where(growth > 0, growth, np.inf)[:, None]
