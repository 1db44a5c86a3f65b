"""An upper bound on every rule that trades on fixed dates at a cost. Notebook 19 derives it.

Value each asset at a shadow price, 1 + u times its market price, with |u| <= kappa and u = 0 at the
horizon. No trade can raise wealth at those prices. Now choose a law of the shocks under which each
asset's shadow return exceeds that of cash by g / (1 + u), where g is the gradient at the optimum w
of a QP over the limits. No allowed weights then earn more than w'g, so that law prices every plan,
and the best plan that those prices allow is worth at least as much as any rule. A bound on
consumption enters through its multiplier, which raises the price of consuming and the worth of
wealth alike.

That holds for any u, and u = 0 gives the optimum without costs. The adjoint of the holdings moves
across the band almost as a sine does, so we try u = kappa sin(phase), with a phase that follows g.
"""

from functools import lru_cache

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.certificate.estimate import Estimate
from pgdpo_lib.deployment.certificate.sampling import Plan
from pgdpo_lib.deployment.certificate.traded_value import payment_masses, power_mean
from pgdpo_lib.deployment.policy import Policy
from pgdpo_lib.deployment.policy.ledger import WEEKLY, dates_in
from pgdpo_lib.deployment.solver.pivoting import PivotingProgram
from pgdpo_lib.deployment.trading import Period
from pgdpo_lib.model import States
from pgdpo_lib.progress import progress


