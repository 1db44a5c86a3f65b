"""The value of a rule whose trades are booked, from paths that are drawn where utility is at stake.

The shocks are shifted by the loadings of the log of the value, as the guide knows them, and each
path is weighted by its likelihood ratio. That is exact for any shift, and a good one leaves little
noise. Most of the rest is regressed on sums of shocks, whose mean is zero.
"""

import math
from typing import Any

import numpy as np
from scipy.special import exprel

from pgdpo_lib.checks import Array
from pgdpo_lib.deployment.certificate.estimate import Estimate
from pgdpo_lib.deployment.certificate.sampling import Plan
from pgdpo_lib.deployment.policy import Policy
from pgdpo_lib.deployment.policy.ledger import Ledger
from pgdpo_lib.model import Problem
from pgdpo_lib.progress import progress

_PAIRS_A_CONTROL = 10  # with fewer, the regression would fit noise and hide it


def traded_value(
    rule: object, guide: Policy, held: Array, count: int, plan: Plan
) -> tuple[Estimate, dict[str, Any]]:
    """The estimate, and the `Report`'s figures on trading, from more paths with no shift."""
    problem, paths = guide.problem, plan.paths
    power, plain = 1 - problem.risk_aversion("costs"), max(16, paths // 4)
    ledger = Ledger(problem, rule, plan.start, held, paths + plain, count)
    period, rng = ledger.period, np.random.default_rng(plan.seed)
    log_likelihood, unspent = np.zeros(paths + plain), np.ones(paths + plain)
    trading, controls = np.zeros((2, paths + plain)), np.zeros((paths + plain, 3))
    payments = []
    for t in progress(ledger.times[:-1], "evaluating"):
        trading += ledger.trade()
        exposure = ledger.held @ period.return_root
        psi_y = guide.field(np.full(paths + plain, problem.horizon - t), ledger.factors)[1]
        shift = power * exposure + (hedge := psi_y @ period.factor_root)
        shift[paths:] = 0
        draws = rng.standard_normal((paths // 2 + plain, shift.shape[1]))
        normals = np.vstack([-draws[: paths // 2], draws])
        loadings = period.lasting_gain(ledger.held, problem.horizon - t), exposure, hedge
        controls += unspent[:, None] * (np.array(loadings) * normals).sum(2).T
        unspent = unspent * np.exp(-ledger.rate * period.years)
        log_likelihood = log_likelihood - (shift * (normals + shift / 2)).sum(1)
        payments.append([ledger.advance(normals + shift), log_likelihood])
    payments.append([ledger.wealth, log_likelihood])
    amounts, logs = np.stack(payments, 1)[..., :paths]
    masses = payment_masses(problem, ledger.times)
    with np.errstate(all="ignore"):
        logs, paid = logs[masses > 0], np.log(amounts[masses > 0])
        estimate = power_mean(paid, logs, masses[masses > 0], power, controls[:paths])
    yearly = trading[:, paths:] * [[1e4], [1]] / (problem.horizon - plan.start.t[0])
    figures = np.r_[yearly.mean(1), yearly.std(1, ddof=1) / math.sqrt(plain)].tolist()
    names = "costs_paid_bp", "turnover", "costs_paid_se_bp", "turnover_se"
    return estimate, dict(zip(names, figures, strict=True))


def payment_masses(problem: Problem, times: Array) -> Array:
    """The share that each period's consumption has in utility, and last that of final wealth."""
    discount, years = np.exp(-problem.discount * (times - times[0])), times[1] - times[0]
    flow = bool(problem.consumption) * years * exprel(-problem.discount * years)
    masses = discount * np.r_[np.full(len(times) - 1, flow), problem.bequest]
    return masses / masses.sum()


def power_mean(
    logs: Array, log_likelihood: Array, masses: Array, power: float, controls: Array
) -> Estimate:
    """log(E[sum of masses z^power]) / power, from the `logs` of z: (payments, paths)."""
    exponent = power * logs + log_likelihood
    top = exponent.max() if power else 0.0
    terms = masses @ (np.exp(exponent - top) if power else logs)
    units, controls = (np.mean(np.split(part, 2), 0) for part in (terms, controls))
    is_heavy_tailed = bool(power) and units.max() > max(0.1, 4 / len(units)) * units.sum()
    controls = controls[:, : len(units) // _PAIRS_A_CONTROL]
    if np.isfinite(units).all() and not is_heavy_tailed:
        centred = controls - controls.mean(0)
        units = units - controls @ np.linalg.lstsq(centred, units - units.mean(), 1e-10)[0]
    if power:
        units = (top + np.log(units.mean()) + units / units.mean() - 1) / power
    return Estimate(np.array([units, units]), is_heavy_tailed=is_heavy_tailed)
