"""A reference as a step of wealth sees it: a few numbers, smooth enough to read from a table."""

from collections.abc import Callable, Sequence
from typing import cast

import torch
from torch import Tensor
from torch.nn import functional

from pgdpo_lib.model import ProportionalChart, ReducedStep
from pgdpo_lib.reference.interface import Reference

OfPoints = Callable[[Tensor], Tensor]


def summaries(
    reference: Reference, step: ReducedStep, time_left: Tensor, wealth: Tensor, factors: Tensor
) -> Tensor:
    """The packed `Summary` (C, B) at times left (B,), wealths (B,) and factors (k, B)."""
    latent = reference.latent(*(part.to(step.dtype) for part in (time_left, wealth, factors.T)))
    return step.summarise(*cast(ProportionalChart, reference.chart).proportions(latent))


class Table:
    """`function` on S regular grids, whose corners are `ends` (2, d, S, 1), read linearly.

    `function` maps points (d, S, P) to values (C, S, P), and so does the table. Gradients reach
    both the function and the points. `nodes` has two or three counts; for d = 1 the second is 1.
    """

    def __init__(self, function: OfPoints, ends: Tensor, nodes: Sequence[int]) -> None:
        centre, reach = ends.mean(0), (ends[1] - ends[0]) / 2 + 1e-12
        self._offset, self._scale = -centre / reach, 1 / reach
        axes = [torch.linspace(-1, 1, count, dtype=ends.dtype) for count in nodes[::-1]]
        unit_grid = torch.stack(torch.meshgrid(*axes, indexing="ij")[::-1]).flatten(1).to(ends)
        values = function(centre + reach * unit_grid[: ends.shape[1], None])
        self._values = values.transpose(0, 1).unflatten(2, nodes[::-1]).contiguous()

    def __call__(self, points: Tensor) -> Tensor:
        unit = torch.addcmul(self._offset, points, self._scale).to(self._values)
        grid = (unit.expand(2, -1, -1) if len(unit) == 1 else unit).permute(1, 2, 0)
        grid = grid[:, None, None] if len(unit) == 3 else grid[:, None]
        values = functional.grid_sample(self._values, grid, "bilinear", "border", True)
        return values.flatten(2).transpose(0, 1)
