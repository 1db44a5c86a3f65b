"""`solve` beyond constant covariances, power utility and fixed limits."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from general_models import (
    SIMPLEX,
    Heston,
    Learning,
    Moving,
    Precision,
    TwoPowers,
    by_martingale,
    in_one_factor,
    in_wealth,
    market_of,
    two_powers_inverse,
)

import pgdpo_lib as pg

STOCK = pg.Market(0.06, 0.04, 0.02)
VARIANCE = pg.Domain(factors=([0.2], [3.0]))


def solved(problem, domain=None):
    """The policy's action at random states of the domain, and those states."""
    states = (domain or pg.Domain()).sample(problem, 100, seed=1)
    return pg.solve(problem, domain=domain).control(states), states


def relative(ours, exact):
    return pg.rmse(ours / exact, np.ones_like(ours))


def predictor(speed, correlation):
    return pg.Market(
        0.0, 0.16**2, 0.02, pg.Factors(0.16, speed, 0.35, 0.075**2, correlation * 0.012)
    )


@pytest.mark.parametrize(
    ("market", "limits"),
    [
        (Heston(40), SIMPLEX),
        (Heston(3, speed=1, noise=2, correlation=-0.9), [pg.Leverage(0.4)]),  # y reaches zero
        (Heston(3, speed=20), []),
    ],
    ids=["screened", "touching zero", "fast"],
)
def test_stochastic_volatility_matches_its_ode(market, limits):
    problem = pg.Problem(market, pg.CRRA(5), 10, constraints=limits)
    ours, states = solved(problem, VARIANCE)
    assert pg.rmse(ours.weights, market.optimum(problem, states)) < 2e-5


@pytest.mark.parametrize(("gamma", "published"), [(2, 0.9916), (20, 0.0908)])
def test_it_gives_the_shares_of_chacko_and_viceira(gamma, published):
    problem = pg.Problem(Precision(), pg.CRRA(gamma), 200, 0.06, consumption=pg.Consumption())
    policy = pg.solve(problem, domain=pg.Domain(factors=([10], [50])))
    assert policy.weights(0, 1, 25.2109)[0, 0] == pytest.approx(published, abs=1e-3)


@pytest.mark.parametrize(("gamma", "horizon"), [(0.8, 5), (20, 50)])
def test_learning_matches_its_closed_form(gamma, horizon):
    problem = pg.Problem(Learning(), pg.CRRA(gamma), horizon)
    ours, states = solved(problem, pg.Domain(factors=([-0.02], [0.12])))
    assert pg.rmse(ours.weights, problem.market.optimum(problem, states)) < 2e-6


@pytest.mark.parametrize(
    ("budget", "cap"),
    [
        (lambda t, x, y: 0.8 - 0.03 * t - 0.1 * np.tanh(y[:, 0]), 0.25),
        (lambda t, x, y: np.where(t < 6, 1, 0.2), lambda t, x, y: 0.1 + 0.02 * t),
    ],
    ids=["smooth", "a step in time"],
)
def test_where_everything_moves_it_matches_hjb(budget, cap):
    limits = [pg.LongOnly(), pg.GroupLimit([0, 1], upper=budget)]
    problem = pg.Problem(Moving(), pg.CRRA(3), 10, 0.04, limits, pg.Consumption(cap))
    ours, states = solved(problem, pg.Domain(factors=([-1.5], [1.5])))
    weights, rate = in_one_factor(problem, states, np.linspace(-5, 5, 201))
    assert pg.rmse(ours.weights, weights) < 2e-5
    assert pg.rmse(ours.consumption, rate * states.wealth) < 2e-5


