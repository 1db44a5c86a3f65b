from dataclasses import replace

import numpy as np
import pytest

import pgdpo_lib as pg

SIMPLEX = [pg.LongOnly(), pg.NoBorrowing()]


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
