"""Where a sweep must work, so that its answer is accurate in the user's domain."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pgdpo_lib.deployment.design import Design
from pgdpo_lib.deployment.factor_placement import place_factors
from pgdpo_lib.deployment.life import BROKE
from pgdpo_lib.deployment.life_design import LifeDesign
from pgdpo_lib.deployment.wealth_axis import WealthAxis, stretched_nodes
from pgdpo_lib.model.domain import Domain
from pgdpo_lib.model.problem import Problem

MAX_FACTORS_WITH_WEALTH = 3


class _Budget(NamedTuple):
    states: int  # factor values
    centres: int  # of the basis
    spread: float  # of both, in standard deviations of the factors
    tolerance: float  # on the error of one time step
    nodes: int = 1  # across the domain of wealth
    growth: float = 1.0  # of their spacing beyond it


_WITHOUT_WEALTH = {
    0: _Budget(1, 0, 0.0, 2e-8),
    1: _Budget(128, 48, 2.5, 3e-8),
    2: _Budget(768, 128, 2.0, 5e-6),
    **dict.fromkeys((3, 4, 5), _Budget(1024, 128, 1.6, 5e-6)),
}
_WITH_WEALTH = {
    0: _Budget(1, 0, 0.0, 1e-7, 200, 1.05),
    1: _Budget(64, 24, 2.0, 2e-6, 48, 1.25),
    2: _Budget(256, 48, 1.6, 2e-5, 24, 1.4),
    3: _Budget(256, 64, 1.6, 2e-5, 24, 1.4),
}
_WITH_INCOME = {
    0: _Budget(1, 0, 0.0, 1e-6, 112, 1.05),
    1: _Budget(24, 22, 1.6, 1e-5, 64, 1.1),  # no more states than functions: a fit would oscillate
}
_USUAL_SALARIES = 0.05, 100.0  # of wealth


def cover(
    problem: Problem,
    domain: Domain,
    seed: int,
    axis: WealthAxis,
    along_wealth: bool,
    salary: float | None = None,
) -> Design:
    """A design for the domain and a margin. Nodes are laid on `axis` only if `along_wealth`.

    With income they span every ratio of wealth to salary; `LifeDesign` explains `salary`.
    """
    k, budgets = problem.market.k, _WITH_WEALTH if along_wealth else _WITHOUT_WEALTH
    budgets = _WITH_INCOME if problem.income else budgets
    if k not in budgets:
        most = "1 factor is" if problem.income else f"{MAX_FACTORS_WITH_WEALTH} factors are"
        cause = (
            "with income"
            if problem.income
            else "where the utility is not a power or a limit depends on wealth"
        )
        raise ValueError(f"problem: at most {most} supported, not {k}, {cause}")
    budget = budgets[k]
    basis, factors, relevance = place_factors(
        problem, domain, budget.states, budget.centres, budget.spread, seed
    )
    if problem.income:
        low, high = np.log(_USUAL_SALARIES)
        nodes = stretched_nodes(low, high, (high - low) / budget.nodes, budget.growth, 10)
        nodes = nodes[np.searchsorted(nodes, math.log(BROKE / 2)) - 1 :]
        relevance = np.outer(np.exp(-2 * (nodes - high).clip(0)), relevance)  # paths do reach zero
        axis = WealthAxis(nodes)
        tolerance = budget.tolerance * (5 if salary else 1)  # paths will correct a value
        return LifeDesign(basis, factors, axis, relevance, tolerance, problem.income, salary)
    if not along_wealth:
        return Design(basis, factors, axis, relevance[None], budget.tolerance)
    times = problem.horizon * np.array([0.01, 0.1, 1.0])
    ends = axis.position(times, np.array(domain.wealth, float)[:, None])
    low, high = ends.min() - 0.5, ends.max() + 0.5
    margin = min(2 + 1.5 * math.sqrt(problem.horizon), 10)
    nodes = stretched_nodes(low, high, (high - low) / budget.nodes, budget.growth, margin)
    closeness = np.exp(-2 * np.abs(nodes - nodes.clip(low, high)))
    relevance = np.outer(closeness, relevance)
    return Design(basis, factors, replace(axis, nodes=nodes), relevance, budget.tolerance)
