"""The points at which an equation is imposed, and the fit of a function to values there."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.numerics.basis import Basis
from pgdpo_lib.deployment.numerics.covariance import Covariance
from pgdpo_lib.deployment.numerics.differences import STENCIL
from pgdpo_lib.deployment.numerics.field import Jet
from pgdpo_lib.deployment.numerics.wealth_axis import WealthAxis


class RightSide(NamedTuple):
    """df / d(time left) at B points, and its derivatives in f, Df and (twice) D2f."""

    change: Array  # (B,)
    decay: Array  # (B,)
    drift: Array  # (B, 1 + k)
    covariance: Covariance
    inputs: Array  # (B, n), its derivatives in coefficients that the factors may drive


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
        each = basis.derivatives(factors, np.eye(basis.size)[None], curved=0)[0]
        left, singular, right = np.linalg.svd(each, full_matrices=False)
        keep = singular > 1e-11 * singular[0]
        self._to_basis = right[keep] / singular[keep, None]
        nodes, size, self._values = len(axis.nodes), keep.sum(), left[:, keep].copy()
        _, slopes, curvatures = basis.derivatives(factors, self._to_basis[None], curved=size)
        curvatures = curvatures.reshape(len(factors), size, factors.shape[1] ** 2)
        features = np.concatenate([self._values[..., None], slopes, curvatures], 2)
        self._features = features.mT.copy()  # (D, 1 + k + k k, P)
        neighbours = np.arange(nodes)[:, None] + STENCIL
        self._stencils, self._neighbours = stencils, neighbours.clip(0, nodes - 1)
        self._line = self._along_wealth(axis.nodes[:, None])  # what they make of log wealth itself
        self._line[1] += nodes == 1
        rows = (size * np.arange(nodes)[:, None] + np.arange(size))[:, None, :, None]
        columns = (size * self._neighbours[..., None] + np.arange(size))[:, :, None]
        self._bands = int((rows - columns).max())
        # Where each block's entries go in LAPACK's bands. Those past an end go to a spare place.
        self._banded = columns * (2 * self._bands + 1) + self._bands + rows - columns
        self._banded[neighbours != self._neighbours] = -1

    def in_basis(self, slices: Array) -> Array:
        """The weights on the functions of the basis itself."""
        return slices @ self._to_basis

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
        k = self.factors.shape[1]
        values, slopes, curvatures = np.split(rows.reshape(-1, 3, kinds), [1, 1 + k], 2)
        return Jet.of(values[..., 0], slopes, curvatures.reshape(len(values), 3, k, k))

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
        covariance = side.covariance.whole().reshape(nodes, count, 1 + k, 1 + k)
        speed, diffusion = np.abs(drift[..., :1]), covariance[..., 1:, 1:].reshape(nodes, count, -1)
        responses = [self._combine(decay - gain, drift[..., 1:], diffusion / 2)]
        if nodes > 1:  # one for each of the wealth axis's stencils
            responses.append(self._combine(drift[..., :1], covariance[..., 0, 1:]))
            responses += [self._combine(covariance[..., :1, 0] / 2), self._combine(speed)]
        leak = responses[0] - self._values @ (self._values.T @ responses[0])
        tests = (self._values - memory * leak).mT
        products = np.stack([tests @ response for response in responses], 1)
        stencils = self._stencils[: len(responses)].transpose(1, 2, 0)
        blocks = stencils @ products.reshape(nodes, len(responses), -1)
        fourth_difference = self._along_wealth(slice_)[3] @ self._values.T + power * self._line[3]
        damping = speed * fourth_difference[..., None]
        miss = rate - (tests @ (side.change.reshape(nodes, count, 1) + damping))[..., 0]
        if not (np.isfinite(miss).all() and np.isfinite(blocks).all()):
            return np.full_like(slice_, np.nan)  # the sweep then tries a shorter step
        if nodes == 1:
            return np.linalg.solve(products[0, 0], miss[0])[None]
        entries = np.zeros(slice_.size * (2 * self._bands + 1) + 1)
        entries[self._banded.ravel()] = blocks.ravel()
        matrix = entries[:-1].reshape(slice_.size, -1).T
        move = solve_banded((self._bands,) * 2, matrix, miss.ravel(), check_finite=False)
        return move.reshape(slice_.shape)

    def _combine(self, *multiples: Array) -> Array:
        """(nodes, D, P): these multiples of the basis's value, slopes and curvatures, summed."""
        joined = np.concatenate(multiples, 2).swapaxes(0, 1)
        return (joined @ self._features[:, : joined.shape[2]]).swapaxes(0, 1)

    def _along_wealth(self, slice_: Array) -> Array:
        return np.einsum("snj,njp->snp", self._stencils, slice_[self._neighbours])
