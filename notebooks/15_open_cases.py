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
# # 15 · Cases that the paper leaves open
#
# **Question.** In all the paper's benchmarks the optimal shift is zero, the decoder's problem is a QP,
# and volatility is constant. Does the method work when they are not?
#
# This goes past Sections 5.2 and 5.8 of the paper, which name the first two gaps. It runs in under half a
# minute.

# %%
import warnings
from dataclasses import replace

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import pgdpo_lib as pg
from pgdpo_lib import Count, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 5  # risky assets in the second and third parts
gamma: Positive = 2.0  # relative risk aversion
level: Positive = 1.0  # subsistence level of final wealth
volatility: Positive = 0.18  # the cap of the second and third parts, a year
steps: Count = 64  # time steps of a rollout in the first part
states: Count = 24  # held-out states
continuations: SampleSize = 32768  # rollouts from each of them in the first part
eps: Positive = 1e-9  # strength of the barrier
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("15_open_cases", globals())
budget = {"seed": seed, "steps": steps}
blue, green = pg.COLOURS["QP-PGDPO"], pg.COLOURS["B-PGDPO"]

# %% [markdown]
# ## A shift that is not zero at the optimum
#
# Let only final wealth count, with $U(x) = (x - \underline x)^{1-\gamma}/(1-\gamma)$ and no limits.
# Here $\underline x$ is a *subsistence level*, which wealth must exceed. The optimum sets aside
# $\underline x\,e^{-r\tau}$ in cash, and invests the *cushion* $B = x - \underline x\,e^{-r\tau}$ as Merton
# would. So the value is a multiple of $B^{1-\gamma}$, and
#
# $$
# \pi^* = \frac Bx\,\frac{\Sigma^{-1}\alpha}{\gamma}, \qquad V_{xx} = -\frac{\gamma}{B}\,V_x .
# $$
#
# The cushion is lognormal, so its moments are known. With the weights frozen, extra wealth scales
# *all* of $X_T = B_T + \underline x$, and
#
# $$
# P = \frac{\mathbb E[U''(X_T)X_T^2]}{x^2} = -\frac\gamma{x^2}\,\mathbb E\big[B_T^{1-\gamma} + 2\underline x\,B_T^{-\gamma} + \underline x^2B_T^{-\gamma-1}\big].
# $$
#
# An investor who can re-optimise would put all the extra wealth into the cushion, so $P$ is not
# $V_{xx}$. But $\lambda = V_x$ at the optimum, so Itô's formula gives $Z = V_{xx}\,\sigma$. The shift
# $Z - P\sigma$ is therefore, as in the paper's (27),
#
# $$
# \zeta = (V_{xx} - P)\,x\,\pi^{*\top}v \ne 0 .
# $$
#
# The difference builds up with time, so we take two assets and eight years. `pg.CushionRule` is the
# optimal policy, with these closed forms. We use it as the reference.

# %%
market = pg.Market([0.05, 0.08], [[0.04, 0.015], [0.015, 0.0625]], risk_free=0.03)
problem = pg.Problem(market, pg.Subsistence(gamma, level), horizon=8.0)
held_out = pg.Domain(wealth=(1.05 * level, 1.5 * level)).sample(problem, states, seed=12345 + seed)
optimum = pg.CushionRule(problem)

levels = pg.harvest_levels(problem, optimum, held_out, continuations=continuations, **budget)
shift = pg.estimate_shift(problem, optimum, held_out, levels, outer=4096, **budget)
exact, exact_zeta = optimum.levels(held_out), optimum.zeta(held_out)
value_curvature, time_left = optimum.value_curvature(held_out), held_out.time_left(problem)
per_lambda = 1 / exact.lambda_x[:, None]

