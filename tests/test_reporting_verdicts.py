"""The published values, their display beside ours, the verdict rules and the reasons."""

import math

import pandas as pd
import pytest

from pgdpo_lib.files import shipped
from pgdpo_lib.reporting.published import KEY, TABLE_TITLES, beside_paper, load_published
from pgdpo_lib.reporting.reasons import load_reasons
from pgdpo_lib.reporting.verdicts import verdict

CAP = "consumption_cap_qp"


def results(*rows):
    return pd.DataFrame(rows, columns=[*KEY, "value"])


def test_published_values_cover_the_thirteen_tables_once():
    published = load_published()
    assert set(published["table"]) == {*TABLE_TITLES, "prose"}
    assert (published["table"] != "prose").sum() == 249
    assert not published.duplicated(KEY).any()
    assert published["paper"].notna().all()


def test_published_gain_and_gap_add_up_as_their_definitions_require():
    published = load_published().query("table == 'noshort_ablation'")
    wide = published.pivot(index=["case", "method"], columns="metric", values="paper")
    for _, total in (wide["gain"] + wide["gap_to_qp"]).groupby("case"):
        assert total.max() - total.min() < 1e-6  # the last digit that the paper prints


def test_beside_paper_keeps_the_order_and_adds_the_papers_value_where_there_is_one():
    ours = results(
        (CAP, "n=100", "QP-PGDPO", "u_rmse", 1.5e-4),
        (CAP, "n=100", "QP-PGDPO", "kkt_portfolio", 3e-17),
        (CAP, "n=7", "DPO", "u_rmse", 0.02),
        ("claim", "n=7", "DPO", "It holds", 1),
    )
    shown = beside_paper(ours, CAP)
    assert list(shown.index) == [("n=100", "QP-PGDPO"), ("n=7", "DPO")]
    assert shown.values.tolist() == [
        ["1.5e-04 (1.9e-04)", "<1e-12 (1.1e-16)"],
        ["2.0e-02", ""],
    ]
    assert beside_paper(ours, CAP, show_paper=False).iloc[0, 0] == "1.5e-04"


def test_beside_paper_names_what_is_wrong():
    row = (CAP, "n=2", "DPO", "u_rmse", 0.1)
    with pytest.raises(ValueError, match="no rows of table 'cap'"):
        beside_paper(results(row), "cap")
    with pytest.raises(ValueError, match="repeats"):
        beside_paper(results(row, row), CAP)
    with pytest.raises(ValueError, match="lacks the columns value"):
        beside_paper(results(row).drop(columns="value"), CAP)


@pytest.mark.parametrize(
    ("metric", "paper", "ours", "expected"),
    [
        ("u_rmse", 1.0, 2.9, "agrees"),
        ("u_rmse", 1.0, 0.34, "agrees"),
        ("u_rmse", 1.0, 3.1, "differs"),
        ("u_rmse", 1.0, 0.3, "better"),
        ("u_rmse", 1.0, math.nan, "differs"),
        ("u_rmse_sd", 1.0, 0.1, "differs"),
        ("kkt_portfolio", 1e-17, 1e-13, "both at rounding level"),
        ("kkt_portfolio", 1e-17, 1e-9, "differs"),
        ("gap_to_qp", 0.0, 0.0, "agrees"),
        ("gap_to_qp", 0.0, -1e-18, "both at rounding level"),
        ("gap_to_qp", 0.0, 1e-6, "differs"),
        ("gap_to_qp", 1e-4, -1e-5, "differs"),
        ("gain", 1.0, 10.0, "differs"),
        ("gain", 1.0, 0.1, "differs"),
        ("min_gain", -1e-4, -2e-4, "agrees"),
        ("min_gain", -1e-4, 1e-4, "differs"),
        ("shift_snr", 23.0, 1.0, "differs"),
        ("states", 8, 3, "agrees"),
        ("states", 8, 0, "differs"),
        ("states", 95, 45, "differs"),
        ("converged_share", 1.0, 0.98, "differs"),
        ("negative_share", 0.0, 0.02, "differs"),
        ("negative_share", 0.17, 0.1, "agrees"),
        ("negative_share", 0.17, 0.0, "differs"),
        ("total_minutes", 5.0, 5.0, "not comparable"),
    ],
)
def test_verdict(metric, paper, ours, expected):
    assert verdict("DPO", metric, paper, ours) == expected


def test_a_small_shift_is_better_only_where_the_true_shift_is_zero():
    assert verdict("Analytical rollout", "shift_ratio", 1e-2, 1e-4) == "better"
    assert verdict("DPO rollout", "shift_ratio", 1e-2, 1e-4) == "differs"


def test_every_committed_reason_names_a_cell_of_the_paper():
    cells = load_published()[KEY].to_dict("records")
    for reason in load_reasons(shipped("params") / "reasons.yaml"):
        assert any(reason.covers(cell) for cell in cells), reason.patterns


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("table: x", "list of entries"),
        ("- table: x", "entry 1: give the explanation"),
        ("- {tabel: x, reason: y}", "unknown key 'tabel'"),
        ("- {case: 100, reason: y}", "case must be a pattern"),
        ("- reason: y", "name the cells"),
        ("- case: *", "not valid YAML"),
    ],
)
def test_a_malformed_reason_is_refused(tmp_path, text, message):
    (tmp_path / "reasons.yaml").write_text(text)
    with pytest.raises(ValueError, match=message):
        load_reasons(tmp_path / "reasons.yaml")
