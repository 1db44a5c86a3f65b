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
# This follows Section 5.4 of the paper and gives its table `training_budget_multiseed`. The
# defaults are a lighter version that runs in half a minute; `params/08_training_budget.yaml` has
# the paper's budgets.

# %%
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
device: Device = "cpu"  # for training
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("08_training_budget", globals())

# %% [markdown]
# ## One path of training for each seed
#
# The model is that of [07](07_no_short.ipynb): final wealth only, and no short sales. The market,
# the held-out states and the draws for harvesting stay fixed, so only the actor changes. A longer
# budget continues from the shorter one's checkpoint, with the same optimiser state.

# %%
model = pg.no_short_model(n)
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

# %%
rows = []
for (run_seed, budget), actor in actors.items():
    draws = {"seed": seed, "steps": model.steps}
    levels = pg.harvest_levels(problem, actor, held_out, continuations=continuations, **draws)
    shift = pg.estimate_shift(
        problem, actor, held_out, levels, outer=max(512, 4 * n), inner=4, **draws
    )
    hamiltonian = pg.Hamiltonian(problem, held_out, levels, shift)
    controls = {"DPO": actor.control(held_out), "QP-PGDPO": pg.recover_qp(hamiltonian).control}
    if budget == epochs:
        controls["B-PGDPO"] = pg.recover_barrier(hamiltonian, eps).control
    for method, control in controls.items():
        metrics = pg.diagnose(hamiltonian, control, truth=truth, baseline=controls["DPO"])
        rows.append({"epochs": budget, "method": method, "seed": run_seed, **metrics})
scores = pd.DataFrame(rows)
assert scores["gap_to_qp"].min() >= 0  # nothing beats the QP at its own objective

# %% [markdown]
# The table gives means over the seeds, and the standard deviation of the weight error between them
# (`u_rmse_sd`). The other columns are those of [07](07_no_short.ipynb).

# %%
for (budget, method), group in scores.groupby(["epochs", "method"]):
    means = group.drop(columns=["epochs", "method", "seed"]).mean()
    spread = {"u_rmse_sd": group["u_rmse"].std()} if seeds > 1 else {}
    run.record("training_budget_multiseed", f"epochs={budget}", method, **means, **spread)
as_published = run.uses(n=100, epochs=1000, batch=1024, continuations=128, eps=3e-6)
run.show("training_budget_multiseed", paper=as_published)

# %%
left, right = pg.panels(2)
for run_seed in range(seed, seed + seeds):
    loss = -pd.Series(actors[run_seed, epochs].history, dtype=float)
    left.semilogy(loss.rolling(10).mean(), color=pg.COLOURS["DPO"], lw=0.8)
for method, group in scores.groupby("method"):
    right.semilogy(group["epochs"], group["u_rmse"], "o", color=pg.COLOURS[method], label=method)
left.set(xlabel="epoch", ylabel="minus the objective (mean of 10 epochs)")
right.set(xlabel="epochs of training", ylabel="RMSE of the weights; a dot a seed", xticks=budgets)
right.legend()

errors = scores.pivot_table("u_rmse", ["epochs", "seed"], "method")
dpo = errors["DPO"].groupby("epochs").mean()
case = f"n={n}"
run.claim(
    case,
    "DPO",
    "the last doubling of the budget cuts its weight error by less than 10%",
    dpo[epochs] > 0.9 * dpo[epochs // 2],
)
run.claim(
    case,
    "QP-PGDPO",
    "its weights beat DPO's at every checkpoint",
    np.all(errors["QP-PGDPO"] < errors["DPO"]),
)
run.finish()

# %% [markdown]
# ## What we found
#
# More training helps the actor only slowly: compare its last row with the QP's. (The claim that a
# last doubling gains under 10% is the paper's, for its own, larger budget.) The training curve soon
# looks flat, since the objective is flat near its maximum and each batch is noisy. The same
# flatness that starves the gradient is what makes the adjoints of a rough actor nearly right.
#
# This is one architecture at one learning rate. It does not show that no network could do better.
#
# ## Exercises
#
# 1. Pass `learning_rate=1e-3` to `model.train`. Does DPO close the gap?
# 2. Spend the same computation on a `batch` four times larger and a quarter of the `epochs`. Which
#    is better?
