"""The shifted wealth row zeta^X = Z^X - (P sigma)^X, by anchored nested antithetic regression."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from pgdpo_lib.adjoints.levels import Levels
from pgdpo_lib.adjoints.rollouts import Rollouts, require_finite, streams, time_to_go
from pgdpo_lib.checks import Array, number, whole
from pgdpo_lib.model import Problem, States, coefficients_at, step
from pgdpo_lib.reference.interface import Reference


@dataclass(frozen=True, eq=False)
class Shift:
    """Estimates along the n + k Brownian motions, each (S, n + k).

    Args:
        zeta: the shifted wealth row, Z^X - (P sigma)^X.
        standard_error: of zeta: HC1, and that of the anchor in quadrature.
        anchor: (P sigma)^X under the reference.
        raw_moment: Z^X as a plain sample moment, with no regression and no anchor.
    """

    zeta: Array
    standard_error: Array
    anchor: Array
    raw_moment: Array

    @property
    def z(self) -> Array:
        """The Brownian coefficient Z^X."""
        return self.anchor + self.zeta

    @property
    def snr(self) -> Array:
        """The norm of zeta over its standard error's, (S,); about 1 where it is not resolved."""
        return _ratio_of_norms(self.zeta, self.standard_error)

    @property
    def share(self) -> Array:
        """The norm of zeta over that of Z, (S,)."""
        return _ratio_of_norms(self.zeta, self.z)


def outer_paths(problem: Problem, outer: int | None = None) -> int:
    """The signed outer paths for a `problem`: `outer`, checked, or else the paper's budget.

    That is about five pairs for each Brownian motion.
    """
    dimensions = problem.market.n + problem.market.k
    if outer is None:
        return 512 * math.ceil(5 * dimensions / 256)
    if whole("outer", outer, even=True) // 2 <= dimensions:
        cause = f"needs more antithetic pairs than its {dimensions} Brownian dimensions"
        least = f"at least {2 * dimensions + 2} paths"
        raise ValueError(f"outer = {outer} is too small: the regression {cause}, so {least}")
    return outer


def estimate_shift(
    problem: Problem,
    reference: Reference,
    states: States,
    levels: Levels,
    *,
    seed: int,
    steps: int = 16,
    outer: int | None = None,
    inner: int = 8,
    ridge: float = 0.0,
    path: str = "auto",
    graph: str = "fixed_latent",
) -> Shift:
    """Estimate the `Shift`: regress the next step's adjoint on the first Brownian increment.

    The draws are independent of those behind the levels, also under the same seed.

    Args:
        problem: as in `harvest_levels`, like `reference`, `states`, `seed` and `steps`.
        levels: at these states, which anchor the regression.
        outer: signed first increments; by default `outer_paths(problem)`.
        inner: antithetic continuations, which both signs of an increment share.
        ridge: added to the diagonal of the regression's Gram matrix.
        path: as in `harvest_levels`, like `graph`.
    """
    rollouts = Rollouts(problem, reference, path, graph)
    pairs, inner = outer_paths(problem, outer) // 2, whole("inner", inner, 2, even=True)
    steps, ridge = whole("steps", steps), number("ridge", ridge, at_least=0)
    if len(levels.lambda_x) != len(states):
        raise ValueError(f"levels are for {len(levels.lambda_x)} states, not {len(states)}")
    market, time_left = problem.market, time_to_go(problem, states)
    h, dimensions = time_left / steps, market.n + market.k
    results = np.zeros((4, len(states), dimensions))

    def next_states(i: int, action: tuple[Array, Array], increments: Array) -> Array:
        """(1 + k, 2, pairs): wealth and factors after the increments and after their negatives."""
        start = (states.t[i], states.wealth[i], states.factors[i], *action, h[i])
        t, x, y, weights, consumed, width = (torch.tensor(value)[None] for value in start)
        signed = torch.from_numpy(np.vstack([increments, -increments]))
        moved = step(market, t, x, y, weights, consumed, width, signed)
        return torch.column_stack(moved).T.reshape(-1, 2, pairs).numpy()

    for block, counts in rollouts.blocks(len(states), pairs, 2 * inner, steps, "shift"):
        indices, generators = range(block.start, block.stop), streams(seed, 1, block)
        control = reference.control(states[block])
        normals = np.array([rng.standard_normal((pairs, dimensions)) for rng in generators])
        designs = np.sqrt(h[block, None, None]) * normals
        starts = np.stack(list(map(next_states, indices, zip(*control, strict=True), designs)), 1)
        means = []
        for part in torch.from_numpy(starts).split(counts, -1):  # (1 + k, S, 2, count)
            futures = part.shape[-1] * inner // 2
            start = part.repeat_interleave(inner // 2, -1).tile(2).flatten(2)
            noise = rollouts.noise(generators, futures, steps - 1, copies=2)
            left = torch.from_numpy((time_left - h)[block])
            pathwise = rollouts.adjoints(left, start[0], start[1:], noise, second_order=False)
            means.append(pathwise.reshape(len(indices), 2, 2, -1, inner // 2).mean((2, 4)).numpy())
        up, down = np.concatenate(means, -1).swapaxes(0, 1)
        responses = np.exp(-problem.discount * h[block, None]) * (up - down) / 2
        for i, weights, design, y in zip(indices, control.weights, designs, responses, strict=True):
            anchor, anchor_variance = _anchor(problem, states, levels, i, weights)
            zeta, variance = _regress(design, y - design @ anchor, ridge)
            error = np.sqrt(variance + anchor_variance)
            results[:, i] = zeta, error, anchor, y @ design / (pairs * h[i])
    require_finite(results[0], states)
    return Shift(*results)


def _anchor(
    problem: Problem, states: States, levels: Levels, i: int, weights: Array
) -> tuple[Array, Array]:
    """(P sigma)^X at state i, and its sampling variance."""
    n, k, at = problem.market.n, problem.market.k, coefficients_at(problem.market, states[[i]])
    exposure = states.wealth[i] * weights @ at.return_loading.reshape(n, n + k).numpy()
    sigma = np.vstack([exposure, at.factor_loading.reshape(k, n + k).numpy()])
    anchor = np.r_[levels.p_xx[i], levels.p_xy[i]] @ sigma
    if levels.covariance is None:
        return anchor, np.zeros(n + k)
    return anchor, (levels.covariance[i, 1:, 1:] @ sigma * sigma).sum(0).clip(0)


def _regress(design: Array, response: Array, ridge: float) -> tuple[Array, Array]:
    """Least-squares slopes and their HC1 variances."""
    x, y = torch.from_numpy(design), torch.from_numpy(response)
    rows, columns = x.shape
    gram = x.T @ x + ridge * torch.eye(columns, dtype=x.dtype)
    influence = torch.cholesky_inverse(torch.linalg.cholesky(gram)) @ x.T
    slopes = influence @ y
    variance = influence.square() @ (y - x @ slopes).square() * rows / (rows - columns)
    return slopes.numpy(), variance.numpy()


def _ratio_of_norms(top: Array, bottom: Array) -> Array:
    return np.linalg.norm(top, axis=1) / np.linalg.norm(bottom, axis=1).clip(1e-300)
