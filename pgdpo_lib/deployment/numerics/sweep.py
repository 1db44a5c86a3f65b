"""The method of lines: a field's equation as an ODE for its slices, run back from the horizon."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from threadpoolctl import ThreadpoolController

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.numerics.bdf import integrate
from pgdpo_lib.deployment.numerics.collocation import Collocation, RightSide
from pgdpo_lib.deployment.numerics.field import Field, Jet, clock
from pgdpo_lib.progress import share_done

SliceEquation = Callable[[float, Jet], RightSide]  # at a time left, and the function at the points

# scipy and numpy each have their own threads. If both wait for work, a sweep takes twice as long.
_THREADS = ThreadpoolController().select(user_api="blas")
_MOST_CORRECTIONS = 4
_LINEAR, _TRUSTED = 0.2, 0.7  # relative changes of slope: small enough to stop; the most to make
_FLAT = 1e-3  # a slope too small for its relative changes to matter


@dataclass
class Sweep:
    """`equation` on `points`, for `power` times log wealth plus a function that is fitted.

    An equation that is `nonlinear` in the slope along wealth gets damped Newton steps until that
    slope settles. Any other gets one step.
    """

    points: Collocation
    equation: SliceEquation
    power: float
    horizon: float
    fewest_steps: int
    nonlinear: bool = False

    def run(
        self, final: Array, skipped: float, tolerance: float, most_steps: int, task: str
    ) -> tuple[Field, float]:
        """The field that is `final` with `skipped` years left, and its largest correction."""
        points, horizon = self.points, self.horizon
        first, self.unit = points.fit(final, self.power), max(1.0, abs(self.power))
        with share_done(task) as self._show, np.errstate(all="ignore"):
            # The clock is stretched as far as the start is steep.
            decay = self.equation(skipped, points.jet(first, self.power)).decay
            self._offset = 1 / np.nan_to_num(np.abs(decay), nan=0).max().clip(1 / horizon, 1e250)
            span = float(clock(skipped, self._offset)), float(clock(horizon, self._offset))
            history = integrate(self, first, span, tolerance, most_steps)
        knots = np.r_[self._offset * np.expm1(history.times[:-1]), horizon]
        curve = points.in_basis(np.array([history.slices, history.rates[:1] + history.rates]))
        field = Field(points.basis, points.axis, self.power, knots, self._offset, *curve)
        return field, history.largest_correction

    def correction(self, now: float, forecast: Array, rate: Array, gain: float) -> Array:
        self._show(self.time(now) / self.horizon)
        move = 0 * forecast
        for _ in range(_MOST_CORRECTIONS):
            more = self._newton_step(now, forecast + move, rate + gain * move, gain)
            change = self._slope_change(forecast + move, more) if self.nonlinear else 0.0
            if not change > _LINEAR:
                return move + more
            move += more * min(1, _TRUSTED / change)
        return move * np.nan

    def norm(self, slices: Array) -> Array:
        return self.points.norm(slices)

    def longest_step(self, now: float) -> float:
        return math.log1p(self.horizon / self.fewest_steps / (self.time(now) + self._offset))

    def time(self, now: float) -> float:
        """The years left."""
        return min(self._offset * math.expm1(now), self.horizon)

    def _newton_step(self, now: float, slice_: Array, rate: Array, gain: float) -> Array:
        time_left, jet = self.time(now), self.points.jet(slice_, self.power)
        side, slide = self.equation(time_left, jet), self.points.axis.slide(time_left)
        side.drift[:, 0] += slide
        side.change[:] += slide * jet.slope[:, 0]
        stretch = time_left + self._offset  # years to a unit of the clock
        rate, gain = rate / stretch, gain / stretch
        with _THREADS.limit(limits=1):
            return self.points.newton_step(slice_, self.power, rate, gain, side, self.horizon / 100)

    def _slope_change(self, slice_: Array, move: Array) -> float:
        before = self.points.jet(slice_, self.power).slope[:, 0]
        after = self.points.jet(slice_ + move, self.power).slope[:, 0]
        return float((np.abs(after - before) / (np.abs(before) + _FLAT)).max())
