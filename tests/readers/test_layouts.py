"""Tables that are not a row a date and a column an asset, and dates that are not one cell."""

import warnings

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date, get_month_names
from made_up import DAYS, MONTHS, assert_same, prices, quotes, returns_of

from pgdpo_lib import AmbiguousDataError, DataWarning, describe_reading, read_series

pytestmark = pytest.mark.filterwarnings("error")

DAILY, MONTHLY = prices(DAYS), prices(MONTHS)
QUOTES = {name: quotes(DAILY[name], seed) for seed, name in enumerate(DAILY)}
LONG = DAILY.rename_axis(columns="Ticker").stack().rename("Kurs").reset_index()


def flat(table, **options):
    return table.to_csv(index=False, **options)


@pytest.mark.parametrize("seed", range(6))
def test_quotes_are_known_by_their_numbers_in_any_order(read, seed):
    table = quotes(DAILY["A"], seed).sample(frac=1, axis=1, random_state=seed)
    table = table.assign(Change=DAILY["A"].diff().round(4), Previous=DAILY["A"].shift())
    found = read(table[::-1] if seed % 2 else table, "A.csv")
    assert_same(found, returns_of(DAILY[["A"]]))
    assert "prices (終値)" in describe_reading(found)


@pytest.mark.parametrize(
    "layout", ["assets above", "fields above", "joined", "long", "side by side"]
)
def test_quotes_of_several_assets(read, layout):
    table = pd.concat(QUOTES, axis=1)
    saved = {
        "assets above": lambda: table,
        "fields above": lambda: table.swaplevel(axis=1).sort_index(axis=1),
        "joined": lambda: table.set_axis(map("_".join, table.columns), axis=1),
        "long": lambda: pd.concat(QUOTES, names=["銘柄"]),
        "side by side": lambda: flat(
            pd.concat({k: q.reset_index() for k, q in QUOTES.items()}, axis=1)
        ),
    }[layout]()
    assert_same(read(saved), returns_of(DAILY))
    assert_same(
        read(saved, field="始値", columns="B"),
        returns_of(QUOTES["B"][["始値"]]).set_axis(["B"], axis=1),
    )


