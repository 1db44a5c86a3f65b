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
# Our saver maximises the expected utility of her consumption $C$, with relative risk aversion $\gamma$
# and a discount factor of 0.96 a year. She can neither borrow nor sell short.
#
# The numbers are those of Cocco, Gomes and Maenhout (2005), the field's standard, all net of
# inflation. Cash earns 2%. Stocks earn 4% more, with a volatility of 15.7%. Pay follows a hump in age,
# which is fitted only up to 65, with permanent shocks of about 10% a year. The pension is 68% of the
# last pay, whenever she retires. Nobody lives past 100 or cares to leave anything. The hazard of death
# is our own choice: Gompertz's law, with 88 as the most likely age of death. Time `t` counts years from
# today.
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
assert worst < 2e-4
print("In this model, no plan is better by as much as 0.02% of lifetime consumption.")
run.record("answer", "today", "solve", stocks=stocks, spent=spent, saved=salary - spent)

# %% [markdown]
# ## Why
#
# Future pay is wealth too, and it is more like cash than like stocks. Someone whose savings $x$ are
# small beside her yearly income $L$ can put them all in stocks and still be cautious overall.
#
# The adjoint $\lambda$, the marginal value of wealth, makes that exact. She consumes until
# $C^{-\gamma} = \lambda$. Doubling both $x$ and $L$ doubles $C$, so $C = L\,c(t, z)$ with $z = x / L$. The
# relative risk aversion of her *value* is then
#
# $$
# R = -\frac{x\,\lambda_x}{\lambda} = \gamma\,\frac{z\,c_z}{c},
# $$
#
# which is $\gamma$ times the elasticity of consumption to savings. It falls to zero with the savings.
# Income enters the paper's quadratic program (QP) as one more factor, $\log L$. By the same scaling,
# $\partial\log\lambda / \partial\log L = R - \gamma$. So the portfolio $\pi$ maximises
#
# $$
# \pi^\top\big[\alpha - (\gamma - R)\,\sigma_L\big] - \tfrac R2\,\pi^\top\Sigma\,\pi
# $$
#
# within the limits. Here $\alpha$ and $\Sigma$ are the premia and covariance of returns, and
# $\sigma_L$ is their covariance with $\log L$, which is zero so far. `solve` finds $\lambda$ by the
# sweep of [14](14_deployment.ipynb), with one new condition: at $x = 0$, she can consume at most $L$.

# %%
merton = min(premium / (gamma * variance), 1)  # the best share for someone with no income
z, (left, right) = np.geomspace(0.1, 60, 100), pg.panels(2)
for t in problem.horizon * np.array([0, 0.4, 0.8]):
    left.semilogx(z, 100 * best.weights(t, z, income=1), label=f"age {age + t:.0f}")
    right.loglog(z, best.consumption(t, z, income=1))
left.axhline(100 * merton, ls=":", color=pg.COLOURS["Exact"], label="no income (Merton)")
left.set(xlabel="savings (years of income)", ylabel="share in stocks (%)", ylim=(0, 105))
right.set(xlabel="savings (years of income)", ylabel="consumption / income")
left.figure.legend(loc="outside upper right", ncols=4)
assert abs(best.weights(0, 1e5, income=1).item() - merton) < 1e-3  # for the rich, pay is nothing

# %% [markdown]
# On the right, the slope is $R / \gamma$. Where it is small, the limit on borrowing decides the portfolio.
# As savings grow, the share falls towards Merton's $\alpha / (\gamma\Sigma)$, unless that exceeds 100%.
#
# ## The glide path
#
# Over a life, savings grow and the pay still to come shrinks. We simulate 600 lives that reach 100.
# Beside them stands a stylised target-date fund, which glides from 90% in stocks to 30%.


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
fan(left, wealth / salary, "savings (years of today's income)")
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
# the best saving under it. To ignore income is to hold Merton's share.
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
# models differ. Theirs moves in steps of a year, has transitory shocks to pay besides the permanent
# ones, uses US life tables, and starts with no savings. We have not isolated which of these matters most.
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
    style = {"color": pg.COLOURS[colour], "label": f"{name} the link to pay"}
    axis.bar(np.arange(1, 11) + 0.2 * side, held[name], 0.4, **style)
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
# The term $(\gamma - R)\,\sigma_L$ lowers the premium of her own industry's stocks, most of all when
# savings are small. The last number above is the shadow price of the ban on short sales: the QP's
# multiplier. For someone retired, pay is fixed and the two portfolios agree.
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
#
# ## Exercises
#
# 1. Set `gamma = 3`. Which rule of thumb is now the cheapest, and why?
# 2. Give the pay a correlation of 0.3 with the stock index, by `return_covariance`. From the QP above,
#    predict the share in stocks of someone with almost no savings.
# 3. Set `bequest=1` in the problem. Why does she now never let her savings fall to zero?
