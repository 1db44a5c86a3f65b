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
# This follows Sections 5.5, OA.5.4 and OA.5.5 of the paper, and gives its Tables 5 and OA.5.4. The
# defaults are a lighter version that runs in half a minute;
# `params/09_predictable_returns_n100.yaml` and its siblings have the paper's budgets.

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
# Excess returns are $\alpha(y) = \alpha_0 + \beta y$. The entries of $\beta$ alternate in sign, so
# the factor favours now one half of the assets and now the other. It reverts to zero, and its
# shocks have the covariance $\Sigma_{RY}$ with returns. There is no consumption, and the weights
# lie in the *simplex*: $\pi \ge 0$ and $\sum_i\pi_i \le 1$. The QP maximises
# $g^\top\pi - \frac12\pi^\top Q\pi$, with the paper's (20):
#
# $$
# g = x\,\big[\lambda^X\alpha(y) + \Sigma_{RY}P^{YX} + v\,\zeta^{X\top}\big], \qquad Q = -x^2P^{XX}\,\Sigma .
# $$
#
# The middle term of $g$ is the *hedge*. $P^{YX} = P^{XY}$ says how the factor moves the worth of
# wealth, so this term favours assets that pay when wealth is worth most.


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
# The rules are the actor (DPO), the barrier of [07](07_no_short.ipynb) (B-PGDPO), and the QP. The
# paper has no exact solution for this model, so its Table 5 reports only how well each rule solves
# the *estimated* problem: the KKT residual, and the `gain` in the Hamiltonian over the actor's
# action. We add the Hamiltonian given up against the QP (`gap_to_qp`), and the error of the weights
# (`u_rmse`) against `pg.HJB`, which solves the HJB equation on a grid of the factor. The last row
# gives the size of the shift, as a share of $Z$ (`shift_ratio`) and in standard errors
# (`shift_snr`).

# %%
hamiltonian = pg.Hamiltonian(problem, held_out, levels, shift)
controls = {
    "DPO": actor.control(held_out),
    "B-PGDPO": pg.recover_barrier(hamiltonian, eps).control,
    "QP-PGDPO": pg.recover_qp(hamiltonian).control,
}
truth, table = pg.HJB(problem, nodes=121).control(held_out), "liu_ko_factor_bpgdpo"
scores = {
    method: pg.diagnose(hamiltonian, control, truth=truth, baseline=controls["DPO"])
    for method, control in controls.items()
}
for method, metrics in scores.items():
    run.record(table, case, method, **metrics)
run.record(table, case, "DPO rollout", shift_ratio=shift.share.mean(), shift_snr=shift.snr.mean())
run.show(table, paper=as_published)

# %%
gains = {
    method: hamiltonian(control) - hamiltonian(controls["DPO"])
    for method, control in controls.items()
}
y, favoured = held_out.factors[:, 0], problem.market.loading[:, 0] > 0

left, right = pg.panels(2)
left.plot(y, truth.weights[:, favoured].sum(1), "_", ms=10, color=pg.COLOURS["Exact"], label="HJB")
for (method, control), marker in zip(controls.items(), "xs.", strict=True):
    style = {"color": pg.COLOURS[method], "marker": marker, "ls": "", "ms": 6}
    style |= {"mfc": "none"} if marker == "s" else {}
    left.plot(y, control.weights[:, favoured].sum(1), label=method, **style)
    if method != "QP-PGDPO":
        right.semilogy(y, gains["QP-PGDPO"] - gains[method], **style)
left.set(xlabel="factor $y$ (no unit)", ylabel=r"assets with $\beta > 0$ (share of wealth)")
right.set(xlabel="factor $y$ (no unit)", ylabel="gap to the QP (utility a year)")
left.figure.legend(loc="outside upper center", ncols=4)

# The barrier gives up at most eps for each of the n + 1 limits (07), and 1% for its solver.
gap = gains["QP-PGDPO"] - gains["B-PGDPO"]
assert np.all((gap > 0) & (gap < 1.01 * (n + 1) * eps))

# %% [markdown]
# Both decoders turn with the factor as the HJB solution does. Where the actor happens to be nearer
# to the QP than the barrier is, the barrier's gain is negative. Here are the paper's claims.

