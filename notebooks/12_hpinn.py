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
# # 12 · A rival: fitting the HJB equation with a network
#
# **Question.** Instead of harvesting adjoints, one can train a network to satisfy the
# Hamilton-Jacobi-Bellman (HJB) equation. Does that reach the same pointwise accuracy, and what does
# each approach cost?
#
# This follows Section 5.7 of the paper and gives the tables `hpin_external` and `timing_profile`.
# The defaults are a lighter version that runs in under two minutes; `params/12_hpinn.yaml` has the
# full budgets.

# %%
from dataclasses import replace
from time import perf_counter

import numpy as np
import pandas as pd
import torch

import pgdpo_lib as pg
from pgdpo_lib import Count, Device, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 10  # risky assets
epochs: Natural = 30  # training updates of the DPO actor
updates: Count = 1000  # training updates of the hPINN, each on 256 fresh states
states: Count = 16  # held-out states
continuations: SampleSize = 8192  # rollouts from each in the one-factor model; 256 in the others
eps: Positive = 3e-6  # strength of the barrier
seed: Natural = 0
device: Device = "cpu"  # for training the DPO actor
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("12_hpinn", globals())
as_published = run.uses(n=100, epochs=500, states=128, continuations=8192, eps=3e-6)

# %% [markdown]
# ## The baseline
#
# A hard-constrained physics-informed network (hPINN) has a value network $V(t, x, y)$ and a control
# head whose softmax output is always feasible. Write $\mathcal L^\pi V$ for the expected rate of
# change of $V$ as the state moves under the weights $\pi$, and $\Pi$ for the projection onto the
# simplex. At random states, it minimises the squares of three residuals:
#
# $$
# V_t + \mathcal L^\pi V, \qquad V(T, \cdot) - U, \qquad \pi - \Pi\big(\pi + \nabla_\pi\mathcal L^\pi V\big).
# $$
#
# They are the HJB equation, its terminal condition, and a soft KKT condition. Each network has
# three tanh layers of 64 units, and the residuals are scaled by $xU'(x)$. The paper does not give
# its architecture or budget, so these are ours.
#
# A comparison with a broken rival is worthless. So we first check that it converges where the
# answer is known: five assets with constant returns.

# %%
model = pg.cap_model(5)
problem = replace(model.problem, consumption=None, discount=0.0)
held_out, optimum = model.sample(128, seed=12345 + seed), pg.Merton(problem)
exact_value = optimum.levels(held_out).lambda_x * held_out.wealth / (1 - problem.utility.gamma)
inputs = [
    torch.tensor(part) for part in (held_out.time_left(problem), held_out.wealth, held_out.factors)
]

