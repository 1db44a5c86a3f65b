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
# # 02 · Differentiating a rollout with its latents frozen
#
# **Question.** Backpropagation gives the derivative of a simulated payoff with respect to the
# starting state. Which derivative is it, and what has to be frozen to get that of an open-loop plan
# ([01](01_chart.ipynb))?
#
# This follows Sections 4.2 and 4.3 of the paper, which calls the method fixed-latent open-loop
# backpropagation through time (OL-BPTT). It runs in about ten seconds.

# %%
import numpy as np
import pandas as pd
import torch

import pgdpo_lib as pg
from pgdpo_lib import Count, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 3  # risky assets
gamma: Positive = 2.0  # relative risk aversion
cap: Positive = 0.7  # most that may be consumed a year, as a share of wealth
steps: Count = 8  # time steps of a rollout
continuations: SampleSize = 8192  # rollouts behind the last section's averages
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("02_olbptt", globals())
rng = np.random.default_rng(seed)

# %% [markdown]
# ## One rollout
#
# To see every term, we give the market one factor, so the state is $S = (X, Y)$. The factor moves
# the excess returns, $\alpha(y) = \alpha_0 + \beta y$. It reverts to $\bar y$ at the speed
# $\kappa$, and $\sigma_Y$ is its response to the shocks. $W$ now has $n + 1$ entries.
#
# Cut the time left into $N$ steps of length $h$, with independent shocks
# $\Delta W_j \sim \mathcal N(0, hI)$. During step $j$, hold the weights $\pi$, the rate $c = C/X$
# and the excess returns. Wealth is then a geometric Brownian motion, and is multiplied by $G_j$:
#
# $$
# X_{j+1} = X_j\,G_j, \qquad G_j = \exp\Big(\big[r + \pi^\top\alpha(Y_j) - \tfrac12\pi^\top\Sigma\pi - c\big]h + \pi^\top v\,\Delta W_j\Big),
# $$
#
# $$
# Y_{j+1} = Y_j + \kappa(\bar y - Y_j)\,h + \sigma_Y\,\Delta W_j .
# $$
#
# A tilde marks what belongs to one path. From step $j$ on, a rollout pays $\tilde J_j$, the paper's
# (31):
#
# $$
# \tilde J_j = h\,U(C_j) + e^{-\rho h}\,\tilde J_{j+1}, \qquad \tilde J_N = U(X_N). \tag{a}
# $$
#
# The *pathwise adjoints* (32) are its gradient $\tilde\lambda_j$ and its matrix of second
# derivatives, or *Hessian*, $\tilde P_j$ in the state $S_j$. Superscripts pick their entries:
# $\tilde P^{XY}$ is the derivative in wealth and the factor. Nothing below needs a good policy, so
# we use an untrained actor. `pg.payoff` computes $\tilde J_0$ from standard normal draws, and
# autograd does the rest.

# %%
problem = pg.factor_model(n, gamma=gamma, cap=cap).problem
market, actor = problem.market, pg.Actor(problem, seed=seed)
start = torch.tensor([1.5, 0.1], dtype=torch.float64)  # wealth and factor, with one year left
noise = torch.tensor(rng.standard_normal((steps, 1, n + 1)))  # steps, paths, shocks


def derivatives(policy, normals, graph="fixed_latent"):
    """Each path's gradient (paths, 2) and Hessian (paths, 2, 2) in its starting state."""
    s = start.repeat(normals.shape[1], 1).requires_grad_()
    time_left = torch.ones_like(s[:, 0])
    payoff = pg.payoff(policy.problem, policy, time_left, s[:, 0], s[:, 1:], normals, graph)
    # Each path has its own copy of the start, so the gradient of the sum keeps them apart.
    (gradient,) = torch.autograd.grad(payoff.sum(), s, create_graph=True)
    rows = [torch.autograd.grad(entry.sum(), s, retain_graph=True)[0] for entry in gradient.T]
    return gradient.detach().numpy(), torch.stack(rows, 1).numpy()


# %% [markdown]
# ## Three graphs
#
# The simulated path is always the same. What differs is what autograd may see:
#
# | Graph | Frozen | Its derivative answers |
# |---|---|---|
# | `fixed_latent` | the latents, by detaching the network's outputs | what if I were richer, and kept my *proportions*? |
# | `frozen_feedback` | only the network's parameters, and no latent | what if I were richer, and the network *reacted*? |
# | `detached_control` | the weights and the *amount* $C$ | what if I were richer, and spent *not a cent more*? |
#
# The first is the method: the derivative of an open-loop plan. The second is that of a feedback
# rule: despite its name, it freezes nothing that the method freezes. It mixes in the slopes of the
# network, which training does little to make accurate. The third is a tempting bug: it forgets that
# the cap moves with wealth.

