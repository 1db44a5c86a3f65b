from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pgdpo_lib as pg

N = 6
TIGHT = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
# Each case states its limits twice: for the library, and for cvxpy in weights w and risk r.
LIMITS = {
    "none": ([], lambda w, r: []),
    "simplex": ([pg.LongOnly(), pg.NoBorrowing()], lambda w, r: [w >= 0, cp.sum(w) <= 1]),
    "groups": (
        [
            pg.FullyInvested(),
            pg.WeightBounds(-0.1, 0.4),
            pg.GroupLimit([0, 1, 2], 0.2, 0.5),
            pg.GroupLimit([2, 3], upper=0.1),
        ],
        lambda w, r: [
            cp.sum(w) == 1,
            w >= -0.1,
            w <= 0.4,
            cp.sum(w[:3]) >= 0.2,
            cp.sum(w[:3]) <= 0.5,
            w[2] + w[3] <= 0.1,
        ],
    ),
    "volatility": (
        [pg.LongOnly(), pg.VolatilityCap(0.08)],
        lambda w, r: [w >= 0, cp.norm(r) <= 0.08],
    ),
    "leverage": (
        [pg.Leverage(1.3), pg.FullyInvested()],
        lambda w, r: [cp.norm1(w) <= 1.3, cp.sum(w) == 1],
    ),
}


def local_problem(market, constraints, seed=0, count=3):
    """A Hamiltonian with made-up adjoints."""
    rng = np.random.default_rng(seed)
    problem = pg.Problem(market, pg.CRRA(2), 1.0, 0.1, constraints, pg.Consumption(0.7))
    states = pg.Domain().sample(problem, count, seed=seed)
    price = rng.uniform(1, 4, count) / states.wealth**2
    mixed = price[:, None] * rng.normal(size=(count, market.k))
    levels = pg.Levels(price, -2 * price / states.wealth, mixed)
    zeta = 0.1 * price[:, None] * rng.normal(size=(count, N + market.k))
    return pg.Hamiltonian(problem, states, levels, zeta), levels, zeta


def by_cvxpy(hamiltonian, levels, zeta, limits):
    market, answers = hamiltonian.problem.market, []
    for i, (x, y) in enumerate(
        zip(hamiltonian.states.wealth, hamiltonian.states.factors, strict=True)
    ):
        w, c = cp.Variable(N), cp.Variable()
        risk = market.return_loading.T @ w
        premium = (
            levels.lambda_x[i] * market.expected_excess(y)
            + market.cross_covariance @ levels.p_xy[i]
        )
        value = x * (premium @ w + zeta[i] @ risk) + x**2 * levels.p_xx[i] / 2 * cp.sum_squares(
            risk
        )
        value -= cp.inv_pos(c) + levels.lambda_x[i] * c
        cp.Problem(cp.Maximize(value), [*limits(w, risk, c, x), c <= 0.7 * x]).solve(**TIGHT)
        answers.append([*w.value, c.value])
    return np.array(answers)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("case", LIMITS)
