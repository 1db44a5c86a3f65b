"""Labour income: a salary in the state, and an edge at zero wealth. Notebook 18 explains it.

Log salary is the last factor of the equations. Under power utility, a field depends on it only as
`power` times log salary plus a function of log(wealth / salary), so it needs no axis of its own.
`income_grid.py` has the grid for that ratio.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.dynamics import Local, Preferences, StateSpace, Step
from pgdpo_lib.deployment.extensions.mortality import hazard
from pgdpo_lib.deployment.numerics import Field, Jet, WealthAxis
from pgdpo_lib.deployment.solver import LEAST_AVERSION, Point, Setting, Term
from pgdpo_lib.model import NO_BOUND, Domain, Problem, States, consumption_rates, is_affine
from pgdpo_lib.model.income import Income, constant_loading, pay, spanned_loading, works
from pgdpo_lib.model.mortality import at_ages

BROKE = 1e-4  # wealth up to this share of the salary, under an hour's worth, counts as zero
_RICHEST = 1e6  # salaries of wealth, beside which income no longer matters


class IncomeSpace(StateSpace):
    """Time, wealth that may be zero, the market's factors, and income."""

    extras, resolution, steps_a_year = ("income",), BROKE, 4

    def __init__(self, problem: Problem, income: Income) -> None:
        self.problem, self.income = problem, income

    def salary(self, states: States) -> Array:
        """Income before any replacement; where there is none, an amount too small to matter."""
        share = pay(self.income, states.t)
        return np.maximum(self.inflow(states) / np.where(share, share, 1), states.wealth / _RICHEST)

    def states(self, t: Any, wealth: Any, factors: Any, income: Any) -> States:
        states = super().states(t, wealth, factors, income)
        if np.any(self.inflow(states) * (pay(self.income, states.t) == 0)):
            raise ValueError("income must be 0 from retirement on, since the replacement is 0")
        return states

    def probes(self, domain: Domain) -> States:
        at = super().probes(domain)
        salary = at.wealth * np.exp(3 * np.sin(np.arange(len(at))))
        return States(at.t, at.wealth, at.factors, income=salary * pay(self.income, at.t))

    def coefficients(self, states: States) -> Iterator[tuple[slice, Local]]:
        for part, local in super().coefficients(states):
            is_whole = len(local.risk_free) == len(states)
            yield part, self._with_salary(local, states if is_whole else states[part])

    def jet(self, field: Field, states: States, second: bool = False) -> Jet:
        unit, time_left = self.salary(states), states.time_left(self.problem)
        jet = field.jet(time_left, states.wealth / unit, states.factors, second)
        return with_salary(jet, field.power, np.log(unit))

    def inflow(self, states: States, axis: WealthAxis | None = None) -> Array:
        assert states.income is not None
        return states.income

    def advance(
        self, states: States, t: float, spent: Array, step: Step, axis: WealthAxis
    ) -> States:
        h = t - states.t[0]
        factors, rise = self._shocked(states, h, step)
        saved, growth = h * (self.inflow(states) - spent), np.exp(rise.clip(-300, 300))
        wealth = (states.wealth + saved.clip(max=0)).clip(0) * growth[:, 0] + saved.clip(0)
        income = self.salary(states) * growth[:, -1] * pay(self.income, np.array(t))
        return States(t, wealth.clip(1e-100 * (income == 0), 1e100), factors, income=income)

    def require_extras(self, income: Any) -> None:
        if income is None:
            raise ValueError("income must be given, as income=, the yearly flow at that moment")

    def require_finite_value(self, start: States) -> None:
        problem, wealth = self.problem, Domain().wealth
        if not self.is_broke(start)[0] or (Preferences(problem.utility, wealth).gamma or 0) < 1:
            return
        if problem.bequest * hazard(problem, start.t)[0]:
            cause = "mortality and a bequest, dying with nothing"
        elif problem.consumption and consumption_rates(problem.consumption, start)[0, 1] < NO_BOUND:
            cause = "a max_rate, nothing can be consumed, which"
        else:
            return
        raise ValueError(
            f"wealth must be positive here: with {cause} has a utility of minus infinity under "
            "every policy"
        )

    def solvent(self, states: States) -> States:
        return states.with_wealth(np.maximum(states.wealth, BROKE * self.salary(states)))

    def is_broke(self, states: States) -> Array:
        return states.wealth <= BROKE * (1 + 1e-9) * self.salary(states)

    def most_spent(self, states: States, years: float = math.inf) -> Array:
        return self.inflow(states) + states.wealth / years

    def last_days(self, time_left: float) -> float:
        """A week, if there is no bequest.

        Even the rich then pass through the wealth that counts as zero. To value that instant at
        their income would outweigh a lifetime, if they are averse enough to risk.
        """
        return 0.0 if self.problem.bequest else min(0.02, time_left / 2)

    def _with_salary(self, local: Local, states: States) -> Local:
        income, market = self.income, self.problem.market
        working, growth = works(income, states.t), np.zeros(len(states))
        growth[working] = at_ages("income growth", income.growth, states.t[working])
        if is_affine(market):
            spanned = constant_loading(income, market)
        else:
            spanned = spanned_loading(income, market, local.loading, states)
        is_alike = len(states) and working.min() == working.max()  # a shared loading stays so
        row = (working[0] if is_alike else working[:, None]) * spanned
        noise, variance = local.factor_loading, working * income.volatility**2
        leading = np.broadcast_shapes(row.shape[:-1], noise.shape[:-2])
        rows = [np.broadcast_to(a, leading + a.shape[-2:]) for a in (noise, row[..., None, :])]
        drift = np.column_stack([local.factor_drift, growth - variance / 2])
        noise = np.concatenate(rows, -2)
        return local._replace(factor_drift=drift, factor_loading=noise, last_variance=variance)


