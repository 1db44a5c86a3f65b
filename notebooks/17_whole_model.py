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
# # 17 · The whole model
#
# **Question.** The paper's Section 2.1 allows any diffusion, any concave utility, and limits that
# move with the state. Does `pg.solve` get such problems right, and what does an investor lose there
# by solving one static problem at a time?
#
# We take four problems, each of which has an answer by another method. This goes past the paper's
# experiments, builds on [14](14_deployment.ipynb), and runs in about a minute.

# %%
from time import perf_counter

import numpy as np
import torch
from scipy.integrate import solve_ivp
from scipy.interpolate import RectBivariateSpline
from scipy.optimize.elementwise import find_root

import pgdpo_lib as pg
from pgdpo_lib import Count, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 100  # risky assets under stochastic volatility
gamma: Positive = 5.0  # relative risk aversion, where utility is a power
horizon: Positive = 10.0  # years
states: Count = 200  # random states at which errors are measured
paths: SampleSize = 256  # for each certificate
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("17_whole_model", globals())

# %% [markdown]
# Recall from [14](14_deployment.ipynb) how `solve` works. It *sweeps* backwards from the horizon to
# find $\psi = \log\lambda$, the logarithm of the marginal value of wealth, at every state. The
# weights then solve a QP, which is the paper's (21) divided by $x\lambda$:
#
# $$
# \max_{A\pi\,\le\,b}\ \pi^\top\big(\alpha + \Sigma_{RY}\,\psi_y\big) - \tfrac12\gamma_V\,\pi^\top\Sigma\pi . \tag{a}
# $$
#
# A subscript $x$, $y$ or $\tau$ marks a derivative. We call the excess return $\alpha$ the
# *premium*. The term in $\psi_y$ is the *hedge* against changes in the factor, and
# $\gamma_V = -x\,\psi_x$ is the relative risk aversion of the *value*. The rival is the *myopic*
# rule, which holds what is best for the next instant. It solves (a) with no hedge, and with the
# utility's own risk aversion at today's wealth.
#
# Each problem is judged in the same way. We solve it on a *domain*, the states at which the answer
# must be accurate. At random states there, `u_rmse` is the root mean squared error of the weights.
# From one start, the *certificate* of 14 then bounds what any other policy could add. That is
# `gap_bp`, in basis points (hundredths of a percent) of sure return a year.


# %%
def judge(case, problem, domain, start, exact, myopic=None):
    """`exact` maps states to weights. Under power utility, myopic is our policy without its hedge."""
    started = perf_counter()
    policy = pg.solve(problem, seed=seed, domain=domain)
    print(f"Solved in ~{perf_counter() - started:.1f} s.")
    rules = {"solve": policy, "Myopic": myopic or policy.myopic()}
    where = domain.sample(problem, states, seed=seed)
    for method, rule in rules.items():
        report = pg.evaluate(problem, rule, *start, seed=seed, paths=paths, guide=policy)
        error = pg.rmse(rule.control(where).weights, exact(where))
        run.record(case, case, method, u_rmse=error, gap_bp=report.gap_bp)
    return rules, pg.rmse(policy.control(where).weights, exact(where))


def draw(axis, rules, exact, line, across, label):
    for method, rule in rules.items():
        style = {"color": pg.COLOURS[method], "ls": "--" if method == "Myopic" else "-"}
        axis.plot(across, rule.control(line).weights.sum(1), label=method, **style)
    style = {"color": pg.COLOURS["Exact"], "fillstyle": "none", "markersize": 6, "markevery": 0.05}
    axis.plot(across, exact(line).sum(1), "o", label="Exact", **style)
    axis.set(xlabel=label, ylabel="share of wealth in risky assets")
    axis.figure.legend(loc="outside upper right", ncols=3)


