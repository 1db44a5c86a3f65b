"""The adjoint of a rule at every state, by one sweep back from the horizon."""

from collections.abc import Callable

from pgdpo_lib.deployment.numerics import Field, Jet, RightSide, UnresolvedError
from pgdpo_lib.deployment.solver.adjoint import adjoint_equation, final_adjoint
from pgdpo_lib.deployment.solver.grid import Grid
from pgdpo_lib.deployment.solver.setting import Action, Point, Setting
from pgdpo_lib.model import States


def harvest_sweep(
    setting: Setting, grid: Grid, act: Callable[[States, Jet], Action]
) -> tuple[Field, float]:
    """The adjoint of the rule `act`, which may read that adjoint as the sweep finds it."""
    horizon, gamma = setting.problem.horizon, setting.preferences.gamma

    def adjoint(states: States, psi: Jet) -> RightSide:
        widths = grid.widths(horizon - states.t[0])
        return adjoint_equation(setting, Point(states, psi, act(states, psi), widths))

    final = final_adjoint(setting, grid.states(0.0), grid.widths(0.0))
    try:
        return grid.sweep(grid.with_boundary(setting, adjoint), final, -(gamma or 0), "solving")
    except UnresolvedError as error:
        when, explodes = f"once about {error.when:.3g} years are left", error.explodes
    if not explodes:
        cause = "problem: the market or the limits change too often in time"
        raise ValueError(f"{cause}: the sweep ran out of steps {when}")
    if gamma and gamma < 1:
        cause = f"horizon: the value is infinite, or too close to it: with gamma = {gamma:g}"
        raise ValueError(f"{cause} it explodes {when}. Shorten the horizon or bound the weights")
    cause = f"the marginal value changes too fast to resolve {when}, so the value may be infinite"
    advice = "Bound the weights, or check the market's Sharpe ratios and its support"
    raise ValueError(f"problem: {cause}. {advice}")