budgets, errors = [max(1, updates // 25), max(2, updates // 5), updates], []
for budget in budgets:
    network = pg.HPINN(problem, model.domain, seed=seed).fit(budget)
    weight_error = pg.nrmse(network.control(held_out).weights, optimum.control(held_out).weights)
    errors.append((weight_error, pg.nrmse(network.value(*inputs).detach().numpy(), exact_value)))
    run.record(
        "hpinn_convergence",
        f"updates={budget}",
        "hPINN",
        u_nrmse=errors[-1][0],
        value_nrmse=errors[-1][1],
    )

left, right = pg.panels(2)
left.semilogy(pd.DataFrame(network.history).rolling(20).mean(), label=["HJB", "terminal", "KKT"])
left.set(xlabel="update", ylabel="mean squared residual")
right.loglog(budgets, errors, "o-", label=["weights", "value"])
right.set(xlabel="budget of updates", ylabel="relative error")
left.legend()
right.legend()

if updates >= 1000:
    assert errors[-1][0] < min(0.1, errors[0][0] / 2) and errors[-1][1] < 0.01
run.show("hpinn_convergence")

# %% [markdown]
# ## Where the time goes
#
# The paper's supplementary market has $k$ fast factors that set each asset's Sharpe ratio. We time
# the method on it, with the cache off. With one factor we train from a table ([05](05_cap.ipynb)),
# and with more directly. The last step repeats the harvest on an independent bank, which is an
# audit and not part of one pass.


# %%
def pipeline(model, rollouts, inner, outer=None, cache=False):
    """Algorithm 1: the actor, its Hamiltonians on two banks, and the minutes that each part took."""
    problem, where, clock = model.problem, model.sample(states, seed=12345 + seed), [perf_counter()]
    actor = model.train(seed=seed, epochs=epochs, device=device, cache=cache)
    clock.append(perf_counter())
    banks = []
    for bank in (seed, seed + 1):
        levels = pg.harvest_levels(
            problem, actor, where, seed=bank, steps=model.steps, continuations=rollouts
        )
        shift = pg.estimate_shift(
            problem, actor, where, levels, seed=bank, steps=model.steps, outer=outer, inner=inner
        )
        hamiltonian = pg.Hamiltonian(problem, where, levels, shift)
        banks.append((hamiltonian, pg.recover_qp(hamiltonian).control))
        clock.append(perf_counter())
    return actor, banks, np.diff(clock) / 60


passes = {}
for k in (1, 3, 5):
    passes[k] = _, banks, minutes = pipeline(
        pg.multifactor_model(n, k), 256, inner=4, outer=max(512, 4 * n)
    )
    (hamiltonian, control), (_, repeated) = banks
    run.record(
        "timing_profile",
        f"k={k}",
        "QP-PGDPO",
        train_minutes=minutes[0],
        recovery_minutes=minutes[1],
        total_minutes=minutes[:2].sum(),
        holdout_minutes=minutes[2],
        kkt_portfolio=pg.kkt_portfolio(hamiltonian, control.weights).mean(),
        bank_rmse=pg.rmse(control.weights, repeated.weights),
    )
print(f"Measured on: {pg.hardware()}")
run.show("timing_profile", paper=as_published)

# %% [markdown]
# `bank_rmse` is how far the weights move between the two banks: the sampling noise that a KKT
# residual cannot show.
#
# ## The comparison
#
# All methods are scored on the Hamiltonian estimated from the DPO actor, as in the paper. That
# yardstick favours the QP, which maximises it by construction. So for the one-factor model of
# [09](09_predictable_returns.ipynb) we add a neutral one: `u_rmse` against a finite-difference
# solution of the HJB equation.

# %%
one_factor = pg.factor_model(n)
cases = {
    "factor": (one_factor, pipeline(one_factor, continuations, inner=8, cache=True)),
    "k=3": (pg.multifactor_model(n, 3), passes[3]),
}
for (case, (model, (actor, banks, minutes))), axis in zip(cases.items(), pg.panels(2), strict=True):
    hamiltonian, recovered = banks[0]
    started, where = perf_counter(), hamiltonian.states
    network = pg.HPINN(model.problem, model.domain, seed=seed).fit(updates)
    times = {"hPINN": (perf_counter() - started) / 60, "QP-PGDPO": minutes[:2].sum()}
    barrier = pg.recover_barrier(hamiltonian, eps).control
    controls = {
        "DPO": actor.control(where),
        "hPINN": network.control(where),
        "B-PGDPO": barrier,
        "QP-PGDPO": recovered,
    }
    truth = pg.HJB(model.problem, nodes=121).control(where) if case == "factor" else None
    scores = {
        method: pg.diagnose(hamiltonian, control, truth=truth, baseline=controls["DPO"])
        for method, control in controls.items()
    }
    for method, metrics in scores.items():
        timed = {"total_minutes": times[method]} if case == "k=3" and method in times else {}
        run.record("hpin_external", case, method, **metrics, **timed)
    rivals = list(scores)[:3]
    axis.bar(
        rivals,
        [scores[method]["gap_to_qp"] for method in rivals],
        color=[pg.COLOURS[method] for method in rivals],
        log=True,
    )
    axis.set(ylabel="mean Hamiltonian gap to the QP", title=case)
    kkt = {method: metrics["kkt_portfolio"] for method, metrics in scores.items()}
    run.claim(
        case,
        "hPINN",
        "it leaves a KKT residual far above the QP's",
        kkt["hPINN"] > 1e6 * kkt["QP-PGDPO"],
    )
    run.claim(case, "hPINN", "its KKT residual is larger than DPO's", kkt["hPINN"] > kkt["DPO"])
    assert scores["hPINN"]["gap_to_qp"] > 0  # a softmax never reaches the QP's vertex
run.show("hpin_external", paper=as_published)

# %%
run.finish()

# %% [markdown]
# ## What we found
#
# A feasible output and a small residual loss do not make a network solve the pointwise problem
# exactly, and a decoder does. How the hPINN ranks against DPO is another matter: that depends on
# architecture, scaling and budget, and the lines above say how it fell here. Neither table ranks
# the methods in general, and times from different machines cannot be compared.
#
# ## Exercises
#
# 1. Feed the derivatives of the hPINN's value network to the QP as `pg.Levels`, with no shift. Is
#    the value or the control head the weaker part?
# 2. An `HPINN` is also a reference policy. Harvest from it instead of the DPO actor.
