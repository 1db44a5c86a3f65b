"""Choose the fast or the textbook path, and feed it antithetic noise in blocks of bounded size."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor

from pgdpo_lib.adjoints.fast import fast_adjoints
from pgdpo_lib.adjoints.textbook import textbook_adjoints
from pgdpo_lib.checks import Array, choice, whole
from pgdpo_lib.model import Problem, ProportionalChart, States, is_affine, require_the_papers_model
from pgdpo_lib.progress import progress
from pgdpo_lib.reference.interface import Reference

PATHS = ("auto", "fast", "direct", "textbook")
_NORMALS_A_BLOCK = 2**23
_Streams = list[np.random.Generator]


class Rollouts:
    """The pathwise `adjoints` of one reference; see `textbook_adjoints` for their shapes.

    `path` is `fast`, `direct` (the fast path in double precision, with no table), `textbook`, or
    `auto`, which is fast wherever that applies.
    """

    def __init__(self, problem: Problem, reference: Reference, path: str, graph: str) -> None:
        require_the_papers_model(problem, "harvesting")
        choice("path", path, PATHS)
        market = problem.market
        is_proportional = isinstance(reference.chart, ProportionalChart)
        fast_applies = is_affine(market) and is_proportional and graph == "fixed_latent"
        if path in ("fast", "direct") and not fast_applies:
            needs = "a Market, a ProportionalChart and the fixed-latent graph"
            raise ValueError(f"path {path!r} needs {needs}")
        self._is_textbook = path == "textbook" or not fast_applies
        self.shocks = market.k + (market.n if self._is_textbook else 1)
        textbook = partial(textbook_adjoints, problem, reference, graph=graph)
        fast = partial(fast_adjoints, problem, reference, table=path != "direct")
        self._differentiate = textbook if self._is_textbook else fast

    def adjoints(self, *batch: Tensor, second_order: bool = True) -> Tensor:
        """Of the rollouts that the time left, wealth, factors and noise give, as in `Batch`."""
        return self._differentiate(batch, second_order)

    def blocks(
        self, states: int, units: int, paths_a_unit: int, steps: int, task: str
    ) -> Iterator[tuple[slice, list[int]]]:
        """Split the work: a slice of states, and how many of their units to run at a time."""
        most = 2048 if self._is_textbook else 2**16
        paths = min(most, _NORMALS_A_BLOCK // (max(steps, 1) * self.shocks))
        at_once = max(1, paths // paths_a_unit)
        together = max(1, at_once // units)
        counts = [min(at_once, units - done) for done in range(0, units, at_once)]
        for first in progress(range(0, states, together), task):
            yield slice(first, min(first + together, states)), counts

    def noise(self, streams: _Streams, pairs: int, steps: int, copies: int = 1) -> Tensor:
        """Normals (steps, d, S, P): the paths, then their mirror images, and all `copies` times."""
        draws = np.stack([rng.standard_normal((pairs, steps, self.shocks)) for rng in streams])
        half = torch.from_numpy(draws).permute(2, 3, 0, 1).contiguous()
        return (half[..., None, :] * half.new_tensor([[1], [-1]] * copies)).flatten(3)


def streams(seed: int, bank: int, block: slice) -> _Streams:
    """One generator a state, so that its draws do not depend on how the work is split."""
    seed = whole("seed", seed, 0)
    return [np.random.default_rng([seed, bank, i]) for i in range(block.start, block.stop)]


def time_to_go(problem: Problem, states: States) -> Array:
    time_left = states.time_left(problem)
    if (time_left <= 0).any():
        raise ValueError(f"states: no time is left at {states.describe(int(time_left.argmin()))}")
    return time_left


def require_finite(values: Array, states: States) -> None:
    if (bad := ~np.isfinite(values).reshape(len(states), -1).all(1)).any():
        cause = "a rollout overflowed or left the domain of the utility"
        state = states.describe(int(bad.argmax()))
        raise ValueError(f"the adjoints are not finite at {state}: {cause}")
