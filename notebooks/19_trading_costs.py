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
# # 19 · Trading costs
#
# **Question.** I hold this, and every trade costs something. What should I trade?
#
# This goes past the paper, whose investor trades all the time and for free. It keeps the paper's
# idea: find an adjoint, and let a QP turn it into an action. Read [14](14_deployment.ipynb) first. It
# runs in about a minute and a half.
#
# A purchase or a sale of asset $i$ loses the share $\kappa_i$ of its value, the *proportional cost*.
# Cash trades free. The investor has power utility of her final wealth, which is valued at market
# prices. As in 14, we score a rule by its certainty equivalent, in basis points (bp) a year above
# cash. The weights are called $w$ here, and $g$, $b$, $\tau$ and $\lambda$ have new meanings.

# %%
import itertools
from dataclasses import replace

import numpy as np
from scipy import integrate, optimize, sparse

import pgdpo_lib as pg
from pgdpo_lib import Count, Natural, Positive, SampleSize

# %% tags=["parameters"]
n: Count = 100  # assets in the large market
years: Positive = 4.0  # its horizon
costs: list[Positive] = [0.002, 0.01]  # that are tried in it
multipliers: list[Positive] = [3, 5, 8, 12]  # of the single-period rule
paths: SampleSize = 256  # for evaluate; the large market takes a quarter as many
seed: Natural = 0
output_dir: str = ""  # empty means outputs/runs

# %%
run = pg.Run("19_trading_costs", globals())
simplex = [pg.LongOnly(), pg.NoBorrowing()]

# %% [markdown]
# ## The holdings get an adjoint
#
# Without costs, what she holds does not matter, since she can change it at once. With costs it is part
# of the state. So each weight $w_i$ has an adjoint $\lambda_i$: the share of wealth that she would
# pay to hold one unit more of asset $i$ in place of cash.
#
# **When to trade.** To buy that unit costs $\kappa_i$. So she buys if $\lambda_i$ reaches $\kappa_i$,
# sells if it reaches $-\kappa_i$, and otherwise does nothing.
#
# **What the adjoint is.** While the unit is held, it earns the gradient of the Hamiltonian in the weights,
#
# $$
# g = z - \gamma\,\Sigma\,w ,
# $$
#
# where $z$ is the premium plus the hedge, the linear term of 14's decoder. Without costs, she would keep
# $g = 0$ in each asset that no limit holds. The adjoint is the expected sum of these earnings until the
# next trade, plus $\kappa_i$ if she then buys, or less $\kappa_i$ if she sells. So its expected change is $-g_i$ a year.
#
# **Solving for it.** Take one asset. Between trades, prices move $w$ and predictors move $z$, so $g$
# wanders, with some variance $s^2$ a year. For small costs it stays near zero, and its own trend can be
# left out. Itô's formula for $\lambda(g)$ then gives
#
# $$
# \tfrac12 s^2 \lambda''(g) = -g .
# $$
#
# She trades at some $g = \pm b$, where $\lambda = \pm\kappa$. With too small a $b$ she trades too soon, and
# with too large a one $\lambda$ passes $\kappa$ inside. At the best $b$ it just touches, so $\lambda'(b) = 0$.
# The solution is a cubic, and these conditions fix $b$:
#
# $$
# \lambda(g) = \frac{b^2 g - g^3/3}{s^2}, \qquad b = \bigl(\tfrac32\,\kappa\,s^2\bigr)^{1/3}.
# $$
#
# This is the *cube-root law* (Shreve and Soner 1994; Janeček and Shreve 2004). The holdings with
# $|g| \le b$ form the *band*, or region of no trade. The ratio $\tau = \kappa / b$ is the *holding
# time*: the years in which earnings of $b$ repay the cost.
#
# **The decoder.** To trade just until $|g_i| \le b_i$ is what the KKT conditions of this QP ask:
#
# $$
# w = \arg\max\ \ w^\top z - \tfrac{\gamma}{2}\,w^\top \Sigma\,w - \sum_i b_i\,\lvert w_i - w_i^{\rm held}\rvert
# \quad\text{within the limits.}
# $$
#
# It is the paper's (21) with one more term, and `policy.trade` solves it.
#
# ## One asset, against the exact band
#
# With a constant premium $\alpha$, a weight $w$ that is left alone has the volatility $w(1-w)\sigma$, so
# $s = \gamma\sigma^3 w(1-w)$. Gerhold, Guasoni, Muhle-Karbe and Schachermayer (2014) give the exact band
# for a long horizon. Its edges are $(\alpha \pm \ell)/\gamma\sigma^2$, as weights at the price of the trade.
# The gap $\ell$ solves one scalar equation of theirs, which `miss` writes out.

