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
# # 16 · Your own market
#
# **Question.** Given a file of returns or prices and a list of limits, what should I hold, which
# limits cost me most, would it have worked, and what should I trade today?
#
# This goes past the paper and runs in about half a minute. For your own assets, set the parameters
# below, or run
#
# ```sh
# papermill 16_your_market.ipynb out.ipynb -p returns my.csv
# ```
#
# `params/16_your_market.yaml` shows limits by name. `help(pg.read_returns)` lists the file layouts
# and the options.
#
# A *predictor* is a series that forecasts returns, and so plays the part of the factor $Y$. With no
# file, the notebook uses twelve US industry portfolios from Kenneth French's data library. Its
# predictor is then the *credit spread*: the yield of Moody's Baa bonds less that of the safer Aaa
# bonds, from FRED (Federal Reserve Bank of St. Louis). Both ship with Kevin Sheppard's packages
# `linearmodels` and `arch`.
#
# After each table, the text says how to read it, and a cell says what it shows for the data in use.

# %%
from typing import Annotated

import matplotlib
import numpy as np
import pandas as pd

import pgdpo_lib as pg
from pgdpo_lib import Natural, Positive, SampleSize

Share = Annotated[float, pg.Range(at_least=0, below=1)]
Costs, FileOrDict = float | dict, str | dict

# %% tags=["parameters"]
returns: str = ""  # CSV file or workbook of prices or returns
reading: dict = {}  # overrides for it, such as {"units": "percent", "columns": ["A", "B"]}
predictors: str = ""  # file of up to 100 predictors
predictor_reading: dict = {}  # overrides for it
rates: str = ""  # file with one column of risk-free rates
rate_reading: dict = {}  # overrides for it, such as {"columns": "RF", "units": "percent"}
calibration: dict = {}  # options of calibrate, such as {"rate_per": "period", "excess": True}
means: str = "shrunk"  # or "sample"
views: dict = {}  # premia that you believe, and their standard deviations: {"Utils": [0.03, 0.02]}
risk_free: float = 0.03  # a year; used with your own returns if there is no such file
limits: list = ["LongOnly", "NoBorrowing", {"WeightBounds": {"upper": 0.3}}]
gamma: Positive = 5.0  # relative risk aversion
horizon: Positive = 10.0  # years
costs: Costs = 0.0  # share of each trade that is lost, such as 0.002, or one for each name
holdings: FileOrDict = ""  # money now held: a file, or such as {"Utils": 6000, "cash": 4000}
holdings_reading: dict = {}  # overrides for the file, such as {"decimal": "."}
holdout_share: Share = 0.25  # the latest part of the data, for the test at the end
paths: SampleSize = 1000  # for the fan chart and the certificate
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("16_your_market", globals())
constraints = pg.constraints_from(limits)
matplotlib.rcParams["text.parse_math"] = False  # a name with $ in it is not a formula

# %% [markdown]
# ## The data
#
# The reader says what it decided about each file. Check that before going on; `reading` overrides
# any of it.


# %%
def read(reader, path, options):
    table = reader(path, **options)
    print(pg.describe_reading(table))
    return table


signals, cash = None, risk_free
if returns:
    history = read(pg.read_returns, returns, reading)
else:
    from arch.data import default
    from linearmodels.datasets import french

    monthly, yields = french.load().set_index("dates"), default.load()
    history, cash = monthly.loc[:, "NoDur":"Other"], 12 * monthly["RF"]
    signals = ((yields["BAA"] - yields["AAA"]) / 100).to_frame("credit spread")
if predictors:
    signals = read(pg.read_series, predictors, predictor_reading)
if rates:
    cash = read(pg.read_series, rates, rate_reading)
print(f"{history.shape[1]} assets, {history.index[0]:%Y-%m-%d} to {history.index[-1]:%Y-%m-%d}")

