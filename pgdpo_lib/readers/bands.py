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
_WIDEST = 10  # a gap, in typical moves of the price
_EVIDENCE = 40  # rows times roughness, which a random walk reaches once in several hundred times


def log_prices(fields: dict[str, pd.Series]) -> pd.DataFrame:
    """The latest complete rows of those fields that could be prices."""
    table = pd.DataFrame(fields).sort_index()
    is_positive = (table > 0).sum() > 0.9 * table.count()
    table = table.loc[:, is_positive & (table.count() >= table.count().max() / 2)]
    logs = table.where(table > 0).dropna().tail(_ROWS).apply(np.log)
    return logs.loc[:, (logs.diff().abs().median() > 0) & (logs.diff().abs().median() < 0.3)]


def band(logs: pd.DataFrame) -> tuple[str, str, list[str]] | None:
    """A high and a low, or an ask and a bid, with the fields that stay between them."""
    columns = {str(name): values.to_numpy() for name, values in logs.items()}
    found = []
    for (high, top), (low, bottom) in permutations(columns.items(), 2):
        if not (0 < np.median(top - bottom) < _WIDEST * _move(top) and bottom.max() > top.min()):
            continue
        evidence = {
            name: min(_afresh(top - values, top), _afresh(values - bottom, top))
            for name, values in columns.items()
            if name not in (high, low) and np.mean((bottom <= values) & (values <= top)) >= 0.95
        }
        inside = [name for name in evidence if evidence[name]]
        if sum(evidence.values()) >= _EVIDENCE:
            found.append((high, low, inside))
    return max(found, key=lambda one: len(one[2]), default=None)


def latest(logs: pd.DataFrame, high: str, low: str, inside: list[str]) -> str | None:
    """The close is the quote that best foretells the next row, if one clearly does."""
    following = (logs[high] + logs[low]).shift(-1) / 2
    misses = logs[inside].sub(following, axis=0).abs().dropna()
    best = str(misses.mean().idxmin())
    for name in inside:
        lead = misses[name] - misses[best]
        is_twin = (logs[name] - logs[best]).abs().median() < 0.1 * _move(logs[best].to_numpy())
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


def twins(logs: pd.DataFrame) -> tuple[str, str] | None:
    """Two fields that look like a bid and an ask, or like an open and a close."""
    for (first, a), (second, b) in combinations(logs.items(), 2):
        one, other = a.to_numpy(), b.to_numpy()
        gap, size = one - other, np.median(np.abs(one - other))
        if size < 3 * _move(one) and _afresh(gap, one) >= 1.5 * _EVIDENCE:
            lagged = min(np.median(np.abs(x[1:] - y[:-1])) for x, y in ((one, other), (other, one)))
            if size > 0 and (gap.min() >= 0 or gap.max() <= 0 or lagged < 0.7 * size):
                return str(first), str(second)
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