# %% [markdown]
# ## Stochastic volatility
#
# In Heston's (1993) model a factor $y$ scales all variances, and here all premia too:
#
# $$
# \alpha(y) = \beta\,y, \qquad \Sigma(y) = \Sigma(1)\,y, \qquad dY = \kappa\,(1 - Y)\,dt + \sigma_Y(Y)\,dW .
# $$
#
# The row $\sigma_Y(y)$ has the length $\eta\sqrt y$, so $\eta$ is the volatility of the variance.
# We point it so that the factor has a correlation of $-0.7$ with the equally weighted portfolio:
# variance rises as prices fall.
#
# A market of your own is a subclass of `pg.Diffusion` with one method. At a batch of states, it
# gives the five coefficients of the paper's (1): $r$, $\alpha$, $v$, the factor's drift and
# $\sigma_Y$. `support` promises that the factor stays positive, and in return the method is never
# called elsewhere.

# %%
base = pg.cap_model(n).problem.market
beta, Sigma, kappa, eta = base.excess_return, base.covariance, 2.0, 1.2
root = np.linalg.cholesky(Sigma)
market_shock = root.sum(0) / np.linalg.norm(root.sum(0))
v = np.column_stack([root, np.zeros(n)])  # n + 1 Brownian motions: the last is the factor's own
sigma_y = eta * np.r_[-0.7 * market_shock, np.sqrt(1 - 0.7**2)]


class Heston(pg.Diffusion):
    n, k, support = len(beta), 1, ([0.0], [np.inf])

    def coefficients(self, t, y):
        scale = y.sqrt()[:, :, None]
        return pg.Coefficients(
            risk_free=y.new_tensor(0.02),
            excess_return=y * y.new_tensor(beta),
            return_loading=scale * y.new_tensor(v),
            factor_drift=kappa * (1 - y),
            factor_loading=scale * y.new_tensor(sigma_y),
        )


heston = pg.Problem(Heston(), pg.CRRA(gamma), horizon, 0, [pg.LongOnly(), pg.NoBorrowing()])

# %% [markdown]
# Every drift and variance is a constant plus a multiple of $y$. So try a value of the form
# $V = U(x)\,e^{B_0 + By}$, where $B_0$ and $B$ depend only on the time left, $\tau$. Then
# $\gamma_V = \gamma$ and $\psi_y = B$. Put this into the HJB equation, the paper's (5), divide by
# $V$, and collect the terms in $y$. With $\Sigma$ and $\Sigma_{RY}$ taken at $y = 1$, and $B = 0$
# at the horizon,
#
# $$
# \frac{dB}{d\tau} = -\kappa B + \tfrac12\eta^2B^2 + (1-\gamma)\max_{A\pi\,\le\,b}\big[\pi^\top(\beta + \Sigma_{RY}B) - \tfrac\gamma2\pi^\top\Sigma\pi\big].
# $$
#
# That ODE is our independent answer. `solve` knows nothing of this structure: it builds a new
# covariance, and solves a new QP, at every state.

# %%
cross, program = v @ sigma_y, pg.QuadraticProgram(Sigma, heston.feasible)


def slope_change(_, B):
    (pi,) = program.solve((beta + cross * B) / gamma).weights
    gain = pi @ (beta + cross * B - gamma / 2 * Sigma @ pi)
    return -kappa * B + eta**2 * B**2 / 2 + (1 - gamma) * gain


B = solve_ivp(slope_change, (0, horizon), [0.0], dense_output=True, rtol=1e-10, atol=1e-12).sol


def by_ode(where):
    return program.solve((beta + cross * B(horizon - where.t).T) / gamma).weights


rules, error = judge("Heston", heston, pg.Domain(factors=([0.2], [3.0])), (1.0, 1.0), by_ode)
assert error < 1e-6  # a step of the sweep may err by 3e-8, and there are about a hundred
run.show("Heston", steady=("Myopic",))

# %%
t = horizon * (1 - np.linspace(0, 1, 60) ** 2)
draw(pg.panels(), rules, by_ode, pg.States(t, 1.0, 1.0), horizon - t, "years left")

