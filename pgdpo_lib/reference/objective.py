"""What training maximises: the mean payoff of closed-loop rollouts from random start states.

The actor runs in single precision, and wealth, whose range is far wider, in double.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from pgdpo_lib.model import Domain, ReducedStep, Summary, is_affine, step
from pgdpo_lib.reference.actor import Actor
from pgdpo_lib.reference.table import Table, summaries

# Reached only early on: a fresh softplus actor holds 0.7 of its wealth in every asset.
_WEALTH_RANGE = (1e-8, 1e8)
_SPACING = {0: (0.1, 0.18), 1: (0.12, 0.25)}  # by k: in log(1 + T - t), in log(least wealth + x)
_FACTOR_CELLS = 8
_HEADROOM = 4  # the table ends at this many times the largest starting wealth

_Reader = Callable[[Tensor, Tensor, Tensor], Tensor]  # as `summaries`


def mean_payoff(
    actor: Actor, domain: Domain, steps: int, batch: int, rng: np.random.Generator, direct: bool
) -> Tensor:
    """The Monte Carlo objective, with discounts relative to each start state."""
    problem, market = actor.problem, actor.problem.market
    device = str(next(actor.networks.parameters()).device)
    starts = domain.sample(problem, batch, seed=rng)
    normals = rng.standard_normal((steps, batch, market.k + (1 if is_affine(market) else market.n)))
    arrays = starts.time_left(problem), starts.wealth, starts.factors, normals
    time_left, wealth, factors, noise = (torch.tensor(array, device=device) for array in arrays)
    h = time_left / steps
    elapsed = torch.arange(steps, device=device)[:, None] * h
    lefts, increments = time_left - elapsed, noise * h.sqrt()[:, None]
    consumed = []
    if is_affine(market):
        reduced = ReducedStep(market, market.k + 1, torch.float32, device)
        path = [factors.T]
        for increment in increments[:-1]:
            path.append(reduced.move(path[-1], h, increment.T))
        read: _Reader = partial(summaries, actor, reduced)
        if not direct and market.k in _SPACING:
            read = _tabulated(read, problem.horizon, domain, torch.cat(path, 1), rng)
        for left, y, increment in zip(lefts, path, increments, strict=True):
            summary = Summary.unpack(read(left, wealth, y), market.k)
            consumed.append(summary.rate * wealth)
            growth = reduced.growth(summary, y, h, increment.T)
            wealth = (wealth * growth.exp()).clamp(*_WEALTH_RANGE)
    else:
        for left, increment in zip(lefts, increments, strict=True):
            latent = actor.latent(left.float(), wealth.float(), factors.float())
            weights, rate = actor.chart.proportions(latent)
            consumed.append(rate * wealth)
            state = problem.horizon - left, wealth, factors
            wealth, factors = step(market, *state, weights.double(), consumed[-1], h, increment)
            wealth = wealth.clamp(*_WEALTH_RANGE)
    payoff = problem.bequest * torch.exp(-problem.discount * time_left) * problem.utility(wealth)
    if problem.consumption:
        rewards = torch.exp(-problem.discount * elapsed) * problem.utility(torch.stack(consumed))
        payoff = payoff + h * rewards.sum(0)
    return payoff.mean()


def _tabulated(
    exact: _Reader, horizon: float, domain: Domain, visited: Tensor, rng: np.random.Generator
) -> _Reader:
    """`exact` from a table over the factors `visited` (k, points), unless that would save little.

    The grid is shifted at random in each epoch, so that the actor cannot learn its nodes alone.
    """
    k, least, most = len(visited), domain.wealth[0], _HEADROOM * domain.wealth[1]
    known = visited.new_tensor([[1, least], [1 + horizon, least + most]]).log()
    ends = torch.cat([known, torch.stack(visited.aminmax(dim=1))], 1)
    span = ends[1] - ends[0]
    cells = (span[:2] / span.new_tensor(_SPACING[k])).ceil().int().tolist() + [_FACTOR_CELLS] * k
    nodes = [count + 2 for count in cells]  # with a cell to spare, for the shift
    if 2 * math.prod(nodes) > visited.shape[1]:
        return exact
    ends += span * span.new_tensor(([[0], [1]] - rng.random(2 + k)) / cells)

    def at_nodes(grid: Tensor) -> Tensor:
        return exact(grid[0, 0].expm1(), grid[1, 0].exp() - least, grid[2:, 0])[:, None].double()

    table = Table(at_nodes, ends[..., None, None], nodes)

    def read(time_left: Tensor, wealth: Tensor, factors: Tensor) -> Tensor:
        points = torch.stack([time_left.log1p(), (wealth + least).log(), *factors])
        values = table(points[:, None]).squeeze(1)
        if (beyond := wealth > most).any():
            asked = exact(time_left[beyond], wealth[beyond], factors[:, beyond])
            return values.masked_scatter(beyond, asked.double())
        return values

    return read
