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
# # 18 · A life: what to hold and how much to save
#
# **Question.** You earn a salary, will retire, and cannot borrow against future pay. What should you
# hold, how much should you save, and what do the usual rules of thumb cost?
#
# This goes past the paper, builds on [14](14_deployment.ipynb), and runs in under a minute. **It is
# a model, not advice**: the last section lists what it leaves out. Change the first five parameters to
# describe a person, in any currency.

# %%
from dataclasses import replace
from typing import Annotated

import numpy as np
import pandas as pd

import pgdpo_lib as pg
from pgdpo_lib import Count, Natural, Positive, SampleSize

Age = Annotated[float, pg.Range(at_least=18, at_most=99)]
Money = Annotated[float, pg.Range(at_least=0)]

# %% tags=["parameters"]
age: Age = 20.0
savings: Money = 10000.0  # financial wealth today
salary: Positive = 25000.0  # a year, after tax; the pension, if already retired
retirement_age: Age = 65.0
gamma: Positive = 10.0  # relative risk aversion: 2 is bold, 10 is cautious
stocks_an_industry: Count = 4  # in the example with ten industries
paths: SampleSize = 64  # for each certificate
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("18_life_cycle", globals())

# %% [markdown]
# ## The answer
#
# Our saver has savings $X$ and a yearly income $L$, which is her pay until she retires and then her
# pension. Income adds one term to the paper's (1):
#
# $$
# dX = \big[X\,(r + \pi^\top\alpha) + L - C\big]\,dt + X\,\pi^\top v\,dW .
# $$
#
# She maximises the expected utility of her consumption $C$ while she lives, with relative risk aversion
# $\gamma$ and a discount factor of $e^{-\rho} = 0.96$ a year. She can neither borrow nor sell short.
#
# The numbers are those of Cocco, Gomes and Maenhout (2005), the field's standard, all net of
# inflation. Cash earns 2%. Stocks earn a *premium* of 4% more, with a volatility of 15.7%. Pay follows
# a hump in age, which is fitted only up to 65. Its shocks, of about 10% a year, are *permanent*: each
# moves all later pay too. The pension is 68% of the last pay, whenever she retires. Nobody lives past
# 100 or cares to leave a *bequest*, so $K = 0$.
#
# The *hazard* of death, the yearly rate at which people of an age die, is our own choice. It grows
# exponentially with age (Gompertz's law), and makes 88 the most likely age of death. (For a published
# table, pass `mortality=pg.LifeTable(table, age)`.) Time $t$ counts years from today.
#
# `evaluate` then gives a *certificate*: an upper bound on the value of every possible plan, beside the
# value of this one.

# %%
premium, variance, pay_variance = 0.04, 0.157**2, 0.0106
log_pay = np.polynomial.Polynomial([0.530339, 0.16818, -0.00323371, 0.000019704])  # by age

income = pg.Income(
    growth=lambda t: log_pay.deriv()(age + t) + pay_variance / 2,  # of pay, not of its logarithm
    volatility=pay_variance**0.5,
    retirement=max(retirement_age - age, 0),
    replacement=0.68212,
)
problem = pg.Problem(
    pg.Market(premium, variance, risk_free=0.02),
    pg.CRRA(gamma),
    horizon=100 - age,
    discount=-np.log(0.96),
    constraints=[pg.LongOnly(), pg.NoBorrowing()],
    consumption=pg.Consumption(),
    bequest=0,
    income=income,
    mortality=lambda t: np.exp((age + t - 88) / 10) / 10,
)
best = pg.solve(problem, seed=seed)

# %%
today = {"wealth": savings, "income": salary, "seed": seed}
stocks = best.weights(0, savings, income=salary).item()
spent = best.consumption(0, savings, income=salary).item()
print(f"At {age:g}, with savings of {savings:,.0f} and an income of {salary:,.0f} a year:")
print(f"Hold {stocks:.0%} of the savings in stocks, and {1 - stocks:.0%} in cash.")
verb = "save" if spent <= salary else "draw from the savings"
print(f"This year, spend about {spent / salary:.0%} of the income, and {verb}", end=" ")
print(f"{abs(1 - spent / salary):.0%} of it.")

