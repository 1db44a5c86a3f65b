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
# **Question.** The paper's Section 2 allows any diffusion, any concave utility, and limits that move
# with the state. Does `pg.solve` get such problems right, and what does an investor lose there by
# solving one static problem at a time?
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
# Each problem is judged in the same way. We solve it on a *domain*, the states at which the answer
# must be accurate. At random states there, we measure the root mean squared error of the weights.
# From one start, the certificate then bounds the loss, in basis points of return a year.
#
# The rival is the *myopic* rule, which holds what is best for the next instant: it solves the QP with
# today's premium and covariance, and with the utility's own risk aversion at today's wealth.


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
        axis.plot(across, rule.control(line).weights.sum(1), color=pg.COLOURS[method], label=method)
    axis.plot(across, exact(line).sum(1), ":", color=pg.COLOURS["Exact"], lw=3, label="Exact")
    axis.set(xlabel=label, ylabel="share of wealth in risky assets")
    axis.legend()


# %% [markdown]
# ## Stochastic volatility
#
# In Heston's (1993) model a factor $y$ scales all variances, and here all premia too:
#
# $$
# \alpha(y) = a\,y, \qquad \Sigma(y) = S\,y, \qquad dY = \kappa\,(1 - Y)\,dt + \eta\sqrt Y\,dZ .
# $$
#
# A market of your own is a subclass of `pg.Diffusion` with one method. It gives the five coefficients
# of the paper's equation for wealth and factors, at a batch of states. `support` promises that the
# factor stays positive, and in return the method is never called elsewhere. We let the Brownian
# motion $Z$ have a correlation of $-0.7$ with the equally weighted portfolio, so variance rises as prices fall.

# %%
base = pg.cap_model(n).problem.market
a, S, kappa, eta = base.excess_return, base.covariance, 2.0, 1.2
root = np.linalg.cholesky(S)
market_shock = root.sum(0) / np.linalg.norm(root.sum(0))
v = np.column_stack([root, np.zeros(n)])  # n + 1 Brownian motions: the last is the factor's own
sigma_y = eta * np.r_[-0.7 * market_shock, np.sqrt(1 - 0.7**2)]


class Heston(pg.Diffusion):
    n, k, support = len(a), 1, ([0.0], [np.inf])

    def coefficients(self, t, y):
        scale = y.sqrt()[:, :, None]
        return pg.Coefficients(
            risk_free=y.new_tensor(0.02),
            excess_return=y * y.new_tensor(a),
            return_loading=scale * y.new_tensor(v),
            factor_drift=kappa * (1 - y),
            factor_loading=scale * y.new_tensor(sigma_y),
        )


heston = pg.Problem(Heston(), pg.CRRA(gamma), horizon, 0, [pg.LongOnly(), pg.NoBorrowing()])

# %% [markdown]
# Every drift and variance is affine in $y$. So the log adjoint is affine in it too, with a
# slope $B$ that depends on the time left, $\tau$. With $c = v\sigma_Y^\top$ at $y = 1$,
#
# $$
# \frac{dB}{d\tau} = -\kappa B + \tfrac12\eta^2B^2 + (1-\gamma)\max_\pi\big[\pi^\top(a + cB) - \tfrac\gamma2\pi^\top S\pi\big], \qquad B(0) = 0 .
# $$
#
# That ODE is our independent answer. `solve` knows nothing of this structure: it builds a new
# covariance, and solves a new QP, at every state.

# %%
c, program = v @ sigma_y, pg.QuadraticProgram(S, heston.feasible)


def slope_change(_, B):
    (pi,) = program.solve((a + c * B) / gamma).weights
    return -kappa * B + eta**2 * B**2 / 2 + (1 - gamma) * pi @ (a + c * B - gamma / 2 * S @ pi)


B = solve_ivp(slope_change, (0, horizon), [0.0], dense_output=True, rtol=1e-10, atol=1e-12).sol


def by_ode(where):
    return program.solve((a + c * B(horizon - where.t).T) / gamma).weights


rules, error = judge("Heston", heston, pg.Domain(factors=([0.2], [3.0])), (1.0, 1.0), by_ode)
assert error < 1e-6  # a step of the sweep may err by 3e-8, and there are about a hundred
run.show("Heston", steady=("Myopic",))

# %%
t = horizon * (1 - np.linspace(0, 1, 60) ** 2)
draw(pg.panels(), rules, by_ode, pg.States(t, 1.0, 1.0), horizon - t, "years left")

