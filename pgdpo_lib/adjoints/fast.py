"""The same pathwise adjoints with no tape, for a constant covariance and a proportional chart."""

import math
from functools import partial

import torch
from torch import Tensor

from pgdpo_lib.adjoints.textbook import Batch
from pgdpo_lib.model import Problem, ReducedStep, Summary
from pgdpo_lib.reference.interface import Reference
from pgdpo_lib.reference.table import OfPoints, Table, summaries

_TABLE_NODES = {0: (65, 1), 1: (17, 33)}  # by k: along log wealth, along the factor
_ROWS_AT_ONCE = 1024  # keeps the actor's activations in the processor's cache


@torch.no_grad()
def fast_adjoints(
    problem: Problem, reference: Reference, batch: Batch, second_order: bool, table: bool
) -> Tensor:
    """As `textbook_adjoints` on the fixed-latent graph; `noise` may have just 1 + k normals a step.

    With latents frozen, X_j / x does not depend on x and d log X_j / dy is a running sum, so each
    reward's derivatives are added as the rollout passes it. With `table`, the actor runs in single
    precision, and for k <= 1 only on a small grid.
    """
    time_left, wealth, factors, noise = batch
    market = problem.affine_market("the fast path")
    step = ReducedStep(market, noise.shape[1], torch.float32 if table else torch.float64)
    nodes = _TABLE_NODES.get(market.k) if table else None
    time_left = time_left[:, None]
    h = time_left / max(len(noise), 1)
    persistence = torch.eye(market.k) - wealth.new_tensor(market.speed_matrix) * h[..., None]
    log_wealth, sensitivity = wealth.log(), torch.zeros_like(factors)  # d log X_j / dy
    sums = wealth.new_zeros(2 + market.k if second_order else 1, *wealth.shape)

    def summaries_at(left: Tensor, points: Tensor) -> Tensor:
        states = torch.stack([left.expand_as(points[0]), points[0].exp(), *points[1:]])
        blocks = states.flatten(1).split(_ROWS_AT_ONCE, 1)
        parts = [summaries(reference, step, block[0], block[1], block[2:]) for block in blocks]
        return torch.cat(parts, 1).unflatten(1, points.shape[1:])

    def add_reward(amount: Tensor, weight: Tensor) -> None:
        marginal, curvature = problem.utility.derivatives(amount)
        weighted = weight * amount
        first = weighted * marginal
        sums[0] += first
        if second_order:
            second = weighted * amount * curvature
            sums[1] += second
            sums[2:].addcmul_(first, sensitivity).addcmul_(second, sensitivity)

    for j, normals in enumerate(noise):
        points = torch.cat([log_wealth[None], factors])
        read: OfPoints = partial(summaries_at, time_left - j * h)
        if nodes and math.prod(nodes) < wealth.shape[1]:
            read = Table(read, torch.stack([points.amin(2, True), points.amax(2, True)]), nodes)
        summary = Summary.unpack(read(points).double(), market.k)
        if problem.consumption:
            add_reward(summary.rate * log_wealth.exp(), h * torch.exp(-problem.discount * j * h))
        increment = normals * h.sqrt()
        log_wealth += step.growth(summary, factors, h, increment)
        factors = step.move(factors, h, increment)
        if second_order and market.k:
            response = torch.linalg.matrix_power(persistence, j)  # dY_j / dy
            sensitivity += h * torch.einsum("isp,sij->jsp", torch.stack(summary.tilt), response)
    add_reward(log_wealth.exp(), problem.bequest * torch.exp(-problem.discount * time_left))
    sums[1:2] /= wealth
    return sums / wealth
