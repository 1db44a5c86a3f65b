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
# # 04 · From adjoints to an action
#
# **Question.** Given the adjoints at one state, which portfolio and how much consumption should we
# choose?
#
# This follows Sections 3.2 to 3.5 of the paper and runs in a few seconds. It uses two assets, so
# that we can draw everything.

# %%
import cvxpy as cp
import numpy as np
import pandas as pd
import torch

import pgdpo_lib as pg
from pgdpo_lib import Natural, Positive, SampleSize

# %% tags=["parameters"]
gamma: Positive = 2.0  # relative risk aversion
cap: Positive = 0.7  # most that may be consumed a year, as a share of wealth
continuations: SampleSize = 8192  # rollouts from a state
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("04_qp_recovery", globals())

# %% [markdown]
# The investor may not sell short or borrow, nor hold more than 60% in one asset. The reference
# policy is poor on purpose: 30% in each asset, and a fixed rate of consumption. We harvest its
# adjoints as in [03](03_bsde_projections.ipynb).

# %%
market = pg.Market([0.02, 0.09], [[0.04, 0.025], [0.025, 0.0625]], risk_free=0.03)
limits = [pg.LongOnly(), pg.NoBorrowing(), pg.WeightBounds(upper=0.6)]
problem = pg.Problem(market, pg.CRRA(gamma), 1.0, 0.1, limits, pg.Consumption(max_rate=cap))
held = np.array([0.3, 0.3])
reference = pg.Rule(
    problem, lambda time_left, x, y: (torch.tensor(held).expand(len(x), 2), 0 * x + 0.8 * cap)
)


def harvest(where):
    levels = pg.harvest_levels(
        problem, reference, where, seed=seed, steps=32, continuations=continuations
    )
    return levels, pg.estimate_shift(problem, reference, where, levels, seed=seed, steps=32)


state = pg.States(t=0.0, wealth=1.5)
levels, shift = harvest(state)
x, lam, P, Z, zeta = state.wealth[0], levels.lambda_x[0], levels.p_xx[0], shift.z[0], shift.zeta[0]
alpha, v, Sigma = market.excess_return, market.return_loading, market.covariance
print(f"lambda = {lam:.3f}, P = {P:.3f}")

# %% [markdown]
# ## Why the first-order Hamiltonian is not enough
#
# Pontryagin's Hamiltonian prices the drift of wealth by $\lambda$ and its volatility by $Z$. The
# part that depends on the weights is
#
# $$
# \mathcal H(\pi) = x\,\pi^\top(\lambda\alpha + vZ^\top).
# $$
#
# It is *linear*. Its slope says in which direction to move, but it cannot say how far, so its
# maximum is always at a corner. It misses that a finite change in the weights changes the variance
# of wealth, which costs utility at the rate $P < 0$. Adding that cost gives the *generalized*
# Hamiltonian:
#
# $$
# \mathbb H(\pi) = g^\top\pi - \tfrac12\pi^\top Q\pi, \qquad g = x\,(\lambda\alpha + v\zeta^\top), \qquad Q = -x^2P\,\Sigma .
# $$
#
# With factors, $g$ also has the hedging term $x\,\Sigma_{RY}P^{YX}$, where $\Sigma_{RY}$ is the
# covariance of returns with the factors, and $\zeta$ below also subtracts $P^{XY}\sigma_Y$, where
# $\sigma_Y$ is their volatility.
#
# ## The anchoring identity
#
# Why does $g$ hold $\zeta$ and not $Z$? Because $Z$ already contains the cost of the *reference's*
# risk, and $Q$ would count it twice. With $\zeta = Z - P\,x\,\pi_{\rm ref}^\top v$, the two
# Hamiltonians have the same slope at the reference:
#
# $$
# \nabla\mathbb H(\pi_{\rm ref}) = \nabla\mathcal H .
# $$

# %%
first_order_slope = x * (lam * alpha + v @ Z)
g, Q = x * (lam * alpha + v @ zeta), -(x**2) * P * Sigma
hamiltonian = pg.Hamiltonian(problem, state, levels, shift)

second = np.linspace(0, 1, 50)
moves = np.column_stack([0 * second + held[0], second]) - held
slope = hamiltonian.portfolio_gradient(held[None])[0]
axis = pg.panels()
axis.plot(second, moves @ first_order_slope, "--", color="0.5", label="first order")
axis.plot(second, moves @ slope - np.sum(moves @ Q * moves, 1) / 2, label="generalized")
axis.plot(held[1], 0, "o", color=pg.COLOURS["DPO"], label="reference")
axis.set(xlabel="weight of asset 1", ylabel="Hamiltonian above the reference's")
axis.legend()

assert pg.nrmse(slope, first_order_slope) < 1e-12  # an algebraic identity

# %% [markdown]
# ## The quadratic program
#
# If $P < 0$ and the limits are linear, maximising $\mathbb H$ is a strictly concave quadratic
# program (QP). In cvxpy it reads like the formula. The library solves the same problem by an
# active-set method, which is exact and, for many states, much faster ([13](13_speed.ipynb)).

# %%
pi = cp.Variable(2)
rules = [pi >= 0, cp.sum(pi) <= 1, pi <= 0.6]
cp.Problem(cp.Maximize(g @ pi - cp.quad_form(pi, Q) / 2), rules).solve(
    cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12
)
recovery = pg.recover_qp(hamiltonian)
best = recovery.control.weights[0]

