"""The right number in the wrong form."""

import numpy as np
import pandas as pd
import pytest

import pgdpo_lib as pg

pytestmark = pytest.mark.filterwarnings("error")

PREMIA = pd.Series([0.05, 0.04, 0.03], list("ABC"))
CORRELATION = pd.DataFrame(0.3 + 0.7 * np.eye(3), PREMIA.index, PREMIA.index)
MARKET = pg.Market(PREMIA, 0.04 * CORRELATION)


@pytest.mark.parametrize(
    ("discount", "meant"), [(0.96, "factor, .* rate 0.04082"), (1, "rate 0$"), (3, "rate 0.03")]
)
def test_a_discount_that_is_no_rate(discount, meant):
    with pytest.warns(UserWarning, match=meant) as caught:
        pg.Problem(MARKET, pg.CRRA(5), 10, discount)
    assert caught[0].filename == __file__
    pg.Problem(MARKET, pg.CRRA(5), 10, 0.3)


def test_a_correlation_for_a_covariance_and_a_gross_return_for_a_rate():
    with pytest.warns(UserWarning, match="every variance is 1: is this a correlation matrix"):
        pg.Market(PREMIA, CORRELATION)
    with pytest.warns(UserWarning, match="gross return. The rate would then be 0.03"):
        pg.Market(PREMIA, 0.04 * CORRELATION, 1.03)


@pytest.mark.parametrize(
    "table",
    [
        lambda series: series[::-1].to_frame("value"),
        lambda series: series[::-1].to_frame().T,
        lambda series: series.to_numpy()[:, None],
        lambda series: series.to_numpy()[None],
    ],
)
def test_a_table_of_one_row_or_column_is_a_vector(table):
    def expected_excess(market):
        return dict(zip(market.assets, market.expected_excess(market.factor_mean), strict=True))

    def stated(form):
        speed, mean = pd.Series([0.5, 1.0], ["x", "y"]), pd.Series([0.1, 0.2], ["x", "y"])
        loading = pd.DataFrame([[0.1, 0.0]] * 3, PREMIA.index, speed.index)
        factors = pg.Factors(loading, form(speed), form(mean), 0.01 * np.eye(2), 0 * loading)
        market = pg.Market(form(PREMIA), 0.04 * CORRELATION, 0.02, factors)
        problem = pg.Problem(
            MARKET, pg.CRRA(5), 1, constraints=[pg.WeightBounds(upper=form(PREMIA))]
        )
        fixed = pg.FixedWeights(problem, form(PREMIA)).weights(0)
        return expected_excess(market), list(market.speed), problem.feasible.labels, fixed.to_dict()

    limit = pg.Problem(MARKET, pg.CRRA(5), 1, constraints=[pg.Linear(table(PREMIA), upper=1)])
    np.testing.assert_array_equal(limit.feasible.matrix, [PREMIA])
    assert stated(table) == stated(lambda series: series)
    with pytest.raises(ValueError, match="must have shape"):
        pg.Market(np.ones((2, 2)) / 20, 0.04 * np.eye(4))
