"""`calibrate` on tables that did not come through the readers."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import pgdpo_lib as pg

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = pd.date_range("1996-01-31", periods=240, freq="ME", name="Date")
DRAWS = np.random.default_rng(3).normal(0.008, 0.045, (240, 4)).round(4)
RETURNS = pd.DataFrame(DRAWS[:, :3], MONTHS, [7, "BETA", "GAMA"])
RATE = pd.Series(np.linspace(0.01, 0.04, 240), MONTHS, name="Bills")
SIGNAL = pd.Series(DRAWS[:, 3], MONTHS, name="signal").ewm(alpha=0.3).mean()
FORMS = {
    "text": lambda table: table.set_axis(MONTHS.strftime("%Y-%m-%d")),
    "numbers": lambda table: table.set_axis(100 * MONTHS.year + MONTHS.month),
    "a column": lambda table: table.reset_index(),
    "a column of text": lambda table: table.set_axis(MONTHS.strftime("%d.%m.%Y")).reset_index(),
    "parts": lambda table: table.set_axis([MONTHS.year, MONTHS.month]),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_dates_in_any_form_give_the_same_market(form):
    warnings.filterwarnings("ignore", "1 of 240 rows")
    found, expected = (
        pg.calibrate(*map(form, (RETURNS, RATE, SIGNAL))),
        pg.calibrate(RETURNS, RATE, SIGNAL),
    )
    pd.testing.assert_frame_equal(found.summary(), expected.summary())
    assert found.sample == expected.sample and found.risk_free == expected.risk_free
    known = pg.known_before(form(SIGNAL), form(RETURNS))
    np.testing.assert_array_equal(np.ravel(known), SIGNAL.shift())


def test_what_read_csv_gives_with_percent_signs_and_row_numbers():
    text = RETURNS.map("{:.2%}".format).reset_index().to_csv()
    found = pg.calibrate(pd.read_csv(io.StringIO(text)))
    np.testing.assert_allclose(found.covariance, pg.calibrate(RETURNS).covariance)


def test_a_table_without_dates_is_refused():
    with pytest.raises(ValueError, match="returns needs a date on every row"):
        pg.calibrate(RETURNS.reset_index(drop=True))


@pytest.mark.parametrize(
    ("rows", "value", "warning"),
    [
        (slice(72), 0, "no change in 'GAMA' from 1996-01-31 to 2001-12-31"),
        (slice(200, 212), 0, "no change in 'GAMA' after 2012-08-31"),
        (100, -0.5, "prices jump, 'GAMA' by -50% on 2004-05-31"),
    ],
)
def test_a_table_gets_the_warnings_of_a_file_once(rows, value, warning):
    faulty = RETURNS.copy()
    faulty.iloc[rows, 2] = value
    for call in (pg.calibrate, lambda table: pg.hold_out(pg.cap_model(3).problem, table)):
        with pytest.warns(pg.DataWarning, match=warning) as caught:
            call(faulty)
        assert len(caught) == 1
    with pytest.warns(pg.DataWarning, match="GAMA"):
        as_read = pg.read_returns((1 + faulty).cumprod())
    pg.calibrate(as_read)


def test_gaps_that_were_filled_after_reading_get_the_warning():
    late = pg.read_returns(RETURNS.assign(GAMA=RETURNS["GAMA"][72:]))
    with pytest.warns(pg.DataWarning, match="no change in 'GAMA'"):
        pg.calibrate(late.fillna(0))
