"""Harvest and recovery in one backward sweep, which gives the adjoint at every state."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from pgdpo_lib.checks import Array, whole
from pgdpo_lib.deployment.coverage import cover
from pgdpo_lib.deployment.decoder import Decoder
from pgdpo_lib.deployment.design import Design
from pgdpo_lib.deployment.equations import LEAST_AVERSION, Action, Equations, Terms
from pgdpo_lib.deployment.field import Field, Jet
from pgdpo_lib.deployment.life import jet_at, last_moment
from pgdpo_lib.deployment.life_design import without_borrowing
from pgdpo_lib.deployment.policy import Policy
from pgdpo_lib.deployment.preferences import Preferences
from pgdpo_lib.deployment.rules import action_of
from pgdpo_lib.deployment.sweep import UnresolvedError, sweep
from pgdpo_lib.deployment.wealth_axis import WealthAxis
from pgdpo_lib.deployment.wealth_effects import (
    axis_for,
    moving_limits,
    probes,
    require_continuous_limits,
    varies_with_wealth,
)
from pgdpo_lib.model.domain import Domain
from pgdpo_lib.model.market import MAX_ASSETS, MAX_FACTORS
from pgdpo_lib.model.problem import Problem, consumption_rates
from pgdpo_lib.model.serialisation import own_code
from pgdpo_lib.model.states import States

MAX_HORIZON = 200


def solve(
    problem: Problem,
    *,
    seed: int = 0,
    reference: object | None = None,
    max_rounds: int = 30,
    domain: Domain | None = None,
) -> Policy:
    """The optimal policy, accurate in `domain`, under any constraints but `Smooth`.

    `seed` scrambles the design states. With `max_rounds=1`, the answer is instead one recovery from
    the adjoint of `reference` (a trained actor or any policy; by default the myopic rule), and
    comes with a warning and `converged = False`. A second round does not depend on the first.
    """
    domain = Domain() if domain is None else domain
    _require_supported(problem, domain)
    seed, max_rounds = whole("seed", seed, 0), whole("max_rounds", max_rounds)
    decoder, preferences = Decoder(problem, warm=True), Preferences(problem.utility, domain.wealth)
    tried, code = probes(problem, domain), set(own_code(problem))
    needs_wealth = not preferences.gamma
    if code & {"constraints", "consumption"}:
        require_continuous_limits(problem, tried)
        needs_wealth |= varies_with_wealth(partial(moving_limits, problem), tried)
    if problem.income:
        _require_scaling(problem, preferences, needs_wealth, max_rounds)
    if code & {"constraints", "market"}:  # fails before any long work
        no_hedge = np.zeros((len(tried), problem.market.k + bool(problem.income)))
        Decoder(problem, warm=False)(tried, np.ones(len(tried)), no_hedge)
    axis = axis_for(problem, preferences, tried) if needs_wealth else WealthAxis()
    design = cover(problem, domain, seed, axis, needs_wealth)
    equations = Equations(problem, preferences, design.axis)

    def given(states: States, _: Jet) -> Action:
        return action_of(problem, reference, states)

    if max_rounds == 1:
        act = partial(equations.decode, decoder, hedges=False) if reference is None else given
        field, _ = _harvest(equations, design, act)
        warnings.warn("solve has not converged with max_rounds = 1", stacklevel=2)
        return Policy(problem, field, converged=False, changes=(), domain=domain)
    if reference is not None:
        action_of(problem, reference, design.states(problem.horizon, problem.horizon))
    field, change = _harvest(equations, design, partial(equations.decode, decoder))
    slope = jet_at(problem, field, tried).slope[:, 0]
    if slope.max() > -LEAST_AVERSION:
        raise ValueError(
            f"problem: the value is not strictly concave in wealth at "
            f"{tried.describe(int(slope.argmax()))}, so the decoder has no maximum. Is a limit far "
            "from convex in wealth, or the utility almost linear?"
        )
    return Policy(problem, field, converged=True, changes=[change], domain=domain)


def _require_supported(problem: Problem, domain: Domain) -> None:
    for name, value, kind in (("problem", problem, Problem), ("domain", domain, Domain)):
        if not isinstance(value, kind):
            raise ValueError(f"{name} must be a {kind.__name__}, not {value!r}")
    market = problem.market
    for name, size, most, unit in (
        ("horizon", problem.horizon, MAX_HORIZON, "years"),
        ("market", whole("market n", market.n), MAX_ASSETS, "assets"),
        ("market", whole("market k", market.k, 0), MAX_FACTORS, "factors"),
    ):
        if size > most:
            raise ValueError(f"{name}: at most {most} {unit} are supported, not {size:g}")


def _require_scaling(
    problem: Problem, preferences: Preferences, needs_wealth: bool, max_rounds: int
) -> None:
    """With income, the answer must depend on money only through wealth over income."""
    if not preferences.gamma:
        raise ValueError(
            f"utility: with income it must be a power, such as CRRA, which "
            f"{type(problem.utility).__name__} is not"
        )
    if needs_wealth:
        raise ValueError(
            "constraints: with income, a limit on weights or consumption may depend on time and "
            "the factor, but not on wealth"
        )
    if max_rounds == 1:
        raise ValueError("max_rounds must be at least 2 with income")


def _harvest(
    equations: Equations, design: Design, act: Callable[[States, Jet], Action]
) -> tuple[Field, float]:
    problem, gamma = equations.problem, equations.preferences.gamma

    def adjoint(states: States, psi: Jet) -> Terms:
        widths = design.widths(problem.horizon - states.t[0])
        return equations.adjoint(states, psi, act(states, psi), widths)

    final = _final_adjoint(equations, design)
    equation = without_borrowing(equations, design, adjoint) if problem.income else adjoint
    try:
        return sweep(problem, design, equation, final, -(gamma or 0), "solving")
    except UnresolvedError as error:
        when, explodes = f"once about {error.time_left:.3g} years are left", error.explodes
    if not explodes:
        raise ValueError(
            f"problem: the market or the limits change too often in time: the sweep ran out of "
            f"steps {when}"
        )
    if gamma and gamma < 1:
        raise ValueError(
            f"horizon: the value is infinite, or too close to it: with gamma = {gamma:g} it "
            f"explodes {when}. Shorten the horizon or bound the weights"
        )
    raise ValueError(
        f"problem: the marginal value changes too fast to resolve {when}, so the value may be "
        "infinite. Bound the weights, or check the market's Sharpe ratios and its support"
    )


def _final_adjoint(equations: Equations, design: Design) -> Array:
    """A last unit of wealth is left, or consumed in the last moment if that is worth more."""
    problem, preferences, axis = equations.problem, equations.preferences, equations.axis
    states = design.states(problem.horizon, 0.0)
    cushion, moment = axis.cushion(0.0, states.wealth), last_moment(problem)
    with np.errstate(divide="ignore"):
        psi = np.log(problem.bequest) + preferences.price(np.log(cushion))
        if problem.consumption:
            wanted = (equations.inflow(states) + cushion / moment) / states.wealth
            rate = wanted.clip(*consumption_rates(problem.consumption, states).T)
            propensity = equations.propensity(states, rate, design.widths(0.0)).clip(0)
            share = np.where(rate == wanted, 1, moment * propensity)
            psi = np.maximum(psi, np.log(share) + preferences.price(equations.spent(states, rate)))
    if not np.isfinite(psi).all():
        raise ValueError(
            "bequest: with none, and a cap on consumption in money, wealth beyond what can be "
            "spent is worthless, so no policy is best. Give a positive bequest"
        )
    return psi
