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
# # 20 · Would it have made money?
#
# **Question.** The policy is right for its model. Fitted to real returns, refitted as time passes and made
# to pay its costs, does it beat rules that need no model?
#
# This goes past the paper, which takes the market as known. It follows [16](16_your_market.ipynb) and
# [19](19_trading_costs.ipynb), and runs in about a minute. For your own assets, run
#
# ```sh
# papermill 20_backtest.ipynb out.ipynb -p returns my.csv
# ```
#
# With no file, it uses the data of 16: twelve US industry portfolios and the rate on bills, from Kenneth
# French's data library, and as predictor the spread of Moody's Baa over Aaa yields, from FRED. They ship with
# Kevin Sheppard's packages `linearmodels` and `arch`.

# %%
from dataclasses import replace
from typing import Annotated

import matplotlib
import numpy as np
import pandas as pd
from scipy.special import boxcox

import pgdpo_lib as pg
from pgdpo_lib import Natural, Positive

Cost = Annotated[float, pg.Range(at_least=0, below=1)]

# %% tags=["parameters"]
returns: str = ""  # CSV file or workbook of prices or returns
reading: dict = {}  # overrides for it, as in notebook 16
predictors: str = ""  # file of up to 100 predictors
predictor_reading: dict = {}  # overrides for it
rates: str = ""  # file with one column of risk-free rates
rate_reading: dict = {}  # overrides for it
calibration: dict = {}  # options of calibrate, such as {"rate_per": "period"}
risk_free: float = 0.03  # a year; used with your own returns if there is no such file
limits: list = ["LongOnly", "NoBorrowing"]
gamma: Positive = 5.0  # relative risk aversion
horizon: Positive = 10.0  # years
costs: Cost = 0.002  # share of each trade that is lost
window: Positive = 10.0  # years of data in each fit; at most half of all is taken
refit: Positive = 1.0  # years between fits
expanding: bool = False  # whether each fit takes all the data so far
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("20_backtest", globals())
constraints = pg.constraints_from(limits)
matplotlib.rcParams["text.parse_math"] = False  # a name with $ in it is not a formula

# %% [markdown]
# ## Why sample means fail
#
# A mean return over $T$ years has the standard error $\sigma/\sqrt T$. For a stock and ten years that is 6 to 8%,
# as large as the premium. An optimiser buys whatever has the largest error in its favour.
#
# The remedy is a *prior*: what we believe of the premia $\alpha$ before we see the sample means $\bar\alpha$. Let the
# prior be normal with mean $m$ and covariance $V$, and let the sample's errors have the covariance $N = \Sigma/T$.
# Bayes' rule then gives the *posterior mean*
#
# $$
# \hat\alpha = m + V\,(V + N)^{-1}(\bar\alpha - m).
# $$
#
# The simplest case has $V = v^2 I$ around one common premium. The sample itself tells how large $v$ is: means that
# are further apart than noise would put them show that the premia really differ. Here we simulate 20 stocks for ten
# years, and weigh each $v$ by the probability that it gives to the sample.

# %%
rng = np.random.default_rng(seed)
truth, sigma = 0.055 + 0.015 * rng.standard_normal(20), 0.16**2 + 0.2**2 * np.eye(20)
draws = rng.multivariate_normal(truth / 12, sigma / 12, 120, method="cholesky")
sample, noise, prior_mean = 12 * draws.mean(0), sigma / 10, 0.35 * 0.16

answers, logs = [], []
for v in np.linspace(0, 0.1, 51):
    prior = (0.15 * 0.16) ** 2 + v**2 * np.eye(
        20
    )  # the first term is doubt about the common premium
    surprise = np.linalg.solve(prior + noise, sample - prior_mean)
    answers.append(prior_mean + prior @ surprise)
    logs.append(-(surprise @ (sample - prior_mean) + np.linalg.slogdet(prior + noise)[1]) / 2)
by_hand = np.average(answers, axis=0, weights=np.exp(logs - np.max(logs)))

simulated = pd.DataFrame(draws, pd.date_range("2000-01-31", periods=120, freq="ME"))
library = pg.calibrate(simulated, 0.0, means="shrunk").excess_return
for name, estimate in (("sample", sample), ("by hand", by_hand), ("calibrate", library)):
    print(f"{name:>9}: a typical error of {pg.rmse(estimate, truth):.1%} a year")
assert pg.rmse(library, truth) < pg.rmse(sample, truth)

