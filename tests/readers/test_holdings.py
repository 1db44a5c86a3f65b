import pandas as pd
import pytest

import pgdpo_lib as pg

HELD = {"Big Co": 12000.5, "0700": -300.0, "Cash": 40.0}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Big Co,12000.5\n0700,-300\nCash,40", "utf-8"),
        (
            'My account\n\nAsset,Value,\r\nBig Co ,"$12,000.50",\r\n0700,(300),\r\nCash,40,\r\n,,',
            "utf-8-sig",
        ),
        ("Titel;Wert\nBig Co;12.000,50 €\n0700;-300\nCash;40\n", "cp1252"),
        (",money\nBig Co,12000.5\n0700,-300\nCash,40", "utf-8"),
        ("Big Co\t0700\tCash\n12000.5\t-300\t40\n", "utf-16"),
    ],
)
def test_holdings_read_the_same_however_they_were_saved(tmp_path, text, encoding):
    (tmp_path / "held.csv").write_bytes(text.encode(encoding))
    assert pg.read_holdings(tmp_path / "held.csv").to_dict() == HELD


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_holdings_that_pandas_saved(tmp_path, suffix):
    series, path = pd.Series(HELD), tmp_path / f"held.{suffix}"
    (series.to_csv if suffix == "csv" else series.to_excel)(path)
    assert pg.read_holdings(path).to_dict() == HELD


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("A,\nB,2", "a name and an amount, not: A"),
        ("name,shares,value\nA,1,2\nB,2,3", "a name and an amount, not: A, 1, 2"),
        ("name,value", "not: nothing"),
        ("A,1\nB,lots", "B has 'lots'"),
        ("A,n/a\nB,1", "A has 'n/a'"),
        ("A,60%\nB,40%", "no amount of money"),
        ("A,1\nA,2", "duplicate names: A"),
        ("A;1,000\nB;2,000", "decimals or thousands"),
    ],
)
def test_doubtful_holdings_are_refused(tmp_path, text, cause):
    (tmp_path / "held.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        pg.read_holdings(tmp_path / "held.csv")
