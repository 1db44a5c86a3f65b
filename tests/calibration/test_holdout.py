"""The hold-out: its bookkeeping, and that it never looks ahead."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import pgdpo_lib as pg

PROBLEM = pg.Problem(pg.Market([0.05], [[0.04]]), pg.CRRA(4), 2)


def history(freq, rows=200, seed=0):
    rng, dates = np.random.default_rng(seed), pd.date_range("1990-01-01", periods=rows, freq=freq)
    signal = pd.Series(lfilter([1], [1, -0.7], rng.normal(0, 0.01, rows)), dates, name="y")
    returns = pd.DataFrame(rng.normal(0.001, 0.02, (rows, 2)), dates, ["A", "B"])
    return (
        returns.add(signal.shift() / 3, axis=0)[1:],
        pd.Series(rng.uniform(0, 0.05, rows), dates),
        signal,
    )


@pytest.mark.parametrize("freq", ["ME", "MS", "B"])
@pytest.mark.parametrize("row", [0, 20])
def test_weights_depend_only_on_the_past(freq, row):
    data = history(freq)
    first = pg.hold_out(PROBLEM, *data)
    date = first.growth.index[row]
    others = history(freq, seed=1)
    spoiled = [
        pd.concat([a[a.index < date], b[b.index >= date]])
        for a, b in zip(data, others, strict=True)
    ]
    second = pg.hold_out(PROBLEM, *spoiled)
    for rule in ("solve", "Myopic"):
        gap = (first.weights[rule] - second.weights[rule]).abs().max(axis=1).to_numpy()
        assert not gap[: row + 1].any() and gap[row + 1] > 1e-3


def test_scores_are_those_of_the_weights_held():
    returns = history("ME")[0]
    test = pg.hold_out(PROBLEM, returns, 0.024, share=0.3)
    earlier, later = returns[:139], returns[139:]
    market = pg.calibrate(earlier, 0.024)
    merton = np.linalg.solve(market.covariance, market.excess_return) / 4
    growth = 1.002 + (later - 0.002) @ merton
    np.testing.assert_allclose(test.growth["solve"], growth)
    expected = [12 * (growth.mean() - 1.002), 12**0.5 * growth.std(), (growth**-3).mean() ** -4 - 1]
    np.testing.assert_allclose(test.scores().loc["solve"], expected)
    np.testing.assert_allclose(test.growth["Equal weights"], 1 + later.mean(axis=1))


@pytest.mark.filterwarnings("error")
def test_five_and_seven_day_assets_count_252_periods_in_both_halves():
    returns = history("D", 700)[0]
    returns["A"] = returns["A"][returns.index.day_of_week < 5]
    test = pg.hold_out(PROBLEM, returns)
    assert (test.periods_per_year, test.policy.problem.market.sample.frequency) == (252, "daily")
    assert (test.growth.index.day_of_week < 5).all()


@pytest.mark.parametrize(
    ("share", "cause"), [(0.01, "fewer than 12"), (1, "below 1"), (0.99, "usable")]
)
def test_a_share_that_leaves_too_little_is_refused(share, cause):
    with pytest.raises(ValueError, match=cause):
        pg.hold_out(PROBLEM, history("ME")[0], share=share)
