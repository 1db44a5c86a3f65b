"""A QP for long runs of similar calls, which leaves out the assets that nobody wants."""

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.model.feasible_set import FeasibleSet
from pgdpo_lib.recovery.qp import KKT_TOLERANCE, QuadraticProgram, Solution

_FEWEST_LEFT_OUT = 100  # below this, the bookkeeping costs more than it saves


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

    def _solve_polyhedral(self, linear: Array) -> Solution:
        if self._small is None:
            solution = super()._solve_polyhedral(linear)
            self._release((solution.weights != self._floor).any(0))
            return solution
        pinned, matrix = self._pinned, self._feasible.matrix
        weights = np.tile(np.where(pinned, self._floor, 0), (len(linear), 1))
        part = self._small._solve_polyhedral((linear - weights[0] @ self._covariance)[:, ~pinned])
        multipliers = np.zeros((len(linear), len(matrix)))
        weights[:, ~pinned], multipliers[:, self._small_rows] = part.weights, part.multipliers
        pull = linear - weights @ self._covariance - part.multipliers @ matrix[self._small_rows]
        rows = self._floor_row[pinned]
        multipliers[:, rows] = pull[:, pinned] / matrix[rows, pinned]
        solution, rising = Solution(weights, multipliers, part.residual), (pull > 0) & pinned
        if (missed := rising.any(1) | ~(part.residual < KKT_TOLERANCE)).any():
            for mine, full in zip(solution, super()._solve_polyhedral(linear[missed]), strict=True):
                mine[missed] = full
            risen = (weights != self._floor) & pinned
            # Where none rose, another limit held them down, which the smaller QP has to see.
            self._release(risen.any(0) | rising[~risen.any(1)].any(0))
        return solution

    def _release(self, assets: Array) -> None:
        """Unpin these assets, and set up the smaller QP if it is still worth having."""
        self._pinned = pinned = self._pinned & ~assets
        self._small, feasible = None, self._feasible
        if max(_FEWEST_LEFT_OUT, len(pinned) / 4) <= pinned.sum() < len(pinned):
            self._small_rows = rows = np.flatnonzero(feasible.matrix[:, ~pinned].any(1))
            matrix = feasible.matrix[rows]
            room = feasible.bound[rows] - matrix[:, pinned] @ self._floor[pinned]
            limits = FeasibleSet(
                matrix[:, ~pinned], room, feasible.equality[rows], ("",) * len(rows)
            )
            hessian = self._covariance[np.ix_(~pinned, ~pinned)]
            self._small = QuadraticProgram(hessian, limits, keep_warm=True)