# %% [markdown]
# ## Calibration
#
# To *calibrate* is to estimate the coefficients of the paper's (1) from data. Each period's excess
# returns are regressed on the predictors *known before it began*, which gives
# $\alpha(y) = \alpha_0 + \beta y$. Each predictor is fitted as a process that reverts to its mean
# $\bar y$ at the speed $\kappa$:
#
# $$
# dY = \kappa\,(\bar y - Y)\,dt + \sigma_Y\,dW .
# $$
#
# Measured correlations between assets are noisy, so they are moved part of the way towards a common
# value. That part is the *shrinkage*, from 0 to 1. Means and loadings are noisier still. With `means="shrunk"`
# they too are pulled towards a prior, as far as the data allow, and then towards any `views` of yours.
# [20](20_backtest.ipynb) explains both.

# %%
calibration = {"means": means, "views": views or None} | calibration
market = pg.calibrate(history, risk_free=cash, predictors=signals, **calibration)
problem = pg.Problem(market, pg.CRRA(gamma), horizon, constraints=constraints, costs=costs)
print(f"Risk-free rate {market.risk_free:.2%}, shrinkage {market.shrinkage:.2f}")
label = pg.legible(market.assets) | pg.legible(market.factor_names or (), "predictor")
market.summary().round(3)

# %% [markdown]
# Each row is an asset. The figures are yearly and in decimals, so 0.05 is 5% a year. A column that
# ends in `_se` is the standard error of the one before it, and an estimate within two of those of
# zero could be chance.
#
# - `mean_excess_return` is $\alpha(\bar y)$, the expected return above cash, or *premium*.
# - A column that starts with `sample_` is what the data say by themselves. The one without is used.
# - `sharpe` is the *Sharpe ratio*: the premium over the volatility.
# - With predictors, `loading` is $\beta$: what one unit more of the predictor adds to the premium.
#   `correlation` is that between the asset's shocks and the predictor's.

# %%
means, errors = (
    source["mean_excess_return"] for source in (market.estimates, market.standard_errors)
)
print(f"The premia run from {means.min():.1%} to {means.max():.1%} a year.")
print(f"A typical one is known only to within {2 * errors.median():.1%} (two standard errors).")
if market.k:
    plain = "sample_loading" if "sample_loading" in market.estimates else "loading"
    is_clear = (market.estimates[plain].abs() > 2 * market.standard_errors[plain]).to_numpy()
    print(
        f"Sample loadings beyond two standard errors: {is_clear.sum()} of {is_clear.size}.", end=" "
    )
    print("Chance alone gives one in twenty.")
else:
    print("With no predictor, the premia are constant, and so are the best weights.")

# %%
market.factor_summary().round(4) if market.k else None

# %% [markdown]
# If there are predictors, each has a row, in its own units. `factor_mean` is $\bar y$, `speed` is
# $\kappa$, and `volatility` is the size of $\sigma_Y$. The *half-life*, $\log 2 / \kappa$, is the time
# in which half of a departure from the mean is expected to fade. In the long run the predictor has a
# standard deviation of $\lVert\sigma_Y\rVert / \sqrt{2\kappa}$. It matters if a move of that size changes the
# premia by much, and if the change lasts.

# %%
spread = np.sqrt(np.diag(market.stationary_covariance))  # long-run standard deviations
for i, name in enumerate(market.factor_names or ()):
    change, half_life = market.loading[:, i] * spread[i], np.log(2) / market.speed[i]
    print(f"A rise of {spread[i]:.2g} in {name}, one long-run standard deviation, changes the")
    print(f"premia by {change.min():+.1%} to {change.max():+.1%} a year.", end=" ")
    print(f"Half of that is gone after {half_life:.1f} years.")

# %% [markdown]
# ## What you hold
#
# `holdings` is money, by the names above, and an entry called `cash` is what is not invested. A file has a
# name and an amount in each row. With none, we start from 100,000 in cash.

# %%
money = holdings or {"cash": 100_000}
money = pg.read_holdings(money, **holdings_reading) if isinstance(money, str) else money
money = pd.Series(money, dtype=float).rename(str)
invested = money[[name in market.assets or name.lower() != "cash" for name in money.index]]
wealth = money.sum(skipna=False)
if unknown := [name for name in invested.index if name not in market.assets]:
    raise ValueError(f"holdings has names that the returns lack: {', '.join(unknown)}")
if not wealth > 0:
    raise ValueError(f"holdings must be amounts that add up to more than zero, not to {wealth}")
held = invested.reindex(market.assets, fill_value=0.0) / wealth
print(f"Wealth is {wealth:,.0f}, of which {1 - held.sum():z.1%} is in cash.")

