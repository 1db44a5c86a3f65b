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
# # 10 · The barrier decoder
#
# **Question.** A QP needs linear limits. A logarithmic barrier handles any smooth ones, at the
# price of stopping just short of the boundary. How large is that price?
#
# This follows Sections 3.5, 5.8 and OA.5.7 of the paper, shows its Proposition 2, and gives its Tables
# OA.5.6 to OA.5.8. The defaults are a lighter version that runs in half a minute;
# `params/10_barrier.yaml` has the paper's budgets.

# %%
import cvxpy as cp
import numpy as np
import pandas as pd

import pgdpo_lib as pg
from pgdpo_lib import Count, Device, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 10  # risky assets in the audits
epochs: Natural = 100  # training updates
states: Count = 16  # held-out states in each split
continuations: SampleSize = 8192  # rollouts from each of them
eps: Positive = 3e-6  # strength of the barrier
seed: Natural = 0
device: Device = "cpu"  # for training
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("10_barrier", globals())
as_published = run.uses(n=100, epochs=500, states=64, continuations=8192, eps=3e-6)

# %% [markdown]
# ## The central path
#
# With limits $\Gamma_i(u) \ge 0$ on the control $u = (\pi, C)$, the value of $\Gamma_i$ is that limit's
# *slack*. The barrier decoder, B-PGDPO, maximises the paper's (22):
#
# $$
# \mathbb H(u) + \varepsilon\sum_i\log\Gamma_i(u).
# $$
#
# The logarithm falls to $-\infty$ at the boundary, so the maximiser $u_\varepsilon$ lies strictly inside. As
# $\varepsilon \to 0$, it runs from the middle of the feasible set to the true solution $u^*$, along the
# *central path*. The solver follows that with *Newton steps*, each of which heads for the maximum of a
# local quadratic approximation. A step stops short of the boundary, and is halved until the objective
# rises enough. The solver has *converged* when the rise that the approximation predicts is negligible.
#
# We draw the path for two assets with no short sales or borrowing, and exact adjoints. In one market the
# first asset is unattractive, so its limit binds. In the other nothing binds.


# %%
def two_assets(first_return):
    market = pg.Market([first_return, 0.08], [[0.04, 0.025], [0.025, 0.0625]])
    problem = pg.Problem(market, pg.CRRA(2), 1.0, constraints=[pg.LongOnly(), pg.NoBorrowing()])
    state = pg.States(t=0.0, wealth=1.0)
    return pg.Hamiltonian(problem, state, pg.Merton(problem).levels(state), None)


examples = {"a limit binds": two_assets(0.01), "nothing binds": two_assets(0.048)}
strengths = np.geomspace(1e-1, 1e-6, 16)
paths = {
    name: [pg.recover_barrier(example, e, tolerance=1e-20).control for e in strengths]
    for name, example in examples.items()
}

axis = pg.panels(height=4)
axis.fill([0, 1, 0], [0, 0, 1], color="0.9", label="feasible weights")
for (name, path), style, fill in zip(paths.items(), ("o-", "s--"), (None, "white"), strict=True):
    points = np.vstack([u.weights for u in path])
    axis.plot(*points.T, style, color=pg.COLOURS["B-PGDPO"], mfc=fill, ms=4, label=f"path: {name}")
ends = np.vstack([pg.recover_qp(example).control.weights for example in examples.values()])
axis.plot(*ends.T, "*", ms=11, color=pg.COLOURS["QP-PGDPO"], label="the QP's solution")
axis.set(
    xlabel="first asset (share of wealth)", ylabel="second asset (share of wealth)", aspect="equal"
)
axis.legend(loc="upper left", bbox_to_anchor=(0.55, 1))

# An independent solver finds the same point of the path.
example, pi = examples["a limit binds"], cp.Variable(2)
quadratic = example.linear[0] @ pi - example.curvature[0] * cp.quad_form(pi, example.covariance) / 2
cp.Problem(
    cp.Maximize(quadratic / strengths[5] + cp.sum(cp.log(pi)) + cp.log(1 - cp.sum(pi)))
).solve(cp.CLARABEL)
assert np.allclose(pi.value, paths["a limit binds"][5].weights[0], atol=1e-4)  # cvxpy's accuracy

