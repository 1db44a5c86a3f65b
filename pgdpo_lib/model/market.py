"""Markets: excess returns and covariances, constant or driven by mean-reverting factors."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, TypeGuard

import numpy as np
import scipy  # loads each of its parts on first use
import torch
from torch import Tensor

from pgdpo_lib.checks import (
    Array,
    Names,
    OwnsArrays,
    aligned,
    as_vector,
    floats,
    listing,
    names_of,
    number,
)
from pgdpo_lib.model.states import States

MAX_ASSETS = 2000
MAX_FACTORS = 100


class Coefficients(NamedTuple):
    """dX = [X (r + pi'alpha) - C] dt + X pi'v dW and dY = beta dt + sigma_Y dW, at B states.

    All are yearly. One that is the same at every state may leave out the leading axis.

    Args:
        risk_free: r, (B,).
        excess_return: alpha, (B, n).
        return_loading: v, (B, n, d), where d = n + k counts the Brownian motions.
        factor_drift: beta, (B, k).
        factor_loading: sigma_Y, (B, k, d).
    """

    risk_free: Tensor
    excess_return: Tensor
    return_loading: Tensor
    factor_drift: Tensor
    factor_loading: Tensor


class Diffusion(ABC):
    """Subclass this for any differentiable market, as in notebook 17.

    Set `n` and `k`, the numbers of assets and factors, and write `coefficients` in torch. `assets`
    and `factor_names` are optional. So is `support` = (lowest, highest), each (k,): a box in which
    the dynamics must keep the factors, and outside which `coefficients` is never called.

    A wrong shape, a NaN or a singular covariance is reported with the state at which it arose.
    """

    n: int
    k: int
    assets: Names = None
    factor_names: Names = None
    support: Any = None

    @abstractmethod
    def coefficients(self, t: Tensor, factors: Tensor) -> Coefficients:
        """The coefficients at calendar times (B,) and factor values (B, k)."""


class Factors:
    """Predictors dY = speed (mean - Y) dt + noise, which add `loading @ Y` to excess returns.

    There may be 1 to 100.

    Args:
        loading: (n, k), the yearly excess return that a unit of each factor adds.
        speed: (k,), of reversion, a year; or (k, k) to couple the factors.
        mean: (k,), in the factors' own units.
        covariance: (k, k), of the noise, a year.
        return_covariance: (n, k), between returns and that noise, a year.
    """

    def __init__(
        self, loading: Any, speed: Any, mean: Any, covariance: Any, return_covariance: Any
    ) -> None:
        speed, mean = as_vector(speed), as_vector(mean)
        self.names = names_of(
            ("loading", loading, 1),
            ("speed", speed, 0),
            ("mean", mean, 0),
            ("factor covariance", covariance, 0),
            ("return_covariance", return_covariance, 1),
        )
        speeds = np.atleast_1d(floats("speed", speed))
        speeds = speeds.ravel() if speeds.size > 1 and 1 in speeds.shape else speeds
        k, axes = max(len(self.names or ()), len(speeds)), min(speeds.ndim, 2)
        if not 1 <= k <= MAX_FACTORS:
            raise ValueError(f"factors: 1 to {MAX_FACTORS} are supported, not {k}")
        self.speed = aligned("speed", speed, (k,) * axes, (self.names,) * axes)
        self.mean = aligned("mean", mean, (k,), (self.names,))
        self.covariance = _covariance("factor covariance", covariance, k, self.names)
        if ((rates := np.linalg.eigvals(_square(self.speed)).real) <= 0).any():
            cause = "speed must be positive (for a matrix, its eigenvalues), so that factors revert"
            raise ValueError(f"{cause}: got {rates}. For factors that do not, subclass Diffusion")
        # These two are checked by the market, which knows the assets.
        self.loading, self.return_covariance = loading, return_covariance


class Market(Diffusion, OwnsArrays):
    """Excess returns `excess_return + loading @ Y` with a constant covariance.

    Labelled inputs are aligned by name, and kept as arrays in the order of `assets`. A table of one
    row or column counts as a vector. Without factors, k = 0 and the factor arrays (`loading`,
    `speed`, ...) are empty.

    A covariance that is asymmetric, indefinite or singular is refused, with its smallest
    eigenvalue. There are warnings for a condition number above 1e6, and for signs of mixed units:
    an asset's Sharpe ratio above 3, all of them below 0.02, a median volatility above 300%, or a
    rate above 50%. There is also one for a correlation matrix in place of the covariance.

    Args:
        excess_return: (n,), expected returns above the rate, a year, in decimals; n <= 2,000.
        covariance: (n, n), of returns, a year.
        risk_free: the yearly rate on cash.
        factors: the predictors Y, if there are any.

    Example:
        >>> premia = {"Stocks": 0.05, "Bonds": 0.01}
        >>> pg.Market(premia, [[0.04, 0.0], [0.0, 0.01]], risk_free=0.02).assets
        ('Stocks', 'Bonds')
    """

    def __init__(
        self,
        excess_return: Any,
        covariance: Any,
        risk_free: float = 0.0,
        factors: Factors | None = None,
    ) -> None:
        if factors is not None and not isinstance(factors, Factors):
            raise ValueError(f"factors must be a Factors object or None, not {factors!r}")
        self.factors = factors
        excess_return = as_vector(excess_return)
        self.n = n = floats("excess_return", excess_return).size
        self.k = k = len(factors.speed) if factors else 0
        if not 1 <= n <= MAX_ASSETS:
            raise ValueError(f"excess_return: 1 to {MAX_ASSETS} assets are supported, not {n}")
        self.assets = names_of(
            ("excess_return", excess_return, 0),
            ("covariance", covariance, 0),
            ("covariance", covariance, 1),
            ("loading", factors and factors.loading, 0),
            ("return_covariance", factors and factors.return_covariance, 0),
        )
        self.factor_names = factors.names if factors else None
        self.risk_free = number("risk_free", risk_free)
        self.excess_return = aligned("excess_return", excess_return, (n,), (self.assets,))
        self.covariance = _covariance("covariance", covariance, n, self.assets)
        self.loading, self.cross_covariance = np.zeros((2, n, k))
        self.speed, self.factor_mean = np.zeros((2, k))
        self.factor_covariance = np.zeros((k, k))
        if factors:
            axes = (n, k), (self.assets, factors.names)
            self.loading = aligned("loading", factors.loading, *axes)
            self.cross_covariance = aligned("return_covariance", factors.return_covariance, *axes)
            self.speed, self.factor_mean = factors.speed, factors.mean
            self.factor_covariance = factors.covariance
        self.return_loading, self.factor_loading = self._brownian_loadings()
        self._warn_of_wrong_units()

    def __repr__(self) -> str:
        return f"Market({self.n} assets, {self.k} factors, risk_free={self.risk_free:g})"

    def expected_excess(self, factors: Array) -> Array:
        """alpha(y), shape (B, n), at factor values (B, k)."""
        return self.excess_return + factors @ self.loading.T

    @property
    def speed_matrix(self) -> Array:
        """`speed` as (k, k), however it was given."""
        return _square(self.speed)

    @property
    def stationary_covariance(self) -> Array:
        """The long-run covariance of the factors."""
        return long_run_covariance(self.speed_matrix, self.factor_covariance)

    def coefficients(self, t: Tensor, factors: Tensor) -> Coefficients:
        def tensor(array: Any) -> Tensor:
            return torch.as_tensor(array, dtype=factors.dtype, device=factors.device)

        excess = tensor(self.excess_return) + factors @ tensor(self.loading).T
        drift = (tensor(self.factor_mean) - factors) @ tensor(self.speed_matrix).T
        v, sigma_y = tensor(self.return_loading), tensor(self.factor_loading)
        return Coefficients(tensor(self.risk_free), excess, v, drift, sigma_y)

    def _brownian_loadings(self) -> tuple[Array, Array]:
        """v and sigma_Y in a basis whose first k Brownian motions drive the factors."""
        factor_root = np.linalg.cholesky(self.factor_covariance)
        shared = np.linalg.solve(factor_root, self.cross_covariance.T).T
        values, vectors = np.linalg.eigh(self.covariance - shared @ shared.T)
        if values[0] < -1e-10 * np.diag(self.covariance).max():
            raise ValueError(
                "return_covariance implies correlations beyond 1: the joint covariance of "
                f"returns and factors is indefinite (residual eigenvalue {values[0]:.3g})"
            )
        own = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        return np.hstack([shared, own]), np.hstack([factor_root, np.zeros((self.k, self.n))])

    def _warn_of_wrong_units(self) -> None:
        volatility = np.sqrt(np.diag(self.covariance))
        swing = np.sqrt(((self.loading @ self.stationary_covariance) * self.loading).sum(1))
        sharpe = np.abs(self.expected_excess(self.factor_mean)) / volatility
        advice = "are excess_return, covariance and risk_free all yearly, and all in decimals "
        advice += "rather than percent?"
        if self.n > 1 and np.allclose(volatility, 1, 0, 1e-6):
            doubt = "every variance is 1"
            advice = "is this a correlation matrix? Multiply it by np.outer(volatility, volatility)"
        elif 0.9 < self.risk_free < 1.3:
            doubt = f"risk_free is {self.risk_free:.0%} a year"
            advice = f"is that a gross return? The rate would then be {self.risk_free - 1:.4g}"
        elif sharpe.max() > 3:
            asset = (self.assets or range(self.n))[sharpe.argmax()]
            doubt = f"asset {asset} has a yearly Sharpe ratio of {sharpe.max():.3g}"
        elif 0 < (sharpe + swing / volatility).max() < 0.02:
            doubt = f"the largest yearly Sharpe ratio is only {sharpe.max():.2g}"
        elif np.median(volatility) > 3:
            doubt = f"the median volatility is {np.median(volatility):.0%} a year"
        elif abs(self.risk_free) > 0.5:
            doubt = f"risk_free is {self.risk_free:.0%} a year"
        else:
            return
        warnings.warn(f"{doubt}: {advice}", stacklevel=3)


def is_affine(market: Diffusion) -> TypeGuard[Market]:
    """Whether this is a `Market` whose coefficients no subclass has rewritten."""
    return type(market).coefficients is Market.coefficients


def long_run_covariance(speed: Array, noise: Array) -> Array:
    """The C that solves speed C + C speed' = noise."""
    if len(speed) > 10:  # as one system, it would have k^4 entries
        unit = np.sqrt(np.diag(noise))[:, None]  # factors come in any units
        scaled = speed * unit.T / unit, noise / unit / unit.T
        return unit * unit.T * scipy.linalg.solve_continuous_lyapunov(*scaled)
    identity = np.eye(len(speed))
    system = np.kron(speed, identity) + np.kron(identity, speed)
    return np.linalg.solve(system, noise.ravel()).reshape(noise.shape)


def support_of(market: Diffusion) -> Array:
    """The lowest and highest value that each factor can take, (2, k)."""
    if market.support is None:
        return np.full((2, market.k), [[-np.inf], [np.inf]])
    ends = floats("support", market.support, infinite=True)
    if ends.size != 2 * market.k or np.greater_equal(*ends.reshape(2, -1)).any():
        raise ValueError(f"support must be (lowest, highest), each of length {market.k}")
    return ends.reshape(2, market.k)


def interior_of(market: Diffusion) -> Array:
    """The support without its edges, on which a variance may vanish."""
    ends = support_of(market)
    return ends + [[1e-12], [-1e-12]] * np.where(np.isfinite(ends), np.abs(ends), 0).clip(1)


def coefficients_inside(market: Diffusion, t: Tensor, factors: Tensor) -> Coefficients:
    """The coefficients at the nearest factors inside the support, which an Euler step can leave."""
    if market.support is not None:
        factors = factors.clamp(*factors.new_tensor(interior_of(market)))
    return market.coefficients(t, factors)


def coefficients_at(market: Diffusion, states: States) -> Coefficients:
    return coefficients_inside(market, torch.tensor(states.t), torch.tensor(states.factors))


def _square(speed: Array) -> Array:
    return speed if speed.ndim == 2 else np.diag(speed)


def _covariance(name: str, value: Any, size: int, names: Names) -> Array:
    """A symmetric positive definite matrix, or an error that says which property fails."""
    matrix = aligned(name, value, (size, size), (names, names))
    labels = names or tuple(range(size))
    skew = np.abs(matrix - matrix.T)
    if skew.max() > 1e-7 * np.abs(matrix).max():
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(
            f"{name} is asymmetric: entry ({labels[i]}, {labels[j]}) is {matrix[i, j]:.6g} "
            f"and its mirror is {matrix[j, i]:.6g}"
        )
    matrix = (matrix + matrix.T) / 2
    values, vectors = np.linalg.eigh(matrix)
    weakest = np.abs(vectors[:, 0])
    involved = listing(labels[i] for i in np.flatnonzero(weakest > 0.3 * weakest.max()))
    evidence = f"smallest eigenvalue {values[0]:.3g}, mostly along {involved}"
    rounding = 1e-14 * np.abs(values).max()
    if values[0] < -rounding:
        raise ValueError(f"{name} is indefinite, not positive definite: {evidence}")
    if values[0] <= rounding:
        raise ValueError(
            f"{name} is singular: {evidence}. Is one of them a duplicate or riskless, or are "
            "there more of them than observations?"
        )
    scale = np.sqrt(np.diag(matrix))  # factors come in any units, so only their correlation counts
    condition = np.linalg.cond(matrix / np.outer(scale, scale) if "factor" in name else matrix)
    if condition > 1e6:
        cause = f"{name} is badly conditioned (condition number {condition:.1e}; {evidence})"
        advice = "weights will be sensitive to small errors, so consider shrinking it"
        warnings.warn(f"{cause}: {advice}", stacklevel=3)
    return matrix