# %% [markdown]
# ## The policy
#
# The investor maximises the expected utility of her wealth at the horizon. `pg.solve` finds her
# *policy*, the rule that gives weights at every time and state ([14](14_deployment.ipynb)). They are
# the *myopic* weights, which are best for the next instant, plus a *hedge* against changes in the
# predictors. The hedge fades as the horizon nears. With `costs`, these weights are her target, and the
# list at the end says how far to trade towards it.

# %%
policy = pg.solve(problem, seed=seed)
myopic, usual = policy.myopic(), market.factor_mean

weights, static = (rule.weights(0.0, 1.0, usual).iloc[0] for rule in (policy, myopic))
today = pd.DataFrame({"weight": weights, "myopic": static, "hedge": weights - static})
today = today.rename_axis("asset")
today[today.abs().max(axis=1) > 5e-5].round(4)

# %% [markdown]
# These are shares of wealth at the start, with any predictors at their mean. `weight` is what to hold,
# and is the sum of the other two columns. A negative weight is a short sale, and an asset that is not
# listed is not held. Where a limit fixes both the weight and the myopic weight, the hedge is zero.

# %%
print(f"She holds {(weights.abs() > 5e-5).sum()} of the {market.n} assets,", end=" ")
print(f"and {1 - weights.sum():z.1%} of her wealth is in cash.")
print(f"The hedge changes no weight by more than {today['hedge'].abs().max():.1%} of wealth.")

# %% [markdown]
# On the left, the next figure follows the largest positions as the first predictor moves two long-run
# standard deviations each way. Thin dashed lines are the myopic weights, and a flat stretch is a limit
# that binds. On the right are the same assets' hedges, as the horizon lengthens. With no predictor, the
# figure shows the largest weights.

# %%
years = np.linspace(0, horizon, 21)
scenarios = usual + np.linspace(-2, 2, 41)[:, None] * spread * (np.arange(market.k) == 0)
if market.k:
    moved, moved_static = (rule.weights(0.0, 1.0, scenarios) for rule in (policy, myopic))
    hedges = policy.weights(horizon - years, 1.0, usual[None]) - static
    left, right = pg.panels(2, height=3.8)
    largest = moved.abs().mean().nlargest(4).index
    for i, asset in enumerate(largest):
        style = {"color": f"C{i}", "marker": "osD^"[i], "markersize": 6, "markevery": (i, 4)}
        left.plot(scenarios[:, 0], moved[asset], **style)
        left.plot(scenarios[:, 0], moved_static[asset], "--", color=f"C{i}", lw=0.8)
        right.plot(years, hedges[asset], **style)
    predictor = label[market.factor_names[0]]
    left.set(xlabel=f"{predictor} (units of its data)", ylabel="weight (share of wealth)")
    left.locator_params("x", nbins=5)
    right.set(xlabel="years to the horizon", ylabel="hedge (share of wealth)")
    keys = [*right.lines, *left.plot([], [], "k--", lw=0.8)]
    left.figure.legend(keys, [*map(label.get, largest), "myopic"], loc="outside right center")
    swing = (moved.max() - moved.min()).max()
    print(f"Over this range of the predictor, a weight moves by up to {swing:.0%} of wealth.")
else:
    largest = weights[weights.abs().nlargest(15).index]
    axis = pg.panels(height=3.8)
    axis.barh(largest.index[::-1].map(label), largest[::-1], color=pg.COLOURS["solve"])
    axis.set(xlabel="weight (share of wealth)")

# %% [markdown]
# ## Which limits bind, and what they cost
#
# The *certainty equivalent* of a risky final wealth is the sure amount that has the same expected
# utility. Its yearly growth is the *certainty-equivalent return*, which we count in *basis points*
# (bp), or hundredths of a percent. A limit's *shadow price* is what a little more room adds to that
# return. It is the limit's multiplier $\nu$ in the QP, the paper's (21), divided by $x\lambda$.

# %%
prices = 100 * policy.shadow_prices(0.0, 1.0, usual).iloc[0]  # 0.01 of room, in units of 0.0001
prices = prices[prices.abs() > 1e-9].sort_values(ascending=False, kind="stable")
prices.round(2).rename_axis("limit").to_frame("bp a year")

