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
# # 00 · Overview: from a rough policy to an accurate one
#
# **Question.** A neural network can learn to invest and consume within limits, but a few hundred
# updates leave it only roughly right. Can we turn what it has learnt into an accurate decision
# without training it further?
#
# These notebooks are an independent implementation of *Scalable Pontryagin-Guided
# Adjoint-to-Control Recovery for Constrained Dynamic Portfolio Choice* by Jaegi Jeon, Jeonggyu Huh,
# Hyeng Keun Koo and Byung Hwa Lim. This one runs their Algorithm 1 once, on a small budget, in
# about 15 seconds. You need some stochastic calculus and Python, but not the paper.
#
# Every notebook starts with its parameters, which you are meant to change. The word after each
# colon says what is allowed: a `Count` is a whole number from 1, a `Natural` one from 0, and a
# `SampleSize` an even one from 4, since rollouts come in mirrored pairs.

# %%
import numpy as np

import pgdpo_lib as pg
from pgdpo_lib import Count, Device, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 10  # risky assets
gamma: Positive = 2.0  # relative risk aversion
horizon: Positive = 1.0  # years
cap: Positive = 0.7  # most that may be consumed a year, as a share of wealth
epochs: Natural = 100  # training updates
states: Count = 64  # held-out states
continuations: SampleSize = 2048  # rollouts from each of them
seed: Natural = 0
device: Device = "cpu"  # for training
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("00_overview", globals())  # checks the parameters

# %% [markdown]
# ## The problem
#
# An investor with wealth $X$ holds the shares $\pi$ of it in $n$ risky assets, keeps the rest in
# cash at the rate $r$, and consumes $C$ a year. The assets have excess returns $\alpha(Y)$, which
# may depend on observable factors $Y$, and covariance $\Sigma = vv^\top$:
#
# $$
# dX = \big[X(r + \pi^\top\alpha(Y)) - C\big]\,dt + X\,\pi^\top v\,dW .
# $$
#
# She maximises expected utility up to the horizon $T$, discounted at the rate $\rho$:
#
# $$
# \mathbb E\Big[\int_0^T e^{-\rho t}\,U(C_t)\,dt + e^{-\rho T}\,U(X_T)\Big], \qquad U(z) = \frac{z^{1-\gamma}}{1-\gamma}.
# $$
#
# In this example there are no factors. She may not sell short or borrow, and her consumption is
# capped: $\pi \ge 0$, $\sum_i \pi_i \le 1$ and $C \le \bar m X$. The cap moves with her wealth.
# This case has an exact solution, which we use only to grade the result.

# %%
model = pg.cap_model(n, gamma=gamma, horizon=horizon, cap=cap)
problem = model.problem
held_out = model.sample(states, seed=12345 + seed)  # random times and wealths
truth = pg.Merton(problem).control(held_out)
problem.market

# %% [markdown]
# ## The idea
#
# A decision today depends on the whole future, but only through a few numbers called *adjoints*:
# what one more unit of wealth is worth ($\lambda$), how fast that worth falls as wealth rises
# ($P$), and a correction for how it responds to shocks ($\zeta$). Given those, the best action
# solves a small static problem.
#
# So the work splits in two. A network supplies a plausible future, and it need not be accurate,
# because near an optimum the value hardly depends on the policy. A convex solver then handles the
# many assets and their limits exactly.

# %%
boxes = [
    ("Train", "a feasible actor\nby simulation", "DPO"),
    ("Freeze", "its outputs\nalong each rollout", "DPO"),
    ("Differentiate", "each payoff\nonce and twice", "Analytical rollout"),
    ("Average", "and regress:\n$\\lambda$, $P$, $\\zeta$", "Analytical rollout"),
    ("Recover", "$\\pi$ and $C$ by a\nQP or a barrier", "QP-PGDPO"),
]
axis = pg.panels(height=1.6)
axis.figure.set_figwidth(10.5)
for i, (title, text, method) in enumerate(boxes):
    frame = {"boxstyle": "round,pad=0.6", "fc": "white", "ec": pg.COLOURS[method], "lw": 2}
    axis.text(i, 0, f"$\\bf{{{title}}}$\n{text}", ha="center", va="center", bbox=frame)
    if i:
        axis.annotate("", (i - 0.4, 0), (i - 0.6, 0), arrowprops={"arrowstyle": "->", "color": "k"})
for x, stage in (
    (0.5, "Stage 1: the reference"),
    (2.5, "The adjoints"),
    (4, "Stage 2: the decoder"),
):
    axis.text(x, 0.85, stage, ha="center", style="italic")
