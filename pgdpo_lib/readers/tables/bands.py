"""Tell the quotes of one asset from the prices of several, by the numbers alone.

The gap between two assets wanders. The gap between two quotes of one asset is small, and starts
afresh each day.
"""

from itertools import combinations, permutations

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array

MOST_FIELDS = 24
_ROWS = 250
_FEW_ROWS = 40
_WIDEST = 10  # a gap, in typical moves of the price
_EVIDENCE = 40  # rows times roughness, which a random walk reaches once in several hundred times


def log_prices(fields: dict[str, pd.Series]) -> pd.DataFrame:
    """The latest complete rows of those fields that could be prices."""
    table = pd.DataFrame(fields).sort_index()
    is_positive = (table > 0).sum() > 0.9 * table.count()
    table = table.loc[:, is_positive & (table.count() >= table.count().max() / 2)]
    logs = table.where(table > 0).dropna().tail(_ROWS).apply(np.log)
    return logs.loc[:, logs.diff().abs().median().between(0, 0.3, inclusive="neither")]


def band(logs: pd.DataFrame, is_suspected: bool) -> tuple[str, str, list[str]] | None:
    """A high and a low, or an ask and a bid, with the fields that stay between them.

    Funds that track one index can also lie in order, but they keep their distance, or else cross.
    A quote comes right up to its limit. That is not asked if something else, such as a volume,
    gives cause to suspect quotes.
    """
    columns = {str(name): values.to_numpy() for name, values in logs.items()}
    found = []
    for (high, top), (low, bottom) in permutations(columns.items(), 2):
        if not (0 < np.median(top - bottom) < _WIDEST * _move(top) and bottom.max() > top.min()):
            continue
        inside, evidence = [], 0.0
        for name in [name for name in columns if name not in (high, low)]:
            gaps = np.array([top - columns[name], columns[name] - bottom])
            crossings = np.mean(gaps.min(0) < 0)
            if crossings <= 0.05 and (afresh := min(_afresh(gap, top) for gap in gaps)):
                inside.append(name)
                is_pressed = crossings < 0.01 and gaps.std(1).sum() > 0.5 * gaps.mean(1).sum()
                evidence += afresh * (3 if is_suspected else is_pressed)
        if evidence >= _EVIDENCE:
            found.append((high, low, inside))
    return max(found, key=lambda one: len(one[2]), default=None)


def latest(logs: pd.DataFrame, high: str, low: str, inside: list[str]) -> str | None:
    """The close is the quote that best foretells the next row, if one clearly does."""
    following = (logs[high] + logs[low]).shift(-1) / 2
    misses = logs[inside].sub(following, axis=0).abs().dropna()
    best = str(misses.mean().idxmin())
    for name in inside:
        lead = misses[name] - misses[best]
        is_twin = _move((logs[name] - logs[best]).to_numpy()) < 1e-6
        if not is_twin and lead.mean() < 2.5 * lead.sem():
            return None
    return best


def is_adjusted(prices: pd.Series, close: pd.Series) -> bool:
    """Adjusted for dividends and splits, a price rises to the close in a few steps."""
    gap = (prices.where(prices > 0) / close.where(close > 0)).dropna().apply(np.log).to_numpy()
    if len(gap) < 12 or gap.max() > 1e-3 or (rise := gap[-1] - gap[0]) < 1e-3:
        return False
    fall = (np.maximum.accumulate(gap) - gap).max()
    return bool(fall < rise / 5 and np.median(np.abs(np.diff(gap))) < rise / len(gap) / 2 + 1e-4)


def twins(logs: pd.DataFrame, close: str) -> tuple[str, str] | None:
    """Two fields that look like a bid and an ask, or like an open and a close.

    Less evidence is needed if one of them is `close`, whose name suggests that it is one.
    """
    for (first, a), (second, b) in combinations(logs.items(), 2):
        one, other = a.to_numpy(), b.to_numpy()
        gap, size = one - other, np.median(np.abs(one - other))
        if not 0 < size < 3 * _move(one):
            continue
        lagged = min(np.median(np.abs(x[1:] - y[:-1])) for x, y in ((one, other), (other, one)))
        is_linked = gap.min() >= 0 or gap.max() <= 0 or lagged < 0.7 * size
        weight = 3 if close in (first, second) else 0.7 * is_linked
        if weight * _afresh(gap, one) >= _EVIDENCE:
            return str(first), str(second)
    return None


def hint_of_band(logs: pd.DataFrame) -> tuple[str, str] | None:
    """A high and a low with an open and a close between them, in too few rows to be sure."""
    if len(logs) > _FEW_ROWS or logs.shape[1] < 4:
        return None
    high, low = logs.sum().idxmax(), logs.sum().idxmin()
    if (logs[high] < logs.max(axis=1)).any() or (logs[low] > logs.min(axis=1)).any():
        return None
    for first, second in permutations(logs.columns.drop([high, low]), 2):
        opening, close = logs[first].to_numpy(), logs[second].to_numpy()
        by_night, by_day = np.abs(opening[1:] - close[:-1]), np.abs(close - opening)[1:]
        if by_night.mean() < 0.8 * by_day.mean() and 0 < np.mean(opening < close) < 1:
            return str(high), str(low)
    return None


def goes_its_own_way(logs: pd.DataFrame, name: str, close: str) -> bool:
    gap = (logs[name] - logs[close]).to_numpy()
    move, own_move = (_move(logs[field].to_numpy()) for field in (close, name))
    return bool(0.3 * move < _move(gap) and own_move < 5 * move and not _afresh(gap, gap))


def _move(logs: Array) -> float:
    return float(np.median(np.abs(np.diff(logs))))


def _afresh(gap: Array, prices: Array) -> float:
    """The evidence that a gap does not wander: rows times a roughness of 2 at most, or else 0."""
    if gap.std() < 0.02 * _move(prices):
        return 2.0 * len(gap)
    roughness = min(2.0, np.mean(np.diff(gap) ** 2) / max(gap.var(), 1e-30))
    return len(gap) * roughness if roughness > 0.8 else 0.0
