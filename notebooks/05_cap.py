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
# # 05 · The main experiment: many assets and a cap that moves with wealth
#
# **Question.** With up to 100 assets and a limit that depends on the state, how much closer to the
# optimum is the recovered action than the network's own?
#
# This follows Section 5.6 of the paper and regenerates its Table 6. The defaults are the paper's
# budgets: its numbers of updates, steps and rollouts. An `EvenCount` is an even number from 2. It
# runs in under half a minute, and faster once the trained actor is cached.

# %%
from typing import Optional

import numpy as np
from scipy.integrate import solve_ivp

import pgdpo_lib as pg
from pgdpo_lib import Count, Device, EvenCount, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 100  # risky assets
gamma: Positive = 2.0  # relative risk aversion
horizon: Positive = 1.0  # years
cap: Positive = 0.7  # most that may be consumed a year, as a share of wealth
epochs: Natural = 500  # training updates
steps: Optional[Count] = None  # time steps of a rollout; None means 16, or 12 from 100 assets on
states: Count = 128  # held-out states
continuations: SampleSize = 8192  # rollouts from each of them
outer: Optional[EvenCount] = None  # first shocks for the shift; None means 512 for every 50 assets
inner: EvenCount = 8  # futures shared by each pair of first shocks
seed: Natural = 0  # of training, states and rollouts
market_seed: Natural = 42  # of the correlations
direct: bool = False  # whether to train as the paper does, without our speed-up (step 1)
device: Device = "cpu"  # for training
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("05_cap", globals())

# %% [markdown]
# ## The model and its exact solution
#
# The investor of [00](00_overview.ipynb) maximises discounted utility from consumption and final
# wealth, subject to
#
# $$
# \pi \ge 0, \qquad \textstyle\sum_i\pi_i \le 1, \qquad C \le \bar m X .
# $$
#
# Volatilities run from 18% to 30% across the assets and excess returns from 1.5% to 7.5%, with
# correlations near 0.25.
#
# Expected returns and volatilities are constant, so we can solve the HJB equation, (a) of
# [00](00_overview.ipynb). Guess that the best proportions do not depend on wealth. Then the value
# is $V = f(\tau)\,x^{1-\gamma}/(1-\gamma)$ for some function $f$ of the time left $\tau = T - t$.
# Then $V_x = fx^{-\gamma}$, $V_{xx} = -\gamma V_x/x$ and $V_t = -f'x^{1-\gamma}/(1-\gamma)$. Put
# these in, with $C = cx$, and divide by $x^{1-\gamma}$:
#
# $$
# \frac{\rho f + f'}{1-\gamma} = \max_{\pi}\ f\,\Big(r + \pi^\top\alpha - \frac\gamma2\,\pi^\top\Sigma\pi\Big) + \max_{c\,\le\,\bar m}\ \Big(\frac{c^{1-\gamma}}{1-\gamma} - fc\Big).
# $$
#
# Wealth has dropped out, which confirms the guess. The first maximum is a QP that does not depend
# on time. Call its value $f\,r_*$: $r_*$ is the best return net of risk. The second is at
# $c^{-\gamma} = f$, unless the cap comes first. At the horizon $V = U$. That leaves an ordinary
# differential equation:
#
# $$
# f' = \big[(1-\gamma)(r_* - c) - \rho\big]\,f + c^{1-\gamma}, \qquad f(0) = 1, \qquad c = \min\{f^{-1/\gamma},\ \bar m\}. \tag{a}
# $$
#
# (With $\gamma = 1$ the value has another form, but $V_x = f/x$ still obeys this.) `pg.Merton`
# solves it, and we confirm that here. The method never sees the solution. We grade it at held-out
# states, with wealth from 0.3 to 3 and any time left.

# %%
model = pg.cap_model(n, gamma=gamma, horizon=horizon, cap=cap, market_seed=market_seed)
problem, steps = model.problem, steps or model.steps
outer = pg.outer_paths(problem, outer)
held_out = model.sample(states, seed=12345 + seed)

optimum = pg.Merton(problem)
truth = optimum.control(held_out)
capped = np.isclose(truth.consumption, cap * held_out.wealth)
held = truth.weights[0][truth.weights[0] > 0]
print(f"The optimum holds {len(held)} of {n} assets, with {held.sum():.0%} of wealth.")
print(f"The cap binds at {capped.sum()} of {states} states.")

market, pi = problem.market, truth.weights[0]
earned, variance = market.risk_free + pi @ market.excess_return, pi @ market.covariance @ pi


