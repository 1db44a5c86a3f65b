"""Ground truth for one factor with constraints: the HJB equation for phi, by finite differences."""

import numpy as np
from scipy import sparse
from scipy.interpolate import RectBivariateSpline

from pgdpo_lib.benchmarks.exact import Optimum
from pgdpo_lib.checks import Array, number, whole
from pgdpo_lib.model import Problem


class HJB(Optimum):
    """The optimum with one factor, by the method of lines. Its error is of second order.

    Args:
        problem: with power utility, a `Market` and fixed limits.
        nodes: factor values, at each of which the portfolio QP is solved.
        width: of the grid, in long-run standard deviations on either side of the mean.
    """

    def __init__(self, problem: Problem, nodes: int = 241, width: float = 8.0) -> None:
        super().__init__(problem)
        market, gamma = self._market, self._gamma
        if market.k != 1:
            raise ValueError(f"market: the HJB solver takes one factor, not {market.k}")
        reach = number("width", width, above=0) * np.sqrt(market.stationary_covariance[0, 0])
        self.grid = market.factor_mean[0] + np.linspace(-reach, reach, whole("nodes", nodes, 9))
        first, second = _differences(nodes, self.grid[1] - self.grid[0])
        factors, variance = self.grid[:, None], market.factor_covariance[0, 0]
        reversion = market.speed_matrix[0, 0] * (market.factor_mean[0] - self.grid)
        excess, cross = market.expected_excess(factors), market.cross_covariance[:, 0]

        def derivative(_: float, phi: Array) -> Array:
            slope = first @ phi
            weights = self._weights(factors, slope[:, None])
            premium = excess + np.outer(slope, cross) - gamma / 2 * weights @ market.covariance
            growth = (1 - gamma) * (market.risk_free + (weights * premium).sum(1))
            diffusion = reversion * slope + variance / 2 * (second @ phi + slope**2)
            return growth - problem.discount + diffusion + self._consumption_term(phi)

        def jacobian(_: float, phi: Array) -> sparse.csc_array:
            slope = first @ phi  # by the envelope theorem the controls count as fixed
            weights = self._weights(factors, slope[:, None])
            drift = reversion + (1 - gamma) * weights @ cross + variance * slope
            flow = self._consumption_term(phi) + (1 - gamma) * self._rate(phi)
            linear = sparse.diags_array(drift) @ first + variance / 2 * second
            return sparse.csc_array(linear - sparse.diags_array(flow))

        start = np.full(nodes, np.log(problem.bequest))
        lines = self._integrate(derivative, start, method="BDF", jac=jacobian, rtol=1e-8, atol=1e-9)
        self._surface = RectBivariateSpline(lines.x, self.grid, lines(lines.x))

    def phi(self, time_left: Array, factors: Array) -> tuple[Array, Array]:
        y = factors[:, 0]
        if y.min() < self.grid[0] or y.max() > self.grid[-1]:
            raise ValueError("factors: a value lies outside the HJB grid; raise `width`")
        return self._surface.ev(time_left, y), self._surface.ev(time_left, y, dy=1)[:, None]


def _differences(nodes: int, spacing: float) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Central first and second differences, which continue a parabola past each end."""
    extend = np.eye(nodes + 2, nodes, -1)
    extend[0, :3], extend[-1, -3:] = (3, -3, 1), (1, -3, 3)
    first = (extend[2:] - extend[:-2]) / (2 * spacing)
    return sparse.csr_array(first), sparse.csr_array(np.diff(extend, 2, axis=0) / spacing**2)
