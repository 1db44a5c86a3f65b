"""Many small quadratic programs over the same rows of limits."""

from collections.abc import Callable
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import daqp
import numpy as np

from pgdpo_lib.checks import Array, floats
from pgdpo_lib.model.feasible_set import DAQP_EQUALITY, FeasibleSet

KKT_TOLERANCE = 1e-9
ROUNDING = 1e-12
ABSENT = 1e30  # daqp's stand-in for no bound
_STATES_AT_ONCE = 4096
_MOST_TRIES = 200  # in the search for a cap's multiplier; the residual shows a failure
_SINGULAR = 1e-13  # the share of an asset's variance that the others leave unexplained


class Solution(NamedTuple):
    """Weights (S, n), one multiplier for each of the feasible set's labels, and KKT residuals."""

    weights: Array
    multipliers: Array
    residual: Array


# From linear terms, the share of the objective that they stand for, and which states they are.
Solver = Callable[[Array, Array, Array], Solution]
_Risk = Callable[[Array, Array], Array]  # multiplies weights by the covariance at some states


class Batch(NamedTuple):
    """What differs between S programs. A part that is None is the shared one."""

    linear: Array  # (S, n)
    loading: Array | None = None  # (S, n, d), whose square is the Hessian
    bound: Array | None = None  # of the rows that move, as `FeasibleSet.moving_bounds` gives them
    places: Array | None = None  # (S,): a state is like those that had its place in earlier calls

    def at(self, index: Array) -> "Batch":
        return Batch._make(part if part is None else part[index] for part in self)

    def risk(self, weights: Array, shared: Array) -> Array:
        """The Hessian times the weights, (S, n)."""
        if self.loading is None:
            return weights @ shared
        return (weights[:, None] @ self.loading @ self.loading.mT)[:, 0]


class _Scaled(NamedTuple):
    """A batch in the solver's variables and units; a shared part has no leading axis."""

    terms: Array
    hessian: Array
    bound: Array

    def one(self, i: int) -> "_Scaled":
        hessian = self.hessian[i] if self.hessian.ndim == 3 else self.hessian
        bound = self.bound[i] if self.bound.ndim == 2 else self.bound
        return _Scaled(self.terms[i : i + 1], hessian, bound)


