"""The action that an adjoint implies, and how the adjoint and the value change under an action.

Both equations are written in the time left, for a function f of log cushion and factors:

    df / d(time left) = source + drift'Df + tr(covariance D2f) / 2 + bend Df'covariance Df / 2.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.decoder import Decoder
from pgdpo_lib.deployment.field import Jet
from pgdpo_lib.deployment.local_market import Motion
from pgdpo_lib.deployment.preferences import Preferences
from pgdpo_lib.deployment.wealth_axis import WealthAxis
from pgdpo_lib.model.problem import Problem, consumption_rates
from pgdpo_lib.model.serialisation import own_code
from pgdpo_lib.model.states import States
from pgdpo_lib.recovery.qp import Solution

LEAST_AVERSION = 1e-4  # keeps the QP concave where the adjoint is extrapolated


class Action(NamedTuple):
    """A portfolio's motion and the rate C / X, at B states."""

    motion: Motion
    rate: Array
    solution: Solution | None = None  # of the QP, if the action was decoded


class Terms(NamedTuple):
    """The right side of an equation, and its derivatives in f, Df and (twice) D2f."""

    change: Array  # (B,)
    decay: Array  # (B,)
    drift: Array  # (B, 1 + k)
    covariance: Array  # (B, 1 + k, 1 + k)


