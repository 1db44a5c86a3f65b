"""Trading at a cost: the QP, the accounts, the value and its bound, each against something else."""

from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import jupytext
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import pgdpo_lib as pg
from pgdpo_lib.deployment.trading import Period, TradeQP, settle

SIMPLEX = [pg.LongOnly(), pg.NoBorrowing()]
LIMITS = [
    [],
    SIMPLEX,
    [pg.FullyInvested()],
    [pg.LongOnly(), pg.FullyInvested(), pg.WeightBounds(upper=0.5)],
    [pg.Leverage(0.8)],
    [pg.Leverage(1.5), pg.FullyInvested(), pg.WeightBounds(lower=-0.2, upper=0.7)],
    [*SIMPLEX, pg.GroupLimit([0, 1], lower=0.2, upper=0.3), pg.GroupLimit([1], 0.1, 0.1)],
    [*SIMPLEX, pg.VolatilityCap(0.06)],
    [pg.Leverage(1.2), pg.VolatilityCap(0.08), pg.WeightBounds(lower=0.001)],
    [pg.Leverage(1.2), pg.VolatilityCap(0.08)],
    [*SIMPLEX, pg.TrackingError({0: 0.3, 1: 0.3}, 0.03)],
]
NAMED = pg.Market({"Stocks": 0.05, "Bonds": 0.01}, [[0.04, 0.002], [0.002, 0.01]], 0.02)


def named(**options):
    return pg.Problem(NAMED, pg.CRRA(4), 2, **{"constraints": SIMPLEX, "costs": 0.01} | options)


def bp(amount, years=10):
    return 1e4 * np.log(amount) / years


@pytest.fixture(scope="module")
def policy():
    return pg.solve(named())


@pytest.fixture(scope="module")
def lesson():
    """Notebook 19's dynamic program and its markets."""
    cells = jupytext.read(Path(__file__).parents[2] / "notebooks" / "19_trading_costs.py").cells
    space = {"premium": 0.05, "volatility": 0.17, "gamma": 4.0, "simplex": SIMPLEX}
    for cell in cells:
        if cell.source.startswith(
            ("import", "def interpolation", "class Program", "def one_asset")
        ):
            exec(cell.source, space)
    return space


def by_cvxpy(problem, linear, charge, held):
    w, limits = cp.Variable(len(held)), problem.feasible
    root = np.linalg.cholesky(problem.market.covariance).T
    slack = limits.bound - limits.matrix @ w if len(limits.bound) else []
    rules = [slack[i] == 0 if fixed else slack[i] >= 0 for i, fixed in enumerate(limits.equality)]
    rules += [cp.norm1(w) <= limits.leverage] if limits.leverage else []
    rules += [cp.norm(root @ (w - centre)) <= limit for centre, limit in limits.caps]
    gain = linear @ w - cp.sum_squares(root @ w) / 2 - charge @ cp.abs(w - held)
    cp.Problem(cp.Maximize(1e3 * gain), rules).solve(cp.CLARABEL)
    return w.value


@pytest.mark.parametrize("limits", LIMITS, ids=str)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(n=st.sampled_from([3, 5, 12, 40]), seed=st.integers(0, 10**6))
def test_a_trade_is_feasible_and_agrees_with_cvxpy(random_market, limits, n, seed):
    rng, market = np.random.default_rng(seed), random_market(n, 0, seed)
    problem = pg.Problem(market, pg.CRRA(4), 1, constraints=limits)
    linear = rng.normal(0.01, 0.01, (3, n))
    charge = rng.choice([0, 1e-4, 3e-3, 0.05], (3, n))
    held = rng.normal(0.5 / n, [[0.1 / n], [1 / n], [0.5]], (3, n)) * (rng.random((3, n)) < 0.7)
    program = TradeQP(market.covariance, problem.feasible)
    margins = np.zeros((3, len(problem.feasible.labels)))
    weights = program(linear, charge, held, margins)
    assert problem.feasible.violation(weights, market.covariance).max(initial=0) < 1e-9
    for ours, *terms in zip(weights, linear, charge, held, strict=True):
        np.testing.assert_allclose(ours, by_cvxpy(problem, *terms), atol=3e-4)
    np.testing.assert_allclose(program(linear, charge, weights, margins), weights, atol=1e-9)


