"""Value rules from one start on the same shocks, and choose the estimate that can be trusted."""

import math
from functools import partial

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.certificate.dual_bound import bounds
from pgdpo_lib.deployment.certificate.estimate import STRIDES, Estimate, Track, corrected
from pgdpo_lib.deployment.certificate.sampling import Plan, follow
from pgdpo_lib.deployment.certificate.value import Feedback, Valuation
from pgdpo_lib.deployment.dynamics import Preferences, varies_with_scale
from pgdpo_lib.deployment.extensions.assembly import setting_of, value_grid
from pgdpo_lib.deployment.numerics import Field, UnresolvedError
from pgdpo_lib.deployment.policy import FeedbackRule, Policy, action_of, warmed
from pgdpo_lib.deployment.solver import Action, Decoder
from pgdpo_lib.model import Domain, Problem, States

_DOMINANT = 5.0  # the log of how many typical paths one path must outweigh to cast doubt


class Appraiser:
    """`decoded` is the value of the rule that the guide's adjoint implies; none exceeds `bound`."""

    def __init__(self, problem: Problem, guide: Policy, domain: Domain, plan: Plan) -> None:
        preferences = Preferences(problem.utility, guide.domain.wealth)
        self._setting = setting = setting_of(problem, preferences, guide.field.axis)
        self._valuation, decoder = Valuation(setting), Decoder(setting, warm=True)
        self._plan, self._skipped = plan, problem.horizon - plan.times[-1]
        self._grid = value_grid(setting, domain, plan.seed, plan.start)

        def decode(states: States, _checked: object) -> Action:
            return decoder(states, setting.space.jet(guide.field, states))

        try:
            self._best = self._valuation.fit(decode, self._grid, self._skipped)
        except UnresolvedError as error:
            raise ValueError(
                f"guide: its value cannot be resolved once about {error.when:.3g} years are left. "
                "Solve with a domain that contains the start, or bound the weights"
            ) from None
        self.decoded, self.bound = bounds(self._valuation, guide.field, decoder, self._best, plan)
        # A quadratic misses the kinks of every rule about alike, which casts no doubt on any.
        self._misfit = 0.0 if self._grid.follows_kinks else self.decoded.mean - self.decoded.swept
        self.decoded = self.decoded._replace(swept=self.decoded.swept + self._misfit)

    def value_of(self, policy: object) -> Estimate:
        """The value of any rule."""
        space, grid = self._setting.space, self._grid
        act = partial(action_of, space, warmed(policy))
        may_jump = not isinstance(policy, FeedbackRule)

        def summary(states: States) -> Array:
            motion, rate, _ = act(states, False)
            return np.column_stack([motion.premium, motion.covariance.first, rate])

        needs_wealth = not grid.has_wealth and varies_with_scale(summary, space.probes(grid.domain))
        grid = grid.with_wealth() if needs_wealth else grid
        lacks_wealth = needs_wealth and not grid.has_wealth
        try:
            own = self._corrected(act, self._valuation.fit(act, grid, self._skipped, may_jump))
        except UnresolvedError as error:
            swept = -math.inf if error.explodes else math.nan
            return self._corrected(act, self._best)._replace(swept=swept)
        loss, correction = abs(self.decoded.mean - own.mean), abs(own.mean - own.swept)
        if may_jump and not lacks_wealth:  # at a jump, the paths' steps err as much as the sweep
            own = own._replace(bias=correction)
        if correction + own.error < 0.1 * loss + 1e-6:
            return own
        # Near a cliff in the rule's value the fit is wild, and the smooth best value serves better.
        other = self._corrected(act, self._best)._replace(swept=own.swept)
        is_sound = correction < loss / 4 and math.isfinite(own.error)
        return own if is_sound or (lacks_wealth and own.error < other.error) else other

    def _corrected(self, act: Feedback, value: Field) -> Estimate:
        plan, preferences = self._plan, self._setting.preferences
        visits = follow(self._valuation, act, value, plan, self._grid.points.factors)
        track = Track(plan.times, *np.stack([visit.terms for visit in visits], 1))
        chi = self._setting.space.jet(value, plan.start).value
        estimate = corrected(preferences, chi, [track.every(s).correction() for s in STRIDES])
        exponent = 1 - preferences.aversion(np.array(self.decoded.mean))
        harm = exponent * track.integral(track.residual)
        harm -= np.median(harm, 1, keepdims=True)
        # A pushed path that almost pays for its rarity has neighbours, never drawn, that do.
        has_tail = bool((harm + np.log(track.likelihood) / 2 > _DOMINANT).any())
        estimate = estimate._replace(swept=estimate.swept + self._misfit)
        return estimate._replace(is_heavy_tailed=estimate.is_heavy_tailed or has_tail)