# %%
graphs = {
    graph: derivatives(actor, noise, graph)
    for graph in ("fixed_latent", "frozen_feedback", "detached_control")
}
rows = {graph: [*gradient[0], *hessian[0, 0]] for graph, (gradient, hessian) in graphs.items()}
pd.DataFrame(rows, index=["lambda^X", "lambda^Y", "P^XX", "P^XY"]).T.round(5)

# %% [markdown]
# ## The recursions by hand
#
# With the latents frozen, we can differentiate (a) ourselves. Let
# $A_j = \partial S_{j+1}/\partial S_j$ be the matrix of a step's first derivatives, and $B_j$ the
# Hessian of $X_{j+1}$ in $S_j$. That of $Y_{j+1}$ is zero. The chain rule, applied once and then
# again, gives the paper's Theorem 1(a):
#
# $$
# \tilde\lambda_j = h\,\nabla U(cX_j) + e^{-\rho h}\,A_j^\top\tilde\lambda_{j+1}, \tag{b}
# $$
#
# $$
# \tilde P_j = h\,\nabla^2 U(cX_j) + e^{-\rho h}\big(A_j^\top\tilde P_{j+1}A_j + \tilde\lambda^X_{j+1}B_j\big). \tag{c}
# $$
#
# A unit more of the factor adds $q = h\,\pi^\top\beta$ to $\log G$. So from $X_{j+1} = XG$,
#
# $$
# A = \begin{pmatrix} G & XGq \\ 0 & 1 - \kappa h \end{pmatrix}, \qquad B = \begin{pmatrix} 0 & Gq \\ Gq & XGq^2 \end{pmatrix}.
# $$
#
# First we go forwards and write down what happened, in plain NumPy. In `market`, $\alpha_0$ is
# `excess_return`, $\beta$ is `loading`, $v$ is `return_loading`, $\sigma_Y$ is `factor_loading`,
# and $\kappa$ is `speed`.

# %%
h, (x, y), record = 1 / steps, start.tolist(), []
for j, increment in enumerate(np.sqrt(h) * noise[:, 0].numpy()):
    control = actor.control(pg.States(t=j * h, wealth=x, factors=y))
    pi, c = control.weights[0], control.consumption[0] / x
    alpha = market.excess_return + market.loading[:, 0] * y
    drift = market.risk_free + pi @ alpha - pi @ market.covariance @ pi / 2 - c
    growth = np.exp(drift * h + pi @ market.return_loading @ increment)
    record.append((x, c, growth, h * pi @ market.loading[:, 0]))
    x *= growth
    y += market.speed[0] * (market.factor_mean[0] - y) * h + market.factor_loading[0] @ increment

# %% [markdown]
# Then backwards. With $c$ frozen, $U(cX)$ has the derivatives $c\,U'$ and $c^2\,U''$ in wealth, and
# none in the factor. At the horizon, $U(X)$ is the case $c = 1$.


# %%
def utility_derivatives(rate, wealth):
    first = rate * (rate * wealth) ** -gamma
    return np.array([first, 0]), np.diag([-gamma * first / wealth, 0])


discount = np.exp(-problem.discount * h)
lam, P = utility_derivatives(1, x)
for x, c, G, q in reversed(record):
    A = np.array([[G, x * G * q], [0, 1 - market.speed[0] * h]])
    B = np.array([[0, G * q], [G * q, x * G * q**2]])
    gradient, hessian = utility_derivatives(c, x)
    P = h * hessian + discount * (A.T @ P @ A + lam[0] * B)
    lam = h * gradient + discount * A.T @ lam

# nrmse is the length of the difference, over the length of the second argument.
for graph, (gradient, hessian) in graphs.items():
    distance = max(pg.nrmse(gradient[0], lam), pg.nrmse(hessian[0], P))
    run.record("graphs", "one path", graph, distance_from_recursion=distance)
    by_hand = np.r_[lam, P[0]]
    shares = np.abs(np.r_[gradient[0], hessian[0, 0]] - by_hand) / np.abs(by_hand).clip(1e-9)
    print(f"{graph}: the four entries are off by", ", ".join(f"{share:.1%}" for share in shares))

