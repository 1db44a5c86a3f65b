"""Names that take several rows, and what stands below a table."""

import numpy as np
import pandas as pd
import pytest
import xlwt
from made_up import MONTHS, SAVINGS, assert_same, prices, resaved, returns_of

from pgdpo_lib import AmbiguousDataError, describe_reading, read_returns, read_series

pytestmark = pytest.mark.filterwarnings("error")

WORDS = ["Real", "Price", "Total", "Ratio", "Long", "Yield", "Earnings", "Index"]
YEARLY = returns_of(prices(pd.date_range("1980-12-31", periods=41, freq="YE"), "AB")).round(4)
BY_YEAR = [["Year", "A", "B"], *([date.year, *row] for date, *row in YEARLY.itertuples())]

# As Robert Shiller lays out his data: each name runs down to the last row, under a title.
WRAPPED = [
    ["Stock Market Data", "", "", "", "", "", "Cyclically", "", ""],
    ["A. N. Author", "", "", "", "", "", "Adjusted", "", ""],
    ["", "", "", "", "", "Real", "Price", "", ""],
    ["", "S&P", "", "", "", "Total", "Earnings", "", "Excess"],
    ["", "Comp.", "Earnings", "Date", "Real", "Return", "P/E10 or", "", "CAPE"],
    ["Date", "P", "E", "Fraction", "Price", "Price", "CAPE", "", "Yield"],
]
LEVELS = prices(MONTHS, ["P", "E", "Real Price", "Total", "CAPE"]).assign(Yield=0.0183)
LEVELS.iloc[:5, 4] = np.nan


def wrapped_rows():
    def row(date, p, e, real, total, cape, excess):
        stamps = date.year + date.month / 100, round(date.year + (date.month - 0.5) / 12, 4)
        return [stamps[0], p, e, stamps[1], real, total, "NA" if cape != cape else cape, "", excess]

    return [*WRAPPED, *(row(*cells) for cells in LEVELS.itertuples()), ["", "Dec is an estimate"]]


@pytest.mark.parametrize("saving", [*SAVINGS, "xls"])
def test_a_name_is_its_whole_header(read, tmp_path, saving):
    if saving == "xls":
        book = xlwt.Workbook()
        book.add_sheet("Disclaimer").write(0, 0, "Made up")
        sheet = book.add_sheet("Data")
        for i, row in enumerate(wrapped_rows()):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell)
        book.save(tmp_path / "book.xls")
    content = (tmp_path / "book.xls").read_bytes() if saving == "xls" else None
    content = content or resaved(wrapped_rows(), saving)

    def series(**options):
        return read(content, reader=read_series, units="decimal", **options)

    everything = series()
    np.testing.assert_allclose(everything, LEVELS)
    assert [name.upper() for name in everything][2::3] == ["REAL PRICE", "EXCESS CAPE YIELD"]
    asked = {"CAPE": "CAPE", "Real Price": "Real Price", "Return Price": "Total", "P": "P"}
    found = series(columns=list(asked))
    assert_same(found, LEVELS[list(asked.values())].set_axis(list(asked), axis=1))
    assert "'CAPE' IS COLUMN 7 ('CYCLICALLY ADJUSTED PRICE" in describe_reading(found).upper()
    with pytest.raises(AmbiguousDataError, match="(?i)'Real Price' .column 5., 'Real Total"):
        series(columns="Price")
    with pytest.raises(ValueError, match="(?i)mean 'Earnings E' .column 3., 'Cyclically"):
        series(columns="Earnings")


@pytest.mark.parametrize("depth", range(1, 7))
def test_columns_gives_the_named_column_or_raises(read, depth):
    """Column j holds j + 100 and a little, so that any result shows where it came from."""
    answered = 0
    for seed in range(25):
        rng = np.random.default_rng([depth, seed])
        width, heights = rng.integers(2, 7), rng.integers(1, depth + 1, 7)
        heights[0] = depth
        names = [list(rng.choice(WORDS, height)) for height in rng.permutation(heights[:width])]
        is_hanging = seed % 4 == 3  # from the top row, and not standing on the last
        padded = [
            name + pad if is_hanging else pad + name
            for name in (["Date"], *names)
            for pad in [[""] * (depth - len(name))]
        ]
        values = 100 + np.arange(width) + rng.uniform(0, 0.4, (len(MONTHS), width)).round(2)
        body = [[f"{date:%Y-%m-%d}", *row] for date, row in zip(MONTHS, values, strict=True)]
        content, wholes = resaved([*zip(*padded, strict=True), *body]), list(map(" ".join, names))
        for asked in {*wholes, *WORDS}:
            try:
                found = read(content, reader=read_series, columns=asked, units="decimal")
            except ValueError as error:
                assert wholes.count(asked) != 1 or len(set(wholes)) < width, (seed, asked, error)
                continue
            column = int(found.iloc[0, 0]) - 100
            ending = [j for j, name in enumerate(wholes) if f" {name}".endswith(f" {asked}")]
            holding = [j for j, name in enumerate(names) if asked in name]
            exact = [j for j, name in enumerate(wholes) if name == asked]
            assert [column] == (exact or ending or holding) or (
                is_hanging and not exact and names[column][0] == asked  # the row of "Date" names it
            ), (seed, asked, wholes)
            assert f"{asked!r} is column {column + 2} " in describe_reading(found)
            answered += 1
    assert answered > 50


