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
# starting state. Which derivative is it, and what has to be frozen to get the one that the maximum
# principle needs?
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
# The state is $S = (X, Y)$: wealth, and one factor that moves the excess returns
# $\alpha(y) = \alpha_0 + by$ and reverts to $\theta$ at speed $\kappa$. Over a step of length $h$,
# with weights $\pi$ and consumption rate $c = C/X$,
#
# $$
# X' = X\,G, \qquad G = \exp\Big(\big[r + \pi^\top\alpha(Y) - \tfrac12\pi^\top\Sigma\pi - c\big]h + \pi^\top v\,\Delta W\Big),
# $$
#
# $$
# Y' = Y + \kappa(\theta - Y)\,h + \sigma_Y\,\Delta W .
# $$
#
# A rollout of $N$ steps pays $J = \sum_{j<N} e^{-\rho jh}\,U(C_j)\,h + e^{-\rho Nh}\,U(X_N)$. The
# *pathwise adjoints* are its gradient $\tilde\lambda$ and Hessian $\tilde P$ in the starting state.
# Nothing below needs a good policy, so we use an untrained actor.

# %%
problem = pg.factor_model(n, gamma=gamma, cap=cap).problem
market, actor = problem.market, pg.Actor(problem, seed=seed)
start = torch.tensor([1.5, 0.1], dtype=torch.float64)  # wealth and factor, with one year left
noise = torch.tensor(rng.standard_normal((steps, 1, n + 1)))


def derivatives(policy, normals, graph="fixed_latent"):
    """The gradient and Hessian of the mean payoff in the starting state."""
    ones = start.new_ones(normals.shape[1])

    def mean_payoff(s):
        return pg.payoff(
            policy.problem, policy, ones, s[0] * ones, s[1] * ones[:, None], normals, graph
        ).mean()

    calculus = torch.autograd.functional
    return calculus.jacobian(mean_payoff, start).numpy(), calculus.hessian(
        mean_payoff, start
    ).numpy()


# %% [markdown]
# ## Three graphs
#
# The forward pass is always the same. What differs is what autograd may see:
#
# | Graph | Frozen | Its derivative answers |
# |---|---|---|
# | `fixed_latent` | the actor's outputs | what if I were richer, and kept my *proportions*? |
# | `frozen_feedback` | only the network's weights | what if I were richer, and the network *reacted*? |
# | `detached_control` | the *amount* $C$ | what if I were richer, and spent *not a cent more*? |
#
# The first is the method. The second mixes in the slopes of the network, which training does little
# to make accurate. The third is a tempting bug: it forgets that the cap moves with wealth.

# %%
graphs = {
    graph: derivatives(actor, noise, graph)
    for graph in ("fixed_latent", "frozen_feedback", "detached_control")
}
rows = {graph: [*gradient, *hessian[0]] for graph, (gradient, hessian) in graphs.items()}
pd.DataFrame(rows, index=["lambda^X", "lambda^Y", "P^XX", "P^XY"]).T.round(5)

# %% [markdown]
# ## The recursions by hand
#
# With the latents frozen, the chain rule runs backwards through the steps. Let $\ell_j$ be the reward
# of step $j$, $A_j = \partial S_{j+1}/\partial S_j$, and $B_j$ the Hessian of $X_{j+1}$ (that of
# $Y_{j+1}$ is zero). Then
#
# $$
# \tilde\lambda_j = D \ell_j + A_j^\top\tilde\lambda_{j+1}, \qquad \tilde P_j = D^2 \ell_j + A_j^\top\tilde P_{j+1}A_j + \tilde\lambda^X_{j+1}B_j .
# $$
#
# Writing $a = h\,\pi^\top b$ for the factor's effect on one step's growth,
#
# $$
# A = \begin{pmatrix} G & XGa \\ 0 & 1 - \kappa h \end{pmatrix}, \qquad B = \begin{pmatrix} 0 & Ga \\ Ga & XGa^2 \end{pmatrix}.
# $$
#
# First we go forwards and write down what happened, in plain NumPy.

# %%
h, (x, y), record = 1 / steps, start.tolist(), []
for j, increment in enumerate(np.sqrt(h) * noise[:, 0].numpy()):
    control = actor.control(pg.States(t=j * h, wealth=x, factors=y))
    pi, c = control.weights[0], control.consumption[0] / x
    alpha = market.excess_return + market.loading[:, 0] * y
    drift = market.risk_free + pi @ alpha - pi @ market.covariance @ pi / 2 - c
    growth = np.exp(drift * h + pi @ market.return_loading @ increment)
    record.append((j, x, c, growth, h * pi @ market.loading[:, 0]))
    x *= growth
    y += market.speed[0] * (market.factor_mean[0] - y) * h + market.factor_loading[0] @ increment

# %% [markdown]
# Then backwards. Since $C = cX$ with $c$ frozen, a reward $w\,U(cX)$ has the derivatives $w\,c\,U'$
# and $w\,c^2\,U''$.


# %%
def reward_derivatives(weight, rate, wealth):
    first = weight * rate * (rate * wealth) ** -gamma
    return np.array([first, 0]), np.diag([-gamma * first / wealth, 0])


