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
# This goes past the paper and runs in under two minutes. [17](17_whole_model.ipynb) then tries the
# same solver on other markets, utilities and limits.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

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
# ## Is a rule enough?
#
# An open-loop plan may use the whole history of the shocks. A *feedback rule* sees only the current
# state. The paper's Proposition OA.1.2 says that nothing is lost by that, if the value $V$ is
# smooth.
#
# Let only final wealth count, with no discounting. By Itô's formula, $V(t, S_t)$ has under any plan
# the drift
#
# $$
# \frac{\partial V}{\partial t} + \text{terms free of }\pi + \mathbb H^V(\pi), \qquad
# \mathbb H^V(\pi) = x\,\pi^\top(V_x\,\alpha + \Sigma_{RY}V_{xy}) + \tfrac12x^2V_{xx}\,\pi^\top\Sigma\pi .
# $$
#
# $\mathbb H^V$ is the generalized Hamiltonian with the derivatives of $V$ as its adjoints, and no
# shift. The *Hamilton-Jacobi-Bellman* (HJB) equation, the paper's (5), says that the largest drift
# is zero. So a plan's drift is minus its *shortfall* from the maximum of $\mathbb H^V$. At the
# horizon $V = U$, and therefore
#
# $$
# V(0, s) - J = \mathbb E\int_0^T\big[\max_\pi\mathbb H^V(\pi) - \mathbb H^V(\pi_t)\big]\,dt \;\ge\; 0 .
# $$
#
# The maximiser depends only on the current state, and it has no shortfall. We try it against two
# plans that remember, in a model with one asset and one factor whose $V$ is known (`pg.Riccati`).
# One acts on the factor's average so far. The other sells out while wealth is more than 5% below
# its peak. To cut the noise, we take the $dW$ part of $dV$ off each payoff: its mean is zero.

# %%
small, x, y = pg.riccati_model("hedging").problem, 1.0, 0.3
known, market, rng = pg.Riccati(small), small.market, np.random.default_rng(seed)
N, lives, power = 96, 2048, 1 - small.utility.gamma
h, shocks = small.horizon / N, rng.standard_normal((N, lives, 2)) * np.sqrt(small.horizon / N)


def feedback_rule(past):
    """A plan maps the list of states so far to today's weights."""
    return known.control(past[-1]).weights


def average_factor(past):
    return feedback_rule([pg.States(past[-1].t, x, np.mean([s.factors for s in past], 0))])


def stop_loss(past):
    is_near_peak = past[-1].wealth > 0.95 * np.max([s.wealth for s in past], 0)
    return feedback_rule(past) * is_near_peak[:, None]


# %%
def live(plan):
    """On each path: the payoff less its noise, and the integral of the shortfall."""
    past, noise, shortfall = [pg.States(np.zeros(lives), x, y)], 0, 0
    for dW in shocks:
        now, pi = past[-1], plan(past)
        V, best = known.levels(now), known.control(now)
        maximand = pg.Hamiltonian(small, now, V, None)
        shortfall += h * (maximand(best) - maximand(best._replace(weights=pi)))
        shock, push = (pi @ market.return_loading * dW).sum(1), dW @ market.factor_loading.T
        V_y = now.wealth * V.p_xy[:, 0] / power  # V is a power of wealth
        noise += V.lambda_x * now.wealth * shock + V_y * push[:, 0]
        growth = pi * (market.expected_excess(now.factors) - pi @ market.covariance / 2)
        wealth = now.wealth * np.exp((market.risk_free + growth[:, 0]) * h + shock)
        factor = now.factors + market.speed * (market.factor_mean - now.factors) * h + push
        past.append(pg.States(now.t + h, wealth, factor))
    return past[-1].wealth ** power / power - noise, shortfall


# %%
V_0 = x * known.levels(pg.States(0.0, x, y)).lambda_x[0] / power
in_cash = (x * np.exp(market.risk_free * small.horizon)) ** power / power
rows = {}
for plan in (feedback_rule, average_factor, stop_loss):
    payoff, shortfall = live(plan)
    error = (payoff + shortfall).std() / np.sqrt(lives)
    rows[plan.__name__.replace("_", " ")] = V_0 - payoff.mean(), shortfall.mean(), error
    # Four standard errors, and the time step: one step's share of all that investing gains over cash.
    assert abs(V_0 - payoff.mean() - shortfall.mean()) < 4 * error + (V_0 - in_cash) / N
