"""From the adjoint of the holdings to a trade. Notebook 19 derives it.

Let g be the Hamiltonian's gradient in the weights. The adjoint of a holding is the expected
integral of its g until it is next traded, and one trades when that reaches the cost kappa. If that
takes tau years, the decoder's QP gains a charge b = kappa / tau on each unit traded. With s^2 the
yearly variance of g while nothing is traded, and for small costs,

    b = (1.5 kappa s^2)^(1/3).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.trading.period import Period, drift
from pgdpo_lib.model import Market, Problem, States
from pgdpo_lib.model.feasible_set import InfeasibleError
from pgdpo_lib.recovery.qp import Solution

_STATES = 1024
_INSTANT = 1e-4  # years: short enough that few states meet a new limit in it
_TINY = 1e-30
# Two corrections to s^2, whose sizes were chosen against dynamic programs of one and two assets.
_ON_DATES = 0.8  # a signal passes the band's edge between two dates, so the edge belongs further in
_HEDGED = 1.5  # drift that other assets offset counts less: by this power of the unhedged share


class Band(NamedTuple):
    """What `solve` measures for a problem with costs."""

    holding_times: Array  # (n,), tau far from the horizon
    fading: Array  # (n,), the speed at which the moves of g revert
    margins: Array  # for each limit: how far inside it holdings may drift and not be traded back

    def years_held(self, time_left: float) -> Array:
        """Tau, which bends smoothly to the time left as that runs out."""
        return self.holding_times * np.tanh(max(time_left, _INSTANT) / self.holding_times)

    def terms(self, problem: Problem, t: float, factors: Array) -> tuple[Array, Array]:
        """The premia (B, n) and the charges (n,), as averages over the time that a trade is held.

        A signal fades meanwhile, and counts for 1 / (1 + speed tau) of its size.
        """
        market, time_left = problem.affine_market("costs"), problem.horizon - t
        years = self.years_held(time_left)
        faded = self.fading * years
        # A target that has faded moves less, so trades last longer than the cube-root law says.
        longer = (years * np.cbrt(1 + 2 * faded) ** 2).clip(None, max(time_left, _INSTANT))
        if market.speed.ndim == 1:
            loading = market.loading / (1 + longer[:, None] * market.speed)
        else:
            fade = np.eye(market.k) + longer[:, None, None] * market.speed.T
            loading = np.linalg.solve(fade, market.loading[..., None])[..., 0]
        signal = (factors - market.factor_mean) @ loading.T
        # However fast a signal is, it must pay the cost before it is gone: b >= kappa speed.
        charge = problem.cost_rates / years * np.cbrt(1 + faded**3) / (1 + self.fading * longer)
        return market.expected_excess(market.factor_mean) + signal, charge


def measure_band(problem: Problem, decode: Callable[[States], Solution], seed: int) -> Band:
    """Let the best weights without costs drift for an instant, from long-run factor values."""
    market, costs = problem.affine_market("costs"), problem.cost_rates
    period, rng = Period(market, _INSTANT), np.random.default_rng(seed)
    spread = np.linalg.cholesky(market.stationary_covariance)
    factors = market.factor_mean + rng.standard_normal((_STATES, market.k)) @ spread.T
    normals = rng.standard_normal((_STATES, market.k + market.n))
    returns, later = period.advance(factors, normals / np.sqrt((normals**2).mean(0)))
    best, target = (decode(States(np.zeros(_STATES), 1, y)) for y in (factors, later))
    held = drift(best.weights, returns, period.interest)[1]
    curvature = problem.risk_aversion("costs") * market.covariance
    # The states at which an asset rests on a bound count only if it nearly always does.
    moves = (np.abs(target.weights - held) > 1e-12) + 1 / _STATES
    gaps = target.weights - held, target.weights - best.weights, best.weights - held
    total, by_factors, by_prices = (_mean((gap @ curvature) ** 2, moves) / _INSTANT for gap in gaps)
    unhedged = 1 / (np.diag(curvature) * np.diag(np.linalg.inv(curvature)))  # 1 - R^2
    counted = _ON_DATES * by_factors + unhedged**_HEDGED * by_prices
    variance = total * counted / (by_factors + by_prices + _TINY)
    years = np.cbrt(costs**2 / (1.5 * variance + _TINY)).clip(_TINY, 10 * problem.horizon)
    fading = _signal_speed(market) * (by_factors / (total + _TINY)).clip(0, 1)
    return Band(years, fading, _with_room(problem, _margins(problem, best, held, curvature)))


def _mean(values: Array, where: Array) -> Array:
    return (values * where).sum(0) / where.sum(0).clip(1)


def _signal_speed(market: Market) -> Array:
    """How fast a shock to each asset's premium begins to fade."""
    shocks = market.loading @ market.factor_covariance
    decay = (market.loading @ market.speed_matrix * shocks).sum(1)
    return decay.clip(0) / ((market.loading * shocks).sum(1) + _TINY)


def _margins(problem: Problem, best: Solution, held: Array, curvature: Array) -> Array:
    """Prices move holdings off a limit that binds, and to follow each move would cost too much.

    If the slack has the variance s^2 and is kept below d, trading costs kappa s^2 / d a year. The
    slack loses nu d / 2 at the limit's price nu, and c d^2 / 6 at the Hamiltonian's curvature c.
    """
    feasible, covariance = problem.feasible, problem.affine_market("costs").covariance

    def excess(weights: Array) -> Array:
        return feasible.violation(weights, covariance)

    binds, centre = best.multipliers > 0, best.weights.mean(0, keepdims=True)
    variance = _mean((excess(held) - excess(best.weights)) ** 2, binds) / _INSTANT
    normal = (excess(centre + 1e-6 * np.eye(len(covariance))) - excess(centre)).T / 1e-6
    trade = normal / ((normal**2).sum(1, keepdims=True) + _TINY)  # that moves the slack by one
    cost = variance * (np.abs(trade) @ problem.cost_rates)
    by_price = np.sqrt(2 * cost / (_mean(best.multipliers, binds) + _TINY))
    margins = np.minimum(by_price, np.cbrt(3 * cost / ((trade @ curvature * trade).sum(1) + _TINY)))
    margins[np.flatnonzero(feasible.equality)] = 0
    return margins


def _with_room(problem: Problem, margins: Array) -> Array:
    """The margins, halved until some weights keep twice as far from every limit."""
    feasible, rows = problem.feasible, len(problem.feasible.bound)
    for share in 0.5 ** np.arange(8):
        gap = 2 * share * margins
        leverage = feasible.leverage and feasible.leverage - gap[rows]
        gaps = zip(feasible.caps, gap[len(gap) - len(feasible.caps) :], strict=True)
        caps = tuple(cap._replace(limit=cap.limit - less) for cap, less in gaps)
        inner = replace(feasible, bound=feasible.bound - gap[:rows], leverage=leverage, caps=caps)
        try:
            inner.require_a_point()
            inner.require_room_below_the_caps(problem.affine_market("costs").covariance)
        except InfeasibleError:
            continue
        return share * margins
    return 0 * margins
