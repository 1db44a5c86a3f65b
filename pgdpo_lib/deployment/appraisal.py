"""The value of a rule, and an upper bound on that of any rule. Notebook 14 derives both.

A sweep values the rule without sampling. By Ito's formula, that value is wrong by the mean of its
equation's residual along the rule's paths, which simulation adds back. The upper bound is the
decoded rule's value plus Fenchel's gaps against the deflator that the adjoint implies. Neither
needs the fields to be accurate.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.coverage import MAX_FACTORS_WITH_WEALTH, cover
from pgdpo_lib.deployment.decoder import Decoder
from pgdpo_lib.deployment.design import Design
from pgdpo_lib.deployment.equations import Action, Equations, Terms
from pgdpo_lib.deployment.field import Field, Jet
from pgdpo_lib.deployment.life import jet_at, salary
from pgdpo_lib.deployment.policy import Policy
from pgdpo_lib.deployment.preferences import Preferences
from pgdpo_lib.deployment.rules import FeedbackRule, action_of, warmed
from pgdpo_lib.deployment.sampling import Feedback, Plan, follow
from pgdpo_lib.deployment.sweep import UnresolvedError, sweep
from pgdpo_lib.deployment.wealth_axis import WealthAxis
from pgdpo_lib.deployment.wealth_effects import probes, varies_with_wealth
from pgdpo_lib.model.domain import Domain
from pgdpo_lib.model.problem import Problem
from pgdpo_lib.model.states import States

_LARGEST_LOG = 600.0
_OMINOUS = 5.0  # the log of how many typical paths one path outweighs


class Estimate(NamedTuple):
    """The log of a certainty equivalent, linearised: one unit for each antithetic pair of paths.

    The two rows of `units` use all the times of the plan, and every other one. `swept` is what the
    sweep alone gave, and `is_lopsided` says that a few paths carry much of the value. `bias` is an
    error that the units do not show.
    """

    units: Array
    swept: float = math.nan
    is_lopsided: bool = False
    bias: float = 0.0

    @property
    def mean(self) -> float:
        return float(self.units[0].mean())

    @property
    def error(self) -> float:
        fine, coarse = self.units
        error = math.hypot(
            fine.std(ddof=1) / math.sqrt(len(fine)), self.mean - coarse.mean(), self.bias
        )
        return error if math.isfinite(error) else math.inf

    @property
    def outlier(self) -> float:
        """What the most extreme pair adds to the mean, if it is much of the spread; else zero."""
        moves = np.abs(self.units[0] - self.mean) / self.units.shape[1]
        return float(moves.max()) if moves.max() > np.linalg.norm(moves) / 2 else 0.0


class Appraiser:
    """Values rules from one start, on the same shocks.

    `decoded` is the value of the rule that the guide's adjoint implies; none exceeds `bound`.
    """

    def __init__(self, problem: Problem, guide: Policy, domain: Domain, plan: Plan) -> None:
        self._problem, self._adjoint, self._plan = problem, guide.field, plan
        self._preferences = Preferences(problem.utility, guide.domain.wealth)
        axis, has_wealth = guide.field.axis, len(guide.field.axis.nodes) > 1
        self._equations = Equations(problem, self._preferences, axis)
        self._decoder, self._tried = Decoder(problem, warm=True), probes(problem, domain)
        self._cover = partial(cover, problem, domain, plan.seed)
        at_start = WealthAxis(np.log(plan.start.wealth))
        unit = salary(problem, plan.start)[0] if problem.income else None
        self._design = self._cover(axis if has_wealth else at_start, has_wealth, unit)
        try:
            self._decoded_value = self._swept(self._decode, self._design)
        except UnresolvedError as error:
            raise ValueError(
                f"guide: its value cannot be resolved once about {error.time_left:.3g} years are "
                "left. Solve with a domain that contains the start, or bound the weights"
            ) from None
        self.decoded, self.bound = self._bounds()

    def value_of(self, policy: object) -> Estimate:
        """The value of any rule."""
        act, design = partial(action_of, self._problem, warmed(policy)), self._design
        may_jump = not isinstance(policy, FeedbackRule)

        def summary(states: States) -> Array:
            motion, rate, _ = act(states, False)
            return np.column_stack([motion.premium, motion.covariance[:, 0], rate])

        has_income = bool(self._problem.income)  # the axis is then a ratio, and blind to scale
        lacks_wealth = (has_income or len(design.axis.nodes) == 1) and varies_with_wealth(
            summary, self._tried
        )
        if lacks_wealth and not has_income and self._problem.market.k <= MAX_FACTORS_WITH_WEALTH:
            design, lacks_wealth = self._cover(WealthAxis(), True), False
        try:
            own = self._corrected(act, self._swept(act, design, rough=may_jump))
        except UnresolvedError as error:
            swept = -math.inf if error.explodes else math.nan
            return self._corrected(act, self._decoded_value)._replace(swept=swept)
        loss, correction = abs(self.decoded.mean - own.mean), abs(own.mean - own.swept)
        if may_jump and not lacks_wealth:  # at a jump, the paths' steps err as much as the sweep
            own = own._replace(bias=correction)
        if correction + own.error < 0.1 * loss + 1e-6:
            return own
        # Near a cliff in the rule's value the fit is wild, and the smooth best value serves better.
        other = self._corrected(act, self._decoded_value)._replace(swept=own.swept)
        is_sound = correction < loss / 4 and math.isfinite(own.error)
        return own if is_sound or (lacks_wealth and own.error < other.error) else other

    def _decode(self, states: States, _checked: object) -> Action:
        return self._equations.decode(
            self._decoder, states, jet_at(self._problem, self._adjoint, states)
        )

    def _swept(self, act: Feedback, design: Design, rough: bool = False) -> Field:
        problem, equations = self._problem, self._equations
        skipped = problem.horizon - self._plan.times[-1]
        states = design.states(problem.horizon, skipped)
        final = np.log(design.axis.cushion(0.0, states.wealth))
        if not problem.bequest:
            rate = equations.affordable(states, act(states, False).rate)
            if states.income is not None:  # it must last to the horizon
                rate = np.minimum(rate, states.income / states.wealth + 1 / skipped)
            final = equations.spent(states, rate)

        def value(states: States, chi: Jet) -> Terms:
            return equations.value(states, chi, act(states, False))

        return sweep(problem, design, value, final, 1.0, "valuing", rough, skipped)[0]

    def _corrected(self, act: Feedback, value: Field) -> Estimate:
        visits = follow(self._equations, act, value, self._plan, self._design.factors)
        data = np.stack([visit.terms for visit in visits], 1)
        estimate = self._estimate(value, [self._correction(data, every) for every in (1, 2)])
        residual, _, likelihood = data
        bend = 1 - self._preferences.aversion(np.array(self.decoded.mean))
        harm = bend * cumulative_trapezoid(residual, self._plan.times, axis=0, initial=0)
        harm -= np.median(harm, 1, keepdims=True)
        # A scout that almost pays for its rarity has neighbours, never drawn, that more than do.
        is_ominous = bool((harm + np.log(likelihood) / 2 > _OMINOUS).any())
        return estimate._replace(is_lopsided=estimate.is_lopsided or is_ominous)

    def _bounds(self) -> tuple[Estimate, Estimate]:
        equations, preferences, value = self._equations, self._preferences, self._decoded_value
        rows = []
        for states, action, chi, terms in follow(equations, self._decode, value, self._plan):
            psi = jet_at(self._problem, self._adjoint, states, second=True)
            drift = psi.ageing - equations.adjoint(states, psi, action).change
            unit = preferences.worth(chi) + np.log(equations.annuity(states.t))
            rows.append([*terms, drift, unit, *chain(*equations.rewards(states, action.rate))])
        data, left = np.stack(rows, 1), equations.left(states)
        lower = [self._correction(data, every) for every in (1, 2)]
        upper = [lower[every - 1] + self._fenchel_gaps(data, every, left) for every in (1, 2)]
        return self._estimate(value, lower), self._estimate(value, upper)

    def _correction(self, data: Array, every: int) -> Array:
        """What each pair of paths adds to a fitted value, in units of its `worth` at the start."""
        times, (residual, growth, likelihood) = self._plan.times[::every], data[:3, ::every]
        return _paired(_widths(times) * _weights(growth, times) * residual, likelihood)

    def _fenchel_gaps(self, data: Array, every: int, left: Array) -> Array:
        """The same for what could be gained at the deflator's prices, on the way and at the end."""
        problem, preferences, times = self._problem, self._preferences, self._plan.times[::every]
        _, growth, likelihood, drift, unit, *rewards = data[:, ::every]
        paid = [
            (_widths(times) * weight, amount)
            for weight, amount in zip(rewards[::2], rewards[1::2], strict=True)
        ]
        rows = [*range(len(times))] * len(paid)
        if problem.bequest:
            paid.append((np.full((1, len(left)), problem.bequest), left[None]))
            rows.append(-1)
        masses, amounts = map(np.vstack, zip(*paid, strict=True))
        masses *= _weights(growth, times)[rows]
        masses *= np.exp(preferences.worth(amounts) - unit[rows])
        mispricing = cumulative_trapezoid(drift, times, axis=0, initial=0)[rows]  # log(M / lambda)
        # Any start of the deflator gives a bound, and this one gives about the tightest.
        mispricing -= np.average(mispricing, weights=masses * likelihood[rows])
        rise = preferences.demand(preferences.price(amounts) + mispricing) - amounts
        gains = np.array([preferences.gain(*row) for row in zip(amounts, rise, strict=True)])
        gaps = (gains - np.exp(mispricing) * np.expm1(rise)).clip(0)
        return _paired(masses * gaps, likelihood[rows])

    def _estimate(self, value: Field, corrections: Sequence[Array]) -> Estimate:
        preferences, start, rows, shares = self._preferences, self._plan.start, [], []
        chi = jet_at(self._problem, value, start).value
        for terms in corrections:
            corrected = chi + preferences.rise(chi, terms.mean())
            units = np.exp(preferences.worth(chi) - preferences.worth(corrected))
            moves = (terms - terms.mean()) * units
            equivalent = preferences.level + np.exp(corrected)
            rows.append(np.log(equivalent) + moves * np.exp(corrected) / equivalent)
            shares.append(np.abs(moves * (1 - preferences.aversion(corrected))).max() / len(terms))
        swept = math.log(preferences.level + np.exp(chi[0].clip(-_LARGEST_LOG)))
        return Estimate(np.array(rows), swept, not shares[0] < 0.1)


def _weights(growth: Array, times: Array) -> Array:
    """How much a change in the value at each time and path counts at the start."""
    logs = cumulative_trapezoid(growth, times, axis=0, initial=0)
    # Squeezed, not cut, where they would overflow, so that the worst path still stands out.
    return np.exp(logs * _LARGEST_LOG / max(logs.max(), _LARGEST_LOG))


def _widths(times: Array) -> Array:
    """The trapezoid rule's weights, as a column."""
    return np.convolve(np.diff(times), [0.5, 0.5])[:, None]


def _paired(terms: Array, likelihood: Array) -> Array:
    """Sum terms (times, paths) over time, into one unit for each antithetic pair."""
    mean = (likelihood * terms).mean(1, keepdims=True)
    return (mean + likelihood * (terms - mean)).sum(0).reshape(2, -1).mean(0)
