"""A QP for long runs of similar calls, which leaves out the assets that nobody wants."""

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.model.feasible_set import FeasibleSet
from pgdpo_lib.recovery.qp import KKT_TOLERANCE, Batch, QuadraticProgram, Solution

# Below these, the bookkeeping costs more than it saves: with one Hessian, and with one a state.
_FEWEST_LEFT_OUT = {False: 100, True: 10}


class ScreenedProgram(QuadraticProgram):
    """The same answers, from a smaller QP over the assets that have left their lower bound so far.

    The others are pinned there. A state at which one of them would rather rise fails the KKT
    conditions, and is solved in full.
    """

    def __init__(self, hessian: Array, feasible: FeasibleSet) -> None:
        super().__init__(hessian, feasible, keep_warm=True)
        (self._floor_row, _), (self._floor, _) = feasible.tightest_bounds()
        self._pinned = np.isfinite(self._floor) & (feasible.leverage is None)
        self._small: QuadraticProgram | None = None

    def _solve_polyhedral(self, batch: Batch) -> Solution:
        if self._small is None:
            solution = super()._solve_polyhedral(batch)
            self._release((solution.weights != self._floor).any(0), batch)
            return solution
        (linear, loading, bound), pinned, matrix = batch, self._pinned, self._feasible.matrix
        weights = np.tile(np.where(pinned, self._floor, 0), (len(linear), 1))
        rest = linear - batch.risk(weights, self._covariance) if weights.any() else linear
        room = None if bound is None else bound - self._used
        free = None if loading is None else loading[:, ~pinned]
        small = Batch(rest[:, ~pinned], free, None if room is None else room[:, self._small_rows])
        part = self._small._solve_polyhedral(small)
        multipliers = np.zeros((len(linear), len(matrix)))
        weights[:, ~pinned], multipliers[:, self._small_rows] = part.weights, part.multipliers
        pull = linear - batch.risk(weights, self._covariance)
        pull -= part.multipliers @ matrix[self._small_rows]
        rows = self._floor_row[pinned]
        multipliers[:, rows] = pull[:, pinned] / matrix[rows, pinned]
        solution, rising = Solution(weights, multipliers, part.residual), (pull > 0) & pinned
        missed = rising.any(1) | ~(part.residual < KKT_TOLERANCE)
        if room is not None:  # a moving bound can push a pinned asset up
            missed |= (np.delete(room, self._small_rows, 1) < 0).any(1)
        if missed.any():
            again = super()._solve_polyhedral(batch.at(missed))
            for mine, full in zip(solution, again, strict=True):
                mine[missed] = full
            risen = (weights != self._floor) & pinned
            # Where none rose, another limit held them down, which the smaller QP has to see.
            self._release(risen.any(0) | rising[~risen.any(1)].any(0), batch)
        return solution

    def _release(self, assets: Array, batch: Batch) -> None:
        """Unpin these assets, and set up the smaller QP if it is still worth having."""
        self._pinned = pinned = self._pinned & ~assets
        self._small, feasible = None, self._feasible
        fewest = _FEWEST_LEFT_OUT[batch.loading is not None]
        if max(fewest, len(pinned) / 4) <= pinned.sum() < len(pinned):
            self._small_rows = rows = np.flatnonzero(feasible.matrix[:, ~pinned].any(1))
            matrix = feasible.matrix[rows][:, ~pinned]
            self._used = feasible.matrix[:, pinned] @ self._floor[pinned]
            room = (feasible.bound - self._used)[rows]
            limits = FeasibleSet(matrix, room, feasible.equality[rows], ("",) * len(rows))
            hessian = self._covariance[np.ix_(~pinned, ~pinned)]
            self._small = QuadraticProgram(hessian, limits, keep_warm=True)
