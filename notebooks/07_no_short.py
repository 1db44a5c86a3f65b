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
# # 07 · Does recovery improve the trained actor?
#
# **Question.** Given the same actor, states and random draws, how do the network's own action, the
# exact QP and a second decoder, the barrier, compare?
#
# This follows Section 5.3 of the paper and gives its Table 4. The defaults are the paper's budgets
# for ten assets, and take about 20 seconds.

# %%
import numpy as np

import pgdpo_lib as pg
from pgdpo_lib import Count, Device, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 10  # risky assets
gamma: Positive = 2.0  # relative risk aversion
horizon: Positive = 1.5  # years
epochs: Natural = 500  # training updates
states: Count = 128  # held-out states
continuations: SampleSize = 8192  # rollouts from each of them
eps: Positive = 1e-6  # strength of the barrier
seed: Natural = 0
market_seed: Natural = 42
market_recipe: str = "authors"  # or "simple", a market of ours with the same properties
device: Device = "cpu"  # for training
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("07_no_short", globals())

# %% [markdown]
# ## The model
#
# The investor maximises $\mathbb E\,U(X_T)$. She may borrow, but not sell short. Returns are
# constant, so the optimal weights are too:
#
# $$
# \pi^* = \arg\max_{\pi \ge 0}\ \pi^\top\alpha - \tfrac\gamma2\,\pi^\top\Sigma\pi .
# $$
#
# This is not the unconstrained portfolio, $\Sigma^{-1}\alpha/\gamma$, with its short positions cut
# off. The assets that those positions hedged must shrink too.
#
# The market is random, as in the paper's Table OA.5.1: volatilities lie between 18% and 28%, and
# correlations near 0.5. The recipe of the authors' code release then draws an unconstrained
# portfolio with some short positions, and sets $\alpha$ to make it optimal. So `gamma` changes the
# returns too. Our draws are our own, so the market is of their kind, but its numbers are not
# theirs.

# %%
model = pg.no_short_model(
    n, gamma=gamma, horizon=horizon, market_seed=market_seed, recipe=market_recipe
)
problem, market = model.problem, model.problem.market
held_out = model.sample(states, seed=12345 + seed)
truth = pg.Merton(problem).control(held_out)
unconstrained = np.linalg.solve(market.covariance, market.excess_return) / gamma
print(f"Without the limit, {np.sum(unconstrained < -1e-9)} of {n} assets would be sold short.")
print(f"With it, the optimum holds {np.sum(truth.weights[0] > 1e-9)} assets.")

# %% [markdown]
# ## Train, harvest, recover
#
# The steps are those of [05](05_cap.ipynb). The actor's weights are the *softplus* of its outputs
# $o$, $\log(1 + e^{o})$, which is positive and has no upper bound. Two decoders share the adjoints.
# QP-PGDPO solves the quadratic program exactly. B-PGDPO replaces the limits by a *barrier*, a term
# that falls to $-\infty$ as a weight nears zero, and so keeps it just inside. With a small strength
# $\varepsilon$, this is the paper's (22), which [10](10_barrier.ipynb) studies:
#
# $$
# \max_\pi\ \mathbb H(\pi) + \varepsilon\sum_i\log\pi_i .
# $$

# %%
actor = model.train(seed=seed, epochs=epochs, device=device)

# %%
budget = {"seed": seed, "steps": model.steps}
levels = pg.harvest_levels(problem, actor, held_out, continuations=continuations, **budget)
shift = pg.estimate_shift(problem, actor, held_out, levels, **budget)
hamiltonian = pg.Hamiltonian(problem, held_out, levels, shift)
controls = {
    "DPO": actor.control(held_out),
    "B-PGDPO": pg.recover_barrier(hamiltonian, eps).control,
    "QP-PGDPO": pg.recover_qp(hamiltonian).control,
}

# %% [markdown]
# ## The comparison
#
# `u_rmse` is the error against $\pi^*$. The other columns are means over the states, and use the
# estimated Hamiltonian with no barrier term. `kkt_portfolio` is the KKT residual of
# [04](04_qp_recovery.ipynb). The `gain` is $\mathbb H$ at a method's action less $\mathbb H$ at the
# actor's, and `gap_to_qp` is $\mathbb H$ at the QP's action less $\mathbb H$ at the method's.

