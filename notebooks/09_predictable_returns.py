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
# # 09 · Recovery when returns are predictable
#
# **Question.** When a factor moves expected returns, the best portfolio changes with it and hedges
# against it. Does recovery still work, and does the choice of graph matter?
#
# This follows Section 5.5 of the paper and its supplement, and gives the tables
# `liu_ko_factor_bpgdpo` and `initialization_diagnostic`. The defaults are a lighter version that
# runs in half a minute; `params/09_predictable_returns_n100.yaml` and its siblings have the
# paper's budgets.

# %%
import numpy as np

import pgdpo_lib as pg
from pgdpo_lib import Count, Device, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 10  # risky assets
epochs: Natural = 100  # training updates
states: Count = 32  # held-out states
continuations: SampleSize = 8192  # rollouts from each of them
eps: Positive = 3e-6  # strength of the barrier
audit_states: Count = 4  # states at which the two graphs are compared
check_starts: bool = True  # whether to run the last section, which trains two more actors
seed: Natural = 0
device: Device = "cpu"  # for training
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("09_predictable_returns", globals())
case, as_published = f"n={n}", run.uses(epochs=500, states=128, continuations=8192, eps=3e-6)

# %% [markdown]
# ## The model, and its adjoints
#
# Excess returns are $\alpha(y) = \alpha_0 + by$. The loadings $b$ alternate in sign, so the factor
# favours now one half of the assets and now the other. It reverts to zero, and its shocks have the
# covariance $\Sigma_{RY}$ with returns. There are no short sales, no borrowing and no consumption.
# The QP's linear term gains a hedging part:
#
# $$
# g = x\,\big[\lambda^X\alpha(y) + \Sigma_{RY}P^{YX} + v\,\zeta^{X\top}\big].
# $$


# %%
def trained_and_harvested(model, count):
    actor = model.train(seed=seed, epochs=epochs, device=device)
    where, budget = model.sample(count, seed=12345 + seed), {"seed": seed, "steps": model.steps}
    levels = pg.harvest_levels(model.problem, actor, where, continuations=continuations, **budget)
    return actor, where, levels, pg.estimate_shift(model.problem, actor, where, levels, **budget)


model = pg.factor_model(n)
problem = model.problem
actor, held_out, levels, shift = trained_and_harvested(model, states)

# %% [markdown]
# ## Three rules on the same adjoints
#
# The paper has no exact solution for this model, so its table reports only how well each rule
# solves the *estimated* problem: the KKT residual, and the gain in the Hamiltonian over the actor.
# We add the error against a numerical solution of the Hamilton-Jacobi-Bellman (HJB) equation
# (`u_rmse`; see [14](14_deployment.ipynb)).

# %%
hamiltonian = pg.Hamiltonian(problem, held_out, levels, shift)
controls = {
    "DPO": actor.control(held_out),
    "B-PGDPO": pg.recover_barrier(hamiltonian, eps).control,
    "QP-PGDPO": pg.recover_qp(hamiltonian).control,
}
truth, table = pg.HJB(problem, nodes=121).control(held_out), "liu_ko_factor_bpgdpo"
for method, control in controls.items():
    run.record(
        table,
        case,
        method,
        **pg.diagnose(hamiltonian, control, truth=truth, baseline=controls["DPO"]),
    )
run.record(table, case, "DPO rollout", shift_ratio=shift.share.mean(), shift_snr=shift.snr.mean())
run.show(table, paper=as_published)

# %%
gains = {
    method: hamiltonian(control) - hamiltonian(controls["DPO"])
    for method, control in controls.items()
}
y, favoured = held_out.factors[:, 0], problem.market.loading[:, 0] > 0
order = np.argsort(y)

left, right = pg.panels(2)
left.plot(
    y[order], truth.weights[order][:, favoured].sum(1), color=pg.COLOURS["Exact"], lw=1, label="HJB"
)
for method, control in controls.items():
    left.plot(y, control.weights[:, favoured].sum(1), "o", color=pg.COLOURS[method], label=method)
right.semilogy(y, gains["QP-PGDPO"], "o", color=pg.COLOURS["QP-PGDPO"])
left.set(xlabel="factor $y$", ylabel="weight in assets with $b > 0$")
right.set(xlabel="factor $y$", ylabel="Hamiltonian gain over DPO")
left.legend()

run.claim(case, "QP-PGDPO", "its gain is positive at every state", np.all(gains["QP-PGDPO"] > 0))
run.claim(case, "B-PGDPO", "its mean gain is positive", gains["B-PGDPO"].mean() > 0)
assert np.all(gains["QP-PGDPO"] >= gains["B-PGDPO"])  # the QP is the exact maximiser

# %% [markdown]
# ## Is the shift real, and does the graph matter?
#
# A second, independent bank of draws shows how much of the shift is noise: all of it, if the
# `replication_error` between the banks reaches 1.4 times `shift_norm`. We then harvest on both
# graphs of [02](02_olbptt.ipynb) with common draws, by plain autograd, which is why we use fewer
# states and rollouts. A `discrepancy` is the distance between the two, relative to the fixed-latent
# estimate.

