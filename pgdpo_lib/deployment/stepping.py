"""One random step of the state, which is stable for any speed and stays where states can be."""

import numpy as np
from scipy.special import exprel

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.life import salary
from pgdpo_lib.deployment.local_market import inside, motion_of
from pgdpo_lib.deployment.wealth_axis import WealthAxis
from pgdpo_lib.model.income import pay
from pgdpo_lib.model.market import Diffusion, support_of
from pgdpo_lib.model.problem import Problem
from pgdpo_lib.model.states import States


def advance(
    problem: Problem,
    states: States,
    t: float,
    spent: Array,
    drift: Array,
    root: Array,
    normals: Array,
    axis: WealthAxis | None = None,
) -> States:
    """The states at time `t`, after consuming `spent` a year.

    `drift` and `root` are those of the log cushion on `axis` before income and consumption, of the
    factors, and with income of the log salary.
    """
    h, k, axis = t - states.t[0], problem.market.k, axis or WealthAxis()
    factors = move_factors(
        problem.market, states, h, drift[:, 1 : 1 + k], root[:, 1 : 1 + k], normals
    )
    rise = h * drift + np.sqrt(h) * np.einsum("bid,bd->bi", root, normals)
    if problem.income and states.income is not None:
        saved, growth = h * (states.income - spent), np.exp(rise.clip(-300, 300))
        wealth = (states.wealth + saved.clip(max=0)).clip(0) * growth[:, 0] + saved.clip(0)
        income = salary(problem, states) * growth[:, -1] * pay(problem.income, np.array(t))
        return States(t, wealth.clip(1e-100 * (income == 0), 1e100), factors, income=income)
    cushion = axis.cushion(problem.horizon - states.t, states.wealth)
    share = h * (spent - axis.outlay) / cushion
    # The rate is held over the step. With no bequest the amount is, so that wealth can run out.
    spending = -share if problem.bequest else np.log1p(-share.clip(max=1 - 1e-9))
    cushion = np.exp((np.log(cushion) + rise[:, 0] + spending).clip(-300, 300))
    return States(t, cushion + axis.reserve(problem.horizon - t), factors)


def root_of(covariance: Array) -> Array:
    """Loadings (B, 1 + k, 1 + k) on normals of which the first k alone drive the factors.

    So any two policies meet the same factors. This is Cholesky's method, allowing singular input.
    """
    rest, root, size = covariance.copy(), np.zeros_like(covariance), covariance.shape[1]
    for column, row in enumerate([*range(1, size), 0]):
        variance = rest[:, row, row, None]
        is_new = variance > 1e-13 * covariance[:, row, row, None]
        root[:, :, column] = loading = rest[:, row] / np.sqrt(np.where(is_new, variance, np.inf))
        rest -= loading[:, :, None] * loading[:, None]
    return root


def reversion(market: Diffusion, states: States) -> Array:
    """How fast each factor's drift falls as it rises, (k,), near the middle of these states."""
    if not market.k:
        return np.zeros(0)
    middle, (_, highest) = np.median(states.factors, 0), support_of(market)
    nudge = 1e-3 * (np.abs(middle) + states.factors.std(0) + 1e-3)
    nudge = np.where(middle + nudge < highest, nudge, -nudge)
    around = States(states.t[0], 1.0, middle + np.vstack([0 * nudge, np.diag(nudge)]))
    drift = motion_of(market, around, np.zeros((len(around), market.n))).factor_drift
    return (np.diag(drift[0] - drift[1:]) / nudge).clip(0)


def move_factors(
    market: Diffusion, states: States, h: float, drift: Array, root: Array, normals: Array
) -> Array:
    """Factors (B, k) after `h` years, with loadings `root` (B, k, d) on `normals` (B, d).

    Each one's own reversion is integrated exactly. Towards an edge of the support, the step is
    lognormal with the same mean and variance.
    """
    if not market.k:
        return states.factors
    pull = h * reversion(market, states)
    root = np.sqrt(h * exprel(-2 * pull))[:, None] * root
    mean = states.factors + h * exprel(-pull) * drift
    noise = np.einsum("bkd,bd->bk", root, normals)
    if market.support is None:
        return mean + noise
    lowest, highest = support_of(market)
    mean = mean.clip(*(0.75 * edge + 0.25 * states.factors for edge in (lowest, highest)))
    spread = np.linalg.norm(root, axis=2).clip(1e-300)
    mean = inside(market, mean)
    room = np.where(mean - lowest < highest - mean, mean - lowest, mean - highest)
    room = room.clip(-1e6 * spread, 1e6 * spread)
    width = np.sign(room) * np.sqrt(np.log1p((spread / room) ** 2))
    return inside(market, mean + room * np.expm1(width * noise / spread - width**2 / 2))
