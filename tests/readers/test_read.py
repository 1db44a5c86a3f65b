"""The readers on small made-up files, in the layouts that users bring."""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from made_up import assert_same

from pgdpo_lib import AmbiguousDataError, DataWarning, describe_reading, read_returns, read_series

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["Nestlé", "NA", "0700"]
DAYS = pd.bdate_range("2023-01-02", periods=40, name="Date")
MONTHS = pd.date_range("2019-01-31", periods=36, freq="ME", name="Date")
DRAWS = np.random.default_rng(0).standard_normal((40, 3))
PRICES = pd.DataFrame([1250, 45, 3.2] * np.exp(0.012 * DRAWS.cumsum(0)), DAYS, NAMES).round(2)
RETURNS = pd.DataFrame(0.006 + 0.04 * DRAWS[:36], MONTHS, NAMES).round(4)
FROM_PRICES = PRICES.pct_change().iloc[1:]


def changed(frame, row, column, value):
    frame = frame.astype(object)
    frame.iloc[row, column] = value
    return frame


def continental(frame):
    swap = str.maketrans(",.", ".,")
    return frame.map(lambda value: f"{value:,.4f}".translate(swap)).to_csv(sep=";")


SAVINGS = {
    "plain": lambda f: f.to_csv(),
    "byte-order mark": lambda f: f.to_csv().encode("utf-8-sig"),
    "utf-16 with tabs": lambda f: f.to_csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda f: f.to_csv().encode("utf-16-le"),
    "old mac": lambda f: f.to_csv(lineterminator="\r"),
    "decimal commas": lambda f: f.to_csv(sep=";", decimal=","),
    "quoted decimal commas": lambda f: f.to_csv(decimal=","),
    "thousands points": continental,
    "thousands commas": lambda f: f.map("{:,.4f}".format).to_csv(),
    "exponents": lambda f: f.to_csv(float_format="%.8e"),
    "newest first": lambda f: f[::-1].to_csv(),
    "titles": lambda f: "My funds, daily\n2024-05-06\nSaved:,2024-05-06\n\n" + f.to_csv(),
    "units row": lambda f: f.to_csv().replace("0700\n", "0700\n,CHF,USD,HKD\n"),
    "group row": lambda f: ",Europe,Other,Other\n" + f.to_csv(),
    "total": lambda f: f.to_csv() + "\nTotal,1,2,3\nSource: made up\n",
    "header on each page": lambda f: f[:20].to_csv() + "\n" + f[20:].to_csv(),
    "row numbers": lambda f: f.reset_index().to_csv(),
    "date last": lambda f: f.assign(Date=f.index).to_csv(index=False),
    "padding": lambda f: f.to_csv().replace(",", " , ").replace("\n", ",,\n,,,\n"),
    "time zone": lambda f: f.tz_localize("Asia/Tokyo").to_csv(),
    "serial dates": lambda f: f.set_axis((f.index - pd.Timestamp("1899-12-30")).days).to_csv(),
    "gzip": lambda f: gzip.compress(f.to_csv().encode()),
    **{
        spelling: lambda f, spelling=spelling: f.to_csv(date_format=spelling)
        for spelling in ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y"]
    },
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_ways_of_saving_give_the_same_returns(read, saving):
    assert_same(read(SAVINGS[saving](PRICES)), FROM_PRICES)
    assert_same(read(SAVINGS[saving](RETURNS)), RETURNS)


@pytest.mark.parametrize("spelling", ["%Y%m", "%Y-%m", "%b-%y", "%B %Y", "%m/%Y"])
def test_a_month_is_dated_on_its_last_day(read, spelling):
    assert_same(read(RETURNS.to_csv(date_format=spelling)), RETURNS)


def test_the_reading_is_reported(read):
    found = read((100 * RETURNS).to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"))
    assert_same(found, RETURNS)
    assert json.loads(json.dumps(found.attrs["reading"])) == found.attrs["reading"]
    assert describe_reading(found) == (
        "Read data.csv as monthly returns in percent, divided by 100. The table is 36 x 3, "
        "2019-01-31 to 2021-12-31; dates with the day first; decimal commas."
    )


def test_a_code_page_is_assumed_aloud(read):
    with pytest.warns(DataWarning, match="cp1252"):
        assert_same(read(RETURNS.to_csv().encode("cp1252")), RETURNS)
    polish = RETURNS.rename(columns={"NA": "Łódź"})
    assert_same(read(polish.to_csv().encode("cp1250"), encoding="cp1250"), polish)


def french_download():
    def table(title, frame, spelling):
        body = frame.to_csv(header=False, date_format=spelling, float_format="%7.2f")
        return f"  {title}\n,Nestlé,NA  ,0700\n{body}\n\n"

    percent = 100 * RETURNS
    percent.iloc[0, 1] = -99.99
    return (
        "This file was created using the 202112 database.\nIt has value, and equal, weights.\n\n"
        "Missing data are indicated by -99.99 or -999.\n\n\n"
        + table("Value Weighted Returns -- Monthly", percent, "%Y%m")
        + table("Equal Weighted Returns -- Monthly", 200 * RETURNS, "%Y%m")
        + table("Value Weighted Returns -- Annual", 100 * RETURNS.resample("YE").sum(), "  %Y")
        + table("Number of Firms", 0 * RETURNS + 40, "%Y%m")
        + "Copyright 2022 A. N. Author\n"
    )


def test_a_zipped_download_of_several_tables(tmp_path):
    path = tmp_path / "library.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("library.CSV", french_download())
    first = read_returns(path)
    assert_same(first, changed(RETURNS, 0, 1, np.nan).astype(float))
    assert "table=0 of 4 ('Value Weighted Returns -- Monthly')" in describe_reading(first)
    assert_same(read_returns(path, table=1), 2 * RETURNS)
    assert_same(read_returns(path, table="annual"), RETURNS.resample("YE").sum())
    with pytest.raises(ValueError, match="table=9 is not among 0: 'Value"):
        read_returns(path, table=9)


@pytest.mark.parametrize("cash", [0.0, 0.021, np.linspace(0.001, 0.02, 40), -0.002])
def test_cash_takes_its_units_from_its_neighbours(read, cash):
    percent = pd.DataFrame(DRAWS, DAYS, NAMES).assign(RF=cash)
    text = percent.to_csv(date_format="%Y%m%d")
    assert_same(read(text), percent / 100)
    assert_same(read(text, columns="RF"), percent[["RF"]] / 100)
    assert_same(read(percent / 100), percent / 100)


@pytest.mark.parametrize("layout", ["fields first", "tickers first", "joined", "workbook"])
def test_a_quote_download_gives_adjusted_closes(read, tmp_path, layout):
    fields = {"Open": PRICES + 1, "Close": PRICES + 2, "Adj Close": PRICES, "Volume": PRICES * 0}
    quotes = pd.concat(fields, axis=1, names=["Price", "Ticker"])
    if layout == "tickers first":
        quotes = quotes.swaplevel(axis=1)[NAMES]
    elif layout == "joined":
        quotes.columns = [f"{ticker}_{field}" for field, ticker in quotes.columns]
    quotes.to_excel(tmp_path / "quotes.xlsx")
    found = read_returns(tmp_path / "quotes.xlsx") if layout == "workbook" else read(quotes)
    assert_same(found, FROM_PRICES)
    assert "prices (Adj Close)" in describe_reading(found)


def test_one_ticker_is_named_after_its_file(read):
    close = PRICES["NA"]
    quotes = pd.DataFrame({"Open": close + 1, "Low": close - 1, "Close": close, "Volume": 45000})
    assert_same(read(quotes, "NA.csv"), FROM_PRICES[["NA"]])


def test_tickers_that_spell_fields_stay_assets(read):
    names = ["LOW", "OPEN", "V"]
    assert_same(read(PRICES.set_axis(names, axis=1)), FROM_PRICES.set_axis(names, axis=1))


def test_prices_near_one_are_not_gross_returns(read):
    assert_same(read(PRICES / PRICES.iloc[0]), FROM_PRICES)
    with pytest.raises(AmbiguousDataError, match="gross returns"):
        read(1 + RETURNS)


def test_percent_signs_settle_the_units(read):
    assert_same(read((RETURNS / 100).map("{:.4%}".format)), RETURNS / 100)


def test_a_workbook_with_notes_first_and_numbers_typed_as_text(tmp_path):
    prices = PRICES.assign(NA=(PRICES["NA"] / 40).round(3))  # 1.125 is no thousand here
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["made up"]}).to_excel(book, sheet_name="About")
        typed = prices.assign(Nestlé=[f"{p:.2f}".replace(".", ",") for p in prices["Nestlé"]])
        typed.to_excel(book, sheet_name="Prices", startrow=2, startcol=1)
        RETURNS.to_excel(book, sheet_name="Returns")
    assert_same(read_returns(tmp_path / "book.xlsx"), prices.pct_change().iloc[1:])
    assert_same(read_returns(tmp_path / "book.xlsx", sheet="Returns"), RETURNS)


