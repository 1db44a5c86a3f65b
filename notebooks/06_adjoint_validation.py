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
# # 06 · Are the harvested adjoints accurate?
#
# **Question.** The decoder is only as good as its inputs. Where the true adjoints are known, how
# close do the estimates come?
#
# This follows Section 5.2 of the paper and its supplement, and gives the tables
# `adjoint_level_validation`, `z_estimator_ablation` and `jun_liu_mixed_adjoint_validation`. The
# defaults are a lighter version that runs in half a minute; `params/06_adjoint_validation.yaml`
# has the paper's budgets.

# %%
import numpy as np

import pgdpo_lib as pg
from pgdpo_lib import Count, Device, Natural, SampleSize

# %% tags=["parameters"]
n: Count = 10  # risky assets in the models without a factor
epochs: Natural = 500  # training updates
states: Count = 16  # held-out states
continuations: SampleSize = (
    8192  # rollouts from each; the first model uses a quarter, as in the paper
)
seed: Natural = 0
device: Device = "cpu"  # for training
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("06_adjoint_validation", globals())
as_published = run.uses(n=100, epochs=500, states=128, continuations=8192)
steady = ("Analytical rollout", "Raw moment", "Anchored OLS")


def harvest(model, reference, rollouts, **shift_budget):
    """Held-out states, with the levels and the shift of `reference` there."""
    where, budget = model.sample(states, seed=12345 + seed), {"seed": seed, "steps": model.steps}
    levels = pg.harvest_levels(model.problem, reference, where, continuations=rollouts, **budget)
    return (
        where,
        levels,
        pg.estimate_shift(model.problem, reference, where, levels, **budget, **shift_budget),
    )


# %% [markdown]
# ## Constant returns, no short sales
#
# The investor cares only for final wealth, and may borrow but not sell short. Her value function
# $V$ is known, and along the optimal path
#
# $$
# \lambda^X = V_x, \qquad P^{XX} = V_{xx}, \qquad Z^X = V_{xx}\,x\,\pi^{*\top}v, \qquad \zeta^X = 0 .
# $$
#
# We harvest twice. Under the exact policy (an *analytical rollout*), any error is the estimator's.
# Under a trained actor, the estimator rightly finds that actor's adjoints, so the distance from the
# optimal ones includes the actor's error. `nrmse` is a root mean squared error relative to the size
# of the target.

