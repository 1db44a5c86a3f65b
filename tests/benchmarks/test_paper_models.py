"""The two recipes for the market without short sales."""

import numpy as np
import pytest

import pgdpo_lib as pg
from pgdpo_lib.benchmarks.paper_models import _tamed


@pytest.mark.filterwarnings("ignore:.*Sharpe")
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 10, 100])
@pytest.mark.parametrize("gamma", [0.05, 1, 2, 50])
def test_the_authors_market_has_the_stated_properties(n, gamma):
    for seed in range(20 if n < 100 else 2):
        market = pg.no_short_model(
            n, gamma=gamma, market_seed=seed, recipe="authors"
        ).problem.market
        target = np.linalg.solve(market.covariance, market.excess_return) / gamma
        shorts, volatility = -target[target < -1e-10], np.diag(market.covariance) ** 0.5
        assert 0.40 <= target.sum() <= 0.75 and target.max() <= 0.70 + 1e-10
        assert min(n - 1, 1) <= len(shorts) <= max(0.4 * n, 1)
        # The cap may cut a weight of 1.15 * 0.75 after the shorts were set.
        total = 0.75 if np.isclose(target.max(), 0.70) else target.sum()
        assert shorts.sum() <= 0.15 * total + 1e-10
        assert volatility.min() >= 0.18 and volatility.max() <= 0.28 * 1.002**0.5


def test_the_authors_steps_on_an_example_worked_by_hand():
    # Moved to a total of .5: .6, .3, -.08, -.2, -.12. Projected: .4, .1, 0, 0, 0. So the mix has
    # the longs .53 and .23. Its shorts are scaled to .075, and the smallest is dropped.
    target = _tamed(np.array([1.6, 1.3, 0.92, 0.8, 0.88]), 0.5)
    shorts = np.array([0, 0.2, 0.12]) * 0.075 / 0.4
    longs = np.array([0.53, 0.23]) * (0.5 + shorts.sum()) / 0.76
    np.testing.assert_allclose(target, np.r_[longs, -shorts], atol=1e-15)


@pytest.mark.parametrize(
    ("n", "returns", "covariances"),
    [
        (1, 0.08551434670993524, 0.06638500239377626),
        (10, 0.38887254392022375, 3.1577844291283275),
        (100, 3.4637696358078283, 258.35739703960354),
    ],
)
def test_the_default_is_the_released_market(n, returns, covariances):
    market = pg.no_short_model(n, gamma=5).problem.market
    sums = market.excess_return.sum(), market.covariance.sum()
    assert sums == pytest.approx((returns, covariances), rel=1e-12)


def test_an_unknown_recipe_is_refused():
    with pytest.raises(ValueError, match="recipe must be authors or simple, not 'paper'"):
        pg.no_short_model(3, recipe="paper")