# %% [markdown]
# The figure is at $y = 1$. After a fall in prices, variance and premia are high, and so are the
# prospects. Stocks thus insure against their own losses, and an investor with $\gamma > 1$ holds
# more than the myopic amount. The hedge is complete once a few times $1/\kappa$ years are left.
#
# Chacko and Viceira (2005) model the *precision*, which is the inverse of the variance, in this
# way. They have one stock with a constant premium, and consumption. Their shares in stocks, from
# yearly US data, are approximations for an infinite horizon; we take 200 years.


# %%
class Precision(pg.Diffusion):
    n, k, support = 1, 1, ([0.0], [np.inf])

    def coefficients(self, t, y):
        scale, shock = y.sqrt()[:, :, None], y.new_tensor([0.3688, (1 - 0.3688**2) ** 0.5])
        rate, premium, stock = map(y.new_tensor, (0.015, [0.0848], [1, 0]))
        drift = 0.0438 * (25.2109 - y)
        return pg.Coefficients(rate, premium, stock / scale, drift, 1.1703 * scale * shock)


for aversion, published in ((2, 0.9916), (20, 0.0908)):
    problem = pg.Problem(Precision(), pg.CRRA(aversion), 200, 0.06, consumption=pg.Consumption())
    policy = pg.solve(problem, seed=seed, domain=pg.Domain(factors=([10], [50])))
    share = policy.weights(0.0, 1.0, 25.2109).item()
    print(f"gamma = {aversion}: {share:.2%} in stocks, against their {published:.2%}")
    assert abs(share - published) < 1e-3  # about the error of their approximation

# %% [markdown]
# ## Learning an unknown premium
#
# Here the premium is constant but unknown. The investor watches a stock of volatility $v$ and
# variance $\Sigma = v^2$ (Brennan, 1998). Her belief about the premium is normal, and its mean $y$
# is the factor. Its variance $p(t)$ starts at $p_0$. By Bayes's rule, each year of returns adds
# $1/\Sigma$ to $1/p$, and she moves her estimate by $p/\Sigma$ times the surprise in the return,
# $v\,dW$. This is the *Kalman filter*:
#
# $$
# dY = \frac{p(t)}{v}\,dW, \qquad p(t) = \frac{p_0\,\Sigma}{\Sigma + p_0\,t}.
# $$
#
# This factor never reverts, its noise fades with time, and $\Sigma_{RY} = p(t)$. The HJB equation
# is solved by $V = U(x)\,e^{B_0 + By^2/2}$, now with
# $B = (1 - \gamma)\,\tau\,/\,[\gamma\Sigma + (\gamma - 1)\,p\,\tau]$. With $\psi_y = By$, the
# solution of (a) is
#
# $$
# \pi^* = \frac{y + p\,By}{\gamma\Sigma} = \frac{y}{\gamma\Sigma + (\gamma - 1)\,p(t)\,\tau}. \tag{b}
# $$


# %%
class Learning(pg.Diffusion):
    n, k, v, p_0 = 1, 1, 0.18, 0.03**2

    def doubt(self, t):
        return self.p_0 * self.v**2 / (self.v**2 + self.p_0 * t)

    def coefficients(self, t, y):
        surprise = y.new_tensor([[1, 0]])
        news = self.doubt(t)[:, None, None] / self.v * surprise
        return pg.Coefficients(y.new_tensor(0.02), y, self.v * surprise, 0 * y, news)


def by_formula(where):
    risk = gamma * Learning.v**2 + (gamma - 1) * Learning().doubt(where.t) * (horizon - where.t)
    return where.factors / risk[:, None]


learning = pg.Problem(Learning(), pg.CRRA(gamma), horizon)
rules, error = judge(
    "learning", learning, pg.Domain(factors=([-0.02], [0.12])), (1.0, 0.05), by_formula
)
assert error < 1e-5  # as above, but no limit caps these weights, which can be ten times as large
run.show("learning", steady=("Myopic",))

