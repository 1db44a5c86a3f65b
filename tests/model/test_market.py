import numpy as np
import pandas as pd
import pytest
import torch

import pgdpo_lib as pg

NAMES = ["a", "b", "c"]
MEANS = pd.Series([0.03, 0.05, 0.07], NAMES)
COVARIANCE = pd.DataFrame([[0.04, 0.01, 0], [0.01, 0.05, 0.02], [0, 0.02, 0.09]], NAMES, NAMES)


def test_labels_in_different_orders_are_aligned():
    loading = pd.DataFrame({"y": [0.3, 0.1, 0.2], "z": [3.0, 1.0, 2.0]}, ["c", "a", "b"]) / 10
    factors = pg.Factors(loading, {"z": 2.0, "y": 1.0}, [0, 0], 0.01 * np.eye(2), np.zeros((3, 2)))
    market = pg.Market(MEANS, COVARIANCE.loc[["c", "a", "b"], ["b", "c", "a"]], 0.02, factors)
    assert market.assets == tuple(NAMES)
    np.testing.assert_array_equal(market.covariance, COVARIANCE)
    np.testing.assert_allclose(market.loading[:, 0], [0.01, 0.02, 0.03])
    np.testing.assert_array_equal(market.speed, [1, 2])


@pytest.mark.parametrize(
    ("means", "covariance", "message"),
    [
        (MEANS.set_axis(["a", "a", "c"]), COVARIANCE, "duplicate names: a"),
        (MEANS.rename({"c": "d"}), COVARIANCE, "unknown names: c"),
        (MEANS, COVARIANCE.iloc[:2, :2], "lacks the names c"),
        (MEANS.replace(0.05, np.nan), COVARIANCE, r"excess_return has a missing .*'b'"),
        ([0.1, 0.1], np.eye(3), r"covariance must have shape \(2, 2\)"),
        ([0.1, 0.1], [[0.04, 0.01], [0.02, 0.04]], "asymmetric"),
        ([0.1, 0.1], [[0.04, 0.05], [0.05, 0.04]], "indefinite.*eigenvalue -0.01"),
        (MEANS[:2], [[0.04, 0.04], [0.04, 0.04]], "singular: smallest eigenvalue.*a, b"),
        (np.zeros(2001), 1, "2000 assets"),
        (["x"], 1, "must hold numbers"),
    ],
)
def test_bad_markets_are_refused_with_the_cause(means, covariance, message):
    with pytest.raises(ValueError, match=message):
        pg.Market(means, covariance)


@pytest.mark.parametrize(
    ("means", "covariance", "message"),
    [
        (MEANS / 252, COVARIANCE, "Sharpe ratio is only"),
        (MEANS * 100, COVARIANCE, "Sharpe ratio of 23"),
        (MEANS * 100, COVARIANCE * 1e4, "median volatility"),
        ([0.05, 0.05], [[0.04, 0.04 - 1e-9], [0.04 - 1e-9, 0.04]], "badly conditioned"),
    ],
)
def test_doubtful_markets_get_a_warning(means, covariance, message):
    with pytest.warns(UserWarning, match=message):
        pg.Market(means, covariance)


def test_impossible_factors_are_refused():
    with pytest.raises(ValueError, match="correlations beyond 1"):
        pg.Market(0.05, 0.04, factors=pg.Factors(0.1, 1, 0, 0.01, 0.03))
    with pytest.raises(ValueError, match="speed must be positive"):
        pg.Factors(0.1, 0, 0, 0.01, 0)
    with pytest.raises(ValueError, match="1 to 100"):
        pg.Factors(np.ones((1, 101)), np.ones(101), np.zeros(101), np.eye(101), np.zeros((1, 101)))


def test_brownian_loadings_give_back_the_covariances(random_market):
    market = random_market(4, 3)
    v, sigma = market.return_loading, market.factor_loading
    np.testing.assert_allclose(v @ v.T, market.covariance, atol=1e-15)
    np.testing.assert_allclose(v @ sigma.T, market.cross_covariance, atol=1e-15)
    np.testing.assert_allclose(sigma @ sigma.T, market.factor_covariance, atol=1e-15)


@pytest.mark.parametrize("gamma", [0.4, 1, 3])
def test_crra_formulas_match_the_generic_autograd_and_bisection(gamma):
    utility, amounts = pg.CRRA(gamma), torch.logspace(-3, 3, 13, dtype=torch.float64)
    marginal, curvature = utility.derivatives(amounts)
    torch.testing.assert_close(pg.Utility.derivatives(utility, amounts), (marginal, curvature))
    torch.testing.assert_close(utility.inverse_marginal(marginal), amounts)
    torch.testing.assert_close(pg.Utility.inverse_marginal(utility, marginal), amounts)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"discount": float("nan")}, "discount"),
        ({"utility": 2.0}, "utility"),
        ({"consumption": 0.7}, "consumption"),
        ({"constraints": pg.LongOnly()}, "constraints must be a list"),
        ({"constraints": [pg.LongOnly]}, "not a constraint object"),
    ],
)
def test_bad_problems_name_the_argument(change, message):
    arguments = {"market": pg.Market(MEANS, COVARIANCE), "utility": pg.CRRA(2), "horizon": 1}
    with pytest.raises(ValueError, match=message):
        pg.Problem(**arguments | change)


def test_splits_put_states_where_the_paper_does():
    model = pg.factor_model(3)
    edge, stress = (model.sample(8, seed=0, split=split) for split in ("wealth_edge", "stress"))
    assert np.all(edge.wealth[:4] < 0.435) and np.all(edge.wealth[4:] > 2.865)
    np.testing.assert_allclose(stress.wealth[:4], [0.3, 3, 0.3, 3])
    np.testing.assert_allclose(stress.t[:4], [0.99, 0.99, 0, 0])
    np.testing.assert_allclose(stress.factors[:2, 0], [-1.5, 1.5])


@pytest.mark.parametrize("n", [10, 100])
def test_the_no_short_market_has_the_stated_properties(n):
    market = pg.no_short_model(n).problem.market
    target = np.linalg.solve(market.covariance, market.excess_return) / 2
    assert 0.4 <= target.sum() <= 0.75 and 0 < np.mean(target < 0) <= 0.4
    assert -target[target < 0].sum() <= 0.15 * target.sum()
