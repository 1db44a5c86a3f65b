"""Limits that move with the state: their term in the adjoint, and what they must satisfy."""

from functools import partial

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.dynamics import varies_with_scale
from pgdpo_lib.deployment.solver import Point, Setting, Term
from pgdpo_lib.model import Problem, States, consumption_rates, marginal_bounds, own_code


def moving_limits_term(setting: Setting, at: Point) -> Term:
    """nu' x db/dx: the room that one more unit of wealth adds by moving the bounds themselves."""
    if not (solution := at.action.solution):
        return Term(0.0)
    bounds, rows = setting.problem.feasible.moving_bounds, setting.problem.feasible.moving_rows
    growth = marginal_bounds(bounds, at.states, at.width) - bounds(at.states)
    return Term((solution.multipliers[:, rows] * growth).sum(1))


def limits_need_wealth(problem: Problem, probes: States) -> bool:
    """Whether some bound depends on wealth. It raises if one jumps."""
    if not {"constraints", "consumption"} & set(own_code(problem)):
        return False
    _require_continuous(problem, probes)
    return varies_with_scale(partial(_bounds, problem), probes)


def nonconvex_limit(problem: Problem, states: States) -> str:
    """Why the limits are not convex in wealth and money held; empty if they seem to be.

    The money that each allows must be concave in wealth, which is tried at 32 times and factors.
    """
    names, wealth = _moving_names(problem), states.wealth
    grid = np.geomspace(wealth.min() / 1e3, wealth.max() * 1e3, 400)
    for i in range(32):
        line = states[[i]].with_wealth(grid)
        money = grid[:, None] * _bounds(problem, line)
        share = (np.diff(grid)[1:] / (grid[2:] - grid[:-2]))[:, None]
        chord = share * money[:-2] + (1 - share) * money[2:]
        sags = chord - money[1:-1] > 1e-6 * (np.abs(chord) + 1e-2 * grid[1:-1, None])
        for state, row in np.argwhere(sags)[:1]:
            need = "duality needs limits that are convex in wealth and money held"
            return f"{need}, and {names[row]} is not, near {line.describe(int(state) + 1)}"
    return ""


def _require_continuous(problem: Problem, states: States) -> None:
    """A bound that jumps as wealth changes has no moving-fibre term, so zoom in on the steepest."""
    for i in range(8):
        grid = np.geomspace(states.wealth.min() / 10, states.wealth.max() * 10, 1000)
        for _ in range(6):
            line = states[[i]].with_wealth(grid)
            steps = np.abs(np.diff(np.arctan(_bounds(problem, line)), axis=0))
            at = int(steps.max(1, initial=0).argmax())
            grid = np.linspace(grid[at], grid[at + 1], 20)
        if steps.max(initial=0) > 1e-4:
            raise ValueError(
                f"constraints: {_moving_names(problem)[steps[at].argmax()]} jumps as wealth "
                f"changes, at {line.describe(at)}. It may have kinks, but must be continuous"
            )


def _moving_names(problem: Problem) -> list[str]:
    names = [str(bound) for bound, entries in problem.feasible.moving.items() for _ in entries]
    return [*names, "Consumption min_rate", "Consumption max_rate"]


def _bounds(problem: Problem, states: States) -> Array:
    """The bounds that are functions, (B, m), each signed so that more is looser."""
    parts = [problem.feasible.moving_bounds(states)]
    if problem.consumption:
        parts.append(consumption_rates(problem.consumption, states) * [-1, 1])
    return np.hstack(parts)