# %% [markdown]
# Each row is a limit that binds at the start, with the gain from one percentage point more room. For
# a ban on short sales, that is the gain from selling the asset short by 1% of wealth. For an equality it
# is the gain from a higher value, and can be negative. Limits that are not listed cost nothing at this
# state. A price holds only for a small change, and only while the state stays where it is (exercise 1).

# %%
if len(prices):
    print(f"The dearest limit is '{prices.abs().idxmax()}'.")
    print(f"A point of room in it is worth {100 * prices.abs().max():,.0f} a year on each million.")
else:
    print("No limit binds at the start.")

# %% [markdown]
# ## What to expect, if the model is right
#
# The bands in the figure hold the middle 50% and 90% of simulated wealth. We also ask for the
# *certificate* of [14](14_deployment.ipynb): a policy's certainty equivalent, beside an upper bound on
# that of every policy that keeps the limits. Both start at the target. With `costs`, both trade weekly and
# pay them.

# %%
future = policy.simulate(1.0, usual, paths=paths, seed=seed)
axis = pg.panels()
for share, opacity in ((90, 0.15), (50, 0.35)):
    band = np.percentile(future.wealth, [50 - share / 2, 50 + share / 2], axis=0)
    axis.fill_between(
        future.times,
        *band,
        color=pg.COLOURS["solve"],
        alpha=opacity,
        lw=0,
        label=f"{share}% of paths",
    )
axis.plot(future.times, np.median(future.wealth, 0), color=pg.COLOURS["solve"], label="median")
axis.plot(future.times, np.exp(market.risk_free * future.times), "k--", lw=1, label="cash")
axis.set(xlabel="years", ylabel="wealth / starting wealth")
axis.legend(loc="upper left")

for method, rule in (("solve", policy), ("Myopic", myopic)):
    report = pg.evaluate(problem, rule, 1.0, usual, seed=seed, paths=paths, guide=policy)
    run.record(
        "certificate",
        "model",
        method,
        certainty_equivalent=report.certainty_equivalent,
        gap_bp=report.gap_bp,
        gap_se_bp=report.gap_se_bp,
    )
    print(
        f"{method}: worth {report.certainty_equivalent:.3f} for sure,",
        f"{report.gap_bp:z.2f} +- {report.gap_se_bp:.2f} bp a year below the upper bound",
    )
    assert report.gap_bp > -4 * report.gap_se_bp - 1e-6  # no policy beats the bound

# %% [markdown]
# "Worth" is the certainty equivalent of investing 1 until the horizon. The distance below the bound,
# given with its standard error, is the most that any other policy could add *in this model*. For
# `solve` it should be near zero; with costs the bound is looser, by some bp. The myopic rule's further
# distance is what the hedge is worth. Set it against the standard errors of the premia above, where 0.01 is 100 bp.
#
# ## Would it have worked?
#
# A *hold-out* test keeps the latest data from the model. We calibrate and solve again on the earlier
# data alone, then trade through the rest, rebalancing every period on what was known at its start. The
# clock restarts whenever the horizon is reached. Equal weights put $1/n$ in each asset, and ignore both
# the model and the limits. `pg.hold_out` does the bookkeeping, and charges any costs. A warning here is about
# the earlier data. [20](20_backtest.ipynb) refits as time passes, which is the fuller test.

# %%
test, scores = None, None
try:
    test = pg.hold_out(
        problem, history, cash, signals, share=holdout_share, seed=seed, **calibration
    )
except ValueError as error:
    print(f"No hold-out test: {error}")

# %%
if test:
    scores = test.scores()
    for method, row in scores.iterrows():
        run.record("holdout", "data", method, **row)
    axis = pg.panels()
    for method, style in zip(test.growth, ("-", "--", ":"), strict=True):
        axis.plot(test.growth[method].cumprod(), style, color=pg.COLOURS[method], label=method)
    axis.set(xlabel="date", ylabel="wealth / starting wealth")
    axis.figure.autofmt_xdate()
    axis.legend()
    scores = scores.round(4)
scores