def bracket(c):  # of (a): the rate at which expected, discounted utility grows
    return (1 - gamma) * (earned - gamma * variance / 2 - c) - problem.discount


def slope(tau, f):
    c = np.minimum(f ** (-1 / gamma), cap)
    return bracket(c) * f + c ** (1 - gamma)


f = solve_ivp(slope, (0, horizon), [1.0], rtol=1e-10, atol=0).y[0, -1]
assert np.isclose(f, optimum.levels(pg.States(0.0, 1.0)).lambda_x[0], rtol=1e-6)

# %% [markdown]
# ## Step 1: train the reference
#
# Two networks, each with two hidden layers of 200 units, map wealth and time left to a portfolio
# and to a consumption rate. An epoch simulates a fresh *batch* of rollouts from random start
# states. It then takes one step up their mean payoff, the paper's (28), by Adam, a common form of
# gradient ascent. This is direct policy optimisation (DPO).
#
# **A speed-up of ours.** The paper calls the networks at every step of every rollout. But they have
# only two inputs, and a step needs only three numbers from them: the drift of log wealth, its
# volatility, and the consumption rate. So in each epoch we compute those on a *lookup table* of
# about 200 points, and the rollouts interpolate. The gradient flows back through that table to the
# networks.
#
# The table leaves the networks, the batch, the draws and the number of updates alone. It changes
# the gradient, by the error of interpolation, which is less than its noise from batch to batch.
# The trained actor therefore differs a little; [13](13_speed.ipynb) measures by how much, and the
# time saved. Set `direct = True` to train as the paper does.

# %%
actor = model.train(seed=seed, epochs=epochs, steps=steps, direct=direct, device=device)

# %% [markdown]
# ## Step 2: harvest the adjoint levels
#
# From each held-out state we roll the actor forwards, freeze its latent outputs, and average the
# first and second derivatives of the payoff in wealth: $\lambda$ and $P$.
#
# By default the library does this without autograd, from the recursions of [02](02_olbptt.ipynb). A
# portfolio's shock $\pi^\top v\,\Delta W$ is a single normal variable, so it draws one a step in
# place of $n$. And it reads the actor from such a lookup table. Before trusting this fast path, we
# compare it at two states with plain autograd, the `textbook` path.

# %%
budget = {"seed": seed, "steps": steps}
levels = pg.harvest_levels(problem, actor, held_out, continuations=continuations, **budget)

plain = pg.harvest_levels(
    problem, actor, held_out[:2], continuations=1024, path="textbook", **budget
)
noise = np.hypot(plain.standard_errors.lambda_x, levels.standard_errors.lambda_x[:2])
# Independent draws of one estimator: six standard errors, and 1e-5 for the lookup table.
assert np.all(np.abs(plain.lambda_x - levels.lambda_x[:2]) < 6 * noise + 1e-5 * plain.lambda_x)
relative_noise = np.mean(levels.standard_errors.lambda_x / levels.lambda_x)
print(f"Mean relative standard error of lambda: ~{relative_noise:.1e}")

# %% [markdown]
# ## Step 3: estimate the shift
#
# The shift $\zeta$ is the part of the adjoint's response to a shock that $P$ does not
# explain. We estimate it by regression, on pairs of opposite first shocks that share their futures
# ([03](03_bsde_projections.ipynb)).

# %%
shift = pg.estimate_shift(problem, actor, held_out, levels, outer=outer, inner=inner, **budget)
print(f"The shift is on average ~{shift.share.mean():.1%} of the whole response Z.")

# %% [markdown]
# ## Step 4: recover
#
# At each state, one quadratic program gives the weights and one clipping gives consumption
# ([04](04_qp_recovery.ipynb)):
#
# $$
# \max_{\pi}\ x\,(\lambda\alpha + v\zeta^\top)^\top\pi + \tfrac12x^2P\,\pi^\top\Sigma\pi, \qquad C = \min\{\lambda^{-1/\gamma},\ \bar m x\}.
# $$

# %%
hamiltonian = pg.Hamiltonian(problem, held_out, levels, shift)
controls = {"DPO": actor.control(held_out), "QP-PGDPO": pg.recover_qp(hamiltonian).control}

# %% [markdown]
# To separate the actor's error from that of the time grid and the sampling, we repeat steps 2 to 4
# with the exact policy as the reference. The paper calls that an *analytical rollout*. The adjoints
# are still estimated.

# %%
ideal_levels = pg.harvest_levels(problem, optimum, held_out, continuations=continuations, **budget)
ideal_shift = pg.estimate_shift(
    problem, optimum, held_out, ideal_levels, outer=outer, inner=inner, **budget
)
ideal_hamiltonian = pg.Hamiltonian(problem, held_out, ideal_levels, ideal_shift)
ideal = pg.recover_qp(ideal_hamiltonian).control

