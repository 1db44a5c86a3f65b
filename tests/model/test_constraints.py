import numpy as np
import pandas as pd
import pytest
import torch
import yaml

import pgdpo_lib as pg
from pgdpo_lib.files import shipped

MARKET = pg.Market(pd.Series([0.03, 0.05, 0.07, 0.06], list("abcd")), 0.03 * np.eye(4) + 0.01)


def problem_with(*constraints):
    return pg.Problem(MARKET, pg.CRRA(2), 1.0, constraints=constraints)


def test_limits_by_name_reach_the_right_assets():
    limits = pg.constraints_from(
        [
            {"WeightBounds": {"lower": {"a": 0.2}, "upper": pd.Series({"c": 0.1})}},
            {"GroupLimit": {"assets": ["d", "b"], "upper": 0.3}},
            {"Linear": {"coefficients": {"d": 1, "b": -2}, "lower": 0, "upper": 0}},
        ]
    )
    weights = pg.solve(problem_with(*limits)).weights(0.0, 1.0)
    assert list(weights.columns) == list("abcd")
    np.testing.assert_allclose(weights.iloc[0], [0.275, 0.1, 0.1, 0.2], atol=1e-12)


def test_the_example_file_of_limits_compiles():
    limits = yaml.safe_load((shipped("params") / "16_your_market.yaml").read_text())["limits"]
    names = ["NoDur", "Hlth", "Utils", "Enrgy", "Telcm", "Money", "Shops"]
    market = pg.Market(pd.Series(0.05, names), 0.04 * np.eye(7))
    feasible = pg.Problem(market, pg.CRRA(2), 1, constraints=pg.constraints_from(limits)).feasible
    assert feasible.leverage == 1.4 and feasible.equality.sum() == 2


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (["LongOnyl"], "unknown kind 'LongOnyl'"),
        ([{"WeightBounds": {"max": 1}}], "WeightBounds takes lower, upper"),
        ([{"WeightBounds": {}}], "WeightBounds needs a lower or an upper"),
        ([{"WeightBounds": {"upper": {"z": 1}}}], "unknown assets z"),
        ([{"WeightBounds": {"upper": [1, 1]}}], "one number or 4"),
        ([{"WeightBounds": {"lower": 0.5, "upper": 0.2}}], "lower 0.5 against upper 0.2"),
        ([{"GroupLimit": {"assets": ["a", "a"], "upper": 1}}], "duplicate names: a"),
        ([{"GroupLimit": {"assets": [], "upper": 1}}], "empty"),
        ([{"GroupLimit": {"assets": ["a"]}}], "needs a lower or an upper"),
        ([{"Leverage": -1}], "Leverage limit"),
    ],
)
def test_bad_limits_are_refused_with_the_cause(limits, message):
    with pytest.raises(ValueError, match=message):
        problem_with(*pg.constraints_from(limits))


@pytest.mark.parametrize(
    ("constraints", "conflict"),
    [
        (
            [pg.GroupLimit(["a", "b"], lower=0.9), pg.WeightBounds(upper=0.4), pg.NoBorrowing()],
            {"GroupLimit: a, b >= 0.9", "WeightBounds: a <= 0.4", "WeightBounds: b <= 0.4"},
        ),
        (
            [pg.LongOnly(), pg.FullyInvested(), pg.Leverage(0.5)],
            {"FullyInvested: total = 1", "Leverage <= 0.5"},
        ),
        (
            [pg.FullyInvested(), pg.Linear([2, 2, 2, 2], 1, 1, name="half")],
            {"FullyInvested: total = 1", "Linear: half = 1"},
        ),
        (
            [pg.FullyInvested(), pg.VolatilityCap(0.05)],
            {"FullyInvested: total = 1", "VolatilityCap <= 0.05"},
        ),
    ],
)
def test_a_conflict_names_only_the_limits_in_it(constraints, conflict):
    with pytest.raises(pg.InfeasibleError) as caught:
        problem_with(*constraints)
    assert set(caught.value.conflict) == conflict


def test_equalities_alone_even_repeated_match_the_closed_form():
    weights = pg.solve(problem_with(pg.FullyInvested(), pg.Linear([3] * 4, 3, 3))).weights(0.0)
    free, safest = np.linalg.solve(MARKET.covariance, np.c_[MARKET.excess_return / 2, [1] * 4]).T
    np.testing.assert_allclose(weights.iloc[0], free + (1 - free.sum()) * safest / safest.sum())


