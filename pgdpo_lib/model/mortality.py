"""The hazard of death, and other rates that depend on age."""

from typing import Any

import numpy as np

from pgdpo_lib.checks import Array, number

SAMPLED_AGES = np.arange(1024) / 1024  # shares of a span, at which the user's function is tried


def checked_mortality(mortality: Any, horizon: float) -> Any:
    """A number, or a function of t that gives a hazard up to the horizon."""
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
        raise ValueError(
            f"{name} must be {kind}, but is {values[bad][0]:g} at t = {times[bad][0]:.4g}"
        )
    return values[where]