# %% [markdown]
# ## The results
#
# - `u_rmse` and `c_rmse` are the root mean squared errors of the weights and of
#   consumption, against the exact solution.
# - `kkt_portfolio` and `kkt_consumption` are the KKT residuals of [04](04_qp_recovery.ipynb). They
#   measure optimality for the *estimated* adjoints, and not distance from the truth. `gap_to_qp` is
#   how far an action's $\mathbb H$ is below the QP's.
# - The last row is the same pipeline under the exact policy.
#
# The paper's values are in parentheses. The authors' trained networks are not public, so the DPO
# row can agree with theirs only in magnitude.

# %%
table, case = "consumption_cap_qp", f"n={n}"
scores = {
    method: pg.diagnose(hamiltonian, control, truth=truth) for method, control in controls.items()
}
scores["Analytical rollout"] = pg.diagnose(ideal_hamiltonian, ideal, truth=truth)
for method, metrics in scores.items():
    run.record(table, case, method, **metrics)

as_published = run.uses(gamma=2, horizon=1, cap=0.7, epochs=500, continuations=8192, market_seed=42)
run.show(table, paper=as_published, steady=("Analytical rollout",))

# %% [markdown]
# Lines that start with "Holds" or "DOES NOT HOLD" test a qualitative claim of the paper on this
# run. They are findings, not faults: at other parameters or lighter budgets, some claims fail.

# %%
for metric, name in (("u_rmse", "weight"), ("c_rmse", "consumption")):
    holds = 10 * scores["QP-PGDPO"][metric] <= scores["DPO"][metric]
    run.claim(case, "QP-PGDPO", f"recovery cuts the {name} error at least tenfold", holds)

# Rounding is relative to the size of the QP's coefficients.
solved = scores["QP-PGDPO"]["kkt_portfolio"] < 1e-11 * hamiltonian.eigenvalues.max()
run.claim(case, "QP-PGDPO", "it solves the estimated problem to rounding", solved)
assert solved

# %% [markdown]
# ## Is the last row as small as it should be?
#
# Under the exact policy, only noise and the time step are left, and we can bound both at each
# state.
#
# **Weights.** We measure them by their *exposure* to shocks, $\pi^\top v$. Let $\theta$ be the row
# with $v\theta^\top = \alpha$. Put $P = -\gamma\lambda/x$ into the QP, divide by $x\lambda$, and
# complete the square. It becomes
#
# $$
# \min_\pi\ \Big\lVert\,\pi^\top v - \frac{\theta + \zeta/\lambda}\gamma\,\Big\rVert^2 .
# $$
#
# So the QP picks the feasible exposure that is nearest to a target, which a false shift moves by
# $\zeta/(\gamma\lambda)$. The feasible exposures are a *convex* set: it holds the line between any
# two of its points. The nearest point of such a set moves no more than the target does. The anchor
# $P\sigma_{\rm ref}$ is $-\gamma\lambda\,\pi^\top v$, so relative to the exposure, that move is
# $\zeta$ relative to the anchor. Its bias is (e) of [03](03_bsde_projections.ipynb), `fall` below,
# and we add five standard errors on the same scale.
#
# **Consumption.** A rollout counts each step's utility at the step's start. Within a step $c$ is
# held, and the size of expected, discounted utility then grows at the rate in the bracket of (a), by
# (b) of [03](03_bsde_projections.ipynb) with $p = 1 - \gamma$. So the count misses up to half a
# step of that growth. The bracket is linear in $c$, which moves one way in time, so it is largest
# either today or at the horizon, where $f = 1$ and so $c = \min\{1, \bar m\}$.
#
# With frozen proportions, the payoff $J$ still to come scales like $x^{1-\gamma}$
# ([02](02_olbptt.ipynb)). So $\lambda = (1-\gamma)J/x$ has the same relative error as $J$. With the
# defaults the bracket is positive, and both come out too small in size. $C = \lambda^{-1/\gamma}$
# inherits $1/\gamma$ of that error, and of five standard errors of $\lambda$.