left, right = pg.panels(2)
left.plot(time_left, exact.p_xx / value_curvature, "k+", ms=10, label="closed form")
left.plot(time_left, levels.p_xx / value_curvature, "o", ms=3, color=blue, label="estimated")
left.set(xlabel="time left (years)", ylabel="ratio $P / V_{xx}$")
left.legend(loc="upper left")
right.axline((0, 0), slope=1, color=pg.COLOURS["Exact"], lw=0.7, label="equal")
points = (
    (part * per_lambda).ravel() for part in (exact_zeta, shift.zeta, 2 * shift.standard_error)
)
right.errorbar(*points, fmt="o", ms=3, lw=0.7, color=blue, label="with 2 standard errors")
unit = r"(per $\sqrt{\rm year}$)"
right.set(xlabel=rf"$\zeta / \lambda$ in closed form {unit}", ylabel=rf"estimated {unit}")
right.legend(loc="upper left")
plt.show()

# %% [markdown]
# The estimator, which knows none of these formulas, finds both. Now decode with the shift and
# without it. Without it the QP mistakes $P$ for the investor's true risk aversion, and holds only
# $V_{xx}/P$ of the right portfolio, even though the reference *is* the optimum.
#
# In the table, an `nrmse` is the root mean squared error over the size of the target: of the weights
# (`u`), of $P$, and of $\zeta/\lambda$. `shift_snr` is the estimated shift over its standard error.

# %%
truth = optimum.control(held_out).weights
decoded = {
    name: pg.recover_qp(pg.Hamiltonian(problem, held_out, levels, used)).control.weights
    for name, used in (("full shift", shift), ("zero shift", None))
}
for name, weights in decoded.items():
    run.record("subsistence", "two assets", name, u_nrmse=pg.nrmse(weights, truth))
run.record(
    "subsistence",
    "two assets",
    "full shift",
    pxx_nrmse=pg.nrmse(levels.p_xx, exact.p_xx),
    shift_nrmse=pg.nrmse(shift.zeta * per_lambda, exact_zeta * per_lambda),
    shift_snr=shift.snr.mean(),
)

axis = pg.panels()
for (name, weights), colour, marker in zip(decoded.items(), (blue, "0.5"), "os", strict=True):
    axis.plot(time_left, weights.sum(1) / truth.sum(1), marker, color=colour, label=name)
axis.plot(time_left, value_curvature / exact.p_xx, "k+", ms=10, label="$V_{xx} / P$")
axis.axhline(1, color=pg.COLOURS["Exact"], lw=0.7)
axis.set(xlabel="time left (years)", ylabel="risky holding / optimal holding")
axis.figure.legend(loc="outside upper center", ncols=3)
plt.show()

# Four standard errors, and the time step: the regression sees Z one step late, and Z's moments change at
# rates of up to r + alpha' Sigma^-1 alpha. Fewer than 256 continuations give no reliable error.
sharpe_squared = market.excess_return @ np.linalg.solve(market.covariance, market.excess_return)
rate = market.risk_free + sharpe_squared
allowed = 4 * shift.standard_error + (rate * time_left / steps)[:, None] * np.abs(shift.z)
assert continuations < 256 or np.all(np.abs(shift.zeta - exact_zeta) < allowed)
resolved = (np.abs(exact_zeta) > allowed).any(1)
print(f"A zero shift would fail the same check at {resolved.sum()} of {states} states.")
run.show("subsistence", steady=tuple(decoded))

# %% [markdown]
# ## Recovery that is not a QP
#
# Add a cap $\bar v$ on the portfolio's volatility, $\Gamma = \bar v^2 - \pi^\top\Sigma\pi \ge 0$, to the
# paper's model with one factor and a cap on consumption. The feasible set is now curved. That is the case
# for the *barrier* decoder of [10](10_barrier.ipynb), the paper's (22). It maximises
# $\mathbb H + \varepsilon\sum_i\log\Gamma_i$, with a small strength $\varepsilon$, and so stays inside
# every limit. As the reference we use a simple feasible rule: a little of each asset.

