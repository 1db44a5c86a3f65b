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
# # 01 · Charts: coordinates for a feasible set that moves
#
# **Question.** We shall ask what happens to a plan when wealth changes and the plan does not. But
# if consumption is capped by wealth, a fixed plan can become infeasible. What should "the same
# plan" mean?
#
# This follows Sections 2.1 and 3.1 of the paper and runs in a few seconds.

# %%
import numpy as np
import torch

import pgdpo_lib as pg
from pgdpo_lib import Natural, Positive

# %% tags=["parameters"]
cap: Positive = 0.7  # most that may be consumed a year, as a share of wealth
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("01_chart", globals())
rng = np.random.default_rng(seed)

# %% [markdown]
# ## A moving fibre
#
# Write all limits as $\Gamma(s; u) \ge 0$, where $s$ is the state and $u = (\pi, C)$ the control.
# The cap on consumption, for one, is $\bar m x - C \ge 0$. The value of an entry of $\Gamma$ is
# that limit's *slack*, and a limit with no slack *binds*, or is *active*.
#
# The controls allowed at one state form its *fibre*, the paper's (3). Under a cap the fibre is the
# interval $0 \le C \le \bar m x$, which grows with wealth $x$. A *chart* $u = \Psi(s, a)$ describes
# every fibre, or a patch of it, one-to-one by the same set of coordinates $a$, the *latents*. Here
# the latent is the rate $c$, as in (50):
#
# $$
# C = x\,c, \qquad 0 \le c \le \bar m .
# $$
#
# Holding $c$ fixed keeps the plan feasible whatever wealth does. Holding $C$ fixed does not.

# %%
wealth = np.linspace(0.05, 3, 60)
rate, amount = 0.6 * cap, 0.6 * cap * 2  # the two plans agree at x = 2

left, right = pg.panels(2)
left.fill_between(wealth, cap * wealth, color="0.9", label="feasible")
right.fill_between(wealth, cap, color="0.9")
for plan, style, label in (
    (rate * wealth, "-", "fixed $c$"),
    (amount + 0 * wealth, "--", "fixed $C$"),
):
    left.plot(wealth, plan, style, label=label)
    right.plot(wealth, plan / wealth, style)
left.set(xlabel="wealth $x$", ylabel="consumption $C$ (per year)", title="The fibre moves")
right.set(xlabel="wealth $x$", ylabel="latent $c = C / x$ (per year)", ylim=(0, 1.6 * cap))
right.set_title("In the chart it stands still")
left.legend()

assert np.all(rate * wealth <= cap * wealth) and np.any(amount > cap * wealth)

# %% [markdown]
# ## Plans and rules
#
# A *feedback* rule, or policy, computes the action from the current state. If wealth were
# different, it would act differently. An *open-loop* plan is just a random process: it says what to
# do at each time after each history of shocks. It may use the whole past, and not the future. If
# wealth were different but the shocks were the same, it would do the same.
#
# Run a rule and write down what it did after each history, and you have an open-loop plan with the
# same payoff. The two differ only when we change the starting wealth, and the method asks about the
# plan. We may write down either the controls or the latents. The paper's Proposition 1 says that
# nothing is lost by choosing the latents: every process of latents gives a feasible plan, and every
# feasible plan that stays within the chart comes from one, through the chart's inverse.
#
# ## A corner chart and its inverse
#
# A chart exists near any well-behaved corner of a fibre: use the slacks of the active limits as
# coordinates. Take two assets, with no short sale of the second, and let the portfolio's volatility
# be at most $\bar v$. Near the point where both limits bind, set
#
# $$
# a = \Phi(\pi) = \big(\pi_2,\ \bar v^2 - \pi^\top\Sigma\pi\big).
# $$
#
# The curved corner becomes the quadrant $a \ge 0$. Solving the quadratic for $\pi_1$, and taking
# the larger root, gives the chart $\Psi = \Phi^{-1}$. In both panels, $a_1$ is constant along the
# lines of one colour, and $a_2$ along those of the other.

# %%
covariance, limit = np.array([[0.04, 0.012], [0.012, 0.0625]]), 0.15


def slacks(pi):
    return np.stack([pi[..., 1], limit**2 - np.sum(pi @ covariance * pi, -1)], -1)


def corner_chart(a):
    (s11, s12), (_, s22), second = *covariance, a[..., 0]
    discriminant = (s12 * second) ** 2 - s11 * (s22 * second**2 + a[..., 1] - limit**2)
    return np.stack([(np.sqrt(discriminant) - s12 * second) / s11, second], -1)