axis.set(xlim=(-0.5, 4.5), ylim=(-0.7, 1.1))
axis.set_axis_off()

# %% [markdown]
# ## Algorithm 1
#
# **Train.** Direct policy optimisation (DPO) simulates the network's decisions and climbs the
# gradient of their mean utility. Its outputs pass through maps that cannot leave the feasible set
# ([01](01_chart.ipynb)).

# %%
actor = model.train(seed=seed, epochs=epochs, device=device)

# %% [markdown]
# **Harvest.** From each held-out state, roll the actor forwards, freeze what it chose, and
# differentiate the payoff with respect to the starting wealth ([02](02_olbptt.ipynb)). Averages
# over rollouts give $\lambda$ and $P$, and a regression on the first shock gives $\zeta$
# ([03](03_bsde_projections.ipynb)).

# %%
budget = {"seed": seed, "steps": model.steps}
levels = pg.harvest_levels(problem, actor, held_out, continuations=continuations, **budget)
shift = pg.estimate_shift(problem, actor, held_out, levels, **budget)

# %% [markdown]
# **Recover.** At each state, maximise a concave function of today's action, the *generalized
# Hamiltonian*, within the limits ([04](04_qp_recovery.ipynb)). The paper calls the result QP-PGDPO:
# Pontryagin-guided DPO with a quadratic program.

# %%
hamiltonian = pg.Hamiltonian(problem, held_out, levels, shift)
controls = {"DPO": actor.control(held_out), "QP-PGDPO": pg.recover_qp(hamiltonian).control}

# %% [markdown]
# ## Did it help?
#
# Each point is one decision against the exact one, so a perfect method lies on the diagonal. The
# table gives the root mean squared errors of the weights (`u_rmse`) and of consumption (`c_rmse`).
# Here and in all notebooks, `~` marks a number whose digits depend on your processor.

# %%
left, right = pg.panels(2)
for method, control in controls.items():
    style = {"color": pg.COLOURS[method], "label": method, "s": 10}
    left.scatter(truth.weights, control.weights, **style)
    right.scatter(truth.consumption, control.consumption, **style)
    errors = [pg.rmse(ours, exact) for ours, exact in zip(control, truth, strict=True)]
    run.record("overview", f"n={n}", method, u_rmse=errors[0], c_rmse=errors[1])
for axis, name in ((left, "weight (share of wealth)"), (right, "consumption (a year)")):
    axis.axline((0, 0), slope=1, color=pg.COLOURS["Exact"], lw=0.7)
    axis.set(xlabel=f"exact {name}", ylabel=name)
left.legend()
run.show("overview")

# %%
# The decoder maximises the Hamiltonian, so the actor's action cannot score higher.
assert np.all(hamiltonian(controls["QP-PGDPO"]) >= hamiltonian(controls["DPO"]) - 1e-9)
run.finish()

# %% [markdown]
# ## What we found
#
# With the default parameters, the same rough network gives a far better decision when it is asked
# for adjoints instead of actions. That is one small market with a known answer, at sampled states.
# The other notebooks test how far it holds.
#
# | Read | To learn |
# |---|---|
# | [01](01_chart.ipynb), [02](02_olbptt.ipynb), [03](03_bsde_projections.ipynb), [04](04_qp_recovery.ipynb) | the method, one step a notebook |
# | [05](05_cap.ipynb) | the main experiment, with 100 assets |
# | [06](06_adjoint_validation.ipynb), [07](07_no_short.ipynb), [08](08_training_budget.ipynb), [09](09_predictable_returns.ipynb) | whether the adjoints are right, and recovery in other models |
# | [10](10_barrier.ipynb), [11](11_error_bound.ipynb), [12](12_hpinn.ipynb) | the barrier decoder, the error bound, and a rival method |
# | [13](13_speed.ipynb), [14](14_deployment.ipynb), [15](15_open_cases.ipynb) | past the paper: cost, a policy to call, and two untested cases |
# | [16](16_your_market.ipynb) | your own data and limits |
# | [17](17_whole_model.ipynb) | stochastic volatility, learning, other utilities, and limits that move |
# | [18](18_life_cycle.ipynb) | a salary, retirement and a glide path |
#
# ## Exercises
#
# 1. Set `epochs = 0`, so that the actor is random. Which is recovered better, the weights or
#    consumption?
# 2. Set `cap = 0.3`. Why does the recovered consumption become exact?