# %% [markdown]
# After a fall in prices, variance and premia are high, and so are the prospects. Stocks thus insure
# against their own losses, and an investor with $\gamma > 1$ holds more than the myopic amount. The
# hedge is complete once a few times $1/\kappa$ years are left.
#
# Chacko and Viceira (2005) model the *inverse* of the variance in this way, with a constant premium
# and with consumption. Their shares in stocks, from yearly US data, are approximations for an infinite
# horizon; we take 200 years.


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
# Now the premium is constant but unknown. The investor starts with a normal belief of variance $p_0$,
# and watches a stock of volatility $s$ (Brennan, 1998). Her estimate $y$ is the factor. By the
# Kalman filter,
#
# $$
# dY = \frac{p(t)}{s}\,dW, \qquad p(t) = \frac{p_0\,s^2}{s^2 + p_0\,t},
# $$
#
# where $W$ is the stock's own surprise. This factor never reverts, and its noise fades with time.
# The optimal weight is $y\,/\,[\gamma s^2 + (\gamma - 1)\,p(t)\,(T - t)]$.

# %%
s, p_0 = 0.18, 0.03**2


def doubt(t):
    return p_0 * s**2 / (s**2 + p_0 * t)


class Learning(pg.Diffusion):
    n, k = 1, 1

    def coefficients(self, t, y):
        surprise = y.new_tensor([[1, 0]])
        news = doubt(t)[:, None, None] / s * surprise
        return pg.Coefficients(y.new_tensor(0.02), y, s * surprise, 0 * y, news)


def by_formula(where):
    risk = gamma * s**2 + (gamma - 1) * doubt(where.t) * (horizon - where.t)
    return where.factors / risk[:, None]


learning = pg.Problem(Learning(), pg.CRRA(gamma), horizon)
rules, error = judge(
    "learning", learning, pg.Domain(factors=([-0.02], [0.12])), (1.0, 0.05), by_formula
)
assert error < 1e-5
run.show("learning", steady=("Myopic",))

# %%
draw(pg.panels(), rules, by_formula, pg.States(t, 1.0, 0.05), horizon - t, "years left")

# %% [markdown]
# The hedge has the other sign. A fall in prices is now bad news twice, since it also lowers the
# estimate. For $\gamma > 1$, a longer horizon means *fewer* stocks.
#
# ## A utility that is not a power
#
# Take $U(z) = -z^{-1} - z^{-5}/5$. Its relative risk aversion falls from 6 for the poor to 2 for the
# rich. Only the function has to be written, in torch. The investor consumes, and may borrow but not
# sell short, in a market of 30 assets with constant returns.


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
# Scaling a long-only portfolio keeps it long-only. So every investor holds one fund, which maximises
# $\pi^\top\alpha - \frac12\pi^\top\Sigma\pi$, in the amount $1/R$. Here $R$ is the relative risk aversion of her
# *value*. Let $q$ be the fund's Sharpe ratio, and $W$ its Brownian motion. With one fund the market is complete,
# and the martingale method of Cox and Huang (1989) applies. A unit of money $u$ years from now has the
# price $H_u = \exp(-(r + q^2/2)\,u - q W_u)$. If marginal value is $\lambda$ today, she will
# then consume $I(\lambda e^{\rho u}H_u)$, where $I$ inverts $U'$. Her wealth is the cost of that plan:
#
# $$
# x(\lambda) = \mathbb E\Big[\int_0^\tau H_u\,I(\lambda e^{\rho u}H_u)\,du + H_\tau\,I(\lambda e^{\rho\tau}H_\tau)\Big], \qquad \frac1R = -\frac{d\log x}{d\log\lambda}.
# $$

# %%
logs = np.linspace(-12, 30, 200_001)
log_prices = np.logaddexp(-2 * logs, -6 * logs)  # log U'
normals, masses = np.polynomial.hermite_e.hermegauss(40)
points, widths = np.polynomial.legendre.leggauss(20)


def inverse_marginal(log_price):
    return np.exp(np.interp(-log_price, -log_prices, logs))


def log_cost(log_lambda, tau):
    u = (tau[:, None] * np.r_[(1 + points) / 2, 1])[..., None]  # the last date is the horizon
    log_h = -(market.risk_free + sharpe**2 / 2) * u - sharpe * np.sqrt(u) * normals
    paid = np.exp(log_h) * inverse_marginal(log_lambda[:, None, None] + rho * u + log_h)
    paid = paid @ masses / masses.sum()
    return np.log(tau * (paid[:, :-1] @ widths) / 2 + paid[:, -1])


def log_marginal_value(where):
    known = horizon - where.t, np.log(where.wealth)
    return find_root(lambda p, tau, xi: log_cost(p, tau) - xi, (-15.0, 30.0), args=known).x


