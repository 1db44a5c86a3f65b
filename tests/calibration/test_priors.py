"""Shrunk means and views, on simulated markets whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import pgdpo_lib as pg

pytestmark = pytest.mark.filterwarnings("ignore::pgdpo_lib.DataWarning")


def months(count):
    return pd.date_range("1700-01-31", periods=count, freq="ME")


def stocks_and_bonds(rng, n, years):
    """The premia, the covariance, and a sample. The last third are bonds."""
    is_bond = np.arange(n) >= 2 * n / 3
    beta = np.where(is_bond, rng.uniform(0.02, 0.08, n), rng.uniform(0.1, 0.22, n))
    own = np.where(is_bond, 0.015, rng.uniform(0.08, 0.25, n))
    exposure = beta[:, None] * np.column_stack([~is_bond, is_bond])
    premia = exposure @ [0.35, 0.2] + 0.05 * own * rng.standard_normal(n)
    covariance = exposure @ exposure.T + np.diag(own**2)
    draws = rng.multivariate_normal(premia / 12, covariance / 12, 12 * years, method="cholesky")
    return premia, covariance, pd.DataFrame(draws, months(12 * years))


def predicted(rng, years, speed, loading, correlation):
    """One stock, and a predictor of variance 1."""
    decay, (news, own) = np.exp(-speed / 12), rng.standard_normal((2, 12 * years + 1))
    y = lfilter([1], [1, -decay], np.r_[news[0], news[1:] * np.sqrt(1 - decay**2)])
    shocks = correlation * news + np.sqrt(1 - correlation**2) * own
    returns = (0.06 + loading * y[:-1]) / 12 + 0.16 / 12**0.5 * shocks[1:]
    return pd.Series(returns, months(len(y))[1:]), 0.0, pd.Series(y, months(len(y)))


@pytest.mark.parametrize(("n", "years"), [(5, 5), (5, 50), (30, 15), (100, 5), (100, 50)])
def test_shrunk_means_give_a_higher_true_certainty_equivalent(n, years):
    rng, gains = np.random.default_rng(0), []
    for _ in range(25):
        premia, covariance, returns = stocks_and_bonds(rng, n, years)
        values = []
        for means in ("sample", "shrunk"):
            market = pg.calibrate(returns, 0.0, means=means)
            limits = pg.Problem(
                market, pg.CRRA(5), 1, 0, [pg.LongOnly(), pg.NoBorrowing()]
            ).feasible
            w = pg.QuadraticProgram(market.covariance, limits).solve(market.excess_return / 5)[0][0]
            values.append(w @ premia - 2.5 * w @ covariance @ w)
        gains.append(values[1] - values[0])
    assert np.mean(gains) > 2 * pd.Series(gains).sem()


def test_the_two_meet_as_the_sample_grows():
    gaps = []
    for years in (5, 50, 500):
        returns = stocks_and_bonds(np.random.default_rng(0), 9, years)[2]
        table = pg.calibrate(returns, 0.0, means="shrunk").summary()
        gaps.append((table["mean_excess_return"] - table["sample_mean_excess_return"]).abs().mean())
    assert gaps[0] > 2 * gaps[1] > 4 * gaps[2]


def test_bonds_do_not_get_the_premium_of_stocks_and_the_errors_are_about_right():
    rng, scores = np.random.default_rng(1), []
    for _ in range(60):
        premia, _, returns = stocks_and_bonds(rng, 12, 10)
        table = pg.calibrate(returns, 0.0, means="shrunk").summary()
        used = table["mean_excess_return"]
        assert used[8:].mean() < used[:8].mean() / 2
        scores.append((used - premia) / table["mean_excess_return_se"])
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.2


def test_strong_evidence_prevails_over_the_prior():
    draws = np.random.default_rng(0).normal([0.05, -0.04], 0.03, (240, 2))
    market = pg.calibrate(pd.DataFrame(draws, months(240)), 0.0, means="shrunk")
    np.testing.assert_allclose(market.excess_return, 12 * draws.mean(0), rtol=0.01)


@pytest.mark.slow
def test_the_bias_in_speed_and_loading_falls_by_half():
    rng, found = np.random.default_rng(0), []
    for _ in range(200):
        market = pg.calibrate(*predicted(rng, 50, 0.12, 0.04, -0.95), means="shrunk")
        names = "sample_speed", "sample_loading", "speed", "loading"
        found.append([np.asarray(market.estimates[name]).item() for name in names])
    before, after = np.mean(found, 0).reshape(2, 2) - [0.12, 0.04]
    assert (np.abs(after) < before / 2).all()


@pytest.mark.slow
def test_a_useless_predictor_costs_under_a_third():
    rng, found = np.random.default_rng(0), []
    for _ in range(400):
        market = pg.calibrate(*predicted(rng, 30, 0.5, 0, 0), means="shrunk")
        found.append([market.estimates["sample_loading"].iloc[0, 0], market.loading.item()])
    before, after = np.mean(np.square(found), 0)  # the loss is in proportion to this
    assert after < before / 3


def test_the_units_of_the_predictors_do_not_matter():
    rng = np.random.default_rng(0)
    (returns, _, first), (_, _, second) = (predicted(rng, 40, 0.5, 0.08, -0.5) for _ in range(2))
    table = pd.DataFrame({"a": first, "b": first + second})
    plain = pg.calibrate(returns, 0.0, table, means="shrunk")
    scaled = pg.calibrate(returns, 0.0, table * [1e3, -1e-2] + [5, 7], means="shrunk")
    y = np.array([[0.3, -1.0]])
    np.testing.assert_allclose(
        scaled.expected_excess(y * [1e3, -1e-2] + [5, 7]), plain.expected_excess(y)
    )
    sample = pg.calibrate(returns, 0.0, table).summary()
    assert plain.summary()["sample_loading[a]"].equals(sample["loading[a]"])
    assert not sample.filter(like="sample").size and "sample_speed" in plain.factor_summary()


def test_a_predictor_that_barely_reverts_is_taken_with_a_warning():
    returns, _, y = predicted(np.random.default_rng(0), 10, 0.1, 0, 0)
    trend = y / 10 + np.linspace(0, 3, len(y)) ** 2
    with pytest.raises(ValueError, match="does not mean-revert"):
        pg.calibrate(returns, 0.0, trend)
    with pytest.warns(pg.DataWarning, match="may not mean-revert"):
        market = pg.calibrate(returns, 0.0, trend, means="shrunk")
    assert market.factor_summary()["half_life_years"].item() == pytest.approx(10)


def test_views_agree_with_black_and_litterman():
    returns = stocks_and_bonds(np.random.default_rng(0), 6, 20)[2].add_prefix("fund ")
    plain = pg.calibrate(returns, 0.0)
    market = pg.calibrate(returns, 0.0, views={"fund 4": (0.03, 0.005), "fund 0": (0.01, 0.02)})
    pick, trust = np.eye(6)[[4, 0]], np.diag([0.005**-2, 0.02**-2])
    precision = np.linalg.inv(plain.covariance / 20)
    doubt = np.linalg.inv(precision + pick.T @ trust @ pick)
    mean = doubt @ (precision @ plain.excess_return + pick.T @ trust @ [0.03, 0.01])
    np.testing.assert_allclose(market.excess_return, mean)
    np.testing.assert_allclose(market.summary()["mean_excess_return_se"], np.sqrt(np.diag(doubt)))


def test_a_view_updates_the_shrunk_premium_at_the_predictors_mean():
    returns, _, y = predicted(np.random.default_rng(0), 20, 0.5, 0.08, -0.5)
    before = pg.calibrate(returns, 0.0, y + 3, means="shrunk").summary().iloc[0]
    mean, doubt = before["mean_excess_return"], before["mean_excess_return_se"]
    market = pg.calibrate(returns, 0.0, y + 3, means="shrunk", views={"asset": (0.0, doubt)})
    assert market.expected_excess(market.factor_mean).item() == pytest.approx(mean / 2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"means": "bayes"}, "one of sample, shrunk"),
        ({"views": {"Gold": (0.01, 0.02)}}, "unknown names: Gold"),
        ({"views": {0: 0.01}}, "premium, standard deviation"),
        ({"views": [(0.01, 0.02)]}, "premium, standard deviation"),
        ({"views": {0: (5, 2)}}, "0.05 stands for 5%"),
        ({"views": {0: (0.05, -0.02)}}, "no deviation is negative"),
        ({"views": {0: (0.05, np.nan)}}, "views has a missing"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        pg.calibrate(stocks_and_bonds(np.random.default_rng(0), 3, 5)[2], **options)