print(f"V = {V_0:.4f}, against {in_cash:.4f} in cash.")
pd.DataFrame(rows, index=["V - J", "shortfall", "standard error"]).T.map("{:.4f}".format)

# %% [markdown]
# The rule attains $V$, and each plan with a memory loses just its shortfall. So we may look for a
# rule.
#
# ## The reduced shift
#
# Under a feedback reference, the adapted adjoint $\lambda = \lambda^X$ is a function of the state,
# $\lambda(t, x, y)$. Write $\lambda_x$ and $\lambda_y$ for its slopes. Itô's formula then gives its
# response to shocks:
#
# $$
# Z^X = \lambda_x\,x\,\pi_{\rm ref}^\top v + \lambda_y^\top\sigma_Y .
# $$
#
# The shift is $\zeta^X = Z^X - P^{XX}x\,\pi_{\rm ref}^\top v - P^{XY}\sigma_Y$, by the paper's
# (37). Put it into the QP's linear term
# $g = x\,[\lambda\alpha + v\zeta^{X\top} + \Sigma_{RY}P^{YX}]$, the paper's (20). The mixed adjoint
# cancels:
#
# $$
# g = x\,\big[\lambda\,\alpha(y) + x\,(\lambda_x - P^{XX})\,\Sigma\pi_{\rm ref} + \Sigma_{RY}\lambda_y\big].
# $$
#
# A regression on $n + k$ shocks has become $1 + k$ slopes. We check the last two terms against the
# regression, with slopes from differences on common draws, under an arbitrary rule that reacts to
# both wealth and the factor. Independent copies of one state give the standard error.

# %%
rough = pg.Rule(
    small, lambda time_left, wealth, factor: (2 * wealth - 2).tanh()[:, None] / 2 + factor
)
budget, copies = {"seed": seed, "steps": 64}, np.zeros(32)


def levels_at(wealth, factor):
    state = pg.States(copies, wealth, factor)
    return pg.harvest_levels(small, rough, state, continuations=256, **budget)


here, state = levels_at(x, y), pg.States(copies, x, y)
slope_in_x = (levels_at(x + 0.01, y).lambda_x - levels_at(x - 0.01, y).lambda_x) / 0.02
slope_in_y = (levels_at(x, y + 0.01).lambda_x - levels_at(x, y - 0.01).lambda_x) / 0.02
middle = x**2 * (slope_in_x - here.p_xx) * (rough.control(state).weights @ market.covariance)[:, 0]
last = x * slope_in_y * market.cross_covariance[0, 0]
shift = pg.estimate_shift(small, rough, state, here, outer=2048, **budget)
first = x * here.lambda_x * market.expected_excess(state.factors)[:, 0]
regressed = pg.Hamiltonian(small, state, here, shift).linear[:, 0] - first

# Four standard errors, and the time step: the regression sees the slopes with one of the steps gone.
error = (regressed - middle - last).std(ddof=1) / np.sqrt(len(copies))
allowed = 4 * error + abs((middle + last).mean()) / budget["steps"]
print(f"From the slopes: {middle.mean():.5f} + {last.mean():.5f} = {(middle + last).mean():.5f}")
print(f"From the regression: {regressed.mean():.5f}. They may differ by {allowed:.5f}.")
assert abs((regressed - middle - last).mean()) < allowed < min(abs(middle.mean()), abs(last.mean()))

