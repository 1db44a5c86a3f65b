"""A problem as its equations see it: a state space, a utility, and lists of terms to add up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.dynamics import Motion, Preferences, StateSpace
from pgdpo_lib.deployment.numerics import Jet, RightSide, WealthAxis
from pgdpo_lib.model import Problem, States
from pgdpo_lib.recovery.qp import Solution


class Action(NamedTuple):
    """A portfolio's motion and the rate C / X, at B states."""

    motion: Motion
    rate: Array
    solution: Solution | None = None  # of the QP, if the action was decoded


class Point(NamedTuple):
    """Where the adjoint's equation is evaluated."""

    states: States
    psi: Jet  # with its derivatives
    action: Action
    width: Array | float = 1e-6  # the share of wealth over which a bound is differentiated


class Term(NamedTuple):
    """What one part of the model adds to the adjoint's equation.

    `source` is a yearly return on the last unit of wealth. The other two only help Newton's method:
    they are its derivatives in psi, and in psi's slope along wealth.
    """

    source: Array | float
    decay: Array | float = 0.0
    wealth_drift: Array | float = 0.0


@dataclass(frozen=True)
class Setting:
    """`terms` add up to the adjoint's source, and `rewards` to the flow of utility.

    A reward maps states and rates C / X to a weight and an amount, as `Preferences` takes it.
    """

    space: StateSpace
    preferences: Preferences
    axis: WealthAxis
    terms: Sequence[Callable[["Setting", Point], Term]]
    rewards: Sequence[Callable[["Setting", States, Array], tuple[Array, Array]]]

    @property
    def problem(self) -> Problem:
        return self.space.problem

    def cushion(self, states: States) -> Array:
        """Wealth beyond what must be kept in reserve."""
        return self.axis.cushion(self.problem.horizon - states.t, states.wealth)

    def elasticity(self, states: States) -> Array:
        """d log cushion / d log wealth, which is 1 with no reserve."""
        has_reserve = self.axis.final or self.axis.outlay
        return states.wealth / self.cushion(states) if has_reserve else np.ones(len(states))

    def amount(self, states: States, rate: Array | float = 1.0) -> Array:
        """log(`rate` times wealth, less subsistence): the form of an amount in `Preferences`."""
        amount = rate * states.wealth
        return np.log(np.maximum(amount - self.preferences.level, 1e-15 * np.abs(amount) + 1e-300))

    def generator(
        self, states: States, f: Jet, action: Action, source: Array, exponent: Array | float
    ) -> RightSide:
        """source + drift'Df + tr(covariance D2f) / 2 + exponent Df'covariance Df / 2.

        By Ito's formula, all but the source is the growth of exp(exponent f), over `exponent`.
        The drift and the covariance are those of log cushion and factors under `action`.
        """
        motion, elasticity = action.motion, self.elasticity(states)
        first = motion.covariance.first * elasticity[:, None]
        first[:, 0] *= elasticity
        covariance = motion.covariance._replace(first=first)
        saved = motion.premium - action.rate + self.space.inflow(states, self.axis) / states.wealth
        growth = motion.risk_free + elasticity * saved - covariance.variance / 2
        drift = np.column_stack([growth, motion.factor_drift])
        tilt = np.reshape(exponent, (-1, 1)) * covariance.with_slope(f.slope)
        change = source + ((drift + tilt / 2) * f.slope).sum(1) + covariance.convexity(f.curvature)
        in_premia = (elasticity * f.slope[:, 0])[:, None] * motion.weights
        return RightSide(change, np.zeros(len(states)), drift + tilt, covariance, in_premia)
