"""The points at which an equation is imposed, and the fit of a function to values there."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.numerics.basis import Basis
from pgdpo_lib.deployment.numerics.differences import STENCIL
from pgdpo_lib.deployment.numerics.field import Jet
from pgdpo_lib.deployment.numerics.wealth_axis import WealthAxis


class RightSide(NamedTuple):
    """df / d(time left) at B points, and its derivatives in f, Df and (twice) D2f."""

    change: Array  # (B,)
    decay: Array  # (B,)
    drift: Array  # (B, 1 + k)
    covariance: Array  # (B, 1 + k, 1 + k)


class Collocation:
    """Each wealth node with each of D factor values: least squares across, differences along.

    A slice is a function at one time, less `power` times log wealth: (nodes, P) numbers, in
    combinations of the basis that are orthonormal over the factor values.
    `relevance` (nodes, D) says where errors count.
    """

    def __init__(
        self, basis: Basis, factors: Array, axis: WealthAxis, relevance: Array, stencils: Array
    ) -> None:
        self.basis, self.factors, self.axis = basis, factors, axis
        self.relevance = relevance / relevance.sum()
        features = basis.features(factors, curvature=True)
        left, singular, right = np.linalg.svd(features[:, 0], full_matrices=False)
        keep = singular > 1e-11 * singular[0]
        self.to_basis = right[keep] / singular[keep, None]
        self._values, self._features = left[:, keep].copy(), features @ self.to_basis.T
        nodes, size = len(axis.nodes), keep.sum()
        neighbours = np.arange(nodes)[:, None] + STENCIL
        self._stencils, self._neighbours = stencils, neighbours.clip(0, nodes - 1)
        self._line = self._along_wealth(axis.nodes[:, None])  # what they make of log wealth itself
        self._line[1] += nodes == 1
        self._node, self._offset = np.nonzero(neighbours == self._neighbours)
        rows = (size * self._node[:, None] + np.arange(size))[:, :, None]
        columns = (size * neighbours[self._node, self._offset, None] + np.arange(size))[:, None]
        self._bands = int((rows - columns).max())
        self._banded = np.broadcast_arrays(self._bands + rows - columns, columns)

    def fit(self, values: Array, power: float) -> Array:
        """The slice that best matches these values at the points."""
        return (values.reshape(-1, len(self.factors)) - power * self._line[0]) @ self._values

    def jet(self, slice_: Array, power: float) -> Jet:
        along = self._along_wealth(slice_)[:3]
        count, kinds, size = self._features.shape
        rows = np.zeros((len(slice_), count, 3, kinds))
        for order in range(3 if len(slice_) > 1 else 1):
            flat = along[order] @ self._features.reshape(-1, size).T
            rows[:, :, order] = flat.reshape(-1, count, kinds)
        rows[..., 0] += power * self._line[:3].transpose(1, 2, 0)
        return Jet.of(rows.reshape(-1, 3, kinds), self.factors.shape[1], np.zeros(0))

    def norm(self, slices: Array) -> Array:
        """The root mean square of each slice of (..., nodes, P), where it is relevant."""
        return np.sqrt(((slices @ self._values.T) ** 2 * self.relevance).sum((-2, -1)))

    def newton_step(
        self, slice_: Array, power: float, rate: Array, gain: float, side: RightSide, memory: float
    ) -> Array:
        """The move d for which rate + gain d is the equation's change at `slice_` + d.

        A plain fit lets functions grow that the equation carries out of the basis. Over about
        `memory` years they are damped, by also shrinking the unfitted part of the change.
        """
        nodes, (count, k) = len(slice_), self.factors.shape
        decay, drift = (part.reshape(nodes, count, -1) for part in (side.decay, side.drift))
        covariance = side.covariance.reshape(nodes, count, 1 + k, 1 + k)
        speed, diffusion = np.abs(drift[..., :1]), covariance[..., 1:, 1:].reshape(nodes, count, -1)
        responses = [self._combine(decay - gain, drift[..., 1:], diffusion / 2)]
        if nodes > 1:  # one for each of the wealth axis's stencils
            responses.append(self._combine(drift[..., :1], covariance[..., 0, 1:]))
            responses += [self._combine(covariance[..., :1, 0] / 2), self._combine(speed)]
        leak = responses[0] - self._values @ (self._values.T @ responses[0])
        tests = (self._values - memory * leak).mT
        blocks = np.zeros((len(self._node), *[slice_.shape[1]] * 2))
        for response, stencil in zip(responses, self._stencils, strict=False):
            blocks += stencil[self._node, self._offset, None, None] * (tests @ response)[self._node]
        fourth_difference = self._along_wealth(slice_)[3] @ self._values.T + power * self._line[3]
        damping = speed * fourth_difference[..., None]
        miss = rate - (tests @ (side.change.reshape(nodes, count, 1) + damping))[..., 0]
        if not (np.isfinite(miss).all() and np.isfinite(blocks).all()):
            return np.full_like(slice_, np.nan)  # the sweep then tries a shorter step
        if nodes == 1:  # numpy's threads and scipy's would fight, for no gain
            return np.linalg.solve(blocks[0], miss[0])[None]
        matrix = np.zeros((2 * self._bands + 1, slice_.size))
        matrix[tuple(self._banded)] = blocks
        move = solve_banded((self._bands,) * 2, matrix, miss.ravel(), check_finite=False)
        return move.reshape(slice_.shape)

    def _combine(self, *multiples: Array) -> Array:
        """(nodes, D, P): these multiples of the basis's value, slopes and curvatures, summed."""
        joined = np.concatenate(multiples, 2).swapaxes(0, 1)
        return (joined @ self._features[:, : joined.shape[2]]).swapaxes(0, 1)

    def _along_wealth(self, slice_: Array) -> Array:
        return np.einsum("snj,njp->snp", self._stencils, slice_[self._neighbours])
