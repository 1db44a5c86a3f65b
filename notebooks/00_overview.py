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
# Hyeng Keun Koo and Byung Hwa Lim, with some settings from their code release
# ([which ones](../params/README.md)). This one runs their Algorithm 1 once, on a small budget, in
# about 15 seconds. Notebooks 01 to 04 then derive it, a step at a time.
#
# You need Itô's formula, conditional expectations and Python, but not the paper. If you have it,
# numbers such as (21) and Theorem 1 are its own. Our equations have letters. A table of notation
# stands at the end of this page.
#
# Every notebook starts with its parameters, which you are meant to change. The word after each
# colon says what is allowed: a `Count` is a whole number from 1, a `Natural` one from 0, and a
# `SampleSize` an even one from 4, since simulated paths come in mirrored pairs.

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
states: Count = 64  # pairs of a time and a wealth at which we grade the result
continuations: SampleSize = 2048  # simulated paths from each of them
seed: Natural = 0
device: Device = "cpu"  # for training
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("00_overview", globals())  # checks the parameters

# %% [markdown]
# ## The problem
#
# An investor with wealth $X$ holds the shares $\pi$ of it, her *weights*, in $n$ risky assets. She
# keeps the rest in cash at the rate $r$, and consumes $C$ a year. The assets are expected to earn
# $\alpha$ more than cash. The matrix $v$ turns the increments, or *shocks*, of a vector Brownian
# motion $W$ into their returns, whose covariance is thus $\Sigma = vv^\top$. Wealth follows the
# paper's (1):
#
# $$
# dX = \mu\,dt + \sigma\,dW, \qquad \mu = X\,(r + \pi^\top\alpha) - C, \qquad \sigma = X\,\pi^\top v .
# $$
#
# Her *control*, or action, is $u = (\pi, C)$. She wants the largest expected *payoff* $J$: utility
# up to the horizon $T$, discounted at the rate $\rho$. With the risk aversion $\gamma$, this is
# (2):
#
# $$
# J = \mathbb E\Big[\int_0^T e^{-\rho t}\,U(C_t)\,dt + e^{-\rho T}\,U(X_T)\Big], \qquad U(z) = \frac{z^{1-\gamma}}{1-\gamma}.
# $$
#
# This $U$ is *power utility*; at $\gamma = 1$ it stands for $\log z$. (Some later notebooks
# multiply the last term of $J$ by a weight $K$.) She may not sell short or borrow, and her
# consumption is capped at a share $\bar m$ of wealth: $\pi \ge 0$, $\sum_i \pi_i \le 1$ and
# $C \le \bar m X$. A control within these *limits* is *feasible*.
#
# The *state* is all that she needs to know when she decides. Here that is the time and her wealth.
# Later markets add $k$ *factors* $Y$: observable quantities that move $\alpha$. We write
# $S = (X, Y)$ for the state without its time. We grade a method at *held-out* states, drawn at
# random and never used in training. This market has an exact solution, `pg.Merton`, which
# [05](05_cap.ipynb) derives and which serves only for grading.

# %%
model = pg.cap_model(n, gamma=gamma, horizon=horizon, cap=cap)
problem = model.problem
held_out = model.sample(states, seed=12345 + seed)  # random times and wealths
truth = pg.Merton(problem).control(held_out)
problem.market

