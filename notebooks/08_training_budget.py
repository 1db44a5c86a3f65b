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
# # 08 · Would more training do as well?
#
# **Question.** Perhaps the actor is only undertrained, or unlucky in its seed. Does its error go
# away with a larger budget?
#
# This follows Sections 5.4 and OA.5.6 of the paper and gives its Table OA.5.5. The defaults are a
# lighter version that runs in half a minute; `params/08_training_budget.yaml` has the paper's
# budgets.

# %%
from itertools import cycle

import numpy as np
import pandas as pd

import pgdpo_lib as pg
from pgdpo_lib import Count, Device, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 10  # risky assets
epochs: Natural = 400  # the longest training; we also stop at a quarter and at half of it
batch: Count = 128  # rollouts in each epoch
seeds: Count = 3  # training runs
states: Count = 64  # held-out states
continuations: SampleSize = 128  # rollouts from each of them
eps: Positive = 3e-6  # strength of the barrier
seed: Natural = 0  # of the first run
market_recipe: str = "authors"  # or "simple", as in notebook 07
device: Device = "cpu"  # for training
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("08_training_budget", globals())

# %% [markdown]
# ## One path of training for each seed
#
# The model is that of [07](07_no_short.ipynb): final wealth only, and no short sales. The market,
# the held-out states and the draws for harvesting stay fixed, so only the actor changes. The
# *seed* fixes its first parameters and its training draws. A *checkpoint* is the actor as it stands
# after some number of epochs, and a longer budget goes on from the shorter one's.

# %%
model = pg.no_short_model(n, recipe=market_recipe)
problem, held_out = model.problem, model.sample(states, seed=12345 + seed)
truth = pg.Merton(problem).control(held_out)

