"""The decoder's QP for long runs of similar calls, solved for a whole batch at once.

With z = (weights, prices of the general rows A pi <= b), the KKT conditions read

    z = clip(u, lowest, highest),   u = z + q - K z,   K = [[H, A'], [-A, 0]],   q = (linear, -b).

A *face* says which entries of z rest on a bound: -1 on the lowest, 1 on the highest, 0 on neither.
The free entries then solve linear equations, and u points to the next face to try. That is block
principal pivoting (Judice and Pires 1994). From the faces of the last call it takes a round or a
few. It can go in circles, so the states that it does not settle go to daqp.

With few factors, all the q lie in a few directions. On each face, u is then a linear map of their
coordinates, which is found once and kept.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.linalg import block_diag

from pgdpo_lib.checks import Array
from pgdpo_lib.model.feasible_set import FeasibleSet
from pgdpo_lib.recovery.qp import ABSENT, ROUNDING, Batch, QuadraticProgram

_FEWEST_STATES = 16  # with fewer, daqp is done before the arrays are set up
_ROUNDS = 12
_MOST_DIRECTIONS = 12  # with more, states seldom share a face
_NUMBERS_KEPT = 2**23


class PivotingProgram(QuadraticProgram):
    """The same answers, but for last digits that depend on earlier calls.

    A covariance that moves is refused as singular only where that keeps a state from being solved.
    """

    def __init__(self, hessian: Array, feasible: FeasibleSet) -> None:
        super().__init__(hessian, feasible, keep_warm=True)
        rows, size = self._matrix[self._general], len(self._hessian)
        self._system = np.block([[self._hessian, rows.T], [-rows, np.zeros((len(rows),) * 2)]])
        upper, lower = self._sides(self._bound)
        self._lowest = np.r_[lower[:size], -ABSENT * self._equality[self._general]]
        self._highest = np.r_[upper[:size], np.full(len(rows), ABSENT)]
        self._is_moving = np.isin(self._general, self._moving)
        self._spans = [np.zeros((0, size)), np.zeros((0, len(rows)))]
        self._maps: dict[bytes, Array] = {}
        self._last_faces: Array = np.zeros(0)

    def _points(self, batch: Batch) -> tuple[Array, Array, Array]:
        (count, n), size, loading = batch.linear.shape, len(self._hessian), batch.loading
        if count < _FEWEST_STATES or not len(self._bound) or (loading is not None and size > n):
            return super()._points(batch)
        scale = self._scale if loading is None else 1.0
        terms, bound = self._terms_and_bounds(batch, scale)
        limits = np.broadcast_to(-bound[..., self._general], (count, len(self._general)))
        along = self._coordinates(terms, limits) if loading is None else None
        places = np.arange(count) if batch.places is None else batch.places
        faces = self._first_faces(batch, places)
        # With few bounds to rest on, daqp's one factorisation beats a large one for each face.
        is_dense = (faces == 0).mean() > 0.7 and size > (30 if along is None else 200)
        u, todo = np.zeros((count, 1 + len(self._system))), np.arange(count)
        for _ in range(0 if is_dense else _ROUNDS):
            face = faces[todo]
            if along is None:
                part = loading if loading is None or len(todo) == count else loading[todo]
                q = np.hstack([terms[todo], limits[todo]])[:, None]
                tried = self._on_faces(face, q, part)[:, 0]
            else:
                tried = (along[todo, None] @ self._kept_maps(face))[:, 0]
            u[todo], faces[todo] = tried, self._face_of(tried[:, :-1] + ROUNDING * face)
            if not len(todo := todo[(faces[todo] != face).any(1)]):
                break
        z = u[:, :-1].clip(self._lowest, self._highest)
        u[:, :size] -= z[:, :size]  # what is clipped off is the price of a bound
        duals = self._duals(u) * scale
        # Beside a huge linear term, a face that looks exact can still miss a limit.
        excess = z[:, :size] @ self._system[:size, size:] + limits
        misses = np.maximum(excess, self._lowest[size:] - z[:, size:])
        errors = np.abs(np.column_stack([u[:, -1], misses])).max(1)
        errors[todo] = np.nan
        if (is_left := ~(errors < 100 * ROUNDING)).any():
            z[is_left, :size], duals[is_left], errors[is_left] = super()._points(batch.at(is_left))
            faces[is_left] = self._face_at(z[is_left, :size], duals[is_left])
        self._last_faces[places] = faces
        return z[:, :size], duals, errors

    def _first_faces(self, batch: Batch, places: Array) -> Array:
        """Those last found at these places. A new place borrows one, and daqp finds the first."""
        if not len(self._last_faces):
            self._last_faces = self._face_at(*super()._points(batch.at(np.arange(1)))[:2])
        if len(self._last_faces) <= places.max():
            self._last_faces = np.resize(self._last_faces, (places.max() + 1, len(self._system)))
        return self._last_faces[places]

    def _face_of(self, u: Array) -> Array:
        return (u > self._highest).astype(np.int8) - (u < self._lowest)

    def _face_at(self, points: Array, duals: Array) -> Array:
        z = np.hstack([points, duals[:, self._general]])
        return np.where(z < self._lowest + ROUNDING, np.int8(-1), self._face_of(z + ROUNDING))

    def _on_faces(self, faces: Array, q: Array, loading: Array | None = None) -> Array:
        """u on each face for J right sides, (F, J, size of z), and then its error, or NaN.

        The bounds count in the last right side alone, so that the J parts can be added up. With a
        `loading`, its square is the Hessian.
        """
        is_free, system, n = faces == 0, self._system, len(self._hessian)
        z = np.zeros((len(faces), *q.shape[1:]))
        z[:, -1] = np.where(faces > 0, self._highest, self._lowest * (faces < 0))
        if loading is not None:
            system = system - np.pad(self._hessian, (0, len(system) - n))

        def gradient() -> Array:
            rest = q - (z.reshape(-1, len(system)) @ system.T).reshape(z.shape)
            if loading is not None:
                rest[..., :n] -= z[..., :n] @ loading @ loading.mT
            return rest

        target = gradient() if z.any() else q + z
        for alike in _equal_sized(is_free.sum(1)):
            free = is_free[alike[:, 0]].nonzero()[1].reshape(len(alike), -1)
            block = system.take(free[:, :, None] * len(system) + free[:, None])
            if loading is not None:
                rows = loading[alike, np.minimum(free, n - 1)]
                rows[free >= n] = 0
                block += rows @ rows.mT
            # Limits that clash make it singular. A ridge gives them huge prices, so one is left.
            for ridge in (0, 1e-13):
                with suppress(np.linalg.LinAlgError):
                    np.einsum("fii->fi", block)[:] += ridge
                    z[alike, :, free] = np.linalg.solve(block, target[alike, :, free])
                    break
        rest = gradient()
        miss = rest * is_free[:, None]
        error = np.abs(miss).max(2) / np.abs(q[..., :n]).max(2).clip(1)
        return np.dstack([z + rest - miss, np.where(error < 10 * ROUNDING, error, np.nan)])

    def _kept_maps(self, faces: Array) -> Array:
        keys = faces.view(f"V{faces.shape[1]}").ravel().tolist()
        if len(self._maps) * self._directions.size > _NUMBERS_KEPT:
            self._maps = {}
        if new := {key: i for i, key in enumerate(keys) if key not in self._maps}:
            maps = self._on_faces(faces[list(new.values())], self._directions[None])
            self._maps.update(zip(new, maps, strict=True))
        return np.array([self._maps[key] for key in keys])

    def _coordinates(self, terms: Array, limits: Array) -> Array | None:
        """Those of each q along `_directions`, as long as a few of those span them all."""
        fixed, limits = limits[0] * ~self._is_moving, limits * self._is_moving
        spans = [_spanning(*pair) for pair in zip((terms, limits), self._spans, strict=False)]
        if not spans or sum(map(len, spans)) > _MOST_DIRECTIONS:
            self._spans = []
            return None
        if not (self._maps and all(map(np.array_equal, spans, self._spans))):
            self._directions = block_diag(spans[0], np.vstack([spans[1], fixed]))
            self._spans, self._maps = spans, {}
        return np.column_stack([terms @ spans[0].T, limits @ spans[1].T, np.ones(len(terms))])


def _equal_sized(sizes: Array) -> Iterator[Array]:
    """Columns of indices whose systems have one size, and fit in memory together."""
    for size in np.unique(sizes[sizes > 0]).tolist():
        alike, most = (sizes == size).nonzero()[0][:, None], 1 + _NUMBERS_KEPT // size**2
        yield from (alike[first : first + most] for first in range(0, len(alike), most))


def _spanning(rows: Array, known: Array) -> Array:
    """Orthonormal directions that span these rows: the `known` ones if they do, or else new ones.

    Where a few do not, it gives the rows themselves, which are too many.
    """
    # Beside a huge entry, the others must still be exact.
    sizes, span = np.einsum("sn,sn->s", rows, rows).clip(1, 1e14), known
    for attempt in range(_MOST_DIRECTIONS + 2):
        rest = rows - rows @ span.T @ span
        misses = np.einsum("sn,sn->s", rest, rest) / sizes
        if misses.max() < (ROUNDING / 10) ** 2:
            return span
        longer = np.vstack([span, rest[misses.argmax()]])
        span = np.linalg.qr(longer.T).Q.T if attempt else known[:0]
    return rows
