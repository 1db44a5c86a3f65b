"""Backward differentiation formulas of variable step and order (Gear's method), for a stiff ODE.

Each step forecasts the next slice, and lets the system correct it by Newton's method. scipy's `BDF`
evaluates the right side at least twice a step, and each evaluation here costs a QP at every state.
"""

import math
from typing import Protocol

import numpy as np

from pgdpo_lib.checks import Array

_HIGHEST_ORDER = 5
_EXPLOSION = 1e4  # a growth that no finite solution of a sensible problem shows


class System(Protocol):
    """An ODE for an array, the slice, on a clock of its own."""

    unit: float  # the size of slice below which errors count as absolute

    def correction(self, now: float, forecast: Array, rate: Array, gain: float) -> Array:
        """The move d that makes rate + gain d the derivative at forecast + d; NaN if it fails."""

    def norm(self, slices: Array) -> Array:
        """The size of a slice, or of each along a first axis."""

    def time(self, now: float) -> float:
        """The clock's reading in the units that an error should report."""

    def longest_step(self, now: float) -> float:
        """How far a step from `now` may go without passing over a change in the equation."""


class UnresolvedError(ValueError):
    """At time `when` the function `explodes`, or changes more often than the steps can follow."""

    def __init__(self, when: float, explodes: bool) -> None:
        super().__init__(when, explodes)
        self.when, self.explodes = when, explodes


class History:
    """The slices so far, and the polynomial through the latest of them."""

    def __init__(self, start: float, first: Array) -> None:
        self.times, self.slices = [start], [first]
        self.rates: list[Array] = []  # rates of change, from the second slice on
        self.largest_correction = 0.0  # relative to the slice
        self._differences = first[None]  # Newton's divided differences, from the newest slice

    def weights(self, now: float) -> tuple[Array, Array]:
        """By order: Newton's polynomials at `now`, and how a slope there responds to a value."""
        gaps = self._gaps(now)
        return np.cumprod(np.r_[1, gaps]), np.cumsum(np.r_[0, 1 / gaps])

    def forecast(self, now: float, order: int) -> tuple[Array, Array]:
        """The slice at `now`, and its rate of change."""
        known = self._differences[: order + 1]
        spans, gains = (part[: len(known)] for part in self.weights(now))
        return np.tensordot(spans, known, 1), np.tensordot(spans * gains, known, 1)

    def differences_with(self, now: float, slice_: Array) -> Array:
        updated = [slice_]
        for gap, difference in zip(self._gaps(now), self._differences, strict=True):
            updated.append((updated[-1] - difference) / gap)
        return np.array(updated)

    def accept(self, now: float, differences: Array, rate: Array) -> None:
        self.rates.append(rate)
        self.times.append(now)
        self.slices.append(differences[0].copy())
        self._differences = differences[: _HIGHEST_ORDER + 1]

    def _gaps(self, now: float) -> Array:
        return now - np.array(self.times[: -len(self._differences) - 1 : -1])


def integrate(
    system: System, first: Array, span: tuple[float, float], tolerance: float, most_steps: int
) -> History:
    """From the slice `first` across `span`, with a relative error of about `tolerance` a step."""
    start, end = span
    history, step, order = History(start, first), math.sqrt(tolerance), 1
    for _ in range(most_steps):
        last = history.times[-1]
        steps_left = math.ceil((end - last) / min(step, system.longest_step(last)))
        now = last + (step := (end - last) / steps_left)
        (forecast, rate), (spans, gains) = history.forecast(now, order), history.weights(now)
        move = system.correction(now, forecast, rate, gains[order])
        differences = history.differences_with(now, forecast + move)
        scale = system.unit + system.norm(differences[0] - first) / 10
        if last == start and np.isnan(scale):
            step /= 10
            continue
        if last > start:  # the first step has nothing to be checked against, until the second
            # The next divided difference tells the error that each order would have made.
            errors = system.norm(differences[2:]) * (spans[1:-1] / gains[1:-1])
            errors /= scale * tolerance
            is_accurate, order, growth = _adapt(np.nan_to_num(errors, nan=1e30), order)
            step *= growth
            if step < 1e-12 * max(last, 1e-6) or (is_accurate and scale > _EXPLOSION * system.unit):
                raise UnresolvedError(system.time(last), explodes=True)
            if not is_accurate:
                history = History(start, first) if len(history.times) == 2 else history
                continue
            correction = float(system.norm(move) / scale)
            history.largest_correction = max(history.largest_correction, correction)
        history.accept(now, differences, rate + gains[order] * move)
        if steps_left == 1:
            return history
    raise UnresolvedError(system.time(last), explodes=False)


def _adapt(errors: Array, order: int) -> tuple[bool, int, float]:
    """From the errors of orders 1, 2, ... in tolerances: the verdict, next order and step ratio."""
    orders = np.arange(1, len(errors) + 1)
    room = 0.8 * errors.clip(1e-30) ** (-1 / (orders + 1))
    if errors[order - 1] > 2:  # at a kink, a lower order does as well
        is_kink = order > 1 and errors[order - 2] < 2 * errors[order - 1]
        return False, order - int(is_kink), max(0.1, room[order - 1])
    near = orders[(abs(orders - order) <= 1) & (orders <= _HIGHEST_ORDER)]
    order = int(near[room[near - 1].argmax()])
    return True, order, min(2.0, room[order - 1])
