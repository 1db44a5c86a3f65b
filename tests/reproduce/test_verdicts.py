"""The verdict rules and the reasons."""

import math

import pandas as pd
import pytest

from pgdpo_lib.files import shipped
from pgdpo_lib.notebook.published import KEY, load_published
from pgdpo_lib.reproduce.agreement import draw, headline
from pgdpo_lib.reproduce.reasons import load_reasons
from pgdpo_lib.reproduce.verdicts import is_informative, verdict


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


def test_only_timings_counts_and_zeros_by_construction_are_not_informative():
    cells = load_published().query("table != 'prose'")
    left_out = cells[[not is_informative(*cell) for cell in cells[["metric", "paper"]].values]]
    for method, metric in left_out[["method", "metric"]].values:
        assert (
            metric.endswith(("_minutes", "states", "converged_share", "_diff"))
            or (method, metric) in {("DPO", "gain"), ("QP-PGDPO", "gap_to_qp")}
            or (method in ("QP-PGDPO", "Analytical rollout") and metric.startswith("kkt_"))
        )
    assert len(cells) - len(left_out) == 182


def test_the_headline_keeps_zeros_other_signs_and_missing_cells_in_view():
    paper = [1, 1, 1, 1, -1, 1, 1, 0, 0, 1e-16]
    ours = [1.2, 0.7, 2.5, 0.1, 1, math.nan, math.inf, 0, 0.5, 1e-16]
    metrics = ["u_rmse"] * 7 + ["negative_share"] * 2 + ["kkt_portfolio"]
    cells = pd.DataFrame({"method": "DPO", "paper": paper, "ours": ours}).assign(
        verdict=list(map(verdict, ["DPO"] * 10, metrics, paper, ours)),
        informative=list(map(is_informative, metrics, paper)),
    )
    text = headline(cells)
    assert text.startswith("Of 9 informative cells, 4 agree") and "1 have a smaller" in text
    assert "smaller error still (of our DPO)" in text
    assert "4 differ. Of the 7 that are not zero in the paper, 2 are within a factor of 2" in text
    assert "1 within 25%" in text and "median of 0.70" in text
    assert text.endswith("In the other 2 the paper finds a zero, as we do in 1.")
    assert draw(cells) != draw(cells[:4])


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
        ("- {case: a, reason: 'It is {{a, b, c}}.'}", "must name a table, case, method and metric"),
        ("- {case: a, reason: 'It is {{a, b, c, d, .1y}}.'}", "may end with a format"),
    ],
)
def test_a_malformed_reason_is_refused(tmp_path, text, message):
    (tmp_path / "reasons.yaml").write_text(text)
    with pytest.raises(ValueError, match=message):
        load_reasons(tmp_path / "reasons.yaml")
