"""The states that matter: for training, for held-out diagnostics, and for `solve`."""

from dataclasses import dataclass

import numpy as np

from pgdpo_lib.checks import Array, choice, floats, number, whole
from pgdpo_lib.model.market import Market, support_of
from pgdpo_lib.model.problem import Problem
from pgdpo_lib.model.states import States

SPLITS = ("iid", "wealth_edge", "factor_edge", "stress")


@dataclass(frozen=True)
class Domain:
    """The states that matter: where an actor is trained, and where `solve` is accurate.

    Samples are uniform in it, with the time left in [T / 100, T].

    Args:
        wealth: the least and the most, in your own money. `solve` needs it only if the utility is
            not a power or a limit depends on wealth.
        factors: (lowest, highest), each (k,). By default, 2.5 long-run standard deviations on
            either side of the mean in a `Market`, and else a bounded support.
        edge: the splits `factor_edge` and `stress` put each factor at plus and minus this.
    """

    wealth: tuple[float, float] = (0.3, 3.0)
    factors: tuple[Array, Array] | None = None
    edge: float = 1.5

    def __post_init__(self) -> None:
        number("highest wealth", self.wealth[1], at_least=number("wealth", self.wealth[0], above=0))

    def factor_range(self, problem: Problem) -> Array:
        """The lowest and highest value of each factor, (2, k)."""
        market = problem.market
        if self.factors is not None:
            ends = floats("factors", self.factors)
            if ends.size != 2 * market.k or (np.diff(ends.reshape(2, -1), axis=0) < 0).any():
                raise ValueError(f"factors must be (lowest, highest), each of length {market.k}")
            return ends.reshape(2, market.k)
        support = support_of(market)
        if not isinstance(market, Market):
            if not np.isfinite(support).all():
                advice = "give the Domain a range, since this market implies none"
                example = "domain=Domain(factors=(lowest, highest))"
                raise ValueError(f"factors: {advice}, as in {example}")
            return support
        reach = 2.5 * np.sqrt(np.diag(market.stationary_covariance))
        return np.stack([market.factor_mean - reach, market.factor_mean + reach]).clip(*support)

    def sample(
        self, problem: Problem, count: int, *, seed: int | np.random.Generator, split: str = "iid"
    ) -> States:
        """`count` states. `split` is iid, or an edge: wealth_edge, factor_edge or stress."""
        choice("split", split, SPLITS)
        rng, turn = np.random.default_rng(seed), np.arange(whole("states", count))
        (poor, rich), horizon = self.wealth, problem.horizon
        share = rng.uniform(size=count)
        time_left = rng.uniform(horizon / 100, horizon, count)
        lowest, highest = self.factor_range(problem)
        factors = rng.uniform(lowest, highest, (count, problem.market.k))
        if split == "wealth_edge":
            share = 0.05 * share + 0.95 * (turn >= count // 2)
        if split == "stress":
            share = (turn % 2).astype(float)
            time_left = np.where(turn // 2 % 2, horizon, horizon / 100)
        if split in ("factor_edge", "stress"):
            factors[:] = np.where(turn % 2, self.edge, -self.edge)[:, None]
        return States(horizon - time_left, poor + (rich - poor) * share, factors)