# %% [markdown]
# ## The idea
#
# Let $V(t, x)$ be the *value*: the best payoff still to be had from the wealth $x$ at time $t$,
# discounted to $t$. Over a short time $h$ she enjoys $U(C)\,h$, and is then left with
# $e^{-\rho h}\,V(t + h, X_{t+h})$. The best action makes the mean of the sum equal to $V(t, x)$.
# Expand by Itô's formula, with subscripts for derivatives, and divide by $h$:
#
# $$
# \rho V = V_t + \max_u\ \Big\{U(C) + V_x\,\mu + \tfrac12 V_{xx}\,\lVert\sigma\rVert^2\Big\}. \tag{a}
# $$
#
# This is the Hamilton-Jacobi-Bellman (HJB) equation, the paper's (5). It says that today's decision
# needs just two numbers from the future: what one more unit of wealth is worth, $V_x$, and how fast
# that worth falls as wealth rises, $V_{xx}$. Given those, the braces are a quadratic function of
# $\pi$, and concave since $V_{xx} < 0$. Maximising one within linear limits is a *quadratic
# program* (QP), which a computer solves exactly, even for hundreds of assets.
#
# But $V$ is unknown. The method replaces its derivatives by numbers that can be simulated:
#
# 1. A *policy* is a rule from states to actions. The *actor* is a policy made of neural networks.
#    Any policy that we simulate in order to learn about the future is called the *reference*.
# 2. A *rollout* is one simulated path of wealth under the reference, from a given state to the
#    horizon. Rollouts from one state are its *continuations*.
# 3. The actor chooses *latents*: proportions, such as the share of wealth to consume, which are
#    then turned into a feasible action. To *freeze* them is to keep a rollout's proportions as they
#    were while we ask what a little more starting wealth would have paid.
# 4. The first and second derivatives of the payoff in that wealth, averaged over rollouts, are the
#    *adjoints* $\lambda$ and $P$. A third, the *shift* $\zeta$, is a row with one entry for each
#    entry of $W$. It is the part of $\lambda$'s response to shocks which $P$ does not explain. To
#    *harvest* is to estimate them.
# 5. The *decoder* turns adjoints into an action, by maximising the *generalized Hamiltonian*
#
# $$
# \mathbb H(u) = U(C) + \lambda\,\mu + \tfrac12 P\,\lVert\sigma\rVert^2 + \zeta\,\sigma^\top . \tag{b}
# $$
#
# Compare (b), which is the paper's (14), with the braces of (a). **Under the optimal policy,
# $\lambda = V_x$, and in this market also $P = V_{xx}$ and $\zeta = 0$**, so the two agree
# ([02](02_olbptt.ipynb) derives this). That fails in two ways.
#
# - *If the best proportions depend on wealth,* as they do under most other utilities, then freezing
#   them forgoes something, and $P < V_{xx}$. The shift $\zeta = (V_{xx} - P)\,\sigma^*$ makes up
#   for it, where $\sigma^*$ is the optimal $\sigma$. It gives (b) the same slope as (a) at the best
#   action, so (b) still picks that (the paper's (27); [15](15_open_cases.ipynb) has an example).
# - *If the reference is not optimal,* the adjoints are its own, and only near the derivatives of
#   $V$. Here they are very near, because even a rough policy earns almost $V$ from every wealth: a
#   mistake costs little in a year. And with frozen proportions the payoff scales like
#   $x^{1-\gamma}$, so a payoff that is 1% off gives adjoints that are 1% off.
#
# So the work splits in two stages. A network supplies a plausible future, and the decoder handles
# the many assets and their limits exactly.

# %%
boxes = [
    ("Train", "a feasible actor\nby simulation", "DPO"),
    ("Harvest", "freeze, differentiate,\naverage: $\\lambda$ and $P$", "QP-PGDPO"),
    ("Shift", "$\\lambda$ against a shock,\nless the part of $P$: $\\zeta$", "QP-PGDPO"),
    ("Recover", "maximise (b):\n$\\pi$ and $C$", "QP-PGDPO"),
]
axis = pg.panels(height=1.6)
axis.figure.set_figwidth(10.5)
for i, (title, text, method) in enumerate(boxes):
    frame = {"boxstyle": "round,pad=0.6", "fc": "white", "ec": pg.COLOURS[method], "lw": 2}
    axis.text(i, 0, f"{i + 1}. $\\bf{{{title}}}$\n{text}", ha="center", va="center", bbox=frame)
    if i:
        axis.annotate("", (i - 0.4, 0), (i - 0.6, 0), arrowprops={"arrowstyle": "->", "color": "k"})
for x, stage in ((0, "Stage 1: the reference"), (2, "Stage 2: from its rollouts to an action")):
    axis.text(x, 0.85, stage, ha="center", style="italic")
axis.set(xlim=(-0.5, 3.5), ylim=(-0.7, 1.1))
axis.set_axis_off()

# %% [markdown]
# ## Algorithm 1
#
# Here the library does each step in a line. At the end of [04](04_qp_recovery.ipynb) we write all
# of them out in plain torch.
#
# **Step 1: train.** Direct policy optimisation (DPO) simulates the actor, and moves the networks'
# parameters up the gradient of the mean payoff. One such update is an *epoch*. The actor cannot
# break a limit, whatever its parameters ([01](01_chart.ipynb)).

# %%
actor = model.train(seed=seed, epochs=epochs, device=device)

