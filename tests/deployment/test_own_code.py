"""Problems that hold the user's functions: their faults, their files and their paths."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from general_models import SIMPLEX, Heston, TwoPowers, market_of

import pgdpo_lib as pg

STOCK = pg.Market(0.06, 0.04, 0.02)
DOMAIN = pg.Domain(wealth=(1, 4), factors=([0.2], [3.0]))


def own_problem(limit=0.8, market=None):
    limits = [pg.LongOnly(), pg.GroupLimit([0, 1], upper=lambda t, x, y: limit / x, name="money")]
    return pg.Problem(market or Heston(2), pg.CRRA(2), 1.0, 0.03, limits, pg.Consumption())


@pytest.fixture(scope="module")
def policy():
    return pg.solve(own_problem(), domain=DOMAIN)


def test_it_comes_back_whole_with_an_equal_problem(policy, tmp_path):
    policy.save(tmp_path / "policy")
    loaded, state = (
        pg.Policy.load(tmp_path / "policy", problem=own_problem()),
        ([0, 0.7], [1.2, 9], [0.5, 2]),
    )
    for call in ("weights", "consumption", "shadow_prices"):
        np.testing.assert_array_equal(getattr(loaded, call)(*state), getattr(policy, call)(*state))
    with pytest.raises(ValueError, match="own code for the market, constraints.*problem="):
        pg.Policy.load(tmp_path / "policy")


@pytest.mark.parametrize(
    ("other", "part"),
    [
        (own_problem(0.801), "bounds on weights"),
        (own_problem(market=Heston(2, speed=2.001)), "market coefficients"),
        (own_problem(market=Heston(2, correlation=-0.699)), "market coefficients"),
        (own_problem(market=Heston(3)), "numbers of assets"),
        (replace(own_problem(), utility=TwoPowers()), "utility"),
        (replace(own_problem(), horizon=2), "horizon"),
        (replace(own_problem(), consumption=pg.Consumption(0.5)), "consumption"),
        (replace(own_problem(), constraints=SIMPLEX), "bounds on weights"),
    ],
)
def test_a_different_problem_is_refused(policy, tmp_path, other, part):
    policy.save(tmp_path / "policy")
    with pytest.raises(ValueError, match=f"different problem.*{part}"):
        pg.Policy.load(tmp_path / "policy", problem=other)


def test_a_problem_without_own_code_is_stored_and_may_still_be_passed(tmp_path):
    problem = pg.Problem(STOCK, pg.Subsistence(3, 0.2), 5)
    (policy := pg.solve(problem)).save(tmp_path / "policy")
    for given in (None, problem):
        assert pg.Policy.load(tmp_path / "policy", problem=given).weights(1, 0.5) == policy.weights(
            1, 0.5
        )
    with pytest.raises(ValueError, match="different problem"):
        pg.Policy.load(
            tmp_path / "policy", problem=replace(problem, utility=pg.Subsistence(3, 0.1))
        )


def test_a_policy_stored_in_format_2_still_opens():
    problem = pg.Problem(Heston(2), pg.CRRA(5), 0.5, constraints=SIMPLEX)
    policy = pg.Policy.load(Path(__file__).with_name("policy_format_2.npz"), problem=problem)
    states = DOMAIN.sample(problem, 20, seed=0)
    assert pg.rmse(policy.control(states).weights, problem.market.optimum(problem, states)) < 1e-6


def test_it_is_feasible_far_outside_the_domain_but_not_asked_outside_the_support(policy):
    wealth, variance = np.geomspace(1e-6, 1e9, 40), np.r_[0, np.geomspace(1e-9, 1e4, 39)]
    for y in (variance, variance[::-1]):
        weights = policy.weights(0.5, wealth, y)
        assert weights.min() >= 0 and (weights.sum(1) <= 0.8 / wealth + 1e-11).all()
        assert (policy.consumption(0.5, wealth, y) > 0).all()
    with pytest.raises(ValueError, match="outside the market's support"):
        policy.weights(0, 1, -0.1)


def test_the_shadow_price_of_a_moving_limit_is_the_slope_of_the_hamiltonian():
    limit = pg.WeightBounds(upper=lambda t, x, y: 0.4 - 0.02 * t)
    prices = pg.solve(pg.Problem(STOCK, pg.CRRA(3), 10, 0, [limit])).shadow_prices([0, 10])
    np.testing.assert_allclose(prices.iloc[:, 0], 0.06 - 3 * 0.04 * np.array([0.4, 0.2]))


def test_simulated_variance_stays_positive_and_has_the_right_moments():
    problem = pg.Problem(Heston(1, speed=1, noise=1.6), pg.CRRA(2), 4)  # it asserts y > 0
    variance = pg.simulate(
        problem, pg.FixedWeights(problem, 0.5), 1, 1, seed=0, paths=20_000
    ).factors[:, -1]
    assert variance.mean() == pytest.approx(1, abs=0.03)
    assert variance.var() == pytest.approx(1.6**2 / 2, rel=0.1)


def test_training_does_not_call_a_market_outside_its_support():
    problem = pg.Problem(Heston(1, noise=3), pg.CRRA(2), 4, constraints=SIMPLEX)
    assert np.isfinite(pg.train(problem, DOMAIN, seed=0, epochs=1, steps=4, batch=64).history).all()


def test_with_no_bequest_wealth_is_spent_smoothly():
    problem = pg.Problem(
        pg.Market(0.06, 0.04), pg.CRRA(3), 10, 0, [pg.WeightBounds(0, 0)], pg.Consumption(), 0
    )
    paths = pg.solve(problem).simulate(5.0, seed=0, paths=2)
    np.testing.assert_allclose(paths.consumption, 0.5, rtol=1e-4)
    assert paths.wealth[:, -1].max() < 1e-5


def faulty(**parts):
    sound = {
        "rate": 0.02,
        "excess": [0.05],
        "loading": [[0.2, 0]],
        "drift": [0.0],
        "noise": [[0, 0.1]],
    }
    return market_of(
        lambda t, y: [parts[name](t, y) if name in parts else sound[name] for name in sound]
    )


class Convex(pg.Utility):
    def __call__(self, amount):
        return amount.log() + torch.nn.functional.softplus(5 * (amount - 8))


class Summed(pg.Utility):
    def __call__(self, amount):
        return amount.log().sum()


def bounded(function):
    return {"constraints": [pg.LongOnly(), pg.WeightBounds(upper=function)]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"market": faulty(excess=lambda t, y: y[:, 0])},
            r"coefficients returned excess_return of shape.*t = ",
        ),
        (
            {"market": faulty(rate=lambda t, y: (2 - y[:, 0]).log())},
            r"coefficients returned a NaN.*risk_free.*factors = \[[23]",
        ),
        (
            {
                "market": faulty(
                    loading=lambda t, y: (t < 0.5)[:, None, None] * y.new_tensor([0.2, 0])
                )
            },
            r"coefficients gives a singular covariance.*t = (0\.[5-9]|1)",
        ),
        ({"market": faulty(loading=lambda t, y: [[0, 0]])}, "singular covariance"),
        (
            bounded(lambda t, x, y: np.ones(3)),
            r"WeightBounds upper \(<lambda>\) returned shape \(3,\)",
        ),
        (
            bounded(lambda t, x, y: np.where(t > 0.9, np.nan, 1)),
            r"upper \(<lambda>\) returned NaN at.*t = (0\.9|1)",
        ),
        (bounded(lambda t, x, y: 0.5 - t), r"infeasible.*LongOnly.*t = .*upper \(<lambda>\)"),
        (bounded(lambda t, x, y: np.where(x < 2, 0.3, 0.6)), "upper.*jumps.*wealth = 2"),
        (
            {"consumption": pg.Consumption(lambda t, x, y: 0.5 - t)},
            r"infeasible at.*t = .*max_rate \(<lambda>\)",
        ),
        ({"consumption": pg.Consumption(lambda t, x, y: 1 / x), "bequest": 0}, "worthless"),
        ({"utility": Convex()}, r"Convex is not strictly concave at the amount [67]\."),
        (
            {"consumption": pg.Consumption(lambda t: 0.5)},
            r"max_rate \(<lambda>\) must take the arguments",
        ),
        (
            {"utility": pg.Subsistence(2, 0.1), "consumption": pg.Consumption(0.3)},
            "max_rate must let",
        ),
        ({"utility": Summed()}, "Summed returned shape"),
    ],
)
def test_a_fault_in_a_function_is_named_with_the_state(change, message):
    problem = replace(pg.Problem(faulty(), pg.CRRA(2), 1.0), **change)
    with pytest.raises(ValueError, match=message):
        pg.solve(problem, domain=DOMAIN)


def test_what_is_too_large_or_unplaced_is_refused(random_market):
    for market, utility, domain, message in (
        (Heston(301), pg.CRRA(2), DOMAIN, "at most 300 assets"),
        (random_market(2, 4), TwoPowers(), None, "at most 3 factors"),
        (Heston(2), pg.CRRA(2), None, "give the Domain a range"),
        (Heston(2), pg.CRRA(2), pg.Domain(factors=([-1], [1])), "leave the market's support"),
    ):
        with pytest.raises(ValueError, match=message):
            pg.solve(pg.Problem(market, utility, 1.0), domain=domain)
    with pytest.raises(ValueError, match="bequest must be greater than 0 without consumption"):
        pg.Problem(STOCK, pg.CRRA(2), 1.0, bequest=0)
    with pytest.raises(ValueError, match="eigenvalues"):
        pg.Factors([[1, 1]], [[1, 2], [2, 1]], [0, 0], np.eye(2), [[0, 0]])


def test_the_papers_algorithm_refuses_limits_that_its_charts_would_ignore():
    for change in (
        bounded(lambda t, x, y: 1 / x),
        {"consumption": pg.Consumption(lambda t, x, y: x)},
    ):
        with pytest.raises(ValueError, match="function"):
            pg.Actor(replace(pg.Problem(STOCK, pg.CRRA(2), 1.0), **change), seed=0)
