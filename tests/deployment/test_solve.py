import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pgdpo_lib as pg

SIMPLEX = [pg.LongOnly(), pg.NoBorrowing()]


def errors(problem, benchmark, **options):
    policy, states = pg.solve(problem, **options), pg.Domain().sample(problem, 128, seed=1)
    assert policy.converged
    pairs = zip(policy.control(states), benchmark(problem).control(states), strict=True)
    return [pg.rmse(ours, exact) for ours, exact in pairs]


@pytest.fixture(scope="module")
def named():
    names = ["=A1", "ünï", "0700"]
    loading = pd.DataFrame({"spread": [0.1, -0.1, 0.2]}, names)
    factors = pg.Factors(loading, 0.5, 0.1, 0.04, [-0.02, 0.01, -0.01])
    market = pg.Market(pd.Series([0.03, 0.08, 0.05], names), 0.04 * np.eye(3) + 0.01, 0.03, factors)
    limits = [
        pg.WeightBounds(-0.2, 0.5),
        pg.NoBorrowing(),
        pg.Leverage(1.1),
        pg.VolatilityCap(0.13),
    ]
    return pg.solve(pg.Problem(market, pg.CRRA(3), 2.0, 0.05, limits, pg.Consumption(0.6)))


@pytest.mark.parametrize(
    ("gamma", "cap", "horizon"), [(2, 0.7, 1), (0.5, 0.7, 5), (1, 0.3, 5), (8, 0.04, 40)]
)
def test_without_factors_it_matches_the_ode(gamma, cap, horizon):
    problem = pg.cap_model(20, gamma=gamma, cap=cap, horizon=horizon).problem
    assert max(errors(problem, pg.Merton)) < 2e-5


@pytest.mark.parametrize("market_seed", [1, 2])
def test_with_a_factor_and_limits_it_matches_hjb(market_seed):
    problem = pg.factor_model(20, cap=0.7, market_seed=market_seed).problem
    assert max(errors(problem, pg.HJB, seed=market_seed)) < 2e-5


@pytest.mark.slow
def test_over_a_long_horizon_it_matches_hjb(slow_factor):
    problem = pg.Problem(slow_factor, pg.CRRA(5), 20.0, 0.03, SIMPLEX, pg.Consumption())
    assert max(errors(problem, pg.HJB)) < 1e-4


@pytest.mark.parametrize(("k", "gamma"), [(1, 0.7), (1, 6), (2, 1), (3, 4)])
def test_without_limits_it_matches_riccati(random_market, k, gamma):
    assert errors(pg.Problem(random_market(4, k), pg.CRRA(gamma), 5.0), pg.Riccati)[0] < 1e-4


@pytest.mark.parametrize(("gamma", "published"), [(5, 0.716), (10, 0.401)])
def test_it_gives_the_known_long_horizon_weight(slow_factor, gamma, published):
    policy = pg.solve(pg.Problem(slow_factor, pg.CRRA(gamma), 20.0))
    assert policy.weights(0.0, 1.0, 0.34)[0, 0] == pytest.approx(published, abs=5e-4)


def test_an_actor_can_be_the_first_reference():
    problem = pg.factor_model(3, cap=0.7).problem
    actor = pg.Actor(problem, seed=0)
    assert max(errors(problem, pg.HJB, reference=actor)) < 2e-5
    with pytest.warns(UserWarning, match="not converged"):
        assert not pg.solve(problem, reference=actor, max_rounds=1).converged


def test_what_it_cannot_solve_is_refused():
    market = pg.Market(0.0, 0.18**2, 0.03, pg.Factors(0.18, 0.08, 0.34, 0.15**2, 0.5 * 0.18 * 0.15))
    problem = pg.Problem(market, pg.CRRA(0.4), 20.0)
    for attempt in (pg.solve, pg.Riccati):
        with pytest.raises(ValueError, match="value is infinite"):
            attempt(problem)
    for change, message in (
        ({"utility": pg.Subsistence(2, 1)}, "Subsistence is NaN at the amount 0.3"),
        ({"constraints": [pg.Smooth(lambda t, x, y, w, c: w)]}, "Smooth"),
        ({"horizon": 1000}, "at most 200 years"),
    ):
        with pytest.raises(ValueError, match=message):
            pg.solve(replace(problem, **change))


def test_the_policy_is_feasible_at_extreme_states(named):
    factors = np.r_[-np.geomspace(1e-3, 1e6, 50), np.geomspace(1e-3, 1e6, 50)]
    state = np.linspace(0, 2, 100), np.geomspace(1e-9, 1e9, 100), factors
    problem, weights = named.problem, np.asarray(named.weights(*state))
    assert problem.feasible.violation(weights, problem.market.covariance).max() < 1e-12
    assert named.kkt_residual(*state).max() < 1e-10
    assert np.all((named.consumption(*state) > 0) & (named.consumption(*state) <= 0.6 * state[1]))


def test_states_may_be_given_in_any_usual_form(named):
    expected = named.weights([0.5], [2.0], [[0.1]])
    assert expected.shape == (1, 3) and named.consumption(0.5, 2.0, 0.1).shape == (1,)
    for factors in (0.1, [0.1], {"spread": 0.1}, pd.DataFrame({"spread": [0.1]})):
        pd.testing.assert_frame_equal(named.weights(0.5, 2.0, factors), expected)
    assert named.weights([], [], np.zeros((0, 1))).shape == (0, 3)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ((2.5, 1, 0), "t must lie between"),
        ((0, -1, 0), "wealth must be positive"),
        ((0, 1, None), "factors must be given"),
        ((0, 1, np.nan), "factors has a missing"),
        ((0, 1, [[0, 0]]), "the market has 1"),
        (([0, 1], [1, 1, 1], 0), "shapes"),
        ((0, 1, {"yield": 0}), "unknown names: yield"),
    ],
)
def test_bad_states_are_refused(named, state, message):
    with pytest.raises(ValueError, match=message):
        named.weights(*state)


def test_a_saved_policy_comes_back_whole(named, tmp_path):
    state = [0.0, 1.3], 1.5, [0.4, -0.2]
    for policy in (named, named.myopic()):
        policy.save(tmp_path / "policy")
        loaded = pg.Policy.load(tmp_path / "policy")
        pd.testing.assert_frame_equal(loaded.weights(*state), policy.weights(*state))
        pd.testing.assert_frame_equal(loaded.shadow_prices(*state), policy.shadow_prices(*state))
        np.testing.assert_array_equal(loaded.consumption(*state), policy.consumption(*state))
        assert repr(loaded) == repr(policy)


def test_a_policy_stored_in_format_1_still_opens():
    policy = pg.Policy.load(Path(__file__).with_name("policy_format_1.npz"))
    assert policy.weights(0.0, 1.0, 0.34)["stock"][0] == pytest.approx(0.716, abs=5e-4)


def test_foreign_files_are_refused(tmp_path):
    newer = json.dumps({"format": "pgdpo policy", "version": 99})
    for arrays, message in (
        ({"header": newer}, "upgrade pgdpo"),
        ({"header": np.array([{}], dtype=object)}, "damaged or is not"),
        ({"other": 1}, "damaged or is not"),
    ):
        np.savez(tmp_path / "file.npz", **arrays)
        with pytest.raises(ValueError, match=message):
            pg.Policy.load(tmp_path / "file.npz")