def test_a_group_over_recurring_names_tells_them_apart(read):
    """As Aswath Damodaran lays out his yearly returns."""
    worth = (100 * (1 + YEARLY).cumprod()).round(2).to_numpy()
    rows = [
        ["Date updated:", "2021-01-05"],
        [],
        ["", "Annual Returns on", "", "Value of $100 in", ""],
        ["Year", "Stocks", "Bills", "Stocks", "Bills"],
        *(row + list(more) for row, more in zip(BY_YEAR[1:], worth, strict=True)),
        ["", "", "", "Risk Premium", ""],
        ["Arithmetic Average", "", "", "Stocks - Bills", ""],
        ["1981-2020", 0.11, 0.03, 0.08, ""],
    ]
    names = ["Annual Returns on Stocks", "Annual Returns on Bills"]
    assert_same(read(resaved(rows), columns=names), YEARLY.set_axis(names, axis=1))
    for name in ("Stocks", "Bills"):
        with pytest.raises(AmbiguousDataError, match=f"fits 2 columns.*Annual Returns on {name}"):
            read(resaved(rows), columns=name)
    with pytest.raises(ValueError, match="is not among"):  # it stands over two columns
        read(resaved(rows), columns="Annual Returns on")


def test_a_word_that_begins_one_name_and_ends_another_fits_both(read):
    text = ",Dividend,Real\n" + prices(MONTHS, ["D", "Dividend"]).to_csv()
    with pytest.raises(AmbiguousDataError, match="fits 2 columns"):
        read(text, columns="Dividend")
    assert_same(read(text, columns="D"), returns_of(prices(MONTHS, ["D", "Dividend"])[["D"]]))


def test_labelled_rows_above_the_names_leave_them_short(read):
    table = prices(MONTHS)
    text = "Name,Alfa Inc,Beta AG,Gama SA\nCurrency,USD,EUR,CHF\n" + table.to_csv()
    assert_same(read(text), returns_of(table))
    assert_same(
        read(text, columns="Beta AG"), returns_of(table[["B"]]).set_axis(["Beta AG"], axis=1)
    )


def test_a_log_in_an_upper_row_is_seen(read):
    logs = np.log1p(returns_of(prices(MONTHS, "A")))
    found = read(",Log\n" + logs.set_axis(["Return"], axis=1).to_csv())
    np.testing.assert_allclose(found, np.expm1(logs))


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(
    "labels",
    [
        ["1981-2020", "2011 to 2020"],
        ["1981-20", "2001-10"],
        ["10-year average", "Std. dev.", "2021 YTD", "1990s"],
        ["Averages", "40", "1981 on"],
    ],
    ids=str,
)
def test_a_table_ends_where_its_dates_do(read, saving, labels):
    below = [[label] if label == "Averages" else [label, 0.03, 0.02] for label in labels]
    found = read(resaved([*BY_YEAR, *below, [], ["Source: made up"]], saving))
    np.testing.assert_allclose(found, YEARLY)
    assert found.index.equals(YEARLY.index) and "undated rows left out" in describe_reading(found)


@pytest.mark.parametrize(("row", "stamp"), [(20, "1981-2000"), (20, "2O00"), (40, "2O20")])
def test_a_bad_date_in_the_table_is_an_error(read, row, stamp):
    rows = [[stamp, *cells[1:]] if at == row else cells for at, cells in enumerate(BY_YEAR)]
    with pytest.raises(ValueError, match=f"'{stamp}' in row {row + 1} is not a date"):
        read(resaved(rows))


def test_a_name_that_differs_only_in_case_is_found_but_an_exact_one_wins():
    table = prices(MONTHS, ["ab", "AB", "Cd"])
    found = read_returns(table, columns=["AB", "CD"])
    assert_same(found, returns_of(table[["AB", "Cd"]]).set_axis(["AB", "CD"], axis=1))
    with pytest.raises(AmbiguousDataError, match="fits 2 columns"):
        read_returns(table, columns="Ab")


@pytest.mark.parametrize("gap", ["\n", ",,\n"])
def test_a_gap_below_the_row_of_names_does_not_cut_them_off(read, gap):
    body = LEVELS[["P", "E"]].to_csv(header=False)
    content = f"Date,Price,Earnings\n{gap},Index,Index\n{body}"
    found = read(content.encode(), reader=read_series, columns="Earnings Index", units="decimal")
    np.testing.assert_allclose(found["Earnings Index"], LEVELS["E"])