# %%
draw(pg.panels(), rules, by_formula, pg.States(t, 1.0, 0.05), horizon - t, "years left")

# %% [markdown]
# The figure is at an estimate of 5%. The hedge has the other sign. A fall in prices is here bad
# news twice, since it also lowers the estimate. For $\gamma > 1$, a longer horizon means *fewer*
# stocks.
#
# ## A utility that is not a power
#
# Take $U(x) = -x^{-1} - x^{-5}/5$. Its relative risk aversion, $-xU''/U'$, falls from 6 for the
# poor to 2 for the rich. Only the function has to be written, in torch. The investor consumes, and
# may borrow but not sell short, in a market of 30 assets with constant premia and covariance.


# %%
class TwoPowers(pg.Utility):
    def __call__(self, amount):
        return -(amount**-1) - amount**-5 / 5


market, rho = pg.cap_model(30).problem.market, 0.04
two_powers = pg.Problem(market, TwoPowers(), horizon, rho, [pg.LongOnly()], pg.Consumption())
(fund,) = (
    pg.QuadraticProgram(market.covariance, two_powers.feasible).solve(market.excess_return).weights
)
sharpe = np.sqrt(fund @ market.excess_return)  # the fund's Sharpe ratio

# %% [markdown]
# Scaling a long-only portfolio keeps it long-only. So by (a), every investor holds one *fund*, the
# portfolio that maximises $\pi^\top\alpha - \frac12\pi^\top\Sigma\pi$, in the amount $1/\gamma_V$.
# It remains to find $\gamma_V$.
#
# Let $q$ be the fund's Sharpe ratio, its premium over its volatility, and $W$ its Brownian motion.
# Trading the fund and cash can produce any payment that depends on $W$: the market is *complete*. A
# payment $t$ years from today then costs the mean of its product with the *deflator*
# $D_t = \exp(-(r + q^2/2)\,t - q W_t)$. The *martingale method* of Cox and Huang (1989) chooses the
# payments directly. Each is bought until its discounted marginal utility is $\lambda D_t$, where
# $\lambda$ is today's marginal value. So she consumes $C_t = I(\lambda e^{\rho t}D_t)$, where $I$
# inverts $U'$, and her final wealth follows the same rule. Her wealth today is the cost of that
# plan:
#
# $$
# x(\lambda) = \mathbb E\Big[\int_0^\tau D_t\,C_t\,dt + D_\tau\,I(\lambda e^{\rho\tau}D_\tau)\Big], \qquad \frac1{\gamma_V} = -\frac{d\log x}{d\log\lambda}.
# $$
#
# The code takes the mean and the integral by Gauss's rules, which are weighted sums over a few
# points.

# %%
logs = np.linspace(-12, 30, 200_001)
log_prices = np.logaddexp(-2 * logs, -6 * logs)  # log U'
normals, masses = np.polynomial.hermite_e.hermegauss(40)
points, widths = np.polynomial.legendre.leggauss(20)


def inverse_marginal(log_price):
    return np.exp(np.interp(-log_price, -log_prices, logs))


def log_cost(log_lambda, tau):
    t = (tau[:, None] * np.r_[(1 + points) / 2, 1])[..., None]  # the last date is the horizon
    log_d = -(market.risk_free + sharpe**2 / 2) * t - sharpe * np.sqrt(t) * normals
    paid = np.exp(log_d) * inverse_marginal(log_lambda[:, None, None] + rho * t + log_d)
    paid = paid @ masses / masses.sum()
    return np.log(tau * (paid[:, :-1] @ widths) / 2 + paid[:, -1])


def log_marginal_value(where):
    known = horizon - where.t, np.log(where.wealth)
    return find_root(lambda psi, tau, z: log_cost(psi, tau) - z, (-15.0, 30.0), args=known).x