budgets = sorted({epochs // 4, epochs // 2, epochs})
actors = {
    (run_seed, budget): model.train(seed=run_seed, epochs=budget, batch=batch, device=device)
    for run_seed in range(seed, seed + seeds)
    for budget in budgets
}
assert actors[seed, epochs].history[: budgets[0]] == actors[seed, budgets[0]].history  # one path

# %% [markdown]
# ## Recover from every checkpoint
#
# Each checkpoint gets its own adjoints, on a deliberately small budget, and both decoders. Neither
# decoder is trained.
#
# We check the QP's solution $\hat\pi$ on the way. No feasible direction leads uphill from it, so
# any other feasible $\pi$ gives up at least the quadratic term,
# $\frac12(\pi - \hat\pi)^\top Q\,(\pi - \hat\pi)$.

# %%
rows = []
for (run_seed, budget), actor in actors.items():
    draws = {"seed": seed, "steps": model.steps}
    levels = pg.harvest_levels(problem, actor, held_out, continuations=continuations, **draws)
    shift = pg.estimate_shift(
        problem, actor, held_out, levels, outer=max(512, 4 * n), inner=4, **draws
    )
    hamiltonian = pg.Hamiltonian(problem, held_out, levels, shift)
    controls = {
        "DPO": actor.control(held_out),
        "B-PGDPO": pg.recover_barrier(hamiltonian, eps).control,
        "QP-PGDPO": pg.recover_qp(hamiltonian).control,
    }
    for method, control in controls.items():
        metrics = pg.diagnose(hamiltonian, control, truth=truth, baseline=controls["DPO"])
        rows.append({"epochs": budget, "method": method, "seed": run_seed, **metrics})
        move = control.weights - controls["QP-PGDPO"].weights
        least = hamiltonian.curvature * np.sum(move @ hamiltonian.covariance * move, 1) / 2
        gap = hamiltonian(controls["QP-PGDPO"]) - hamiltonian(control)
        assert np.all(gap >= least - 1e-12 * hamiltonian.curvature)  # up to rounding
scores = pd.DataFrame(rows)

# %% [markdown]
# The table gives means over the seeds, and the standard deviation of the weight error between them
# (`u_rmse_sd`). The other columns are those of [07](07_no_short.ipynb).

# %%
for (budget, method), group in scores.groupby(["epochs", "method"], sort=False):
    means = group.drop(columns=["epochs", "method", "seed"]).mean()
    spread = {"u_rmse_sd": group["u_rmse"].std()} if seeds > 1 else {}
    run.record("training_budget_multiseed", f"epochs={budget}", method, **means, **spread)
as_published = run.uses(
    n=100, epochs=1000, batch=1024, continuations=128, eps=3e-6, market_recipe="authors"
)
run.show("training_budget_multiseed", paper=as_published)

# %%
left, right = pg.panels(2)
styles = cycle([("-", pg.COLOURS["DPO"]), ("--", "0.15"), (":", "0.5")])
for run_seed, (dashes, colour) in zip(range(seed, seed + seeds), styles, strict=False):
    loss = -pd.Series(actors[run_seed, epochs].history, dtype=float).rolling(10).mean()
    left.semilogy(loss, dashes, color=colour, lw=1, label=f"seed {run_seed}")
for method, marker in (("DPO", "x"), ("B-PGDPO", "s"), ("QP-PGDPO", "o")):
    group = scores[scores["method"] == method]
    right.semilogy(group["epochs"], group["u_rmse"], marker, color=pg.COLOURS[method], label=method)
left.set(xlabel="training (epochs)", ylabel="minus the mean payoff (utility)")
right.set(
    xlabel="training (epochs)", ylabel="RMSE of the weights (share of wealth)", xticks=budgets
)
for axis in (left, right):
    axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)

# %% [markdown]
# On the left, each curve is a moving mean over ten epochs. On the right, each mark is one seed.
#
# ## The paper's claims
#
# The paper says that most of the progress comes by 500 epochs, and that the weight error, the KKT
# residual and the gap to the QP then all level off. Its own three figures change by under 1% from
# 500 epochs to 1,000; we allow 10%. These claims are about its budget, and need not hold at our
# lighter default.

# %%
case = f"n={n}"
measures = {"u_rmse": "weight error", "kkt_portfolio": "KKT residual", "gap_to_qp": "gap to the QP"}
means = scores.groupby(["method", "epochs"])[list(measures)].mean()
quarter, half, full = (means.loc["DPO", budget] for budget in (epochs // 4, epochs // 2, epochs))
print("DPO:")
for metric, name in measures.items():
    cut = 1 - full[metric] / half[metric]
    run.record("evidence", "last doubling", "DPO", **{f"{metric}_cut": cut})
    run.claim(
        case, "DPO", f"the last doubling of the budget cuts its {name} by less than 10%", cut < 0.1
    )
slows = np.all(half - full < quarter - half)
run.claim(case, "DPO", "the last doubling of the budget gains less than the one before", slows)

print("QP-PGDPO:")
errors = scores.pivot_table("u_rmse", ["epochs", "seed"], "method")
run.claim(
    case,
    "QP-PGDPO",
    "its weights beat DPO's at every checkpoint",
    np.all(errors["QP-PGDPO"] < errors["DPO"]),
)
residual = means.loc["QP-PGDPO", "kkt_portfolio"].max()
run.claim(case, "QP-PGDPO", "it solves the estimated problem to rounding", residual < 1e-12)

print("B-PGDPO:")
residuals = scores.pivot_table(["kkt_portfolio", "gap_to_qp"], ["epochs", "seed"], "method")
lower = residuals.xs("B-PGDPO", axis=1, level=1) < residuals.xs("DPO", axis=1, level=1)
sentence = "its KKT residual and gap are below DPO's at every checkpoint"
run.claim(case, "B-PGDPO", sentence, lower.all(axis=None))
left_over = means.loc[("B-PGDPO", epochs), "gap_to_qp"] / full["gap_to_qp"]
run.claim(case, "B-PGDPO", "it removes 99% of DPO's gap to the QP", left_over < 0.01)

# For the report: how far the actor's gap depends on the seed.
for budget, gaps in scores[scores["method"] == "DPO"].groupby("epochs")["gap_to_qp"]:
    run.record("evidence", f"epochs={budget}", "DPO", least_gap=gaps.min(), most_gap=gaps.max())
run.finish()

# %% [markdown]
# ## What we found
#
# More training helps the actor only slowly: compare its last row with the QP's. The training curve
# soon looks flat, since the objective is flat near its maximum and each batch is noisy. The same
# flatness that starves the gradient is what makes the adjoints of a rough actor nearly right.
#
# This is one architecture at one learning rate. It does not show that no network could do better.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** The *learning rate* scales each update, and is $10^{-4}$ by default. Pass
# `learning_rate=1e-3` to `model.train`. Does DPO catch up with the QP?
#
# <details>
# <summary>Answer</summary>
#
# We train one actor at that rate, and compare its weight error with the table's last rows.
#
# ```python
# faster = model.train(seed=seed, epochs=epochs, batch=batch, learning_rate=1e-3)
# error = pg.rmse(faster.control(held_out).weights, truth.weights)
# usual, recovered = errors.loc[(epochs, seed), ["DPO", "QP-PGDPO"]]
# print(f"Rate 1e-3: ~{error:.1e}. Rate 1e-4: ~{usual:.1e}. Recovered: ~{recovered:.1e}.")
# assert 10 * recovered < error < usual
# ```
#
# ```text
# Rate 1e-3: ~3.2e-02. Rate 1e-4: ~1.1e-01. Recovered: ~2.4e-04.
# ```
#
# The higher rate helps, so the paper's actor is not the best that DPO can do. But its error is
# still over ten times that of the QP, which had only the slower actor to work from.
#
# </details>

# %% [markdown]
# **2.** Spend the same number of rollouts on a `batch` four times larger and a quarter of the
# `epochs`. Which is better?
#
# <details>
# <summary>Answer</summary>
#
# Adam, the optimiser, divides the gradient by its recent size. So an update moves each parameter by
# about the learning rate at most, however exact the gradient is.
#
# ```python
# fewer = model.train(seed=seed, epochs=epochs // 4, batch=4 * batch)
# error = pg.rmse(fewer.control(held_out).weights, truth.weights)
# usual, short = errors.loc[(epochs, seed), "DPO"], errors.loc[(epochs // 4, seed), "DPO"]
# print(f"Few large batches: ~{error:.2f}. Many small: ~{usual:.2f}. Few small: ~{short:.2f}.")
# assert usual < error and abs(error / short - 1) < 0.25
# ```
#
# ```text
# Few large batches: ~0.16. Many small: ~0.11. Few small: ~0.17.
# ```
#
# Many small batches win. The large batches do about as well as the same number of small ones. Early
# in training the actor lacks updates, not precision.
#
# </details>
