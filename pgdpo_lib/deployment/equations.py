"""The action that an adjoint implies, and how the adjoint and the value change under an action.

Both equations are written in the time left, for a function f of log cushion and factors:

    df / d(time left) = source + drift'Df + tr(covariance D2f) / 2 + bend Df'covariance Df / 2.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.decoder import Decoder
from pgdpo_lib.deployment.field import Jet
from pgdpo_lib.deployment.life import Annuity, hazard, is_broke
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
        self.annuity = Annuity(problem)

    def decode(self, decoder: Decoder, states: States, psi: Jet, hedges: bool = True) -> Action:
        """The maximiser of the Hamiltonian."""
        solution, motion = self.portfolio(decoder, states, psi, hedges)
        return Action(motion, self.rate(states, psi.value), solution)

    def portfolio(
        self, decoder: Decoder, states: States, psi: Jet, hedges: bool
    ) -> tuple[Solution, Motion]:
        """The QP's answer. Income is hedged even where the market's factors are not."""
        slope = psi.slope[:, 1:].copy()
        slope[:, : self.problem.market.k] *= hedges
        return decoder(states, self.aversion(states, psi), slope)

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
        if problem.mortality:
            dying = hazard(problem, states.t)
            legacy = (
                dying
                * problem.bequest
                * np.exp(self.preferences.price(self.left(states)) - psi.value)
            )
            delta, decay = delta + legacy - dying, decay - legacy
        terms = self._terms(states, psi, action, motion.risk_free - problem.discount + delta, 1.0)
        drift = terms.drift + exposure
        if problem.income:
            drift[:, 0] += self._reaction(psi, motion)
        return terms._replace(decay=decay, drift=drift)

    def value(self, states: States, chi: Jet, action: Action) -> Terms:
        """The value of an action is `annuity` times the utility of its certainty equivalent."""
        bend = 1 - self.preferences.aversion(chi.value)
        action = action._replace(rate=self.affordable(states, action.rate))
        source, decay, annuity = 0 * bend, 0 * bend, self.annuity(states.t)
        for weight, amount in self.rewards(states, action.rate):
            gain = self.preferences.gain(chi.value, amount - chi.value)
            source += weight * gain / annuity
            decay -= weight * (1 + bend * gain) / annuity
        return self._terms(states, chi, action, source, bend)._replace(decay=decay)

    def rewards(self, states: States, rate: Array) -> list[tuple[Array, Array]]:
        """The weight and amount of each utility that flows: consumption, and wealth at death."""
        problem, flows = self.problem, []
        if problem.consumption:
            flows.append((np.ones(len(states)), self.spent(states, rate)))
        if problem.mortality and problem.bequest:
            flows.append((problem.bequest * hazard(problem, states.t), self.left(states)))
        return flows

    def inflow(self, states: States) -> Array | float:
        """What the cushion gets each year besides a return: income, or the reserve's outlay."""
        return self.axis.outlay if states.income is None else states.income

    def affordable(self, states: States, rate: Array) -> Array:
        """With no wealth, at most income can be consumed."""
        if states.income is None:
            return rate
        most = np.where(is_broke(self.problem, states), states.income / states.wealth, np.inf)
        return np.minimum(rate, most)

    def left(self, states: States) -> Array:
        """Wealth in the form that `Preferences` takes."""
        return self.spent(states, np.ones(len(states)))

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
        saved = motion.premium - action.rate + self.inflow(states) / states.wealth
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

    def _reaction(self, psi: Jet, motion: Motion) -> Array:
        """How the change responds to the slope through the weights. Only Newton's step needs it.

        It is large near zero wealth if no limit stops the weights from growing like 1 / R.
        """
        returns, aversion = motion.covariance[:, 0], (-psi.slope[:, 0]).clip(LEAST_AVERSION)
        risk = aversion * returns[:, 0]
        rent = motion.premium + (returns[:, 1:] * psi.slope[:, 1:]).sum(1) - risk  # nu'b
        freedom = (aversion > LEAST_AVERSION) * risk / (risk + np.abs(rent) + 1e-300)
        return freedom * (returns * psi.curvature[:, 0]).sum(1) / aversion

    def _wanted(self, states: States, psi: Array) -> Array:
        surplus = (self.preferences.demand(psi) - np.log(states.wealth)).clip(-200, 200)
        return np.exp(surplus) + self.preferences.level / states.wealth

    def _gearing(self, states: States) -> Array:
        return states.wealth / self.axis.cushion(self.problem.horizon - states.t, states.wealth)


def marginal_bounds(
    bounds_at: Callable[[States], Array], states: States, width: Array | float
) -> Array:
    """d(x b)/dx of bounds (B, m), as a secant: exact for a limit in money, and safe at a kink."""
    above, below = (states.with_wealth(states.wealth * (1 + side * width)) for side in (1, -1))
    high, low = bounds_at(above), bounds_at(below)
    return (high + low) / 2 + (high - low) / np.reshape(2 * width, (-1, 1))
