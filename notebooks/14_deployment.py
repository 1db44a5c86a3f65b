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
# This goes past the paper and runs in under two minutes. [17](17_whole_model.ipynb) then tries the same
# solver on other markets, utilities and limits.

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
# ## The decoder as a rule
#
# At the optimum the value's curvature is $\lambda_x$, and the decoder may use it in place of $P^{XX}$.
# The middle term of $g$ then vanishes. Write $\psi = \log\lambda$, and let
# $R = -x\lambda_x/\lambda$ be the relative risk aversion of the value. After dividing by $x\lambda$,
#
# $$
# \pi = \arg\max_{A\pi\,\le\,b}\ \pi^\top\big(\alpha + \Sigma_{RY}\,\psi_y\big) - \tfrac R2\pi^\top\Sigma\pi, \qquad U'(C) = \lambda, \text{ clipped to its bounds}.
# $$
#
# Every coefficient, and the bound $b$, is taken at the state. So one function $\psi(t, x, y)$ gives the
# action everywhere. With multipliers $\nu \ge 0$, the QP's optimality conditions are
#
# $$
# \alpha + \Sigma_{RY}\,\psi_y - R\,\Sigma\pi = A^\top\nu, \qquad \nu^\top(b - A\pi) = 0. \tag{1}
# $$
#
# ## An equation for the adjoint
#
# $\lambda$ is the worth of one more unit of wealth. At the optimum every use of that unit is equally
# good, so keep it in cash for a short time $h$. It earns $r$ and is discounted at $\rho$. It also
# *loosens the limits*. In money they read $A\,(x\pi) \le x\,b$, so the unit adds
# $\partial(xb)/\partial x$ of room, whose price is $\nu$. A binding bound $\bar C$ on consumption moves
# too. Hence
#
# $$
# \lambda_t = \mathbb E_t\big[e^{(r - \rho + \delta)h}\,\lambda_{t+h}\big], \qquad
# \delta = \nu^\top\Big(b + x\frac{\partial b}{\partial x}\Big) + \Big(\frac{U'(C)}{\lambda} - 1\Big)\frac{\partial\bar C}{\partial x}. \tag{2}
# $$
#
# $\lambda\delta$ is the paper's *moving-fibre* term: the multipliers, times the derivative of the limits
# in wealth. It is what a chart keeps when its latent is frozen ([01](01_chart.ipynb)). At the horizon,
# $\lambda = K\,U'(x)$, where $K$ is the weight on the bequest.
#
# ## One sweep
#
# Equation (2) needs the action only at the time that it is computing. So we can go backwards from the
# horizon, and *decode* each slice of $\psi$ before we *harvest* the next. No reference policy is ever
# valued over the whole horizon. That matters, because a poor reference can have an expected utility of
# minus infinity where the optimum's is finite.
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

# %% [markdown]
# Here is the sweep in full, for this model. With power utility and limits that ignore wealth,
# $\psi = -\gamma\log x + \phi(\tau, y)$, where $\tau$ is the time left. So $R = \gamma$, and a grid in $y$
# is enough. As $h \to 0$, Itô's formula turns (2) into
#
# $$
# \phi_\tau = r - \rho + \delta + \text{drift of }\psi + \tfrac12\,\text{variance of }\psi ,
# $$
#
# where the drift and the variance are those that wealth and the factor cause, at a fixed $\tau$.

# %%
m, cap = long_run.market, long_run.consumption.max_rate
grid, spacing = np.linspace(-1.0, 1.6, 53, retstep=True)
alpha, cross, noise = m.expected_excess(grid[:, None]), m.cross_covariance[:, 0], 0.1**2
program, steps = pg.QuadraticProgram(m.covariance, long_run.feasible), int(50 * horizon) + 50

phi = np.zeros_like(grid)  # log K
for _ in range(steps):
    slope = np.gradient(phi, spacing, edge_order=2)
    pi, nu, _ = program.solve((alpha + np.outer(slope, cross)) / gamma)  # decode; this nu is over R
    c = np.minimum(np.exp(-phi / gamma), cap)
    delta = gamma * nu @ long_run.feasible.bound + (c**-gamma * np.exp(-phi) - 1) * cap
    risk = ((pi @ m.covariance) * pi).sum(1)
    growth = m.risk_free + (pi * alpha).sum(1) - c - risk / 2  # of log wealth
    drift = -gamma * growth + 0.1 * (0.3 - grid) * slope + noise / 2 * np.gradient(slope, spacing)
    variance = gamma**2 * risk - 2 * gamma * (pi @ cross) * slope + noise * slope**2
    phi += (
        horizon / steps * (m.risk_free - long_run.discount + delta + drift + variance / 2)
    )  # harvest

