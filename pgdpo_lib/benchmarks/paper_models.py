"""The paper's models, each with the budgets at which the paper runs it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pgdpo_lib.checks import Array, whole
from pgdpo_lib.model.constraints import LongOnly, NoBorrowing
from pgdpo_lib.model.domain import Domain
from pgdpo_lib.model.market import MAX_ASSETS, Factors, Market
from pgdpo_lib.model.problem import Consumption, Problem
from pgdpo_lib.model.states import States
from pgdpo_lib.model.utility import CRRA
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
    """A problem, its range of start states, its rollout steps and its training batch."""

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
    """Constant returns; no short sales or borrowing; consumption up to `cap` times wealth."""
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
    """One predictor of returns; no short sales or borrowing; consumption only if `cap` is given."""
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
    n: int, *, gamma: float = 2.0, horizon: float = 1.5, market_seed: int = 42
) -> Calibration:
    """Constant returns; no short sales, borrowing allowed; terminal wealth only.

    The paper gives only properties of this market. Here the unconstrained optimum at gamma = 2
    is drawn to have them: a quarter of its weights negative, with a tenth of the gross mass,
    and a total between 0.40 and 0.75.
    """
    rng = _generator(n, market_seed)
    volatility = rng.uniform(0.18, 0.28, n)
    covariance = _ridged(_project(_jittered(n, 0.5, 0.06, rng)), volatility, 2e-3)
    target = rng.uniform(0.05, 0.22, n)
    short = np.isin(np.arange(n), rng.permutation(n)[: max(n // 4, min(n - 1, 1))])
    if short.any():
        target[short] *= -target[~short].sum() / target[short].sum() / 9
    target *= rng.uniform(0.40, 0.75) / target.sum()
    market = Market(2.0 * covariance @ target, covariance, _RISK_FREE)
    return Calibration(Problem(market, CRRA(gamma), horizon, 0, [LongOnly()]), Domain((0.1, 3)), 20)


def riccati_model(case: str = "canonical") -> Calibration:
    """One asset, one factor and no constraints: the `canonical` or the `hedging` case."""
    if case not in _RICCATI_CASES:
        raise ValueError(f"case must be one of {', '.join(_RICCATI_CASES)}, not {case!r}")
    gamma, horizon, speed, correlation, intercept = _RICCATI_CASES[case]
    factors = Factors(0.2, speed, 0.2, 0.3**2, correlation * 0.2 * 0.3)
    market = Market(intercept, 0.2**2, _RISK_FREE, factors)
    return Calibration(Problem(market, CRRA(gamma), horizon), Domain(), 128)


def multifactor_model(
    n: int, k: int, *, gamma: float = 2.0, horizon: float = 1.0, market_seed: int = 11
) -> Calibration:
    """The supplementary market: k fast predictors set each asset's Sharpe ratio; simplex."""
    rng, k = _generator(n, market_seed), whole("k", k)
    speed = rng.uniform(2, 2 + (k - 1) / 2, k)
    mean, factor_volatility = rng.uniform(0.2, 0.4, k), rng.uniform(0.3, 0.5, k)
    volatility, common = rng.uniform(0.2, 0.4, n), rng.uniform(-0.8, 0.8, n)
    joint = np.eye(n + k)
    joint[:n, :n] = np.outer(common, common) + np.diag(1 - common**2)
    joint[:n, n:] = rng.uniform(-0.2, 0.2, (n, k))
    joint[n:, :n] = joint[:n, n:].T
    joint = _project(joint)
    factors = Factors(
        loading=volatility[:, None] * rng.dirichlet(np.ones(k), n),
        speed=speed,
        mean=mean,
        covariance=joint[n:, n:] * np.outer(factor_volatility, factor_volatility),
        return_covariance=joint[:n, n:] * np.outer(volatility, factor_volatility),
    )
    market = Market(np.zeros(n), _ridged(joint[:n, :n], volatility, 1e-4), _RISK_FREE, factors)
    domain = Domain(factors=(np.zeros(k), mean + 2 * factor_volatility))
    problem = Problem(market, CRRA(gamma), horizon, 0.0, _SIMPLEX)
    return Calibration(problem, domain, 32, _steps_and_batch(n)[1])


def _generator(n: int, market_seed: int) -> np.random.Generator:
    if whole("n", n) > MAX_ASSETS:
        raise ValueError(f"n must be at most {MAX_ASSETS}, not {n}")
    return np.random.default_rng(whole("market_seed", market_seed, 0))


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
