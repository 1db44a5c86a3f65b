"""Iterated harvest and recovery: each recovered rule is the next reference."""

import math
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from pgdpo_lib.checks import Array, whole
from pgdpo_lib.deployment.backward_sweep import Harvester
from pgdpo_lib.deployment.field import AdjointField, Design
from pgdpo_lib.deployment.policy import Policy
from pgdpo_lib.deployment.rules import proportions
from pgdpo_lib.model.problem import Problem, States
from pgdpo_lib.recovery.screening import ScreenedProgram

MAX_HORIZON = 200
MAX_REVERSIONS = 5000  # the fastest factor's speed times the horizon
_TOLERANCE = 1e-4  # on the change in phi; the error left is about its square
_MOST_KNOTS = 400


def solve(
    problem: Problem, *, seed: int = 0, reference: object | None = None, max_rounds: int = 30
) -> Policy:
    """The optimal policy, for CRRA utility in a `Market` with any constraints but `Smooth`.

    The first reference is the myopic QP, or `reference` (a trained actor, or any policy) as it
    acts at unit wealth. `seed` scrambles the design states. A policy that has not settled within
    `max_rounds` comes with a warning and `converged = False`.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, not {problem!r}")
    market, gamma = problem.affine_market("solve"), problem.risk_aversion("solve")
    program = ScreenedProgram(market.covariance, problem.portfolio_limits("solve"))
    fastest, max_rounds = market.speed.max(initial=0), whole("max_rounds", max_rounds)
    if problem.horizon > MAX_HORIZON or fastest * problem.horizon > MAX_REVERSIONS:
        raise ValueError(
            f"horizon: at most {MAX_HORIZON} years, and {MAX_REVERSIONS} / speed, are supported; "
            f"got {problem.horizon:g} years at speed {fastest:g}"
        )
    design = Design(market, problem.horizon, whole("seed", seed, 0))
    harvest, knots = Harvester(problem, design), _first_knots(problem, fastest, gamma)

    def myopic(time_left: float, factors: Array) -> tuple[Array, Array]:
        rates = problem.consumption.rates if problem.consumption else (0.0, 0.0)
        rate = np.clip(1 / (problem.bequest ** (1 / gamma) + time_left), *rates)
        return myopic_weights, np.full(len(factors), rate)

    rule: Callable[[float, Array], tuple[Array, Array]] = myopic
    if reference is None:
        myopic_weights = program.solve(market.expected_excess(design.factors) / gamma).weights
    else:
        rule = partial(_at_unit_wealth, problem, reference)
    previous: AdjointField | None = None
    changes: list[float] = []
    for round_ in range(1, max_rounds + 1):
        field = harvest(rule, knots, f"round {round_}")
        scale = design.size(field.coefficients).clip(1)
        if previous is not None:
            changes.append((design.size(field.coefficients - previous.spline(knots)) / scale).max())
        knots, previous = _refined_knots(field, design, scale), field
        settled = bool(changes and changes[-1] < _TOLERANCE and len(knots) == len(field.knots))
        if settled:
            break
        if len(knots) > _MOST_KNOTS:
            raise ValueError(
                "problem: the marginal value changes too fast in time to resolve, so the value "
                "may be infinite. Shorten the horizon or bound the weights"
            )
        recovered = Policy(problem, field, converged=False, changes=changes, program=program)
        rule = partial(_at_unit_wealth, problem, recovered)
    if not settled:
        last = f"; the adjoint last changed by {changes[-1]:.1e}" if changes else ""
        warnings.warn(f"solve has not converged with max_rounds = {max_rounds}{last}", stacklevel=2)
    return Policy(problem, field, converged=settled, changes=changes)


def _at_unit_wealth(
    problem: Problem, policy: object, time_left: float, factors: Array
) -> tuple[Array, Array]:
    return proportions(problem, policy, States(problem.horizon - time_left, 1.0, factors))


def _first_knots(problem: Problem, fastest: float, gamma: float) -> Array:
    """Times left, closest together near the horizon, where the adjoint changes fastest."""
    pace = max(fastest, problem.bequest ** (-1 / gamma) if problem.consumption else 0, 0.2)
    reach = math.log1p(2 * pace * problem.horizon)
    spaced = np.expm1(np.linspace(0, reach, 1 + max(10, math.ceil(5 * reach))))
    return problem.horizon * (spaced / spaced[-1])


def _refined_knots(field: AdjointField, design: Design, scale: Array) -> Array:
    """Halve the intervals in which the spline's fourth derivative says that it is too coarse."""
    widths, cubic = np.diff(field.knots), field.spline.c[0]
    jumps = np.pad(6 * design.size(np.diff(cubic, axis=0)), 1)
    jumps[[1, -2]] = jumps[[2, -3]]  # a not-a-knot spline has no jump at these two
    errors = np.maximum(jumps[:-1], jumps[1:]) * widths**3 / 100
    coarse = errors > 5 * design.tolerance * scale[1:]
    return np.sort(np.r_[field.knots, (field.knots[:-1] + widths / 2)[coarse]])
