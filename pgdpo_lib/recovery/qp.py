"""Many small quadratic programs that share a Hessian and a feasible set."""

from typing import NamedTuple

import daqp
import numpy as np

from pgdpo_lib.checks import Array, floats
from pgdpo_lib.model.feasible_set import DAQP_EQUALITY, FeasibleSet

KKT_TOLERANCE = 1e-9
_ROUNDING = 1e-12
_STATES_AT_ONCE = 4096


class Solution(NamedTuple):
    """Weights (S, n), one multiplier for each of the feasible set's labels, and KKT residuals."""

    weights: Array
    multipliers: Array
    residual: Array


class QuadraticProgram:
    """Maximise linear'pi - pi' hessian pi / 2 over a feasible set, for many linear terms.

    One active-set workspace serves all of them, each starting from its neighbour's solution. A
    volatility cap is measured with `hessian`, which must then be the covariance.

    With `keep_warm` the workspace also outlives a call. That is faster for many assets, but the
    last digits of an answer then depend on earlier calls.
    """

    def __init__(self, hessian: Array, feasible: FeasibleSet, keep_warm: bool = False) -> None:
        self._feasible, self._covariance, self._box = feasible, hessian, feasible.box
        self._scale = float(np.diag(hessian).mean())
        self._hessian = feasible.polyhedron_hessian(hessian / self._scale)
        polyhedron = feasible.as_polyhedron()
        self._rows = polyhedron.independent_rows()
        self._row_size = np.abs(polyhedron.matrix[self._rows]).max(1)
        self._matrix = polyhedron.matrix[self._rows] / self._row_size[:, None]
        self._bound = polyhedron.bound[self._rows] / self._row_size
        self._equality = polyhedron.equality[self._rows]
        # daqp is faster with bounds on single variables kept apart from general rows.
        scaled = FeasibleSet(self._matrix, self._bound, self._equality, row_labels=())
        self._tightest, _ = scaled.tightest_bounds()
        self._general = np.flatnonzero(~scaled.is_bound)
        self._keep_warm = keep_warm
        self._kept: daqp.Model | None = None

    def solve(self, linear: Array) -> Solution:
        """Solve for linear terms (S, n). Raises, naming the state, if a KKT check fails."""
        linear = floats("linear", linear).reshape(-1, len(self._covariance))
        solution = self._solve_polyhedral(linear)
        if self._feasible.volatility:
            solution = self._apply_volatility_cap(linear, solution, self._feasible.volatility)
        if not (solution.residual <= KKT_TOLERANCE).all():
            state = int(np.nan_to_num(solution.residual, nan=np.inf).argmax())
            raise ValueError(
                f"the QP at state {state} was not solved (KKT residual "
                f"{solution.residual[state]:.1e}): the covariance is too badly conditioned, or "
                "the constraints are almost contradictory"
            )
        return solution

    def _solve_polyhedral(self, linear: Array) -> Solution:
        count, n = linear.shape
        split, shown = bool(self._feasible.leverage), len(self._feasible.row_labels)
        weights, residual = np.empty((count, n)), np.empty(count)
        multipliers = np.zeros((count, shown + split))
        order = _neighbours_in_order(linear)
        workspace = self._kept or self._workspace()
        self._kept = workspace if self._keep_warm else None
        for first in range(0, count, _STATES_AT_ONCE):
            part = order[first : first + _STATES_AT_ONCE]
            terms = linear[part] / self._scale
            terms = np.hstack([terms, -terms]) if split else terms
            points, duals = self._run(workspace, terms)
            errors = self._residual(terms, points, duals)
            for i in np.flatnonzero(~(errors < _ROUNDING)):
                points[i], duals[i], errors[i] = self._repair(terms[i], duals[i])
                self._kept = None  # it has drifted
            weights[part] = points[:, :n] - points[:, n:] if split else points
            residual[part] = errors
            named = self._rows < shown + split
            duals = duals * self._scale / self._row_size
            multipliers[np.ix_(part, self._rows[named])] = duals[:, named]
        lower, upper = self._box  # rounding must not leave a weight of -1e-17, or of 1e-17
        np.copyto(weights, lower, where=weights < lower + 1e-14)
        np.copyto(weights, upper, where=weights > upper - 1e-14)
        return Solution(weights, multipliers, residual)

    def _workspace(self, tolerance: float = _ROUNDING) -> daqp.Model | None:
        if not len(self._bound):
            return None
        model = daqp.Model()
        model.settings = {"primal_tol": tolerance, "iter_limit": 100_000}
        below, above = np.where(self._tightest < 0, 1e30, self._bound[self._tightest])
        bound, equality = self._bound[self._general], self._equality[self._general]
        flag, _ = model.setup(
            self._hessian,
            np.zeros(len(self._hessian)),
            self._matrix[self._general],
            np.r_[above, bound],
            np.r_[-below, np.where(equality, bound, -1e30)],
            np.r_[0 * above, DAQP_EQUALITY * equality].astype(np.intc),
        )
        if flag < 0:
            raise ValueError(f"the QP could not be set up (daqp code {flag}): is Sigma definite?")
        return model

    def _run(self, workspace: daqp.Model | None, terms: Array) -> tuple[Array, Array]:
        (count, size), rows = terms.shape, len(self._bound)
        if workspace is None:
            return np.linalg.solve(self._hessian, terms.T).T, np.zeros((count, 0))
        is_new = np.r_[True, (terms[1:] != terms[:-1]).any(1)]
        answers = []
        for cost in -terms[is_new]:
            workspace.update(f=cost)
            point, _, _, info = workspace.solve()
            answers.append(np.concatenate([point, info["lam"]]))
        points, on_bounds, on_rows = np.hsplit(
            np.array(answers)[is_new.cumsum() - 1], [size, 2 * size]
        )
        duals = np.zeros((count, rows + 1))  # the spare column takes the absent bounds
        duals[:, self._tightest[0]] = (-on_bounds).clip(0)
        duals[:, self._tightest[1]] = on_bounds.clip(0)
        duals[:, self._general] = on_rows
        return points, duals[:, :rows]

    def _repair(self, term: Array, dual: Array) -> tuple[Array, Array, float]:
        """The best answer that fresh solves give at a state where the warm start fell short.

        Rounding builds up over warm starts. And where limits coincide, as in a set with no
        interior, it can look like infeasibility: a looser search then finds the active set.
        """
        attempts = []
        for tolerance in (None, _ROUNDING, 1e-10, 1e-8, 1e-6, 1e-4):
            if tolerance:
                dual = self._run(self._workspace(tolerance), term[None])[1][0]
            points, duals = self._polish(term, dual)
            error = np.nan_to_num(self._residual(term[None], points, duals)[0], nan=np.inf)
            attempts.append((points[0], duals[0], float(error)))
            if error < _ROUNDING:
                break
        return min(attempts, key=lambda attempt: attempt[2])

    def _polish(self, term: Array, dual: Array) -> tuple[Array, Array]:
        """Solve the KKT equations of an active set afresh, with one step of refinement."""
        active = np.flatnonzero((dual != 0) | self._equality)
        rows, size = self._matrix[active], len(term)
        system = np.block([[self._hessian, rows.T], [rows, np.zeros((len(active),) * 2)]])
        target = np.r_[term, self._bound[active]]
        try:
            answer = np.linalg.solve(system, target)
            answer += np.linalg.solve(system, target - system @ answer)
        except np.linalg.LinAlgError:  # dependent rows
            answer = np.linalg.lstsq(system, target)[0]
        dual = np.zeros_like(dual)
        dual[active] = answer[size:]
        return answer[None, :size], dual[None]

    def _residual(self, terms: Array, points: Array, duals: Array) -> Array:
        """The worst violation of stationarity, feasibility, dual signs and complementarity."""
        size = np.maximum(np.abs(terms).max(1), np.abs(points).max(1)).clip(1)
        stationarity = np.abs(terms - points @ self._hessian - duals @ self._matrix).max(1) / size
        slack = (self._bound - points @ self._matrix.T) / np.abs(points).max(1).clip(1)[:, None]
        natural = np.where(self._equality, slack, np.minimum(slack, duals / size[:, None]))
        return np.maximum(stationarity, np.abs(natural).max(1, initial=0))

    def _apply_volatility_cap(self, linear: Array, free: Solution, cap: float) -> Solution:
        """The cap's multiplier only shrinks the linear term, so search for that one number."""
        from scipy.optimize.elementwise import find_root

        def excess(weights: Array) -> Array:
            return np.sqrt(((weights @ self._covariance) * weights).sum(1)) / cap - 1

        def miss(shrink: Array, states: Array) -> Array:
            return excess(self._solve_polyhedral(shrink[:, None] * linear[states]).weights)

        weights, multipliers, residual = free
        multipliers = np.column_stack([multipliers, np.zeros(len(linear))])
        if (over := np.flatnonzero(excess(weights) > 1e-13)).size:
            root = find_root(miss, (0.0, 1.0), args=(over,), tolerances={"fatol": 1e-13})
            shrink = np.fmin(root.x, 1)  # NaN where rounding alone had passed the cap
            capped = self._solve_polyhedral(shrink[:, None] * linear[over])
            weights[over] = capped.weights
            residual[over] = np.maximum(capped.residual, np.abs(excess(capped.weights)))
            multipliers[over, :-1] = capped.multipliers / shrink[:, None]
            multipliers[over, -1] = (1 / shrink - 1) * cap
        return Solution(weights, multipliers, residual)


def _neighbours_in_order(linear: Array) -> Array:
    """Sort along the main direction of spread, so that active sets change little in turn."""
    if len(linear) < 3:
        return np.arange(len(linear))
    sample = linear[:: max(1, len(linear) // 32)]
    direction = np.linalg.svd(sample - sample.mean(0), full_matrices=False)[2][0]
    return np.argsort(linear @ direction, kind="stable")