# %%
premium, volatility, gamma = 0.05, 0.17, 4.0


def exact_width(cost):
    def odds(weight):
        return weight / (1 - weight)

    def edges(gap):
        return (premium + np.array([-gap, gap])) / (gamma * volatility**2)

    def miss(gap):
        low, high = edges(gap)
        slope = [gamma - 1, 1 - 2 * premium / volatility**2, gamma * low * high]
        distance = integrate.quad(lambda w: 1 / np.polyval(slope, w), low, high)[0]
        return distance - np.log(odds(high) / odds(low) * (1 + cost) / (1 - cost))

    at_market = odds(edges(optimize.brentq(miss, 1e-6, 0.02))) / [1 + cost, 1 - cost]
    return np.ptp(at_market / (1 + at_market))


def our_width(cost):
    stock = pg.Market(premium, volatility**2)
    policy = pg.solve(pg.Problem(stock, pg.CRRA(gamma), 50, costs=cost), seed=seed)
    return np.ptp(policy.trade(0, 1, [[0.0], [1.0]]))  # from each side, it stops at the edge


tried = np.array([1e-5, 1e-4, 1e-3, 1e-2])
ours, exact = (np.array([width(cost) for cost in tried]) for width in (our_width, exact_width))
axis = pg.panels()
pg.plot_rate(axis, tried, exact, "exact", color=pg.COLOURS["Exact"], markersize=9)
order = pg.plot_rate(axis, tried, ours, "trade", color=pg.COLOURS["solve"], linestyle="--")
axis.set(xlabel=r"cost $\kappa$", ylabel="width of the band (share of wealth)")
print(f"The widths differ by at most {np.abs(ours / exact - 1).max():.1%}.")
assert abs(order - 1 / 3) < 0.01 and np.allclose(ours, exact, rtol=0.05)  # the law's next term

# %% [markdown]
# A cost of only 0.1% opens a band that is several percent of wealth wide.
#
# ## What the formula leaves out
#
# `solve` first solves the problem without costs. It then measures each $s_i^2$, by letting the best
# weights and the predictors move for an instant from 1,024 states. The law is exact only for one asset
# and small costs, so it makes five corrections. They are approximations, and the next section measures
# what they leave. A *signal* is a predictor's part in $z$, and its *speed* is its rate of mean reversion.
#
# | Because | `solve` |
# |---|---|
# | no trade is held past the horizon | bends $\tau$ down to the time left, so the band widens at the end |
# | a signal fades while the trade is held | divides the signal and $b$ by $1 + \text{speed} \times \tau$, with a $\tau$ that is longer for fast signals |
# | trades come on dates, and a signal passes the edge in between | counts 0.8 of the signals' variance |
# | similar assets offset each other's moves | counts $(1 - R^2)^{1.5}$ of the part of $s^2$ that comes from prices, where $R^2$ is the share of its variance that the others explain |
# | prices move holdings off a limit that binds | leaves a margin inside the limit, within which it does not trade back |
#
# We chose the 0.8, the 1.5 and the longer $\tau$ against dynamic programs like those below, so these
# are not a fresh test of them. Nothing was tuned on the large market at the end.
#
# ## Against dynamic programming
#
# With two state variables, we can find the best weekly rule on a grid. The state is one weight and a
# predictor, or two weights. Let $v$ be the log of the certainty equivalent of one unit of wealth. Going
# back a week takes two steps:
#
# 1. *Hold.* Average $e^{(1-\gamma)v}$ over the week's returns and the state that they lead to. That is a
#    fixed sparse matrix, built from five Gauss–Hermite points a shock and cubic interpolation.
# 2. *Trade.* Buying from $w$ up to $w'$ keeps the share $(1 + \kappa w)/(1 + \kappa w')$ of wealth, and
#    selling is the same with $-\kappa$. So the best trade is a running maximum along the grid.


