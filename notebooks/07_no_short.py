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
# barrier decoder and the exact QP compare?
#
# This follows Section 5.3 of the paper and gives its table `noshort_ablation`. The defaults are the
# paper's budgets for ten assets, and take about 20 seconds.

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
# This is not the unconstrained portfolio with its short positions cut off, since the assets that
# they hedged must shrink too. The paper describes its market only by its properties, so ours has
# those properties but not the same numbers.

# %%
model = pg.no_short_model(n, gamma=gamma, horizon=horizon, market_seed=market_seed)
problem, market = model.problem, model.problem.market
held_out = model.sample(states, seed=12345 + seed)
truth = pg.Merton(problem).control(held_out)
unconstrained = np.linalg.solve(market.covariance, market.excess_return) / gamma
print(f"Without the limit, {np.sum(unconstrained < 0)} of {n} assets would be sold short.")

# %% [markdown]
# ## Train, harvest, recover
#
# The steps are those of [05](05_cap.ipynb), with a softplus output in the actor. Two decoders share
# the adjoints. QP-PGDPO solves the quadratic program exactly. B-PGDPO replaces the limits by a
# penalty that keeps it just inside them ([10](10_barrier.ipynb)):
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
# `u_rmse` is the error against $\pi^*$. The other columns use the estimated Hamiltonian, with no
# barrier term: the KKT residual, the `gain` over the actor's action, and the gap to the QP's.

# %%
case = f"n={n}"
scores = {
    method: pg.diagnose(hamiltonian, control, truth=truth, baseline=controls["DPO"])
    for method, control in controls.items()
}
for method, metrics in scores.items():
    run.record("noshort_ablation", case, method, **metrics)
as_published = run.uses(gamma=2, horizon=1.5, epochs=500, continuations=8192, eps=1e-6)
run.show("noshort_ablation", paper=as_published)

# %%
values = {method: hamiltonian(control) for method, control in controls.items()}
left, right = pg.panels(2)
left.bar(range(n), truth.weights[0], color="0.8", lw=0, label="exact")
left.plot(unconstrained, "k_", label="without the limit")
for method, control in controls.items():
    left.plot(control.weights.mean(0), ".", color=pg.COLOURS[method], label=method)
for method in ("DPO", "B-PGDPO"):
    right.loglog(
        held_out.wealth, values["QP-PGDPO"] - values[method], "o", color=pg.COLOURS[method]
    )
left.set(xlabel="asset", ylabel="mean weight (share of wealth)")
right.set(xlabel="wealth", ylabel="Hamiltonian gap to the QP")
left.figure.legend(loc="outside upper center", ncols=5)

for metric, name in (("u_rmse", "weight error"), ("kkt_portfolio", "KKT residual")):
    dpo, barrier, qp = (metrics[metric] for metrics in scores.values())
    run.claim(case, "all", f"in {name}, QP beats barrier beats DPO", qp < barrier < dpo)
run.claim(
    case,
    "B-PGDPO",
    "its gain is positive at every state",
    np.all(values["B-PGDPO"] > values["DPO"]),
)

# Duality bounds the barrier's gap by eps for each of the n limits.
assert np.all(values["QP-PGDPO"] - values["B-PGDPO"] < 1.01 * n * eps)
run.finish()

# %% [markdown]
# ## What we found
#
# The barrier gives up almost none of the Hamiltonian, yet its weight error can be many times the
# QP's. Both are true at once, because a limit with a small multiplier $\nu$ is missed by about
# $\varepsilon/\nu$ at almost no cost. Where the problem is a QP, use the QP.
#
# This model is an easy test. Since $P = -\gamma\lambda/x$ on every path, the level of $\lambda$
# cancels from the QP, and the only error that can reach the weights is that of $\zeta/\lambda$.
#
# ## Exercises
#
# 1. Decode with `None` for the shift. Why is the result exact, whatever the actor?
# 2. Lower `eps` a hundredfold. By how much do the barrier's gap and its weight error fall?