# %%
h, lam = (horizon - held_out.t) / steps, ideal_levels.lambda_x
c = truth.consumption / held_out.wealth
spent = h * c * truth.consumption**-gamma / lam
fall = 1 - (1 - spent) * np.exp(-(earned - c - gamma * variance) * h)
noise = np.linalg.norm(ideal_shift.standard_error, axis=1) / (gamma * lam * np.sqrt(variance))
growth = np.maximum(np.abs(bracket(c)), abs(bracket(min(cap, 1))))  # today, or at the horizon
misses = {
    "exposure": np.linalg.norm((ideal.weights - pi) @ market.return_loading, axis=1)
    / np.sqrt(variance),
    "consumption": np.abs(ideal.consumption / truth.consumption - 1),
}
bounds = {
    "exposure": np.abs(fall) + 5 * noise,
    "consumption": (np.expm1(growth * h / 2) + 5 * ideal_levels.standard_errors.lambda_x / lam)
    / gamma,
}
for name, miss in misses.items():
    print(f"Mean error of {name}: {miss.mean():.2%}, against a bound of {bounds[name].mean():.2%}")
    # The bounds need normal noise and short steps.
    if continuations >= 1024 and outer >= 4 * n + 64 and horizon <= steps / 4:
        assert np.all(miss < bounds[name] + 1e-6)  # the lookup table is in single precision

# %% [markdown]
# It is: with the defaults, both errors are within their bounds at every state.
#
# ## Consumption against the cap
#
# As the horizon nears, at the left of each panel, the investor would like to spend ever faster,
# until the cap stops her. The exact rate does not depend on wealth, so vertical scatter is error.
# The right panel's axis is linear within 0.001 of zero, and logarithmic beyond.

# %%
time_left = horizon - held_out.t
curve = pg.States(t=np.linspace(0, horizon, 200), wealth=1.0)

left, right = pg.panels(2)
left.axhline(cap, color="0.6", ls="--", label="cap")
left.plot(
    horizon - curve.t,
    optimum.control(curve).consumption,
    color=pg.COLOURS["Exact"],
    lw=1,
    label="exact",
)
markers = {"DPO": "x", "QP-PGDPO": "o"}
for method, control in controls.items():
    style = {"color": pg.COLOURS[method], "label": method, "s": 12, "marker": markers[method]}
    left.scatter(time_left, control.consumption / held_out.wealth, **style)
    right.scatter(time_left, (control.consumption - truth.consumption) / held_out.wealth, **style)
left.set(xlabel="time left (years)", ylabel="consumption $C / x$ (per year)")
right.set(xlabel="time left (years)", ylabel="error in $C / x$ (per year)")
left.legend()
right.set_yscale("symlog", linthresh=1e-3)

# %% [markdown]
# With the defaults, the actor consumes at the cap nearly everywhere, and has learnt nothing about
# time. Its map to the rate is almost flat near the cap ([01](01_chart.ipynb)), so once it is there,
# little gradient pulls it back. A shorter training, as in [00](00_overview.ipynb), can even be
# closer. So part of the gain from recovery is the weakness of this actor. The paper's actor has an
# error of the same size.
#
# The recovered consumption can beat that of the table's last row. That is luck: the time step makes
# $\lambda$ too small, a wasteful actor makes it too large (when $\gamma > 1$), and the two errors
# partly cancel. The paper sees the same, and also reads nothing into it.
#
# ## The weights
#
# The assets are in order of rising return and volatility. Dots are means over the states, and bars
# span the states. We leave out the first assets, which nobody wants. The recovered weights' error
# follows the false shift, (e) of [03](03_bsde_projections.ipynb). It vanishes at the horizon, with
# the step $h$. It also dips near the time at which the cap starts to bind: there the actor's
# consumption is about right, so the leading term of (e), $h\,c\,(U'(C)/\lambda - 1)$, vanishes.

# %%
assets = np.arange(n)
left, right = pg.panels(2)
left.stairs(truth.weights[0], np.arange(n + 1) - 0.5, fill=True, color="0.8", lw=0, label="exact")
for method, control in controls.items():
    weights, colour = control.weights, pg.COLOURS[method]
    left.plot(assets, weights.mean(0), markers[method], ms=3, color=colour, label=method)
    left.vlines(assets, weights.min(0), weights.max(0), color=colour, lw=0.7)
    errors = np.sqrt(np.mean((weights - truth.weights) ** 2, 1))
    right.scatter(time_left, errors, color=colour, s=12, marker=markers[method])
first = np.argmax(pi > 0) - n // 10
left.set(xlabel="asset", ylabel="weight (share of wealth)", xlim=(max(first, 0) - 0.5, n - 0.5))
right.set(xlabel="time left (years)", ylabel="RMSE at a state (share of wealth)")
left.legend()
right.set_yscale("symlog", linthresh=1e-6)

# %%
run.finish()

