"""The states at which a sweep works, so that its answer is accurate in the user's domain."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.dynamics import Preferences
from pgdpo_lib.deployment.numerics import Collocation, Field, Jet, RightSide, WealthAxis
from pgdpo_lib.deployment.numerics.differences import central_stencils, stretched_nodes
from pgdpo_lib.deployment.numerics.sweep import Sweep
from pgdpo_lib.deployment.solver.adjoint import last_moment
from pgdpo_lib.deployment.solver.factor_placement import place_factors
from pgdpo_lib.deployment.solver.setting import Setting
from pgdpo_lib.model import Domain, Problem, States, consumption_rates
from pgdpo_lib.model.market import MAX_FACTORS
from pgdpo_lib.model.serialisation import may_jump_in_time

Equation = Callable[[States, Jet], RightSide]
QUADRATIC_SCOPE = "a Market, power utility, fixed limits and no income"


class Budget(NamedTuple):
    states: int  # factor values
    centres: int  # of the basis
    spread: float  # of both, in standard deviations of the factors
    tolerance: float  # on the error of one time step
    nodes: int = 1  # across the domain of wealth
    growth: float = 1.0  # of their spacing beyond it


class Grid:
    """Factor values alone, for a function that is a known power of wealth."""

    budgets = {  # by the number of factors
        0: Budget(1, 0, 0.0, 2e-8),
        1: Budget(128, 48, 2.5, 3e-8),
        2: Budget(768, 128, 2.0, 5e-6),
        **dict.fromkeys((3, 4, 5), Budget(1024, 128, 1.6, 5e-6)),
    }
    scope = 'with a market of your own, a limit that is a function, or representation="grid"'
    follows_kinks = True  # whether its fit is close enough to check what paths find
    has_wealth = False  # whether it can tell a rich investor from a poor one who is otherwise alike
    nonlinear = False  # see `Sweep`

    def __init__(self, problem: Problem, domain: Domain, seed: int, axis: WealthAxis) -> None:
        self.problem, self.domain, self._seed = problem, domain, seed
        budget = self.budget(problem.market.k)
        sizes = budget.states, budget.centres, budget.spread
        basis, factors, relevance = place_factors(problem, domain, *sizes, seed)
        nodes, closeness, stencils = self._along_wealth(axis, budget)
        self.axis, self.tolerance = replace(axis, nodes=nodes), budget.tolerance
        if self.has_wealth and problem.feasible.moving:
            # The nodes around a limit's kink then set the error, and shorter steps only chase it.
            self.tolerance = max(self.tolerance, 3e-7)
        relevance = np.outer(closeness, relevance)
        self.points = Collocation(basis, factors, self.axis, relevance, stencils)

    @classmethod
    def budget(cls, k: int) -> Budget:
        if k > (most := max(cls.budgets)):
            limit = "1 factor is" if most == 1 else f"{most} factors are"
            cause = f"at most {limit} supported, not {k}, {cls.scope}, since a grid grows too fast"
            raise ValueError(f"problem: {cause}. Up to {MAX_FACTORS} need {QUADRATIC_SCOPE}")
        return cls.budgets[k]

    def states(self, time_left: float) -> States:
        """Each wealth node with each factor value."""
        factors, wealth = self.points.factors, self.axis.wealth(time_left)
        pairs = np.repeat(wealth, len(factors)), np.tile(factors, (len(wealth), 1))
        return States(self.problem.horizon - time_left, *pairs)

    def widths(self, time_left: float) -> Array:
        """Half of each state's cell along wealth, as a share of its wealth."""
        axis, count = self.axis, len(self.points.factors)
        if len(axis.nodes) == 1:
            return np.full(count, 1e-6)
        share = 1 - axis.reserve(time_left) / axis.wealth(time_left)
        return np.repeat(share * np.tanh(np.gradient(axis.nodes) / 2), count)

    def with_wealth(self) -> "Grid":
        """A grid that `has_wealth`, if there is one for this problem; else this one."""
        if self.problem.market.k not in WealthGrid.budgets:
            return self
        return WealthGrid(self.problem, self.domain, self._seed, WealthAxis())

    def with_boundary(self, setting: Setting, adjoint: Equation) -> Equation:
        """The adjoint's equation with its conditions at the edges, of which there are none."""
        return adjoint

    def sweep(
        self,
        equation: Equation,
        final: Array,
        power: float,
        task: str,
        may_jump: bool = False,
        skipped: float = 0.0,
    ) -> tuple[Field, float]:
        """The field that is `final` with `skipped` years left, and its largest correction.

        `power` is its slope in log wealth, as far as that is known beforehand. For a rule that
        `may_jump`, the sweep allows more error and gives up sooner.
        """

        def at_time(time_left: float, jet: Jet) -> RightSide:
            return equation(self.states(time_left), jet)

        fewest = 64 if may_jump or may_jump_in_time(self.problem) else 8  # not to pass over a jump
        looseness, most = (10, 600) if may_jump else (1, 10_000)
        sweep = Sweep(self.points, at_time, power, self.problem.horizon, fewest, self.nonlinear)
        return sweep.run(final, skipped, looseness * self.tolerance, most, task)

    def _along_wealth(self, axis: WealthAxis, budget: Budget) -> tuple[Array, Array, Array]:
        """The nodes, how much an error counts at each, and the differences between them."""
        return axis.nodes, np.ones(1), central_stencils(axis.nodes)


class WealthGrid(Grid):
    """Wealth too, across the domain and as far beyond it as paths go."""

    budgets = {
        0: Budget(1, 0, 0.0, 1e-7, 200, 1.05),
        1: Budget(64, 24, 2.0, 2e-6, 48, 1.25),
        2: Budget(256, 48, 1.6, 2e-5, 24, 1.4),
        3: Budget(256, 64, 1.6, 2e-5, 24, 1.4),
    }
    scope = "where the utility is not a power or a limit depends on wealth"
    has_wealth = True

    def _along_wealth(self, axis: WealthAxis, budget: Budget) -> tuple[Array, Array, Array]:
        horizon, wealth = self.problem.horizon, np.array(self.domain.wealth, float)
        ends = axis.position(horizon * np.array([0.01, 0.1, 1.0]), wealth[:, None])
        low, high = ends.min() - 0.5, ends.max() + 0.5
        margin = min(2 + 1.5 * math.sqrt(horizon), 10)
        nodes = stretched_nodes(low, high, budget.nodes, budget.growth, margin)
        return nodes, np.exp(-2 * np.abs(nodes - nodes.clip(low, high))), central_stencils(nodes)


def following_consumption(
    axis: WealthAxis, problem: Problem, preferences: Preferences, probes: States
) -> WealthAxis:
    """The axis, with the `span` over which wealth is consumed at the horizon's typical rate."""
    if not problem.consumption:
        return axis
    final = States(problem.horizon, probes.wealth, probes.factors)
    log_bequest = np.log(problem.bequest) if problem.bequest else -np.inf
    price = log_bequest + preferences.price(np.log(final.wealth - axis.final))
    wanted = np.exp(preferences.demand(price.clip(-1e5)).clip(max=600)) / final.wealth
    rate = np.median(wanted.clip(*consumption_rates(problem.consumption, final).T))
    return replace(axis, span=max(1 / rate, last_moment(problem)))
