"""Paths of wealth and factors under any policy."""

from typing import Any, NamedTuple

import numpy as np

from pgdpo_lib.checks import Array, number, whole
from pgdpo_lib.deployment.decoder import refuse_smooth
from pgdpo_lib.deployment.life import solvent
from pgdpo_lib.deployment.rules import action_of, read_states, warmed
from pgdpo_lib.deployment.stepping import advance, root_of
from pgdpo_lib.model.problem import Problem
from pgdpo_lib.model.states import States
from pgdpo_lib.progress import progress

MAX_PATH_POINTS = 20_000_000


class Paths(NamedTuple):
    """`times` (J,), `wealth` and `consumption` (paths, J), and `factors` (paths, J, k).

    In a problem with income, the attribute `income` (paths, J) holds that too.
    """

    times: Array
    wealth: Array
    consumption: Array
    factors: Array


class _PathsWithIncome(Paths):
    """Also `income` (paths, J). It is no field, so that four values can still be unpacked."""

    income: Array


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
) -> Paths:
    """Follow `policy` from time `t` to the horizon, rebalancing `steps` times, or monthly.

    The paths are those of someone who lives that long.
    """
    paths, start = whole("paths", paths), single_state(problem, t, wealth, factors, income)
    steps = max(12, round(12 * (problem.horizon - t))) if steps is None else whole("steps", steps)
    require_room(paths, steps)
    rng = np.random.default_rng(whole("seed", seed, 0))
    times = np.linspace(t, problem.horizon, steps + 1)
    policy, states, history = warmed(policy), start[np.zeros(paths, dtype=int)], []
    h = times[1] - times[0]
    for j in progress(range(steps + 1), "simulating"):
        motion, rate, _ = action_of(problem, policy, at := solvent(problem, states))
        spent = rate * at.wealth
        if states.income is not None:
            spent = np.minimum(spent, states.income + states.wealth / h)
        history.append([states.wealth, spent, states.factors, states.income])
        if j < steps:
            root = root_of(motion.covariance)
            normals = rng.standard_normal((paths, root.shape[1]))
            growth = motion.risk_free + motion.premium - motion.covariance[:, 0, 0] / 2
            drift = np.column_stack([growth, motion.factor_drift])
            states = advance(problem, states, times[j + 1], spent, drift, root, normals)
    if not problem.bequest:  # what is left at the horizon would be consumed in no time
        history[-1][1] = history[-2][1]
    *parts, incomes = zip(*history, strict=True)
    series = [np.stack(part, 1) for part in parts]
    if not problem.income:
        return Paths(times, *series)
    result = _PathsWithIncome(times, *series)
    result.income = np.stack(incomes, 1)
    return result


def single_state(problem: Problem, t: float, wealth: float, factors: Any, income: Any) -> States:
    refuse_smooth(problem)
    start = read_states(problem, number("t", t), wealth, factors, income)
    if len(start) != 1 or start.t[0] >= problem.horizon:
        raise ValueError("t, wealth and factors must give one start state, before the horizon")
    return start


def require_room(paths: int, steps: int) -> None:
    if paths * steps > MAX_PATH_POINTS:
        raise ValueError(
            f"paths times steps must be at most {MAX_PATH_POINTS:,}: got {paths} x {steps}"
        )
