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
# # 21 · Many factors
#
# **Question.** I have twenty predictors, or a signal for each of a hundred assets. Can the policy still be
# found and certified, and is the hedge worth the trouble?
#
# This goes past the paper, whose markets have at most a few factors. Read [14](14_deployment.ipynb) first. It
# runs in about a minute and a half.
#
# The sweep of 14 keeps the adjoint on a grid of factor values. Ten points along each of 20 factors would be
# $10^{20}$ states, and scattered points only put that off to about five factors. So we need a form for the
# adjoint with few numbers in it. The investor has power utility, and her limits are fixed. Losses are in basis
# points (bp) of certainty equivalent a year. Here $A$, $b$, $G$ and $P$ have new meanings.

# %%
import numpy as np
from scipy import linalg, stats

import pgdpo_lib as pg
from pgdpo_lib import Count, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 100  # assets in the two large markets, up to 100
counts: list[Count] = [1, 10, 30]  # of predictors, up to 30, where the myopic rule is priced
gamma: Positive = 5.0  # relative risk aversion
horizon: Positive = 20.0  # years
paths: SampleSize = 256  # for evaluate
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("21_many_factors", globals())
simplex = [pg.LongOnly(), pg.NoBorrowing()]

# %% [markdown]
# ## The markets
#
# Premia are $\alpha(y) = \alpha_0 + \beta y$. The factors revert to zero, $dY = -\kappa Y\,dt + \sigma_Y\,dW$, and
# we write $\Omega = \sigma_Y\sigma_Y^\top$. Unless they are coupled, each has a long-run standard deviation of 1, and a half-life between
# four months and seven years.
#
# A factor matters for hedging only if its shocks move with returns. A dividend yield rises when prices fall. So we
# give each factor a correlation of $-0.6$ with the portfolio that it predicts best, after making those portfolios
# uncorrelated with each other.


# %%
def market_with(loading, coupling=0.0):
    (n, k), draw = loading.shape, np.random.default_rng([seed, 0])
    exposure, own = draw.uniform(0.7, 1.3, n), draw.uniform(0.15, 0.3, n)
    covariance = 0.16**2 * np.outer(exposure, exposure) + np.diag(own**2)
    speeds = np.exp(draw.uniform(np.log(0.1), np.log(2), k))
    root, noise = linalg.sqrtm(covariance), np.diag(np.sqrt(2 * speeds))
    portfolios = linalg.polar(np.linalg.solve(root, loading))[0]
    pull = np.diag(speeds) + coupling * noise @ draw.standard_normal((k, k)) @ noise / np.sqrt(k)
    factors = pg.Factors(loading, pull, np.zeros(k), noise**2, -0.6 * root @ portfolios @ noise)
    return pg.Market(0.05 * exposure, covariance, 0.02, factors)


def common(n, k):
    """Each predictor moves every premium, by about 1% a year for one standard deviation."""
    return 0.01 * (1 + 0.5 * np.random.default_rng([seed, 1]).standard_normal((k, n)).T)


def problem_in(market, limits=simplex):
    return pg.Problem(market, pg.CRRA(gamma), horizon, constraints=limits)