def traded_bound(guide: Policy, held: Array, count: int, plan: Plan) -> tuple[Estimate, str]:
    """The bound for `count` trades, or for weekly ones if that is higher, and its name."""
    weekly = dates_in(guide.problem.horizon - plan.start.t[0], WEEKLY)
    pairs, found = max(24, plan.paths // 8), []
    start = plan.start.t[0], plan.start.wealth[0], tuple(plan.start.factors[0]), tuple(held[0])
    tried = {"no costs": (pairs, 0.0)}
    if guide.problem.cost_rates.any():  # it is then seldom the better one, and gets few paths
        tried = {"no costs": (pairs // 3, 0.0), "shadow price": (pairs, 1.0)}
    for dates in {count, max(count, weekly)}:
        bounds = {name: _bound(guide, start, dates, plan.seed, *tried[name]) for name in tried}
        name = min(bounds, key=lambda name: bounds[name].mean + 2 * bounds[name].error)
        found.append((bounds[name], name))
    bound, name = max(found, key=lambda pair: pair[0].mean)
    # Its paths are not those of the rule, so its error enters the gap whole.
    return bound._replace(units=np.full((2, plan.paths // 2), bound.mean), bias=bound.error), name


@lru_cache(8)  # rules are often priced one after another, from one start
def _bound(
    guide: Policy, origin: tuple, count: int, seed: int, pairs: int, size: float
) -> Estimate:
    """The bound from shadow prices that swing over this share of the spread."""
    problem, market = guide.problem, guide.problem.affine_market("costs")
    start, held = States(*origin[:3]), np.array(origin[3:])
    times = np.linspace(start.t[0], problem.horizon, count + 1)
    gamma = problem.risk_aversion("costs")
    period, paths = Period(market, times[1] - times[0]), 2 * pairs
    root, rng = period.return_root, np.random.default_rng([seed, 1])
    program = PivotingProgram(market.covariance, problem.feasible)
    inverse = np.linalg.solve(root @ root.T, root)
    swings, turns = _swings(guide, period, times, size)
    phase = np.tile(_first_phase(guide, start, held), (paths, 1))
    rates = problem.consumption.rates if problem.consumption else (0.0, np.inf)
    budget = start.wealth[0] * (1 + held[0] @ (swings[0] * np.sin(phase[0])))
    factors, (log_price, log_likelihood) = np.repeat(start.factors, paths, 0), np.zeros((2, paths))
    payments, controls = [], np.zeros((paths, 3))
    for j in progress(range(count), "bounding"):
        psi, psi_y = guide.field(np.full(paths, problem.horizon - times[j]), factors)
        rate = np.exp(-psi / gamma).clip(*rates)
        markup = rate**-gamma * np.exp(-psi)  # U'(C) / lambda, which is 1 unless a bound binds
        hedge = psi_y @ period.factor_root
        now, then = swings[[j, j + 1], None] * np.sin(phase)
        then = then * np.exp(-(turns**2).sum(1) / 2)
        premium = period.log_premium(factors) + hedge @ root.T
        linear = (premium + np.log1p(then) - np.log1p(now)) / (gamma * period.years)
        weights = program.solve(linear).weights
        gradient = gamma * period.years * (linear - weights @ market.covariance)
        spent = rate * period.annuity / period.interest
        growth = 1 + (weights * gradient).sum(1) + (markup - 1) * spent
        target = (1 + growth[:, None] * now + gradient) / (1 + then)
        risk_price = (premium - np.log(target)) @ inverse - hedge
        shift = (1 / gamma - 1) * risk_price + hedge / gamma
        normals = rng.standard_normal((pairs, root.shape[1]))
        normals = np.vstack([normals, -normals])
        loadings = period.lasting_gain(weights, problem.horizon - times[j]), risk_price, hedge
        controls += (np.array(loadings) * normals).sum(2).T
        normals += shift
        log_likelihood = log_likelihood - (shift * (normals - shift / 2)).sum(1)
        log_price = log_price - (risk_price * (normals + risk_price / 2)).sum(1)
        log_price -= np.log(period.interest * growth)
        phase += (normals + risk_price) @ turns.T - (turns * root).sum(1)
        phase, factors = np.arcsin(np.sin(phase)), period.advance(factors, normals)[1]
        payments.append([log_price + np.log(markup * period.annuity), log_likelihood])
    prices, logs = np.stack([*payments, [log_price, log_likelihood]], 1)
    masses = payment_masses(problem, times)
    paid = masses > 0
    # The best plan that a budget buys at these prices is worth this power mean of what each buys.
    amounts = np.log(budget * masses[paid, None]) - prices[paid]
    return power_mean(amounts, logs[paid], masses[paid], 1 / gamma - 1, controls)


def _first_phase(guide: Policy, start: States, held: Array) -> Array:
    """At the edge of the band for what is traded at once, and else as far across it as g is."""
    problem, after = guide.problem, guide._trade(start, held)
    curvature = problem.risk_aversion("costs") * problem.affine_market("costs").covariance
    years = guide.holding_times(start.t[0]).to_numpy()
    adjoint = years * ((guide._weights(start) - after) @ curvature)
    across = (adjoint / (problem.cost_rates + 1e-300)).clip(-1, 1)
    return np.pi / 2 * np.where(after == held, across, np.sign(after - held))


def _swings(guide: Policy, period: Period, times: Array, size: float) -> tuple[Array, Array]:
    """The most that u can be on each date, (J, n), and the phase's loadings on the normals."""
    problem, market, root = guide.problem, period.market, period.return_root
    if not (band := guide._band):
        return np.zeros((len(times), market.n)), 0 * root
    years = np.array([band.years_held(problem.horizon - t) for t in times])
    years[-1] = 0
    weights = guide._weights(States(times[0], 1, market.factor_mean[None]))[0]
    drift = weights[:, None] * (root - weights @ root)
    curvature = problem.risk_aversion("costs") * market.covariance
    moves = market.loading @ period.factor_root - curvature @ drift
    # The phase turns by pi as g crosses the band, and s^2 / b^2 = 1 / (1.5 tau).
    turn = np.pi / 2 * np.sqrt(period.years / (1.5 * band.holding_times))
    turns = moves * (turn / (np.linalg.norm(moves, axis=1) + 1e-300))[:, None]
    return size * problem.cost_rates * years / years[0], turns