# %% [markdown]
# ## The decoder as a rule
#
# At the optimum the value's curvature is $\lambda_x$, and the decoder may use it in place of
# $P^{XX}$. The middle term of $g$ then vanishes. Write $\psi = \log\lambda$, and let
# $\gamma_V = -x\lambda_x/\lambda$ be the relative risk aversion of the value. After dividing by
# $x\lambda$,
#
# $$
# \pi = \arg\max_{A\pi\,\le\,b}\ \pi^\top\big(\alpha + \Sigma_{RY}\,\psi_y\big) - \tfrac12\gamma_V\,\pi^\top\Sigma\pi, \qquad U'(C) = \lambda, \text{ clipped to its bounds}.
# $$
#
# The term in $\psi_y$ is the *hedge* against the factors. Every coefficient, and the bound $b$, is
# taken at the state. So one function $\psi(t, x, y)$ gives the action everywhere. Its multipliers
# $\nu \ge 0$ are those of [04](04_qp_recovery.ipynb), divided by $x\lambda$ too. The optimality
# conditions are
#
# $$
# \alpha + \Sigma_{RY}\,\psi_y - \gamma_V\,\Sigma\pi = A^\top\nu, \qquad \nu^\top(b - A\pi) = 0. \tag{a}
# $$
#
# ## An equation for the adjoint
#
# $\lambda$ is the worth of one more unit of wealth. At the optimum every use of that unit is
# equally good, so keep it in cash for a short time $h$. It earns $r$ and is discounted at $\rho$.
# It also *loosens the limits*. In money they read $A\,(x\pi) \le x\,b$, so the unit adds
# $\partial(xb)/\partial x$ of room, whose price is $\nu$. A binding bound $\bar C$ on consumption
# moves too. With $\delta$ for the yearly return on all that room,
#
# $$
# \lambda(t, S_t) = \mathbb E_t\big[e^{(r - \rho + \delta)h}\,\lambda(t + h, S_{t+h})\big], \qquad
# \delta = \nu^\top\Big(b + x\frac{\partial b}{\partial x}\Big) + \Big(\frac{U'(C)}{\lambda} - 1\Big)\frac{\partial\bar C}{\partial x}. \tag{b}
# $$
#
# $\lambda\delta$ is the multipliers, times the derivative of the limits in wealth. It is the last
# term of the paper's (19), if money is the control. (With weights, as in the paper, the part
# $\nu^\top b$ comes from the other term.) A feasible set that moves with the state is a *moving
# fibre*, and this term is what a chart keeps when its latent is frozen ([01](01_chart.ipynb)). At
# the horizon, $\lambda = K\,U'(x)$.
#
# ## One sweep
#
# Equation (b) needs the action only at the time that it is computing. So we can *sweep* backwards
# from the horizon, and decode each time's slice of $\psi$ before we harvest the next. No reference
# policy is ever valued over the whole horizon. That matters, because a poor reference can have an
# expected utility of minus infinity where the optimum's is finite.
#
# To give hedging something to do, we build a second model: ten assets, at most 30% in each, and a
# slow factor that rises when prices fall. The factor is the market's *Sharpe ratio*, its excess
# return over its volatility. We call this the *long* model. The *paper* model is that of
# [09](09_predictable_returns.ipynb), over one year, with a cap on consumption.

# %%
covariance = pg.cap_model(10).problem.market.covariance
# Each asset's covariance with the market's shock.
beta = covariance.mean(1) / np.sqrt(covariance.mean())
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
# $\psi = -\gamma\log x + \phi(\tau, y)$ for some function $\phi$. So $\gamma_V = \gamma$, and a
# grid in $y$ is enough. As $h \to 0$, Itô's formula turns (b) into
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

phi, h = np.zeros_like(grid), horizon / steps  # log K
for _ in range(steps):
    slope = np.gradient(phi, spacing, edge_order=2)
    pi, nu, _ = program.solve((alpha + np.outer(slope, cross)) / gamma)  # decode: nu / gamma_V
    c = np.minimum(np.exp(-phi / gamma), cap)
    delta = gamma * nu @ long_run.feasible.bound + (c**-gamma * np.exp(-phi) - 1) * cap
    risk = ((pi @ m.covariance) * pi).sum(1)
    growth = m.risk_free + (pi * alpha).sum(1) - c - risk / 2  # of log wealth
    drift = -gamma * growth + 0.1 * (0.3 - grid) * slope + noise / 2 * np.gradient(slope, spacing)
    variance = gamma**2 * risk - 2 * gamma * (pi @ cross) * slope + noise * slope**2
    phi += h * (m.risk_free - long_run.discount + delta + drift + variance / 2)  # harvest

# %% [markdown]
# `pg.solve` does the same with better numerics. It fits $\psi$ to scattered factor values, which
# works for up to five factors ([21](21_many_factors.ipynb) has a form for more). It takes implicit steps of high order, so some tens are enough. And
# it adds an axis for wealth only if the utility or the limits call for one.

# %%
solved = {name: pg.solve(model.problem, seed=seed) for name, model in models.items()}
truths = {name: pg.HJB(model.problem) for name, model in models.items()}

