"""How good a policy is: its certainty equivalent, and a duality bound on the best possible one."""

import math
import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeGuard

import numpy as np

from pgdpo_lib.checks import whole
from pgdpo_lib.deployment.certificate.appraisal import Appraiser
from pgdpo_lib.deployment.certificate.estimate import Estimate
from pgdpo_lib.deployment.certificate.sampling import Plan
from pgdpo_lib.deployment.certificate.shadow_price import traded_bound
from pgdpo_lib.deployment.certificate.traded_value import traded_value
from pgdpo_lib.deployment.dynamics import StateSpace, reversion
from pgdpo_lib.deployment.extensions.assembly import state_space
from pgdpo_lib.deployment.extensions.moving_limits import nonconvex_limit
from pgdpo_lib.deployment.policy import Policy, action_of
from pgdpo_lib.deployment.policy.ledger import first_holdings, trading_dates
from pgdpo_lib.deployment.policy.simulation import require_room, single_state
from pgdpo_lib.deployment.policy.storage import difference, signature
from pgdpo_lib.deployment.solve import solve
from pgdpo_lib.deployment.solver import Grid
from pgdpo_lib.model import Domain, Market, Problem, States

_FEW_PATHS, _MANY_STEPS = 192, 160


@dataclass(frozen=True)
class Report:
    """Certainty equivalents: the sure level of consumption and final wealth of equal utility.

    The standard errors cover sampling and the steps in time. Where no bound can be given, a warning
    says why, and the bound and the losses are infinite.

    Args:
        certainty_equivalent: of the policy, in money; its error is `certainty_equivalent_se`.
        upper_bound: on that of any policy; its error is `upper_bound_se`.
        gap_bp: the log of their ratio, in basis points for each year left; its error is
            `gap_se_bp`.
        loss_share: 1 less their ratio: the share of lifetime consumption, and of bequests, that is
            lost at most; its error is `loss_share_se`.
        turnover: where trades are booked, the share of wealth that is bought or sold a year; its
            error is `turnover_se`.
        costs_paid_bp: likewise what is lost in costs, in basis points of wealth a year; its error
            is `costs_paid_se_bp`.
        bound: which upper bound is in use: "no costs", or the tighter "shadow price". Where trades
            are booked, it covers every rule that trades on the same dates, or weekly if that is
            more often.
    """

    certainty_equivalent: float
    certainty_equivalent_se: float
    upper_bound: float
    upper_bound_se: float
    gap_bp: float
    gap_se_bp: float
    loss_share: float = field(default=math.inf, kw_only=True)
    loss_share_se: float = field(default=math.inf, kw_only=True)
    turnover: float | None = field(default=None, kw_only=True)
    turnover_se: float | None = field(default=None, kw_only=True)
    costs_paid_bp: float = field(default=0.0, kw_only=True)
    costs_paid_se_bp: float = field(default=0.0, kw_only=True)
    bound: str = field(default="no costs", kw_only=True)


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
    income: float | None = None,
    holdings: Any = None,
    trades_per_year: float | None = None,
) -> Report:
    """A `Report` on what a policy is worth, and what any other could add.

    Without costs it is rebalanced continuously. With them its trades are booked as in `simulate`;
    a ruin between two trades that is too rare to be drawn is then not counted.

    It refuses a policy that breaks a limit on a likely path. If a limit is not convex in wealth and
    money held, or the guide is too inaccurate, it warns and gives no bound. It warns that it
    *cannot tell* the loss if a few paths carry the mean, as for a rule that is ruinous in rare
    states. It looks for those far beyond the likely range, but no search covers every state.

    Args:
        problem: as in `simulate`, like `policy`, `wealth`, `factors`, `holdings`,
            `trades_per_year`, `t` and `income`.
        seed: of the paths, and of any `solve`.
        paths: in antithetic pairs. If over ten assets are traded on dates, each path is slow, so a
            number above 192 is cut to a sixth, but not below that. With over five factors, it
            is likewise cut in proportion as the default steps exceed 160.
        steps: in time; by default at least 64, and more for long horizons and fast factors.
        guide: a policy solved for this problem, whose adjoint gives the upper bound. By default it
            is the policy itself if that qualifies, and else a fresh `solve` around the start.

    Example:
        >>> report = pg.evaluate(problem, pg.FixedWeights(problem, [0.6, 0.4]))
        >>> print(f"60/40 loses {report.gap_bp:.1f} bp a year")
        60/40 loses 132.5 bp a year
    """
    space = state_space(problem)
    start = space.solvent(single_state(problem, t, wealth, factors, income))
    space.require_finite_value(start)
    count = trading_dates(problem, policy, t, holdings, trades_per_year, steps)
    if count and problem.market.n > 10 and whole("paths", paths, 4, even=True) > _FEW_PATHS:
        paths = max(_FEW_PATHS, 2 * (paths // 12))
    plan = _plan(space, start, seed, paths, count + 1 if count else steps)
    if not count:
        action_of(space, policy, start)  # fails before any long work
    if guide is None and _solves(policy, problem) and policy.converged:
        guide = policy
    elif guide is None:
        guide = solve(problem, seed=seed, domain=_around(problem, start, None))
    elif not _solves(guide, problem):
        raise ValueError("guide must be a policy solved for this problem")
    if count:
        held = first_holdings(problem, holdings, partial(guide._weights, start))
        own, trading = traded_value(policy, guide, held, count, plan)
        bound, name = traded_bound(guide, held, count, plan)
        report = _report([own, own, bound], "", problem.horizon - t, 0.0)
        return replace(report, bound=name, **trading)
    if start.wealth[0] <= (reserve := guide.field.axis.reserve(problem.horizon - t)):
        cause = "the cost of what must be consumed and left"
        raise ValueError(f"wealth must exceed {reserve:.6g}, {cause}")
    domain = _around(problem, start, guide.domain)
    with np.errstate(all="ignore"):
        appraiser = Appraiser(problem, guide, domain, plan)
        own = appraiser.decoded if policy is guide and guide.hedges else appraiser.value_of(policy)
    obstacle = nonconvex_limit(problem, space.probes(domain))
    estimates = [own, appraiser.decoded, appraiser.bound]
    return _report(estimates, obstacle, problem.horizon - t, space.resolution)


def _plan(space: StateSpace, start: States, seed: int, paths: int, steps: int | None) -> Plan:
    """By default, enough steps for the fastest factor. They shorten towards the horizon."""
    seed, paths = whole("seed", seed, 0), whole("paths", paths, 4, even=True)
    t, horizon = start.t[0], space.problem.horizon
    if steps is None:
        yearly = max(space.steps_a_year, 4 * reversion(space.problem.market, start).max(initial=0))
        steps = min(1000, math.ceil(max(64, (horizon - t) * yearly)))
        if start.factors.shape[1] not in Grid.budgets and paths > _FEW_PATHS:
            paths = max(_FEW_PATHS, 2 * (paths * min(steps, _MANY_STEPS) // steps // 2))
    steps = whole("steps", steps, 2) + steps % 2
    require_room(paths, steps)
    end = horizon - space.last_days(horizon - t)
    times = end - (end - t) * np.linspace(1, 0, steps + 1) ** 1.5
    return Plan(start, np.r_[t, times[1:]], paths, seed)


def _report(estimates: list[Estimate], obstacle: str, years: float, resolution: float) -> Report:
    """From the rule's value, the decoded rule's and the bound, with so many `years` left.

    `resolution` is an error that both bounds share, so it is not in their gap.
    """
    own, decoded, bound = estimates
    if math.isinf(own.error):
        cause = "its certainty equivalent is zero or overflows"
        raise ValueError(f"policy: {cause}, so it cannot be evaluated")
    lower = math.exp(own.mean)
    if not obstacle and (math.isinf(bound.error) or bound.is_heavy_tailed):
        obstacle = "the guide is too rough at this start. Solve with a domain that contains it"
        obstacle += ", or with fewer factors if they are many"
    # Half a bp a year, or what the sweep itself can miss near zero wealth.
    negligible = max(0.5e-4 * max(years, 0.1), 10 * resolution)
    if doubt := _doubt(own, (decoded if obstacle else bound).mean, negligible):
        verdict = "evaluate cannot tell this policy's loss, which may be far from the one reported"
        warnings.warn(f"{verdict}: {doubt}. Is the policy ruinous in rare states?", stacklevel=3)
    lower_se = lower * math.hypot(own.error, resolution)
    if obstacle:
        warnings.warn(f"evaluate gives no upper bound, since {obstacle}", stacklevel=3)
        return Report(lower, lower_se, *[math.inf] * 4)
    to_bp = 1e4 / years
    upper = math.exp(bound.mean)
    gap = Estimate(bound.units - own.units, bias=math.hypot(own.bias, bound.bias))
    values = lower, lower_se, upper, upper * math.hypot(bound.error, resolution)
    shares: Any = {"loss_share": -math.expm1(-gap.mean), "loss_share_se": lower / upper * gap.error}
    return Report(*values, to_bp * gap.mean, to_bp * gap.error, **shares)


def _solves(policy: object, problem: Problem) -> TypeGuard[Policy]:
    if not isinstance(policy, Policy):
        return False
    solved, domain = policy.problem, policy.domain
    return solved is problem or not difference(signature(solved, domain), problem, domain)


def _around(problem: Problem, start: States, domain: Domain | None) -> Domain:
    """The domain, or a default one, widened to contain the start."""
    x, box = start.wealth[0], [start.factors]
    if domain or isinstance(problem.market, Market):
        box.append((domain or Domain()).factor_range(problem))
    poor, rich = domain.wealth if domain else (x, x)
    return Domain((min(poor, x), max(rich, x)), (np.vstack(box).min(0), np.vstack(box).max(0)))


def _doubt(own: Estimate, bound: float, negligible: float) -> str:
    """Why the loss that was estimated cannot be trusted; empty if it can."""
    loss = abs(bound - own.mean)
    if own.outlier > max(0.05 * loss, negligible) or own.is_heavy_tailed:
        return "a few paths carry the mean"
    if own.mean - own.swept > 0.2 * loss + 3 * own.error + negligible:
        return "valuing it without sampling gives a larger loss than its paths show"
    return ""
