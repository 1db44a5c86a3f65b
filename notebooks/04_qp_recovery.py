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
# # 04 · From adjoints to an action
#
# **Question.** Given the adjoints at one state, which portfolio and how much consumption should we
# choose?
#
# This follows Sections 3.2 to 3.5 of the paper and runs in about 20 seconds. It uses two assets, so
# that we can draw everything. It ends with the whole method on one page.

# %%
import cvxpy as cp
import numpy as np
import pandas as pd
import torch

import pgdpo_lib as pg
from pgdpo_lib import Natural, Positive, SampleSize

# %% tags=["parameters"]
gamma: Positive = 2.0  # relative risk aversion
cap: Positive = 0.7  # most that may be consumed a year, as a share of wealth
continuations: SampleSize = 8192  # rollouts from a state
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("04_qp_recovery", globals())

# %% [markdown]
# The investor may not sell short or borrow, nor hold more than 60% in one asset. The reference
# policy is poor on purpose: 30% in each asset, and a fixed rate of consumption. We harvest its
# adjoints as in [03](03_bsde_projections.ipynb), at one state. (`pg.CRRA` is power utility, which
# has *constant relative risk aversion*.)

# %%
premia = pd.Series({"A": 0.045, "B": 0.10})
market = pg.Market(premia, [[0.04, 0.025], [0.025, 0.0625]], risk_free=0.03)
alpha, v, Sigma = market.excess_return, market.return_loading, market.covariance
limits = [pg.LongOnly(), pg.NoBorrowing(), pg.WeightBounds(upper=0.6)]
spending = pg.Consumption(max_rate=cap)
problem = pg.Problem(
    market, pg.CRRA(gamma), horizon=1.0, discount=0.1, constraints=limits, consumption=spending
)
optimum, held, steps = pg.Merton(problem), np.array([0.3, 0.3]), 32


def plan(first):
    """Hold the weights `first` during the first step, and `held` from then on."""

    def formula(time_left, wealth, factors):
        weights = np.where(time_left[:, None] == problem.horizon, first, held)
        return torch.tensor(weights), torch.full_like(wealth, 0.8 * cap)

    return pg.Rule(problem, formula)


def harvest(policy, where):
    budget = {"seed": seed, "steps": steps}
    levels = pg.harvest_levels(problem, policy, where, continuations=continuations, **budget)
    return levels, pg.estimate_shift(problem, policy, where, levels, **budget)


reference, state = plan(held), pg.States(t=0.0, wealth=1.5)
levels, shift = harvest(reference, state)
x, lam, P, Z, zeta = state.wealth[0], levels.lambda_x[0], levels.p_xx[0], shift.z[0], shift.zeta[0]
print(f"lambda = {lam:.3f}, P = {P:.3f}")

