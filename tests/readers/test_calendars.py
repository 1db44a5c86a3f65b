"""Assets that trade on different days, and numbers that do not mean what they seem."""

import numpy as np
import pandas as pd
import pytest
from made_up import DAYS, MONTHS, assert_same, prices, returns_of

from pgdpo_lib import AmbiguousDataError, DataWarning, describe_reading

pytestmark = pytest.mark.filterwarnings("error")

DAILY, MONTHLY = prices(DAYS), prices(MONTHS)
EVERY_DAY = prices(pd.date_range("2021-01-02", periods=360, name="Date"))


def joined(*series):
    return pd.concat(series, axis=1, sort=True)


def test_weekend_moves_belong_to_the_monday(read):
    weekdays = EVERY_DAY[EVERY_DAY.index.day_of_week < 5]
    columns = weekdays["A"], weekdays["B"], EVERY_DAY["C"][2:]
    for saved in (joined(*columns), joined(*map(returns_of, columns))):
        found = read(saved)
        assert_same(found, returns_of(weekdays))
        assert "as daily" in describe_reading(found) and "merged" in describe_reading(found)
    assert_same(read(weekdays.reindex(EVERY_DAY.index)), returns_of(weekdays))


def test_a_calendar_holds_before_its_asset_is_listed(read):
    weekdays = EVERY_DAY[EVERY_DAY.index.day_of_week < 5]
    found = read(joined(weekdays["A"][200:], EVERY_DAY["C"]))
    assert_same(found, returns_of(joined(weekdays["A"][200:], weekdays["C"])))


def test_holidays_are_merged_and_a_long_gap_is_not(read):
    columns = (
        DAILY["A"].drop(DAYS[[9, 40, 41]]),
        DAILY["B"].drop(DAYS[[10, 90]]),
        DAILY["C"].drop(DAYS[150:180]),
    )
    expected = returns_of(joined(*columns).drop(DAYS[[9, 10, 40, 41, 90]]))
    assert_same(read(joined(*columns)), expected)
    assert expected["C"].isna().sum() == 31
    own_returns = joined(*map(returns_of, columns[:2]))
    with pytest.warns(DataWarning, match="taken for holidays.*gaps='keep'"):
        assert_same(read(own_returns), expected[["A", "B"]])
    assert_same(read(own_returns, gaps="merge"), expected[["A", "B"]])
    assert_same(read(own_returns, gaps="keep"), own_returns)


def test_one_missing_return_stays_missing(read):
    table = returns_of(DAILY).assign(B=returns_of(DAILY)["B"].drop(DAYS[9]))
    assert_same(read(table), table)


def test_too_few_common_days_are_not_counted_as_a_full_year_in_silence(read):
    weekday = EVERY_DAY.index.day_of_week
    with pytest.warns(DataWarning, match="share only 2.. days a year.*too high"):
        read(joined(EVERY_DAY["A"][weekday < 5], EVERY_DAY["B"][~weekday.isin([4, 5])]))
    thin = DAILY.assign(B=DAILY["B"].sample(frac=0.6, random_state=0))
    with pytest.warns(DataWarning, match=r"\(B lack others\).*gaps='merge'"):
        assert_same(read(thin), returns_of(thin))


@pytest.mark.parametrize(("one", "other"), [("ME", "BME"), ("QE", "BQE"), ("W-SUN", "W-FRI")])
def test_two_ends_of_one_period(read, one, other):
    dates = [pd.date_range("2016-01-01", periods=48, freq=end) for end in (one, other)]
    table = prices(dates[0])
    for saved in (table, returns_of(table)):
        found = read(joined(saved["A"], saved[["B", "C"]].set_axis(dates[1][-len(saved) :])))
        assert_same(found, returns_of(table))


def test_first_and_last_days_of_the_month_are_not_joined_on_a_guess(read):
    table = joined(MONTHLY["A"].to_period().to_timestamp(), MONTHLY[["B", "C"]])
    with pytest.raises(AmbiguousDataError, match="dated='period'"):
        read(table)
    assert_same(read(table, dated="period"), returns_of(MONTHLY))


def test_daily_and_monthly_columns_are_refused_for_that_cause(read):
    monthly = DAILY["B"].groupby(DAYS.to_period("M")).tail(1)
    for table in (joined(DAILY["A"], monthly), joined(returns_of(DAILY["A"]), returns_of(monthly))):
        with pytest.raises(AmbiguousDataError, match=r"daily \(A\) and monthly \(B\).*columns="):
            read(table)
        assert_same(read(table, columns="B").dropna(), returns_of(monthly).to_frame())


@pytest.mark.parametrize(
    "name",
    [
        *("A log return", "logret_A", "ALogReturn", "ln(A)", "A_log", "lret_A", "Return (log)"),
        *("A (Log)", "stetige Rendite A"),
    ],
)
def test_log_returns_are_converted(read, name):
    simple = returns_of(MONTHLY).rename(columns={"A": name})
    table = simple.assign(**{name: np.log1p(simple[name])})
    for saved in (table, 100 * table):
        assert_same(found := read(saved), simple)
    assert f"converted from logs: {name}" in describe_reading(found)
    assert_same(read(table, log=False), table)


def test_logs_that_the_columns_do_not_declare(read):
    simple = returns_of(MONTHLY)
    logs = np.log1p(simple)
    assert_same(read(logs, log=True), simple)
    assert_same(read(np.log(MONTHLY), log=True), simple)
    assert_same(read("Continuously compounded returns\n" + logs.to_csv()), simple)
    with pytest.warns(DataWarning, match="log=True or log=False"):
        read(logs, "log_returns.csv")
    tickers = simple.set_axis(["LOG", "VOD LN", "Catalog Returns"], axis=1)
    assert_same(read(tickers), tickers)
    listed = simple.set_axis(["Logista (LOG)", "Vodafone (LN)", "BP [LN]"], axis=1)
    assert_same(read(listed), listed)
    firms = MONTHLY.set_axis(["Log-In Logistica", "Mapletree Log Tr", "Lumber, Log"], axis=1)
    assert_same(read(firms, "price_log.csv"), returns_of(firms))


@pytest.mark.parametrize("ratio", [1 / 2, 2 / 3, 1 / 7, 10, 1 / 100])
def test_a_split_is_named_with_its_date(read, ratio):
    with pytest.warns(DataWarning, match="'B' by .* on 2021-05-24, as at a split"):
        read(DAILY.assign(B=DAILY["B"] * np.where(np.arange(260) < 100, 1, ratio)))


@pytest.mark.parametrize("rows", [slice(100, 110), slice(100, None), np.arange(260) % 21 > 0])
def test_stale_prices_are_named_with_their_date(read, rows):
    stale = DAILY["B"].drop(DAYS[rows]).reindex(DAYS).ffill()
    with pytest.warns(DataWarning, match=f"'B' .*from {DAYS[rows][0]:%Y-%m-%d}"):
        read(DAILY.assign(B=stale))


def test_wild_or_coarse_prices_raise_no_alarm(read):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"coin": 99 * np.exp(rng.normal(0, 0.3, 48).cumsum())}, MONTHS)
    crash = np.where(np.arange(260) < 100, 1, 0.67)[:, None]
    for saved in (table, DAILY * crash, (DAILY / 100).round(2) + 1, DAILY.assign(cash=1.0)):
        assert_same(read(saved), returns_of(saved))