class QuadraticProgram:
    """Maximise linear'pi - pi' hessian pi / 2 over a feasible set, for many linear terms.

    One active-set workspace serves all of them, each starting from its neighbour's solution.

    Args:
        hessian: (n, n). A cap on risk is measured with it, so it must then be the covariance.
        feasible: `problem.feasible`, with limits that do not move.
        keep_warm: whether the workspace outlives a call. That is faster for many assets, but the
            last digits of an answer then depend on earlier calls.
    """

    def __init__(self, hessian: Array, feasible: FeasibleSet, keep_warm: bool = False) -> None:
        self._feasible, self._covariance, self._box = feasible, hessian, feasible.box
        self._scale = float(np.diag(hessian).mean())
        self._hessian = feasible.polyhedron_hessian(hessian / self._scale)
        polyhedron = feasible.as_polyhedron()
        self._rows = polyhedron.independent_rows()
        matrix, bound = polyhedron.matrix[self._rows], polyhedron.bound[self._rows]
        self._row_size, self._equality = np.abs(matrix).max(1), polyhedron.equality[self._rows]
        self._matrix, self._bound = matrix / self._row_size[:, None], bound / self._row_size
        # daqp is faster with bounds on single variables kept apart from general rows.
        kept = FeasibleSet(matrix, bound, self._equality, ())
        self._tightest, _ = kept.tightest_bounds()
        self._general = np.flatnonzero(~kept.is_bound)
        self._moving = np.searchsorted(self._rows, feasible.moving_rows)
        self._source = np.argmax(matrix != 0, 1)  # where `_duals` finds each row's multiplier
        self._source[self._general] = len(self._hessian) + np.arange(len(self._general))
        is_used = np.isin(np.arange(len(bound)), self._tightest)  # else another bound is tighter
        self._sign = np.where(kept.is_bound, is_used * self._matrix.sum(1), 1)
        self._keep_warm = keep_warm
        self._kept: daqp.Model | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kept": None}  # daqp's workspace cannot go to another process

    def solve(self, linear: Array) -> Solution:
        """The `weights`, `multipliers` and KKT `residual` for linear terms (S, n), or an error."""
        self._feasible.fixed("QuadraticProgram")
        solution = attempt(self, Batch(floats("linear", linear).reshape(-1, len(self._covariance))))
        if not (solution.residual <= KKT_TOLERANCE).all():
            state = int(np.nan_to_num(solution.residual, nan=np.inf).argmax())
            raise ValueError(f"the QP at state {state} {unsolved(solution.residual[state])}")
        return solution

    def _solve_polyhedral(self, batch: Batch) -> Solution:
        points, duals, residual = self._points(batch)
        n, split = len(self._covariance), bool(self._feasible.leverage)
        weights = points[:, :n] - points[:, n:] if split else points
        lower, upper = self._box  # rounding must not leave a weight of -1e-17, or of 1e-17
        weights = np.where(weights < lower + 1e-14, lower, weights)
        np.copyto(weights, upper, where=weights > upper - 1e-14)
        shown = len(self._feasible.row_labels) + split
        named = np.searchsorted(self._rows, shown)
        multipliers = duals[:, :named] / self._row_size[:named]
        if named < shown:  # an equality that others imply has no price
            implied = np.setdiff1d(np.arange(shown), self._rows)
            multipliers = np.insert(multipliers, implied - np.arange(len(implied)), 0, axis=1)
        return Solution(weights, multipliers, residual)

    def _points(self, batch: Batch) -> tuple[Array, Array, Array]:
        """The optimum in the solver's own variables, the duals of its rows, and the residuals."""
        order = _neighbours_in_order(batch.linear)
        found, residual = np.empty((len(order), len(self._hessian))), np.empty(len(order))
        prices = np.empty((len(order), len(self._bound)))
        workspace = self._kept or self._workspace(self._hessian, self._bound)
        self._kept = workspace if self._keep_warm else None
        for first in range(0, len(order), _STATES_AT_ONCE):
            part = order[first : first + _STATES_AT_ONCE]
            programs, scale, singular = self._scaled(batch.at(part))
            points, duals = self._run(workspace, programs)
            errors = self._residual(programs, points, duals)
            for i in np.flatnonzero(~(errors < ROUNDING)).tolist():
                points[i], duals[i], errors[i] = self._repair(programs.one(i), duals[i])
                self._kept = None  # it has drifted
            found[part], prices[part] = points, duals * scale
            residual[part] = np.where(singular, np.inf, errors)
        return found, prices, residual

    def _scaled(self, batch: Batch) -> tuple[_Scaled, Any, Any]:
        """The programs, the scale that was taken out of each, and whether each is singular."""
        hessian = self._hessian
        scale: Any = self._scale
        singular: Any = False
        if batch.loading is not None:
            covariance = batch.loading @ batch.loading.mT
            singular = is_singular(covariance)
            covariance[singular] = np.eye(covariance.shape[1])
            scale = np.einsum("sii->si", covariance).mean(1, keepdims=True)
            hessian = self._feasible.polyhedron_hessian(covariance / scale[..., None])
        terms, bound = self._terms_and_bounds(batch, scale)
        return _Scaled(terms, hessian, bound), scale, singular

    def _terms_and_bounds(self, batch: Batch, scale: Array | float) -> tuple[Array, Array]:
        terms, bound = batch.linear / scale, self._bound
        if batch.bound is not None:
            bound, moving = np.tile(bound, (len(batch.bound), 1)), self._moving
            bound[:, moving] = batch.bound / self._row_size[moving]
        return np.hstack([terms, -terms]) if self._feasible.leverage else terms, bound

    def _sides(self, bound: Array) -> tuple[Array, Array]:
        """daqp's upper and lower limits: those of the variables, then those of general rows."""
        absent = np.full((*bound.shape[:-1], 1), ABSENT)
        below, above = (np.append(bound, absent, -1)[..., rows] for rows in self._tightest)
        general = bound[..., self._general]
        lower = np.where(self._equality[self._general], general, -ABSENT)
        return np.append(above, general, -1).copy(), np.append(-below, lower, -1).copy()

    def _workspace(
        self, hessian: Array, bound: Array, tolerance: float = ROUNDING
    ) -> daqp.Model | None:
        if not len(bound):
            return None
        model, size = daqp.Model(), len(hessian)
        model.settings = {"primal_tol": tolerance, "iter_limit": 100_000}
        sense = np.r_[np.zeros(size), DAQP_EQUALITY * self._equality[self._general]].astype(np.intc)
        matrix = self._matrix[self._general]
        hessian = np.require(hessian, requirements=["C", "W"])  # daqp refuses a read-only array
        flag, _ = model.setup(hessian, np.zeros(size), matrix, *self._sides(bound), sense)
        if flag < 0:
            raise ValueError(f"the QP could not be set up (daqp code {flag}): is Sigma definite?")
        return model

    def _run(self, workspace: daqp.Model | None, programs: _Scaled) -> tuple[Array, Array]:
        terms, hessian, bound = programs
        count, size = terms.shape
        if workspace is None:
            if hessian.ndim == 3:
                return np.linalg.solve(hessian, terms[..., None])[..., 0], np.zeros((count, 0))
            return np.linalg.solve(hessian, terms.T).T, np.zeros((count, 0))
        sides = self._sides(bound) if bound.ndim == 2 else (None, None)
        changes = [-terms, hessian if hessian.ndim == 3 else None, *sides]
        is_new = np.arange(count) == 0
        for part in changes:
            if part is not None:
                is_new[1:] |= (part[1:] != part[:-1]).any(tuple(range(1, part.ndim)))
        new = (repeat(None) if part is None else part[is_new] for part in changes)
        answers: list[Array] = []
        is_stale = False
        for cost, matrix, upper, lower in zip(*new, strict=False):
            is_stale |= workspace.update(matrix, cost, None, upper, lower) < 0
            point, _, flag, info = workspace.solve()
            # A failed answer goes to `_repair`, where its multipliers are only a hint.
            answers += np.full(size, np.nan) if is_stale or flag <= 0 else point, info["lam"]
        found = np.concatenate(answers).reshape(len(answers) // 2, -1)[is_new.cumsum() - 1]
        return found[:, :size], self._duals(found[:, size:])

    def _duals(self, signed: Array) -> Array:
        """One a row, from daqp's multipliers: one a variable, and then one a general row."""
        duals = signed.take(self._source, 1)
        duals *= self._sign
        return np.maximum(duals, np.where(self._equality, -np.inf, 0), out=duals)

    def _repair(self, program: _Scaled, dual: Array) -> tuple[Array, Array, float]:
        """The best answer that fresh solves give at a state where the warm start fell short.

        Rounding builds up over warm starts. And where limits coincide, as in a set with no
        interior, it can look like infeasibility: a looser search then finds the active set.
        """
        attempts = []
        for tolerance in (None, ROUNDING, 1e-10, 1e-8, 1e-6, 1e-4):
            if tolerance:
                fresh = self._workspace(program.hessian, program.bound, tolerance)
                dual = self._run(fresh, program)[1][0]
            points, duals = self._polish(program, dual)
            error = np.nan_to_num(self._residual(program, points, duals)[0], nan=np.inf)
            attempts.append((points[0], duals[0], float(error)))
            if error < ROUNDING:
                break
        return min(attempts, key=lambda attempt: attempt[2])

    def _polish(self, program: _Scaled, dual: Array) -> tuple[Array, Array]:
        """Solve the KKT equations of an active set afresh, with one step of refinement."""
        active = np.flatnonzero((dual != 0) | self._equality)
        rows, size = self._matrix[active], len(program.hessian)
        system = np.block([[program.hessian, rows.T], [rows, np.zeros((len(active),) * 2)]])
        target = np.r_[program.terms[0], program.bound[active]]
        try:
            answer = np.linalg.solve(system, target)
            answer += np.linalg.solve(system, target - system @ answer)
        except np.linalg.LinAlgError:  # dependent rows
            answer = np.linalg.lstsq(system, target)[0]
        dual = np.zeros_like(dual)
        dual[active] = answer[size:]
        return answer[None, :size], dual[None]

    def _residual(self, programs: _Scaled, points: Array, duals: Array) -> Array:
        """The worst violation of stationarity, feasibility, dual signs and complementarity."""
        terms, hessian, bound = programs
        size = np.maximum(np.abs(terms).max(1), np.abs(points).max(1)).clip(1)
        risk = points @ hessian if hessian.ndim == 2 else (points[:, None] @ hessian)[:, 0]
        stationarity = np.abs(terms - risk - duals @ self._matrix).max(1) / size
        slack = (bound - points @ self._matrix.T) / np.abs(points).max(1).clip(1)[:, None]
        natural = np.where(self._equality, slack, np.minimum(slack, duals / size[:, None]))
        return np.maximum(stationarity, np.abs(natural).max(1, initial=0))


def attempt(program: QuadraticProgram, batch: Batch) -> Solution:
    """Solve programs whose Hessians and bounds may differ too. The caller checks the residuals."""
    if not (caps := program._feasible.caps):
        return program._solve_polyhedral(batch)

    def uncapped(linear: Array, _: Array, states: Array) -> Solution:
        return program._solve_polyhedral(batch.at(states)._replace(linear=linear))

    def risk(weights: Array, states: Array) -> Array:
        return batch.at(states).risk(weights, program._covariance)

    count = len(batch.linear)
    solve: Solver = uncapped
    for centre, limit in caps:
        solve = partial(below_the_cap, solve, risk, (centre, np.full(count, limit)))
    return solve(batch.linear, np.ones((count, 1)), np.arange(count))


def below_the_cap(
    solve: Solver, risk: _Risk, limits: tuple, linear: Array, share: Array, states: Array
) -> Solution:
    """Make a `Solver` keep one more cap, whose `limits` are its centre and its size at each state.

    The cap's multiplier only shrinks the objective towards the centre, so search for that one
    number. On each active set, the variance is linear in its square.
    """
    centre, cap = limits[0], limits[1][states]
    pull = risk(np.broadcast_to(centre, linear.shape), states)

    def excess(square: Array, at: Array) -> tuple[Array, Solution]:
        shrink = np.sqrt(square)[:, None]
        shrunk = shrink * linear[at] + (1 - shrink) * pull[at]
        solution = solve(shrunk, shrink * share[at], states[at])
        gap = solution.weights - centre
        return ((risk(gap, states[at]) * gap).sum(1) / cap[at] ** 2 - 1) / 2, solution

    miss, (weights, multipliers, residual) = excess(np.ones(len(cap)), np.arange(len(cap)))
    multipliers = np.column_stack([multipliers, np.zeros(len(weights))])
    over = np.flatnonzero(miss > ROUNDING / 10)

    def keep(square: Array, index: Array) -> Array:
        (miss, capped), at, shrink = excess(square, over[index]), over[index], np.sqrt(square)
        weights[at], residual[at] = capped.weights, np.maximum(capped.residual, np.abs(miss))
        multipliers[at, :-1] = capped.multipliers / shrink[:, None]
        multipliers[at, -1] = (1 / shrink - 1) * cap[at]
        return miss

    # The first try is exact if the weights only scale down, at the Sharpe ratio that they have.
    ratio, earned = 1 + 2 * miss[over], ((linear - pull) * (weights - centre)).sum(1)[over]
    _search(keep, ratio * (cap[over] ** 2 / np.maximum(earned, ratio * cap[over] ** 2)) ** 2)
    return Solution(weights, multipliers, residual)


def _search(miss_at: Callable[[Array, Array], Array], x: Array) -> None:
    """Call rising functions, by index, until each is zero: by the secant, from -1/2 at 0 and `x`.

    That is exact on a straight piece. scipy's searches took three times as many calls, since a
    root can be tiny and the function flat above it. So the bracket (0, 1) is halved in logarithms.
    """
    index, low, high, last, last_miss = np.arange(len(x)), 0 * x, 1 + 0 * x, 0 * x, 0 * x - 0.5
    for attempt in range(_MOST_TRIES):
        if not len(index):
            return
        miss = miss_at(x, index)
        low, high = np.where(miss < 0, x, low), np.where(miss < 0, high, x)
        with np.errstate(all="ignore"):
            secant = x - miss * (x - last) / (miss - last_miss)
        is_sound = (low < secant) & (secant < high) & (attempt % 4 < 3 or attempt < 8)
        middle = np.sqrt(high * np.where(low, low, high / 100))
        is_open = (np.abs(miss) > ROUNDING / 10) & (high - low > 1e-15 * high)
        parts = index, np.where(is_sound, secant, middle), low, high, x, miss
        index, x, low, high, last, last_miss = (part[is_open] for part in parts)


def unsolved(residual: float) -> str:
    cause = "the covariance is too badly conditioned, or the constraints are almost contradictory"
    return f"was not solved (KKT residual {residual:.1e}): {cause}"


def is_singular(covariance: Array) -> Array:
    """Whether some asset is riskless or a mix of the others, in each matrix of (S, n, n)."""
    try:
        pivots = np.einsum("sii->si", np.linalg.cholesky(covariance))
    except np.linalg.LinAlgError:
        if len(covariance) == 1:
            return np.array([True])
        return np.concatenate([is_singular(matrix[None]) for matrix in covariance])
    return (pivots**2 <= _SINGULAR * np.einsum("sii->si", covariance)).any(1)


def _neighbours_in_order(linear: Array) -> Array:
    """Sort along the main direction of spread, so that active sets change little in turn."""
    if len(linear) < 3:
        return np.arange(len(linear))
    sample = linear[:: max(1, len(linear) // 32)]
    direction = np.linalg.svd(sample - sample.mean(0), full_matrices=False)[2][0]
    return np.argsort(linear @ direction, kind="stable")
