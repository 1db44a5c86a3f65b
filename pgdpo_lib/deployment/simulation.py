"""Paths of wealth and factors under any policy."""

from typing import Any, NamedTuple

import numpy as np

from pgdpo_lib.checks import Array, number, whole
from pgdpo_lib.deployment.decoder import refuse_smooth
from pgdpo_lib.deployment.rules import action_of, read_states, warmed
from pgdpo_lib.deployment.stepping import move_factors, root_of
from pgdpo_lib.model.problem import Problem
from pgdpo_lib.model.states import States
from pgdpo_lib.progress import progress

MAX_PATH_POINTS = 20_000_000


class Paths(NamedTuple):
    """`times` (J,), `wealth` and `consumption` (paths, J), and `factors` (paths, J, k)."""

    times: Array
    wealth: Array
    consumption: Array
    factors: Array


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
) -> Paths:
    """Follow `policy` from time `t` to the horizon, rebalancing `steps` times, or monthly."""
    market, paths = problem.market, whole("paths", paths)
    start = single_state(problem, t, wealth, factors)
    steps = max(12, round(12 * (problem.horizon - t))) if steps is None else whole("steps", steps)
    require_room(paths, steps)
    rng = np.random.default_rng(whole("seed", seed, 0))
    times = np.linspace(t, problem.horizon, steps + 1)
    policy, states, history = warmed(policy), start[np.zeros(paths, dtype=int)], []
    for j in progress(range(steps + 1), "simulating"):
        motion, rate, _ = action_of(problem, policy, states)
        history.append([states.wealth, rate * states.wealth, states.factors])
        if j < steps:
            h, root = times[j + 1] - times[j], root_of(motion.covariance)
            normals = rng.standard_normal((paths, market.k + 1))
            growth = motion.risk_free + motion.premium - motion.covariance[:, 0, 0] / 2
            growth = growth * h + (root[:, 0] * normals).sum(1) * np.sqrt(h)
            growth += spending(problem, rate * h)
            factors = move_factors(market, states, h, motion.factor_drift, root[:, 1:], normals)
            states = States(
                times[j + 1], np.exp((np.log(states.wealth) + growth).clip(-600, 600)), factors
            )
    if not problem.bequest:  # what is left at the horizon would be consumed in no time
        history[-1][1] = history[-2][1]
    return Paths(times, *(np.stack(series, 1) for series in zip(*history, strict=True)))


def single_state(problem: Problem, t: float, wealth: float, factors: Any) -> States:
    refuse_smooth(problem)
    start = read_states(problem, number("t", t), wealth, factors)
    if len(start) != 1 or start.t[0] >= problem.horizon:
        raise ValueError("t, wealth and factors must give one start state, before the horizon")
    return start


def require_room(paths: int, steps: int) -> None:
    if paths * steps > MAX_PATH_POINTS:
        raise ValueError(
            f"paths times steps must be at most {MAX_PATH_POINTS:,}: got {paths} x {steps}"
        )


def spending(problem: Problem, share: Array) -> Array:
    """The change in log wealth from consuming for one step, which would take `share` of it.

    The rate is held over the step. With no bequest the amount is, so that wealth can run out.
    """
    return -share if problem.bequest else np.log1p(-share.clip(max=1 - 1e-9))