# %% [markdown]
# ## The rates
#
# At $u_\varepsilon$ the gradient vanishes: $\nabla\mathbb H + \sum_i(\varepsilon/\Gamma_i)\,\nabla\Gamma_i = 0$. That
# is the KKT condition of [04](04_qp_recovery.ipynb), with $\varepsilon/\Gamma_i$ in place of the multiplier $\nu_i$.
# The four parts of Proposition 2 follow, if each binding limit has $\nu_i > 0$.
#
# - A binding limit keeps a slack of about $\varepsilon/\nu_i$: the paper's (26).
# - So the control is off by the order of $\varepsilon$: (23).
# - Each binding limit costs $\nu_i\cdot\varepsilon/\nu_i = \varepsilon$ of the Hamiltonian: (25).
# - The *Lagrangian* $\mathbb H + \nu^\top\Gamma$ is flat at $u^*$, so its gap is of order $\varepsilon^2$: (24).
#   When nothing binds, $\nu = 0$, and the Hamiltonian's gap is the same.
#
# An *order* is a slope on logarithmic axes.

# %%
expected = {"a limit binds": (1, 2, 1), "nothing binds": (1, 2, 2)}
looks = [("o-", "0.1"), ("^:", "0.5"), ("s--", pg.COLOURS["B-PGDPO"])]
small = strengths[-6:]
for (name, example), axis in zip(examples.items(), pg.panels(2, height=3.9), strict=True):
    best, path = pg.recover_qp(example), paths[name][-6:]
    points, limits = np.vstack([u.weights for u in path]), example.problem.feasible
    moves = points - best.control.weights
    gap = np.concatenate([example(best.control) - example(u) for u in path])
    errors = {
        "control error": np.linalg.norm(moves, axis=1),
        "Lagrangian gap": gap + moves @ limits.matrix.T @ best.multipliers[0],
        "Hamiltonian gap": gap,
    }
    for (label, error), power, (line, colour) in zip(
        errors.items(), expected[name], looks, strict=True
    ):
        order = np.polyfit(np.log(small), np.log(error), 1)[0]
        axis.loglog(
            small, error, line, color=colour, mfc="none", ms=7, label=f"{label}: order {order:.2f}"
        )
        run.claim(
            name, "B-PGDPO", f"the {label} is of order {power} in eps", abs(order - power) < 0.1
        )
        # The next term is at most 10% at the largest eps, and 0.1 / log(46) is under 0.03.
        assert abs(order - power) < 0.03
    slack = (limits.bound - points @ limits.matrix.T).min(1)
    order = np.polyfit(np.log(small), np.log(slack), 1)[0]
    run.claim(name, "B-PGDPO", "the least slack shrinks no faster than eps", order < 1.1)
    axis.set(
        xlabel=r"barrier strength $\varepsilon$ (utility a year)", title=name, ylim=(1e-17, 1e-1)
    )
    axis.set_ylabel("error (share of wealth), gap (utility a year)")
    axis.legend(loc="lower right")

# %% [markdown]
# ## The audit
#
# Now the full method, on the model of [05](05_cap.ipynb) (`cap`), and on the same with the factor of
# [09](09_predictable_returns.ipynb) (`factor_cap`). A *split* is a way to choose the held-out states:
#
# - `iid`: independent draws, as in training.
# - `wealth_edge`: wealth in the outer 5% of its range, at either end.
# - `factor_edge`: the factor at $\pm1.5$, which is about fifteen standard deviations.
# - `stress`: four extreme corners of wealth, time and factor, repeated.

# %%
models = {"cap": pg.cap_model(n), "factor_cap": pg.factor_model(n, cap=0.7)}
actors = {
    name: model.train(seed=seed, epochs=epochs, device=device) for name, model in models.items()
}
hamiltonians = {}
for name, model in models.items():
    problem, budget = model.problem, {"seed": seed, "steps": model.steps}
    for split in ("iid", "wealth_edge", *["factor_edge"] * problem.market.k, "stress"):
        where = model.sample(states, seed=12345 + seed, split=split)
        levels = pg.harvest_levels(
            problem, actors[name], where, continuations=continuations, **budget
        )
        shift = pg.estimate_shift(problem, actors[name], where, levels, **budget)
        hamiltonians[name, split] = pg.Hamiltonian(problem, where, levels, shift)

# %% [markdown]
# At each state we record the barrier's gain over the actor and its gap to the QP, both without the
# barrier term. We also record its KKT residual, whether it converged, and how far below its cap the QP
# puts consumption. The table has the means.


# %%
def audit(name, split, strength):
    hamiltonian = hamiltonians[name, split]
    barrier, exact = pg.recover_barrier(hamiltonian, strength), pg.recover_qp(hamiltonian).control
    value, (lower, upper) = hamiltonian(barrier.control), hamiltonian.consumption_bounds
    columns = {
        "kkt_portfolio": pg.kkt_portfolio(hamiltonian, barrier.control.weights),
        "gain": value - hamiltonian(actors[name].control(hamiltonian.states)),
        "gap_to_qp": hamiltonian(exact) - value,
        "converged_share": barrier.converged,
        "room": (upper - exact.consumption) / (upper - lower),
    }
    return pd.DataFrame(columns).assign(model=name)


