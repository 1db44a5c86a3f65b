"""The covariance of a first coordinate and k factors, at B states.

The factors' own block is kept once if it is the same at every state. With 100 factors, a whole
matrix for each would cost far more than all other work.
"""

from typing import NamedTuple

import numpy as np

from pgdpo_lib.checks import Array

_REDUNDANT = 1e-13  # the share of a variance that is left, below which earlier shocks explain it


def times(rows: Array, matrix: Array) -> Array:
    """Each row times its own matrix, or times one that all share."""
    return rows @ matrix if matrix.ndim == 2 else (rows[:, None] @ matrix)[:, 0]


class Root(NamedTuple):
    """Loadings on 1 + k normals. The first k alone drive the factors, alike under every rule."""

    first: Array  # (B, 1 + k)
    factors: Array  # (k, 1 + k), or (B, k, 1 + k)

    def shocks(self, normals: Array) -> Array:
        return np.column_stack([(self.first * normals).sum(1), times(normals, self.factors.mT)])

    def rows(self, states: Array, coordinates: Array) -> Array:
        """The loadings of one coordinate at each of some states."""
        rows, is_factor = self.first[states], coordinates > 0
        factors = np.broadcast_to(self.factors, (len(self.first), *self.factors.shape[-2:]))
        rows[is_factor] = factors[states[is_factor], coordinates[is_factor] - 1]
        return rows

    def deviations(self) -> Array:
        """Of each coordinate, (B, 1 + k)."""
        first, factors = (np.linalg.norm(part, axis=-1) for part in self)
        return np.column_stack([first, factors + np.zeros((len(first), 1))])


class Covariance(NamedTuple):
    first: Array  # (B, 1 + k), of the first coordinate with itself and with the factors
    factors: Array  # (k, k), or (B, k, k)

    @property
    def variance(self) -> Array:
        """Of the first coordinate."""
        return self.first[:, 0]

    def whole(self) -> Array:
        """(B, 1 + k, 1 + k)."""
        matrix = np.repeat(self.first[:, :, None], self.first.shape[1], 2)
        matrix[:, 0], matrix[:, 1:, 1:] = self.first, self.factors
        return matrix

    def with_slope(self, slope: Array) -> Array:
        """Each coordinate's covariance with a function of this slope, (B, 1 + k)."""
        product = self.first * slope[:, :1]
        product[:, 0] = np.einsum("bi,bi->b", self.first, slope)
        product[:, 1:] += times(slope[:, 1:], self.factors)
        return product

    def convexity(self, curvature: Array) -> Array:
        """Half the trace of its product with a curvature: Ito's term."""
        across = self.first * curvature[:, 0]
        own = np.einsum("...ij,...ij->...", self.factors, curvature[:, 1:, 1:])
        return across.sum(1) + (own - across[:, 0]) / 2

    def root(self) -> Root:
        """By Cholesky's method, allowing singular input."""
        rest, k = self.factors.copy(), self.factors.shape[-1]
        root = np.zeros((*rest.shape[:-1], 1 + k))
        for j in range(k):
            variance = rest[..., j, j, None]
            is_new = variance > _REDUNDANT * self.factors[..., j, j, None]
            root[..., j] = loading = rest[..., j] / np.sqrt(np.where(is_new, variance, np.inf))
            rest -= loading[..., None] * loading[..., None, :]
        triangle = np.tril(root[..., :k])
        inverse = np.linalg.inv(triangle + np.eye(k) * (triangle == 0))
        shared = times(self.first[:, 1:], inverse.mT) * triangle.any(-2)
        own = self.variance - (shared**2).sum(1)
        own = np.sqrt(np.where(own > _REDUNDANT * self.variance, own, 0))
        return Root(np.column_stack([shared, own]), root)
