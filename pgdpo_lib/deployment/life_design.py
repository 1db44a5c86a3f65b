"""The design of a problem with income, whose wealth axis ends where one cannot borrow.

Near that edge, saving carries wealth across many nodes in an instant, in either direction. So the
differences there are upwind, and Newton's method is repeated until it settles.
"""

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.basis import Basis
from pgdpo_lib.deployment.design import Design
from pgdpo_lib.deployment.equations import Equations, Terms
from pgdpo_lib.deployment.field import Jet
from pgdpo_lib.deployment.life import to_ratio, with_salary
from pgdpo_lib.deployment.sweep import Equation
from pgdpo_lib.deployment.wealth_axis import WealthAxis
from pgdpo_lib.model.income import Income, pay
from pgdpo_lib.model.states import States

_POOR = 3e-3  # salaries of wealth, below which differences are of first order
_FLAT = 1e-3  # a slope too small for its relative changes to matter


class LifeDesign(Design):
    """The nodes are multiples of one `salary`. It is None for the adjoint, where any will do.

    Near zero wealth a value is a straight line, and the adjoint can be a square root.
    """

    def __init__(
        self,
        basis: Basis,
        factors: Array,
        axis: WealthAxis,
        relevance: Array,
        tolerance: float,
        income: Income,
        salary: float | None,
    ) -> None:
        self._income, self._salary, self._is_adjoint = income, salary or 1.0, salary is None
        super().__init__(basis, factors, axis, relevance, tolerance)

    def states(self, horizon: float, time_left: float) -> States:
        ratios = super().states(horizon, time_left)
        income = self._salary * pay(self._income, ratios.t)
        return States(ratios.t, self._salary * ratios.wealth, ratios.factors, income=income)

    def fit(self, values: Array, power: float) -> Array:
        return super().fit(values - power * np.log(self._salary), power)

    def jet(self, slice_: Array, power: float) -> Jet:
        return with_salary(super().jet(slice_, power), power, np.log(self._salary))

    def newton_step(
        self, slice_: Array, power: float, pace: Array, gain: float, terms: Terms, firmness: float
    ) -> Array:
        matrix = to_ratio(self.factors.shape[1])
        drift, covariance = terms.drift @ matrix.T, matrix @ terms.covariance @ matrix.T
        terms = terms._replace(drift=drift, covariance=covariance)
        return super().newton_step(slice_, power, pace, gain, terms, firmness)

    def upset(self, slice_: Array, power: float, move: Array) -> float:
        if not self._is_adjoint:
            return 0.0
        in_ratio = super().jet  # its slope in wealth is the same, and costs less
        before, after = (in_ratio(part, power).slope[:, 0] for part in (slice_, slice_ + move))
        return float((np.abs(after - before) / (np.abs(before) + _FLAT)).max())

    def _differences(self) -> Array:
        """Among the poorest nodes, one-sided differences in wealth or in its square root."""
        stencils, exponent = super()._differences(), 0.5 if self._is_adjoint else 1.0
        count = int((self.axis.nodes < np.log(_POOR)).sum())
        gaps = exponent * np.diff(self.axis.nodes)[:count]
        ahead = np.outer(exponent / np.expm1(gaps), [0, 0, -1, 1, 0])
        behind = np.vstack([ahead[0], np.outer(exponent / np.expm1(-gaps[:-1]), [0, 1, -1, 0, 0])])
        span = (np.exp(gaps) - np.exp(-np.r_[np.inf, gaps[:-1]]))[:, None]
        slope, damping = (ahead + behind) / 2, (ahead - behind) / 2
        stencils[1:, :count] = slope, exponent * (slope + 4 * damping / span), damping
        return stencils


def without_borrowing(equations: Equations, design: Design, adjoint: Equation) -> Equation:
    """The adjoint's equation with its boundary condition.

    Someone at the poorest node who spends more than her income must soon spend just that. Her psi
    then approaches log U'(income) like a square root, which gives its slope and curvature.
    """
    edge, ratio = np.arange(len(design.factors)), to_ratio(design.factors.shape[1])[0]

    def equation(states: States, psi: Jet) -> Terms:
        assert states.income is not None
        income, spent = states.income[edge], equations.rate(states, psi.value) * states.wealth
        slope = (psi.value[edge] - equations.preferences.price(np.log(income))) / 2
        bound = edge[(spent[edge] > income) & (income > 0) & (slope < 0)]
        change = slope[bound] - psi.slope[bound, 0]
        psi.slope[bound] += np.outer(change, ratio)
        psi.curvature[bound] += np.multiply.outer(change / 2, np.outer(ratio, ratio))
        terms = adjoint(states, psi)
        # There the equation responds to psi itself, and no longer to its neighbour.
        response = terms.drift[bound] @ ratio + ratio @ terms.covariance[bound] @ ratio / 4
        terms.decay[bound] += response / 2
        terms.drift[bound, 0] -= response
        return terms

    return equation
