"""From what the paths saw to a certainty equivalent and its standard error."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.dynamics import Preferences

STRIDES = 1, 2  # through the times: their difference shows the error of the steps
_LARGEST_LOG = 600.0


class Estimate(NamedTuple):
    """The log of a certainty equivalent, linearised: one unit for each antithetic pair of paths.

    The two rows of `units` use all the times of the plan, and every other one. `swept` is what the
    sweep alone gave, and `is_heavy_tailed` says that a few paths carry much of the value. `bias` is
    an error that the units do not show.
    """

    units: Array
    swept: float = math.nan
    is_heavy_tailed: bool = False
    bias: float = 0.0

    @property
    def mean(self) -> float:
        return float(self.units[0].mean())

    @property
    def error(self) -> float:
        fine, coarse = self.units
        sampling = fine.std(ddof=1) / math.sqrt(len(fine))
        error = math.hypot(sampling, self.mean - coarse.mean(), self.bias)
        return error if math.isfinite(error) else math.inf

    @property
    def outlier(self) -> float:
        """What the most extreme pair adds to the mean, if it is much of the spread; else zero."""
        moves = np.abs(self.units[0] - self.mean) / self.units.shape[1]
        return float(moves.max()) if moves.max() > np.linalg.norm(moves) / 2 else 0.0


class Track(NamedTuple):
    """The `terms` of each `Visit`, as arrays (times, paths)."""

    times: Array
    residual: Array
    growth: Array
    likelihood: Array

    def every(self, stride: int) -> "Track":
        return Track(*(part[::stride] for part in self))

    @property
    def widths(self) -> Array:
        """The trapezoid rule's weights, as a column."""
        return np.convolve(np.diff(self.times), [0.5, 0.5])[:, None]

    @property
    def weights(self) -> Array:
        """How much a change in the value at each time and path counts at the start."""
        logs = self.integral(self.growth)
        # Squeezed, not cut, where they would overflow, so that the worst path still stands out.
        return np.exp(logs * _LARGEST_LOG / max(logs.max(), _LARGEST_LOG))

    def integral(self, rates: Array) -> Array:
        return cumulative_trapezoid(rates, self.times, axis=0, initial=0)

    def correction(self) -> Array:
        """What each pair of paths adds to a fitted value, in units of its `worth` at the start."""
        return paired(self.widths * self.weights * self.residual, self.likelihood)


def paired(terms: Array, likelihood: Array) -> Array:
    """Sum terms (times, paths) over time, into one unit for each antithetic pair."""
    mean = (likelihood * terms).mean(1, keepdims=True)
    return (mean + likelihood * (terms - mean)).sum(0).reshape(2, -1).mean(0)


def corrected(preferences: Preferences, chi: Array, corrections: Sequence[Array]) -> Estimate:
    """A fitted value `chi` at the start, with the correction from each of the `STRIDES`."""
    rows, shares = [], []
    for terms in corrections:
        better = chi + preferences.rise(chi, terms.mean())
        moves = (terms - terms.mean()) * np.exp(preferences.worth(chi) - preferences.worth(better))
        equivalent = preferences.level + np.exp(better)
        rows.append(np.log(equivalent) + moves * np.exp(better) / equivalent)
        shares.append(np.abs(moves * (1 - preferences.aversion(better))).max() / len(terms))
    swept = math.log(preferences.level + np.exp(chi[0].clip(-_LARGEST_LOG)))
    return Estimate(np.array(rows), swept, is_heavy_tailed=not shares[0] < 0.1)
