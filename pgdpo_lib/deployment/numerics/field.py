"""A smooth function of time, wealth and factors: the log of the adjoint, or of a value."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.numerics.basis import Basis
from pgdpo_lib.deployment.numerics.wealth_axis import WealthAxis

_NUMBERS_AT_ONCE = 2**18  # keeps the features in the processor's cache


class Jet(NamedTuple):
    """A function and its derivatives at B states, in the coordinates (log cushion, factors)."""

    value: Array  # (B,)
    slope: Array  # (B, 1 + k)
    curvature: Array  # (B, 1 + k, 1 + k)
    time_slope: Array  # (B,), the derivative in the time left

    @classmethod
    def of(cls, rows: Array, k: int, time_slope: Array) -> "Jet":
        """From (B, 3, M): the wealth derivatives 0, 1 and 2 of what `Basis.features` gives."""
        curvature = np.zeros((len(rows), 1 + k, 1 + k))
        if rows.shape[2] > 1 + k or not k:
            along_wealth = np.hstack([rows[:, 2, :1], rows[:, 1, 1 : 1 + k]])
            curvature[:, 0] = curvature[:, :, 0] = along_wealth
            curvature[:, 1:, 1:] = rows[:, 0, 1 + k :].reshape(len(rows), k, k)
        slope = np.hstack([rows[:, 1, :1], rows[:, 0, 1 : 1 + k]])
        return cls(rows[:, 0, 0], slope, curvature, time_slope)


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
        """The `curvature` and the `time_slope` are filled in only if `second` is set."""
        (count, k), axis = factors.shape, self.axis
        position = axis.position(time_left, wealth)
        inside = position.clip(axis.nodes[0], axis.nodes[-1])
        points = np.column_stack([clock(time_left, self.offset), inside])
        orders = [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1)][: 5 if second else 2]
        rows = np.zeros((count, 5, 1 + k + k * k * second))
        block = max(1, _NUMBERS_AT_ONCE // (rows.shape[2] * self.coefficients.shape[2]))
        for first in range(0, count, block):
            part = slice(first, first + block)
            features, where = self.basis.features(factors[part], second), points[part]
            where = where[:1] if (where == where[0]).all() else where
            for i, order in enumerate(orders):
                if len(axis.nodes) > 1 or not order[1]:
                    rows[part, i] = (features @ self._spline(where, nu=order)[..., None])[..., 0]
        rows[:, [0, 3]] += (position - inside)[:, None, None] * rows[:, [1, 4]]  # straight beyond
        rows[:, 0, 0] += self.power * position + np.log1p(self.onset * time_left)
        rows[:, 1, 0] += self.power
        on_clock = rows[:, 3, 0] / (time_left + self.offset)
        time_slope = on_clock - axis.slide(time_left) * rows[:, 1, 0]
        return Jet.of(rows, k, time_slope + self.onset / (1 + self.onset * time_left))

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
        return NdBSpline((doubled, in_wealth.t), in_wealth.c.swapaxes(0, 1), 3)