# %% [markdown]
# `pg.solve` does the same with better numerics. It fits $\psi$ to scattered factor values, which
# works for up to five factors. It takes implicit steps of high order, so some tens are enough. And it
# adds an axis for wealth only if the utility or the limits call for one.

# %%
solved = {name: pg.solve(model.problem, seed=seed) for name, model in models.items()}
truths = {name: pg.HJB(model.problem) for name, model in models.items()}

usual = np.abs(grid - 0.3) < 0.5
distance = pg.rmse(pi[usual], solved["long"].weights(0.0, 1.0, grid[usual]))
print(f"At the start, the weights of the sweep above are within ~{distance:.0e} of solve's.")
assert distance < 5e-4  # a week's step, over a few years' memory, errs by 1% of a hedge of 0.02
solved["long"].weights(t=0.0, wealth=1.0, factors=0.3).round(3)

# %% [markdown]
# `pg.HJB` is our ground truth. It solves the HJB equation by finite differences on a fine grid, which
# is possible with one factor, and it shares no approximation with `solve`.
#
# ## The rivals
#
# Equal weights and the myopic QP (no hedging term) get the optimal consumption, so that only their
# portfolios are judged. DPO is the trained actor. From it come two recoveries, which must not be
# confused:
#
# - **Algorithm 1** is the paper's method. It harvests at each state, along rollouts from that state's
#   own wealth. It gives actions only at the states that we pass.
# - **One round** is `solve` with `max_rounds=1`: it harvests the actor's adjoint over the whole
#   horizon, and then decodes it. It reads the actor *at unit wealth alone*, as if the same proportions
#   were held at any wealth. It can be called everywhere.
#
# Over a year, wealth stays near where it starts. Over a decade of consumption it does not, and the two
# are different policies.

# %%
rules, held_out, recovered = {}, {}, {}
for name, model in models.items():
    problem, best = model.problem, solved[name]
    actor = model.train(seed=seed, epochs=epochs, device=device)
    with warnings.catch_warnings():  # stopping early is the point
        warnings.filterwarnings("ignore", "solve has not converged")
        one_round = pg.solve(problem, seed=seed, reference=actor, max_rounds=1)
    equal = pg.FixedWeights(
        problem, np.full(problem.market.n, 1 / problem.market.n), best.consumption
    )
    rules[name] = {
        "Equal weights": equal,
        "Myopic": best.myopic(),
        "DPO": actor,
        "One round": one_round,
        "solve": best,
    }
    where = held_out[name] = model.sample(states, seed=12345 + seed)
    budget = {"seed": seed, "steps": max(model.steps, round(4 * problem.horizon))}
    levels = pg.harvest_levels(problem, actor, where, **budget)
    shift = pg.estimate_shift(problem, actor, where, levels, **budget)
    recovered[name] = pg.recover_qp(pg.Hamiltonian(problem, where, levels, shift)).control

