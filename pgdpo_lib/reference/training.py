"""Direct policy optimisation (DPO): gradient ascent through closed-loop rollouts."""

from contextlib import nullcontext

import numpy as np
import torch

from pgdpo_lib.checks import number, whole
from pgdpo_lib.model import Domain, Problem, require_the_papers_model
from pgdpo_lib.progress import progress
from pgdpo_lib.reference.actor import Actor
from pgdpo_lib.reference.checkpoints import Checkpoints
from pgdpo_lib.reference.objective import mean_payoff
from pgdpo_lib.reference.optimiser import Adam

_SAVE_EVERY = 250


def train(
    problem: Problem,
    domain: Domain | None = None,
    *,
    seed: int,
    epochs: int = 500,
    steps: int = 16,
    batch: int = 1024,
    learning_rate: float = 1e-4,
    device: str | torch.device = "cpu",
    cache: bool = True,
    direct: bool = False,
) -> Actor:
    """Train an `Actor` by Adam: the paper's stage 1, direct policy optimisation.

    In a `Market` with k <= 1, rollouts read the actor from a table (notebook 05), unless that would
    have over half as many nodes as the batch has points. In the paper's models the gradient is then
    off by a few percent at most, which is less than two batches differ. The error is larger where
    wealth far above 1 saturates the network.

    Args:
        problem: without income or mortality.
        domain: of the start states; by default `Domain()`.
        seed: of the weights and of every rollout.
        epochs: updates, each on fresh rollouts.
        steps: in a rollout.
        batch: rollouts in an update.
        learning_rate: Adam's.
        device: a name or a `torch.device`, with float64. Only the CPU has been tested.
        cache: whether to go on from the latest checkpoint of the same run. That ends at the same
            weights as an unbroken run.
        direct: whether to call the actor at every point, as the paper does, and use no table.

    Example:
        >>> actor = pg.train(problem, seed=0, epochs=3, batch=32)
        >>> len(actor.history)
        3
    """
    require_the_papers_model(problem, "train")
    domain = domain or Domain()
    epochs, steps, batch = whole("epochs", epochs, 0), whole("steps", steps), whole("batch", batch)
    learning_rate = number("learning_rate", learning_rate, above=0)
    device = str(available_device(device))
    actor = Actor(problem, seed=seed)
    actor.networks.to(device).requires_grad_(True)
    optimiser = Adam(actor.networks, learning_rate)
    settings = (int(seed), steps, batch, learning_rate, device)
    store = Checkpoints.of(problem, domain, settings) if cache else None
    if store and store.epochs():
        direct = True  # a stored run whose key names no method was trained so, and goes on so
    elif store:
        store = Checkpoints.of(problem, domain, (*settings, "direct" if direct else "table"))
    with store.lock() if store else nullcontext():
        if store:
            store.restore(actor, optimiser, epochs)
        for epoch in progress(range(len(actor.history) + 1, epochs + 1), "training"):
            rng = np.random.default_rng([seed, epoch])
            objective = mean_payoff(actor, domain, steps, batch, rng, direct)
            if not optimiser.ascend(objective):
                cause = "the utility of some rollout is not finite"
                advice = "Lower the risk aversion or the horizon, or bound the weights"
                raise ValueError(f"training overflowed at epoch {epoch}: {cause}. {advice}")
            actor.history.append(objective.item())
            if store and (epoch == epochs or epoch % _SAVE_EVERY == 0):
                store.save(actor, optimiser)
    actor.networks.to("cpu").requires_grad_(False)
    return actor


def available_device(name: str | torch.device) -> torch.device:
    """The torch device of this name, if this machine can compute on it in double precision."""
    for dtype, fault in (
        (torch.float32, "is not available here; 'cpu' always is"),
        (torch.float64, "has no float64, which the rollouts need; 'cpu' has"),
    ):
        try:
            (torch.zeros(1, dtype=dtype, device=torch.device(name)) + 1).item()
        except (RuntimeError, AssertionError, TypeError, ImportError):
            raise ValueError(f"device {name!r} {fault}") from None
    return torch.device(name)
