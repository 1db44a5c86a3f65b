"""The hazard of death, and other rates that depend on age."""

import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy  # loads each of its parts on first use

from pgdpo_lib.checks import Array, as_vector, floats, number, unique_names

_OLDEST = 200
SAMPLED_AGES = np.arange(1024) / 1024  # shares of a span, at which the user's function is tried


class LifeTable:
    """Mortality as actuaries publish it, for `Problem(mortality=)`.

    The hazard is continuous, and over each year of age it adds up to -log(1 - q), so she reaches
    each birthday with just the table's chance. A last q of 1 closes the table, and counts as a
    hazard of 2, for a mean of half a year. A problem that needs an age that the table lacks is
    refused.

    Args:
        dying: q, the chance of dying within a year, by whole age: a Series, a dict, or a table
            with the ages as its index or its first column. A list starts at age 0.
        age: hers at t = 0, in years.

    Example:
        >>> table = pg.LifeTable({97: 0.25, 98: 0.3, 99: 0.4, 100: 1.0}, age=97)
        >>> old = pg.Problem(market, pg.CRRA(5), 4, 0.03, limits, pg.Consumption(), mortality=table)
        >>> pg.solve(old).consumption(t=0, wealth=100).round()
        array([26.])
    """

    def __init__(self, dying: Any, age: float) -> None:
        if isinstance(dying, pd.DataFrame) and dying.shape[1] == 2:
            dying = dying.set_index(dying.columns[0])
        self.age, dying = number("age", age, at_least=0), as_vector(dying)
        if np.ndim(dying) != 1:
            raise ValueError("dying must be one column of chances, by age")
        given = pd.Series(dying).dropna()
        # An age may be written as 60-61 or 110+.
        ages = floats("dying's ages", [re.split("[-–+]", str(label))[0] for label in given.index])
        if not len(ages) or (ages % 1).any() or not 0 <= ages.min() <= ages.max() <= _OLDEST:
            raise ValueError(f"dying must be given by whole ages from 0 to {_OLDEST}")
        whole_ages = unique_names("dying", ages.astype(int).tolist())
        self.dying = q = pd.Series(floats("dying", given), list(whole_ages)).sort_index()
        if (odd := (q < 0) | (q > 1) | (q < q.eq(1).cummax())).any():
            raise ValueError(
                f"dying is {q[odd].iloc[0]:g} at age {odd.idxmax()}, but must be from 0 to 1, "
                "and 1 only at the end. Divide percent by 100, or deaths per 1,000 by 1,000; for "
                "numbers of survivors, pass 1 - lx.shift(-1) / lx"
            )
        if q.iloc[0] > max(0.5, q.iloc[-1]):
            message = "dying falls with age, like chances of living: pass 1 less those"
            warnings.warn(message, stacklevel=2)
        # From her age to the first that is missing, or that nobody reaches.
        ahead = q.where(~q.eq(1).shift(fill_value=False)).reindex(range(int(self.age), _OLDEST + 2))
        ahead = ahead[~ahead.isna().cummax()].to_numpy()
        self._end = int(self.age) + len(ahead)
        self._require_ages(0)
        yearly = -np.log1p(-np.where(ahead < 1, ahead, -math.expm1(-2)))
        # A hazard that jumped on each birthday would cost the sweep many times the steps.
        years, total = np.arange(len(ahead) + 1), np.r_[0, yearly.cumsum()]
        self._hazard = scipy.interpolate.PchipInterpolator(years, total).derivative()

    def __call__(self, t: Any) -> Array:
        """The yearly hazard at these times."""
        return self._hazard(self.age % 1 + np.asarray(t, float)).clip(0)

    def _require_ages(self, horizon: float) -> None:
        if self._end <= self.age or self._end < self.age + horizon - 1e-9:
            cause = f"mortality: the table lacks the age {self._end}, or nobody reaches it"
            span = f" and lasts {horizon:g} years" if horizon else ""
            raise ValueError(f"{cause}, but the problem starts at age {self.age:g}{span}")


def checked_mortality(mortality: Any, horizon: float) -> Any:
    """A number, or a function of t that gives a hazard up to the horizon."""
    if isinstance(mortality, LifeTable):
        mortality._require_ages(horizon)
    if isinstance(mortality, pd.Series | pd.DataFrame | Mapping):
        raise ValueError("mortality: give a table by age as LifeTable(table, age=...)")
    if not callable(mortality):
        return number("mortality", 0 if mortality is None else mortality, at_least=0)
    at_ages("mortality", mortality, horizon * SAMPLED_AGES, least=0)
    return mortality


def at_ages(name: str, rate: Any, t: Array, least: float = -np.inf) -> Array:
    """A number, or a function of t that takes arrays or single numbers, at each time."""
    if not len(t):
        return t
    if not callable(rate):
        return np.full(len(t), float(rate))
    times, where = np.unique(t, return_inverse=True)
    times = np.r_[times, times[0]]  # an array of one would pass for a number
    try:
        try:
            values = np.broadcast_to(np.asarray(rate(times.copy()), float), times.shape)
        except (TypeError, ValueError):
            values = np.array([rate(float(time)) for time in times], float).reshape(times.shape)
    except (TypeError, ValueError, LookupError) as error:
        raise ValueError(f"{name} must give one number for each t: {error}") from error
    if (bad := ~(np.isfinite(values) & (values >= least))).any():
        kind = "a finite number" if least < 0 else "finite and not negative"
        found = f"{values[bad][0]:g} at t = {times[bad][0]:.4g}"
        raise ValueError(f"{name} must be {kind}, but is {found}")
    return values[where]
