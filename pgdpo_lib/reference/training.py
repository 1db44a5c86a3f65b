"""Direct policy optimisation (DPO): gradient ascent through closed-loop rollouts."""

from contextlib import nullcontext

import numpy as np
import torch
from torch import Tensor

from pgdpo_lib.checks import number, whole
from pgdpo_lib.model.market import Market
from pgdpo_lib.model.problem import Problem
from pgdpo_lib.model.sampling import Domain
from pgdpo_lib.model.transition import ReducedStep, Summary, step
from pgdpo_lib.progress import progress
from pgdpo_lib.reference.actor import Actor
from pgdpo_lib.reference.checkpoints import Checkpoints

_SAVE_EVERY = 250
# Reached only early on: a fresh softplus actor holds 0.7 of its wealth in every asset.
_WEALTH_RANGE = (1e-8, 1e8)


def train(
    problem: Problem,
    domain: Domain | None = None,
    *,
    seed: int,
    epochs: int = 500,
    steps: int = 16,
    batch: int = 1024,
    learning_rate: float = 1e-4,
    device: str = "cpu",
    cache: bool = True,
) -> Actor:
    """Train an actor with Adam. An epoch is one update on `batch` fresh rollouts of `steps` steps.

    With `cache`, training goes on from the latest stored checkpoint of the same run, and ends at
    the same weights as an unbroken run.
    """
    domain = domain or Domain()
    epochs, steps, batch = whole("epochs", epochs, 0), whole("steps", steps), whole("batch", batch)
    learning_rate = number("learning_rate", learning_rate, above=0)
    actor = Actor(problem, seed=seed)
    actor.networks.to(available_device(device)).requires_grad_(True)
    optimiser = torch.optim.Adam(actor.networks.parameters(), learning_rate, fused=True)
    settings = (int(seed), steps, batch, learning_rate, device)
    store = Checkpoints.of(problem, domain, settings) if cache else None
    with store.lock() if store else nullcontext():
        if store:
            store.restore(actor, optimiser, epochs)
        for epoch in progress(range(len(actor.history) + 1, epochs + 1), "training"):
            rng = np.random.default_rng([seed, epoch])
            objective = _mean_payoff(actor, domain, steps, batch, rng, device)
            optimiser.zero_grad()
            # An untrained, leveraged actor can score -1e50: scale down for single precision.
            scale = objective.detach().abs().clamp(min=1)
            (-objective / scale).backward()
            gradients = [p.grad for p in actor.networks.parameters() if p.grad is not None]
            size = torch.stack([gradient.norm() for gradient in gradients]).norm()
            if not (objective.isfinite() and size.isfinite()):
                raise ValueError(
                    f"training overflowed at epoch {epoch}: the utility of some rollout is not "
                    "finite. Lower the risk aversion or the horizon, or bound the weights"
                )
            unscale_and_clip = (scale / (scale * size).clamp(min=1)).item()
            for gradient in gradients:
                gradient.mul_(unscale_and_clip)
            optimiser.step()
            actor.history.append(objective.item())
            if store and (epoch == epochs or epoch % _SAVE_EVERY == 0):
                store.save(actor, optimiser)
    actor.networks.to("cpu").requires_grad_(False)
    return actor


def available_device(name: str) -> torch.device:
    """The torch device of this name, if this machine can compute on it."""
    try:
        torch.zeros(1, device=name).item()
    except (RuntimeError, AssertionError, TypeError, ImportError):
        raise ValueError(f"device {name!r} is not available here; 'cpu' always is") from None
    return torch.device(name)


def _mean_payoff(
    actor: Actor, domain: Domain, steps: int, batch: int, rng: np.random.Generator, device: str
) -> Tensor:
    """The Monte Carlo objective, with discounts relative to each start state.

    The actor runs in single precision, and wealth, whose range is far wider, in double.
    """
    problem, market = actor.problem, actor.problem.market
    starts = domain.sample(problem, batch, seed=rng)
    shocks = market.k + (1 if isinstance(market, Market) else market.n)
    time_left, wealth, factors, noise = (
        torch.tensor(array, device=device)
        for array in (
            starts.time_left(problem),
            starts.wealth,
            starts.factors,
            rng.standard_normal((steps, batch, shocks)),
        )
    )
    reduced = (
        ReducedStep(market, shocks, torch.float32, device) if isinstance(market, Market) else None
    )
    h = time_left / steps
    payoff = torch.zeros_like(wealth)
    for j, increment in enumerate(noise * h.sqrt()[:, None]):
        seen = (part.float() for part in (time_left - j * h, wealth, factors))
        weights, rate = actor.chart.proportions(actor.latent(*seen))
        if problem.consumption:
            discount = torch.exp(-problem.discount * j * h)
            payoff = payoff + discount * problem.utility(rate * wealth) * h
        if reduced:
            summary = Summary.unpack(reduced.summarise(weights, rate)[:, None].double(), market.k)
            growth, moved = reduced(summary, factors.T[:, None], h, increment.T[:, None])
            wealth, factors = wealth * growth[0].exp(), moved[:, 0].T
        else:
            t = problem.horizon - time_left + j * h
            wealth, factors = step(
                market, t, wealth, factors, weights.double(), rate * wealth, h, increment
            )
        wealth = wealth.clamp(*_WEALTH_RANGE)
    bequest = problem.bequest * torch.exp(-problem.discount * time_left)
    return (payoff + bequest * problem.utility(wealth)).mean()
