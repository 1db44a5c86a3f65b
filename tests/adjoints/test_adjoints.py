from dataclasses import replace

import numpy as np
import pytest
import torch

import pgdpo_lib as pg
from pgdpo_lib.adjoints import rollouts
from pgdpo_lib.adjoints.rollouts import Rollouts

SIMPLEX = [pg.LongOnly(), pg.NoBorrowing()]


class Mixture(pg.Utility):
    def __call__(self, amount):
        return amount.log() - 1 / amount


class FactorVolatility(pg.Diffusion):
    n = k = 1

    def coefficients(self, t, factors):
        volatility = 0.2 * factors.exp()[..., None]
        loadings = volatility * factors.new_tensor([-0.6, 0.8]), factors.new_tensor([[0.3, 0.0]])
        return pg.Coefficients(
            0.03 + 0.01 * t, 0.06 + 0 * factors, loadings[0], -factors, loadings[1]
        )


def on_common_noise(problem, path, paths):
    market, rng = problem.market, np.random.default_rng(0)
    states = pg.Domain().sample(problem, 2, seed=0)
    return (
        Rollouts(problem, pg.Actor(problem, seed=1), path, "fixed_latent")
        .adjoints(
            torch.tensor(states.time_left(problem)),
            torch.tensor(states.wealth)[:, None].expand(-1, paths),
            torch.tensor(states.factors).T[..., None].expand(-1, -1, paths),
            torch.tensor(rng.standard_normal((6, market.n + market.k, 2, paths))),
        )
        .numpy()
    )


