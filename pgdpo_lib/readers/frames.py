"""Tables that are already in Python."""

from typing import Any

import pandas as pd


def with_dates(data: Any, argument: str) -> Any:
    """Return the data oldest first, on distinct calendar days without a time zone."""
    data = pd.DataFrame(index=data) if isinstance(data, pd.Index) else data
    if not isinstance(data, pd.Series | pd.DataFrame):
        raise ValueError(f"{argument} must be a dated pandas table, not {type(data).__name__}")
    index = data.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    elif index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans:
        raise ValueError(f"{argument} needs a date on every row: give it a DatetimeIndex")
    index = index.tz_localize(None).normalize().as_unit("us")
    if not index.is_unique:
        raise ValueError(f"{argument} has two rows for {index[index.duplicated()][0]:%Y-%m-%d}")
    return data.set_axis(index).sort_index()