class Equations:
    """psi = log lambda^X is the adjoint, and chi the log of a certainty equivalent."""

    def __init__(self, problem: Problem, preferences: Preferences, axis: WealthAxis) -> None:
        self.problem, self.preferences, self.axis = problem, preferences, axis
        self._rates_move = "consumption" in own_code(problem)

    def decode(self, decoder: Decoder, states: States, psi: Jet, hedges: bool = True) -> Action:
        """The maximiser of the Hamiltonian."""
        solution, motion = decoder(states, self.aversion(states, psi), hedges * psi.slope[:, 1:])
        return Action(motion, self.rate(states, psi.value), solution)

    def aversion(self, states: States, psi: Jet) -> Array:
        """R = -x lambda_x / lambda, the relative risk aversion of the value."""
        return (-psi.slope[:, 0]).clip(LEAST_AVERSION) * self._gearing(states)

    def rate(self, states: States, psi: Array) -> Array:
        """C / X, where U'(C) = lambda unless a bound forbids it."""
        if not self.problem.consumption:
            return np.zeros(len(states))
        return self._wanted(states, psi).clip(
            *consumption_rates(self.problem.consumption, states).T
        )

    def adjoint(
        self, states: States, psi: Jet, action: Action, width: Array | float = 1e-6
    ) -> Terms:
        """lambda = E[exp((r - rho + delta) h) lambda'], where delta holds the moving-fibre term.

        An action that was not decoded keeps its proportions as wealth changes, as a reference with
        frozen latents does. A bound is differentiated over `width`, a share of wealth.
        """
        problem, (motion, rate, solution) = self.problem, action
        gearing, returns = self._gearing(states), motion.covariance[:, 0]
        exposure = np.column_stack([gearing * returns[:, 0], returns[:, 1:]])
        # By the QP's stationarity this is nu'b.
        delta = motion.premium + (exposure * psi.slope).sum(1)
        if solution and problem.feasible.moving:
            bounds_at = problem.feasible.bounds_at
            growth = marginal_bounds(bounds_at, states, width) - bounds_at(states)  # x db/dx
            delta += (solution.multipliers[:, : growth.shape[1]] * growth).sum(1)
        decay = np.zeros(len(states))
        if problem.consumption:
            spent, wanted = self.spent(states, rate), self._wanted(states, psi.value)
            is_free = (rate == wanted) & (solution is not None)
            propensity = self.propensity(states, rate, width) if solution else rate
            ratio = np.exp(np.where(is_free, 0, self.preferences.price(spent) - psi.value))
            delta += (ratio - 1) * propensity
            response = gearing * np.exp(spent) / states.wealth / self.preferences.aversion(spent)
            decay = np.where(is_free, psi.slope[:, 0] * response, -ratio * propensity)
        terms = self._terms(states, psi, action, motion.risk_free - problem.discount + delta, 1.0)
        return terms._replace(decay=decay, drift=terms.drift + exposure)

    def value(self, states: States, chi: Jet, action: Action) -> Terms:
        """The value of an action is `annuity` times the utility of its certainty equivalent."""
        bend = 1 - self.preferences.aversion(chi.value)
        if not self.problem.consumption:
            return self._terms(states, chi, action, 0 * bend, bend)
        gain = self.preferences.gain(chi.value, self.spent(states, action.rate) - chi.value)
        annuity = self.annuity(states.t)
        terms = self._terms(states, chi, action, gain / annuity, bend)
        return terms._replace(decay=-(1 + bend * gain) / annuity)

    def annuity(self, t: Array) -> Array:
        """The total discounted weight on utility from time t on."""
        problem = self.problem
        time_left = problem.horizon - t
        fading = -problem.discount * time_left
        running = (time_left + last_moment(problem)) * exprel(fading) if problem.consumption else 0
        return running + problem.bequest * np.exp(fading)

    def spent(self, states: States, rate: Array) -> Array:
        """Consumption in the form that `Preferences` takes."""
        amount = rate * states.wealth
        return np.log(np.maximum(amount - self.preferences.level, 1e-15 * np.abs(amount) + 1e-300))

    def propensity(self, states: States, rate: Array, width: Array | float) -> Array:
        """dC/dx of the bound on consumption that is nearest to this rate."""
        consumption = self.problem.consumption
        if not (consumption and self._rates_move):
            return rate
        rates_at = partial(consumption_rates, consumption)
        slopes = marginal_bounds(rates_at, states, width)
        return np.where(rate >= rates_at(states)[:, 1], slopes[:, 1], slopes[:, 0])

    def law(self, states: States, action: Action) -> tuple[Array, Array]:
        """The drift and the covariance of log cushion and factors."""
        motion, gearing = action.motion, self._gearing(states)
        covariance = motion.covariance.copy()
        covariance[:, 0] *= gearing[:, None]
        covariance[:, :, 0] *= gearing[:, None]
        saved = motion.premium - action.rate + self.axis.outlay / states.wealth
        growth = motion.risk_free + gearing * saved - covariance[:, 0, 0] / 2
        return np.column_stack([growth, motion.factor_drift]), covariance

    def _terms(
        self, states: States, f: Jet, action: Action, source: Array, bend: Array | float
    ) -> Terms:
        drift, covariance = self.law(states, action)
        tilt = np.reshape(bend, (-1, 1)) * np.einsum("bij,bj->bi", covariance, f.slope)
        change = source + ((drift + tilt / 2) * f.slope).sum(1)
        change += np.einsum("bij,bij->b", covariance, f.curvature) / 2
        return Terms(change, np.zeros(len(states)), drift + tilt, covariance)

    def _wanted(self, states: States, psi: Array) -> Array:
        surplus = (self.preferences.demand(psi) - np.log(states.wealth)).clip(-200, 200)
        return np.exp(surplus) + self.preferences.level / states.wealth

    def _gearing(self, states: States) -> Array:
        return states.wealth / self.axis.cushion(self.problem.horizon - states.t, states.wealth)


def last_moment(problem: Problem) -> float:
    """The years over which wealth may still be consumed at the horizon, so that lambda is not 0."""
    return 1e-9 * problem.horizon


def marginal_bounds(
    bounds_at: Callable[[States], Array], states: States, width: Array | float
) -> Array:
    """d(x b)/dx of bounds (B, m), as a secant: exact for a limit in money, and safe at a kink."""
    above, below = (states.with_wealth(states.wealth * (1 + side * width)) for side in (1, -1))
    high, low = bounds_at(above), bounds_at(below)
    return (high + low) / 2 + (high - low) / np.reshape(2 * width, (-1, 1))
