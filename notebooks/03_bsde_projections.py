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
# # 03 · From pathwise derivatives to adapted adjoints
#
# **Question.** A pathwise derivative depends on shocks that have not happened yet, so no decision
# can use it. How do we get quantities that are known today, and how accurately?
#
# This follows Sections 4.2 to 4.4 of the paper and runs in about 20 seconds. All rollouts use the
# optimal policy of the consumption-cap model, so that every estimate has an exact target.

# %%
import numpy as np
import pandas as pd
import torch

import pgdpo_lib as pg
from pgdpo_lib import Count, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 5  # risky assets
gamma: Positive = 2.0  # relative risk aversion
steps: Count = 16  # time steps of a rollout
continuations: SampleSize = 8192  # rollouts from a state
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("03_bsde_projections", globals())
if gamma == 1:
    raise ValueError("parameter 'gamma' must not be 1: log utility leaves no noise to study")
rng = np.random.default_rng(seed)
problem = pg.cap_model(n, gamma=gamma).problem
market, optimum = problem.market, pg.Merton(problem)
start = pg.States(t=0.0, wealth=1.0)
exact = optimum.levels(start)

# %% [markdown]
# ## Pathwise against adapted
#
# The *adapted* adjoint is the conditional mean of the pathwise one,
# $\lambda_j = \mathbb E_j[\tilde\lambda_j]$, and likewise $P_j = \mathbb E_j[\tilde P_j]$. Each
# rollout from the same state gives another $\tilde\lambda$. Their mean is the marginal value of
# wealth.


# %%
def pathwise_lambda(time_left, wealth, count):
    """One fresh rollout of `count` steps from each wealth, differentiated by autograd."""
    x = torch.tensor(wealth, requires_grad=True)
    noise = torch.tensor(rng.standard_normal((count, len(x), n)))
    total = pg.payoff(
        problem, optimum, torch.full_like(x, time_left), x, x.new_zeros(len(x), 0), noise
    )
    return torch.autograd.grad(total.sum(), x)[0].numpy()


draws = pathwise_lambda(1.0, np.ones(continuations), steps)
axis = pg.panels()
axis.hist(draws, 60, color="0.8", label=r"pathwise $\tilde\lambda^X$")
axis.axvline(draws.mean(), color="C0", label="their mean")
axis.axvline(exact.lambda_x[0], color=pg.COLOURS["Exact"], ls="--", label="exact $V_x$")
axis.set(xlabel="utility per unit of wealth", ylabel="rollouts")
axis.legend()

# Four standard errors, plus a bias of the order of the time step.
tolerance = 4 * draws.std() / np.sqrt(continuations) + exact.lambda_x[0] * gamma / steps / 2
assert abs(draws.mean() - exact.lambda_x[0]) < tolerance

# %% [markdown]
# ## The one-step decomposition
#
# Seen from step $j$, the next adapted adjoint splits into what is expected, a part linear in the
# coming shock, and a remainder:
#
# $$
# \lambda_{j+1} = \mathbb E_j[\lambda_{j+1}] + Z_j\,\Delta W_j + \xi_{j+1}, \qquad Z_j = \tfrac1h\,\mathbb E_j[\lambda_{j+1}\Delta W_j^\top].
# $$
#
# This is a time step of a backward stochastic differential equation (BSDE). The remainder $\xi$ is
# not zero. It has mean zero, it is orthogonal to $\Delta W$, and its total energy
# $\sum_j \mathbb E\,\xi_{j+1}^2$ shrinks like $h$.
#
# In this model $\lambda \propto X^{-\gamma}$ is lognormal, so both conditional means have closed
# forms, and we can look at $\xi$ directly. Let $e = v^\top\pi$ be the portfolio's exposure to the
# shocks; then $Z_j = -\gamma\,\mathbb E_j[\lambda_{j+1}]\,e^\top$.

# %%
exposure = optimum.control(start).weights[0] @ market.return_loading


def remainders(count):
    """Follow optimal paths for `count` steps: the shocks (count, paths, n) and xi (count, paths)."""
    h, wealth, xi = 1 / count, np.ones(continuations), []
    shocks = np.sqrt(h) * rng.standard_normal((count, continuations, n))
    for j, shock in enumerate(shocks):
        pi, consumption = optimum.control(pg.States(j * h, wealth))
        drift = market.risk_free + pi @ market.excess_return - exposure @ exposure / 2
        unshocked = wealth * np.exp((drift - consumption / wealth) * h)
        wealth = unshocked * np.exp(shock @ exposure)
        after, centre = (
            optimum.levels(pg.States((j + 1) * h, x)).lambda_x for x in (wealth, unshocked)
        )
        expected = centre * np.exp(gamma**2 * exposure @ exposure * h / 2)
        xi.append(after - expected + gamma * expected * (shock @ exposure))
    return shocks, np.array(xi)


shocks, xi = remainders(steps)
moments = xi[0, :, None] * np.column_stack([np.ones(continuations), shocks[0]])
t_statistics = moments.mean(0) / moments.std(0) * np.sqrt(continuations)
print("t statistics of E[xi] and of E[xi dW]:", t_statistics.round(1))

counts = np.array([4, 8, 16, 32, 64])
energy = [np.mean(remainders(count)[1] ** 2, 1).sum() for count in counts]
left, right = pg.panels(2)
left.scatter(shocks[0, :500] @ exposure, xi[0, :500], s=4)
left.set(xlabel=r"return shock $e^\top\Delta W$", ylabel=r"remainder $\xi$")
order = pg.plot_rate(right, 1 / counts, energy, "energy")
right.set(xlabel="time step $h$ (years)", ylabel=r"$\sum_j E\,\xi_{j+1}^2$")

