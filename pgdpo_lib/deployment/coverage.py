"""Where a sweep must work, so that its answer is accurate in the user's domain."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pgdpo_lib.deployment.design import Design
from pgdpo_lib.deployment.factor_placement import place_factors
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
    2: _Budget(1024, 128, 2.0, 5e-6),
    **dict.fromkeys((3, 4, 5), _Budget(1024, 128, 1.6, 5e-6)),
}
_WITH_WEALTH = {
    0: _Budget(1, 0, 0.0, 1e-7, 200, 1.05),
    1: _Budget(64, 24, 2.0, 2e-6, 48, 1.25),
    2: _Budget(256, 48, 1.6, 2e-5, 24, 1.4),
    3: _Budget(256, 64, 1.6, 2e-5, 24, 1.4),
}


def cover(
    problem: Problem, domain: Domain, seed: int, axis: WealthAxis, along_wealth: bool
) -> Design:
    """A design for the domain and a margin. Nodes are laid on `axis` only if `along_wealth`."""
    k = problem.market.k
    if along_wealth and k > MAX_FACTORS_WITH_WEALTH:
        raise ValueError(
            f"problem: at most {MAX_FACTORS_WITH_WEALTH} factors are supported, not {k}, where the "
            "utility is not a power or a limit depends on wealth"
        )
    budget = (_WITH_WEALTH if along_wealth else _WITHOUT_WEALTH)[k]
    basis, factors, relevance = place_factors(
        problem, domain, budget.states, budget.centres, budget.spread, seed
    )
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