usual = np.abs(grid - 0.3) < 0.5
distance = pg.rmse(pi[usual], solved["long"].weights(0.0, 1.0, grid[usual]))
hedge = pg.rmse(pi[usual], solved["long"].myopic().weights(0.0, 1.0, grid[usual]))
# Only the hedge can be wrong. Its last slice is one of the steps short, each step errs by the share
# kappa h, and the differences by the squared spacing. solve's own accuracy is 1e-5.
allowed = hedge * (1 / steps + 0.1 * h + spacing**2) + 1e-5
print(f"At the start, the two sweeps' weights are {distance:.0e} apart, and may be {allowed:.0e}.")
assert distance < allowed
solved["long"].weights(t=0.0, wealth=1.0, factors=0.3).round(3)

# %% [markdown]
# `pg.HJB` is our ground truth. It solves the HJB equation by finite differences on a fine grid,
# which is possible with one factor, and it shares no approximation with `solve`.
#
# ## The rivals
#
# Equal weights and the *myopic* QP, which leaves out the hedge, get the optimal consumption, so
# that only their portfolios are judged. DPO is the trained actor ([05](05_cap.ipynb)). From it come
# two recoveries, which must not be confused:
#
# - **Algorithm 1** is the paper's method. It harvests at each state, along rollouts from that
#   state's own wealth. It gives actions only at the states that we pass.
# - **One round** is `solve` with `max_rounds=1`: it harvests the actor's adjoint over the whole
#   horizon, and then decodes it. It reads the actor *at unit wealth alone*, as if the same
#   proportions were held at any wealth. It can be called everywhere.
#
# Over a year, wealth stays near where it starts. Over a decade of consumption it does not, and the
# two are different policies.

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
dashes = {
    "Equal weights": {"ls": "-.", "marker": "x", "markevery": (2, 8)},
    "Myopic": {"ls": "--", "marker": "^", "markevery": (5, 8)},
    "DPO": {"marker": "s", "markevery": 8},
    "One round": {"ls": "--", "marker": "o", "markevery": (3, 8)},
    "solve": {"lw": 3, "alpha": 0.6},
    "Exact": {"ls": ":"},
}
left, right = pg.panels(2)
for method, rule in (rules["long"] | {"Exact": truths["long"]}).items():
    control, style = rule.control(line), {"color": colours[method]} | dashes[method]
    left.plot(
        line.factors, control.weights.sum(1), label="HJB" if method == "Exact" else method, **style
    )
    right.plot(line.factors, control.consumption, **style)
left.set(xlabel="factor $y$: the market's Sharpe ratio", ylabel="share of wealth in risky assets")
right.set(xlabel="factor $y$: the market's Sharpe ratio", ylabel="consumption $C / x$ (a year)")
left.figure.legend(loc="outside upper center", ncols=6, title="The long model, at its start")
plt.show()

