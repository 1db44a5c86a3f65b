"""Paths of wealth and factors under any policy."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel

from pgdpo_lib.checks import Array, number, whole
from pgdpo_lib.deployment.rules import proportions, read_states
from pgdpo_lib.model.market import Market
from pgdpo_lib.model.problem import Problem, States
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
    market, paths = problem.affine_market("simulate"), whole("paths", paths)
    start = single_state(problem, t, wealth, factors)
    steps = max(12, round(12 * (problem.horizon - t))) if steps is None else whole("steps", steps)
    require_room(paths, steps)
    rng = np.random.default_rng(whole("seed", seed, 0))
    times = np.linspace(t, problem.horizon, steps + 1)
    states, history = start[np.zeros(paths, dtype=int)], []
    for j in progress(range(steps + 1), "simulating"):
        weights, rate = proportions(problem, policy, states)
        history.append((states.wealth, rate * states.wealth, states.factors))
        if j < steps:
            normals = rng.standard_normal((paths, market.k + 1))
            states = advance(market, states, weights, rate, times[j + 1], normals)
    return Paths(times, *(np.stack(series, 1) for series in zip(*history, strict=True)))


def single_state(problem: Problem, t: float, wealth: float, factors: Any) -> States:
    start = read_states(problem, number("t", t), wealth, factors)
    if len(start) != 1 or start.t[0] >= problem.horizon:
        raise ValueError("t, wealth and factors must give one start state, before the horizon")
    return start


def require_room(paths: int, steps: int) -> None:
    if paths * steps > MAX_PATH_POINTS:
        raise ValueError(
            f"paths times steps must be at most {MAX_PATH_POINTS:,}: got {paths} x {steps}"
        )


def advance(
    market: Market,
    states: States,
    weights: Array,
    rate: Array,
    until: float,
    normals: Array,
    wealth_push: Array | float = 0.0,
    factor_push: Array | float = 0.0,
) -> States:
    """One step on k + 1 normals; the pushes are extra drifts of log wealth and of the factors."""
    h, k = until - states.t[0], market.k
    exposure = weights @ market.return_loading
    own = np.linalg.norm(exposure[:, k:], axis=1)
    shock = (exposure[:, :k] * normals[:, :k]).sum(1) + own * normals[:, k]
    premium = (weights * market.expected_excess(states.factors)).sum(1)
    drift = market.risk_free + premium - (exposure**2).sum(1) / 2 - rate + wealth_push
    log_wealth = (np.log(states.wealth) + drift * h + shock * np.sqrt(h)).clip(-600, 600)
    factors = revert(market, states.factors, h, factor_push, normals[:, :k])
    return States(until, np.exp(log_wealth), factors)


def revert(market: Market, factors: Array, h: float, push: Array | float, normals: Array) -> Array:
    """An Ornstein-Uhlenbeck step of factors (..., k) with extra drift `push`, stable for any h."""
    pull = market.speed * h
    drift = market.speed * (market.factor_mean - factors) + push
    noise = normals @ market.factor_loading[:, : market.k].T
    return factors + h * exprel(-pull) * drift + np.sqrt(h * exprel(-2 * pull)) * noise
