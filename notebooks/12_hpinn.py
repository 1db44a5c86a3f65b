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
# This follows Sections 5.7 and OA.5.8 of the paper and gives its Tables 7 and OA.5.9. The defaults
# are a lighter version that runs in under two minutes; `params/12_hpinn.yaml` has the full budgets.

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
# A *physics-informed* network is trained to satisfy a differential equation. In the
# *hard-constrained* kind (hPINN), the limits hold by construction. It has two networks: one for the
# value $V(t, x, y)$, and a *control head* whose softmax output always lies in the simplex,
# $\pi \ge 0$ and $\sum_i\pi_i \le 1$.
#
# Write $\mathcal L^\pi V$ for the drift that Itô's formula gives $V$ as the state moves under the
# weights $\pi$, and $\Pi$ for the move to the nearest point of the simplex. Nothing is consumed or
# discounted here. At random states, the hPINN minimises the squares of three *residuals*, each zero
# at the optimum:
#
# $$
# V_t + \mathcal L^\pi V, \qquad V(T, \cdot) - U, \qquad \pi - \Pi\big(\pi + \nabla_\pi\mathcal L^\pi V\big).
# $$
#
# They are the HJB equation, its terminal condition, and the KKT condition: a step uphill, brought
# back within the limits, leads nowhere. The paper gives no architecture or budget, so these are
# ours. Each network has three tanh layers of 64 units, and $V$ is measured in units of $x\,U'(x)$
# in each residual.
#
# **Three of our choices favour the hPINN over DPO.**
#
# - Power utility's shape is built into its value: $V = U(x) + x\,U'(x)\,f(\tau, \log x, y)$, and
#   only $f$ is learnt. The true $f$ does not depend on wealth, so the hPINN starts with the right
#   risk aversion. The actor is told nothing of the kind.
# - It gets more updates: ten times DPO's at the full budgets (5,000 against 500), and more still
#   with the defaults.
# - Its learning rate starts thirty times higher, and falls, where DPO's is the paper's constant.
#
# A comparison with a broken rival is worthless. So we first check that it converges where the
# answer is known: five assets with constant returns. `u_nrmse` and `value_nrmse` are the root mean
# squared errors of the weights and of the value, relative to their size.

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
history = pd.DataFrame(network.history, columns=["HJB", "terminal", "KKT"]).rolling(20).mean()
for name, dashes, colour in zip(
    history, ("-", ":", "--"), (pg.COLOURS["hPINN"], "0.1", "0.55"), strict=True
):
    left.semilogy(history[name], dashes, color=colour, label=name)
for name, error, line in zip(
    ("weights", "value"), np.transpose(errors), ("D-", "v--"), strict=True
):
    right.loglog(budgets, error, line, color=pg.COLOURS["hPINN"], label=name)
left.set(xlabel="training (updates)", ylabel="mean squared residual (no unit)")
right.set(xlabel="budget (updates)", ylabel="error (share of the exact size)")
for axis in (left, right):
    axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)

# No theory gives a rate. So we ask for a tenth of the errors with which it starts: those of
# equal shares in the assets and cash, and of V = U.
if updates >= 1000:
    assert errors[-1][0] < pg.nrmse(1 / 6, optimum.control(held_out).weights) / 10
    assert errors[-1][1] < pg.nrmse(problem.utility(inputs[1]).numpy(), exact_value) / 10
run.show("hpinn_convergence")

# %% [markdown]
# ## Where the time goes
#
# In the paper's supplementary market, $k$ quickly reverting factors set each asset's *Sharpe
# ratio*, its excess return over its volatility. We time the method on it, and reuse no stored
# actor. With one factor we train from a table ([05](05_cap.ipynb)), and with more directly. The
# columns are the minutes for training, for harvest and QP together (`recovery`), and their total.
# `holdout` repeats the recovery on a second, independent set of draws, or *bank*. That is an audit,
# and not part of one pass.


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
# All methods are scored on the Hamiltonian estimated from the DPO actor, as in the paper: by the
# KKT residual, the `gain` over the actor's action, and the gap to the QP's. B-PGDPO is the barrier
# of [10](10_barrier.ipynb). That yardstick favours the QP, which maximises it by construction. So
# for the one-factor model of [09](09_predictable_returns.ipynb) (`factor`) we add a neutral one:
# the error of the weights, `u_rmse`, against a solution of the HJB equation on a grid. The case
# `k=3` is the market above.

# %%
one_factor = pg.factor_model(n)
cases = {
    "factor": (one_factor, pipeline(one_factor, continuations, inner=8, cache=True)),
    "k=3": (pg.multifactor_model(n, 3), passes[3]),
}
compared = {}
for case, (model, (actor, banks, minutes)) in cases.items():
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
    compared[case] = hamiltonian, network, controls, scores, truth
run.show("hpin_external", paper=as_published)

# %%
for case, axis in zip(compared, pg.panels(2, sharey=True), strict=True):
    hamiltonian, _, controls, scores, _ = compared[case]
    for method, marker in (("DPO", "x"), ("hPINN", "D"), ("B-PGDPO", "s")):
        gap = hamiltonian(controls["QP-PGDPO"]) - hamiltonian(controls[method])
        axis.semilogy(
            hamiltonian.states.wealth, gap, marker, color=pg.COLOURS[method], label=method
        )
    axis.set(xlabel="wealth (units of money)", ylabel="gap to the QP (utility a year)", title=case)

    kkt = {method: metrics["kkt_portfolio"] for method, metrics in scores.items()}
    weights = np.vstack([control.weights for control in controls.values()])
    feasible = min(weights.min(), 1 - weights.sum(1).max()) > -1e-6  # single precision
    run.claim(case, "all", "every control keeps its limits", feasible)
    run.claim(
        case, "QP-PGDPO", "it solves the estimated problem to rounding", kkt["QP-PGDPO"] < 1e-12
    )