# %% [markdown]
# Each row is what a rule earned over the held-out periods, in yearly decimals. `excess_return` is its
# mean return above cash. `certainty_equivalent_return` is the sure return, interest included, that this
# investor would take in place of those returns. It charges for risk, so it is the column to rank by. But
# one history is a small sample, so we also ask whether the difference in mean return could be chance.


# %%
def lead_over_equal_weights(test):
    """The policy's yearly mean return less that of equal weights, and its standard error."""
    lead = test.excess_returns["solve"] - test.excess_returns["Equal weights"]
    return test.periods_per_year * lead.mean(), test.periods_per_year * lead.sem()


if test:
    lead, error = lead_over_equal_weights(test)
    print(f"Highest certainty-equivalent return: {scores['certainty_equivalent_return'].idxmax()}.")
    print(f"The policy's mean return less that of equal weights: {lead:.1%} +- {error:.1%} a year.")
    if abs(lead) > 2 * error:
        print("That is over two standard errors, which chance alone would seldom give.")
    else:
        print("That is within two standard errors: this history cannot tell the two means apart.")

# %% [markdown]
# ## Keep the result
#
# `weights.csv` has the starting weights, and `weights_by_state.csv` those over time and the first
# predictor. `pg.Policy.load` reads `policy.npz` back, ready to be called at any state.

# %%
grid = [(t, *y) for t in years[::5] for y in np.unique(scenarios[::10], axis=0)]
index = pd.MultiIndex.from_tuples(grid, names=["t", *(market.factor_names or ())])
by_state = policy.weights(np.array(grid)[:, 0], 1.0, np.array(grid)[:, 1:]).set_axis(index)
run.save_table("weights.csv", today)
run.save_table("weights_by_state.csv", by_state)
policy.save(run.folder / "policy.npz")

assert pg.Policy.load(run.folder / "policy.npz").weights(0.0, 1.0, usual).iloc[0].equals(weights)

# %% [markdown]
# ## What to buy and sell
#
# `policy.trade` goes from the weights that are held to those after the trade, here at the latest values of any
# predictors. With costs it stops short of the target, and leaves alone what is close enough
# ([19](19_trading_costs.ipynb)). The costs come out of wealth, so the amounts are a little smaller than the
# weights imply. The list is in money, and is saved as `trades.csv`.

# %%
latest = signals.ffill().iloc[[-1]] if market.k else None
after, left = policy.trade(0.0, wealth, held, latest).iloc[0], wealth
is_traded = after != held
for _ in range(20):  # what is left depends on the costs, and they on what is left
    orders = (after * left - held * wealth).where(is_traded, 0.0)
    left = wealth - orders.abs() @ problem.cost_rates
trades = pd.DataFrame({"held": held * wealth, "trade": orders, "after": held * wealth + orders})
trades.insert(0, "action", np.where(orders > 0, "buy", "sell"))
trades = trades[is_traded].sort_values("trade").round(2).rename_axis("asset")
run.save_table("trades.csv", trades)
run.finish()
print(f"{len(trades)} trades, which cost {wealth - left:,.2f},", end=" ")
print(f"and leave {left - held.sum() * wealth - orders.sum():z,.2f} in cash.")
trades.round(0)