def by_martingale(where):
    psi, tau = log_marginal_value(where), horizon - where.t
    return (log_cost(psi - 1e-3, tau) - log_cost(psi + 1e-3, tau))[:, None] / 2e-3 * fund


# %% [markdown]
# The myopic rule takes $\gamma_V$ from the utility of today's wealth. It is given the optimal
# consumption, so that only its portfolio is judged.

# %%
domain = pg.Domain(wealth=(2, 25))
best = pg.solve(two_powers, seed=seed, domain=domain)


def shortsighted(time_left, x, _):
    first, second = two_powers.utility.derivatives(x)
    spent = torch.tensor(best.consumption(horizon - time_left.numpy(), x.numpy()))
    return (-first / (x * second))[:, None] * torch.tensor(fund), spent / x


myopic = pg.Rule(two_powers, shortsighted)
rules, error = judge("two powers", two_powers, domain, (10.0,), by_martingale, myopic)
where = domain.sample(two_powers, states, seed=seed)
ratio = best.control(where).consumption / inverse_marginal(log_marginal_value(where))
print(f"Consumption is off by at most ~{np.abs(ratio - 1).max():.0e}, relative.")
assert error < 1e-5 and np.abs(ratio - 1).max() < 1e-4  # what the quadrature above allows
run.show("two powers", steady=("Myopic",))

# %%
x = np.linspace(2, 25, 60)
draw(
    pg.panels(), rules, by_martingale, pg.States(0.0, x), x, "wealth at the start (units of money)"
)

# %% [markdown]
# Wealth of 10 sounds rich, but spread over the years it buys consumption near 1, where this
# investor is much more averse to risk. The adjoint knows that, and the myopic rule does not.
#
# ## A limit in money
#
# Finally, one stock and a limit $L$ on the *amount* held: $x\pi \le L$, as a credit line or a
# position limit sets. As a bound on the weight that is $b = L/x$, so the feasible set moves with
# wealth. In the adjoint's equation of [14](14_deployment.ipynb), a unit of wealth earns the limit's
# multiplier times the room that it adds, $b + x\,\partial b/\partial x$. That is the paper's (19),
# with money as the control. Here the room is zero: more wealth buys none.
#
# For an independent answer we solve the HJB equation, which has no such term, by finite
# differences. Write the value as $V = e^{w}/(1-\gamma)$, with $w$ a function of $\tau$ and
# $z = \log x$. Then $xV_x = w_zV$ and $x^2V_{xx} = (w_{zz} + w_z^2 - w_z)\,V$, and the paper's (5)
# becomes
#
# $$
# \begin{aligned}
# w_\tau &= (r + \pi\alpha)\,w_z + \tfrac12\pi^2\Sigma\,(w_{zz} + w_z^2 - w_z), \\
# \pi &= \min\Big\{\frac{\alpha}{\gamma_V\Sigma},\ \frac Lx\Big\}, \qquad \gamma_V = 1 - w_z - \frac{w_{zz}}{w_z}.
# \end{aligned}
# $$
#
# That needs $\gamma \ne 1$, so this problem keeps $\gamma = 2$.

# %%
r, alpha, variance, L = 0.02, 0.08, 0.04, 1.0
limit = pg.WeightBounds(upper=lambda t, wealth, factors: L / wealth)
in_money = pg.Problem(pg.Market(alpha, variance, r), pg.CRRA(2), horizon, 0, [limit])
z, step = np.linspace(-4, 4, 801, retstep=True)


def weight(x, slope, bend):
    return np.minimum(alpha / variance / (1 - slope - bend / slope), L / x)


def hjb(_, w):
    padded = np.pad(w, 1, "reflect", reflect_type="odd")  # a straight line past each end
    slope, bend = (padded[2:] - padded[:-2]) / (2 * step), np.diff(padded, 2) / step**2
    pi = weight(np.exp(z), slope, bend)
    return (r + pi * alpha) * slope + pi**2 * variance / 2 * (bend + slope**2 - slope)


