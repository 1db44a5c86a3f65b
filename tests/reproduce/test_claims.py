"""The list of the paper's claims, and the committed report's use of it."""

import re

import pandas as pd
import pytest

from pgdpo_lib.files import project_root, read_yaml, shipped
from pgdpo_lib.notebook.published import load_published
from pgdpo_lib.reproduce.claims import Claim, load_claims, match_tests
from pgdpo_lib.reproduce.job_definition import run_names
from pgdpo_lib.reproduce.ledger import Ledger
from pgdpo_lib.reproduce.reasons import FIGURE, NO_FIGURE, load_reasons, with_figures

PARAMS = shipped("params")


def explanations():
    claims, reasons = load_claims(PARAMS / "claims.yaml"), load_reasons(PARAMS / "reasons.yaml")
    return [claim.reason for claim in claims] + [reason.text for reason in reasons]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"07_a": 1, "07_b": 1}, "holds"),
        ({"07_a": 1, "07_b": 0}, "does not hold"),
        ({"07_a": 0}, "does not hold"),
        ({"07_a": 1}, "not tested"),
        ({"07_a": 1, "09_c": 1}, "not tested"),
        ({}, "not tested"),
    ],
)
def test_a_claim_holds_only_if_every_run_says_so(values, expected):
    rows = pd.DataFrame(values.items(), columns=["run", "value"]).assign(table="claim", metric="x")
    claim = Claim("It wins.", "5.3", "empirical", {"07_*": ["x"]}, "")
    [tested], unlisted = match_tests([claim], rows, ["07_a", "07_b", "09_c"])
    assert tested.outcome == expected
    assert list(unlisted["run"]) == ["09_c"] * ("09_c" in values)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("{claim: a, section: 5.2, kind: theorem}", "quote a number"),
        ("{claim: a, section: b, kind: true}", "as text"),
        ("{claim: a, section: b, kind: rate}", "kind must be one of empirical"),
        ("{claim: a, section: b, kind: theorem, test: c}", "unknown key 'test'"),
        ("{claim: a, section: b, kind: theorem, tests: [c]}", "list of sentences"),
        ("{claim: a, section: b, kind: theorem, tests: {c: d}}", "list of sentences"),
        ("{claim: a, section: b, kind: theorem, reason: '{{c}}'}", "must name a table"),
    ],
)
def test_a_malformed_claim_is_refused(tmp_path, entry, message):
    (tmp_path / "claims.yaml").write_text(f"- {entry}")
    with pytest.raises(ValueError, match=message):
        load_claims(tmp_path / "claims.yaml")


def test_no_figure_is_typed_into_an_explanation():
    for text in explanations():
        assert not re.search(r"\d", FIGURE.sub("", text)), text


def test_the_hpinn_gets_as_many_more_updates_as_the_report_says():
    budgets = read_yaml(PARAMS / "12_hpinn.yaml")
    assert budgets["updates"] == 10 * budgets["epochs"]


def test_the_committed_results_hold_every_listed_test_and_every_quoted_figure():
    results = Ledger.load(project_root() / "outputs").rows
    claims, runs = load_claims(PARAMS / "claims.yaml"), run_names(load_published())
    tested, unlisted = match_tests(claims, results, runs)
    assert unlisted.empty and not [test for claim in tested for test in claim.lacking]
    assert not [text for text in explanations() if NO_FIGURE in with_figures(text, results)]