audits = {key: audit(*key, eps) for key in hamiltonians}
for (name, split), rows in audits.items():
    run.record(
        "barrier_final_audit",
        f"{name}/{split}",
        "B-PGDPO",
        **rows.drop(columns=["room", "model"]).mean(),
    )
pooled = pd.concat(audits.values())
# At most eps for each of the n + 3 limits (07), and 1% for the solver.
assert pooled["gap_to_qp"].between(0, 1.01 * (n + 3) * eps).all()
for name, actor in actors.items():
    local = hamiltonians[name, "iid"]
    before = pg.kkt_portfolio(local, actor.control(local.states).weights).mean()
    after = audits[name, "iid"]["kkt_portfolio"].mean()
    run.claim(name, "B-PGDPO", "its KKT residual is below DPO's", after < before)
run.show("barrier_final_audit", paper=as_published)

# %% [markdown]
# ## Near the switch
#
# Proposition 2 needs $\nu_i > 0$ for each binding limit. That fails at the *switch*, where the cap just
# begins to bind. So we sort the same states by the room below the cap, as a share of all that may be
# consumed: none (`upper_active`), up to 5% (`near_switching`), or more (`far_interior`). `min_gain` is the
# least gain, and `negative_share` the share of states with a negative one.
#
# The paper's claims are about 100 assets and its own budget, so some fail with the defaults. For one, the
# cap is one more binding limit, which stands out among a few and not among seventy.


# %%
def summary(rows):
    gain = rows["gain"]
    return {
        "gain": gain.mean(),
        "min_gain": gain.min(),
        "negative_share": np.mean(gain < 0),
        "gap_to_qp": rows["gap_to_qp"].mean(),
    }


labels = ["upper_active", "near_switching", "far_interior"]
pooled["region"] = pd.cut(pooled["room"], [-1, 0, 0.05, 2], labels=labels).array
for (name, region), rows in pooled.groupby(["model", "region"], observed=True):
    run.record(
        "switching_region_audit", f"{name}/{region}", "B-PGDPO", states=len(rows), **summary(rows)
    )
for name, rows in pooled.groupby("model"):
    means = rows.groupby("region", observed=True)[["gain", "gap_to_qp"]].mean()
    near, gaps = rows[rows["region"] == "near_switching"], means["gap_to_qp"]
    stress = audits[name, "stress"]["room"]
    tests = {
        "Newton's method converges at every state": rows["converged_share"].all(),
        "its gain is positive at every state": rows["gain"].min() > 0,
        "its mean gain is positive in each region": means["gain"].min() > 0,
        "its mean gaps in the regions are within 10%": gaps.max() < 1.1 * gaps.min(),
        "no stress state is near the switch": not stress.between(0, 0.05, "right").any(),
    }
    if len(near):
        tests["its gain is positive at every state near the switch"] = near["gain"].min() > 0
    for sentence, holds in tests.items():
        run.claim(name, "B-PGDPO", sentence, holds)
run.show("switching_region_audit", paper=as_published)

# %% [markdown]
# ## How small should $\varepsilon$ be?
#
# The gap divided by $\varepsilon$ should approach the number of binding limits. If the actor is
# already closer to the QP than that gap, the barrier makes things worse, and its gain is negative.

# %%
tried = (1e-5, 3e-6, 1e-6)
for name, axis in zip(models, pg.panels(2), strict=True):
    gaps = []
    for strength in tried:
        rows, case = audit(name, "iid", strength), f"{name}/eps={strength:.0e}"
        run.record(
            "barrier_eps_audit",
            case,
            "B-PGDPO",
            **summary(rows),
            converged_share=rows["converged_share"].mean(),
        )
        gaps.append(rows["gap_to_qp"].mean())
        run.record("prose", case, "B-PGDPO", gap_over_eps=gaps[-1] / strength)
        if (name, strength) == ("cap", 1e-5):
            mixed = rows["gain"].min() < 0 < rows["gain"].mean()
            run.claim(
                name,
                "B-PGDPO",
                "at eps = 1e-5 it gains on average, and loses at some states",
                mixed,
            )
    binding = np.mean(
        np.sum(pg.recover_qp(hamiltonians[name, "iid"]).multipliers > 0, 1) + (rows["room"] == 0)
    )
    axis.plot(
        tried, binding * np.array(tried), "k--", lw=1, label=r"binding limits $\times\ \varepsilon$"
    )
    order = pg.plot_rate(axis, tried, gaps, "mean gap", color=pg.COLOURS["B-PGDPO"])
    axis.set(
        xlabel=r"barrier strength $\varepsilon$ (utility a year)",
        ylabel="gap to the QP (utility a year)",
        title=name,
    )
    run.claim(name, "B-PGDPO", "its gap to the QP is linear in eps", abs(order - 1) < 0.1)
    each = gaps[-1] / (binding * tried[-1])
    run.claim(
        name, "B-PGDPO", "its gap is within 10% of eps for each binding limit", abs(each - 1) < 0.1
    )
