"""The adjoint as a quadratic: against Riccati, the grid, closed forms and booked trades."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from general_models import TwoPowers
from scipy.integrate import quad

import pgdpo_lib as pg

SIMPLEX = [pg.LongOnly(), pg.NoBorrowing()]


def many(n, k, seed=0, coupling=0.0, units=1.0):
    """Factors that are each partly driven by the market's shock, and are given in these `units`."""
    rng, units = np.random.default_rng(seed), np.ones(k) * units
    beta, own = rng.uniform(0.7, 1.3, n), rng.uniform(0.15, 0.3, n)
    speed = np.exp(rng.uniform(np.log(0.1), np.log(2), k))
    loading = 0.03 / np.sqrt(k) * (0.6 * beta[:, None] + rng.standard_normal((n, k)))
    noise, mean = np.sqrt(2 * speed) * units, rng.normal(0, 0.3, k) * units
    if coupling:
        mixing = coupling * rng.standard_normal((k, k)) * np.sqrt(np.outer(speed, speed) / k)
        speed = (np.diag(speed) + mixing) * units[:, None] / units
    cross = -0.7 / np.sqrt(k) * 0.16 * np.outer(beta, noise)
    factors = pg.Factors(loading / units, speed, mean, np.diag(noise**2), cross)
    return pg.Market(0.05 * beta, 0.16**2 * np.outer(beta, beta) + np.diag(own**2), 0.02, factors)


def long_run(market, count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.multivariate_normal(market.factor_mean, market.stationary_covariance, count)


@pytest.fixture(scope="module")
def solved():
    problem = pg.Problem(many(12, 8), pg.CRRA(5), 5, constraints=SIMPLEX)
    return problem, pg.solve(problem)


@pytest.mark.parametrize(("gamma", "k"), [(5, 30), (15, 8), (1, 6), (0.9, 6)])
def test_without_limits_it_meets_the_matrix_riccati_equation(gamma, k):
    problem = pg.Problem(market := many(10, k, coupling=0.5), pg.CRRA(gamma), 20)
    policy, truth = pg.solve(problem), pg.Riccati(problem)
    states = pg.States(np.linspace(0, 19.9, 200), 1.0, long_run(market, 200))
    ours, exact = policy.control(states).weights, truth.control(states).weights
    assert np.abs(ours - exact).max() < 1e-5 * np.abs(exact).max()
    left = states.time_left(problem)
    for ours, exact in zip(
        policy.field(left, states.factors), truth.phi(left, states.factors), strict=True
    ):
        assert np.abs(ours - exact).max() <= 1e-4 * np.abs(exact).max() + 1e-10


def test_the_units_of_the_factors_do_not_matter():
    units, y = np.geomspace(1e-3, 1e3, 12), long_run(many(6, 12, coupling=0.5), 20)
    plain, scaled = (
        pg.solve(pg.Problem(many(6, 12, coupling=0.5, units=u), pg.CRRA(5), 10, 0, SIMPLEX))
        for u in (1.0, units)
    )
    np.testing.assert_allclose(scaled.weights(0, 1, y * units), plain.weights(0, 1, y), atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"consumption": pg.Consumption(), "bequest": 0, "discount": 0.03},
        {"consumption": pg.Consumption(0.08), "mortality": 0.02},
    ],
    ids=["final wealth", "consumption", "a cap and mortality"],
)
@pytest.mark.slow
def test_with_limits_and_three_factors_it_is_as_good_as_the_grid(options):
    problem = pg.Problem(many(8, 3), pg.CRRA(5), 20, constraints=SIMPLEX, **options)
    grid, quadratic = pg.solve(problem), pg.solve(problem, representation="quadratic")
    assert len(grid.field.basis.centres) and not len(quadratic.field.basis.centres)
    start = {"factors": problem.market.factor_mean, "paths": 256, "steps": 64}
    against_grid = pg.evaluate(problem, quadratic, **start, guide=grid)
    myopic = pg.evaluate(problem, grid.myopic(), **start, guide=grid)
    assert abs(against_grid.gap_bp) < min(0.5, myopic.gap_bp / 10)
    best, own = pg.evaluate(problem, grid, **start), pg.evaluate(problem, quadratic, **start)
    assert own.upper_bound > best.certainty_equivalent - 3 * own.upper_bound_se