# %%
colours = pg.COLOURS | {"One round": "#56B4E9"}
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
# Any policy's value is a lower bound on the best one. For a bound from above, which needs no ground
# truth, we find *prices* under which no feasible plan costs more than today's wealth. Nobody can do
# better than an investor who simply goes shopping at those prices.
#
# Write $\theta = X\pi$ for the money held, and the limits as $A\theta \le b_0 + X b_1$. Fixed bounds on
# weights have $b_0 = 0$, and a limit in money has $b_1 = 0$. A curved limit can be replaced by its
# tangent, $b_1 = b + x\,\partial b/\partial x$, if that only loosens it: this is where the limits must be
# convex. So $\nu^\top b_1$ is the first term of $\delta$ in (2). We leave out bounds on consumption, which
# are priced in the same way and give the second.
#
# **Step 1. Prices.** Follow the decoded rule, with wealth $\hat X$ and weights $\hat\pi$. Take $R$, $\psi_y$, $\nu$,
# $b_0$ and $b_1$ along *that* path, so that they do not depend on any rival. Let the *deflator* $M$ start
# at any $M_0 > 0$, respond to shocks as $\lambda$ does, and fall at the rate at which cash earns interest
# and room:
#
# $$
# \frac{dM}{M} = -(r + \nu^\top b_1)\,dt + \big(-R\,\hat\pi^\top v + \psi_y^\top\sigma_Y\big)\,dW .
# $$
#
# **Step 2. The cost of any plan.** Take any other feasible plan $(\theta, C)$, with wealth $X$, on the
# same shocks. By the product rule, the drift of $MX$ is
#
# $$
# M\,\big[-C - X\nu^\top b_1 + \theta^\top(\alpha + \Sigma_{RY}\psi_y - R\,\Sigma\hat\pi)\big].
# $$
#
# By (1), the last bracket is $A^\top\nu$. With the *slack* $\ell = b_0 + Xb_1 - A\theta \ge 0$, the drift
# is therefore $M\,(-C + \nu^\top b_0 - \nu^\top\ell)$. Integrate, and take means:
#
# $$
# \mathbb E\Big[\int_0^T MC\,dt + M_TX_T\Big] = M_0x_0 + \mathbb E\int_0^T M\,\nu^\top(b_0 - \ell)\,dt. \tag{3}
# $$
#
# (If the noise in $MX$ is only a local martingale, then $X \ge 0$ makes the left side smaller. The bound
# still holds, provided that its means are finite.)
#
# **Step 3. Shopping.** At the price $m$, the most that utility can exceed cost is
# $\tilde U_t(m) = \max_c\,[e^{-\rho t}U(c) - mc]$. So any $C$ has
#
# $$
# e^{-\rho t}U(C) = \tilde U_t(M) + MC - F_t, \qquad F_t \ge 0, \tag{4}
# $$
#
# which defines the *Fenchel gap* $F_t$. It is zero exactly if $e^{-\rho t}U'(C) = M$; this is where $U$
# must be concave. Final wealth has a gap $F_T$ of the same kind, with $KU$ in place of $U$.
#
# **Step 4. Add up.** Sum (4) over time, take means, and replace the cost by (3):
#
# $$
# \text{value} = \underbrace{M_0x_0 + \mathbb E\Big[\int_0^T\big(\tilde U_t(M) + M\nu^\top b_0\big)\,dt + \tilde U_T(M_T)\Big]}_{\text{the same for every plan}}
# \;-\; \mathbb E\Big[\int_0^T\big(F_t + M\nu^\top\ell\big)\,dt + F_T\Big].
# $$
#
# The second part is never negative. So the first is an upper bound on every plan's value, and the
# second is this plan's distance from it.
#
# We used (1) and nothing else of $\psi$. The bound holds however rough the field is. If $\lambda$ also
# obeys (2) and its condition at the horizon, then $M_0 = \lambda_0$ gives $M = e^{-\rho t}\lambda$ throughout,
# and the decoded rule has no gap at all. A small error in $\psi$ leaves a gap of the order of its square.
#
# We check the identity by plain simulation. One stock has a weight of at most 0.4, which binds, and
# only final wealth counts. The rival holds 0.2.

# %%
r, premium, sigma, aversion, most, rival, years = 0.03, 0.06, 0.2, 2.0, 0.4, 0.2, 5.0
price = premium - aversion * sigma**2 * most  # nu, from (1)
W = np.sqrt(years) * np.random.default_rng(seed).standard_normal(100_000)

M_0 = np.exp((1 - aversion) * (r + most * premium - aversion * (sigma * most) ** 2 / 2) * years)
exposure, fall = -aversion * sigma * most, r + price * most
M = M_0 * np.exp(-(fall + exposure**2 / 2) * years + exposure * W)
X = np.exp((r + rival * premium - (rival * sigma) ** 2 / 2) * years + rival * sigma * W)