# %%
case = f"n={n}"
scores = {
    method: pg.diagnose(hamiltonian, control, truth=truth, baseline=controls["DPO"])
    for method, control in controls.items()
}
for method, metrics in scores.items():
    run.record("noshort_ablation", case, method, **metrics)
as_published = run.uses(
    gamma=2,
    horizon=1.5,
    epochs=500,
    continuations=8192,
    eps=1e-6,
    market_seed=42,
    market_recipe="authors",
)
run.show("noshort_ablation", paper=as_published)

# %%
values = {method: hamiltonian(control) for method, control in controls.items()}
gaps = {method: values["QP-PGDPO"] - values[method] for method in ("DPO", "B-PGDPO")}
left, right = pg.panels(2)
left.bar(range(n), truth.weights[0], color="0.8", lw=0, label="exact")
left.plot(unconstrained, "k_", ms=9, label="without the limit")
for (method, control), marker in zip(controls.items(), "xs.", strict=True):
    style = {
        "color": pg.COLOURS[method],
        "marker": marker,
        "ls": "",
        "mfc": "none" if marker == "s" else None,
    }
    left.plot(control.weights.mean(0), label=method, ms=6, **style)
    if method in gaps:
        right.semilogy(held_out.wealth, gaps[method], **style)
left.set(xlabel="asset (its number)", ylabel="mean weight (share of wealth)")
right.set(xlabel="wealth (units of money)", ylabel="gap to the QP (utility a year)")
_ = left.figure.legend(loc="outside upper center", ncols=5)

# %% [markdown]
# The actor's gap is largest at low wealth, where marginal utility, and so the whole Hamiltonian, is
# largest. The barrier's gap is about the same everywhere.
#
# ## Two bounds, and the paper's claims
#
# At the barrier's maximiser, $\nabla\mathbb H_i = -\varepsilon/\pi_i$. Since $\mathbb H$ is
# concave, it lies below its tangent there, so no feasible point beats that maximiser by more than
# $\sum_i(\varepsilon/\pi_i)\,\pi_i = n\varepsilon$.
#
# For the QP, put $P = -\gamma\lambda/x$ ([06](06_adjoint_validation.ipynb)) into $\mathbb H$, and
# divide by $x\lambda$. What is left to maximise is the paper's (49):
#
# $$
# \big(\alpha + v\,\zeta^\top/\lambda\big)^\top\pi - \tfrac\gamma2\,\pi^\top\Sigma\pi . \tag{a}
# $$
#
# So the only error that can reach the weights is $\zeta/\lambda$. Without limits, it would move the
# portfolio's response to shocks, $\pi^\top v$, by exactly $\zeta/(\gamma\lambda)$. Convex limits
# can only shorten that move.

# %%
assert np.all((gaps["B-PGDPO"] > 0) & (gaps["B-PGDPO"] < 1.01 * n * eps))  # 1% for the solver
moved = (controls["QP-PGDPO"].weights - truth.weights) @ market.return_loading
most = np.linalg.norm(shift.zeta, axis=1) / (gamma * levels.lambda_x)
assert np.all(np.linalg.norm(moved, axis=1) < most + 1e-6)  # 1e-6 for single precision

dpo, barrier, qp = scores.values()
doubled = pg.Levels(2 * levels.lambda_x, 2 * levels.p_xx, levels.p_xy)
unshifted = [
    pg.recover_qp(pg.Hamiltonian(problem, held_out, used, None)).control.weights
    for used in (levels, doubled)
]
run.claim(
    case,
    "all",
    "every control keeps its limits",
    min(u.weights.min() for u in controls.values()) > -1e-12,
)
for metric, name in (("u_rmse", "weight error"), ("kkt_portfolio", "KKT residual")):
    run.claim(
        case,
        "all",
        f"in {name}, QP beats barrier beats DPO",
        qp[metric] < barrier[metric] < dpo[metric],
    )

