"""Direct policy optimisation (DPO): gradient ascent through closed-loop rollouts."""

from contextlib import nullcontext

import numpy as np
import torch

from pgdpo_lib.checks import number, whole
from pgdpo_lib.model import Domain, Problem, refuse_life_cycle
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
    """Train an actor with Adam. An epoch is one update on `batch` fresh rollouts of `steps` steps.

    With at most one factor the rollouts read the actor from a table, which is faster than the
    paper's way: `direct` calls it at every point of every rollout.

    With `cache`, training goes on from the latest stored checkpoint of the same run, and ends at
    the same weights as an unbroken run.
    """
    refuse_life_cycle(problem, "train")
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
                raise ValueError(
                    f"training overflowed at epoch {epoch}: the utility of some rollout is not "
                    "finite. Lower the risk aversion or the horizon, or bound the weights"
                )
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
