"""The adjoint of many factors, as a quadratic in them. Notebook 21 derives it.

In a `Market` with power utility of final wealth and no limit that binds, the factors' part of psi
is exactly c + b'y + y'Ay / 2. With limits or consumption, a sweep keeps the nearest quadratic over
a cloud of states. A thousand values cannot fix the k^2 / 2 numbers of A. Their gradients can, and
by the envelope theorem those come with the action frozen. Regressed on y, they give A's change.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import solve_continuous_lyapunov
from scipy.special import ndtri
from scipy.stats import qmc

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.numerics import (
    Basis,
    Collocation,
    Field,
    Jet,
    RightSide,
    Warp,
    WealthAxis,
)
from pgdpo_lib.deployment.solver.grid import Grid
from pgdpo_lib.model import Domain, Market, Problem
from pgdpo_lib.model.market import long_run_covariance

_TOLERANCE = 2e-7  # on the error of one time step
_PILOTS, _PILOT_TOLERANCE = 2, 1e-3


class Cloud(Collocation):
    """Points for a function e'Me of e = (1, z), which is fitted by regression and has no nodes.

    The scores z are the factors, whitened. A slice is the symmetric M, as one row.
    """

    def __init__(self, market: Market, seed: int, mean: Array, root: Array, axis: WealthAxis):
        self._market, self._root, self.axis, k = market, root, axis, market.k
        scores = _scores(k, seed)
        self._extended = np.column_stack([np.ones(len(scores)), scores])
        self.factors = mean + scores @ root.T
        self.basis = Basis(mean, np.linalg.inv(root).T, np.zeros((0, k)), Warp.none(k))
        self._drift = np.zeros((1 + k, k))  # of z in the last step, regressed on e

    def visited(self, start: "Cloud", years: float) -> tuple[Array, Array]:
        """The mean and root of where the last step's drift takes `start`, over about `years`."""
        pull = -self._root @ self._drift[1:].T @ self.basis.whitening.T
        rate = 1 / years - 4 * np.linalg.eigvals(pull).real.min(initial=0)  # outruns any explosion
        identity, origin = np.eye(len(pull)), start.basis.mean
        first_drift = self._root @ self._drift[0] + pull @ (self.basis.mean - origin)
        shift = np.linalg.solve(pull + rate * identity, first_drift)
        source = start._root @ start._root.T + np.outer(shift, shift)
        noise = self._market.factor_covariance + rate * source
        spread = long_run_covariance(pull + rate / 2 * identity, noise)
        return origin + shift, np.linalg.cholesky(spread)

    def in_basis(self, slices: Array) -> Array:
        return slices

    def fit(self, values: Array, power: float) -> Array:
        """A constant: at the horizon, the factors no longer matter."""
        return (values.mean() - power * self.axis.nodes[0]) * np.eye(1, self.basis.size)

    def jet(self, slice_: Array, power: float) -> Jet:
        jet = Jet.of(*self.basis.derivatives(self.factors, slice_[None], curved=1))
        return jet.with_line(power * self.axis.nodes[0], power)

    def norm(self, slices: Array) -> Array:
        """The root mean square of each slice, for normal scores."""
        matrix = slices.reshape(*slices.shape[:-2], *[1 + self._market.k] * 2)
        variance = 2 * (matrix**2).sum((-2, -1)) - 2 * matrix[..., 0, 0] ** 2
        return np.sqrt(np.trace(matrix, axis1=-2, axis2=-1) ** 2 + variance)

    def newton_step(
        self, slice_: Array, power: float, rate: Array, gain: float, side: RightSide, memory: float
    ) -> Array:
        """The move d for which rate + gain d is the equation's change at `slice_` + d."""
        market, whitening = self._market, self.basis.whitening
        regression = self._extended.T / len(self.factors)
        jet, drift = self.jet(slice_, power), side.drift[:, 1:]
        slope, curvature = jet.slope[:, 1:], jet.curvature[0, 1:, 1:]
        # The change depends on y through the function and its slope, the premia, and the reversion.
        gradient = side.decay[:, None] * slope + drift @ curvature
        gradient += side.inputs @ market.loading - slope @ market.speed_matrix
        # M counts only through its symmetric part, which is taken at the end.
        change = np.pad(regression @ gradient @ self._root / 2, ((0, 0), (1, 0)))
        change[0] = regression @ side.change
        change[0, 0] -= np.trace(change[1:, 1:])
        if not np.isfinite(change).all():
            return np.full_like(slice_, np.nan)  # the sweep then tries a shorter step
        # It responds to a move d by flow d + d flow', and by Ito's term in the constant.
        self._drift, damping = regression @ drift @ whitening, side.decay.mean() - gain
        flow = np.pad(self._drift, ((0, 0), (1, 0))) + damping / 2 * np.eye(len(change))
        move = solve_continuous_lyapunov(flow, rate.reshape(change.shape) - change)
        noise = whitening.T @ side.covariance.factors @ whitening
        move[0, 0] -= (noise * move[1:, 1:]).sum() / damping
        return (move + move.T).reshape(1, -1) / 2


class QuadraticGrid(Grid):
    """A cloud where paths go that start from the long-run law, stretched to cover the domain.

    A fast factor soon forgets its start, so a wide domain adds little along it.
    """

    follows_kinks = False

    def __init__(self, problem: Problem, domain: Domain, seed: int, axis: WealthAxis) -> None:
        self.problem, self.domain, self._seed, self.axis = problem, domain, seed, axis
        market, usual = problem.affine_market("a quadratic"), Domain().factor_range(problem)
        ends = np.vstack([usual, domain.factor_range(problem)])
        stretch = np.ptp(ends, axis=0) / np.ptp(usual, axis=0)
        root = stretch[:, None] * np.linalg.cholesky(market.stationary_covariance)
        self._cloud = partial(Cloud, market, seed, axis=axis)
        self.points = self._central = self._cloud((ends.min(0) + ends.max(0)) / 2, root)

    def sweep(self, *arguments: Any, **options: Any) -> tuple[Field, float]:
        """Pilot sweeps find the outcomes that carry the value, and the cloud moves there."""
        self.points = cloud = self._central
        self.tolerance, years = _PILOT_TOLERANCE, self.problem.horizon / 2
        for _ in range(_PILOTS):
            super().sweep(*arguments, **options)
            self.points = cloud = self._cloud(*cloud.visited(self._central, years))
        self.tolerance = _TOLERANCE
        return super().sweep(*arguments, **options)


def _scores(k: int, seed: int) -> Array:
    """Evenly spread normals in opposite pairs, whose mean is exactly 0 and covariance I."""
    half = ndtri(qmc.Sobol(k, rng=seed).random(512 if k <= 50 else 1024).clip(1e-6, 1 - 1e-6))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.vstack([half, -half])
