"""Paths of wealth and factors under any policy."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pgdpo_lib.checks import Array, number, whole
from pgdpo_lib.deployment.dynamics import Step
from pgdpo_lib.deployment.extensions.assembly import state_space
from pgdpo_lib.deployment.numerics import WealthAxis
from pgdpo_lib.deployment.policy.ledger import Ledger, best_weights, first_holdings, trading_dates
from pgdpo_lib.deployment.policy.rules import action_of, read_states, warmed
from pgdpo_lib.deployment.solver.portfolio_qp import refuse_smooth
from pgdpo_lib.model import Problem, States
from pgdpo_lib.progress import progress

MAX_PATH_POINTS = 20_000_000


class Paths(NamedTuple):
    """Simulated lives at J times. In a problem with income, the attribute `income` is (paths, J).

    Where trades are booked, as with costs, `wealth` is that before each trade, and two more
    attributes are (paths, J): `turnover`, the share of wealth that is bought or sold, and
    `costs_paid`, in money. A path that loses everything stays at zero.

    Args:
        times: (J,), in years.
        wealth: (paths, J).
        consumption: (paths, J), the amount a year.
        factors: (paths, J, k).
    """

    times: Array
    wealth: Array
    consumption: Array
    factors: Array


class _LongerPaths(Paths):
    """Takes more of the state as attributes, so that four values can still be unpacked."""


def simulate(
    problem: Problem,
    policy: object,
    wealth: float = 1.0,
    factors: Any = None,
    *,
    seed: int,
    t: float = 0.0,
    paths: int = 1000,
    steps: int | None = None,
    income: float | None = None,
    holdings: Any = None,
    trades_per_year: float | None = None,
) -> Paths:
    """Follow a policy from one state to the horizon. The `Paths` are those of someone who survives.

    Args:
        problem: with any constraints but `Smooth`.
        policy: an actor, or any object with `weights(t, wealth, factors)` and, if the problem has
            it, `consumption`. They are passed `income=` if they take it. With costs, its
            `trade(t, wealth, holdings, factors)` is followed if it has one, and else it is traded
            all the way to its weights.
        wealth: at the start, in money.
        factors: (k,), at the start.
        holdings: the weights at the start, (n,) or by name; by default the best without costs.
        trades_per_year: by default 52 with costs. Holdings drift with prices in between, and a
            trade must leave them within the limits. Without costs, trades are booked in this way
            only if this or `holdings` is given.
        seed: of the shocks.
        t: the start, in years.
        paths: how many.
        steps: at which the policy acts; by default monthly. With costs, another way to give
            the number of trades.
        income: the yearly flow at the start, in a problem that has one.

    Example:
        >>> pg.simulate(problem, pg.FixedWeights(problem, [0.6, 0.4]), seed=0, paths=5).wealth.shape
        (5, 121)
    """
    paths, start = whole("paths", paths), single_state(problem, t, wealth, factors, income)
    rng = np.random.default_rng(whole("seed", seed, 0))
    if count := trading_dates(problem, policy, t, holdings, trades_per_year, steps):
        require_room(paths, count)
        held = first_holdings(problem, holdings, partial(best_weights, problem, policy, start))
        return _traded(Ledger(problem, policy, start, held, paths, count), rng)
    steps = max(12, round(12 * (problem.horizon - t))) if steps is None else whole("steps", steps)
    require_room(paths, steps)
    times = np.linspace(t, problem.horizon, steps + 1)
    policy, states, history = warmed(policy), start[np.zeros(paths, dtype=int)], []
    space, axis = state_space(problem), WealthAxis()
    for j in progress(range(steps + 1), "simulating"):
        motion, rate, _ = action_of(space, policy, at := space.solvent(states))
        spent = np.minimum(rate * at.wealth, space.most_spent(states, times[1] - times[0]))
        extras = (getattr(states, name) for name in space.extras)
        history.append([states.wealth, spent, states.factors, *extras])
        if j < steps:
            growth = motion.risk_free + motion.premium - motion.covariance.variance / 2
            drift = np.column_stack([growth, motion.factor_drift])
            step = Step(drift, motion.covariance.root(), rng.standard_normal(drift.shape))
            states = space.advance(states, times[j + 1], spent, step, axis)
    if not problem.bequest:  # what is left at the horizon would be consumed in no time
        history[-1][1] = history[-2][1]
    series = [np.stack(part, 1) for part in zip(*history, strict=True)]
    result = (_LongerPaths if space.extras else Paths)(times, *series[:3])
    for name, values in zip(space.extras, series[3:], strict=True):
        setattr(result, name, values)
    return result


def _traded(ledger: Ledger, rng: np.random.Generator) -> Paths:
    history, (count, k) = [], ledger.factors.shape
    for _ in progress(ledger.times[:-1], "simulating"):
        wealth, factors = ledger.wealth, ledger.factors
        paid, moved = ledger.trade()
        spent = ledger.advance(rng.standard_normal((count, k + ledger.held.shape[1])))
        history.append([wealth, spent, factors, moved * (wealth > 0), paid * wealth])
    history.append([ledger.wealth, spent, ledger.factors, 0 * moved, 0 * paid])
    *series, turnover, costs_paid = (np.stack(part, 1) for part in zip(*history, strict=True))
    result = _LongerPaths(ledger.times, *series)
    vars(result).update(turnover=turnover, costs_paid=costs_paid)
    return result


def single_state(problem: Problem, t: float, wealth: float, factors: Any, income: Any) -> States:
    refuse_smooth(problem)
    start = read_states(problem, number("t", t), wealth, factors, income)
    if len(start) != 1 or start.t[0] >= problem.horizon:
        raise ValueError("t, wealth and factors must give one start state, before the horizon")
    return start


def require_room(paths: int, steps: int) -> None:
    if paths * steps > MAX_PATH_POINTS:
        limit = f"paths times steps must be at most {MAX_PATH_POINTS:,}"
        raise ValueError(f"{limit}: got {paths} x {steps}")
