"""The life cycle in discrete time, by Carroll's endogenous grid: an answer that shares no code with
`solve`. It uses Euler's equation with quadrature, and extrapolates from two sizes of step."""

import numpy as np
from scipy.interpolate import PchipInterpolator

NODES, MASSES = np.array([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6
FIRST, SECOND, MASS = np.repeat(NODES, 3), np.tile(NODES, 3), np.outer(MASSES, MASSES).ravel()
SAVED = np.r_[1e-9, np.geomspace(1e-5, 1e4, 500)]


def _at(rate, t):
    return float(rate(t)) if callable(rate) else rate


def _sweep(problem, portfolio, per_year, ages, ratios):
    income, market, gamma, h = problem.income, problem.market, problem.utility.gamma, 1 / per_year
    c = np.zeros(market.n) if income.return_covariance is None else income.return_covariance
    retirement = problem.horizon if income.retirement is None else income.retirement
    answers, marginal, aversion = {}, None, np.full(len(SAVED), gamma)
    for j in reversed(range(round(problem.horizon * per_year))):
        t = (j + 0.5) * h
        working, dying = t < retirement, h * _at(problem.mortality, t)
        flow, sigma = (1, income.volatility) if working else (income.replacement, 0)
        pi = portfolio(aversion, working)
        risk = np.sqrt(((pi @ market.covariance) * pi).sum(1))[:, None].clip(1e-12)
        shared = working * (pi @ c)[:, None] / risk
        mean = market.risk_free + (pi @ market.excess_return)[:, None] - risk**2 / 2
        gross = np.exp(h * mean + h**0.5 * risk * FIRST)
        shock = shared * FIRST + np.sqrt((sigma**2 - shared**2).clip(0)) * SECOND
        rise = np.exp(h * (working and _at(income.growth, t) - sigma**2 / 2) + h**0.5 * shock)
        wealth = SAVED[:, None] * gross / rise
        legacy = problem.bequest * wealth**-gamma
        later = legacy if marginal is None else np.exp(-dying) * marginal(wealth) + dying * legacy
        price = np.exp(-problem.discount * h) * (gross * rise**-gamma * later) @ MASS
        if price.any():
            spent = price ** (-1 / gamma)
            rule = PchipInterpolator(SAVED + h * (spent - flow), spent)
        else:  # the last period, with no bequest
            rule = PchipInterpolator([-1, 1e9], [flow - 1 / h, flow + 1e9 / h])

        def consumption(z, rule=rule, flow=flow):
            line = rule(z.clip(rule.x[0], rule.x[-1])) * (z / rule.x[-1]).clip(1)
            return np.minimum(line, flow + z / h)

        def marginal(z, consumption=consumption):
            return consumption(z) ** -gamma

        def elasticity(z, consumption=consumption):
            return (
                gamma * np.log(consumption(1.01 * z) / consumption(z / 1.01)) / np.log(1.01**2)
            ).clip(1e-4)

        aversion = elasticity(SAVED)
        if (age := round(j * h, 9)) in ages:
            z = ratios * flow
            answers[age] = np.column_stack(
                [consumption(z) / flow, portfolio(elasticity(z), working)]
            )
    return np.array([answers[age] for age in ages])


def by_endogenous_grid(problem, portfolio, ages, ratios, per_year=24):
    """Consumption over income (ages, ratios), and weights (ages, ratios, n).

    `portfolio(R, working)` gives the best weights (B, n) at each risk aversion R of the value.
    """
    coarse, fine = (_sweep(problem, portfolio, m * per_year, ages, ratios) for m in (1, 2))
    answer = 2 * fine - coarse
    return answer[..., 0], answer[..., 1:]