# %%
dpo, barrier, qp = scores.values()
weights, gain = np.vstack([u.weights for u in controls.values()]), gains["B-PGDPO"]
feasible = min(weights.min(), 1 - weights.sum(1).max()) > -1e-6  # the actor is in single precision
rarely = np.mean(gain < 0) < 0.1 and -gain.min() < gain.mean() / 10
tests = {
    "all": {"every control keeps its limits": feasible},
    "QP-PGDPO": {
        "its gain is positive at every state": np.all(gains["QP-PGDPO"] > 0),
        "it solves the estimated problem to rounding": qp["kkt_portfolio"] < 1e-12,
    },
    "B-PGDPO": {
        "its mean gain is positive": gain.mean() > 0,
        "its KKT residual is below DPO's": barrier["kkt_portfolio"] < dpo["kkt_portfolio"],
        "its gap to the QP is under a tenth of DPO's": barrier["gap_to_qp"] < dpo["gap_to_qp"] / 10,
        "it loses at under a tenth of the states, by under a tenth of its mean gain": rarely,
    },
    "DPO rollout": {"its shift is under a tenth of Z": shift.share.mean() < 0.1},
}
for method, outcomes in tests.items():
    print(f"{method}:")
    for sentence, holds in outcomes.items():
        run.claim(case, method, sentence, holds)

# %% [markdown]
# ## Is the shift real, and does the graph matter?
#
# A second, independent set of draws, or *bank*, shows how much of the shift is noise. `shift_norm`
# is its mean size, and `replication_error` the mean distance between the two banks. If it were all
# noise, the second would be $\sqrt2$ times the first.
#
# We then harvest on both graphs of [02](02_olbptt.ipynb), with common draws. The *fixed-latent*
# graph is the method's. The *frozen-feedback* graph also differentiates the actor's response to the
# state. That takes plain autograd, so we use fewer states and rollouts. A `discrepancy` is the root
# mean square distance between the two estimates, over the size of the fixed-latent one: the paper's
# (OA.5.2). `negative_states` counts where the barrier's gain is negative, and `min_gain` is its
# least gain.

# %%
again = pg.estimate_shift(problem, actor, held_out, levels, seed=seed + 1, steps=model.steps)
size, noise = (
    np.linalg.norm(rows, axis=1).mean() for rows in (shift.zeta, shift.zeta - again.zeta)
)
run.record("prose", case, "DPO rollout", shift_norm=size, replication_error=noise)
run.claim(case, "DPO rollout", "two banks differ by less than the size of the shift", noise < size)
run.record(
    "prose",
    case,
    "B-PGDPO",
    negative_states=np.sum(gains["B-PGDPO"] < 0),
    min_gain=gains["B-PGDPO"].min(),
)

few, blocks, harvests = held_out[:audit_states], {}, {}
for graph in ("fixed_latent", "frozen_feedback"):
    options = {"seed": seed, "steps": model.steps, "path": "textbook", "graph": graph}
    first = pg.harvest_levels(problem, actor, few, continuations=512, **options)
    row = pg.estimate_shift(problem, actor, few, first, inner=2, **options)
    harvests[graph] = first, row
    blocks[graph] = {
        "lambda": first.lambda_x,
        "pxx": first.p_xx,
        "pxy": first.p_xy,
        "z": row.z,
        "shift": row.zeta,
    }
apart = {
    name: pg.nrmse(blocks["frozen_feedback"][name], fixed)
    for name, fixed in blocks["fixed_latent"].items()
}
method = "Frozen feedback"
run.record("prose", case, method, **{f"{name}_discrepancy": apart[name] for name in apart})
agree = max(apart["lambda"], apart["pxx"], apart["z"]) < 0.01
differ = min(apart["pxy"], apart["shift"]) > 0.1
run.claim(case, method, "the graphs agree within 1% on lambda, P^XX and Z", agree)
run.claim(case, method, "the graphs differ by over 10% on P^XY and on the shift", differ)
run.show("prose", paper=as_published).T

