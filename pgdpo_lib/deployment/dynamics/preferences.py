"""A utility in logarithms, where neither large risk aversion nor large amounts overflow."""

import numpy as np
import torch
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq
from scipy.special import exprel

from pgdpo_lib.checks import Array
from pgdpo_lib.model.utility import CRRA, Utility

_REACH = 18.0  # of the table beyond the domain, in log wealth
_SPACING = 1 / 64
_FLAT = 1e-6  # a relative risk aversion that rounding can hide
_NODES, _MASSES = np.polynomial.legendre.leggauss(32)


class Preferences:
    """Every amount z is passed as log(z - `level`), where `level` is that of subsistence, or zero.

    `gamma` is the relative risk aversion if that is constant, and else None. A utility that is not
    a power is read once, into a table that is continued by a power at each end.
    """

    def __init__(self, utility: Utility, wealth: tuple[float, float]) -> None:
        self.level, self._log_scale = 0.0, 0.0
        self.gamma: float | None = None
        if type(utility) is CRRA:
            self.gamma = utility.gamma
            return
        self.level = _subsistence_level(utility, wealth[0])
        low, high = np.log(np.subtract(wealth, self.level))
        logs = np.arange(low - _REACH, high + _REACH, _SPACING)
        price, aversion = _read(utility, self.level, logs)
        usable = _usable_range(utility, self.level, logs, (low, high))
        logs, price, aversion = logs[usable], np.log(price[usable]), aversion[usable]
        if not self.level and np.ptp(aversion) < 1e-9 * aversion[0]:
            self.gamma = float(np.median(aversion))
            self._log_scale = float(np.median(price + self.gamma * logs))
        self._price = _continued(logs, price, -aversion)
        self._amount = _continued(-price, logs, 1 / aversion)

    def price(self, amount: Array) -> Array:
        """log U'."""
        return self._log_scale - self.gamma * amount if self.gamma else self._price(amount)

    def aversion(self, amount: Array, derivative: int = 0) -> Array:
        """The relative risk aversion, as a share of what exceeds `level`, or its derivative."""
        if self.gamma:
            return np.full(np.shape(amount), 0.0 if derivative else self.gamma)
        return -self._price(amount, 1 + derivative)

    def demand(self, price: Array) -> Array:
        """The amount at which log U' is `price`."""
        return (self._log_scale - price) / self.gamma if self.gamma else self._amount(-price)

    def worth(self, amount: Array) -> Array:
        """The log of the utility that a relative rise in the amount brings: log(z U'(z))."""
        return amount + self.price(amount)

    def gain(self, start: Array, rise: Array) -> Array:
        """U(start + rise) - U(start), in units of the `worth` at the start."""
        if self.gamma:
            return rise * exprel((1 - self.gamma) * rise)
        between = start[..., None] + rise[..., None] * (1 + _NODES) / 2
        return rise * (np.exp(self.worth(between) - self.worth(start)[..., None]) @ _MASSES) / 2

    def rise(self, start: Array, gain: float) -> float:
        """The rise that brings this `gain` from one start; NaN if none does."""

        def miss(rise: float) -> float:
            return float(np.nan_to_num(self.gain(start, np.array([rise]))[0] - gain))

        for far in np.sign(gain) * 2.0 ** np.arange(-3, 11):
            if gain * miss(far) >= 0:
                return brentq(miss, 0, far, xtol=1e-15)
        return np.nan


def _read(utility: Utility, level: float, logs: Array) -> tuple[Array, Array]:
    """U' and the relative risk aversion."""
    amounts, name = torch.from_numpy(level + np.exp(logs)), type(utility).__name__
    if (shape := np.shape(utility(amounts))) != amounts.shape:
        raise ValueError(
            f"utility: {name} returned shape {tuple(shape)} for {len(amounts)} amounts from "
            f"{amounts[0]:.4g} on, but it must act elementwise"
        )
    try:
        first, second = (part.double().numpy() for part in utility.derivatives(amounts))
    except RuntimeError as error:
        raise ValueError(
            f"utility: {name} must be strictly concave, and written in torch operations that can "
            f"be differentiated twice ({error})"
        ) from error
    with np.errstate(all="ignore"):
        first = np.where(np.isnan(utility(amounts).detach().numpy()), np.nan, first)
        return first, -second / first * (amounts.numpy() - level)


def _subsistence_level(utility: Utility, poorest: float) -> float:
    """The amount below `poorest` at which marginal utility becomes infinite, or zero."""

    def is_sound(logs: Array) -> Array:
        price, aversion = _read(utility, 0.0, logs)
        return (price > 0) & (aversion > -_FLAT)

    logs = np.log(poorest) - np.arange(0, _REACH, _SPACING)
    if (sound := is_sound(logs)).all() or not sound[0]:
        return 0.0
    for _ in range(9):  # each pass narrows the edge 32 times
        edge = max(1, int(sound.argmin()))
        sound = is_sound(logs := np.linspace(logs[edge - 1], logs[edge], 33))
    has_pole = _read(utility, 0.0, logs[:1] + 1e-7)[1][0] > 1e4
    return float(np.exp(logs[-1])) if has_pole else 0.0


def _usable_range(
    utility: Utility, level: float, logs: Array, domain: tuple[float, float]
) -> slice:
    """The table out to where floating point gives way. Any other fault in the utility raises."""
    price, aversion = _read(utility, level, logs)
    good = (price > 1e-250) & (price < 1e250) & (aversion > _FLAT) & (aversion < np.inf)
    first, last = np.searchsorted(logs, domain)
    faults = np.flatnonzero(~good)
    below, above = faults[faults < first][-1:], faults[faults >= first][:1]
    for i in (*above, *below):
        is_extreme = 0 < price[i] < 1e-100 or price[i] > 1e100 or abs(aversion[i]) <= _FLAT
        if is_extreme and not first <= i <= last:
            continue
        if np.isnan(price[i]):
            fault = "is NaN"
        elif price[i] < 0:
            fault = "is not increasing"
        elif aversion[i] <= _FLAT:
            fault = "is not strictly concave"
        else:
            fault = "has a marginal utility that overflows or vanishes"
        hint = ", which lies in the domain of wealth" if first <= i <= last else ""
        cause = f"{type(utility).__name__} {fault} at the amount {level + np.exp(logs[i]):.6g}"
        need = "The method and its bound need an increasing, concave utility"
        raise ValueError(f"utility: {cause}{hint}. {need}")
    return slice(below.max(initial=-1) + 1, above.min(initial=len(logs)))


def _continued(x: Array, y: Array, slope: Array) -> CubicHermiteSpline:
    """An interpolant that goes on in a straight line at each end."""
    ends, out = [0, -1], np.array([-1e6, 1e6])
    far = x[ends] + out, y[ends] + out * slope[ends], slope[ends]
    x, y, slope = (np.r_[a, inner, b] for inner, (a, b) in zip((x, y, slope), far, strict=True))
    return CubicHermiteSpline(x, y, slope)