certificate = pg.evaluate(problem, best, **today, paths=paths, steps=100)
worst = certificate.loss_share + 3 * certificate.loss_share_se
assert worst < 2e-4  # the claim below, with three standard errors to spare
print("In this model, no plan is better by as much as 0.02% of lifetime consumption.")
run.record("answer", "today", "solve", stocks=stocks, spent=spent, saved=salary - spent)

# %% [markdown]
# ## Why
#
# Future pay is wealth too, and it is more like cash than like stocks. Someone whose savings $x$ are
# small beside her yearly income $L$ can put them all in stocks and still be cautious overall.
#
# The adjoint $\lambda$, the marginal value of wealth, makes that exact. She consumes until
# $C^{-\gamma} = \lambda$. Doubling both $x$ and $L$ doubles $C$, so $C = L\,f(t, z)$ for some function $f$ of
# $z = x / L$. Hence $\psi = \log\lambda = -\gamma\log L - \gamma\log f$. Differentiate that, writing $f_z$ for the
# slope of $f$:
#
# $$
# \gamma_V = -\frac{\partial\psi}{\partial\log x} = \gamma\,\frac{z\,f_z}{f}, \qquad
# \frac{\partial\psi}{\partial\log L} = \gamma_V - \gamma .
# $$
#
# As in [14](14_deployment.ipynb), $\gamma_V$ is the relative risk aversion of her *value*. It is $\gamma$ times
# the percentage by which she would raise consumption for 1% more savings, so it falls to zero with
# the savings.
#
# Income enters the quadratic program (QP), the paper's (21), as one more factor, $\log L$. After dividing
# by $x\lambda$, the portfolio $\pi$ maximises
#
# $$
# \pi^\top\big[\alpha - (\gamma - \gamma_V)\,\Sigma_{RL}\big] - \tfrac12\gamma_V\,\pi^\top\Sigma\,\pi \tag{a}
# $$
#
# within the limits. Here $\Sigma_{RL}$ is the covariance of returns with $\log L$, which is zero so far.
# `solve` finds $\psi$ by the backward sweep of 14, with one new condition: at $x = 0$, she can consume at
# most $L$.

# %%
merton = min(premium / (gamma * variance), 1)  # the best share for someone with no income
z, (left, right) = np.geomspace(0.1, 60, 100), pg.panels(2)
for t, dashes in zip(problem.horizon * np.array([0, 0.4, 0.8]), ("-", "--", "-."), strict=True):
    style = {"color": pg.COLOURS["solve"], "ls": dashes}
    left.semilogx(z, 100 * best.weights(t, z, income=1), label=f"age {age + t:.0f}", **style)
    right.loglog(z, best.consumption(t, z, income=1), **style)
left.axhline(100 * merton, ls=":", color=pg.COLOURS["Exact"], label="no income (Merton)")
left.set(xlabel="savings (years of income)", ylabel="share in stocks (%)", ylim=(0, 105))
right.set(xlabel="savings (years of income)", ylabel="consumption / income")
for scale in (left.xaxis, right.xaxis, right.yaxis):
    scale.set_major_formatter("{x:g}")
right.yaxis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "236" else "")
left.figure.legend(loc="outside upper right", ncols=4, handlelength=3)
assert abs(best.weights(0, 1e5, income=1).item() - merton) < 1e-3  # for the rich, pay is nothing

# %% [markdown]
# On the right, both scales are logarithmic, so the slope is $\gamma_V / \gamma$. By (a), she would like a
# share of $\alpha / (\gamma_V\Sigma)$. Where the slope is small, the limit on borrowing therefore decides.
# As savings grow, the share falls towards Merton's $\alpha / (\gamma\Sigma)$, unless that exceeds 100%.
#
# ## The glide path
#
# A *glide path* is the share in stocks, age by age. Over a life, savings grow and the pay still to come
# shrinks. We simulate 600 lives that reach 100, and draw the bands that hold the middle half and the
# middle 90% of them. Beside them stands a stylised *target-date fund*, a common pension product that
# goes by the years to retirement alone. Ours glides from 90% in stocks to 30%.


# %%
def target_date(age):
    return np.interp(age - retirement_age, [-25, 7], [0.9, 0.3])


