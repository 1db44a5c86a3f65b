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
# # 14 · A policy you can call, and how good it is
#
# **Question.** The paper recovers actions at sampled states. How do we get a rule for *every*
# state, and how do we know what it is worth?
#
# This goes past the paper and runs in under two minutes, much of it training the two DPO actors
# that we compare with.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np

import pgdpo_lib as pg
from pgdpo_lib import Count, Device, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 100  # risky assets in the paper's model
gamma: Positive = 5.0  # relative risk aversion in the long-horizon model
horizon: Positive = 10.0  # its years
epochs: Natural = 500  # training updates
states: Count = 128  # held-out states
paths: SampleSize = 256  # for each certainty equivalent
seed: Natural = 0
device: Device = "cpu"  # for training
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("14_deployment", globals())
paper_model = pg.factor_model(n, cap=0.7)

# %% [markdown]
# ## The reduced shift
#
# Under a feedback reference, the adapted adjoint is a function of the state, $\lambda(t, x, y)$.
# Itô's formula then gives its response to shocks:
#
# $$
# Z^X = \lambda_x\,x\,\pi_{\rm ref}^\top v + \lambda_y^\top\sigma_Y .
# $$
#
# Subtract the anchor, $\zeta^X = Z^X - P^{XX}x\,\pi_{\rm ref}^\top v - P^{XY}\sigma_Y$, and put the
# result into the QP's linear term $g = x\,[\lambda\alpha + v\zeta^{X\top} + \Sigma_{RY}P^{YX}]$.
# The mixed adjoint cancels:
#
# $$
# g = x\,\big[\lambda\,\alpha(y) + x\,(\lambda_x - P^{XX})\,\Sigma\pi_{\rm ref} + \Sigma_{RY}\lambda_y\big].
# $$
#
# A regression on $n + k$ shocks has become $1 + k$ slopes. We check this against the regression,
# with slopes from differences on common draws, under an arbitrary rule that reacts to
# both wealth and the factor.

# %%
small, x, y = pg.riccati_model("hedging").problem, 1.0, 0.3
rough = pg.Rule(small, lambda time_left, wealth, factor: wealth.tanh()[:, None] + factor)
budget = {"seed": seed, "steps": 128}


def levels_at(wealth, factor):
    return pg.harvest_levels(small, rough, pg.States(0.0, wealth, factor), **budget)


here, state, market = levels_at(x, y), pg.States(0.0, x, y), small.market
slope_in_x = (levels_at(x + 0.01, y).lambda_x - levels_at(x - 0.01, y).lambda_x) / 0.02
slope_in_y = (levels_at(x, y + 0.01).lambda_x - levels_at(x, y - 0.01).lambda_x) / 0.02
myopic_part = x * here.lambda_x * market.expected_excess(state.factors)
reduced = x * (
    x * (slope_in_x - here.p_xx) * rough.control(state).weights @ market.covariance
    + slope_in_y * market.cross_covariance.T
)
regressed = (
    pg.Hamiltonian(
        small, state, here, pg.estimate_shift(small, rough, state, here, outer=8192, **budget)
    ).linear
    - myopic_part
)

print(f"Beyond the myopic term, the two forms differ by {pg.nrmse(reduced, regressed):.0%}.")
assert pg.nrmse(reduced, regressed) < 0.1  # the regression's noise, and one time step