def test_an_adjusted_close_is_known_by_its_steps(read):
    adjusted = (DAILY["A"] * 0.99 ** (np.arange(260)[::-1] // 63)).round(4)
    assert_same(read(QUOTES["A"].assign(調整=adjusted), "A.csv"), returns_of(adjusted.to_frame()))


def test_quotes_that_leave_a_doubt_say_so(read):
    table, noise = QUOTES["A"], np.random.default_rng(0).uniform(size=(2, 260))
    with pytest.warns(DataWarning, match="Index was left out although it may be another asset"):
        read(table.assign(Index=DAILY["B"]))
    for pair in (["高値", "安値"], ["始値", "終値"]):
        with pytest.warns(DataWarning, match="two quotes of one asset"):
            read(table[pair])
    with pytest.warns(DataWarning, match="'出来高' looks like a volume"):
        assert_same(read(table[["終値", "出来高"]]), returns_of(table[["終値"]]))
    close = table["終値"]
    alike = pd.DataFrame({"p": close * 1.005, "q": close * 0.995})
    alike[["r", "s"]] = close.to_numpy()[:, None] * (0.998 + 0.004 * noise.T)
    with pytest.raises(AmbiguousDataError, match="which is the close.*field="):
        read(alike.assign(t=table["出来高"]))


@pytest.mark.parametrize(
    "header",
    [
        "<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>",
        "1. open,2. high,3. low,4. close,5. volume",
        "Bid,Ask,Mid,Closing price,Turnover",
    ],
)
def test_names_settle_a_file_too_short_for_its_numbers(read, header):
    table = QUOTES["A"][:6].set_axis(header.split(","), axis=1)
    assert_same(read(table, "A.csv"), returns_of(DAILY[["A"]][:6]))


@pytest.mark.parametrize("rows", [12, 15, 18])
def test_a_few_quotes_with_unknown_names_are_read_or_doubted(read, rows):
    for seed in range(10):
        table = quotes(DAILY["A"][:rows], seed).iloc[:, :4].set_axis(list("pqrs"), axis=1)
        try:
            assert_same(read(table, "A.csv"), returns_of(DAILY[["A"]][:rows]))
        except (DataWarning, AmbiguousDataError) as doubt:
            assert "quotes of one asset" in str(doubt)


def test_a_fund_is_read_without_its_size(read):
    shares = 1e6 + 1e4 * np.random.default_rng(0).integers(-1, 2, 260).cumsum()
    table = {"NAV": DAILY["A"], "Shares Outstanding": shares, "Net Assets": shares * DAILY["A"]}
    assert_same(read(pd.DataFrame(table), "A.csv"), returns_of(DAILY[["A"]]))


def test_tickers_that_spell_fields_stay_assets(read):
    table = DAILY.set_axis(["NAV", "LOW", "IBM"], axis=1)
    assert_same(read(table), returns_of(table))


@pytest.mark.parametrize("seed", range(5))
def test_funds_that_track_one_index_stay_assets(read, seed):
    noise = np.random.default_rng(seed).normal([1, 1.003, 1.006], 0.001, (260, 3))
    table = pd.DataFrame(noise, DAYS, ["SPY", "IVV", "VOO"]).mul(DAILY["A"], axis=0)
    assert_same(read(table), returns_of(table))


def test_assets_that_are_close_and_in_order_stay_assets(read):
    for seed in range(40):
        rows, rng = (24, 60, 260)[seed % 3], np.random.default_rng(seed)
        own = rng.normal(0, 0.002, (rows, 4)).cumsum(0) + [0, 0.01, 0.02, 0.03]
        table = pd.DataFrame(np.exp(own), DAYS[:rows], list("wxyz")).mul(DAILY["A"][:rows], axis=0)
        assert_same(read(table), returns_of(table))


COUNTERS = {
    "from zero": np.arange(260),
    "falling": np.arange(260, 0, -1),
    "from 1001": np.arange(1001, 1261),
    "in tens": 10.0 * np.arange(1, 261),
    "with rows filtered out": np.delete(np.arange(1, 271), np.arange(5, 255, 25)),
    "year": DAYS.year,
    "weekday": DAYS.day_of_week + 1,
    "seconds": DAYS.as_unit("s").astype(int),
}


@pytest.mark.parametrize("kind", COUNTERS)
def test_a_counter_is_no_asset(read, kind):
    warnings.filterwarnings("ignore", ".*counts rows or days")
    for table in (DAILY, returns_of(DAILY).reindex(DAYS, fill_value=0.01)):
        found = read(table.assign(Lp=COUNTERS[kind])[["Lp", *table]])
        assert_same(found, read(table))
        assert "column 'Lp'" in describe_reading(found)


def test_a_series_may_be_a_trend(read):
    assert list(read(DAILY.assign(t=range(260)), reader=read_series, units="decimal")) == [*"ABCt"]


def test_long_format_in_any_order_with_other_columns(read):
    table = LONG.assign(Name=LONG["Ticker"] + " Inc", Currency="USD", Row=range(len(LONG)))
    for saved in (LONG, table.sort_values(["Ticker", "Date"]), table[["Ticker", "Kurs", "Date"]]):
        assert_same(read(flat(saved)), returns_of(DAILY))
    assert_same(
        read(flat(LONG.sample(frac=1, random_state=0)), columns=[*"ABC"]), returns_of(DAILY)
    )
    blocks = LONG.sort_values(["Ticker", "Date"])
    named_once = blocks.assign(Ticker=blocks["Ticker"].mask(blocks["Ticker"].duplicated()))
    assert_same(read(flat(named_once)), returns_of(DAILY))
    codes = {"A": "0700", "B": "10107", "C": "600519"}
    assert_same(read(flat(LONG.replace(codes))), returns_of(DAILY).rename(columns=codes))


@pytest.mark.parametrize(
    ("cause", "table"),
    [
        (
            "each asset has Kurs, Other: pick one with field=",
            LONG.assign(Other=LONG["Kurs"][::-1].to_numpy()),
        ),
        ("2021-01-04 stands in both row 2 and row 782, for 'A'", pd.concat([LONG, LONG[:1]])),
        ("intraday", LONG.replace({"A": "09:30", "B": "12:00", "C": "16:00"})),
        ("intraday", LONG.replace({"A": 9, "B": 12, "C": 16}).rename(columns={"Ticker": "Hour"})),
        ("row 4 names no asset", LONG.replace({"C": ""})),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_of_long_format(read, cause, table):
    with pytest.raises(ValueError, match=cause):
        read(flat(table))


@pytest.mark.parametrize(
    "header", ["Date,A,,Date,B,", "A,,,B,,\nDate,PX_LAST,,Date,PX_LAST,", "A,,,B,,"]
)
def test_each_asset_with_its_own_dates(read, header):
    short, newest_first = DAILY["A"][30:].drop(DAYS[50]), DAILY["B"].drop(DAYS[70])[::-1]
    parts = [one.reset_index().assign(spacer="") for one in (short, newest_first)]
    found = read(header + "\n" + flat(pd.concat(parts, axis=1), header=False))
    assert_same(found.dropna(), returns_of(DAILY[["A", "B"]][30:].drop(DAYS[[50, 70]])))


def test_a_second_date_that_is_no_calendar_is_left_out(read):
    with pytest.warns(DataWarning, match="'Paid' holds text"):
        assert_same(read(DAILY.assign(Paid=DAYS + pd.Timedelta(days=2))), returns_of(DAILY))


def fund_sheet(names, returns=returns_of(MONTHLY)["A"][2:-3]):  # noqa: B008
    dates = returns.index
    sheet = (100 * returns).groupby([dates.year.rename("Year"), dates.month]).sum().unstack()
    return sheet.set_axis(names, axis=1).assign(Total=sheet.sum(axis=1)), returns.to_frame()


@pytest.mark.parametrize("language", ["en", "de", "fr", "ru"])
def test_a_row_a_year_and_a_column_a_month(read, language):
    sheet, expected = fund_sheet(get_month_names("abbreviated", locale=language).values())
    for saved in (sheet, sheet[::-1].to_csv(sep=";", decimal=",", na_rep="-"), sheet.T):
        assert_same(read(saved, "A.csv"), expected)
    both = pd.concat({"A": sheet, "B": sheet / 2}, names=["Fund"])
    assert_same(read(both), expected.assign(B=expected["A"] / 2))


def test_grids_that_may_mean_something_else(read):
    sheet, expected = fund_sheet(range(1, 13))
    with pytest.warns(DataWarning, match="if they are assets, name them in columns="):
        assert_same(read(sheet, "A.csv"), expected)
    assert read(sheet, columns=["6", "7"], units="percent").shape == (4, 2)
    with pytest.raises(ValueError, match="over the turn of the year"):
        read(fund_sheet(np.roll(list(get_month_names(locale="en").values()), 9))[0])


@pytest.mark.parametrize(
    "language", ["de_AT", "fr", "es", "pt", "pl", "hr", "cs", "ru", "tr", "hu", "fi", "ko", "ja"]
)
@pytest.mark.parametrize("form", ["medium", "long", "full", "LLLL y"])
def test_month_names_in_other_languages(read, language, form):
    if language in ("ko", "ja") and form not in ("medium", "long"):
        form = "y년 M월" if language == "ko" else "y年M月"
    stamps = [format_date(date, form, language) for date in MONTHS]
    assert_same(read(MONTHLY.set_axis(stamps)), returns_of(MONTHLY))


def test_a_month_name_with_two_meanings_is_refused(read):
    stamps = [f"{day} {month} 2021" for month in ("srp", "lis") for day in range(1, 25)]
    with pytest.raises(ValueError, match="differ in meaning between languages"):
        read(MONTHLY.set_axis(stamps))


@pytest.mark.parametrize(
    "stamps",
    [
        MONTHS.year + MONTHS.month / 100,
        MONTHS.strftime("%Y.%m"),
        MONTHS.strftime("%m.%Y"),
        MONTHS.as_unit("ms").astype(int),
        pd.MultiIndex.from_arrays(
            [np.where(MONTHS.month == 1, MONTHS.strftime("%Y"), ""), MONTHS.month]
        ),
        [f"{date.year}.{date.month}" for date in MONTHS],
        np.round(MONTHS.year + (MONTHS.month - 1) / 12, 3),
        pd.MultiIndex.from_arrays([MONTHS.month, MONTHS.year], names=["Mois", "Année"]),
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month_name()]),
        pd.MultiIndex.from_arrays([MONTHS.day, MONTHS.month, MONTHS.year]),
    ],
    ids=lambda stamps: str(stamps[9]),
)
def test_dates_in_parts(read, stamps):
    assert_same(read(MONTHLY.set_axis(stamps)), returns_of(MONTHLY))


def test_days_and_quarters_in_parts(read):
    days = pd.MultiIndex.from_arrays([DAYS.year, DAYS.day, DAYS.month])
    assert_same(read(DAILY.set_axis(days)), returns_of(DAILY))
    table = MONTHLY[2::3]
    year, quarter = table.index.year, table.index.quarter
    for stamps in (
        year + quarter / 10,
        year + (quarter - 1) / 4,
        pd.MultiIndex.from_arrays([year, quarter]),
    ):
        assert_same(read(table.set_axis(stamps)), returns_of(table))


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_tables_as_r_writes_them(read, separator):
    for table in (DAILY, DAILY.reset_index()):
        saved = table.to_csv(sep=separator, index_label=False, quoting=2)
        assert_same(read(saved), returns_of(DAILY))


def test_dates_across_the_top(read):
    found = read(MONTHLY.T.to_csv(date_format="%Y-%m-%d"))
    assert_same(found, returns_of(MONTHLY))
    assert "dates run across" in describe_reading(found)
