"""Paths that correct a fitted value, and measure how far the adjoint is from a true deflator.

Paths are tilted towards the outcomes that the fitted value says matter. A quarter of them are
pushed further along wealth or a factor, to find what that value does not know of: the mixture is
defensive importance sampling.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.certificate.value import Feedback, Valuation
from pgdpo_lib.deployment.dynamics import Step
from pgdpo_lib.deployment.numerics import Field, Root
from pgdpo_lib.deployment.solver import Action
from pgdpo_lib.model import States
from pgdpo_lib.progress import progress

_MOST_PUSHED_PAIRS = 128
_LEAST_PUSH, _MOST_PUSH = 2.0, 24.0  # how far a path is pushed in all, in standard deviations


class Plan(NamedTuple):
    """What all the rules in one evaluation share, so that they meet the same shocks."""

    start: States
    times: Array
    paths: int
    seed: int


class Visit(NamedTuple):
    """The paths at one time.

    `terms` are the residual of the value's equation, the growth rate of the weight that it carries
    on a tilted path, and the likelihood that undoes the pushes.
    """

    states: States
    action: Action
    chi: Array
    terms: tuple[Array, Array, Array]


class _Pushes:
    """Each pair is pushed both ways along one coordinate, at a steady speed for a while."""

    def __init__(self, plan: Plan, reach: Array | None, rng: np.random.Generator) -> None:
        pairs, k = min(plan.paths // 8, _MOST_PUSHED_PAIRS), plan.start.factors.shape[1]
        pairs, reach = (0, plan.start.factors) if reach is None else (pairs, reach)
        turn, steps = np.arange(pairs), len(plan.times) - 1
        first = (steps * rng.uniform(-1, 0.9, pairs).clip(0)).astype(int)
        last = first + np.ceil((steps - first) * rng.uniform(0.05, 1, pairs)).astype(int)
        push = _LEAST_PUSH * (_MOST_PUSH / _LEAST_PUSH) ** rng.uniform(size=pairs)
        speed = push / np.sqrt(plan.times[last] - plan.times[first])
        self.paths = np.r_[turn, plan.paths // 2 + turn]
        self._speed, self._window = np.r_[speed, -speed], np.tile([first, last], 2)
        self._axis = np.tile(turn % 2 * (1 + turn // 2 % k) if k else 0 * turn, 2)
        self._log_ratio = np.zeros((plan.paths, 2 * pairs), np.float32)
        wealth = np.log(plan.start.wealth) + np.array([-8, 8])
        self._reach = np.column_stack([wealth, [reach.min(0), reach.max(0)]])

    def likelihood(self) -> Array:
        """The density of ordinary paths over that of the whole mixture."""
        paths, pushed = self._log_ratio.shape
        top = self._log_ratio.max(1, initial=0)  # taken out, since single precision overflows
        rest = np.exp((self._log_ratio - top[:, None]).clip(-50)).sum(1)
        ratio = 1 / (paths - pushed + rest * np.exp(top.astype(float)))
        return ratio / ratio.mean()

    def push(self, step: int, h: float, states: States, root: Root, normals: Array) -> None:
        """Shift the pushed paths' `normals` in place."""
        point = np.column_stack([np.log(states.wealth), states.factors])
        is_free = (self._reach[0] < point) & (point < self._reach[1])
        deviation = root.deviations()[:, : point.shape[1]]  # of wealth and the market's factors
        unit = is_free / deviation.clip(1e-150)
        shift = np.sqrt(h) * self._speed * ((self._window[0] <= step) & (step < self._window[1]))
        pushed = self.paths, self._axis
        normals[self.paths] += (shift * unit[pushed])[:, None] * root.rows(*pushed)
        spread = np.eye(point.shape[1])[:, self._axis] * shift
        along, length = root.shocks(normals)[:, : point.shape[1]] * unit, (deviation * unit) ** 2
        scores, sizes = np.hstack([along, length]), np.vstack([spread, -(spread**2) / 2])
        self._log_ratio += scores.astype(np.float32) @ sizes.astype(np.float32)


def follow(
    valuation: Valuation, act: Feedback, value: Field, plan: Plan, reach: Array | None = None
) -> Iterator[Visit]:
    """Visit each time of the plan, along the paths of a rule whose fitted value is `value`.

    Paths are pushed as far as the factor values `reach`; without those, none is.
    """
    setting = valuation.setting
    space, aversion = setting.space, setting.preferences.aversion
    rng, states = np.random.default_rng(plan.seed), plan.start[np.zeros(plan.paths, dtype=int)]
    pushes, is_ordinary = _Pushes(plan, reach, rng), np.ones(plan.paths, dtype=bool)
    is_ordinary[pushes.paths] = False
    times = np.r_[plan.times[:-1], plan.times[-2:].mean()]  # at the horizon, rates can be unbounded
    for j in progress(range(len(times)), "evaluating"):
        action, chi = act(states, is_ordinary), space.jet(value, states, second=True)
        side = valuation.equation(states, chi, action)
        residual = side.change - chi.time_slope
        variance = (side.covariance.with_slope(chi.slope) * chi.slope).sum(1)
        growth = (1 - aversion(chi.value)) * residual + side.decay
        growth -= aversion(chi.value, 1) * variance / 2
        yield Visit(states, action, chi.value, (residual, growth, pushes.likelihood()))
        if j + 1 == len(times):
            return
        h, root = times[j + 1] - times[j], side.covariance.root()
        half = rng.standard_normal((plan.paths // 2, root.first.shape[1]))
        step = Step(side.drift, root, np.vstack([half, -half]))
        pushes.push(j, h, states, root, step.normals)
        spent = valuation.affordable(states, action.rate) * states.wealth
        step.drift[:, 0] -= (space.inflow(states, setting.axis) - spent) / setting.cushion(states)
        states = space.solvent(space.advance(states, times[j + 1], spent, step, setting.axis))