# %% [markdown]
# ## A certificate
#
# Any policy's value is a lower bound on the best one. For a bound from above, which needs no ground
# truth, we find *prices* under which no feasible plan costs more than today's wealth. Nobody can do
# better than an investor who simply goes shopping at those prices.
#
# Write the limits on the money held, $X\pi$, as $A\,X\pi \le b_0 + X b_1$. Fixed bounds on weights
# have $b_0 = 0$, and a limit in money has $b_1 = 0$. A curved limit can be replaced by its tangent,
# $b_1 = b + x\,\partial b/\partial x$, if that only loosens it: this is where the limits must be
# convex. So $\nu^\top b_1$ is the first term of $\delta$ in (b). We leave out bounds on
# consumption, which are priced in the same way and give the second.
#
# **Step 1. Prices.** Follow the rule that is decoded from $\psi$, whose weights we call $\pi_\psi$.
# Take $\gamma_V$, $\psi_y$, $\nu$, $b_0$ and $b_1$ along *its* path, so that they do not depend on
# any rival. The *deflator* $D$ is today's price of money at a later time, on each path. Let it
# start at any $D_0 > 0$, respond to shocks as $\lambda$ does, and fall at the rate at which cash
# earns interest and room:
#
# $$
# \frac{dD}{D} = -(r + \nu^\top b_1)\,dt + \big(-\gamma_V\,\pi_\psi^\top v + \psi_y^\top\sigma_Y\big)\,dW .
# $$
#
# **Step 2. The cost of any plan.** Take any other feasible plan $(\pi, C)$, with wealth $X$, on the
# same shocks. By the product rule, the drift of $DX$ is
#
# $$
# D\,\big[-C - X\nu^\top b_1 + X\pi^\top(\alpha + \Sigma_{RY}\psi_y - \gamma_V\,\Sigma\pi_\psi)\big].
# $$
#
# By (a), the last bracket is $A^\top\nu$. With the *slack* $\Gamma = b_0 + Xb_1 - A\,X\pi \ge 0$,
# the drift is therefore $D\,(-C + \nu^\top b_0 - \nu^\top\Gamma)$. Integrate, and take means:
#
# $$
# \mathbb E\Big[\int_0^T DC\,dt + D_TX_T\Big] = D_0X_0 + \mathbb E\int_0^T D\,\nu^\top(b_0 - \Gamma)\,dt. \tag{c}
# $$
#
# (If the noise in $DX$ is only a local martingale, then $X \ge 0$ makes the left side smaller. The
# bound still holds, provided that its means are finite.)
#
# **Step 3. Shopping.** At the price $D$, the most that utility can exceed cost is
# $U^\dagger_t(D) = \max_C\,[e^{-\rho t}U(C) - DC]$. So any $C$ has
#
# $$
# e^{-\rho t}U(C) = U^\dagger_t(D) + DC - F_t, \qquad F_t \ge 0, \tag{d}
# $$
#
# which defines the *Fenchel gap* $F_t$. It is zero exactly if $e^{-\rho t}U'(C) = D$; this is where
# $U$ must be concave. Final wealth has a gap $F_T$ of the same kind, with $KU$ in place of $U$.
#
# **Step 4. Add up.** Sum (d) over time, take means, and replace the cost by (c):
#
# $$
# J = \underbrace{D_0X_0 + \mathbb E\Big[\int_0^T\big(U^\dagger_t(D) + D\nu^\top b_0\big)\,dt + U^\dagger_T(D_T)\Big]}_{\text{the same for every plan}}
# \;-\; \mathbb E\Big[\int_0^T\big(F_t + D\nu^\top\Gamma\big)\,dt + F_T\Big].
# $$
#
# The second part is never negative. So the first is an upper bound on every plan's value, and the
# second is this plan's distance from it.
#
# We used (a) and nothing else of $\psi$. The bound holds however rough $\psi$ is. If $\lambda$ also
# obeys (b) and its condition at the horizon, then $D_0 = \lambda(0, S_0)$ gives
# $D = e^{-\rho t}\lambda$ throughout, and the decoded rule has no gap at all. A small error in
# $\psi$ leaves a gap of the order of its square.
#
# We check the identity by plain simulation. One stock has a weight of at most 0.4, which binds, and
# only final wealth counts, with $U(x) = -1/x$. The rival holds 0.2.

# %%
r, premium, v, aversion, most, rival, years = 0.03, 0.06, 0.2, 2.0, 0.4, 0.2, 5.0
price = premium - aversion * v**2 * most  # nu, from (a)
W = np.sqrt(years) * np.random.default_rng(seed).standard_normal(100_000)

D_0 = np.exp((1 - aversion) * (r + most * premium - aversion * (v * most) ** 2 / 2) * years)
exposure, fall = -aversion * v * most, r + price * most
D = D_0 * np.exp(-(fall + exposure**2 / 2) * years + exposure * W)
X = np.exp((r + rival * premium - (rival * v) ** 2 / 2) * years + rival * v * W)

shopping = -2 * np.sqrt(D)  # the maximum of -1 / C - D C
fenchel = shopping + D * X + 1 / X
# The priced slack in closed form, since E[D X] fades at the rate nu Gamma / X.
slack = D_0 * -np.expm1(-price * (most - rival) * years)
distance = D_0 + shopping + 1 / X  # the bound, less the rival's utility
print(f"Bound less value: {distance.mean():.4f} +- {distance.std() / len(W) ** 0.5:.4f}")
print(f"Fenchel gap {fenchel.mean():.4f} + priced slack {slack:.4f} = {fenchel.mean() + slack:.4f}")
assert fenchel.min() > -1e-12
assert (
    abs(distance.mean() - fenchel.mean() - slack) < 4 * (D * X).std() / len(W) ** 0.5
)  # no time step

