"""Where to put factor values and centres, so that they span the domain and what paths reach.

Five quantiles describe each factor: a far and a near one below, the median, and the same above.
Normal scores, `spread` standard deviations to the unit, are mapped through them.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri
from scipy.stats import qmc

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.dynamics import StateSpace, in_cash, inside, move_factors
from pgdpo_lib.deployment.numerics.basis import STRAIGHT, Basis, Warp
from pgdpo_lib.deployment.solver.portfolio_qp import PortfolioQP
from pgdpo_lib.model import Domain, Problem, States
from pgdpo_lib.model.market import Market, is_affine, long_run_covariance, support_of

_EDGE = 3.1  # the largest normal score of a factor value
_PILOT_PATHS, _PILOT_STEPS = 128, 64


def place_factors(
    problem: Problem, domain: Domain, count: int, centres: int, spread: float, seed: int
) -> tuple[Basis, Array, Array]:
    """A basis with `centres`, `count` factor values, and how relevant each of those is."""
    market, k = problem.market, problem.market.k
    if not k:
        empty = np.zeros((0, 0))
        return Basis(np.zeros(0), empty, empty, Warp.none(0)), np.zeros((1, 0)), np.ones(1)
    box, (lowest, highest) = domain.factor_range(problem), support_of(market)
    if ((box < lowest) | (box > highest)).any():
        raise ValueError(f"domain: its factors {box.tolist()} leave the market's support")
    box = inside(market, box)
    if is_affine(market):
        quantiles, correlation = _long_run_quantiles(market, problem.horizon, box, spread)
    else:
        quantiles, correlation = _pilot_quantiles(problem, box, spread, seed)
    quantiles = inside(market, quantiles)
    warp = Warp.none(k) if is_affine(market) else _warp(problem, domain.wealth[0], quantiles)
    quantiles = warp(quantiles)
    place = _placement(quantiles, correlation, spread)
    if count == centres + 2:  # a spline through all the values, with knots at the inner ones
        scores = np.linspace(-_EDGE, _EDGE, count)[:, None]
        even = scores[1:-1]
    else:
        points = qmc.Sobol(k, rng=seed).random_base2((count - 1).bit_length())[:count]
        scores = ndtri(points.clip(1e-3, 1 - 1e-3))
        # On a line, even quantiles avoid close pairs of centres, which would amplify noise.
        even = ndtri((np.arange(centres)[:, None] + 0.5) / centres)
    where = place(even if k == 1 else 0.85 * scores[:centres])
    root = _units(problem, quantiles, warp)[:, None] * np.linalg.cholesky(correlation)
    whitening = np.linalg.inv(root).T
    basis = Basis(quantiles[2], whitening, (where - quantiles[2]) @ whitening, warp)
    return basis, warp.inverse(place(scores)), np.exp(-((spread * scores) ** 2).sum(1) / 8)


def _long_run_quantiles(
    market: Market, horizon: float, box: Array, spread: float
) -> tuple[Array, Array]:
    """Five quantiles (5, k) for each factor, and their correlation, from the long-run law."""
    # A factor that hardly reverts is covered as far as it wanders in 50 years, or T.
    lift = 0.5 / max(50, horizon) - np.linalg.eigvals(market.speed_matrix).real.min()
    speed = market.speed_matrix + max(lift, 0) * np.eye(market.k)
    covariance = long_run_covariance(speed, market.factor_covariance)
    deviation, mean = np.sqrt(np.diag(covariance)), market.factor_mean
    low, high = np.fmin(box[0], mean - 2.5 * deviation), np.fmax(box[1], mean + 2.5 * deviation)
    margin = (_EDGE * spread - 2.5) * np.fmax(deviation, (high - low) / 10)
    # Over decades, the outcomes that a cautious investor hedges lie far out in a slow factor.
    slowness = np.minimum(horizon, 2 / np.diag(speed).clip(1e-9))
    margin *= (slowness / 10).clip(1, 4 if market.k == 1 else 1.5)
    quantiles = np.array([low - margin, low, (low + high) / 2, high, high + margin])
    # The domain is a box, whose corners the full correlation would leave bare.
    return quantiles, (covariance / np.outer(deviation, deviation) + np.eye(market.k)) / 2


def _pilot_quantiles(problem: Problem, box: Array, spread: float, seed: int) -> tuple[Array, Array]:
    """The same from paths that start all over the box, with their noise raised to go further."""
    market, rng = problem.market, np.random.default_rng(seed)
    share = rng.uniform(-0.25, 1.25, (_PILOT_PATHS, market.k)).clip(0, 1)
    starts = box[0] + share * (box[1] - box[0])
    cloud, h = [starts], problem.horizon / _PILOT_STEPS
    for j in range(_PILOT_STEPS):
        states = States(j * h, 1.0, cloud[-1])
        motion = in_cash(market, states)
        normals = rng.normal(size=(len(starts), 1 + market.k))
        root = max(1, 0.6 * spread) * motion.covariance.root().factors
        cloud.append(move_factors(market, states, h, motion.factor_drift, root, normals))
    least, low, middle, high, most = np.quantile(np.vstack(cloud), [0, 0.1, 0.5, 0.9, 1], 0)
    lowest, highest = support_of(market)
    # The upper side is the mirror image of the lower.
    below = _quantiles_below(middle, low, least, box[0], lowest, most - least)
    above = _quantiles_below(-middle, -high, -most, -box[1], -highest, most - least)
    return np.vstack([below, middle, -above[::-1]]), np.eye(market.k)


def _quantiles_below(
    middle: Array, low: Array, least: Array, asked: Array, edge: Array, width: Array
) -> Array:
    """Two quantiles that rise strictly towards `middle`, and keep clear of the support's `edge`."""
    width = np.fmax(width, 1e-3 * np.abs(middle) + 1e-9)  # even if a factor never moves
    low = np.fmin(low, asked)
    with np.errstate(invalid="ignore"):  # NaN where there is no edge
        clear = edge + np.fmax((asked - edge) / 20, (middle - edge) / 1000)
    least = np.fmax(np.fmin(least, low - width / 8), clear)
    tenth = (middle - least) / 10
    return np.array([least, low.clip(least + tenth, middle - tenth)])


