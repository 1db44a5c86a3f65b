import numpy as np
import pytest

import pgdpo_lib as pg
from pgdpo_lib.recovery.screening import ScreenedProgram

N = 300
SIMPLEX = [pg.LongOnly(), pg.NoBorrowing()]
LIMITS = {
    "simplex": SIMPLEX,
    "floors and groups": [
        pg.WeightBounds(lower=np.linspace(-0.001, 0.002, N), upper=0.1),
        pg.FullyInvested(),
        pg.GroupLimit(range(100), lower=0.3),
        pg.GroupLimit(range(80, 200), upper=0.2),
    ],
    "scaled rows": [pg.Linear(-3 * np.eye(N), upper=0), pg.NoBorrowing()],
    "fixed assets": [*SIMPLEX, pg.WeightBounds({0: 0, 1: 0.1}, {0: 0, 1: 0.1})],
    "a barred group": [*SIMPLEX, pg.GroupLimit(range(40), upper=0)],
    "one asset unbounded": [pg.WeightBounds(np.r_[-np.inf, np.zeros(N - 1)]), pg.NoBorrowing()],
    "volatility": [*SIMPLEX, pg.VolatilityCap(0.07)],
}


@pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)
def test_screening_changes_no_answer(limits, random_market):
    market, rng = random_market(N, 0), np.random.default_rng(1)
    feasible = pg.Problem(market, pg.CRRA(2), 1.0, constraints=limits).feasible
    plain = pg.QuadraticProgram(market.covariance, feasible)
    screened, was_used = ScreenedProgram(market.covariance, feasible), []
    # The spread grows, so that pinned assets come to be wanted.
    for spread in (0, 1e-4, 1e-3, 1e-2, 1e-3, 0.1, 0.1):
        linear = market.excess_return + spread * rng.normal(size=(6, N))
        was_used.append(screened._small is not None)
        ours = screened.solve(linear)
        np.testing.assert_allclose(ours.weights, plain.solve(linear).weights, rtol=0, atol=1e-9)
        if not feasible.volatility:
            gradient = linear - ours.weights @ market.covariance
            np.testing.assert_allclose(ours.multipliers @ feasible.matrix, gradient, atol=1e-11)
            assert ours.multipliers[:, ~feasible.equality].min() > -1e-12
    assert sum(was_used) >= 3
