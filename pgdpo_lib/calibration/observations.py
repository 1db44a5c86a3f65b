"""Line returns up with the risk-free rate and the predictors, and account for every row lost."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pgdpo_lib.calibration import availability
from pgdpo_lib.calibration.availability import Dated
from pgdpo_lib.calibration.cash import doubts_about, excess_columns, yearly_rates
from pgdpo_lib.checks import listing, unique_names
from pgdpo_lib.model.market import MAX_ASSETS, MAX_FACTORS
from pgdpo_lib.readers.frequency import contradiction, days_apart, frequency_of, periods_per_year
from pgdpo_lib.readers.returns.calendars import closed_every_week, compounded, shared_frequency
from pgdpo_lib.readers.returns.suspects import stale_values, unadjusted_splits

MIN_OBSERVATIONS = 12
_DEFAULT_NAMES = {"returns": "asset", "predictors": "Y", "risk_free": "rate"}


@dataclass(frozen=True)
class Sample:
    """The data behind a calibration."""

    first: pd.Timestamp
    last: pd.Timestamp
    frequency: str  # of the returns
    rows: int  # of returns used
    rows_lost: int
    observations: int  # fewer than rows where returns were summed to a slower predictor's periods


@dataclass
class Observations:
    excess: pd.DataFrame  # (T, n) returns above the risk-free rate
    before: pd.DataFrame  # (T, k) predictors known when each period began
    after: pd.DataFrame  # (T, k) and when it ended
    step: float  # years in a period
    risk_free: float
    sample: Sample
    warnings: list[str]


@dataclass
class Periods:
    """A row for each period of the returns, complete or not."""

    returns: pd.DataFrame  # total, not excess
    rates: pd.Series  # yearly
    before: pd.DataFrame  # the predictors known when each period began
    after: pd.DataFrame  # and when it ended
    predictors: pd.DataFrame  # on their own dates
    bounds: availability.Bounds
    frequency: str
    warnings: list[str]
    faults: list[str]  # more of them, about the returns themselves


def by_period(
    returns: Dated,
    risk_free: float | Dated,
    predictors: Dated | None,
    frequency: str | None,
    excess: bool | Sequence[Hashable] | None,
    rate_per: str | None,
) -> Periods:
    if rate_per not in (None, "year", "period"):
        raise ValueError(f"rate_per={rate_per!r} is not one of 'year' and 'period'")
    returns = _numbers(returns, "returns", MAX_ASSETS)
    as_read = _frequency_as_read(returns)
    cautions, faults = _check_returns(returns), faults_in(returns)
    shared_frequency(returns, "compound the faster returns to the slower periods first")
    if frequency != "calendar-daily":
        returns = _without_weekends(returns)
    complete = returns.dropna()
    if frequency:
        is_daily = periods_per_year(frequency) > 52
        cautions += contradiction(complete if is_daily else returns, frequency)
    elif (frequency := as_read or frequency_of(returns)) == "calendar-daily":
        # The weekends of one asset may go with the gaps of the others.
        frequency = frequency if (complete.index.day_of_week >= 5).any() else "daily"
    bounds = availability.period_bounds(returns, periods := periods_per_year(frequency))

    if isinstance(risk_free, pd.Series | pd.DataFrame):
        risk_free = _numbers(risk_free, "risk_free", 1)
        cautions += doubts_about(risk_free) if rate_per is None else []
    rates = pd.Series(yearly_rates(risk_free, rate_per, bounds, periods), returns.index)
    names, guesses = excess_columns(returns.columns, excess)
    cautions += guesses if rates.any() else []
    returns = returns + np.outer(rates.fillna(0) / periods, returns.columns.isin(names))

    series = pd.DataFrame(index=returns.index)
    if predictors is not None:
        series = _numbers(predictors, "predictors", MAX_FACTORS)
        cautions += availability.doubts_about_dating(returns)
    before, after = (availability.known_at(series, at).set_axis(returns.index) for at in bounds)
    return Periods(returns, rates, before, after, series, bounds, frequency, cautions, faults)


def line_up(data: Periods) -> Observations:
    returns, before, after, rates = data.returns, data.before, data.after, data.rates.to_numpy()
    unknown = (before.isna() | after.isna()).add_prefix("predictor ")
    gaps = pd.concat([returns.isna(), data.rates.isna().rename("risk_free"), unknown], axis=1)
    is_kept = ~gaps.any(axis=1).to_numpy()
    frequency, periods = data.frequency, periods_per_year(data.frequency)
    groups = _predictor_periods(data, is_kept)
    is_kept = groups >= 0
    observations = len(np.unique(groups[is_kept]))
    losses = _losses(gaps, is_kept)
    if observations < MIN_OBSERVATIONS:
        summed = " (one a period of the slowest predictor)" if observations < is_kept.sum() else ""
        raise ValueError(
            f"returns has only {observations} usable observations{summed} for {returns.shape[1]} "
            f"assets, and at least {MIN_OBSERVATIONS} are needed. {losses}".strip()
        )

    dates, groups, lost = returns.index[is_kept], groups[is_kept], int((~is_kept).sum())
    return Observations(
        excess=returns.sub(rates / periods, axis=0)[is_kept].groupby(groups).sum(),
        before=before[is_kept].groupby(groups).first(),
        after=after[is_kept].groupby(groups).last(),
        step=len(dates) / observations / periods,
        risk_free=float(rates[0] if np.ptp(rates) == 0 else rates[is_kept].mean()),
        sample=Sample(dates[0], dates[-1], frequency, len(dates), lost, observations),
        warnings=data.warnings + [losses] * bool(losses),
    )


def _frequency_as_read(returns: Dated) -> str | None:
    """The frequency the reader was told, for dates that show none themselves."""
    try:
        frequency_of(returns)
    except ValueError:
        return returns.attrs.get("reading", {}).get("frequency")
    return None


def _without_weekends(returns: pd.DataFrame) -> pd.DataFrame:
    """Where only some assets trade at weekends, those moves belong to the Monday."""
    if len(returns) < 2 or days_apart(returns.index) > 1:
        return returns
    is_closed = closed_every_week(returns)
    only_weekends = (pd.DatetimeIndex(returns.index[is_closed]).day_of_week >= 5).all()
    return compounded(returns, is_closed) if is_closed.any() and only_weekends else returns


def _numbers(data: Dated, argument: str, most: int) -> pd.DataFrame:
    data = availability.dated_table(data, argument)
    if isinstance(data, pd.Series):
        data = data.to_frame(_DEFAULT_NAMES[argument] if data.name is None else data.name)
    if not 1 <= data.shape[1] <= most:
        raise ValueError(f"{argument} must have 1 to {most:,} columns, not {data.shape[1]:,}")
    unique_names(argument, data.columns)
    if empty := list(data.columns[data.isna().all()]):
        cause = f"{argument} is empty for {listing(empty)}, which would lose all {len(data)} rows"
        raise ValueError(f"{cause}: leave such columns out")
    if text := [name for name, dtype in data.dtypes.items() if dtype.kind not in "fiu"]:
        raise ValueError(f"{argument} must hold only numbers, unlike {listing(text)}")
    data = data.astype(float)
    if infinite := list(data.columns[np.isinf(data).any()]):
        raise ValueError(f"{argument} has infinite values in {listing(infinite)}")
    return data


def _check_returns(returns: pd.DataFrame) -> list[str]:
    lowest = returns.min()
    if lowest.min() < -1:
        name = lowest.idxmin()
        raise ValueError(
            f"returns has {name} at {lowest[name]:g} on {returns[name].idxmin():%Y-%m-%d}, a loss "
            "of more than 100%: returns must be decimals, so divide percent by 100"
        )
    if levels := list(returns.columns[(lowest > 0) & (returns.median() > 0.5)]):
        raise ValueError(
            f"returns for {listing(levels)} are always positive and mostly above 50%, like prices "
            "or gross returns: pass decimal simple returns, as read_returns gives them"
        )
    wild = list(returns.columns[returns.max() > 10])
    return [f"{listing(wild)} gained over 1,000% in one period: a wrong price?"] if wild else []


def _predictor_periods(data: Periods, is_kept: np.ndarray) -> np.ndarray:
    """Number the rows by the observation they belong to, with -1 for rows left out.

    A predictor slower than the returns shows its noise once a release, so the returns between two
    releases make one observation.
    """
    (starts, ends), periods = data.bounds, periods_per_year(data.frequency)
    columns = [values.dropna() for _, values in data.predictors.items() if values.count() > 1]
    slowest = max(columns, key=lambda values: days_apart(values.index), default=None)
    if slowest is None or days_apart(slowest.index) < max(4, 1.5 * 365 / periods):
        return np.where(is_kept, np.arange(len(starts)), -1)
    release = availability.release_at(slowest, starts)
    rows = pd.DataFrame({"kept": is_kept, "next": availability.release_at(slowest, ends) > release})
    groups = rows.groupby(release)
    size = groups["kept"].transform("size")
    is_whole = groups["kept"].transform("all") & groups["next"].transform("any")
    return np.where(is_whole & (size >= 0.6 * size[is_whole].median()), release, -1)


def _losses(gaps: pd.DataFrame, is_kept: np.ndarray) -> str:
    if is_kept.all():
        return ""
    counts = gaps.sum().sort_values(ascending=False, kind="stable")
    causes = [f"{name} lacks {count}" for name, count in counts.items() if count]
    if partial := np.count_nonzero(~is_kept & ~gaps.any(axis=1)):
        causes.append(f"{partial} lie in incomplete periods of the slowest predictor")
    return f"{np.count_nonzero(~is_kept)} of {len(gaps)} rows were lost: {listing(causes)}"


def faults_in(returns: pd.DataFrame) -> list[str]:
    """The warnings of stale prices and splits that a file gets, less any that it got when read."""
    reading = returns.attrs.get("reading", {})
    is_frequent = len(returns) > 1 and days_apart(returns.index) < 355
    may_split = is_frequent and reading.get("kind") != "prices"
    found = (unadjusted_splits(returns) if may_split else []) + stale_values(returns)
    return [message for message in found if message not in reading.get("warnings", ())]
