"""The value of a given rule, as chi: the log of its certainty equivalent."""

from collections.abc import Callable

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.extensions.mortality import Annuity
from pgdpo_lib.deployment.numerics import Field, Jet, RightSide
from pgdpo_lib.deployment.solver import Action, Grid, Setting
from pgdpo_lib.model import States

# What a rule does at these states, given which of them must be feasible.
Feedback = Callable[[States, Array | bool], Action]


class Valuation:
    """The value is `annuity` times the utility of its certainty equivalent."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.annuity = setting, Annuity(setting.problem)

    def equation(self, states: States, chi: Jet, action: Action) -> RightSide:
        """chi_tau: the rewards' gain on chi over the annuity, and the drift of U in chi's units."""
        setting = self.setting
        exponent = 1 - setting.preferences.aversion(chi.value)
        action = action._replace(rate=self.affordable(states, action.rate))
        source, decay, annuity = 0 * exponent, 0 * exponent, self.annuity(states.t)
        for reward in setting.rewards:
            weight, amount = reward(setting, states, action.rate)
            gain = setting.preferences.gain(chi.value, amount - chi.value)
            source += weight * gain / annuity
            decay -= weight * (1 + exponent * gain) / annuity
        return setting.generator(states, chi, action, source, exponent)._replace(decay=decay)

    def fit(self, act: Feedback, grid: Grid, skipped: float, may_jump: bool = False) -> Field:
        """Solve that equation, from `skipped` years before the horizon."""
        setting, states = self.setting, grid.states(skipped)
        final = np.log(grid.axis.cushion(0.0, states.wealth))
        if not setting.problem.bequest:  # the last consumption must be kept up to the horizon
            lasting = setting.space.most_spent(states, skipped) / states.wealth
            rate = self.affordable(states, act(states, False).rate)
            final = setting.amount(states, np.minimum(rate, lasting))

        def value(states: States, chi: Jet) -> RightSide:
            return self.equation(states, chi, act(states, False))

        return grid.sweep(value, final, 1.0, "valuing", may_jump, skipped)[0]

    def affordable(self, states: States, rate: Array) -> Array:
        """The rate, cut where it would take borrowing."""
        space = self.setting.space
        most = np.where(space.is_broke(states), space.most_spent(states) / states.wealth, np.inf)
        return np.minimum(rate, most)