# %% [markdown]
# ## The iteration
#
# With power utility and a reference whose proportions ignore wealth,
# $\lambda = x^{-\gamma}e^{\phi(T-t,\,y)}$. Then $\lambda_x = P^{XX}$, the middle term vanishes, and
# the decoder is a feedback rule:
#
# $$
# \pi = \arg\max_\pi\ \pi^\top\big(\alpha(y) + \Sigma_{RY}\,\phi_y\big) - \tfrac\gamma2\pi^\top\Sigma\pi, \qquad C = x\,\min\{e^{-\phi/\gamma},\ \bar m\}.
# $$
#
# Its proportions ignore wealth too, so it can be the next reference. `pg.solve` repeats two steps
# until $\phi$ stops changing:
#
# 1. **Harvest.** Run the adjoint recursion of [02](02_olbptt.ipynb) backwards in time at a few
#    hundred factor values, and fit $\phi$ to the result. The wealth shock can be integrated
#    exactly, which leaves the growth rate
#    $\mu = (1-\gamma)(r + \pi^\top\alpha - \frac\gamma2\pi^\top\Sigma\pi - c) - \rho$ and adds
#    $(1-\gamma)\Sigma_{RY}^\top\pi$ to the drift of the factors:
#
# $$
# e^{\phi(\tau + h,\,y)} = h\,c^{1-\gamma} + e^{\mu h}\,\mathbb E\,e^{\phi(\tau,\,Y')}.
# $$
#
# 2. **Recover** by the rule above.
#
# The mean over $Y'$ is a small quadrature, not a simulation, and the step $h$ is halved and
# extrapolated until it no longer matters. Each round improves the policy, as in Howard's policy
# iteration, and the error is roughly squared.
#
# To give hedging something to do, we build a second model: ten assets, at most 30% in each, and a
# slow factor that is the market's Sharpe ratio and rises when prices fall.

# %%
covariance = pg.cap_model(10).problem.market.covariance
beta = covariance.mean(1) / np.sqrt(
    covariance.mean()
)  # each asset's covariance with the market's shock
slow = pg.Factors(
    loading=beta, speed=0.1, mean=0.3, covariance=0.1**2, return_covariance=-0.9 * 0.1 * beta
)
limits = [pg.LongOnly(), pg.NoBorrowing(), pg.WeightBounds(upper=0.3)]
long_run = pg.Problem(
    pg.Market(np.linspace(-0.02, 0.02, 10), covariance, risk_free=0.03, factors=slow),
    pg.CRRA(gamma),
    horizon,
    discount=0.05,
    constraints=limits,
    consumption=pg.Consumption(max_rate=0.7),
)
models = {"paper": paper_model, "long": pg.Calibration(long_run, pg.Domain(), steps=16, batch=256)}

solved = {name: pg.solve(model.problem, seed=seed) for name, model in models.items()}
truths = {name: pg.HJB(model.problem) for name, model in models.items()}
print(
    solved["long"],
    "with changes in phi of",
    ", ".join(f"~{change:.0e}" for change in solved["long"].changes),
)
solved["long"].weights(t=0.0, wealth=1.0, factors=0.3).round(3)

# %% [markdown]
# `pg.HJB` is our ground truth. It solves the HJB equation for $\phi$ by finite differences, with a
# QP at each node. That is possible with one factor, and it shares no approximation with `solve`.
#
# ## The rivals
#
# Equal weights and the myopic QP (no hedging term) get the optimal consumption, so that only their
# portfolios are judged. "One step" is a single round of harvest and recovery from the DPO actor,
# read at unit wealth: the paper's method, made callable.

# %%
rules = {}
for name, model in models.items():
    problem, best = model.problem, solved[name]
    actor = model.train(seed=seed, epochs=epochs, device=device)
    with warnings.catch_warnings():  # stopping early is the point
        warnings.filterwarnings("ignore", "solve has not converged")
        one_step = pg.solve(problem, seed=seed, reference=actor, max_rounds=1)
    equal = pg.FixedWeights(
        problem, np.full(problem.market.n, 1 / problem.market.n), best.consumption
    )
    rules[name] = {
        "Equal weights": equal,
        "Myopic": best.myopic(),
        "DPO": actor,
        "One step": one_step,
        "solve": best,
    }

# %%
colours = pg.COLOURS | {"One step": pg.COLOURS["QP-PGDPO"]}
line = pg.States(t=0.0, wealth=1.0, factors=np.linspace(*pg.Domain().factor_range(long_run), 60))
left, right = pg.panels(2)
for method, rule in (rules["long"] | {"Exact": truths["long"]}).items():
    control, style = (
        rule.control(line),
        {"color": colours[method], "ls": ":" if method == "Exact" else "-"},
    )
    left.plot(
        line.factors, control.weights.sum(1), label="HJB" if method == "Exact" else method, **style
    )
    right.plot(line.factors, control.consumption, **style)
