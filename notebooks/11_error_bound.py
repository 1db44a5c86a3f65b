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
# # 11 · How good must the reference be?
#
# **Question.** The adjoints belong to the reference policy, not to the optimum. If the reference
# loses a little value, how wrong is the recovered portfolio?
#
# This follows Section 4.5 of the paper, its appendices C and D, and its online appendices OA.2 and
# OA.3. It runs in under half a minute.

# %%
from typing import Annotated

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import torch
from scipy import stats

import pgdpo_lib as pg
from pgdpo_lib import Count, Natural, Positive, SampleSize

AboveOne = Annotated[float, pg.Range(above=1)]  # as the propositions assume

# %% tags=["parameters"]
gamma: AboveOne = 3.0  # relative risk aversion
level: Positive = 0.5  # subsistence level of final wealth
steps: Count = 64  # time steps of a rollout
states: Count = 16  # held-out states
continuations: SampleSize = 8192  # rollouts from each of them
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("11_error_bound", globals())
rng = np.random.default_rng(seed)

# %% [markdown]
# ## The theorem
#
# The reference's *loss* is $\varepsilon_{\rm ref} = J(u^*) - J(u_{\rm ref})$. The paper's Theorem 2
# carries it to the recovered weights. It assumes *quadratic growth*, the paper's (40): near the
# optimum, and for some constant $\kappa_{\rm qg} > 0$,
#
# $$
# J(u^*) - J(u) \ge \kappa_{\rm qg}\,\|u - u^*\|^2, \qquad \text{where } \|u\|^2 = \mathbb E\int_0^T \vert u_t\vert^2\,dt .
# $$
#
# The argument then has two links.
#
# 1. **From the loss to the adjoints** (Theorem C.3). By quadratic growth, the reference lies within
#    $\sqrt{\varepsilon_{\rm ref}/\kappa_{\rm qg}}$ of the optimum. Wealth and the adjoints solve
#    equations that depend smoothly on the control, so they are off by a multiple of that.
# 2. **From the adjoints to the action** (Proposition D.3). The maximiser of a strictly concave QP
#    moves at most in proportion to the error of its inputs.
#
# Let $\eta$ be the numerical error of the harvest and the decoder. Let the *true gap*
# $G = \mathbb H^*(\pi^*) - \mathbb H^*(\hat\pi)$ be what the recovered weights lose in the
# generalized Hamiltonian $\mathbb H^*$ of the *optimal* adjoints. The two links give Corollary D.4,
# which is the paper's (46) and (47):
#
# $$
# \|\hat\pi - \pi^*\| = O(\sqrt{\varepsilon_{\rm ref}} + \eta), \qquad G = O\big((\sqrt{\varepsilon_{\rm ref}} + \eta)^2\big).
# $$
#
# We say that an error is of *order* $p$ in the loss if it shrinks like
# $\varepsilon_{\rm ref}^{\,p}$. On logarithmic axes, $p$ is its slope.
#
# ## A model in which the error does not cancel
#
# With plain power utility and constant returns, the reference drops out of the QP
# ([07](07_no_short.ipynb)), so there is no rate to see. We therefore give final wealth the utility
# $U(x) = (x - \underline x)^{1-\gamma}/(1-\gamma)$, where $\underline x$ is a *subsistence level*
# that it must exceed. There is one asset and no consumption. The optimum funds $\underline x$ with
# cash, and holds Merton's weight $\alpha/(\gamma\Sigma)$ of the rest, the *cushion*
# $x - \underline x\exp(-r\tau)$. Our references are too timid: they hold $1 - \delta$ times as
# much.
#
# Under each of these rules the cushion is a geometric Brownian motion. So values and adjoints are
# known in closed form ([15](15_open_cases.ipynb) derives some), and `pg.CushionRule` has them.

# %%
market = pg.Market(0.08, 0.2**2, risk_free=0.03)
r, alpha, Sigma = market.risk_free, market.excess_return[0], market.covariance[0, 0]
v, merton = np.sqrt(Sigma), alpha / (gamma * Sigma)
problem = pg.Problem(market, pg.Subsistence(gamma, level), horizon=5.0)
held_out = pg.Domain(wealth=(1.2 * level, 3 * level)).sample(problem, states, seed=12345 + seed)

