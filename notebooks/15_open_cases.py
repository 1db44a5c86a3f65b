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
# # 15 · Two cases that the paper leaves open
#
# **Question.** In all the paper's benchmarks the optimal shift is zero and the decoder's problem is
# a QP. Does the method work when neither is so?
#
# This goes past Sections 5.2 and 5.8 of the paper, which name both gaps. It runs in about 20
# seconds.

# %%
from dataclasses import replace

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import pgdpo_lib as pg
from pgdpo_lib import Count, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 5  # risky assets in the second part
gamma: Positive = 2.0  # relative risk aversion
level: Positive = 1.0  # subsistence level of final wealth
volatility: Positive = 0.18  # the cap of the second part, a year
steps: Count = 64  # time steps of a rollout in the first part
states: Count = 24  # held-out states
continuations: SampleSize = 32768  # rollouts from each of them in the first part
eps: Positive = 1e-9  # strength of the barrier
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("15_open_cases", globals())
budget = {"seed": seed, "steps": steps}

# %% [markdown]
# ## A shift that is not zero at the optimum
#
# Let utility be $U(x) = (x - b)^{1-\gamma}/(1-\gamma)$ of final wealth, with no limits. The optimum
# sets aside $be^{-r\tau}$ in cash and invests the *cushion* $K = x - be^{-r\tau}$ as Merton would:
#
# $$
# \pi^* = \frac Kx\,\frac{\Sigma^{-1}\alpha}{\gamma}, \qquad V_{xx} = -\frac{\gamma}{K}\,V_x .
# $$
#
# The cushion is lognormal, so its moments are known. With the weights frozen, extra wealth scales
# *all* of $X_T = K_T + b$, and
#
# $$
# P = \frac{\mathbb E[U''(X_T)X_T^2]}{x^2} = -\frac\gamma{x^2}\,\mathbb E\big[K_T^{1-\gamma} + 2bK_T^{-\gamma} + b^2K_T^{-\gamma-1}\big].
# $$
#
# An investor who can re-optimise would put all the extra wealth into the cushion, so $P$ is not
# $V_{xx}$, and the shift is
#
# $$
# \zeta = (V_{xx} - P)\,x\,\pi^{*\top}v \ne 0 .
# $$
#
# The difference builds up with time, so we take two assets and eight years.

# %%
market = pg.Market([0.05, 0.08], [[0.04, 0.015], [0.015, 0.0625]], risk_free=0.03)
problem = pg.Problem(market, pg.Subsistence(gamma, level), horizon=8.0)
held_out = pg.Domain(wealth=(1.05 * level, 1.5 * level)).sample(problem, states, seed=12345 + seed)
optimum = pg.CushionRule(problem)

levels = pg.harvest_levels(problem, optimum, held_out, continuations=continuations, **budget)
shift = pg.estimate_shift(problem, optimum, held_out, levels, outer=4096, **budget)
exact, exact_zeta, truth = (
    optimum.levels(held_out),
    optimum.zeta(held_out),
    optimum.control(held_out).weights,
)
value_curvature, time_left = optimum.value_curvature(held_out), held_out.time_left(problem)

left, right = pg.panels(2)
left.plot(time_left, exact.p_xx / value_curvature, "k+", ms=8, label="closed form")
left.plot(
    time_left,
    levels.p_xx / value_curvature,
    "o",
    ms=3,
    color=pg.COLOURS["QP-PGDPO"],
    label="estimated",
)
left.set(xlabel="time left (years)", ylabel="$P / V_{xx}$")
left.legend()
right.axline((0, 0), slope=1, color=pg.COLOURS["Exact"], lw=0.7)
right.plot(
    exact_zeta / exact.lambda_x[:, None],
    shift.zeta / exact.lambda_x[:, None],
    "o",
    ms=3,
    color=pg.COLOURS["QP-PGDPO"],
)
right.set(xlabel=r"$\zeta / \lambda$ in closed form", ylabel=r"$\zeta / \lambda$ estimated")
plt.show()

# %% [markdown]
# The estimator, which knows none of these formulas, finds both. Now decode with the shift and
# without it. Without it the QP mistakes $P$ for the investor's true risk aversion, and holds only
# $V_{xx}/P$ of the right portfolio, even though the reference *is* the optimum.

# %%
decoded = {
    name: pg.recover_qp(pg.Hamiltonian(problem, held_out, levels, used)).control.weights
    for name, used in (("full shift", shift), ("zero shift", None))
}
errors = {name: pg.nrmse(weights, truth) for name, weights in decoded.items()}
for name, error in errors.items():
    run.record("subsistence", "two assets", name, u_nrmse=error)
shift_error = pg.nrmse(shift.zeta / exact.lambda_x[:, None], exact_zeta / exact.lambda_x[:, None])
run.record(
    "subsistence",
    "two assets",
    "full shift",
    pxx_nrmse=pg.nrmse(levels.p_xx, exact.p_xx),
    shift_nrmse=shift_error,
    shift_snr=shift.snr.mean(),
)

