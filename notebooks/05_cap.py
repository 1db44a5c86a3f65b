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
# This follows Section 5.6 of the paper and regenerates its table `consumption_cap_qp`. The defaults
# are the paper's budgets. It runs in under half a minute, and faster once the trained actor is
# cached.

# %%
from typing import Optional

import numpy as np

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
market_seed: Natural = 42
direct: bool = False  # whether to train without our table, as the paper does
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
# Returns are constant, so there is a benchmark. The optimal weights maximise
# $\pi^\top\alpha - \frac\gamma2\pi^\top\Sigma\pi$ within the limits; call the maximum $q$. The
# marginal value of wealth is $a(\tau)\,x^{-\gamma}$, where $\tau = T - t$ is the time left and
#
# $$
# a' = \big[(1-\gamma)(r + q - c) - \rho\big]\,a + c^{1-\gamma}, \qquad a(0) = 1, \qquad c = \min\{a^{-1/\gamma},\ \bar m\}.
# $$
#
# The method never sees this. We grade it at held-out states, with wealth from 0.3 to 3 and any time
# left.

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

# %% [markdown]
# ## Step 1: train the reference
#
# Two networks, each with two hidden layers of 200 units, map wealth and time left to a portfolio
# and to a consumption rate. An epoch simulates a fresh batch from random start states and takes one
# Adam step up the mean payoff. This is direct policy optimisation (DPO).
#
# **A speed-up of ours.** The paper calls the networks at every step of every rollout. But they have
# only two inputs, and a step needs only three numbers from them: the drift of log wealth, its
# volatility, and the consumption rate. So in each epoch we compute those on a grid of about 200
# points, and the rollouts interpolate. The gradient flows back through that table to the networks.
#
# The networks, the batch, the random draws and the number of updates stay the paper's. What changes
# is the gradient, by the error of interpolation, which is less than its noise from batch to batch.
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
# The library's fast path does this with no autograd tape. It uses one normal draw a step in place
# of $n$, which has the same law, and it reads the actor from a small table. Before trusting it, we
# compare it at two states with the plain autograd of [02](02_olbptt.ipynb).

# %%
budget = {"seed": seed, "steps": steps}
levels = pg.harvest_levels(problem, actor, held_out, continuations=continuations, **budget)

plain = pg.harvest_levels(
    problem, actor, held_out[:2], continuations=1024, path="textbook", **budget
)
noise = np.hypot(plain.standard_errors.lambda_x, levels.standard_errors.lambda_x[:2])
# Independent draws of one estimator: six standard errors, and 1e-5 for the table.
assert np.all(np.abs(plain.lambda_x - levels.lambda_x[:2]) < 6 * noise + 1e-5 * plain.lambda_x)
relative_noise = np.mean(levels.standard_errors.lambda_x / levels.lambda_x)
print(f"Mean relative standard error of lambda: ~{relative_noise:.1e}")

# %% [markdown]
# ## Step 3: estimate the shift
#
# The shifted row $\zeta$ is the part of the adjoint's response to a shock that $P$ does not
# explain. We regress it out of pairs of opposite first shocks that share their futures
# ([03](03_bsde_projections.ipynb)).

# %%
shift = pg.estimate_shift(problem, actor, held_out, levels, outer=outer, inner=inner, **budget)
print(f"The shift is on average ~{shift.share.mean():.1%} of the whole response.")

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
# with the exact policy as the reference. The adjoints are still estimated.

# %%
ideal_levels = pg.harvest_levels(problem, optimum, held_out, continuations=continuations, **budget)
ideal_shift = pg.estimate_shift(
    problem, optimum, held_out, ideal_levels, outer=outer, inner=inner, **budget
)
ideal_hamiltonian = pg.Hamiltonian(problem, held_out, ideal_levels, ideal_shift)
ideal = pg.recover_qp(ideal_hamiltonian).control

# %% [markdown]
# ## The table
#
# - **Panel A** (`u_rmse`, `c_rmse`): root mean squared errors of the weights and of consumption
#   against the exact solution.
# - **Panel B** (`kkt_portfolio`, `kkt_consumption`): how much of the Hamiltonian's gradient still
#   points in a feasible direction. This measures optimality for the *estimated* adjoints, not
#   distance from the truth. `gap_to_qp` is the Hamiltonian given up.
# - **Panel C** (the last row): the same pipeline under the exact policy.
#
# A `~` marks digits that depend on the processor. The authors' trained networks are not public, so
# the DPO row can agree with theirs only in magnitude.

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

# The QP is solved to rounding, relative to the size of its coefficients.
assert scores["QP-PGDPO"]["kkt_portfolio"] < 1e-11 * hamiltonian.eigenvalues.max()
if continuations >= 1024 and outer >= 4 * n:
    # Under the exact policy only sampling error and the bias of the time step remain.
    tolerance, v = 0.1 + 2 * horizon / steps, problem.market.return_loading
    assert pg.nrmse(ideal.weights @ v, truth.weights @ v) < tolerance
    assert pg.nrmse(ideal.consumption, truth.consumption) < tolerance / 4

# %% [markdown]
# ## Consumption against the cap
#
# As the horizon nears, the investor would like to spend ever faster, until the cap stops her. The
# exact rate does not depend on wealth, so vertical scatter is error.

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
for method, control in controls.items():
    style = {"color": pg.COLOURS[method], "label": method, "s": 10}
    left.scatter(time_left, control.consumption / held_out.wealth, **style)
    right.scatter(time_left, (control.consumption - truth.consumption) / held_out.wealth, **style)
left.set(xlabel="time left (years)", ylabel="consumption $C / x$ (a year)")
right.set(xlabel="time left (years)", ylabel="error in $C / x$ (a year)")
left.legend()
right.set_yscale("symlog", linthresh=1e-3)

# %% [markdown]
# ## The weights
#
# The assets are in order of rising return and volatility. Dots are means over the states, and bars
# span the states. A softmax cannot reach zero, whereas the QP sets unwanted weights to exactly
# zero.

# %%
assets = np.arange(n)
left, right = pg.panels(2)
left.stairs(truth.weights[0], np.arange(n + 1) - 0.5, fill=True, color="0.8", lw=0, label="exact")
for method, control in controls.items():
    weights, colour = control.weights, pg.COLOURS[method]
    left.plot(assets, weights.mean(0), ".", color=colour, label=method)
    left.vlines(assets, weights.min(0), weights.max(0), color=colour, lw=0.7)
    right.scatter(
        time_left, np.sqrt(np.mean((weights - truth.weights) ** 2, 1)), color=colour, s=10
    )
left.set(xlabel="asset", ylabel="weight (share of wealth)")
right.set(xlabel="time left (years)", ylabel="RMSE of the weights at a state")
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
#
# ## Exercises
#
# 1. Run with `epochs = 10`. Which of the two recovered errors suffers more, and why?
# 2. Double `steps`, then `continuations`. Which one lowers the error in the last row?
# 3. Pass `None` for the shift in step 4. It helps here. Why would that be a poor rule in general
#    ([15](15_open_cases.ipynb))?
