# ---
# jupyter:
#   jupytext:
#     cell_metadata_filter: tags,-all
#     formats: ipynb,py:percent
#     notebook_metadata_filter: kernelspec,jupytext,-jupytext.text_representation.jupytext_version
#     text_representation:
#       extension: .py
#       format_name: percent
#       format_version: '1.3'
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 11 · How good must the reference be?
#
# **Question.** The adjoints belong to the reference policy, not to the optimum. If the reference
# loses $\Delta$ of value, how wrong is the recovered portfolio?
#
# This follows Section 4.5 of the paper and its supplement on quadratic growth. It runs in about 20
# seconds.

# %%
from typing import Annotated

import numpy as np
import torch
from scipy import stats

import pgdpo_lib as pg
from pgdpo_lib import Count, Natural, Positive, SampleSize

AboveOne = Annotated[float, pg.Range(above=1)]  # as the propositions assume

# %% tags=["parameters"]
gamma: AboveOne = 3.0  # relative risk aversion
level: Positive = 0.5  # subsistence level of final wealth
steps: Count = 64  # time steps of a rollout
states: Count = 16  # held-out states
continuations: SampleSize = 8192  # rollouts from each of them
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("11_error_bound", globals())
rng = np.random.default_rng(seed)

# %% [markdown]
# ## The theorem
#
# Suppose that the objective falls at least quadratically away from the optimum,
# $J(u^*) - J(u) \ge \kappa\,\|u - u^*\|^2$. Then a reference that loses $\Delta$ lies within
# $\sqrt{\Delta/\kappa}$ of the optimum, and under the paper's regularity conditions so do its
# adjoints. With numerical errors $\eta$, the recovered weights and their loss $G$ in the *true*
# Hamiltonian satisfy
#
# $$
# \|\hat\pi - \pi^*\| = O(\sqrt\Delta + \eta), \qquad G = O\big((\sqrt\Delta + \eta)^2\big).
# $$
#
# ## A model in which the error does not cancel
#
# With plain power utility and constant returns, the reference drops out of the QP
# ([07](07_no_short.ipynb)), so there is no rate to see. We therefore use
# $U(x) = (x - b)^{1-\gamma}/(1-\gamma)$, with a subsistence level $b$. The optimum funds $b$ with
# cash and holds Merton's weight on the remaining cushion. Our references hold $1 + \delta$ times as
# much, and their value is known exactly.

# %%
market = pg.Market(0.08, 0.2**2, risk_free=0.03)
problem = pg.Problem(market, pg.Subsistence(gamma, level), horizon=5.0)
held_out = pg.Domain(wealth=(1.2 * level, 3 * level)).sample(problem, states, seed=12345 + seed)

optimum, deltas = pg.CushionRule(problem), np.array([0.03, 0.06, 0.12, 0.24])
references = [pg.CushionRule(problem, 1 + delta) for delta in deltas]
losses = np.array([np.mean(optimum.value(held_out) - rule.value(held_out)) for rule in references])

# %% [markdown]
# We confirm the largest loss by simulating both policies on common draws.