@pytest.mark.filterwarnings("error")
def test_fixed_weights_get_their_closed_form_value():
    problem = pg.Problem(market := many(6, 8), pg.CRRA(4), 10, constraints=SIMPLEX)
    weights, y = np.full(6, 0.1), long_run(market, 1)[0]
    lead, speed = weights @ market.loading, market.speed

    def variance(left):  # of log wealth, from the shocks with so many years left
        lasting = lead * -np.expm1(-speed * left) / speed
        return ((weights @ market.return_loading + lasting @ market.factor_loading) ** 2).sum()

    premium = weights @ market.expected_excess(market.factor_mean)
    mean = 10 * (0.02 + premium - weights @ market.covariance @ weights / 2)
    mean += lead * -np.expm1(-10 * speed) / speed @ (y - market.factor_mean)
    exact = np.exp(mean - 3 / 2 * quad(variance, 0, 10)[0])
    report = pg.evaluate(problem, pg.FixedWeights(problem, weights), factors=y, paths=128)
    assert report.certainty_equivalent == pytest.approx(exact, rel=1e-4)
    assert report.gap_bp > 10


@pytest.mark.filterwarnings("error")
def test_a_wrong_guide_still_gives_a_true_bound():
    problem = pg.Problem(market := many(6, 8), pg.CRRA(5), 10)
    y, best = market.factor_mean, pg.solve(problem)
    exact = np.exp(pg.Riccati(problem).phi(np.array([10.0]), y[None])[0][0] / (1 - 5))
    wrong = pg.solve(replace(problem, utility=pg.CRRA(2))).field
    guide = pg.Policy(problem, replace(wrong, power=-5), converged=True, changes=[])
    tight, loose = (pg.evaluate(problem, p, factors=y, paths=512) for p in (best, guide))
    assert tight.certainty_equivalent == pytest.approx(exact, rel=1e-5) and tight.gap_bp < 1e-4
    assert loose.certainty_equivalent + 3 * loose.certainty_equivalent_se < exact
    assert loose.upper_bound - 3 * loose.upper_bound_se > exact


@pytest.mark.slow
def test_booked_trades_give_the_certified_value(solved):
    """That estimate uses the exact law of each week, and no fitted value."""
    (problem, policy), y = solved, solved[0].market.factor_mean
    certified = pg.evaluate(problem, policy, factors=y, paths=512)
    booked = pg.evaluate(problem, policy, factors=y, paths=192, trades_per_year=104)
    error = np.hypot(certified.certainty_equivalent_se, booked.certainty_equivalent_se)
    assert abs(booked.certainty_equivalent - certified.certainty_equivalent) < 3 * error + 5e-4
    assert 0 < certified.gap_bp < 0.5


def test_a_rule_that_is_ruinous_in_rare_states_is_warned_of():
    problem = pg.Problem(market := many(2, 8), pg.CRRA(5), 5)
    policy = pg.solve(problem)

    class Gambler:
        def weights(self, t, wealth, y):
            return policy.weights(t, wealth, y) + 30 * (y[:, [7]] > market.factor_mean[7] + 3.5)

    with pytest.warns(UserWarning, match="cannot tell"):
        pg.evaluate(problem, Gambler(), factors=market.factor_mean, guide=policy)


