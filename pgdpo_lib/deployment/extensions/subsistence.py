"""What must be paid whatever happens: a subsistence level, or a floor on consumption in money.

Cash that covers it is set aside, and the equations follow the cushion beyond that reserve.
"""

import numpy as np

from pgdpo_lib.deployment.dynamics import StateSpace, in_cash
from pgdpo_lib.deployment.numerics import WealthAxis
from pgdpo_lib.model import Problem, States, consumption_rates


def reserve_axis(problem: Problem, level: float, probes: States) -> WealthAxis:
    """An axis without nodes, whose reserve pays for the utility's `level` and for any floor."""
    consumption, outlay, is_steady = problem.consumption, 0.0, True
    if consumption:
        poor = probes.with_wealth(1e-9 * probes.wealth.min())
        floors = np.maximum(consumption_rates(consumption, poor)[:, 0] * poor.wealth, level)
        if floors.max() > 1e3 * poor.wealth[0]:
            outlay, is_steady = floors.max(), np.ptp(floors) <= 1e-9 * floors.max()
    if not (outlay or level):
        return WealthAxis()
    rates = in_cash(problem.market, probes).risk_free
    cash = np.zeros((len(probes), problem.market.n))
    holds_cash = (problem.feasible.violation(cash, states=probes) <= 0).all() and all(
        StateSpace(problem).motion(probes, cash - centre).covariance.variance.max() <= limit**2
        for centre, limit in problem.feasible.caps
    )
    if np.ptp(rates) or not is_steady or not holds_cash:
        raise ValueError(
            "problem: a subsistence level, or a floor on consumption in money, is supported only "
            "if it is constant, the short rate is too, and the limits allow holding cash"
        )
    if level and problem.mortality and not consumption:
        raise ValueError("mortality with a subsistence level is supported only with consumption")
    axis = WealthAxis(outlay=outlay, final=level * bool(problem.bequest), interest=float(rates[0]))
    if consumption:
        least = probes.with_wealth(axis.reserve(probes.time_left(problem)) + 1e-9 * outlay)
        if (consumption_rates(consumption, least)[:, 1] * least.wealth < outlay).any():
            need = "max_rate must let the poorest consume the subsistence level"
            raise ValueError(f"consumption: {need}")
    if (needed := axis.reserve(np.array([0, problem.horizon])).max()) >= probes.wealth.min():
        raise ValueError(
            f"domain: wealth must exceed {needed:.6g}, the cost of the least that must be consumed "
            f"and left, but it starts at {probes.wealth.min():.6g}"
        )
    return axis
