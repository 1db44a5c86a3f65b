"""When each return's period begins, and which values of a series were known by then."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array
from pgdpo_lib.readers.frequency import contradiction, days_apart, is_one_period, periods_per_year
from pgdpo_lib.readers.read import dated_table
from pgdpo_lib.readers.reading import warn_of

Dated: TypeAlias = pd.Series | pd.DataFrame
Bounds = tuple[pd.DatetimeIndex, pd.DatetimeIndex]  # when each period begins, and when it ends
_DAY = pd.Timedelta(days=1)


def known_before(
    predictors: Dated, returns: Dated | pd.Index, *, frequency: str | None = None
) -> Dated:
    """For each return's date, the values of the predictors that were known before its period began.

    A daily or weekly value is known at the close of its date. A monthly, quarterly or yearly one is
    known when its period ends, even if it is dated on the 1st as FRED dates an average. A value
    lapses to NaN once the next is overdue. Shift a series that is published later than that.

    Args:
        predictors: a dated Series or DataFrame, which the result is too.
        returns: dated returns, or only their dates.
        frequency: of the returns, as in `read_returns`.
    """
    dated = dated_table(returns, "returns")
    starts, _ = period_bounds(dated, periods_per_year(frequency or dated))
    warn_of(doubts_about_dating(dated) + (contradiction(dated, frequency) if frequency else []))
    known = known_at(pd.DataFrame(dated_table(predictors, "predictors")), starts)
    known.index = dated.index
    return known.iloc[:, 0].rename(predictors.name) if isinstance(predictors, pd.Series) else known


def period_bounds(returns: Dated, periods: int) -> Bounds:
    """Return the day on whose close each return's period begins, and the day on which it ends."""
    dates = pd.DatetimeIndex(returns.index)
    if periods > 52:  # a day runs to the eve of the next trading day
        eves = dates - _DAY
        follows = np.append(is_one_period(dates, "daily"), False)
        return eves, dates.where(~follows, eves[1:].append(dates[-1:]))
    dated = _dating(returns)
    if periods == 52:
        opens_weeks = dated.startswith("period") and np.median(dates.day_of_week) == 0
        ends = dates + pd.to_timedelta(6 - dates.day_of_week, "D") if opens_weeks else dates
        return ends - 7 * _DAY, ends
    months = 12 // periods
    # A return dated the 1st is that month's, unless it came from prices taken on the 1st.
    if _opens_months(dates) and dated != "day":
        last_months = dates.to_period({1: "M", 3: "Q", 12: "Y"}[months]).asfreq("M", how="end")
    elif np.median(dates.days_in_month - dates.day) <= 3:
        last_months = dates.to_period("M")
    else:
        return dates - pd.DateOffset(months=months), dates
    return _month_ends(last_months - months), _month_ends(last_months)


def doubts_about_dating(returns: pd.DataFrame | pd.Series) -> list[str]:
    """Only a predictor makes it matter which period a return belongs to."""
    message = (
        "the prices are all dated on the first day of a period, and were taken for its close, as "
        "downloads label them. If they were taken on that day, the predictors look ahead: pass "
        "dated='day' or dated='period' to read_returns"
    )
    return [message] if _dating(returns) == "period, assumed" else []


def _dating(returns: pd.DataFrame | pd.Series) -> str:
    return returns.attrs.get("reading", {}).get("dated") or ""


def known_at(series: pd.DataFrame, moments: pd.DatetimeIndex) -> pd.DataFrame:
    """Return each column's latest value that was known, and had not lapsed, at each moment."""
    known = np.full((len(moments), series.shape[1]), np.nan)
    for column in range(series.shape[1]):
        values = series.iloc[:, column].dropna()
        position = release_at(values, moments)
        known[position >= 0, column] = values.to_numpy()[position[position >= 0]]
    return pd.DataFrame(known, moments, series.columns)


def release_at(values: pd.Series, moments: pd.DatetimeIndex) -> Array:
    """Return the position of the value in force at each moment, or -1 where there is none."""
    if len(values) < 2:
        return np.full(len(moments), -1)
    dates = pd.DatetimeIndex(values.index)
    spacing = days_apart(dates)
    if spacing < 24:
        released, lapses = dates, dates + (spacing + 10) * _DAY
    else:
        months = round(spacing / 30.44)
        last_months = dates.to_period("M") + (months - 1 if _opens_months(dates) else 0)
        released, lapses = _month_ends(last_months), _month_ends(last_months + months)
    position = np.searchsorted(released.to_numpy(), moments.to_numpy(), side="right") - 1
    return np.where((position >= 0) & (moments < lapses[position]), position, -1)


def _opens_months(dates: pd.DatetimeIndex) -> bool:
    return bool(np.median(dates.day) <= 4)


def _month_ends(months: pd.PeriodIndex) -> pd.DatetimeIndex:
    return months.to_timestamp(how="end").normalize().as_unit("us")
