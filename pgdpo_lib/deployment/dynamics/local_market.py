"""A market's coefficients as checked arrays, and how a portfolio moves with the factors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.numerics.covariance import Covariance, times
from pgdpo_lib.model import States
from pgdpo_lib.model.market import Coefficients, Diffusion, coefficients_at, interior_of, is_affine

MAX_MOVING_ASSETS = 300
_NUMBERS_AT_ONCE = 2**20  # larger blocks of loadings fall out of the processor's cache


class Motion(NamedTuple):
    """A portfolio at B states, with all that the law of wealth and factors needs of it."""

    risk_free: Array  # (B,)
    premium: Array  # pi'alpha, (B,)
    factor_drift: Array  # (B, k)
    weights: Array  # pi, (B, n)
    covariance: Covariance  # of the portfolio's return and the factors


class Local(NamedTuple):
    """The coefficients at B states. A `loading` that does not move has no leading axis."""

    risk_free: Array  # (B,)
    excess_return: Array  # (B, n)
    loading: Array  # v, (B, n, d)
    factor_drift: Array  # (B, k)
    factor_loading: Array  # (B, k, d)
    last_variance: Array | None = None  # of the last factor, if that also has a shock of its own

    def hedge(self, slope: Array) -> Array:
        """Sigma_RY times `slope` (B, k)."""
        if self.loading.ndim == self.factor_loading.ndim == 2:
            return slope @ (self.factor_loading @ self.loading.T)
        return times(times(slope, self.factor_loading), self.loading.mT)

    def motion(self, weights: Array) -> Motion:
        exposure, noise = times(weights, self.loading), self.factor_loading
        variance, factors = np.einsum("bd,bd->b", exposure, exposure), noise @ noise.mT
        if self.last_variance is not None:
            factors = factors + np.zeros((len(weights), 1, 1))
            factors[:, -1, -1] = self.last_variance
        covariance = Covariance(np.column_stack([variance, times(exposure, noise.mT)]), factors)
        premium = np.einsum("bn,bn->b", weights, self.excess_return)
        return Motion(self.risk_free, premium, self.factor_drift, weights, covariance)


def in_blocks(market: Diffusion, states: States) -> Iterator[tuple[slice, Local]]:
    """The coefficients at all these states, in blocks of a size that memory can hold."""
    first, size = 0, max(2, _NUMBERS_AT_ONCE // market.n ** (1 if is_affine(market) else 2))
    while first < max(len(states), 1):
        part = slice(first, first + size)
        local = _coefficients(market, states if size >= len(states) else states[part])
        yield part, local
        first, size = first + size, max(2, _NUMBERS_AT_ONCE // market.n ** (local.loading.ndim - 1))


def in_cash(market: Diffusion, states: States) -> Motion:
    """The motion with no risky holding: the short rate, and the law of the factors."""
    blocks = in_blocks(market, states)
    return joined([local.motion(np.zeros(local.excess_return.shape)) for _, local in blocks])


def joined(blocks: list[Motion]) -> Motion:
    if len(blocks) == 1:
        return blocks[0]
    *parts, covariances = zip(*blocks, strict=True)
    factors = covariances[0].factors
    if factors.ndim > 2 or not all(np.array_equal(factors, part.factors) for part in covariances):
        factors = np.concatenate([part.whole()[:, 1:, 1:] for part in covariances])
    covariance = Covariance(np.concatenate([part.first for part in covariances]), factors)
    return Motion._make([*map(np.concatenate, parts), covariance])


def inside(market: Diffusion, factors: Array) -> Array:
    """The nearest factors strictly inside the support."""
    return factors if market.support is None else factors.clip(*interior_of(market))


def _coefficients(market: Diffusion, states: States) -> Local:
    count, n, k = len(states), market.n, market.k
    if is_affine(market):  # the same numbers, without torch
        drift = (market.factor_mean - states.factors) @ market.speed_matrix.T
        rate, excess = np.full(count, market.risk_free), market.expected_excess(states.factors)
        return Local(rate, excess, market.return_loading, drift, market.factor_loading)
    name = f"market: {type(market).__name__}.coefficients"
    with torch.no_grad():
        given = coefficients_at(market, states)
    if not isinstance(given, tuple | list) or len(given) != len(Coefficients._fields):
        raise ValueError(f"{name} must return Coefficients({', '.join(Coefficients._fields)})")
    arrays = [np.asarray(part.detach() if torch.is_tensor(part) else part, float) for part in given]
    shocks = arrays[2].shape[-1] if arrays[2].ndim > 1 else n + k
    shapes = (), (n,), (n, shocks), (k,), (k, shocks)
    for i, (part, shape) in enumerate(zip(Coefficients._fields, shapes, strict=True)):
        array = arrays[i] if arrays[i].size or all(shape) else np.zeros(shape)
        if array.shape not in (shape, (1, *shape), (count, *shape)):
            where = f", from {states.describe(0)} on" if count else ""
            raise ValueError(
                f"{name} returned {part} of shape {array.shape} for {count} states{where}: it "
                f"must be {(count, *shape)}, or {shape} if it does not move"
            )
        if array.shape != shape and count > 1 and (len(array) == 1 or not array.strides[0]):
            array = array[0]  # one value, only expanded
        if not np.isfinite(array.sum()):
            finite = np.isfinite(np.broadcast_to(array, (count, *shape))).reshape(count, -1).all(1)
            where = states.describe(int(finite.argmin()))
            advice = "If the factors never go there, give the market a support"
            raise ValueError(f"{name} returned a NaN or infinite {part} at {where}. {advice}")
        arrays[i] = array if len(shape) == 2 else np.broadcast_to(array, (count, *shape))
    if arrays[2].ndim == 3 and n > MAX_MOVING_ASSETS and count > 1:
        limit = f"a covariance that moves may have at most {MAX_MOVING_ASSETS} assets"
        raise ValueError(f"market: {limit}, not {n}")
    return Local(*arrays)
