"""The coordinate in which wealth is measured, and the nodes along it."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import exprel

from pgdpo_lib.checks import Array

STENCIL = np.arange(-2, 3)


@dataclass(frozen=True, eq=False)
class WealthAxis:
    """position = log(cushion / (1 + time left / span)), with one node if wealth does not matter.

    The cushion is wealth beyond the reserve: the cash that pays `outlay` a year, and `final` at the
    horizon. Dividing by the time left makes the position follow consumption, which stays put
    while wealth is spent.
    """

    nodes: Array = field(default_factory=lambda: np.zeros(1))
    span: float = math.inf
    outlay: float = 0.0
    final: float = 0.0
    interest: float = 0.0

    def reserve(self, time_left: Array | float) -> Array:
        fading = -self.interest * time_left
        return self.final * np.exp(fading) + self.outlay * time_left * exprel(fading)

    def cushion(self, time_left: Array | float, wealth: Array) -> Array:
        """Kept positive, so that a state which cannot be saved still gets a feasible action."""
        return np.maximum(wealth - self.reserve(time_left), 1e-14 * wealth)

    def position(self, time_left: Array, wealth: Array) -> Array:
        return np.log(self.cushion(time_left, wealth)) - np.log1p(time_left / self.span)

    def wealth(self, time_left: float) -> Array:
        """Wealth at the nodes."""
        return self.reserve(time_left) + np.exp(self.nodes) * (1 + time_left / self.span)

    def slide(self, time_left: Array | float) -> Array | float:
        """How fast the position of a fixed cushion rises as time passes."""
        return 1 / (self.span + time_left)

    def stencils(self) -> Array:
        """Weights (4, nodes, 5) on each node's neighbours, with a straight line past each end.

        They give the value, two derivatives, and the damping that turns the first into an upwind
        difference for a unit speed.
        """
        count = len(self.nodes)
        if count == 1:
            return np.outer([1, 0, 0, 0], STENCIL == 0)[:, None]
        padded = np.pad(self.nodes, 2, "reflect", reflect_type="odd")
        width = np.gradient(self.nodes)[:, None]
        offsets = (padded[2 + np.arange(count)[:, None] + STENCIL] - self.nodes[:, None]) / width
        taylor = np.linalg.inv(offsets[..., None] ** np.arange(5)).swapaxes(0, 1)
        weights = np.stack(
            [taylor[0], taylor[1] / width, 2 * taylor[2] / width**2, -2 * taylor[4] / width]
        )
        for end, where in ((weights, offsets), (weights[:, ::-1, ::-1], offsets[::-1, ::-1])):
            for node, ghost in ((0, 0), (0, 1), (1, 0)):
                edge = 2 - node
                share = (where[node, ghost] - where[node, edge]) / np.diff(where[node])[edge]
                end[:, node, edge : edge + 2] += np.outer(end[:, node, ghost], [1 - share, share])
                end[:, node, ghost] = 0
        return weights


def stretched_nodes(low: float, high: float, spacing: float, growth: float, margin: float) -> Array:
    """Even from `low` to `high`, then ever wider for `margin` on each side."""
    core = np.linspace(low, high, 1 + math.ceil((high - low) / spacing))
    count = math.ceil(math.log1p(margin * (growth - 1) / spacing) / math.log(growth))
    outer = np.cumsum((core[1] - core[0]) * growth ** np.arange(1, count + 1))
    return np.r_[low - outer[::-1], core, high + outer]
