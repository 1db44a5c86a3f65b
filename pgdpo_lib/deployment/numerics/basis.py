"""The functions of the factors from which a field is built."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pgdpo_lib.checks import Array

STRAIGHT = 2.0**-100  # a steepness so small that the warp changes no digit
_FARTHEST = 1e3  # standard deviations; past this, cubes lose too many digits


class Warp(NamedTuple):
    """u = asinh(steepness y - shift) / steepness: a logarithm, for a factor of many scales."""

    steepness: Array  # (k,), and `STRAIGHT` for any other factor
    shift: Array  # (k,)

    @classmethod
    def none(cls, k: int) -> "Warp":
        return cls(np.full(k, STRAIGHT), np.zeros(k))

    def __call__(self, factors: Array) -> Array:
        return np.arcsinh(self.steepness * factors - self.shift) / self.steepness

    def inverse(self, warped: Array) -> Array:
        return (np.sinh(self.steepness * warped) + self.shift) / self.steepness

    def chain(self, features: Array, factors: Array) -> None:
        """Turn derivatives in u into derivatives in y, in place."""
        (count, k), argument = factors.shape, self.steepness * factors - self.shift
        first = (1 + argument**2) ** -0.5
        if features.shape[1] > 1 + k:
            features[:, 1 + k :] *= (first[:, :, None] * first[:, None]).reshape(count, k * k, 1)
            second = -self.steepness * argument * first**3
            features[:, 1 + k :: 1 + k] += second[..., None] * features[:, 1 : 1 + k]
        features[:, 1 : 1 + k] *= first[..., None]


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

    def features(self, factors: Array, curvature: bool) -> Array:
        """(B, M, P): each function's value, its k slopes, and if asked its k * k curvatures."""
        (count, k), whitening = factors.shape, self.whitening
        z = ((self.warp(factors) - self.mean) @ whitening).clip(-_FARTHEST, _FARTHEST)
        size = (1 + k) ** 2
        result = np.empty((count, 1 + k + k * k * curvature, size + len(self.centres)))
        products, cubes = result[..., :size], result[..., size:]

        extended = np.column_stack([np.ones(count), z])
        slopes = np.column_stack([[0] * k, whitening])
        products[:, 0] = (extended[:, :, None] * extended[:, None]).reshape(count, size)
        half = extended[:, None, :, None] * slopes[:, None]
        products[:, 1 : 1 + k] = (half + half.mT).reshape(count, k, size)

        offset = z[:, :, None] - self.centres.T
        distance, outward = np.sqrt((offset * offset).sum(1)), whitening @ offset
        cubes[:, 0], cubes[:, 1 : 1 + k] = distance**2 * distance, 3 * distance[:, None] * outward
        if curvature:
            half = slopes[:, None, :, None] * slopes[:, None]
            products[:, 1 + k :] = (half + half.mT).reshape(k * k, size)
            radial = 3 * outward / distance.clip(1e-300)[:, None]
            curvatures = outward[:, :, None] * radial[:, None]
            curvatures += (3 * whitening @ whitening.T)[..., None] * distance[:, None, None]
            cubes[:, 1 + k :] = curvatures.reshape(count, k * k, len(self.centres))
        cubes -= cubes.sum(2, keepdims=True) / max(len(self.centres), 1)
        if (self.warp.steepness > STRAIGHT).any():
            self.warp.chain(result, factors)
        return result