# %% [markdown]
# ## The adjoint is almost a quadratic
#
# As in 14, the log of the adjoint is $\psi = -\gamma\log x + \phi(\tau, y)$, where $\tau$ is the time left. Let $H(z)$
# be the value of the decoder's QP for the linear term $z$,
#
# $$
# H(z) = \max_{\pi\ \text{within the limits}}\ \pi^\top z - \tfrac\gamma2\,\pi^\top\Sigma\pi .
# $$
#
# With only final wealth and no discounting, the terms of 14's equation for $\phi$ collect into
#
# $$
# \phi_\tau = (1-\gamma)\big[r + H(\alpha(y) + \Sigma_{RY}\phi_y)\big] - \phi_y^\top\kappa y
# + \tfrac12\,\phi_y^\top\Omega\,\phi_y + \tfrac12\operatorname{tr}(\Omega\,\phi_{yy}), \qquad \phi(0, y) = 0. \tag{a}
# $$
#
# Try $\phi = c + b^\top y + \tfrac12 y^\top A y$, with coefficients that depend on $\tau$. Then $\phi_y = b + Ay$, and each
# term of (a) is a quadratic in $y$, except perhaps $H$. Without limits $H(z) = z^\top\Sigma^{-1}z / 2\gamma$ is one too.
# The form is then exact, and matching coefficients gives a *Riccati equation*: an ODE for a matrix with a squared term (Kim and
# Omberg 1996; Liu 2007). With limits, $H$ is a different quadratic for each set of limits that bind. So we replace it by the
# nearest single quadratic, over a *cloud* of likely states.
#
# **How to fit it.** With 100 factors, $A$ has 5,050 numbers. A thousand values of $H$ cannot fix them. But each QP also gives
# the gradient of $H$ for free. By the *envelope theorem*, a maximum may be differentiated with its maximiser held
# fixed, so $\nabla H(z) = \pi$. This is the paper's frozen latent once more. Since $z$ moves with $y$ through
#
# $$
# G = \beta + \Sigma_{RY}A ,
# $$
#
# the gradient of $H$ in $y$ is $G^\top\pi$. A quadratic has a linear gradient, so regress the weights on the factors,
# $\pi \approx p + Py$. That takes only $k + 1$ numbers for each asset. Now differentiate (a) in $y$, and match the constant and
# the slope:
#
# $$
# \begin{aligned}
# b_\tau &= (1-\gamma)\,G^\top p - \kappa^\top b + A\,\Omega\,b, \\
# A_\tau &= (1-\gamma)\operatorname{sym}(G^\top P) - \kappa^\top A - A\kappa + A\,\Omega A ,
# \end{aligned} \tag{b}
# $$
#
# where $\operatorname{sym}$ averages a matrix with its transpose. The weights do not need $c$.
#
# Here is all of that, with 30 assets and 10 predictors. The cloud is drawn from the factors' long-run law, in opposite
# pairs, from a *Sobol* sequence, which spreads points more evenly than chance does. Each step in time is Heun's: an Euler
# step, taken again with the average of the slopes at its two ends.

# %%
problem = problem_in(m := market_with(common(30, 10)))
program, kappa, omega = (
    pg.QuadraticProgram(m.covariance, problem.feasible),
    m.speed,
    m.factor_covariance,
)
half = stats.qmc.MultivariateNormalQMC(m.factor_mean, m.stationary_covariance, rng=seed).random(256)
cloud = np.column_stack([np.ones(512), np.vstack([half, -half])])  # rows (1, y)


def decode(bA, states):  # bA has the columns b and A, so that phi_y = bA (1, y)
    linear = m.expected_excess(states[:, 1:]) + states @ bA.T @ m.cross_covariance.T
    return program.solve(linear / gamma).weights


def change(bA):
    A, pP = bA[:, 1:], np.linalg.lstsq(cloud, decode(bA, cloud))[0].T
    G = m.loading + m.cross_covariance @ A
    rates = (1 - gamma) * G.T @ pP - kappa.T @ bA + A @ omega @ bA
    rates[:, 1:] -= A @ kappa
    return np.column_stack([rates[:, 0], (rates[:, 1:] + rates[:, 1:].T) / 2])


steps = max(20, int(np.ceil(3 * horizon)))  # short enough for the fastest factor
bA, h = np.zeros((m.k, 1 + m.k)), horizon / steps
for _ in range(steps):
    first = change(bA)
    bA = bA + h / 2 * (first + change(bA + h * first))

# %% [markdown]
# Only the hedge comes from the quadratic. The policy still solves the exact QP at each state, so it keeps every limit.
#
# `pg.solve` switches to this form above five factors, and `representation="quadratic"` asks for it sooner. It
# differs from the cell above in three ways.
#
# - It takes the implicit steps of 14, so fast factors cost no more.
# - It fits $c$ too, and takes $c$ and $b$ from the values of the right side of (a). Consumption adds $\gamma e^{-\phi/\gamma}$
#   to that side, which is fitted with the rest.
# - Two rough sweeps first move the cloud. A cautious investor cares most about bad outcomes, so that is where the fit
#   should be best.