left.set(xlabel="factor $y$: the market's Sharpe ratio", ylabel="share of wealth in risky assets")
right.set(xlabel="factor $y$: the market's Sharpe ratio", ylabel="consumption $C / x$ (a year)")
left.figure.legend(loc="outside upper center", ncols=6)
plt.show()

# %% [markdown]
# ## A certificate
#
# The *certainty equivalent* of a policy is the sure level of consumption and final wealth with the
# same utility. Simulating the policy bounds the optimum from below. For a bound from above, which
# needs no ground truth, we use duality.
#
# Imagine a market with no limits, whose prices of risk are
# $\theta = \gamma v^\top\pi - \sigma_Y^\top\phi_y$ and whose interest rate is higher by
# $\delta = \pi^\top(\alpha + \Sigma_{RY}\phi_y - \gamma\Sigma\pi)$, with $\pi$ the decoded weights.
# By the QP's optimality conditions, every feasible portfolio earns at least as much there as here.
# (A binding cap on consumption is priced likewise.) So that market's optimum, which is a single
# expectation, is at least ours. This holds for *any* $\phi$; a better one only tightens it.
#
# `pg.evaluate` estimates both bounds on fresh paths, with the fitted value function as a control
# variate, and reports their gap in basis points a year. Since the upper bound is tight, the gap is
# each rule's loss. The chart leaves out losses below 0.001.

# %%
reports = {}
for name, model in models.items():
    problem, held_out = model.problem, model.sample(states, seed=12345 + seed)
    truth = truths[name].control(held_out)
    for method, rule in rules[name].items():
        control = rule.control(held_out)
        report = reports[name, method] = pg.evaluate(
            problem,
            rule,
            1.0,
            problem.market.factor_mean,
            seed=seed,
            paths=paths,
            guide=solved[name],
        )
        errors = {
            "u_rmse": pg.rmse(control.weights, truth.weights),
            "c_rmse": pg.rmse(control.consumption, truth.consumption),
        }
        run.record(
            "deployment", name, method, **errors, gap_bp=report.gap_bp, gap_se_bp=report.gap_se_bp
        )
    # Two unrelated discretisations of one problem.
    assert errors["u_rmse"] < 1e-4 and errors["c_rmse"] < 2e-4 and report.gap_bp < 1
run.show("deployment")

# %%
for name, axis in zip(models, pg.panels(2, height=2.6, sharex=True), strict=True):
    gaps = {method: reports[name, method].gap_bp for method in rules[name]}
    bars = axis.barh(
        list(gaps),
        np.maximum(list(gaps.values()), 1e-3),
        color=[colours[method] for method in gaps],
        log=True,
    )
    axis.bar_label(
        bars, [f"{gap:.3f}" if gap < 1 else f"{gap:.0f}" for gap in gaps.values()], padding=3
    )
    axis.set(
        xlabel="loss (basis points a year)",
        title=f"{name} model",
        xlim=(1e-3, 10 * max(1, *gaps.values())),
    )
    axis.invert_yaxis()
    verdict = "is already nearly optimal" if gaps["Myopic"] < 1 else "leaves something on the table"
    print(f"In the {name} model the myopic QP {verdict}: it loses ~{gaps['Myopic']:.2g} bp a year.")
run.finish()

# %% [markdown]
# ## What we found
#
# Repeating the paper's step gives a rule that is feasible at every state and matches the HJB
# solution, with a certificate that needs no such solution. One step from the actor repairs much of
# its portfolio, but inherits its level of $\lambda$ and so misjudges consumption; over a long
# horizon it may gain nothing, which is why we iterate. Over one year, as in the paper's model,
# hedging is worth almost nothing, and a static QP gets the portfolio right; dynamics earn their
# keep over long horizons.
#
# All this needs power utility, a constant covariance and continuous trading without costs. The
# certificate is about the model, not about the world: [16](16_your_market.ipynb) meets real data.
#
# ## Exercises
#
# 1. Set `gamma = 1`. Why do the myopic rule and `solve` coincide?
# 2. Flip the sign of the factor's correlation with returns. Which way does the hedge go?
# 3. In a new cell, evaluate `solved["long"]` with the one-step policy as `guide`. How much looser
#    is the upper bound?