# %% [markdown]
# **Step 2: harvest the levels.** From each held-out state, roll the actor forwards, freeze its
# latents, and differentiate the payoff with respect to the starting wealth ([02](02_olbptt.ipynb)).
# Averages over rollouts give $\lambda$ and $P$, the *levels*.
#
# **Step 3: estimate the shift.** A regression on the rollouts' first shock gives $\lambda$'s
# response to it. Taking away the part that $P$ explains leaves $\zeta$
# ([03](03_bsde_projections.ipynb)).

# %%
budget = {"seed": seed, "steps": model.steps}
levels = pg.harvest_levels(problem, actor, held_out, continuations=continuations, **budget)
shift = pg.estimate_shift(problem, actor, held_out, levels, **budget)

# %% [markdown]
# **Step 4: recover.** At each state, maximise (b) within the limits. *Pontryagin's maximum
# principle* says that the optimal policy does just that; [04](04_qp_recovery.ipynb) states and
# derives it. Hence the paper's name for the result, QP-PGDPO: Pontryagin-guided DPO with a
# quadratic program.

# %%
hamiltonian = pg.Hamiltonian(problem, held_out, levels, shift)
controls = {"DPO": actor.control(held_out), "QP-PGDPO": pg.recover_qp(hamiltonian).control}

# %% [markdown]
# ## Did it help?
#
# Each point is one decision against the exact one, so a perfect method lies on the diagonal. On
# the left, each asset makes a stripe, since its exact weight is the same at every state.
#
# The table gives the root mean squared error (RMSE) of the weights alone (`u_rmse`, as the paper
# names it) and of consumption (`c_rmse`). Here and in all notebooks, `~` marks a number whose
# digits depend on your processor.

# %%
left, right = pg.panels(2)
for (method, control), marker in zip(controls.items(), "xo", strict=True):
    style = {"color": pg.COLOURS[method], "label": method, "s": 14, "marker": marker}
    left.scatter(truth.weights, control.weights, **style)
    right.scatter(truth.consumption, control.consumption, **style)
    errors = [pg.rmse(ours, exact) for ours, exact in zip(control, truth, strict=True)]
    run.record("overview", f"n={n}", method, u_rmse=errors[0], c_rmse=errors[1])
for axis, name in ((left, "weight (share of wealth)"), (right, "consumption (per year)")):
    axis.axline((0, 0), slope=1, color=pg.COLOURS["Exact"], lw=0.7)
    axis.set(xlabel=f"exact {name}", ylabel=name)
right.legend()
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
# And only consumption really tests the adjoints here, since the weights hardly depend on them
# (exercise 1). The other notebooks test how far it holds.
#
# | Read | To learn |
# |---|---|
# | [01](01_chart.ipynb), [02](02_olbptt.ipynb), [03](03_bsde_projections.ipynb), [04](04_qp_recovery.ipynb) | the method, one step a notebook |
# | [05](05_cap.ipynb) | the main experiment, with 100 assets |
# | [06](06_adjoint_validation.ipynb), [07](07_no_short.ipynb), [08](08_training_budget.ipynb), [09](09_predictable_returns.ipynb) | whether the adjoints are right, and recovery in other models |
# | [10](10_barrier.ipynb), [11](11_error_bound.ipynb), [12](12_hpinn.ipynb) | a second decoder, the error bound, and a rival method |
# | [13](13_speed.ipynb), [14](14_deployment.ipynb), [15](15_open_cases.ipynb) | past the paper: cost, a policy to call, and the cases that it leaves open |
# | [16](16_your_market.ipynb) | your own data and limits |
# | [17](17_whole_model.ipynb) | stochastic volatility, learning, other utilities, and limits that move |
# | [18](18_life_cycle.ipynb) | a salary, retirement, and what to hold at each age |
# | [19](19_trading_costs.ipynb) | what to trade, from what you hold, when trades cost something |
# | [20](20_backtest.ipynb) | estimates that survive new data, and whether any of this would have made money |
# | [21](21_many_factors.ipynb) | a hundred factors, without a grid |