# %%
model, cap = pg.factor_model(n, gamma=gamma, cap=0.7), pg.VolatilityCap(volatility)
capped = replace(model.problem, constraints=[*model.problem.constraints, cap])
held_out, Sigma = model.sample(states, seed=12345 + seed), capped.market.covariance
each = min(1, volatility / np.sqrt(Sigma.mean())) / n
cautious = pg.Rule(capped, lambda time_left, x, y: (x.new_full((len(x), n), each), 0 * x + 0.5))

budget["steps"] = model.steps
levels = pg.harvest_levels(capped, cautious, held_out, **budget)
shift = pg.estimate_shift(capped, cautious, held_out, levels, **budget)
hamiltonian = pg.Hamiltonian(capped, held_out, levels, shift)
barrier = pg.recover_barrier(hamiltonian, eps)

# %% [markdown]
# cvxpy solves the same problem independently, with a general solver for convex problems. There is a third
# way, too. This cap's multiplier only scales $\Sigma$, so a search over one number reduces it to QPs;
# `pg.recover_qp` and `pg.solve` do that.
#
# How close must the answers be? The barrier gives up at most $\varepsilon$ of $\mathbb H$ for each limit.
# And a feasible $\pi$ at a distance $d$ from the maximiser gives up at least $q\,d^2/2$, where $q$ is the
# least eigenvalue of $Q$. That bounds $d$, and the same argument turns cvxpy's tolerance into a distance.


# %%
def by_cvxpy(hamiltonian, may_borrow):
    """The long-only maximiser under the cap at each state, and a bound on its own error."""
    answers, covariances = [], np.broadcast_to(hamiltonian.covariance, (states, n, n))
    premia, pi = hamiltonian.linear / hamiltonian.curvature[:, None], cp.Variable(n, nonneg=True)
    for premium, covariance in zip(premia, covariances, strict=True):
        risk = np.linalg.cholesky(covariance).T @ pi
        limits = [cp.norm(risk) <= volatility] + ([] if may_borrow else [cp.sum(pi) <= 1])
        program = cp.Problem(cp.Maximize(premium @ pi - cp.sum_squares(risk) / 2), limits)
        program.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        answers.append(pi.value)
    return np.array(answers), reach(hamiltonian, 1e-10 * hamiltonian.curvature)


def reach(hamiltonian, given_up):
    return np.sqrt(2 * given_up / hamiltonian.eigenvalues[:, 0])


(answers, own_error), farthest = by_cvxpy(hamiltonian, may_borrow=False), 0.0
for method, weights, allowed in (
    ("B-PGDPO", barrier.control.weights, own_error + reach(hamiltonian, (n + 4) * eps)),
    ("QP-PGDPO", pg.recover_qp(hamiltonian).control.weights, own_error),
):
    distance = np.abs(weights - answers).max(1)
    run.record("volatility_cap", f"n={n}", method, distance_from_cvxpy=distance.max())
    assert barrier.converged.all() and np.all(distance < allowed)
    farthest = max(farthest, distance.max())
print(f"Both are within {10 ** np.ceil(np.log10(farthest)):.0e} of cvxpy's weights.")

# %%
premia = hamiltonian.linear / hamiltonian.curvature[:, None]
uncapped = pg.QuadraticProgram(Sigma, model.problem.feasible).solve(premia).weights
axis = pg.panels()
for weights, label, style in (
    (uncapped, "without the cap", {"color": "0.6", "marker": "^"}),
    (barrier.control.weights, "barrier", {"color": green, "marker": "o"}),
    (answers, "cvxpy", {"color": "k", "marker": "+", "ms": 10}),
):
    risk = np.sqrt(np.sum(weights @ Sigma * weights, 1))
    axis.plot(held_out.factors, risk, ls="", label=label, **style)
axis.set(xlabel="factor $y$ (no unit)", ylabel="portfolio volatility (a year)")
axis.figure.legend(loc="outside upper center", ncols=3)
plt.show()