axis.figure.legend(handles=axis.lines, loc="outside upper center", ncols=3)

print("hPINN:")
for case, (*_, scores, _) in compared.items():
    kkt = {method: metrics["kkt_portfolio"] for method, metrics in scores.items()}
    run.claim(
        case,
        "hPINN",
        "it leaves a KKT residual far above the QP's",
        kkt["hPINN"] > 1e6 * kkt["QP-PGDPO"],
    )
    run.claim(case, "hPINN", "its KKT residual is larger than DPO's", kkt["hPINN"] > kkt["DPO"])
    if case == "factor":  # the paper gives no gain for the other
        run.claim(case, "hPINN", "its mean gain is negative", scores["hPINN"]["gain"] < 0)

# %% [markdown]
# The paper's hPINN loses to its actor. To see what our larger budget contributes, we give an hPINN
# only as many updates as the actor had, in the one-factor model.

# %%
hamiltonian, network, controls, scores, truth = compared["factor"]
brief = pg.HPINN(one_factor.problem, one_factor.domain, seed=seed).fit(max(epochs, 1))
control = brief.control(hamiltonian.states)
run.record(
    "evidence",
    "equal updates",
    "hPINN",
    **pg.diagnose(hamiltonian, control, truth=truth, baseline=controls["DPO"]),
)
run.show("evidence")

# %%
run.finish()

# %% [markdown]
# ## What we found
#
# A feasible output and a small residual loss do not make a network solve the pointwise problem
# exactly, and a decoder does. But a decoder solves it for *estimated* adjoints, so `u_rmse` is the
# fairer column. How the hPINN ranks against DPO depends on architecture, scaling and budget, and
# ours has the three advantages named above. With the defaults and at the full budgets, it wins even
# on equal updates, so the budget explains little. We have not separated the other two. But it is
# not the paper's network, and does not show the paper wrong. Neither table ranks the methods in
# general, and times from different machines cannot be compared.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Feed the derivatives of the hPINN's value network to the QP as `pg.Levels`, with no shift.
# Is the value or the control head the weaker part?
#
# <details>
# <summary>Answer</summary>
#
# At the optimum, the levels are $V_x$, $V_{xx}$ and $V_{xy}$. Autograd gives them for the learnt
# value. If the QP makes better weights of them than the head does, the head is the weaker part.
#
# ```python
# hamiltonian, network, controls, scores, truth = compared["factor"]
# where = hamiltonian.states
# x, y = (torch.tensor(part, requires_grad=True) for part in (where.wealth, where.factors))
# value = network.value(torch.tensor(where.time_left(one_factor.problem)), x, y)
# (v_x,) = torch.autograd.grad(value.sum(), x, create_graph=True)
# v_xx, v_xy = torch.autograd.grad(v_x.sum(), (x, y))
# learnt = pg.Levels(v_x.detach().numpy(), v_xx.numpy(), v_xy.numpy())
# decoded = pg.recover_qp(pg.Hamiltonian(one_factor.problem, where, learnt, None)).control
# head, error = scores["hPINN"]["u_rmse"], pg.rmse(decoded.weights, truth.weights)
# print(f"Weight error of the head: ~{head:.1e}. Of the QP on the learnt value: ~{error:.1e}.")
# assert 3 * error < head
# ```
#
# ```text
# Weight error of the head: ~7.4e-03. Of the QP on the learnt value: ~8.3e-04.
# ```
#
# The head is the weaker part, by a factor of over three. The best weights have kinks and exact
# zeros, which a softmax can only approach. The value is smooth, and its shape in wealth was given.
#
# </details>

# %% [markdown]
# **2.** An `HPINN` is also a reference policy. Harvest from it instead of the DPO actor. Does
# recovery improve on it too?
#
# <details>
# <summary>Answer</summary>
#
# The harvest needs only feasible rollouts, wherever they come from.
#
# ```python
# hamiltonian, network, controls, scores, truth = compared["factor"]
# where, draws = hamiltonian.states, {"seed": seed, "steps": one_factor.steps}
# found = pg.harvest_levels(one_factor.problem, network, where, continuations=2048, **draws)
# row = pg.estimate_shift(one_factor.problem, network, where, found, **draws)
# decoded = pg.recover_qp(pg.Hamiltonian(one_factor.problem, where, found, row)).control
# head, error = scores["hPINN"]["u_rmse"], pg.rmse(decoded.weights, truth.weights)
# print(f"The hPINN: ~{head:.1e}. Recovered from it: ~{error:.1e}.")
# print(f"Recovered from the actor: ~{scores['QP-PGDPO']['u_rmse']:.1e}.")
# assert error < head
# ```
#
# ```text
# The hPINN: ~7.4e-03. Recovered from it: ~2.5e-04.
# Recovered from the actor: ~1.5e-03.
# ```
#
# It does. So the two approaches need not be rivals: recovery is a second stage for any feasible
# policy.
#
# </details>