lam, P = reward_derivatives(np.exp(-problem.discount), 1, x)
for j, x, c, G, a in reversed(record):
    A = np.array([[G, x * G * a], [0, 1 - market.speed[0] * h]])
    B = np.array([[0, G * a], [G * a, x * G * a**2]])
    gradient, hessian = reward_derivatives(h * np.exp(-problem.discount * j * h), c, x)
    lam, P = gradient + A.T @ lam, hessian + A.T @ P @ A + lam[0] * B

for graph, (gradient, hessian) in graphs.items():
    distance = max(pg.nrmse(gradient, lam), pg.nrmse(hessian, P))
    run.record("graphs", "one path", graph, distance_from_recursion=distance)
    print(f"{graph}: " + ("equal to 1e-12" if distance < 1e-12 else f"off by {distance:.1%}"))

# The same arithmetic in another order, in double precision.
assert pg.nrmse(graphs["fixed_latent"][0], lam) < 1e-12
assert pg.nrmse(graphs["fixed_latent"][1], P) < 1e-12

# %% [markdown]
# ## A check that comes for free
#
# With the proportions frozen, every later wealth is $x$ times a number that does not depend on $x$.
# Under this utility the payoff is therefore $x^{1-\gamma}$ times such a number, and on *every path*
#
# $$
# \tilde P^{XX} = -\frac{\gamma}{x}\,\tilde\lambda^X .
# $$
#
# The other two graphs have no reason to obey this, which makes it a sharp test of an
# implementation.

# %%
left, right = pg.panels(2)
for colour, graph in enumerate(graphs):
    draws = torch.tensor(np.random.default_rng(seed).standard_normal((12, steps, 1, n + 1)))
    pairs = np.array([(g[0], H[0, 0]) for g, H in (derivatives(actor, d, graph) for d in draws)])
    implied = -start[0].item() * pairs[:, 1] / pairs[:, 0]
    left.plot(*pairs.T, "o", color=f"C{colour}", label=graph)
    right.semilogy(np.abs(implied / gamma - 1).clip(1e-16), "o", color=f"C{colour}")
    if graph == "fixed_latent":
        assert np.allclose(implied, gamma, rtol=1e-12, atol=0)
left.set(xlabel=r"$\tilde\lambda^X$", ylabel=r"$\tilde P^{XX}$")
left.legend()
right.set(xlabel="path", ylabel="relative miss of the identity")
right.grid(axis="y")

# %% [markdown]
# ## $P$ is not the Hessian of the value function
#
# The value function $V$ lets the investor re-optimise after the state has moved, and $P$ does not.
# At an optimum this makes no difference to first order, so $\lambda = DV$. To second order
# re-optimising helps, so $D^2V - P$ is positive semidefinite and need not vanish.
#
# We can see this in a one-asset model whose value is known, $V = U(x)\,e^{\phi(T-t,\,y)}$, by
# averaging pathwise Hessians under its optimal policy.

# %%
optimum = pg.Riccati(pg.riccati_model("hedging").problem)
half = rng.standard_normal((64, continuations // 2, 2))
_, mean_P = derivatives(optimum, torch.tensor(np.concatenate([half, -half], 1)))

(x, y), g = start.tolist(), optimum.problem.utility.gamma
phi, slope = optimum.phi(np.ones(3), np.array([[y - 0.01], [y], [y + 0.01]]))
V, phi_y, phi_yy = (
    x ** (1 - g) / (1 - g) * np.exp(phi[1]),
    slope[1, 0],
    (slope[2, 0] - slope[0, 0]) / 0.02,
)
value_hessian = V * np.array([-g * (1 - g) / x**2, (1 - g) * phi_y / x, phi_yy + phi_y**2])

ours = mean_P[[0, 0, 1], [0, 1, 1]]
# The wealth row agrees up to sampling error and a time step of 1/64; the factor entry is far off.
assert np.allclose(ours[:2], value_hessian[:2], rtol=0.03 + 3 / np.sqrt(continuations))
assert value_hessian[2] > ours[2]
pd.DataFrame({"P": ours, "value Hessian": value_hessian}, index=["XX", "XY", "YY"]).round(4)

# %%
run.finish()

# %% [markdown]
# ## What we found
#
# Autograd through detached latents is exactly the adjoint recursion, and the two other graphs
# compute something else. The mean of $\tilde P$ is not the value Hessian. Its wealth row happens to
# agree here, because optimal proportions do not depend on wealth under this utility;
# [15](15_open_cases.ipynb) has a case where that fails too. So far the adjoints are random.
# [Next](03_bsde_projections.ipynb) we turn them into quantities known today.
#
# ## Exercises
#
# 1. Drop the term with $B$ from the recursion. Which entries of $\tilde P$ change?
# 2. Set `gamma = 1`. Explain why $\tilde P^{XY}$ vanishes on the fixed-latent graph.
# 3. Check the `frozen_feedback` gradient by finite differences of `pg.payoff`. Why does that not
#    work for `fixed_latent`?