latent = np.stack(np.meshgrid(np.linspace(0, 0.4, 9), np.linspace(0, 0.01, 7)), -1)
left, right = pg.panels(2)
for axis, grid in ((left, latent), (right, corner_chart(latent))):
    axis.plot(*grid.T, color="C0", lw=0.8)
    axis.plot(*grid.transpose(2, 0, 1), color="C1", lw=0.8)
    axis.plot(*grid[:, 0].T, color="C1", lw=3, label="no short sale, $a_1 = 0$")
    axis.plot(*grid[0].T, "--", color="C0", lw=3, label="volatility limit, $a_2 = 0$")
    axis.plot(*grid[0, 0], "ko")
left.figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=2)
left.set(
    xlabel="$a_1$: weight of asset 2", ylabel="$a_2$: spare variance (per year)", title="Latent"
)
right.set(
    xlabel=r"weight $\pi_1$", ylabel=r"weight $\pi_2$", title="Control; the dot is the corner"
)

# Each map undoes the other, but for rounding.
assert np.allclose(slacks(corner_chart(latent)), latent, rtol=0, atol=1e-15)

# %% [markdown]
# ## Vertical regularity, and where it fails
#
# Slacks can serve as coordinates only if the gradients of the active limits *in the control* are
# linearly independent. The paper calls this *vertical regularity*, and its Assumption 2 asks for
# such a chart.
#
# To break it, replace $\pi_2 \ge 0$ by $\pi_1 + \pi_2 \ge 1$, start with a loose volatility limit
# $\bar v$, and lower that. The line cuts the limit's ellipse at two corners, which merge when
# $\bar v$ reaches the least volatility on the line. There the two gradients are parallel, and the
# fibre is a single point. We shade two fibres, mark that last one by a dot, and draw the angle
# between the two boundaries at a corner.

# %%
safest = np.linalg.solve(covariance, np.ones(2))
safest /= safest.sum()
least = np.sqrt(safest @ covariance @ safest)

# Each of these is the corner for some volatility limit.
corners = safest + np.outer(np.linspace(0, 0.5, 40), [1, -1])
caps = np.sqrt(np.sum(corners @ covariance * corners, 1))
gradients = np.stack([np.ones_like(corners), -corners @ covariance], 1)
gradients /= np.linalg.norm(gradients, axis=2, keepdims=True)
angles = np.degrees(np.arcsin(np.abs(np.linalg.det(gradients))))

left, right = pg.panels(2)
turn = np.linspace(-np.pi, np.pi, 2000)
ellipse = np.linalg.solve(np.linalg.cholesky(covariance).T, [np.cos(turn), np.sin(turn)])
for i, style in ((39, ":"), (26, "--"), (0, "-")):
    left.plot(*caps[i] * ellipse, style, color="C0", label=rf"$\bar v$ = {caps[i]:.3f}")
    left.fill(*(caps[i] * ellipse)[:, caps[i] * ellipse.sum(0) >= 1], color="C0", alpha=0.2, lw=0)
left.axline((1, 0), slope=-1, color="C1", label=r"$\pi_1 + \pi_2 = 1$")
left.plot(*safest, "ko")
left.set(xlabel=r"weight $\pi_1$", ylabel=r"weight $\pi_2$", xlim=(0, 1.6), ylim=(-0.3, 1))
left.legend()
right.plot(caps, angles)
right.plot(least, 0, "ko")
right.annotate("not regular", (least, 0), (8, -3), textcoords="offset points")
right.set(xlabel=r"volatility limit $\bar v$ (yearly)", ylabel="angle at the corner (degrees)")

assert angles[0] < 1e-10 < angles[1:].min()

# %% [markdown]
# Under a still lower $\bar v$ the fibre is empty, and the library refuses the problem and names the
# limits that clash.

# %%
limits = [pg.GroupLimit([0, 1], lower=1, name="both"), pg.VolatilityCap(0.15)]
try:
    pg.Problem(pg.Market([0.04, 0.06], covariance), pg.CRRA(2), horizon=1, constraints=limits)
except pg.InfeasibleError as error:
    print(error)

# %% [markdown]
# ## The actor's output maps
#
# A network's outputs $o$ can be any real numbers, so a smooth map carries them into the set of
# latents. The limits on the weights ignore wealth here, so weights are their own latents. Those
# with $\pi \ge 0$ and $\sum_i \pi_i \le 1$ form the *simplex*, a triangle for two assets.
#
# | Limit | Map |
# |---|---|
# | no short sales | $\pi_i = \log(1 + e^{o_i})$ (softplus) |
# | nor any borrowing | $\pi_i = e^{o_i} / \sum_{l=0}^n e^{o_l}$ (softmax; $o_0$ is cash) |
# | a cap on consumption | $c = \bar m\,(1 + \tanh o)/2$ |
#
# None of them reaches the boundary. An optimum usually lies on it, with many weights exactly zero,
# which is one reason why a trained actor stays a little wrong.
#
# These maps ignore the state, so to hold $o$ fixed is to hold the latent fixed. The library makes
# use of that: its `actor.latent` returns $o$, and its `actor.chart` applies the map and then
# $\Psi$.

