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
# This follows Sections 4.2 to 4.4 of the paper and runs in about half a minute. All rollouts use
# the optimal policy in the market of [00](00_overview.ipynb), so that every estimate has an exact
# target. There is no factor, so $\lambda$ and $P$ are numbers.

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
# A process is *adapted* if its value at each time is known by then. Write $\mathbb E_j$ for the
# mean given all that has happened up to step $j$. The adjoints proper are the paper's (33):
#
# $$
# \lambda_j = \mathbb E_j[\tilde\lambda_j], \qquad P_j = \mathbb E_j[\tilde P_j].
# $$
#
# Each rollout from the same state gives another $\tilde\lambda$. Under the optimal policy their
# mean is $V_x$, but for an error that comes from the time step.


# %%
def pathwise(time_left, wealth, noise):
    """The two pathwise adjoints (2, paths) of a rollout from each wealth, as in notebook 02."""
    x = torch.tensor(wealth, requires_grad=True)
    time_left, no_factors = torch.full_like(x, time_left), x.new_zeros(len(x), 0)
    payoff = pg.payoff(problem, optimum, time_left, x, no_factors, torch.tensor(noise))
    (first,) = torch.autograd.grad(payoff.sum(), x, create_graph=True)
    (second,) = torch.autograd.grad(first.sum(), x)
    return np.stack([first.detach(), second])


draws, _ = pathwise(1.0, np.ones(continuations), rng.standard_normal((steps, continuations, n)))
axis = pg.panels()
axis.hist(draws, 60, color="0.8", label=r"pathwise $\tilde\lambda$")
axis.axvline(draws.mean(), color="C0", label="their mean")
axis.axvline(exact.lambda_x[0], color=pg.COLOURS["Exact"], ls="--", label="exact $V_x$")
axis.set(xlabel="utility per unit of wealth", ylabel="rollouts")
axis.legend()

# Four standard errors, and a bias of order h, whose size notebook 05 derives.
tolerance = 4 * draws.std() / np.sqrt(continuations) + exact.lambda_x[0] * max(gamma, 1) / steps / 4
assert abs(draws.mean() - exact.lambda_x[0]) < tolerance

# %% [markdown]
# ## One step of an adjoint
#
# Write $\lambda^+ = e^{-\rho h}\lambda_{j+1}$ for the next adjoint, discounted to today. Seen from
# step $j$ it is random. Regress it on the coming shock, and it splits into a mean, a part that is
# linear in the shock, and a remainder $\xi$. This is the paper's (34):
#
# $$
# \lambda^+ = \mathbb E_j[\lambda^+] + Z_j\,\Delta W_j + \xi_{j+1}, \qquad Z_j = \tfrac1h\,\mathbb E_j[\lambda^+\Delta W_j^\top]. \tag{a}
# $$
#
# The row $Z$ is the adjoint's *response to shocks*. The same split of $P^+ = e^{-\rho h}P_{j+1}$
# defines its response $R$. Like any regression residual, $\xi$ has mean zero and is uncorrelated
# with $\Delta W$. It is not zero, but it is of the size of $\Delta W^2$, so its *energy*
# $\sum_j \mathbb E\,\xi_{j+1}^2$ shrinks like $h$.
#
# In this market we can look at $\xi$ directly. Let $\mu_x = r + \pi^\top\alpha - c$ and
# $\sigma_x = \pi^\top v$ be the derivatives of $\mu$ and $\sigma$ in wealth, with the latents
# frozen. Wealth is multiplied by
# $G = \exp\big((\mu_x - \frac12\lVert\sigma_x\rVert^2)h + \sigma_x\Delta W\big)$ of
# [02](02_olbptt.ipynb), and Gaussian integrals give, for any power $p$,
#
# $$
# \mathbb E[G^p] = \exp\big(p\mu_xh + \tfrac12p(p-1)\lVert\sigma_x\rVert^2h\big), \qquad \mathbb E[G^p\Delta W^\top] = p\,h\,\mathbb E[G^p]\,\sigma_x . \tag{b}
# $$
#
# Under power utility $\lambda$ is $X^{-\gamma}$ times a function of time, so $\lambda^+$ is
# $G^{-\gamma}$ times something known today. With $p = -\gamma$, we get
# $Z_j = -\gamma\,\mathbb E_j[\lambda^+]\,\sigma_x$.

