"""One random step of the factors, which is stable for any speed and stays in their support."""

import numpy as np
from scipy.special import exprel

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.dynamics.local_market import in_cash, inside
from pgdpo_lib.deployment.numerics.covariance import times
from pgdpo_lib.model import Diffusion, States, support_of


def reversion(market: Diffusion, states: States) -> Array:
    """How fast each factor's drift falls as it rises, (k,), near the middle of these states."""
    if not market.k:
        return np.zeros(0)
    middle, (_, highest) = np.median(states.factors, 0), support_of(market)
    nudge = 1e-3 * (np.abs(middle) + states.factors.std(0) + 1e-3)
    nudge = np.where(middle + nudge < highest, nudge, -nudge)
    around = States(states.t[0], 1.0, middle + np.vstack([0 * nudge, np.diag(nudge)]))
    drift = in_cash(market, around).factor_drift
    return (np.diag(drift[0] - drift[1:]) / nudge).clip(0)


def move_factors(
    market: Diffusion, states: States, h: float, drift: Array, root: Array, normals: Array
) -> Array:
    """Factors (B, k) after `h` years, with loadings `root` (k, d) or (B, k, d) on `normals` (B, d).

    Each one's own reversion is integrated exactly. Towards an edge of the support, the step is
    lognormal with the same mean and variance.
    """
    if not market.k:
        return states.factors
    pull = h * reversion(market, states)
    root = np.sqrt(h * exprel(-2 * pull))[:, None] * root
    mean = states.factors + h * exprel(-pull) * drift
    noise = times(normals, root.mT)
    if market.support is None:
        return mean + noise
    lowest, highest = support_of(market)
    mean = mean.clip(*(0.75 * edge + 0.25 * states.factors for edge in (lowest, highest)))
    spread = np.linalg.norm(root, axis=-1).clip(1e-300)
    mean = inside(market, mean)
    room = np.where(mean - lowest < highest - mean, mean - lowest, mean - highest)
    room = room.clip(-1e6 * spread, 1e6 * spread)
    width = np.sign(room) * np.sqrt(np.log1p((spread / room) ** 2))
    return inside(market, mean + room * np.expm1(width * noise / spread - width**2 / 2))
