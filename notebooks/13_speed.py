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
# # 13 · What it costs
#
# **Question.** What does each stage of the method cost, what accuracy does a second buy, and how
# does `pg.solve` scale and compare?
#
# `pg.solve` is the subject of [14](14_deployment.ipynb). It needs no actor. It *sweeps* backwards
# from the horizon, keeping the adjoint at a set of *design states*, and returns a *policy*: a rule
# that can be called at any state. Here we only time it.
#
# This goes past the paper, whose own timings, Table OA.5.9, are redone in [12](12_hpinn.ipynb). It
# runs in about two minutes, and is the project's benchmark. Every comparison is a ratio of
# wall-clock times from this one run, with caches off, so close other programs first. The defaults
# cover 10 to 1,000 assets and 0 to 100 factors. In the tables, `times_solve` and the like are a row's
# time over that of the method named.

# %%
import tempfile
import threading
import warnings
from dataclasses import replace
from os import environ
from time import perf_counter
from unittest.mock import patch

import cvxpy as cp
import numpy as np
import pandas as pd
import psutil
from IPython.display import display

import pgdpo_lib as pg
from pgdpo_lib import Count, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 100  # risky assets, except where several sizes are compared
sizes: list[Count] = [10, 100, 1000]  # those sizes
factors: list[Count] = [2, 5, 6, 20, 100]  # their numbers, besides 0 and 1
horizons: list[Positive] = [1, 10, 100]  # years, where horizons are compared
epochs: Natural = 500  # training updates
states: Count = 128  # held-out states
continuations: SampleSize = 8192  # rollouts from each of them
textbook_states: Count = 4  # states at which the slow path is timed
queries: Count = 10000  # states at which a policy is called
wealth_and_factor: bool = False  # also time these together, which adds a minute or two
hark: bool = False  # also time HARK, which adds a minute and needs pip install econ-ark
cvxportfolio: bool = False  # also run that: about 12 minutes, after pip install cvxportfolio
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("13_speed", globals())
print(f"Measured on: {pg.hardware()}")
if hark:  # now, so that a missing package stops the run before its long work
    from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioConsumerType
    from HARK.distributions import DiscreteDistribution, DiscreteDistributionLabeled
if cvxportfolio:
    import cvxportfolio as cvx


def timed(function, *arguments, **options):
    started = perf_counter()
    return function(*arguments, **options), perf_counter() - started


# %% [markdown]
# ## How `solve` scales
#
# At each size we solve the consumption-cap model of [05](05_cap.ipynb), and the one-factor model of
# [09](09_predictable_returns.ipynb) with the same cap. For more factors we take the market of
# [12](12_hpinn.ipynb). Memory is the peak of this whole process, in gigabytes, sampled 50 times a
# second. It includes Python and its libraries. The last row of the table adds `pg.evaluate`, at its
# default settings.


# %%
def watched(function, *arguments, **options):
    process, done, seen = psutil.Process(), threading.Event(), []

    def watch():
        while not (done.wait(0.02) and seen):
            seen.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        result, seconds = timed(function, *arguments, **options, seed=seed)
    finally:
        done.set()
        watcher.join()
    return result, {"seconds": seconds, "memory_gb": max(seen) / 1e9}


sweep = {(n, k) for k in (1, *factors)} | {(size, k) for size in sizes for k in (0, 1)}
costs, policies = {}, {}
for size, k in sorted(sweep):
    with warnings.catch_warnings():  # the paper's generator is badly conditioned at large sizes
        warnings.filterwarnings("ignore", "covariance is badly conditioned")
        model = (
            pg.multifactor_model(size, k)
            if k > 1
            else (pg.cap_model, pg.factor_model)[k](size, cap=0.7)
        )
    policies[size, k], costs[size, k] = watched(pg.solve, model.problem)
    run.record("scaling", f"n={size} k={k}", "solve", **costs[size, k])

for k in factors[-1:]:
    problem = policies[n, k].problem
    _, cost = watched(pg.evaluate, problem, policies[n, k], 1, problem.market.factor_mean)
    run.record("scaling", f"n={n} k={k}", "evaluate", **cost)

