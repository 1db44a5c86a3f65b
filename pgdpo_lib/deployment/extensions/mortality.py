"""A hazard mu of dying, at which wealth is valued as it is at the horizon: K U(x)."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import exprel

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.solver import Point, Setting, Term, last_moment
from pgdpo_lib.model import Problem, States
from pgdpo_lib.model.mortality import at_ages

_AGES = 4096  # cells over which a hazard that moves is integrated


def mortality_term(setting: Setting, at: Point) -> Term:
    """mu (K U'(x) / lambda - 1): at death, the last unit of wealth becomes a bequest."""
    dying, price = hazard(setting.problem, at.states.t), setting.preferences.price
    ratio = np.exp(price(setting.amount(at.states)) - at.psi.value)
    legacy = dying * setting.problem.bequest * ratio
    return Term(legacy - dying, decay=-legacy)


def bequest_reward(setting: Setting, states: States, rate: Array) -> tuple[Array, Array]:
    """mu K U(x), as its weight and its amount."""
    return setting.problem.bequest * hazard(setting.problem, states.t), setting.amount(states)


def hazard(problem: Problem, t: Array) -> Array:
    before_the_end = t.clip(0, problem.horizon * (1 - 1e-12))  # where a life table may stop
    return at_ages("mortality", problem.mortality, before_the_end, least=0)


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
        fading = -(problem.discount + rate) * years
        flow = bool(problem.consumption) + rate * problem.bequest
        return annuity * np.exp(fading) + flow * years * exprel(fading)
