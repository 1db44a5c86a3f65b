"""A smooth function of time, wealth and factors: the log of the adjoint, or of a value."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, NdBSpline, make_interp_spline

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.numerics.basis import Basis
from pgdpo_lib.deployment.numerics.wealth_axis import WealthAxis

_NUMBERS_AT_ONCE = 2**18  # keeps the work in the processor's cache


class Jet(NamedTuple):
    """A function and its derivatives at B states, in the coordinates (log cushion, factors)."""

    value: Array  # (B,)
    slope: Array  # (B, 1 + k)
    curvature: Array  # (B, 1 + k, 1 + k), with one row if all the states share it
    time_slope: Array  # (B,), the derivative in the time left

    @classmethod
    def of(cls, values: Array, slopes: Array, curvatures: Array) -> "Jet":
        """From `Basis.derivatives` of a function, and of any of its derivatives along wealth."""
        count, orders, k = slopes.shape
        curvature = np.zeros((count if orders > 2 else len(curvatures), 1 + k, 1 + k))
        curvature[:, 1:, 1:] = curvatures[:, :1].sum(1)  # zero if none was asked for
        if orders > 2:
            curvature[:, 0] = curvature[:, :, 0] = np.column_stack([values[:, 2], slopes[:, 1]])
        slope = np.column_stack([values[:, 1] if orders > 1 else np.zeros(count), slopes[:, 0]])
        return cls(values[:, 0], slope, curvature, np.zeros(count))

    def with_line(self, value: Array | float, slope: float) -> "Jet":
        """Plus a function that is straight along wealth, and flat in the factors."""
        along_wealth = slope * np.eye(1, self.slope.shape[1])
        return self._replace(value=self.value + value, slope=self.slope + along_wealth)


def clock(time_left: Array | float, offset: float) -> Array:
    """Time on a scale that stretches the last `offset` years, where a field can be steep."""
    return np.log1p(time_left / offset)


@dataclass(frozen=True, eq=False)
class Field:
    """`power` times log wealth, plus a function in the basis: a spline in time and wealth."""

    basis: Basis
    axis: WealthAxis
    power: float
    knots: Array  # time left, rising to T
    offset: float  # of the clock
    coefficients: Array  # (knots, wealth nodes, basis functions)
    rates: Array  # their rates of change on the clock
    onset: float = 0.0  # a policy of format 1 adds log(1 + onset * time left)

    def __call__(self, time_left: Array, factors: Array) -> tuple[Array, Array]:
        """The function (B,) and its gradient in the factors (B, k), at unit wealth."""
        jet = self.jet(time_left, np.ones(len(factors)), factors)
        return jet.value, jet.slope[:, 1:]

    def jet(self, time_left: Array, wealth: Array, factors: Array, second: bool = False) -> Jet:
        """The `curvature` and the `time_slope` mean something only if `second` is set."""
        axis, count, times = self.axis, len(factors), clock(time_left, self.offset)
        has_wealth, is_one_time = len(axis.nodes) > 1, count > 0 and times.min() == times.max()
        width = len(self.basis.centres) if is_one_time and not has_wealth else self.basis.size
        if count * width > _NUMBERS_AT_ONCE:
            halves = slice(count // 2), slice(count // 2, None)
            jets = (self.jet(time_left[at], wealth[at], factors[at], second) for at in halves)
            return Jet(*map(np.concatenate, zip(*jets, strict=True)))
        position = axis.position(time_left, wealth)
        inside = position.clip(axis.nodes[0], axis.nodes[-1])

        def weights(in_time: int, in_wealth: int) -> Array:
            if not is_one_time:
                return self._spline(np.column_stack([times, inside]), nu=(in_time, in_wealth))
            (knots, nodes), spline = self._spline.t, BSpline.construct_fast  # one axis at a time
            now = spline(knots, self._spline.c, 3)(times[0], in_time)
            return spline(nodes, now, 3)(inside, in_wealth) if has_wealth else now

        sums = [weights(0, order) for order in range(2 + second if has_wealth else 1)]
        sums += [weights(1, 0)] if second else []
        if has_wealth:  # straight beyond the nodes
            sums[0] += (position - inside)[:, None] * sums[1]
            sums[-1] += (position - inside)[:, None] * weights(1, 1) if second else 0
        parts = self.basis.derivatives(factors, np.stack(sums, 1), int(second))
        jet = Jet.of(*(part[:, : len(sums) - second] for part in parts))
        jet = jet.with_line(self.power * position + np.log1p(self.onset * time_left), self.power)
        on_clock = parts[0][:, -1] / (time_left + self.offset)
        time_slope = on_clock - axis.slide(time_left) * jet.slope[:, 0]
        return jet._replace(time_slope=time_slope + self.onset / (1 + self.onset * time_left))

    @cached_property
    def _spline(self) -> NdBSpline:
        """Hermite's cubic in time, which keeps a kink, as at retirement, to its own step."""
        times = clock(self.knots, self.offset)
        thirds = np.diff(times, prepend=times[0], append=times[-1])[:, None, None] / 3
        before = self.coefficients - thirds[:-1] * self.rates
        after = self.coefficients + thirds[1:] * self.rates
        weights = np.stack([before, after], 1).reshape(-1, *before.shape[1:])
        doubled = np.repeat(np.r_[times[0], times, times[-1]], 2)
        if len(nodes := self.axis.nodes) == 1:
            return NdBSpline((doubled, np.r_[nodes - 1, nodes + 1]), weights, (3, 0))
        in_wealth = make_interp_spline(nodes, weights, bc_type="natural", axis=1)
        return NdBSpline((doubled, in_wealth.t), in_wealth.c.swapaxes(0, 1).copy(), 3)
