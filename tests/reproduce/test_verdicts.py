"""The verdict rules and the reasons."""

import math

import pytest

from pgdpo_lib.files import shipped
from pgdpo_lib.notebook.published import KEY, load_published
from pgdpo_lib.reproduce.reasons import load_reasons
from pgdpo_lib.reproduce.verdicts import verdict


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