@pytest.mark.parametrize("k", [0, 1, 3])
@pytest.mark.parametrize("utility", [pg.CRRA(0.5), pg.CRRA(1), pg.CRRA(4), Mixture()])
@pytest.mark.parametrize("consumption", [None, pg.Consumption(0.7)])
def test_the_fast_path_equals_autograd_on_each_path(random_market, k, utility, consumption):
    problem = pg.Problem(random_market(3, k), utility, 1.0, 0.1, SIMPLEX, consumption, bequest=2)
    fast, textbook = (on_common_noise(problem, path, 8) for path in ("direct", "textbook"))
    np.testing.assert_allclose(fast, textbook, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize(
    "model", [pg.cap_model(20), pg.factor_model(20, cap=0.7), pg.multifactor_model(5, 3)]
)
def test_the_table_changes_each_path_by_less_than_1e_5(model):
    fast, textbook = (on_common_noise(model.problem, path, 1024) for path in ("fast", "textbook"))
    assert 0 < np.max(np.abs(fast - textbook) / np.abs(textbook[:2]).max(0)) < 1e-5


def test_reduced_noise_has_the_law_of_full_noise(random_market):
    problem = pg.Problem(random_market(4, 2), pg.CRRA(4), 2.0, 0.1, SIMPLEX, pg.Consumption(0.7))
    actor, states = pg.Actor(problem, seed=0), pg.Domain().sample(problem, 2, seed=0)
    fast, slow = (
        pg.harvest_levels(problem, actor, states, seed=seed, steps=4, continuations=4096, path=path)
        for seed, path in enumerate(("fast", "textbook"))
    )
    for name in ("lambda_x", "p_xx", "p_xy"):
        errors = [getattr(levels.standard_errors, name) for levels in (fast, slow)]
        assert np.all(np.abs(getattr(fast, name) - getattr(slow, name)) < 4 * np.hypot(*errors))
        np.testing.assert_allclose(*errors, rtol=0.25)


def test_the_textbook_path_matches_finite_differences_when_volatility_moves():
    problem = pg.Problem(FactorVolatility(), pg.CRRA(3), 1.0, 0.1, [], pg.Consumption(0.7))
    rule = pg.Rule(problem, lambda time_left, x, y: (0.5 + y, 0.3 + 0.1 * x.tanh()))
    noise = torch.tensor(np.random.default_rng(0).standard_normal((5, 1, 2)))

    def value(x, y):
        return pg.payoff(problem, rule, *map(noise.new_tensor, ([1.0], [x], [[y]])), noise).item()

    start = map(noise.new_tensor, ([1.0], [[1.2]], [[[0.1]]]))
    found = Rollouts(problem, rule, "auto", "frozen_feedback").adjoints(*start, noise.mT[..., None])
    d = 1e-4
    grid = np.array([[value(1.2 + i * d, 0.1 + j * d) for j in (-1, 0, 1)] for i in (-1, 0, 1)])
    slopes = (grid[2] - grid[0]) / (2 * d)
    expected = slopes[1], np.diff(grid[:, 1], 2)[0] / d**2, (slopes[2] - slopes[0]) / (2 * d)
    np.testing.assert_allclose(found.ravel(), expected, rtol=1e-5)


def test_the_whole_method_runs_when_volatility_moves():
    problem = pg.Problem(FactorVolatility(), pg.CRRA(1), 1.0, constraints=[pg.LongOnly()])
    domain = pg.Domain(factors=([-0.3], [0.3]))
    actor, states = (
        pg.train(problem, domain, seed=0, epochs=2, steps=2, batch=8),
        domain.sample(problem, 4, seed=0),
    )
    levels = pg.harvest_levels(problem, actor, states, seed=0, steps=32, continuations=8)
    shift = pg.estimate_shift(problem, actor, states, levels, seed=0, steps=32, outer=64, inner=2)
    weights = pg.recover_qp(pg.Hamiltonian(problem, states, levels, shift)).control.weights
    # Log utility is myopic, whatever the reference.
    np.testing.assert_allclose(weights, 0.06 / (0.2 * np.exp(states.factors)) ** 2, rtol=5e-3)


def test_standard_errors_match_the_spread_of_repeats():
    problem = pg.riccati_model("hedging").problem
    optimum, copies = pg.Riccati(problem), pg.States(1.0, np.ones(200), 0.3)
    levels = pg.harvest_levels(problem, optimum, copies, seed=0, steps=8, continuations=256)
    shift = pg.estimate_shift(problem, optimum, copies, levels, seed=0, steps=8, outer=256, inner=2)
    for estimates, errors in (
        (levels.lambda_x, levels.standard_errors.lambda_x),
        (levels.p_xy, levels.standard_errors.p_xy),
        (shift.zeta, shift.standard_error),
    ):
        np.testing.assert_allclose(estimates.std(0), errors.mean(0), rtol=0.2)


def test_the_size_of_a_block_changes_nothing(monkeypatch):
    model = pg.factor_model(2, cap=0.7)
    arguments = model.problem, pg.Actor(model.problem, seed=0), model.sample(3, seed=0)

    def harvest():
        options = {"seed": 0, "steps": 3, "path": "direct"}
        levels = pg.harvest_levels(*arguments, continuations=50, **options)
        shift = pg.estimate_shift(*arguments, levels, outer=22, inner=2, **options)
        return np.c_[levels.p_xy, levels.standard_errors.p_xx, shift.zeta, shift.standard_error]

    whole = harvest()
    monkeypatch.setattr(rollouts, "_NORMALS_A_BLOCK", 80)
    np.testing.assert_allclose(harvest(), whole, rtol=1e-8)


def test_the_estimator_finds_a_nonzero_optimal_shift():
    problem = pg.Problem(pg.Market(0.1, 0.04, 0.03), pg.Subsistence(3, 1), 5.0)
    optimum, states = pg.CushionRule(problem), pg.States([0.0, 1.0], [1.3, 2.0])
    levels = pg.harvest_levels(problem, optimum, states, seed=0, steps=128, continuations=2**15)
    shift = pg.estimate_shift(problem, optimum, states, levels, seed=0, steps=128, outer=4096)
    np.testing.assert_allclose(levels.p_xx, optimum.levels(states).p_xx, rtol=0.05)
    np.testing.assert_allclose(shift.zeta, optimum.zeta(states), rtol=0.25)
    exact = pg.Hamiltonian(problem, states, optimum.levels(states), optimum.zeta(states))
    np.testing.assert_allclose(
        pg.recover_qp(exact).control.weights, optimum.control(states).weights
    )


def test_bad_budgets_and_states_are_refused():
    problem = pg.cap_model(300).problem
    optimum, state = pg.Merton(problem), pg.States(0.0, 1.0)
    assert pg.outer_paths(problem) == 3072
    with pytest.raises(ValueError, match="outer = 512 is too small"):
        pg.outer_paths(problem, 512)
    with pytest.raises(ValueError, match="continuations must be even"):
        pg.harvest_levels(problem, optimum, state, seed=0, continuations=7)
    with pytest.raises(ValueError, match="graph must be one of"):
        pg.harvest_levels(problem, optimum, state, seed=0, graph="frozen")
    with pytest.raises(ValueError, match="no time is left at state 1"):
        pg.harvest_levels(problem, optimum, pg.States([0.0, 1.0], 1.0), seed=0)
    with pytest.raises(ValueError, match="not finite at state 0"):
        starving = replace(problem, utility=pg.Subsistence(2, 5))
        pg.harvest_levels(starving, optimum, state, seed=0, steps=2, continuations=4)
