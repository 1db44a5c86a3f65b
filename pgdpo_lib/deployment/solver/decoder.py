"""The action that an adjoint implies: the maximiser of the Hamiltonian. With psi = log lambda^X,

    pi = argmax pi'(alpha + Sigma_RY psi_y) - gamma_V pi'Sigma pi / 2   within the limits,
    U'(C) = lambda^X                                                    within its bounds,

where alpha and Sigma are the assets' premia and covariance, Sigma_RY their covariance with the
factors, and gamma_V = -x psi_x the relative risk aversion of the value. See (a) in notebook 14. The
paper's own decoders, for adjoints at sampled states, are in `recovery/`.
"""

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.dynamics import Motion
from pgdpo_lib.deployment.numerics import Jet
from pgdpo_lib.deployment.solver.portfolio_qp import PortfolioQP
from pgdpo_lib.deployment.solver.setting import Action, Setting
from pgdpo_lib.model import States, consumption_rates
from pgdpo_lib.recovery.qp import Solution

LEAST_AVERSION = 1e-4  # keeps the QP concave where the adjoint is extrapolated


class Decoder:
    """From psi and its slopes to an action. `PortfolioQP` explains `warm`."""

    def __init__(self, setting: Setting, warm: bool) -> None:
        self._setting, self._program = setting, PortfolioQP(setting.space, warm)

    def __call__(self, states: States, psi: Jet, hedges: bool = True) -> Action:
        solution, motion = self.portfolio(states, psi, hedges)
        return Action(motion, best_rate(self._setting, states, psi.value), solution)

    def portfolio(self, states: States, psi: Jet, hedges: bool) -> tuple[Solution, Motion]:
        """Without `hedges`, psi_y is zero for the market's factors; a salary is still hedged."""
        psi_y = psi.slope[:, 1:].copy()
        psi_y[:, : self._setting.problem.market.k] *= hedges
        gamma_v = (-psi.slope[:, 0]).clip(LEAST_AVERSION) * self._setting.elasticity(states)
        return self._program(states, gamma_v, psi_y)


def best_rate(setting: Setting, states: States, psi: Array) -> Array:
    """C / X, where U'(C) = lambda unless a bound forbids it."""
    if not (consumption := setting.problem.consumption):
        return np.zeros(len(states))
    return wanted_rate(setting, states, psi).clip(*consumption_rates(consumption, states).T)


def wanted_rate(setting: Setting, states: States, psi: Array) -> Array:
    """The same with no bounds."""
    surplus = (setting.preferences.demand(psi) - np.log(states.wealth)).clip(-200, 200)
    return np.exp(surplus) + setting.preferences.level / states.wealth
