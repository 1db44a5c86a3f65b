"""The upper bound on every rule's value, by duality. Notebook 14 derives it, in (c) and (d).

Along the decoded rule's paths, the deflator D (today's price of money then) responds to shocks as
lambda does, and falls at the rate r + delta. It differs from lambda only by the residual of the
adjoint's equation:

    log(D / lambda) = integral of (psi_tau - its right side) dt.

No plan can beat the decoded rule by more than that rule's Fenchel gaps at those prices,

    F = max over z of [U(z) - D z], less the same at the amount that the rule pays,

summed over all its rewards and its final wealth.
"""

from itertools import chain

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.certificate.estimate import STRIDES, Estimate, Track, corrected, paired
from pgdpo_lib.deployment.certificate.sampling import Plan, follow
from pgdpo_lib.deployment.certificate.value import Valuation
from pgdpo_lib.deployment.numerics import Field
from pgdpo_lib.deployment.solver import Action, Decoder, Point, Setting, adjoint_equation
from pgdpo_lib.model import States


def bounds(
    valuation: Valuation, adjoint: Field, decoder: Decoder, value: Field, plan: Plan
) -> tuple[Estimate, Estimate]:
    """The value of the rule that is decoded from `adjoint`, which `value` fits, and the bound."""
    setting, preferences = valuation.setting, valuation.setting.preferences
    tracked, priced, jets = [], [], []

    def decode(states: States, _checked: object) -> Action:
        jets.append(setting.space.jet(adjoint, states, second=True))
        return decoder(states, jets[-1])

    for visit in follow(valuation, decode, value, plan):
        (states, action, chi, _), psi = visit, jets.pop()
        residual = psi.time_slope - adjoint_equation(setting, Point(states, psi, action)).change
        unit = preferences.worth(chi) + np.log(valuation.annuity(states.t))  # log dV / d chi
        rewards = (reward(setting, states, action.rate) for reward in setting.rewards)
        tracked.append(visit.terms)
        priced.append([residual, unit, *chain(*rewards)])
    whole, prices = Track(plan.times, *np.stack(tracked, 1)), np.stack(priced, 1)
    left, lower, upper = setting.amount(states), [], []
    for stride in STRIDES:
        lower.append((track := whole.every(stride)).correction())
        upper.append(lower[-1] + _fenchel_gaps(setting, track, left, *prices[:, ::stride]))
    chi = setting.space.jet(value, plan.start).value
    return corrected(preferences, chi, lower), corrected(preferences, chi, upper)


def _fenchel_gaps(
    setting: Setting, track: Track, left: Array, residual: Array, unit: Array, *rewards: Array
) -> Array:
    """The gaps of each pair of paths, in the units of `Track.correction`.

    `rewards` are a weight and an amount in turn, and `left` is the amount at the horizon.
    """
    preferences, bequest = setting.preferences, setting.problem.bequest
    paid = [(track.widths * w, z) for w, z in zip(rewards[::2], rewards[1::2], strict=True)]
    when = [*range(len(track.times))] * len(paid)  # the time of each payment
    if bequest:
        paid.append((np.full((1, len(left)), bequest), left[None]))
        when.append(-1)
    # A mass is what a relative rise in one payment adds to the value at the start.
    masses, amounts = map(np.vstack, zip(*paid, strict=True))
    masses *= track.weights[when]
    masses *= np.exp(preferences.worth(amounts) - unit[when])
    mispricing = track.integral(residual)[when]  # log(D / lambda)
    # Any start of the deflator gives a bound, and this one gives about the tightest.
    mispricing -= np.average(mispricing, weights=masses * track.likelihood[when])
    rise = preferences.demand(preferences.price(amounts) + mispricing) - amounts  # to the best z
    gains = np.array([preferences.gain(*row) for row in zip(amounts, rise, strict=True)])
    gaps = (gains - np.exp(mispricing) * np.expm1(rise)).clip(0)
    return paired(masses * gaps, track.likelihood[when])
