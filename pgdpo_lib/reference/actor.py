"""The paper's actor: one network for the portfolio and one for consumption."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import leaky_relu_

from pgdpo_lib.checks import whole
from pgdpo_lib.model import Problem, ProportionalChart, Softplus
from pgdpo_lib.reference.interface import Reference

WIDTH = 200


class Perceptron(torch.nn.Module):
    """Two hidden LeakyReLU layers, evaluated in the precision of the input."""

    def __init__(self, inputs: int, outputs: int, rng: np.random.Generator, xavier: bool) -> None:
        super().__init__()
        self.weights, self.biases = torch.nn.ParameterList(), torch.nn.ParameterList()
        for fan_in, fan_out in pairwise((inputs, WIDTH, WIDTH, outputs)):
            # Xavier-uniform with gain 0.8 and no bias, or torch's default law.
            spread = 0.8 * (6 / (fan_in + fan_out)) ** 0.5 if xavier else fan_in**-0.5
            weight = rng.uniform(-spread, spread, (fan_out, fan_in))
            bias = np.zeros(fan_out) if xavier else rng.uniform(-spread, spread, fan_out)
            self.weights.append(torch.tensor(weight, dtype=torch.float32))
            self.biases.append(torch.tensor(bias, dtype=torch.float32))
        self._layers = list(zip(self.weights, self.biases, strict=True))  # quicker to walk

    def forward(self, x: Tensor) -> Tensor:
        for depth, (weight, bias) in enumerate(self._layers):
            # The thin first matrix is differentiated four times faster in this layout.
            x, matrix = (leaky_relu_(x), weight.T) if depth else (x, weight.T.contiguous())
            x = torch.addmm(bias.to(x), x, matrix.to(x))
        return x


class Actor(Reference):
    """A feasible neural policy that sees (x, T - t, y). `history` is its objective by epoch.

    Args:
        problem: its limits must be linear rows, and leave an interior.
        seed: of the first weights.
    """

    chart: ProportionalChart

    def __init__(self, problem: Problem, *, seed: int) -> None:
        self.problem, self.chart = problem, ProportionalChart.of(problem)
        self.history: list[float] = []
        rng = np.random.default_rng(whole("seed", seed, 0))
        xavier = not isinstance(self.chart.portfolio, Softplus)
        heads = filter(None, (self.chart.portfolio, self.chart.rate))
        networks = (Perceptron(2 + problem.market.k, head.size, rng, xavier) for head in heads)
        self.networks = torch.nn.ModuleList(networks).requires_grad_(False)

    def latent(self, time_left: Tensor, wealth: Tensor, factors: Tensor) -> Tensor:
        inputs = torch.column_stack([wealth, time_left, factors])
        return torch.cat([network(inputs) for network in self.networks], 1)