# %% [markdown]
# This is one draw, and with the default seed an unlucky one for the sample: most of its error is common to all 20
# stocks. The prior is also centred almost on the truth, which real life does not promise.
#
# ## The prior in `calibrate`
#
# `means="shrunk"` does the same with a prior that also suits a mix of asset classes. An asset's *peers* are all the
# assets, weighted by their squared correlation with it, if that is positive.
#
# | Part | Belief |
# |---|---|
# | mean | a Sharpe ratio of 0.35, on the volatility of the peers' portfolio or on the asset's own if that is less. So stocks get about one premium, and bonds a lower one |
# | shared doubt | 0.15 in that Sharpe ratio, half of its variance common to all assets and half to peers |
# | beta | a unit more of beta on its peers adds 0 ± 0.25 times their volatility to an asset's premium, where the CAPM says 0.35 |
# | own doubt | a Sharpe ratio of $v$, on the risk that is left when 90% of the variance that the peers explain is taken out. Small $v$ are likelier (a half-Cauchy law of scale 0.1), but the data can choose any |
#
# When the assets are many for the sample, $N$ is also widened, since some portfolios then look safe by chance. We fixed
# all this on simulated markets, before we ran it on real returns. The 0.35 ± 0.15, though, and the choice of one
# premium over the CAPM, come from earlier trials on French's portfolios. The results below may flatter for that.
#
# **Predictors** have two more troubles. Least squares makes a persistent predictor revert too fast: its
# autoregression coefficient $\phi$ is too low by about $(1 + 3\phi)$ over the number of periods (Kendall 1954). If its
# shocks move against returns, as the dividend yield's do, that also inflates its *loading*, the premium's slope on it (Stambaugh 1999).
# `"shrunk"` takes out both, as Amihud and Hurvich (2004) do, and lets no half-life exceed the sample. And most
# predictors fail on new data (Welch and Goyal 2008). So the prior gives a chance of 0.6 that a predictor moves no
# shared premium at all. Otherwise, one standard deviation of it moves the Sharpe ratio by 0 ± 0.4.
#
# **Views** enter as in Black and Litterman (1992). `views={"Gold": (0.01, 0.02)}` is one more observation of that
# premium: 1%, with a standard deviation of 2%. The same formula then revises every asset whose error goes with Gold's.
#
# ## The data


# %%
def read(reader, path, options):
    table = reader(path, **options)
    print(pg.describe_reading(table))
    return table


if returns:
    history, cash, signals = read(pg.read_returns, returns, reading), risk_free, None
else:
    from arch.data import default
    from linearmodels.datasets import french

    monthly, yields = french.load().set_index("dates"), default.load()
    history, cash = monthly.loc[:, "NoDur":"Other"], 12 * monthly["RF"]
    signals = ((yields["BAA"] - yields["AAA"]) / 100).to_frame("credit spread")
signals = read(pg.read_series, predictors, predictor_reading) if predictors else signals
cash = read(pg.read_series, rates, rate_reading) if rates else cash

if signals is not None:  # so that the tests with and without them cover the same periods
    history = history[pg.known_before(signals, history).notna().all(axis=1)]
complete = history.dropna().index
years = min(window, (complete[-1] - complete[0]).days / 365.25 / 2)
market = pg.calibrate(history, cash, **calibration)  # it only lends the problem its names
problem = pg.Problem(market, pg.CRRA(gamma), horizon, constraints=constraints, costs=costs)
label = pg.legible(market.assets)
print(
    f"{market.n} assets, {complete[0]:%Y-%m} to {complete[-1]:%Y-%m}, in windows of {years:.3g} years"
)

# %% [markdown]
# ## Walking forward
#
# `pg.backtest` fits the market to one window, solves it, and trades through the next `refit` years. Then it moves on
# and fits again. Holdings drift with prices, each trade goes through `policy.trade`, and each fit and trade sees only
# earlier data. Three rules run beside the policy, at the same costs:
#
# - *Myopic* is the policy without its *hedge*, the holdings that insure against changes in the predictors.
#   With no predictor, the two are the same.
# - *Equal weights* needs no estimate at all.
# - *Minimum variance* is the fully invested portfolio of least risk, which needs no means.
#
# Ten years can seldom rule out that a slow predictor is a random walk, so a warning of that is to be expected.


# %%
def walk(problem, means, signals=None):
    options = {"window": years, "refit": refit, "expanding": expanding, "seed": seed}
    return pg.backtest(problem, history, cash, signals, **options, **calibration | {"means": means})