def test_a_geometric_factor_gives_the_answer_of_its_logarithm():
    shock = np.array([[-0.6, 0.8]]) / 4
    level = market_of(
        lambda t, y: (
            0.02,
            0.1 * y / (1 + y),
            [[0.2, 0]],
            0.01 * y,
            y[..., None] * y.new_tensor(shock),
        )
    )
    level.support = ([0], [np.inf])
    log = market_of(
        lambda t, y: (0.02, 0.1 * y.sigmoid(), [[0.2, 0]], 0.01 - 1 / 32 + 0 * y, shock)
    )
    ours, states = solved(problem := pg.Problem(level, pg.CRRA(4), 30), VARIANCE)
    logs = pg.States(states.t, 1, np.log(states.factors))
    exact, _ = in_one_factor(replace(problem, market=log), logs, np.linspace(-9, 9, 401))
    assert pg.rmse(ours.weights, exact) < 1e-4


def test_a_bounded_support_is_the_default_domain():
    def regimes(t, y):
        noise = 0.6 * (y * (1 - y))[..., None] * y.new_tensor([1, 0])
        return 0.02, 0.12 * y - 0.02, [[0.18, 0]], 0.3 * (0.5 - y), noise

    market = market_of(regimes)
    market.support = ([0], [1])
    ours, states = solved(problem := pg.Problem(market, pg.CRRA(5), 20, constraints=SIMPLEX))
    assert pg.rmse(ours.weights, in_one_factor(problem, states, np.linspace(0, 1, 201))[0]) < 2e-5


@pytest.fixture(scope="module")
def coupled(random_market):
    base, speed = random_market(5, 3), [[0.5, 0.4, 0], [-0.6, 0.3, 0.2], [0.1, 0, 1.2]]
    noise = base.factor_covariance, base.cross_covariance
    factors = pg.Factors(base.loading, speed, base.factor_mean, *noise)
    return pg.Market(base.excess_return, base.covariance, 0.02, factors)


def test_coupled_factors_match_riccati(coupled):
    ours, states = solved(problem := pg.Problem(coupled, pg.CRRA(5), 20))
    assert pg.nrmse(ours.weights, pg.Riccati(problem).control(states).weights) < 1e-4
    spread = coupled.speed @ coupled.stationary_covariance
    np.testing.assert_allclose(spread + spread.T, coupled.factor_covariance, atol=1e-14)


def test_the_fast_harvest_follows_coupled_factors_as_autograd_does(coupled):
    problem = pg.Problem(coupled, pg.CRRA(3), 2)
    rule, states = pg.Riccati(problem), pg.Domain().sample(problem, 2, seed=0)
    fast, slow = (
        pg.harvest_levels(problem, rule, states, seed=0, steps=8, continuations=4096, path=path)
        for path in ("direct", "textbook")
    )
    noise = np.hypot(fast.standard_errors.p_xy, slow.standard_errors.p_xy)
    assert (np.abs(fast.p_xy - slow.p_xy) < 4 * noise).all()
    assert np.linalg.norm(noise) < np.linalg.norm(slow.p_xy) / 10


@pytest.mark.slow
def test_a_slow_and_a_fast_factor_under_limits_are_certified():
    noise = np.array([0.075, 0.5])
    factors = pg.Factors(
        [[0.16] * 2], [0.05, 3], [0.35, 0], np.diag(noise**2), [noise * [-0.128, 0.048]]
    )
    problem = pg.Problem(pg.Market(0.0, 0.0256, 0.02, factors), pg.CRRA(8), 50, constraints=SIMPLEX)
    assert pg.evaluate(problem, pg.solve(problem), 1, [0.35, 0], paths=64, steps=200).gap_bp < 0.5


@pytest.mark.parametrize(
    ("speed", "correlation", "gamma", "horizon"), [(0.06, -0.96, 10, 50), (0.05, -0.97, 25, 100)]
)
def test_a_persistent_predictor_matches_riccati(speed, correlation, gamma, horizon):
    problem = pg.Problem(predictor(speed, correlation), pg.CRRA(gamma), horizon)
    ours, states = solved(problem)
    assert pg.rmse(ours.weights, pg.Riccati(problem).control(states).weights) < 1e-5


