"""A recovered policy: the adjoint field, decoded by the exact QP at whatever state is asked."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.field import AdjointField, Basis
from pgdpo_lib.deployment.rules import FeedbackRule, read_states
from pgdpo_lib.deployment.simulation import Paths, simulate
from pgdpo_lib.files import load_archive, save_archive
from pgdpo_lib.model.problem import Problem, States
from pgdpo_lib.model.serialisation import from_record, to_record
from pgdpo_lib.recovery.qp import QuadraticProgram, Solution

_FORMAT, _VERSION = "pgdpo policy", 1


class Policy(FeedbackRule):
    """What `solve` returns. `changes` holds how far the adjoint moved from round to round."""

    def __init__(
        self,
        problem: Problem,
        field: AdjointField,
        *,
        converged: bool,
        changes: Sequence[float],
        program: QuadraticProgram | None = None,
    ) -> None:
        self.problem, self.field, self.converged = problem, field, converged
        self.changes, self.hedges = tuple(map(float, changes)), True
        self._market = problem.affine_market("a policy")
        self._gamma = problem.risk_aversion("a policy")
        self._program = program or QuadraticProgram(self._market.covariance, problem.feasible)

    @property
    def rounds(self) -> int:
        """The rounds of harvest and recovery behind this policy."""
        return 1 + len(self.changes)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        hedge = "" if self.hedges else ", hedge removed"
        return f"Policy({self._market.n} assets, {state} after {self.rounds} rounds{hedge})"

    def myopic(self) -> "Policy":
        """The same consumption, with weights that ignore changes in the factors."""
        policy = copy.copy(self)
        policy.hedges = False
        return policy

    def shadow_prices(self, t: Any, wealth: Any = 1.0, factors: Any = None) -> pd.DataFrame:
        """The yearly certainty-equivalent return gained, at this instant, by a unit more room.

        One column a limit, zero where it does not bind. An equality is raised, not loosened.
        """
        solution = self._decode(read_states(self.problem, t, wealth, factors))
        labels = list(self.problem.feasible.labels)
        return pd.DataFrame(self._gamma * solution.multipliers, columns=labels)

    def kkt_residual(self, t: Any, wealth: Any = 1.0, factors: Any = None) -> Array:
        """How exactly the QP behind `weights` is solved at each state."""
        return self._decode(read_states(self.problem, t, wealth, factors)).residual

    def simulate(self, wealth: float = 1.0, factors: Any = None, **options: Any) -> Paths:
        """Wealth paths under this policy; see `simulate` for `seed`, `t`, `paths` and `steps`."""
        return simulate(self.problem, self, wealth, factors, **options)

    def save(self, path: str | Path) -> None:
        """Write the policy and its problem to one `.npz` file."""
        header, arrays = to_record(self.problem)
        header |= {"converged": self.converged, "changes": self.changes, "hedges": self.hedges}
        field = self.field
        arrays |= {"knots": field.knots, "coefficients": field.coefficients}
        header["onset"] = field.onset
        arrays |= {"whitening": field.basis.whitening, "centres": field.basis.centres}
        save_archive(path, _FORMAT, _VERSION, header, arrays)

    @classmethod
    def load(cls, path: str | Path) -> "Policy":
        """Read what `save` wrote."""
        header, arrays = load_archive(path, _FORMAT, _VERSION)
        try:
            basis = Basis(arrays["factor_mean"], arrays["whitening"], arrays["centres"])
            field = AdjointField(basis, arrays["knots"], arrays["coefficients"], header["onset"])
            problem = from_record(header, arrays)
            policy = cls(problem, field, converged=header["converged"], changes=header["changes"])
            policy.hedges = header["hedges"]
        except KeyError as error:
            raise ValueError(f"path: {path} is damaged, since it lacks {error}") from None
        return policy

    def _decode(self, states: States) -> Solution:
        """Maximise pi'(alpha + Sigma_RY phi_y) - gamma pi'Sigma pi / 2."""
        time_left = states.time_left(self.problem)
        premium = self._market.expected_excess(states.factors)
        if self.hedges and self._market.k:
            premium += self.field(time_left, states.factors)[1] @ self._market.cross_covariance.T
        return self._program.solve(premium / self._gamma)

    def _weights(self, states: States) -> Array:
        return self._decode(states).weights

    def _consumption(self, states: States) -> Array:
        if not self.problem.consumption:
            return np.zeros(len(states))
        phi, _ = self.field(states.time_left(self.problem), states.factors)
        rate = np.exp((-phi / self._gamma).clip(-200, 200))
        return states.wealth * rate.clip(*self.problem.consumption.rates)
