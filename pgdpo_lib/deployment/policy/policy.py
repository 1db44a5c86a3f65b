"""A recovered policy: the adjoint field, decoded by the exact QP at whatever state is asked."""

import copy
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.dynamics import Preferences
from pgdpo_lib.deployment.extensions.assembly import setting_of
from pgdpo_lib.deployment.numerics import Field
from pgdpo_lib.deployment.policy.rules import TradingRule, read_states
from pgdpo_lib.deployment.policy.simulation import Paths, simulate
from pgdpo_lib.deployment.policy.storage import read_policy, write_policy
from pgdpo_lib.deployment.solver import Decoder, best_rate
from pgdpo_lib.deployment.trading import Band, TradeQP, measure_band
from pgdpo_lib.model import NO_BOUND, Domain, Problem, States, consumption_rates
from pgdpo_lib.recovery.qp import QuadraticProgram, Solution


class Policy(TradingRule):
    """What `solve` returns: a rule that is accurate in its domain, and feasible at every state.

    Its calls take `t` in years from the start, `wealth` and any `income` in money, each a scalar or
    (B,), and `factors` as (k,), (B, k) or by name. With costs, `trade` is the rule to follow, and
    `weights` gives what would be best without them.

    Args:
        problem: the one that was solved.
        field: the log of the adjoint, as a function of the state.
        converged: False after a single round.
        changes: the most that the sweep moved a slice of the adjoint after decoding it.
        program: not used, since the policy builds its own.
        domain: where it is accurate.
        seed: of the states at which the band is measured, if there are costs.
        band: that measurement, if it is known.

    Example:
        >>> pg.solve(problem).save("policy.npz")
        >>> pg.Policy.load("policy.npz").consumption(t=0, wealth=[1, 2])
        array([0., 0.])
    """

    def __init__(
        self,
        problem: Problem,
        field: Field,
        *,
        converged: bool,
        changes: Sequence[float],
        program: QuadraticProgram | None = None,
        domain: Domain | None = None,
        seed: int = 0,
        band: Band | None = None,
    ) -> None:
        self.problem, self.field, self.converged = problem, field, converged
        self.changes, self.hedges = tuple(map(float, changes)), True
        self.domain = domain or Domain()
        preferences = Preferences(problem.utility, self.domain.wealth)
        self._setting = setting_of(problem, preferences, field.axis)
        self._decoder = Decoder(self._setting, warm=False)
        if band is None and problem.cost_rates.any():
            band = measure_band(problem, self._warmed()._decode, seed)
        self._band = band

    @property
    def rounds(self) -> int:
        """The rounds of harvest and recovery: 2 at the optimum, a forecast and its correction."""
        return 1 + len(self.changes)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        hedge = "" if self.hedges else ", hedge removed"
        return f"Policy({self.problem.market.n} assets, {state} after {self.rounds} rounds{hedge})"

    def myopic(self) -> "Policy":
        """The same policy without its hedge against the factors. It still hedges any income."""
        policy = copy.copy(self)
        policy.hedges = False
        return policy

    def holding_times(self, t: float = 0.0) -> pd.Series:
        """The years for which the band expects a trade in each asset at time `t` to be held."""
        left = read_states(self.problem, t, 1, np.zeros(self.problem.market.k), None)
        years = self._band.years_held(left.time_left(self.problem)[0]) if self._band else 0.0
        return pd.Series(years, self.problem.market.assets or range(self.problem.market.n))

    def shadow_prices(
        self, t: Any, wealth: Any = 1.0, factors: Any = None, *, income: Any = None
    ) -> pd.DataFrame:
        """The yearly certainty-equivalent return gained, at this instant, by a unit more room.

        One column a limit, zero where it does not bind. An equality is raised, not loosened.
        """
        solution = self._decode(read_states(self.problem, t, wealth, factors, income))
        return pd.DataFrame(solution.multipliers, columns=list(self.problem.feasible.labels))

    def kkt_residual(
        self, t: Any, wealth: Any = 1.0, factors: Any = None, *, income: Any = None
    ) -> Array:
        """How exactly the QP behind `weights` is solved at each state."""
        return self._decode(read_states(self.problem, t, wealth, factors, income)).residual

    def simulate(self, wealth: float = 1.0, factors: Any = None, **options: Any) -> Paths:
        """Wealth paths under this policy; `simulate` has the options, such as `seed`."""
        return simulate(self.problem, self, wealth, factors, **options)

    def save(self, path: str | Path) -> None:
        """Write one `.npz` file, which holds the problem too unless that has the user's code."""
        status = {"converged": self.converged, "changes": self.changes, "hedges": self.hedges}
        write_policy(path, self.problem, self.field, self.domain, self._band, status)

    @classmethod
    def load(cls, path: str | Path, *, problem: Problem | None = None) -> "Policy":
        """Read what `save` wrote, from `path`. No code in the file is run.

        A `problem` with your own market, utility, bounds, growth or hazard must be passed again. It
        is refused unless it gives the stored values, to seven digits, at 256 states of the domain.
        """
        problem, field, domain, band, (converged, changes, hedges) = read_policy(path, problem)
        policy = cls(problem, field, converged=converged, changes=changes, domain=domain, band=band)
        return policy if hedges else policy.myopic()

    def _warmed(self) -> "Policy":
        policy = copy.copy(self)
        policy._decoder = Decoder(self._setting, warm=True)
        return policy

    def _decode(self, states: States) -> Solution:
        space = self._setting.space
        states = space.solvent(states)
        return self._decoder.portfolio(states, space.jet(self.field, states), self.hedges)[0]

    def _weights(self, states: States) -> Array:
        return self._decode(states).weights

    @cached_property
    def _trade_qp(self) -> TradeQP:
        return TradeQP(self.problem.affine_market("costs").covariance, self.problem.feasible)

    def _trade(self, states: States, held: Array) -> Array:
        if not (band := self._band):
            return self._weights(states)
        problem, (linear, charge) = self.problem, np.empty((2, *held.shape))
        market, gamma = problem.affine_market("costs"), problem.risk_aversion("costs")
        for t in np.unique(states.t):
            now = states.t == t
            linear[now], charge[now] = band.terms(problem, t, states.factors[now])
        if self.hedges and market.cross_covariance.any():
            psi_y = self._setting.space.jet(self.field, states).slope[:, 1:]
            linear += psi_y @ market.cross_covariance.T
        slack = -problem.feasible.violation(held, market.covariance)
        return self._trade_qp(linear / gamma, charge / gamma, held, slack.clip(0, band.margins))

    def _consumption(self, states: States) -> Array:
        space, consumption = self._setting.space, self.problem.consumption
        at = space.solvent(states)
        amount = at.wealth * best_rate(self._setting, at, space.jet(self.field, at).value)
        if not (consumption and (is_broke := space.is_broke(states)).any()):
            return amount
        cap = consumption_rates(consumption, at)[:, 1]
        allowed = np.where(cap < NO_BOUND, cap * states.wealth, np.inf)
        most = np.minimum(allowed, space.most_spent(states))
        return np.where(is_broke, np.minimum(amount, most), amount)