def income_term(setting: Setting, at: Point) -> Term:
    """No source, since income is in the law of the state. But Newton's method needs to know how
    the equation responds to psi's slope through the weights.

    That is large near zero wealth, if no limit stops the weights from growing like 1 / gamma_V.
    """
    psi, motion = at.psi, at.action.motion
    returns, aversion = motion.covariance.first, (-psi.slope[:, 0]).clip(LEAST_AVERSION)
    risk = aversion * returns[:, 0]
    rent = motion.premium + (returns[:, 1:] * psi.slope[:, 1:]).sum(1) - risk  # nu'b
    freedom = (aversion > LEAST_AVERSION) * risk / (risk + np.abs(rent) + 1e-300)
    return Term(0.0, wealth_drift=freedom * (returns * psi.curvature[:, 0]).sum(1) / aversion)


def require_scaling(
    problem: Problem, preferences: Preferences, needs_wealth: bool, max_rounds: int
) -> None:
    """With income, the answer must depend on money only through wealth over income."""
    if not preferences.gamma:
        cause = "utility: with income it must be a power, such as CRRA"
        raise ValueError(f"{cause}, which {type(problem.utility).__name__} is not")
    if needs_wealth:
        raise ValueError(
            "constraints: with income, a limit on weights or consumption may depend on time and "
            "the factor, but not on wealth"
        )
    if max_rounds == 1:
        raise ValueError("max_rounds must be at least 2 with income")


def to_ratio(k: int) -> Array:
    """The matrix that takes (log wealth, factors, log salary) to (log ratio, factors)."""
    return np.column_stack([np.eye(1 + k), -np.eye(1 + k)[0]])


def with_salary(jet: Jet, power: float, log_salary: Array | float) -> Jet:
    """A function of the ratio, as one of wealth and salary."""
    matrix = to_ratio(jet.slope.shape[1] - 1)
    slope = jet.slope @ matrix
    slope[:, -1] += power
    curvature = matrix.T @ jet.curvature @ matrix
    return Jet(jet.value + power * log_salary, slope, curvature, jet.time_slope)
