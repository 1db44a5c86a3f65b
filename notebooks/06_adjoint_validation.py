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
# This follows Sections 5.2, OA.5.2 and OA.5.3 of the paper, and gives its Tables 3, OA.5.2 and
# OA.5.3. The defaults are a lighter version that runs in half a minute;
# `params/06_adjoint_validation.yaml` has the paper's budgets. Lines that start with "Holds" or
# "DOES NOT HOLD" test the paper's claims, against [fixed bars](../params/README.md).

# %%
import numpy as np

import pgdpo_lib as pg
from pgdpo_lib import Count, Device, Natural, SampleSize

# %% tags=["parameters"]
n: Count = 10  # risky assets in the models without a factor
epochs: Natural = 500  # training updates
states: Count = 16  # held-out states
continuations: SampleSize = 8192  # rollouts from each; the first model uses a quarter
market_recipe: str = "authors"  # of the first model; "simple" is another such market
seed: Natural = 0
device: Device = "cpu"  # for training
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("06_adjoint_validation", globals())
as_published = run.uses(n=100, epochs=500, states=128, continuations=8192, market_recipe="authors")
steady = ("Analytical rollout", "Raw moment", "Anchored OLS")


def harvest(model, reference, rollouts, **shift_budget):
    """Held-out states, with the levels and the shift of `reference` there."""
    where, budget = model.sample(states, seed=12345 + seed), {"seed": seed, "steps": model.steps}
    levels = pg.harvest_levels(model.problem, reference, where, continuations=rollouts, **budget)
    shift = pg.estimate_shift(model.problem, reference, where, levels, **budget, **shift_budget)
    return where, levels, shift


# %% [markdown]
# ## Constant returns, no short sales
#
# The investor cares only for final wealth, and may borrow but not sell short
# ([07](07_no_short.ipynb) describes the market). Her value $V$ is known, and along the optimal path
#
# $$
# \lambda = V_x, \qquad P = V_{xx}, \qquad Z = V_{xx}\,x\,\pi^{*\top}v, \qquad \zeta = 0 . \tag{a}
# $$
#
# The third is Itô's formula for $V_x(t, X_t)$: a shock moves wealth by $\sigma = x\,\pi^{*\top}v$,
# and so moves $V_x$ by $V_{xx}\,\sigma$. Nothing is left for the shift.
#
# We harvest twice. Under the exact policy (an *analytical rollout*), any error is the estimator's.
# Under a trained actor, the estimator rightly finds that actor's adjoints, so the distance from (a)
# includes the actor's error. The columns of Table 3 are:
#
# - `lambda_mean_rel`: the mean over the states of the relative error of $\lambda$.
# - `nrmse`: the root mean squared error, over the root mean square of the target. `pxx` is $P$.
# - `shift_ratio`: the mean of $\lVert\hat\zeta\rVert / \lVert\hat Z\rVert$.
# - `shift_snr`: the mean *signal-to-noise ratio*, $\lVert\hat\zeta\rVert$ over the norm of its
#   standard errors. Pure noise gives about 1. Above 2, we call the shift *resolved*.