taus = horizon * np.linspace(0, 1, 101) ** 2
w = solve_ivp(hjb, (0, horizon), -z, "LSODA", taus, lband=1, uband=1, rtol=1e-9, atol=1e-10)
surface = RectBivariateSpline(taus, z, w.y.T)


def by_differences(where):
    slope, bend = (surface.ev(horizon - where.t, np.log(where.wealth), dy=i) for i in (1, 2))
    return weight(where.wealth, slope, bend)[:, None]


# %%
myopic = pg.Rule(in_money, lambda _, x, y: (L / x).clamp(max=alpha / variance / 2)[:, None])
rules, error = judge("money", in_money, pg.Domain(), (0.8,), by_differences, myopic)
assert error < 1e-4  # the grid above is of second order, with a step of 0.01
run.show("money", steady=("Myopic",))

# %%
x = np.linspace(0.3, 1.3, 100)
draw(
    pg.panels(),
    rules,
    by_differences,
    pg.States(0.0, x),
    x,
    "wealth at the start (multiples of the limit $L$)",
)

# %% [markdown]
# The myopic rule holds Merton's weight, $\alpha / (\gamma\Sigma)$, until the limit bites. Well
# before that, the optimal one holds less. Gains will be invested under the limit, so they are worth
# less than they would be without it, and the investor acts as if she were more averse to risk
# (Grossman and Vila, 1992).
#
# ## Keeping such a policy
#
# A file cannot hold your functions safely. So `load` asks for the problem again, tries its
# functions at some hundreds of states, and refuses it if they give other values than when it was
# saved.

# %%
rules["solve"].save(run.folder / "policy.npz")
loaded = pg.Policy.load(run.folder / "policy.npz", problem=in_money)
assert np.array_equal(loaded.weights(0.0, x), rules["solve"].weights(0.0, x))
run.finish()

# %% [markdown]
# ## What we found
#
# One sweep met four unrelated answers, and certified each without using them. In all four, the
# myopic weights are visibly wrong. What that *costs* varies widely. The loss grows with the square
# of the error in total risk, which the figures show better than an error measured asset by asset.
#
# These checks have one state besides time. With several factors under limits the error is larger,
# and the certificate is the way to see it. In the project's source, `pgdpo_lib/README.md` has the
# limits of size.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Give log utility, $\gamma = 1$, to the investor under stochastic volatility, to the one who
# learns, and to the one with a limit in money. For whom does the myopic rule become optimal, and
# why?
#
# <details>
# <summary>Answer</summary>
#
# If no limit depends on wealth, log wealth at the horizon is $\log x$ plus a sum of returns that do
# not depend on $x$. So $\lambda = 1/x$ whatever the factor is. That gives $\psi_y = 0$ and
# $\gamma_V = 1$, and (a) is the myopic problem. Under a limit in money, the returns to come do
# depend on $x$, and the argument fails.
#
# ```python
# from dataclasses import replace
#
# for name, model, factor, box in (
#     ("Heston", heston, 1.0, pg.Domain(factors=([0.2], [3.0]))),
#     ("learning", learning, 0.05, pg.Domain(factors=([-0.02], [0.12]))),
# ):
#     logarithmic = pg.solve(replace(model, utility=pg.CRRA(1)), seed=seed, domain=box)
#     hedge = logarithmic.weights(0.0, 1.0, factor) - logarithmic.myopic().weights(
#         0.0, 1.0, factor
#     )
#     print(f"{name}: the largest hedge is {np.abs(hedge).max():.6f}")
#
# logarithmic = pg.solve(replace(in_money, utility=pg.CRRA(1)), seed=seed)
# held, shortsighted_weight = logarithmic.weights(0.0, 0.4).item(), min(alpha / variance, L / 0.4)
# print(
#     f"money: at a wealth of 0.4 she holds {held:.2f}, and the myopic rule {shortsighted_weight:.2f}"
# )
# ```
#
# ```text
# Heston: the largest hedge is 0.000000
# learning: the largest hedge is 0.000000
# money: at a wealth of 0.4 she holds 1.71, and the myopic rule 2.00
# ```
#
# The first two hedges vanish. The third investor still holds less than the myopic rule, although
# her limit does not bind yet.
#
# </details>

