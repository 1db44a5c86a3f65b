"""What a state is and how it moves. A part of the model that adds to the state subclasses this."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.dynamics.local_market import Local, Motion, in_blocks, inside, joined
from pgdpo_lib.deployment.dynamics.random_steps import move_factors
from pgdpo_lib.deployment.numerics import Field, Jet, Root, WealthAxis
from pgdpo_lib.model import Domain, Problem, States, support_of

_PROBES = 256


class Step(NamedTuple):
    """The law of log cushion and factors over one step, before any inflow or consumption."""

    drift: Array  # (B, 1 + k)
    root: Root
    normals: Array  # (B, 1 + k)


class StateSpace:
    """Time, positive wealth, and the market's factors."""

    extras: tuple[str, ...] = ()  # other fields of `States`, each one more factor in the equations
    resolution = 0.0  # the relative error that the treatment of an edge leaves in any value
    steps_a_year = 8  # of the paths that correct a value

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def states(self, t: Any, wealth: Any, factors: Any, income: Any) -> States:
        """Checked states, from a caller's arguments."""
        self.require_extras(income)
        states = States(t, wealth, factors, income=income)
        states.time_left(self.problem)
        lowest, highest = support_of(self.problem.market)
        if (outside := ((states.factors < lowest) | (states.factors > highest)).any(1)).any():
            where = states.describe(int(outside.argmax()))
            raise ValueError(f"factors lie outside the market's support at {where}")
        return states

    def probes(self, domain: Domain) -> States:
        """Fixed states, spread evenly over the domain, at which the user's functions are tried."""
        problem = self.problem
        share = qmc.Halton(2 + problem.market.k, scramble=False).random(_PROBES)
        share[1] = 1
        (poor, rich), (lowest, highest) = domain.wealth, domain.factor_range(problem)
        factors = inside(problem.market, lowest + share[:, 2:] * (highest - lowest))
        return States(problem.horizon * share[:, 0], poor * (rich / poor) ** share[:, 1], factors)

    def coefficients(self, states: States) -> Iterator[tuple[slice, Local]]:
        """Those of returns and of all factors, for one block of states after another."""
        return in_blocks(self.problem.market, states)

    def motion(self, states: States, weights: Array) -> Motion:
        return joined([local.motion(weights[part]) for part, local in self.coefficients(states)])

    def jet(self, field: Field, states: States, second: bool = False) -> Jet:
        """A field and its derivatives at these states."""
        return field.jet(states.time_left(self.problem), states.wealth, states.factors, second)

    def inflow(self, states: States, axis: WealthAxis) -> Array | float:
        """What the cushion gets each year besides a return: here, what the reserve pays out."""
        return axis.outlay

    def advance(
        self, states: States, t: float, spent: Array, step: Step, axis: WealthAxis
    ) -> States:
        """The states at time `t`, after consuming `spent` a year."""
        problem, h = self.problem, t - states.t[0]
        factors, rise = self._shocked(states, h, step)
        cushion = axis.cushion(problem.horizon - states.t, states.wealth)
        share = h * (spent - axis.outlay) / cushion
        # The rate is held over the step. With no bequest the amount is, so that wealth can run out.
        spending = -share if problem.bequest else np.log1p(-share.clip(max=1 - 1e-9))
        cushion = np.exp((np.log(cushion) + rise[:, 0] + spending).clip(-300, 300))
        return States(t, cushion + axis.reserve(problem.horizon - t), factors)

    def _shocked(self, states: States, h: float, step: Step) -> tuple[Array, Array]:
        """The market's factors after `h` years, and the rise in each coordinate by Euler's rule."""
        market, (drift, root, normals) = self.problem.market, step
        own = drift[:, 1 : 1 + market.k], root.factors[..., : market.k, :]
        factors = move_factors(market, states, h, *own, normals)
        return factors, h * drift + np.sqrt(h) * root.shocks(normals)

    # The rest matters only where wealth can reach zero, which here it cannot.

    def require_extras(self, income: Any) -> None:
        """Raise if a caller has left out a part of the state."""

    def require_finite_value(self, start: States) -> None:
        """Raise if every policy has a utility of minus infinity from this start."""

    def solvent(self, states: States) -> States:
        """The same states, with wealth of which a logarithm and shares can be taken."""
        return states

    def is_broke(self, states: States) -> Array:
        """Whether wealth counts as zero."""
        return np.zeros(len(states), bool)

    def most_spent(self, states: States, years: float = math.inf) -> Array | float:
        """The most that can be consumed a year for so many `years`, with no borrowing."""
        return math.inf

    def last_days(self, time_left: float) -> float:
        """The years at the end that are valued at the consumption with which they begin."""
        return 0.0


def varies_with_scale(function: Callable[[States], Array], states: States) -> bool:
    """Whether a function of the state changes as all money is scaled, by little or by much."""
    usual = function(states)
    factors = np.exp([-8, -3, -1, 1, 3, 8])[:, None] ** np.linspace(0.1, 1.5, len(states))
    scaled = (function(states._scaled(factor)) for factor in factors)
    return not all(np.allclose(values, usual, 1e-9, 1e-12) for values in scaled)
