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
_MOST_STEPS = {False: 10_000, True: 600}  # by whether the sweep is rough
_EXPLOSION = 1e4  # a growth that no finite value of a sensible problem shows


class UnresolvedError(ValueError):
    """The function `explodes`, or changes more often than the steps can follow."""

    def __init__(self, time_left: float, explodes: bool) -> None:
        super().__init__(time_left, explodes)
        self.time_left, self.explodes = time_left, explodes


def sweep(
    problem: Problem,
    design: Design,
    equation: Equation,
    final: Array,
    power: float,
    task: str,
    rough: bool = False,
) -> tuple[Field, float]:
    """The field that has the values `final` at the horizon, and its largest correction.

    `power` is the function's slope in log wealth, as far as that is known beforehand. A
    `rough` sweep takes longer steps and gives up sooner, for a field that simulation will correct.
    """
    axis, horizon, tolerance = design.axis, problem.horizon, design.tolerance * (10 if rough else 1)
    # The user's functions may change abruptly in time, and a step must not jump over that.
    longest_step = horizon / (64 if set(own_code(problem)) - {"utility"} else 8)
    first = design.fit(final - np.repeat(power * axis.nodes, len(design.factors)))
    with np.errstate(all="ignore"):
        decay = equation(design.states(horizon, 0.0), design.jet(first, power)).decay
    offset = 1 / np.nan_to_num(np.abs(decay), nan=0).max().clip(1 / horizon, 1e250)
    end, unit = float(clock(horizon, offset)), max(1.0, abs(power))

    def correction(now: float, forecast: Array, pace: Array, gain: float) -> Array:
        time_left = min(offset * math.expm1(now), horizon)
        jet, stretch = design.jet(forecast, power), time_left + offset
        terms = equation(design.states(horizon, time_left), jet)
        terms.drift[:, 0] += axis.slide(time_left)
        terms.change[:] += axis.slide(time_left) * jet.slope[:, 0]
        return design.newton_step(forecast, pace / stretch, gain / stretch, terms, horizon / 100)

    times, slices, differences = [0.0], [first], first[None]  # divided ones, newest first
    step, order, largest = math.sqrt(tolerance), 1, 0.0
    with share_done(task) as show, np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS[rough]):
            time_left = offset * math.expm1(times[-1])
            step = min(step, math.log1p(longest_step / (time_left + offset)))
            step = (end - times[-1]) / math.ceil((end - times[-1]) / step)
            now = times[-1] + step
            gaps = now - np.array(times[: -len(differences) - 1 : -1])
            spans, gains = np.cumprod(np.r_[1, gaps]), np.cumsum(np.r_[0, 1 / gaps])
            known = differences[: order + 1]
            forecast = np.tensordot(spans[: len(known)], known, 1)
            pace = np.tensordot((spans * gains)[: len(known)], known, 1)
            move = correction(now, forecast, pace, gains[order])
            updated = [forecast + move]
            for gap, difference in zip(gaps, differences, strict=True):
                updated.append((updated[-1] - difference) / gap)

            # The next divided difference tells the error that each order would have made.
            scale = unit + design.size(updated[0] - first) / 10
            orders = np.arange(1, len(updated) - 1)
            errors = design.size(np.array(updated)[2:]) * spans[orders] / gains[orders]
            errors = np.nan_to_num(errors / (scale * tolerance), nan=1e30)
            room = 0.8 * errors.clip(1e-30) ** (-1 / (orders + 1))
            if len(times) > 1 and errors[order - 1] > 2:
                step *= max(0.1, room[order - 1])
                order -= int(order > 1 and errors[order - 2] < 2 * errors[order - 1])
                if len(times) == 2:  # the first step had nothing to be checked against
                    times, slices, differences = [0.0], [first], first[None]
                if step < 1e-12 * max(times[-1], 1e-6):
                    raise UnresolvedError(time_left, explodes=True)
                continue
            if scale > _EXPLOSION * unit:
                raise UnresolvedError(time_left, explodes=True)
            if len(times) > 1:
                largest = max(largest, float(design.size(move) / scale))
                near = orders[(abs(orders - order) <= 1) & (orders <= _HIGHEST_ORDER)]
                order = int(near[room[near - 1].argmax()])
                step *= min(2.0, room[order - 1])
            times.append(now)
            slices.append(updated[0])
            differences = np.array(updated[: _HIGHEST_ORDER + 1])
            show(time_left / horizon)
            if now >= end * (1 - 1e-14):
                knots = np.r_[offset * np.expm1(times[:-1]), horizon]
                coefficients = np.array(slices) @ design.to_basis
                return Field(design.basis, axis, power, knots, offset, coefficients), largest
    raise UnresolvedError(time_left, explodes=False)
