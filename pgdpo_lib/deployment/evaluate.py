"""How good a policy is: its certainty equivalent, and a duality bound on the best possible one.

Both use the fitted value V = U(x) exp(phi) as a control variate. Ito's formula removes its
martingale part exactly and leaves the drift R, which is the HJB residual of the action taken. On
paths tilted by that martingale, with f = c^(1 - gamma) exp(-phi) the flow of utility,

    value / V = E[ int f e^(int R - f) dt + e^(int R - f) ].

The state-price density that the decoded action implies gives the same expression with R / gamma
in place of R, raised to the power gamma. Both hold for any smooth phi, however poorly fitted.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import exprel, logsumexp

from pgdpo_lib.checks import Array, whole
from pgdpo_lib.deployment.field import AdjointField
from pgdpo_lib.deployment.policy import Policy
from pgdpo_lib.deployment.rules import proportions
from pgdpo_lib.deployment.simulation import advance, require_room, single_state
from pgdpo_lib.deployment.solve import solve
from pgdpo_lib.model.problem import Problem, States
from pgdpo_lib.model.serialisation import fingerprint
from pgdpo_lib.progress import progress
from pgdpo_lib.recovery.screening import ScreenedProgram


@dataclass(frozen=True)
class Report:
    """Certainty equivalents: the sure level of consumption and final wealth of equal utility.

    `gap_bp` is log(upper_bound / certainty_equivalent) in basis points for each year left. The
    standard errors cover sampling and the quadrature in time.
    """

    certainty_equivalent: float
    certainty_equivalent_se: float
    upper_bound: float
    upper_bound_se: float
    gap_bp: float
    gap_se_bp: float


def evaluate(
    problem: Problem,
    policy: object,
    wealth: float = 1.0,
    factors: Any = None,
    *,
    t: float = 0.0,
    seed: int = 0,
    paths: int = 1024,
    steps: int | None = None,
    guide: Policy | None = None,
) -> Report:
    """Bound the loss of any feasible policy, rebalanced continuously from one start state.

    `guide` is a policy solved for this problem, whose adjoint gives the upper bound. By default
    it is `policy` itself if that qualifies, and else a fresh `solve`.
    """
    market, gamma = problem.affine_market("evaluate"), problem.risk_aversion("evaluate")
    start, seed = single_state(problem, t, wealth, factors), whole("seed", seed, 0)
    paths, time_left = whole("paths", paths, 4, even=True), problem.horizon - t
    if steps is None:
        steps = min(1000, math.ceil(max(64, time_left * max(8, 4 * market.speed.max(initial=0)))))
    steps = whole("steps", steps, 2) + steps % 2
    require_room(paths, steps)
    proportions(problem, policy, start)  # fails before any long work
    if guide is None:
        usable = isinstance(policy, Policy) and policy.converged and _solves(policy, problem)
        guide = policy if usable and isinstance(policy, Policy) else solve(problem, seed=seed)
    elif not (isinstance(guide, Policy) and _solves(guide, problem)):
        raise ValueError("guide must be a policy solved for this problem")
    # The bound is valid only for the action that maximises the Hamiltonian of this very field.
    program = ScreenedProgram(market.covariance, problem.feasible)
    decoded = Policy(problem, guide.field, converged=False, changes=(), program=program)
    times = problem.horizon - time_left * np.linspace(1, 0, steps + 1) ** 1.5
    times[0] = t

    def along(rule: object) -> Array:
        return _tilted_paths(problem, rule, guide.field, start, times, paths, seed)

    best = along(decoded)
    own = best if policy is guide and guide.hedges else along(policy)
    level = np.log(start.wealth[0])
    if gamma != 1:
        phi = guide.field(np.array([time_left]), start.factors)[0][0]
        level += (phi - np.log(_annuity(problem, time_left))) / (1 - gamma)
    # Each estimate on the full time grid and on every other time; rows are (lower, upper, gap).
    fine, coarse = (
        np.array([_log_equivalent(problem, data[:, ::every], times[::every], power)
                  for data, power in ((own, 1.0), (best, gamma))])
        for every in (1, 2)
    )  # fmt: skip
    fine, coarse = (np.vstack([units, units[1] - units[0]]) for units in (fine, coarse))
    mean = fine.mean(1)
    error = np.hypot(fine.std(1, ddof=1) / np.sqrt(paths // 2), mean - coarse.mean(1))
    lower, upper = np.exp(level + mean[:2])
    figures = [lower, lower * error[0], upper, upper * error[1]]
    figures += [1e4 * mean[2] / time_left, 1e4 * error[2] / time_left]
    if not np.isfinite(figures).all():
        raise ValueError("policy: its certainty equivalent overflows, so it cannot be evaluated")
    return Report(*map(float, figures))


def _solves(policy: Policy, problem: Problem) -> bool:
    return policy.problem is problem or fingerprint(policy.problem) == fingerprint(problem)


def _annuity(problem: Problem, time_left: float) -> float:
    """The total discounted weight on utility from now on."""
    fading = problem.discount * time_left
    running = time_left * exprel(-fading) if problem.consumption else 0.0
    return running + problem.bequest * math.exp(-fading)


def _tilted_paths(
    problem: Problem,
    policy: object,
    field: AdjointField,
    start: States,
    times: Array,
    paths: int,
    seed: int,
) -> Array:
    """R and f, (2, times, paths). For log utility R is the rate at which value accrues."""
    market, gamma = problem.affine_market("evaluate"), problem.risk_aversion("evaluate")
    rng, states = np.random.default_rng(seed), start[np.zeros(paths, dtype=int)]
    result = np.zeros((2, len(times), paths))
    times = np.r_[times[:-1], times[-2:].mean()]  # at the horizon itself, f can be unbounded
    for j in progress(range(len(times)), "evaluating"):
        time_left, y = problem.horizon - times[j], states.factors
        weights, rate = proportions(problem, policy, states)
        phi, slope = field(np.full(paths, time_left), y)
        variance = ((weights @ market.covariance) * weights).sum(1)
        factor_exposure = weights @ market.cross_covariance
        hedge, spread = (factor_exposure * slope).sum(1), slope @ market.factor_covariance
        premium = (weights * market.expected_excess(y)).sum(1)
        growth = market.risk_free + premium + hedge - gamma / 2 * variance - rate
        if gamma == 1:
            reward = np.log(rate) if problem.consumption else 0.0
            discount = math.exp(-problem.discount * (times[j] - times[0]))
            result[0, j] = discount * (reward + _annuity(problem, time_left) * growth)
        else:
            flow = np.exp((1 - gamma) * np.log(rate) - phi) if problem.consumption else 0 * phi
            bend = field.basis.hessian_trace(field.spline(time_left), y, market.factor_covariance)
            transport = ((market.speed * (market.factor_mean - y) + spread / 2) * slope).sum(1)
            ageing = field.ageing(time_left, y)
            residual = (
                (1 - gamma) * growth - problem.discount + transport + bend / 2 - ageing + flow
            )
            result[:, j] = residual, flow
        if j + 1 < len(times):
            half = rng.standard_normal((paths // 2, market.k + 1))
            pushes = (1 - gamma) * variance + hedge, (1 - gamma) * factor_exposure + spread
            states = advance(
                market, states, weights, rate, times[j + 1], np.vstack([half, -half]), *pushes
            )
    return result


def _log_equivalent(problem: Problem, data: Array, times: Array, power: float) -> Array:
    """The log certainty equivalent beyond that of V, linearised: one term an antithetic pair."""
    gamma = problem.risk_aversion("evaluate")
    residual, flow = (data[:, 1:] + data[:, :-1]) / 2 * np.diff(times)[:, None]
    if gamma == 1:
        terms = residual.sum(0) / _annuity(problem, times[-1] - times[0])
    else:
        growth = residual / power - flow
        total = growth.cumsum(0)
        # Within a step, int e^(s growth) ds = e^max(growth, 0) exprel(-|growth|): no overflow.
        exponents = np.vstack([total - growth.clip(max=0), total[-1:]])
        masses = np.vstack([flow * exprel(-np.abs(growth)), np.ones_like(total[-1:])])
        log_ratio = logsumexp(exponents, 0, masses)
        log_mean = logsumexp(log_ratio) - np.log(len(log_ratio))
        terms = power / (1 - gamma) * (log_mean + np.expm1(log_ratio - log_mean))
    return terms.reshape(2, -1).mean(0)