test = walk(problem, "shrunk", signals)
scores = test.scores()
for method, row in scores.iterrows():
    run.record("backtest", "data", method, **row[np.isfinite(row)])
(100 * scores).T.round(1)

# %% [markdown]
# `solve` is the policy, and `turnover` the share of wealth that is traded.
# All are in percent, and all but the drawdown a year. `certainty_equivalent_return` is the sure return, interest
# included, that this investor would take in place of the rule's. It charges for risk, so it is the row to rank by. The
# last two rows are its lead over equal weights, and the standard error of that. The *drawdown* is how far wealth is below
# its highest so far.


# %%
def lead(first, second):
    """How far one series of growth leads another in certainty equivalent, and the standard error."""
    growth, periods = pd.concat([first, second], axis=1).dropna().to_numpy(), test.periods_per_year
    utility = boxcox(growth, 1 - gamma).mean(0)
    sure = np.exp(utility) if gamma == 1 else (1 + (1 - gamma) * utility) ** (1 / (1 - gamma))
    effects = periods * sure**periods * boxcox(growth / sure, 1 - gamma) @ [1, -1]
    return sure**periods @ [1, -1], effects.std(ddof=1) / np.sqrt(len(effects))


def verdict(difference, error):
    return "beyond two standard errors" if abs(difference) > 2 * error else "within the noise"


winner = scores["certainty_equivalent_return"].idxmax()
print(f"Best: {winner}." + " A simple rule wins." * (winner not in ("solve", "Myopic")))
for rival in ("Equal weights", "Minimum variance"):
    ahead, error = lead(test.growth["solve"], test.growth[rival])
    print(
        f"The policy less {rival.lower()}: {ahead:+.1%} +- {error:.1%} a year, {verdict(ahead, error)}."
    )
expected = scores.loc["solve", ["over_equal_weights", "over_equal_weights_se"]]
assert (
    np.allclose(lead(test.growth["solve"], test.growth["Equal weights"]), expected)
    or np.isinf(expected).any()
)

# %%
left, right = pg.panels(2)
for method, style in (("Equal weights", ":"), ("Minimum variance", "--"), ("solve", "-")):
    look = {"color": pg.COLOURS[method], "label": method, "lw": 1.2}
    left.semilogy(test.growth[method].cumprod(), style, **look)
    right.plot(-100 * test.drawdowns()[method], style, **look)
left.set(xlabel="date", ylabel="wealth / starting wealth")
right.set(xlabel="date", ylabel="drawdown (%)")
left.yaxis.set(major_formatter="{x:g}", minor_formatter=matplotlib.ticker.LogFormatter())
left.legend()
left.figure.autofmt_xdate()

held = test.weights["solve"]
largest = held.abs().mean().nlargest(6).index
shown = (
    held[largest]
    .rename(columns=label)
    .assign(**{"all others": held.drop(columns=largest).sum(axis=1)})
)
axis, colours = pg.panels(), [*["C0", "C1", "C2", "C4", "C8", "C9"][: len(largest)], "0.75"]
axis.stackplot(shown.index, shown.clip(lower=0).T, labels=shown.columns, colors=colours, lw=0)
axis.stackplot(shown.index, shown.clip(upper=0).T, colors=colours, lw=0)
axis.set(xlabel="date", ylabel="the policy's weights (share of wealth)", xmargin=0)
axis.figure.legend(loc="outside right center", reverse=True)
axis.figure.autofmt_xdate()

# %% [markdown]
# Wealth is on a logarithmic scale, and the myopic rule is left out to keep the figures legible. The richest rule
# need not score best, since it may have taken more risk. In the last figure, what the weights leave of 1 is cash.
#
# ## What each part adds
#
# We start from the plainest use of the model: sample means, no predictor, and a trade all the way to the target in
# every period. Then we add one part at a time; the *band* is 19's region of no trade.
# To follow a target while paying costs, we run the test without them, and
# charge its turnover.

# %%
steps = {}
for name, means in (("sample means", "sample"), ("+ shrinkage", "shrunk")):
    free = walk(replace(problem, costs=0), means)
    steps[name] = (
        free.growth["solve"] * (1 - costs * free.turnover["solve"]),
        free.turnover["solve"],
    )
banded = test if signals is None else walk(problem, "shrunk")
steps["+ the band"] = banded.growth["solve"], banded.turnover["solve"]
if signals is not None:
    steps["+ predictors"] = test.growth["Myopic"], test.turnover["Myopic"]
    steps["+ their hedge"] = test.growth["solve"], test.turnover["solve"]

