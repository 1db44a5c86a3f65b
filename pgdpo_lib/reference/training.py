"""Direct policy optimisation (DPO): gradient ascent through closed-loop rollouts."""

from contextlib import nullcontext

import numpy as np
import torch
from torch import Tensor

from pgdpo_lib.checks import number, whole
from pgdpo_lib.model.domain import Domain
from pgdpo_lib.model.market import Market
from pgdpo_lib.model.problem import Problem
from pgdpo_lib.model.transition import ReducedStep, step
from pgdpo_lib.progress import progress
from pgdpo_lib.reference.actor import Actor
from pgdpo_lib.reference.checkpoints import Checkpoints
from pgdpo_lib.reference.optimiser import Adam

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
    optimiser = Adam(actor.networks, learning_rate)
    settings = (int(seed), steps, batch, learning_rate, device)
    store = Checkpoints.of(problem, domain, settings) if cache else None
    with store.lock() if store else nullcontext():
        if store:
            store.restore(actor, optimiser, epochs)
        for epoch in progress(range(len(actor.history) + 1, epochs + 1), "training"):
            rng = np.random.default_rng([seed, epoch])
            objective = _mean_payoff(actor, domain, steps, batch, rng, device)
            if not optimiser.ascend(objective):
                raise ValueError(
                    f"training overflowed at epoch {epoch}: the utility of some rollout is not "
                    "finite. Lower the risk aversion or the horizon, or bound the weights"
                )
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
    elapsed = torch.arange(steps, device=device)[:, None] * h
    consumed = []
    for left, increment in zip(time_left - elapsed, noise * h.sqrt()[:, None], strict=True):
        latent = actor.latent(left.float(), wealth.float(), factors.float())
        weights, rate = actor.chart.proportions(latent)
        consumed.append(rate * wealth)
        if reduced:
            growth, moved = reduced(reduced.summarise(weights, rate), factors.T, h, increment.T)
            wealth, factors = wealth * growth.exp(), moved.T
        else:
            action = weights.double(), consumed[-1]
            t = problem.horizon - left
            wealth, factors = step(market, t, wealth, factors, *action, h, increment)
        wealth = wealth.clamp(*_WEALTH_RANGE)
    payoff = problem.bequest * torch.exp(-problem.discount * time_left) * problem.utility(wealth)
    if problem.consumption:
        rewards = torch.exp(-problem.discount * elapsed) * problem.utility(torch.stack(consumed))
        payoff = payoff + h * rewards.sum(0)
    return payoff.mean()
