"""A cap on the risk against a benchmark, wherever a cap on volatility works."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from general_models import Heston

import pgdpo_lib as pg

SIMPLEX = [pg.LongOnly(), pg.NoBorrowing()]
BENCHMARK = np.array([0.5, 0.3, 0.2, 0, 0])
NEAR = pg.TrackingError(BENCHMARK, 0.05)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["alone", "simplex", "leverage", "both caps"])
def test_weights_and_shadow_prices_agree_with_cvxpy(random_market, kind, seed):
    market, w = random_market(5, 0, seed), cp.Variable(5)
    root = np.linalg.cholesky(market.covariance).T
    lower = np.linalg.norm(root @ BENCHMARK) - 0.04
    limits, rules = {
        "alone": ([], []),
        "simplex": (SIMPLEX, [w >= 0, cp.sum(w) <= 1]),
        "leverage": ([pg.Leverage(0.9)], [cp.norm1(w) <= 0.9]),
        "both caps": ([pg.VolatilityCap(lower)], [cp.norm(root @ w) <= lower]),
    }[kind]
    rules.append(cp.norm(root @ (w - BENCHMARK)) <= 0.05)
    gain = market.excess_return @ w - 1.5 * cp.sum_squares(root @ w)
    cp.Problem(cp.Maximize(gain), rules).solve(cp.SCS, eps=1e-10)
    policy = pg.solve(pg.Problem(market, pg.CRRA(3), 1, constraints=[NEAR, *limits]))
    np.testing.assert_allclose(policy.weights(0)[0], w.value, atol=1e-6)
    prices = policy.shadow_prices(0).iloc[0]
    assert prices["TrackingError <= 0.05"] == pytest.approx(rules[-1].dual_value, abs=1e-7)
    if kind == "both caps":
        assert prices.iloc[0] == pytest.approx(rules[0].dual_value, abs=1e-7)


def test_the_cap_on_volatility_is_its_special_case(random_market):
    limits = pg.TrackingError(np.zeros(5), 0.05), pg.VolatilityCap(0.05)
    first, second = (pg.Problem(random_market(5, 0), pg.CRRA(2), 1, 0, [cap]) for cap in limits)
    assert np.array_equal(pg.solve(first).weights(0), pg.solve(second).weights(0))


def test_the_papers_two_decoders_agree(random_market):
    problem = pg.Problem(random_market(5, 0), pg.CRRA(3), 1, constraints=[*SIMPLEX, NEAR])
    states, merton = pg.States(0, [1, 2]), pg.Merton(problem)
    levels = pg.harvest_levels(problem, merton, states, continuations=256, steps=4, seed=0)
    hamiltonian = pg.Hamiltonian(problem, states, levels, None)
    exact = pg.recover_qp(hamiltonian).control.weights
    np.testing.assert_allclose(
        pg.recover_barrier(hamiltonian, 1e-8).control.weights, exact, atol=1e-3
    )
    np.testing.assert_allclose(exact, merton.control(states).weights, atol=1e-3)


def test_it_is_certified_checked_and_stored(random_market, tmp_path):
    problem = pg.Problem(
        random_market(5, 1), pg.CRRA(3), 2, 0, [*SIMPLEX, NEAR, pg.VolatilityCap(0.2)]
    )
    policy = pg.solve(problem)
    assert abs(pg.evaluate(problem, policy, 1, [0], paths=16, steps=8).gap_bp) < 0.1
    with pytest.raises(ValueError, match=r"breaks \[TrackingError <= 0.05\]"):
        pg.evaluate(problem, pg.FixedWeights(problem, np.zeros(5)), 1, [0])
    policy.save(path := tmp_path / "policy.npz")
    np.testing.assert_allclose(pg.Policy.load(path).weights(0, 1, 0.2), policy.weights(0, 1, 0.2))
    other = [*SIMPLEX, pg.TrackingError(BENCHMARK[::-1], 0.05), pg.VolatilityCap(0.2)]
    with pytest.raises(ValueError, match="with other benchmark"):
        pg.Policy.load(path, problem=replace(problem, constraints=other))


def test_it_follows_a_covariance_that_moves():
    market = Heston(3)
    benchmark = np.full(market.n, 0.1)
    problem = pg.Problem(market, pg.CRRA(1), 1, 0, [pg.TrackingError(benchmark, 0.02)])
    policy = pg.solve(problem, domain=pg.Domain(factors=(0.01, 0.1)))
    gaps = np.linalg.norm(policy.weights(0, 1, [0.01, 0.04]) - benchmark, axis=1)
    assert gaps[0] == pytest.approx(2 * gaps[1], rel=1e-6)  # half the volatility, twice the room


def test_it_is_built_from_plain_data():
    entry = {"TrackingError": {"benchmark": {"A": 0.6}, "limit": "2e-2"}}
    market = pg.Market({"B": 0.01, "A": 0.05}, np.diag([0.01, 0.04]))
    weights = pg.solve(pg.Problem(market, pg.CRRA(4), 1, 0, pg.constraints_from([entry]))).weights(
        0
    )
    assert np.hypot(0.2 * (weights["A"] - 0.6), 0.1 * weights["B"]).item() == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ([NEAR, pg.WeightBounds(upper=0.05)], "the least tracking error is"),
        ([NEAR, pg.VolatilityCap(0.01)], r"\[VolatilityCap <= 0.01\], \[TrackingError <= 0.05\]"),
        ([NEAR, pg.TrackingError(BENCHMARK[::-1], 0.05)], "the same benchmark"),
        ([pg.TrackingError({"Gold": 1}, 0.05)], "unknown assets Gold"),
        ([pg.TrackingError([0.5, 0.5], 0.05)], "one number or 5"),
        ([pg.TrackingError(None, 0.05)], "must be weights"),
    ],
)
def test_limits_that_cannot_hold_are_named(random_market, limits, cause):
    with pytest.raises(ValueError, match=cause):
        pg.Problem(random_market(5, 0), pg.CRRA(3), 1, constraints=limits)


def test_a_subsistence_level_needs_cash_to_be_allowed(random_market):
    with pytest.raises(ValueError, match="allow holding cash"):
        pg.solve(pg.Problem(random_market(5, 0), pg.Subsistence(3, 0.1), 1, constraints=[NEAR]))