print("QP-PGDPO:")
run.claim(
    case, "QP-PGDPO", "it solves the estimated problem to rounding", qp["kkt_portfolio"] < 1e-12
)
run.claim(
    case,
    "QP-PGDPO",
    "with no shift, the level of lambda cancels from the weights",
    pg.rmse(*unshifted) < 1e-12,
)

print("B-PGDPO:")
sharply = 10 * barrier["kkt_portfolio"] <= dpo["kkt_portfolio"]
run.claim(case, "B-PGDPO", "it cuts DPO's KKT residual at least tenfold", sharply)
run.claim(
    case,
    "B-PGDPO",
    "its gain is positive at every state",
    np.all(values["B-PGDPO"] > values["DPO"]),
)
if n == 100:  # the paper says this of 100 assets only
    both = barrier["u_rmse"] > dpo["u_rmse"] / 2 and barrier["gap_to_qp"] < dpo["gap_to_qp"] / 10
    run.claim(
        case, "B-PGDPO", "its weight error is over half of DPO's, and its gap under a tenth", both
    )

# %%
# Figures that the report quotes.
poorest = held_out.wealth <= np.quantile(held_out.wealth, 0.05)
run.record(
    "evidence",
    case,
    "DPO",
    median_gap=np.median(gaps["DPO"]),
    poorest_gap_share=gaps["DPO"][poorest].sum() / gaps["DPO"].sum(),
)
run.finish()

# %% [markdown]
# ## What we found
#
# The barrier gives up almost none of the Hamiltonian, yet its weight error can be many times the
# QP's. Both are true at once, because a limit with a small multiplier $\nu$ is missed by about
# $\varepsilon/\nu$ at almost no cost. Where the problem is a QP, use the QP.
#
# This model is an easy test. By (a), the level of $\lambda$ cancels from the QP, so a poor actor
# harms the weights only through its shift.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Decode with `None` for the shift. Why is the result exact, whatever the actor?
#
# <details>
# <summary>Answer</summary>
#
# With $\zeta = 0$, (a) is the problem that defines $\pi^*$, and nothing in it comes from the actor.
# So an untrained one will do, with only four rollouts.
#
# ```python
# untrained = pg.Actor(problem, seed=0)
# crude = pg.harvest_levels(problem, untrained, held_out, seed=0, steps=20, continuations=4)
# decoded = pg.recover_qp(pg.Hamiltonian(problem, held_out, crude, None)).control
# print("Exact to six digits:", pg.rmse(decoded.weights, truth.weights) < 1e-6)
# ```
#
# ```text
# Exact to six digits: True
# ```
#
# All of the QP's error in the table thus comes from the estimated shift. It is the price of not
# assuming $\zeta = 0$, which is false in other models ([15](15_open_cases.ipynb)).
#
# </details>

# %% [markdown]
# **2.** Lower `eps` a hundredfold, twice. By how much do the barrier's gap and its distance from
# the QP's weights fall?
#
# <details>
# <summary>Answer</summary>
#
# Each binding limit is missed by about $\varepsilon/\nu$, which costs
# $\nu\cdot\varepsilon/\nu = \varepsilon$. So both should fall a hundredfold. We use the exact
# adjoints, to leave out all other error.
#
# ```python
# local = pg.Hamiltonian(problem, held_out, pg.Merton(problem).levels(held_out), None)
# for strength in (1e-6, 1e-8, 1e-10):
#     inside = pg.recover_barrier(local, strength).control
#     gap, error = np.mean(local(truth) - local(inside)), pg.rmse(inside.weights, truth.weights)
#     print(f"eps {strength:.0e}: gap {gap / strength:.1f} eps, weight error {error:.0e}")
# ```
#
# ```text
# eps 1e-06: gap 4.8 eps, weight error 8e-04
# eps 1e-08: gap 5.0 eps, weight error 9e-06
# eps 1e-10: gap 5.0 eps, weight error 1e-07
# ```
#
# They do, and the gap over $\varepsilon$ tends to the number of assets that the optimum does not
# hold. The table's `u_rmse` would stop falling sooner, at the QP's own error.
#
# </details>