def fan(axis, values, label):
    low, lower, middle, upper, high = np.percentile(values, [5, 25, 50, 75, 95], axis=0)
    style = {"color": pg.COLOURS["solve"]}
    axis.plot(ages, middle, label="optimal: median", **style)
    axis.fill_between(ages, lower, upper, alpha=0.3, lw=0, label="middle 50%", **style)
    axis.fill_between(ages, low, high, alpha=0.12, lw=0, label="middle 90%", **style)
    axis.set(xlabel="age", ylabel=label, ylim=(0, None))


lives = best.simulate(**today, paths=600, steps=round(4 * problem.horizon))
t, wealth = lives.times[:-1:4], lives.wealth[:, :-1:4]  # once a year
ages, earned, consumed = age + t, lives.income[:, :-1:4], lives.consumption[:, :-1:4]
shares = best.weights(np.tile(t, 600), wealth.ravel(), income=earned.ravel()).reshape(600, -1)

axis = pg.panels()
fan(axis, 100 * shares, "share of savings in stocks (%)")
axis.plot(ages, 100 * target_date(ages), "--", color=pg.COLOURS["Myopic"], label="target-date fund")
axis.figure.legend(loc="outside upper right", ncols=4)
axis.figure.savefig(run.folder / "glide_path.png")

# %%
left, right = pg.panels(2)
fan(left, wealth / salary, "savings / today's income")
fan(right, consumed / salary, "consumption / today's income")
right.plot(
    ages, np.median(earned, 0) / salary, ":", color=pg.COLOURS["Exact"], label="median income"
)
right.figure.legend(*right.get_legend_handles_labels(), loc="outside upper right", ncols=4)
assert lives.wealth.min() >= 0

# %% [markdown]
# A fund glides by age alone, while the best share also follows savings over income, which differs from life
# to life. It can also *rise* again in old age, as savings are spent and the riskless pension becomes
# a larger part of what remains.
#
# ## What rules of thumb cost
#
# A rule fixes the share in stocks at each age. That is a limit whose two sides meet, so `solve` finds
# the best saving under it. "100 minus age" holds that percentage in stocks, and "60/40" always holds
# 60%. To ignore income is to hold Merton's share.
#
# The *certainty equivalent* of a plan is the sure, constant consumption that
# is as good. A rule's loss is the share by which its certainty equivalent falls short of the
# certificate's upper bound.

# %%
rules = {  # each with the loss that Cocco, Gomes and Maenhout report, in percent
    "100 minus age": (lambda t, x, y: (100 - age - t) / 100, 0.637),
    "60/40": (0.6, np.nan),
    "ignoring income": (merton, 1.531),
    "no stocks": (0.0, 2.108),
}
costs = {}
for name, (share, published) in rules.items():
    bound = replace(problem, constraints=[pg.WeightBounds(share, share)])
    report = pg.evaluate(bound, pg.solve(bound, seed=seed), **today, paths=paths, steps=100)
    loss = 1 - report.certainty_equivalent / certificate.upper_bound
    run.record("rules", name, "best saving", loss_share=loss)
    costs[name] = 100 * loss, published
    assert loss > -worst - 3 * report.certainty_equivalent_se / report.certainty_equivalent

columns = ["our loss (%)", "theirs, from age 20 with gamma 10 (%)"]
pd.DataFrame(costs, columns).T.map(lambda loss: "" if np.isnan(loss) else f"{loss:.2f}")

# %% [markdown]
# At the default parameters we find their ranking, but losses about two to three times as large. The
# models differ. Theirs moves in steps of a year, has *transitory* shocks to pay, which last one
# year, uses US life tables, and starts with no savings. But those differences explain little of the gap.
# Exercise 4 solves their yearly model by another method. Transitory shocks and no first savings lower the
# losses by a tenth to a sixth, and earlier deaths add little to that. So we do not get their figures from
# their model as it is stated, and we do not know why.
#
# For scale, take someone with no income. Shunning stocks costs her $\alpha^2 / (2\gamma\Sigma)$ of
# return a year, or 0.32% at $\gamma = 10$. If she spends her wealth twenty years later on average, she
# loses about 6%.
#
# ## When pay moves with one industry
#
# One stock index cannot say *which* stocks to hold. So take made-up stocks in ten industries. Each
# return has the same premium, a market shock, its industry's shock and one of its own. Our saver works
# in the first industry, and her pay has a correlation of 0.4 with that industry's shock.