# %% [markdown]
# ## Algorithm 1 on a market of your own
#
# The paper's Algorithm 1 is the whole method: a reference, the harvest, the shift and a decoder.
# None of them needs a constant covariance, or a limit that the library knows. Let a
# factor scale all volatilities by $e^y$, and let premia move with the variance:
#
# $$
# v(y) = e^y\,v(0), \qquad \alpha(y) = e^{2y}\,\alpha(0), \qquad dY = -\kappa Y\,dt + \sigma_Y\,dW .
# $$
#
# Its shock has a correlation of $-0.7$ with the equally weighted portfolio, so volatility rises as prices
# fall. Only final wealth counts. The investor may borrow but not sell short, and keeps the cap
# $\bar v$, which now *tightens* in turbulent times.
#
# A market is a subclass of `pg.Diffusion` that returns the coefficients of the paper's (1). A limit is a
# `pg.Smooth`, which holds any twice differentiable $\Gamma$. Both are written in torch.

# %%
alpha, root, kappa = capped.market.excess_return, np.linalg.cholesky(Sigma), 1.0
v = np.column_stack([root, np.zeros(n)])  # n + 1 shocks: the last is the factor's own
sigma_y = 0.4 * np.r_[-0.7 * root.sum(0) / np.linalg.norm(root.sum(0)), np.sqrt(1 - 0.7**2)]


class MovingVolatility(pg.Diffusion):
    n, k = len(alpha), 1

    def coefficients(self, t, y):
        return pg.Coefficients(
            risk_free=y.new_tensor(0.03),
            excess_return=(2 * y).exp() * y.new_tensor(alpha),
            return_loading=y.exp()[:, :, None] * y.new_tensor(v),
            factor_drift=-kappa * y,
            factor_loading=y.new_tensor(sigma_y)[None],
        )


def variance(y, pi):
    return (2 * y[:, 0]).exp() * (pi @ pi.new_tensor(Sigma) * pi).sum(1)


limit = pg.Smooth(lambda t, x, y, pi, C: volatility**2 - variance(y, pi))
general = pg.Problem(MovingVolatility(), pg.CRRA(gamma), 2.0, constraints=[pg.LongOnly(), limit])

# %% [markdown]
# **The reference** must respect the limit at every state, so it needs a chart that moves with the factor
# ([01](01_chart.ipynb)). This one maps any latent $a \ge 0$ to weights strictly inside the cap:
#
# $$
# \Psi(y, a) = \frac{\bar v\,a}{\sqrt{1 + a^\top\Sigma(y)\,a}} .
# $$
#
# In place of a trained actor we take a constant latent, which holds equal amounts of all assets.
#
# **The harvest and the shift** are the usual calls, and here they use plain backpropagation.
#
# **The barrier** is maximised by Newton's method. With `solver="cg"`, each Newton step is found by
# *conjugate gradients*, an iteration that only multiplies vectors by the Hessian and never forms it. That
# is the paper's Newton-CG (Section OA.4.2).


# %%
class Ellipsoid(pg.Chart):
    def __call__(self, x, y, a):
        return volatility * a / (1 + variance(y, a)).sqrt()[:, None], 0 * x  # no consumption


class Even(pg.Reference):
    problem, chart = general, Ellipsoid()

    def latent(self, time_left, x, y):
        return x.new_full((len(x), n), 5 / n)


domain, reference, N = pg.Domain(factors=([-0.6], [0.6])), Even(), 16
where = domain.sample(general, states, seed=12345 + seed)
levels = pg.harvest_levels(general, reference, where, seed=seed, steps=N, continuations=2048)
shift = pg.estimate_shift(general, reference, where, levels, seed=seed, steps=N)
local = pg.Hamiltonian(general, where, levels, shift)
newton_cg = pg.recover_barrier(local, eps, solver="cg")

