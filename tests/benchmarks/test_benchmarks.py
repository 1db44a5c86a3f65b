from dataclasses import replace

import numpy as np
import pytest
import torch

import pgdpo_lib as pg


@pytest.mark.parametrize("gamma", [0.5, 1, 4])
def test_the_ode_matches_mertons_formula_without_limits(gamma):
    problem = pg.Problem(
        pg.Market(0.05, 0.04, 0.03), pg.CRRA(gamma), 10.0, 0.1, [], pg.Consumption()
    )
    states = pg.States(np.linspace(0, 10, 7), 2.0)
    rate = (0.1 - (1 - gamma) * (0.03 + 0.05**2 / 0.04 / (2 * gamma))) / gamma
    expected = 2 * rate / (1 + (rate - 1) * np.exp(-rate * (10 - states.t)))
    control = pg.Merton(problem).control(states)
    np.testing.assert_allclose(control.consumption, expected, rtol=1e-7)
    np.testing.assert_allclose(control.weights, 0.05 / 0.04 / gamma)


@pytest.mark.parametrize(("gamma", "published"), [(5, 0.716), (10, 0.401)])
def test_riccati_and_hjb_give_the_known_weight(slow_factor, gamma, published):
    problem = pg.Problem(slow_factor, pg.CRRA(gamma), 20.0)
    states = pg.States([0, 5, 19], 1.0, [[0.34], [-0.1], [0.8]])
    riccati, hjb = pg.Riccati(problem), pg.HJB(problem, nodes=41)
    assert riccati.control(states).weights[0, 0] == pytest.approx(published, abs=5e-4)
    np.testing.assert_allclose(
        hjb.control(states).weights, riccati.control(states).weights, atol=1e-6
    )
    np.testing.assert_allclose(
        hjb.levels(states).lambda_x, riccati.levels(states).lambda_x, rtol=1e-5
    )


def test_hjb_matches_the_ode_when_the_factor_does_nothing():
    constant = pg.cap_model(4).problem
    idle = pg.Factors(np.zeros(4), 1.0, 0.0, 0.04, np.full(4, 0.01))
    market = pg.Market(constant.market.excess_return, constant.market.covariance, 0.03, idle)
    t = np.linspace(0, 1, 9)
    found = pg.HJB(replace(constant, market=market), nodes=21).control(pg.States(t, 1.0, 0.2))
    expected = pg.Merton(constant).control(pg.States(t, 1.0))
    np.testing.assert_allclose(np.column_stack(found), np.column_stack(expected), atol=1e-6)


def test_hjb_converges_at_second_order_under_limits(slow_factor):
    problem = pg.Problem(slow_factor, pg.CRRA(5), 10.0, 0.05, [pg.LongOnly(), pg.NoBorrowing()])
    states = pg.Domain().sample(problem, 64, seed=0)
    weights = [pg.HJB(problem, nodes).control(states).weights for nodes in (41, 81, 161, 321)]
    changes = [pg.rmse(coarse, fine) for coarse, fine in zip(weights, weights[1:], strict=False)]
    assert np.log2(changes[0] / changes[2]) / 2 == pytest.approx(2, abs=0.3)
    assert changes[2] < 1e-4


def test_the_hpinn_approaches_the_closed_form():
    problem = replace(pg.cap_model(3).problem, consumption=None)
    states = pg.Domain().sample(problem, 32, seed=0)
    truth, network = (
        pg.Merton(problem).control(states).weights,
        pg.HPINN(problem, pg.Domain(), seed=0),
    )
    before = pg.rmse(network.control(states).weights, truth)
    assert pg.rmse(network.fit(300, batch=64).control(states).weights, truth) < before / 5


@pytest.mark.parametrize(("k", "gamma"), [(0, 3), (1, 1), (3, 0.5)])
def test_the_hpinns_residuals_are_those_that_autograd_gives(random_market, k, gamma):
    market, limits = random_market(4, k), [pg.LongOnly(), pg.NoBorrowing()]
    problem = pg.Problem(market, pg.CRRA(gamma), 2.0, 0.1, limits, bequest=1.5)
    network = pg.HPINN(problem, pg.Domain(), seed=0).fit(5, batch=8)
    for layer in network._value:
        layer[:] = [part.double() for part in layer]
    states = pg.Domain().sample(problem, 3, seed=0)
    points = torch.tensor(np.c_[states.time_left(problem), states.wealth, states.factors])
    found = network._residuals(points[:, 0], points[:, 1], points[:, 2:]).detach().numpy()

    def value(point):
        return network.value(point[:1], point[1:2], point[None, 2:])[0]

    for i, (point, weights) in enumerate(zip(points, network.control(states).weights, strict=True)):
        x, y, calculus = states.wealth[i], states.factors[i], torch.autograd.functional
        slope, bend = (
            calculus.jacobian(value, point).numpy(),
            calculus.hessian(value, point).numpy()[1:, 1:],
        )
        growth = market.risk_free + weights @ market.expected_excess(y)
        drift = np.r_[-1, x * growth, market.speed * (market.factor_mean - y)]
        loading = np.vstack([x * weights @ market.return_loading, market.factor_loading])
        hjb = drift @ slope + np.sum(loading @ loading.T * bend) / 2 - 0.1 * value(point).item()
        terminal = value(point * (torch.arange(2 + k) > 0)) - 1.5 * problem.utility(point[1])
        ascent = x * (
            slope[1] * market.expected_excess(y) + market.return_loading @ (bend[0] @ loading)
        )
        unit = x ** (1 - gamma)
        nearest = (
            pg.QuadraticProgram(np.eye(4), problem.feasible).solve(weights + ascent / unit).weights
        )
        expected = hjb / unit, terminal.item() / unit, np.linalg.norm(weights - nearest)
        np.testing.assert_allclose(found[:, i], expected, rtol=1e-9, atol=1e-12)