# %%
pi, rate = (part[0] for part in optimum.control(start))  # at wealth 1, C is the rate c
sigma_x, earned = pi @ market.return_loading, market.risk_free + pi @ market.excess_return
mu_x, variance = earned - rate, sigma_x @ sigma_x  # the optimal weights never change


def growth(mu_x, h, shock):
    return np.exp((mu_x - variance / 2) * h + shock @ sigma_x)


def remainders(count):
    """Follow optimal paths for `count` steps: the shocks (count, paths, n) and xi (count, paths)."""
    h, wealth, xi = 1 / count, np.ones(continuations), []
    shocks = np.sqrt(h) * rng.standard_normal((count, continuations, n))
    for j, shock in enumerate(shocks):
        drift = earned - optimum.control(pg.States(j * h, 1.0)).consumption
        known = (
            np.exp(-problem.discount * h) * optimum.levels(pg.States((j + 1) * h, wealth)).lambda_x
        )
        G = growth(drift, h, shock)
        mean = known * np.exp(-gamma * drift * h + gamma * (gamma + 1) * variance * h / 2)
        xi.append(known * G**-gamma - mean + gamma * mean * (shock @ sigma_x))
        wealth = wealth * G
    return shocks, np.array(xi)


shocks, xi = remainders(steps)
moments = xi[0, :, None] * np.column_stack([np.ones(continuations), shocks[0]])
in_errors = moments.mean(0) / moments.std(0) * np.sqrt(continuations)
print("The means of xi and of xi dW, in standard errors:", in_errors.round(1))

counts = np.array([4, 8, 16, 32, 64])
energy = [np.mean(remainders(count)[1] ** 2, 1).sum() for count in counts]
left, right = pg.panels(2)
left.scatter(shocks[0, :500] @ sigma_x, xi[0, :500], s=4)
left.set(
    xlabel=r"shock to the return, $\sigma_x\Delta W$", ylabel=r"remainder $\xi$ (utility / wealth)"
)
order = pg.plot_rate(right, 1 / counts, energy, "energy")
right.set(xlabel="time step $h$ (years)", ylabel=r"energy of $\xi$ (utility$^2$ / wealth$^2$)")

if continuations >= 1000:  # enough for the normal approximation
    assert np.abs(in_errors).max() < 4.5 and abs(order - 1) < 0.2