# %%
policy = pg.solve(problem, seed=seed)
best, myopic = (rule.weights(0, 1, cloud[:, 1:]) for rule in (policy, policy.myopic()))
apart, hedge = pg.rmse(decode(bA, cloud), best), pg.rmse(myopic, best)
print(f"The hedge moves a weight by ~{hedge:.4f}; the two sweeps differ by ~{apart:.4f}.")
assert apart < hedge / 4 + 1e-9  # their clouds differ, so their fits do

# %% [markdown]
# ## Against the Riccati equation
#
# Without limits the regression is exact, and only the steps in time can err. We take 30 factors that are *coupled*: $\kappa$ is a full
# matrix, so each pulls on the others. `pg.Riccati` integrates the matrix equation itself, with no cloud and no QP. The errors are the largest
# over states and times, relative to the largest value.

# %%
free = problem_in(coupled := market_with(common(30, 30), coupling=0.2), [])
ours, exact = pg.solve(free, seed=seed), pg.Riccati(free)
likely = np.random.default_rng(seed).multivariate_normal(
    np.zeros(30), coupled.stationary_covariance, 500
)
states = pg.States(np.linspace(0, 0.99 * horizon, 500), 1.0, likely)
left = states.time_left(free)
for name, found, true in (
    ("weights", ours.control(states).weights, exact.control(states).weights),
    ("slope of phi", ours.field(left, likely)[1], exact.phi(left, likely)[1]),
):
    error = np.abs(found - true).max() / (np.abs(true).max() + 1e-6)
    run.record("riccati", "30 coupled factors", name, relative_error=error)
    assert error < 1e-4  # the errors of about a hundred steps add up
run.show("riccati")

# %% [markdown]
# ## Against the grid
#
# With limits, the quadratic is an approximation. Three factors are few enough for the grid, which follows the kinks. We make them strong, so that the hedge matters. We move the
# slowest factor and keep the others at zero. The left panel has the slope of $\phi$ in that factor: only slopes enter the
# weights. The right one has what the hedge adds to the holding of risky assets. That falls to zero where all wealth is invested
# anyway, since the hedge can then only change the mix.

# %%
three = problem_in(market_with(2.5 * common(30, 3)))
rules = {kind: pg.solve(three, seed=seed, representation=kind) for kind in ("grid", "quadratic")}
slowest = np.diag(three.market.speed).argmin()
y = np.linspace(-3, 3, 61)
line, axes = np.outer(y, np.eye(3)[slowest]), pg.panels(2)
for (kind, rule), colour, dashes in zip(
    rules.items(), ("Exact", "solve"), ("-", "--"), strict=True
):
    style = {"color": pg.COLOURS[colour], "ls": dashes}
    axes[0].plot(y, rule.field(np.full(61, horizon), line)[1][:, slowest], label=kind, **style)
    added = rule.weights(0, 1, line) - rule.myopic().weights(0, 1, line)
    axes[1].plot(y, 100 * added.sum(1), **style)
axes[0].set(xlabel="slowest factor (standard deviations)", ylabel=r"slope $\phi_y$")
axes[1].set(xlabel="slowest factor (standard deviations)", ylabel="hedge (% of wealth)")
axes[0].figure.legend(loc="outside upper right", ncols=2)
assert three.feasible.violation(rules["quadratic"].weights(0, 1, line)).max() < 1e-12
# %% [markdown]
# The straight line misses the bends in the true slope. That costs little, because a portfolio's worth is flat at its optimum: the loss
# is of the order of the *square* of an error in the weights. We value both rules, and the myopic one, against the grid's upper
# bound. `gap_bp` is the distance from it, and `gap_se_bp` the standard error of that, within which a gap can fall below zero. The last row has
# the quadratic's distance from its own bound. That is a looser limit on its loss, and the only one that more factors will leave us.

# %%
start = {"paths": paths, "steps": max(16, int(4 * horizon)), "seed": seed}
for kind, rule in {**rules, "Myopic": rules["grid"].myopic()}.items():
    report = pg.evaluate(three, rule, 1, np.zeros(3), guide=rules["grid"], **start)
    run.record("grid", "3 factors", kind, gap_bp=report.gap_bp, gap_se_bp=report.gap_se_bp)
    assert kind == "Myopic" or report.gap_bp < 0.5 + 3 * report.gap_se_bp
