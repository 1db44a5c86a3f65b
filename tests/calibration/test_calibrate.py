"""Calibration on simulated markets: recovery, honest errors, no look-ahead, faults in the data."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from pgdpo_lib import DataWarning, calibrate, known_before, periods_per_year, read_returns
from pgdpo_lib.calibration.estimators import shrunk_covariance
from pgdpo_lib.model.market import Market

pytestmark = pytest.mark.filterwarnings("error")

ASSETS = ["A", "B", "C"]
SCALES = np.array([0.15, 0.2, 0.25, 0.1])
CORRELATION = np.array(
    [[1, 0.5, 0.2, -0.6], [0.5, 1, 0.3, -0.3], [0.2, 0.3, 1, 0.2], [-0.6, -0.3, 0.2, 1]]
)
JOINT = CORRELATION * np.outer(SCALES, SCALES)
TRUTH = {
    "excess_return": np.array([-0.02, 0.03, 0.09]),
    "covariance": JOINT[:3, :3],
    "loading": np.array([[2.0], [1.0], [-1.0]]),
    "speed": np.array([2.0]),
    "factor_mean": np.array([0.04]),
    "factor_covariance": JOINT[3:, 3:],
    "cross_covariance": JOINT[:3, 3:],
}


def simulate(dates, periods, seed=0, substeps=10):
    """Returns over each period and the predictor at its end, from fine Euler steps."""
    step = 1 / periods / substeps
    rng = np.random.default_rng(seed)
    noise = rng.multivariate_normal(np.zeros(4), JOINT * step, len(dates) * substeps)
    path = TRUTH["factor_mean"] + lfilter([1], [1, TRUTH["speed"][0] * step - 1], noise[:, 3])
    before = np.append(TRUTH["factor_mean"], path[:-1])[:, None]
    fine = (0.03 + TRUTH["excess_return"] + before * TRUTH["loading"].T) * step + noise[:, :3]
    returns = pd.DataFrame(fine.reshape(len(dates), substeps, 3).sum(1), dates, ASSETS)
    return returns[1:], pd.Series(path[substeps - 1 :: substeps], dates, name="y")


def months(count, freq="ME"):
    return pd.date_range("1800-01-01", periods=count, freq=freq)


def scores(market):
    errors = market.standard_errors
    return {
        name: (getattr(market, name) - truth) / errors[name].to_numpy()
        for name, truth in TRUTH.items()
    }


RETURNS, PREDICTOR = simulate(months(361), 12)


@pytest.mark.parametrize(("freq", "periods"), [("B", 252), ("W-FRI", 52), ("ME", 12)])
def test_parameters_are_recovered(freq, periods):
    returns, predictor = simulate(months(300 * periods, freq), periods)
    market = calibrate(returns, 0.03, predictor)
    assert isinstance(market, Market) and market.assets == tuple(ASSETS)
    for name, score in scores(market).items():
        assert np.abs(score).max() < 3.5, name
    assert market.standard_errors["loading"].loc["A", "y"] < 0.25


def test_daily_returns_are_summed_to_a_monthly_predictor():
    returns, predictor = simulate(months(200 * 261, "B"), 252, substeps=1)
    with pytest.warns(DataWarning, match="rows were lost"):
        market = calibrate(returns, 0.03, predictor.resample("MS").last())
    assert market.sample.observations == pytest.approx(2400, abs=3)
    for name, score in scores(market).items():
        assert np.abs(score).max() < 3.5, name


def test_standard_errors_match_the_scatter_of_estimates():
    samples = (simulate(months(900), 12, seed) for seed in range(30))
    found = [scores(calibrate(returns, 0.03, y, shrinkage=0)) for returns, y in samples]
    for name in TRUTH:
        assert 0.75 < np.sqrt(np.mean([one[name] ** 2 for one in found])) < 1.3, name


def test_without_predictors_it_is_the_sample_moments():
    market = calibrate(RETURNS[::-1], 0.02, shrinkage=0)
    np.testing.assert_allclose(market.excess_return, 12 * RETURNS.mean() - 0.02)
    np.testing.assert_allclose(market.covariance, 12 * RETURNS.cov())
    np.testing.assert_allclose(market.summary()["mean_excess_return_se"], 12 * RETURNS.sem())
    assert (market.k, market.risk_free, market.sample.rows) == (0, 0.02, 360)


def test_a_series_of_rates_is_taken_off_period_by_period():
    rates = pd.Series(np.linspace(0, 0.06, 361), months(361, "MS"))
    market = calibrate(RETURNS + rates.to_numpy()[:-1, None] / 12, rates, shrinkage=0)
    np.testing.assert_allclose(market.covariance, 12 * RETURNS.cov())
    assert market.risk_free == pytest.approx(rates.iloc[:-1].mean())


@pytest.mark.parametrize("return_stamps", ["ME", "MS", "BME", "BMS"])
@pytest.mark.parametrize("predictor_stamps", ["ME", "MS", "BME"])
def test_a_month_sees_only_the_month_before(return_stamps, predictor_stamps):
    returns = RETURNS.set_axis(months(361, return_stamps)[1:])
    predictor = PREDICTOR.set_axis(months(361, predictor_stamps))
    np.testing.assert_array_equal(known_before(predictor, returns), PREDICTOR.iloc[:-1])
    expected = calibrate(RETURNS, 0.03, PREDICTOR).loading
    np.testing.assert_allclose(calibrate(returns, 0.03, predictor).loading, expected)


def test_a_predictor_made_of_this_months_return_predicts_nothing():
    rng = np.random.default_rng(1)
    returns = pd.Series(rng.normal(0.008, 0.04, 2000), months(2000), name="A")
    leak = lfilter([1], [1, -0.5], returns + rng.normal(0, 0.01, 2000))
    table = calibrate(returns[1:], 0.03, pd.Series(leak, months(2000, "MS"))).summary()
    assert abs(table.loc["A", "loading[Y]"]) < 3 * table.loc["A", "loading[Y]_se"]
    assert table.loc["A", "correlation[Y]"] == pytest.approx(0.97, abs=0.01)


def test_later_values_change_nothing():
    spoiled = PREDICTOR.where(PREDICTOR.index <= RETURNS.index[199], 99)
    first, second = (calibrate(RETURNS[:200], 0.03, y).summary() for y in (PREDICTOR, spoiled))
    pd.testing.assert_frame_equal(first, second)


def test_mixed_frequencies_and_gaps():
    days = pd.bdate_range("2024-01-01", "2024-07-31")
    monthly = pd.Series([1, 2, 4, 5.0], pd.to_datetime([f"2024-0{m}-01" for m in (1, 2, 4, 5)]))
    by_month = known_before(monthly, days).groupby(days.month)
    for values in (by_month.min(), by_month.max()):
        np.testing.assert_array_equal(values, [np.nan, 1, 2, np.nan, 4, 5, np.nan])
    daily = pd.Series(days.day_of_year, days)
    np.testing.assert_array_equal(known_before(daily, days)[1:], daily[:-1])
    assert list(known_before(daily, monthly.index[1:], frequency="monthly")) == [31, 89, 121]
    quarterly = pd.Series([1.0, 2.0], pd.to_datetime(["2024-01-01", "2024-04-01"]))
    known = known_before(quarterly, days)
    assert known.first_valid_index() == pd.Timestamp("2024-04-01") and known["2024-06-28"] == 1


def test_a_return_between_prices_of_the_first_is_last_months(tmp_path):
    for firsts, options in ((months(24, "MS"), {"dated": "day"}), (months(24, "BMS"), {})):
        (50 * (1 + RETURNS[:24]).cumprod()).set_axis(firsts).to_csv(tmp_path / "prices.csv")
        returns = read_returns(tmp_path / "prices.csv", **options)
        known = known_before(pd.Series(range(24), firsts), returns)
        assert known.iloc[1] == 0  # February's return, dated in March, sees January's average


@pytest.mark.parametrize(
    ("ends", "starts", "periods"), [("ME", "M", 12), ("QE", "Q", 4), ("W-FRI", "W", 52)]
)
def test_closes_labelled_with_the_start_of_their_period(tmp_path, ends, starts, periods):
    returns, predictor = simulate(months(400, ends), periods)
    prices = 50 * (1 + returns / 3).cumprod()
    prices.to_period(starts).to_timestamp().to_csv(path := tmp_path / "prices.csv")
    expected = calibrate(returns[1:] / 3, 0.03, predictor).summary()
    calibrate(read_returns(path))  # without a predictor, nothing is in doubt
    with pytest.warns(DataWarning, match="dated='day' or dated='period'"):
        assumed = calibrate(read_returns(path), 0.03, predictor)
    for market in (assumed, calibrate(read_returns(path, dated="period"), 0.03, predictor)):
        pd.testing.assert_frame_equal(market.summary(), expected)


@pytest.mark.parametrize("name", ["Mkt-RF", "MKT_RF", "Excess return", "SMB"])
def test_the_rate_is_not_taken_twice_from_an_excess_return(name):
    returns = RETURNS.rename(columns={"A": name})
    with pytest.warns(DataWarning, match=f"{name} are excess returns.*excess="):
        by_name = calibrate(returns, 0.03)
    for market in (by_name, calibrate(RETURNS, 0.03, excess=["A"])):
        np.testing.assert_allclose(market.excess_return, 12 * RETURNS.mean() - [0, 0.03, 0.03])
    for excess in (True, False):
        found = calibrate(returns, 0.03, excess=excess).excess_return
        np.testing.assert_allclose(found, 12 * RETURNS.mean() - 0.03 * (not excess))


@pytest.mark.parametrize("level", [0.0026, 0.0004])
def test_a_return_on_cash_is_not_taken_for_a_yearly_rate_in_silence(tmp_path, level):
    cash = pd.Series(level * np.linspace(0.5, 1.5, 360), RETURNS.index)
    RETURNS.add(cash, axis=0).assign(Bills=cash).to_csv(tmp_path / "returns.csv")
    table = read_returns(tmp_path / "returns.csv")
    for rate in (table["Bills"], table[["Bills"]], cash.rename("RF")):
        with pytest.warns(DataWarning, match="rate_per='period'"):
            calibrate(table[ASSETS], rate)
    market = calibrate(table[ASSETS], table["Bills"], rate_per="period", shrinkage=0)
    np.testing.assert_allclose(market.covariance, 12 * RETURNS.cov())
    for same in (market, calibrate(RETURNS, level, rate_per="period")):
        assert same.risk_free == pytest.approx(12 * level)
    assert calibrate(RETURNS, 12 * table["Bills"]).risk_free == pytest.approx(12 * level, rel=0.01)
    assert calibrate(RETURNS, cash).risk_free == pytest.approx(level, rel=0.01)


@pytest.mark.parametrize(
    ("freq", "stated"), [("ME", "daily"), ("B", "monthly"), ("D", "daily"), ("2ME", "weekly")]
)
def test_a_frequency_that_the_dates_contradict_is_warned_of(freq, stated):
    with pytest.warns(DataWarning, match=f"frequency='{stated}' was passed, but the dates are"):
        calibrate(RETURNS.set_axis(months(360, freq)) / 5, frequency=stated)


def test_weekend_moves_of_one_asset_count_on_the_monday():
    days = pd.date_range("2021-01-04", periods=360)
    prices = (1 + RETURNS / 5).cumprod().set_axis(days)
    weekdays = prices[days.day_of_week < 5].pct_change()
    market = calibrate(weekdays.reindex(days).assign(C=prices["C"].pct_change())[1:])
    assert market.sample.frequency == "daily"
    pd.testing.assert_frame_equal(market.summary(), calibrate(weekdays[1:]).summary())


@pytest.mark.parametrize(
    ("freq", "periods"), [("B", 252), ("D", 365), ("W", 52), ("BME", 12), ("QS", 4), ("YE", 1)]
)
def test_periods_per_year(freq, periods):
    assert periods_per_year(months(40, freq)) == periods


def test_shrinkage_brings_a_wide_covariance_nearer_the_truth():
    rng = np.random.default_rng(2)
    exposure = rng.uniform(0.5, 0.8, 40)
    truth = np.outer(exposure, exposure) + np.diag(1 - exposure**2)
    draws = rng.multivariate_normal(np.zeros(40), truth, 60)
    errors = [np.linalg.norm(shrunk_covariance(draws, s)[0] - truth) for s in (None, 0, 1)]
    assert errors[0] < min(errors[1:])


def test_more_assets_than_observations_leave_the_joint_covariance_definite():
    noise = np.random.default_rng(3).normal(0, 0.03, (120, 150))
    returns = pd.DataFrame(noise, RETURNS.index[:120]).add(RETURNS["A"][:120], axis=0)
    with pytest.warns(DataWarning, match="150 assets are too many for 120 observations"):
        market = calibrate(returns.add_prefix("S"), 0.03, PREDICTOR)
    cross = market.cross_covariance
    joint = np.block([[market.covariance, cross], [cross.T, market.factor_covariance]])
    assert np.linalg.eigvalsh(joint)[0] > 1e-5
    with pytest.raises(ValueError, match="too many"):
        calibrate(returns, shrinkage=0)


def test_a_late_listing_is_named_with_the_rows_it_costs():
    with pytest.warns(DataWarning, match="100 of 360 rows were lost: B lacks 100"):
        market = calibrate(RETURNS.assign(B=RETURNS["B"][100:]))
    assert (market.sample.first, market.sample.rows_lost) == (RETURNS.index[100], 100)


def test_percent_with_no_large_loss_is_suspected():
    with pytest.warns(UserWarning, match="percent"):
        calibrate(20 * RETURNS.clip(-0.04, 0.04))


def test_a_random_walk_is_suspected():
    walk = pd.Series(np.random.default_rng(2).standard_normal(361).cumsum(), PREDICTOR.index)
    with pytest.warns(DataWarning, match="Y may not mean-revert"):
        calibrate(RETURNS, 0.03, walk)


FAULTS = {
    "A and D are a duplicated asset": {"returns": RETURNS.assign(D=RETURNS["A"])},
    "A, B, D is a portfolio": {"returns": RETURNS.assign(D=RETURNS[["A", "B"]].mean(axis=1))},
    "empty for D, which would lose all 360 rows": {"returns": RETURNS.assign(D=np.nan)},
    "D are constant": {"returns": RETURNS.assign(D=0.002)},
    "only numbers, unlike D": {"returns": RETURNS.assign(D="x")},
    "infinite values in D": {"returns": RETURNS.assign(D=np.inf)},
    "duplicate names: A": {"returns": RETURNS.set_axis(["A", "B", "A"], axis=1)},
    "returns must be decimals": {"returns": 100 * RETURNS},
    "like prices": {"returns": 100 + RETURNS},
    "only 5 usable observations": {"returns": RETURNS[:5]},
    "DatetimeIndex": {"returns": RETURNS.reset_index(drop=True)},
    "dated pandas": {"returns": RETURNS.to_numpy()},
    "two rows for 1800-02-28": {"returns": pd.concat([RETURNS, RETURNS[:1]])},
    "1 to 2,000 columns": {"returns": pd.DataFrame(np.zeros((360, 2001)), RETURNS.index)},
    "risk_free reaches 3": {"risk_free": 3},
    "different frequency, monthly .* quarterly": {"returns": RETURNS.assign(D=RETURNS["A"][::3])},
    "rate_per='month' is not": {"rate_per": "month"},
    "excess: Z are not among": {"excess": ["Z"]},
    "shrinkage must lie": {"shrinkage": 1.5},
    "y does not mean-revert": {"predictors": PREDICTOR + 1.01 ** np.arange(361)},
    "y does not persist": {"predictors": PREDICTOR * (-1) ** np.arange(361)},
    "y is constant": {"predictors": 0 * PREDICTOR},
    "y, z determine each other": {"predictors": PREDICTOR.to_frame().assign(z=2 * PREDICTOR)},
    "predictor y lacks 360": {"predictors": PREDICTOR.shift(500, freq="ME")},
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_refused_with_its_cause(cause):
    with pytest.raises(ValueError, match=cause):
        calibrate(**{"returns": RETURNS, **FAULTS[cause]})
