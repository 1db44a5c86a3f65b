"""What a life adds to the model: a salary, an edge at zero wealth, and a chance of dying.

Log salary is the last factor of the equations. Under power utility, a field depends on it only as
`power` times log salary plus a function of log(wealth / salary), so it needs no axis of its own.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import exprel

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.field import Field, Jet
from pgdpo_lib.model.income import at_ages, pay
from pgdpo_lib.model.problem import Problem
from pgdpo_lib.model.states import States

BROKE = 1e-4  # wealth up to this share of the salary, under an hour's worth, counts as zero
_RICHEST = 1e6  # salaries of wealth, beside which income no longer matters
_AGES = 4096  # cells over which a hazard that moves is integrated


def salary(problem: Problem, states: States) -> Array:
    """Income before any replacement; where there is none, an amount too small to matter."""
    assert problem.income and states.income is not None
    share = pay(problem.income, states.t)
    return np.maximum(states.income / np.where(share, share, 1), states.wealth / _RICHEST)


def is_broke(problem: Problem, states: States) -> Array:
    return states.wealth <= BROKE * (1 + 1e-9) * salary(problem, states)


def solvent(problem: Problem, states: States) -> States:
    """The same states, with wealth of which a logarithm and shares can be taken."""
    if not problem.income:
        return states
    return states.with_wealth(np.maximum(states.wealth, BROKE * salary(problem, states)))


def to_ratio(k: int) -> Array:
    """The matrix that takes (log wealth, factors, log salary) to (log ratio, factors)."""
    return np.column_stack([np.eye(1 + k), -np.eye(1 + k)[0]])


def with_salary(jet: Jet, power: float, log_salary: Array | float) -> Jet:
    """A function of the ratio, as one of wealth and salary."""
    matrix = to_ratio(jet.slope.shape[1] - 1)
    slope = jet.slope @ matrix
    slope[:, -1] += power
    return Jet(jet.value + power * log_salary, slope, matrix.T @ jet.curvature @ matrix, jet.ageing)


def jet_at(problem: Problem, field: Field, states: States, second: bool = False) -> Jet:
    """A field at the states of any problem."""
    time_left = states.time_left(problem)
    if not problem.income:
        return field.jet(time_left, states.wealth, states.factors, second)
    unit = salary(problem, states)
    jet = field.jet(time_left, states.wealth / unit, states.factors, second)
    return with_salary(jet, field.power, np.log(unit))


def hazard(problem: Problem, t: Array) -> Array:
    before_the_end = t.clip(0, problem.horizon * (1 - 1e-12))  # where a life table may stop
    return at_ages("mortality", problem.mortality, before_the_end, least=0)


def last_moment(problem: Problem) -> float:
    """The years over which wealth may still be consumed at the horizon, so that lambda is not 0."""
    return 1e-9 * problem.horizon


def last_week(problem: Problem, time_left: float) -> float:
    """The years at the end that are valued at the consumption with which they begin.

    With no bequest even the rich then pass through the wealth that counts as zero. To value that
    instant at their income would outweigh a lifetime, if they are averse enough to risk.
    """
    return min(0.02, time_left / 2) if problem.income and not problem.bequest else 0.0


class Annuity:
    """The total weight on utility from time t on, discounted and allowing for death."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._cells = problem, _AGES if callable(problem.mortality) else 1
        self._width = problem.horizon / self._cells

    def __call__(self, t: Array) -> Array:
        time_left, (ends, hazards) = self._problem.horizon - t, self._table
        cell = (time_left // self._width).astype(int).clip(0, self._cells - 1)
        return self._earlier(ends[cell], hazards[cell], time_left - cell * self._width)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """From the horizon back: the annuity at each cell's later end, and the hazard in it."""
        problem = self._problem
        hazards = hazard(problem, problem.horizon - self._width * (np.arange(self._cells) + 0.5))
        ends: list[Any] = [problem.bequest + last_moment(problem) * bool(problem.consumption)]
        for rate in hazards[:-1]:
            ends.append(self._earlier(ends[-1], rate, self._width))
        return np.array(ends), hazards

    def _earlier(self, annuity: Array | float, rate: Array, years: Array | float) -> Array:
        problem = self._problem
        fading, flow = (
            -(problem.discount + rate) * years,
            bool(problem.consumption) + rate * problem.bequest,
        )
        return annuity * np.exp(fading) + flow * years * exprel(fading)
