"""Batches of states and of controls."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from pgdpo_lib.checks import Array, OwnsArrays, as_vector, floats


class _Problem(Protocol):
    """`Problem` is built on states, so they know no more of it than this."""

    def _time_left(self, states: "States") -> Array: ...


@dataclass(frozen=True, eq=False)
class States(OwnsArrays):
    """A batch of S states. A scalar stands for the same value at each.

    Args:
        t: (S,), calendar time in years, from 0 to the horizon.
        wealth: (S,), in money.
        factors: (S, k); by default there are none.
        income: (S,), the yearly flow at that moment, in a problem that has one.
    """

    t: Array
    wealth: Array
    factors: Array
    income: Array | None

    def __init__(self, t: Any, wealth: Any, factors: Any = None, *, income: Any = None) -> None:
        t, wealth = np.atleast_1d(floats("t", as_vector(t)), floats("wealth", as_vector(wealth)))
        factors = np.zeros((1, 0)) if factors is None else np.atleast_2d(floats("factors", factors))
        sizes = {len(t), len(wealth), len(factors)} - {1}
        if (t.ndim, wealth.ndim, factors.ndim) != (1, 1, 2) or len(sizes) > 1:
            raise ValueError(
                "t, wealth and factors must be scalars or have shapes (B,), (B,) and (B, k), not "
                f"{t.shape}, {wealth.shape} and {factors.shape}"
            )
        size, parts = sizes.pop() if sizes else 1, {"t": t, "wealth": wealth, "factors": factors}
        if income is not None:
            parts["income"] = income = _checked_income(income, wealth, size)
            size = size if len(income) == 1 else len(income)
        elif (wealth <= 0).any():
            raise ValueError(f"wealth must be positive, not {wealth.min():g}")
        object.__setattr__(self, "income", None)
        for name, value in parts.items():
            object.__setattr__(self, name, np.broadcast_to(value, (size, *value.shape[1:])).copy())

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, index: Any) -> "States":
        income = None if self.income is None else self.income[index]
        return States(self.t[index], self.wealth[index], self.factors[index], income=income)

    def with_wealth(self, wealth: Any) -> "States":
        """The same times, factors and income at other wealth."""
        return States(self.t, wealth, self.factors, income=self.income)

    def _scaled(self, factor: Array) -> "States":
        """The same states with all money multiplied by `factor`."""
        income = None if self.income is None else factor * self.income
        return States(self.t, factor * self.wealth, self.factors, income=income)

    def describe(self, index: int) -> str:
        """One state, for an error message."""
        parts = [f"t = {self.t[index]:.4g}", f"wealth = {self.wealth[index]:.4g}"]
        if self.factors.size:
            parts.append(f"factors = {np.array2string(self.factors[index], 200, 4, threshold=8)}")
        if self.income is not None:
            parts.append(f"income = {self.income[index]:.4g}")
        return f"state {index} ({', '.join(parts)})"

    def time_left(self, problem: _Problem) -> Array:
        """T - t, after checking that these are states of `problem`."""
        return problem._time_left(self)


def _checked_income(income: Any, wealth: Array, size: int) -> Array:
    income = np.atleast_1d(floats("income", as_vector(income)))
    if income.ndim > 1 or len({len(income), size} - {1}) > 1:
        raise ValueError(f"income must be a scalar or have shape ({size},), not {income.shape}")
    for name, amount in (("wealth", wealth), ("income", income)):
        if (amount < 0).any():
            raise ValueError(f"{name} must not be negative, but is {amount.min():g}")
    if (wealth + income == 0).any():
        raise ValueError("wealth and income are both zero, which leaves nothing to live on")
    return income


class Control(NamedTuple):
    """An action at each of S states.

    Args:
        weights: (S, n), the shares of wealth in the risky assets.
        consumption: (S,), the amount a year, and zero in a problem without any.
    """

    weights: Array
    consumption: Array