@pytest.mark.parametrize("limits", LIMITS, ids=str)
def test_a_policy_trades_back_inside_its_limits_and_then_rests(random_market, limits):
    market, rng = random_market(4, 2), np.random.default_rng(0)
    policy = pg.solve(pg.Problem(market, pg.CRRA(4), 3, constraints=limits, costs=0.005))
    t, factors = rng.choice([0, 1.5, 3], 40), rng.normal(0, 0.2, (40, 2))
    weights = policy.trade(t, 1, rng.normal(0.2, 0.4, (40, 4)), factors)
    assert policy.problem.feasible.violation(weights, market.covariance).max(initial=0) < 1e-9
    again = policy.trade(t, 1, weights, factors)
    assert np.abs(again - weights).max() < 1e-9


def test_inside_the_band_the_holdings_come_back_exactly(policy):
    held = policy.weights(0).to_numpy() + np.random.default_rng(0).uniform(-3e-3, 3e-3, (50, 2))
    assert np.array_equal(policy.trade(0, 1, held), held)
    one_moves = policy.trade(0, 1, [0.9, held[0, 1] - 0.03])
    assert one_moves["Bonds"].item() == held[0, 1] - 0.03 and one_moves["Stocks"].item() < 0.4


def test_holdings_and_costs_go_by_name(policy):
    expected = policy.trade(0, 1, [0, 0.9])
    for held in ({"Bonds": 0.9}, pd.Series({"Bonds": 0.9, "Stocks": 0}), expected.iloc[:, ::-1]):
        pd.testing.assert_frame_equal(policy.trade(0, 1, held), expected, atol=1e-12)
    assert named(costs={"Bonds": 0.001, "Stocks": 0.02}).cost_rates.tolist() == [0.02, 0.001]
    market = pg.Market({"Bonds": 0.01, "Stocks": 0.05}, NAMED.covariance[::-1, ::-1], 0.02)
    turned = replace(policy.problem, market=market)
    first, second = (
        pg.simulate(problem, policy, holdings={"Bonds": 0.9}, seed=0, paths=2).turnover[0, 0]
        for problem in (policy.problem, turned)
    )
    assert first == pytest.approx(second) and first > 0.5


def test_without_costs_trade_gives_the_weights(random_market):
    problem = pg.Problem(random_market(3, 1), pg.CRRA(4), 5, constraints=SIMPLEX)
    free, costly = pg.solve(problem), pg.solve(replace(problem, costs=[0, 0.01, 0.01]))
    assert np.array_equal(free.trade(1, 1, [0.9, 0, 0], 0.1), free.weights(1, 1, 0.1))
    assert np.array_equal(costly.weights(1, 1, 0.1), free.weights(1, 1, 0.1))
    nearly = pg.solve(replace(problem, costs=1e-15)).trade(1, 1, [0.9, 0, 0], 0.1)
    np.testing.assert_allclose(nearly, free.weights(1, 1, 0.1), atol=1e-3)


def test_a_cap_that_binds_is_not_chased_every_week():
    problem = pg.Problem(NAMED, pg.CRRA(1), 5, 0, [pg.WeightBounds(0, 0.4)], costs=0.01)
    policy = pg.solve(problem)
    rules = policy, pg.SinglePeriod(problem, 0.3)
    ours, chased = (pg.evaluate(problem, rule, guide=policy, paths=64) for rule in rules)
    assert ours.turnover < chased.turnover / 2 and ours.gap_bp < chased.gap_bp - 10


def test_settling_pays_for_exactly_what_is_traded():
    rng = np.random.default_rng(0)
    held, weights, costs = *rng.normal(0.2, 0.5, (2, 20, 5)), rng.uniform(0, 0.05, 5)
    for before, after, paid in zip(held, weights, settle(held, weights, costs)[0], strict=True):

        def unpaid(share, before=before, after=after):
            return np.abs(after * (1 - share) - before) @ costs - share

        assert paid == pytest.approx(brentq(unpaid, 0, 1, xtol=1e-15), abs=1e-13)


