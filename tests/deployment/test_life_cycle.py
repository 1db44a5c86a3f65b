"""Income, retirement and mortality."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from endogenous_grid import by_endogenous_grid
from general_models import SIMPLEX, TwoPowers, market_of
from scipy.integrate import quad, solve_ivp
from scipy.interpolate import make_interp_spline

import pgdpo_lib as pg

STOCK = pg.Market(0.04, 0.157**2, 0.02)
PAY = pg.Income(growth=0.012, volatility=0.1, retirement=35, replacement=0.65)
LIFE = pg.Problem(STOCK, pg.CRRA(5), 50, 0.03, SIMPLEX, pg.Consumption(), income=PAY)
SHORT = replace(LIFE, horizon=12, income=replace(PAY, retirement=8))
RATIOS = np.geomspace(0.5, 40, 9)
solved = cache(pg.solve)
pytestmark = pytest.mark.filterwarnings("error")


def gompertz(t):
    return np.exp((t - 12) / 4) / 4


def with_assets(problem, n, correlation=0.3):
    """The problem with n assets, and pay that moves with the first half of them."""
    rng = np.random.default_rng(n)
    beta = rng.uniform(0.8, 1.2, n)
    covariance = 0.15**2 * np.outer(beta, beta) + np.diag(rng.uniform(0.1, 0.3, n) ** 2)
    names = [f"stock {i}" for i in range(n)]
    market = pg.Market(pd.Series(0.04 * beta, names), covariance, 0.02)
    half = np.arange(n) < n / 2
    link = covariance @ half / np.sqrt(half @ covariance @ half)
    income = replace(problem.income, return_covariance=correlation * 0.1 * link)
    return replace(problem, market=market, income=income)


def with_factor(problem, loading):
    factor = pg.Factors(loading, 0.3, 0.0, 0.1**2, -0.6 * 0.1 * 0.157)
    return replace(problem, market=pg.Market(0.04, 0.157**2, 0.02, factor))


def distances_from_endogenous_grid(problem, ages):
    market, gamma, link = problem.market, problem.utility.gamma, problem.income.return_covariance
    program = pg.QuadraticProgram(market.covariance, problem.feasible)

    aversion = np.geomspace(1e-4, 2 * gamma, 4000)[:, None]
    hedges = 0, 0 if link is None else (gamma - aversion) * link
    retired, working = (program.solve((market.excess_return - h) / aversion) for h in hedges)
    tables = [make_interp_spline(aversion[:, 0], best.weights, k=1) for best in (retired, working)]

    def portfolio(aversion, is_working):
        return tables[bool(is_working)](aversion)

    spent, weights = by_endogenous_grid(problem, portfolio, ages, RATIOS)
    t, wealth = np.repeat(ages, len(RATIOS)), np.tile(RATIOS, len(ages))
    ours = solved(problem).control(pg.States(t, wealth, income=1))
    return (
        np.abs(ours.weights - weights.reshape(len(t), -1)).max(),
        np.abs(ours.consumption / spent.ravel() - 1).max(),
    )


def test_it_meets_the_values_that_the_benchmark_quotes():
    ratios = np.array([0.25, 1, 2, 5, 10, 20, 40])
    shares = [1, 1, 1, 1, 0.8285, 0.5979, 0.4716]
    spending = [0.7636, 0.8187, 0.8869, 1.0710, 1.3442, 1.8573, 2.8488]
    grid = by_endogenous_grid(
        LIFE, lambda aversion, _: (0.04 / 0.157**2 / aversion[:, None]).clip(0, 1), [20], ratios
    )
    for weights, spent in (solved(LIFE).control(pg.States(20, ratios, income=1)), grid[::-1]):
        assert weights.ravel() == pytest.approx(shares, abs=1e-4)
        assert spent.ravel() == pytest.approx(spending, rel=1e-4)


@pytest.mark.parametrize(
    "problem",
    [
        replace(SHORT, bequest=0),
        replace(SHORT, mortality=gompertz, bequest=3),
        replace(SHORT, mortality=0.05, bequest=0, utility=pg.CRRA(1)),
        replace(SHORT, income=pg.Income(lambda t: 0.1 - 0.02 * t, 0.15)),
        with_assets(SHORT, 6),
    ],
    ids=["no bequest", "mortality", "log utility", "hump", "correlated"],
)
def test_it_matches_the_endogenous_grid(problem):
    weights, consumption = distances_from_endogenous_grid(problem, [0, 3, 7, 8, 11])
    assert weights < 1e-3 and consumption < 1e-3


@pytest.mark.slow
def test_a_hundred_assets_for_55_years_are_solved_and_certified():
    problem = with_assets(replace(LIFE, horizon=55), 100)
    weights, consumption = distances_from_endogenous_grid(problem, [0, 20, 34, 35, 54])
    assert weights < 1e-3 and consumption < 1e-3
    report = pg.evaluate(problem, solved(problem), 0.5, income=1, paths=64)
    assert -1e-6 < report.loss_share < 2e-4


@pytest.mark.parametrize("retirement", [None, 8])
def test_riskless_income_is_wealth_as_in_merton(retirement):
    replacement = 1 if retirement is None else 0.5
    income = pg.Income(0.01, retirement=retirement, replacement=replacement)
    problem = replace(SHORT, income=income, constraints=[], discount=0.01, bequest=20)
    t, wealth = np.repeat([0.0, 5, 10], 3), np.tile([5.0, 15, 40], 3)
    working = ((retirement or 12) - t).clip(0)
    pension = np.where(working, replacement, 1) * (1 - np.exp(-0.02 * (12 - t - working))) / 0.02
    total = wealth + (1 - np.exp(-0.01 * working)) / 0.01 + np.exp(-0.01 * working) * pension
    exact = pg.Merton(replace(problem, income=None)).control(pg.States(t, total))
    ours = solved(problem).control(pg.States(t, wealth, income=1))
    assert ours.weights[:, 0] == pytest.approx(exact.weights[:, 0] * total / wealth, abs=5e-4)
    assert ours.consumption == pytest.approx(exact.consumption, rel=1e-4)


@pytest.mark.parametrize(
    ("gamma", "replacement", "t", "wealth"),
    [(10, 1, 0, 40), (25, 1, 0, 300), (10, 0, 0, 2), (10, 1, 11, 5), (3, 1, 11.99, 1)],
)
def test_spending_down_to_nothing_has_the_value_of_merton(gamma, replacement, t, wealth):
    income = pg.Income(retirement=8, replacement=replacement)
    problem = replace(
        SHORT, utility=pg.CRRA(gamma), income=income, constraints=[], discount=0.01, bequest=0
    )

    def annuity(rate, years=12 - t):
        return -np.expm1(-rate * years) / rate

    total = wealth + annuity(0.02, 12 - t if replacement else 8)
    decay = (0.01 + (gamma - 1) * (0.02 + 0.04**2 / 0.157**2 / 2 / gamma)) / gamma
    exact = total * (annuity(decay) ** gamma / annuity(0.01)) ** (1 / (1 - gamma))
    report = pg.evaluate(problem, pg.solve(problem), wealth, t=t, income=1, paths=64)
    assert report.certainty_equivalent == pytest.approx(
        exact, abs=3 * report.certainty_equivalent_se
    )
    assert report.upper_bound == pytest.approx(exact, rel=3e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_slope_of_the_value_is_the_adjoint(seed):
    rng = np.random.default_rng(seed)
    gamma, poor = rng.uniform(2, 20), 10 ** rng.uniform(-1, 2)
    problem = replace(SHORT, utility=pg.CRRA(gamma), bequest=seed % 2, mortality=0.02)
    policy, wealth = pg.solve(problem), np.geomspace(poor, 2 * poor + 1, 400)
    lower, higher = (
        pg.evaluate(problem, policy, x, income=1, paths=32).certainty_equivalent ** (1 - gamma)
        for x in wealth[[0, -1]]
    )
    weight = (1 + 0.02 * problem.bequest) * -np.expm1(-0.6) / 0.05 + problem.bequest * np.exp(-0.6)
    rise = np.trapezoid(policy.consumption(0, wealth, income=1) ** -gamma, wealth)
    assert weight * (higher - lower) / (1 - gamma) / rise == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("bequest", [0, 2])
def test_mortality_alone_matches_its_ode(bequest):
    problem = replace(SHORT, income=None, mortality=gompertz, bequest=bequest)
    decay = (0.03 + 4 * (0.02 + 0.04**2 / 0.157**2 / 10)) / 5

    def change(t, f):  # the HJB equation, for V = f^5 U(x) and so C = x / f
        return (decay + gompertz(t) / 5) * f - 1 - bequest * gompertz(t) / 5 / f**4

    annuity = solve_ivp(change, (12, 0), [bequest**0.2 + 1e-12], rtol=1e-10, atol=1e-12).y[0, -1]
    assert solved(problem).consumption(0, 1) == pytest.approx(1 / annuity, rel=1e-5)


def test_the_unit_of_money_changes_nothing():
    policy, t = solved(SHORT), np.linspace(0, 11, 9)
    wealth = np.r_[0, RATIOS[1:]]
    small, large = (policy.control(pg.States(t, u * wealth, income=u)) for u in (1, 50_000))
    assert large.weights == pytest.approx(small.weights, abs=1e-10)
    assert large.consumption == pytest.approx(50_000 * small.consumption, rel=1e-10)
    small, large = (pg.evaluate(SHORT, policy, u, income=u, paths=16) for u in (1, 50_000))
    assert large.upper_bound == pytest.approx(50_000 * small.upper_bound, rel=1e-8)


def test_at_zero_wealth_the_impatient_spend_their_pay_and_the_prudent_save():
    impatient = replace(SHORT, income=pg.Income(0.05), bequest=0)
    assert solved(impatient).consumption(0, 0, income=3) == 3
    assert solved(impatient).weights(0, 0, income=3) == pytest.approx(1)
    lives = solved(impatient).simulate(0, income=3, seed=0, paths=4)
    assert lives.wealth.max() < 1e-3
    # She consumes 3 exp(0.05 t), whose certainty equivalent needs no solver.
    exact = 3 * (quad(lambda t: np.exp(-0.23 * t), 0, 12)[0] * 0.03 / -np.expm1(-0.36)) ** -0.25
    report = pg.evaluate(impatient, solved(impatient), 0, income=3, paths=16)
    assert (report.certainty_equivalent, report.upper_bound) == pytest.approx([exact] * 2, rel=1e-4)
    spent = solved(SHORT).consumption(0, [0, 1e-3], income=1)
    assert spent[0] < 1 and spent[0] == pytest.approx(spent[1], rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"constraints": [pg.LongOnly(), pg.FullyInvested()]},
        {"constraints": [pg.WeightBounds(-0.2, 0.4), pg.Linear([1, -1, 0], upper=0.1)]},
        {"constraints": [pg.Leverage(1.5)]},
        {"constraints": [pg.VolatilityCap(0.1)]},
        {"constraints": [*SIMPLEX, pg.GroupLimit([0, 2], upper=lambda t, x, y: 0.8 - 0.05 * t)]},
        {"consumption": pg.Consumption(max_rate=0.4)},
        {"consumption": None},
    ],
    ids=["equality", "rows", "leverage", "volatility", "glide", "cap", "no consumption"],
)
def test_each_kind_of_limit_is_certified(changes):
    problem = replace(with_assets(SHORT, 3), **changes)
    report = pg.evaluate(problem, pg.solve(problem), 2, income=1, paths=32)
    assert -1e-6 < report.loss_share < 2e-5


def idle_factor(t, y):
    return 0.02, [0.04], [[0.157, 0]], -0.3 * y, [[0, 0.1]]


@pytest.mark.slow
@pytest.mark.parametrize("market", [with_factor(SHORT, 0.0).market, market_of(idle_factor)])
def test_a_factor_that_predicts_nothing_changes_nothing(market):
    t, factors = np.linspace(0, 11, 9), np.linspace(-0.3, 0.3, 9)[:, None]
    domain = None if isinstance(market, pg.Market) else pg.Domain(factors=(-0.3, 0.3))
    policy = pg.solve(replace(SHORT, market=market), domain=domain)
    ours = policy.control(pg.States(t, RATIOS, factors, income=1))
    plain = solved(SHORT).control(pg.States(t, RATIOS, income=1))
    assert ours.weights == pytest.approx(plain.weights, abs=2e-3)
    assert ours.consumption == pytest.approx(plain.consumption, rel=1e-3)


@pytest.mark.slow
def test_with_a_factor_the_rich_ignore_their_pay_and_the_hedge_is_worth_having():
    problem, factors = with_factor(SHORT, 0.15), np.linspace(-0.2, 0.2, 9)
    policy, plain = pg.solve(problem), pg.solve(replace(problem, income=None))
    rich = policy.weights(0, 1e5, factors, income=1)
    assert rich == pytest.approx(plain.weights(0, 1, factors), abs=1e-3)
    best = pg.evaluate(problem, policy, 20, 0.0, income=1, paths=64)
    myopic = pg.evaluate(problem, policy.myopic(), 20, 0.0, income=1, paths=64, guide=policy)
    assert abs(best.loss_share) < 2e-5 < myopic.loss_share - 3 * myopic.loss_share_se


class Thrifty:
    """A rule that is no function of wealth over income."""

    def weights(self, t, wealth, factors):
        return (0.9 / (1 + wealth / 10))[:, None]

    def consumption(self, t, wealth, factors, income):
        return 0.7 * income + wealth / (16 - t)


@pytest.mark.parametrize("mortality", [0, 0.04])
def test_evaluate_agrees_with_plain_simulation(mortality):
    problem = replace(with_assets(SHORT, 1), utility=pg.CRRA(3), mortality=mortality)
    rng, rule, h = np.random.default_rng(0), Thrifty(), 1 / 100
    wealth, income, utility, weight = np.full(20_000, 2.0), np.ones(20_000), 0, 0
    volatility, premium = problem.market.covariance.item() ** 0.5, problem.market.excess_return[0]
    for j in range(1200):
        income = income * (0.65 if j == 800 else 1)
        spent, share = (
            rule.consumption(j * h, wealth, None, income),
            rule.weights(0, wealth, 0)[:, 0],
        )
        alive = h * np.exp(-(0.03 + mortality) * j * h)
        utility += alive * (spent**-2 + mortality * wealth**-2)
        weight += alive * (1 + mortality)
        half = h**0.5 * rng.standard_normal((2, 10_000))
        market, own = np.hstack([half, -half])
        wealth = wealth * (1 + h * (0.02 + share * premium) + share * volatility * market)
        wealth += h * (income - spent)
        if j < 800:
            income = income * (1 + 0.012 * h + 0.1 * (0.3 * market + 0.91**0.5 * own))
    last = np.exp(-(0.03 + mortality) * 12)
    exact = ((utility + last * wealth**-2).mean() / (weight + last)) ** -0.5
    report = pg.evaluate(problem, rule, 2, income=1, paths=256)
    assert report.certainty_equivalent == pytest.approx(exact, rel=2e-3)
    assert report.loss_share == pytest.approx(1 - report.certainty_equivalent / report.upper_bound)
    assert report.loss_share > 10 * report.loss_share_se > 0


def test_simulated_pay_has_its_growth_its_risk_and_its_pension():
    problem = replace(with_assets(SHORT, 1, correlation=0.5), constraints=[])
    rule = pg.FixedWeights(problem, [1.0], lambda t, wealth, factors, income: income)
    lives = pg.simulate(problem, rule, 2, income=3, seed=0, paths=4000, steps=24)
    _, wealth, consumption, _ = lives
    pay, gain = np.log(lives.income[:, 8] / 3), np.log(wealth[:, 8] / 2)  # after four years
    assert pay.mean() == pytest.approx(4 * (0.012 - 0.1**2 / 2), abs=4 * 0.2 / 4000**0.5)
    assert pay.std() == pytest.approx(0.2, rel=0.05)
    assert np.corrcoef(pay, gain)[0, 1] == pytest.approx(0.5, abs=0.05)
    assert lives.income[:, 16].mean() == pytest.approx(3 * 0.65 * np.exp(8 * 0.012), rel=0.02)
    assert lives.income[:, -1] == pytest.approx(lives.income[:, 16])
    assert consumption == pytest.approx(lives.income)


def test_borrowing_is_worth_the_premium_to_the_poor_and_nothing_to_the_rich():
    prices = solved(SHORT).shadow_prices(0, [0, 40], income=1)
    assert prices.iloc[:, -1].tolist() == pytest.approx([0.04, 0], abs=1e-4)
    assert solved(SHORT).kkt_residual(0, [0, 40], income=1).max() < 1e-9


def test_a_saved_life_is_the_same_life(tmp_path):
    states, path = pg.States(np.linspace(0, 11, 9), RATIOS, income=2), tmp_path / "life.npz"
    policy = solved(replace(with_assets(SHORT, 3), mortality=0.01))
    policy.save(path)
    for ours, loaded in zip(
        policy.control(states), pg.Policy.load(path).control(states), strict=True
    ):
        assert np.array_equal(ours, loaded)

    problem = replace(SHORT, mortality=gompertz)
    (policy := solved(problem)).save(path)
    loaded = pg.Policy.load(path, problem=problem)
    assert np.array_equal(loaded.control(states).consumption, policy.control(states).consumption)
    for other in (
        None,
        replace(problem, mortality=lambda t: 2 * gompertz(t)),
        replace(problem, income=replace(problem.income, replacement=0.7)),
    ):
        with pytest.raises(ValueError, match="problem"):
            pg.Policy.load(path, problem=other)


class Borrower:
    def weights(self, t, wealth, factors):
        return [0.5]

    def consumption(self, t, wealth, factors, income):
        return 1.2 * income


TWO_FACTORS = pg.multifactor_model(3, 2).problem.market
IN_MONEY = pg.WeightBounds(upper=lambda t, wealth, factors: 5 / wealth)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pg.Income(volatility=-0.1), "volatility"),
        (lambda: pg.Income(growth=np.nan), "growth"),
        (lambda: pg.Income(replacement=0.5), "retirement"),
        (lambda: replace(SHORT, income=PAY), "retirement .* past the horizon"),
        (lambda: replace(SHORT, income=50_000), "income must be Income"),
        (lambda: with_assets(SHORT, 4, correlation=1.01), "correlation beyond 1"),
        (lambda: replace(SHORT, income=pg.Income(0, 0.1, [0, 0])), "return_covariance"),
        (lambda: replace(SHORT, mortality=-0.01), "mortality"),
        (lambda: replace(SHORT, mortality=lambda t: 0.01 * (5 - t)), "mortality .* at t = 5"),
        (lambda: pg.solve(replace(SHORT, utility=TwoPowers())), "utility.*TwoPowers"),
        (lambda: pg.solve(replace(SHORT, utility=pg.Subsistence(3, 0.1))), "utility"),
        (lambda: pg.solve(replace(SHORT, constraints=[IN_MONEY])), "not on wealth"),
        (lambda: pg.solve(replace(SHORT, market=TWO_FACTORS)), "at most 1 factor"),
        (lambda: solved(SHORT).weights(0, 1), "income="),
        (lambda: solved(SHORT).simulate(1, seed=0), "income="),
        (lambda: pg.evaluate(SHORT, solved(SHORT)), "income="),
        (lambda: solved(SHORT).weights(0, 1, income=-1), "income"),
        (lambda: solved(SHORT).weights(0, -1, income=1), "wealth"),
        (lambda: solved(SHORT).weights(0, 0, income=0), "wealth"),
        (lambda: pg.solve(replace(SHORT, income=None)).weights(0, 1, income=1), "income"),
        (lambda: pg.evaluate(SHORT, Borrower(), 0, income=1), "1.2 times its income"),
        (lambda: pg.evaluate(replace(SHORT, mortality=0.01), None, 0, income=1), "minus infinity"),
        (lambda: pg.train(SHORT, pg.Domain(), seed=0, epochs=1), "no income or mortality"),
        (lambda: pg.Merton(replace(SHORT, income=None, mortality=0.1)), "no income or mortality"),
    ],
)
def test_bad_input_is_refused_by_name(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
