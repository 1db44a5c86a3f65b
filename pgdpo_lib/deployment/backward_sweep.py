"""Harvest the first adjoint of a wealth-independent reference at all design states at once.

This is the paper's adapted recursion lambda_j = E_j[D r_j + A_j' lambda_{j+1}], run backwards
from the horizon. Under CRRA the wealth shock integrates out in closed form and leaves a drift in
the factors, so the conditional mean needs only a few quadrature points.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.field import AdjointField, Design
from pgdpo_lib.deployment.simulation import revert
from pgdpo_lib.model.problem import Problem
from pgdpo_lib.progress import progress

_MOST_REFINEMENT = 256


class _Action(NamedTuple):
    """The reference at one knot and every design state."""

    weights: Array  # (D, n)
    risk: Array  # Sigma pi, (D, n)
    rate: Array  # (D,)


class Harvester:
    """Turns a reference `(time left, factors) -> (weights, consumption rate)` into its field."""

    def __init__(self, problem: Problem, design: Design) -> None:
        self._problem, self._design = problem, design
        self._market = market = problem.affine_market("solve")
        self._gamma = problem.risk_aversion("solve")
        self._excess = market.expected_excess(design.factors)
        self._onset = 0.0
        if problem.consumption:
            last_rate = np.clip(problem.bequest ** (-1 / self._gamma), *problem.consumption.rates)
            log_onset = (1 - self._gamma) * math.log(last_rate) - math.log(problem.bequest)
            self._onset = math.exp(min(log_onset, 300))
        if market.k == 1:
            nodes, masses = np.polynomial.hermite_e.hermegauss(7)
            self._normals, self._masses = nodes[:, None], masses / masses.sum()
        else:
            axes = np.sqrt(market.k) * np.eye(market.k)
            self._normals = np.vstack([axes, -axes]) if market.k else np.zeros((1, 0))
            self._masses = np.full(len(self._normals), 1 / len(self._normals))

    def __call__(
        self, reference: Callable[[float, Array], tuple[Array, Array]], knots: Array, task: str
    ) -> AdjointField:
        design = self._design

        def action(time_left: float) -> _Action:
            weights, rate = reference(time_left, design.factors)
            return _Action(weights, weights @ self._market.covariance, rate)

        coefficients = [design.fit(np.full(len(design.factors), np.log(self._problem.bequest)))]
        later = action(0.0)
        for j in progress(range(1, len(knots)), task):
            earlier = action(knots[j])
            coefficients.append(self._cross(coefficients[-1], knots[j - 1 : j + 1], later, earlier))
            later = earlier
        steep = np.outer(np.log1p(self._onset * knots), design.fit(np.ones(len(design.factors))))
        return AdjointField(design.basis, knots, np.array(coefficients) - steep, self._onset)

    def _cross(self, start: Array, span: Array, later: _Action, earlier: _Action) -> Array:
        """Go back over one interval, halving the step until its extrapolation to zero settles."""
        width, size = span[1] - span[0], self._design.size
        summary = self._summary_between(later, earlier)
        fewest = max(1, math.ceil(width * self._market.speed.max(initial=0)))
        results, steps = [], fewest
        with np.errstate(all="ignore"):
            while steps <= _MOST_REFINEMENT * fewest:
                phi = start
                for j in range(steps):
                    phi = self._step(phi, width / steps, *summary((j + 0.5) / steps))
                results.append(phi)
                steps *= 2
                if len(results) >= 3:
                    coarse, middle, fine = results[-3:]
                    correction = (2 * fine - 3 * middle + coarse) / 3
                    if size(correction) <= self._design.tolerance * size(start).clip(1):
                        return 2 * fine - middle + correction
        if self._gamma < 1:
            raise ValueError(
                f"horizon: the value is infinite, or too close to it: with gamma = {self._gamma:g} "
                f"it explodes once about {span[1]:.3g} years are left. Shorten the horizon or "
                "bound the weights"
            )
        raise ValueError(
            f"problem: the marginal value changes too fast to resolve with {span[1]:.3g} years "
            "left. The market's Sharpe ratios are extreme, or the reference is very poor: bound "
            "the weights, or shrink the covariance"
        )

    def _summary_between(
        self, later: _Action, earlier: _Action
    ) -> Callable[[float], tuple[Array, Array, Array]]:
        """Growth of E[X^(1 - gamma)], factor drift and rate, as the action moves along a line."""
        market, gamma = self._market, self._gamma
        ends = (later, earlier)
        premium = [(end.weights * self._excess).sum(1) for end in ends]
        push = [(1 - gamma) * end.weights @ market.cross_covariance for end in ends]
        v00, v01, v11 = (
            (ends[i].weights * ends[j].risk).sum(1) for i, j in ((0, 0), (0, 1), (1, 1))
        )

        def at(share: float) -> tuple[Array, Array, Array]:
            rest = 1 - share
            rate = rest * later.rate + share * earlier.rate
            variance = rest**2 * v00 + 2 * rest * share * v01 + share**2 * v11
            certain = (
                market.risk_free + rest * premium[0] + share * premium[1] - gamma / 2 * variance
            )
            growth = (1 - gamma) * (certain - rate) - self._problem.discount
            return growth, rest * push[0] + share * push[1], rate

        return at

    def _step(
        self, coefficients: Array, h: float, growth: Array, push: Array, rate: Array
    ) -> Array:
        design = self._design
        moved = revert(self._market, design.factors, h, push, self._normals[:, None])
        after = design.basis.value(coefficients, np.vstack(list(moved))).reshape(len(moved), -1)
        mean = self._masses @ after
        # log E[exp(phi)] by two cumulants, which keeps a quadratic phi quadratic.
        phi = growth * h + mean + self._masses @ (after - mean) ** 2 / 2
        if self._problem.consumption:
            phi = np.logaddexp(phi, np.log(h) + (1 - self._gamma) * np.log(rate))
        return design.fit(phi)
