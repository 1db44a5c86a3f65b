"""The adjoint as a function of the state: lambda^X = x^-gamma exp(phi(T - t, y))."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import cdist
from scipy.special import ndtri
from scipy.stats import qmc

from pgdpo_lib.checks import Array
from pgdpo_lib.model.market import Market

# By number of factors: design states, radial centres, their spread in standard deviations, and
# the error in phi that time stepping may add to an interval.
_DESIGNS = {0: (1, 0, 0.0, 2e-6), 1: (256, 40, 2.5, 4e-6), 2: (1024, 96, 2.0, 1e-4)}
_LARGE_DESIGN = (1024, 128, 1.6, 3e-4)
_FARTHEST = 1e3  # standard deviations; past this, cubes lose too many digits
_STATES_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Basis:
    """Functions of z = (y - mean) @ whitening: a quadratic, plus cubed distances to `centres`.

    The quadratic is exact without constraints. The cubes, whose weights sum to zero so that
    they grow only quadratically, bend it where constraints bind; in one dimension they are a
    cubic spline.
    """

    mean: Array  # (k,)
    whitening: Array  # (k, k)
    centres: Array  # (C, k)

    def features(self, factors: Array) -> Array:
        z = self._whiten(factors)
        extended, cubes = np.column_stack([np.ones(len(z)), z]), self._distances(z) ** 3
        products = (extended[:, :, None] * extended[:, None]).reshape(len(z), -1)
        return np.hstack([products, cubes - cubes.sum(1, keepdims=True) / max(cubes.shape[1], 1)])

    def value(self, coefficients: Array, factors: Array) -> Array:
        """The function (B,) with one vector of coefficients."""
        form, weights = self._split(coefficients)
        z = self._whiten(factors)
        value = form[0, 0] + np.einsum("bi,bi->b", z @ form[1:, 1:] + 2 * form[0, 1:], z)
        for first in range(0, len(z), 256):  # blocks that fit in the processor's cache
            cubes = self._distances(z[first : first + 256])
            cubes *= cubes * cubes
            value[first : first + 256] += cubes @ weights
        return value

    def value_and_slope(self, coefficients: Array, factors: Array) -> tuple[Array, Array]:
        """The function (B,) and its gradient in y (B, k), with coefficients for each state."""
        form, weights = self._split(coefficients)
        z = self._whiten(factors)
        extended, distance = np.column_stack([np.ones(len(z)), z]), self._distances(z)
        half_gradient, pull = np.einsum("bij,bj->bi", form, extended), weights * distance
        value = (half_gradient * extended).sum(1) + (pull * distance**2).sum(1)
        slope = 2 * half_gradient[:, 1:] + 3 * (pull.sum(1)[:, None] * z - pull @ self.centres)
        return value, slope @ self.whitening.T

    def hessian_trace(self, coefficients: Array, factors: Array, covariance: Array) -> Array:
        """tr(covariance @ Hessian in y), (B,), with one vector of coefficients."""
        form, weights = self._split(coefficients)
        root = self.whitening.T @ np.linalg.cholesky(covariance)
        z = self._whiten(factors)
        distance, along = self._distances(z), cdist(z @ root, self.centres @ root, "sqeuclidean")
        bends = distance * (root**2).sum() + along / distance.clip(1e-300)
        return 2 * np.trace(root.T @ form[1:, 1:] @ root) + 3 * bends @ weights

    def _whiten(self, factors: Array) -> Array:
        return ((factors - self.mean) @ self.whitening).clip(-_FARTHEST, _FARTHEST)

    def _distances(self, z: Array) -> Array:
        if z.shape[1] == 1:
            return np.abs(z - self.centres.T)
        return cdist(z, self.centres) if self.centres.size else np.zeros((len(z), 0))

    def _split(self, coefficients: Array) -> tuple[Array, Array]:
        size = 1 + len(self.mean)
        form = coefficients[..., : size**2].reshape(*coefficients.shape[:-1], size, size)
        weights = coefficients[..., size**2 :]
        excess = weights.sum(-1, keepdims=True) / max(weights.shape[-1], 1)
        return (form + form.mT) / 2, weights - excess


class Design:
    """Scrambled Sobol factor states, wider than their long-run law, and least squares on them."""

    def __init__(self, market: Market, horizon: float, seed: int) -> None:
        count, centres, spread, self.tolerance = _DESIGNS.get(market.k, _LARGE_DESIGN)
        z = np.zeros((1, 0))
        if market.k:
            z = spread * ndtri(qmc.Sobol(market.k, rng=seed).random(count).clip(1e-3, 1 - 1e-3))
        # A factor that hardly reverts is covered as far as it wanders in 50 years, or T.
        speed = market.speed.clip(0.5 / max(50, horizon))
        root = np.linalg.cholesky(market.factor_covariance / np.add.outer(speed, speed))
        # On a line, even quantiles avoid close pairs of centres, which would amplify noise.
        where = spread * ndtri((np.arange(centres)[:, None] + 0.5) / max(centres, 1))
        where = where if market.k == 1 else 0.85 * z[:centres]
        self.basis = Basis(market.factor_mean, np.linalg.inv(root).T, where)
        self.factors = market.factor_mean + z @ root.T
        relevance = np.exp(-(z**2).sum(1) / 8)
        self._relevance = relevance / relevance.sum()
        self._features = self.basis.features(self.factors)
        left, singular, right = np.linalg.svd(self._features, full_matrices=False)
        keep = singular > 1e-11 * singular[0]
        self._left, self._right = left[:, keep].copy(), right[keep] / singular[keep, None]

    def fit(self, values: Array) -> Array:
        """The coefficients that best match values at the design states."""
        return values @ self._left @ self._right

    def size(self, coefficients: Array) -> Array:
        """The root mean square of each function, with most weight on likely factor values."""
        return np.sqrt((coefficients @ self._features.T) ** 2 @ self._relevance)


@dataclass(frozen=True, eq=False)
class AdjointField:
    """phi = log(1 + onset (T - t)) + a function in the basis, a cubic spline between the `knots`.

    The first term is the utility that consumption adds as soon as any time is left. Under a tight
    cap it rises too steeply for a spline.
    """

    basis: Basis
    knots: Array  # time left, rising from 0 to T
    coefficients: Array
    onset: float

    @cached_property
    def spline(self) -> CubicSpline:
        return CubicSpline(self.knots, self.coefficients)

    def __call__(self, time_left: Array, factors: Array) -> tuple[Array, Array]:
        """phi (B,) and phi_y (B, k)."""
        phi, slope = np.empty(len(factors)), np.empty_like(factors)
        for first in range(0, len(factors), _STATES_AT_ONCE):
            part = slice(first, first + _STATES_AT_ONCE)
            times, which = np.unique(time_left[part], return_inverse=True)
            coefficients = self.spline(times)[which]
            phi[part], slope[part] = self.basis.value_and_slope(coefficients, factors[part])
        return phi + np.log1p(self.onset * time_left), slope

    def ageing(self, time_left: float, factors: Array) -> Array:
        """The derivative of phi in the time left."""
        steep = self.onset / (1 + self.onset * time_left)
        return steep + self.basis.value(self.spline(time_left, 1), factors)
