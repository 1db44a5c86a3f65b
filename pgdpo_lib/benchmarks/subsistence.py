"""A subsistence level in terminal utility: closed forms in which the optimal shift is not zero."""

import numpy as np
import torch
from torch import Tensor

from pgdpo_lib.adjoints.levels import Levels
from pgdpo_lib.checks import Array
from pgdpo_lib.model import Problem, States, Subsistence, require_the_papers_model
from pgdpo_lib.reference.interface import Rule


class CushionRule(Rule):
    """Fund a subsistence level with cash, and hold a multiple of Merton's weights on the rest.

    The cushion is then a geometric Brownian motion, and the shift is not zero.

    Args:
        problem: with `Subsistence` utility, and no factors, limits, consumption or discounting.
        scale: that multiple. The rule is optimal at 1.
    """

    def __init__(self, problem: Problem, scale: float = 1.0) -> None:
        require_the_papers_model(problem, "the cushion rule")
        market, utility = problem.affine_market("the cushion rule"), problem.utility
        extras = market.k or problem.consumption or problem.constraints or problem.discount
        if not isinstance(utility, Subsistence) or extras:
            raise ValueError("problem: the cushion rule needs Subsistence utility and no extras")
        super().__init__(problem, self._weights)
        self._market, self._gamma, self._level = market, utility.gamma, utility.level
        tangency = np.linalg.solve(market.covariance, market.excess_return)
        self._multiple = scale * tangency / self._gamma

    def value(self, states: States) -> Array:
        """Expected utility under this rule, for gamma other than 1."""
        return self._moment(states, 1 - self._gamma) / (1 - self._gamma)

    def value_curvature(self, states: States) -> Array:
        """The second derivative of `value` in wealth."""
        return -self._gamma * self._moment(states, 1 - self._gamma) / self._cushion(states) ** 2

    def levels(self, states: States) -> Levels:
        """The fixed-latent adjoints E[U'(X_T) X_T] / x and E[U''(X_T) X_T^2] / x^2."""
        level, x = self._level, states.wealth
        high, middle, low = (self._moment(states, p - self._gamma) for p in (1, 0, -1))
        curvature = -self._gamma * (high + 2 * level * middle + level**2 * low) / x**2
        return Levels((high + level * middle) / x, curvature, np.zeros((len(x), 0)))

    def zeta(self, states: States) -> Array:
        """The shifted row (d lambda / dx - P) x pi'v, (S, n)."""
        gamma, x = self._gamma, states.wealth
        high, middle = (self._moment(states, p - gamma) for p in (1, 0))
        slope = ((1 - gamma) * high - gamma * self._level * middle) / (x * self._cushion(states))
        levels = self.levels(states)
        exposure = x[:, None] * self.control(states).weights @ self._market.return_loading
        return (slope - levels.lambda_x / x - levels.p_xx)[:, None] * exposure

    def _weights(self, time_left: Tensor, wealth: Tensor, factors: Tensor) -> Tensor:
        reserve = self._level * torch.exp(-self._market.risk_free * time_left)
        return (1 - reserve / wealth)[:, None] * wealth.new_tensor(self._multiple)

    def _cushion(self, states: States) -> Array:
        discount = np.exp(-self._market.risk_free * states.time_left(self.problem))
        return states.wealth - self._level * discount

    def _moment(self, states: States, power: float) -> Array:
        """The bequest weight times E[(X_T - level)^power]."""
        market, multiple = self._market, self._multiple
        variance = multiple @ market.covariance @ multiple
        rate = market.risk_free + multiple @ market.excess_return + (power - 1) / 2 * variance
        growth = np.exp(power * rate * states.time_left(self.problem))
        return self.problem.bequest * self._cushion(states) ** power * growth
