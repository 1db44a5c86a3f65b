"""Seeded prices and quotes for the readers' tests."""

import numpy as np
import pandas as pd

DAYS = pd.bdate_range("2021-01-04", periods=260, name="Date")
MONTHS = pd.date_range("2016-01-31", periods=48, freq="ME", name="Date")


def prices(dates, names="ABC", seed=0):
    rng = np.random.default_rng(seed)
    step = np.sqrt((dates[-1] - dates[0]).days / len(dates) / 365)
    moves = (
        0.15 * step * (rng.normal(size=(len(dates), len(names))) + rng.normal(size=(len(dates), 1)))
    )
    levels = rng.uniform(20, 200, len(names)) * np.exp(moves.cumsum(0))
    return pd.DataFrame(levels, dates, list(names)).round(4)


def returns_of(table):
    return table.pct_change().iloc[1:]


def quotes(close, seed=0):
    """Open, high, low, close and volume, under names that say nothing."""
    rng, size = np.random.default_rng(seed), close.pct_change().std()
    gap, above, below = size * rng.normal(size=(3, len(close)))
    first = close.shift().bfill() * (1 + 0.3 * gap)
    high, low = (
        np.maximum(first, close) * (1 + abs(above) / 2),
        np.minimum(first, close) * (1 - abs(below) / 2),
    )
    volume = rng.lognormal(12, 0.4, len(close)).astype(int)
    return pd.DataFrame(
        {"始値": first, "高値": high, "安値": low, "終値": close, "出来高": volume}
    ).round(4)


def assert_same(found, expected):
    assert list(found.columns) == list(expected.columns)
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, atol=1e-12)


SAVINGS = {
    "plain": {},
    "semicolons": {"separator": ";", "mark": ",", "end": "\r\n"},
    "tabs in capitals": {"separator": "\t", "case": str.upper, "end": "\r"},
    "quoted commas in lower case": {"mark": ",", "case": str.lower},
    "every other line blank": {"separator": "|", "end": "\r\r\n"},
}


def resaved(rows, saving="plain"):
    """Rows of cells as the bytes of a text file."""
    how = {"separator": ",", "mark": ".", "end": "\n", "case": str} | SAVINGS[saving]

    def spelt(cell):
        text = str(cell).replace(".", how["mark"]) if isinstance(cell, float) else str(cell)
        return how["case"](f'"{text}"' if how["separator"] in text else text)

    return "".join(how["separator"].join(map(spelt, row)) + how["end"] for row in rows).encode()
