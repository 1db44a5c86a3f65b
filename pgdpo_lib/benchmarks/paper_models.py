"""The paper's models, each with the budgets at which the paper runs it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pgdpo_lib.checks import Array, choice, whole
from pgdpo_lib.model import CRRA, Domain, LongOnly, NoBorrowing, Problem, States
from pgdpo_lib.model.market import MAX_ASSETS, Factors, Market
from pgdpo_lib.model.problem import Consumption
from pgdpo_lib.reference.actor import Actor
from pgdpo_lib.reference.training import train

_RISK_FREE = 0.03
_SIMPLEX = (LongOnly(), NoBorrowing())
_RICCATI_CASES = {  # gamma, horizon, speed, correlation, intercept
    "canonical": (2.0, 1.0, 2.0, 0.1, 0.0),
    "hedging": (3.0, 1.5, 0.5, -0.5, 0.02),
}


@dataclass(frozen=True)
class Calibration:
    """One of the paper's models, with the budgets at which the paper runs it.

    Args:
        problem: the model.
        domain: of its start states.
        steps: in a rollout.
        batch: rollouts in an update of training.
    """

    problem: Problem
    domain: Domain
    steps: int
    batch: int = 1024

    def sample(self, count: int, *, seed: int, split: str = "iid") -> States:
        """Held-out states: `iid`, `wealth_edge`, `factor_edge` or `stress`."""
        return self.domain.sample(self.problem, count, seed=seed, split=split)

    def train(self, *, seed: int, epochs: int = 500, **options: Any) -> Actor:
        """`train` on this problem and domain; `options` may override its steps and batch."""
        options = {"steps": self.steps, "batch": self.batch} | options
        return train(self.problem, self.domain, seed=seed, epochs=epochs, **options)


def cap_model(
    n: int, *, gamma: float = 2.0, horizon: float = 1.0, cap: float = 0.7, market_seed: int = 42
) -> Calibration:
    """Constant returns; no short sales or borrowing; consumption under a cap.

    Args:
        n: the number of assets.
        cap: the largest share of wealth that is consumed a year.
        gamma: the relative risk aversion.
        horizon: in years.
        market_seed: of the random correlations.
    """
    rng = _generator(n, market_seed)
    correlation = _project(_jittered(n, 0.25, 0.035, rng))
    covariance = _ridged(correlation, np.linspace(0.18, 0.30, n), 1e-4)
    market = Market(np.linspace(0.015, 0.075, n), covariance, _RISK_FREE)
    problem = Problem(market, CRRA(gamma), horizon, 0.1, _SIMPLEX, Consumption(cap))
    return Calibration(problem, Domain(), *_steps_and_batch(n))


def factor_model(
    n: int,
    *,
    gamma: float = 2.0,
    horizon: float = 1.0,
    cap: float | None = None,
    market_seed: int = 11,
) -> Calibration:
    """One predictor of returns; no short sales or borrowing.

    Args:
        n: the number of assets.
        cap: as in `cap_model`. Without it, there is no consumption.
        gamma: the relative risk aversion.
        horizon: in years.
        market_seed: of the random correlations.
    """
    rng = _generator(n, market_seed)
    joint = np.eye(n + 1)
    joint[:n, :n] = _jittered(n, 0.25, 0.035, rng)
    joint[:n, n] = joint[n, :n] = rng.normal(0, 0.20, n)
    joint, volatility = _project(joint), np.linspace(0.18, 0.30, n)
    loading = np.linspace(0.05, 0.22, n) * (-1.0) ** np.arange(n)
    factors = Factors(loading, 0.7, 0.0, 0.12**2, joint[:n, n] * volatility * 0.12)
    covariance = _ridged(joint[:n, :n], volatility, 1e-4)
    market = Market(np.linspace(0.015, 0.075, n), covariance, _RISK_FREE, factors)
    discount, consumption = (0.0, None) if cap is None else (0.1, Consumption(cap))
    problem = Problem(market, CRRA(gamma), horizon, discount, _SIMPLEX, consumption)
    return Calibration(problem, Domain(), *_steps_and_batch(n))


def no_short_model(
    n: int,
    *,
    gamma: float = 2.0,
    horizon: float = 1.5,
    market_seed: int = 42,
    recipe: str = "simple",
) -> Calibration:
    """Constant returns; no short sales, borrowing allowed; terminal wealth only.

    Excess returns are set so that the optimum without limits is a drawn target, with a total
    between 0.40 and 0.75 and, from two assets on, a short position.

    Args:
        n: the number of assets.
        gamma: the relative risk aversion.
        horizon: in years.
        market_seed: of the random market.
        recipe: "authors" follows their code release, and is the one for the paper's tables. The
            target is the same kind of portfolio at any gamma, so the returns grow with gamma.
            "simple", our own, shorts a quarter of the assets, with a tenth of the gross mass. The
            target is that of gamma = 2, so the market does not depend on gamma.
    """
    if recipe not in ("authors", "simple"):
        raise ValueError(f"recipe must be authors or simple, not {recipe!r}")
    rng, utility = _generator(n, market_seed), CRRA(gamma)
    volatility = rng.uniform(0.18, 0.28, n)
    covariance = _ridged(_project(_jittered(n, 0.5, 0.06, rng)), volatility, 2e-3)
    drawn = rng.uniform(0.05, 0.22, n)
    quarter = np.isin(np.arange(n), rng.permutation(n)[: max(n // 4, min(n - 1, 1))])
    if recipe == "authors":
        drawn[quarter] = rng.uniform(-0.03, 0.02, quarter.sum())
        optimum = np.linalg.solve(covariance, drawn) / gamma
        excess = gamma * covariance @ _tamed(optimum, rng.uniform(0.40, 0.75))
    else:
        if quarter.any():
            drawn[quarter] *= -drawn[~quarter].sum() / drawn[quarter].sum() / 9
        drawn *= rng.uniform(0.40, 0.75) / drawn.sum()
        excess = 2.0 * covariance @ drawn
    problem = Problem(Market(excess, covariance, _RISK_FREE), utility, horizon, 0, [LongOnly()])
    return Calibration(problem, Domain((0.1, 3)), 20)


def riccati_model(case: str = "canonical") -> Calibration:
    """One asset, one factor and no constraints. The `case` is "canonical" or "hedging"."""
    choice("case", case, _RICCATI_CASES)
    gamma, horizon, speed, correlation, intercept = _RICCATI_CASES[case]
    factors = Factors(0.2, speed, 0.2, 0.3**2, correlation * 0.2 * 0.3)
    market = Market(intercept, 0.2**2, _RISK_FREE, factors)
    return Calibration(Problem(market, CRRA(gamma), horizon), Domain(), 128)


def multifactor_model(
    n: int, k: int, *, gamma: float = 2.0, horizon: float = 1.0, market_seed: int = 11
) -> Calibration:
    """The supplementary market: fast predictors set each asset's Sharpe ratio; the simplex.

    Args:
        n: the number of assets.
        k: the number of predictors.
        gamma: the relative risk aversion.
        horizon: in years.
        market_seed: of the random market.
    """
    rng, k = _generator(n, market_seed), whole("k", k)
    speed = rng.uniform(2, 2 + (k - 1) / 2, k)
    mean, factor_volatility = rng.uniform(0.2, 0.4, k), rng.uniform(0.3, 0.5, k)
    volatility, common = rng.uniform(0.2, 0.4, n), rng.uniform(-0.8, 0.8, n)
    joint = np.eye(n + k)
    joint[:n, :n] = np.outer(common, common) + np.diag(1 - common**2)
    joint[:n, n:] = rng.uniform(-0.2, 0.2, (n, k))
    joint[n:, :n] = joint[:n, n:].T
    joint = _project(joint)
    loading = volatility[:, None] * rng.dirichlet(np.ones(k), n)
    factor_covariance = joint[n:, n:] * np.outer(factor_volatility, factor_volatility)
    return_covariance = joint[:n, n:] * np.outer(volatility, factor_volatility)
    factors = Factors(loading, speed, mean, factor_covariance, return_covariance)
    market = Market(np.zeros(n), _ridged(joint[:n, :n], volatility, 1e-4), _RISK_FREE, factors)
    domain = Domain(factors=(np.zeros(k), mean + 2 * factor_volatility))
    problem = Problem(market, CRRA(gamma), horizon, 0.0, _SIMPLEX)
    return Calibration(problem, domain, 32, _steps_and_batch(n)[1])


def _generator(n: int, market_seed: int) -> np.random.Generator:
    if whole("n", n) > MAX_ASSETS:
        raise ValueError(f"n must be at most {MAX_ASSETS}, not {n}")
    return np.random.default_rng(whole("market_seed", market_seed, 0))


def _tamed(optimum: Array, total: float) -> Array:
    """The authors' target: weights like `optimum` that sum to `total`, unless the cap cuts one.

    Shorts are at most 15% of the total and 40% of the entries, and no weight is above 0.70.
    """
    n = len(optimum)
    moved = optimum - optimum.mean() + total / n
    level = np.max((np.cumsum(-np.sort(-moved)) - total) / np.arange(1, n + 1))
    mixed = 0.65 * moved + 0.35 * (moved - level).clip(0)  # its projection on the simplex
    if n > 1 and mixed.min() >= 0:  # the paper promises a short, and does not say how
        mixed[mixed.argmin()] = -total
    longs, shorts = mixed.clip(0), (-mixed).clip(0)
    shorts *= 0.15 * total / max(shorts.sum(), 0.15 * total)
    shorts[np.argsort(-shorts)[max(2 * n // 5, 1) :]] = 0
    return (longs * (total + shorts.sum()) / longs.sum() - shorts).clip(max=0.70)


def _steps_and_batch(n: int) -> tuple[int, int]:
    return (12, 512) if n >= 100 else (16, 1024)


def _jittered(n: int, baseline: float, spread: float, rng: np.random.Generator) -> Array:
    noise = rng.normal(0, spread, (n, n))
    correlation = baseline + (noise + noise.T) / 2
    np.fill_diagonal(correlation, 1)
    return correlation


def _project(correlation: Array) -> Array:
    """Clip the eigenvalues at 1e-5, and restore the unit diagonal."""
    values, vectors = np.linalg.eigh(correlation)
    clipped = (vectors * values.clip(1e-5)) @ vectors.T
    return clipped / np.sqrt(np.outer(np.diag(clipped), np.diag(clipped)))


def _ridged(correlation: Array, volatility: Array, ridge: float) -> Array:
    covariance = correlation * np.outer(volatility, volatility)
    return covariance + ridge * np.mean(volatility**2) * np.eye(len(volatility))
