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
# limits cost me most, and would it have worked?
#
# This goes past the paper and runs in about half a minute. For your own assets, set the parameters
# below, or run
#
# ```sh
# papermill 16_your_market.ipynb out.ipynb -p returns my.csv
# ```
#
# [`params/16_your_market.yaml`](../params/16_your_market.yaml) shows limits by name, and
# [the library's README](../pgdpo_lib/README.md) lists the file layouts and the options.
#
# With no file, it uses twelve US industry portfolios from Kenneth French's data library, and as
# predictor the spread between Moody's Baa and Aaa bond yields, from FRED (Federal Reserve Bank of
# St. Louis). Both ship with Kevin Sheppard's packages `linearmodels` and `arch`.

# %%
from typing import Annotated

import matplotlib
import numpy as np
import pandas as pd

import pgdpo_lib as pg
from pgdpo_lib import Natural, Positive, SampleSize

Share = Annotated[float, pg.Range(at_least=0, below=1)]

# %% tags=["parameters"]
returns: str = ""  # CSV file or workbook of prices or returns
reading: dict = {}  # overrides for it, such as {"units": "percent", "columns": ["A", "B"]}
predictors: str = ""  # file of up to five predictors
predictor_reading: dict = {}  # overrides for it
rates: str = ""  # file with one column of risk-free rates
rate_reading: dict = {}  # overrides for it, such as {"columns": "RF", "units": "percent"}
calibration: dict = {}  # options of calibrate, such as {"rate_per": "period", "excess": True}
risk_free: float = 0.03  # a year; used with your own returns if there is no such file
limits: list = ["LongOnly", "NoBorrowing", {"WeightBounds": {"upper": 0.3}}]
gamma: Positive = 5.0  # relative risk aversion
horizon: Positive = 10.0  # years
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
# Each period's excess returns are regressed on the predictors *known before it began*, which gives
# $\alpha(y) = \alpha_0 + by$. Each predictor is fitted as a mean-reverting process, and the
# correlations between assets are shrunk towards a common value. All figures are yearly, and each
# `_se` is a standard error. Compare those with the estimates: expected returns are hard to measure.

# %%
market = pg.calibrate(history, risk_free=cash, predictors=signals, **calibration)
problem = pg.Problem(market, pg.CRRA(gamma), horizon, constraints=constraints)  # checks the limits
print(f"Risk-free rate {market.risk_free:.2%}, shrinkage {market.shrinkage:.2f}")
label = pg.legible(market.assets) | pg.legible(market.factor_names or (), "predictor")
market.summary().round(3)

# %%
if not market.k:
    print("With no predictor, the best weights are constant.")
market.factor_summary().round(4) if market.k else None

# %% [markdown]
# ## The policy
#
# The investor maximises the expected utility of her wealth at the horizon. Her weights are the
# *myopic* ones, which are best for the next instant, plus a *hedge* against changes in the
# predictors, which fades as the horizon nears ([14](14_deployment.ipynb)).

# %%
policy = pg.solve(problem, seed=seed)
myopic, usual = policy.myopic(), market.factor_mean
print(policy)

weights, static = (rule.weights(0.0, 1.0, usual).iloc[0] for rule in (policy, myopic))
today = pd.DataFrame({"weight": weights, "myopic": static, "hedge": weights - static}).rename_axis(
    "asset"
)
print(
    f"At the start, with any predictors at their mean, cash is {1 - weights.sum():z.1%} of wealth."
)
today[today.abs().max(axis=1) > 5e-5].round(4)

# %% [markdown]
# The next figure follows the largest positions as the first predictor moves two long-run standard
# deviations each way, and their hedges as the horizon lengthens. Dashed lines are myopic.