shopping = -2 * np.sqrt(M)  # the maximum of -1 / c - M c
fenchel = shopping + M * X + 1 / X
slack = M_0 * -np.expm1(
    -price * (most - rival) * years
)  # the integral, since E[M X] fades at nu l / X
distance = M_0 + shopping + 1 / X  # the bound, less the rival's utility
print(f"Bound less value: {distance.mean():.4f} +- {distance.std() / len(W) ** 0.5:.4f}")
print(f"Fenchel gap {fenchel.mean():.4f} + priced slack {slack:.4f} = {fenchel.mean() + slack:.4f}")
assert fenchel.min() > -1e-12
assert abs(distance.mean() - fenchel.mean() - slack) < 4 * (M * X).std() / len(W) ** 0.5

# %% [markdown]
# `pg.evaluate` reports both bounds as *certainty equivalents*: the sure level of consumption and final
# wealth that has the same utility. Their gap is in basis points a year. It values a rule by a sweep
# like the one above, and then corrects that value by simulation, so that little noise is left. The
# upper bound is the decoded rule's value plus its gaps.
#
# Since the bound is tight, the gap is each rule's loss. Algorithm 1 has none, because it cannot be
# called along a path. The figure leaves out losses below 0.001.

# %%
reports = {}
for name, model in models.items():
    problem, truth = model.problem, truths[name].control(held_out[name])
    controls = {method: rule.control(held_out[name]) for method, rule in rules[name].items()}
    for method, control in ({"Algorithm 1": recovered[name]} | controls).items():
        errors = dict(zip(("u_rmse", "c_rmse"), map(pg.rmse, control, truth), strict=True))
        run.record("deployment", name, method, **errors)
    for method, rule in rules[name].items():
        start = 1.0, problem.market.factor_mean
        report = pg.evaluate(problem, rule, *start, seed=seed, paths=paths, guide=solved[name])
        run.record("deployment", name, method, gap_bp=report.gap_bp, gap_se_bp=report.gap_se_bp)
        reports[name, method] = report
    # The last row is solve's: two unrelated discretisations of one problem.
    assert errors["u_rmse"] < 1e-4 and errors["c_rmse"] < 2e-4 and report.gap_bp < 0.01
    apart = pg.rmse(recovered[name].consumption, controls["One round"].consumption)
    print(f"In the {name} model, Algorithm 1 and one round are ~{apart:.1e} apart in consumption.")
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

# %% [markdown]
# ## When a certificate cannot tell
#
# A sample says nothing of states that its paths never reach. This gambler holds the optimal weight,
# but goes to four times his wealth once he has lost 30%. That happens in under one life in ten thousand,
# and yet it decides his expected utility. So `evaluate` pushes a quarter of its paths to unlikely
# states, and weights them down accordingly. If a few of them then carry the mean, it says so.

# %%
casino = pg.Problem(pg.Market(0.06, 0.04, 0.03), pg.CRRA(5), 5.0)
gambler = pg.Rule(casino, lambda time_left, wealth, _: (0.3 + 3.7 * (wealth < 0.7))[:, None])
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    report = pg.evaluate(casino, gambler, seed=seed)
print(f"A loss of ~{report.gap_bp:.0f} +- ~{report.gap_se_bp:.0f} bp a year, and a warning:")
print(*(warning.message for warning in caught))
assert caught and report.gap_bp > 100
run.finish()

# %% [markdown]
# ## What we found
#
# Decoding and harvesting in one sweep gives a rule that is feasible at every state and matches the HJB
# solution, with a certificate that needs no such solution. A single recovery from the actor repairs
# much of its portfolio, but inherits the actor's level of $\lambda$, and so misjudges consumption over
# a long horizon. It can then lose as much as the actor itself. Over one year, as in the paper's model, hedging is worth almost nothing, and a static
# QP gets the portfolio right. Dynamics earn their keep over long horizons.
#
# All this assumes continuous trading without costs. The certificate is about the model, not about the
# world: [16](16_your_market.ipynb) meets real data.
#
# ## Exercises
#
# 1. Set `gamma = 1`. Why do the myopic rule and `solve` coincide?
# 2. Flip the sign of the factor's correlation with returns. Which way does the hedge go?
# 3. In a new cell, evaluate `solved["long"]` with the one-round policy as `guide`. How much looser
#    is the upper bound?
# 4. In the check of the identity, double `M_0`. Is the first part still an upper bound? Is it tight?
