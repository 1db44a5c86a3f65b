"""The equation of the adjoint lambda, the worth of one more unit of wealth: (b) in notebook 14.

That unit earns the rate r, is discounted at rho, and has a further yearly return delta. So for
psi = log lambda, in the time left tau,

    psi_tau = r - rho + delta + drift of psi + variance of psi / 2.

delta is a sum of terms. The paper's two are below, and the others are in `extensions/`. A prime
is a transpose, and A pi <= b are the limits.

A new term is a function like these, listed in `extensions/assembly.py`. `evaluate` must see the
same model, so any utility that it pays needs a reward there too. If it comes with a new field of
`Problem`, then `model/serialisation.py` must store that, and `require_the_papers_model` refuse it
for the paper's algorithm. `extensions/mortality.py` is a whole example.
"""

import numpy as np

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.numerics import RightSide
from pgdpo_lib.deployment.solver.decoder import wanted_rate
from pgdpo_lib.deployment.solver.setting import Point, Setting, Term
from pgdpo_lib.model import States
from pgdpo_lib.model.problem import Problem, consumption_rates, propensity


def adjoint_equation(setting: Setting, at: Point) -> RightSide:
    """psi_tau under an action.

    An action that was not decoded from psi, such as a trained actor's, counts as keeping its
    weights and its rate of consumption when wealth changes.
    """
    terms = [term(setting, at) for term in setting.terms]
    delta, decay, wealth_drift = map(sum, zip(*terms, strict=True))
    source = at.action.motion.risk_free - setting.problem.discount + delta
    side = setting.generator(at.states, at.psi, at.action, source, exponent=1.0)
    drift = side.drift + _exposure(setting, at)
    drift[:, 0] += wealth_drift
    inputs = side.inputs + at.action.motion.weights  # the premia count in `limits_term` too
    return side._replace(decay=side.decay + decay, drift=drift, inputs=inputs)


def limits_term(setting: Setting, at: Point) -> Term:
    """nu'b: the room that one more unit of wealth adds in the limits, at their prices nu.

    By the QP's stationarity that is pi'(alpha + Sigma_RY psi_y - gamma_V Sigma pi).
    """
    return Term(at.action.motion.premium + (_exposure(setting, at) * at.psi.slope).sum(1))


def consumption_term(setting: Setting, at: Point) -> Term:
    """(U'(C) / lambda - 1) dC/dx, which is zero unless a bound on consumption binds."""
    states, psi, (_, rate, solution), width = at
    preferences = setting.preferences
    spent = setting.amount(states, rate)
    is_free = (rate == wanted_rate(setting, states, psi.value)) & (solution is not None)
    dc_dx = propensity(setting.problem, states, rate, width) if solution else rate
    ratio = np.exp(np.where(is_free, 0, preferences.price(spent) - psi.value))
    # Free consumption falls as psi rises, which moves wealth along psi's slope.
    fall = setting.elasticity(states) * np.exp(spent) / states.wealth / preferences.aversion(spent)
    return Term((ratio - 1) * dc_dx, np.where(is_free, psi.slope[:, 0] * fall, -ratio * dc_dx))


def consumption_reward(setting: Setting, states: States, rate: Array) -> tuple[Array, Array]:
    """U(C), as its weight and its amount."""
    return np.ones(len(states)), setting.amount(states, rate)


def final_adjoint(setting: Setting, states: States, width: Array) -> Array:
    """lambda = K U'(x), unless a last unit of wealth is worth more consumed in the last moment."""
    problem, price = setting.problem, setting.preferences.price
    cushion, moment = setting.cushion(states), last_moment(problem)
    with np.errstate(divide="ignore"):
        psi = np.log(problem.bequest) + price(np.log(cushion))
        if problem.consumption:
            wanted = (setting.space.inflow(states, setting.axis) + cushion / moment) / states.wealth
            rate = wanted.clip(*consumption_rates(problem.consumption, states).T)
            dc_dx = propensity(problem, states, rate, width).clip(0)
            share = np.where(rate == wanted, 1, moment * dc_dx)
            psi = np.maximum(psi, np.log(share) + price(setting.amount(states, rate)))
    if not np.isfinite(psi).all():
        raise ValueError(
            "bequest: with none, and a cap on consumption in money, wealth beyond what can be "
            "spent is worthless, so no policy is best. Give a positive bequest"
        )
    return psi


def last_moment(problem: Problem) -> float:
    """The years over which wealth may still be consumed at the horizon, so that lambda is not 0."""
    return 1e-9 * problem.horizon


def _exposure(setting: Setting, at: Point) -> Array:
    """The covariance of the portfolio's return with log cushion and factors, (B, 1 + k)."""
    returns = at.action.motion.covariance.first
    return np.column_stack([setting.elasticity(at.states) * returns[:, 0], returns[:, 1:]])
