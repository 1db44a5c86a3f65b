"""The batched QP against daqp, on runs of calls such as a sweep makes."""

import numpy as np
import pytest

import pgdpo_lib as pg
from pgdpo_lib.deployment.solver.pivoting import PivotingProgram
from pgdpo_lib.recovery import qp

N, STATES = 40, 48
SIMPLEX = [pg.LongOnly(), pg.NoBorrowing()]
LIMITS = {
    "simplex": SIMPLEX,
    "floors and groups": [
        pg.WeightBounds(lower=np.linspace(-0.001, 0.002, N), upper=0.2),
        pg.FullyInvested(),
        pg.GroupLimit(range(15), lower=0.3),
        pg.GroupLimit(range(10, 30), upper=0.2),
    ],
    "scaled rows": [pg.Linear(-3 * np.eye(N), upper=0), pg.NoBorrowing()],
    "fixed assets": [*SIMPLEX, pg.WeightBounds({0: 0, 1: 0.1}, {0: 0, 1: 0.1})],
    "a barred group": [*SIMPLEX, pg.GroupLimit(range(8), upper=0)],
    "one asset unbounded": [pg.WeightBounds(np.r_[-np.inf, np.zeros(N - 1)]), pg.NoBorrowing()],
    "a limit said twice": [*SIMPLEX, pg.FullyInvested(), pg.FullyInvested()],
    "leverage": [pg.Leverage(1.5), pg.WeightBounds(-0.2, 0.3)],
    "volatility": [*SIMPLEX, pg.VolatilityCap(0.07)],
    "two caps": [*SIMPLEX, pg.VolatilityCap(0.15), pg.TrackingError(np.full(N, 0.01), 0.05)],
    "money in each": [*SIMPLEX, pg.WeightBounds(upper=lambda t, x, y: 0.1 / x)],
    "money in all": [*SIMPLEX, pg.GroupLimit(range(N), upper=lambda t, x, y: 1 / x)],
    "sometimes no limit": [
        pg.LongOnly(),
        pg.GroupLimit(range(20), upper=lambda t, x, y: np.where(x > 1, np.inf, 0.1)),
    ],
}


def run_of_batches(market, feasible, directions, moves=False):
    rng = np.random.default_rng(1)
    lead = rng.normal(size=(directions, N)) / np.sqrt(directions)
    for spread in (0, 0.001, 0.01, 0.01, 0.1):
        linear = market.excess_return + spread * rng.normal(size=(STATES, directions)) @ lead
        bound = feasible.moving_bounds(pg.States(0, np.exp(rng.normal(size=STATES))))
        loading = market.return_loading * np.exp(0.2 * rng.normal(size=(STATES, N, 1)))
        aversion = np.exp(rng.uniform(-1, 3, (STATES, 1)))
        yield qp.Batch(
            linear / aversion, loading if moves else None, bound if feasible.moving else None
        )


@pytest.mark.parametrize(("directions", "moves"), [(2, False), (N, False), (2, True)])
@pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)
def test_pivoting_changes_no_answer(limits, directions, moves, random_market):
    market = random_market(N, 0)
    feasible = pg.Problem(market, pg.CRRA(2), 1.0, constraints=limits).feasible
    plain, pivoting = (
        k(market.covariance, feasible) for k in (pg.QuadraticProgram, PivotingProgram)
    )
    for batch in run_of_batches(market, feasible, directions, moves):
        ours, theirs = qp.attempt(pivoting, batch), qp.attempt(plain, batch)
        assert ours.residual.max() <= qp.KKT_TOLERANCE
        np.testing.assert_allclose(ours.weights, theirs.weights, rtol=0, atol=1e-9)
        if not (feasible.caps or feasible.leverage):
            gradient = batch.linear - batch.risk(ours.weights, market.covariance)
            np.testing.assert_allclose(ours.multipliers @ feasible.matrix, gradient, atol=1e-10)
            assert ours.multipliers[:, ~feasible.equality].min() > -1e-12


@pytest.mark.parametrize("directions", [2, N])
def test_few_states_are_left_to_daqp(directions, random_market, monkeypatch):
    market, left, points = random_market(N, 0), [], pg.QuadraticProgram._points

    def counted(self, batch):
        left.append(len(batch.linear))
        return points(self, batch)

    monkeypatch.setattr(pg.QuadraticProgram, "_points", counted)
    feasible = pg.Problem(market, pg.CRRA(2), 1.0, constraints=SIMPLEX).feasible
    program = PivotingProgram(market.covariance, feasible)
    for batch in run_of_batches(market, feasible, directions):
        qp.attempt(program, batch)
    assert sum(left) < 0.05 * 5 * STATES
    assert bool(program._spans) == (directions == 2)  # only then are maps kept