@pytest.mark.slow
def test_a_persistent_predictor_under_limits_matches_hjb():
    problem = pg.Problem(predictor(0.05, -0.97), pg.CRRA(25), 100, constraints=SIMPLEX)
    ours, states = solved(problem)
    assert pg.rmse(ours.weights, pg.HJB(problem, nodes=361).control(states).weights) < 1e-3


@pytest.mark.parametrize(
    ("gamma", "bequest"), [(30, 1), (80, 1), (80, 1e-30), (0.3, 0), (1, 0), (5, 0), (80, 0)]
)
def test_consumption_matches_mertons_closed_form(gamma, bequest):
    problem = pg.Problem(STOCK, pg.CRRA(gamma), 30, 0.04, (), pg.Consumption(), bequest)
    ours, states = solved(problem, pg.Domain(wealth=(1e4, 1e7)))
    rate = (0.04 - (1 - gamma) * (0.02 + 0.045 / gamma)) / gamma
    fading = np.exp(-rate * states.time_left(problem))
    exact = states.wealth / ((1 - fading) / rate + bequest ** (1 / gamma) * fading)
    assert relative(ours.consumption, exact) < 2e-6


def test_no_bequest_is_the_limit_of_a_small_one_under_a_cap():
    problem = pg.Problem(STOCK, pg.CRRA(4), 40, 0.04, (), pg.Consumption(0.1), bequest=0)
    ours, states = solved(problem)
    exact = pg.Merton(replace(problem, bequest=0.01)).control(states)
    assert relative(ours.consumption, exact.consumption) < 1e-5


@pytest.mark.parametrize(
    ("consumption", "bequest"), [(None, 1), (pg.Consumption(), 2), (pg.Consumption(), 0)]
)
def test_a_sum_of_powers_matches_the_martingale_method(consumption, bequest):
    market = pg.cap_model(30).problem.market
    problem = pg.Problem(market, TwoPowers(), 10, 0.04, [pg.LongOnly()], consumption, bequest)
    ours, states = solved(problem, pg.Domain(wealth=(0.5, 25)))
    weights, spent = by_martingale(problem, states, two_powers_inverse)
    assert pg.rmse(ours.weights, weights) < 2e-6
    assert not consumption or relative(ours.consumption, spent) < 1e-5


class OwnSubsistence(pg.Utility):
    def __call__(self, amount):
        return -((amount - 1) ** -2) / 2  # finite below the level too


@pytest.mark.parametrize("utility", [pg.Subsistence(3, 1), OwnSubsistence()], ids=["ours", "own"])
def test_a_subsistence_level_is_funded_first(utility):
    problem = pg.Problem(STOCK, utility, 10, 0.03, consumption=pg.Consumption())
    ours, states = solved(problem, pg.Domain(wealth=(11, 40)))
    weights, spent = by_martingale(problem, states, lambda price: 1 + np.exp(-price / 3))
    assert pg.rmse(ours.weights, weights) < 1e-6 and relative(ours.consumption, spent) < 1e-5
    with pytest.raises(ValueError, match=r"domain: wealth must exceed 9\.88"):
        pg.solve(problem, domain=pg.Domain(wealth=(2, 40)))


def test_exponential_utility_holds_a_fixed_amount_far_from_ruin():
    class Exponential(pg.Utility):
        def __call__(self, amount):
            return 1 - torch.exp(-amount)

    ours, states = solved(problem := pg.Problem(STOCK, Exponential(), 3), pg.Domain(wealth=(4, 12)))
    money = 1.5 * np.exp(-0.02 * states.time_left(problem))
    assert relative(ours.weights[:, 0] * states.wealth, money) < 1e-4


