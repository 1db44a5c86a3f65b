"""Harvest and recovery in one backward sweep, which gives the adjoint at every state."""

import warnings
from functools import partial

from pgdpo_lib.checks import choice, whole
from pgdpo_lib.deployment.extensions.assembly import discretise
from pgdpo_lib.deployment.numerics import Jet
from pgdpo_lib.deployment.policy import Policy, action_of
from pgdpo_lib.deployment.solver import LEAST_AVERSION, Action, Decoder, harvest_sweep
from pgdpo_lib.model import Domain, Problem, States
from pgdpo_lib.model.market import MAX_ASSETS

MAX_HORIZON = 200


def solve(
    problem: Problem,
    *,
    seed: int = 0,
    reference: object | None = None,
    max_rounds: int = 30,
    domain: Domain | None = None,
    representation: str | None = None,
) -> Policy:
    """The optimal `Policy`, by the backward sweep of notebook 14.

    What is past its limits is refused before long work. So is an infinite value, which gamma < 1,
    a predictor and unbounded weights can cause, and no bequest under a cap on consumption in money,
    which makes wealth worthless.

    Args:
        problem: with any constraints but `Smooth`.
        seed: scrambles the factor values at which the adjoint is fitted, and with costs those at
            which the band is measured. Another seed shows the size of the errors.
        reference: an actor or any policy; by default the myopic rule. It counts only with
            `max_rounds=1`, and is read at unit wealth unless wealth matters.
        max_rounds: 1 gives one recovery from the adjoint of the reference, with a warning and
            `converged = False`; that is refused with income. Any larger number gives the optimum.
        domain: where the policy must be accurate; by default `Domain()`. It is fitted there and on
            a wide margin, and extrapolated beyond.
        representation: of the adjoint in the factors. A "grid" follows the kinks that limits cause,
            and takes up to five factors. A "quadratic" takes 100, in a `Market` with power utility
            and fixed limits; see notebook 21. By default, the grid where it can serve.

    Example:
        >>> pg.solve(problem, seed=0).weights(t=0, wealth=1).round(2)
           Stocks  Bonds
        0    0.25    0.2
    """
    domain = Domain() if domain is None else domain
    _require_supported(problem, domain)
    seed, max_rounds = whole("seed", seed, 0), whole("max_rounds", max_rounds)
    choice("representation", representation, (None, "grid", "quadratic"))
    setting, grid = discretise(problem, domain, seed, max_rounds, representation)
    space, decode = setting.space, Decoder(setting, warm=True)

    def given(states: States, _: Jet) -> Action:
        return action_of(space, reference, states)

    if max_rounds == 1:
        act = partial(decode, hedges=False) if reference is None else given
        field, _ = harvest_sweep(setting, grid, act)
        warnings.warn("solve has not converged with max_rounds = 1", stacklevel=2)
        return Policy(problem, field, converged=False, changes=(), domain=domain, seed=seed)
    if reference is not None:
        action_of(space, reference, grid.states(problem.horizon))
    field, change = harvest_sweep(setting, grid, decode)
    slope = space.jet(field, probes := space.probes(domain)).slope[:, 0]
    if slope.max() > -LEAST_AVERSION:
        where = probes.describe(int(slope.argmax()))
        cause = f"the value is not strictly concave in wealth at {where}"
        doubt = "Is a limit far from convex in wealth, or the utility almost linear?"
        raise ValueError(f"problem: {cause}, so the decoder has no maximum. {doubt}")
    return Policy(problem, field, converged=True, changes=[change], domain=domain, seed=seed)


def _require_supported(problem: Problem, domain: Domain) -> None:
    for name, value, kind in (("problem", problem, Problem), ("domain", domain, Domain)):
        if not isinstance(value, kind):
            raise ValueError(f"{name} must be a {kind.__name__}, not {value!r}")
    whole("market k", problem.market.k, 0)  # the most that it may be depends on the grid
    if (years := problem.horizon) > MAX_HORIZON:
        raise ValueError(f"horizon: at most {MAX_HORIZON} years are supported, not {years:g}")
    if (n := whole("market n", problem.market.n)) > MAX_ASSETS:
        raise ValueError(f"market: at most {MAX_ASSETS} assets are supported, not {n}")