own = pg.evaluate(three, rules["quadratic"], 1, np.zeros(3), **start)
run.record("grid", "3 factors", "quadratic, own bound", gap_bp=own.gap_bp, gap_se_bp=own.gap_se_bp)
run.show("grid")

# %% [markdown]
# ## A certificate without a grid
#
# With more factors there is nothing to compare with. But the bound of 14 holds however rough $\phi$ is, and it needs $\phi$ only along paths.
# With power utility and $\gamma \ne 1$ it has a short form. Let $R$ be the *residual* of (a), its right side less $\phi_\tau$, and
# $I = \int_0^T R\,dt$ along a path of the decoded rule. Start from unit wealth, and let $\phi_0$ be $\phi$ there.
#
# **The rule's value.** By Itô's formula, $e^{\phi}U(X)$ grows at the rate $R$, plus noise. By Girsanov's theorem we may drop that noise, if we give the
# factors the extra drift $\Omega\phi_y + (1-\gamma)\Sigma_{RY}^\top\pi$. This *tilted* law weighs each outcome by the utility at stake in it. With
# $\tilde{\mathbb E}$ for its mean, the rule's certainty equivalent CE has
#
# $$
# \mathrm{CE}^{1-\gamma} = e^{\phi_0}\,\tilde{\mathbb E}\,e^{I} .
# $$
#
# **The bound.** The deflator of 14 has the same noise as the adjoint, and their drifts differ by $R$. So $D_T / D_0 = X_T^{-\gamma}\,e^{-\phi_0 - I}$.
# At those prices the best that unit wealth buys has
#
# $$
# \overline{\mathrm{CE}}^{\,1-\gamma} = \big(\mathbb E\,(D_T / D_0)^{1 - 1/\gamma}\big)^{\gamma} = e^{\phi_0}\,\big(\tilde{\mathbb E}\,e^{I/\gamma}\big)^{\gamma} .
# $$
#
# If $I$ is about normal, these give
#
# $$
# \log\big(\overline{\mathrm{CE}} / \mathrm{CE}\big) \approx \frac{\operatorname{Var} I}{2\gamma} , \tag{c}
# $$
#
# and `gap_bp` is that times $10^4 / T$.
#
# So a residual that is the same on every path costs nothing, and one that keeps changing sign costs little. `pg.evaluate` does this for any rule. If a few
# paths carry the mean, it warns that it cannot tell, as in 14. Now the two large markets: common predictors, and a signal for each asset that moves its premium by 2% a year.

# %%
large = {"common predictors": common(n, min(n, 20)), "a signal each": 0.02 * np.eye(n)}
for case, loading in large.items():
    problem = problem_in(m := market_with(loading))
    policy = pg.solve(problem, seed=seed)
    for method, rule in (("solve", policy), ("Myopic", policy.myopic())):
        report = pg.evaluate(problem, rule, 1, np.zeros(m.k), guide=policy, **start)
        above_cash = 1e4 * (np.log(report.certainty_equivalent) / horizon - 0.02)
        gaps = {"gap_bp": report.gap_bp, "gap_se_bp": report.gap_se_bp}
        run.record("large", f"{case}, k={m.k}", method, above_cash_bp=above_cash, **gaps)
        assert report.gap_bp > -4 * report.gap_se_bp  # no rule is above the bound
run.show("large")

# %% [markdown]
# `above_cash_bp` is what the policy earns over cash, as a certainty equivalent. No other policy can add more than `gap_bp` to it, up to a few
# standard errors. The myopic rule uses every predictor, and only leaves out the hedge.
# [13](13_speed.ipynb) has the time and the memory.
#
# ## What the myopic rule loses
#
# We add predictors of equal strength to a market of 30 assets, and use the quadratic even for few. Both
# rules are measured from the upper bound, so the myopic rule's true loss lies between its gap and the difference of the two,
# up to sampling error.