# %% [markdown]
# **2.** In `Learning`, raise the prior's standard deviation from 3% to 6%. Predict the weight at
# the start from (b), and then the myopic rule's loss.
#
# <details>
# <summary>Answer</summary>
#
# Put $p(0) = 0.06^2$ and $\tau = T$ into (b). For the loss, note that the objective in (a) is a
# parabola. A weight that is off by $\Delta$ therefore loses $\frac12\gamma\Sigma\Delta^2$ a year.
# If the myopic rule's error falls in a straight line from $\Delta$ at the start to zero at the
# horizon, its square averages $\Delta^2/3$.
#
# ```python
# class Unsure(Learning):
#     p_0 = 0.06**2
#
#
# predicted = 0.05 / (gamma * Unsure.v**2 + (gamma - 1) * Unsure.p_0 * horizon)
# excess = 0.05 / (gamma * Unsure.v**2) - predicted
# loss = 1e4 * gamma * Unsure.v**2 * excess**2 / 6
#
# unsure = pg.Problem(Unsure(), pg.CRRA(gamma), horizon)
# wary = pg.solve(unsure, seed=seed, domain=pg.Domain(factors=([-0.1], [0.2])))
# report = pg.evaluate(unsure, wary.myopic(), 1.0, 0.05, seed=seed, paths=paths, guide=wary)
# print(f"Weight: predicted {predicted:.4f}, solved {wary.weights(0.0, 1.0, 0.05).item():.4f}")
# print(f"Myopic loss: predicted {loss:.1f}, certified {report.gap_bp:.1f} bp a year")
# ```
#
# ```text
# Weight: predicted 0.1634, solved 0.1634
# Myopic loss: predicted 5.7, certified 4.4 bp a year
# ```
#
# The weight is exact. The predicted loss is of the right size, but rough: it keeps the estimate at
# 5%, and the error does not fall quite in a straight line. The loss is several times that in the
# table above, since it goes with the square of the hedge.
#
# </details>

# %% [markdown]
# **3.** Give `in_money` the bound `0.3 + 0.1 * np.tanh(wealth)`. Why does `evaluate` give no upper
# bound?
#
# <details>
# <summary>Answer</summary>
#
# The certificate replaces the limit on the money held, $x\,b(x)$, by its tangent at the wealth of
# one path. Every feasible plan must keep that straight limit too. So the tangent must lie above the
# curve, which needs $x\,b(x)$ to be concave. Here its second derivative is
# $0.2\,(1 - x\tanh x)/\cosh^2 x$, which is positive for small $x$.
#
# ```python
# import textwrap
# import warnings
#
# curved = pg.WeightBounds(upper=lambda t, wealth, factors: 0.3 + 0.1 * np.tanh(wealth))
# not_convex = pg.Problem(in_money.market, pg.CRRA(2), horizon, 0, [curved])
# with warnings.catch_warnings(record=True, action="always") as caught:
#     report = pg.evaluate(not_convex, pg.solve(not_convex, seed=seed), seed=seed, paths=paths)
# print(f"Worth {report.certainty_equivalent:.2f}, with an upper bound of {report.upper_bound}")
# for warning in caught:
#     print(textwrap.fill(str(warning.message).split(", near")[0], 90))
# ```
#
# ```text
# Worth 1.57, with an upper bound of inf
# evaluate gives no upper bound, since duality needs limits that are convex in wealth and
# money held, and WeightBounds upper (<lambda>) is not
# ```
#
# The policy is still solved and valued. Only the proof that nothing beats it is missing.
#
# </details>