optimum = pg.CushionRule(problem)
deltas = np.array([1e-4, 3e-4, 0.003, 0.03, 0.1, 0.2, 0.4, 0.8])
references = [pg.CushionRule(problem, 1 - delta) for delta in deltas]
losses = np.array([np.mean(optimum.value(held_out) - rule.value(held_out)) for rule in references])

# %% [markdown]
# We confirm the largest loss by simulating both policies on common draws. The time step causes an
# error in proportion to $h$. So halving the step removes as much error as it leaves, and that
# measures it.

# %%
pairs = continuations // 2
copies = held_out[np.repeat(np.arange(states), pairs)]
start = [torch.tensor(part) for part in (copies.time_left(problem), copies.wealth, copies.factors)]


def simulated_loss(noise):
    """(states, pairs): the mean over a path and its mirror image."""
    differences = [
        pg.payoff(problem, optimum, *start, z) - pg.payoff(problem, references[-1], *start, z)
        for z in (noise, -noise)
    ]
    return (sum(differences) / 2).reshape(states, pairs).numpy()


noise = torch.tensor(rng.standard_normal((steps + steps % 2, len(copies), 1)))  # an even number
fine, coarse = simulated_loss(noise), simulated_loss((noise[::2] + noise[1::2]) / np.sqrt(2))
error = np.sqrt(fine.var(1, ddof=1).mean() / fine.size)
print(f"Loss: {losses[-1]:.4f} exactly, {fine.mean():.4f} +- {error:.4f} by simulation")
is_sampled = continuations >= 256  # fewer give no reliable standard error
assert not is_sampled or abs(fine.mean() - losses[-1]) < 4 * error + abs((fine - coarse).mean())

# %% [markdown]
# ## From the loss to the adjoints
#
# Theorem C.3 compares the two policies along *paired paths*: from one start and under the same
# shocks, each with its own wealth. In the norm above, the paper's (43) and (44) say
#
# $$
# \|\pi_{\rm ref} - \pi^*\|,\ \|X_{\rm ref} - X^*\|,\ \|\lambda_{\rm ref} - \lambda^*\|,\ \|P_{\rm ref} - P^*\|,\ \|\zeta_{\rm ref} - \zeta^*\| = O(\sqrt{\varepsilon_{\rm ref}}) .
# $$
#
# For $X$, $\lambda$ and $P$, its (C.5) even bounds the root mean square of the *largest* difference
# on a path, so we measure that. The theorem is about exact adjoints, and we read them off the
# closed forms.

# %%
times, h = np.linspace(0, problem.horizon, steps + 1, retstep=True)
W = np.vstack([np.zeros(1024), np.sqrt(h) * rng.standard_normal((steps, 1024)).cumsum(0)])
t, origin = times[:, None] + 0 * W, pg.States(0.0, 2 * level)
reserve = level * np.exp(-r * (problem.horizon - t))


def along_paths(delta):
    """Five processes, each (steps + 1, paths), of the rule that is timid by delta."""
    rule, held = pg.CushionRule(problem, 1 - delta), (1 - delta) * merton
    growth = np.exp((r + held * alpha - held**2 * Sigma / 2) * t + held * v * W)
    X = reserve + (origin.wealth - reserve[0]) * growth
    there = pg.States(t.ravel(), X.ravel())
    levels = rule.levels(there)
    parts = rule.control(there).weights, X, levels.lambda_x, levels.p_xx, rule.zeta(there)
    return np.stack([part.reshape(W.shape) for part in parts])


def norms(processes):
    integral, largest = h * (processes[:, :-1] ** 2).sum(1), (processes**2).max(1)
    return np.sqrt(np.vstack([integral[0], largest[1:4], integral[4]]).mean(1))


best_paths = along_paths(0)
distances = np.array([norms(along_paths(delta) - best_paths) for delta in deltas])
distances /= norms(best_paths)
loss_at_origin = np.array([optimum.value(origin) - rule.value(origin) for rule in references])[:, 0]

# %% [markdown]
# An order is a limit, so we take the slope between the two best references. Nothing is estimated
# here, and the draws and the time grid are common to all references, so neither tilts a line. Only
# terms of higher order do, by a multiple of $\delta$. We allow $50\,\delta$, which is 0.015.