def test_a_long_period_has_the_law_of_many_short_euler_steps(random_market):
    parts = random_market(2, 2)
    speed = [[1.5, 0.8], [-0.3, 0.6]]
    dynamics = 3 * parts.loading, speed, [0.1, 0], parts.factor_covariance, parts.cross_covariance
    market = pg.Market(parts.excess_return, parts.covariance, 0.03, pg.Factors(*dynamics))
    h, y = 1e-4, np.array([0.4, -0.2])
    step = np.eye(4) + h * np.block(
        [[-np.array(speed), np.zeros((2, 2))], [market.loading, 0 * y * y[:, None]]]
    )
    noise = np.vstack([market.factor_loading, market.return_loading])
    growth = 0.03 + market.excess_return - np.diag(market.covariance) / 2
    mean, spread = np.r_[y, 0, 0], np.zeros((4, 4))
    for _ in range(10_000):
        mean = step @ mean + h * np.r_[speed @ market.factor_mean, growth]
        spread = step @ spread @ step.T + h * noise @ noise.T
    period = Period(market, 1.0)
    returns, later = period.advance(y[None], np.zeros((1, 4)))
    root = np.vstack([period.factor_root, period.return_root])
    np.testing.assert_allclose(np.r_[later[0], np.log(returns[0])], mean, atol=1e-4)
    np.testing.assert_allclose(root @ root.T, spread, atol=2e-5)


def test_simulated_wealth_agrees_with_a_ledger_in_money():
    problem = named(costs=[0.02, 0.005], consumption=pg.Consumption())

    class Hold:
        def trade(self, t, wealth, holdings, factors):
            return holdings

    options = {"seed": 3, "paths": 1, "trades_per_year": 4}
    alone = (pg.simulate(named(), Hold(), holdings=held, **options).wealth[0] for held in np.eye(2))
    prices = np.column_stack(list(alone))
    rule = pg.FixedWeights(problem, [0.5, 0.3], 0.1)
    paths = pg.simulate(problem, rule, 100, holdings=[0.1, 0.8], **options)
    shares, cash = np.array([10.0, 80.0]), 10.0
    for j in range(8):
        owned = shares * prices[j]
        assert paths.wealth[0, j] == pytest.approx(wealth := owned.sum() + cash, rel=1e-12)
        left = wealth
        for _ in range(30):
            left = wealth - np.abs(np.array([0.5, 0.3]) * left - owned) @ [0.02, 0.005]
        assert paths.costs_paid[0, j] == pytest.approx(wealth - left, rel=1e-9)
        shares = np.array([0.5, 0.3]) * left / prices[j]
        cash = 0.2 * left * np.exp(0.005) - 0.1 * left * np.expm1(0.005) / 0.02


def coarse_week(market, y, normals):
    """The reference values hold the premium for a week, and give y a variance of 2 speed / 52."""
    variances = np.r_[np.diag(market.covariance), 2 * market.speed] / 52
    returns, news = np.sqrt(variances) * normals
    logs = (market.expected_excess(y) - market.covariance[0] / 2) / 52 + returns
    return logs, np.exp(-market.speed / 52) * y + news


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market", "arguments", "reference"),
    [
        ("one_asset", (0.15, 0, 0.002), 121.44),
        ("one_asset", (0.15, 0, 0.01), 115.62),
        ("one_asset", (1, 0, 0.002), 129.54),
        ("one_asset", (1, 0, 0.01), 115.22),
        ("one_asset", (4, 0, 0.002), 123.69),
        ("one_asset", (4, 0, 0), 147.22),
        ("two_assets", (0.3, 0.002), 126.33),
        ("two_assets", (0.8, 0.01), 90.59),
    ],
)
def test_the_program_meets_values_from_a_separate_one(lesson, market, arguments, reference):
    problem = lesson[market](*arguments)
    market = problem.market
    program = lesson["Program"](problem, coarse_week if market.k else lesson["one_week"])
    start = [*np.linalg.solve(4 * market.covariance, market.excess_return), *[0] * market.k]
    assert program.bp(program.optimum(), start) == pytest.approx(reference, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market", "arguments", "start"),
    [("one_asset", (4, -0.7, 0.01), [0.9, -1]), ("two_assets", (0.6, [0.015, 0.003]), [1, 0])],
)
def test_the_band_loses_little_against_the_program(lesson, market, arguments, start):
    problem = lesson[market](*arguments)
    program, policy = lesson["Program"](problem), pg.solve(problem)
    optimum, value = (program.bp(v, start) for v in (program.optimum(), program.value(policy)))
    held, factors = np.split(start, [problem.market.n])
    report = pg.evaluate(problem, policy, 1, factors, holdings=held, paths=256)
    assert 0 < optimum - value < 1 and abs(bp(report.certainty_equivalent) - value) < 1
    assert bp(report.upper_bound) > optimum and report.bound == "shadow price"


