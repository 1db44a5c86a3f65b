"""The definition of the pathwise adjoints: differentiate a rollout's payoff twice."""

import torch
from torch import Tensor

from pgdpo_lib.checks import choice
from pgdpo_lib.model import Problem, require_the_papers_model, step
from pgdpo_lib.reference.interface import Reference

GRAPHS = ("fixed_latent", "frozen_feedback", "detached_control")
# P paths from each of S states: the time left (S,), wealth (S, P), factors (k, S, P), and noise
# (steps, n + k, S, P).
Batch = tuple[Tensor, ...]


def payoff(
    problem: Problem,
    reference: Reference,
    time_left: Tensor,
    wealth: Tensor,
    factors: Tensor,
    noise: Tensor,
    graph: str = "fixed_latent",
) -> Tensor:
    """The discounted utility (B,) of B rollouts, as a tensor to differentiate. See notebook 02.

    Args:
        problem: without income or mortality.
        reference: the policy that acts.
        time_left: (B,), in years.
        wealth: (B,), at the start.
        factors: (B, k), at the start.
        noise: (steps, B, n + k), standard normal.
        graph: all give the same value, and differ in their derivatives. "fixed_latent" is the
            method, "frozen_feedback" also differentiates the actor, and "detached_control" is the
            mistake of freezing C itself.
    """
    require_the_papers_model(problem, "payoff")
    choice("graph", graph, GRAPHS)
    market, h = problem.market, time_left / max(len(noise), 1)
    total = torch.zeros_like(wealth)
    for j, normals in enumerate(noise):
        with torch.set_grad_enabled(graph == "frozen_feedback" and torch.is_grad_enabled()):
            latent = reference.latent(time_left - j * h, wealth, factors)
        weights, consumption = reference.chart(wealth, factors, latent)
        if graph == "detached_control":
            weights, consumption = weights.detach(), consumption.detach()
        if problem.consumption:
            total = total + torch.exp(-problem.discount * j * h) * problem.utility(consumption) * h
        t, increment = problem.horizon - time_left + j * h, normals * h.sqrt()[:, None]
        wealth, factors = step(market, t, wealth, factors, weights, consumption, h, increment)
    bequest = problem.bequest * torch.exp(-problem.discount * time_left)
    return total + bequest * problem.utility(wealth)


def textbook_adjoints(
    problem: Problem, reference: Reference, batch: Batch, second_order: bool, graph: str
) -> Tensor:
    """Pathwise [lambda^X, P^XX, P^XY], (2 + k, S, P), or lambda^X alone, (1, S, P)."""
    time_left, wealth, factors, noise = batch
    start = torch.cat([wealth[None], factors]).flatten(1).T.clone().requires_grad_()
    time_left, noise = time_left.repeat_interleave(wealth.shape[1]), noise.flatten(2).mT
    with torch.enable_grad():
        total = payoff(problem, reference, time_left, start[:, 0], start[:, 1:], noise, graph).sum()
        (gradient,) = torch.autograd.grad(total, start, create_graph=second_order)
        rows = [gradient[:, :1]]
        if second_order:
            rows += torch.autograd.grad(gradient[:, 0].sum(), start)
    return torch.cat(rows, 1).detach().T.reshape(-1, *wealth.shape)
