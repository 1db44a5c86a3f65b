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
# This follows Sections 3.5 and 5.8 of the paper and gives the tables `barrier_final_audit`,
# `switching_region_audit` and `barrier_eps_audit`. The defaults are a lighter version that runs in
# half a minute; `params/10_barrier.yaml` has the paper's budgets.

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
# With limits $\Gamma_j(u) \ge 0$ on the control $u = (\pi, C)$, B-PGDPO maximises
#
# $$
# \mathbb H(u) + \varepsilon\sum_j\log\Gamma_j(u).
# $$
#
# The maximisers $u_\varepsilon$ form the *central path*, which runs from the middle of the feasible
# set to the true solution $u^*$ as $\varepsilon \to 0$. The solver follows it with Newton steps.
# Each step stops short of the boundary and is halved until the objective rises enough (Armijo's
# rule), and it ends when the rise that Newton's model predicts is negligible.
#
# We draw the path for two assets on the simplex, with exact adjoints. In one market the first asset
# is unattractive, so its limit binds. In the other nothing binds.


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
axis.fill([0, 1, 0], [0, 0, 1], color="0.9")
for (name, path), style in zip(paths.items(), ("o-", "s--"), strict=True):
    axis.plot(
        *np.vstack([u.weights for u in path]).T,
        style,
        color=pg.COLOURS["B-PGDPO"],
        ms=3,
        label=name,
    )
    axis.plot(
        *pg.recover_qp(examples[name]).control.weights[0], "*", ms=12, color=pg.COLOURS["QP-PGDPO"]
    )
axis.set(
    xlabel="weight of asset 0",
    ylabel="weight of asset 1",
    aspect="equal",
    title="Stars are the QP's solutions",
)
axis.legend()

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
# On the path, each limit keeps a slack of about $\varepsilon/\nu_j$, where $\nu_j$ is its
# multiplier. So the control is off by $O(\varepsilon)$, and each binding limit costs
# $\nu_j \cdot \varepsilon/\nu_j = \varepsilon$ of the Hamiltonian. The Lagrangian
# $\mathbb H + \nu^\top\Gamma$ is flat at $u^*$, so its gap is $O(\varepsilon^2)$, as is the
# Hamiltonian's when nothing binds
# (the two then coincide).

# %%
expected = {"a limit binds": (1, 2, 1), "nothing binds": (1, 2, 2)}
for (name, example), axis in zip(examples.items(), pg.panels(2), strict=True):
    best, path = pg.recover_qp(example), paths[name][-6:]
    moves = np.vstack([u.weights for u in path]) - best.control.weights
    gap = np.concatenate([example(best.control) - example(u) for u in path])
    slack_value = -moves @ example.problem.feasible.matrix.T @ best.multipliers[0]
    errors = {
        "control error": np.linalg.norm(moves, axis=1),
        "Lagrangian gap": gap - slack_value,
        "Hamiltonian gap": gap,
    }
    for (label, error), power in zip(errors.items(), expected[name], strict=True):
        order = pg.plot_rate(axis, strengths[-6:], error, label)
        run.claim(
            name, "B-PGDPO", f"the {label} is of order {power} in eps", abs(order - power) < 0.1
        )
        assert abs(order - power) < 0.1  # the next term is about 1% at the largest of these eps
    axis.set(
        xlabel=r"barrier strength $\varepsilon$", ylabel="error", title=name, ylim=(1e-15, 1e-2)
    )

# %% [markdown]
# ## The audit
#
# Now the full method on the two models with a consumption cap, without and with a factor. Besides
# states drawn as in training (`iid`), there are harder splits: wealth in the outer 5% of its range,
# the factor at $\pm1.5$ (about fifteen standard deviations), and `stress`, which repeats four
# extreme corners of wealth, time and factor.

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
# barrier term, and how far below its cap the QP puts consumption.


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
assert pooled["gap_to_qp"].between(0, 1.01 * (n + 3) * eps).all()  # at most eps for each limit
run.show("barrier_final_audit", paper=as_published)

# %% [markdown]
# ## Near the switch
#
# The theory assumes that the set of binding limits is locally constant, which fails where the cap
# begins to bind. So we sort the same states by the room below the cap: none, up to 5% of the
# interval, or more.


# %%
def summary(rows):
    gain = rows["gain"]
    return {
        "gain": gain.mean(),
        "min_gain": gain.min(),
        "negative_share": np.mean(gain < 0),
        "gap_to_qp": rows["gap_to_qp"].mean(),
    }


regions = pd.cut(
    pooled["room"], [-1, 0, 0.05, 2], labels=["upper_active", "near_switching", "far_interior"]
)
for (name, region), rows in pooled.groupby(["model", regions.array], observed=True):
    run.record(
        "switching_region_audit", f"{name}/{region}", "B-PGDPO", states=len(rows), **summary(rows)
    )
for name, rows in pooled.groupby("model"):
    run.claim(
        name, "B-PGDPO", "Newton's method converges at every state", rows["converged_share"].all()
    )
    run.claim(name, "B-PGDPO", "its gain is positive at every state", rows["gain"].min() > 0)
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
    binding = np.mean(
        np.sum(pg.recover_qp(hamiltonians[name, "iid"]).multipliers > 0, 1) + (rows["room"] == 0)
    )
    axis.plot(
        tried, binding * np.array(tried), "k--", lw=1, label=r"binding limits $\times\ \varepsilon$"
    )
    order = pg.plot_rate(axis, tried, gaps, "mean gap", color=pg.COLOURS["B-PGDPO"])
    axis.set(
        xlabel=r"barrier strength $\varepsilon$", ylabel="Hamiltonian gap to the QP", title=name
    )
    run.claim(name, "B-PGDPO", "its gap to the QP is linear in eps", abs(order - 1) < 0.1)
run.show("barrier_eps_audit", paper=as_published)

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
#
# ## Exercises
#
# 1. Pass `solver="cg"`, which uses only Hessian-vector products, and compare answers and times.
# 2. Choose the first asset's return so that its limit binds with a zero multiplier. In a new cell,
#    find the order of the control error.