# %% [markdown]
# The remainder is a parabola in the shock: uncorrelated with it, but far from independent of it.
# The *order* in the legend is the slope of the line on logarithmic axes, so order 1 means "like
# $h$".
#
# ## The adjoint equations
#
# With no factor, the recursions of [02](02_olbptt.ipynb) have $A = G$ and $B = 0$. Take their means
# at step $j$. Since $G$ is known at step $j + 1$, we may average $\tilde\lambda_{j+1}$ and
# $\tilde P_{j+1}$ first:
#
# $$
# \lambda_j = h\,c\,U'(C) + \mathbb E_j[G\,\lambda^+], \qquad P_j = h\,c^2U''(C) + \mathbb E_j[G^2P^+]. \tag{c}
# $$
#
# For a short step, expand the exponential and replace $(\sigma_x\Delta W)^2$ by its mean. That
# gives $G \approx 1 + \mu_xh + \sigma_x\Delta W$ and
# $G^2 \approx 1 + (2\mu_x + \lVert\sigma_x\rVert^2)h + 2\sigma_x\Delta W$. Insert (a), use
# $\mathbb E[\Delta W\Delta W^\top] = hI$, and keep the terms of order $h$:
#
# $$
# \lambda_j - \mathbb E_j[\lambda^+] \approx h\,\big[c\,U' + \mu_x\lambda + Z\sigma_x^\top\big], \qquad
# P_j - \mathbb E_j[P^+] \approx h\,\big[c^2U'' + (2\mu_x + \lVert\sigma_x\rVert^2)P + 2R\sigma_x^\top\big]. \tag{d}
# $$
#
# Now let $h \to 0$. The remainders vanish, and undoing the discount in $\lambda^+$ and $P^+$ adds a
# term in $\rho$:
#
# $$
# d\lambda = -\big[c\,U' + (\mu_x - \rho)\lambda + Z\sigma_x^\top\big]\,dt + Z\,dW, \qquad \lambda_T = U'(X_T),
# $$
#
# $$
# dP = -\big[c^2U'' + (2\mu_x + \lVert\sigma_x\rVert^2 - \rho)P + 2R\sigma_x^\top\big]\,dt + R\,dW, \qquad P_T = U''(X_T).
# $$
#
# These are the paper's (9) and (11), and the limit is parts b and c of its Theorem 1. Each is a
# *backward stochastic differential equation* (BSDE): its value is given at the end and not at the
# start, and yet it must be adapted. That is possible only because $Z$ is a second unknown, chosen
# so that the process arrives at the right random value. $Z\,dW$ and $R\,dW$ are the *martingale
# terms*, the parts with no drift.
#
# The decoder never uses $R$, and backpropagation never computes it. But the equation for $P$ is
# wrong without it. To see that, we estimate each term of (d) from rollouts alone, with $Z$ and $R$
# by regression. The first shocks are scaled to have exactly the right variance, and each is used
# with both signs and the same later shocks. That cancels most of the noise.
#
# We can predict by how much (d) fails without $R$. $P$ is $X^{-\gamma-1}$ times a function of time,
# so by (b) the term $2R\sigma_x^\top$ is $-2(\gamma+1)\lVert\sigma_x\rVert^2$ times $P$.


