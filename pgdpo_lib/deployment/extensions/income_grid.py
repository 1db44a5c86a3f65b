"""The grid of a problem with income: wealth over salary, down to where one cannot borrow.

Near that edge, saving carries wealth across many nodes in an instant, in either direction. So the
differences there are upwind, and Newton's method is repeated until it settles.
"""

import math
from typing import Any

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.extensions.income import BROKE, IncomeSpace, to_ratio, with_salary
from pgdpo_lib.deployment.numerics import Covariance, Field, Jet, RightSide, WealthAxis
from pgdpo_lib.deployment.numerics.differences import edge_stencils, stretched_nodes
from pgdpo_lib.deployment.solver import Setting, best_rate
from pgdpo_lib.deployment.solver.grid import Budget, Equation, Grid
from pgdpo_lib.model import Domain, States
from pgdpo_lib.model.income import pay

_USUAL = 0.05, 100.0  # salaries of wealth, between which the nodes are even
_POOR = 3e-3  # and below which differences are of first order


class IncomeGrid(Grid):
    """For the adjoint, or else for a value from `start`, whose salary is then the unit.

    Near zero wealth a value is a straight line, and the adjoint can be a square root.
    """

    budgets = {
        0: Budget(1, 0, 0.0, 1e-6, 112, 1.05),
        1: Budget(24, 22, 1.6, 1e-5, 64, 1.1),  # more states than functions would oscillate
    }
    scope = "with income"

    def __init__(self, space: IncomeSpace, domain: Domain, seed: int, start: States | None) -> None:
        self._space, self._salary = space, space.salary(start)[0] if start else 1.0
        self._exponent, self.nonlinear = (1.0, False) if start else (0.5, True)
        super().__init__(space.problem, domain, seed, WealthAxis())
        self.tolerance *= 5 if start else 1  # paths will correct a value

    def states(self, time_left: float) -> States:
        ratios = super().states(time_left)
        income = self._salary * pay(self._space.income, ratios.t)
        return States(ratios.t, self._salary * ratios.wealth, ratios.factors, income=income)

    def with_wealth(self) -> Grid:
        return self

    def with_boundary(self, setting: Setting, adjoint: Equation) -> Equation:
        """Someone at the poorest node who spends more than her income must soon spend just that.

        Her psi then approaches log U'(income) like a square root, which gives its slope and
        curvature.
        """
        edge, ratio = np.arange(len(self.points.factors)), to_ratio(self.problem.market.k)[0]

        def equation(states: States, psi: Jet) -> RightSide:
            income = self._space.inflow(states)[edge]
            spent = best_rate(setting, states, psi.value) * states.wealth
            slope = (psi.value[edge] - setting.preferences.price(np.log(income))) / 2
            bound = edge[(spent[edge] > income) & (income > 0) & (slope < 0)]
            change = slope[bound] - psi.slope[bound, 0]
            psi.slope[bound] += np.outer(change, ratio)
            psi.curvature[bound] += np.multiply.outer(change / 2, np.outer(ratio, ratio))
            side = adjoint(states, psi)
            # There the equation responds to psi itself, and no longer to its neighbour.
            response = (side.drift + side.covariance.whole() @ ratio / 4)[bound] @ ratio
            side.decay[bound] += response / 2
            side.drift[bound, 0] -= response
            return side

        return equation

    def sweep(
        self, equation: Equation, final: Array, power: float, *options: Any, **named: Any
    ) -> tuple[Field, float]:
        matrix, log_salary = to_ratio(self.problem.market.k), np.log(self._salary)

        def in_ratio(states: States, jet: Jet) -> RightSide:
            side = equation(states, with_salary(jet, power, log_salary))
            whole = matrix @ side.covariance.whole() @ matrix.T
            covariance = Covariance(whole[:, 0], whole[:, 1:, 1:])
            return side._replace(drift=side.drift @ matrix.T, covariance=covariance)

        return super().sweep(in_ratio, final - power * log_salary, power, *options, **named)

    def _along_wealth(self, axis: WealthAxis, budget: Budget) -> tuple[Array, Array, Array]:
        low, high = np.log(_USUAL)
        nodes = stretched_nodes(low, high, budget.nodes, budget.growth, 10)
        nodes = nodes[np.searchsorted(nodes, math.log(BROKE / 2)) - 1 :]
        closeness = np.exp(-2 * (nodes - high).clip(0))  # paths do reach zero
        return nodes, closeness, edge_stencils(nodes, np.log(_POOR), self._exponent)
