"""The decoder's QP with a charge on each trade:

    w = argmax  w'linear - w'Sigma w / 2 - sum_i charge_i |w_i - held_i|   within the limits.

Each asset's range is cut into pieces on which the charge is linear: a sale and a purchase, each
cut again at zero under a leverage limit. How far each piece is filled is then a variable of an
ordinary QP. Few assets move, so the solver gets the most promising pieces, and then more, until
the KKT conditions hold for all.
"""

from functools import partial

import daqp
import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.model.feasible_set import FeasibleSet
from pgdpo_lib.recovery import qp

_ROUNDING = 1e-12
_TOLERANCE = 1e-10
_ADDED = 6  # pieces of each kind in the first round; later ones add more, and all that would gain
_ATTEMPTS = 6  # the last takes every piece


class TradeQP:
    """Solves that program at a batch of states, where the limits may be tighter than stated."""

    def __init__(self, covariance: Array, feasible: FeasibleSet) -> None:
        self._covariance, self._feasible, n = covariance, feasible, len(covariance)
        self._scale = float(np.diag(covariance).mean())
        self._tightest, self._box = feasible.tightest_bounds()
        self._general = np.setdiff1d(feasible.independent_rows(), np.flatnonzero(feasible.is_bound))
        kinds = 4 if feasible.leverage else 2
        self._direction = np.repeat([-1.0, 1.0], kinds // 2 * n)
        rows = np.tile(feasible.matrix[self._general], kinds) * self._direction
        if feasible.leverage:  # sell short, sell what is owned, buy back, and buy
            rows = np.vstack([rows, np.repeat([1, -1, -1, 1], n)])
        self._row_size = np.abs(rows).max(1)
        self._rows = rows / self._row_size[:, None]
        # This much of each variance is counted piece by piece, which keeps the Hessian definite.
        self._own = np.linalg.eigvalsh(covariance / self._scale)[0] / 2
        self._shared = covariance / self._scale - self._own * np.eye(n)
        shared = np.outer(self._direction, self._direction) * np.tile(self._shared, (kinds, kinds))
        self._hessian = shared + self._own * np.eye(len(shared))

    def __call__(self, linear: Array, charge: Array, held: Array, margin: Array) -> Array:
        """The best weights. All are (B, n) but `margin`, which tightens each limit of `labels`."""

        def uncapped(terms: Array, share: Array, at: Array) -> qp.Solution:
            weights = self._polyhedral(terms, share * charge[at], held[at], margin[at])
            return qp.Solution(weights, np.zeros((len(at), 0)), np.zeros(len(at)))

        solve: qp.Solver = uncapped
        for i, (centre, limit) in enumerate(caps := self._feasible.caps):
            cap = centre, limit - margin[:, i - len(caps)]
            solve = partial(qp.below_the_cap, solve, lambda w, _: w @ self._covariance, cap)
        weights, _, residual = solve(linear, np.ones((len(held), 1)), np.arange(len(held)))
        if not (residual <= qp.KKT_TOLERANCE).all():
            raise ValueError(f"the QP of a trade {qp.unsolved(residual.max())}")
        for exact in (0.0, *self._box, held):  # rounding must not leave dust, or trade it
            np.copyto(weights, exact, where=np.abs(weights - exact) < _ROUNDING)
        return weights

    def _polyhedral(self, linear: Array, charge: Array, held: Array, margin: Array) -> Array:
        feasible, general = self._feasible, self._general
        lowest, highest = np.repeat(self._box[:, None], len(held), 1)
        for side, edge in zip(self._tightest, (lowest, highest), strict=True):
            rows, assets = side[side >= 0], np.flatnonzero(side >= 0)
            edge[:, assets] -= margin[:, rows] / feasible.matrix[rows, assets]
        start = held.clip(lowest, highest)
        room = feasible.bound[general] - margin[:, general] - start @ feasible.matrix[general].T
        floor = np.where(feasible.equality[general], room, -np.inf)
        begins, ends = [start, start], [lowest, highest]
        if feasible.leverage:
            sold, covered = start.clip(None, lowest.clip(0)), start.clip(highest.clip(None, 0))
            begins, ends = [sold, start, start, covered], [lowest, sold, covered, highest]
            gross = feasible.leverage - margin[:, len(feasible.bound)] - np.abs(start).sum(1)
            room = np.column_stack([room, gross])
            floor = np.column_stack([floor, np.full(len(held), -np.inf)])
        begin, kinds = np.hstack(begins), len(begins)
        gain = self._direction * np.tile(linear - start @ self._covariance, kinds)
        gain = (gain - np.tile(charge, kinds)) / self._scale
        gain -= self._own * np.abs(begin - np.tile(start, kinds))
        lower = np.hstack([np.zeros_like(gain), floor / self._row_size])
        upper = np.hstack([np.abs(np.hstack(ends) - begin), room / self._row_size])
        return start + self._moves(self._fill(gain, lower, upper))

    def _moves(self, filled: Array) -> Array:
        return (self._direction * filled).reshape(len(filled), -1, len(self._shared)).sum(1)

    def _fill(self, gain: Array, lower: Array, upper: Array) -> Array:
        """Maximise gain'x - x'Hx / 2 with lower <= (x, rows @ x) <= upper, at each state."""
        (count, size), n, rows = gain.shape, len(self._shared), self._rows
        filled, prices = np.zeros((count, size)), np.zeros((count, len(rows)))
        is_tried = np.tile(np.arange(lower.shape[1]) >= size, (count, 1))
        todo = np.arange(count)
        for attempt in range(_ATTEMPTS + 1):
            x, length = filled[todo], upper[todo, :size]
            risk = self._direction * np.tile(self._moves(x) @ self._shared, size // n)
            net, used = gain[todo] - risk - self._own * x - prices[todo] @ rows, x @ rows.T
            allowed = (used + prices[todo]).clip(lower[todo, size:], upper[todo, size:])
            misses = np.hstack([(x + net).clip(0, length) - x, allowed - used])
            residual = np.abs(misses).max(1) / np.hstack([x, np.abs(prices[todo])]).max(1).clip(1)
            if not (is_open := ~(residual <= _TOLERANCE)).any():
                return filled
            todo = todo[is_open]
            is_new = (length[is_open] > 0) & ~is_tried[todo, :size]
            promise = np.where(is_new, net[is_open], -np.inf).reshape(len(todo), -1, n)
            # The first round has no prices for the rows yet, so its gains may all be too high.
            enough = np.sort(promise)[..., [-min(n, _ADDED * 2**attempt)]]
            least = np.minimum(enough, 0) if attempt else enough
            is_promising = (promise >= least).reshape(is_new.shape) | (attempt >= _ATTEMPTS - 1)
            is_tried[todo, :size] |= is_new & is_promising
            for i in todo.tolist():
                both = is_tried[i].nonzero()[0]
                tried = both[: len(both) - len(rows)]
                terms = self._hessian.take(tried, 0).take(tried, 1), -gain[i][tried]
                limits = rows.take(tried, 1), upper[i][both], lower[i][both]
                best, _, flag, info = daqp.solve(*terms, *limits, primal_tol=_ROUNDING)
                if flag > 0:  # else these pieces alone cannot meet the limits
                    filled[i][tried], prices[i] = best, info["lam"][len(tried) :]
        raise ValueError(f"the QP of a trade {qp.unsolved(residual.max())}")