# %%
bend = 50 * deltas[1]


def draw_order(axis, loss, errors, label, **style):
    order = np.log(errors[1] / errors[0]) / np.log(loss[1] / loss[0])
    axis.loglog(loss, errors, label=f"{label}: order {order:.2f}", **style)
    return order


axis, names = pg.panels(), [r"$\pi$", "$X$", r"$\lambda$", "$P$", r"$\zeta$"]
styles = zip(
    names, "osv^D", ["-", "--", "-.", ":", "-"], ["k", "C5", "C4", "C9", "C7"], strict=True
)
orders = np.array(
    [
        draw_order(axis, loss_at_origin, series, name, marker=marker, ls=dashes, color=colour)
        for series, (name, marker, dashes, colour) in zip(distances.T, styles, strict=True)
    ]
)
loss_label = r"the reference's loss $\varepsilon_{\rm ref}$ (utility)"
axis.set(xlabel=loss_label, ylabel="distance / size at the optimum")
axis.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.show()

sentence = "the reference's adjoints are off by order 1/2 in its loss"
run.claim("subsistence", "theory", sentence, np.abs(orders - 0.5).max() < bend)
assert orders.min() > 0.5 - bend  # the theorem is a bound: a higher order would not break it

# %% [markdown]
# All five are of order 1/2, so in this model no part converges faster than the theorem promises.
#
# ## From the loss to the recovered weights
#
# The decoder works at given states, so Theorem 2 must also assume that the adjoints are as close
# *at the same state*: the paper's (42). We decode each reference at the held-out states twice. Its
# exact adjoints give $\eta = 0$. Its harvested ones give the raw error that a user would meet.
#
# With one asset, $\hat\pi = -(\hat\lambda\alpha + v\hat\zeta)/(x\hat P\Sigma)$. That turns the
# standard errors of the harvest into one for the weight.


# %%
def harvested(problem, reference, continuations=continuations, outer=None):
    budget = {"seed": seed, "steps": steps}
    levels = pg.harvest_levels(problem, reference, held_out, continuations=continuations, **budget)
    return levels, pg.estimate_shift(problem, reference, held_out, levels, outer=outer, **budget)


def from_exact_adjoints(rule, where=held_out):
    return pg.Hamiltonian(rule.problem, where, rule.levels(where), rule.zeta(where))


truth, true_hamiltonian = optimum.control(held_out), from_exact_adjoints(optimum)
timid = [rule.control(held_out) for rule in references]
exact = [pg.recover_qp(from_exact_adjoints(rule)).control for rule in references]
raw, standard_errors = [], []
for rule in references:
    levels, shift = harvested(problem, rule)
    raw.append(pg.recover_qp(pg.Hamiltonian(problem, held_out, levels, shift)).control)
    spread = np.hypot(alpha * levels.standard_errors.lambda_x, v * shift.standard_error[:, 0])
    standard_errors.append(spread / (-held_out.wealth * levels.p_xx * Sigma))

# The regression sees Z one step late. Its moments change at rates of up to r + alpha^2 / Sigma.
lateness = (r + alpha**2 / Sigma) * held_out.time_left(problem) / steps
for ours, target, held, error in zip(raw, exact, timid, standard_errors, strict=True):
    allowed = 4 * error + lateness * held.weights[:, 0]
    assert not is_sampled or np.all(np.abs(ours.weights - target.weights)[:, 0] < allowed)

# %%
half_Q = true_hamiltonian.eigenvalues / 2  # with no limits, G = Q (pi - pi*)^2 / 2
measures = {
    "RMSE (share of wealth)": lambda u: pg.rmse(u.weights, truth.weights),
    "true gap $G$ (utility a year)": lambda u: np.mean(half_Q * (u.weights - truth.weights) ** 2),
}
blue, axes, orders = pg.COLOURS["QP-PGDPO"], pg.panels(2, height=4.2), []
for axis, (label, measure) in zip(axes, measures.items(), strict=True):
    before, after, noisy = ([measure(u) for u in series] for series in (timid, exact, raw))
    draw_order(axis, losses, before, "reference", marker="s", color=pg.COLOURS["DPO"])
    orders.append(draw_order(axis, losses, after, "from exact adjoints", marker="o", color=blue))
    axis.plot(losses, noisy, "^--", color=blue, mfc="w", ms=7, label="from the harvest (raw)")
    axis.set(xlabel=loss_label, ylabel=label)