# %% [markdown]
# ## What one deviation is worth
#
# Take another action $u$ in place of $u_{\rm ref}$, for one step only, and then go on with the
# frozen plan. Let $\delta$ mark what that changes. Utility changes by $h\,\delta U$ at once, and
# the next wealth by $\delta X = \delta\mu\,h + \delta\sigma\,\Delta W$. The adjoints are the
# derivatives of the remaining payoff in that wealth. So by Taylor's formula, with the $\lambda^+$
# and $P^+$ of [03](03_bsde_projections.ipynb),
#
# $$
# \delta J \approx h\,\delta U + \mathbb E\big[\lambda^+\delta X + \tfrac12P^+(\delta X)^2\big].
# $$
#
# By the definition of $Z$, $\mathbb E[\lambda^+\Delta W] = hZ^\top$. And
# $\mathbb E(\delta X)^2 \approx \lVert\delta\sigma\rVert^2h$, so the second-order term is as large
# as the first, just as in Itô's formula. Up to smaller terms,
#
# $$
# \frac{\delta J}h = \mathcal H(u) - \mathcal H(u_{\rm ref}) + \tfrac12P\,\lVert\sigma - \sigma_{\rm ref}\rVert^2, \qquad
# \mathcal H(u) = U(C) + \lambda\,\mu + Z\sigma^\top . \tag{a}
# $$
#
# $\mathcal H$ is the *Hamiltonian*, the paper's (7). It prices the drift of wealth by $\lambda$,
# and its volatility by $Z$. Its derivative in wealth, with the latents frozen, is the first bracket
# in (d) of [03](03_bsde_projections.ipynb). So the equation of $\lambda$ reads
# $d\lambda = -(\mathcal H_x - \rho\lambda)\,dt + Z\,dW$.
#
# Now expand the square: $\frac12P\lVert\sigma\rVert^2 - P\sigma_{\rm ref}\,\sigma^\top$, plus a
# constant. The cross term joins $Z\sigma^\top$, and turns $Z$ into the shift
# $\zeta = Z - P\sigma_{\rm ref}$. What is left is the *generalized Hamiltonian* (14):
#
# $$
# \frac{\delta J}h = \mathbb H(u) - \mathbb H(u_{\rm ref}), \qquad \mathbb H(u) = U(C) + \lambda\,\mu + \zeta\sigma^\top + \tfrac12P\,\lVert\sigma\rVert^2 . \tag{b}
# $$
#
# So $\zeta$ stands there, and not $Z$, because $Z$ already holds the cost of the reference's own
# risk. The square in (a) is flat at the reference, so both Hamiltonians have the same slope there.
# The paper calls that the *anchoring identity* (15).
#
# Put in $\mu$ and $\sigma$. The part of $\mathbb H$ that holds the weights is a quadratic, (17) and
# (20):
#
# $$
# g^\top\pi - \tfrac12\pi^\top Q\pi, \qquad g = x\,(\lambda\alpha + v\zeta^\top), \qquad Q = -x^2P\,\Sigma . \tag{c}
# $$
#
# We test (a) by brute force. For one step we hold another weight in asset B, simulate the payoff on
# the same shocks as the reference's, and divide the mean difference by $h$.

# %%
first_order_slope = x * (lam * alpha + v @ Z)
g, Q = x * (lam * alpha + v @ zeta), -(x**2) * P * Sigma
assert pg.nrmse(g - Q @ held, first_order_slope) < 1e-12  # the anchoring identity