# %%
model = pg.no_short_model(n, recipe=market_recipe)
optimum = pg.Merton(model.problem)
actor = model.train(seed=seed, epochs=epochs, device=device)
budget = {"rollouts": max(4, continuations // 8 * 2), "outer": max(512, 4 * n)}

left, right = pg.panels(2)
scores, shifts = {}, {}
for method, reference, colour, marker in (
    ("DPO rollout", actor, "DPO", "x"),
    ("Analytical rollout", optimum, "Analytical rollout", "^"),
):
    held_out, levels, shift = harvest(model, reference, **budget)
    exact, exact_z = optimum.levels(held_out), optimum.z(held_out)
    relative = np.abs(levels.lambda_x / exact.lambda_x - 1)
    shifts[method] = shift
    scores[method] = {
        "lambda_mean_rel": relative.mean(),
        "lambda_nrmse": pg.nrmse(levels.lambda_x, exact.lambda_x),
        "pxx_nrmse": pg.nrmse(levels.p_xx, exact.p_xx),
        "z_nrmse": pg.nrmse(shift.z, exact_z),
        "shift_ratio": shift.share.mean(),
        "shift_snr": shift.snr.mean(),
    }
    run.record("adjoint_level_validation", f"n={n}", method, **scores[method])
    style = {"color": pg.COLOURS[colour], "label": method}
    left.semilogy(model.problem.horizon - held_out.t, relative, marker, **style)
    right.semilogy(model.problem.horizon - held_out.t, shift.snr, marker, **style)
right.axhline(1, color="k", lw=0.8, ls=":")
left.set(xlabel="time left (years)", ylabel=r"error of $\lambda$ (share of the exact value)")
right.set(xlabel="time left (years)", ylabel="size of the shift (standard errors)")
left.figure.legend(handles=left.lines, loc="outside upper center", ncols=2)

# With constant weights the time step is exact, so under the exact policy only noise is left:
# five standard errors, and 1e-6 for single precision.
if continuations >= 1024:
    assert np.all(
        np.abs(levels.lambda_x - exact.lambda_x)
        < 5 * levels.standard_errors.lambda_x + 1e-6 * exact.lambda_x
    )
run.show("adjoint_level_validation", paper=as_published, steady=steady)

# %% [markdown]
# The estimator is not told that the optimal shift is zero; it has to find that. A rough actor's own
# shift is not zero. Its signal-to-noise ratio is largest where it holds little in risky assets,
# since rollouts without risk have hardly any noise.
#
# The errors of $\lambda$ and $P$ are alike for a reason. With frozen latents, final wealth is
# proportional to $x$, so each rollout's payoff is proportional to $x^{1-\gamma}$, and
# $P = -\gamma\lambda/x$. This is the paper's (48). We check it by plain autograd.

# %%
rough, ideal = scores.values()
few, gamma = held_out[:2], model.problem.utility.gamma
plain = pg.harvest_levels(
    model.problem, actor, few, seed=seed, steps=model.steps, continuations=16, path="textbook"
)
proportional = pg.nrmse(plain.p_xx, -gamma * plain.lambda_x / few.wealth) < 1e-12
further = rough["z_nrmse"] >= 10 * ideal["z_nrmse"]
worst = max(ideal["lambda_nrmse"], ideal["pxx_nrmse"], ideal["z_nrmse"])
tests = {
    "DPO rollout": {
        "P is -gamma lambda / x to rounding": proportional,
        "its error in Z is at least ten times that under the exact policy": further,
        "its shift is under a tenth of Z": rough["shift_ratio"] < 0.1,
        "its shift is resolved": rough["shift_snr"] > 2,
    },
    "Analytical rollout": {
        "lambda, P and Z are within 1% of the exact ones": worst < 0.01,
        "its shift is not resolved": ideal["shift_snr"] <= 2,
    },
}
for method, outcomes in tests.items():
    print(f"{method}:")
    for sentence, holds in outcomes.items():
        run.claim(f"n={n}", method, sentence, holds)

# Figures that the report quotes, where our actor's row differs from the paper's.
invested, snr = actor.control(held_out).weights.sum(1), shifts["DPO rollout"].snr
bolder = invested >= np.median(invested)
run.record(
    "evidence",
    f"n={n}",
    "DPO rollout",
    median_invested=np.median(invested),
    most_invested=invested.max(),
    optimal_invested=optimum.control(few).weights[0].sum(),
    median_snr=np.median(snr),
    bolder_half_snr=snr[bolder].mean(),
)

# %% [markdown]
# ## One predictable asset
#
# Now there is one asset and no limit. Its excess return is $\alpha_0 + \beta Y$, where the factor
# reverts to its mean: $dY = \kappa(\bar y - Y)\,dt + \sigma_Y\,dW$. Try
# $V = U(x)\,e^{\phi(\tau, y)}$ in the HJB equation. It is solved by a $\phi$ that is quadratic in
# $y$. The three coefficients obey ordinary differential equations with quadratic right sides,
# called *Riccati equations*, which `pg.Riccati` integrates. Then $V_{xy} = V_x\,\phi_y$ and
# $V_{xx} = -\gamma V_x/x$. The best weight maximises
# $x\pi\,(\alpha V_x + \Sigma_{RY}V_{xy}) + \frac12x^2\pi^2\,\Sigma\,V_{xx}$, which gives the
# paper's (OA.5.4):
#
# $$
# \pi^* = \frac{\alpha_0 + \beta y}{\gamma\Sigma} + \frac{\Sigma_{RY}\,\phi_y}{\gamma\Sigma}. \tag{b}
# $$
#
# The first part is the *myopic* weight, which treats today's return as permanent. The second is the
# *hedge* against changes in the factor. The decoder learns it from $P^{XY}$, so this model tests
# that adjoint (`pxy`). In the `canonical` case the hedge is tiny. In the `hedging` case the factor
# is slower and more correlated with returns. `u_rmse` is the error of the decoded weight against
# (b).
#
# We also decode with $P^{XY}$ set to zero, and estimate the shift again on a second, independent
# set of draws, or *bank*.

# %%
table, method = "jun_liu_mixed_adjoint_validation", "Analytical rollout"
ablation, solved = {"merton": (shift, exact_z)}, {}
for case in ("canonical", "hedging"):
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
    scores[case] = {
        "lambda_nrmse": pg.nrmse(levels.lambda_x, exact.lambda_x),
        "pxx_nrmse": pg.nrmse(levels.p_xx, exact.p_xx),
        "pxy_nrmse": pg.nrmse(levels.p_xy, exact.p_xy),
        "z_nrmse": pg.nrmse(shift.z, optimum.z(held_out)),
        "shift_snr": shift.snr.mean(),
        "u_rmse": pg.rmse(decoded, truth),
    }
    run.record(table, case, method, **scores[case])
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
    many = model.sample(100_000, seed=seed)  # the closed form is cheap
    solved[case] = held_out.factors, unhedged - truth, decoded - truth, optimum.levels(many).p_xy

    # Four standard errors, and the bias of Euler steps. They get the factor's decay, and so phi
    # and its slope, wrong by a share of at most about kappa h.
    time_left = held_out.time_left(problem)
    share = problem.market.speed[0] * time_left / model.steps
    phi, _ = optimum.phi(time_left, held_out.factors)
    for name, bias in (("lambda_x", share * phi), ("p_xy", share[:, None])):
        found, target, noise = (
            getattr(part, name) for part in (levels, exact, levels.standard_errors)
        )
        tolerance = 4 * pg.rmse(noise, 0) + pg.rmse(bias * target, 0)
        assert pg.rmse(found, target) < tolerance or continuations < 1024
run.show(table, paper=as_published, steady=steady)

# %%
for case, axis in zip(solved, pg.panels(2), strict=True):
    y, without, full, _ = solved[case]
    axis.plot(y, without, "s", color=pg.COLOURS["Myopic"], label="decoded without $P^{XY}$")
    axis.plot(y, full, "o", color=pg.COLOURS["QP-PGDPO"], label="decoded")
    axis.set(xlabel="factor $y$ (no unit)", ylabel="weight error (share of wealth)", title=case)
    found = scores[case]
    worst = max(found["lambda_nrmse"], found["pxx_nrmse"], found["pxy_nrmse"])
    run.claim(case, method, "lambda, P^XX and P^XY are within 1% of the exact ones", worst < 0.01)
    run.claim(case, method, "Z is within 1% of the exact one", found["z_nrmse"] < 0.01)
    run.claim(case, method, "its shift is not resolved", found["shift_snr"] <= 2)
axis.figure.legend(handles=axis.lines, loc="outside upper center", ncols=2)

matters = pg.rmse(without, 0) > 3 * pg.rmse(full, 0)
run.claim(
    "hedging", method, "dropping the hedging term costs far more than the decoding error", matters
)
weak, strong = solved["canonical"][-1], solved["hedging"][-1]
signal, by_mean = pg.rmse(strong, 0) / pg.rmse(weak, 0), np.abs(strong).mean() / np.abs(weak).mean()
in_sets = [np.abs(v[: 500 * 128]).reshape(500, 128).mean(1) for v in (weak, strong)]
low, high = np.percentile(in_sets[1] / in_sets[0], [5, 95])
ratios = {"vxy_rms_ratio": signal, "vxy_mean_ratio": by_mean, "vxy_low": low, "vxy_high": high}
run.record("evidence", "hedging", "Exact", **ratios)
print(
    f"V_xy is {signal:.1f} times larger by its root mean square, and {by_mean:.1f} by its mean size."
)
print(f"In nine of ten sets of 128 states, the second figure is between {low:.1f} and {high:.1f}.")
run.claim(
    "hedging",
    method,
    "its exact V_xy is about seven times the canonical one",
    abs(signal / 7 - 1) < 0.25,
)

# %% [markdown]
# The paper does not say how it measures the size of $V_{xy}$. We test the root mean square, as for
# all else. That depends much on the few poorest states, so we take it over 100,000.
#
# The next table has the figures that the paper gives in its text. `shift_norm` and `shift_se` are
# the mean sizes of the shift and of its standard error, and `replication_error` is the mean
# distance between the two banks. If the shift is all noise, the first two are alike, and the third
# is $\sqrt2$ times as large. `dropped_hedge_rmse` is how far the weight moves without $P^{XY}$.

# %%
run.show("prose", paper=as_published, steady=steady)

# %% [markdown]
# ## Which estimator of $Z$?
#
# As in [03](03_bsde_projections.ipynb), we draw $p$ first shocks $\Delta W_i$, each with its mirror
# image. Let $b_i$ be half the difference that a pair makes to the next step's $\lambda$, so that
# $b_i \approx Z\,\Delta W_i$. Here both estimators see the same $b_i$. The mean of $\lambda$ has
# cancelled from those, so both are *centred*.
#
# - The *raw moment* is the mean of $b_i\,\Delta W_i^\top/h$. That is $Z$ times the sample
#   covariance of the shocks, over $h$, which is not quite the identity. In $n$ dimensions this
#   costs a relative error of about $\sqrt{n/p}$. It is not 03's raw moment, which has no pairs.
#   03 also tries a centred moment on as many independent rollouts, which trails OLS by less.
# - *Anchored OLS* (ordinary least squares) is the paper's (38). It takes off the *anchor*
#   $P\sigma$, and regresses the rest on the shocks, so it divides by the covariance that was
#   actually drawn.
#
# `merton` is the first model above, and `cap` that of [05](05_cap.ipynb). All use the exact policy,
# so `shift_rmse`, the size of $\hat\zeta$, is an error.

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

# %% [markdown]
# ## Does the error vanish with the step?
#
# Theorem 1 says that the harvested adjoints tend to the true ones as $h \to 0$. The cap model shows
# this best. Its consumption rate changes with time, while a step holds it fixed.

# %%
few, errors = held_out[:8], []
for steps in (4, 8, 16):
    draws = {"seed": seed, "steps": steps}
    levels = pg.harvest_levels(model.problem, optimum, few, continuations=continuations, **draws)
    z = pg.estimate_shift(model.problem, optimum, few, levels, **draws).z
    exact = optimum.levels(few)
    in_lambda, in_p = pg.nrmse(levels.lambda_x, exact.lambda_x), pg.nrmse(levels.p_xx, exact.p_xx)
    in_z = pg.nrmse(z, optimum.z(few))
    errors.append([in_lambda, in_p, in_z])
    print(f"{steps:2} steps: lambda is off by {in_lambda:.1%}, P by {in_p:.1%} and Z by {in_z:.1%}")
falls = np.all(np.diff(errors, axis=0) < 0)
run.claim("cap", method, "halving the step lowers the errors in lambda, P and Z", falls)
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

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Check the raw moment's error against $\sqrt{n/p}$ in the first model, with 10 and with 100
# assets. How many pairs would it need for an error of 1%?
#
# <details>
# <summary>Answer</summary>
#
# Let the shocks have unit variance, and let $Z$ be the first unit vector. One pair then contributes
# $\Delta W^1\Delta W^\top$. Its first entry has mean 1 and variance 2, and each of the other
# $n - 1$ has mean 0 and variance 1. The mean of $p$ pairs thus has a squared error of $(n + 1)/p$.
#
# ```python
# for assets in (10, 100):
#     trial = pg.no_short_model(assets, recipe="authors")
#     best = pg.Merton(trial.problem)
#     where, _, row = harvest(trial, best, 512, outer=512)
#     error = np.linalg.norm(row.raw_moment - best.z(where)) / np.linalg.norm(best.z(where))
#     print(f"n = {assets}: error {error:.2f}, formula {np.sqrt((assets + 1) / 256):.2f}")
# ```
#
# ```text
# n = 10: error 0.24, formula 0.21
# n = 100: error 0.58, formula 0.63
# ```
#
# The formula fits, up to sampling noise. For 1% it asks for $p = 10^4\,(n + 1)$, which is a million
# pairs at 100 assets. The regression does better than that with 256.
#
# </details>

# %% [markdown]
# **2.** Split the cap model's error in $Z$ between the anchor $\hat P\sigma$ and $\hat\zeta$. How
# does each depend on the time step?
#
# <details>
# <summary>Answer</summary>
#
# The exact $Z$ is $P\sigma$, so the error is the sum of $(\hat P - P)\,\sigma$ and $\hat\zeta$.
#
# ```python
# trial = pg.cap_model(10)
# best, where = pg.Merton(trial.problem), trial.sample(16, seed=1)
# for count in (4, 8, 16):
#     draws = {"seed": 0, "steps": count}
#     found = pg.harvest_levels(trial.problem, best, where, continuations=2048, **draws)
#     row, target = pg.estimate_shift(trial.problem, best, where, found, **draws), best.z(where)
#     anchor, rest = pg.nrmse(row.anchor, target), pg.rmse(row.zeta, 0) / pg.rmse(target, 0)
#     print(f"{count:2} steps: anchor {anchor:.1%}, shift {rest:.1%}")
# ```
#
# ```text
#  4 steps: anchor 2.0%, shift 1.7%
#  8 steps: anchor 1.1%, shift 0.6%
# 16 steps: anchor 0.6%, shift 0.2%
# ```
#
# The anchor's error is that of $P$, and halves with the step: a bias of order $h$. The shift, which
# should be zero, is smaller and falls at least as fast. Both come from holding consumption fixed
# over a step, so more rollouts would not remove them.
#
# </details>
