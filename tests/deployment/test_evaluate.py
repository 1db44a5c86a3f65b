import warnings
from dataclasses import replace

import numpy as np
import pytest
from general_models import SIMPLEX, Heston, TwoPowers
from scipy.linalg import solve_banded

import pgdpo_lib as pg


def equivalent(problem, value):
    """The sure level of consumption and final wealth that is worth `value`."""
    gamma, fading = problem.utility.gamma, np.exp(-problem.discount * problem.horizon)
    level = value / (fading + ((1 - fading) / problem.discount if problem.consumption else 0))
    return np.exp(level) if gamma == 1 else ((1 - gamma) * level) ** (1 / (1 - gamma))


def plain_simulation(problem, policy):
    """The certainty equivalent and its error with no control variate and no change of measure."""
    paths = pg.simulate(problem, policy, 1.0, 0.34, seed=5, paths=4000, steps=100)
    gamma, discounts = problem.utility.gamma, np.exp(-problem.discount * paths.times)
    utility = np.log if gamma == 1 else lambda z: z ** (1 - gamma) / (1 - gamma)
    values = discounts[-1] * utility(paths.wealth[:, -1])
    values += np.trapezoid(discounts * utility(paths.consumption), paths.times)
    mean, error = values.mean(), values.std() / np.sqrt(len(values))
    return equivalent(problem, mean), equivalent(problem, mean + error) - equivalent(problem, mean)


@pytest.mark.parametrize(
    ("gamma", "limits", "consumption", "benchmark"),
    [
        (5, [], None, pg.Riccati),
        (0.6, [], None, pg.Riccati),
        (4, SIMPLEX, pg.Consumption(0.2), pg.HJB),
    ],
)
def test_the_bounds_enclose_the_true_value(slow_factor, gamma, limits, consumption, benchmark):
    problem = pg.Problem(slow_factor, pg.CRRA(gamma), 8.0, 0.05, limits, consumption)
    marginal = benchmark(problem).levels(pg.States(0.0, 2.0, 0.34)).lambda_x[0]
    truth, best = equivalent(problem, 2.0 * marginal / (1 - gamma)), pg.solve(problem)
    poor = pg.FixedWeights(problem, 0.05, consumption and 0.1)
    with pytest.warns(UserWarning, match="not converged"):
        rough = pg.solve(problem, reference=poor, max_rounds=1)
    gaps = []
    for policy, guide in ((best, best), (best, rough), (poor, best)):
        report = pg.evaluate(problem, policy, 2.0, 0.34, guide=guide)
        slack = 2e-6 * truth  # the benchmark's own error
        assert report.certainty_equivalent - 4 * report.certainty_equivalent_se < truth + slack
        assert report.upper_bound + 4 * report.upper_bound_se > truth - slack
        gaps.append(report.gap_bp)
    assert gaps[0] < 0.01 < gaps[1] and gaps[2] > 30


@pytest.mark.parametrize("gamma", [0.6, 1, 3])
def test_a_poor_wealth_dependent_policy_gets_the_value_of_plain_simulation(slow_factor, gamma):
    problem = pg.Problem(slow_factor, pg.CRRA(gamma), 3.0, 0.05, SIMPLEX, pg.Consumption(0.5))

    class Timid:
        def weights(self, t, wealth, factors):
            return 0.8 * np.tanh(wealth)[:, None]

        def consumption(self, t, wealth, factors):
            return (0.15 + 0.05 * np.tanh(factors[:, 0])) * wealth

    expected, error = plain_simulation(problem, Timid())
    report = pg.evaluate(problem, Timid(), 1.0, 0.34)
    assert abs(report.certainty_equivalent - expected) < 4 * np.hypot(
        error, report.certainty_equivalent_se
    )
    assert report.gap_bp > 100


@pytest.mark.parametrize("gamma", [0.5, 1, 3])
def test_the_gap_of_fixed_weights_is_the_textbook_loss(gamma):
    problem = pg.Problem(pg.Market(0.06, 0.04, 0.03), pg.CRRA(gamma), 4.0, 0.1)
    report = pg.evaluate(problem, pg.FixedWeights(problem, 0.2), t=1.0)
    assert report.gap_bp == pytest.approx(
        1e4 * gamma / 2 * 0.04 * (0.2 - 1.5 / gamma) ** 2, rel=1e-5
    )