# %% [markdown]
# `pg.evaluate` reports both bounds as *certainty equivalents*: the sure level of consumption and
# final wealth that has the same utility. Their gap is in *basis points* (bp), hundredths of a
# percent, a year. It values a rule by a sweep like the one above, and then corrects that value by
# simulation, so that little noise is left. The upper bound is the decoded rule's value plus its
# gaps.
#
# Since the bound is tight, the gap is each rule's loss. Algorithm 1 has none, because it cannot be
# called along a path. The table has that gap and its standard error, and the root mean squared
# errors of the weights (`u_rmse`) and of consumption (`c_rmse`) against `pg.HJB`. Rows marked `~`
# depend on training. Below a thousandth of a basis point we print no digits: they depend on the
# steps that a sweep happens to choose, and so on the processor.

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
    # The last row is solve's. It states an accuracy of 1e-5 with one factor, and a loss is second order.
    assert max(errors.values()) < 1e-5 and report.gap_bp < 1e-3
    apart = pg.rmse(recovered[name].consumption, controls["One round"].consumption)
    print(f"In the {name} model, Algorithm 1 and one round are ~{apart:.1e} apart in consumption.")

table = run.show("deployment", steady=("Equal weights", "Myopic", "solve"))
for cell in run.results.query("table == 'deployment'").itertuples():
    if cell.metric.endswith("_bp") and cell.value < 1e-3:
        table.loc[(cell.case, cell.method), cell.metric] = "<1e-03"
table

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
        bars,
        [
            "below 0.001" if gap < 1e-3 else f"{gap:.2g}" if gap < 10 else f"{gap:.0f}"
            for gap in gaps.values()
        ],
        padding=3,
    )
    axis.set(
        xlabel="loss (basis points a year)",
        title=f"{name} model",
        xlim=(1e-3, 10 * max(1, *gaps.values())),
    )
    axis.invert_yaxis()
    verdict = "is already nearly optimal" if gaps["Myopic"] < 1 else "leaves something on the table"
    print(f"In the {name} model the myopic QP {verdict}: it loses {gaps['Myopic']:.2g} bp a year.")

# %% [markdown]
# ## When a certificate cannot tell
#
# A sample says nothing of states that its paths never reach. This gambler holds the optimal weight,
# but goes to four times his wealth once he has lost 30%. That happens in under one life in ten
# thousand, and yet it decides his expected utility. So `evaluate` pushes a quarter of its paths to
# unlikely states, and weights them down accordingly. If a few of them then carry the mean, it says
# so.

# %%
casino = pg.Problem(pg.Market(0.06, 0.04, 0.03), pg.CRRA(5), 5.0)
gambler = pg.Rule(casino, lambda time_left, wealth, _: (0.3 + 3.7 * (wealth < 0.7))[:, None])
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    report = pg.evaluate(casino, gambler, seed=seed)
print(
    f"A loss of {round(report.gap_bp, -2):.0f} +- {round(report.gap_se_bp, -2):.0f} bp a year, and a warning:"
)
print(*(warning.message for warning in caught))
assert caught and report.gap_bp > 100
run.finish()

# %% [markdown]
# ## What we found
#
# A feedback rule can do all that a plan with a memory can. Decoding and harvesting in one sweep
# gives a rule that is feasible at every state and matches the HJB solution, with a certificate that
# needs no such solution. A single recovery from the actor repairs much of its portfolio, but
# inherits the actor's level of $\lambda$, and so misjudges consumption over a long horizon. It can
# then lose as much as the actor itself. Over one year, as in the paper's model, hedging is worth
# almost nothing, and a static QP gets the portfolio right. Dynamics earn their keep over long
# horizons.
#
# All this assumes continuous trading without costs. The certificate is about the model, not about
# the world: [16](16_your_market.ipynb) meets real data.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Give the long model $\gamma = 1$, which is log utility. Why do the myopic rule and `solve`
# coincide?
#
# <details>
# <summary>Answer</summary>
#
# With log utility, what wealth will earn *adds* to the value and does not scale it. So $V$ is a
# multiple of $\log x$ plus a function of time and the factor, and $\lambda = V_x$ does not depend
# on $y$. Then $\psi_y = 0$, and there is no hedge in (a).
#
# ```python
# from dataclasses import replace
#
# logarithmic = pg.solve(replace(long_run, utility=pg.CRRA(1)), seed=seed)
# for name, policy in (("log utility", logarithmic), ("the long model", solved["long"])):
#     hedge = policy.control(line).weights - policy.myopic().control(line).weights
#     print(f"{name}: the hedge is at most {np.abs(hedge).max():.3f} in any asset")
# ```
#
# ```text
# log utility: the hedge is at most 0.000 in any asset
# the long model: the hedge is at most 0.033 in any asset
# ```
#
# The sweep finds no hedge under log utility, though it is not told to expect none.
#
# </details>