# %% [markdown]
# We check it three times. cvxpy maximises the same Hamiltonian. And `pg.solve`
# ([14](14_deployment.ipynb)) knows this particular limit as a `VolatilityCap`, and uses no rollouts. It gives
# the true optimum. With `max_rounds=1` it also gives *one exact recovery* from our reference, which is what
# Algorithm 1 should find but for noise and the time step.
#
# We measure a difference of weights by the volatility of that difference. An error in $\zeta$ adds
# $x\,v\,(\hat\zeta - \zeta)^\top$ to $g$, and so moves the weights by at most
# $\vert\hat\zeta - \zeta\vert/(-xP)$ in that measure. The *myopic* rule is the optimum without its hedge
# against the factor.

# %%
equivalent = replace(general, constraints=[pg.LongOnly(), cap])
best = pg.solve(equivalent, seed=seed, domain=domain)
with warnings.catch_warnings():  # stopping early is the point
    warnings.filterwarnings("ignore", "solve has not converged")
    once = pg.solve(equivalent, seed=seed, domain=domain, reference=reference, max_rounds=1)
rules = {"reference": reference, "myopic": best.myopic(), "one exact recovery": once}
held = {name: rule.control(where).weights for name, rule in rules.items()}
ours, optimal = newton_cg.control.weights, best.control(where).weights


def risk_of(weights):
    return np.sqrt(np.einsum("si,sij,sj->s", weights, local.covariance, weights))


answers, own_error = by_cvxpy(local, may_borrow=True)
distance, barrier_reach = np.abs(ours - answers).max(1), reach(local, (n + 1) * eps)
print(f"Newton-CG is within {10 ** np.ceil(np.log10(distance.max())):.0e} of cvxpy's weights.")
assert newton_cg.converged.all() and np.all(distance < own_error + barrier_reach)
assert max(risk_of(held["reference"]).max(), risk_of(ours).max()) < volatility

# Three times the size of the noise; the barrier's own gap; and the time step. The regression sees the hedge
# with one of N steps gone, and each of the factor's steps is off by the share kappa h.
noise = where.wealth * np.linalg.norm(shift.standard_error, axis=1) / local.curvature
hedge = np.linalg.norm(shift.zeta + levels.p_xy * sigma_y, axis=1) * where.wealth / local.curvature
lateness = hedge * (1 + kappa * where.time_left(general)) / N
allowed = 3 * noise + np.sqrt(2 * (n + 1) * eps / local.curvature) + lateness
assert np.all(risk_of(ours - held["one exact recovery"]) < allowed)

for name, weights in (held | {"B-PGDPO": ours}).items():
    run.record("general_market", f"n={n}", name, u_rmse=pg.rmse(weights, optimal))
run.show("general_market", steady=(*held, "B-PGDPO"))

# %%
(left, right), y = pg.panels(2, height=3.6), where.factors[:, 0]
for weights, label, colour, marker in (
    (held["reference"], "reference", pg.COLOURS["DPO"], "s"),
    (held["myopic"], "myopic", pg.COLOURS["Myopic"], "^"),
    (ours, "Algorithm 1, with the barrier", green, "o"),
):
    left.plot(y, risk_of(weights), marker, color=colour, label=label)
    right.semilogy(y, risk_of(weights - optimal), marker, color=colour)
left.plot(y, risk_of(optimal), "k+", ms=10, label="optimum")
left.axhline(volatility, color="k", lw=0.7, ls="--", label="cap")
left.set(
    xlabel="factor $y$ (log of the volatilities' scale)", ylabel="portfolio volatility (a year)"
)
right.set(xlabel=left.get_xlabel(), ylabel="volatility of the error (a year)")
left.figure.legend(loc="outside upper center", ncols=5)
plt.show()
run.finish()