# The same arithmetic in another order, in double precision.
gradient, hessian = graphs["fixed_latent"]
assert pg.nrmse(gradient[0], lam) < 1e-12 and pg.nrmse(hessian[0], P) < 1e-12

# %% [markdown]
# ## A check that comes for free
#
# With the proportions frozen, every later wealth is $x$ times a number that does not depend on $x$.
# Under power utility the payoff is therefore $x^{1-\gamma}$ times such a number. Differentiate that
# twice, and on *every path* we have the paper's (48):
#
# $$
# \tilde P^{XX} = -\frac{\gamma}{x}\,\tilde\lambda^X . \tag{d}
# $$
#
# The other two graphs have no reason to obey this, which makes it a sharp test of an
# implementation. The miss of `frozen_feedback` is small, and shows only in the right panel.

# %%
draws, x = torch.tensor(rng.standard_normal((steps, 12, n + 1))), start[0].item()
left, right = pg.panels(2)
for graph, marker in zip(graphs, "ox^", strict=True):
    gradient, hessian = derivatives(actor, draws, graph)
    miss = np.abs(-x * hessian[:, 0, 0] / gradient[:, 0] / gamma - 1)
    left.plot(gradient[:, 0], hessian[:, 0, 0], marker, label=graph)
    right.semilogy(miss.clip(1e-16), marker)
    if graph == "fixed_latent":
        assert miss.max() < 1e-12  # rounding
left.axline((gradient[0, 0], -gamma * gradient[0, 0] / x), slope=-gamma / x, color="k", lw=0.7)
left.set(
    xlabel=r"$\tilde\lambda^X$ (utility / wealth)", ylabel=r"$\tilde P^{XX}$ (utility / wealth$^2$)"
)
left.set_title("Twelve paths; the line is (d)")
right.set(xlabel="path", ylabel="relative miss of (d)")
left.figure.legend(loc="outside upper center", ncols=3)
right.grid(axis="y")

# %% [markdown]
# ## $P$ is not the Hessian of the value
#
# Averages of $\tilde\lambda$ and $\tilde P$ over paths are the adjoints $\lambda$ and $P$. Let the
# reference be optimal, and write $J(s)$ for the expected payoff of its frozen plan when the start
# is moved to $s$. That plan is feasible from $s$, but the value $V(s)$ lets the investor choose
# afresh. So $V - J$ is never negative, and it is zero at the original start, which is thus its
# minimum. There its gradient is zero and it curves upwards:
#
# $$
# \lambda = \nabla V, \qquad \nabla^2V - P \text{ is positive semidefinite.}
# $$
#
# The difference is zero in any direction in which the frozen plan stays optimal. Under power
# utility a richer investor wants the same proportions, so $P^{XX} = V_{xx}$. A positive
# semidefinite matrix with a zero on its diagonal has that whole row zero, so $P^{XY} = V_{xy}$ too.
# After a change in the factor she wants other weights, so $P^{YY} < V_{yy}$.
#
# We check this in a market with one asset, no limits, no consumption and a $\gamma$ of its own,
# whose value is known to be $V = U(x)\,e^{\phi(\tau,\,y)}$. So
#
# $$
# V_{xx} = \frac{\gamma(\gamma-1)}{x^2}\,V, \qquad V_{xy} = \frac{1-\gamma}{x}\,\phi_y\,V, \qquad V_{yy} = (\phi_{yy} + \phi_y^2)\,V .
# $$
#
# The library's `pg.Riccati` supplies the optimal policy, and its `phi` returns $\phi$ and $\phi_y$;
# [06](06_adjoint_validation.ipynb) says more. Each rollout is paired with its mirror image, in
# which all shocks have the other sign, and the standard error is that of the pairs' means.

