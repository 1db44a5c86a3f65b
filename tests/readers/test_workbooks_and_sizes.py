"""Workbooks of each sort, archives, and files past the limits."""

import bz2
import gzip
import io
import lzma
import struct
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt
from made_up import DAYS, MONTHS, assert_same, prices, returns_of

from pgdpo_lib import read_returns
from pgdpo_lib.readers.cells import grid, workbooks

pytestmark = pytest.mark.filterwarnings("error")

PRICES = prices(DAYS[:40])


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook_with(rows):
    """An .xlsx file whose sheet holds this XML."""
    openpyxl.Workbook().save(buffer := io.BytesIO())
    with zipfile.ZipFile(buffer) as book:
        members = {name: book.read(name) for name in book.namelist()}
    sheet = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    return zipped(members | {"xl/worksheets/sheet1.xml": sheet})


@pytest.mark.parametrize("ending", ["xlsx", "ods"])
def test_a_workbook_with_dates_in_parts_away_from_its_corner(tmp_path, ending):
    table = prices(MONTHS)
    for stamps in (MONTHS, MONTHS.year + MONTHS.month / 100):
        table.set_axis(stamps).to_excel(tmp_path / f"book.{ending}", startrow=3, startcol=2)
        assert_same(read_returns(tmp_path / f"book.{ending}"), returns_of(table))


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize("style", ["General", "YYYY-MM-DD"])
def test_days_count_from_the_workbooks_own_zero(tmp_path, from_1904, style):
    serials = (PRICES.index - pd.Timestamp("1904-01-01" if from_1904 else "1899-12-30")).days
    new, old = openpyxl.Workbook(), xlwt.Workbook()
    old.dates_1904, sheet = from_1904, old.add_sheet("Prices")
    if from_1904:
        new.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row, cells in enumerate([["Date", *PRICES], *PRICES.set_axis(serials).itertuples()]):
        for column, cell in enumerate(cells):
            form = "General" if column else style
            new.active.cell(row + 1, column + 1, cell).number_format = form
            sheet.write(row, column, cell, xlwt.easyxf(num_format_str=form))
    for book, name in ((new, "book.xlsx"), (old, "book.xls")):
        book.save(tmp_path / name)
        assert_same(read_returns(tmp_path / name), returns_of(PRICES))


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_archives(read, method):
    text = PRICES.to_csv().encode()
    streams = bz2.compress(text), bz2.compress(text, 1), lzma.compress(text)
    for packed in (zipped({"a.csv": text}, method), *streams):
        assert_same(read(packed), returns_of(PRICES))
        with pytest.raises(ValueError, match="damaged"):
            read(packed[:99] + bytes(20) + packed[119:])


@pytest.mark.parametrize("unit", grid.LIMITS)
def test_sizes_past_a_limit_are_refused(read, tmp_path, monkeypatch, unit):
    PRICES.to_excel(tmp_path / "book.xlsx")
    monkeypatch.setitem(grid.LIMITS, unit, 3)
    for content in (PRICES, (tmp_path / "book.xlsx").read_bytes()):
        with pytest.raises(ValueError, match=f"{unit}, and the limit is 3"):
            read(content)


def test_long_format_is_not_spread_past_the_limit(read, monkeypatch):
    rows = [f"{day:%Y-%m-%d},S{at + k},1.5" for at, day in enumerate(DAYS) for k in range(3)]
    monkeypatch.setitem(grid.LIMITS, "cells", 10_000)
    with pytest.raises(ValueError, match="cells with a column for each asset"):
        read("\n".join(["Date,Ticker,Close", *rows]))


@pytest.mark.parametrize("method", ["gzip", "deflate", "bzip2", "bzip2 that lies"])
def test_a_small_file_is_not_unpacked_far_past_the_limit(read, monkeypatch, method):
    content = b"0" * 20_000_000
    how = zipfile.ZIP_BZIP2 if "bzip2" in method else zipfile.ZIP_DEFLATED
    packed = gzip.compress(content) if method == "gzip" else zipped({"a.csv": content}, how)
    if "lies" in method:
        packed = packed.replace(struct.pack("<I", len(content)), struct.pack("<I", 1000))
    monkeypatch.setitem(grid.LIMITS, "bytes", 100_000)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="bytes unpacked"):
            read(packed)
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "rows",
    [
        "<row>" + "<c><v>1</v></c>" * 20_000 + "</row>",
        "<row>" + "<c><v>1</v></c>" * 3_000_000 + "</row>",
        '<row><c r="A1"><v>1</v></c></row><row r="1048576"><c r="XFD1048576"><v>1</v></c></row>',
    ],
    ids=["wide", "very wide", "far corners"],
)
def test_a_huge_sheet_is_refused_and_we_survive(read, monkeypatch, rows):
    monkeypatch.setattr(workbooks, "_MEMORY", 150_000_000)
    with pytest.raises(ValueError, match="the limit is .*16,384"):
        read(workbook_with(rows))