# %% [markdown]
# ## What we found
#
# The shift is not a formality. Once optimal proportions depend on wealth, it is nonzero at
# the optimum, the estimator finds it, and a decoder without it is biased however long one samples.
# The barrier handles a curved limit as it does a flat one. And Algorithm 1 runs unchanged on a market and a
# limit that we wrote ourselves. With the defaults it removes 99% of the reference's error (`u_rmse`, against
# the optimum), and finds most of the hedge that the myopic rule lacks.
#
# The first test used the exact policy as its reference, because a network that lets wealth fall
# below $\underline x$ has no finite utility to train on. The cap on volatility is convex. With a limit that is
# not (`pg.Smooth` takes any), the barrier finds only a local maximum.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Leave out the shift with eight years to go, and lower wealth until the cushion is almost gone. Does
# the share of the right portfolio that the QP holds fall to zero?
#
# <details>
# <summary>Answer</summary>
#
# The share is $V_{xx}/P$, and we have both in closed form.
#
# ```python
# reserve = level * np.exp(-market.risk_free * problem.horizon)
# start = pg.States(0.0, reserve * np.array([100, 10, 2, 1.1, 1.001]))
# share = optimum.value_curvature(start) / optimum.levels(start).p_xx
# for x, held_share in zip(start.wealth, share):
#     print(f"cushion {1 - reserve / x:6.1%} of wealth: holds {held_share:.2f}")
# print(f"limit: {np.exp(-sharpe_squared * problem.horizon / gamma**2):.2f}")
# ```
#
# ```text
# cushion  99.0% of wealth: holds 1.00
# cushion  90.0% of wealth: holds 1.00
# cushion  50.0% of wealth: holds 0.93
# cushion   9.1% of wealth: holds 0.81
# cushion   0.1% of wealth: holds 0.77
# limit: 0.77
# ```
#
# It falls, but not to zero. A thin cushion makes both $V_{xx}$ and $P$ large, like $B^{-\gamma-1}$, for the last
# term of $P$ takes over. The ratio tends to $e^{-2r\tau}\,\mathbb E[(B_T/B)^{1-\gamma}]\,/\,\mathbb E[(B_T/B)^{-1-\gamma}]$.
# The lognormal's moments make that $\exp(-\tau\,\alpha^\top\Sigma^{-1}\alpha/\gamma^2)$, the last line printed.
# Far above the level, the utility is almost a plain power, and the shift vanishes.
#
# </details>

# %% [markdown]
# **2.** In the last market, limit the *money* at risk instead: $x^2\,\pi^\top\Sigma(y)\,\pi \le \bar v^2$. Which
# chart does a reference need? Run Algorithm 1 at three levels of wealth.
#
# <details>
# <summary>Answer</summary>
#
# Divide the chart by $x$. A frozen latent then holds a fixed amount of money, and extra wealth goes to cash.
#
# ```python
# class InMoney(Ellipsoid):
#     def __call__(self, x, y, a):
#         weights, consumption = super().__call__(x, y, a)
#         return weights / x[:, None], consumption
#
#
# in_money = pg.Smooth(lambda t, x, y, pi, C: volatility**2 - x**2 * variance(y, pi))
# rule, three = Even(), pg.States(1.5, [1.0, 2.0, 4.0], 0.0)
# rule.problem, rule.chart = replace(general, constraints=[pg.LongOnly(), in_money]), InMoney()
# found = pg.harvest_levels(rule.problem, rule, three, seed=seed, continuations=2048)
# zeta = pg.estimate_shift(rule.problem, rule, three, found, seed=seed)
# decoder = pg.Hamiltonian(rule.problem, three, found, zeta)
# for x, pi in zip(three.wealth, pg.recover_barrier(decoder, eps, solver="cg").control.weights):
#     risk = np.sqrt(pi @ Sigma @ pi)
#     print(f"wealth {x:.0f}: volatility {risk:.3f}, money at risk {x * risk:.3f}")
# ```
#
# ```text
# wealth 1: volatility 0.162, money at risk 0.162
# wealth 2: volatility 0.090, money at risk 0.180
# wealth 4: volatility 0.045, money at risk 0.180
# ```
#
# With the defaults the limit is slack at a wealth of 1. Richer investors are held to the same money at risk,
# so their volatility falls like $1/x$.
#
# </details>