def test_a_policy_solved_for_another_problem_is_no_guide():
    problem = pg.Problem(pg.Market(0.06, 0.04), pg.CRRA(2), 1.0)
    other = pg.solve(replace(problem, utility=pg.CRRA(6)))
    assert pg.evaluate(problem, other).gap_bp == pytest.approx(100, rel=1e-5)
    with pytest.raises(ValueError, match="guide"):
        pg.evaluate(problem, other, guide=other)


def test_an_infeasible_policy_is_refused():
    problem = pg.cap_model(2).problem
    for weights, rate, message in (([0.7, 0.7], 0.5, "NoBorrowing"), ([0, 0], 0.9, "rate 0.9")):
        with pytest.raises(ValueError, match=f"infeasible.*{message}"):
            pg.evaluate(problem, pg.FixedWeights(problem, weights, rate))


@pytest.mark.slow
def test_five_factors_are_certified():
    problem = pg.multifactor_model(10, 5).problem
    report = pg.evaluate(problem, pg.solve(problem), 1.0, problem.market.factor_mean)
    assert -3 * report.gap_se_bp < report.gap_bp < 0.1 and report.gap_se_bp < 0.1


class Formula:
    def __init__(self, weight):
        self._weight = weight

    def weights(self, t, wealth, factors):
        return self._weight(t, wealth, factors)[:, None]


def loss_by_differences(problem, weight):
    """The loss in bp of a rule in wealth alone, from E[(X_T / x)^(1 - gamma)] on a fine grid."""
    gamma, h, dt = problem.utility.gamma, 0.002, problem.horizon / 2000
    pi = weight(0, np.exp(h * (np.arange(-2000, 2000) + 0.5)), None)
    variance, growth = 0.04 * pi**2, 0.03 + 0.06 * pi
    drift = growth + (0.5 - gamma) * variance
    down, up = (dt * (variance / h + side * drift) / (2 * h) for side in (-1, 1))
    down[0] = up[-1] = 0
    matrix, moment = np.array([np.r_[0, -up[:-1]], 1 + down + up, np.r_[-down[1:], 0]]), 1
    for _ in range(2000):
        moment = solve_banded(
            (1, 1), matrix, moment * np.exp(dt * (1 - gamma) * (growth - gamma / 2 * variance))
        )
    return 1e4 * (0.03 + 0.045 / gamma - np.log(moment[2000]) / (1 - gamma) / problem.horizon)


@pytest.mark.parametrize(
    "weight",
    [
        lambda t, x, y: np.where(x < 0.7, 4, 0.3),
        lambda t, x, y: np.where(x < 0.55, 6, 0.3),
        lambda t, x, y: 0.3 + 4 / (1 + (x / 0.6).clip(max=10) ** 30),
    ],
    ids=["doubling down", "further down", "smoothly"],
)
def test_a_rarely_ruinous_rule_is_priced_or_warned_of(weight):
    problem = pg.Problem(pg.Market(0.06, 0.04, 0.03), pg.CRRA(5), 5)
    truth = loss_by_differences(problem, weight)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        report = pg.evaluate(problem, Formula(weight))
    is_warned = any("cannot tell" in str(warning.message) for warning in caught)
    assert truth > 500 and truth / 3 < report.gap_bp < 3 * truth
    assert is_warned or abs(report.gap_bp - truth) < 0.1 * truth


def test_ruin_in_a_rare_state_of_a_factor_is_found():
    market = pg.Market(0.0, 0.0256, 0.02, pg.Factors(0.16, 0.3, 0.35, 0.075**2, -0.006))
    rule = Formula(lambda t, x, y: np.where(y[:, 0] < -0.15, 15, 0.4))  # five deviations out
    with pytest.warns(UserWarning, match="cannot tell"):
        assert pg.evaluate(pg.Problem(market, pg.CRRA(5), 10), rule, 1, 0.35).gap_bp > 1000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "weight",
    [
        lambda t, x, y: (3 * (1 - 0.8 / x)).clip(0.1, 1),
        lambda t, x, y: np.where(x < 0.85, 0.2, 0.6),
    ],
    ids=["insurance", "stop loss"],
)
def test_an_ordinary_rule_is_priced_without_a_warning(weight):
    problem = pg.Problem(pg.Market(0.06, 0.04, 0.03), pg.CRRA(5), 10)
    report = pg.evaluate(problem, Formula(weight))
    assert report.gap_bp == pytest.approx(loss_by_differences(problem, weight), rel=0.02)


