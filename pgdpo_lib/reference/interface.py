"""What harvesting needs of a reference policy: a latent output and a chart."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import torch
from torch import Tensor

from pgdpo_lib.model import Chart, Control, Identity, Problem, ProportionalChart, States

_Formula = Callable[[Tensor, Tensor, Tensor], Tensor | tuple[Tensor, Tensor]]


class Reference(ABC):
    """A policy u = chart(s, latent(T - t, s)). A subclass sets `problem` and `chart`."""

    problem: Problem
    chart: Chart

    @abstractmethod
    def latent(self, time_left: Tensor, wealth: Tensor, factors: Tensor) -> Tensor:
        """Latent outputs (B, size) at B states, in the precision of the inputs."""

    def control(self, states: States) -> Control:
        """The action at each state, in double precision."""
        arrays = states.time_left(self.problem), states.wealth, states.factors
        time_left, wealth, factors = map(torch.from_numpy, arrays)
        with torch.no_grad():
            action = self.chart(wealth, factors, self.latent(time_left, wealth, factors))
        return Control(action[0].numpy(), action[1].numpy())


class Rule(Reference):
    """A reference from a formula, whose latents are the weights and the consumption rate C / X.

    Args:
        problem: the one that it acts in.
        formula: maps tensors of the time *left* (B,), wealth (B,) and factors (B, k) to weights
            (B, n); with consumption, to the pair of weights and yearly *rates* (B,).
    """

    def __init__(self, problem: Problem, formula: _Formula) -> None:
        self.problem, self._formula = problem, formula
        rate = Identity(1) if problem.consumption else None
        self.chart = ProportionalChart(Identity(problem.market.n), rate)

    def latent(self, time_left: Tensor, wealth: Tensor, factors: Tensor) -> Tensor:
        action = self._formula(time_left, wealth, factors)
        if isinstance(action, tuple) != bool(self.problem.consumption):
            raise ValueError("formula must return (weights, rate) exactly if there is consumption")
        latent = torch.column_stack(action) if isinstance(action, tuple) else action
        return latent.to(wealth.dtype)
