"""Go back from the horizon: forecast the next slice, act on the forecast, and correct it.

The correction is one Newton step on a backward difference formula of variable step and order
(Gear's method). That is stable for fast factors, and costs one QP a state and step.
"""

import math
from collections.abc import Callable

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.design import Design
from pgdpo_lib.deployment.equations import Terms
from pgdpo_lib.deployment.field import Field, Jet, clock
from pgdpo_lib.model.problem import Problem
from pgdpo_lib.model.serialisation import own_code
from pgdpo_lib.model.states import States
from pgdpo_lib.progress import share_done

Equation = Callable[[States, Jet], Terms]

_HIGHEST_ORDER = 5
_MOST_CORRECTIONS = 4
_MOST_STEPS = {False: 10_000, True: 600}  # by whether the sweep is rough
_EXPLOSION = 1e4  # a growth that no finite value of a sensible problem shows


class UnresolvedError(ValueError):
    """The function `explodes`, or changes more often than the steps can follow."""

    def __init__(self, time_left: float, explodes: bool) -> None:
        super().__init__(time_left, explodes)
        self.time_left, self.explodes = time_left, explodes


class _History:
    """The slices so far, on the sweep's clock, and the polynomial through the latest of them."""

    def __init__(self, start: float, first: Array) -> None:
        self.times, self.slices = [start], [first]
        self.paces: list[Array] = []  # rates of change, from the second slice on
        self._differences = first[None]  # Newton's divided differences, from the newest slice

    def weights(self, now: float) -> tuple[Array, Array]:
        """By order: Newton's polynomials at `now`, and how a slope there responds to a value."""
        gaps = self._gaps(now)
        return np.cumprod(np.r_[1, gaps]), np.cumsum(np.r_[0, 1 / gaps])

    def forecast(self, now: float, order: int) -> tuple[Array, Array]:
        """The slice at `now`, and its rate of change."""
        known = self._differences[: order + 1]
        spans, gains = (part[: len(known)] for part in self.weights(now))
        return np.tensordot(spans, known, 1), np.tensordot(spans * gains, known, 1)

    def differences_with(self, now: float, slice_: Array) -> Array:
        updated = [slice_]
        for gap, difference in zip(self._gaps(now), self._differences, strict=True):
            updated.append((updated[-1] - difference) / gap)
        return np.array(updated)

    def accept(self, now: float, differences: Array, pace: Array) -> None:
        self.paces.append(pace)
        self.times.append(now)
        self.slices.append(differences[0].copy())
        self._differences = differences[: _HIGHEST_ORDER + 1]

    def _gaps(self, now: float) -> Array:
        return now - np.array(self.times[: -len(self._differences) - 1 : -1])


def sweep(
    problem: Problem,
    design: Design,
    equation: Equation,
    final: Array,
    power: float,
    task: str,
    rough: bool = False,
    skipped: float = 0.0,
) -> tuple[Field, float]:
    """The field that has the values `final` with `skipped` years left, and its largest correction.

    `power` is the function's slope in log wealth, as far as that is known beforehand. A `rough`
    sweep is for a rule of unknown make: it allows more error, and gives up sooner.
    """
    axis, horizon, unit = design.axis, problem.horizon, max(1.0, abs(power))
    tolerance = design.tolerance * (10 if rough else 1)
    # The user's functions may change abruptly in time, and a step must not jump over that.
    longest_step = horizon / (64 if rough or set(own_code(problem)) - {"utility"} else 8)
    first = design.fit(final, power)
    with np.errstate(all="ignore"):  # the clock is stretched as far as the start is steep
        decay = equation(design.states(horizon, skipped), design.jet(first, power)).decay
    offset = 1 / np.nan_to_num(np.abs(decay), nan=0).max().clip(1 / horizon, 1e250)

    def correction(now: float, forecast: Array, pace: Array, gain: float) -> Array:
        time_left = min(offset * math.expm1(now), horizon)
        jet, stretch = design.jet(forecast, power), time_left + offset
        terms = equation(design.states(horizon, time_left), jet)
        terms.drift[:, 0] += axis.slide(time_left)
        terms.change[:] += axis.slide(time_left) * jet.slope[:, 0]
        return design.newton_step(
            forecast, power, pace / stretch, gain / stretch, terms, horizon / 100
        )

    def settled(now: float, forecast: Array, pace: Array, gain: float) -> Array:
        """The correction, repeated with damping while it is too large to be linear; else NaN."""
        move = 0 * forecast
        for _ in range(_MOST_CORRECTIONS):
            more = correction(now, forecast + move, pace + gain * move, gain)
            if not (upset := design.upset(forecast + move, power, more)) > 0.2:
                return move + more
            move += more * min(1, 0.7 / upset)
        return move * np.nan

    start, end = float(clock(skipped, offset)), float(clock(horizon, offset))
    history = _History(start, first)
    step, order, largest = math.sqrt(tolerance), 1, 0.0
    with share_done(task) as show, np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS[rough]):
            last = history.times[-1]
            time_left = offset * math.expm1(last)
            step = min(step, math.log1p(longest_step / (time_left + offset)))
            steps_left = math.ceil((end - last) / step)
            now = last + (step := (end - last) / steps_left)
            (forecast, pace), (spans, gains) = history.forecast(now, order), history.weights(now)
            move = settled(now, forecast, pace, gains[order])
            differences = history.differences_with(now, forecast + move)
            scale = unit + design.size(differences[0] - first) / 10
            if last == start and np.isnan(scale):
                step /= 10
                continue
            if last > start:  # the first step has nothing to be checked against, until the second
                # The next divided difference tells the error that each order would have made.
                errors = design.size(differences[2:]) * (spans / gains)[1:-1] / (scale * tolerance)
                is_accurate, order, growth = _adapt(np.nan_to_num(errors, nan=1e30), order)
                step *= growth
                if step < 1e-12 * max(last, 1e-6) or (is_accurate and scale > _EXPLOSION * unit):
                    raise UnresolvedError(time_left, explodes=True)
                if not is_accurate:
                    history = _History(start, first) if len(history.times) == 2 else history
                    continue
                largest = max(largest, float(design.size(move) / scale))
            history.accept(now, differences, pace + gains[order] * move)
            show(time_left / horizon)
            if steps_left == 1:
                knots = np.r_[offset * np.expm1(history.times[:-1]), horizon]
                curve = (
                    np.array([history.slices, history.paces[:1] + history.paces]) @ design.to_basis
                )
                return Field(design.basis, axis, power, knots, offset, *curve), largest
    raise UnresolvedError(time_left, explodes=False)


def _adapt(errors: Array, order: int) -> tuple[bool, int, float]:
    """From the errors of orders 1, 2, ... in tolerances: the verdict, next order and step ratio."""
    orders = np.arange(1, len(errors) + 1)
    room = 0.8 * errors.clip(1e-30) ** (-1 / (orders + 1))
    if errors[order - 1] > 2:  # at a kink, a lower order does as well
        is_kink = order > 1 and errors[order - 2] < 2 * errors[order - 1]
        return False, order - int(is_kink), max(0.1, room[order - 1])
    near = orders[(abs(orders - order) <= 1) & (orders <= _HIGHEST_ORDER)]
    order = int(near[room[near - 1].argmax()])
    return True, order, min(2.0, room[order - 1])