def test_the_decoders_match_cvxpy(random_market, case):
    ours, theirs = LIMITS[case]
    hamiltonian, *adjoints = local_problem(random_market(N, 2), ours)
    expected = by_cvxpy(hamiltonian, *adjoints, lambda w, r, c, x: theirs(w, r))
    recovery = pg.recover_qp(hamiltonian)
    np.testing.assert_allclose(np.column_stack(recovery.control), expected, atol=2e-5)
    assert recovery.residual.max() < 1e-12
    for solver in ("dense", "cg") if case != "leverage" else ():
        barrier = pg.recover_barrier(hamiltonian, 1e-10, solver=solver)
        assert barrier.converged.all()
        np.testing.assert_allclose(np.column_stack(barrier.control), expected, atol=2e-5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_barrier_takes_a_limit_that_joins_weights_consumption_and_wealth(random_market):
    joint = pg.Smooth(lambda t, x, y, w, c: 0.3 - w.square().sum(1) - c / x)
    hamiltonian, *adjoints = local_problem(random_market(N, 1), [pg.LongOnly(), joint])
    expected = by_cvxpy(
        hamiltonian, *adjoints, lambda w, r, c, x: [w >= 0, cp.sum_squares(w) + c / x <= 0.3]
    )
    found = pg.recover_barrier(hamiltonian, 1e-9).control
    np.testing.assert_allclose(np.column_stack(found), expected, atol=2e-5)
    with pytest.raises(ValueError, match="use the barrier"):
        pg.recover_qp(hamiltonian)


@pytest.mark.parametrize(
    "limit", [pg.Leverage, pg.VolatilityCap, lambda size: pg.GroupLimit(range(N), upper=size)]
)
def test_a_multiplier_is_the_slope_of_the_maximum(random_market, limit):
    def maximum(size):
        hamiltonian = local_problem(random_market(N, 1), [limit(size)])[0]
        recovery = pg.recover_qp(hamiltonian)
        return hamiltonian(recovery.control), recovery.multipliers[:, 0]

    slope = (maximum(0.05 + 1e-6)[0] - maximum(0.05 - 1e-6)[0]) / 2e-6
    assert slope.max() > 1e-3
    np.testing.assert_allclose(maximum(0.05)[1], slope, rtol=1e-5, atol=1e-8)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    rows=st.integers(1, 12),
    equalities=st.integers(0, 3),
    size=st.floats(-3, 5),
)
def test_the_qp_is_feasible_and_unbeaten_on_random_polyhedra(
    random_market, seed, rows, equalities, size
):
    rng, market = np.random.default_rng(seed), random_market(N, 0, seed)
    matrix, inside = (
        rng.normal(size=(rows, N)) * 10 ** rng.uniform(-2, 2, (rows, 1)),
        rng.normal(size=N),
    )
    room = np.where(np.arange(rows) < equalities, 0, rng.uniform(0, 1, rows))
    limits = [pg.Linear(matrix, matrix @ inside - room, matrix @ inside + room)] * 2
    feasible = pg.Problem(market, pg.CRRA(2), 1, constraints=limits).feasible
    linear = 10**size * rng.normal(size=(20, N))
    weights = pg.QuadraticProgram(market.covariance, feasible).solve(linear).weights
    assert feasible.violation(weights).max() < 1e-9 * max(1, np.abs(weights).max())
    values = linear @ weights.T - np.sum(weights @ market.covariance * weights, 1) / 2
    assert np.all(np.diag(values) >= values.max(1) - 1e-9 * np.abs(values).max())


def test_kkt_residuals_vanish_only_at_the_maximum(random_market):
    hamiltonian = local_problem(random_market(N, 1), LIMITS["simplex"][0])[0]
    best = pg.recover_qp(hamiltonian).control
    other = pg.Control(0.9 * best.weights + 0.01, 0.9 * best.consumption)
    at_best, elsewhere = (pg.diagnose(hamiltonian, u, baseline=best) for u in (best, other))
    assert max(at_best.values()) < 1e-13
    assert min(elsewhere["kkt_portfolio"], elsewhere["kkt_consumption"]) > 1e-4
    assert elsewhere["gap_to_qp"] == -elsewhere["gain"] > 0


def test_failures_name_the_state(random_market):
    hamiltonian, levels, _ = local_problem(random_market(N, 0), [pg.LongOnly()])
    flat = replace(levels, p_xx=levels.p_xx * [1, 0, 1])
    with pytest.raises(ValueError, match=r"P\^XX .* state 1 "):
        pg.Hamiltonian(hamiltonian.problem, hamiltonian.states, flat, None)
    with pytest.warns(UserWarning, match="not converged at 3 of 3 states"):
        assert not pg.recover_barrier(hamiltonian, max_iterations=2).converged.any()
    never = pg.Smooth(lambda t, x, y, w, c: -1 - w.square().sum(1), "never")
    with pytest.raises(ValueError, match="infeasible.*state 0.*never"):
        pg.recover_barrier(local_problem(random_market(N, 0), [never])[0])


@pytest.mark.parametrize(
    "limits",
    [
        [pg.LongOnly(), pg.FullyInvested(), pg.WeightBounds(upper=1 / N)],
        [pg.NoBorrowing(), pg.WeightBounds(lower=1 / N)],
        [pg.FullyInvested(), pg.Leverage(1)],
        [pg.LongOnly(), pg.FullyInvested(), pg.Leverage(1)],
        [pg.LongOnly(), pg.NoBorrowing(), pg.GroupLimit([0, 1], 0.4), pg.GroupLimit([2, 3], 0.6)],
    ],
)
def test_the_qp_copes_with_coinciding_limits_at_any_scale(random_market, limits):
    market = random_market(N, 0)
    feasible = pg.Problem(market, pg.CRRA(2), 1, constraints=limits).feasible
    linear = np.random.default_rng(0).normal(size=(60, N)) * np.geomspace(1e-4, 1e4, 60)[:, None]
    solution = pg.QuadraticProgram(market.covariance, feasible).solve(linear)
    assert max(solution.residual.max(), feasible.violation(solution.weights).max()) < 1e-11