# %% [markdown]
# ## Notation
#
# These symbols keep their meaning in all notebooks. Any other is defined where it is used. Vectors
# are columns, except for $\sigma$, $Z$, $R$ and $\zeta$, which are rows with as many entries as
# $W$.
#
# | Symbol | Meaning | From |
# |---|---|---|
# | $t$, $T$, $\tau = T - t$ | time, horizon and time left, in years | 00 |
# | $h$, $N$, $j$ | length of a time step, number of steps, index of a step | 02 |
# | $X$, $Y$, $S = (X, Y)$ | wealth, factors, and both together; $x$, $y$, $s$ are their values | 00 |
# | $n$, $k$ | number of risky assets, and of factors | 00 |
# | $W$, $\Delta W$ | Brownian motion, and its increment over a step: the *shock* | 00 |
# | $r$, $\alpha$, $v$, $\Sigma = vv^\top$ | rate on cash; excess returns, their response to shocks, their covariance | 00 |
# | $\alpha_0$, $\beta$, $\kappa$, $\bar y$ | $\alpha(y) = \alpha_0 + \beta y$; a factor reverts at the speed $\kappa$ to $\bar y$ | 02 |
# | $\sigma_Y$, $\Sigma_{RY} = v\sigma_Y^\top$ | the factors' response to shocks, and their covariance with returns (this $R$ only stands for "returns") | 02, 04 |
# | $\mu$, $\sigma$ | drift and volatility of wealth | 00 |
# | $\mu_x$, $\sigma_x$ | their derivatives in wealth, with the proportions frozen | 03 |
# | $G = X_{j+1}/X_j$ | growth of wealth over a step | 02 |
# | $\pi$, $C$, $c = C/X$, $u = (\pi, C)$ | weights, consumption, its rate, and the control | 00 |
# | $\bar m$ | the cap on $c$ | 00 |
# | $U$, $\gamma$, $\rho$, $K$ | utility, risk aversion, discount rate; the weight of final wealth, 1 unless stated | 00 |
# | $J$, $V$ | the expected payoff of a plan, and of the best plan | 00 |
# | $\Gamma \ge 0$, $\nu$ | the limits, and their multipliers | 01, 04 |
# | $a$, $\Psi$ | latent, and the chart that turns it into a control | 01 |
# | $\lambda$, $Z$ | first adjoint, and its response to shocks | 03 |
# | $P$, $R$ | second adjoint, and its response to shocks | 03 |
# | $\lambda^+$, $P^+$, $\mathbb E_j$ | the next step's adjoints, discounted to this one; the mean given all up to step $j$ | 03 |
# | $\zeta = Z - P\sigma_{\rm ref}$ | the shift, which is $Z$ less the *anchor*; with factors, $P^{XY}\sigma_Y$ is subtracted too | 03, 04 |
# | $\xi$ | what a step of an adjoint has beyond its mean and its linear response | 03 |
# | $M$ | number of continuations | 03 |
# | $\mathcal H$, $\mathbb H$ | Hamiltonian, and generalized Hamiltonian | 04 |
# | $g$, $Q$ | linear and quadratic term of the QP | 04 |
# | $\varepsilon$ | strength of the barrier, a second decoder | 07 |
# | $\tilde\lambda$, $\hat\lambda$, $\lambda^*$, $\pi_{\rm ref}$ | on one path; estimated; optimal; under the reference | |
# | $\lambda^X$, $P^{XY}$ | entries for wealth or factors; without factors we drop the superscripts | 02 |
#
# Values and adjoints are discounted to the time of their own state (*current value*), as in the
# paper's experiments. Its theory discounts to time 0, which multiplies them by $e^{-\rho t}$. It
# also writes $k$ for our $j$, $d_Y$ for our $k$, and $b_S$, $\sigma_S$ for the drift and volatility
# of the whole state.
#
# ## Where each of the paper's results is shown
#
# Results with a letter are in its appendix, and those with OA in its online appendix. We show each
# by a numerical example, and derive some informally. For proofs, read the paper.
#
# | Result | Says | Notebook |
# |---|---|---|
# | Proposition 1 | a chart describes the same plans in other coordinates | [01](01_chart.ipynb) |
# | Theorem 1(a) | backpropagation with frozen latents is the adjoint recursion | [02](02_olbptt.ipynb) |
# | Theorem 1(b), (c); Lemmas B.1, B.2 | its averages solve the adjoint equations (9) and (11) as the step shrinks | [03](03_bsde_projections.ipynb) |
# | Theorem 1(d); (27) | the same with factors; when adjoints are derivatives of the value | [02](02_olbptt.ipynb), [06](06_adjoint_validation.ipynb), [15](15_open_cases.ipynb) |
# | Proposition OA.1.1 | at an optimum, no feasible direction raises the Hamiltonian | [04](04_qp_recovery.ipynb) |
# | (15), (16) | the optimum maximises the generalized Hamiltonian | [04](04_qp_recovery.ipynb) |
# | Algorithm 1 | the method: in plain torch; at scale; on a general market with a curved limit | [04](04_qp_recovery.ipynb), [05](05_cap.ipynb), [15](15_open_cases.ipynb) |
# | Proposition 2 | a barrier misses the action by the order of $\varepsilon$ | [10](10_barrier.ipynb) |
# | Theorem C.3 | a reference that loses little has nearly optimal adjoints | [11](11_error_bound.ipynb) |
# | Theorem 2; Proposition D.3, Corollary D.4 | and the QP's action is then nearly optimal | [11](11_error_bound.ipynb) |
# | Theorem OA.3.3, Corollary OA.3.4 | so is the barrier's | [11](11_error_bound.ipynb) |
# | Propositions OA.2.1, OA.2.2 | when the payoff falls quadratically away from the optimum | [11](11_error_bound.ipynb) |
# | Proposition OA.1.2 | a rule of the current state is as good as any plan | [14](14_deployment.ipynb) |

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Take $V = f(\tau)\,U(x)$ for some $f > 0$, and no limits. Which weights does (a) choose?
#
# <details>
# <summary>Answer</summary>
#
# Here $V_x = f x^{-\gamma}$ and $V_{xx} = -\gamma V_x / x$. The terms of (a) that hold $\pi$ are
# therefore
#
# $$
# xV_x\,\big(\pi^\top\alpha - \tfrac\gamma2\,\pi^\top\Sigma\pi\big),
# $$
#
# and a zero gradient gives $\pi = \Sigma^{-1}\alpha/\gamma$, which is Merton's portfolio. The level
# $f$ has dropped out. In our market that portfolio breaks the limits, which is why we need a QP.
# (To run an answer's code, paste it into a new cell at the end of its notebook.)
#
# ```python
# free = np.linalg.solve(problem.market.covariance, problem.market.excess_return) / gamma
# print(
#     f"{np.sum(free < 0)} weights are negative, and the others add up to {free.clip(0).sum():.2f}"
# )
# ```
#
# ```text
# 2 weights are negative, and the others add up to 1.22
# ```
#
# </details>