# %%
rng, industry = np.random.default_rng(seed), np.repeat(np.arange(10), stocks_an_industry)
own_risk, is_hers = rng.uniform(0.2, 0.3, len(industry)), industry == 0
covariance = 0.15**2 + 0.12**2 * (industry[:, None] == industry) + np.diag(own_risk**2)
market = pg.Market(np.full(len(industry), premium), covariance, risk_free=0.02)
tied = replace(income, return_covariance=0.4 * 0.12 * income.volatility * is_hers)

true_problem = replace(problem, market=market, income=tied)
aware = pg.solve(true_problem, seed=seed)
unaware = pg.solve(replace(true_problem, income=income), seed=seed)

axis, held = pg.panels(), {}
for name, policy, colour, side in (
    ("heeding", aware, "solve", -1),
    ("ignoring", unaware, "Myopic", 1),
):
    (weights,) = policy.weights(0, savings, income=salary)
    held[name] = 100 * np.bincount(industry, weights)
    style = {"color": pg.COLOURS[colour], "hatch": "//" if side > 0 else None}
    label = f"{name} the link to pay"
    axis.bar(np.arange(1, 11) + 0.2 * side, held[name], 0.4, label=label, **style)
    axis.text(1 + 0.2 * side, held[name][0], f"{held[name][0]:.0f}", ha="center", va="bottom")
axis.set(xlabel="industry (hers is 1)", ylabel="share of savings today (%)", xticks=range(1, 11))
axis.figure.legend(loc="outside upper right", ncols=2)
assert held["heeding"][0] <= held["ignoring"][0] + 0.1

# %%
report = pg.evaluate(true_problem, unaware, **today, paths=paths, steps=100, guide=aware)
price = aware.shadow_prices(0, savings, income=salary).to_numpy()[0, :stocks_an_industry].mean()
print(f"Today her industry is {held['heeding'][0]:.0f}% of her savings.", end=" ")
print(f"Ignoring the link, it would be {held['ignoring'][0]:.0f}%,")
print(f"and a life of that would cost her {abs(report.loss_share):.2%} of her consumption.")
print(f"Selling one of its stocks short would be worth {price:.1%} a year of the amount sold.")
run.record("industry", "today", "ignoring the link", loss_share=report.loss_share)

# %%
run.finish()

# %% [markdown]
# The term $(\gamma - \gamma_V)\,\Sigma_{RL}$ in (a) lowers the premium of her own industry's stocks, most of all
# when savings are small. The last number above is the *shadow price* of the ban on short sales: the
# multiplier $\nu$ of that limit in (a). For someone retired, pay is fixed and the two portfolios agree.
#
# ## What we found
#
# With small savings she holds only stocks. The share falls as savings grow beside income, which matters
# more than age does. Rules of thumb have a price that can be stated in consumption, and so does
# holding the industry that one works in.
#
# ## What the model leaves out
#
# There are no taxes or tax-favoured accounts, no house or mortgage, no unemployment, no transitory
# shocks to pay, no costs of health or children, and no annuities. The retirement date is fixed, and
# the premium is known. Each of these could change the answer. The
# certificate says that this model is solved, not that it describes anyone.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** With the defaults, "60/40" costs more than ignoring income. Set `gamma = 3`. Which of the two is
# now the cheaper, and why?
#
# <details>
# <summary>Answer</summary>
#
# Pay that is independent of stocks adds to the share that she wants, so we expect her best share to lie above Merton's,
# $\alpha / (\gamma\Sigma)$. That rises as $\gamma$ falls. We find the best saving under each rule again, and look
# at the best share with no rule.
#
# ```python
# bold, bold_merton = replace(problem, utility=pg.CRRA(3)), premium / (3 * variance)
# worth = []
# for share in (0.6, bold_merton):
#     ruled = replace(bold, constraints=[pg.WeightBounds(share, share)])
#     report = pg.evaluate(ruled, pg.solve(ruled, seed=seed), **today, paths=16, steps=40)
#     worth.append(report.certainty_equivalent)
# wanted = pg.solve(bold, seed=seed).weights(60 - age, 10, income=1).item()
# print(f"Merton's share is {bold_merton:.0%}, where it was {merton:.0%}.")
# print(f"At 60, with ten years' pay saved, her best share is {wanted:.0%}.")
# print(f"60/40 is worth {worth[0] / worth[1] - 1:.1%} more consumption than ignoring income.")
# ```
#
# ```text
# Merton's share is 54%, where it was 16%.
# At 60, with ten years' pay saved, her best share is 100%.
# 60/40 is worth 0.3% more consumption than ignoring income.
# ```
#
# The ranking has turned. For the cautious saver, 60% was far too much during the decades in which her
# savings are large. For the bold one both rules hold too little, and 60% is the nearer.
#
# </details>