# %%
outputs = torch.linspace(-4, 4, 101)
simplex = pg.Softmax(3)(torch.tensor(1.5 * rng.standard_normal((500, 3))))
rates = pg.ProportionalCap(0, cap)(outputs)

left, middle, right = pg.panels(3, height=2.8)
left.plot(outputs, pg.Softplus(1)(outputs))
left.set(xlabel="output $o$", ylabel=r"weight $\pi_i$", title="Softplus")
middle.fill([0, 1, 0], [0, 0, 1], color="0.9")
middle.scatter(*simplex.T, s=3)
middle.set(xlabel=r"weight $\pi_1$", ylabel=r"weight $\pi_2$", title="Softmax of random outputs")
right.plot(outputs, rates)
right.axhline(cap, color="k", lw=0.7)
right.set(xlabel="output $o$", ylabel="rate $c$ (per year)", title="Proportional cap")

assert simplex.min() > 0 and simplex.sum(1).max() < 1 and 0 < rates.min() < rates.max() < cap

# %% [markdown]
# ## What survives detaching
#
# torch records each operation in a *graph*, and its *autograd* applies the chain rule backwards
# through that record, which is called *backpropagation*. To *detach* a result is to have autograd
# treat it as a constant. That is how we freeze a latent, the paper's (30).
#
# An actor chooses $C = x\,c(x)$, so $dC/dx = c + x\,c'(x)$. With the latent detached, the actor's
# reaction $c'(x)$ drops out, and the chart's own dependence on wealth stays:
#
# $$
# \frac{dC}{dx}\Big|_{\text{latent fixed}} = c .
# $$
#
# Detaching $C$ itself would give zero, the slope of the dashed line in the first figure's left
# panel.

# %%
actor = pg.Actor(pg.cap_model(2, cap=cap).problem, seed=seed)
x = torch.tensor([2.0], dtype=torch.float64, requires_grad=True)
time_left, no_factors = x.new_ones(1), x.new_zeros(1, 0)
output = actor.latent(time_left, x, no_factors)

slopes = {}
for name, used in (("actor in the graph", output), ("latent detached", output.detach())):
    _, consumption = actor.chart(x, no_factors, used)
    slopes[name] = torch.autograd.grad(consumption, x)[0].item()
    print(f"dC/dx with the {name}: {slopes[name]:.4f}")
c = (consumption / x).item()
print(f"c = {c:.4f}")

assert abs(slopes["latent detached"] - c) < 1e-15  # an identity
run.record("chart", f"cap={cap:g}", "fixed latent", slope=slopes["latent detached"], rate=c)
run.finish()

# %% [markdown]
# ## What we found
#
# "The same plan" means the same latent coordinates. They keep every perturbed path feasible, and
# derivatives taken with them fixed still feel the moving limit. Charts are local: nothing here
# covers a point where regularity fails. [Next](02_olbptt.ipynb) we differentiate a whole rollout in
# this way.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Add a floor $C \ge \underline C$ to the cap, for a fixed amount $\underline C > 0$. Write
# down a chart. At which wealth does regularity fail?
#
# <details>
# <summary>Answer</summary>
#
# The fibre is $[\underline C,\ \bar m x]$. Let the latent say how far along it we are:
#
# $$
# C = \underline C + a\,(\bar m x - \underline C), \qquad 0 \le a \le 1 .
# $$
#
# With $a$ frozen, $dC/dx = a\,\bar m$, which is zero on the floor and $\bar m$ at the cap. At
# $x = \underline C/\bar m$ the fibre is one point, and both limits bind. Their gradients in $C$ are
# $+1$ and $-1$, which are dependent, and the chart has no inverse since every $a$ gives the same
# $C$. Below that wealth nothing is feasible.
#
# </details>

# %% [markdown]
# **2.** On the simplex with two assets, add $\pi_1 \le 1$. The feasible set is unchanged. Is the
# corner $(1, 0)$ still regular?
#
# <details>
# <summary>Answer</summary>
#
# No. Three limits now bind there: $\pi_2 \ge 0$, $1 - \pi_1 - \pi_2 \ge 0$ and $1 - \pi_1 \ge 0$.
# Their gradients are three vectors in a plane, and the third is the sum of the other two:
#
# ```python
# active = np.array([[0, 1], [-1, -1], [-1, 0]])
# print(f"{len(active)} active limits, of rank {np.linalg.matrix_rank(active)}")
# ```
#
# ```text
# 3 active limits, of rank 2
# ```
#
# So regularity belongs to the way in which the limits are written, and not to the set alone. Drop
# the redundant limit, and the corner is regular again.
#
# </details>