# %%
model = pg.no_short_model(n)
optimum = pg.Merton(model.problem)
actor = model.train(seed=seed, epochs=epochs, device=device)
budget = {"rollouts": max(4, continuations // 8 * 2), "outer": max(512, 4 * n)}

left, right = pg.panels(2)
for method, reference, colour in (
    ("DPO rollout", actor, "DPO"),
    ("Analytical rollout", optimum, "Analytical rollout"),
):
    held_out, levels, shift = harvest(model, reference, **budget)
    exact, exact_z = optimum.levels(held_out), optimum.z(held_out)
    relative = np.abs(levels.lambda_x / exact.lambda_x - 1)
    run.record(
        "adjoint_level_validation",
        f"n={n}",
        method,
        lambda_mean_rel=relative.mean(),
        lambda_nrmse=pg.nrmse(levels.lambda_x, exact.lambda_x),
        pxx_nrmse=pg.nrmse(levels.p_xx, exact.p_xx),
        z_nrmse=pg.nrmse(shift.z, exact_z),
        shift_ratio=shift.share.mean(),
        shift_snr=shift.snr.mean(),
    )
    style = {"color": pg.COLOURS[colour], "label": method}
    left.semilogy(model.problem.horizon - held_out.t, relative, "o", **style)
    right.semilogy(model.problem.horizon - held_out.t, shift.snr, "o", **style)
left.set(xlabel="time left (years)", ylabel=r"relative error of $\lambda^X$")
right.set(xlabel="time left (years)", ylabel="shift over its standard error")
left.legend()

# With constant weights the time step is exact, so under the exact policy only noise is left.
if continuations >= 1024:
    assert np.all(
        np.abs(levels.lambda_x - exact.lambda_x)
        < 6 * levels.standard_errors.lambda_x + 1e-6 * exact.lambda_x
    )
run.show("adjoint_level_validation", paper=as_published, steady=steady)

# %% [markdown]
# A signal-to-noise ratio (`shift_snr`) near 1 means that the shift cannot be told from zero. The
# estimator is not told that the optimal shift is zero; it has to find that. A rough actor's own
# shift is not zero, and `shift_ratio` gives its size relative to $Z$.
#
# ## One predictable asset
#
# Now one asset's excess return is $a_0 + a_1Y$, with a mean-reverting $Y$ and no limits. The value
# is $V = U(x)\,e^{\phi}$, where $\phi$ is quadratic in $y$ with coefficients from a Riccati
# equation, and the optimal weight adds a hedge to the myopic one:
#
# $$
# \pi^* = \frac{a_0 + a_1y + \Sigma_{RY}\,\phi_y}{\gamma\sigma^2}.
# $$
#
# This tests the mixed adjoint $P^{XY}$. In the `canonical` case the hedge is tiny. In the `hedging`
# case the factor is slower and more correlated with returns. We also decode with $P^{XY}$ set to
# zero, and estimate the shift again on a second, independent set of draws, or *bank*. The last
# table compares the distance between the two (`replication_error`) with the mean size of the shift
# and of its standard error.

# %%
table, method = "jun_liu_mixed_adjoint_validation", "Analytical rollout"
ablation = {"merton": (shift, exact_z)}
for case, axis in zip(("canonical", "hedging"), pg.panels(2), strict=True):
    model = pg.riccati_model(case)
    problem, optimum = model.problem, pg.Riccati(model.problem)
    held_out, levels, shift = harvest(model, optimum, continuations, inner=16)
    again = pg.estimate_shift(
        problem, optimum, held_out, levels, seed=seed + 1, steps=model.steps, inner=16
    )
    exact, truth = optimum.levels(held_out), optimum.control(held_out).weights
    decoded, unhedged = (
        pg.recover_qp(pg.Hamiltonian(problem, held_out, used, shift)).control.weights
        for used in (levels, pg.Levels(levels.lambda_x, levels.p_xx, 0 * levels.p_xy))
    )
    errors = {
        f"{name}_nrmse": pg.nrmse(getattr(levels, field), getattr(exact, field))
        for name, field in (("lambda", "lambda_x"), ("pxx", "p_xx"), ("pxy", "p_xy"))
    }
    run.record(
        table,
        case,
        method,
        **errors,
        z_nrmse=pg.nrmse(shift.z, optimum.z(held_out)),
        shift_snr=shift.snr.mean(),
        u_rmse=pg.rmse(decoded, truth),
    )
    sizes = {
        "shift_norm": shift.zeta,
        "shift_se": shift.standard_error,
        "replication_error": shift.zeta - again.zeta,
    }
    run.record(
        "prose",
        case,
        method,
        **{name: np.linalg.norm(rows, axis=1).mean() for name, rows in sizes.items()},
        dropped_hedge_rmse=pg.rmse(unhedged, decoded),
    )
    ablation[case] = shift, optimum.z(held_out)
    axis.plot(
        held_out.factors,
        unhedged - truth,
        "o",
        color=pg.COLOURS["Myopic"],
        label="without $P^{XY}$",
    )
    axis.plot(held_out.factors, decoded - truth, "o", color=pg.COLOURS["QP-PGDPO"], label="decoded")
    axis.set(xlabel="factor $y$", ylabel="error in the weight", title=case)
axis.legend()
run.show(table, paper=as_published, steady=steady)

# %%
hedge_matters = pg.rmse(unhedged, truth) > 3 * pg.rmse(decoded, truth)
run.claim(
    "hedging",
    method,
    "dropping the hedging term costs far more than the decoding error",
    hedge_matters,
)
if continuations >= 1024:  # 128 steps leave a bias of about 1%
    assert max(errors.values()) < 0.05
run.show("prose", paper=as_published, steady=steady)

# %% [markdown]
# ## Which estimator of $Z$?
#
# Unlike in [03](03_bsde_projections.ipynb), both estimators here see the same paired responses
# $R_i$ to the first shocks $d_i$; `merton` is the first model above, and `cap` that of
# [05](05_cap.ipynb). The raw moment averages $R_id_i/h$, as if the sampled shocks had exactly their
# theoretical covariance. They do not, and with $p$ pairs in $n$ dimensions that costs a relative
# error of about $\sqrt{n/p}$. Least squares divides by the covariance that was actually drawn.

# %%
model = pg.cap_model(n)
optimum = pg.Merton(model.problem)
held_out, _, shift = harvest(model, optimum, continuations)
ablation["cap"] = shift, optimum.z(held_out)

for case in ("merton", "cap", "canonical"):
    shift, exact_z = ablation[case]
    raw, anchored = pg.nrmse(shift.raw_moment, exact_z), pg.nrmse(shift.z, exact_z)
    run.record("z_estimator_ablation", case, "Raw moment", z_nrmse=raw)
    run.record(
        "z_estimator_ablation",
        case,
        "Anchored OLS",
        z_nrmse=anchored,
        shift_rmse=pg.rmse(shift.zeta, 0),
    )
    run.claim(
        case, "Anchored OLS", "it cuts the raw moment's error at least tenfold", 10 * anchored < raw
    )
run.show("z_estimator_ablation", paper=as_published, steady=steady)

# %%
run.finish()

# %% [markdown]
# ## What we found
#
# Under an exact policy the estimator recovers $\lambda$, $P$ and $Z$ closely. Under a trained actor
# the levels are still close to the optimal ones, while $Z$ is much further off, because it is
# proportional to the actor's own portfolio. That is harmless: the decoder uses the shift $\zeta$,
# from which that portfolio has been taken out.
#
# Every optimal shift here is zero, so these tests cannot show that a nonzero one would be found.
# [15](15_open_cases.ipynb) does.
#
# ## Exercises
#
# 1. Compare the raw moment's error with $\sqrt{n/p}$ for `n = 10` and `n = 100`. In the first model
#    $p = 256$.
# 2. Split the cap model's error in $Z$ between the anchor and $\zeta$. How does each depend on the
#    time step?
