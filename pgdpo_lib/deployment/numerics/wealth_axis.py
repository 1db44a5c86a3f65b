"""The coordinate in which a field measures wealth."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import exprel

from pgdpo_lib.checks import Array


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