# %%
again = pg.estimate_shift(problem, actor, held_out, levels, seed=seed + 1, steps=model.steps)
run.record(
    "prose",
    case,
    "DPO rollout",
    shift_norm=np.linalg.norm(shift.zeta, axis=1).mean(),
    replication_error=np.linalg.norm(shift.zeta - again.zeta, axis=1).mean(),
)
run.record(
    "prose",
    case,
    "B-PGDPO",
    negative_states=np.sum(gains["B-PGDPO"] < 0),
    min_gain=gains["B-PGDPO"].min(),
)

few, blocks = held_out[:audit_states], {}
for graph in ("fixed_latent", "frozen_feedback"):
    options = {"seed": seed, "steps": model.steps, "path": "textbook", "graph": graph}
    first = pg.harvest_levels(problem, actor, few, continuations=512, **options)
    row = pg.estimate_shift(problem, actor, few, first, inner=2, **options)
    blocks[graph] = {
        "lambda": first.lambda_x,
        "pxx": first.p_xx,
        "pxy": first.p_xy,
        "z": row.z,
        "shift": row.zeta,
    }
for name, fixed in blocks["fixed_latent"].items():
    distance = pg.nrmse(blocks["frozen_feedback"][name], fixed)
    run.record("prose", case, "Frozen feedback", **{f"{name}_discrepancy": distance})
run.show("prose", paper=as_published).T

# %% [markdown]
# ## Does the starting point matter?
#
# A strictly concave QP has one solution, so it should not. We check this in two ways, here and in
# the two models with a consumption cap. The exact solver is run from scratch at each state and
# compared with its batched run, in which each state starts from a neighbour's solution. And
# projected gradient ascent (PGD), which shares no code with it, takes 2,000 steps from four starts:
# the actor's weights, equal weights, cash, and a random portfolio.


# %%
def onto_simplex(points):
    totals = np.cumsum(-np.sort(-points), -1)
    level = np.max((totals - 1) / np.arange(1, n + 1), -1, keepdims=True)
    return (points - level.clip(0)).clip(0)


models = {
    "factor": (model, 64),
    "cap": (pg.cap_model(n), 64),
    "factor_cap": (pg.factor_model(n, cap=0.7), 32),
}
curvatures = [(-levels.p_xx.max(), hamiltonian.eigenvalues.min())]
for name, (other, count) in models.items() if check_starts else ():
    policy, where, *adjoints = trained_and_harvested(other, min(count, states))
    local = pg.Hamiltonian(other.problem, where, *adjoints)
    exact, step = pg.recover_qp(local).control.weights, 1 / local.eigenvalues[:, -1:]
    program = pg.QuadraticProgram(local.covariance, other.problem.feasible)
    cold = np.vstack([program.solve(g).weights for g in local.linear / local.curvature[:, None]])
    random = np.random.default_rng(seed).dirichlet(np.ones(n + 1), len(where))[:, 1:]
    weights = np.stack([policy.control(where).weights, 0 * exact + 1 / n, 0 * exact, random])
    for _ in range(2000):
        weights = onto_simplex(
            weights
            + step * (local.linear - local.curvature[:, None] * (weights @ local.covariance))
        )
    run.record(
        "initialization_diagnostic",
        name,
        "QP-PGDPO",
        states=len(where),
        init_max_diff=np.abs(cold - exact).max(),
    )
    run.record(
        "initialization_diagnostic",
        name,
        "PGD",
        init_mean_diff=np.abs(weights - exact).max(-1).mean(),
    )
    curvatures.append((-adjoints[0].p_xx.max(), local.eigenvalues.min()))
    assert np.abs(cold - exact).max() < 1e-8  # rounding, times the condition number
run.show("initialization_diagnostic", paper=as_published) if check_starts else None

# %% [markdown]
# The QP is well posed only if $P^{XX} < 0$. The library never repairs that; it stops. These are the
# closest calls in this notebook.

# %%
least_p, least_eigenvalue = np.min(curvatures, 0)
run.record(
    "prose",
    "all" if check_starts else case,
    "DPO rollout",
    min_neg_pxx=least_p,
    min_q_eigenvalue=least_eigenvalue,
)
print(f"Smallest -P^XX: ~{least_p:.1e}. Smallest eigenvalue of Q: ~{least_eigenvalue:.1e}.")
run.finish()

# %% [markdown]
# ## What we found
#
# Recovery follows the factor much more closely than the actor does. The two graphs nearly agree on
# the wealth adjoints, but not on how the factor's effect is split between $P^{XY}$ and $\zeta$. So
# the two must always come from the same graph.
#
# A KKT residual at rounding level shows only that the QP was solved. The `u_rmse` column is the one
# that measures distance from the optimum.
#
# ## Exercises
#
# 1. Decode with the levels and shift of the frozen-feedback graph. How far do the weights move,
#    given how far $P^{XY}$ did?
# 2. Set $P^{XY}$ to zero and keep the shift. How much does hedging matter over one year?