# %%
def interpolation(axes, points):
    """The matrix that reads a function on the grid at these points, by cubics on each axis."""
    nodes, shares = [], []
    for axis, x in zip(axes, points.T, strict=True):
        place = (x.clip(axis[0], axis[-1]) - axis[0]) / (axis[1] - axis[0])
        first = (place.astype(int) - 1).clip(0, len(axis) - 4)
        nodes.append(first + np.arange(4)[:, None])
        lagrange = [[(place - first - k) / (j - k) for k in range(4) if k != j] for j in range(4)]
        shares.append(np.prod(lagrange, axis=1))
    columns = (nodes[0][:, None] * len(axes[1]) + nodes[1]).ravel()
    entries = (shares[0][:, None] * shares[1]).ravel()
    where = np.tile(np.arange(len(points)), 16), columns
    return sparse.csr_array((entries, where), (len(points), len(axes[0]) * len(axes[1])))


def one_week(market, y, normals):
    """The log returns and the next predictor, which has a mean of 0 and a variance of 1."""
    decay = np.exp(-market.speed / 52)
    cross = market.cross_covariance * (1 - decay) / market.speed
    joint = np.block([[market.covariance / 52, cross], [cross.T, np.diag(1 - decay**2)]])
    returns, news = np.split(np.linalg.cholesky(joint) @ normals, [market.n])
    later = decay * y + news
    growth = market.expected_excess((y + later) / 2) - np.diag(market.covariance) / 2
    return growth / 52 + returns, later