# %%
gaps = {"Myopic": [], "solve": []}
for k in counts:
    problem = problem_in(market_with(common(30, k)))
    policy = pg.solve(problem, seed=seed, representation="quadratic")
    for method, rule in (("Myopic", policy.myopic()), ("solve", policy)):
        report = pg.evaluate(problem, rule, 1, np.zeros(k), guide=policy, **start)
        run.record("myopic", f"k={k}", method, gap_bp=report.gap_bp, gap_se_bp=report.gap_se_bp)
        gaps[method].append([report.gap_bp, 2 * report.gap_se_bp])

axis = pg.panels()
for (method, rows), marks in zip(gaps.items(), ("s--", "o-"), strict=True):
    axis.errorbar(counts, *np.transpose(rows), fmt=marks, color=pg.COLOURS[method], label=method)
axis.set(xlabel="predictors $k$", ylabel="gap (bp a year), ± 2 standard errors", xticks=counts)
axis.figure.legend(loc="outside upper right", ncols=2)
run.show("myopic")

# %%
run.finish()

# %% [markdown]
# ## What we found
#
# A quadratic with a regression in place of a grid solves a hundred factors. It is exact without limits or consumption, and otherwise the certificate says what it can cost.
# With common predictors that is a small part of what the hedge is worth.
# In our market with a signal for each asset, the hedge's worth is lost in the noise of its estimate.
#
# The gap is not always so small. It grows quickly with the strength of the predictors, since they then drive the weights from one limit to another (exercise 2).
# And all this takes the market as known. Estimated loadings on many predictors are mostly noise, which a hedge cannot mend: see
# [20](20_backtest.ipynb), and give `calibrate` the option `means="shrunk"`. Income, limits that move, other utilities and markets of your own break the
# derivation above, so they still need the grid, and its one to five factors.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Without limits, what are $p$ and $P$? Put them into (b), and check $P$ against the policy for the coupled market.
#
# <details>
# <summary>Answer</summary>
#
# The QP gives $\pi = \Sigma^{-1}(\alpha_0 + \Sigma_{RY}b + Gy)/\gamma$, which is linear already. So $P = \Sigma^{-1}G/\gamma$, and
# $p$ is the rest. Then $G^\top P$ is symmetric, and (b) becomes the Riccati equation
#
# $$
# A_\tau = \tfrac{1-\gamma}{\gamma}\,G^\top\Sigma^{-1}G - \kappa^\top A - A\kappa + A\,\Omega A .
# $$
#
# ```python
# points = np.vstack([np.zeros(30), np.eye(30)])  # the origin, and one step along each factor
# slopes, weights = exact.phi(np.full(31, horizon), points)[1], ours.weights(0, 1, points)
# G = coupled.loading + coupled.cross_covariance @ (slopes[1:] - slopes[0])
# P = np.linalg.solve(coupled.covariance, G) / gamma
# print("They agree:", np.allclose((weights[1:] - weights[0]).T, P, rtol=0, atol=1e-5))
# ```
#
# ```text
# They agree: True
# ```
#
# </details>

# %% [markdown]
# **2.** Halve the loadings of the ten predictors. By (c), how should the certified gap change? Does it?
#
# <details>
# <summary>Answer</summary>
#
# The residual is the part of $H$ that no quadratic fits. It comes from the changes between sets of limits. If $H$ went as the square of the
# loadings, as it does with weights that are free to grow, the residual's variance would fall 16 times. If it went in proportion, as it does once
# all wealth is invested, that would be 4 times. These are rough guides, since $\alpha_0$ is not halved.
#
# ```python
# weak = problem_in(market_with(common(30, 10) / 2))
# gap = pg.evaluate(weak, pg.solve(weak, seed=seed), 1, np.zeros(10), **start).gap_bp
# before = gaps["solve"][counts.index(10)][0]
# print(f"The gap falls from ~{before:.3f} to ~{gap:.3f} bp a year.")
# assert gap < before / 4
# ```
#
# ```text
# The gap falls from ~0.153 to ~0.009 bp a year.
# ```
#
# It falls by more still, since weaker predictors also reach the limits less often.
#
# </details>