axis = pg.panels()
for (name, weights), colour in zip(decoded.items(), (pg.COLOURS["QP-PGDPO"], "0.5"), strict=True):
    axis.plot(time_left, weights.sum(1) / truth.sum(1), "o", color=colour, label=name)
axis.axhline(1, color=pg.COLOURS["Exact"], lw=0.7)
axis.set(xlabel="time left (years)", ylabel="risky holding / optimal holding")
axis.legend()

if (
    gamma == 2 and continuations >= 32768 and steps >= 64 and states >= 24
):  # the shift stands clear of the noise
    assert shift_error < 0.3 and errors["full shift"] < errors["zero shift"] / 3
run.show("subsistence", steady=tuple(decoded))

# %% [markdown]
# ## Recovery that is not a QP
#
# Add a limit on volatility, $\pi^\top\Sigma\pi \le \bar\sigma^2$, to the one-factor model with a
# consumption cap. The feasible set is now curved, which is the case that the barrier of
# [10](10_barrier.ipynb) is meant for. As the reference we use a simple feasible rule: a little of
# each asset.

# %%
model = pg.factor_model(n, gamma=gamma, cap=0.7)
problem = replace(
    model.problem, constraints=[*model.problem.constraints, pg.VolatilityCap(volatility)]
)
held_out, Sigma = model.sample(states, seed=12345 + seed), problem.market.covariance
each = min(1, volatility / np.sqrt(Sigma.mean())) / n
cautious = pg.Rule(problem, lambda time_left, x, y: (x.new_full((len(x), n), each), 0 * x + 0.5))

budget["steps"] = model.steps
levels = pg.harvest_levels(problem, cautious, held_out, **budget)
hamiltonian = pg.Hamiltonian(
    problem, held_out, levels, pg.estimate_shift(problem, cautious, held_out, levels, **budget)
)
barrier = pg.recover_barrier(hamiltonian, eps)

# %% [markdown]
# cvxpy solves the same problem independently, as a second-order cone program. There is a third way,
# too. This cap's multiplier only scales $\Sigma$, so a search over one number reduces it to QPs;
# `pg.recover_qp` and `pg.solve` do that.

# %%
pi, premium = cp.Variable(n), cp.Parameter(n)
risk = np.linalg.cholesky(Sigma).T @ pi
cone = cp.Problem(
    cp.Maximize(premium @ pi - cp.sum_squares(risk) / 2),
    [pi >= 0, cp.sum(pi) <= 1, cp.norm(risk) <= volatility],
)
answers = []
for premium.value in hamiltonian.linear / hamiltonian.curvature[:, None]:
    cone.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    answers.append(pi.value)

searched = pg.recover_qp(hamiltonian).control.weights
for method, weights in (("B-PGDPO", barrier.control.weights), ("QP-PGDPO", searched)):
    run.record(
        "volatility_cap", f"n={n}", method, distance_from_cvxpy=np.abs(weights - answers).max()
    )

uncapped = (
    pg.QuadraticProgram(Sigma, model.problem.feasible)
    .solve(hamiltonian.linear / hamiltonian.curvature[:, None])
    .weights
)
axis = pg.panels()
for weights, label, style in (
    (uncapped, "without the cap", {"color": "0.6", "marker": "."}),
    (barrier.control.weights, "barrier", {"color": pg.COLOURS["B-PGDPO"], "marker": "o"}),
    (np.array(answers), "cvxpy", {"color": "k", "marker": "+"}),
):
    axis.plot(
        held_out.factors, np.sqrt(np.sum(weights @ Sigma * weights, 1)), ls="", label=label, **style
    )
axis.set(xlabel="factor $y$", ylabel="portfolio volatility (a year)")
axis.legend()

# Strong concavity turns a gap of eps for each limit into this distance; cvxpy adds its own 1e-4.
reach = np.sqrt(2 * (n + 4) * eps / hamiltonian.eigenvalues[:, 0]) + 1e-4
assert barrier.converged.all() and np.all(np.abs(barrier.control.weights - answers).max(1) < reach)
run.show("volatility_cap")

# %%
run.finish()

# %% [markdown]
# ## What we found
#
# The shifted row is not a formality. Once optimal proportions depend on wealth, it is nonzero at
# the optimum, the estimator finds it, and a decoder without it is biased however long one samples.
# The barrier handles a curved limit as it does a flat one.
#
# The first test used the exact policy as its reference, because a network that lets wealth fall
# below $b$ has no finite utility to train on. The second limit is convex; with a nonconvex one
# (`pg.Smooth` takes any), the barrier finds only a local maximum.
#
# ## Exercises
#
# 1. Lower the range of wealth towards $b$. Why does the zero-shift error grow?
# 2. With `pg.Smooth`, limit the *money* at risk, $x^2\pi^\top\Sigma\pi \le L^2$. Which chart would
#    a reference then need ([01](01_chart.ipynb))?