run.show("barrier_eps_audit", paper=as_published)

# %% [markdown]
# The gain is the actor's gap to the QP less the barrier's, so it says as much about the actor as about the
# barrier. The last table looks at the actor: its least gap at any state, and the mean gap that its weights
# alone cause, beside that of equal weights.

# %%
for (name, split), local in hamiltonians.items():
    best, action = pg.recover_qp(local).control, actors[name].control(local.states)
    top, equal = local(best), np.full_like(best.weights, 1 / n)
    run.record(
        "evidence",
        f"{name}/{split}",
        "DPO",
        least_gap=np.min(top - local(action)),
        weights_gap=np.mean(top - local(pg.Control(action.weights, best.consumption))),
        equal_weights_gap=np.mean(top - local(pg.Control(equal, best.consumption))),
    )
run.show("evidence")

# %%
run.finish()

# %% [markdown]
# ## What we found
#
# The barrier costs about $\varepsilon$ of the Hamiltonian for each binding limit, on ordinary and
# extreme states alike, and the few states near the switch look no different. With many assets many
# limits bind, so $\varepsilon$ must be small.
#
# These audits compare the barrier with a QP on the same estimated adjoints. They say nothing of how
# good the adjoints are at extreme states, and they use no limit that a QP could not handle;
# [15](15_open_cases.ipynb) does.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Each Newton step solves a linear system in the objective's second derivatives. With `solver="cg"`, the method of *conjugate gradients* solves it from products of that matrix with vectors, and never forms it (the paper's OA.4.2). Does the answer change?
#
# <details>
# <summary>Answer</summary>
#
# It should not. The objective is strictly concave, so it has one maximiser, and both solvers stop within
# $\varepsilon/10^4$ of the maximum.
#
# ```python
# local = hamiltonians["cap", "iid"]
# dense, cg = (pg.recover_barrier(local, eps, solver=solver) for solver in ("dense", "cg"))
# print("Both converge everywhere:", dense.converged.all() and cg.converged.all())
# print("Weights within 1e-4:", pg.rmse(dense.control.weights, cg.control.weights) < 1e-4)
# ```
#
# ```text
# Both converge everywhere: True
# Weights within 1e-4: True
# ```
#
# It does not. What differs is the cost: forming and factorising the matrix takes about $n^3$ operations a
# step, and a product about $n^2$. So conjugate gradients pay only if far fewer than $n$ products suffice.
#
# </details>

# %% [markdown]
# **2.** Choose the first asset's return so that its limit binds with a zero multiplier. What is the order of the control error then?
#
# <details>
# <summary>Answer</summary>
#
# Alone, the second asset gets the weight $0.08/(2 \cdot 0.0625) = 0.64$. The gradient in the first weight is
# then proportional to $\alpha_1 - \gamma\,\Sigma_{12} \cdot 0.64$, which is zero at $\alpha_1 = 0.032$. Near that
# point the objective is $-\frac12 q\,\pi_1^2 + \varepsilon\log\pi_1$, for some $q > 0$. Its maximum is at
# $\pi_1 = \sqrt{\varepsilon/q}$.
#
# ```python
# edge, weak = two_assets(0.032), np.geomspace(1e-6, 1e-9, 4)
# solution = pg.recover_qp(edge).control.weights
# misses = [pg.rmse(pg.recover_barrier(edge, e).control.weights, solution) for e in weak]
# print(f"Order {np.polyfit(np.log(weak), np.log(misses), 1)[0]:.2f}")
# ```
#
# ```text
# Order 0.50
# ```
#
# The order is 1/2 and not 1, which is why Proposition 2 excludes this case (Remark OA.3.1). The
# Hamiltonian still loses only $\frac12q\,\pi_1^2 = \varepsilon/2$, so its gap looks no worse near the switch.
#
# </details>