# %%
class Program:
    """Weekly trades with no short sale and no borrowing. Cash earns nothing."""

    def __init__(self, problem, week=one_week):
        self.problem, self.power, market = problem, 1 - problem.utility.gamma, problem.market
        weights = np.linspace(0, 1, 101)
        self.axes = weights, np.linspace(-4.5, 4.5, 61) if market.k else weights
        grid = np.stack(np.meshgrid(*self.axes, indexing="ij"), -1).reshape(-1, 2)
        self.held, self.y = np.hsplit(grid, [market.n])
        points, masses = np.polynomial.hermite_e.hermegauss(5)
        self.average = 0
        for pair in map(list, itertools.product(range(5), repeat=2)):
            logs, later = week(market, self.y, points[pair])
            growth = 1 + (self.held * np.expm1(logs)).sum(1, keepdims=True)
            drifted = interpolation(
                self.axes, np.hstack([self.held * np.exp(logs) / growth, later])
            )
            self.average += drifted * (masses[pair].prod() / (2 * np.pi) * growth**self.power)
        self.average = self.average.tocsr()

    def hold(self, v):
        return np.log(self.average @ np.exp(self.power * v)) / self.power

    def trade(self, v):
        v = np.where(self.held.sum(1) < 1 + 1e-9, v, -np.inf).reshape(101, -1)
        for sign, (i, cost) in itertools.product((1, -1), enumerate(self.problem.cost_rates)):
            price = np.log1p(sign * cost * self.held[:, i]).reshape(v.shape)
            along = (slice(None),) * i + (slice(None, None, -sign),)  # buying looks up the axis
            v = np.maximum.accumulate((v - price)[along], i)[along] + price
        return v.ravel()

    def optimum(self):
        v = np.zeros(len(self.held))
        for _ in range(round(52 * self.problem.horizon)):
            v = self.trade(self.hold(v))
        return v

    def value(self, rule):
        """The same for a given rule. It changes slowly, so we ask it less often far from the end."""
        v, horizon, due = np.zeros(len(self.held)), self.problem.horizon, 1
        for left in range(1, round(52 * horizon) + 1):
            if left == due:
                due += max(1, left // 2)
                new = rule.trade(max(0, horizon - (left + due - 1) / 104), 1, self.held, self.y)
                signed = np.sign(new - self.held) * self.problem.cost_rates
                kept = np.log((1 + (signed * self.held).sum(1)) / (1 + (signed * new).sum(1)))
                after = interpolation(self.axes, np.hstack([new, self.y]))
            v = kept + after @ self.hold(v)
        return v

    def bp(self, v, state):
        return (interpolation(self.axes, np.array([state])) @ v).item() * 1e4 / self.problem.horizon


# %% [markdown]
# We try two kinds of market, over ten years. One asset has the premium $0.05 + 0.03\,y$, where the
# predictor $y$ reverts at some speed and may be correlated with returns. Two assets have premia of 0.045
# and 0.06, volatilities of 0.17 and 0.24, and no predictor. Each case starts at the myopic weights, except
# the last, which starts with everything in the asset that is dear to sell.


# %%
def one_asset(speed, correlation, cost):
    shared = correlation * volatility * np.sqrt(2 * speed)
    market = pg.Market(premium, volatility**2, 0, pg.Factors(0.03, speed, 0, 2 * speed, shared))
    return pg.Problem(market, pg.CRRA(gamma), 10, constraints=simplex, costs=cost)


def two_assets(correlation, cost):
    covariance = np.outer([0.17, 0.24], [0.17, 0.24]) * [[1, correlation], [correlation, 1]]
    market = pg.Market([0.045, 0.06], covariance)
    return pg.Problem(market, pg.CRRA(gamma), 10, constraints=simplex, costs=cost)


def yearly(amount, problem):
    return 1e4 * np.log(amount) / problem.horizon


# %%
cases = {
    "slow predictor, cost 1%": (one_asset(0.15, 0, 0.01), None),
    "fast, correlated -0.7, cost 0.2%": (one_asset(1, -0.7, 0.002), None),
    "two, correlated 0.3, cost 1%": (two_assets(0.3, 0.01), None),
    "two, correlated 0.8, costs 0.2% and 2%": (two_assets(0.8, [0.002, 0.02]), [0.0, 1.0]),
}
solved = {}
for case, (problem, held) in cases.items():
    market, policy, program = problem.market, pg.solve(problem, seed=seed), Program(problem)
    held = held or list(np.linalg.solve(gamma * market.covariance, market.excess_return))
    solved[case], start = (policy, program, best := program.optimum()), held + [0] * market.k
    optimum, band = program.bp(best, start), program.bp(program.value(policy), start)
    report = pg.evaluate(
        problem, policy, 1, market.factor_mean, holdings=held, paths=paths, seed=seed
    )
    value, bound = yearly([report.certainty_equivalent, report.upper_bound], problem)
    error = 1e4 * report.certainty_equivalent_se / report.certainty_equivalent / problem.horizon
    free = Program(replace(problem, costs=0))
    figures = {"optimum": optimum, "band_loses": optimum - band, "evaluate_misses": value - band}
    figures |= {"its_se": error, "bound_above": bound - optimum}
    figures["no_costs_above"] = free.bp(free.optimum(), start) - optimum
    run.record("program", case, "solve", **figures)
    assert optimum - band < 1 and abs(value - band) < 0.1 + 4 * error
    assert bound > optimum - 4 * report.gap_se_bp


def table(name, index="case", digits=2):
    rows = run.results.query("table == @name")
    return rows.pivot_table("value", index, "metric", sort=False).round(digits)


table("program")

# %% [markdown]
# All figures are in bp a year. `band_loses` is the program's optimum less its value of `policy.trade`.
# The next two columns check `pg.evaluate`, which shares no code with the program, against that value. The
# last two are the distances of two upper bounds from the optimum, and we come back to them below.
#
# Here are the regions of no trade for the two pairs of assets, at the start. The grey cells are those at
# which the program stays put. The outline is where `policy.trade` stops when it comes from far away, and the
# arrows are some of its trades.

# %%
angles = np.linspace(0, 2 * np.pi, 721)
for axis, case in zip(pg.panels(2, height=4.4), list(cases)[2:], strict=True):
    policy, program, best = solved[case]
    stays = program.trade(program.hold(best)) < program.hold(best) + 1e-12
    stays &= program.held.sum(1) <= 1
    centre, ring = policy.weights(0)[0], np.column_stack([np.cos(angles), np.sin(angles)])
    grey = axis.scatter(*program.held[stays].T, s=34, marker="s", color="0.8", lw=0)
    (edge,) = axis.plot(*policy.trade(0, 1, centre + ring).T, color=pg.COLOURS["solve"])
    (free,) = axis.plot(*centre, "k+", markersize=9)
    held = np.array([[0.05, 0.02], [0.1, 0.35], [0.3, 0.38], [0.55, 0.3], [0.55, 0.02]])
    for before, after in zip(held, policy.trade(0, 1, held), strict=True):
        axis.annotate("", after, before, arrowprops={"arrowstyle": "->", "color": "0.3"})
    axis.set(xlabel="weight of asset 1", ylabel="weight of asset 2", title=case, aspect=1)
    axis.set(xlim=(0, 0.6), ylim=(0, 0.4))
names = "dynamic programming", "policy.trade", "best without costs"
_ = axis.figure.legend([grey, edge, free], names, loc="outside lower center", ncols=3)
# %% [markdown]
# The band is a parallelogram, since each pair of its sides is where one $|g_i| = b_i$. From beside an edge
# she trades one asset, and from beyond a corner both. Where the assets are alike, the region is long in
# the direction that swaps one for the other, because that changes her risk very little. Our band is then
# longer and thinner than the program's, but the value is flat near the optimum, so little is lost.
#
# ## A bound that knows about costs
#
# With many assets there is no program to compare with, so we need a bound. The optimum without costs is one,
# but it is loose by the whole cost of trading, as `no_costs_above` shows.
#
# The adjoint gives a better one. Suppose that she could trade for free at $1 + u_i$ times each market price,
# where $|u_i| \le \kappa_i$ and $u = 0$ at the horizon. These *shadow prices* are never worse than those that she
# really gets. So the optimum at any such prices is an upper bound, and for $u = \lambda$ it is the optimum
# itself (Cvitanić and Karatzas 1996).
#
# The cubic $\lambda(g)$ is close to $\kappa \sin(\pi g / 2b)$. `evaluate` takes that sine for $u$, scales it down to zero
# as $\tau$ runs out, and bounds the
# optimum at those prices by duality, as in 14, one week at a time. A poor $u$ makes the bound loose, but never
# false. It is `bound_above` in the table. `report.bound` says which of the two bounds was the lower. Here
# is the report of the last case, whose costs are mostly those of its first sale:

# %%
print(f"{report.bound}; turnover {report.turnover:.0%} of wealth a year,", end=" ")
print(f"at a cost of {report.costs_paid_bp:.0f} bp")

# %% [markdown]
# ## The band against the calendar
#
# Most investors rebalance by the calendar: every so often, they trade all the way to their target. A policy
# that was solved without costs does just that, and `trades_per_year` says how often. *Turnover* is what is
# bought and sold in a year, as a share of wealth.


# %%
def price(name, case, rule, guide, count, **options):
    """Record a rule's certainty equivalent. One seed gives all weekly rules the same shocks."""
    problem, usual = guide.problem, guide.problem.market.factor_mean
    report = pg.evaluate(problem, rule, 1, usual, guide=guide, paths=count, seed=seed, **options)
    error = 1e4 * report.certainty_equivalent_se / report.certainty_equivalent / problem.horizon
    value = yearly(report.certainty_equivalent, problem)
    run.record(name, *case, bp=value, se=error, turnover=report.turnover, gap_bp=report.gap_bp)


policy = solved["fast, correlated -0.7, cost 0.2%"][0]
target = pg.solve(replace(policy.problem, costs=0), seed=seed)
price("calendar", ("one asset", "band"), policy, policy, paths)
for often in (1, 2, 4, 12, 52):
    price(
        "calendar", ("one asset", f"{often} a year"), target, policy, paths, trades_per_year=often
    )

rows = table("calendar", "method")
band, calendar = rows.loc["band"], rows.drop("band")
axis = pg.panels()
style = {"fmt": "o-", "color": pg.COLOURS["Myopic"], "label": "calendar"}
axis.errorbar(calendar["turnover"], calendar["bp"], 2 * calendar["se"], **style)
style = {"fmt": "D", "color": pg.COLOURS["solve"], "label": "band"}
axis.errorbar(band["turnover"], band["bp"], 2 * band["se"], **style)
for name, row in calendar.iterrows():
    axis.annotate(
        name,
        (row["turnover"], row["bp"]),
        (8, 6 if row["turnover"] > 0.5 else -8),
        textcoords="offset points",
    )
axis.set(xlabel="turnover (wealth a year)", ylabel="certainty equivalent (bp a year)")
axis.set(title="fast predictor, cost 0.2%", xmargin=0.12, ymargin=0.12)
axis.legend()
print(f"The band beats the best calendar by {band['bp'] - calendar['bp'].max():.0f} bp a year.")
assert band["bp"] > calendar["bp"].max()

# %% [markdown]
# The bars are two standard errors. A calendar must choose between paying too much and reacting too late. The band
# does neither: it trades when the signal has moved, and then only as far as the edge.
#
# ## A hundred assets
#
# Each asset now has a beta on one market, and risk of its own. Three predictors move the premia, with speeds of
# 0.15, 1 and 4: their half-lives are about five years, eight months and two months.
#
# Besides the calendars we try the rule that is usual in practice, `pg.SinglePeriod`. It is our QP with today's
# premia and $b = m\,\kappa$, for one *multiplier* $m$. We give each rival its best setting, picked on the very
# paths that score it. Every rule starts, for free, at the weights that are best without costs.

# %%
rng = np.random.default_rng(seed)
beta, own, speeds = rng.uniform(0.7, 1.3, n), rng.uniform(0.15, 0.3, n), np.array([0.15, 1, 4])
loading = 0.01 * (0.5 * beta[:, None] + rng.standard_normal((n, 3)))
predictors = pg.Factors(loading, speeds, np.zeros(3), np.diag(2 * speeds), np.zeros((n, 3)))
covariance = 0.16**2 * np.outer(beta, beta) + np.diag(own**2)
large = pg.Market(0.05 * beta + 0.01 * rng.standard_normal(n), covariance, 0, predictors)


class Calendar:
    """A weekly rule that skips most weeks, so that it meets the same shocks as the others."""

    def __init__(self, target, weeks):
        self.target, self.weeks = target, weeks

    def trade(self, t, wealth, holdings, factors):
        is_due = round(52 * t[0]) % self.weeks == 0
        return self.target.weights(t, wealth, factors) if is_due else holdings


# %%
few = 2 * max(2, paths // 8)
target = pg.solve(pg.Problem(large, pg.CRRA(5), years, constraints=simplex), seed=seed)
for cost in costs:
    problem, case = replace(target.problem, costs=cost), f"cost {cost:.1%}"
    policy = pg.solve(problem, seed=seed)
    price("large", (case, "band"), policy, policy, few)
    for m in multipliers:
        price(
            "large", (case, f"single period, m = {m:g}"), pg.SinglePeriod(problem, m), policy, few
        )
    for weeks in (9, 13, 26, 52, 10_000):
        label = f"calendar, every {weeks} weeks" if weeks < 52 * years else "calendar, never"
        price("large", (case, label), Calendar(target, weeks), policy, few)
rows = table("large", ["case", "method"], 1)
rows

# %%
for case, rules in rows.groupby("case"):
    rules = rules.droplevel("case")
    for kind in ("single period", "calendar"):
        rival = rules.filter(like=kind, axis=0)["bp"].idxmax()
        lead = rules["bp"]["band"] - rules["bp"][rival]
        error = np.hypot(rules["se"]["band"], rules["se"][rival])
        print(f"At {case}, the band leads '{rival}' by {lead:.0f} +- {error:.1f} bp a year.")
run.finish()

# %% [markdown]
# These errors treat the two estimates as independent. All the rules meet the same shocks, so the error of a
# difference is smaller still.
#
# ## What we found
#
# The holdings' adjoint turns costs into one more term of the decoder. With one or two assets, in markets like
# those that its corrections were chosen on, that loses a fraction of a basis point against dynamic programming.
# With a hundred, it beats tuned rivals with no tuning of its own. The likely reason is that one multiplier
# cannot tell a signal that will last from one that will not.
#
# We have not shown that the band is optimal in the large market. Its `gap_bp` is the most that it can lose, and we
# do not know how much of that is slack in the bound. Nor is the loss always so small with two assets: in a trial
# that is not shown here, with a correlation of 0.95 and one asset not worth holding, it was about 1 bp.
# Costs here do not grow with the size
# of a trade, and there are no fixed fees or taxes.

# %% [markdown]
# ## Exercises

# %% [markdown]
# **1.** The cube-root law says that the holding time grows as $\kappa^{2/3}$. Show this, and check it with
# `policy.holding_times`. How does the yearly loss grow?
#
# <details>
# <summary>Answer</summary>
#
# From $b \propto \kappa^{1/3}$ we get $\tau = \kappa / b \propto \kappa^{2/3}$, so eight times the cost gives four
# times the holding time.
#
# ```python
# for cost in (0.001, 0.008):
#     stock = pg.Problem(pg.Market(premium, volatility**2), pg.CRRA(gamma), 50, costs=cost)
#     print(f"cost {cost}: {pg.solve(stock, seed=seed).holding_times().item():.2f} years")
# ```
#
# ```text
# cost 0.001: 0.31 years
# cost 0.008: 1.22 years
# ```
#
# Turnover is inversely proportional to the band's width, so what is paid grows as $\kappa / b$. The loss from being
# off target grows as $b^2$. Both are of the order $\kappa^{2/3}$: the first small cost hurts most.
#
# </details>

# %% [markdown]
# **2.** With the first pair of assets, start from cash. What does she buy with ten years left, and with three
# months, and with one?
#
# <details>
# <summary>Answer</summary>
#
# ```python
# pair = solved["two, correlated 0.3, cost 1%"][0]
# for left in (10, 1 / 4, 1 / 12):
#     print(f"{left:5.2f} years left:", pair.trade(10 - left, 1, [0, 0])[0].round(2))
# ```
#
# ```text
# 10.00 years left: [0.27 0.16]
#  0.25 years left: [0.01 0.08]
#  0.08 years left: [0. 0.]
# ```
#
# A purchase must repay its 1% before the horizon. With three months left that takes a premium of 4% a year, which
# the second asset clears more easily. With one month it takes 12%, so she stays in cash.
#
# </details>

# %% [markdown]
# **3.** Write a rule of your own: hold 40% in the one asset, and trade back to that whenever the weight is 5 points
# away. What does it lose with the slow predictor?
#
# <details>
# <summary>Answer</summary>
#
# Any object with a `trade` method is a rule. It gets a batch of states, and their holdings as `(B, n)`.
#
# ```python
# class Threshold:
#     def trade(self, t, wealth, holdings, factors):
#         return np.where(np.abs(holdings - 0.4) > 0.05, 0.4, holdings)
#
#
# guide = solved["slow predictor, cost 1%"][0]
# for rule in (Threshold(), guide):
#     report = pg.evaluate(guide.problem, rule, 1, [0], guide=guide, paths=256, seed=seed)
#     print(f"Loses at most {report.gap_bp:z.0f} bp a year, and pays {report.costs_paid_bp:.0f} in costs")
# ```
#
# ```text
# Loses at most 20 bp a year, and pays 4 in costs
# Loses at most 0 bp a year, and pays 6 in costs
# ```
#
# The threshold rule pays less, and yet loses far more. It spends its costs on undoing the moves of prices, and the band on
# following the predictor.
#
# </details>