def test_a_power_of_ones_own_needs_no_wealth_axis():
    class Own(pg.Utility):
        def __call__(self, amount):
            return 3 - 7 * amount**-4

    problem = pg.Problem(predictor(0.2, -0.9), Own(), 20, 0.03, SIMPLEX, pg.Consumption())
    (ours, _), (power, _) = solved(problem), solved(replace(problem, utility=pg.CRRA(5)))
    assert max(map(pg.rmse, ours, power)) < 1e-5
    assert len(pg.solve(problem).field.axis.nodes) == 1


def test_with_wealth_and_a_factor_a_near_power_matches_riccati():
    class NearPower(pg.Utility):
        def __call__(self, amount):
            return -(amount**-4) - 1e-6 * amount**-3

    ours, states = solved(problem := pg.Problem(predictor(0.2, -0.9), NearPower(), 20))
    exact = pg.Riccati(replace(problem, utility=pg.CRRA(5))).control(states)
    assert pg.rmse(ours.weights, exact.weights) < 2e-5


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_limit_in_money_matches_hjb_in_any_unit(unit):
    problem = pg.Problem(
        STOCK, pg.CRRA(3), 10, 0, [pg.WeightBounds(upper=lambda t, x, y: 0.5 * unit / x)]
    )
    ours, states = solved(problem, pg.Domain(wealth=(0.3 * unit, 3 * unit)))
    exact, _ = in_wealth(
        problem,
        states.with_wealth(states.wealth / unit),
        lambda x: 0.5 / x,
        np.linspace(-4, 4, 801),
    )
    assert pg.rmse(ours.weights[:, 0], exact) < 5e-5


@pytest.mark.slow
def test_limits_in_money_on_holdings_and_consumption_match_hjb():
    limits, cap = (
        [pg.Linear([1], upper=lambda t, x, y: 0.5 / x)],
        pg.Consumption(lambda t, x, y: 0.5 / x),
    )
    ours, states = solved(problem := pg.Problem(STOCK, pg.CRRA(3), 3, 0.03, limits, cap))
    weight, spent = in_wealth(
        problem, states, lambda x: 0.5 / x, np.linspace(-3, 2, 1001), lambda x: 0.5 + 0 * x
    )
    assert pg.rmse(ours.weights[:, 0], weight) < 1e-3 and relative(ours.consumption, spent) < 1e-3


def test_each_form_of_a_moving_bound_equals_the_number_that_it_returns(random_market):
    def steady(value):
        return lambda t, x, y: np.broadcast_to(value, (len(t), *np.shape(value)))

    def limits(bound):
        return [
            pg.WeightBounds(lower=bound([0.0, 0.3, -0.1]), upper={2: bound(0.05)}),
            pg.Linear([[1, 1, 0], [0, 1, 1]], upper=[bound(0.6), 0.9]),
            pg.GroupLimit([0], lower=bound(-np.inf), upper=bound(np.inf)),
        ]

    market = random_market(3, 1)
    fixed, moving = (
        pg.solve(pg.Problem(market, pg.CRRA(3), 2, 0, limits(bound)))
        for bound in (np.asarray, steady)
    )
    state = 0.5, 2.0, np.linspace(-0.5, 0.5, 20)
    np.testing.assert_allclose(moving.weights(*state), fixed.weights(*state), atol=1e-6)
    prices = [policy.shadow_prices(*state).sum(axis=1) for policy in (moving, fixed)]
    np.testing.assert_allclose(*prices, atol=1e-6)
    assert prices[0].min() > 1e-3


def test_a_volatility_cap_follows_a_moving_covariance():
    problem = pg.Problem(market := Heston(3), pg.CRRA(1), 2, 0, [pg.VolatilityCap(0.3)])
    ours, states = solved(problem, VARIANCE)
    free = np.linalg.solve(market.covariance, market.premium)
    scale = np.minimum(1, 0.3 / np.sqrt(free @ market.premium * states.factors))
    assert scale.min() < 0.7 and scale.max() == 1
    np.testing.assert_allclose(ours.weights, scale * free, atol=1e-6)
