"""Tables from databases, from other programs, and from Python itself."""

import gzip
import io
import pickle
import struct
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import xlwt
from made_up import DAYS, MONTHS, SAVINGS, assert_same, prices, quotes, resaved, returns_of
from python_calamine import CalamineError, CalamineWorkbook

from pgdpo_lib import AmbiguousDataError, describe_reading, read_returns, read_series
from pgdpo_lib.readers.cells import grid

pytestmark = pytest.mark.filterwarnings("error")

PRICES = prices(MONTHS, ["11001", "11002", "11003"])
RETURNS = returns_of(PRICES).round(6)


def database_rows(table, field, spelling="%Y%m%d"):
    stacked = table.T.stack().items()
    return [
        ["PERMNO", "date", field],
        *([key, f"{day:{spelling}}", x] for (key, day), x in stacked),
    ]


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("spelling", ["%Y%m%d", "%m/%d/%Y", "%d%b%Y"])
@pytest.mark.parametrize("marks", ["ABCDE", [-44, -55.0, -66, -77.0, -88], ["C", -99.0, ".B"]])
def test_crsps_marks_for_a_missing_return(read, saving, spelling, marks):
    marked, expected = RETURNS.astype(object), RETURNS.copy()
    for at, mark in enumerate(marks):
        marked.iloc[9 * at, at % 3], expected.iloc[9 * at, at % 3] = mark, np.nan
    found = read(resaved(database_rows(marked, "RET", spelling), saving))
    assert_same(found, expected)
    assert f"{len(marks)} values missing" in describe_reading(found)
    assert_same(read_returns(marked), expected)


def test_an_extract_of_one_stock():
    stock = pd.DataFrame({"PERMNO": 11001, "PRC": -PRICES["11001"], "RET": RETURNS["11001"]})
    assert_same(read_returns(stock[1:]), RETURNS[["11001"]])
    assert_same(read_returns(stock[["PERMNO", "PRC"]]), returns_of(PRICES[["11001"]]))
    assert list(read_returns(stock, columns="PRC")) == ["PRC"]


def test_a_name_makes_no_returns_of_levels():
    index = 100 * PRICES[["11001"]].set_axis(["Total Return Price"], axis=1)
    assert_same(read_returns(index), returns_of(index))
    with pytest.raises(AmbiguousDataError, match="gross returns"):
        read_returns(1 + RETURNS["11001"].rename("Bond Returns"))


def test_the_same_marks_are_numbers_or_faults_elsewhere():
    percent = 100 * RETURNS
    percent.iloc[5, 0] = -44.0
    assert_same(read_returns(percent), percent / 100)
    with pytest.raises(ValueError, match="'C' in row 4 .* is not a finite number"):
        read_returns(PRICES.astype(object).mask(PRICES.eq(PRICES.iloc[2, 1]), "C"))


def test_crsps_negative_price_is_a_midpoint(read):
    signed = PRICES * np.random.default_rng(0).choice([1, -1], PRICES.shape)
    signed.iloc[0, 0] = 0
    expected = returns_of(PRICES.mask(signed == 0))
    assert_same(read(resaved(database_rows(signed, "PRC"))), expected)
    with pytest.raises(AmbiguousDataError, match="minus sign by which CRSP"):
        read(signed)
    ticker = RETURNS.rename(columns={"11001": "PRC"})
    assert_same(read(100 * ticker), ticker)


@pytest.mark.parametrize("form", [114, 117, 118, "parquet"])
def test_stata_and_parquet_files(read, monkeypatch, form):
    table, buffer = PRICES.add_prefix("p"), io.BytesIO()
    table.to_parquet(buffer) if form == "parquet" else table.to_stata(buffer, version=form)
    for content in (buffer.getvalue(), gzip.compress(buffer.getvalue())):
        assert_same(read(content), returns_of(table))
    with pytest.raises(ValueError, match="Stata or Parquet file cannot be read"):
        read(buffer.getvalue()[:700])
    monkeypatch.setitem(grid.LIMITS, "cells", 100)
    with pytest.raises(ValueError, match="cells, and the limit is 100"):
        read(buffer.getvalue())


def test_parquet_without_pyarrow_says_so(read, monkeypatch):
    content = PRICES.to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ValueError, match="Parquet file: pip install pyarrow"):
        read(content)


OTHER_FILES = {
    "JSON": PRICES.to_json(date_format="iso").encode(),
    "JSON file": PRICES.to_json(orient="records", indent=2, date_format="iso").encode("utf-16"),
    "PDF": b"%PDF-1.7\n%\xe2\xe3\xcf\xd3\n\x81\x8d",
    "pickle": pickle.dumps(PRICES),
    "SAS": bytes(12) + bytes.fromhex("c2ea8160b31411cf") + bytes(900),
    "an R ": gzip.compress(b"RDX3\nX\n\0\0\0\3\x81"),
    "Feather": b"ARROW1\0\0\xff\xff",
    "binary": np.random.default_rng(0).bytes(5000),
}


@pytest.mark.parametrize("kind", OTHER_FILES)
def test_any_other_file_is_named_for_what_it_is(read, kind):
    with pytest.raises(ValueError, match=f"this is .*{kind}") as caught:
        read(OTHER_FILES[kind])
    assert "encoding" not in str(caught.value)


