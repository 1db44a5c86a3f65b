"""The functions of the factors from which a field is built."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from pgdpo_lib.checks import Array

STRAIGHT = 2.0**-100  # a steepness so small that the warp changes no digit
_FARTHEST = 1e3  # standard deviations; past this, cubes lose too many digits
_TOUCHING = 1e-7  # a distance from a centre that counts as none


class Warp(NamedTuple):
    """u = asinh(steepness y - shift) / steepness: a logarithm, for a factor of many scales."""

    steepness: Array  # (k,), and `STRAIGHT` for any other factor
    shift: Array  # (k,)

    @classmethod
    def none(cls, k: int) -> "Warp":
        return cls(np.full(k, STRAIGHT), np.zeros(k))

    @property
    def is_straight(self) -> bool:
        return bool((self.steepness == STRAIGHT).all())

    def __call__(self, factors: Array) -> Array:
        if self.is_straight:
            return factors
        return np.arcsinh(self.steepness * factors - self.shift) / self.steepness

    def inverse(self, warped: Array) -> Array:
        return (np.sinh(self.steepness * warped) + self.shift) / self.steepness

    def chain(self, factors: Array, slopes: Array, curvatures: Array) -> tuple[Array, Array]:
        """Turn derivatives in u into derivatives in y."""
        argument = (self.steepness * factors - self.shift)[:, None]
        first = (1 + argument**2) ** -0.5
        second = -self.steepness * argument * first**3 * slopes[:, : curvatures.shape[1]]
        curvatures = curvatures * first[..., None] * first[..., None, :]
        return slopes * first, curvatures + second[..., None] * np.eye(factors.shape[1])


@dataclass(frozen=True, eq=False)
class Basis:
    """Functions of z = (warp(y) - mean) @ whitening: a quadratic, and cubed distances to `centres`.

    The quadratic is exact in affine markets without limits. The cubes, whose weights sum to zero
    so that they grow only quadratically, correct it; in one dimension they are a cubic spline.
    """

    mean: Array  # (k,)
    whitening: Array  # (k, k)
    centres: Array  # (C, k)
    warp: Warp

    @property
    def size(self) -> int:
        return (1 + len(self.mean)) ** 2 + len(self.centres)

    def derivatives(self, factors: Array, weights: Array, curved: int) -> tuple[Array, ...]:
        """Values (B, F) and slopes (B, F, k) of F sums of the functions, and curvatures of a few.

        Those are (B, `curved`, k, k). `weights` (B, F, size) has one row if all the states share
        it, and so have curvatures that they share.
        """
        (count, k), whitening = factors.shape, self.whitening
        z = ((self.warp(factors) - self.mean) @ whitening).clip(-_FARTHEST, _FARTHEST)
        products, cubes = np.split(weights, [(1 + k) ** 2], 2)
        products = products.reshape(*weights.shape[:2], 1 + k, 1 + k)
        products, extended = products + products.mT, np.column_stack([np.ones(count), z])
        if len(weights) == 1:
            slopes = np.tensordot(extended, products[0], (1, 1))
        else:
            slopes = np.einsum("bi,bfij->bfj", extended, products)
        values, slopes = np.einsum("bfi,bi->bf", slopes, extended) / 2, slopes[..., 1:]
        curvatures = products[:, :curved, 1:, 1:]
        if len(self.centres):
            parts = zip((values, slopes, curvatures), self._cubes(z, cubes, curved), strict=True)
            values, slopes, curvatures = (quadratic + cubic for quadratic, cubic in parts)
        slopes = np.tensordot(slopes, whitening, (2, 1))
        curvatures = np.tensordot(np.tensordot(curvatures, whitening, (2, 1)), whitening, (2, 1))
        if not self.warp.is_straight:
            slopes, curvatures = self.warp.chain(factors, slopes, curvatures)
        return values, slopes, curvatures

    def _cubes(self, z: Array, weights: Array, curved: int) -> tuple[Array, Array, Array]:
        """The same for the cubes, in z. Sums over z - c follow from sums of 1, c and cc'."""
        weights, distance = weights - weights.mean(2, keepdims=True), cdist(z, self.centres)
        moments, at = np.column_stack([np.ones(len(self.centres)), self.centres]), z[:, None]
        values = _over_centres(distance * distance * distance, weights, moments[:, 0])
        first = 3 * _over_centres(distance, weights, moments)
        slopes = first[..., :1] * at - first[..., 1:]
        inverse = 3 / np.where(distance > _TOUCHING, distance, np.inf)
        second = _over_centres(inverse, weights[:, :curved], moments[..., None] * moments[:, None])
        cross = at[..., None] * (second[..., :1, :1] * at[:, None] / 2 - second[..., :1, 1:])
        even = first[:, :curved, :1, None] * np.eye(z.shape[1])
        return values, slopes, second[..., 1:, 1:] + cross + cross.mT + even


def _over_centres(terms: Array, weights: Array, moments: Array) -> Array:
    """The sum of terms (B, C) times weights (B, F, C) times moments (C, ...)."""
    if len(weights) == 1:  # one product of matrices serves all the states
        return np.tensordot(terms, np.einsum("fc,c...->cf...", weights[0], moments), 1)
    return np.tensordot(terms[:, None] * weights, moments, 1)
