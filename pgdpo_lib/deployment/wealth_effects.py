"""Whether wealth changes the answer, and if so, the axis on which to measure it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.stats import qmc

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.life import last_moment
from pgdpo_lib.deployment.local_market import inside, motion_of
from pgdpo_lib.deployment.preferences import Preferences
from pgdpo_lib.deployment.wealth_axis import WealthAxis
from pgdpo_lib.model.domain import Domain
from pgdpo_lib.model.income import pay
from pgdpo_lib.model.problem import Problem, consumption_rates
from pgdpo_lib.model.states import States

_PROBES = 256


def probes(problem: Problem, domain: Domain) -> States:
    """Fixed states, spread evenly over the domain, at which the user's functions are tried."""
    share = qmc.Halton(2 + problem.market.k, scramble=False).random(_PROBES)
    share[1] = 1
    (poor, rich), (lowest, highest) = domain.wealth, domain.factor_range(problem)
    factors = inside(problem.market, lowest + share[:, 2:] * (highest - lowest))
    t, wealth = problem.horizon * share[:, 0], poor * (rich / poor) ** share[:, 1]
    if not problem.income:
        return States(t, wealth, factors)
    salary = wealth * np.exp(3 * np.sin(np.arange(_PROBES)))
    return States(t, wealth, factors, income=salary * pay(problem.income, t))


def moving_limits(problem: Problem, states: States) -> Array:
    """The bounds that are functions, (B, m), each signed so that more is looser."""
    rows = [row for entries in problem.feasible.moving.values() for row, _, _ in entries]
    parts = [problem.feasible.bounds_at(states)[:, rows] if rows else np.zeros((len(states), 0))]
    if problem.consumption:
        parts.append(consumption_rates(problem.consumption, states) * [-1, 1])
    return np.hstack(parts)


def varies_with_wealth(function: Callable[[States], Array], states: States) -> bool:
    """Whether a function of the state changes as money is scaled, by little or by much."""
    usual = function(states)
    factors = np.exp([-8, -3, -1, 1, 3, 8])[:, None] ** np.linspace(0.1, 1.5, len(states))
    for factor in factors:
        income = None if states.income is None else factor * states.income
        scaled = States(states.t, factor * states.wealth, states.factors, income=income)
        if not np.allclose(function(scaled), usual, 1e-9, 1e-12):
            return True
    return False


def axis_for(problem: Problem, preferences: Preferences, states: States) -> WealthAxis:
    """An axis without nodes, whose reserve pays for whatever must be paid."""
    level, outlay = preferences.level, 0.0
    if problem.consumption:
        poor = states.with_wealth(1e-9 * states.wealth.min())
        floors = np.maximum(consumption_rates(problem.consumption, poor)[:, 0] * poor.wealth, level)
        outlay = floors.max() if floors.max() > 1e3 * poor.wealth[0] else 0.0
    axis = WealthAxis(outlay=outlay, final=level * bool(problem.bequest))
    if outlay or level:
        cash = np.zeros((len(states), problem.market.n))
        rates = motion_of(problem.market, states, cash).risk_free
        holds_cash = problem.feasible.violation(cash, states=states).max(initial=0) <= 0
        if np.ptp(rates) or (outlay and np.ptp(floors) > 1e-9 * outlay) or not holds_cash:
            raise ValueError(
                "problem: a subsistence level, or a floor on consumption in money, is supported "
                "only if it is constant, the short rate is too, and the limits allow holding cash"
            )
        if level and problem.mortality and not problem.consumption:
            raise ValueError(
                "mortality with a subsistence level is supported only with consumption"
            )
        axis = replace(axis, interest=float(rates[0]))
        if problem.consumption:
            least = states.with_wealth(axis.reserve(states.time_left(problem)) + 1e-9 * outlay)
            if (consumption_rates(problem.consumption, least)[:, 1] * least.wealth < outlay).any():
                raise ValueError(
                    "consumption: max_rate must let the poorest consume the subsistence level"
                )
        if (needed := axis.reserve(np.array([0, problem.horizon])).max()) >= states.wealth.min():
            raise ValueError(
                f"domain: wealth must exceed {needed:.6g}, the cost of the least that must be "
                f"consumed and left, but it starts at {states.wealth.min():.6g}"
            )
    if not problem.consumption:
        return axis
    final = States(problem.horizon, states.wealth, states.factors)
    log_bequest = np.log(problem.bequest) if problem.bequest else -np.inf
    price = log_bequest + preferences.price(np.log(final.wealth - axis.final))
    wanted = np.exp(preferences.demand(price.clip(-1e5)).clip(max=600)) / final.wealth
    rate = np.median(wanted.clip(*consumption_rates(problem.consumption, final).T))
    return replace(axis, span=max(1 / rate, last_moment(problem)))


def nonconvex_limit(problem: Problem, states: States) -> str:
    """Why the limits are not convex in wealth and money held; empty if they seem to be.

    The money that each allows must be concave in wealth, which is tried at 32 times and factors.
    """
    names, wealth = _moving_names(problem), states.wealth
    grid = np.geomspace(wealth.min() / 1e3, wealth.max() * 1e3, 400)
    for i in range(32):
        line = states[[i]].with_wealth(grid)
        money = grid[:, None] * moving_limits(problem, line)
        share = (np.diff(grid)[1:] / (grid[2:] - grid[:-2]))[:, None]
        chord = share * money[:-2] + (1 - share) * money[2:]
        sags = chord - money[1:-1] > 1e-6 * (np.abs(chord) + 1e-2 * grid[1:-1, None])
        for state, row in np.argwhere(sags)[:1]:
            return (
                f"duality needs limits that are convex in wealth and money held, and "
                f"{names[row]} is not, near {line.describe(int(state) + 1)}"
            )
    return ""


def require_continuous_limits(problem: Problem, states: States) -> None:
    """A bound that jumps as wealth changes has no moving-fibre term, so zoom in on the steepest."""
    for i in range(8):
        grid = np.geomspace(states.wealth.min() / 10, states.wealth.max() * 10, 1000)
        for _ in range(6):
            line = states[[i]].with_wealth(grid)
            steps = np.abs(np.diff(np.arctan(moving_limits(problem, line)), axis=0))
            at = int(steps.max(1, initial=0).argmax())
            grid = np.linspace(grid[at], grid[at + 1], 20)
        if steps.max(initial=0) > 1e-4:
            raise ValueError(
                f"constraints: {_moving_names(problem)[steps[at].argmax()]} jumps as wealth "
                f"changes, at {line.describe(at)}. It may have kinks, but must be continuous"
            )


def _moving_names(problem: Problem) -> list[str]:
    names = [str(bound) for bound, entries in problem.feasible.moving.items() for _ in entries]
    return [*names, "Consumption min_rate", "Consumption max_rate"]
