"""The same pathwise adjoints with no tape, for a constant covariance and a proportional chart."""

import torch
from torch import Tensor
from torch.nn import functional

from pgdpo_lib.model.charts import ProportionalChart
from pgdpo_lib.model.problem import Problem
from pgdpo_lib.model.transition import ReducedStep, Summary
from pgdpo_lib.reference.interface import Reference

_TABLE_NODES = {0: (65, 1), 1: (17, 33)}  # by k: along log wealth, along the factor
_ROWS_AT_ONCE = 2048  # keeps the actor's activations in the processor's cache


@torch.no_grad()
def fast_adjoints(
    problem: Problem,
    reference: Reference,
    time_left: Tensor,
    wealth: Tensor,
    factors: Tensor,
    noise: Tensor,
    table: bool = True,
    second_order: bool = True,
) -> Tensor:
    """As `textbook_adjoints` on the fixed-latent graph; `noise` may have just 1 + k normals a step.

    With latents frozen, X_j / x does not depend on x and d log X_j / dy is a running sum, so each
    reward's derivatives are added as the rollout passes it. With `table`, the actor runs in single
    precision, and for k <= 1 only on a small grid.
    """
    market = problem.affine_market("the fast path")
    summaries = _Summaries(problem, reference, noise.shape[1], table)
    advance = ReducedStep(market, noise.shape[1])
    time_left = time_left[:, None]
    h = time_left / max(len(noise), 1)
    persistence = 1 - wealth.new_tensor(market.speed)[:, None, None] * h  # dY_{j+1} / dY_j
    log_wealth, sensitivity = wealth.log(), torch.zeros_like(factors)  # d log X_j / dy
    sums = wealth.new_zeros(2 + market.k if second_order else 1, *wealth.shape)

    def add_reward(amount: Tensor, weight: Tensor) -> None:
        marginal, curvature = problem.utility.derivatives(amount)
        first = weight * amount * marginal
        sums[0] += first
        if second_order:
            second = weight * amount.square() * curvature
            sums[1] += second
            sums[2:] += (first + second) * sensitivity

    for j, normals in enumerate(noise):
        summary = summaries(time_left - j * h, log_wealth, factors)
        if problem.consumption:
            add_reward(summary.rate * log_wealth.exp(), h * torch.exp(-problem.discount * j * h))
        growth, factors = advance(summary, factors, h, normals * h.sqrt())
        log_wealth += growth
        if second_order:
            sensitivity += summary.tilt * (h * persistence**j)
    add_reward(log_wealth.exp(), problem.bequest * torch.exp(-problem.discount * time_left))
    sums[1:2] /= wealth
    return sums / wealth


class _Summaries:
    """The reference's `Summary` at (S, P) path points, directly or from a table for each state."""

    def __init__(self, problem: Problem, reference: Reference, shocks: int, table: bool) -> None:
        if not isinstance(reference.chart, ProportionalChart):
            raise ValueError("reference: the fast path needs a ProportionalChart")
        market = problem.affine_market("the fast path")
        self._reference, self._chart, self._k = reference, reference.chart, market.k
        self._dtype = torch.float32 if table else torch.float64
        self._step = ReducedStep(market, shocks, self._dtype)
        self._nodes = _TABLE_NODES.get(market.k) if table else None

    def __call__(self, time_left: Tensor, log_wealth: Tensor, factors: Tensor) -> Summary:
        points = torch.cat([log_wealth[None], factors])
        if self._nodes and self._nodes[0] * self._nodes[1] < log_wealth.shape[1]:
            return Summary.unpack(self._interpolated(time_left, points, self._nodes), self._k)
        return Summary.unpack(self._evaluated(time_left, points), self._k)

    def _evaluated(self, time_left: Tensor, points: Tensor) -> Tensor:
        inputs = torch.cat([time_left.expand_as(points[:1]), points[:1].exp(), points[1:]])
        parts = []
        for rows in inputs.flatten(1).T.to(self._dtype).split(_ROWS_AT_ONCE):
            latent = self._reference.latent(rows[:, 0], rows[:, 1], rows[:, 2:])
            parts.append(self._step.summarise(*self._chart.proportions(latent)).pack())
        return torch.cat(parts, 1).double().reshape(-1, *points.shape[1:])

    def _interpolated(self, time_left: Tensor, points: Tensor, nodes: tuple[int, int]) -> Tensor:
        lowest, highest = points.amin(2, keepdim=True), points.amax(2, keepdim=True)
        centre, reach = (highest + lowest) / 2, (highest - lowest) / 2 + 1e-12
        axes = [torch.linspace(-1, 1, count, dtype=points.dtype) for count in nodes]
        unit_grid = torch.stack(torch.meshgrid(*axes, indexing="xy")).flatten(1)
        table = self._evaluated(time_left, centre + reach * unit_grid[: len(points), None])
        table = table.transpose(0, 1).unflatten(2, nodes[::-1])
        where = points.new_zeros(*points.shape[1:], 1, 2)
        where[:, :, 0, : len(points)] = ((points - centre) / reach).permute(1, 2, 0)
        values = functional.grid_sample(table, where, padding_mode="border", align_corners=True)
        return values[..., 0].transpose(0, 1)