def test_the_bounds_enclose_the_true_value_of_a_limit_in_money_however_rough_the_guide():
    limits = [pg.WeightBounds(upper=lambda t, x, y: 0.5 / x)]
    problem = pg.Problem(pg.Market(0.06, 0.04, 0.02), pg.CRRA(3), 10, 0, limits)
    best = pg.evaluate(problem, pg.solve(problem), 0.8)
    with pytest.warns(UserWarning, match="not converged"):  # this adjoint lacks x db/dx
        rough = pg.solve(problem, reference=pg.solve(problem), max_rounds=1)
    loose = pg.evaluate(problem, rough, 0.8, guide=rough)
    assert best.gap_bp < 1e-4 and loose.gap_bp > 0.01
    assert (
        loose.certainty_equivalent + 3 * loose.certainty_equivalent_se < best.certainty_equivalent
    )
    assert best.upper_bound < loose.upper_bound - 3 * loose.upper_bound_se


@pytest.mark.parametrize("bequest", [1, 0])
def test_with_a_sum_of_powers_the_value_is_that_of_plain_simulation(bequest):
    problem = pg.Problem(
        pg.Market(0.06, 0.04, 0.02), TwoPowers(), 4, 0.05, (), pg.Consumption(), bequest
    )
    best, weight = (
        pg.solve(problem, domain=pg.Domain((2, 10))),
        -np.expm1(-0.2) / 0.05 + bequest * np.exp(-0.2),
    )
    for policy, least, most in ((best, 0, 1e-3), (pg.FixedWeights(problem, 0.1, 0.2), 50, np.inf)):
        report = pg.evaluate(problem, policy, 5.0, guide=best, paths=256)
        paths = pg.simulate(problem, policy, 5.0, seed=0, paths=2000, steps=400)
        values = np.trapezoid(
            np.exp(-0.05 * paths.times) * problem.utility(paths.consumption), paths.times
        )
        values += bequest and np.exp(-0.2) * problem.utility(paths.wealth[:, -1])
        assert (
            abs(weight * problem.utility(report.certainty_equivalent) - values.mean())
            < 4 * values.std() / 2000**0.5
        )
        assert least <= report.gap_bp < most


def test_a_subsistence_rule_has_its_closed_form_value():
    problem = pg.Problem(pg.Market(0.06, 0.04, 0.02), pg.Subsistence(3, 1), 5)
    timid, best = (
        1 + (-2 * pg.CushionRule(problem, scale).value(pg.States(0, 2))[0]) ** -0.5
        for scale in (0.5, 1)
    )
    report = pg.evaluate(problem, pg.CushionRule(problem, 0.5), 2.0)
    assert (report.certainty_equivalent, report.upper_bound) == pytest.approx(
        (timid, best), rel=1e-6
    )


@pytest.mark.filterwarnings("error")
def test_stochastic_volatility_is_certified_without_a_given_domain():
    problem = pg.Problem(Heston(3), pg.CRRA(5), 5, constraints=SIMPLEX)
    states = pg.States(np.linspace(0, 5, 200), 1, 1)
    path = problem.market.optimum(problem, states)  # the same at any variance

    class Exact:
        def weights(self, t, wealth, factors):
            return np.column_stack([np.interp(t, states.t, weight) for weight in path.T])

    assert abs(pg.evaluate(problem, Exact(), 1, 1, paths=64).gap_bp) < 1e-3


def test_a_limit_that_is_not_convex_gets_no_bound():
    limits = [pg.WeightBounds(upper=lambda t, x, y: 0.3 + 0.1 * np.tanh(x))]
    problem = pg.Problem(pg.Market(0.06, 0.04), pg.CRRA(3), 2, 0, limits)
    with pytest.warns(UserWarning, match="no upper bound.*convex.*WeightBounds upper"):
        report = pg.evaluate(problem, pg.solve(problem))
    assert report.upper_bound == report.gap_bp == np.inf and 1 < report.certainty_equivalent < 1.1