noise = np.random.default_rng(seed).standard_normal((steps, continuations // 2, 2))
noise = torch.tensor(np.concatenate([noise, noise], 1))
noise[0, continuations // 2 :] *= -1  # each first shock with both signs, as in notebook 03
ones = torch.ones(continuations, dtype=torch.float64)


def payoffs(policy):
    paid = pg.payoff(problem, policy, ones, x * ones, ones.new_zeros(continuations, 0), noise)
    return paid.reshape(2, -1).mean(0).numpy()


tried = np.linspace(-0.2, 1.4, 9)  # the formula knows nothing of the limits
gains = (
    np.array([payoffs(plan([held[0], weight])) for weight in tried]) - payoffs(reference)
) * steps
simulated, error = gains.mean(1), gains.std(1) / np.sqrt(continuations // 2)


def predicted(weight):
    """The two parts of (a): that of the Hamiltonian, and that of the square."""
    return first_order_slope[1] * (weight - held[1]), -Q[1, 1] * (weight - held[1]) ** 2 / 2


line = np.linspace(tried[0], tried[-1], 50)
axis = pg.panels()
axis.plot(line, predicted(line)[0], "--", color="0.5", label=r"first order, $\mathcal{H}$")
axis.plot(line, sum(predicted(line)), label=r"generalized, $\mathbb{H}$")
axis.errorbar(tried, simulated, 2 * error, fmt="k.", label="simulated, two standard errors")
axis.plot(held[1], 0, "s", color=pg.COLOURS["DPO"], label="reference")
axis.set(
    xlabel="weight of asset B during the first step",
    ylabel=r"gain $\delta J / h$ (utility per year)",
)
axis.legend(frameon=True)

if continuations >= 1000:  # four standard errors, and a relative bias of order h in each part
    tolerance = 4 * error + max(gamma, 1) / steps * np.abs(predicted(tried)).sum(0) + 1e-12
    assert np.all(np.abs(simulated - sum(predicted(tried))) < tolerance)

# %% [markdown]
# The simulation leaves the line and follows the parabola, but for a bias of order $h$.
#
# ## Pontryagin's maximum principle
#
# If a plan is optimal, no deviation can gain. So (b) gives the *stochastic maximum principle*, due
# in this form to Peng (1990), and the paper's (16):
#
# > Let $u^*$ be an optimal plan, and let $\lambda$, $P$ and $\zeta$ be its own adjoints. Then at
# > almost every time, and on almost every path, $\mathbb H(u^*) \ge \mathbb H(u)$ for all feasible
# > $u$.
#
# The paper claims this only for $u$ near $u^*$, since a general chart covers only a patch of the
# fibre. Pontryagin's original principle is the case without noise, in which
# $\mathbb H = \mathcal H$. The method applies the principle to a plan that is not optimal: maximise
# $\mathbb H$ with the *reference's* adjoints, which by (b) is the best single deviation from it.
#
# For a *small* deviation the square in (a) is negligible. That leaves the *first-order condition*,
# the paper's Proposition OA.1.1. At an optimum, $\mathcal H$ does not rise in any feasible
# direction:
#
# $$
# \nabla\mathcal H(u^*)^\top(u - u^*) \le 0 \quad \text{for all feasible } u . \tag{d}
# $$
#
# The left side is linear in $u$, so it is enough to try the corners of the feasible set. We do that
# for the weights, under the reference and under the optimal policy, each with its own harvested
# adjoints.

# %%
corners = np.array([[0, 0], [0.6, 0], [0.6, 0.4], [0.4, 0.6], [0, 0.6]])
rises = {}
for name, policy in (("reference", reference), ("optimum", optimum)):
    its_levels, its_shift = harvest(policy, state)
    directions = corners - policy.control(state).weights
    rises[name] = directions @ (x * (its_levels.lambda_x[0] * alpha + v @ its_shift.z[0]))

# Z is off by its noise, and by the bias of one step (notebook 03), which is less than h of it.
risks = x * directions @ v
rises["tolerance"] = 4 * np.linalg.norm(risks * its_shift.standard_error, axis=1)
rises["tolerance"] += np.abs(risks @ its_shift.z[0]) / steps
if continuations >= 1000:
    assert np.all(rises["optimum"] < rises["tolerance"] + 1e-12)
print("The optimal weights are", optimum.control(state).weights[0].round(4))
pd.DataFrame(rises, [f"towards ({a:g}, {b:g})" for a, b in corners]).round(4)

# %% [markdown]
# From the reference some directions rise, so it is not optimal. From the optimum none does, beyond
# the tolerance. But with the defaults the optimum lies on the edge between the last two corners,
# and $\mathcal H$ is *flat* along that edge. Being linear in the weights, it can confirm an optimum
# but cannot find one: the slightest error tips its maximum into a corner. Finding the optimum takes
# the curvature $P$.
#
# ## The quadratic program
#
# Maximising (c) within linear limits is the paper's (21), a QP with one solution if $P < 0$. In
# cvxpy, a package for maximising concave functions within limits, it reads like the formula. The
# library finds the same solution by working out which limits bind, which is exact and, for many
# states, much faster ([13](13_speed.ipynb)). The last two rows show that the curvature decides
# where on the edge we land.

# %%
pi = cp.Variable(2)
rules = [pi >= 0, cp.sum(pi) <= 1, pi <= 0.6]


def maximise(linear, quadratic):
    goal = cp.Maximize(linear @ pi - cp.quad_form(pi, quadratic) / 2)
    cp.Problem(goal, rules).solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return pi.value


hamiltonian = pg.Hamiltonian(problem, state, levels, shift)
recovery = pg.recover_qp(hamiltonian)
best, by_cvxpy = recovery.control.weights[0], maximise(g, Q)
# cvxpy's "dual values" are the multipliers of the next section.
duals = np.concatenate([np.atleast_1d(rule.dual_value) for rule in rules])

assert np.allclose(best, by_cvxpy, atol=1e-6)  # cvxpy's solver stops just short of a boundary
solutions = {
    "cvxpy": by_cvxpy,
    "library": best,
    "exact optimum": optimum.control(state).weights[0],
    "with |P| 20% too large": maximise(g, 1.2 * Q),
    "with the first-order Hamiltonian": corners[np.argmax(corners @ first_order_slope)],
}
pd.DataFrame(solutions, index=premia.index).T.abs().round(4)

# %% [markdown]
# ## Active limits and their multipliers
#
# Write the limits as $\Gamma_i(\pi) \ge 0$, as in [01](01_chart.ipynb). At the solution the
# gradient of $\mathbb H$ need not be zero, since it can press against the limits that bind. The
# Karush-Kuhn-Tucker (KKT) conditions, the paper's (18), say that each of those pushes back at right
# angles, with a force $\nu_i \ge 0$, its *multiplier*. A limit with slack has no force:
#
# $$
# g - Q\pi + \sum_i \nu_i\,\nabla\Gamma_i = 0, \qquad \nu_i\,\Gamma_i(\pi) = 0 .
# $$
#
# A multiplier is what one more unit of room would add to $\mathbb H$. The library checks these
# conditions at every state, and raises an error if they fail. To measure how far some $\pi$ is from
# meeting them, take a short step up the gradient and move to the nearest feasible point. The
# largest change of a weight, over the step's size, is the *KKT residual*. It is zero only at the
# solution. That of consumption is defined in the same way.

# %%
grid = np.stack(np.meshgrid(np.linspace(-0.25, 0.9, 80), np.linspace(-0.05, 0.95, 80)), -1)
heights = grid @ g - np.sum(grid @ Q * grid, -1) / 2
axis = pg.panels(height=4)
axis.fill(*corners.T, color="0.9", label="feasible")
axis.contour(*grid.transpose(2, 0, 1), heights, 25, colors="0.6", linewidths=0.6, linestyles="-")
axis.plot(*np.linalg.solve(Q, g), "k+", ms=9, label="without limits")
axis.plot(*held, "s", color=pg.COLOURS["DPO"], label="reference")
axis.plot(*best, "o", color=pg.COLOURS["QP-PGDPO"], label="recovered")
forces = -recovery.multipliers[0, :, None] * problem.feasible.matrix  # its rows are -grad Gamma
for force in forces[forces.any(1)]:
    axis.arrow(*best, *(0.15 * force / np.abs(forces).max()), width=0.005, color="k")
axis.set(xlabel="weight of asset A", ylabel="weight of asset B", aspect="equal")
axis.set_title(r"Contours of $\mathbb{H}$; an arrow is $\nu_i\nabla\Gamma_i$")
axis.legend(loc="upper left", bbox_to_anchor=(1, 1))

assert pg.rmse(recovery.multipliers[0], duals) < 1e-6 * np.abs(g).max()
pd.DataFrame({"multiplier": recovery.multipliers[0]}, index=problem.feasible.labels).round(4)

# %% [markdown]
# With factors, (a) still holds, since a deviation changes only wealth. But $\lambda$ now also
# responds to the factors' move $\sigma_Y\Delta W$, and the paper keeps that part out of the shift:
# $Z = P^{XX}\sigma_{\rm ref} + P^{XY}\sigma_Y + \zeta$. So $g$ gets it back as the *hedging* term
# $x\,\Sigma_{RY}P^{YX}$, where $\Sigma_{RY} = v\sigma_Y^\top$ is the covariance of returns with the
# factors. [09](09_predictable_returns.ipynb) uses this.
#
# ## Consumption by clipping
#
# Consumption adds no risk, so its part of either Hamiltonian is just $U(C) - \lambda C$. Spend
# until $U'(C) = \lambda$, unless the cap comes first. This is the paper's (51):
#
# $$
# C = \min\big\{(U')^{-1}(\lambda),\ \bar m x\big\}.
# $$
#
# Here the *level* of $\lambda$ matters, whereas the weights depend only on ratios of adjoints.

# %%
times = pg.States(t=np.linspace(0, 0.98, 30), wealth=x)
levels_in_time, shift_in_time = harvest(reference, times)
recovered = pg.recover_qp(pg.Hamiltonian(problem, times, levels_in_time, shift_in_time)).control
wanted = levels_in_time.lambda_x ** (-1 / gamma)

axis = pg.panels()
axis.plot(times.t, wanted / x, ":", color=pg.COLOURS["QP-PGDPO"], label="before clipping")
axis.plot(times.t, recovered.consumption / x, "o", color=pg.COLOURS["QP-PGDPO"], label="recovered")
axis.plot(
    times.t,
    optimum.control(times).consumption / x,
    color=pg.COLOURS["Exact"],
    label="exact",
)
axis.axhline(0.8 * cap, color=pg.COLOURS["DPO"], ls="--", label="reference")
axis.set(xlabel="time $t$ (years)", ylabel="consumption $C / x$ (per year)")
axis.legend()

assert np.allclose(recovered.consumption, np.minimum(wanted, cap * x), rtol=1e-12)

# %% [markdown]
# Until the cap binds, the recovered rate is a little low with the defaults. The adjoints are those
# of a poor reference, and when $\gamma > 1$, someone who will manage her wealth badly needs each
# unit of it more.
#
# ## The whole method on one page
#
# Here is the paper's Algorithm 1 in plain torch, with no library. The market is the smallest that
# has every part: one stock, whose weight must lie between 0 and 1, and the cap on consumption. With
# one stock the QP is a parabola, so its solution is the peak $g/Q$, clipped.
#
# First the model, the actor, and a rollout.

# %%
r, premium, volatility, rho, N = 0.03, 0.05, 0.2, 0.1, 16
torch.manual_seed(seed)
layers = torch.nn.Linear(2, 32), torch.nn.Tanh(), torch.nn.Linear(32, 2), torch.nn.Sigmoid()
network = torch.nn.Sequential(*layers).double()


def U(z):
    return z.log() if gamma == 1 else z ** (1 - gamma) / (1 - gamma)


def actor(tau, x):  # the latents: a weight in (0, 1), and a rate in (0, cap)
    outputs = network(torch.stack([tau + 0 * x, x], -1))
    return outputs[..., 0], cap * outputs[..., 1]


def advance(x, pi, c, h, dW):
    drift = r + pi * premium - (pi * volatility) ** 2 / 2 - c
    return x * torch.exp(drift * h + pi * volatility * dW)


def rollout(tau, x, normals, frozen):
    h, total = tau / len(normals), 0
    for j, normal in enumerate(normals):
        pi, c = actor(tau - j * h, x)
        if frozen:
            pi, c = pi.detach(), c.detach()
        total = total + torch.exp(-rho * j * h) * U(c * x) * h  # C = c x is the chart
        x = advance(x, pi, c, h, h.sqrt() * normal)
    return total + torch.exp(-rho * tau) * U(x)


# %% [markdown]
# Then the four steps of [00](00_overview.ipynb). Adam is a common form of gradient ascent. We stop
# the training early, so that there is something left to recover.

# %%
adam = torch.optim.Adam(network.parameters(), lr=0.003)
for _ in range(20):  # 1. train, from random times left and wealths
    tau, wealth = torch.rand(256).double(), 0.3 + 2.7 * torch.rand(256).double()
    adam.zero_grad()
    (-rollout(tau, wealth, torch.randn(N, 256).double(), frozen=False).mean()).backward()
    adam.step()


def pathwise(tau, x, normals):  # freeze and differentiate
    x = x.detach().requires_grad_()
    (first,) = torch.autograd.grad(rollout(tau, x, normals, True).sum(), x, create_graph=True)
    return first.detach(), torch.autograd.grad(first.sum(), x)[0]


def mirrored(*shape):
    half = torch.randn(*shape).double()
    return torch.cat([half, -half], -1)


def recover(tau, x):
    lam, P = (d.mean() for d in pathwise(tau, x.repeat(8192), mirrored(N, 4096)))  # 2. harvest
    pi, c = (latent.detach() for latent in actor(tau, x))
    h = tau / N  # 3. shift: 256 pairs of first shocks; the two of a pair share 8 futures
    dW, futures = h.sqrt() * torch.randn(256).double(), mirrored(N - 1, 256, 4)
    after = [advance(x, pi, c, h, shock)[:, None].repeat(1, 8) for shock in (dW, -dW)]
    up, down = (pathwise(tau - h, wealth, futures)[0].mean(1) for wealth in after)
    response, anchor = torch.exp(-rho * h) * (up - down) / 2, P * x * pi * volatility
    zeta = (response - anchor * dW) @ dW / (dW @ dW)
    g, Q = x * (lam * premium + volatility * zeta), -(x**2) * P * volatility**2  # 4. recover
    return lam, P, zeta, (g / Q).clamp(0, 1), (lam ** (-1 / gamma)).clamp(max=cap * x)


by_hand = np.array(recover(*torch.tensor([1.0, 1.5], dtype=torch.float64)))

# %% [markdown]
# Now we give the same network to the library, which draws its own shocks. The two sets of adjoints
# must agree within their noise.

# %%
stock, box = pg.Market(premium, volatility**2, r), [pg.LongOnly(), pg.NoBorrowing()]
small = pg.Problem(stock, pg.CRRA(gamma), 1.0, rho, box, spending)
rule = pg.Rule(small, lambda tau, x, y: (actor(tau, x)[0][:, None], actor(tau, x)[1]))
options = {"seed": seed, "steps": N, "path": "textbook"}
its_levels = pg.harvest_levels(small, rule, state, **options)
its_shift = pg.estimate_shift(small, rule, state, its_levels, **options)
action = pg.recover_qp(pg.Hamiltonian(small, state, its_levels, its_shift)).control

its_errors = its_levels.standard_errors
by_library = np.c_[its_levels.lambda_x, its_levels.p_xx, its_shift.zeta, *action][0]
errors = np.c_[its_errors.lambda_x, its_errors.p_xx, its_shift.standard_error][0]
# The weight inherits the noise of zeta / lambda, and consumption that of lambda.
in_lambda = errors[0] / by_library[0]
in_zeta = (errors[2] + abs(by_library[2]) * in_lambda) / by_library[0]
inherited = in_zeta / (gamma * volatility), by_library[4] * in_lambda / gamma
# Four standard errors of a difference between two such estimates.
assert np.all(np.abs(by_hand - by_library) < 4 * np.sqrt(2) * np.r_[errors, inherited] + 1e-12)

names, blank = ["lambda", "P", "zeta", "weight", "consumption"], [np.nan] * 3
columns = {
    "the actor": [*blank, *np.c_[*rule.control(state)][0]],
    "by hand": by_hand,
    "library": by_library,
    "its standard error": [*errors, np.nan, np.nan],
    "optimum": [*blank, *np.c_[*pg.Merton(small).control(state)][0]],
}
pd.DataFrame(columns, names).map("{:.5f}".format).replace("nan", "")

# %% [markdown]
# Both estimates are noisy, so their difference has $\sqrt2$ times the standard error shown. They
# agree within that noise, and both are much nearer the optimum than the actor is. What is left in
# the weight comes from $\zeta$. It is far from zero in standard errors, since it holds the actor's
# reaction to wealth and the false shift of a finite step, (e) of [03](03_bsde_projections.ipynb).

# %%
run.record(
    "qp",
    "two assets",
    "QP-PGDPO",
    kkt_residual=recovery.residual[0],
    distance_from_cvxpy=pg.rmse(best, by_cvxpy),
)
run.finish()

# %% [markdown]
# ## What we found
#
# The generalized Hamiltonian is the worth of a brief deviation from the reference. The second
# adjoint supplies the curvature that turns a direction into a decision, and the shift keeps the
# slope right. The QP is exact *for the adjoints that it is given*: a tiny KKT residual says nothing
# about how good those are. [Next](05_cap.ipynb) we run the whole method with 100 assets and grade
# it against the truth.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** With asset B held at its bound, predict the weight of asset A from (c). Use
# $P = -\gamma\lambda/x$ and $\zeta \approx 0$.
#
# <details>
# <summary>Answer</summary>
#
# No limit binds on A, so its entry of $g - Q\pi$ is zero. Divided by $x\lambda$, that reads
# $\alpha_A - \gamma\,(\Sigma_{AA}\pi_A + 0.6\,\Sigma_{AB}) = 0$.
#
# ```python
# weight = (alpha[0] / gamma - 0.6 * Sigma[0, 1]) / Sigma[0, 0]
# print(f"predicted {weight:.4f}, recovered {best[0]:.4f}")
# print(f"without limits {np.linalg.solve(Q, g)[0]:.4f}")
# ```
#
# ```text
# predicted 0.1875, recovered 0.1873
# without limits 0.0833
# ```
#
# She holds more of A than she would without limits, because it stands in for the B that she may not
# buy. So clipping the unconstrained answer would be wrong.
#
# </details>

# %% [markdown]
# **2.** Use `Z` in place of `zeta` in `g`. Show that the answer without limits is then the *step*
# from the reference to the right portfolio.
#
# <details>
# <summary>Answer</summary>
#
# Since $Z = \zeta + Px\,\pi_{\rm ref}^\top v$, the linear term becomes
# $g + x^2P\,\Sigma\pi_{\rm ref} = g - Q\pi_{\rm ref}$. Its maximiser is $Q^{-1}g - \pi_{\rm ref}$.
# The reference's risk has been charged twice.
#
# ```python
# print(np.linalg.solve(Q, first_order_slope).round(4), (np.linalg.solve(Q, g) - held).round(4))
# ```
#
# ```text
# [-0.2167  0.4665] [-0.2167  0.4665]
# ```
#
# </details>

# %% [markdown]
# **3.** Raise the 60% bound by 0.01, and compare the gain in $\mathbb H$ with its multiplier.
#
# <details>
# <summary>Answer</summary>
#
# ```python
# goal = cp.Maximize(g @ pi - cp.quad_form(pi, Q) / 2)
# before, after = (
#     cp.Problem(goal, [pi >= 0, cp.sum(pi) <= 1, pi <= bound]).solve(cp.CLARABEL)
#     for bound in (0.6, 0.61)
# )
# print(f"gain {after - before:.6f}, predicted {0.01 * recovery.multipliers[0, -1]:.6f}")
# ```
#
# ```text
# gain 0.000371, predicted 0.000382
# ```
#
# The multiplier is the slope at 0.6. The gain is a little less, since $\mathbb H$ is concave and
# the slope falls as the bound is loosened.
#
# </details>

# %% [markdown]
# **4.** In the plain-torch listing, forget to freeze: pass `frozen=False`. Which check of
# [02](02_olbptt.ipynb) catches that?
#
# <details>
# <summary>Answer</summary>
#
# The identity $\tilde P = -\gamma\tilde\lambda/x$, which holds on every path only if the
# proportions are frozen.
#
# ```python
# normals = torch.randn(N, 100, generator=torch.Generator().manual_seed(seed)).double()
# for frozen in (True, False):
#     wealth = torch.full((100,), 1.5, dtype=torch.float64, requires_grad=True)
#     paid = rollout(wealth.new_ones(()), wealth, normals, frozen).sum()
#     (first,) = torch.autograd.grad(paid, wealth, create_graph=True)
#     (second,) = torch.autograd.grad(first.sum(), wealth)
#     print(
#         f"frozen={frozen}: largest miss {(wealth * second / first / gamma + 1).abs().max():.4f}"
#     )
# ```
#
# ```text
# frozen=True: largest miss 0.0000
# frozen=False: largest miss 0.0128
# ```
#
# </details>
