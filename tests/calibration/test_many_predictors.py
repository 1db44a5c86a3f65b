"""Many predictors: what is estimated, and what is refused or warned of by name."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import pgdpo_lib as pg


def made_up(rows, k, n=3):
    """Only the first predictor predicts: by 0.24 a year for each unit."""
    rng, dates = np.random.default_rng(0), pd.date_range("1900-01-31", periods=rows + 1, freq="ME")
    y = lfilter([1], [1, -0.7], rng.normal(size=(rows + 1, k)), axis=0)
    returns = 0.005 + 0.02 * y[:-1, :1] + rng.normal(0, 0.04, (rows, n))
    names = [f"y{i}" for i in range(k)]
    return pd.DataFrame(returns, dates[1:], list("ABC")[:n]), pd.DataFrame(y, dates, names)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("means", ["sample", "shrunk"])
def test_a_hundred_predictors_are_estimated(means):
    returns, predictors = made_up(1400, 100)
    market = pg.calibrate(returns, 0.02, predictors, means=means)
    assert market.k == 100 and market.summary().shape[1] > 300
    assert np.abs(market.loading[:, 1:]).max() < market.loading[:, 0].min() / 3
    assert market.speed.mean() == pytest.approx(-12 * np.log(0.7), rel=0.05)
    with pytest.raises(ValueError, match="predictors must have 1 to 100 columns, not 101"):
        pg.calibrate(returns, 0.02, made_up(1400, 101)[1])


@pytest.mark.filterwarnings("ignore:.*may not mean-revert")
def test_too_many_for_the_sample_are_named():
    returns, predictors = made_up(100, 20)
    with pytest.raises(ValueError, match=r"20 predictors \(y0, .*y19\) .* 40 obs.* at most 19"):
        pg.calibrate(returns[:40], 0.02, predictors)
    with pytest.warns(pg.DataWarning, match=r"20 predictors \(y0, .* too many for 100 obs"):
        pg.calibrate(returns, 0.02, predictors)


def test_every_collinear_predictor_is_named_and_no_other():
    returns, y = made_up(400, 10)
    exact = y.assign(spread=y.y1 - y.y2, total=1e3 * (y.y5 + y.y6 + y.y7))
    with pytest.raises(ValueError, match="predictors y1, y2, y5, y6, y7, spread, total determine"):
        pg.calibrate(returns, 0.02, exact)
    with pytest.warns(pg.DataWarning, match="predictors y1, y2, spread are nearly collinear"):
        pg.calibrate(returns, 0.02, y.assign(spread=(y.y1 - y.y2).round(1)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pgdpo_lib.DataWarning")
def test_a_backtest_finds_the_one_real_predictor_among_twelve():
    returns, predictors = made_up(480, 12)
    limits = [pg.LongOnly(), pg.NoBorrowing()]
    problem = pg.Problem(pg.calibrate(returns), pg.CRRA(5), 5, constraints=limits, costs=0.001)
    test = pg.backtest(problem, returns, 0.02, predictors, window=20, refit=10, means="shrunk")
    assert test.growth["solve"].prod() > 3 * test.growth["Equal weights"].prod()
