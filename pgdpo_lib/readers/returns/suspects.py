"""Returns that are more likely faults of the data than moves of the market."""

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array, listing

_SHORTEST_RUN = 5
_SPLITS = np.log([1.5, 2.5, *range(2, 11), 15, 20, 25, 30, 40, 50, 100, 1000])


def unadjusted_splits(returns: pd.DataFrame) -> list[str]:
    """A jump far beyond an asset's usual moves, by about the ratio of a split."""
    found, values, names, dates = [], returns.to_numpy(), returns.columns, returns.index.date
    for column in np.flatnonzero(((values < -0.28) | (values > 0.4)).any(0)):
        moves = np.log1p(values[:, column].clip(-1 + 1e-12))
        usual = 1.48 * np.nanmedian(np.abs(moves))
        for row in np.flatnonzero(np.abs(moves) > max(0.33, 5 * usual)):
            size, others = abs(moves[row]), np.delete(values[row], column)
            is_shared = np.count_nonzero(others * np.sign(moves[row]) > 0.15) > len(others) / 2
            is_near = np.abs(size - _SPLITS).min() < max(0.03, 3 * usual) or size > np.log(4)
            if is_near and (size > 0.55 or (size > 10 * usual and not is_shared)):
                found.append(f"{names[column]!r} by {values[row, column]:+.0%} on {dates[row]}")
    advice = "as at a split or a change of units: if that is the cause, use adjusted prices"
    return [f"prices jump, {listing(found, 5)}, {advice}"] if found else []


def stale_values(returns: pd.DataFrame) -> list[str]:
    """A run of unchanged prices that is too long for chance, or prices that seldom change."""
    found, dates = [], np.datetime_as_string(returns.index.to_numpy(), "D")
    for column in np.flatnonzero((returns.to_numpy() == 0).sum(0) >= _SHORTEST_RUN):
        values = returns.iloc[:, column].to_numpy()
        is_flat, count = values == 0, np.count_nonzero(~np.isnan(values))
        is_cash = (values < 0).sum() <= (values > 0).sum() / 10 and np.nanmax(values) < 0.02
        is_pegged = is_flat.sum() > count / 2 and np.nanmax(np.abs(values)) < 0.011
        if is_cash or is_pegged:
            continue
        start, length = _longest_run(is_flat)
        chance = (is_flat.sum() - length + 1) / (count - length + 2)
        is_too_long = length >= _SHORTEST_RUN and count * chance**length < 1e-3
        if is_too_long or is_flat.sum() > 0.75 * count:
            since = f" after {dates[start - 1]}," if start else ""
            name, run = returns.columns[column], f"{dates[start]} to {dates[start + length - 1]}"
            found.append(f"{name!r}{since} from {run} (in all, {is_flat.sum()} of {count} rows)")
    advice = "Stale prices understate risk: leave them empty, or leave the asset out with columns="
    return [f"there is no change in {listing(found, 3)}. {advice}"] if found else []


def _longest_run(flags: Array) -> tuple[int, int]:
    starts, stops = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).T
    longest = np.argmax(stops - starts)
    return int(starts[longest]), int(stops[longest] - starts[longest])