# %%
optimum, fine = pg.Riccati(pg.riccati_model("hedging").problem), 64
half = rng.standard_normal((fine, continuations // 2, 2))
_, hessians = derivatives(optimum, torch.tensor(np.concatenate([half, -half], 1)))
pairs = hessians[:, [0, 0, 1], [0, 1, 1]].reshape(2, -1, 3).mean(0)
ours, error = pairs.mean(0), pairs.std(0, ddof=1) / np.sqrt(len(pairs))

(x, y), power = start.tolist(), 1 - optimum.problem.utility.gamma
phi, slopes = optimum.phi(np.ones(3), np.array([[y - 0.01], [y], [y + 0.01]]))
phi_y, phi_yy = slopes[1, 0], (slopes[2, 0] - slopes[0, 0]) / 0.02
V = x**power / power * np.exp(phi[1])
value_hessian = V * np.array([power * (power - 1) / x**2, power * phi_y / x, phi_yy + phi_y**2])

if continuations >= 1000:  # four standard errors, and a relative bias of one time step
    agrees = np.abs(ours - value_hessian) < 4 * error + np.abs(value_hessian) / fine
    assert agrees.tolist() == [True, True, False] and value_hessian[2] > ours[2]
columns = {"P": ours, "standard error": error, "Hessian of V": value_hessian}
pd.DataFrame(columns, index=["XX", "XY", "YY"]).round(4)

# %%
run.finish()

# %% [markdown]
# ## What we found
#
# Autograd through detached latents is exactly the adjoint recursion, and the two other graphs
# compute something else. The mean of $\tilde P$ is not the value Hessian. Its wealth row happens to
# agree here, because optimal proportions do not depend on wealth under this utility;
# [15](15_open_cases.ipynb) has a case where that fails too. The pathwise adjoints are random, and
# we have averaged them only at the start. [Next](03_bsde_projections.ipynb) we turn them into
# quantities known today.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Drop the term with $B$ from (c). Which entries of $\tilde P$ change?
#
# <details>
# <summary>Answer</summary>
#
# $B$ has a zero in its $XX$ entry. And the first column of $A$ is $(G, 0)$, so the $XX$ entry of
# $A^\top\tilde PA$ is $G^2\tilde P^{XX}$ and takes nothing from the others. So $\tilde P^{XX}$
# stays, and the entries with the factor change:
#
# ```python
# x, _, G, _ = record[-1]
# _, without = utility_derivatives(1, x * G)
# for x, c, G, q in reversed(record):
#     A = np.array([[G, x * G * q], [0, 1 - market.speed[0] * h]])
#     without = h * utility_derivatives(c, x)[1] + discount * A.T @ without @ A
# for name, entry in {"XX": (0, 0), "XY": (0, 1), "YY": (1, 1)}.items():
#     print(f"{name}: {without[entry] / P[entry]:.2f} times the right value")
# ```
#
# ```text
# XX: 1.00 times the right value
# XY: 2.00 times the right value
# YY: 2.00 times the right value
# ```
#
# The check (d) would not catch this bug, and the decoder uses $P^{XY}$ when there are factors.
#
# </details>

# %% [markdown]
# **2.** Set `gamma = 1`. Explain why $\tilde P^{XY}$ vanishes on the fixed-latent graph.
#
# <details>
# <summary>Answer</summary>
#
# With $U = \log$, each term of the payoff is
# $\log(c\,x\,G_0G_1\cdots) = \log x + \log(c\,G_0G_1\cdots)$. With the latents frozen, the second
# part depends on the factor but not on $x$. A function of $x$ plus a function of $y$ has no mixed
# derivative. If the network may react, $c$ and the $G$'s depend on both.
#
# ```python
# logarithmic = pg.Actor(pg.factor_model(n, gamma=1, cap=cap).problem, seed=seed)
# for graph in ("fixed_latent", "frozen_feedback"):
#     print(f"{graph}: |P^XY| = {abs(derivatives(logarithmic, noise, graph)[1][0, 0, 1]):.6f}")
# ```
#
# ```text
# fixed_latent: |P^XY| = 0.000000
# frozen_feedback: |P^XY| = 0.000352
# ```
#
# </details>

# %% [markdown]
# **3.** Check the `frozen_feedback` gradient in wealth by finite differences of `pg.payoff`. Why
# does that not work for `fixed_latent`?
#
# <details>
# <summary>Answer</summary>
#
# ```python
# def payoff_from(wealth):
#     x = start.new_tensor([wealth])
#     return pg.payoff(problem, actor, torch.ones_like(x), x, start[None, 1:], noise).item()
#
#
# print(f"finite differences: {(payoff_from(1.500001) - payoff_from(1.499999)) / 2e-6:.5f}")
# for graph in ("frozen_feedback", "fixed_latent"):
#     print(f"{graph}: {graphs[graph][0][0, 0]:.5f}")
# ```
#
# ```text
# finite differences: 1.89152
# frozen_feedback: 1.89152
# fixed_latent: 1.89489
# ```
#
# A new simulation from another wealth calls the network again, so it reacts. Detaching changes what
# autograd sees, and not the function that is computed. To check `fixed_latent` by differences, one
# must store the latents of the first rollout and replay them.
#
# </details>