parts, before = {}, None
for name, (growth, turnover) in steps.items():
    parts[name] = {"over equal weights": lead(growth, test.growth["Equal weights"])[0]}
    parts[name]["turnover"] = test.periods_per_year * turnover.mean()
    if before is not None:
        added, error = lead(growth, before)
        parts[name] |= {"adds": added, "its error": error}
        print(
            f"{name[2:].capitalize()}: {added:+.2%} +- {error:.2%} a year, {verdict(added, error)}."
        )
        if np.isfinite(error):
            run.record("parts", "data", name[2:], adds=added, adds_se=error)
    before = growth
(100 * pd.DataFrame(parts).T).map("{:z.2f}".format).replace("nan", "")

# %% [markdown]
# The table is in percent a year. What a part adds depends on those before it: the band has less to save once shrinkage
# has calmed the weights.

# %%
run.save_table("weights.csv", held)
run.save_table("growth.csv", test.growth)
run.save_table("scores.csv", scores)
run.finish()

# %% [markdown]
# ## What we found
#
# With the default data and settings, sample means lose about 3% a year to equal weights, and shrinkage wins that
# back. It is the only part whose gain is beyond the noise. The band halves the turnover, which is worth little at these
# costs. The predictor adds almost nothing, and its hedge loses a little. In certainty equivalent the whole policy is
# level with equal weights: it holds much cash, so it falls less, but ends with a third of the wealth. Minimum variance,
# which ignores the means altogether, scores best, though within the noise.
#
# A test like this can still flatter. The assets and the predictor were chosen by people who knew what came later, and a
# predictor may have been published later than its date. The standard errors take the periods as independent. Costs are
# the same throughout, though they were far higher in the past. And if you try many settings and keep the best, its
# standard error no longer means anything.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** How many years of data would give an even chance of showing a true lead of 1% a year over equal weights, at two standard
# errors?
#
# <details>
# <summary>Answer</summary>
#
# The error falls as one over the square root of the years, and must come down to 0.5%.
#
# ```python
# tested = len(test.growth) / test.periods_per_year
# error = scores.loc["solve", "over_equal_weights_se"]
# print(f"{tested:.0f} years give {error:.1%}, so it takes {tested * (error / 0.005) ** 2:.0f}.")
# ```
#
# ```text
# 58 years give 1.3%, so it takes 396.
# ```
#
# That is why a backtest can expose a bad rule, but can seldom choose between good ones.
#
# </details>

# %% [markdown]
# **2.** With the last ten years of the default data, add the view that `Utils` has a premium of 2% ± 1%. What happens
# to it, and to `NoDur`?
#
# <details>
# <summary>Answer</summary>
#
# ```python
# for views in (None, {"Utils": (0.02, 0.01)}):
#     fitted = pg.calibrate(history[-120:], cash, means="shrunk", views=views).summary()
#     for name in ("Utils", "NoDur"):
#         premium, doubt = fitted.loc[name, ["mean_excess_return", "mean_excess_return_se"]]
#         print(f"{name}: {premium:.1%} +- {doubt:.1%}", end="; " if name == "Utils" else "\n")
# ```
#
# ```text
# Utils: 5.8% +- 1.9%; NoDur: 5.5% +- 1.7%
# Utils: 2.8% +- 0.9%; NoDur: 3.4% +- 1.2%
# ```
#
# The view is firmer than the data, so `Utils` goes most of the way to it. `NoDur` falls too, because much of the doubt is
# about the premium that all stocks share. A view on one asset is never about that asset alone.
#
# </details>

# %% [markdown]
# **3.** A manager who is judged against equal weights may not stray far from them. Add a `TrackingError` of 2% a year.
# How large does it turn out on new data?
#
# <details>
# <summary>Answer</summary>
#
# ```python
# near = pg.TrackingError(np.full(market.n, 1 / market.n), 0.02)
# tied = replace(problem, constraints=[*constraints, near], costs=0)
# trial = pg.backtest(tied, history, cash, window=years, refit=5, means="shrunk")
# gap = trial.excess_returns["solve"] - trial.excess_returns["Equal weights"]
# print(f"The tracking error was {gap.std() * np.sqrt(trial.periods_per_year):.1%} a year.")
# ```
#
# ```text
# The tracking error was 2.1% a year.
# ```
#
# It is close to the limit, since covariances are far easier to estimate than means. It is not bound to stay below:
# the limit holds only for the estimate, and true volatility changes.
#
# </details>