def test_a_workbook_whose_streams_are_out_of_order(tmp_path):
    """As MSCI's downloads are: a stream with a longer name is linked as if it came first."""
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("Levels"), xlwt.easyxf(num_format_str="MMM DD, YYYY")
    for row, cells in enumerate([["Date", *PRICES], *PRICES.itertuples()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *[dated] * (column == 0))
    book.save(buffer := io.BytesIO())
    content = bytearray(buffer.getvalue())
    entry = content.index("Workbook".encode("utf-16-le"))
    name = "\x05SummaryInformation\0".encode("utf-16-le")
    content[entry + 68 : entry + 72] = struct.pack("<i", 2)
    content[entry + 128 : entry + 208] = struct.pack("<64sHBB3i", name, len(name), 2, 1, -1, -1, -1)
    (path := tmp_path / "levels.xls").write_bytes(content)
    with pytest.raises(CalamineError, match="name ordering"):
        CalamineWorkbook.from_path(path)
    assert_same(read_returns(path), returns_of(PRICES))


def test_open_files(tmp_path):
    PRICES.to_excel(tmp_path / "book.xlsx")
    PRICES.add_suffix("é").to_csv(tmp_path / "text.csv", encoding="cp1250")
    with open(tmp_path / "book.xlsx", "rb") as binary:
        assert "Read book.xlsx" in describe_reading(found := read_returns(binary))
        assert_same(found, returns_of(PRICES))
        with pytest.raises(ValueError, match="already read to its end"):
            read_returns(binary)
    with open(tmp_path / "text.csv", encoding="cp1250") as text:
        assert_same(read_returns(text), returns_of(PRICES.add_suffix("é")))
    with open(tmp_path / "book.xlsx") as text, pytest.raises(ValueError, match="binary mode"):
        read_returns(text)
    for stream in (io.StringIO(PRICES.to_csv()), io.BytesIO(PRICES.to_csv().encode())):
        assert_same(read_returns(stream), returns_of(PRICES))
    with pytest.raises(ValueError, match="a file or a pandas table, not ndarray"):
        read_returns(PRICES.to_numpy())


FRAMES = {
    "dated": PRICES,
    "in a time zone": PRICES.tz_localize("America/New_York"),
    "by period": PRICES.to_period("M"),
    "by date objects": PRICES.set_axis(MONTHS.date),
    "by text": PRICES.set_axis(MONTHS.strftime("%d/%m/%Y")),
    "by numbers": PRICES.set_axis(100 * MONTHS.year + MONTHS.month),
    "in a column": PRICES.reset_index().sample(frac=1, random_state=0),
    "as read_csv gives it": pd.read_csv(io.StringIO(PRICES.rename_axis(None).to_csv())),
    "named by numbers": PRICES.rename(columns=int),
    "nullable": PRICES.convert_dtypes(),
    "as text": PRICES.astype(str),
    "long": PRICES.stack(),
    "across": PRICES.T,
    "quotes": pd.concat({"Open": PRICES + 1, "Close": PRICES}, axis=1, names=["Price", "Ticker"]),
}


@pytest.mark.parametrize("form", FRAMES)
def test_a_pandas_table_in_any_form(form):
    before = FRAMES[form].copy()
    assert_same(read_returns(FRAMES[form]), returns_of(PRICES))
    assert before.equals(FRAMES[form]) and not FRAMES[form].attrs


def test_a_series():
    assert_same(read_returns(PRICES["11001"]), returns_of(PRICES[["11001"]]))
    rates = pd.Series(np.linspace(1, 5, 40), range(1981, 2021))
    found = read_series(rates, units="percent")
    assert list(found) == ["asset"] and found.index[0] == pd.Timestamp("1981-12-31")
    np.testing.assert_allclose(found["asset"], rates / 100)


def faulty_table(seed):
    rng = np.random.default_rng(seed)
    table = prices((DAYS[:90], MONTHS)[rng.integers(2)], "ABCD", seed)
    has = rng.random(7) < 0.35
    if has[0]:
        table.iloc[30:, 0] /= 2
    if has[1]:
        table.iloc[: rng.integers(10, 25), 1] = table.iloc[25, 1]
    if has[2]:
        table.iloc[rng.integers(3, 40, 4), 2] = np.nan
    if seed % 3 == 1:
        table = (returns_of(table) * rng.choice([1, 100])).round(6)
    elif seed % 6 == 2:
        table = quotes(table["A"], seed)
    table = table.assign(Remark="checked") if has[3] else table
    table = table.assign(Row=range(7, 7 + len(table))) if has[4] else table
    table = table.set_axis(table.index.strftime("%d %b %Y")) if has[5] else table
    return table[::-1] if has[6] else table


def test_a_table_reads_alike_as_a_frame_a_text_file_and_a_workbook(tmp_path):
    def outcome(source):
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = read_returns(source)
        return found, [str(warning.message).split(": ", 1)[1] for warning in caught]

    warned = set()
    for seed in range(40):
        table = faulty_table(seed)
        table.to_csv(tmp_path / "table.csv")
        table.to_excel(tmp_path / "table.xlsx")
        expected, messages = outcome(table)
        for name in ("table.csv", "table.xlsx"):
            found, also = outcome(tmp_path / name)
            assert_same(found, expected)
            assert also == messages, seed
        warned |= {message[:11] for message in messages}
    assert {"prices jump", "there is no", "column 'Row", "column 'Rem"} <= warned
