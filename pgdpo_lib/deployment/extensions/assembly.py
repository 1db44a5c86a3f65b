"""Choose a problem's state space, terms and grid, so that no other code asks for its extensions."""

from typing import Any

import numpy as np

from pgdpo_lib.deployment.dynamics import Preferences, StateSpace
from pgdpo_lib.deployment.extensions.income import IncomeSpace, income_term, require_scaling
from pgdpo_lib.deployment.extensions.income_grid import IncomeGrid
from pgdpo_lib.deployment.extensions.mortality import bequest_reward, mortality_term
from pgdpo_lib.deployment.extensions.moving_limits import limits_need_wealth, moving_limits_term
from pgdpo_lib.deployment.extensions.subsistence import reserve_axis
from pgdpo_lib.deployment.numerics import WealthAxis
from pgdpo_lib.deployment.solver import Setting
from pgdpo_lib.deployment.solver.adjoint import consumption_reward, consumption_term, limits_term
from pgdpo_lib.deployment.solver.grid import (
    QUADRATIC_SCOPE,
    Grid,
    WealthGrid,
    following_consumption,
)
from pgdpo_lib.deployment.solver.portfolio_qp import PortfolioQP, refuse_smooth
from pgdpo_lib.deployment.solver.quadratic import QuadraticGrid
from pgdpo_lib.model import Domain, Problem, States, is_affine, own_code


def state_space(problem: Problem) -> StateSpace:
    return IncomeSpace(problem, problem.income) if problem.income else StateSpace(problem)


def setting_of(problem: Problem, preferences: Preferences, axis: WealthAxis) -> Setting:
    """The problem with the terms of its adjoint, and the utilities that flow."""
    terms, rewards = [limits_term], []
    if problem.feasible.moving:
        terms.append(moving_limits_term)
    if problem.consumption:
        terms.append(consumption_term)
        rewards.append(consumption_reward)
    if problem.mortality:
        terms.append(mortality_term)
        rewards += [bequest_reward] if problem.bequest else []
    if problem.income:
        terms.append(income_term)
    return Setting(state_space(problem), preferences, axis, terms, rewards)


def discretise(
    problem: Problem, domain: Domain, seed: int, max_rounds: int, representation: str | None = None
) -> tuple[Setting, Grid]:
    """The setting, and the grid for its adjoint. What cannot be solved fails here, and quickly."""
    refuse_smooth(problem)
    if not is_affine(problem.market):  # before asking for a domain of too many factors
        Grid.budget(problem.market.k)
    space, preferences = state_space(problem), Preferences(problem.utility, domain.wealth)
    probes, axis = space.probes(domain), WealthAxis()
    needs_wealth = limits_need_wealth(problem, probes) or preferences.gamma is None  # not a power
    if problem.income:
        require_scaling(problem, preferences, needs_wealth, max_rounds)
    if {"constraints", "market"} & set(own_code(problem)):  # try the user's functions
        no_hedge = np.zeros((len(probes), problem.market.k + len(space.extras)))
        PortfolioQP(space, warm=False)(probes, np.ones(len(probes)), no_hedge)
    if needs_wealth:
        axis = reserve_axis(problem, preferences.level, probes)
        axis = following_consumption(axis, problem, preferences, probes)
    grid = _kind_of_grid(space, needs_wealth, representation, None)(problem, domain, seed, axis)
    return setting_of(problem, preferences, grid.axis), grid


def value_grid(setting: Setting, domain: Domain, seed: int, start: States) -> Grid:
    """The grid for a value from `start`, of the kind that the setting's adjoint has by default."""
    has_wealth = len(setting.axis.nodes) > 1
    axis = setting.axis if has_wealth else WealthAxis(np.log(start.wealth))
    kind = _kind_of_grid(setting.space, has_wealth, None, start)
    return kind(setting.problem, domain, seed, axis)


def _kind_of_grid(space: StateSpace, wide: bool, asked: str | None, start: States | None) -> Any:
    market, kind = space.problem.market, WealthGrid if wide else Grid
    own_limits = {"constraints", "consumption"} & set(own_code(space.problem))
    needs_a_grid = wide or space.extras or not is_affine(market) or own_limits
    if asked == "quadratic" and (needs_a_grid or not market.k):
        raise ValueError(f"representation: a quadratic needs factors, and {QUADRATIC_SCOPE}")
    if isinstance(space, IncomeSpace):
        return lambda _, domain, seed, __: IncomeGrid(space, domain, seed, start)
    is_too_large = not (asked or needs_a_grid or market.k in kind.budgets)
    return QuadraticGrid if is_too_large or asked == "quadratic" else kind
