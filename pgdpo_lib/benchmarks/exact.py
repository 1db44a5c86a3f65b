"""Optimal policies that an ODE gives: targets to measure against, never inputs to an estimate."""

from abc import abstractmethod
from typing import Any

import numpy as np
import torch
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from torch import Tensor

from pgdpo_lib.adjoints.levels import Levels
from pgdpo_lib.checks import Array
from pgdpo_lib.model import Problem, States, require_the_papers_model
from pgdpo_lib.recovery.qp import QuadraticProgram
from pgdpo_lib.reference.interface import Rule


class Optimum(Rule):
    """A CRRA optimum, given by its marginal value V_x = x^-gamma exp(phi(T - t, y)).

    It serves as a reference too, on the fixed-latent graph.
    """

    def __init__(self, problem: Problem) -> None:
        require_the_papers_model(problem, "this benchmark")
        super().__init__(problem, self._rule)
        self._market = problem.affine_market("this benchmark")
        self._gamma = problem.risk_aversion("this benchmark")
        limits = problem.portfolio_limits("this benchmark")
        if not problem.bequest:
            raise ValueError("bequest: this benchmark needs a positive one")
        self._program = QuadraticProgram(self._market.covariance, limits)

    @abstractmethod
    def phi(self, time_left: Array, factors: Array) -> tuple[Array, Array]:
        """phi (B,) and its gradient in the factors (B, k)."""

    def levels(self, states: States) -> Levels:
        """V_x, V_xx and V_xy in current value."""
        phi, slope = self.phi(states.time_left(self.problem), states.factors)
        marginal = states.wealth**-self._gamma * np.exp(phi)
        return Levels(marginal, -self._gamma * marginal / states.wealth, marginal[:, None] * slope)

    def z(self, states: States) -> Array:
        """The Brownian coefficient of V_x along the optimal path, (S, n + k)."""
        levels, market = self.levels(states), self._market
        exposure = states.wealth[:, None] * self.control(states).weights @ market.return_loading
        return levels.p_xx[:, None] * exposure + levels.p_xy @ market.factor_loading

    def _weights(self, factors: Array, slope: Array) -> Array:
        premium = self._market.expected_excess(factors) + slope @ self._market.cross_covariance.T
        return self._program.solve(premium / self._gamma).weights

    def _rate(self, phi: Array) -> Array:
        rates = self.problem.consumption.rates if self.problem.consumption else (0.0, 0.0)
        return np.exp(-phi / self._gamma).clip(*rates)

    def _consumption_term(self, phi: Array) -> Array:
        """What consumption adds to d phi / d(T - t)."""
        if not self.problem.consumption:
            return np.zeros_like(phi)
        rate = self._rate(phi)
        return rate ** (1 - self._gamma) * np.exp(-phi) - (1 - self._gamma) * rate

    def _rule(self, time_left: Tensor, wealth: Tensor, factors: Tensor) -> Any:
        time, y = (value.detach().double().numpy() for value in (time_left, factors))
        phi, slope = self.phi(time, y)
        weights = torch.from_numpy(self._weights(y, slope))
        return (weights, torch.from_numpy(self._rate(phi))) if self.problem.consumption else weights

    def _integrate(self, derivative: Any, start: Array, **options: Any) -> CubicSpline:
        """The solution of an ODE in the time left, as a spline."""
        times = self.problem.horizon * np.linspace(0, 1, 401) ** 2
        options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-12} | options
        with np.errstate(over="ignore", invalid="ignore"):
            result = solve_ivp(derivative, times[[0, -1]], start, t_eval=times, **options)
        if not result.success or not np.isfinite(result.y).all():
            when = f"with about {result.t[-1]:.3g} years left"
            raise ValueError(f"horizon: the value is infinite, since it explodes {when}")
        return CubicSpline(times, result.y.T)


class Merton(Optimum):
    """The optimum of a `problem` with power utility and no factors, under any fixed limits.

    The weights are constant, and phi solves a scalar ODE. It serves as a `Reference` too.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        market, gamma = self._market, self._gamma
        if market.k:
            raise ValueError("market: the Merton benchmark has no factors")
        self._constant = weights = self._program.solve(market.excess_return / gamma).weights[0]
        premium = weights @ (market.excess_return - gamma / 2 * market.covariance @ weights)
        drift = (1 - gamma) * (market.risk_free + premium) - problem.discount
        final = np.log([problem.bequest])
        self._phi = self._integrate(lambda _, phi: drift + self._consumption_term(phi), final)

    def phi(self, time_left: Array, factors: Array) -> tuple[Array, Array]:
        return self._phi(time_left)[:, 0], np.zeros_like(factors)

    def _weights(self, factors: Array, slope: Array) -> Array:
        return np.tile(self._constant, (len(factors), 1))


class Riccati(Optimum):
    """The optimum of a `problem` with power utility, and no limits or consumption.

    phi = z'M z / 2 with z = (1, y), and M solves an ODE. It serves as a `Reference` too.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if problem.feasible.labels or problem.consumption:
            raise ValueError("problem: the Riccati benchmark has no constraints or consumption")
        market, gamma, size = self._market, self._gamma, 1 + self._market.k
        self._precision = np.linalg.inv(market.covariance)
        excess = np.column_stack([market.excess_return, market.loading])
        drift = np.column_stack([market.speed_matrix @ market.factor_mean, -market.speed_matrix])

        def derivative(_: float, flat: Array) -> Array:
            slope = flat.reshape(size, size)[1:]  # phi_y = slope @ z
            premium = excess + market.cross_covariance @ slope
            change = (1 - gamma) / gamma * premium.T @ self._precision @ premium
            change += drift.T @ slope + slope.T @ drift + slope.T @ market.factor_covariance @ slope
            change[0, 0] += 2 * ((1 - gamma) * market.risk_free - problem.discount)
            change[0, 0] += np.trace(market.factor_covariance @ slope[:, 1:])
            return change.ravel()

        start = np.zeros(size * size)
        start[0] = 2 * np.log(problem.bequest)
        self._matrix = self._integrate(derivative, start)

    def phi(self, time_left: Array, factors: Array) -> tuple[Array, Array]:
        z = np.column_stack([np.ones(len(factors)), factors])
        gradient = np.einsum("bij,bj->bi", self._matrix(time_left).reshape(*z.shape, -1), z)
        return np.einsum("bi,bi->b", z, gradient) / 2, gradient[:, 1:]

    def _weights(self, factors: Array, slope: Array) -> Array:
        premium = self._market.expected_excess(factors) + slope @ self._market.cross_covariance.T
        return premium @ self._precision / self._gamma