# %%
def misses(count):
    """How far each side of (d) is from the other, a year and relative to the adjoint."""
    h, noise = 1 / count, rng.standard_normal((count, continuations // 2, n))
    noise[0] *= np.sqrt(variance / np.mean((noise[0] @ sigma_x) ** 2))
    noise = np.concatenate([noise, noise], 1)
    noise[0, continuations // 2 :] *= -1
    shock = np.sqrt(h) * noise[0]
    lam, P = today = pathwise(1.0, np.ones(continuations), noise).mean(1)
    later = np.exp(-problem.discount * h) * pathwise(1 - h, growth(mu_x, h, shock), noise[1:])
    Z, R = np.linalg.lstsq(shock, later.T)[0].T
    marginal = rate ** (1 - gamma)  # c U'(C), and c^2 U''(C) is -gamma times it
    without = np.array([marginal + mu_x * lam, -gamma * marginal + (2 * mu_x + variance) * P])
    responses = np.array([Z @ sigma_x, 2 * R @ sigma_x])
    fall = (today - later.mean(1)) / h
    return np.abs([(fall - without - responses) / today, (fall - without) / today])


counts = np.array([4, 8, 16, 32, 64])
whole, cut_short = np.stack([misses(count) for count in counts], -1)
for i, axis in enumerate(pg.panels(2, sharey=True)):
    adjoint, response = (r"\lambda", "P")[i], "ZR"[i]
    axis.loglog(1 / counts, cut_short[i], "s--", color="C1", label=f"without ${response}$")
    order = pg.plot_rate(axis, 1 / counts, whole[i], f"with ${response}$")
    axis.set(xlabel="time step $h$ (years)", title=f"The equation of ${adjoint}$")
    axis.set_ylabel("relative miss (per year)" if i == 0 else "")

# What may be left is the next term in h, and a little noise.
lost = 2 * (gamma + 1) * variance
tolerance = max(gamma, 1) * (1 / counts[-1] / 2 + lost / np.sqrt(continuations))
print(f"On the finest grid, the equation of P misses by {whole[1, -1]:.3f} a year.")
print(f"Without R it misses by {cut_short[1, -1]:.3f}, where (b) predicts {lost:.3f}.")
if continuations >= 1000:
    assert whole[1, -1] < tolerance and abs(cut_short[1, -1] - lost) < tolerance

# %% [markdown]
# With the responses, the misses vanish like $h$. Without them they do not. (On the coarsest grid,
# the missing $Z$ happens to offset part of the step's error.)
#
# ## Two sources of error
#
# `pg.harvest_levels` averages $M$ rollouts in *antithetic* pairs, each path with its mirror image.
# Its *bias*, the error that no number of rollouts removes, comes from the time step and should fall
# like $h$. Its noise should fall like $M^{-1/2}$. We measure that by harvesting at 32 copies of one
# state.

# %%
textbook = {"seed": seed, "path": "textbook"}  # plain autograd; the default is faster (notebook 05)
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
pg.plot_rate(right, sizes, reported, "reported standard error", ls="--", marker="x")
left.set(xlabel="time step $h$ (years)", ylabel=r"relative error of $\lambda$")
right.legend(loc="lower left")
right.set(xlabel="continuations $M$", ylabel=r"noise in $\lambda$ (utility / wealth)")
run.record("rates", f"n={n}", "textbook", order_in_h=order_in_h, order_in_m=order_in_m)
print(f"fitted orders: {order_in_h:.2f} in h, {order_in_m:.2f} in M")

assert abs(order_in_m + 0.5) < 0.15  # 32 copies fix each spread to about 13%
if continuations >= 1000 and gamma >= 2:  # else noise can hide the bias
    assert abs(order_in_h - 1) < 0.3

# %% [markdown]
# ## Estimating $Z$, and the shift
#
# Under the reference, a shock moves wealth by $\sigma_{\rm ref}\,\Delta W$, where
# $\sigma_{\rm ref} = x\,\sigma_x$. If that were all, and the plan stayed frozen, $\lambda$ would
# move by $P\sigma_{\rm ref}\,\Delta W$. The *shift* (13) is the rest of its response:
#
# $$
# \zeta = Z - P\sigma_{\rm ref} .
# $$
#
# How can there be a rest, if the latents are frozen? They are frozen while we vary the starting
# wealth along *one* path of shocks. Another first shock is another path, on which the reference
# finds itself at another wealth and may choose other latents. The shift measures what that does to
# $\lambda$.
#
# [04](04_qp_recovery.ipynb) shows why the decoder needs $\zeta$. It is a small difference of two
# larger terms, so $Z$ must be accurate. We try three estimators, with the same number of rollouts.
# Each draws first shocks, and finds the pathwise $\tilde\lambda^+$ that follows.
#
# - **Raw moment.** Average $\tilde\lambda^+\Delta W^\top / h$, as in (a). The large mean of
#   $\tilde\lambda^+$ multiplies the noise of $\Delta W$.
# - **Centred.** Subtract that mean first. The noise of all *later* shocks remains, and the drawn
#   shocks do not have exactly the covariance $hI$ that (a) assumes.
# - **Anchored nested OLS**, the paper's (38). Draw `outer` first shocks, in pairs $\pm\Delta W$.
#   Follow both of a pair by the *same* `inner` sets of later shocks, and average over those: that
#   is the nesting. Half the difference between the two averages is nearly $Z\,\Delta W$, since the
#   mean and the parabola $\xi$ cancel. Subtract $\Delta W$ times the *anchor* $P\sigma_{\rm ref}$,
#   and regress what is left on $\Delta W$ by ordinary least squares (OLS). The slope is $\zeta$.
#   The accuracy comes from the pairing, from the shared shocks, and from OLS dividing by the
#   covariance of the shocks that were really drawn. Subtracting the anchor after the regression
#   would give the same.

# %%
outer, inner = pg.outer_paths(problem), 8
repeated = start[np.zeros(16, dtype=int)]  # each estimator is tried 16 times


def harvest(count, **options):
    budget = {"seed": seed, "steps": count, **options}
    levels = pg.harvest_levels(problem, optimum, repeated, continuations=continuations, **budget)
    return levels, pg.estimate_shift(
        problem, optimum, repeated, levels, outer=outer, inner=inner, **budget
    )


def errors_in_z(count):
    h, estimates = 1 / count, {"raw moment": [], "centred": []}
    for _ in range(len(repeated)):
        noise = rng.standard_normal((count, outer * inner, n))
        shock = np.sqrt(h) * noise[0]
        later = (
            np.exp(-problem.discount * h) * pathwise(1 - h, growth(mu_x, h, shock), noise[1:])[0]
        )
        estimates["raw moment"].append(later @ shock / len(shock) / h)
        estimates["centred"].append((later - later.mean()) @ shock / len(shock) / h)
    estimates["anchored nested OLS"] = harvest(count, path="textbook")[1].z
    return pd.Series({name: pg.nrmse(z, optimum.z(repeated)) for name, z in estimates.items()})


errors = errors_in_z(steps)
assert errors.idxmin() == "anchored nested OLS"
errors.map("{:.1%}".format).to_frame("error in Z")

# %% [markdown]
# ## A shift that should be zero
#
# Optimal proportions do not react to shocks here, so the true shift is zero. But the estimate is
# not pure noise. Over a step of finite length, the regression finds
# $Z = -\gamma\,\mathbb E_j[\lambda^+]\,\sigma_x$, whereas the anchor is
# $P\sigma_{\rm ref} = -\gamma\lambda_j\sigma_x$, by (d) of [02](02_olbptt.ipynb). So it finds a
# false shift, whose length relative to the anchor's is the share by which $\lambda$ falls in one
# step.
#
# To find that share, note that $\lambda^+$ is a known number times $G^{-\gamma}$. So by (b),
#
# $$
# \frac{\mathbb E_j[\lambda^+]}{\mathbb E_j[G\lambda^+]} = \frac{\mathbb E[G^{-\gamma}]}{\mathbb E[G^{1-\gamma}]} = e^{-(\mu_x - \gamma\lVert\sigma_x\rVert^2)h},
# $$
#
# and (c) gives the denominator on the left. Hence
#
# $$
# \frac{\lVert\zeta\rVert}{\lVert P\sigma_{\rm ref}\rVert} = \Big\lvert 1 - \frac{\mathbb E_j[\lambda^+]}{\lambda_j}\Big\rvert, \qquad
# \mathbb E_j[\lambda^+] = \big(\lambda_j - h\,c\,U'(C)\big)\,e^{-(\mu_x - \gamma\lVert\sigma_x\rVert^2)h}. \tag{e}
# $$
#
# This holds for any reference whose proportions do not depend on wealth. To first order in $h$ it
# is $h\,\big[c\,(U'(C)/\lambda - 1) + r + \pi^\top\alpha - \gamma\lVert\sigma_x\rVert^2\big]$. Here
# $U'(C) \approx \lambda$, since consumption is optimal and below the cap. That leaves
# $h\,(r + \pi^\top\alpha - \gamma\lVert\sigma_x\rVert^2)$, which with the defaults is so small
# that at 4 steps the terms in $h^2$ exceed it.
#
# The table compares (e) with the estimated shift. At the same number of steps, the shift is less
# than the error of $Z$ above, since $Z$ and the anchor share the bias of $\lambda$. The last column
# is the *signal-to-noise ratio*: the shift's length over its standard error's, averaged over the 16
# tries. Expect it to be well above 1 on a coarse grid. Only on a fine one does it come close to 1,
# which is pure noise.

# %%
rows = {}
for count in (4, 16, 64, 256):
    levels, shift = harvest(count)
    h, lam = 1 / count, levels.lambda_x.mean()
    fall = 1 - (1 - h * rate ** (1 - gamma) / lam) * np.exp(-(mu_x - gamma * variance) * h)
    size, noise = (
        np.linalg.norm(part, axis=1).mean() for part in (shift.zeta, shift.standard_error)
    )
    anchor = np.linalg.norm(shift.anchor[0])
    rows[count] = abs(fall), noise / anchor, size / anchor, shift.snr.mean()
    if continuations >= 1000:  # what (e) does not explain is noise
        assert abs(size - abs(fall) * anchor) < 2 * noise

table = pd.DataFrame(rows, ["bias by (e)", "standard error", "shift", "signal-to-noise"]).T
shown = table.map("{:.2%}".format).assign(**{"signal-to-noise": table["signal-to-noise"].round(1)})
shown.rename_axis(index="steps", columns="as a share of the anchor")

# %%
run.finish()

# %% [markdown]
# ## What we found
#
# Averaging turns pathwise derivatives into adapted adjoints, with a bias of order $h$ and noise of
# order $M^{-1/2}$. For $Z$, the design of the experiment matters more than its size, and a shift
# that stands out from its noise may still be only the time step. All this used the optimal policy:
# under a rough one we get that policy's adjoints, and [11](11_error_bound.ipynb) bounds what that
# costs. [Next](04_qp_recovery.ipynb) we turn adjoints into an action.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Halve `steps`. What happens to each estimator of $Z$, and why?
#
# <details>
# <summary>Answer</summary>
#
# ```python
# for name, ratio in (errors_in_z(steps // 2) / errors).items():
#     print(f"{name}: the error changes by a factor of {ratio:.2f}")
# ```
#
# ```text
# raw moment: the error changes by a factor of 0.73
# centred: the error changes by a factor of 1.03
# anchored nested OLS: the error changes by a factor of 2.12
# ```
#
# The raw moment is ruled by the noise of $\Delta W/h$, which has the size $h^{-1/2}$. A step twice
# as long thus cuts its error to about $1/\sqrt2 = 0.71$ of what it was. The anchored estimator has
# almost no noise. Its error is the bias of order $h$, which doubles. The centred one lies between:
# the noise of later shocks falls, the bias grows, and the error in the shocks' covariance does not
# depend on $h$.
#
# </details>

# %% [markdown]
# **2.** Why does the regression need more than $n$ pairs of first shocks? What happens with just a
# few more?
#
# <details>
# <summary>Answer</summary>
#
# $\zeta$ has $n$ entries, and each pair gives one equation. With fewer pairs it is not determined.
# With exactly $n$ the fit is perfect, and no residual is left from which to tell its error, so the
# library refuses that too. We estimate it 400 times, and compare the spread with the reported
# standard error.
#
# ```python
# many, options = start[np.zeros(400, dtype=int)], {"seed": seed, "steps": 4}
# levels = pg.harvest_levels(problem, optimum, many, **options)
# for pairs in (n + 1, 4 * n, 50 * n):
#     shift = pg.estimate_shift(problem, optimum, many, levels, outer=2 * pairs, **options)
#     spread = np.linalg.norm(shift.zeta.std(0))
#     reported = np.median(np.linalg.norm(shift.standard_error, axis=1))
#     print(f"{pairs} pairs: spread {spread:.4f}, typical standard error {reported:.4f}")
# ```
#
# ```text
# 6 pairs: spread 0.0281, typical standard error 0.0071
# 20 pairs: spread 0.0078, typical standard error 0.0045
# 250 pairs: spread 0.0025, typical standard error 0.0021
# ```
#
# With one spare pair the estimate is noisy, and its standard error is far too small. The two draw
# together only slowly. Much of the noise comes from rare, large shocks, which a small sample often
# lacks.
#
# </details>

# %% [markdown]
# **3.** Combine the estimates of $\lambda$ at 8 and at 16 steps so that the bias of order $h$
# cancels.
#
# <details>
# <summary>Answer</summary>
#
# If the estimate with the step $h$ is $\lambda + bh + O(h^2)$ for some $b$, then twice the one with
# $h/2$, less the one with $h$, is $\lambda + O(h^2)$. This is *Richardson extrapolation*. The list
# `means` holds both.
#
# ```python
# coarse, fine = (means[i].lambda_x[0] for i in (2, 3))
# for name, estimate in {"8 steps": coarse, "16 steps": fine, "both": 2 * fine - coarse}.items():
#     print(f"{name}: off by {estimate / exact.lambda_x[0] - 1:+.2%}")
# ```
#
# ```text
# 8 steps: off by -1.58%
# 16 steps: off by -0.81%
# both: off by -0.04%
# ```
#
# </details>
