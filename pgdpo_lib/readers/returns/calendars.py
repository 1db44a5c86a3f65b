"""Put assets that are dated differently on the same dates."""

import numpy as np
import pandas as pd

from pgdpo_lib.checks import Array, listing
from pgdpo_lib.readers.frequency import LONGEST_CLOSURE, day_numbers, usual_frequency
from pgdpo_lib.readers.reading import AmbiguousDataError, Reading

_PERIODS = {"weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y"}
_TRADING_DAYS = 252


def on_shared_periods(values: pd.DataFrame, dated: str | None, reading: Reading) -> pd.DataFrame:
    """Give a week, month, quarter or year one row, if the assets end it on different days."""
    frequency = shared_frequency(values, "pick one sort with columns=")
    if frequency not in _PERIODS:
        return values
    periods = pd.DatetimeIndex(values.index).to_period(_PERIODS[frequency])
    if not periods.is_unique:  # rows that only other columns of the file fill
        is_kept = values.notna().any(axis=1).to_numpy() | ~periods.duplicated(keep=False)
        values, periods = values[is_kept], periods[is_kept]
    days = values.index.to_series().groupby(periods)
    if not periods.is_unique and values.groupby(periods).count().max(axis=None) == 1:
        first, last = days.min(), days.max()
        is_far = last - first > pd.Timedelta(days=2 if frequency == "weekly" else LONGEST_CLOSURE)
        if is_far.any() and dated != "period":
            early, late = (f"{dates[is_far].iloc[0]:%Y-%m-%d}" for dates in (first, last))
            cause = f"some assets are dated {early} and others {late}"
            advice = f"if all close their {frequency} periods, pass dated='period'"
            raise AmbiguousDataError(f"{cause}: {advice}, or else pick one sort with columns=")
        reading.notes.append(f"{len(values) - len(last)} dates joined to others of their period")
        values = values.groupby(periods).last().set_axis(pd.DatetimeIndex(last, name="date"))
        periods = periods.unique()
    if dated == "period" and periods.is_unique:
        values = values.set_axis(periods.end_time.normalize().as_unit("us").rename("date"))
    return values


def dating(dates: pd.DatetimeIndex, frequency: str, reading: Reading) -> str:
    """Whether prices close the period that their date begins. `calibrate` warns of a guess.

    Prices on every Monday or 1st, holiday or not, are labelled with their period's start.
    """
    is_start = dates.day_of_week == 0 if frequency == "weekly" else dates.day == 1
    if is_labelled := frequency in _PERIODS and is_start[:-1].all():  # the last may be under way
        reading.notes.append("each price taken to close the period that its date begins (dated=)")
    if reading.are_closes and (is_labelled or frequency != "weekly"):
        return "period"
    return "period, assumed" if is_labelled else "day"


def on_common_days(
    values: pd.DataFrame, are_prices: bool, gaps: str | None, reading: Reading
) -> pd.DataFrame:
    """Leave out each day on which some asset did not trade, and keep the others' moves."""
    values = values.dropna(how="all") if are_prices else values
    if gaps == "keep" or not values.isna().any(axis=None):
        return values
    is_weekly = closed_every_week(values)
    is_closed = is_weekly | _in_short_gap(values)
    # A return that is missing once or twice is more likely lost than a holiday.
    if np.count_nonzero(is_closed) < (1 if are_prices or gaps else 3):
        return values
    steps = np.diff(day_numbers(values.index[~is_closed]))
    steps = steps[steps <= LONGEST_CLOSURE]
    common = 365.25 / steps.mean() if len(steps) else 0
    holidays = values[is_closed & ~is_weekly]
    lacking = holidays.isna().sum().sort_values(ascending=False, kind="stable")
    cause = f"the assets share only {common:.0f} days a year"
    cause += f" ({listing(lacking.index[lacking > 0], 3)} lack others)" * bool(lacking.any())
    if gaps is None and common < (0.7 if are_prices else 0.85) * _TRADING_DAYS:
        advice = "pass gaps='merge' to keep them"
        reading.warnings.append(f"{cause}, so the moves across gaps were left missing: {advice}")
        return values
    if common < 0.93 * _TRADING_DAYS and len(steps) >= 60:
        cause += f", and a year counts {_TRADING_DAYS}"
        effect = f"yearly means and variances will be {_TRADING_DAYS / common - 1:.0%} too high"
        reading.warnings.append(f"{cause}, so {effect}: pass gaps='keep', or use weekly data")
    elif not are_prices and gaps is None and holidays.notna().any(axis=None):
        guess = "days on which only some assets have a return were taken for holidays"
        advice = "if those returns are simply missing, pass gaps='keep'"
        reading.warnings.append(f"{guess}, and compounded into the next day: {advice}")
    closed = f"{np.count_nonzero(is_closed):,} days on which some asset did not trade"
    reading.notes.append(f"{closed} were merged into the next, which leaves {common:.0f} a year")
    return values[~is_closed] if are_prices else compounded(values, is_closed)


def closed_every_week(values: pd.DataFrame) -> Array:
    """Whether each row falls on a day of the week on which some asset never trades."""
    weekday = pd.DatetimeIndex(values.index).day_of_week
    counts = values.notna().groupby(weekday).sum()
    counts = counts.loc[:, counts.sum() >= 15]
    is_usual = np.bincount(weekday, minlength=7)[counts.index] >= 3
    return np.isin(weekday, counts.index[(counts < 0.01 * counts.sum()).any(axis=1) & is_usual])


def compounded(returns: pd.DataFrame, is_closed: Array) -> pd.DataFrame:
    """The returns of the open days, each with those of the closed days before it."""
    following = np.cumsum(~is_closed) - ~is_closed
    carried = (1 + returns[is_closed]).groupby(following[is_closed]).prod() - 1
    kept = returns[~is_closed]
    earlier = carried.reindex(range(len(kept)), fill_value=0).to_numpy()
    return kept + earlier * (1 + kept)


def shared_frequency(values: pd.DataFrame, advice: str) -> str | None:
    """The usual frequency of each column's own dates, which must be the same for all."""
    dates, present = values.index, values.notna().to_numpy()
    if present.all():
        return usual_frequency(dates)
    named: dict[str | None, list[str]] = {}
    for at, name in enumerate(values.columns):
        if np.count_nonzero(present[:, at]) > 2:
            named.setdefault(usual_frequency(dates[present[:, at]]), []).append(str(name))
    named.pop(None, None)
    if len(named) > 1:
        sorts = " and ".join(f"{sort} ({listing(names, 3)})" for sort, names in named.items())
        cause = f"the table joins columns of different frequency, {sorts}"
        raise AmbiguousDataError(f"{cause}: {advice}")
    return next(iter(named), None)


def _in_short_gap(values: pd.DataFrame) -> Array:
    days, is_inside = day_numbers(values.index), np.zeros(len(values), bool)
    for present in values.notna().to_numpy().T:
        rows = np.flatnonzero(present)
        for at in np.flatnonzero((np.diff(rows) > 1) & (np.diff(days[rows]) <= LONGEST_CLOSURE)):
            is_inside[rows[at] + 1 : rows[at + 1]] = True
    return is_inside