# %% [markdown]
# ## Does the starting point matter?
#
# A strictly concave QP has one solution, so it should not. We check this in two ways, in this model
# (`factor`), in that of [05](05_cap.ipynb) (`cap`), and in this one with capped consumption
# (`factor_cap`).
#
# - The exact solver normally starts each state from a neighbour's solution. We also run it from
#   scratch at each, and report the largest change of a weight (`init_max_diff`).
# - *Projected gradient ascent* (the paper's PGD) shares no code with it. It steps up the gradient
#   $g - Q\pi$, moves to the nearest point of the simplex, and repeats. We take 2,000 steps from
#   four starts: the actor's weights, equal weights, cash, and a random portfolio. `init_mean_diff`
#   is the mean distance from the QP's weights at the end.


# %%
def onto_simplex(points):
    """Lower all weights alike, but none below zero, until they total at most 1."""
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
    furthest = max(np.abs(cold - exact).max(), np.abs(weights - exact).max())
    run.claim(name, "QP-PGDPO", "every start ends at the same weights", furthest < 1e-12)
    # Rounding, 1e-16, grows with the n terms of a sum and with the condition number.
    assert np.abs(cold - exact).max() < 1e-15 * n * np.linalg.cond(local.covariance)
steady = ("QP-PGDPO", "PGD")
run.show("initialization_diagnostic", paper=as_published, steady=steady) if check_starts else None

# %% [markdown]
# The QP is well posed only if $P^{XX} < 0$. The authors would raise an eigenvalue of $Q$ that fell
# below $10^{-10}$, and report that none did (OA.5.1). Our library repairs nothing; it stops if
# $P^{XX} \ge 0$. These are the closest calls in this notebook.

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
run.claim(case, "DPO rollout", "no eigenvalue of Q is below 1e-10", least_eigenvalue > 1e-10)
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

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Decode with the levels and shift of the frozen-feedback graph. How far do the weights move,
# given how far $P^{XY}$ did? What if the levels come from one graph and the shift from the other?
#
# <details>
# <summary>Answer</summary>
#
# Since $\Sigma_{RY} = v\sigma_Y^\top$, the QP sees $P^{XY}$ and $\zeta$ only through the sum
# $P^{XY}\sigma_Y + \zeta$. By the definition of the shift, that sum is $Z - P^{XX}\sigma$. The
# graphs agree on $Z$ and $P^{XX}$, so they should agree on the weights.
#
# ```python
# def decode(first, row):
#     return pg.recover_qp(pg.Hamiltonian(problem, few, first, row)).control.weights
#
#
# ours, other = harvests["fixed_latent"], harvests["frozen_feedback"]
# matched = pg.rmse(decode(*other), decode(*ours))
# mixed = pg.rmse(decode(other[0], ours[1]), decode(*ours))
# print(f"Both from the other graph: ~{matched:.1e}. One from each: ~{mixed:.1e}.")
# assert matched < mixed
# ```
#
# ```text
# Both from the other graph: ~1.2e-04. One from each: ~2.0e-04.
# ```
#
# The weights hardly move, though $P^{XY}$ did: what it gains, the shift gives back. A mixed pair
# counts that part twice, or not at all, and moves them more. Even that is little here, for the
# reason that comes next.
#
# </details>

# %% [markdown]
# **2.** Set $P^{XY}$ to zero. How much does hedging matter over one year?
#
# <details>
# <summary>Answer</summary>
#
# We use the adjoints of the HJB solution, so that nothing else is in error. Dividing a loss in the
# Hamiltonian by $x\lambda^X$ turns it into a yearly return.
#
# ```python
# true = pg.HJB(problem, nodes=121).levels(held_out)
# local = pg.Hamiltonian(problem, held_out, true, None)
# blind = pg.Levels(true.lambda_x, true.p_xx, 0 * true.p_xy)
# myopic = pg.recover_qp(pg.Hamiltonian(problem, held_out, blind, None)).control
# loss = (local(truth) - local(myopic)) / (held_out.wealth * true.lambda_x)
# print(f"The weights move by {pg.rmse(myopic.weights, truth.weights):.0e}.")
# print(f"That costs {loss.mean():.0e} of wealth a year.")
# ```
#
# ```text
# The weights move by 2e-03.
# That costs 2e-06 of wealth a year.
# ```
#
# Very little. One year leaves the factor little time to change the investor's prospects, and the
# loss is of second order in the move. So this model tests mostly whether a rule follows
# $\alpha(y)$. The `hedging` case of [06](06_adjoint_validation.ipynb) is the sharper test of
# $P^{XY}$.
#
# </details>