@pytest.mark.parametrize(
    ("gamma", "bequest", "rates"),
    [(0.6, 1, ()), (1, 2, ()), (3, 0, ()), (3, 1, (0.1,)), (3, 1, (None, 0.5))],
)
def test_with_consumption_the_value_and_bound_meet_those_of_free_trading(
    random_market, gamma, bequest, rates
):
    terms = 0.03, SIMPLEX, pg.Consumption(*rates), bequest
    problem = pg.Problem(random_market(3, 1), pg.CRRA(gamma), 2, *terms)
    policy = pg.solve(problem)
    free = pg.evaluate(problem, policy, 2, [0.1], paths=64).certainty_equivalent
    weekly = pg.evaluate(problem, policy, 2, [0.1], trades_per_year=52, paths=128)
    assert weekly.bound == "no costs" and weekly.costs_paid_bp == 0 < weekly.turnover
    np.testing.assert_allclose([weekly.certainty_equivalent, weekly.upper_bound], free, rtol=3e-3)
    assert abs(weekly.gap_bp) < 4 * weekly.gap_se_bp + 0.5
    costly = pg.solve(replace(problem, costs=0.01))
    report = pg.evaluate(costly.problem, costly, 2, [0.1], paths=128)
    assert report.certainty_equivalent < weekly.certainty_equivalent
    assert report.gap_bp > -3 * report.gap_se_bp


def test_evaluate_agrees_with_the_plain_mean_over_simulated_paths(random_market):
    problem = pg.Problem(random_market(2, 1), pg.CRRA(3), 2, constraints=SIMPLEX, costs=0.01)
    rule, start = (
        pg.FixedWeights(problem, [0.5, 0.3]),
        {"factors": [0.2], "holdings": [0, 1], "trades_per_year": 4},
    )
    report = pg.evaluate(problem, rule, **start)
    paths = pg.simulate(problem, rule, **start, seed=1, paths=100_000)
    plain = np.mean(paths.wealth[:, -1] ** -2) ** -0.5
    assert report.certainty_equivalent == pytest.approx(plain, rel=2e-3)  # three standard errors
    assert abs(report.turnover - paths.turnover.sum(1).mean() / 2) < 4 * report.turnover_se
    paid = 1e4 * (paths.costs_paid / paths.wealth).sum(1).mean() / 2
    assert abs(report.costs_paid_bp - paid) < 4 * report.costs_paid_se_bp


def test_any_rule_starts_from_the_best_weights_without_costs(slow_factor):
    problem = pg.Problem(slow_factor, pg.CRRA(5), 5, constraints=SIMPLEX, costs=0.01)
    best = pg.solve(problem).weights(0, 1, 0.3).item()
    paths = pg.simulate(problem, pg.FixedWeights(problem, [0]), 1, [0.3], seed=0, paths=1)
    assert paths.turnover[0, 0] == pytest.approx(best) and len(paths.times) == 261


