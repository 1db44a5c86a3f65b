import numpy as np
import pytest

import pgdpo_lib as pg


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PGDPO_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="session")
def random_market():
    def make(n, k, seed=0):
        rng = np.random.default_rng(seed)
        joint = 0.8 * np.corrcoef(rng.normal(size=(n + k, n + k + 3))) + 0.2 * np.eye(n + k)
        volatility = np.r_[rng.uniform(0.15, 0.3, n), rng.uniform(0.1, 0.3, k)]
        joint *= np.outer(volatility, volatility)
        dynamics = rng.normal(0, 0.12, (n, k)), rng.uniform(0.2, 1.5, k), rng.normal(0, 0.1, k)
        factors = pg.Factors(*dynamics, joint[n:, n:], joint[:n, n:]) if k else None
        return pg.Market(rng.uniform(0.02, 0.08, n), joint[:n, :n], 0.03, factors)

    return make


@pytest.fixture(scope="session")
def slow_factor():
    """One asset whose Sharpe ratio is a persistent factor that rises when the price falls."""
    factors = pg.Factors(0.18, 0.0833816, 0.34, 0.0694646**2, -0.9 * 0.18 * 0.0694646)
    return pg.Market(0.0, 0.18**2, 0.03, factors)