# %%
counts, colour = sorted({1, *factors}), pg.COLOURS["solve"]
for metric, label in (("seconds", "seconds"), ("memory_gb", "memory (GB)")):
    left, right = pg.panels(2)
    for k, marks, name in ((0, "s--", "no factor"), (1, "o-", "one factor")):
        left.plot(
            sizes, [costs[size, k][metric] for size in sizes], marks, color=colour, label=name
        )
    right.plot(counts, [costs[n, k][metric] for k in counts], "o-", color=colour)
    right.axvline(5.5, ls=":", color=pg.COLOURS["Exact"], label="grid, then quadratic")
    for axis, name in ((left, "assets $n$"), (right, f"factors $k$, with {n} assets")):
        axis.set(xlabel=name, ylabel=label, xscale="log", ylim=(0, 1.1 * axis.get_ylim()[1]))
    left.figure.legend(loc="outside upper left", ncols=3)
run.show("scaling")

# %% [markdown]
# The sweep solves a QP at every design state and step in time. It solves those of one step together. Each
# starts from the limits that held it at the last step, so that most need one small system of linear equations,
# in the assets that are held. With few factors, many states share that system, and it is solved only once. So
# the cost grows with the number of assets that are held, more than with all of them. Above five factors, the
# adjoint is a quadratic ([21](21_many_factors.ipynb)), whose cost grows slowly with the factors.
#
# ## The horizon, and what the general model adds
#
# We take the one-factor model to longer horizons. Then we make it general in three ways, each at
# ten years. With a covariance that moves, the QP's quadratic term must be factorised anew at every
# state. A limit on the money held ([17](17_whole_model.ipynb)), or an income
# ([18](18_life_cycle.ipynb)), makes the best weights depend on wealth. That multiplies the number
# of design states. Those two have no factor here, unless `wealth_and_factor` is set.


# %%
class Scaled(pg.Market):
    """The same market, with volatilities that rise with its factor."""

    def coefficients(self, t, factors):
        usual = super().coefficients(t, factors)
        return usual._replace(return_loading=factors.exp()[:, :, None] * usual.return_loading)


def general(size):
    problem = pg.factor_model(size, cap=0.7, horizon=10).problem
    m, in_money = problem.market, pg.GroupLimit(range(size), upper=lambda t, wealth, y: 1 / wealth)
    parts = m.excess_return, m.covariance, m.risk_free
    base = problem if wealth_and_factor else replace(problem, market=pg.Market(*parts))
    return {
        "constant covariance": problem,
        "moving covariance": replace(problem, market=Scaled(*parts, m.factors)),
        "limit in money": replace(base, constraints=[*problem.constraints, in_money]),
        "income": replace(base, consumption=pg.Consumption(), income=pg.Income(0.01, 0.1)),
    }


left, right = pg.panels(2)
seconds = []
for years in horizons:
    _, cost = watched(pg.solve, pg.factor_model(n, cap=0.7, horizon=years).problem)
    run.record("horizon", f"T={years:g}", "solve", **cost)
    seconds.append(cost["seconds"])
left.semilogx(horizons, seconds, "o-", color=pg.COLOURS["solve"])
left.set(xlabel="horizon (years)", ylabel="seconds", title=f"{n} assets, one factor")
left.set_ylim(0, 1.1 * max(seconds))