def test_fred_rates_become_decimals_and_its_levels_stand(read):
    text = "observation_date,BILL,CPI\n2021-01-01,0.08,261.5\n2021-02-01,.,263\n2021-03-01,0.03,\n"
    found = read(text, reader=read_series)
    np.testing.assert_allclose(found, [[0.0008, 261.5], [np.nan, 263], [0.0003, np.nan]])
    with pytest.raises(AmbiguousDataError, match="read_series"):
        read(text, columns="BILL")
    with pytest.raises(AmbiguousDataError, match="BILL.*units='percent'"):
        read(text.replace("observation_date", "when"), reader=read_series)


def test_predictors_in_decimals_stand(read):
    text = "yyyymm,Index,b/m,tbl\n202001,3225.5,0.41,NaN\n202002,2954.2,0.45,0.0152\n"
    assert list(read(text, reader=read_series, columns="b/m")["b/m"]) == [0.41, 0.45]


THOUSANDS = "Date;A\n2024-01-02;1.234\n2024-01-03;1.250\n2024-01-04;1.240\n"


@pytest.mark.parametrize(
    ("content", "option", "value", "first"),
    [
        (RETURNS[:9].set_axis(DAYS[:9]).to_csv(date_format="%d/%m/%Y"), "dayfirst", True, 0.011),
        (12 * RETURNS.clip(-0.08, 0.08), "units", "percent", 0.00132),
        (RETURNS * [100, 1, 1], "units", "percent", 0.011),
        (PRICES / 1e4, "kind", "prices", FROM_PRICES.iloc[0, 0]),
        (RETURNS[::2], "frequency", "monthly", 0.011),
        (THOUSANDS, "decimal", ",", 1250 / 1234 - 1),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, option, value, first):
    with pytest.raises(AmbiguousDataError, match=f"{option}="):
        read(content)
    assert read(content, **{option: value}).iloc[0, 0] == pytest.approx(first)


def test_firsts_of_the_month_are_told_from_early_january(read):
    firsts = RETURNS.set_axis(MONTHS - pd.offsets.MonthBegin())
    for spelling in ("%d/%m/%Y", "%m/%d/%Y"):
        assert_same(read(firsts.to_csv(date_format=spelling)), firsts)


FAULTS = {
    "'NA' is 0 on 2023-01-05, but a price must be positive": changed(PRICES, 3, 1, 0),
    "'NA' is -4 on 2023-01-05": changed(PRICES, 3, 1, -4),
    "'NA' is -7 on 2019-04-30, a loss of more than 100%": changed(RETURNS, 3, 1, -7),
    "'about 4' in row 5 .* column 'NA'": changed(PRICES, 3, 1, "about 4"),
    "'inf' in row 5": changed(PRICES, 3, 1, np.inf),
    "both decimal points .* and decimal commas": changed(PRICES, 3, 1, "45,5"),
    "not a percentage like the rest": changed(RETURNS.map("{:.2%}".format), 3, 1, 1.5),
    "duplicate column names: A": PRICES.set_axis(["A", "B", "A"], axis=1),
    "2023-01-02 stands in both row 2 and row 42": pd.concat([PRICES, PRICES[:1]]),
    "intraday data is not read": PRICES.set_axis(
        pd.date_range("2023-01-02", periods=40, freq="6h")
    ),
    "Nestlé.* look like prices": RETURNS.assign(Nestlé=PRICES["Nestlé"].to_numpy()[:36]),
    "'2023-02-30' in row 5 is not a date": PRICES.to_csv().replace("2023-01-05", "2023-02-30"),
    "'2023-0x-02' in row 2 is not": PRICES.to_csv().replace("2023-01-02", "2023-0x-02"),
    "'2023-0x-24' in row 41 is not": PRICES.to_csv().replace("2023-02-24", "2023-0x-24"),
    "'' in row 5 is not a date": PRICES.to_csv().replace("2023-01-05", ""),
    "row 41 has 3 cells": PRICES.to_csv()[:-8],
    "row 5 has 5 cells": PRICES.to_csv().replace("2023-01-05,1", "2023-01-05,1,"),
    "row 5 has unbalanced quotes": PRICES.to_csv().replace("2023-01-05", '"2023-01-05'),
    "no name in a header row": PRICES.to_csv(header=False),
    "no data rows with a date": RETURNS.to_csv(index=False),
    "the file is empty": "",
    "binary": bytes(range(100)),
    "damaged": b"PK\x03\x04 cut short",
    "web page": "<html><table><tr><td>2024-01-31</td>",
    "damaged or locked": b"\xd0\xcf\x11\xe0",
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_refused_with_its_cause(read, cause):
    with pytest.raises(ValueError, match=f"^data.csv: .*{cause}"):
        read(FAULTS[cause])


@pytest.mark.parametrize(
    "option",
    [{"kind": "price"}, {"frequency": "hourly"}, {"sheet": 0}, {"encoding": "x"}, {"columns": "Z"}],
)
def test_a_bad_option_is_named(read, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        read(PRICES, **option)


def test_gaps_can_stay_missing_and_text_is_left_out(read):
    prices = changed(PRICES, 3, 1, "#N/A").assign(Failed=np.nan, Remark="checked")
    with pytest.warns(DataWarning) as caught:
        found = read(prices, gaps="keep")
    assert "'Remark' holds text" in str(caught[0].message)
    assert "39 rows of Failed" in str(caught[1].message)
    assert found.isna().sum().to_dict() == {"Nestlé": 0, "NA": 2, "0700": 0, "Failed": 39}


def test_a_remark_that_cuts_the_table_is_reported(read):
    with pytest.warns(DataWarning, match="row 26 looks like the header of a second table"):
        found = read(RETURNS.to_csv().replace("2021-01-31", ",estimates,,\n2021-01-31"))
    assert_same(found, RETURNS[:24])


def test_no_return_spans_a_missing_month(read):
    with pytest.warns(DataWarning, match="2019-07-31 do not span one monthly period"):
        found = read(PRICES[:36].set_axis(MONTHS).drop(MONTHS[5]))
    assert list(found.index[found["NA"].isna()]) == [MONTHS[6]]