if continuations >= 1000:  # enough for the normal approximation
    assert np.abs(t_statistics).max() < 4.5 and abs(order - 1) < 0.2

# %% [markdown]
# The remainder is a parabola in the shock: uncorrelated with it, but far from independent of it.
#
# ## Two sources of error
#
# `pg.harvest_levels` averages $M$ rollouts in antithetic pairs, each path with its mirror image.
# Its bias comes from the time step and should fall like $h$. Its noise should fall like $M^{-1/2}$;
# we measure that by harvesting at 32 copies of one state.

# %%
textbook = {"seed": seed, "path": "textbook"}  # plain autograd, as in notebook 02
counts = np.array([2, 4, 8, 16, 32])
means = [
    pg.harvest_levels(problem, optimum, start, steps=count, continuations=continuations, **textbook)
    for count in counts
]
bias = [abs(mean.lambda_x[0] / exact.lambda_x[0] - 1) for mean in means]

sizes, copies = np.array([16, 64, 256, 1024, 4096]), pg.States(0.0, np.ones(32))
repeats = [
    pg.harvest_levels(problem, optimum, copies, steps=4, continuations=size, **textbook)
    for size in sizes
]
spread = np.array([levels.lambda_x.std(ddof=1) for levels in repeats])
reported = np.array([levels.standard_errors.lambda_x.mean() for levels in repeats])

left, right = pg.panels(2)
order_in_h = pg.plot_rate(left, 1 / counts, bias, "bias")
order_in_m = pg.plot_rate(right, sizes, spread, "spread of the copies")
pg.plot_rate(right, sizes, reported, "reported standard error")
left.set(xlabel="time step $h$ (years)", ylabel=r"relative error of $\lambda^X$")
right.set(xlabel="continuations $M$", ylabel=r"noise in $\lambda^X$")
run.record("rates", f"n={n}", "textbook", order_in_h=order_in_h, order_in_m=order_in_m)
print(f"fitted orders: {order_in_h:.2f} in h, {order_in_m:.2f} in M")

assert abs(order_in_m + 0.5) < 0.15  # 32 copies fix each spread to about 13%
if continuations >= 1000 and gamma >= 2:  # else noise can hide the bias
    assert abs(order_in_h - 1) < 0.3

# %% [markdown]
# ## Estimating $Z$, and the shifted row
#
# The decoder needs the *shifted* coefficient $\zeta = Z - P\sigma$, where $\sigma = x\,\pi^\top v$
# is the volatility of wealth under the reference. It is a small difference of two larger terms, so
# $Z$ must be accurate. Three estimators, with the same number of rollouts:
#
# - **Raw moment:** average $\tilde\lambda_{j+1}\Delta W / h$. The large mean of $\tilde\lambda$
#   multiplies the noise of $\Delta W$.
# - **Centred:** subtract that mean first. The noise of all *later* shocks remains.
# - **Anchored nested OLS**, the paper's choice: run $+\Delta W$ and $-\Delta W$ into the *same*
#   futures, and average over those. Half the difference, $y$, keeps only the odd response. Subtract
#   the *anchor* $P\sigma\,\Delta W$ and regress what is left on $\Delta W$. The slope is $\zeta$.

# %%
outer, inner, h = pg.outer_paths(problem), 8, 1 / steps
repeated = start[np.zeros(16, dtype=int)]  # each estimator is tried 16 times
estimates = {"raw moment": [], "centred": []}
for _ in range(len(repeated)):
    shock = np.sqrt(h) * rng.standard_normal((outer * inner, n))
    now = (start.t, start.wealth, start.factors, *optimum.control(start), [h], shock)
    next_wealth, _ = pg.step(market, *map(torch.tensor, now))
    later = np.exp(-problem.discount * h) * pathwise_lambda(1 - h, next_wealth.numpy(), steps - 1)
    estimates["raw moment"].append(later @ shock / len(shock) / h)
    estimates["centred"].append((later - later.mean()) @ shock / len(shock) / h)

budget = {"steps": steps, **textbook}
levels = pg.harvest_levels(problem, optimum, repeated, continuations=continuations, **budget)
shift = pg.estimate_shift(problem, optimum, repeated, levels, outer=outer, inner=inner, **budget)
estimates["anchored nested OLS"] = shift.z
errors = pd.Series({name: pg.nrmse(z, optimum.z(repeated)) for name, z in estimates.items()})

# The time step biases both the anchor and the one-step response, by less than h.
assert errors["anchored nested OLS"] < 0.02 + h
errors.map("{:.1%}".format).to_frame("error in Z")

# %% [markdown]
# Under the optimal policy the exact shift is zero here. The estimate is a small part of $Z$, made
# of noise and the bias of one time step. Noise alone would be about one standard error.

# %%
print(f"|zeta| / |Z| = {shift.share.mean():.3f}")
print(f"|zeta| / |standard error| = {shift.snr.mean():.1f}")
run.finish()

# %% [markdown]
# ## What we found
#
# Averaging turns pathwise derivatives into adapted adjoints, with a bias of order $h$ and noise of
# order $M^{-1/2}$. For $Z$, the design of the experiment matters more than its size. All this used
# the optimal policy: under a rough one we get that policy's adjoints, and
# [11](11_error_bound.ipynb) bounds what that costs. [Next](04_qp_recovery.ipynb) we turn adjoints
# into an action.
#
# ## Exercises
#
# 1. Double `steps`. Which estimator of $Z$ improves, and which get worse? Why?
# 2. Try `n = 50`. Why does the regression need more than `n` pairs of shocks?
# 3. Combine the estimates at 8 and 16 steps so that the bias of order $h$ cancels.