# %%
years, spread = np.linspace(0, horizon, 21), np.sqrt(np.diag(market.stationary_covariance))
scenarios = usual + np.linspace(-2, 2, 41)[:, None] * spread * (np.arange(market.k) == 0)
if market.k:
    moved, moved_static = (rule.weights(0.0, 1.0, scenarios) for rule in (policy, myopic))
    hedges = policy.weights(horizon - years, 1.0, usual[None]) - static
    left, right = pg.panels(2, height=3.8)
    largest = moved.abs().mean().nlargest(7).index
    for i, asset in enumerate(largest):
        left.plot(scenarios[:, 0], moved[asset], color=f"C{i}")
        left.plot(scenarios[:, 0], moved_static[asset], "--", color=f"C{i}", lw=0.8)
        right.plot(years, hedges[asset], color=f"C{i}")
    left.set(xlabel=label[market.factor_names[0]], ylabel="weight (share of wealth)")
    left.locator_params("x", nbins=5)
    right.set(xlabel="years to the horizon", ylabel="hedge (share of wealth)")
    left.figure.legend(right.lines, map(label.get, largest), loc="outside right center")
else:
    largest = weights[weights.abs().nlargest(15).index]
    axis = pg.panels(height=3.8)
    axis.barh(largest.index[::-1].map(label), largest[::-1], color=pg.COLOURS["solve"])
    axis.set(xlabel="weight (share of wealth)")

# %% [markdown]
# ## Which limits bind, and what they cost
#
# A *shadow price* is the gain in certainty-equivalent return from relaxing a limit a little, here
# in basis points a year for one percentage point of room, at the start. For an equality it is the
# gain from a higher value, and can be negative. Limits that are not listed do not bind.

# %%
prices = 100 * policy.shadow_prices(0.0, 1.0, usual).iloc[0].rename("bp a year").rename_axis(
    "limit"
)
prices[prices.abs() > 1e-9].sort_values(ascending=False, kind="stable").round(2).to_frame()

# %% [markdown]
# ## What to expect, if the model is right
#
# The fan shows simulated wealth. The certificate bounds how far the policy can be from the best
# possible one *in this model*.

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
axis.set(xlabel="years", ylabel="wealth, from 1")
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
# ## Would it have worked?
#
# We calibrate and solve again on the earlier data alone, then trade through the rest, rebalancing
# every period on what was known at its start. The clock restarts whenever the horizon is reached.
# Equal weights ignore both the model and the limits. `pg.hold_out` does the bookkeeping.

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
    scores, periods = test.scores(), test.periods_per_year
    for method, row in scores.iterrows():
        run.record("holdout", "data", method, **row)
    axis = pg.panels()
    for method, style in zip(test.growth, ("-", "--", "-"), strict=True):
        axis.plot(test.growth[method].cumprod(), style, color=pg.COLOURS[method], label=method)
    axis.set(xlabel="date", ylabel="wealth, from 1")
    axis.figure.autofmt_xdate()
    axis.legend()
    lead = test.excess_returns["solve"] - test.excess_returns["Equal weights"]
    print(f"Highest certainty-equivalent return: {scores['certainty_equivalent_return'].idxmax()}.")
    print(
        "The policy's mean return less that of equal weights:",
        f"{periods * lead.mean():.1%} +- {periods * lead.sem():.1%} a year.",
    )
    scores = scores.round(4)
scores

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
run.finish()

# %% [markdown]
# ## What this shows, and what it ignores
#
# The certificate says that the model was solved well. It does not say that the model is right, and
# however the hold-out fell, it is one history, with the standard error printed above. In
# particular, all of this ignores:
#
# - **Estimation error.** The policy treats the estimates as exact, and so piles into whatever did
#   well by luck. With only a few years of data the means are mostly noise.
# - **Trading costs and taxes**, although it rebalances all the time.
# - **Changing volatility and interest rates, and jumps.** The model has none, and borrows at the
#   risk-free rate.
# - **Hindsight** in the choice of assets and predictors, and any delay in publishing a predictor.
#
# ## Exercises
#
# 1. Raise the upper bound by 0.01. Why does the gain over the whole horizon differ from the sum of
#    its shadow prices at the start?
# 2. Change `holdout_share`. How stable is the ranking?
# 3. Lower one asset's mean by its standard error and solve again. Compare that change in the
#    weights with the hedge.