def by_martingale(where):
    psi, tau = log_marginal_value(where), horizon - where.t
    return (log_cost(psi - 1e-3, tau) - log_cost(psi + 1e-3, tau))[:, None] / 2e-3 * fund


# %% [markdown]
# The myopic rule takes $R$ from the utility of today's wealth. It is given the optimal consumption,
# so that only its portfolio is judged.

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
draw(pg.panels(), rules, by_martingale, pg.States(0.0, x), x, "wealth at the start")

# %% [markdown]
# Wealth of 10 sounds rich, but spread over the years it buys consumption near 1, where this investor
# is much more averse to risk. The adjoint knows that, and the myopic rule does not.
#
# ## A limit in money
#
# Finally, one stock and a limit on the *amount* held: $x\pi \le L$, as a credit line or a position
# limit sets. As a bound on the weight that is $L/x$, so the feasible set moves with wealth. In
# [14](14_deployment.ipynb) this is what adds $x\,\partial b/\partial x$ to the adjoint's equation.
# Here it is $-b$, so $\delta = 0$: more wealth buys no room.
#
# For an independent answer we solve the HJB equation, which has no such term, by finite differences.
# Write the value as $V = e^{w}/(1-\gamma)$, with $w$ a function of $\xi = \log x$. Then
#
# $$
# w_\tau = \big(r + \pi\alpha - \tfrac12\pi^2\sigma^2\big)\,w_\xi + \tfrac12\pi^2\sigma^2\,(w_{\xi\xi} + w_\xi^2), \qquad
# \pi = \min\Big\{\frac{\alpha}{\sigma^2R},\ \frac Lx\Big\}, \qquad R = 1 - w_\xi - \frac{w_{\xi\xi}}{w_\xi}.
# $$
#
# That needs $\gamma \ne 1$, so this problem keeps $\gamma = 2$.

# %%
r, alpha, variance, L = 0.02, 0.08, 0.04, 1.0
limit = pg.WeightBounds(upper=lambda t, wealth, factors: L / wealth)
in_money = pg.Problem(pg.Market(alpha, variance, r), pg.CRRA(2), horizon, 0, [limit])
xi, step = np.linspace(-4, 4, 801, retstep=True)


def weight(x, slope, bend):
    return np.minimum(alpha / variance / (1 - slope - bend / slope), L / x)


def hjb(_, w):
    padded = np.pad(w, 1, "reflect", reflect_type="odd")  # a straight line past each end
    slope, bend = (padded[2:] - padded[:-2]) / (2 * step), np.diff(padded, 2) / step**2
    pi = weight(np.exp(xi), slope, bend)
    return (r + pi * alpha) * slope + pi**2 * variance / 2 * (bend + slope**2 - slope)


taus = horizon * np.linspace(0, 1, 101) ** 2
w = solve_ivp(hjb, (0, horizon), -xi, "LSODA", taus, lband=1, uband=1, rtol=1e-9, atol=1e-10)
surface = RectBivariateSpline(taus, xi, w.y.T)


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
draw(pg.panels(), rules, by_differences, pg.States(0.0, x), x, "wealth at the start")

# %% [markdown]
# The myopic rule holds Merton's weight until the limit bites. The optimal one holds less well before
# that. Gains will be invested under the limit, so they are worth less than they would be without it,
# and the investor acts as if she were more averse to risk (Grossman and Vila, 1992).
#
# ## Keeping such a policy
#
# A file cannot hold your functions safely. So `load` asks for the problem again, tries its functions
# at some hundreds of states, and refuses it if they give other values than when it was saved.

# %%
rules["solve"].save(run.folder / "policy.npz")
loaded = pg.Policy.load(run.folder / "policy.npz", problem=in_money)
assert np.array_equal(loaded.weights(0.0, x), rules["solve"].weights(0.0, x))
run.finish()

# %% [markdown]
# ## What we found
#
# One sweep met four unrelated answers, and certified each without using them. In all four, the myopic
# weights are visibly wrong. What that *costs* varies widely. The loss grows with the square of the
# error in total risk, which the figures show better than an error measured asset by asset.
#
# These checks have one state besides time. With several factors under limits the error is larger, and
# the certificate is the way to see it. [The library's page](../pgdpo_lib/README.md) has the limits of
# size.
#
# ## Exercises
#
# 1. Set `gamma = 1`. In which of the four problems does the myopic rule become optimal, and why?
# 2. In `Learning`, raise the prior's standard deviation from 3% to 6%. Predict the weight at the start
#    from the formula, and then the myopic rule's loss.
# 3. Give `in_money` the bound `0.3 + 0.1 * np.tanh(wealth)`. Why does `evaluate` give no upper bound?
