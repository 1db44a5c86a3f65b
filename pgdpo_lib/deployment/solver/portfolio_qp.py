"""The decoder's QP at a batch of states, with every coefficient and limit taken at the state."""

from dataclasses import replace
from typing import NoReturn

import numpy as np

from pgdpo_lib.checks import Array, listing
from pgdpo_lib.deployment.dynamics import Local, Motion, StateSpace, joined
from pgdpo_lib.deployment.solver.pivoting import PivotingProgram
from pgdpo_lib.model import Problem, States
from pgdpo_lib.model.constraints import Smooth
from pgdpo_lib.model.feasible_set import InfeasibleError
from pgdpo_lib.recovery import qp


def refuse_smooth(problem: Problem) -> None:
    if any(isinstance(constraint, Smooth) for constraint in problem.constraints):
        cause = "constraints: solve, simulate and evaluate cannot take Smooth"
        raise ValueError(f"{cause}, which need not be convex; use the barrier decoder")


class PortfolioQP:
    """Maximises pi'(alpha + Sigma_RY slope) - aversion pi'Sigma pi / 2 within the limits.

    A `warm` one learns from call to call which assets matter. That is much faster, but the last
    digits of an answer then depend on earlier calls.
    """

    def __init__(self, space: StateSpace, warm: bool) -> None:
        refuse_smooth(space.problem)
        self._space, self._problem = space, space.problem
        self._kind = PivotingProgram if warm else qp.QuadraticProgram
        self._programs: dict[bool, tuple[Array, qp.QuadraticProgram]] = {}

    def __call__(self, states: States, aversion: Array, slope: Array) -> tuple[qp.Solution, Motion]:
        """The best weights, with multipliers in units of yearly return, and their motion."""
        feasible, solutions, motions = self._problem.feasible, [], []
        for part, local in self._space.coefficients(states):
            linear = (local.excess_return + local.hedge(slope[part])) / aversion[part, None]
            bounds = feasible.moving_bounds(states[part]) if feasible.moving else None
            moving = local.loading if local.loading.ndim == 3 else None
            # With one factor, a state is most like the last one of its rank; else, of its path.
            by_rank = moving is not None and states.factors.shape[1] == 1
            places = states.factors[:, 0].argsort().argsort() if by_rank else np.arange(len(states))
            batch = qp.Batch(linear, moving, bounds, places[part])
            weights, multipliers, residual = qp.attempt(self._program(local, states, part), batch)
            if (failed := ~(residual <= qp.KKT_TOLERANCE)).any():
                i = int(failed.argmax())
                loading = local.loading if moving is None else moving[i]
                self._explain(states, part.start + i, loading @ loading.T, residual[i])
            solutions.append((weights, aversion[part, None] * multipliers, residual))
            motions.append(local.motion(weights))
        return qp.Solution(*map(np.concatenate, zip(*solutions, strict=True))), joined(motions)

    def _program(self, local: Local, states: States, part: slice) -> qp.QuadraticProgram:
        moves, feasible = local.loading.ndim == 3, self._problem.feasible
        loading, program = self._programs.get(moves, (local.loading, None))
        is_same = moves or loading is local.loading or np.array_equal(loading, local.loading)
        if program and is_same:
            return program
        covariance = np.eye(self._problem.market.n) if moves else local.loading @ local.loading.T
        if qp.is_singular(covariance[None])[0]:
            self._explain(states, part.start, covariance, np.inf)
        program = self._kind(covariance, feasible)
        self._programs[moves] = np.zeros(0) if moves else local.loading, program
        return program

    def _explain(self, states: States, i: int, covariance: Array, residual: float) -> NoReturn:
        feasible, where = self._problem.feasible, states.describe(i)
        source = f"{type(self._problem.market).__name__}.coefficients"
        if qp.is_singular(covariance[None])[0]:
            cause = f"market: {source} gives a singular covariance at {where}"
            raise ValueError(f"{cause}. If the factors never go there, give the market a support")
        here = replace(feasible, bound=feasible.bounds_at(states[[i]])[0], moving={})
        try:
            here.require_a_point()
            here.require_room_below_the_caps(covariance)
        except InfeasibleError as error:
            rows = {i for i, label in enumerate(feasible.labels) if label in error.conflict}
            culprits = [f for f, uses in feasible.moving.items() if rows & {use[0] for use in uses}]
            detail = f", at {where}, with what {listing(culprits or [source])} gives there"
            raise InfeasibleError(error.conflict, detail) from None
        raise ValueError(f"the QP at {where} {qp.unsolved(residual)}")