# %% [markdown]
# **2.** Flip the sign of the factor's correlation with returns. Which way does the hedge go?
#
# <details>
# <summary>Answer</summary>
#
# For $\gamma > 1$, better prospects lower the marginal value of wealth, so $\psi_y < 0$. The hedge
# adds $\Sigma_{RY}\psi_y$ to the premium, and so has the sign opposite to the correlation's.
#
# ```python
# from dataclasses import replace
#
# for correlation in (-0.9, 0.9):
#     factor = pg.Factors(beta, 0.1, 0.3, 0.1**2, correlation * 0.1 * beta)
#     flipped = pg.Market(long_run.market.excess_return, covariance, 0.03, factor)
#     policy = pg.solve(replace(long_run, market=flipped), seed=seed)
#     total, myopic = (rule.weights(0.0, 1.0, 0.3).sum() for rule in (policy, policy.myopic()))
#     print(f"correlation {correlation:+}: {total:.2f} in risky assets, myopic {myopic:.2f}")
# ```
#
# ```text
# correlation -0.9: 0.55 in risky assets, myopic 0.40
# correlation +0.9: 0.33 in risky assets, myopic 0.40
# ```
#
# If a fall in prices raises later returns, stocks are safer over a decade than over a day, and the
# investor holds more of them. With the other sign, a loss brings worse prospects too, and she holds
# less.
#
# </details>

# %% [markdown]
# **3.** Evaluate `solved["long"]` with the one-round policy as `guide`, the policy whose $\psi$
# makes the deflator. How much looser is the upper bound?
#
# <details>
# <summary>Answer</summary>
#
# ```python
# guide = rules["long"]["One round"]
# loose = pg.evaluate(long_run, solved["long"], 1.0, 0.3, seed=seed, paths=paths, guide=guide)
# tight = reports["long", "solve"]
# print(f"gap: ~{loose.gap_bp:.0f} bp a year, against {tight.gap_bp:.3f} with its own psi")
# assert loose.gap_bp > 4 * loose.gap_se_bp + tight.gap_bp
# ```
#
# ```text
# gap: ~11 bp a year, against 0.000 with its own psi
# ```
#
# The policy is the same, so all of this gap is the bound's. The bound is still true, but it can no
# longer show that the policy is optimal. A certificate's gap is the policy's loss *plus* the slack
# of the prices.
#
# </details>

# %% [markdown]
# **4.** In the check of the identity, double $D_0$. Is the first part still an upper bound? Is it
# tight?
#
# <details>
# <summary>Answer</summary>
#
# The derivation holds for any $D_0 > 0$, so it is still a bound. Scaling $D$ by a number $f$ turns
# it into $fD_0 - 2\sqrt f\,\mathbb E\sqrt{D_T}$. Here $\mathbb E\sqrt{D_T} = D_0$ and $V = -D_0$,
# so the bound exceeds $V$ by $(\sqrt f - 1)^2D_0$.
#
# ```python
# for f in (0.5, 1, 2):
#     bound = f * D_0 - 2 * np.sqrt(f * D).mean()
#     print(f"f = {f}: bound {bound:.3f}, by the formula {((f**0.5 - 1) ** 2 - 1) * D_0:.3f}")
# ```
#
# ```text
# f = 0.5: bound -0.721, by the formula -0.721
# f = 1: bound -0.788, by the formula -0.788
# f = 2: bound -0.653, by the formula -0.653
# ```
#
# It is tight only at $f = 1$, where $D_0$ is the marginal value of wealth. A small error there
# costs only its square.
#
# </details>