# %% [markdown]
# **2.** Give the pay a correlation of 0.3 with the stock index, by `return_covariance`. From (a), predict
# the share in stocks of someone with almost no savings, and the default $\gamma$ of 10.
#
# <details>
# <summary>Answer</summary>
#
# With one stock, (a) is largest at $\pi = [\alpha - (\gamma - \gamma_V)\,\Sigma_{RL}]\,/\,(\gamma_V\Sigma)$, clipped to
# between 0 and 1. As savings vanish, so does $\gamma_V$, and the sign of $\alpha - \gamma\Sigma_{RL}$ decides between
# all and nothing. That is $0.04 - 10 \times 0.3 \times 0.157 \times \sqrt{0.0106} = -0.008$, so we predict no stocks.
#
# ```python
# link = 0.3 * np.sqrt(variance * pay_variance)
# linked = pg.solve(replace(problem, income=replace(income, return_covariance=[link])), seed=seed)
# for years_saved in (0.1, 1, 10, 50):
#     share = linked.weights(0, years_saved, income=1).item()
#     print(f"Savings of {years_saved:4g} years' income: {share:.0%} in stocks")
# ```
#
# ```text
# Savings of  0.1 years' income: 0% in stocks
# Savings of    1 years' income: 0% in stocks
# Savings of   10 years' income: 10% in stocks
# Savings of   50 years' income: 14% in stocks
# ```
#
# The prediction holds. Her pay already carries more of the market's risk than she wants, and she would
# sell stocks short if she could. She buys them only once her savings are large beside her pay. So the
# share rises with savings, where without the link it fell.
#
# </details>

# %% [markdown]
# **3.** Set `bequest=1` in the problem. Why will she now never let her savings fall to zero?
#
# <details>
# <summary>Answer</summary>
#
# Death can come at any moment, and savings $x$ are then worth $K\,U(x)$. Their marginal utility,
# $Kx^{-\gamma}$, grows without bound as $x$ falls to zero, and so does $\lambda$. Since
# $C = \lambda^{-1/\gamma}$, she cuts her consumption as far as it takes. We compare a pensioner of 90 with and
# without the motive.
#
# ```python
# generous = pg.solve(replace(problem, bequest=1), seed=seed)
# for years_saved in (0.01, 0.1, 1, 10):
#     without, with_it = (
#         plan.consumption(90 - age, years_saved, income=1).item() for plan in (best, generous)
#     )
#     print(
#         f"Savings {years_saved:4g}: she spends {without:.2f}, or {with_it:.2f} with a bequest"
#     )
# ```
#
# ```text
# Savings 0.01: she spends 1.02, or 0.02 with a bequest
# Savings  0.1: she spends 1.05, or 0.19 with a bequest
# Savings    1: she spends 1.22, or 1.02 with a bequest
# Savings   10: she spends 2.34, or 2.17 with a bequest
# ```
#
# All figures are in years of her pension. Without the motive she spends the whole pension and more,
# however little she has. With it, a woman with almost nothing saves nearly all of the pension, so her
# savings are pushed away from zero. For the rich, the motive changes little.
#
# </details>