assert np.allclose(best, pi.value, atol=1e-6)  # cvxpy's interior-point method stops just short
solutions = {
    "cvxpy": pi.value,
    "library": best,
    "exact optimum": pg.Merton(problem).control(state).weights[0],
}
pd.DataFrame(solutions, index=["asset 0", "asset 1"]).T.abs().round(4)

# %% [markdown]
# ## Active limits and their multipliers
#
# Write the limits as $a_i^\top\pi \le b_i$. The Karush-Kuhn-Tucker (KKT) conditions say that at the
# solution the gradient is held back by the limits that bind, each with a *multiplier*
# $\nu_i \ge 0$:
#
# $$
# g - Q\pi = \sum_i \nu_i\,a_i, \qquad \nu_i\,(b_i - a_i^\top\pi) = 0 .
# $$
#
# A multiplier is what one more unit of room would add to $\mathbb H$. The library checks these
# conditions at every state, and raises an error if they fail.

# %%
grid = np.stack(np.meshgrid(np.linspace(-0.5, 0.9, 80), np.linspace(-0.1, 1.1, 80)), -1)
axis = pg.panels(height=4.4)
axis.fill([0, 0.6, 0.6, 0.4, 0], [0, 0, 0.4, 0.6, 0.6], color="0.9", label="feasible")
axis.contour(
    *grid.transpose(2, 0, 1),
    grid @ g - np.sum(grid @ Q * grid, -1) / 2,
    25,
    colors="0.6",
    linewidths=0.6,
    linestyles="-",
)
axis.plot(*np.linalg.solve(Q, g), "k+", ms=9, label="without limits")
axis.plot(*held, "o", color=pg.COLOURS["DPO"], label="reference")
axis.plot(*best, "o", color=pg.COLOURS["QP-PGDPO"], label="recovered")
forces = recovery.multipliers[0, :, None] * problem.feasible.matrix
for force in forces[forces.any(1)]:
    axis.arrow(
        *best, *(0.25 * force / np.abs(forces).max()), width=0.004, color=pg.COLOURS["QP-PGDPO"]
    )
axis.set(xlabel="weight of asset 0", ylabel="weight of asset 1", aspect="equal")
axis.set_title(r"Contours of the Hamiltonian; the arrows are $\nu_i a_i$")
axis.legend(loc="upper right", frameon=True)

duals = np.concatenate([np.atleast_1d(rule.dual_value) for rule in rules])
assert pg.rmse(recovery.multipliers[0], duals) < 1e-6 * np.abs(g).max()
pd.DataFrame({"multiplier": recovery.multipliers[0]}, index=problem.feasible.labels).round(4)

# %% [markdown]
# ## Consumption by clipping
#
# Consumption adds no risk, so its part of the Hamiltonian is just $U(C) - \lambda C$. Spend until
# marginal utility equals the marginal value of wealth, unless the cap comes first:
#
# $$
# C = \min\big\{(U')^{-1}(\lambda),\ \bar m x\big\}.
# $$
#
# Here the *level* of $\lambda$ matters, whereas the weights depend only on ratios of adjoints.

# %%
times = pg.States(t=np.linspace(0, 0.98, 30), wealth=x)
levels_in_time, shift_in_time = harvest(times)
recovered = pg.recover_qp(pg.Hamiltonian(problem, times, levels_in_time, shift_in_time)).control
wanted = levels_in_time.lambda_x ** (-1 / gamma)

axis = pg.panels()
axis.plot(times.t, wanted / x, ":", color=pg.COLOURS["QP-PGDPO"], label="before clipping")
axis.plot(times.t, recovered.consumption / x, "o", color=pg.COLOURS["QP-PGDPO"], label="recovered")
axis.plot(
    times.t,
    pg.Merton(problem).control(times).consumption / x,
    color=pg.COLOURS["Exact"],
    label="exact",
)
axis.axhline(0.8 * cap, color=pg.COLOURS["DPO"], label="reference")
axis.set(xlabel="time $t$ (years)", ylabel="consumption $C / x$ (a year)")
axis.legend()

assert np.allclose(recovered.consumption, np.minimum(wanted, cap * x), rtol=1e-12)

# %%
run.record(
    "qp",
    "two assets",
    "QP-PGDPO",
    kkt_residual=recovery.residual[0],
    distance_from_cvxpy=pg.rmse(best, pi.value),
)
run.finish()

# %% [markdown]
# ## What we found
#
# The second adjoint supplies the curvature that turns a direction into a decision, and the shift
# keeps the slope right. The QP is exact *for the adjoints that it is given*: a tiny KKT residual
# says nothing about how good those are. [Next](05_cap.ipynb) we run the whole method with 100
# assets and grade it against the truth.
#
# ## Exercises
#
# 1. Raise `gamma` until the 60% bound is slack. Why does asset 0 stay at zero? Predict the other
#    weight from $\alpha_1/(\gamma\Sigma_{11})$.
# 2. Use `Z` in place of `zeta` in `g`. Show that the unconstrained answer is then the *step* from
#    the reference to the right portfolio.
# 3. Raise the 60% bound by 0.01, and compare the gain in $\mathbb H$ with its multiplier.
