"""The adapted adjoint levels: conditional means of the pathwise derivatives."""

from dataclasses import dataclass

import numpy as np
import torch

from pgdpo_lib.adjoints.rollouts import Rollouts, require_finite, streams, time_to_go
from pgdpo_lib.checks import Array, whole
from pgdpo_lib.model import Problem, States
from pgdpo_lib.reference.interface import Reference


@dataclass(frozen=True, eq=False)
class Levels:
    """The adapted adjoints at S states, in current value.

    Args:
        lambda_x: (S,), the marginal value of wealth.
        p_xx: (S,), the second-order adjoint in wealth.
        p_xy: (S, k), the mixed one.
        covariance: (S, 2 + k, 2 + k), of the three estimates; None if they are exact.
    """

    lambda_x: Array
    p_xx: Array
    p_xy: Array
    covariance: Array | None = None

    @property
    def standard_errors(self) -> "Levels":
        """The standard error of each level, under the same names."""
        if self.covariance is None:
            return Levels(0 * self.lambda_x, 0 * self.p_xx, 0 * self.p_xy)
        errors = np.sqrt(np.einsum("sii->si", self.covariance).clip(0))
        return Levels(errors[:, 0], errors[:, 1], errors[:, 2:])


def harvest_levels(
    problem: Problem,
    reference: Reference,
    states: States,
    *,
    seed: int,
    steps: int = 16,
    continuations: int = 8192,
    path: str = "auto",
    graph: str = "fixed_latent",
) -> Levels:
    """Estimate the `Levels` by differentiating rollouts of a frozen reference. See notebook 03.

    Args:
        problem: without income or mortality.
        reference: an `Actor`, a `Rule`, or any `Reference`.
        states: S states before the horizon.
        seed: of the rollouts.
        steps: equal time steps from each state to the horizon.
        continuations: rollouts from each state, in antithetic pairs.
        path: "fast" needs a `Market` and a `ProportionalChart`, and reads the actor in single
            precision, from a table if k <= 1. "direct" is the same in double precision with no
            table, and "textbook" is plain autograd. "auto" is fast where that applies.
        graph: "fixed_latent" is the method. `payoff` explains the others.
    """
    rollouts = Rollouts(problem, reference, path, graph)
    steps, pairs = whole("steps", steps), whole("continuations", continuations, 4, even=True) // 2
    time_left = torch.from_numpy(time_to_go(problem, states))
    wealth, factors = torch.from_numpy(states.wealth), torch.from_numpy(states.factors).T
    size = 2 + problem.market.k
    mean, covariance = np.zeros((len(states), size)), np.zeros((len(states), size, size))
    for block, counts in rollouts.blocks(len(states), pairs, 2, steps, "levels"):
        generators, parts = streams(seed, 0, block), []
        for count in counts:
            x, y = wealth[block, None].expand(-1, 2 * count), factors[:, block, None]
            noise = rollouts.noise(generators, count, steps)
            pathwise = rollouts.adjoints(time_left[block], x, y.expand(-1, *x.shape), noise)
            parts.append(pathwise.unflatten(2, (2, count)).mean(2))  # each with its mirror image
        for i, units in enumerate(torch.cat(parts, 2).unbind(1), block.start):
            mean[i], covariance[i] = units.mean(1).numpy(), units.cov().numpy() / pairs
    require_finite(mean, states)
    return Levels(mean[:, 0], mean[:, 1], mean[:, 2:], covariance)