def _warp(problem: Problem, wealth: float, quantiles: Array) -> Warp:
    """Logarithmic for a factor that a quadratic cannot follow.

    That is one whose noise grows nearly in proportion to it, or one towards whose lower edge the
    best portfolio's growth soars, as when a variance vanishes and the premium does not.
    """
    market, (least, low, middle, _, most) = problem.market, quantiles
    points = np.vstack([middle + np.diag(y - middle) for y in (least, low, middle, most)])
    decode = PortfolioQP(StateSpace(problem), warm=False)
    _, motion = decode(States(0, wealth, points), np.ones(len(points)), 0 * points)
    growth = (motion.premium - motion.covariance.variance / 2).reshape(4, -1)
    noise = np.einsum("mjjj->mj", motion.covariance.whole()[:, 1:, 1:].reshape(4, *[market.k] * 3))
    edge = support_of(market)[0]
    soars = np.isfinite(edge) & (growth[0] > 3 * np.abs(growth[1:3]).max(0))
    scales = noise[3] > noise[2] * ((most - least) / (middle - least)) ** 1.5
    steepness = np.select([soars, scales], [5 / (least - edge), 1 / (low - least)], STRAIGHT)
    return Warp(steepness, steepness * np.select([soars, scales], [edge, least]))


def _units(problem: Problem, quantiles: Array, warp: Warp) -> Array:
    """How far each factor must move to matter alike: further for one that is soon forgotten."""
    market, deviation = problem.market, (quantiles[3] - quantiles[1]) / 5
    middle = States(0, 1, warp.inverse(quantiles[2]))
    noise = np.diag(in_cash(market, middle).covariance.whole()[0])[1:]
    in_factor = deviation * np.cosh(warp.steepness * quantiles[2])
    speed = noise / in_factor**2 / 2 + 1 / problem.horizon
    return deviation * np.sqrt(speed / speed.min())


def _placement(quantiles: Array, correlation: Array, spread: float) -> Callable[[Array], Array]:
    """A smooth, rising map from normal scores (B, k) to factors, through the quantiles."""
    scores = [-_EDGE, -2.5 / spread, 0, 2.5 / spread, _EDGE]
    curves = [PchipInterpolator(scores, row) for row in quantiles.T]
    mix = np.linalg.cholesky(correlation)

    def place(normals: Array) -> Array:
        mixed = (normals @ mix.T).clip(-_EDGE, _EDGE).T
        return np.column_stack([curve(row) for curve, row in zip(curves, mixed, strict=True)])

    return place