axes[0].plot(losses, [pg.rmse(se, 0) for se in standard_errors], "k:", label="its standard error")
for axis in axes:
    axis.legend(loc="lower left", bbox_to_anchor=(0, 1))
plt.show()

weight_order, gap_order = orders
kept = pg.rmse(exact[0].weights, truth.weights) / pg.rmse(timid[0].weights, truth.weights)
print(f"With exact adjoints, recovery keeps {kept:.1%} of a small error.")
run.record("error_bound", "subsistence", "QP-PGDPO", weight_order=weight_order, gap_order=gap_order)
for sentence, holds in (
    ("its weight error is of order 1/2 in the reference's loss", abs(weight_order - 0.5) < bend),
    ("its true gap is of order 1 in the reference's loss", abs(gap_order - 1) < 2 * bend),
):
    run.claim("subsistence", "QP-PGDPO", sentence, holds)
assert weight_order > 0.5 - bend and gap_order > 1 - 2 * bend  # G is a square, so it bends twice

# %% [markdown]
# With exact adjoints both orders are attained. They are the orders of the reference itself, so the
# lines start out parallel: what recovery improves is the *constant*.
#
# The raw error shows no rate at all. With the defaults it is the noise $\eta$, and follows its
# standard error, for all but the worst references. Only there does it meet the exact line. (The
# noise falls on the right because a timid reference takes little risk.) So a better reference would
# not help here, and more rollouts would. Once the reference is closer to the optimum than $\eta$,
# recovery makes it *worse*.
#
# ## Estimated inputs when a limit binds
#
# The second link deserves a test with a limit, and for both decoders. The *barrier* decoder of
# [10](10_barrier.ipynb) keeps the weights positive by maximising
# $\mathbb H + \varepsilon\sum_i\log\pi_i$, where $\varepsilon$ is its strength. Let $e$ measure the
# error of the inputs $(\hat\lambda, \hat P, \hat\zeta)$ against the optimal ones. For exact solves,
# the paper has
#
# | Decoder | Error of the weights | True gap $G$ | Result |
# |---|---|---|---|
# | QP | $O(e)$ | $O(e^2)$ | Proposition D.3 |
# | barrier | $O(e + \varepsilon)$ | $O(e + \varepsilon)$ | Theorem OA.3.3 |
#
# So both errors vanish with $e$ and $\varepsilon$: Corollaries D.4 and OA.3.4.
#
# We add a second asset that is correlated with the first and pays no premium, and forbid short
# sales. The investor would like to short it, so that limit binds at every state, with a multiplier
# $\nu > 0$. The optimum and its adjoints are those above, and we can find the bound's constants.
# The barrier's first-order conditions are $\hat g - \hat Q\pi + \varepsilon/\pi = 0$, entry by
# entry. Since $\hat Q_{12} > 0$, the second gives $\pi_2 \le \varepsilon/\hat\nu$. The first reads
#
# $$
# \hat Q_{11}(\pi_1 - \pi_1^*) = (\hat g_1 - \hat Q_{11}\pi_1^*) + \varepsilon/\pi_1 - \hat Q_{12}\,\pi_2 .
# $$
#
# The bracket is zero for the optimal inputs, and linear in their errors. Hence
#
# $$
# \vert\pi - \pi^*\vert \le \underbrace{\frac{x}{\hat Q_{11}}\Big(\alpha\,\vert\hat\lambda - \lambda^*\vert + v\,\vert\hat\zeta - \zeta^*\vert + x\Sigma\pi_1^*\,\vert\hat P - P^*\vert\Big)}_{e}
# \;+\; \varepsilon\,\Big(\frac1{\hat Q_{11}\pi_1} + \frac{1 + \hat Q_{12}/\hat Q_{11}}{\hat\nu}\Big), \tag{a}
# $$
#
# where $\alpha$, $v$ and $\Sigma$ are still the first asset's. The QP is the case
# $\varepsilon = 0$. We try a rough harvest, and a good one with a better reference and far more
# rollouts.

