"""The walk-forward test: its books, and that it never looks ahead."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.signal import lfilter

import pgdpo_lib as pg

SIMPLEX = [pg.LongOnly(), pg.NoBorrowing()]
PROBLEM = pg.Problem(pg.Market([0.05], [[0.04]]), pg.CRRA(4), 2, constraints=SIMPLEX, costs=0.004)


def history(rows=100, seed=0, freq="ME"):
    rng, dates = np.random.default_rng(seed), pd.date_range("1990-01-01", periods=rows, freq=freq)
    signal = pd.Series(lfilter([1], [1, -0.7], rng.normal(0, 0.01, rows)), dates, name="y")
    returns = pd.DataFrame(rng.normal(0.007, 0.05, (rows, 3)), dates, ["A", "B", "C"])
    rates = pd.Series(rng.uniform(0, 0.05, rows), dates)
    return returns.add(signal.shift(), axis=0)[1:], rates, signal


@pytest.mark.parametrize(("freq", "expanding"), [("ME", False), ("MS", True)])
@pytest.mark.parametrize("row", [12, 17])
def test_later_data_change_no_earlier_weight(freq, expanding, row):
    data, options = history(freq=freq), {"window": 5, "expanding": expanding, "means": "shrunk"}
    first = pg.backtest(PROBLEM, *data, **options)
    date = first.growth.index[row]
    pairs = zip(data, history(seed=1, freq=freq), strict=True)
    spoiled = [pd.concat([a[a.index < date], b[b.index >= date]]) for a, b in pairs]
    second = pg.backtest(PROBLEM, *spoiled, **options)
    for rule, weights in first.weights.items():
        assert weights[:date].equals(second.weights[rule][:date])
    assert (first.weights["solve"] - second.weights["solve"]).iloc[row + 1].any()


def test_all_in_one_asset_earns_its_return_with_no_turnover():
    returns = history()[0]
    only_b = [pg.LongOnly(), pg.FullyInvested(), pg.WeightBounds(upper={"A": 0, "C": 0})]
    problem = replace(PROBLEM, market=pg.calibrate(returns), constraints=only_b)
    test = pg.backtest(problem, returns, window=3)
    for rule in ("solve", "Myopic", "Minimum variance"):
        np.testing.assert_allclose(test.growth[rule], 1 + returns["B"][36:], rtol=1e-14)
        assert not test.turnover[rule].any()


def test_wealth_agrees_with_a_ledger_of_shares_and_cash():
    returns, costs = history()[0], np.array([0.01, 0.002, 0.005])
    problem = pg.Problem(pg.calibrate(returns), pg.CRRA(3), 5, 0, [pg.Leverage(2)], costs=costs)
    test = pg.backtest(problem, returns, 0.024, window=3, refit=0.5)
    for rule, table in test.weights.items():
        prices, shares = np.ones(3), table.iloc[0].to_numpy()
        cash, path, traded = 1 - shares.sum(), [], []
        for date, weights in zip(table.index, table.to_numpy(), strict=True):
            owned = shares * prices
            wealth = cash + owned.sum()

            def unspent(left, weights=weights, owned=owned, wealth=wealth):
                return wealth - left - np.abs(weights * left - owned) @ costs

            orders = weights * brentq(unspent, 0, 2 * wealth, xtol=1e-15) - owned
            shares, cash = shares + orders / prices, cash - orders.sum() - np.abs(orders) @ costs
            prices, cash = prices * (1 + returns.loc[date].to_numpy()), cash * 1.002
            path.append(cash + shares @ prices)
            traded.append(np.abs(orders).sum() / wealth)
        np.testing.assert_allclose(test.growth[rule].cumprod(), path, rtol=1e-12)
        np.testing.assert_allclose(test.turnover[rule], traded, atol=1e-12)
        peaks = np.maximum.accumulate([1, *path])[1:]
        assert test.scores().loc[rule, "worst_drawdown"] == pytest.approx((1 - path / peaks).max())


@pytest.mark.parametrize("expanding", [False, True])
def test_each_fit_sees_its_window(expanding):
    returns = history()[0]
    problem = replace(PROBLEM, constraints=[], costs=0)
    test = pg.backtest(problem, returns, window=3, refit=2, expanding=expanding)
    market = pg.calibrate(returns[0 if expanding else 24 : 60])
    best, safest = np.linalg.solve(market.covariance, np.c_[market.excess_return / 4, [1] * 3]).T
    np.testing.assert_allclose(test.weights["solve"][24:48], [best] * 24)
    np.testing.assert_allclose(test.weights["Minimum variance"].iloc[24], safest / safest.sum())
    assert isinstance(test, pg.HoldOut) and test.growth.index[0] == returns.index[36]


def test_the_hold_out_is_a_test_with_one_fit():
    data = history(121)
    once = pg.hold_out(PROBLEM, *data, share=0.5, means="shrunk")
    test = pg.backtest(PROBLEM, *data, window=5, refit=99, means="shrunk")
    pd.testing.assert_frame_equal(once.scores(), test.scores().iloc[:3, :3])


def test_the_standard_error_of_a_difference_agrees_with_a_bootstrap():
    test = pg.backtest(PROBLEM, history(300)[0], window=5, refit=10)
    draws = np.random.default_rng(0).integers(len(test.growth), size=(3000, len(test.growth)))
    sure = (test.growth.to_numpy()[draws] ** -3).mean(1) ** -4
    expected = (sure - sure[:, [2]]).std(0)
    np.testing.assert_allclose(test.scores()["over_equal_weights_se"], expected, rtol=0.06)


def test_repeated_warnings_come_as_one():
    wide = pd.concat([history(seed=i)[0].add_suffix(str(i)) for i in range(5)], axis=1)
    wide.iloc[50, 0] = np.nan
    with pytest.warns(pg.DataWarning) as caught:
        test = pg.backtest(PROBLEM, wide, window=13 / 12)
    (message,) = (str(warning.message) for warning in caught)
    assert "too many for" in message and "like this]" in message and "1 periods of" in message
    assert len(test.growth) == 99 - 13 - 1


def test_a_fit_that_fails_is_named_by_its_date():
    returns = history()[0]
    returns.iloc[24:60, 1] = 0.001
    with pytest.raises(
        ValueError, match="the fit for 1995-02-28 failed: returns of B are constant"
    ):
        pg.backtest(PROBLEM, returns, window=3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"window": 8}, "fewer than 12 periods to test"),
        ({"window": 0}, "window must be greater"),
        ({"window": 0.5}, "only 6 usable observations"),
        ({"window": 3, "refit": -1}, "refit must be greater"),
        ({"window": 3, "expanding": "no"}, "expanding must be one of"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        pg.backtest(PROBLEM, history()[0], **options)