# %% [markdown]
# **4.** Our losses from rules of thumb are two to three times those that Cocco, Gomes and Maenhout
# publish. Solve their model in steps of a year, for a saver of 20. Then give it transitory shocks of
# variance 0.0738, as they do, and take away her first savings. Does that close the gap?
#
# <details>
# <summary>Answer</summary>
#
# Count money in years of permanent pay, and let $m$ be *cash in hand*: savings plus this year's pay. If she
# saves $s$, then next year $m' = sR/G + \theta$, where $R$ is her portfolio's gross return, $G$ the growth of
# permanent pay, and $\theta$ the transitory factor, or the pension. With $\beta$ for 0.96 times the chance of
# living a year, her first-order condition is
#
# $$
# C^{-\gamma} = \beta\,\mathbb E\big[R\,(G\,C(m'))^{-\gamma}\big].
# $$
#
# The *endogenous grid* method fixes $s$, reads $C$ off this equation, and so finds the $m = s + C$ that leads
# there. Below the $m$ for $s = 0$, she spends all. We carry her value as the amount $w$ whose utility equals
# it, which is nearly linear in $m$, and try 21 shares in stocks at each $s$. Means are sums over five
# Gauss–Hermite points for each shock.
#
# ```python
# points, mass = np.polynomial.hermite_e.hermegauss(5)
# stock, lasting, passing = (z.ravel() for z in np.meshgrid(points, points, points))
# chance = np.prod(np.meshgrid(mass, mass, mass), 0).ravel() / mass.sum() ** 3
# saved = np.r_[0, np.geomspace(0.01, 300, 150)]
#
#
# def yearly_value(shares_at, transitory, first_savings, likeliest_death):
#     cash = spend = worth = saved  # at 100 she spends all
#     for year in range(99, 19, -1):
#         growth, pay = 1, 0.68212
#         if year < 65:
#             growth = np.exp(log_pay(year + 1) - log_pay(year) + pay_variance**0.5 * lasting)
#             pay = np.exp(transitory**0.5 * passing)
#         gross = 1.02 + np.reshape(shares_at(year), (-1, 1)) * (premium + variance**0.5 * stock)
#         later = saved[:, None, None] * gross / growth + pay  # by saving, share and shock
#         weight = 0.96 * np.exp(-np.exp((year + 0.5 - likeliest_death) / 10) / 10) * chance
#         future = (growth * np.interp(later, cash, worth)) ** (1 - gamma) @ weight
#         marginal = gross * (growth * np.interp(later, cash, spend)) ** -gamma @ weight
#         chosen = np.arange(len(saved)), future.argmin(1)  # the least is best, as gamma > 1
#         spend, future = marginal[chosen] ** (-1 / gamma), future[chosen]
#         poor = spend[0] * np.linspace(0.05, 0.95, 19)
#         cash, spend = np.r_[poor, saved + spend], np.r_[poor, spend]
#         worth = (spend ** (1 - gamma) + np.r_[[future[0]] * 19, future]) ** (1 / (1 - gamma))
#     start = first_savings + np.exp(transitory**0.5 * passing)
#     return (np.interp(start, cash, worth) ** (1 - gamma) @ chance) ** (1 / (1 - gamma))
#
#
# thumb = [lambda year: (100 - year) / 100, lambda year: merton, lambda year: 0]
# print(f"{'Loss (%) from':36}100 minus age  ignoring income  no stocks")
# for name, case in {
#     "this notebook's model, by the year": (0, 0.4, 88),
#     "transitory shocks, no first savings": (0.0738, 0, 88),
#     "and the likeliest death at 83": (0.0738, 0, 83),
# }.items():
#     most = yearly_value(lambda year: np.linspace(0, 1, 21), *case)
#     losses = [100 * (1 - yearly_value(rule, *case) / most) for rule in thumb]
#     print("{:36}{:13.2f}{:17.2f}{:11.2f}".format(name, *losses))
# ```
#
# ```text
# Loss (%) from                       100 minus age  ignoring income  no stocks
# this notebook's model, by the year           1.48             2.66       6.47
# transitory shocks, no first savings          1.23             2.33       5.75
# and the likeliest death at 83                1.17             2.31       5.60
# ```
#
# No. At the default parameters, the first row is within a few percent of our losses for a saver of 20.
# So the length of a step hardly matters, and two methods that share no code agree. The other rows are
# still far above their 0.64, 1.53 and 2.11.
# Our mortality is Gompertz's law and not their life table, but five years less of life change little.
#
# </details>
