"""Batches of states and of controls."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pgdpo_lib.checks import Array, floats

if TYPE_CHECKING:
    from pgdpo_lib.model.problem import Problem


@dataclass(frozen=True, eq=False)
class States:
    """S states: calendar time `t` (S,), `wealth` (S,) and `factors` (S, k), by default none."""

    t: Array
    wealth: Array
    factors: Array

    def __init__(self, t: Any, wealth: Any, factors: Any = None) -> None:
        t, wealth = np.atleast_1d(floats("t", t), floats("wealth", wealth))
        factors = np.zeros((1, 0)) if factors is None else np.atleast_2d(floats("factors", factors))
        sizes = {len(t), len(wealth), len(factors)} - {1}
        if (t.ndim, wealth.ndim, factors.ndim) != (1, 1, 2) or len(sizes) > 1:
            raise ValueError(
                "t, wealth and factors must be scalars or have shapes (B,), (B,) and (B, k), not "
                f"{t.shape}, {wealth.shape} and {factors.shape}"
            )
        if (wealth <= 0).any():
            raise ValueError(f"wealth must be positive, not {wealth.min():g}")
        size = sizes.pop() if sizes else 1
        for name, value in (("t", t), ("wealth", wealth), ("factors", factors)):
            object.__setattr__(self, name, np.broadcast_to(value, (size, *value.shape[1:])).copy())

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, index: Any) -> "States":
        return States(self.t[index], self.wealth[index], self.factors[index])

    def with_wealth(self, wealth: Any) -> "States":
        """The same times and factors at other wealth."""
        return States(self.t, wealth, self.factors)

    def describe(self, index: int) -> str:
        """One state, for an error message."""
        factors = (
            f", factors = {np.array2string(self.factors[index], precision=4)}"
            if self.factors.size
            else ""
        )
        return (
            f"state {index} (t = {self.t[index]:.4g}, wealth = {self.wealth[index]:.4g}{factors})"
        )

    def time_left(self, problem: "Problem") -> Array:
        """T - t, after checking that these are states of `problem`."""
        if self.factors.shape[1] != problem.market.k:
            raise ValueError(
                f"factors: the market has {problem.market.k}, but {self.factors.shape[1]} are given"
            )
        slack = 1e-12 * problem.horizon
        if (outside := (self.t < -slack) | (self.t > problem.horizon + slack)).any():
            raise ValueError(
                f"t must lie between 0 and the horizon {problem.horizon:g}: {self.t[outside][0]}"
            )
        return (problem.horizon - self.t).clip(0, problem.horizon)


class Control(NamedTuple):
    """Risky `weights` (S, n) and the amount consumed a year (S,), zero without consumption."""

    weights: Array
    consumption: Array