# %% [markdown]
# **2.** Set `epochs = 0`, so that the actor is random. Which suffers more, the recovered weights or
# the recovered consumption?
#
# <details>
# <summary>Answer</summary>
#
# We redo the four steps.
#
# ```python
# untrained = model.train(seed=seed, epochs=0)
# its_levels = pg.harvest_levels(
#     problem, untrained, held_out, continuations=continuations, **budget
# )
# its_shift = pg.estimate_shift(problem, untrained, held_out, its_levels, **budget)
# rough = pg.recover_qp(pg.Hamiltonian(problem, held_out, its_levels, its_shift)).control
# ratios = [pg.rmse(a, c) / pg.rmse(b, c) for a, b, c in zip(rough, controls["QP-PGDPO"], truth)]
# print(
#     f"The errors are multiplied by ~{ratios[0]:.1f} (weights) and ~{ratios[1]:.1f} (consumption)."
# )
# assert ratios[1] > ratios[0]
# ```
#
# ```text
# The errors are multiplied by ~0.5 (weights) and ~14.2 (consumption).
# ```
#
# Consumption suffers more. By (b) it solves $U'(C) = \lambda$, so it needs the *level* of
# $\lambda$, and a poor reference gets that wrong. The weights need only the ratios $P/\lambda$ and
# $\zeta/\lambda$, as in exercise 1. Their small error comes mostly from the length of the time step
# ([03](03_bsde_projections.ipynb)), and it can even be smaller under a worse actor.
#
# </details>

# %% [markdown]
# **3.** Set `cap = 0.3`. Why does the recovered consumption become exact?
#
# <details>
# <summary>Answer</summary>
#
# With at most a year left, she would like to consume at a rate of about $1/(1+\tau)$, which spreads
# her wealth evenly over the time left and the final sum. That is a half or more. So the cap binds
# at every state, and any estimate of $\lambda$ that is roughly right gives $C = 0.3\,x$. Even an
# untrained actor is good enough:
#
# ```python
# tight = pg.cap_model(n, cap=0.3).problem
# its_levels = pg.harvest_levels(tight, pg.Actor(tight, seed=seed), held_out, **budget)
# rough = pg.recover_qp(pg.Hamiltonian(tight, held_out, its_levels, None)).control
# best = pg.Merton(tight).control(held_out)
# print(f"Exact at {np.isclose(rough.consumption, best.consumption).sum()} of {states} states")
# ```
#
# ```text
# Exact at 64 of 64 states
# ```
#
# </details>