# %%
copies = held_out[np.repeat(np.arange(states), continuations // 2)]
start = [torch.tensor(part) for part in (copies.time_left(problem), copies.wealth, copies.factors)]
noise = torch.tensor(rng.standard_normal((steps, len(copies), 1)))
paired = (
    sum(
        pg.payoff(problem, optimum, *start, z) - pg.payoff(problem, references[-1], *start, z)
        for z in (noise, -noise)
    )
    / 2
)
error = paired.std().item() / np.sqrt(len(paired))
print(f"Value loss: {losses[-1]:.5f} exactly, {paired.mean():.5f} +- {error:.5f} by simulation")
assert (
    abs(paired.mean() - losses[-1]) < 4 * error + 2 * losses[-1] / steps
)  # noise, and the time step

# %% [markdown]
# ## The two rates
#
# Each reference is harvested and decoded with the same draws. The optimal reference gives the
# numerical floor $\eta$. To isolate the term in $\Delta$, we measure each recovered portfolio
# from that one, since they share nearly all their numerical error.


# %%
def recovered(reference):
    budget = {"seed": seed, "steps": steps}
    levels = pg.harvest_levels(problem, reference, held_out, continuations=continuations, **budget)
    shift = pg.estimate_shift(problem, reference, held_out, levels, **budget)
    return pg.recover_qp(pg.Hamiltonian(problem, held_out, levels, shift)).control.weights


truth, floor = optimum.control(held_out), recovered(optimum)
true_hamiltonian = pg.Hamiltonian(
    problem, held_out, optimum.levels(held_out), optimum.zeta(held_out)
)
moves = {
    "reference": [rule.control(held_out).weights - truth.weights for rule in references],
    "recovered, less the floor": [recovered(rule) - floor for rule in references],
}

left, right = pg.panels(2)
left.axhline(pg.rmse(floor, truth.weights), color="0.6", ls="--", label=r"numerical floor $\eta$")
for name, colour in (
    ("reference", pg.COLOURS["DPO"]),
    ("recovered, less the floor", pg.COLOURS["QP-PGDPO"]),
):
    gaps = [
        np.mean(
            true_hamiltonian(truth) - true_hamiltonian(truth._replace(weights=truth.weights + move))
        )
        for move in moves[name]
    ]
    weight_order = pg.plot_rate(
        left, losses, [pg.rmse(move, 0) for move in moves[name]], name, color=colour
    )
    gap_order = pg.plot_rate(right, losses, gaps, name, color=colour)
for axis in (left, right):
    axis.set_ylim(bottom=axis.get_ylim()[0] / 5)  # room for the legend
    axis.legend(loc="lower right")
left.set(xlabel=r"value loss $\Delta$ of the reference", ylabel="RMSE of the weight")
right.set(xlabel=r"value loss $\Delta$ of the reference", ylabel="loss $G$ in the true Hamiltonian")

print(f"Fitted orders after recovery: {weight_order:.2f} for the weight, {gap_order:.2f} for G")
before, after = (pg.rmse(series[0], 0) for series in moves.values())
print(f"Floor apart, recovery keeps {after / before:.1%} of a small error.")
run.record("error_bound", "subsistence", "QP-PGDPO", weight_order=weight_order, gap_order=gap_order)
run.claim(
    "subsistence",
    "QP-PGDPO",
    "its weight error is of order 1/2 in the reference's loss",
    abs(weight_order - 0.5) < 0.1,
)
run.claim(
    "subsistence",
    "QP-PGDPO",
    "its true gap is of order 1 in the reference's loss",
    abs(gap_order - 1) < 0.2,
)
assert weight_order > 0.4 and gap_order > 0.8  # the bounds, with room for terms of higher order

# %% [markdown]
# The lines are parallel. The bounds are sharp here, and they are the same orders that the reference
# itself has: what recovery improves is the *constant*.
#
# ## Does the objective grow quadratically?
#
# The theorem assumes so. The paper shows, in Merton's model with power utility, that this is true
# in one sense and false in another.
#
# **True among deterministic plans.** For a weight $\pi(t)$ fixed in advance, and unit wealth,
#
# $$
# J(\pi) = \frac1{1-\gamma}\exp\Big((1-\gamma)\int_0^T \big(r + \pi\alpha - \tfrac\gamma2\pi^2\sigma^2\big)\,dt\Big),
# $$
#
# and, with $T = 1$ as in the rest of this section, the loss is
# at least $\kappa\,\|\pi - \pi^*\|^2$ with
# $\kappa = \frac12|J(\pi^*)|\,\gamma(\gamma-1)\,\sigma^2$.
#
# **False among plans that react.** Deviate by $\theta$ in the second half of the year, but only if
# wealth has by then passed $\bar x$. Marginal utility is small there, so the loss per unit of squared
# deviation falls like $\bar x^{1-\gamma}$, and no $\kappa > 0$ serves for all $\bar x$.

# %%
r, alpha, variance = market.risk_free, market.excess_return[0], market.covariance[0, 0]
best = alpha / (gamma * variance)


def value(plan, years=1.0):
    """J of piecewise constant weights, which run along the last axis."""
    growth = np.mean(r + plan * alpha - gamma / 2 * plan**2 * variance, -1)
    return np.exp((1 - gamma) * growth * years) / (1 - gamma)


deviations = rng.uniform(-1, 1, (300, 12)) * rng.uniform(0.05, 3, (300, 1))
distance = np.mean(deviations**2, 1)
ratio = (value(np.array([best])) - value(best + deviations)) / distance
kappa = abs(value(np.array([best]))) * gamma * (gamma - 1) * variance / 2

thresholds, theta = np.geomspace(1.5, 50, 8), 0.1
centre, spread = (r + best * alpha - best**2 * variance / 2) / 2, best * np.sqrt(variance / 2)
tails = [
    stats.truncnorm.rvs(
        (np.log(M) - centre) / spread, np.inf, centre, spread, 2000, random_state=rng
    )
    for M in thresholds
]
later_loss = value(np.array([best]), 0.5) - value(np.array([best + theta]), 0.5)  # from unit wealth
reactive = [
    np.mean(np.exp((1 - gamma) * log_wealth)) * later_loss / (theta**2 / 2) for log_wealth in tails
]

left, right = pg.panels(2)
left.plot(distance, ratio, ".")
left.axhline(kappa, color="k", lw=1, label=r"$\kappa$")
left.set(
    xlabel=r"$\|\pi - \pi^*\|^2$",
    ylabel="loss / squared deviation",
    title="Deterministic plans",
    ylim=(0, None),
)
left.legend()
order = pg.plot_rate(right, thresholds, reactive, "simulated")
right.set(
    xlabel=r"wealth threshold $\bar x$", ylabel="loss / squared deviation", title="Plans that react"
)

run.claim(
    "merton", "theory", "quadratic growth holds among deterministic plans", ratio.min() >= kappa
)
run.claim(
    "merton",
    "theory",
    "no one constant serves plans that react to wealth",
    abs(order / (1 - gamma) - 1) < 0.1,
)
assert ratio.min() >= kappa and order < 0
run.finish()

# %% [markdown]
# ## What we found
#
# Both rates of the theorem are attained, so it cannot be improved in general. It promises a bound
# that shrinks as the reference improves, not that recovery beats the reference; that is an
# empirical finding. Its main assumption fails even in Merton's model once plans may react to
# unbounded wealth, so the result is local.
#
# ## Exercises
#
# 1. Fix the range of wealth at `(0.6, 1.5)`, then lower `level` towards zero. What happens to the
#    share of the error that recovery keeps?
# 2. If each recovery keeps a fixed share of the error, what would repeating it do?
#    [14](14_deployment.ipynb) builds on the answer.
