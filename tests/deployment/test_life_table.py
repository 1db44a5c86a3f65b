"""Mortality as actuaries publish it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from general_models import SIMPLEX
from scipy.integrate import cumulative_trapezoid, quad

import pgdpo_lib as pg

pytestmark = pytest.mark.filterwarnings("error")

AGES = np.arange(60, 101)
DYING = pd.Series(np.r_[-np.expm1(-np.exp((AGES[:-1] + 0.5 - 88) / 10) / 10), 1], AGES)
JAGGED = (DYING * np.random.default_rng(0).uniform(0.7, 1.3, 41)).where(DYING < 1, 1)
STOCK = pg.Market([0.04], [[0.025]], 0.02)
RETIRED = pg.Problem(STOCK, pg.CRRA(5), 40, 0.03, SIMPLEX, pg.Consumption(), 0)


def living(dying, age=60, **changes):
    return replace(RETIRED, mortality=pg.LifeTable(dying, age=age), **changes)


@pytest.mark.parametrize("age", [60, 72.5])
def test_she_reaches_each_birthday_with_the_tables_chance(age):
    dying = JAGGED.mask(AGES == 80, 0)
    hazard = pg.LifeTable(dying, age)
    years = [quad(hazard, birthday - age, birthday + 1 - age)[0] for birthday in range(73, 100)]
    np.testing.assert_allclose(-np.expm1(-np.array(years)), dying.loc[73:99], atol=1e-12)
    assert hazard(np.linspace(0, 101 - age, 5000)).min() >= 0


@pytest.mark.parametrize("horizon", [40, 41])
def test_consumption_is_that_of_the_annuity_formula(horizon):
    """C / X = 1 / integral of (survival exp(-rate t))^(1 / gamma), with a rate from Merton's."""
    rate = 0.03 + 4 * (0.02 + 0.04**2 / (2 * 5 * 0.025))
    problem, t = living(DYING, horizon=horizon), np.linspace(0, horizon, 20_001)
    hazards = cumulative_trapezoid(problem.mortality(t), t, initial=0)
    annuity = np.trapezoid(np.exp(-(rate * t + hazards) / 5), t)
    assert pg.solve(problem).consumption(0, 10) == pytest.approx(10 / annuity, rel=1e-5)


def test_a_table_gives_nearly_what_the_law_that_made_it_does():
    law = replace(RETIRED, mortality=lambda t: np.exp((60 + t - 88) / 10) / 10)
    found, expected = (pg.solve(problem).consumption(0, 10) for problem in (living(DYING), law))
    assert found == pytest.approx(expected, rel=5e-4)  # a midpoint misses the year's sum by 1/2400


@pytest.mark.slow
def test_a_jagged_table_with_a_pension_and_a_bequest_is_certified():
    problem = living(JAGGED, 75, horizon=26, bequest=1, income=pg.Income())
    report = pg.evaluate(problem, pg.solve(problem), 5, income=1, paths=64)
    assert abs(report.loss_share) < 1e-6


def test_any_form_of_the_table_gives_the_same_hazard():
    t = np.linspace(0, 41, 50)
    published = DYING.set_axis([*map(str, AGES[:-1]), "100+"])
    padded = pd.concat([DYING, pd.Series(1.0, range(101, 120))])
    forms = DYING.to_dict(), DYING.to_frame("qx"), DYING[::-1], published, padded
    forms += DYING.reset_index(), DYING.rename(lambda age: f"{age}-{age + 1}")
    for form in (*forms, [*[0.001] * 60, *DYING]):
        np.testing.assert_array_equal(pg.LifeTable(form, 60)(t), pg.LifeTable(DYING, 60)(t))


def test_a_policy_is_saved_with_its_table(tmp_path):
    policy, t = pg.solve(living(JAGGED, 65.5, horizon=30)), np.linspace(0, 29, 9)
    policy.save(tmp_path / "policy.npz")
    loaded = pg.Policy.load(tmp_path / "policy.npz")
    np.testing.assert_array_equal(loaded.consumption(t), policy.consumption(t))
    assert loaded.problem.mortality.age == 65.5 and loaded.problem.mortality.dying.equals(JAGGED)
    with pytest.raises(ValueError, match="other mortality"):
        pg.Policy.load(tmp_path / "policy.npz", problem=living(DYING, 65.5, horizon=30))


def test_a_policy_stored_in_format_3_still_opens():
    policy = pg.Policy.load(Path(__file__).with_name("policy_format_3.npz"))
    fresh = pg.solve(living(DYING, 95, horizon=5))
    np.testing.assert_allclose(policy.consumption([0, 3]), fresh.consumption([0, 3]), rtol=1e-5)
    assert policy.problem.mortality.dying.equals(DYING)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: living(DYING, 55), "lacks the age 55"),
        (lambda: living(DYING, 61.5), "lacks the age 101"),
        (lambda: living(DYING.drop(77)), "lacks the age 77"),
        (lambda: living(DYING.mask(AGES == 77)), "lacks the age 77"),
        (lambda: living(DYING.to_numpy()), "lacks the age 60"),
        (lambda: living(100 * DYING), "Divide percent by 100"),
        (lambda: living(DYING.mask(AGES == 70, 1)), "at age 71.*1 only at the end"),
        (lambda: living(DYING.set_axis(AGES + 0.5)), "whole ages"),
        (lambda: living(pd.concat([DYING, DYING])), "duplicate"),
        (lambda: living(DYING.reset_index().assign(lx=1)), "one column of chances"),
        (lambda: replace(RETIRED, mortality=DYING), "as LifeTable"),
    ],
)
def test_a_bad_table_is_refused_by_name(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_chances_of_living_get_a_warning():
    with pytest.warns(UserWarning, match="like chances of living"):
        pg.LifeTable(1 - DYING, 60)