# %%
both = pg.Market([alpha, 0], Sigma * np.array([[1, 0.5], [0.5, 1]]), risk_free=r)
limited = pg.Problem(both, problem.utility, problem.horizon, constraints=[pg.LongOnly()])
x, best = held_out.wealth, np.pad(truth.weights, ((0, 0), (0, 1)))
star = optimum.levels(held_out)
star_zeta = optimum.zeta(held_out) * both.return_loading[0] / v  # along the first asset's shock
true_limited = pg.Hamiltonian(limited, held_out, star, star_zeta)

estimates, rows, within = {}, {}, True
for name, delta, budget in (("rough", 0.1, 64), ("good", 0.001, 8192)):
    first = pg.CushionRule(problem, 1 - delta)
    rule = pg.Rule(
        limited, lambda *s, first=first: torch.nn.functional.pad(first.latent(*s), (0, 1))
    )
    levels, shift = harvested(limited, rule, continuations=budget, outer=budget // 2)
    hamiltonian = pg.Hamiltonian(limited, held_out, levels, shift)
    e = (
        alpha * np.abs(levels.lambda_x - star.lambda_x)
        + v * np.linalg.norm(shift.zeta - star_zeta, axis=1)
        + x * Sigma * best[:, 0] * np.abs(levels.p_xx - star.p_xx)
    ) * (x / (hamiltonian.curvature * Sigma))
    qp = pg.recover_qp(hamiltonian)
    miss = np.linalg.norm(qp.control.weights - best, axis=1)
    gap = true_limited(truth._replace(weights=best)) - true_limited(qp.control)
    estimates[name] = hamiltonian, e, qp
    rows[name] = pg.rmse(e, 0), pg.rmse(miss, 0), gap.mean()
    # Proposition D.3 with its constants. These are inequalities, so they need no tolerance.
    within &= np.all(miss <= e) and np.all(gap <= true_limited.curvature * Sigma * e**2 / 2)
sentence = "the QP's error is at most of first order in that of its inputs, and its gap of second"
run.claim("subsistence", "QP-PGDPO", sentence, within)
assert within
table = pd.DataFrame(rows, index=["input error e", "QP: error of the weights", "QP: true gap G"]).T
table.map("{:.1e}".format)

# %% [markdown]
# The QP's error falls with $e$, and its gap much faster. Next we give the same inputs to the
# barrier.

# %%
strengths, green = np.geomspace(1e-6, 1e-1, 6), pg.COLOURS["B-PGDPO"]
(left, right), shares = pg.panels(2, height=3.6), []
for (name, (hamiltonian, e, qp)), marker in zip(estimates.items(), "os", strict=True):
    Q11, nu = hamiltonian.curvature * Sigma, qp.multipliers[:, 1]
    weights = np.array([pg.recover_barrier(hamiltonian, eps).control.weights for eps in strengths])
    misses = np.linalg.norm(weights - best, axis=2)
    bounds = e + strengths[:, None] * (1 / (Q11 * weights[..., 0]) + (1 + 0.5) / nu)  # (a)
    shares.append(misses / bounds)
    style = {"marker": marker, "color": green, "mfc": "w" if name == "rough" else green}
    left.loglog(strengths, np.sqrt(np.mean(misses**2, 1)), label=f"{name} inputs", ms=6, **style)
    level_of_qp = left.axhline(rows[name][1], color=blue, ls="--", lw=1)
    right.loglog(bounds.ravel(), misses.ravel(), ls="", **style)
level_of_qp.set_label("the QP, on the same inputs")
right.axline((0.01, 0.01), (0.1, 0.1), color="k", lw=1, label="error = bound")
left.set(
    xlabel=r"strength $\varepsilon$ (utility a year)", ylabel="barrier's error (share of wealth)"
)
right.set(xlabel="bound (a) (share of wealth)", ylabel="error at one state (share of wealth)")
left.figure.legend(loc="outside upper center", ncols=5)
plt.show()

print(f"The error is at most {np.max(shares):.2f} of the bound (a).")
sentence = "the barrier's error is at most of first order in eps and in the error of its inputs"
run.claim("subsistence", "B-PGDPO", sentence, np.max(shares) <= 1)
assert np.max(shares) <= 1

# %% [markdown]
# The barrier's error falls about in proportion to $\varepsilon$ until it meets the QP's. From there
# on, only better inputs help. On the right, each point is one state, strength and harvest. None is
# above the bound, and some come close to it.
#
# ## Does the objective grow quadratically?
#
# Theorem 2 assumes so. The paper shows, in Merton's model with plain power utility, that this is
# true in one sense and false in another. We take unit wealth and $T = 1$.
#
# **True among deterministic plans** (Proposition OA.2.2). For a weight $\pi(t)$ fixed in advance,
# final wealth is lognormal, and
#
# $$
# J(\pi) = \frac1{1-\gamma}\exp\Big((1-\gamma)\int_0^T \big(r + \pi\alpha - \tfrac\gamma2\pi^2\Sigma\big)\,dt\Big)
# = J(\pi^*)\exp\Big(\tfrac12\gamma(\gamma-1)\,\Sigma\,\|\pi - \pi^*\|^2\Big).
# $$
#
# $J$ is negative and $\exp z \ge 1 + z$, so quadratic growth holds with
# $\kappa_{\rm qg} = \frac12\vert J(\pi^*)\vert\,\gamma(\gamma-1)\,\Sigma$.
#
# **False among plans that react** (Proposition OA.2.1). Deviate in the second half of the year, but
# only if wealth has by then passed a threshold $\bar x$. Marginal utility is small there, so the
# loss per unit of squared deviation falls like $\bar x^{1-\gamma}$. No $\kappa_{\rm qg} > 0$ serves
# for all $\bar x$.


# %%
def value(plan, years=1.0):
    """J of piecewise constant weights, which run along the last axis."""
    growth = np.mean(r + np.atleast_1d(plan) * alpha - gamma / 2 * plan**2 * Sigma, -1)
    return np.exp((1 - gamma) * growth * years) / (1 - gamma)


deviations = rng.uniform(-1, 1, (300, 12)) * rng.uniform(0.05, 3, (300, 1))
distance = np.mean(deviations**2, 1)
ratio = (value(merton) - value(merton + deviations)) / distance
kappa_qg = abs(value(merton)) * gamma * (gamma - 1) * Sigma / 2

# Log wealth at mid-year, drawn on the condition that it has passed each threshold.
thresholds, deviation = np.geomspace(1.5, 50, 8), 0.1
centre, spread = (r + merton * alpha - merton**2 * Sigma / 2) / 2, merton * np.sqrt(Sigma / 2)
cuts = (np.log(thresholds) - centre) / spread
tails = stats.truncnorm.rvs(cuts, np.inf, centre, spread, (2000, len(cuts)), random_state=rng)
later_loss = value(merton, 0.5) - value(merton + deviation, 0.5)  # from unit wealth
reactive = np.exp((1 - gamma) * tails).mean(0) * later_loss / (deviation**2 / 2)

# %%
left, right = pg.panels(2)
left.plot(distance, ratio, ".", color="0.5", label="a random plan")
left.axhline(kappa_qg, color="k", lw=1, label=r"$\kappa_{\rm qg}$")
left.set(xlabel=r"squared deviation $\|\pi - \pi^*\|^2$ (years)", ylim=(0, None))
left.legend(loc="lower right")
order = pg.plot_rate(right, thresholds, reactive, "simulated", color="0.5")
right.set(xlabel=r"threshold $\bar x$ (multiples of initial wealth)")
for axis, title in ((left, "Deterministic plans"), (right, "Plans that react")):
    axis.set(ylabel="loss / squared deviation\n(utility a year)", title=title)
plt.show()

# Log wealth overshoots its threshold. Spread over the fitted range, that can tilt the line by this share.
tilt = 1.5 * (tails - np.log(thresholds)).mean(0).max() / np.ptp(np.log(thresholds))
grows, fades = ratio.min() >= kappa_qg, abs(order / (1 - gamma) - 1) < tilt
run.claim("merton", "theory", "quadratic growth holds among deterministic plans", grows)
run.claim("merton", "theory", "no one constant serves plans that react to wealth", fades)
assert grows and fades
run.finish()

# %% [markdown]
# ## What we found
#
# A reference's loss reaches its adjoints at order 1/2, and both decoders pass the error of their
# inputs on at first order. The rates of Theorem 2 are attained, so they cannot be improved in
# general. But it takes exact adjoints to see them: at an ordinary budget, the noise of the harvest
# is the larger term.
#
# The theorem promises a bound that shrinks as the reference improves. It does not promise that
# recovery beats the reference, and for a very good reference it does not. Its main assumption fails
# even in Merton's model once plans may react to unbounded wealth, so the result is local.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Keep the held-out states, and lower the subsistence level towards zero. With exact
# adjoints, what share of a small error does recovery keep? What would repeated recovery do?
#
# <details>
# <summary>Answer</summary>
#
# ```python
# for lower in level * np.array([1, 0.1, 0.01]):
#     easier = pg.Problem(market, pg.Subsistence(gamma, lower), problem.horizon)
#     target, rule = pg.CushionRule(easier).control(held_out), pg.CushionRule(easier, 0.999)
#     decoded = pg.recover_qp(from_exact_adjoints(rule)).control
#     after, before = (
#         pg.rmse(u.weights, target.weights) for u in (decoded, rule.control(held_out))
#     )
#     print(f"level {lower:.3f}: recovery keeps {after / before:.1e}")
# ```
#
# ```text
# level 0.500: recovery keeps 4.7e-03
# level 0.050: recovery keeps 1.8e-03
# level 0.005: recovery keeps 2.0e-04
# ```
#
# The share vanishes with the level. At zero the utility is a plain power, so $P = -\gamma\lambda/x$
# and $\zeta = 0$ under any constant weight, and the QP returns $\alpha/(\gamma\Sigma)$ whatever the
# reference.
#
# If each recovery keeps a share below one, then using its result as the next reference shrinks the
# error geometrically, until it meets the noise. [14](14_deployment.ipynb) goes further, and
# recovers at every time step before it harvests the one before.
#
# </details>

# %% [markdown]
# **2.** All harvests share their draws. It is tempting to remove the noise by measuring each raw
# portfolio from the one that the *optimal* reference gives. Try it. Is what remains the theorem's
# term in $\sqrt{\varepsilon_{\rm ref}}$?
#
# <details>
# <summary>Answer</summary>
#
# ```python
# floor = pg.recover_qp(pg.Hamiltonian(problem, held_out, *harvested(problem, optimum))).control
# for i in (2, 3):
#     rest, term = (
#         pg.rmse(raw[i].weights, floor.weights),
#         pg.rmse(exact[i].weights, truth.weights),
#     )
#     print(f"delta {deltas[i]:.3f}: less the floor {rest:.1e}, the theorem's term {term:.1e}")
# ```
#
# ```text
# delta 0.003: less the floor 5.4e-05, the theorem's term 5.2e-06
# delta 0.030: less the floor 5.3e-04, the theorem's term 5.7e-05
# ```
#
# No. What remains does grow in proportion to $\delta$, so it has the order 1/2, but it is about ten
# times too large. The noise itself depends on the reference, smoothly, so its *change* is in
# proportion to $\delta$ too. A fit would find the right order for the wrong reason.
#
# </details>

# %% [markdown]
# **3.** The QP's true gap is of second order, and the barrier's only of first. Give the barrier the
# optimal inputs, so that $e = 0$, and predict $G/\varepsilon$.
#
# <details>
# <summary>Answer</summary>
#
# The barrier holds $\pi_2 \approx \varepsilon/\nu$ of the second asset, and each unit of it costs
# $\nu$. So $G \approx \varepsilon$: one $\varepsilon$ for each limit that binds.
#
# ```python
# at_best = true_limited(truth._replace(weights=best))
# for strength in (1e-2, 1e-4, 1e-6):
#     control = pg.recover_barrier(true_limited, strength, tolerance=1e-8 * strength).control
#     print(
#         f"eps {strength:.0e}: G / eps = {np.mean(at_best - true_limited(control)) / strength:.2f}"
#     )
# ```
#
# ```text
# eps 1e-02: G / eps = 0.90
# eps 1e-04: G / eps = 1.00
# eps 1e-06: G / eps = 1.00
# ```
#
# The ratio tends to 1. The QP stays exactly on the limit, and errs only along it, where
# $\mathbb H^*$ is flat at its maximum.
#
# </details>