# %% [markdown]
# ## What we found
#
# At the paper's budgets, recovery removes most of the actor's error, and the last row of the table
# shows that what is left is of the same size as under the exact policy, where only the time grid
# and the sampling are to blame.
#
# This does not show that the investor gains much utility, and it gives actions only at the sampled
# states. [14](14_deployment.ipynb) supplies both. Nor is the market hard: with constant returns the
# optimal weights need no dynamics at all, and it is consumption that tests the level of $\lambda$.
# [09](09_predictable_returns.ipynb) adds a factor.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Show that for $\gamma \ne 1$, the relative error of $\lambda$ is that of the reference's
# payoff. What does a reference that loses 1% cost the recovered consumption, and what the weights?
# Try `epochs = 10`.
#
# <details>
# <summary>Answer</summary>
#
# With frozen proportions, the payoff is $x^{1-\gamma}$ times a number, so
# $\lambda = (1-\gamma)J/x$. The reference's relative loss of payoff is thus the relative error of
# $\lambda$. For $\gamma > 1$ the payoff is negative, so a loss of 1% makes $\lambda$ 1% too large,
# and $C = \lambda^{-1/\gamma}$ too low by $1/\gamma$ percent, where the cap does not bind. In the
# QP for the weights, the level of $\lambda$ cancels. Their error is only that of $\zeta/\lambda$,
# which can even be smaller under a worse actor. Here is one trained for 10 epochs:
#
# ```python
# hasty, few = model.train(seed=seed, epochs=10, steps=steps), held_out[:32]
# its_levels = pg.harvest_levels(problem, hasty, few, **budget)
# its_shift = pg.estimate_shift(problem, hasty, few, its_levels, **budget)
# rough = pg.recover_qp(pg.Hamiltonian(problem, few, its_levels, its_shift)).control
# triples = zip(rough, controls["QP-PGDPO"], truth)
# ratios = [pg.rmse(a, c[:32]) / pg.rmse(b[:32], c[:32]) for a, b, c in triples]
# print(
#     f"The errors are multiplied by ~{ratios[0]:.1f} (weights) and ~{ratios[1]:.1f} (consumption)."
# )
# assert ratios[1] > ratios[0]
# ```
#
# ```text
# The errors are multiplied by ~0.3 (weights) and ~24.1 (consumption).
# ```
#
# </details>

# %% [markdown]
# **2.** Double `steps`, then `continuations`. Which one lowers the errors in the last row?
#
# <details>
# <summary>Answer</summary>
#
# ```python
# few = held_out[:32]
# for count, rollouts in ((steps, 8192), (2 * steps, 8192), (steps, 16384)):
#     options = {"seed": seed, "steps": count}
#     its_levels = pg.harvest_levels(problem, optimum, few, continuations=rollouts, **options)
#     its_shift = pg.estimate_shift(problem, optimum, few, its_levels, **options)
#     found = pg.recover_qp(pg.Hamiltonian(problem, few, its_levels, its_shift)).control
#     u_rmse, c_rmse = map(pg.rmse, found, optimum.control(few))
#     print(f"{count} steps, {rollouts} rollouts: weights {u_rmse:.1e}, consumption {c_rmse:.1e}")
# ```
#
# ```text
# 12 steps, 8192 rollouts: weights 1.1e-04, consumption 3.2e-03
# 24 steps, 8192 rollouts: weights 7.4e-05, consumption 1.6e-03
# 12 steps, 16384 rollouts: weights 1.1e-04, consumption 3.2e-03
# ```
#
# Twice the rollouts change almost nothing. Twice the steps halve the error of consumption, which is
# thus the bias of order $h$. The weights gain less, since part of their error is the noise of the
# shift, which `outer` and `inner` set.
#
# </details>

# %% [markdown]
# **3.** Pass `None` for the shift in step 4, which sets $\zeta = 0$. It helps here. Why would that
# be a poor rule in general?
#
# <details>
# <summary>Answer</summary>
#
# ```python
# unshifted = pg.recover_qp(pg.Hamiltonian(problem, held_out, levels, None)).control
# print("Exact to six digits:", pg.rmse(unshifted.weights, truth.weights) < 1e-6)
# ```
#
# ```text
# Exact to six digits: True
# ```
#
# With $\zeta = 0$ and $P = -\gamma\lambda/x$, the QP becomes
# $\max\ \pi^\top\alpha - \frac\gamma2\pi^\top\Sigma\pi$, which is the exact one, whatever the
# actor. But we have then assumed the answer. The optimal shift is zero only if $P = V_{xx}$, that
# is, if the best proportions do not depend on wealth. In [15](15_open_cases.ipynb) they do, and
# dropping the shift gives a wrong portfolio even under the optimal policy.
#
# </details>