# %% [markdown]
# ## What this shows, and what it ignores
#
# The certificate says that the model was solved well. It does not say that the model is right, and
# however the hold-out fell, it is one history, with the standard error printed above. In
# particular, all of this ignores:
#
# - **Estimation error.** Shrinking tempers the estimates, but the policy then treats them as exact.
#   With only a few years of data, the premia are mostly those of the prior.
# - **Taxes, fixed fees, and the price impact of a large order.** Unless you set `costs`, trading is free.
# - **Changing volatility and interest rates, and jumps.** The model has none, and borrows at the
#   risk-free rate.
# - **Hindsight** in the choice of assets and predictors, and any delay in publishing a predictor.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** With the default data and limits, raise the upper bound on the weights by 0.01. Why does the gain
# over the whole horizon differ from the sum of that bound's shadow prices at the start?
#
# <details>
# <summary>Answer</summary>
#
# The gain is the logarithm of the ratio of the two certainty equivalents, over the horizon. We compare
# it with the shadow prices at the start, and with their average over the simulated paths.
#
# ```python
# looser = [pg.LongOnly(), pg.NoBorrowing(), pg.WeightBounds(upper=0.31)]
# wider = pg.solve(pg.Problem(market, pg.CRRA(gamma), horizon, constraints=looser), seed=seed)
# before, after = (
#     pg.evaluate(rule.problem, rule, 1.0, usual, seed=seed, paths=64).certainty_equivalent
#     for rule in (policy, wider)
# )
#
#
# def price_of_bounds(rule, t, y):
#     return 100 * rule.shadow_prices(t, 1.0, y).filter(like="WeightBounds").sum(axis=1).mean()
#
#
# print(f"Shadow prices at the start: {price_of_bounds(policy, 0.0, usual):.1f} bp a year")
# for name, rule in (("old", policy), ("new", wider)):
#     along = [
#         price_of_bounds(rule, t, future.factors[:200, j]) for j, t in enumerate(future.times)
#     ]
#     print(f"Their average over paths, at the {name} bound: {np.mean(along):.1f}")
# print(f"Gain over the horizon: {1e4 * np.log(after / before) / horizon:.1f}")
# ```
#
# ```text
# Shadow prices at the start: 0.0 bp a year
# Their average over paths, at the old bound: 0.3
# Their average over paths, at the new bound: 0.3
# Gain over the horizon: 0.3
# ```
#
# At the start the predictor is at its mean, where the premia are alike and the bound hardly matters. Later
# it wanders, some assets stand out, and the bound costs more. The gain is therefore close to the average
# price along the paths, and not to today's.
#
# </details>

# %% [markdown]
# **2.** Change `holdout_share`. How stable is the ranking, with the default data?
#
# <details>
# <summary>Answer</summary>
#
# Each share gives another calibration and another stretch of history.
#
# ```python
# import warnings
#
# for part in (0.1, 0.2, 0.3, 0.4, 0.5):
#     with warnings.catch_warnings(action="ignore", category=pg.DataWarning):
#         trial = pg.hold_out(
#             problem, history, cash, signals, share=part, seed=seed, **calibration
#         )
#     winner = trial.scores()["certainty_equivalent_return"].idxmax()
#     ahead, noise = lead_over_equal_weights(trial)
#     print(f"share {part}: the policy's lead is {ahead:+.1%} +- {noise:.1%}; best is {winner}")
# ```
#
# ```text
# share 0.1: the policy's lead is -1.9% +- 2.3%; best is Myopic
# share 0.2: the policy's lead is -0.3% +- 1.4%; best is Myopic
# share 0.3: the policy's lead is -0.7% +- 1.2%; best is Myopic
# share 0.4: the policy's lead is -1.5% +- 1.2%; best is Myopic
# share 0.5: the policy's lead is -1.0% +- 0.9%; best is Myopic
# ```
#
# The myopic rule is best at every cut. The policy's mean return is always below that of equal weights, which
# take more risk, but never by two standard errors. The agreement says less than it seems to: these are not
# five separate tests, since they share their latest years.
#
# </details>

# %% [markdown]
# **3.** With the default data, lower the premium of `Enrgy` by its standard error, and solve again. Compare
# the change in its weight with its hedge.
#
# <details>
# <summary>Answer</summary>
#
# We lower that asset's entry of $\alpha_0$, and keep the rest of the market.
#
# ```python
# lowered = market.estimates["excess_return"].copy()
# lowered["Enrgy"] -= market.standard_errors["mean_excess_return"]["Enrgy"]
# other = pg.Market(lowered, market.covariance, market.risk_free, market.factors)
# doubtful = pg.solve(
#     pg.Problem(other, pg.CRRA(gamma), horizon, constraints=constraints), seed=seed
# )
# held = doubtful.weights(0.0, 1.0, usual)["Enrgy"].item()
# print(f"Its weight goes from {weights['Enrgy']:.1%} to {held:.1%}.")
# print(f"Its hedge was {today['hedge']['Enrgy']:.1%}.")
# ```
#
# ```text
# Its weight goes from 11.7% to 0.0%.
# Its hedge was 0.3%.
# ```
#
# One standard error, which the data cannot rule out, removes the whole position. That is over ten times
# the hedge. The industries move together, so a small change in one premium makes another a better
# substitute. On these data, the estimates matter far more than the dynamics.
#
# </details>