@pytest.mark.slow
def test_a_hundred_factors_are_solved_simulated_and_stored(tmp_path):
    problem = pg.Problem(market := many(20, 100), pg.CRRA(5), 2, 0, SIMPLEX, costs=0.002)
    policy, y = pg.solve(problem), long_run(market, 30)
    policy.save(tmp_path / "policy.npz")
    loaded, t, held = (
        pg.Policy.load(tmp_path / "policy.npz"),
        np.linspace(0, 2, 30),
        np.full(20, 0.02),
    )
    assert np.array_equal(loaded.trade(t, 1, held, y), policy.trade(t, 1, held, y))
    assert problem.feasible.violation(policy.weights(t, 1, 5 * y)).max() < 1e-12
    paths = pg.simulate(replace(problem, costs=0), policy, 1, market.factor_mean, seed=0)
    variance = (1 - np.exp(-2 * market.speed * 2)) * np.diag(market.stationary_covariance)
    assert (paths.factors[:, -1].var(0) / variance).mean() == pytest.approx(1, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [0, 0.5])
def test_with_costs_the_band_beats_trading_all_the_way(coupling):
    problem = pg.Problem(many(6, 8, coupling=coupling), pg.CRRA(5), 2, 0, SIMPLEX, costs=0.003)
    policy, start = pg.solve(problem), {"factors": problem.market.factor_mean, "paths": 128}
    band = pg.evaluate(problem, policy, **start)
    always = pg.evaluate(problem, pg.SinglePeriod(problem, 0), **start, guide=policy)
    assert -3 * band.gap_se_bp < band.gap_bp < always.gap_bp / 4


def test_a_speed_given_as_a_diagonal_matrix_gives_the_same_trades():
    m, y = many(4, 6), np.ones(6)
    parts = m.loading, np.diag(m.speed), m.factor_mean, m.factor_covariance, m.cross_covariance
    other = pg.Market(m.excess_return, m.covariance, m.risk_free, pg.Factors(*parts))
    problems = (pg.Problem(market, pg.CRRA(5), 5, 0, SIMPLEX, costs=0.01) for market in (m, other))
    np.testing.assert_allclose(
        *(pg.solve(p).trade(0, 1, [0.1] * 4, y) for p in problems), atol=1e-9
    )


class Rewritten(pg.Market):
    def coefficients(self, t, factors):
        return super().coefficients(t, factors)


def test_other_problems_keep_their_limits_and_say_why(solved):
    problem, m = solved[0], solved[0].market
    own = Rewritten(m.excess_return, m.covariance, m.risk_free, m.factors)
    for changes, reason in [
        ({"market": own}, "at most 5 factors .* not 8, with a market of your own"),
        ({"constraints": [pg.WeightBounds(upper=lambda t, x, y: 1 + t)]}, "at most 5 .* function"),
        ({"constraints": [pg.WeightBounds(upper=lambda t, x, y: 1 / x)]}, "at most 3 .* wealth"),
        ({"utility": TwoPowers()}, "at most 3 .* not a power"),
        ({"income": pg.Income(0.01, 0.1), "consumption": pg.Consumption()}, "1 factor .* income"),
    ]:
        with pytest.raises(ValueError, match=f"{reason}.* grows too fast. Up to 100 need a Market"):
            pg.solve(replace(problem, **changes))
    with pytest.raises(ValueError, match="a quadratic needs factors, and a Market, power utility"):
        pg.solve(
            replace(problem, market=many(2, 2), utility=TwoPowers()), representation="quadratic"
        )
    with pytest.raises(ValueError, match='at most 5 .* representation="grid"'):
        pg.solve(problem, representation="grid")
    with pytest.raises(ValueError, match="representation must be one of"):
        pg.solve(problem, representation="cubic")


def test_one_round_from_the_myopic_rule_is_most_of_the_way(solved):
    (problem, best), y = solved, long_run(solved[0].market, 100)
    with warnings.catch_warnings(action="ignore"):
        once = pg.solve(problem, max_rounds=1)
    target = best.weights(0, 1, y)
    errors = [pg.rmse(rule.weights(0, 1, y), target) for rule in (once, best.myopic())]
    assert errors[0] < errors[1] / 4
