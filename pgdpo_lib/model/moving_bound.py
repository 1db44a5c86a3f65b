"""A bound that the user gives as a function of time, wealth and factors."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.model.states import States

NO_BOUND = 1e20  # stands for an infinite value, and keeps differences finite


@dataclass(frozen=True, eq=False)
class MovingBound:
    """`function(t, wealth, factors)` gives one value a state, or one for each of `rows` rows."""

    name: str
    function: Callable[[Array, Array, Array], Any]
    rows: int = 1

    def __post_init__(self) -> None:
        try:
            inspect.signature(self.function).bind("t", "wealth", "factors")
        except (TypeError, ValueError):
            raise ValueError(f"{self} must take the arguments (t, wealth, factors)") from None

    def __str__(self) -> str:
        return f"{self.name} ({getattr(self.function, '__name__', 'a function')})"

    def __call__(self, states: States) -> Array:
        """The bounds, (B, rows)."""
        count = len(states)
        result = self.function(states.t.copy(), states.wealth.copy(), states.factors.copy())
        try:
            values = np.asarray(result, dtype=float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self} must return numbers ({error})") from None
        if values.shape not in ((), (count,), (count, 1), (count, self.rows)):
            given = f"shape {values.shape} for {count} states, from {states.describe(0)} on"
            advice = f"it must return one number a state, shape ({count},)"
            raise ValueError(f"{self} returned {given}: {advice}")
        values = values[:, None] if values.ndim == 1 else values
        values = np.broadcast_to(values, (count, self.rows))
        if (missing := np.isnan(values).any(1)).any():
            raise ValueError(f"{self} returned NaN at {states.describe(int(missing.argmax()))}")
        return values.clip(-NO_BOUND, NO_BOUND)


def marginal_bounds(
    bounds_at: Callable[[States], Array], states: States, width: Array | float
) -> Array:
    """d(x b)/dx of bounds (B, m), as a secant: exact for a limit in money, and safe at a kink."""
    above, below = (states.with_wealth(states.wealth * (1 + side * width)) for side in (1, -1))
    high, low = bounds_at(above), bounds_at(below)
    return (high + low) / 2 + (high - low) / np.reshape(2 * width, (-1, 1))