counts, lines = sorted({max(1, n // 10), max(1, n // 3), n}), {}
for size in counts:
    for kind, problem in general(size).items():
        _, cost = watched(pg.solve, problem)
        run.record("generality", f"n={size}", kind, **cost)
        lines.setdefault(kind, []).append(cost["seconds"])
for (kind, seconds), marks in zip(lines.items(), ("o-", "s--", "^-.", "D:"), strict=True):
    right.loglog(counts, seconds, marks, color=pg.COLOURS["solve"], markersize=6, label=kind)
right.set_xticks(counts, map(str, counts))
right.set_xticks([], minor=True)
right.set(xlabel="assets $n$", ylabel="seconds", title="ten years")
right.figure.legend(loc="outside upper right", ncols=4, handlelength=3)
display(run.show("horizon"), run.show("generality"))

# %% [markdown]
# The cost grows far more slowly than the horizon. The adjoint changes fastest near the end, and the
# steps lengthen as the sweep leaves it behind.
#
# ## The life cycle, against HARK
#
# [HARK](https://econ-ark.org) is the standard tool for a saver with a salary and a pension, as in
# [18](18_life_cycle.ipynb). It has one risky asset and discrete periods, which we make monthly. It
# replaces each shock by a few points, and its error depends on those. We try its default of 5 for
# returns and 7 for pay, then 50 for both, and then 5 *Gauss–Hermite* points that we supply, which
# match a normal variable's first nine moments. HARK runs only if the parameter `hark` is set.
#
# The target is the best weight and consumption at seven ratios of wealth to income. It comes from a
# third method, the *endogenous grid*, which fixes what is saved and works back to the wealth that
# leads to it. That is extrapolated to continuous time and rounded to four digits.
# `tests/deployment/test_life_cycle.py` recomputes it.

# %%
pay = pg.Income(growth=0.012, volatility=0.1, retirement=35, replacement=0.65)
stock, simplex = pg.Market(0.04, 0.157**2, 0.02), [pg.LongOnly(), pg.NoBorrowing()]
life = pg.Problem(stock, pg.CRRA(5), 50, 0.03, simplex, pg.Consumption(), income=pay)
ratios = np.array([0.25, 1, 2, 5, 10, 20, 40])  # of wealth to income, at t = 20
shares = np.array([1, 1, 1, 1, 0.8285, 0.5979, 0.4716])
spending = np.array([0.7636, 0.8187, 0.8869, 1.0710, 1.3442, 1.8573, 2.8488])


def by_solve():
    """The median of three times, since one is short enough to be upset by a pause."""
    policies, seconds = zip(*(timed(pg.solve, life, seed=seed) for _ in range(3)), strict=True)
    weights, consumption = policies[0].control(pg.States(20, ratios, income=1))
    return weights[:, 0], consumption, np.median(seconds)


def by_hark(hermite=False, **points):
    """HARK counts money in one month's pay, and includes this month's in wealth."""
    h, month = 1 / 12, np.arange(1, 601)
    growth = np.exp(0.012 * h * (month <= 420)) * np.where(month == 420, 0.65, 1)
    risk, mean = 0.1 * h**0.5 * (month <= 420), np.exp(0.06 * h)
    preferences = {"CRRA": 5.0, "DiscFac": np.exp(-0.03 * h), "T_cycle": 600, "aXtraMax": 1200}
    preferences["LivPrb"] = [1.0] * 599 + [h**-5]  # makes its last period our bequest
    income = {"PermGroFac": list(growth), "PermShkStd": list(risk), "TranShkStd": [0.0] * 600}
    income |= {"TranShkCount": 1, "UnempPrb": 0.0, "UnempPrbRet": 0.0}
    returns = {"RiskyAvg": mean, "RiskyStd": mean * np.expm1(0.157**2 * h) ** 0.5}
    returns["Rfree"] = [np.exp(0.02 * h)] * 600
    agent = PortfolioConsumerType(**preferences, **income, **returns, **points)
    if hermite:
        x, mass = np.polynomial.hermite_e.hermegauss(5)
        mass, names = mass / mass.sum(), ["PermShk", "TranShk"]
        gross = mean * np.exp(0.157 * h**0.5 * x - 0.157**2 * h / 2)
        shocks = [np.array([np.exp(s * x - s**2 / 2), np.ones(5)]) for s in risk]
        agent.RiskyDstn = DiscreteDistribution(mass, gross)
        agent.IncShkDstn = [DiscreteDistributionLabeled(mass, s, var_names=names) for s in shocks]
        agent.construct("ShockDstn", "ShareLimit")
    _, seconds = timed(agent.solve)
    rules, cash = agent.solution[240], ratios / h + 1
    return rules.ShareFuncAdj(cash), rules.cFuncAdj(cash), seconds


# %%
answers = {"solve": by_solve()}
if hark:
    answers["HARK, default points"] = by_hark()
    answers["HARK, 50 points"] = by_hark(RiskyCount=50, PermShkCount=50)
    answers["HARK, Gauss-Hermite"] = by_hark(hermite=True)
for method, (weights, consumption, seconds) in answers.items():
    errors = {"u_max": abs(weights - shares).max(), "c_max": abs(consumption / spending - 1).max()}
    times_solve = seconds / answers["solve"][2]
    run.record(
        "life_cycle", "one asset", method, seconds=seconds, times_solve=times_solve, **errors
    )
assert np.abs(answers["solve"][0] - shares).max() < 2e-4  # four times the target's rounding
run.show("life_cycle")

# %% [markdown]
# `u_max` is the largest error in the weights, and `c_max` the largest relative error in
# consumption. Below 5e-5, they show only the rounding of the target. With `-p hark true` and the other
# defaults, HARK's three `u_max` were 9e-2, 5e-3 and 7e-4 on 2 cores, in 8, 47 and 7 times as long as
# `solve`. Those ratios have differed up to twofold between runs.
#
# ## Time against error
#
# Three ways to an answer on the consumption-cap model: train the actor longer (DPO), run the
# paper's Algorithm 1 on it (QP-PGDPO), or call `solve`. The time of Algorithm 1 includes its
# training. `u_rmse` and `c_rmse` are the root mean squared errors of the weights and of
# consumption, at states that training has not seen.

# %%
model = pg.cap_model(n)
problem, held_out = model.problem, model.sample(states, seed=12345 + seed)
truth = pg.Merton(problem).control(held_out)


def harvest(where, path="fast"):
    budget = {"seed": seed, "steps": model.steps, "path": path}
    levels = pg.harvest_levels(problem, actor, where, continuations=continuations, **budget)
    return levels, pg.estimate_shift(problem, actor, where, levels, **budget)


def pipeline():
    return pg.recover_qp(pg.Hamiltonian(problem, held_out, *harvest(held_out))).control


points, training = [], 0.0
with tempfile.TemporaryDirectory() as empty, patch.dict(environ, PGDPO_CACHE=empty):
    for budget in sorted({epochs // 20, epochs // 4, epochs}):  # each continues the one before
        actor, seconds = timed(
            pg.train,
            problem,
            model.domain,
            seed=seed,
            epochs=budget,
            steps=model.steps,
            batch=model.batch,
        )
        training += seconds
        control, seconds = timed(pipeline)
        points += [(f"epochs={budget}", "DPO", training, actor.control(held_out))]
        points += [(f"epochs={budget}", "QP-PGDPO", training + seconds, control)]
control, solving = timed(lambda: pg.solve(problem, seed=seed).control(held_out))
points += [("no network", "solve", solving, control)]

# %%
for case, method, seconds, control in points:
    errors = {
        "u_rmse": pg.rmse(control.weights, truth.weights),
        "c_rmse": pg.rmse(control.consumption, truth.consumption),
    }
    run.record(
        "time_and_error", case, method, seconds=seconds, times_solve=seconds / solving, **errors
    )

rows = run.results.query("table == 'time_and_error'").pivot(
    index=["method", "case"], columns="metric", values="value"
)
axis = pg.panels()
for method, group in rows.sort_values("seconds").groupby("method"):
    style = {"color": pg.COLOURS[method], "markersize": 6, "label": method}
    marks = {"DPO": "s--", "QP-PGDPO": "o-", "solve": "D"}[method]
    axis.loglog(group["seconds"], group["c_rmse"], marks, **style)
axis.set(xlabel="seconds", ylabel="error of consumption (money a year)")
axis.figure.legend(loc="outside upper right", ncols=3)
run.show("time_and_error")

# %% [markdown]
# In the figure, a line joins one method's three training budgets, and lower left is better.
#
# The recovered weights need not improve with the actor: the level of $\lambda$ cancels from them,
# and what is left is the time step's bias in the shift. `solve` has an advantage that the other two
# lack: it sees that under power utility, wealth drops out of the state. With no factor,
# nothing is left to sample.
#
# ## Training from a table
#
# With at most one factor, training evaluates the actor on a small grid of states, a *table*, and
# interpolates between them ([05](05_cap.ipynb)). We train a tenth of the epochs in that way, and
# directly, on the same draws. `u_distance` is the root mean squared distance of the weights from
# the directly trained actor's. Another seed gives its scale.

# %%
for case, other in (("cap", model), ("factor", pg.factor_model(n))):
    where, weights, clock = other.sample(states, seed=12345 + seed), {}, {}
    for method, options in (
        ("direct", {"seed": seed, "direct": True}),
        ("table", {"seed": seed}),
        ("table, next seed", {"seed": seed + 1}),
    ):
        trained, clock[method] = timed(other.train, epochs=epochs // 10, cache=False, **options)
        weights[method] = trained.control(where).weights
        distance = pg.rmse(weights[method], weights["direct"])
        speed_up = clock["direct"] / clock[method]
        run.record(
            "training", case, method, seconds=clock[method], speed_up=speed_up, u_distance=distance
        )
    assert pg.rmse(weights["table"], weights["direct"]) < distance / 10
run.show("training")

# %% [markdown]
# ## The textbook harvest against the fast one
#
# Both estimate the adjoints and the shift, at the same states and budgets. The textbook harvest is
# plain backpropagation, as in [02](02_olbptt.ipynb). The fast one saves in three ways. It draws one
# normal a step, not $n$. It adds up the derivatives going forwards, so no rollout is stored for a
# backward pass. And it reads the actor from a table, not at every path.

# %%
few = held_out[:textbook_states]
(slow_levels, _), slow = timed(harvest, few, "textbook")
(fast_levels, _), fast = timed(harvest, few, "fast")
for method, seconds in (("textbook", slow), ("fast", fast)):
    run.record(
        "harvest", f"n={n}", method, seconds_a_state=seconds / len(few), times_fast=seconds / fast
    )

noise = np.hypot(slow_levels.standard_errors.lambda_x, fast_levels.standard_errors.lambda_x)
if continuations >= 256:  # one estimator, on different draws
    assert np.all(
        np.abs(slow_levels.lambda_x - fast_levels.lambda_x)
        < 6 * noise + 1e-5 * fast_levels.lambda_x
    )
run.show("harvest")

# %% [markdown]
# ## Calling a policy, against cvxpy
#
# `policy.weights` reads the adjoint that the sweep left, and solves one QP a state, the paper's
# (21). It checks the *KKT residual*, the amount by which the answer misses the conditions for a
# maximum. The states share one solver, and each starts from a neighbour's answer: a *warm start*.
#
# The rival is cvxpy, a general tool for convex problems, with two of its solvers, OSQP and
# Clarabel. Its problem is compiled once, and warm-started where the solver allows. It runs at
# default tolerances, on 200 of the same states, and is handed the QP's linear terms for free.
# `largest_difference` is between its weights and ours.

# %%
model = pg.factor_model(n, cap=0.7)
problem, market, policy = model.problem, model.problem.market, pg.solve(model.problem, seed=seed)
asked = model.sample(queries, seed=seed)
weights, seconds = timed(policy.weights, asked.t, asked.wealth, asked.factors)
ours, residual = seconds / queries, policy.kkt_residual(asked.t, asked.wealth, asked.factors).max()
run.record(
    "qp", f"n={n}", "policy.weights", microseconds=1e6 * ours, times_ours=1, kkt_residual=residual
)

sample = asked[:200]
hedge = policy.field(sample.time_left(problem), sample.factors)[1] @ market.cross_covariance.T
pi, premium = cp.Variable(n), cp.Parameter(n)
objective = premium @ pi - problem.utility.gamma / 2 * cp.quad_form(
    pi, cp.psd_wrap(market.covariance)
)
program = cp.Problem(cp.Maximize(objective), [pi >= 0, cp.sum(pi) <= 1])


def with_cvxpy(solver, terms):
    answers = []
    for premium.value in terms:
        program.solve(solver, warm_start=True)
        answers.append(pi.value)
    return np.array(answers)


terms = market.expected_excess(sample.factors) + hedge
for solver in (cp.OSQP, cp.CLARABEL):
    with_cvxpy(solver, terms[:1])  # compiles
    answers, seconds = timed(with_cvxpy, solver, terms)
    each, distance = seconds / len(terms), np.abs(answers - weights[:200]).max()
    run.record(
        "qp",
        f"n={n}",
        f"cvxpy {solver}",
        microseconds=1e6 * each,
        times_ours=each / ours,
        largest_difference=distance,
    )
    assert distance < 0.02  # what default tolerances deliver
assert residual < 1e-10
run.show("qp")

# %% [markdown]
# ## Trading at a cost, against cvxportfolio
#
# [cvxportfolio](https://www.cvxportfolio.com) (Boyd and others 2017) is the standard package for trading many
# assets at a cost. Its `MultiPeriodOptimization` plans several trades ahead as if the forecasts were certain,
# and makes the first. We meet it in the large market of [19](19_trading_costs.ipynb), with weekly trades for two
# years at a cost of 0.2%. It runs only if the parameter `cvxportfolio` is set.
#
# It gets the true forecasts and the covariance in factor form, and compiles its problem once. It plans one of
# two ways: six single weeks, or four stretches that triple in length and reach 40 weeks ahead. For each we try
# several multipliers on the costs.

# %%
rng = np.random.default_rng(seed)
beta, own, speeds = rng.uniform(0.7, 1.3, n), rng.uniform(0.15, 0.3, n), np.array([0.15, 1, 4])
loading = 0.01 * (0.5 * beta[:, None] + rng.standard_normal((n, 3)))
predictors = pg.Factors(loading, speeds, np.zeros(3), np.diag(2 * speeds), np.zeros((n, 3)))
covariance = 0.16**2 * np.outer(beta, beta) + np.diag(own**2)
large = pg.Market(0.05 * beta + 0.01 * rng.standard_normal(n), covariance, 0, predictors)
costly = pg.Problem(large, pg.CRRA(5), 2, constraints=simplex, costs=0.002)


class Planner:
    """cvxportfolio as a rule. Its plan has a stretch of so many `weeks` after each trade."""

    def __init__(self, weeks, multiplier):
        class Forecast(cvx.forecast.BaseForecast):
            def values_in_time(self, **_):
                return self.now

        self.ends, self.forecasts = np.r_[0, np.cumsum(weeks)] / 52, [Forecast() for _ in weeks]
        self.names, self.dates = (
            pd.Index([*map(str, range(n)), "cash"]),
            pd.date_range("2000", periods=9),
        )
        exposure = pd.DataFrame(0.16 * beta[None], columns=self.names[:-1])
        goals = [
            cvx.ReturnsForecast(forecast)
            - 2.5
            * length
            / 52
            * cvx.FactorModelCovariance(exposure, pd.Series(own**2, self.names[:-1]))
            - multiplier * cvx.TransactionCost(a=0.002)
            for forecast, length in zip(self.forecasts, weeks, strict=True)
        ]
        limits = [[cvx.LongOnly(applies_to_cash=True)] for _ in weeks]
        self.plan = cvx.MultiPeriodOptimization(
            goals, limits, include_cash_return=False, solver="OSQP"
        )
        self.plan.initialize_estimator_recursive(universe=self.names, trading_calendar=self.dates)

    def trade(self, t, wealth, held, y):
        lasting = -np.diff(np.exp(-np.outer(self.ends, speeds)), axis=0) / speeds
        for forecast, length, share in zip(
            self.forecasts, np.diff(self.ends), lasting, strict=True
        ):
            forecast.now = length * large.excess_return + loading @ (share * y)
        weights = self.plan.values_in_time_recursive(
            t=self.dates[0],
            current_weights=pd.Series(np.r_[held, 1 - held.sum()], self.names),
            current_portfolio_value=1.0,
            **dict.fromkeys(["past_returns", "past_volumes", "current_prices"]),
        )
        weights = weights.to_numpy()[:-1].clip(0)  # its solver passes the limits by a little
        return weights / max(1, weights.sum())


# %% [markdown]
# A slow rule can be given only a few paths, so we take the luck of returns out of the score. Along each path we add
# up the premium, less $\gamma/2$ times the variance and the costs. With predictors that are independent of returns,
# the power mean of those sums is the certainty equivalent, up to terms that shrink with the week. All rules meet the
# same shocks, and are asked for one trade at a time.


# %%
class Scored:
    def __init__(self, rule):
        self.rule, self.gain, self.seconds = rule, 0.0, []

    def trade(self, t, wealth, holdings, factors):
        states = zip(t, wealth, holdings, factors, strict=True)
        weights, seconds = zip(*(timed(self.rule.trade, *state) for state in states), strict=True)
        weights, self.seconds = np.vstack(weights), [*self.seconds, *seconds]
        earned = weights * (large.expected_excess(factors) - 2.5 * weights @ covariance) / 52
        self.gain += (earned - 0.002 * np.abs(weights - holdings)).sum(1)
        return weights


rules = {"policy.trade": pg.solve(costly, seed=seed)}
if cvxportfolio:
    rules |= {f"6 weeks, costs x {m}": Planner([1] * 6, m) for m in (0.7, 0.85, 1, 1.2)}
    rules |= {f"40 weeks, costs x {m}": Planner([1, 3, 9, 27], m) for m in (1.5, 2, 2.5, 3)}
start, utilities, each = rules["policy.trade"].weights(0, 1, np.zeros(3)), {}, {}
for method, rule in rules.items():
    pg.simulate(costly, scored := Scored(rule), 1, np.zeros(3), holdings=start, seed=seed, paths=32)
    utilities[method], each[method] = np.exp(-4 * scored.gain), np.median(scored.seconds)
    band, its = utilities["policy.trade"], utilities[method]
    lead = 1e4 * np.log(its.mean() / band.mean()) / 4 / 2  # gamma - 1 = 4, over two years
    error = 1e4 * (its / its.mean() - band / band.mean()).std(ddof=1) / np.sqrt(32) / 4 / 2
    speed = {"milliseconds": 1e3 * each[method], "times_ours": each[method] / each["policy.trade"]}
    run.record("trading", f"n={n}", method, behind_bp=lead, behind_se=error, **speed)
run.show("trading")

# %% [markdown]
# `behind_bp` is how far a rule's certainty equivalent is below ours, in bp a year, and `behind_se` the standard
# error of that. With `-p cvxportfolio true` and the other defaults, version 1.5.1 was best with six single weeks and
# a multiplier of 0.85. It was then 1.2 +- 0.4 bp behind, and a trade took 37 times as long. Its quicker plan of 40
# weeks was 3.0 +- 0.8 bp behind at best, and took 20 to 25 times as long. So a tuned plan is nearly as good as the band.

# %%
run.finish()

# %% [markdown]
# ## What we found
#
# In the paper's Algorithm 1, training is the main cost once the harvest takes the fast path. The
# decoder is almost free. Nearly all times here are single measurements on one machine, so read the
# ratios, and expect them to move by some tens of percent.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** Time the two harvests with 10 assets. Which of the three savings has shrunk most? Why is
# one normal a step enough, however many assets there are?
#
# <details>
# <summary>Answer</summary>
#
# With no factor, a rollout's shocks reach the payoff only through the portfolio's return,
# $\pi^\top v\,\Delta W$. Given the weights, that is one normal variable, of variance
# $h\,\pi^\top\Sigma\pi$. So the fast harvest draws one number where the textbook draws $n$. That
# saving is a factor of 100 with 100 assets, and only of 10 here. The other two remain, since they
# come from the number of paths and steps.
#
# ```python
# ten = pg.cap_model(10)
# untrained, two = ten.train(seed=seed, epochs=0, cache=False), ten.sample(2, seed=seed)
# found, took = {}, {}
# for path in ("textbook", "fast"):
#     settings = {"seed": seed, "steps": ten.steps, "continuations": 8192, "path": path}
#     found[path], took[path] = timed(pg.harvest_levels, ten.problem, untrained, two, **settings)
#
# apart = np.abs(found["textbook"].lambda_x - found["fast"].lambda_x)
# noise = np.hypot(*(levels.standard_errors.lambda_x for levels in found.values()))
# # Sampling, and single precision.
# assert np.all(apart < 6 * noise + 1e-5 * found["fast"].lambda_x)
# ratio = took["textbook"] / took["fast"]
# print(f"With 10 assets the textbook harvest takes ~{ratio:.0f} times as long.")
# ```
#
# ```text
# With 10 assets the textbook harvest takes ~50 times as long.
# ```
#
# The assertion confirms that the two estimate the same $\lambda$. The ratio is your machine's, and
# leaves out the shift. Whatever it has beyond 10 cannot come from the draws.
#
# </details>

# %% [markdown]
# **2.** Call the policy at one state at a time. What is lost?
#
# <details>
# <summary>Answer</summary>
#
# No accuracy is lost: a strictly concave QP has one maximum, from wherever the solver starts. But a
# call checks its input and reads the adjoint, which a batch does once for all its states. A batch
# also sorts its states, so that each QP starts from a close neighbour's answer and needs few steps.
#
# ```python
# some = asked[:200]
# singly, seconds = timed(
#     lambda: [
#         policy.weights(*state) for state in zip(some.t, some.wealth, some.factors, strict=True)
#     ]
# )
# assert np.abs(np.vstack(singly) - weights[:200]).max() < 1e-8  # the QP checks each to 1e-9
# print(f"One at a time: ~{1e6 * seconds / len(some):.0f} microseconds a state.")
# print(f"In one batch: ~{1e6 * ours:.0f} microseconds a state.")
# ```
#
# ```text
# One at a time: ~4205 microseconds a state.
# In one batch: ~103 microseconds a state.
# ```
#
# The weights agree, so the difference between the two times is all that is lost. Pass your states
# together when you can.
#
# </details>