def test_a_set_with_no_interior_suits_the_qp_and_is_refused_by_the_barrier():
    problem = problem_with(pg.WeightBounds(upper=0.25), pg.FullyInvested())
    np.testing.assert_allclose(pg.solve(problem).weights(0.0), 0.25)
    state = pg.States(0.0, 1.0)
    with pytest.raises(ValueError, match="no interior.*WeightBounds: a"):
        pg.recover_barrier(pg.Hamiltonian(problem, state, pg.Merton(problem).levels(state), None))


@pytest.mark.parametrize(
    "constraints",
    [
        [pg.LongOnly()],
        [pg.LongOnly(), pg.NoBorrowing()],
        [pg.WeightBounds(-0.1, 0.4), pg.FullyInvested(), pg.GroupLimit(["a", "b"], upper=0.3)],
        [pg.NoBorrowing()],
    ],
)
def test_charts_are_feasible_at_any_latent(constraints):
    problem = pg.Problem(MARKET, pg.CRRA(2), 1, 0, constraints, pg.Consumption(0.3))
    chart = pg.ProportionalChart.of(problem)
    rng = np.random.default_rng(0)
    latent = (
        rng.normal(size=(300, chart.portfolio.size + 1)) * np.geomspace(1e-3, 1e3, 300)[:, None]
    )
    weights, rate = chart.proportions(torch.tensor(latent))
    assert problem.feasible.violation(weights.numpy()).max() < 1e-12
    assert rate.min() > 0 and rate.max() <= 0.3


def market_of(names):
    return pg.Market(pd.Series([0.06, 0.05, 0.04], names), 0.02 * np.eye(3))


@pytest.mark.parametrize("names", [["1", "2", "3"], ["001", "b", "c"], ["2", "0", "1"]])
def test_a_number_that_may_be_a_name_or_a_position_is_refused(names):
    for limit in (
        pg.WeightBounds(upper={1: 0.05}),
        pg.GroupLimit(np.array([1]), upper=0.05),
        pg.Linear({1.0: 1}, upper=0.05),
    ):
        with pytest.raises(ValueError, match="is ambiguous.*in quotes"):
            pg.Problem(market_of(names), pg.CRRA(3), 1, constraints=[limit])


@pytest.mark.parametrize(
    ("names", "key", "position"),
    [(["1", "2", "3"], "1", 0), ([1, 2, 3], 1, 0), (["7", "b", "c"], 1, 1)],
)
def test_a_number_that_can_mean_one_asset_caps_it(names, key, position):
    problem = pg.Problem(
        market_of(names), pg.CRRA(3), 1, constraints=[pg.WeightBounds(upper={key: 0})]
    )
    assert list(problem.feasible.matrix[0]) == list(np.eye(3)[position])


def test_names_that_are_the_positions_in_another_order_are_aligned():
    covariance = pd.DataFrame(np.diag([0.01, 0.02, 0.03]), [0, 1, 2], [0, 1, 2])
    market = pg.Market(pd.Series([0.06, 0.05, 0.04], [2, 0, 1]), covariance)
    assert list(np.diag(market.covariance)) == [0.03, 0.01, 0.02]


@pytest.mark.parametrize(
    "table",
    [
        {"a": "tech", "b": "tech", "c": "energy"},
        {"a": True, "b": False},
        {"a": 0.5, "b": 0.5},
        {"tech": ["a", "b"]},
        pd.Series({"a": "tech", "b": "energy"}),
        pd.Series({"a": 2, "b": 3}),
    ],
)
def test_a_table_of_sectors_is_not_one_group(table):
    with pytest.raises(ValueError, match="a GroupLimit for each sector"):
        problem_with(pg.GroupLimit(table, upper=0.4))


@pytest.mark.parametrize("group", [{"a": "tech", "c": "tech"}, pd.Series(["a", "c"]), {"a", "c"}])
def test_one_group_may_come_in_any_container(group):
    assert list(problem_with(pg.GroupLimit(group, upper=0.4)).feasible.matrix[0]) == [1, 0, 1, 0]