def test_a_subclass_or_a_wrapper_is_asked_for_its_own_trades(policy):
    class Idle:
        def __getattr__(self, name):
            return getattr(policy, name)

        def trade(self, t, wealth, holdings, factors):
            return holdings

    assert not pg.simulate(policy.problem, Idle(), holdings=[1, 0], seed=0, paths=2).turnover.any()


def test_a_policy_with_costs_is_stored_whole(tmp_path, random_market):
    problem = pg.Problem(random_market(3, 1), pg.CRRA(4), 5, 0, LIMITS[3], costs=[0.01, 0, 0.002])
    policy = pg.solve(problem, seed=7).myopic()
    policy.save(path := tmp_path / "policy.npz")
    state = 1, 1, np.eye(3), 0.1
    for loaded in (pg.Policy.load(path), pg.Policy.load(path, problem=problem)):
        np.testing.assert_allclose(loaded.trade(*state), policy.trade(*state), atol=1e-12)
    for other in (0, 0.01):
        with pytest.raises(ValueError, match="with other costs"):
            pg.Policy.load(path, problem=replace(problem, costs=other))


def test_a_policy_stored_in_format_4_still_opens():
    stored = pg.Policy.load(Path(__file__).with_name("policy_format_4.npz"))
    assert stored.problem.cost_rates.tolist() == [0.01, 0.01]
    np.testing.assert_allclose(stored.trade(0, 1, {"Bonds": 0.9}), [[0.2382, 0.3321]], atol=1e-4)


class Own(pg.Market):
    def coefficients(self, t, factors):
        return super().coefficients(t, factors)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p: named(costs=-0.01), "must not be negative"),
        (lambda p: named(costs=None), "costs must be a finite number"),
        (lambda p: named(costs=[0.01, np.nan]), "costs has a missing"),
        (lambda p: named(costs=[0.01] * 3), r"costs must have shape \(2,\)"),
        (lambda p: named(costs={"Stocks": 0.01}), "lacks the names Bonds"),
        (lambda p: named(costs={"Gold": 0.01}), "unknown names: Gold"),
        (lambda p: named(costs=20), "20 basis points"),
        (lambda p: named(mortality=0.01), "costs cannot be combined with mortality"),
        (lambda p: named(income=pg.Income(0, 0.1), consumption=pg.Consumption()), "with income"),
        (lambda p: named(constraints=[pg.WeightBounds(upper=lambda t, x, y: x)]), "a function"),
        (lambda p: replace(p.problem, utility=pg.Subsistence(3, 0.1)), "other than CRRA"),
        (lambda p: replace(p.problem, market=Own(0.05, 0.04)), "your own Diffusion"),
        (lambda p: pg.train(p.problem, seed=0), "takes no costs"),
        (lambda p: pg.Merton(p.problem), "takes no costs"),
        (lambda p: p.trade(0, 1, {"Gold": 0.1}), "unknown names: Gold"),
        (lambda p: p.trade(0, 1, [0.1, np.nan]), "holdings has a missing"),
        (lambda p: p.trade(0, 1e5, [6e4, 4e4]), "divide them by wealth"),
        (lambda p: p.trade([0, 1], 1, np.zeros((3, 2))), "1 or 2 rows"),
        (lambda p: p.simulate(holdings=[60, 40], seed=0), "if they are percent"),
        (lambda p: p.simulate(trades_per_year=0, seed=0), "trades_per_year must be greater"),
        (lambda p: p.simulate(trades_per_year=4, steps=8, seed=0), "not both"),
        (lambda p: pg.evaluate(p.problem, p, holdings=np.eye(2)), "one weight an asset"),
        (lambda p: pg.evaluate(p.problem, pg.FixedWeights(p.problem, [1, 1])), "NoBorrowing"),
        (lambda p: pg.evaluate(named(costs=0, mortality=0.1), p, holdings=[0, 0]), "mortality"),
    ],
)
def test_bad_input_names_its_cause(policy, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(policy)


def test_a_large_cost_brings_a_warning_about_units():
    with pytest.warns(UserWarning, match="are the units decimals"):
        named(costs=0.2)
